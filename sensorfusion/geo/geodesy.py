"""WGS84: geodetic, Earth-centred (ECEF) and local north-east-down coordinates.

The functions take floats or arrays alike.
"""

import math
from typing import Any, TypeVar

import numpy as np

from sensorfusion.geo.frames import Array, Vector

SEMI_MAJOR_M = 6378137.0
FLATTENING = 1 / 298.257223563
SEMI_MINOR_M = SEMI_MAJOR_M * (1 - FLATTENING)
E2 = FLATTENING * (2 - FLATTENING)
SECOND_E2 = E2 / (1 - E2)
MEAN_RADIUS_M = 6371008.8

Real = TypeVar("Real", float, Array)


def _maths_for(value: object) -> Any:
    return np if isinstance(value, np.ndarray) else math


def geodetic_to_ecef(lat: Real, lon: Real, alt_hae_m: Real) -> tuple[Real, Real, Real]:
    m = _maths_for(lat)
    lat_rad, lon_rad = m.radians(lat), m.radians(lon)
    sin_lat = m.sin(lat_rad)
    normal_m = SEMI_MAJOR_M / m.sqrt(1 - E2 * sin_lat * sin_lat)
    axis_m = (normal_m + alt_hae_m) * m.cos(lat_rad)
    return (
        axis_m * m.cos(lon_rad),
        axis_m * m.sin(lon_rad),
        (normal_m * (1 - E2) + alt_hae_m) * sin_lat,
    )


def ecef_to_geodetic(x: Real, y: Real, z: Real) -> tuple[Real, Real, Real]:
    """Latitude, longitude and ellipsoidal height, by two rounds of Bowring's method."""
    m = _maths_for(x)
    axis_m = m.hypot(x, y)
    rise: Any = z
    run: Any = axis_m * (1 - E2)
    for _ in (0, 1):
        rise = rise * (1 - FLATTENING)
        norm = m.hypot(rise, run)
        sin_reduced, cos_reduced = rise / norm, run / norm
        rise = z + SECOND_E2 * SEMI_MINOR_M * sin_reduced * sin_reduced * sin_reduced
        run = axis_m - E2 * SEMI_MAJOR_M * cos_reduced * cos_reduced * cos_reduced
    norm = m.hypot(rise, run)
    sin_lat, cos_lat = rise / norm, run / norm
    height_m = axis_m * cos_lat + z * sin_lat - SEMI_MAJOR_M * m.sqrt(1 - E2 * sin_lat * sin_lat)
    return m.degrees(m.atan2(rise, run)), m.degrees(m.atan2(y, x)), height_m


def metres_per_degree(lat: float) -> tuple[float, float]:
    """North and east, on the ellipsoid. For slopes and thresholds, not for placing points."""
    sin_lat = math.sin(math.radians(lat))
    w2 = 1 - E2 * sin_lat * sin_lat
    normal_m = math.radians(SEMI_MAJOR_M) / math.sqrt(w2)
    return normal_m * (1 - E2) / w2, normal_m * math.cos(math.radians(lat))


def nearby_distance_m(lat: float, lon: float, other_lat: float, other_lon: float) -> float:
    """Ground distance between close points, for thresholds."""
    north_m, east_m = metres_per_degree((lat + other_lat) / 2)
    east_deg = (other_lon - lon + 180.0) % 360.0 - 180.0
    return math.hypot((other_lat - lat) * north_m, east_deg * east_m)


class LocalFrame:
    """North, east and down at one place, exact through ECEF."""

    __slots__ = ("_cos_lat", "_cos_lon", "_sin_lat", "_sin_lon", "alt_hae_m", "ecef", "lat", "lon")

    def __init__(self, lat: float, lon: float, alt_hae_m: float) -> None:
        self.lat, self.lon, self.alt_hae_m = lat, lon, alt_hae_m
        self.ecef: Vector = geodetic_to_ecef(lat, lon, alt_hae_m)
        lat_rad, lon_rad = math.radians(lat), math.radians(lon)
        self._sin_lat, self._cos_lat = math.sin(lat_rad), math.cos(lat_rad)
        self._sin_lon, self._cos_lon = math.sin(lon_rad), math.cos(lon_rad)

    def rotate_to_ecef(self, north: Real, east: Real, down: Real) -> tuple[Real, Real, Real]:
        outward = -self._sin_lat * north - self._cos_lat * down
        return (
            self._cos_lon * outward - self._sin_lon * east,
            self._sin_lon * outward + self._cos_lon * east,
            self._cos_lat * north - self._sin_lat * down,
        )

    def rotate_from_ecef(self, x: Real, y: Real, z: Real) -> tuple[Real, Real, Real]:
        outward = self._cos_lon * x + self._sin_lon * y
        return (
            self._cos_lat * z - self._sin_lat * outward,
            self._cos_lon * y - self._sin_lon * x,
            -self._cos_lat * outward - self._sin_lat * z,
        )

    def to_geodetic(self, north_m: Real, east_m: Real, down_m: Real) -> tuple[Real, Real, Real]:
        """Latitude, longitude and ellipsoidal height."""
        x, y, z = self.rotate_to_ecef(north_m, east_m, down_m)
        return ecef_to_geodetic(x + self.ecef[0], y + self.ecef[1], z + self.ecef[2])

    def to_ned(self, lat: Real, lon: Real, alt_hae_m: Real) -> tuple[Real, Real, Real]:
        x, y, z = geodetic_to_ecef(lat, lon, alt_hae_m)
        return self.rotate_from_ecef(x - self.ecef[0], y - self.ecef[1], z - self.ecef[2])

    def rotation_from(self, other: "LocalFrame") -> Array:
        """The matrix that carries `other`'s north, east and down into this frame."""
        axes = np.eye(3)
        return np.array(self.rotate_from_ecef(*other.rotate_to_ecef(axes[0], axes[1], axes[2])))
