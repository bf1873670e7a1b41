"""What DJI's subtitles leave unsaid: the order of their coordinates, their zone and their encoding."""

from pathlib import Path

import numpy as np
import pymap3d
import pytest

import sensorfusion
from commands import assert_one_clear_line, cli
from dems import write_dem
from sensorfusion import Fix, InputError
from sensorfusion.plugin import DriverContext, Notice, Status
from sensorfusion_plugins.drivers.video.dji import Dji
from videos import (
    LAT,
    LON,
    START_UTC_S,
    klv,
    northbound_cue,
    northbound_tags,
    write_srt,
    write_video,
)

DOWN = {"heading_deg": 0, "pitch_deg": -90}
UNKNOWN = "GPS({:.6f},{:.6f},50.0) BAROMETER:50.0"
KNOWN = "F/2.8, SS 100, GPS ({:.6f}, {:.6f}, 15), H 50.00m"
HERE = pytest.approx((LAT, LON), abs=1e-5)
both_orders = pytest.mark.parametrize("step", [1, -1], ids=["lat-lon", "lon-lat"])


def places_of(path, **arguments):
    records = sensorfusion.replay(path, **DOWN, **arguments)
    return [(each.lat, each.lon) for each in records if isinstance(each, Fix)]


def srt(cue, count=5):
    return write_srt("a.srt", [cue] * count, 1)


@pytest.mark.parametrize(
    "cue",
    [
        UNKNOWN,
        "GPS({:.6f},{:.6f},15) BAROMETER:50.0",
        "HOME({0:.4f},{1:.4f}) GPS({0:.6f},{1:.6f},15) BAROMETER:50.0M",
        "F/2.8, SS 100, GPS ({:.6f}, {:.6f}, 450), H 50.00m",
        "F/2.8, SS 100, GPS ({:.6f}, {:.6f}, 450.0m), H 50.00m",
        "GPS ({:.6f}, {:.6f}) H 50.00m",
    ],
)
def test_an_unknown_dialect_is_refused_with_both_places(cue):
    with pytest.raises(InputError, match=r"lat-lon if it flew at 47\.400° N, 8\.500° E, or"):
        places_of(srt(cue.format(LAT, LON)))


@pytest.mark.parametrize("command", ["replay", "video"])
def test_the_flag_cures_it(command):
    write_video("a.mp4", 31, lambda time_s: UNKNOWN.format(LAT, LON))
    arguments = (command, "a.mp4", "--heading", 0, "--pitch", -90, "--json")
    assert_one_clear_line(cli(*arguments), "--gps-order")
    fix = cli(*arguments, "--gps-order", "lat-lon").records("fix")[0]
    assert (fix["lat"], fix["lon"]) == HERE


@pytest.mark.parametrize(
    ("cue", "order", "is_overruled"),
    [
        (KNOWN.format(LON, LAT), "lat-lon", True),
        (KNOWN.format(LON, LAT), "lon-lat", False),
        (KNOWN.format(LON + 100, LAT), "lat-lon", False),
        (UNKNOWN.format(LON, LAT), "lat-lon", False),
        (northbound_cue(0), "lon-lat", False),
    ],
)
def test_a_flag_that_overrules_the_file_is_warned_of(cue, order, is_overruled):
    records = sensorfusion.replay(srt(cue), gps_order=order, **DOWN)
    notices = [each for each in records if isinstance(each, Notice) and each.warning]
    messages = [each.message for each in notices if "--gps-order" in each.message]
    assert len(messages) == is_overruled
    assert all("47.400° N, 8.500° E" in message for message in messages)


def test_a_live_stream_in_an_unknown_dialect_gives_no_position():
    driver = Dji(Dji.Settings(**DOWN), DriverContext())
    (sample,) = driver.feed(UNKNOWN.format(LAT, LON).encode() + b"\n", 0.0)
    assert isinstance(sample, Status)
    assert "gps_order" in sample.problem


@both_orders
@pytest.mark.parametrize("cue", [UNKNOWN, KNOWN])
def test_a_number_beyond_90_settles_the_whole_file(cue, step):
    cues = [cue.format(*(23.7, 89.9998 + 0.0001 * n)[::step]) for n in range(3, -4, -1)]
    cues = [cue.format(*(23.7, 90.0002)[::step])] * 2 + cues
    places = places_of(write_srt("a.srt", cues, 1))
    assert [lat for lat, _ in places] == pytest.approx([23.7] * len(places))
    assert min(lon for _, lon in places) < 90


def test_one_damaged_digit_does_not_turn_the_file_round():
    cues = [KNOWN.format(LON, LAT + 100)] + [KNOWN.format(LON, LAT)] * 6
    places = places_of(write_srt("a.srt", cues, 1))
    assert places
    assert all(place == HERE for place in places)


@both_orders
@pytest.mark.parametrize("home_step", [1, -1])
def test_the_distance_from_home_settles_it_even_against_a_known_dialect(step, home_step):
    home = pymap3d.enu2geodetic(300, 0, 0, LAT, LON, 0)[:2]
    cue = KNOWN.format(*(LAT, LON)[::step])
    cue += ", HOME ({:.6f}, {:.6f}, 400m), D 300.0m".format(*home[::home_step])
    assert places_of(srt(cue))[0] == HERE


@both_orders
@pytest.mark.parametrize("opened", ["a.srt", "a.mp4"])
def test_the_videos_location_tag_settles_it(step, opened):
    write_video("a.mp4", 2, tags={"location": "+47.4010+008.5010/"})
    srt(UNKNOWN.format(*(LAT, LON)[::step]))
    assert places_of(opened)[0] == HERE


def test_a_location_tag_that_contradicts_a_known_dialect_is_refused():
    write_video("a.mp4", 2, tags={"location": "+47.4010+008.5010/"})
    with pytest.raises(InputError, match="--gps-order"):
        places_of(srt(KNOWN.format(LAT, LON)))


@both_orders
def test_the_dem_settles_it(step):
    dem = write_dem("dem.tif", np.full((40, 40), 900.0), LON - 0.02, LAT + 0.02, 0.001)
    write_video("a.mp4", 31, lambda time_s: UNKNOWN.format(*(LAT, LON)[::step]))
    assert places_of("a.mp4", dems=[dem])[0] == HERE
    (fix,) = sensorfusion.locate_video("a.mp4", dem, times_s=[0.5], **DOWN)
    assert (fix.lat, fix.lon) == HERE


def write_log(clock="datetime(utc)"):
    """Northward at 30 m/s. It passes LAT at noon, two seconds in."""
    rows = [
        f"{1000 * (n + 2)},2026-01-01 {'11:59' if n < 0 else '12:00'}:{n % 60:02},"
        f"{LAT + 30 * n / 111_178.6:.7f},{LON},50,0,-90\n"
        for n in range(-2, 8)
    ]
    header = f"time(millisecond),{clock},latitude,longitude,ascent(m),gimbal_heading,gimbal_pitch\n"
    Path("log.csv").write_text(header + "".join(rows))
    return "log.csv"


def test_a_flight_log_gives_the_order_and_the_time():
    def cue(time_s):
        return "2026.01.01 13:00:00 " + UNKNOWN.format(LAT + 30 * time_s / 111_178.6, LON)

    write_video("a.mp4", 60, cue)
    (fix,) = sensorfusion.locate_video("a.mp4", times_s=[1], log=write_log())
    assert fix.utc_s == pytest.approx(START_UTC_S + 1, abs=0.1)

    (fix,) = sensorfusion.locate_video("a.mp4", times_s=[1], log=write_log("datetime(local)"))
    assert fix.utc_s is None
    with pytest.raises(InputError, match="does not give UTC"):
        sensorfusion.locate_video("a.mp4", log="log.csv", offset_s=START_UTC_S)


def remarks_on_utc(path):
    records = sensorfusion.replay(path)
    return [each for each in records if isinstance(each, Notice) and "UTC" in each.message]


@pytest.mark.parametrize(
    ("created", "utc_s"),
    [
        ("2026-01-01T12:00:02Z", START_UTC_S),
        ("2026-01-01T13:00:00Z", None),  # The camera wrote its local time here too.
        ("2026-01-01T12:07:00Z", None),  # An editor saved it.
        ("2026-01-01T21:00:00Z", None),  # No clock at this longitude is eight hours behind.
        ("2026-01-02T12:00:00Z", None),
        (None, None),
    ],
)
def test_the_time_is_utc_or_is_left_out(created, utc_s):
    tags = {"creation_time": created} if created else {}
    write_video("a.mp4", 31, lambda t: f"2026-01-01 13:00:{t:06.3f} {northbound_cue(t)}", tags=tags)
    (fix,) = sensorfusion.locate_video("a.mp4", times_s=[0])
    assert fix.utc_s == utc_s
    assert [each.warning for each in remarks_on_utc("a.mp4")] == ([] if utc_s else [False])


def test_telemetry_with_no_clock_has_no_time():
    def undated(time_s):
        return klv({tag: value for tag, value in northbound_tags(time_s).items() if tag != 2})

    for video in (write_video("a.mp4", 31, northbound_cue), write_video("a.ts", 31, undated)):
        (fix,) = sensorfusion.locate_video(video, times_s=[0.5])
        assert fix.utc_s is None
        assert remarks_on_utc(video)


@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "gbk"]
)
@pytest.mark.parametrize("line_end", ["\r\n", "\r"])
def test_text_is_read_however_it_was_saved(encoding, line_end):
    cue = KNOWN.format(LON, LAT) + ", G.PRY (-45.0°, 0.0°, 90.0°)"
    for path in map(Path, [srt(cue), write_log()]):
        expected = places_of(path)
        path.write_text(path.read_text("utf-8"), encoding, newline=line_end)
        assert places_of(path) == expected
        assert expected
