"""Prepares one point for the solver: which of its rays to use, and where to start it.

The robust cost has local minima, so the start must be near the answer even if some marks are wrong.
It is chosen by consensus, as in MSAC, but from evenly spaced samples so that the result repeats.
The candidates are single rays' fixes and the crossings of pairs. The one with the least sum of
truncated angles to all the rays wins.
"""

from collections.abc import Iterator, Sequence
from itertools import combinations
from math import cos, dist, hypot, radians

import numpy as np

from sensorfusion.fusion.adjustment.observations import Observation
from sensorfusion.fusion.rays import Ray, triangulate
from sensorfusion.geo.frames import Array

# Cameras this close could be one camera whose reported position wanders.
_VIEWPOINT_RADIUS_SIGMAS = 5.0
_MIN_VIEWPOINT_RADIUS_M = 1.0
# Up to this many marks from one viewpoint do not outweigh the other viewpoints, and are all kept.
_MAX_MARKS_PER_VIEWPOINT = 4
# Rays that met no ground are compared at this distance. Any distance would rank them much the same.
_NOMINAL_DISTANCE_M = 100.0

# Seven rays give 21 pairs: enough that some are free of wrong marks, and still quick.
_SAMPLE_SIZE = 7
# At a smaller angle than this, the default heading error of 2° decides where two rays cross.
_MIN_PARALLAX_DEG = 3.0
# A crossing needs this angle to compete with a fix on the ground.
_GOOD_PARALLAX_DEG = 10.0
# With less parallax than this, the error of a crossing's distance is skewed toward the far side.
GOOD_PARALLAX_SIGMAS = 5.0
_MAX_SIGMA_DEG = 6.0  # A larger error is a bias of the whole flight, which takes no parallax away.
# A baseline must be longer than the error of its two ends.
_MIN_BASELINE_SIGMAS = 2.0
_MIN_DEPTH_M = 1.0
# A ray that misses by three times the default heading error is wrong, however much more it misses.
_INLIER_ANGLE_RAD = radians(6.0)


def thin_by_viewpoint(observations: Sequence[Observation]) -> list[Observation]:
    """Replaces many marks from one place by the most typical of them.

    Such marks share their errors. Left apart, their scatter would pass for parallax, and would pull
    the point toward the camera, where they all cross.
    """
    if len(observations) == 1:
        return list(observations)
    kept = []
    for group in _viewpoints(observations):
        is_only_viewpoint = len(group) == len(observations)
        if len(group) > _MAX_MARKS_PER_VIEWPOINT or (is_only_viewpoint and group[0].fix_ecef_m):
            kept.append(_most_typical(group))
        else:
            kept += group
    return kept


def _viewpoints(observations: Sequence[Observation]) -> Iterator[list[Observation]]:
    """Each group is the first observation that is left, and all whose cameras are near its own."""
    sigma_m = observations[0].ray.sigmas.position_m
    radius_m = max(_VIEWPOINT_RADIUS_SIGMAS * sigma_m, _MIN_VIEWPOINT_RADIUS_M)
    origins_m = np.array([observation.ray.frame.ecef for observation in observations])
    remaining = np.arange(len(observations))
    while remaining.size:
        is_near = np.linalg.norm(origins_m[remaining] - origins_m[remaining[0]], axis=1) < radius_m
        yield [observations[index] for index in remaining[is_near]]
        remaining = remaining[~is_near]


def _most_typical(group: list[Observation]) -> Observation:
    """The one whose ray ends nearest to the median of their ends. A measured range is preferred."""
    candidates = [observation for observation in group if observation.ray.range_m] or group
    if len(candidates) == 1:
        return candidates[0]
    typical_m = float(np.median([_distance_m(candidate) for candidate in candidates]))
    rays = [candidate.ray for candidate in candidates]
    ends_m = np.array([ray.point_m(ray.range_m or typical_m) for ray in rays])
    from_median_m = np.linalg.norm(ends_m - np.median(ends_m, axis=0), axis=1)
    return candidates[int(np.argmin(from_median_m))]


def _distance_m(observation: Observation) -> float:
    if observation.intersection is None:
        return _NOMINAL_DISTANCE_M
    return observation.intersection.distance_m


def initial_position_m(observations: Sequence[Observation]) -> Array | None:
    """In ECEF. None if no ray has a fix and no two rays cross."""
    if len(observations) == 1:
        return next(iter(_fixes_m(observations)), None)
    origins_m = np.array([observation.ray.frame.ecef for observation in observations])
    directions = np.array([observation.ray.direction_ecef() for observation in observations])
    candidates_m = _candidates_m(observations, origins_m, directions)
    if not candidates_m:
        return None
    if len(candidates_m) == 1:
        return candidates_m[0]
    offsets_m = np.array(candidates_m)[:, None] - origins_m
    to_candidates = offsets_m / (np.linalg.norm(offsets_m, axis=2, keepdims=True) + 1e-9)
    # For small angles, the chord between two unit vectors is the angle.
    angles_rad = np.linalg.norm(to_candidates - directions, axis=2)
    costs = np.minimum(angles_rad, _INLIER_ANGLE_RAD).sum(axis=1)
    return candidates_m[int(np.argmin(costs))]


def _candidates_m(
    observations: Sequence[Observation], origins_m: Array, directions: Array
) -> list[Array]:
    ranged = [observation for observation in observations if observation.ray.range_m]
    if ranged:  # A measured range is better than any ground or crossing.
        return _fixes_m(ranged[:_SAMPLE_SIZE])

    sample = set(np.linspace(0, len(observations) - 1, _SAMPLE_SIZE).astype(int).tolist())
    candidates_m = _fixes_m([observations[index] for index in sorted(sample)])
    min_parallax_deg = _GOOD_PARALLAX_DEG if candidates_m else _MIN_PARALLAX_DEG
    min_baseline_m = _MIN_BASELINE_SIGMAS * observations[0].ray.sigmas.position_m
    # The ray most unlike the first is added, in case the sample missed the only other viewpoint.
    sample.add(int(np.argmin(directions @ directions[0])))
    for first, second in combinations(sorted(sample), 2):
        has_parallax = directions[first] @ directions[second] < cos(radians(min_parallax_deg))
        if has_parallax and dist(origins_m[first], origins_m[second]) > min_baseline_m:
            pair = [first, second]
            crossing_m = triangulate(origins_m[pair], directions[pair])
            depths_m = ((crossing_m - origins_m[pair]) * directions[pair]).sum(axis=1)
            if (depths_m > _MIN_DEPTH_M).all():
                candidates_m.append(crossing_m)
    return candidates_m


def _toward_cameras(rays: Sequence[Ray], point_m: Array) -> tuple[Array, Array]:
    """The unit vector and the distance from the point to each camera."""
    offsets_m = np.array([ray.frame.ecef for ray in rays]) - point_m
    distances_m = np.linalg.norm(offsets_m, axis=1)
    return offsets_m / distances_m[:, None], distances_m


def parallax_sigmas(rays: Sequence[Ray], point_m: Array) -> float:
    """The widest angle between two cameras, seen from the point, in sigmas of one ray's error."""
    to_cameras, distances_m = _toward_cameras(rays, point_m)
    # The camera that is most unlike the first is one end of the baseline, or nearly so.
    end = to_cameras[np.argmin(to_cameras @ to_cameras[0])]
    parallax_rad = float(np.linalg.norm(to_cameras - end, axis=1).max())
    sigmas = rays[0].sigmas
    sigma_deg = hypot(sigmas.heading_deg * rays[0].horizontal, sigmas.tilt_deg, sigmas.pixel_deg)
    sigma_rad = hypot(radians(sigma_deg), sigmas.position_m / float(distances_m.mean()))
    return parallax_rad / min(max(sigma_rad, 1e-6), radians(_MAX_SIGMA_DEG))


def has_three_directions(rays: Sequence[Ray], point_m: Array) -> bool:
    """Whether three cameras see the point from different directions, and so can check each other."""
    to_cameras, _ = _toward_cameras(rays, point_m)
    for _ in range(2):  # Each pass drops the first camera, and all that share its direction.
        if len(to_cameras):
            to_cameras = to_cameras[to_cameras @ to_cameras[0] < cos(radians(_MIN_PARALLAX_DEG))]
    return len(to_cameras) > 0


def nearest_ground(observations: Sequence[Observation], position_m: Array) -> Observation | None:
    """The one whose ray met the ground nearest to this point, if any met it."""
    grounded = [each for each in observations if each.fix_ecef_m and not each.ray.range_m]
    point_m = position_m.tolist()
    return min(grounded, key=lambda each: dist(each.fix_ecef_m or point_m, point_m), default=None)


def _fixes_m(observations: Sequence[Observation]) -> list[Array]:
    fixes_m = [observation.fix_ecef_m for observation in observations]
    return [np.array(fix_m) for fix_m in fixes_m if fix_m]
