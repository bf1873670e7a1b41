"""The detection stage, on clouds in north, east and down."""

from math import radians, tan

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import cdist

from lidar_data import assert_found, blob, cloud, field, finder
from sensorfusion_plugins.detectors.lidar.clusters import label_clusters

GROUNDS = {
    "level": lambda n, e: 2 + 0 * n,
    "10°": lambda n, e: 8 + tan(radians(10)) * n,
    "30°": lambda n, e: 8 + tan(radians(30)) * (0.6 * n - 0.8 * e),
    "hills": lambda n, e: 8 + 2.5 * np.sin(n / 9) * np.cos(e / 12),
    "valley": lambda n, e: 12 - 0.3 * np.hypot(e, 3),
    "terrace": lambda n, e: 6 - 0.02 * e - 1.5 * np.clip((n + 15) / 4, 0, 1),
}


def wall(north_m, step_m=0.2):
    east, down = np.mgrid[-15:15:step_m, -4:2:step_m].reshape(2, -1)
    return np.column_stack([np.full(len(east), north_m), east, down])


def rings(down_m=2.0):
    """Where a level VLP-16 meets level ground: nowhere between 23 m and 38 m."""
    radii_m = down_m / np.tan(np.radians(np.arange(1, 16, 2)))[:, None]
    angles = np.radians(np.arange(0, 360, 0.2))
    north, east = (radii_m * np.cos(angles)).ravel(), (radii_m * np.sin(angles)).ravel()
    return np.column_stack([north, east, np.full(len(north), down_m)])


@pytest.mark.parametrize("shape", GROUNDS)
def test_ground_gives_nothing_and_what_stands_on_it_is_found(shape):
    down_m = GROUNDS[shape]
    places_m = [(n, e, down_m(n, e) - 0.8) for n, e in [(12.0, 5.0), (-20.0, -14.0), (3.0, 22.0)]]
    objects = [blob(place_m, 80, 1.0) for place_m in places_m]
    assert_found(finder().detect(cloud(field(down_m))))
    assert_found(finder().detect(cloud(field(down_m), *objects)), *places_m)


def test_ground_too_sparse_to_join_is_still_ground():
    ground = field(GROUNDS["10°"], step_m=2.5)
    assert_found(finder(min_points=1).detect(cloud(ground, blob((9, 9, 7)))), (9, 9, 7))
    assert len(finder(min_points=1, ground=False).detect(cloud(ground))) > 100


def test_a_drone_of_five_points_is_kept_where_no_ground_is_seen_below_it():
    line = np.array([(30.0, east, 0.0) for east in np.arange(5) * 0.1])
    (drone,) = finder().detect(cloud(rings(), line))
    assert drone.point_count == 5
    # A little behind its near side.
    assert drone.centre_m == pytest.approx((30.1, 0.2, 0), abs=0.01)
    assert drone.extent_m == pytest.approx((0.4, 0, 0), abs=1e-9)
    assert_found(finder().detect(cloud(rings(), line[:4])))


def test_with_no_ground_in_view_nothing_is_taken_for_it():
    places_m = [(n, e, -5.0) for n in (10, 20, 30) for e in (-10, 0, 10)]
    assert_found(finder().detect(cloud(*map(blob, places_m))), *places_m)
    assert_found(finder().detect(cloud(wall(25.0), blob((12, 3, 2)))), (12, 3, 2))


def test_a_drone_below_the_roof_that_we_stand_on_is_found():
    assert_found(finder().detect(cloud(field(reach_m=8), blob((25, 0, 9)))), (25, 0, 9))


def test_a_lorry_seen_from_above_is_not_ground():
    ground = field(lambda n, e: 30 + 0 * n, step_m=0.3)
    is_roof = (np.abs(ground[:, 0] - 5) < 6) & (np.abs(ground[:, 1]) < 1.25)
    ground[is_roof, 2] -= 3
    assert_found(finder(max_size_m=15).detect(cloud(ground)), (5, 0, 27))


def test_range_limits_masks_and_sizes():
    leg, near, small, large, far = (1.5, 0, 1), (0.4, 0, 0), (9, 0, 0), (0, 12, 0), (-50, 0, 0)
    parts = [blob(leg), blob(near, size_m=0.3), blob(small), blob(large, 900, 3), blob(far)]

    def found(**keys):
        return finder(**keys).detect(cloud(*parts))

    assert_found(found(), leg, small, large, far)
    assert_found(found(masks=[{"from_m": (2, -1, 0.5), "to_m": (1, 1, 1.5)}]), small, large, far)
    assert_found(found(min_range_m=3, max_range_m=48), small, large)
    assert_found(found(max_size_m=2), leg, small, far)
    assert_found(found(min_size_m=2), large)


def test_a_wall_that_the_range_limit_cuts_is_not_a_small_object():
    assert_found(finder(max_range_m=20).detect(cloud(field(), wall(19.8))))


def test_size_does_not_depend_on_the_heading():
    along, across = np.mgrid[-2:2:21j, -0.5:0.5:6j].reshape(2, -1)
    for heading in np.radians([0, 30, 45, 110]):
        c, s = np.cos(heading), np.sin(heading)
        car = np.column_stack([20 + c * along - s * across, s * along + c * across, 0 * along])
        (found,) = finder().detect(cloud(car))
        assert found.extent_m == pytest.approx((4, 1, 0), abs=1e-6)


def test_a_beam_that_grazes_a_roof_is_not_a_second_object():
    east, down = np.mgrid[-0.8:0.8:17j, 0:1.2:13j].reshape(2, -1)
    front, roof = np.column_stack([10 + 0 * east, east, down]), [(11.2, e, 0) for e in east[::13]]
    assert_found(finder().detect(cloud(front, roof)), (10.6, 0, 0.6))
    assert len(finder().detect(cloud(front, np.subtract(roof, (2.4, 0, 0))))) == 2  # one in front


def test_groups_agree_with_scipy():
    """Points within the gap share a group; and no group spans what is four gaps apart."""
    rng = np.random.default_rng(3)
    points_m = rng.normal(0, 1, (1500, 3)) + rng.uniform(-45, 45, (150, 3)).repeat(10, axis=0)
    ranges_m = np.linalg.norm(points_m, axis=1)
    labels = label_clusters(points_m, ranges_m, 0.5, 2.0)
    gaps_m = np.clip(np.radians(2.0) * np.minimum.outer(ranges_m, ranges_m), 0.5, 2.0)
    apart_m, together = cdist(points_m, points_m), labels[:, None] == labels
    assert together[apart_m <= gaps_m].all()
    loose = connected_components(apart_m <= 4 * gaps_m)[1]
    assert len(set(loose)) > 20
    assert (loose[:, None] == loose)[together].all()


def test_more_voxels_than_usual_all_count():
    points_m = np.mgrid[:30, :30, :30].reshape(3, -1).T * 1.1
    assert len(set(label_clusters(points_m.copy(), np.ones(len(points_m)), 0.5, 2.0))) == 27_000


def watch(scene, seconds):
    """What a still mount finds in each frame, at 10 Hz."""
    detector, rng, frames = finder(), np.random.default_rng(2), []
    for frame in range(round(seconds * 10)):
        points_m = np.vstack([rings()[::4], *scene(frame / 10)])
        points_m += rng.normal(0, 0.02, points_m.shape)
        frames.append(detector.detect(cloud(points_m, time_s=frame / 10, still=True)))
    return frames


POLE = blob((8, -6, 0), 60)


@pytest.mark.parametrize("speed_mps", [0.5, 1.5, 8.0])
def test_the_background_is_learned_in_two_seconds_and_keeps_nothing_that_moves(speed_mps):
    frames = watch(lambda t: [POLE, wall(16.5, 0.4), blob((15, speed_mps * t - 9, -2), 60)], 4)
    assert not any(frames[:16])
    for frame in range(20, 40):
        assert_found(frames[frame], (15, speed_mps * frame / 10 - 9, -2), within_m=0.4)


def test_a_drone_that_arrives_and_hovers_is_never_absorbed():
    frames = watch(lambda t: [POLE, *[blob((15, 0, -3))] * (t > 2)], 15)
    for clusters in frames[21:]:
        assert_found(clusters, (15, 0, -3))


def test_where_something_stood_at_first_is_no_blind_spot_once_it_has_left():
    frames = watch(lambda t: [POLE] * (t < 2 or t > 5), 5.6)
    for clusters in frames[51:]:
        assert_found(clusters, (8, -6, 0))


def scanned(*balls, time_s):
    """A wall at 30 m behind some balls, by beams whose azimuths differ from turn to turn."""
    azimuths, ups = np.radians(np.mgrid[-30:30:0.2, -9:10:2].reshape(2, -1))
    azimuths += np.radians(time_s * 7.31 % 0.2)
    beams = np.column_stack(
        [np.cos(ups) * np.cos(azimuths), np.cos(ups) * np.sin(azimuths), -np.sin(ups)]
    )
    ranges_m = 30 / beams[:, 0]
    for *centre_m, radius_m in balls:
        along_m = beams @ centre_m
        inside_m2 = radius_m**2 - np.dot(centre_m, centre_m) + along_m**2
        ranges_m = np.where(inside_m2 > 0, along_m - np.sqrt(np.abs(inside_m2)), ranges_m)
    return [beams * ranges_m[:, None]]


@pytest.mark.parametrize(
    "place_m",
    [
        lambda t: (12, 0.7 * t - 2, 0),
        lambda t: (12, 2 * t - 4, 0),
        lambda t: (28, 1.2 * t - 2, 0.2),
        lambda t: (4, 0.8 * max(t - 3, 0), 0),
    ],
    ids=["slow", "quicker", "close to the wall", "stands, then leaves"],
)
def test_the_wall_behind_what_was_there_at_first_is_never_a_target(place_m):
    frames = watch(lambda t: scanned((*place_m(t), 0.5), time_s=t), 5)
    for frame, clusters in enumerate(frames):
        assert all(
            np.linalg.norm(np.subtract(c.centre_m, place_m(frame / 10))) < 0.6 for c in clusters
        )
    assert all(frames[42:])


def test_a_drone_that_flies_straight_away_is_not_taken_for_what_it_uncovers():
    frames = watch(lambda t: scanned((3 + 9 * t, 0, 0, 0.5), time_s=t), 2.8)
    for frame in range(20, 28):
        assert_found(frames[frame], (3 + 0.9 * frame, 0, 0), within_m=0.6)


def test_what_a_visitor_hid_is_still_background_when_it_leaves():
    frames = watch(lambda t: scanned((20, 0, 0, 1), *[(5, 0, 0, 0.5)] * (2 < t < 6), time_s=t), 7)
    assert_found(frames[40], (4.7, 0, 0))
    assert not any(frames[60:])


@settings(max_examples=60)
@given(arrays(float, st.tuples(st.integers(0, 60), st.just(3)), elements=st.floats(width=32)))
def test_any_points_at_all_give_finite_clusters(points_m):
    detector = finder(min_points=1, max_range_m=10_000)
    for time_s in (0, 0.5, 1, 1.5, 2):
        with np.errstate(all="raise"):
            found = detector.detect(cloud(points_m, time_s=time_s, still=bool(time_s)))
        assert all(np.isfinite([*c.centre_m, *c.extent_m]).all() for c in found)
