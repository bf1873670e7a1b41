import json
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from pymavlink.dialects.v20 import ardupilotmega as dialect

import sensorfusion
from accuracy import miss_m
from commands import assert_one_clear_line, cli
from mavlink_flights import START_UTC_S, Sender, orbit_packets, write_airframe, write_tlog
from real_tlogs import compare
from scripted import of_type
from sensorfusion import Fix
from sensorfusion_plugins.drivers.mavlink.wire import MavlinkFramer
from sensorfusion_plugins.formats.logs.tlog import Tlog
from shared_data import DATA, data_files, needs_data


@pytest.mark.parametrize("path", data_files("tlog/*.tlog"))
def test_real_flights_agree_with_a_separate_calculation(path):
    coverage, apart_m, strays = compare(
        path, DATA / "dem" if path.name.startswith(("plane_cuav", "sitl")) else None
    )
    assert not strays, "fixes from a stale or missing pose"
    if "ground" not in path.name:
        assert coverage >= 0.9
        assert len(apart_m) > 50
        assert np.mean(apart_m < 1) >= 0.9


@needs_data
def test_the_first_example():
    outcome = cli(
        "replay", DATA / "tlog/copter_omaha_2013_a.tlog", "--pitch", -60, "-o", "flight.geojson"
    )
    features = json.loads(Path("flight.geojson").read_text())["features"]
    assert outcome.status == 0
    assert "stale_pose" in outcome.err.splitlines()[-2]
    assert {feature["properties"]["origin"] for feature in features} == {"replay"}
    assert features[0]["properties"]["time"].startswith("2013-10-13T23:5")


@needs_data
def test_a_log_s_own_gimbal_is_used_where_it_has_one():
    outcome = cli("replay", DATA / "tlog/copter_dronekit_2015_mount.tlog", "--json")
    assert {fix["sensor"] for fix in outcome.records("fix")} == {"gimbal"}


def test_damage_and_a_cut_tail_cost_only_themselves():
    whole = Path(write_tlog("whole.tlog", orbit_packets(seconds=10))).read_bytes()
    noise = np.random.default_rng(0).bytes(700)
    Path("damaged.tlog").write_bytes(noise[:33] + whole[:5000] + noise + whole[5100:-17])
    counts = [
        len(cli("replay", name, "--json").records("fix")) for name in ("whole.tlog", "damaged.tlog")
    ]
    assert counts[0] == 100
    assert counts[1] >= 96


@pytest.mark.parametrize("content", [b"", b"not a log\n" * 50, bytes(5000)])
def test_a_file_that_is_no_log(content):
    Path("flight.tlog").write_bytes(content)
    assert_one_clear_line(cli("replay", "flight.tlog", "-o", "out.geojson"), "flight.tlog")
    assert not Path("out.geojson").exists()


def flying_north(seconds, is_heard=lambda time_s: True):
    """At 20 m/s, with a gimbal that has its own clock, speaks first and looks straight down."""
    autopilot, gimbal = Sender(), Sender(1, 154)
    for time_s in filter(is_heard, (np.arange(seconds * 10) / 10).tolist()):
        yield time_s, gimbal.gimbal(time_s + 777, pitch_deg=-90)
        yield from (
            (time_s, frame)
            for frame in (autopilot.place(time_s, (20 * time_s, 0, -100)), autopilot.lie(time_s))
        )


def late_by_m(fixes, stamp_rate=1.0):
    times_s = [(fix.utc_s - START_UTC_S) % 3600 / stamp_rate for fix in fixes]
    return [
        abs(miss_m(fix, 47, 8)[0] - 20 * time_s) for fix, time_s in zip(fixes, times_s, strict=True)
    ]


@pytest.mark.parametrize(
    ("stamp_rate", "step_s", "gap_s"),
    [(1, 0, 2), (4.6, 0, 0), (0.2, 0, 0), (1, 3600, 0), (1, -3600, 0)],
)
def test_a_gimbal_keeps_to_its_own_pose_whatever_the_stamps_do(stamp_rate, step_s, gap_s):
    packets = flying_north(20, lambda time_s: not 10 < time_s < 10 + gap_s)
    log = write_tlog(
        "flight.tlog", ((t * stamp_rate + step_s * (t > 10), frame) for t, frame in packets)
    )
    fixes = of_type(sensorfusion.replay(log), Fix)
    assert len(fixes) >= 198 - 10 * gap_s
    assert max(late_by_m(fixes, stamp_rate)) < 0.2


def test_radio_delay_in_the_stamps_does_not_move_a_camera_s_detections():
    write_tlog("flight.tlog", ((12 if 10 < t < 12 else t, frame) for t, frame in flying_north(20)))
    lines = (
        json.dumps({"u": 49.5, "v": 49.5, "time": START_UTC_S + step / 2}) for step in range(2, 36)
    )
    Path("seen.jsonl").write_text("\n".join(lines))
    eye = {
        "driver": "camera",
        "link": "seen.jsonl",
        "lens": {"width": 100, "height": 100, "hfov_deg": 60},
    }
    eye |= {"mount": {"pitch_deg": -90}}
    airframe = sensorfusion.load_airframe(write_airframe("flight.tlog")).changed(
        {"sensors": {"eye": eye}}
    )
    fixes = [fix for fix in of_type(sensorfusion.run(airframe), Fix) if fix.sensor == "eye"]
    assert len(fixes) == 34
    assert max(late_by_m(fixes)) < 0.2


def test_a_log_whose_stamps_stand_still_gives_all_its_frames_in_small_chunks():
    beat = Sender().beat()
    chunks = list(Tlog(write_tlog(Path("still.tlog"), [(0.0, beat)] * 3000)).chunks())
    assert b"".join(chunk.data for chunk in chunks) == beat * 3000
    assert max(len(chunk.data) for chunk in chunks) < 2000


@needs_data
def test_a_real_hover_check_makes_no_target_of_the_launch_pad():
    """This copter hovers at 1.6 m for a quarter of a minute, and later stares from 100 m."""
    log = DATA / "tlog/copter_omaha_2013_a.tlog"
    records = list(sensorfusion.replay(log, camera_deg=(0, -60, 0)))
    tracked = {track.id for track in of_type(records, sensorfusion.Track)}
    ranges_m = {fix.target: fix.slant_range_m for fix in of_type(records, Fix)}
    assert tracked
    assert all(ranges_m[name] > 50 for name in tracked)


def test_a_log_s_checked_frames_are_those_that_pymavlink_finds_in_its_bytes():
    log = write_tlog(Path("orbit.tlog"), orbit_packets(seconds=5))
    wanted_ids = {dialect.MAVLINK_MSG_ID_ATTITUDE, dialect.MAVLINK_MSG_ID_HOME_POSITION}
    chunks = [chunk.data for chunk in Tlog(log).chunks()]
    messages = dialect.MAVLink(None).parse_buffer(b"".join(chunks))
    expected = [
        (message.get_msgId(), message.get_srcComponent(), bytes(message.get_msgbuf()[10:-2]))
        for message in messages
        if message.get_msgId() in wanted_ids
    ]
    assert len(expected) == 55
    for as_given in (lambda data: data, bytes):  # A recording keeps only the bytes.
        framer = MavlinkFramer(SimpleNamespace(errors=0), wanted_ids)
        frames = [frame for data in chunks for frame in framer.frames(as_given(data))]
        found = [(frame.message_id, frame.sender.component, frame.payload) for frame in frames]
        assert found == expected


def test_a_frame_with_a_flag_that_mavlink_does_not_define_is_dropped():
    beat = Sender().beat()
    body = beat[1:2] + b"\x02" + beat[3:-2]
    crc = dialect.x25crc(body + bytes([dialect.MAVLink_heartbeat_message.crc_extra])).crc
    flagged = beat[:1] + body + crc.to_bytes(2, "little")
    log = write_tlog(Path("flagged.tlog"), [(0.0, beat), (1.0, flagged), (2.0, beat)])
    assert [chunk.data for chunk in Tlog(log).chunks()] == [beat, beat]


def hover_check_packets(north_m):
    """It takes off at the site, and then hovers at 2 m and reports the terrain below it."""
    sender = Sender()
    for time_s in (np.arange(200) / 10).tolist():
        if time_s % 1 == 0:
            yield time_s, sender.beat()
            yield time_s, sender.terrain_report(470_000_000, 80_000_000, 100, 500.0, 2.0, 0, 1)
        is_landed = time_s < 3
        place_m = (0, 0, 0) if is_landed else (min(north_m, 20 * (time_s - 3)), 0, -2)
        yield time_s, sender.place(time_s, place_m)
        yield time_s, sender.lie(time_s)


@pytest.mark.parametrize("use_terrain_height", ["false", "true"])
@pytest.mark.parametrize(("north_m", "track_count"), [(0, 0), (60, 1)])
def test_a_low_hover_makes_a_target_only_away_from_the_launch_pad(
    use_terrain_height, north_m, track_count
):
    log = write_tlog("hover.tlog", hover_check_packets(north_m))
    setting = f"position.autopilot.use_terrain_height={use_terrain_height}"
    records = list(sensorfusion.replay(log, None, (0, -60, 0), [setting]))
    is_on_takeoff_height = "no_terrain" in of_type(records, Fix)[-1].warnings
    assert is_on_takeoff_height == (use_terrain_height == "false")
    assert len({track.id for track in of_type(records, sensorfusion.Track)}) == track_count
