"""What a point that is solved from several marks says about its own doubts."""

from dataclasses import replace

import numpy as np
import pymap3d
import pytest

from accuracy import holds, miss_m
from dems import write_dem
from sensorfusion import Terrain, Track, View, locate_all

SITE = (47.0, 8.0, 500.0)


def place(north_m, east_m, up_m=0.0):
    return tuple(map(float, pymap3d.ned2geodetic(north_m, east_m, -up_m, *SITE)))


def mark(camera_m, target_m=(0, 0)):
    camera = place(*camera_m, 100)
    yaw_deg, pitch_deg, _ = pymap3d.geodetic2aer(*place(*target_m), *camera)
    lat, lon, alt_m = camera
    return View(lat=lat, lon=lon, alt_m=alt_m, yaw_deg=yaw_deg, pitch_deg=pitch_deg, point="p")


def solved(marks, has_dem):
    terrain = None
    if has_dem:
        terrain = Terrain(write_dem("dem.tif", np.full((100, 100), 500.0), 7.995, 47.005, 0.0001))
    return next((each for each in locate_all(marks, terrain) if isinstance(each, Track)), None)


@pytest.mark.parametrize(
    ("cameras_m", "has_dem", "warnings"),
    [
        ([(-100, 0), (0, -100)], True, ()),
        ([(-100, 0), (-100, 5)], True, ()),
        ([(-100, 0), (0, -100), (100, 0)], False, ()),
        ([(-100, 0), (0, -100)], False, ("two_views",)),
        ([(-100, 0), (-100, 2), (0, -100)], False, ("two_views",)),
        ([(-100, 0), (-100, 14)], False, ("two_views", "short_baseline")),
    ],
)
def test_good_marks_warn_only_where_nothing_checks_them(cameras_m, has_dem, warnings):
    track = solved(list(map(mark, cameras_m)), has_dem)
    assert track.warnings == warnings
    assert holds(track, *SITE[:2])


def test_too_short_a_baseline_gives_no_point():
    assert solved([mark((-100, 0)), mark((-100, 6))], has_dem=False) is None


@pytest.mark.parametrize("other_m", [(30, 0), (0, 30), (-21, 21), (21, -21), (21, 21)])
def test_two_marks_of_two_objects_are_covered_and_doubted(other_m):
    track = solved([mark((-100, 0)), mark((0, -100), other_m)], has_dem=True)
    assert "marks_disagree" in track.warnings
    assert holds(track, *SITE[:2]) and holds(track, *place(*other_m)[:2])


@pytest.mark.parametrize("has_dem", [False, True])
@pytest.mark.parametrize("other_m", [(18, 0), (0, 18), (-13, 13)])
def test_four_marks_of_two_objects_are_doubted_though_no_one_ray_stands_out(other_m, has_dem):
    marks = [mark((-100, 0)), mark((0, -100)), mark((100, 0), other_m), mark((0, 100), other_m)]
    track = solved(marks, has_dem)
    assert "marks_disagree" in track.warnings
    assert holds(track, *SITE[:2]) or holds(track, *place(*other_m)[:2])


def test_a_short_baseline_s_ellipse_reaches_the_far_side():
    """Each heading errs by 2°, and both turn inward, so the rays cross much too near."""
    left, right = mark((-100, -6)), mark((-100, 6))
    marks = [replace(left, yaw_deg=left.yaw_deg + 2), replace(right, yaw_deg=right.yaw_deg - 2)]
    track = solved(marks, has_dem=False)
    assert miss_m(track, *SITE[:2])[0] < -30
    assert holds(track, *SITE[:2])


def test_a_mast_that_is_marked_from_a_close_level_ring_has_a_round_ellipse_and_no_warning():
    ring_m = [(-4, -4), (-4, 4), (4, 4), (4, -4)]
    marks = [replace(mark(each, (0, 0, 100)), sigma_position_m=3) for each in ring_m]
    track = solved(marks, has_dem=False)
    assert track.warnings == ()
    assert track.ellipse.major_m < 1.2 * track.ellipse.minor_m


def test_a_point_far_off_the_dem_says_so():
    track = solved([mark(each, (0, 0, 30)) for each in [(-100, 0), (0, -100), (100, 0)]], True)
    assert track.warnings == ("off_ground",)
    assert track.alt_agl_m == pytest.approx(30, abs=2)


@pytest.mark.parametrize("other_m", [(40, 0), (0, 30)])
def test_two_objects_marked_from_one_hover_are_covered_and_doubted(other_m):
    track = solved([mark((-100, 0)), mark((-100, 1), other_m)], has_dem=True)
    assert track.warnings == ("marks_disagree",)
    assert holds(track, *SITE[:2]) and holds(track, *place(*other_m)[:2])


def test_one_wrong_mark_among_many_from_a_hover_is_outvoted_and_doubted():
    marks = [mark((-100, 0), (0, 80)), *(mark((-100, east_m)) for east_m in range(4))]
    track = solved(marks, has_dem=True)
    assert track.warnings == ("marks_disagree",)
    assert holds(track, *SITE[:2])
    assert track.ellipse.major_m < 20
