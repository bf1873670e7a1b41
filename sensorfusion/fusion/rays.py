"""A line of sight in the world, and where it ends."""

from dataclasses import dataclass
from math import atan2, hypot
from typing import NamedTuple

import numpy as np

from sensorfusion.config.schema import Errors
from sensorfusion.geo.frames import ZERO, Array, Vector, add, cross, scaled
from sensorfusion.geo.geodesy import LocalFrame
from sensorfusion.interfaces.doubts import SIGMAS_TO_COVER, Doubt
from sensorfusion.interfaces.records import Ellipse, Method
from sensorfusion.interfaces.samples import Identity

# An altitude with a larger error is only a stand-in for one that the aircraft never stated.
_MAX_SIGMA_DATUM_M = 500.0


class Refused(Exception):
    """A sighting that has no honest fix."""

    def __init__(self, reason: str, message: str) -> None:
        super().__init__(message)
        self.reason = reason  # A stable word.
        self.message = message


class Sigmas(NamedTuple):
    """One sigma of each error in a ray."""

    position_m: float
    height_m: float
    heading_deg: float
    tilt_deg: float
    pixel_deg: float
    range_m: float
    timing_s: float

    @classmethod
    def of(cls, errors: Errors) -> "Sigmas":
        return cls(
            errors.position_m,
            errors.height_m,
            errors.heading_deg,
            errors.tilt_deg,
            errors.pointing_deg,
            errors.range_m,
            errors.timing_s,
        )


@dataclass(slots=True)
class LevelGround:
    """The ground's height where there is no DEM, and the place where that height is known."""

    amsl_m: float
    known_at: tuple[float, float] | None = None  # None is straight below the sensor.
    is_takeoff_height: bool = False  # It is only assumed, so fixes on it warn of `no_terrain`.
    home: tuple[float, float] | None = None  # The take-off point, if that is known.


class EarlierRay(NamedTuple):
    """What a ray would be if its sighting was made a little before its stamp."""

    offset_m: Vector  # From the ray's origin, in north, east and down.
    direction: Vector


@dataclass(slots=True)
class Ray:
    """One sighting's line of sight, with all that is needed to locate and track it."""

    frame: LocalFrame  # Its origin is the sensor.
    direction: Vector  # A unit vector, in north, east and down.
    sigmas: Sigmas
    ground: LevelGround | None
    sensor: str
    time_s: float = 0.0
    utc_s: float | None = None
    velocity_mps: Vector = ZERO  # The sensor's.
    turn_rate_radps: Vector = ZERO  # That of the line of sight.
    notes: tuple[str, ...] = ()
    right: Vector = (0.0, 1.0, 0.0)  # The sensor's y axis. Its tilt errors turn with that.
    range_m: float | None = None
    id: Identity | None = None
    label: str | None = None
    crosshair: bool = False
    extent_m: Vector | None = None
    point_count: int | None = None
    score: float | None = None
    box_px: tuple[float, float, float, float] | None = None
    height_is_known: bool = True  # False where only the height over the ground was given.
    # The error that the sensor's height shares with its level ground. It moves no fix sideways.
    sigma_datum_m: float = 0.0
    doubts: tuple[Doubt, ...] = ()
    # For a camera whose latency is unknown: the rays of evenly spaced poses, the earliest last.
    earlier: tuple[EarlierRay, ...] = ()

    @property
    def gives_height(self) -> bool:
        """Whether heights above the sea along it may be reported."""
        return self.height_is_known and self.sigma_datum_m < _MAX_SIGMA_DATUM_M

    @property
    def horizontal(self) -> float:
        """The metres that it goes horizontally, for each metre along it."""
        return hypot(self.direction[0], self.direction[1])

    @property
    def heading_rad(self) -> float:
        """The sensor's heading. Its right-hand axis gives that even when it looks straight down."""
        return atan2(-self.right[0], self.right[1])

    def place_at(self, distance_m: float) -> Vector:
        """The latitude, longitude and ellipsoidal height at this distance along it."""
        north, east, down = self.direction
        return self.frame.to_geodetic(north * distance_m, east * distance_m, down * distance_m)

    def direction_ecef(self) -> Vector:
        return self.frame.rotate_to_ecef(*self.direction)

    def point_m(self, distance_m: float) -> Vector:
        """The point in ECEF at this distance along it."""
        return add(self.frame.ecef, self.direction_ecef(), distance_m)

    def timing_error(self) -> tuple[Vector, Vector]:
        """How one sigma of lateness shifts the origin, in metres, and changes the direction."""
        if self.earlier:
            offset_m, direction = self.earlier[-1]
            share = 1 / SIGMAS_TO_COVER
            swing = add(direction, self.direction, -1.0)
            return scaled(offset_m, share), scaled(swing, share)
        swing_per_s = cross(self.turn_rate_radps, self.direction)
        late_s = self.sigmas.timing_s
        return scaled(self.velocity_mps, -late_s), scaled(swing_per_s, -late_s)

    def uneven_swings(self) -> list[Vector]:
        """How far each earlier direction departs from a steady turn, as one sigma.

        `timing_error` assumes a steady turn. A camera that rocks adds these errors to it.
        """
        if not self.earlier:
            return []
        whole_swing = add(self.earlier[-1].direction, self.direction, -1.0)
        swings = []
        for step, (_, direction) in enumerate(self.earlier[:-1], start=1):
            if_even = add(self.direction, whole_swing, step / len(self.earlier))
            swings.append(scaled(add(direction, if_even, -1.0), 1 / SIGMAS_TO_COVER))
        return swings

    def across(self) -> tuple[Vector, Vector]:
        """Two unit vectors at right angles to the ray: one level to its right, and one under it."""
        north, east, down = self.direction
        horizontal = hypot(north, east)
        if horizontal < 1e-9:
            return (0.0, 1.0, 0.0), (-down, 0.0, 0.0)
        ahead_north = north / horizontal
        ahead_east = east / horizontal
        return (-ahead_east, ahead_north, 0.0), (
            -down * ahead_north,
            -down * ahead_east,
            horizontal,
        )


def triangulate(origins_m: Array, directions: Array) -> Array:
    """The point with the least sum of squared distances to these rays."""
    # Each matrix takes a vector to its part across one ray.
    projections = np.eye(3) - directions[:, :, None] * directions[:, None, :]
    offsets_m = origins_m - origins_m[0]  # ECEF's large values would cost precision.
    right_side = (projections @ offsets_m[..., None]).sum(axis=0)
    solution_m = np.linalg.lstsq(projections.sum(axis=0), right_side, rcond=None)[0]
    point_m: Array = origins_m[0] + solution_m[:, 0]
    return point_m


class Uncertainty(NamedTuple):
    ellipse: Ellipse
    sigma_up_m: float
    budget: dict[str, float]


@dataclass(slots=True)
class Intersection:
    """Where a ray ends. Only a measured one has an uncertainty."""

    method: Method
    lat: float
    lon: float
    alt_hae_m: float
    distance_m: float  # Along the ray.
    notes: tuple[str, ...] = ()
    alt_agl_m: float | None = 0.0
    slope: tuple[float, float] = (0.0, 0.0)  # The ground's rise per metre north and east.
    sigma_ground_m: float = 0.0
    uncertainty: Uncertainty | None = None
    doubts: tuple[Doubt, ...] = ()  # About the ground. Those about the ray stay on the ray.
