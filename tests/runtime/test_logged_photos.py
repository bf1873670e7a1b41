"""`photo --log`. The made-up aircraft flies north at 10 m/s and 100 m, rolled 10° to the right."""

from datetime import UTC, datetime
from math import radians, tan
from pathlib import Path

import numpy as np
import pymap3d
import pytest
from PIL import ExifTags, Image
from pytest import approx

from commands import assert_one_clear_line, cli
from mavlink_flights import SITE, START_UTC_S, Sender, write_airframe, write_tlog
from shared_data import DATA, needs_data

TRIGGERS_S = [2.0, 4.5, 8.0, 10.0, 15.5, 18.0]
LEFT_M = 100 * tan(radians(10))
BELLY = """
[sensors.belly]
driver = "camera"
link = "udpin:127.0.0.1:5005"
mount = { pitch_deg = -90 }
lens = { width = 1280, height = 960, fx = 1000 }
"""


def write_log(triggers_s=(), kind="boot", count=220):
    """Each trigger's message reaches the ground 0.7 s late."""
    sender = Sender()
    packets = []
    for time_s in (np.arange(count) / 10).tolist():
        if time_s % 1 == 0:
            unix_us = round((START_UTC_S + time_s + 2) * 1e6)  # The ground station is 2 s slow.
            packets.append((time_s, sender.beat()))
            packets.append((time_s, sender.system_time(unix_us, round(time_s * 1000) + 50_000)))
        packets.append((time_s, sender.place(time_s, (10 * time_s, 0, -100))))
        packets.append((time_s, sender.lie(time_s, roll_deg=10)))
    for index, time_s in enumerate(triggers_s):
        stamp_us = round((time_s + (START_UTC_S + 2 if kind == "unix" else 50)) * 1e6)
        packet = sender.camera_feedback(stamp_us, 0, 0, index, *[0] * 9)
        if kind == "px4":
            fields = (0, 0, 0, 0, 0, 0, [1, 0, 0, 0], index, 1, b"")
            packet = sender.camera_image_captured(stamp_us // 1000, *fields)
        packets.append((time_s + 0.7, packet))
    return write_tlog("flight.tlog", sorted(packets, key=lambda packet: packet[0]))


def write_photos(times_s, clock_error_s=0.0, has_fraction=False, zone=None):
    Path("card").mkdir()
    for index, time_s in enumerate(times_s):
        exif = Image.Exif()
        if time_s is not None:
            taken = datetime.fromtimestamp(START_UTC_S + time_s + clock_error_s, UTC)
            tags = exif.get_ifd(ExifTags.IFD.Exif)
            tags[ExifTags.Base.DateTimeOriginal] = f"{taken:%Y:%m:%d %H:%M:%S}"
            if has_fraction:
                tags[ExifTags.Base.SubsecTimeOriginal] = f"{taken:%f}"[:3]
            if zone:
                tags[ExifTags.Base.OffsetTimeOriginal] = zone
        Image.new("L", (640, 480)).save(f"card/{index + 8}.jpg", exif=exif)


def located(*flags):
    """In the order in which they were taken."""
    records = cli("photo", "card", "--log", "flight.tlog", "--json", *flags).records()
    return sorted(records, key=lambda record: int(record["photo"][:-4]))


def assert_at(fixes, times_s, east_m=-LEFT_M):
    assert all(fix["type"] == "fix" for fix in fixes), fixes
    places_m = [pymap3d.geodetic2ned(fix["lat"], fix["lon"], SITE[2], *SITE)[:2] for fix in fixes]
    assert np.array(places_m) == approx(np.array([(10 * t, east_m) for t in times_s]), abs=0.15)


@pytest.mark.parametrize("kind", ["boot", "unix", "px4"])
def test_triggers_pair_photos_whatever_the_cameras_clock(kind):
    write_log(TRIGGERS_S, kind)
    taken_s = TRIGGERS_S[:2] + TRIGGERS_S[3:]
    write_photos(taken_s, clock_error_s=-86_400 * 400 - 17.3)
    fixes = located()
    assert_at(fixes, taken_s)
    # Five times in whole seconds would fit about one other log in thirty.
    assert set(fixes[0]["warnings"]) == {"no_terrain", "photo_pairing"}


def test_the_history_may_be_shorter_than_the_reading_ahead():
    taken_s = [*TRIGGERS_S, 22.0]
    write_log(taken_s, count=280)  # The history is first pruned at its 257th record.
    write_photos(taken_s)
    assert_at(located("--set", "timeline.history_s=1"), taken_s)


def test_enough_uneven_gaps_need_no_clock_to_bear_them_out():
    triggers_s = [1.0, 2.3, 5.1, 6.0, 9.7, 11.5, 16.0, 18.2, 18.9, 21.0]
    write_log(triggers_s)
    write_photos(triggers_s, clock_error_s=-86_400 * 400 - 17.3, has_fraction=True)
    fixes = located()
    assert_at(fixes, triggers_s)
    assert fixes[0]["warnings"] == ["no_terrain"]


def test_another_flight_at_the_same_interval_warns():
    write_log([3.0, 6.0, 9.0, 12.0, 15.0, 18.0])
    write_photos([3.0, 6.0, 9.0, 12.0, 15.0, 18.0], clock_error_s=1830, has_fraction=True)
    assert ["photo_pairing" in fix["warnings"] for fix in located()] == [True] * 6


def test_an_ambiguous_pairing_is_refused_until_the_offset_settles_it():
    write_log([3.0, 6.0, 9.0, 12.0, 15.0])
    write_photos([6.0, 9.0, 12.0], clock_error_s=3600)
    assert [record["reason"] for record in located()] == ["ambiguous_pairing"] * 3
    assert_at(located("--offset", -3600), [6.0, 9.0, 12.0])


@pytest.mark.parametrize(
    ("clock_error_s", "warns"), [(3, False), (7203, False), (-86_400 * 3, True)]
)
def test_a_few_photos_need_the_clock_to_bear_their_pairing_out(clock_error_s, warns):
    write_log([4.0, 9.0])
    write_photos([4.0, 9.0], clock_error_s)
    assert ["photo_pairing" in fix["warnings"] for fix in located()] == [warns] * 2
    assert located("--offset", -clock_error_s)[0]["warnings"] == ["no_terrain"]


def test_photos_with_no_times_are_paired_in_order():
    write_log(TRIGGERS_S)
    write_photos([None] * 6)
    fixes = located()
    assert_at(fixes, TRIGGERS_S)
    assert "photo_pairing" in fixes[0]["warnings"]
    Path("card/9.jpg").unlink()
    assert {record["reason"] for record in located()} == {"no_time"}


def test_by_time_the_offset_is_added_and_the_latency_taken_off():
    write_log()
    write_photos([5.25, 40.0], clock_error_s=7200, has_fraction=True)
    config = write_airframe(more=BELLY + "latency_s = 0.4")
    fix, late = located("--config", config, "--offset", -7200, "--pixel", "369.5,239.5")
    assert_at([fix], [4.85], east_m=-100 * tan(radians(10) - np.arctan(0.1)))
    assert "photo_clock" not in fix["warnings"]
    assert late["reason"] == "outside_log" and "--offset" in late["message"]


def test_a_clock_that_nothing_checks_warns_and_widens_the_ellipse():
    write_log()
    write_photos([5.0], clock_error_s=1)
    (fix,) = located()
    assert "photo_clock" in fix["warnings"] and fix["ellipse"]["minor_m"] > 10


def test_flags_describe_a_camera_that_is_fixed_to_the_body():
    write_log()
    write_photos([5.0], clock_error_s=3600, has_fraction=True, zone="+01:00")
    fixes = located("--yaw", 90, "--pitch", -45, "--hfov", 60, "--pixel", "319.5,239.5")
    assert_at(fixes, [5.0], east_m=100 * tan(radians(35)))


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--offset", 1], "--log"),
        (["--pitch", -90], "--log"),
        (["--log", "absent.tlog"], "cannot read"),
        (["--log", "card/8.jpg"], "not a flight log"),
        (["--log", "flight.tlog", "--offset", "nan"], "give seconds"),
        (["--log", "flight.tlog", "--config", "airframe.toml"], "--sensor"),
        (["--log", "flight.tlog", "--config", "airframe.toml", "--sensor", "bely"], "belly"),
    ],
)
def test_a_wrong_call(flags, words):
    write_log()
    write_photos([5.0])
    write_airframe(more=BELLY + BELLY.replace("belly", "nose").replace("5005", "5006"))
    assert_one_clear_line(cli("photo", "card", *flags), words)


@needs_data
def test_a_real_planes_camera_puts_a_points_two_fixes_together():
    folder = DATA / "photos" / "plane-fixed-camera"
    flags = ("--log", DATA / "tlog/plane_cuav_2016_mav2.tlog", "--config", folder / "airframe.toml")
    fixes = cli("photo", "--marks", folder / "marks.csv", "--json", *flags).records("fix")
    assert len(fixes) == 32
    apart_m = [
        np.hypot(*pymap3d.geodetic2ned(one["lat"], one["lon"], 0, two["lat"], two["lon"], 0)[:2])
        for one, two in zip(fixes[::2], fixes[1::2], strict=True)
    ]
    assert np.median(apart_m) <= 1.5
