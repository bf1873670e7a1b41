"""Several aircraft's tracks in one picture."""

from itertools import permutations

import numpy as np
import pymap3d
import pytest

from accuracy import holds, miss_m
from fleets import Base, fused, report, search, share_held, share_kept_apart
from readers import a_track
from sensorfusion import ChangeTarget, Undo
from sensorfusion.interfaces.commands import Restore
from sensorfusion.plugin import Bearing, Decision, Ellipse, Report, StillPlace, TrackEnd

ROUND = Ellipse(10.0, 10.0, 0.0)


def at(north_m=0.0, utc_s=0.0, is_still=True, **fields):
    place = {
        "lat": 47 + north_m / 111_171,
        "lon": 8.0,
        "alt_amsl_m": 500.0,
        "alt_hae_m": 548.0,
        "ellipse": ROUND,
    }
    motion = (
        {"if_still": StillPlace(**place)} if is_still else {"speed_mps": 2.0, "course_deg": 0.0}
    )
    return a_track(utc_s=utc_s, **place | motion | fields)


@pytest.mark.parametrize("speed_mps", [0.0, 1.4])
def test_the_fused_ellipse_holds_the_truth(speed_mps):
    assert 0.85 <= share_held(100, speed_mps) <= 0.97


def test_three_sides_shrink_the_ellipse_and_one_side_keeps_the_grounds_error():
    tracks, _ = search(0, sides_deg=(0, 120, 240))
    (target,) = fused(tracks)
    assert target.aircraft == ("a", "b", "c")
    assert target.ellipse.major_m < 0.6 * tracks["a"][0].ellipse.major_m
    (target,) = fused(search(0, sides_deg=(0, 5, 10))[0])
    assert target.ellipse.major_m > 2.146 * 4


def test_targets_30_m_apart_come_out_as_one_each():
    assert share_kept_apart(60) >= 0.95


def test_repeats_order_and_a_restart_count_nothing_twice():
    reports = [report("a", at(0)), report("b", at(4)), report("c", at(-2))]
    (expected,) = Base().take(*reports)
    assert expected.ellipse.major_m == pytest.approx(10 / 3**0.5, rel=0.01)
    for order in permutations([*reports, report("a", at(0), run="2")]):
        base = Base()
        for each in (*order, *order):
            base.take(each)
        assert base.targets() == [expected]


def test_live_and_simulated_targets_are_never_joined():
    assert len(Base().take(report("a", at()), report("b", at(origin="sim")))) == 2


def test_a_walker_that_one_aircraft_stops_watching_leaves_no_ghost_even_after_a_restart():
    saved = {}
    base = Base(on_change=lambda target_id, known, _: saved.update({target_id: known}))
    stale = report("a", at(0, 0, False))
    base.take(stale, report("b", at(0, 0, False)))
    latest = report("b", at(600, 300, False))
    (target,) = base.take(latest)
    assert (target.aircraft, miss_m(target, 47, 8)[0]) == (("a", "b"), pytest.approx(600, abs=0.1))

    restarted = Base()
    restarted.picture.obey(Restore(targets=tuple(saved.values()), last_number=1))
    assert restarted.take(stale, latest) == [target]


def test_a_moving_target_ends_when_its_aircraft_goes_silent():
    base = Base()
    base.take(report("a", at(is_still=False)), report("a", at(500, id="T2")))
    for _ in range(7):
        base.take()
    assert [each.id for each in base.news if isinstance(each, TrackEnd)] == ["T1"]


def test_two_targets_that_prove_to_be_one_keep_the_named_id():
    base = Base()
    base.take(report("a", at(0)), report("b", at(60)))
    base.picture.obey(ChangeTarget(id="T2", name="tent"))
    (target,) = base.take(report("b", at(3)))
    assert (target.id, target.name) == ("T2", "tent")


def test_decisions_go_both_ways_and_an_old_echo_undoes_nothing():
    base = Base()
    base.take(report("a", at()), report("b", at()))
    (target,) = base.take(report("a", at(name="Ann", status="confirmed")))
    assert (target.name, base.sent) == ("Ann", [("b/1/T1", Decision("Ann", "confirmed"))])

    base.picture.obey(ChangeTarget(id="T1", name="Bo"))
    (target,) = base.take(report("b", at(name="Ann", status="confirmed"), is_settled=False))
    assert target.name == "Bo"
    base.picture.obey(Undo())
    assert base.sent[-2:] == [(key, Decision("Ann", "confirmed")) for key in ("a/1/T1", "b/1/T1")]


def bearing(name, sensor_m, target_m, rng):
    sensor = pymap3d.ned2geodetic(*np.add(sensor_m, rng.normal(0, [1.5, 1.5, 3])), 47, 8, 500)
    azimuth_deg, elevation_deg, _ = pymap3d.ned2aer(*np.subtract(target_m, sensor_m))
    record = Bearing(
        utc_s=0.0,
        id=1,
        label=None,
        sensor="eye",
        **dict(zip(("lat", "lon", "alt_hae_m"), map(float, sensor), strict=True)),
        azimuth_deg=azimuth_deg + rng.normal(0, 2),
        elevation_deg=elevation_deg + rng.normal(0, 0.5),
        sigma_position_m=1.5,
        sigma_height_m=3.0,
        sigma_heading_deg=2.0,
        sigma_tilt_deg=0.5,
    )
    return Report(f"{name}/1", name, name, record)


@pytest.mark.parametrize("count", [2, 3])
def test_bearings_from_several_aircraft_are_triangulated(count):
    sensors_m = [(-200, 0, -50), (0, -200, -80), (150, 150, -60)][:count]
    targets = []
    for seed in range(100):
        rng = np.random.default_rng(seed)
        targets += Base().take(
            *(bearing(f"a{n}", each, (0, 0, -120), rng) for n, each in enumerate(sensors_m))
        )
    assert 97 <= len(targets) <= 100
    assert 0.85 <= np.mean([holds(target, 47, 8) for target in targets]) <= 0.97
    assert np.median([target.alt_hae_m for target in targets]) == pytest.approx(620, abs=2)
    assert ("two_views" in targets[0].warnings) == (count == 2)


def test_bearings_that_pass_each_other_make_nothing():
    rng = np.random.default_rng(0)
    assert not Base().take(
        bearing("a", (-200, 0, -50), (0, 0, -150), rng),
        bearing("b", (0, -200, -50), (0, 0, -60), rng),
    )


def test_a_crossing_ends_when_its_bearings_come_apart():
    rng = np.random.default_rng(0)
    base = Base()
    for height_m in (120, 20):
        base.take(
            bearing("a", (-200, 0, -50), (0, 0, -120), rng),
            bearing("b", (0, -200, -80), (0, 0, -height_m), rng),
        )
    assert [type(each) for each in base.news if each.id == "T1"][-1] is TrackEnd


def test_a_crossing_is_not_averaged_with_a_track_from_one_of_its_aircraft():
    rng = np.random.default_rng(0)
    base = Base()
    base.take(
        bearing("a", (-200, 0, -50), (0, 0, -120), rng),
        bearing("b", (0, -200, -80), (0, 0, -120), rng),
    )
    (target,) = base.take(report("a", at(utc_s=5.0)))
    assert target.ellipse == ROUND


def norths_m(targets):
    return {each.name or each.id: round((each.lat - 47) * 111_171) for each in targets}


def test_a_walker_who_passes_a_still_target_neither_joins_nor_absorbs_it():
    base = Base()
    base.take(report("a", at(-60, 0, False)), report("b", at(0)))
    for utc_s in range(2, 70, 2):
        base.take(report("a", at(2 * utc_s - 60, utc_s, False)))
        if utc_s <= 30:
            base.take(report("b", at(0, utc_s)))
    assert norths_m(base.targets()) == {"T1": 76, "T2": 0}


def test_a_walker_who_appears_50_m_from_a_still_target_is_someone_else():
    base = Base()
    base.take(report("a", at(0)))
    assert len(base.take(report("b", at(-50, 14, False)))) == 2


def test_a_name_stays_with_its_target_when_a_newcomer_splits_off():
    base = Base()
    base.take(report("c", at(0)))
    base.picture.obey(ChangeTarget(id="T1", name="tent"))
    base.take(report("a", at(2)), report("b", at(2)))
    targets = base.take(report("a", at(80, name="tent")), report("b", at(80, name="tent")))
    assert norths_m(targets) == {"tent": 0, "T2": 80}
    assert base.sent[-2:] == [("a/1/T1", Decision()), ("b/1/T1", Decision())]


def test_a_dismissal_does_not_silence_a_track_that_joins_later():
    base = Base()
    base.take(report("a", at(0)))
    base.picture.obey(ChangeTarget(id="T1", status="dismissed"))
    base.take(report("b", at(2)))
    assert base.sent == [("a/1/T1", Decision(status="dismissed"))]
    assert norths_m(base.take(report("b", at(80))))["T2"] == 80


@pytest.mark.parametrize(
    ("first", "second", "expected"),
    [
        ({"status": "dismissed"}, {}, [("T2", None, "new")]),
        ({"name": "Ann"}, {"name": "Bo"}, [("T1", "Ann", "new"), ("T2", "Bo", "new")]),
        ({"name": "Ann"}, {"status": "confirmed"}, [("T1", "Ann", "confirmed")]),
    ],
)
def test_no_decision_or_target_is_lost_when_two_come_together(first, second, expected):
    base = Base()
    base.take(report("a", at(0)), report("b", at(60)))
    base.news += base.picture.obey(ChangeTarget(id="T1", **first))
    base.news += base.picture.obey(ChangeTarget(id="T2", **second))
    targets = base.take(report("b", at(3)))
    assert [(each.id, each.name, each.status) for each in targets] == expected


def test_undo_does_not_bring_back_a_target_that_was_joined_to_another():
    base = Base()
    base.take(report("a", at(0)), report("b", at(60)))
    for target_id in ("T1", "T2"):
        base.picture.obey(ChangeTarget(id=target_id, status="confirmed"))
    base.take(report("b", at(3)))
    assert [each.id for each in base.picture.obey(Undo())] == ["T1"]


def test_a_verdict_from_an_aircraft_that_joins_later_is_kept():
    base = Base()
    base.take(report("a", at(name="Ann")))
    (target,) = base.take(report("b", at(name="Bo", status="confirmed")))
    assert (target.name, target.status) == ("Ann", "confirmed")


def test_an_ended_track_does_not_take_the_partner_of_the_one_that_replaced_it():
    targets = Base().take(
        report("a", at(0), has_ended=True), report("a", at(5, id="T2")), report("b", at(1))
    )
    assert {each.aircraft: round(miss_m(each, 47, 8)[0]) for each in targets} == {
        ("a", "b"): 3,
        ("a",): 0,
    }


def test_a_saved_target_is_found_again_after_the_broker_has_lost_its_reports():
    saved = {}
    base = Base(on_change=lambda target_id, known, _: saved.update({target_id: known}))
    base.take(report("a", at(0, name="tent")))
    restarted = Base()
    restarted.news += restarted.picture.obey(Restore(targets=tuple(saved.values()), last_number=1))
    assert norths_m(restarted.take(report("a", at(4), run="2"))) == {"tent": 4}


def walk_past_two_aircraft(outage_s, cut_names):
    """Returns the targets that are shown once a walker has been watched for 400 s."""
    base = Base()
    for time_s in range(0, 401, 2):
        is_cut = 20 <= time_s < 20 + outage_s
        base.take(
            *(
                report(name, at(2 * time_s + bias_m, time_s, is_still=False))
                for name, bias_m in (("a", -2), ("b", 3))
                if not (is_cut and name in cut_names)
            )
        )
    latest = {record.id: record for record in base.news}
    return [record for record in latest.values() if not isinstance(record, TrackEnd)]


@pytest.mark.parametrize("cut_names", ["a", "b", "ab"])
@pytest.mark.parametrize("outage_s", [4, 14, 300])
def test_a_walker_who_crosses_an_outage_ends_as_the_same_single_target(outage_s, cut_names):
    (expected,) = walk_past_two_aircraft(0, "")
    assert (expected.id, expected.aircraft) == ("T1", ("a", "b"))
    assert walk_past_two_aircraft(outage_s, cut_names) == [expected]
