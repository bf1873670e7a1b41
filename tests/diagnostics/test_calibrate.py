import tomllib

import numpy as np
import pymap3d
import pytest

import sensorfusion
from commands import assert_one_clear_line, cli
from mavlink_flights import SITE, Sender, orbit_packets, write_airframe, write_tlog


def calibrated(*flags, **flight):
    log = write_tlog("orbit.tlog", orbit_packets(**flight))
    outcome = cli(
        "calibrate", log, "--config", write_airframe(), "--sensor", "gimbal", "--json", *flags
    )
    assert outcome.status == 0, outcome.err
    (result,) = outcome.records("calibration")
    return result, outcome.err


@pytest.mark.parametrize("seed", range(6))
def test_one_gusty_orbit_gives_the_mount_the_latency_and_the_point(seed):
    rng = np.random.default_rng(seed)
    mount_deg, latency_s = rng.uniform(-5, 5, 2), 0.08 * seed
    result, _ = calibrated(
        seed=seed, mount_deg=mount_deg, latency_s=latency_s, jitter_m=0.3 * (seed % 2)
    )
    found_deg = [result["mount"]["yaw_deg"], result["mount"]["pitch_deg"]]
    assert found_deg == pytest.approx(mount_deg, abs=0.2)
    assert result["latency_s"] == pytest.approx(latency_s, abs=0.02)
    assert np.linalg.norm(pymap3d.geodetic2ned(*result["target"].values(), *SITE)) < 1
    assert result["mount"]["roll_deg"] is None
    assert result["scatter_after_m"] < result["scatter_before_m"] / 2


@pytest.mark.parametrize("noise_deg", [0.0, 0.2, 0.5])
def test_a_steady_orbit_hides_the_latency_and_says_what_to_fly(noise_deg):
    flight = {"seed": round(noise_deg * 1e4), "noise_deg": noise_deg}
    result, words = calibrated(mount_deg=(3, -2), latency_s=0.3, gusts=0, **flight)
    assert result["latency_s"] is None
    assert "swing the nose" in words
    assert result["mount"]["yaw_deg"] == pytest.approx(3, abs=0.2)


def test_a_given_point_is_used_and_the_lines_go_into_the_file():
    result, words = calibrated("--target", "47,8,500", mount_deg=(-4, 2), latency_s=0.2, seconds=40)
    assert result["target"] == {"lat": 47, "lon": 8, "alt_amsl_m": 500}
    table = tomllib.loads(words)["sensors"]["gimbal"]
    airframe = sensorfusion.load_airframe("airframe.toml").changed({"sensors": {"gimbal": table}})
    fixes = [
        r for r in sensorfusion.replay("orbit.tlog", airframe) if isinstance(r, sensorfusion.Fix)
    ]
    misses_m = [np.hypot(*pymap3d.geodetic2ned(f.lat, f.lon, 500, *SITE)[:2]) for f in fixes]
    assert np.median(misses_m) < 1.2


def test_a_camera_on_the_body_is_calibrated_from_a_recording():
    overrides = ["sensors.belly.mount={yaw_deg=90, pitch_deg=-35}", "sensors.belly.latency_s=0"]
    true = {"mounts": {"belly": (93, -37, 2)}, "latencies_s": {"belly": 0.15}}
    sensorfusion.simulate(
        "fixed-wing-camera", 40, overrides, record="r.mcap", scenario="orbit", noise=0, **true
    )
    (result,) = cli("calibrate", "r.mcap", "--id", "1", "--json").records()
    assert list(result["mount"].values()) == pytest.approx([93, -37, 2], abs=0.2)
    assert result["latency_s"] == pytest.approx(0.15, abs=0.02)


def test_a_flight_that_watches_no_point_is_refused():
    log = write_tlog(
        "pan.tlog",
        orbit_packets(seconds=40, report=lambda yaw, pitch: (yaw * 7, pitch * 17 % 60 - 80)),
    )
    outcome = cli("calibrate", log, "--config", write_airframe(), "--json")
    assert (outcome.status, outcome.out) == (1, "")
    assert "one still point" in outcome.err


def drifting_pass(drift_mps):
    """A gimbal with no error watches the site. Its receiver drifts across the course."""
    rng, sender, gimbal = np.random.default_rng(0), Sender(), Sender(component=154)
    for time_s in (np.arange(400) / 10).tolist():
        north_m = 4 * time_s - 80
        yaw_deg = np.degrees(np.arctan2(-100, -north_m)) + rng.normal(0, 0.1)
        pitch_deg = -np.degrees(np.arctan2(100, np.hypot(north_m, 100))) + rng.normal(0, 0.1)
        yield time_s, sender.beat()
        yield time_s, sender.place(time_s, (north_m, 100 + drift_mps * (time_s - 20), -100))
        yield time_s, sender.lie(time_s)
        yield time_s, gimbal.gimbal(time_s, yaw_deg, pitch_deg)


def test_a_receiver_s_drift_on_a_pass_is_not_sold_as_a_firm_yaw():
    log = write_tlog("pass.tlog", drifting_pass(drift_mps=0.04))
    (result,) = cli("calibrate", log, "--config", write_airframe(), "--json").records()
    assert 0.4 < abs(result["mount"]["yaw_deg"]) < 3 * result["sigma"]["yaw_deg"]


def test_an_orbit_that_shows_no_drift_keeps_a_firm_yaw():
    result, _ = calibrated(mount_deg=(3, -2), latency_s=0.1)
    assert result["sigma"]["yaw_deg"] < 0.2


def test_a_hover_shows_nothing():
    sender = Sender()
    packets = (
        (t / 10, make(t / 10))
        for t in range(200)
        for make in (sender.place, sender.lie, sender.gimbal)
    )
    outcome = cli(
        "calibrate", write_tlog("hover.tlog", packets), "--config", write_airframe(), "--json"
    )
    (result,) = outcome.records()
    assert outcome.status == 1
    assert {*result["mount"].values(), result["latency_s"]} == {None}


def test_wrong_calls():
    log = write_tlog("short.tlog", orbit_packets(seconds=1))
    assert_one_clear_line(
        cli("calibrate", log, "--config", write_airframe(), "--sensor", "gimbl"), "gimbal"
    )
    assert_one_clear_line(cli("calibrate", log, "--target", "47,8"), "--target")
    assert "needs 20" in cli("calibrate", log).err


def test_a_point_on_a_tower_is_not_pulled_down_to_the_ground():
    result, _ = calibrated(mount_deg=(2, 3), latency_s=0.1, target_m=(35, 0, -12), jitter_m=0.2)
    assert result["mount"]["pitch_deg"] == pytest.approx(3, abs=0.2)
    assert result["target"]["alt_amsl_m"] == pytest.approx(512, abs=1)
