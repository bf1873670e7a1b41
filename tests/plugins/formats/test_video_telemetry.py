"""KLV, DJI's subtitles and DJI's exported logs, through `replay`."""

import contextlib
import statistics
from pathlib import Path

import av
import numpy as np
import pymap3d
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sensorfusion
import videos
from commands import assert_one_clear_line, cli
from dems import write_dem
from sensorfusion import Fix, InputError
from sensorfusion.plugin import DriverContext, GimbalState, Notice, Position
from sensorfusion.testing import check_driver
from sensorfusion_plugins.drivers.video import st0601
from sensorfusion_plugins.drivers.video.cues import read_cue
from sensorfusion_plugins.drivers.video.dji import Dji
from sensorfusion_plugins.drivers.video.klv import Klv
from shared_data import DATA, data_files, needs_data
from videos import LAT, LON, klv, northbound_cue, northbound_tags, signed, unsigned, write_srt

KLV = DATA / "video/klv"
SRT = DATA / "video/srt"
SUPPLIED = {"heading_deg": 90, "pitch_deg": -45, "agl_m": 50}
seeded = settings(derandomize=True, deadline=None, database=None, max_examples=100)


def fixes_of(path, **arguments):
    return [each for each in sensorfusion.replay(path, **arguments) if isinstance(each, Fix)]


def notices_of(path, **arguments):
    records = sensorfusion.replay(path, **arguments)
    return " ".join(each.message for each in records if isinstance(each, Notice))


def apart_m(fix, lat, lon):
    return pymap3d.geodetic2aer(fix.lat, fix.lon, 0, lat, lon, 0)[2]


def write_klv(tags_at, count=10, interval_s=0.5):
    Path("a.klv").write_bytes(b"".join(klv(tags_at(n * interval_s)) for n in range(count)))
    return "a.klv"


def degrees_of(data, limit):
    return int.from_bytes(data, signed=True) / (2 ** (8 * len(data) - 1) - 1) * limit


@needs_data
def test_a_third_partys_klv_gives_its_own_centres_and_corners_with_those_removed():
    answers = []
    with av.open(KLV / "vrsg_sync.ts") as source, av.open("bare.ts", "w") as copy:
        streams = [copy.add_stream_from_template(source.streams[0]), copy.add_data_stream("klv")]
        for packet in source.demux():
            if not packet.size:
                continue
            output = packet
            if packet.stream_index == 1:
                tags = videos.klv_items(bytes(packet))
                answers.append(tags)
                removed = {21, 23, 24, *range(26, 34), *range(82, 90)}
                output = av.Packet(klv({tag: tags[tag] for tag in tags.keys() - removed}))
                output.time_base = packet.time_base
                output.pts = output.dts = packet.pts
            output.stream = streams[packet.stream_index]
            copy.mux(output)

    centres = [(degrees_of(tags[23], 90), degrees_of(tags[24], 180)) for tags in answers]
    by_time = {round(int.from_bytes(tags[2]) / 1e3): n for n, tags in enumerate(answers)}
    replayed = fixes_of("bare.ts")
    errors_m = [apart_m(fix, *centres[by_time[round(fix.utc_s * 1e3)]]) for fix in replayed]
    assert len(replayed) > 40
    assert statistics.median(errors_m) < 1
    assert not any(fix.warnings for fix in replayed + fixes_of(KLV / "vrsg_sync.ts"))

    numbers = range(0, 140, 10)
    pixels = [(-0.5, -0.5), (639.5, -0.5), (639.5, 479.5), (-0.5, 479.5)]
    located = sensorfusion.locate_video("bare.ts", times_s=[n / 30 for n in numbers], pixels=pixels)
    corners = [
        np.add(centres[n], [degrees_of(answers[n][tag + axis], 0.075) for axis in (0, 1)])
        for n in numbers
        for tag in (26, 28, 30, 32)
    ]
    corner_errors_m = [apart_m(fix, *place) for fix, place in zip(located, corners, strict=True)]
    assert max(corner_errors_m) < 10


@needs_data
def test_misbs_example_decodes_to_its_published_values():
    values = st0601.decode_packet((KLV / "misb_example.bin").read_bytes())
    decoded = [values[name] for name in ("heading_deg", "lat", "lon", "amsl_m")]
    assert decoded == pytest.approx([159.974365, 60.176823, 128.426759, 14190.72], rel=1e-6)


@needs_data
def test_a_pose_that_misses_its_own_centre_warns_and_its_ellipse_holds_both():
    data = (KLV / "day_flight.klv").read_bytes()
    packets = [videos.klv_items(videos.KEY + rest) for rest in data.split(videos.KEY)[1:]]
    for fix, tags in zip(fixes_of(KLV / "day_flight.klv"), packets, strict=True):
        assert "klv_centre" in fix.warnings
        assert (
            apart_m(fix, degrees_of(tags[23], 90), degrees_of(tags[24], 180)) < fix.ellipse.minor_m
        )


REFUSALS = {
    "aphill_st0104.ts": "EG 0104",
    "no_klv.ts": "no KLV",
    "mavic_air_no_position.SRT": "no position",
}


@pytest.mark.parametrize(
    "path", data_files("video/klv/*") + data_files("video/srt/*[tT]") + data_files("dji-csv/*")
)
def test_each_real_file_gives_fixes_or_names_what_it_lacks(path):
    if path.name in REFUSALS:
        assert_one_clear_line(cli("replay", path), REFUSALS[path.name])
        return
    has_angles = path.suffix.lower() != ".srt" or any(
        word in path.read_text("utf-8") for word in ("gb_yaw", "G.PRY")
    )
    if has_angles:
        assert fixes_of(path, duration_s=20)
    else:
        assert_one_clear_line(cli("replay", path), "camera heading", "--heading", "--pitch")
        fixes = fixes_of(path, duration_s=60, **SUPPLIED)
        assert fixes
        assert all("supplied_angles" in fix.warnings for fix in fixes)


@needs_data
@pytest.mark.parametrize(
    ("name", "place", "height_m", "focal_mm"),
    [
        ("air2s.srt", (41.424724, 2.234156), None, 24),
        ("mavic2pro_first300.SRT", (-35.080155, -60.286702), None, 28),
        ("mavic3_first300.srt", (3.41531, -3.3744), -2.4, 24),
        ("matrice_300.srt", (36.6146, -6.112), 0.3, None),
        ("mavic_pro.SRT", (-20.2533, 149.0251), 1.9, None),
        ("mini2_subtitle_track.srt", (52.3734, 0.2054), 20.0, None),
        ("p4_rtk.SRT", (-34.237922, -58.851745), 85.8, None),
    ],
)
def test_each_dialect_gives_the_values_that_a_person_reads_in_it(name, place, height_m, focal_mm):
    cue = read_cue((SRT / name).read_text("utf-8").split("-->")[1])
    assert (cue.place, cue.above_takeoff_m, cue.focal_35mm) == (place, height_m, focal_mm)


@needs_data
def test_the_heading_is_the_gimbals_and_not_the_course():
    fix = fixes_of(SRT / "p4_rtk.SRT")[0]
    bearing_deg, _, range_m = pymap3d.geodetic2aer(fix.lat, fix.lon, 0, -34.237922, -58.851745, 0)
    assert bearing_deg == pytest.approx(110.4, abs=0.1)
    assert range_m == pytest.approx(85.8 / np.tan(np.radians(24.4)), abs=0.2)


@needs_data
def test_a_gimbal_heading_far_from_the_aircrafts_warns_and_the_ellipse_holds_both():
    log = DATA / "dji-csv/air2s_airdata_2021.csv"
    doubted = [fix for fix in fixes_of(log, duration_s=100) if fix.ellipse]
    settled = {fix.utc_s: fix for fix in fixes_of(log, duration_s=100, heading_from="aircraft")}
    pairs = [(fix, settled[fix.utc_s]) for fix in doubted if fix.utc_s in settled]
    assert len(pairs) > 100
    for fix, other in pairs:
        assert "gimbal_heading" in fix.warnings
        assert "gimbal_heading" not in other.warnings
        assert apart_m(fix, other.lat, other.lon) < fix.ellipse.major_m


@pytest.mark.parametrize("name", ["klv", "dji"])
@pytest.mark.parametrize("role", ["position", "orientation", "sensor"])
def test_the_drivers_keep_the_contract(name, role):
    check_driver(name, role)


def test_klv_holds_values_that_are_left_out_until_they_are_withdrawn():
    def tags_at(time_s):
        tags = northbound_tags(time_s, -45)
        if time_s == 3:
            return {2: tags[2], 19: b""}
        return tags if time_s == 0 else {tag: tags[tag] for tag in (2, 13)}

    fixes = fixes_of(write_klv(tags_at))
    expected_m = [100 + 15 * step for step in range(6)]
    assert [videos.north_m(fix.lat) for fix in fixes] == pytest.approx(expected_m, abs=0.4)


def test_klv_prefers_full_range_angles_and_never_mixes_datums():
    def tags_at(time_s):
        tags = northbound_tags(time_s) | {91: signed(-60, 90), 200: bytes(300)}
        del tags[15]
        return tags | {75: unsigned(600 + 47.4, -900, 19000)}  # The geoid is 47.4 m up here.

    fix = fixes_of(write_klv(tags_at))[0]
    east_m = pymap3d.geodetic2enu(fix.lat, fix.lon, 0, LAT, LON, 0)[0]
    assert east_m == pytest.approx(100 * np.tan(np.radians(60)), abs=2)


def test_klv_without_angles_names_the_tags_and_takes_them_from_flags():
    path = write_klv(lambda t: {k: v for k, v in northbound_tags(t).items() if k not in (18, 19)})
    assert_one_clear_line(cli("replay", path), "tag 19", "--heading")
    outcome = cli("replay", path, "--heading", 0, "--pitch", -45, "--json")
    assert videos.north_m(outcome.records("fix")[0]["lat"]) == pytest.approx(100, abs=0.4)


def test_damaged_klv_gives_the_rest_and_says_what_was_lost():
    data = bytearray(Path(write_klv(northbound_tags)).read_bytes())
    size = len(data) // 10
    data[2 * size + 30] ^= 1
    data[5 * size + 16] = 0x82  # Its length now runs far past its end.
    Path("a.klv").write_bytes(data[:-5])
    packet_numbers = [round(videos.north_m(fix.lat) / 15) for fix in fixes_of("a.klv")]
    assert packet_numbers == [0, 1, 3, 4, 6, 7, 8]
    assert "3 of its KLV packets are damaged" in notices_of("a.klv")


def test_one_wild_time_costs_only_its_own_packet():
    path = write_klv(
        lambda t: northbound_tags(t) | ({2: northbound_tags(9e4)[2]} if t == 2 else {})
    )
    times_s = [fix.utc_s - videos.START_UTC_S for fix in fixes_of(path)]
    assert times_s == [0, 0.5, 1, 1.5, 2.5, 3, 3.5, 4, 4.5]


def test_a_position_that_is_repeated_is_interpolated_between_its_changes():
    write_srt("a.srt", [northbound_cue(number // 4 * 4 / 30) for number in range(61)])
    fixes = fixes_of("a.srt")
    assert len(fixes) > 10
    for fix in fixes:
        assert videos.north_m(fix.lat) == pytest.approx(30 * (fix.utc_s - fixes[0].utc_s), abs=0.15)


def test_coarse_coordinates_widen_the_ellipse_and_warn():
    cue = "GPS (8.5{0}, 47.4{0}, 15), H 50.0m, G.PRY (-90.0°, 0.0°, 0.0°)"
    fine = fixes_of(write_srt("a.srt", [cue.format("00000")] * 3, 1))[0]
    coarse = fixes_of(write_srt("b.srt", [cue.format("000")] * 3, 1))[0]
    assert coarse.ellipse.minor_m > 11.1 > 2 * fine.ellipse.major_m
    assert set(coarse.warnings) - set(fine.warnings) == {"coarse_position"}


def test_djis_altitude_is_never_set_against_a_dem():
    dem = write_dem("dem.tif", np.full((40, 40), 900.0), LON - 0.02, LAT + 0.02, 0.001)
    write_srt("a.srt", [northbound_cue(0, "[gb_yaw: 0 gb_pitch: -45]")] * 3, 1)
    guessed = fixes_of("a.srt", dems=[dem])[0]
    assert videos.north_m(guessed.lat) == pytest.approx(100, abs=0.3)
    assert guessed.warnings == ("takeoff_unknown",)
    stated = fixes_of("a.srt", dems=[dem], takeoff_amsl_m=950)[0]
    assert videos.north_m(stated.lat) == pytest.approx(150, abs=0.3)
    assert stated.warnings == ()


def test_subtitles_are_read_inside_a_video_and_those_beside_it_are_preferred():
    videos.write_northbound("a.mp4", 31)
    assert videos.north_m(fixes_of("a.mp4")[-1].lat) == pytest.approx(30, abs=3.1)
    write_srt("a.SRT", [northbound_cue(10)] * 3)
    assert videos.north_m(fixes_of("a.mp4")[-1].lat) == pytest.approx(300, abs=0.2)


def test_a_cue_that_is_cut_inside_a_number_is_left_out():
    cues = ["HOME(8.5,47.4) GPS(8.500000,47.400000,16) BAROMETER:120.0"] * 4
    Path("a.srt").write_text(Path(write_srt("a.srt", cues, 1)).read_text()[:-6])
    assert {
        round(videos.north_m(f.lat)) for f in fixes_of("a.srt", heading_deg=0, pitch_deg=-45)
    } == {120}
    assert "cut short in the cue at 3.00 s" in notices_of("a.srt", **SUPPLIED)


@pytest.mark.parametrize(
    "text",
    [
        "time(millisecond),datetime(utc),latitude,longitude,height_above_takeoff(meters),"
        " compass_heading(degrees),gimbal_heading(degrees),gimbal_pitch(degrees)\n"
        "512000,1/1/2026 12:00,0,0,30.48,0,0,-45\n512100,1/1/2026 12:00,47.4,8.5,30.48,0,0,-45\n",
        "sep=,\nCUSTOM.date [local],CUSTOM.updateTime [local],OSD.latitude,OSD.longitude,"
        "OSD.height [ft],OSD.yaw,GIMBAL.yaw,GIMBAL.pitch\n1/1/2026,12:00:00.1 PM,47.4,8.5,100,0,0,-45\n",
        "CUSTOM.dateTime;OSD.latitude;OSD.longitude;OSD.height;OSD.yaw;GIMBAL.yaw;GIMBAL.pitch\n"
        "2026-01-01T12:00:00.100Z;47,4;8,5;30,48;0;0;-45\n",
    ],
)
def test_each_layout_of_csv_gives_the_same_fix(text):
    Path("a.csv").write_text(text)
    (fix,) = fixes_of("a.csv")
    assert videos.north_m(fix.lat) == pytest.approx(30.48, abs=0.05)
    assert fix.utc_s == pytest.approx(videos.START_UTC_S + 0.1, abs=0.01)


def test_wrong_files_and_flags_get_one_clear_line():
    Path("a.csv").write_text("lat,lon,agl,pitch\n47,8,100,-45\n")
    assert_one_clear_line(cli("replay", "a.csv"), "not a DJI flight log", "locate")
    Path("a.ts").write_text("const answer = 42;\n")
    assert_one_clear_line(cli("replay", "a.ts"), "not a video")
    assert_one_clear_line(cli("replay", write_klv(northbound_tags), "--takeoff", 5), "--takeoff")


def fed(driver, pieces):
    device = driver(driver.Settings(), DriverContext())
    return [sample for piece in pieces for sample in device.feed(piece, 0.0)]


@seeded
@given(st.binary(max_size=60), st.integers(1, 200), st.floats(-89, -1))
def test_klv_is_found_after_any_noise_however_it_is_cut(noise, size, elevation_deg):
    data = videos.KEY + noise + klv(northbound_tags(0, elevation_deg)) * 2
    samples = fed(Klv, [data[at : at + size] for at in range(0, len(data), size)])
    pitches_deg = [each.pitch_deg for each in samples if isinstance(each, GimbalState)]
    assert pitches_deg == pytest.approx([elevation_deg] * 2, abs=1e-5)


@seeded
@given(
    st.dictionaries(st.sampled_from([2, 5, 6, *range(13, 26), 75, 78, 90]), st.binary(max_size=8))
)
def test_any_values_in_a_sound_packet_give_samples_or_a_status(changes):
    assert fed(Klv, [klv(northbound_tags(0) | changes)])


@seeded
@given(st.floats(1, 89), st.floats(-179, 179), st.sampled_from(["", " "]), st.binary(max_size=40))
def test_a_cue_gives_its_place_whatever_follows_it(lat, lon, space, rest):
    cue = f"[latitude{space}: {lat:.6f}] [longtitude{space}: {lon:.6f}] [rel_alt: 5.0] "
    line = f"{cue}[gb_yaw: 1 gb_pitch: -9] ".encode() + rest + b"\n"
    position = next(each for each in fed(Dji, [line]) if isinstance(each, Position))
    assert (position.lat, position.lon) == pytest.approx((lat, lon), abs=1e-6)


@settings(seeded, max_examples=40)
@given(
    st.sampled_from([".srt", ".csv"]), st.integers(0, 400), st.binary(max_size=8), st.integers(0, 9)
)
def test_a_damaged_text_file_gives_records_or_a_clear_error(suffix, at, inserted, removed):
    data = Path(write_srt("good.srt", [northbound_cue(0)] * 3)).read_bytes()
    if suffix == ".csv":
        data = b"time(millisecond),latitude,longitude,ascent(feet),gimbal_heading,gimbal_pitch\n"
        data += b"".join(b"%d,47.4,8.5,100,0,-45\n" % (100 * row) for row in range(15))
    Path(f"a{suffix}").write_bytes(data[:at] + inserted + data[at + removed :])
    with contextlib.suppress(InputError):
        assert "driver raised" not in notices_of(f"a{suffix}")


@pytest.mark.parametrize(
    "fillers",
    [
        {25: bytes(2)},
        {23: bytes(4), 24: bytes(4), 25: unsigned(0, -900, 19000)},
        {75: bytes(2), 78: bytes(2)},
    ],
)
def test_klv_heights_that_only_fill_a_place_are_not_the_ground(fillers):
    fix = fixes_of(write_klv(lambda t: northbound_tags(t, -45) | fillers), agl_m=100)[0]
    assert videos.north_m(fix.lat) == pytest.approx(100, abs=0.4)
    assert fix.alt_amsl_m == pytest.approx(500, abs=0.5)


def test_subtitles_with_no_altitude_give_no_height_above_the_sea():
    cues = ["GPS (8.500000, 47.400000, 15), H 50.0m, G.PRY (-45.0°, 0.0°, 0.0°)"] * 40
    records = list(sensorfusion.replay(write_srt("a.srt", cues, 0.2)))
    placed = [each for each in records if isinstance(each, Fix | sensorfusion.Track)]
    assert len({type(each) for each in placed}) == 2
    assert {(each.alt_amsl_m, each.alt_hae_m) for each in placed} == {(None, None)}
    assert fixes_of("a.srt", takeoff_amsl_m=400)[0].alt_amsl_m == pytest.approx(400, abs=0.1)
