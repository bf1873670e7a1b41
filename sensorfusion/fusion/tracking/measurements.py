"""One sensor's sightings of one moment, as points in ECEF.

A point's error has two parts. Jitter is new in each sighting, and filtering removes it. Bias, such
as a compass's or a DEM's, persists. Filtering cannot remove that, and it moves the point whenever
the viewpoint changes.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from math import hypot, radians
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from sensorfusion.fusion.adjustment.model import SHARED_SIZE, RayModel
from sensorfusion.fusion.rays import Intersection, Ray
from sensorfusion.fusion.uncertainty import incidence
from sensorfusion.geo.frames import Array, Vector

Rows: TypeAlias = list[int] | NDArray[np.intp]

# A bearing is followed as a point at this distance, so that it needs no tracker of its own.
_BEARING_DISTANCE_M = 100.0
# Until a sensor shows more, its jitter is its pixel error and this share of its pose's errors.
_JITTER_SHARE = 0.2
_MIN_JITTER_M = 0.1


class Depth(IntEnum):
    """What gives a sighting's distance, from the worst to the best."""

    NOTHING = 0
    GROUND = 1
    RANGE = 2


@dataclass(slots=True)
class Seen:
    ray: Ray
    intersection: Intersection | None
    sighting_count: int = 1  # One sighting of a resting crosshair stands for several.
    roof_to_fix_m: float = 0.0  # Along the ray, for a crosshair that rests on a roof.
    is_marked: bool = False  # The operator says that a target is there.
    depth: Depth = field(init=False, default=Depth.NOTHING)
    distance_m: float = field(init=False, default=_BEARING_DISTANCE_M)

    def __post_init__(self) -> None:
        if self.intersection and self.intersection.uncertainty:
            self.depth = Depth.RANGE if self.ray.range_m else Depth.GROUND
            self.distance_m = self.intersection.distance_m

    @property
    def point_m(self) -> Vector:
        return self.ray.point_m(self.distance_m)


class Measurements(NamedTuple):
    """The first axis of each array counts sightings."""

    times_s: Array
    origins_m: Array
    points_m: Array
    axes: Array  # Its rows are two unit vectors across the ray, and then the ray's direction.
    jitter_m2: Array  # The variance along each of those axes.
    biases_m: Array  # 3 × 8: how far one sigma of each bias moves the point.
    is_ranged: NDArray[np.bool_]

    @classmethod
    def of(cls, sightings: Sequence[Seen], jitter_scale: float) -> "Measurements":
        model = RayModel.of([seen.ray for seen in sightings], 0.0)
        distances_m = np.array([seen.distance_m for seen in sightings])
        directions = model.axes[:, 2]
        biases_m = np.zeros((len(sightings), 3, SHARED_SIZE))
        biases_m[..., :-1] = model.effects_m(distances_m)
        # A point on the ground slides along its ray to stay there, as in `uncertainty.py`.
        ground = np.array([_ground_terms(seen) for seen in sightings])
        slides_m = ground[:, None, :3] @ biases_m
        slides_m[:, 0, -1] = -ground[:, 3]
        biases_m -= directions[:, :, None] * slides_m
        return cls(
            times_s=np.array([seen.ray.time_s for seen in sightings]),
            origins_m=model.origins_m,
            points_m=model.origins_m + directions * distances_m[:, None],
            axes=model.axes,
            jitter_m2=(jitter_scale * np.array([_jitter_m(seen) for seen in sightings])) ** 2,
            biases_m=biases_m,
            is_ranged=model.ranges_m > 0,
        )

    def take(self, rows: Rows) -> "Measurements":
        return Measurements._make(column[rows] for column in self)


def _ground_terms(seen: Seen) -> tuple[float, float, float, float]:
    """n / (n·d) in ECEF, and the slide for one sigma of the ground's height. Zeros off the ground."""
    ray = seen.ray
    intersection = seen.intersection
    if intersection is None or seen.depth != Depth.GROUND:
        return 0.0, 0.0, 0.0, 0.0
    slide = 1 / incidence(ray.direction, intersection.slope)
    north, east = intersection.slope
    normal = ray.frame.rotate_to_ecef(north * slide, east * slide, slide)
    return *normal, intersection.sigma_ground_m * slide


def _jitter_m(seen: Seen) -> tuple[float, float, float]:
    ray = seen.ray
    intersection = seen.intersection
    sigmas = ray.sigmas
    angle_deg = hypot(
        sigmas.pixel_deg, _JITTER_SHARE * hypot(sigmas.tilt_deg, sigmas.heading_deg / 3)
    )
    position_m = hypot(_JITTER_SHARE * sigmas.position_m, _MIN_JITTER_M)
    across_m = hypot(position_m, seen.distance_m * radians(angle_deg))
    along_m = across_m
    if ray.range_m:
        along_m = hypot(position_m, sigmas.range_m)
    elif intersection and intersection.uncertainty:
        along_m /= incidence(ray.direction, intersection.slope)
    return across_m, across_m, along_m
