"""Live video on the radar page, and marks on its pixels."""

import io
import json
import urllib.request
from concurrent.futures import Future
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from urllib.error import HTTPError

import numpy as np
import pytest
from PIL import Image
from selenium.webdriver import ActionChains

import sensorfusion
from browsers import resize
from commands import wait_for
from radar_flights import flying
from radar_pages import Page
from radar_served import UTC_S, Served, track
from sensorfusion.plugin import VideoFrame

SMALL_LENS = "sensors.eye.lens={width = 320, height = 180, hfov_deg = 40}"
LATENCY_S = 0.25  # in quad-video


@pytest.mark.parametrize("size", [(1366, 768), (390, 844, 1, True)], ids=["laptop", "phone"])
def test_a_click_marks_that_pixel_at_the_time_of_the_picture_shown(browser, size):
    def command(given):
        commands.append(given)
        future = Future()
        future.set_result(track("T1", 0, 0))
        return future

    def rgb(width, height):
        return np.zeros((height, width, 3), np.uint8)

    commands = []
    frame = VideoFrame(time_s=5, width=3840, height=2160, rgb=rgb, utc_s=UTC_S + 0.125, age_s=7)
    resize(browser, *size)
    with Served(command=command, frames=lambda: {"a/b": frame}, token="secret") as served:
        served.sink.tick(0.0)
        page = Page(browser, f"{served.url}#token=secret")
        page.choose("video")
        page.wait_for_text("#video-hint", "s old")
        wait_for(page.find("#mark").is_displayed)
        canvas = page.find("#video")
        shown_width_px = min(canvas.size["width"], canvas.size["height"] * 16 / 9)
        right_px = round(shown_width_px / 4)
        up_px = round(shown_width_px / 8)
        ActionChains(browser).move_to_element_with_offset(
            canvas, right_px, -up_px
        ).click().perform()
        (mark,) = wait_for(lambda: commands)
        assert served.ask("/video/other").status == 404
    assert (mark.sensor, mark.frame_size, mark.utc_s) == ("a/b", (1280, 720), UTC_S + 0.125)
    assert mark.pixel == pytest.approx((959.5, 199.5), abs=1.5 * 1280 / shown_width_px)


def test_a_served_picture_has_the_time_of_its_detections_and_can_be_marked():
    pytest.importorskip("av")
    pictures = {}

    def fix_in_a_served_picture():
        with suppress(HTTPError), urllib.request.urlopen(url, timeout=60) as response:
            pictures[float(response.headers["Frame-UTC"])] = response.read()
        for line in Path("a.jsonl").read_text().splitlines()[:-1]:
            record = json.loads(line)
            if record["type"] == "fix" and record["sensor"] == "eye":
                taken_s = datetime.fromisoformat(record["time"]).timestamp()
                for utc_s in pictures:
                    if abs(utc_s - LATENCY_S - taken_s) < 0.02:
                        return utc_s, record
        return None

    with flying("--set", SMALL_LENS, "-o", "a.jsonl", airframe="quad-video") as flight:
        url = f"http://127.0.0.1:{flight.port}/video/eye"
        wait_for(Path("a.jsonl").exists)
        utc_s, _ = wait_for(fix_in_a_served_picture, 120)
        assert Image.open(io.BytesIO(pictures[utc_s])).size == (320, 180)
        marked = flight.post("/api/mark", pixel=[159.5, 89.5], utc_s=utc_s).json()
        assert marked["status"] == "confirmed" and "eye" in marked["sensors"]
        assert flight.post("/api/mark", pixel=[159.5, 89.5], utc_s=utc_s - 3600).status == 409
        assert flight.post("/api/mark", pixel=[999, 89.5], utc_s=utc_s).status == 409


def test_with_no_detector_the_video_is_healthy_and_finds_nothing():
    pytest.importorskip("av")
    overrides = [SMALL_LENS, "sensors.eye.detect=none"]
    with sensorfusion.start_simulation("quad-video", 2, overrides) as run:
        fixes = [each for each in run if isinstance(each, sensorfusion.Fix)]
    assert run.summary.health["sensor", "eye"].state == "ok"
    assert [fix for fix in fixes if not fix.crosshair] == []
