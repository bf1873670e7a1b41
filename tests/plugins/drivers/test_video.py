"""The `video` sensor: in simulated flights, and on streams over loopback."""

import socket
import threading
import time
from contextlib import contextmanager
from itertools import islice
from pathlib import Path

import numpy as np
import pytest

import sensorfusion
import videos
from commands import free_port
from rtsp import rtsp_served
from sensorfusion import CheckedDetector, Fix, Track, to_dict
from sensorfusion.plugin import Notice
from sensorfusion_plugins.drivers.video.streams import ArrivalClock
from sensorfusion_simulators.kit import Target

OWN_TELEMETRY = """
[position.eye]
driver = "video"
link = "{link}"
[sensors.eye]
driver = "video"
link = "{link}"
detect = "anomaly"
timeout_s = 1
"""
SMALL_LENS = ["sensors.eye.lens={width = 480, height = 272, hfov_deg = 40}"]
TARGETS = (
    Target("1", "tent", 0, 0, size_m=2),
    Target("2", "kayak", 25, 20, size_m=3),
    Target("3", "kayak", -20, -25, size_m=3),
    Target("unseen", "kayak", 600, 600, size_m=3),
)


def own_airframe(link):
    Path("own.toml").write_text(OWN_TELEMETRY.format(link=link))
    return "own.toml"


def fixes_in(records):
    return [to_dict(each) | {"origin": None} for each in records if isinstance(each, Fix)]


def test_each_visible_target_gets_one_track_through_a_cut_and_replays_without_the_video():
    records, score = sensorfusion.simulate(
        "quad-video", 9, SMALL_LENS, record="a.mcap", targets=TARGETS, outages=[("eye", 4, 2.5)]
    )
    assert sorted(track["target"] for track in score["tracks"]) == ["1", "2", "3"]
    assert all(track["inside_ellipse"] for track in score["tracks"])

    fixes = [each for each in records if isinstance(each, Fix) and not each.crosshair]
    times_s = sorted({fix.utc_s for fix in fixes})
    assert np.diff(times_s).max() > 2.5
    assert all(fix.score >= 0.5 and 0 <= fix.box_px[0] < fix.box_px[2] <= 480 for fix in fixes)
    for track in {each.id: each for each in records if isinstance(each, Track)}.values():
        assert track.score in {fix.score for fix in fixes if fix.target == track.id}

    Path("a-world/video.ts").unlink()
    assert fixes_in(sensorfusion.replay("a.mcap")) == fixes_in(records)


@pytest.mark.parametrize("telemetry", ["klv", "subtitles"])
def test_a_stream_with_its_own_telemetry_needs_no_other_device(telemetry):
    overrides = [*SMALL_LENS, f"sensors.eye.telemetry={telemetry}"]
    airframe = own_airframe("udp://127.0.0.1:5600")
    _, score = sensorfusion.simulate(airframe, 4, overrides, targets=TARGETS, noise=0, hills_m=0)
    assert sorted(track["target"] for track in score["tracks"]) == ["1", "2", "3"]
    assert max(track["horizontal_error_m"] for track in score["tracks"]) < 1


@contextmanager
def streaming(path, port, seconds, is_on):
    """Sends a transport stream at its own pace, again and again, while `is_on` is set."""
    data = Path(path).read_bytes()
    packets = [data[at : at + 188] for at in range(0, len(data), 188)]
    stopping = threading.Event()

    def send():
        with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as sender:
            while not stopping.is_set():
                began_s = time.monotonic()
                for index, packet in enumerate(packets):
                    if stopping.wait(began_s + seconds * index / len(packets) - time.monotonic()):
                        return
                    if is_on.is_set():
                        sender.sendto(packet, ("127.0.0.1", port))

    thread = threading.Thread(target=send)
    thread.start()
    try:
        yield
    finally:
        stopping.set()
        thread.join()


JACKET_NORTH_M = 100 * 30 / (80 / np.tan(np.radians(30)))


def write_hover():
    """Twenty seconds over a red jacket, which shows 30 pixels above the centre."""

    def picture(number):
        image = np.full((120, 160, 3), (80, 120, 60), np.uint8)
        image[27:33, 77:83] = (230, 30, 30)
        return image

    hovering = videos.klv(videos.northbound_tags(0))
    return videos.write_video("a.ts", 300, lambda time_s: hovering, picture, rate_hz=15)


def test_rtsp_is_searched_and_a_slow_detector_skips_frames_and_keeps_up(monkeypatch):
    detect = CheckedDetector.detect

    def slowly(self, image):
        time.sleep(0.5)
        return detect(self, image)

    monkeypatch.setattr(CheckedDetector, "detect", slowly)
    data = Path(write_hover()).read_bytes()
    with rtsp_served(data, 20) as link, sensorfusion.run(own_airframe(link), 90) as flight:
        fixes = (each for each in flight if isinstance(each, Fix) and not each.crosshair)
        found = list(islice(fixes, 4))
    assert [videos.north_m(fix.lat) for fix in found] == pytest.approx(
        [JACKET_NORTH_M] * 4, abs=0.8
    )
    assert np.array([fix.box_px for fix in found]) == pytest.approx(
        np.tile([77, 27, 83, 33], (4, 1)), abs=2
    )
    assert all(fix.score >= 0.5 for fix in found)
    assert found[-1].utc_s - found[0].utc_s > 1  # Four frames in a row would span 0.3 s.


def test_live_klv_over_udp_is_located_and_the_link_reconnects():
    write_hover()
    port = free_port(socket.SOCK_DGRAM)
    is_on = threading.Event()
    is_on.set()
    found_m = []
    was_lost = False
    flight = sensorfusion.run(own_airframe(f"udp://127.0.0.1:{port}"), duration_s=90)
    with streaming("a.ts", port, 20, is_on), flight:
        for record in flight:
            if isinstance(record, Fix) and not record.crosshair and was_lost:
                found_m.append(videos.north_m(record.lat))
                break
            if isinstance(record, Track) and not was_lost:
                is_on.clear()
            if (
                isinstance(record, Notice)
                and record.message.startswith("lost")
                and not is_on.is_set()
            ):
                was_lost = True
                is_on.set()
    assert found_m == pytest.approx([JACKET_NORTH_M], abs=0.8)


def test_the_arrival_clock_takes_out_jitter_and_starts_again_with_the_stream():
    clock = ArrivalClock()
    for number in range(10):  # These were buffered while the link opened.
        clock.observe(number / 10, 101.0)
    assert not clock.is_settled
    for number in range(10, 40):
        clock.observe(number / 10, 100.1 + number / 10 + 0.08 * (number % 2))
    assert clock.is_settled
    assert clock.time_s(3.9) == pytest.approx(104.0, abs=0.002)
    clock.observe(0.0, 105.0)
    assert (clock.time_s(0.0), clock.is_settled) == (105.0, False)


def test_a_wrong_detector_or_link_is_named():
    videos.write_northbound("b.ts", 5)
    with pytest.raises(sensorfusion.InputError, match="anomaly"):
        list(sensorfusion.run(own_airframe("b.ts"), 5, ["sensors.eye.detect=anomoly"]))
    with sensorfusion.run(own_airframe("missing.ts"), 60) as flight:
        notices = (each.message for each in flight if isinstance(each, Notice))
        assert any("no such file or stream" in message for message in notices)
