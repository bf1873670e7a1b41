"""The adjustment's unknowns, and its residuals with their Jacobians.

The unknowns are:

    X   each point's position, in ECEF metres
    o   each photo's own pose error: north, east, down, heading, roll, pitch and lateness
    s   the pose error that all photos share; and an eighth term, the error of the ground's height

o and s are counted in sigmas, so each has a unit Gaussian prior. A photo's whole pose error is

    e = a s + b o,   with a² + b² = 1

It has unit variance, and a correlation of a² with that of any other photo. This is why many photos
cannot average a GNSS or compass error away.

Residuals are counted in sigmas too. A ray from the camera C, which e has shifted, has three. With
t = (X - C) / |X - C|, and p and q two unit vectors across the measured ray:

    (p·t - the turn that e gives the ray along p) / the mark's angular sigma
    (q·t - the turn that e gives the ray along q) / the mark's angular sigma
    (|X - C| - the measured range) / the range's sigma,   or 0 with no range

A point whose ray met the ground at G has one more: its depth below the ground's tangent plane
there. With n = (slope north, slope east, 1) in the north-east-down frame:

    (n·(X - G) / the ground's sigma + a s₈) / b
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sensorfusion.fusion.adjustment.observations import Observation
from sensorfusion.fusion.rays import Ray
from sensorfusion.geo.frames import Array
from sensorfusion.geo.geodesy import ecef_to_ned_matrix

POSE_SIZE = 7
SHARED_SIZE = 8
GROUND_INDEX = 7  # Of the ground's error among the shared ones.

# These are a and b above. They are assumed, not measured. A receiver's error drifts over minutes,
# so 80% of its variance is shared. Half of an angle's is taken as a bias of the mount or compass.
# A camera is about equally late in every image.
SHARED_POSE_FACTOR = np.array([0.9, 0.9, 0.9, 0.7, 0.7, 0.7, 0.9])
OWN_POSE_FACTOR = np.sqrt(1 - SHARED_POSE_FACTOR**2)
# Two thirds of the ground's variance is taken as an offset of the whole site, and the rest as local.
SHARED_GROUND_FACTOR = 0.8
OWN_GROUND_FACTOR = 0.6

# These floors keep any one residual from an infinite weight. Level ground claims no error at all
# straight below the camera, and a user may set a sigma to 0.
_MIN_GROUND_SIGMA_M = 0.5
_MIN_ANGLE_SIGMA_DEG = 1e-3
_MIN_RANGE_SIGMA_M = 0.01
_MIN_DISTANCE_M = 1e-3
# A point behind the camera can lie exactly on the ray's line. It is given this miss instead.
_BEHIND_CAMERA_RAD = 1.0


class RayResiduals(NamedTuple):
    """The first axis counts rays, and the second a ray's three residuals."""

    values: Array
    by_point: Array  # The derivatives by X.
    by_pose: Array  # The derivatives by e.

    def scaled(self, factors: Array) -> "RayResiduals":
        """`factors` has a row for each ray, of one value or three."""
        return RayResiduals(
            self.values * factors,
            self.by_point * factors[..., None],
            self.by_pose * factors[..., None],
        )


@dataclass(frozen=True)
class RayModel:
    """The measured rays. The first axis of each array counts them, and vectors are in ECEF."""

    origins_m: Array
    axes: Array  # Its rows are p, q and the ray's direction.
    shift_per_sigma_m: Array  # 3 × 7: how each pose error moves the camera.
    turn_per_sigma_rad: Array  # 2 × 7: how each turns the ray along p and q.
    ranges_m: Array
    inverse_sigmas: Array  # Of the three residuals. The last is 0 for a ray with no range.

    @classmethod
    def of(cls, rays: Sequence[Ray], mark_sigma_deg: float) -> "RayModel":
        # Each row of `to_ecef` is north, east or down. Each row of `axes` is still in those terms.
        # The rays of one image share a frame.
        frame_axes = {frame: ecef_to_ned_matrix(frame) for frame in {ray.frame for ray in rays}}
        to_ecef = np.array([frame_axes[ray.frame] for ray in rays])
        axes = np.array([(*ray.across(), ray.direction) for ray in rays])
        timing = np.array([ray.timing_error() for ray in rays])
        sigmas = np.array([ray.sigmas for ray in rays]).T
        position_m, height_m, heading_deg, tilt_deg, pixel_deg, sigma_range_m, _ = sigmas

        shifts_m = np.zeros((len(rays), 3, POSE_SIZE))
        shifts_m[:, 0, 0] = shifts_m[:, 1, 1] = position_m
        shifts_m[:, 2, 2] = height_m
        shifts_m[:, :, 6] = timing[:, 0]

        # A small turn about the axis a moves the ray along p by a·q, and along q by -a·p.
        about = _attitude_axes(rays) * np.radians([heading_deg, tilt_deg, tilt_deg]).T[:, None]
        turns_rad = np.zeros((len(rays), 2, POSE_SIZE))
        turns_rad[:, :, 3:6] = (axes[:, 1::-1] @ about) * [[1.0], [-1.0]]
        turns_rad[:, :, 6] = _times(axes[:, :2], timing[:, 1])

        ranges_m = np.array([ray.range_m or 0.0 for ray in rays])
        angle_deg = np.maximum(np.hypot(mark_sigma_deg, pixel_deg), _MIN_ANGLE_SIGMA_DEG)
        per_rad = 1 / np.radians(angle_deg)
        per_m = (ranges_m > 0) / np.maximum(sigma_range_m, _MIN_RANGE_SIGMA_M)
        return cls(
            origins_m=np.array([ray.frame.ecef for ray in rays]),
            axes=axes @ to_ecef,
            shift_per_sigma_m=to_ecef.swapaxes(1, 2) @ shifts_m,
            turn_per_sigma_rad=turns_rad,
            ranges_m=ranges_m,
            inverse_sigmas=np.array([per_rad, per_rad, per_m]).T,
        )

    def effects_m(self, distances_m: Array) -> Array:
        """3 × 7 for each ray: how one sigma of each pose error moves its point at this distance."""
        swings = self.axes[:, :2].swapaxes(1, 2) @ self.turn_per_sigma_rad
        effects_m: Array = self.shift_per_sigma_m + distances_m[:, None, None] * swings
        return effects_m

    def linearise(self, points_m: Array, pose_errors: Array) -> RayResiduals:
        """The arguments are X and e, each with a row for every ray."""
        count = len(points_m)
        cameras_m = self.origins_m + _times(self.shift_per_sigma_m, pose_errors)
        offsets_m = points_m - cameras_m
        distances_m = np.maximum(np.linalg.norm(offsets_m, axis=1), _MIN_DISTANCE_M)
        to_point = offsets_m / distances_m[:, None]
        components = _times(self.axes, to_point)
        across = components[:, :2]
        is_behind = components[:, 2] < 0

        values = np.empty((count, 3))
        values[:, :2] = across - _times(self.turn_per_sigma_rad, pose_errors)
        values[is_behind, :2] = _BEHIND_CAMERA_RAD
        values[:, 2] = distances_m - self.ranges_m

        # The derivative of p·t by X is (p - (p·t) t) / |X - C|, and that of |X - C| is t.
        by_point = np.empty((count, 3, 3))
        perpendicular = self.axes[:, :2] - across[:, :, None] * to_point[:, None]
        by_point[:, :2] = perpendicular / distances_m[:, None, None]
        by_point[:, 2] = to_point

        # Moving the camera does the same as moving the point the other way.
        by_pose = -by_point @ self.shift_per_sigma_m
        by_pose[:, :2] -= self.turn_per_sigma_rad
        return RayResiduals(values, by_point, by_pose).scaled(self.inverse_sigmas)


class GroundResiduals(NamedTuple):
    """The first axis counts points. All is 0 for a point that is not tied to the ground."""

    values: Array
    by_point: Array  # The derivatives by X.
    by_shared: Array  # The derivative by s₈.

    def scaled(self, factors: Array) -> "GroundResiduals":
        return GroundResiduals(
            self.values * factors, self.by_point * factors[:, None], self.by_shared * factors
        )


@dataclass(frozen=True)
class GroundModel:
    """The ground's tangent plane at each point. The first axis of each array counts points."""

    anchors_m: Array  # G, in ECEF.
    normals_per_m: Array  # n / (b × the ground's sigma), in ECEF.
    shared_factors: Array  # a / b.

    @classmethod
    def of(cls, grounds: Sequence[Observation | None]) -> "GroundModel":
        """For each point, `grounds` holds the observation whose intersection gives its plane."""
        anchors_m = np.zeros((len(grounds), 3))
        normals_per_m = np.zeros((len(grounds), 3))
        shared_factors = np.zeros(len(grounds))
        for index, ground in enumerate(grounds):
            if ground is None or ground.intersection is None:
                continue
            sigma_m = max(ground.intersection.sigma_ground_m, _MIN_GROUND_SIGMA_M)
            normal = ground.ray.frame.rotate_to_ecef(*ground.intersection.slope, 1.0)
            anchors_m[index] = ground.ray.point_m(ground.intersection.distance_m)
            normals_per_m[index] = np.divide(normal, OWN_GROUND_FACTOR * sigma_m)
            shared_factors[index] = SHARED_GROUND_FACTOR / OWN_GROUND_FACTOR
        return cls(anchors_m, normals_per_m, shared_factors)

    def linearise(self, points_m: Array, shared_error: float) -> GroundResiduals:
        depths = (self.normals_per_m * (points_m - self.anchors_m)).sum(axis=1)
        values = depths + self.shared_factors * shared_error
        return GroundResiduals(values, self.normals_per_m, self.shared_factors)


def _times(matrices: Array, vectors: Array) -> Array:
    """Each matrix times its own vector."""
    return (matrices @ vectors[..., None])[..., 0]


def _attitude_axes(rays: Sequence[Ray]) -> Array:
    """3 × 3 for each ray. The columns are the axes of heading, roll and pitch."""
    heading_rad = np.array([ray.heading_rad for ray in rays])
    axes = np.zeros((len(rays), 3, 3))
    axes[:, 2, 0] = 1.0
    axes[:, 0, 1] = axes[:, 1, 2] = np.cos(heading_rad)
    axes[:, 1, 1] = np.sin(heading_rad)
    axes[:, 0, 2] = -axes[:, 1, 1]
    return axes
