"""A camera whose latency is unknown, on a plane that rocks."""

import numpy as np
import pytest

from accuracy import holds
from commands import cli
from late_camera import LoggedFlight, restamped_end, rocking_pass
from shared_data import DATA, needs_data

PASSES = [
    pytest.param(None, 6, id="made up"),
    *(
        pytest.param(
            DATA / "tlog/plane_cuav_2016_mav2.tlog", time_s, marks=needs_data, id=f"real {time_s}"
        )
        for time_s in (10, 38, 46)
    ),
]


def flown(log, time_s, **detections):
    flight = LoggedFlight(restamped_end(log, 56) if log else rocking_pass())
    markers = flight.markers_below(time_s)
    times_s = np.arange(time_s - 3.9, time_s + 4, 0.3)
    airframe = flight.write_airframe(markers, times_s, late_s=0.3, **detections)
    return markers, (flight.log, "--config", airframe, "--json")


@pytest.mark.parametrize(("log", "time_s"), PASSES)
def test_the_ellipse_covers_the_unknown_latency(log, time_s):
    markers, arguments = flown(log, time_s, with_ids=True)
    outcome = cli("replay", *arguments)
    for kind in ("fix", "track"):
        held = [holds(record, *markers[record["id"]]) for record in outcome.records(kind)]
        assert len(held) > 10 and np.mean(held) > 0.9
    assert np.median([fix["budget"]["timing"] for fix in outcome.records("fix")]) > 3


def test_if_still_covers_a_camera_that_is_150_ms_late_on_a_plane_that_rocks_quickly():
    flight = LoggedFlight(rocking_pass(roll_radps=7))
    markers = flight.markers_below(6)
    airframe = flight.write_airframe(markers, np.arange(2, 10, 0.1), late_s=0.15, with_ids=True)
    tracks = cli("replay", flight.log, "--config", airframe, "--json").records("track")
    held = [holds(each["if_still"], *markers[each["id"]]) for each in tracks if each["if_still"]]
    assert len(held) > 0.8 * len(tracks) > 50
    assert np.mean(held) >= 0.85


@pytest.mark.parametrize(("log", "time_s"), PASSES)
def test_three_markers_with_no_ids_give_three_tracks(log, time_s):
    _, arguments = flown(log, time_s)
    assert len({track["id"] for track in cli("replay", *arguments).records("track")}) == 3


@pytest.mark.parametrize("setting", ["errors.timing_s=0.02", "sensors.belly.latency_s=0.3"])
def test_a_stated_timing_or_latency_is_believed(setting):
    _, arguments = flown(None, 6)
    fixes = cli("replay", *arguments, "--set", setting).records("fix")
    assert max(fix["budget"]["timing"] for fix in fixes) < 2


@pytest.mark.parametrize("with_ids", [False, True])
@pytest.mark.parametrize(("log", "time_s"), PASSES)
def test_one_pass_over_three_markers_calibrates_the_latency(log, time_s, with_ids):
    _, arguments = flown(log, time_s, with_ids=with_ids)
    outcome = cli("calibrate", *arguments)
    (result,) = outcome.records("calibration")
    assert result["latency_s"] == pytest.approx(0.3, abs=0.03), outcome.err


def test_a_camera_that_looks_straight_down_gets_no_small_sigma_for_yaw_and_roll_apart():
    _, arguments = flown(None, 6, with_ids=True)
    (result,) = cli("calibrate", *arguments).records("calibration")
    assert min(result["sigma"]["yaw_deg"], result["sigma"]["roll_deg"]) > 20
    assert result["sigma"]["rotation_deg"] < 2
