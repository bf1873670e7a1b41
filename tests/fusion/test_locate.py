"""Each row of the table from sighting to fix, and the ellipse."""

import math

import numpy as np
import pymap3d
import pytest

from accuracy import holds, miss_m
from dems import write_dem
from sensorfusion import Terrain, View, locate, locate_all, locate_rays
from trials import share_held

STEP_DEG = 0.0001  # 11.1 m of latitude


def ridge_dem(profile):
    """Heights by metres north of 47° N, from 1,100 m south of it to 1,100 m north."""
    north_m = (100 - np.arange(201)) * STEP_DEG * 111_171
    heights = np.tile(np.vectorize(profile, otypes=[float])(north_m)[:, None], (1, 201))
    return Terrain(
        write_dem("dem.tif", heights, 8 - 100.5 * STEP_DEG, 47 + 100.5 * STEP_DEG, STEP_DEG)
    )


def looking(pitch_deg, terrain=None, overrides=(), **view):
    return locate(
        View(**{"lat": 47, "lon": 8, "alt_m": 600, "pitch_deg": pitch_deg} | view),
        terrain,
        overrides,
    )


def test_both_heights_are_named():
    fix = looking(-90, lat=45, lon=2, alt_m=200, agl_m=100)
    assert (fix.alt_amsl_m, fix.alt_hae_m) == pytest.approx((100, 150.7), abs=0.2)
    fix = looking(-90, lat=45, lon=2, alt_m=250.7, agl_m=100, datum="ellipsoid")
    assert fix.alt_amsl_m == pytest.approx(100, abs=0.2)


def test_a_range_needs_no_ground_and_may_point_up():
    fix = looking(5, range_m=200)
    assert (fix.method, fix.alt_agl_m) == ("range", None)
    assert fix.alt_amsl_m - 600 == pytest.approx(17.4, abs=0.1)
    assert looking(90, range_m=50).alt_amsl_m == pytest.approx(650)


def test_a_ridge_hides_what_is_behind_it_and_an_upward_ray_can_hit_it():
    terrain = ridge_dem(lambda north_m: 700 if 300 < north_m < 400 else 500)
    for pitch_deg in (-5, 5):
        fix = looking(pitch_deg, terrain)
        assert (fix.method, fix.ground_range_m) == ("terrain", pytest.approx(295, abs=8))


@pytest.mark.parametrize(
    "void", [lambda north_m: north_m > 200, lambda north_m: 200 < north_m < 900]
)
def test_in_a_void_the_last_valid_height_goes_on(void):
    fix = looking(-10, ridge_dem(lambda north_m: math.nan if void(north_m) else 520), agl_m=100)
    assert (fix.method, round(fix.alt_amsl_m)) == ("flat", 520)
    assert fix.ground_range_m == pytest.approx(80 / math.tan(math.radians(10)), abs=0.5)
    assert "void" in fix.notes[0]
    assert fix.warnings == ("dem_void",)


def test_off_the_dem_level_ground_is_used_or_else_it_is_refused():
    terrain = ridge_dem(lambda north_m: 500)
    assert looking(-45, terrain, lat=46, agl_m=50).ground_range_m == pytest.approx(50, abs=0.01)
    assert looking(-45, terrain, lat=46).reason == "no_ground"


@pytest.mark.parametrize(
    ("pitch_deg", "method"), [(-0.5, "capped"), (-0.01, "capped"), (0, "sky"), (20, "sky")]
)
def test_a_ray_that_meets_no_ground_is_no_measurement(pitch_deg, method):
    fix = looking(pitch_deg, agl_m=100, yaw_deg=30)
    assert (fix.method, fix.ellipse, fix.is_measurement) == (method, None, False)
    assert (fix.ground_range_m, fix.azimuth_deg) == pytest.approx((5000, 30), abs=0.5)
    assert fix.notes
    if method == "capped":
        assert fix.alt_amsl_m == pytest.approx(500, abs=0.01)


def test_near_the_vertical_the_sky_ends_at_15_km():
    assert looking(85).alt_amsl_m == pytest.approx(15_000, abs=0.1)
    assert looking(90).reason == "straight_up"


@pytest.mark.parametrize("has_dem", [False, True])
def test_underground_it_computes_from_10_m_and_warns(has_dem):
    fix = looking(-45, ridge_dem(lambda north_m: 620)) if has_dem else looking(-45, agl_m=-20)
    assert (fix.ellipse, fix.observer.alt_amsl_m) == (None, pytest.approx(600))
    assert (fix.ground_range_m, fix.slant_range_m) == pytest.approx(
        (10, math.hypot(10, 20)), abs=0.02
    )
    assert "warning" in fix.notes[-1]
    assert fix.warnings == ("below_ground",)


@pytest.mark.parametrize(
    "view",
    [
        {"lat": 91},
        {"lon": math.inf},
        {"alt_m": math.nan},
        {"range_m": 0},
        {"range_m": -3},
        {"lat": 0, "lon": 0},
    ],
)
def test_bad_input_is_refused(view):
    assert looking(-45, agl_m=100, **view).reason in ("invalid_input", "no_fix")


def test_a_ray_that_grazes_a_ridge_says_so_and_its_ellipse_reaches_the_far_ground():
    terrain = ridge_dem(lambda north_m: max(500, 572 - abs(north_m - 200) * 0.8))
    grazing, plain = looking(-8.5, terrain), looking(-30, terrain, yaw_deg=180)
    assert "grazes" in grazing.notes[0]
    assert grazing.warnings == ("grazing",)
    assert grazing.ellipse.major_m > 250
    assert not plain.notes


@pytest.mark.parametrize(("sigmas_below_crest", "is_grazing"), [(2.7, True), (4.0, False)])
def test_a_shallow_ray_warns_of_a_crest_that_it_would_clear_one_time_in_300(
    sigmas_below_crest, is_grazing
):
    terrain = ridge_dem(lambda north_m: 575 if 150 < north_m < 250 else 500)
    # The crest is 156 m off. Only the aircraft's height is uncertain, by 3 m.
    exact = [f"errors.{key}=0.001" for key in ("tilt_deg", "pointing_deg", "terrain_m")]
    drop_m = 25 + 3 * sigmas_below_crest
    fix = looking(-math.degrees(math.atan2(drop_m, 156)), terrain, exact)
    assert ("grazing" in fix.warnings) == is_grazing


def test_the_budget_is_what_each_error_does_alone():
    fix = looking(-45, overrides=["errors.ground_slope=0.03"], agl_m=100)
    expected = {
        "position": 1.5 * math.sqrt(2),
        "height": 3,
        "heading": 3.49,
        "terrain": 3,
        "range": 0,
        "timing": 0,
    }
    assert {name: fix.budget[name] for name in expected} == pytest.approx(expected, abs=0.01)
    assert fix.budget["tilt"] == pytest.approx(math.hypot(200, 100) * math.radians(0.5), abs=0.01)


def test_arrays_agree_with_single_rays_and_miss_honestly():
    terrain = ridge_dem(lambda north_m: 500 + 30 * math.sin(north_m / 90))
    hits = locate_rays(
        [47, 47, 47, math.nan, 10],
        8,
        [600, 600, 400, 600, 600],
        20,
        [-30, 30, -30, -30, -30],
        terrain,
    )
    fix = looking(-30, terrain, yaw_deg=20)
    assert hits.is_hit.tolist() == [True, False, False, False, False]
    assert (hits.lat[0], hits.lon[0]) == pytest.approx((fix.lat, fix.lon), abs=1e-8)
    assert hits.alt_amsl_m[0] == pytest.approx(fix.alt_amsl_m, abs=0.01)


def test_the_ellipse_holds_the_truth_9_times_in_10():
    assert 0.87 <= share_held(2000) <= 0.93


def marks(point_m, places_m, name="P", yaw_bias_deg=0.0):
    for number, place_m in enumerate(places_m):
        lat, lon, hae_m = map(float, pymap3d.ned2geodetic(*place_m, 47, 8, 500))
        yaw_deg, pitch_deg, _ = pymap3d.geodetic2aer(
            *pymap3d.ned2geodetic(*point_m, 47, 8, 500), lat, lon, hae_m
        )
        pose = {"yaw_deg": float(yaw_deg) + yaw_bias_deg, "pitch_deg": float(pitch_deg)}
        yield View(
            lat=lat,
            lon=lon,
            alt_m=hae_m,
            datum="ellipsoid",
            point=name,
            photo=f"{name}{number}",
            **pose,
        )


ROUND_M = [(100, 0, -80), (0, 110, -90), (-90, 10, -80), (10, -100, -70), (70, 70, -100)]


def test_marks_from_several_sides_need_no_ground_and_survive_a_shared_bias_and_a_wrong_mark():
    wrong = list(marks((40, 30, 0), [(-60, -60, -90)]))
    *_, track = locate_all([*marks((0, 0, 0), ROUND_M, yaw_bias_deg=2), *wrong])
    assert (track.id, track.sightings) == ("P", 6)
    assert math.hypot(*miss_m(track, 47, 8, 500)) < 1.0
    assert "1 of its 6" in track.notes[0]


def test_marks_from_one_place_or_that_diverge_give_no_point():
    same_place = [
        *marks((0, 0, 0), ROUND_M[:1] * 3),
        *marks((0, 0, 0), ROUND_M[:1], yaw_bias_deg=6),
    ]
    diverging = [*marks((200, 0, 0), ROUND_M[:1], "Q"), *marks((-200, 0, 0), ROUND_M[2:3], "Q")]
    assert {result.reason for result in locate_all([*same_place, *diverging])} == {"no_ground"}


def test_two_views_place_a_point_in_the_air_over_a_dem():
    *_, track = locate_all(marks((0, 0, -40), ROUND_M[:2]), ridge_dem(lambda north_m: 452))
    assert math.hypot(*miss_m(track, 47, 8, 540)) < 1.5


@pytest.mark.parametrize("agl_m", [100, None])
def test_many_marks_from_one_hover_do_not_collapse_onto_the_camera(agl_m):
    rng = np.random.default_rng(0)
    views = [
        View(
            lat=47 + north_m / 111_171,
            lon=8,
            alt_m=600,
            agl_m=agl_m,
            yaw_deg=yaw,
            pitch_deg=pitch - 45,
            point="P",
        )
        for north_m, yaw, pitch in rng.normal(0, [1.0, 0.5, 0.5], (600, 3))
    ]
    *_, last = locate_all(views)
    if agl_m is None:
        assert last.reason == "no_ground"
    else:
        assert miss_m(last, 47, 8)[:2] == pytest.approx((100, 0), abs=0.5)
        assert (last.sightings, last.ellipse.major_m > 9) == (600, True)


def test_a_ranged_fix_allows_for_the_arc_of_a_large_heading_error():
    exact = [f"errors.{key}=0.02" for key in ("position_m", "height_m", "tilt_deg", "range_m")]
    truth, yaws_deg = looking(-30, range_m=200), np.random.default_rng(0).normal(0, 10, 1000)
    fixes = [
        looking(-30, None, [*exact, "errors.heading_deg=10"], range_m=200, yaw_deg=yaw)
        for yaw in yaws_deg
    ]
    assert 0.87 <= np.mean([holds(fix, truth.lat, truth.lon) for fix in fixes]) <= 0.95


def test_a_ray_that_passes_beside_a_peak_is_grazing_too():
    heights = np.full((201, 201), 500.0)
    heights[78:83, 102:] = 640.0  # A wall 220 m north, which begins 10 m east of the ray.
    terrain = Terrain(
        write_dem("dem.tif", heights, 8 - 100.5 * STEP_DEG, 47 + 100.5 * STEP_DEG, STEP_DEG)
    )
    fix = looking(-9, terrain)
    assert fix.ground_range_m == pytest.approx(631, abs=3)
    assert "grazing" in fix.warnings
    assert fix.ellipse.major_m > 400
    assert not looking(-9, terrain, yaw_deg=-20).warnings
