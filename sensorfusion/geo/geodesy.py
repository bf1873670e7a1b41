"""WGS84: geodetic, Earth-centred (ECEF) and local north-east-down coordinates.

Latitude φ and longitude λ are in degrees, and heights h are above the ellipsoid. The conversions
take floats or arrays alike. With semi-major axis a and eccentricity e:

    N = a / √(1 − e² sin²φ)        the prime vertical radius of curvature
    p = (N + h) cos φ              the distance from the Earth's axis
    x = p cos λ,   y = p sin λ,   z = (N (1 − e²) + h) sin φ
"""

import math
from typing import Any

import numpy as np

from sensorfusion.geo.frames import Array, Real, Vector, wrap_180

SEMI_MAJOR_M = 6378137.0
FLATTENING = 1 / 298.257223563
SEMI_MINOR_M = SEMI_MAJOR_M * (1 - FLATTENING)
E2 = FLATTENING * (2 - FLATTENING)  # the first eccentricity, squared
SECOND_E2 = E2 / (1 - E2)  # the second eccentricity, squared
MEAN_RADIUS_M = 6371008.8
_AXIS_RATIO = 1 - FLATTENING
_ONE_MINUS_E2 = 1 - E2


def _math_module_for(value: object) -> Any:
    """numpy for an array. For a float, the math module is several times faster."""
    return np if isinstance(value, np.ndarray) else math


def geodetic_to_ecef(lat: Real, lon: Real, alt_hae_m: Real) -> tuple[Real, Real, Real]:
    """ECEF x, y and z in metres."""
    maths = _math_module_for(lat)
    lat_rad = maths.radians(lat)
    lon_rad = maths.radians(lon)
    sin_lat = maths.sin(lat_rad)
    prime_vertical_m = SEMI_MAJOR_M / maths.sqrt(1.0 - E2 * sin_lat * sin_lat)
    axis_distance_m = (prime_vertical_m + alt_hae_m) * maths.cos(lat_rad)
    return (
        axis_distance_m * maths.cos(lon_rad),
        axis_distance_m * maths.sin(lon_rad),
        (prime_vertical_m * _ONE_MINUS_E2 + alt_hae_m) * sin_lat,
    )


def ecef_to_geodetic(x: Real, y: Real, z: Real) -> tuple[Real, Real, Real]:
    """Latitude, longitude and ellipsoidal height, by Bowring's method.

    With flattening f, semi-minor axis b and second eccentricity e′, each iteration goes from the
    latitude φ to the reduced latitude β and back:

        tan β = (1 − f) tan φ
        tan φ = (z + e′² b sin³β) / (p − e² a cos³β)

    The first guess is exact on the ellipsoid, and two iterations are ample above it. Each tangent
    is kept as a rise and a run, which needs no trigonometry and holds at the poles.
    """
    maths = _math_module_for(x)
    axis_distance_m = maths.hypot(x, y)
    rise: Any = z
    run: Any = axis_distance_m * _ONE_MINUS_E2
    for _ in (1, 2):
        rise = rise * _AXIS_RATIO
        norm = maths.hypot(rise, run)
        sin_reduced = rise / norm
        cos_reduced = run / norm
        rise = z + SECOND_E2 * SEMI_MINOR_M * sin_reduced * sin_reduced * sin_reduced
        run = axis_distance_m - E2 * SEMI_MAJOR_M * cos_reduced * cos_reduced * cos_reduced
    norm = maths.hypot(rise, run)
    sin_lat = rise / norm
    cos_lat = run / norm
    hae_m = (
        axis_distance_m * cos_lat
        + z * sin_lat
        - SEMI_MAJOR_M * maths.sqrt(1.0 - E2 * sin_lat * sin_lat)
    )
    return maths.degrees(maths.atan2(rise, run)), maths.degrees(maths.atan2(y, x)), hae_m


def metres_per_degree(lat: float) -> tuple[float, float]:
    """The lengths of a degree north and a degree east, on the ellipsoid.

    Use them for slopes and thresholds. To place a point, use LocalFrame.
    """
    lat_rad = math.radians(lat)
    sin_lat = math.sin(lat_rad)
    w2 = 1.0 - E2 * sin_lat * sin_lat
    # These are the arcs of one degree on the prime vertical and on the meridian.
    prime_vertical_arc_m = math.radians(SEMI_MAJOR_M) / math.sqrt(w2)
    meridian_arc_m = prime_vertical_arc_m * _ONE_MINUS_E2 / w2
    return meridian_arc_m, prime_vertical_arc_m * math.cos(lat_rad)


def nearby_distance_m(lat: float, lon: float, other_lat: float, other_lon: float) -> float:
    """Ground distance between close points, for thresholds."""
    north_m_per_deg, east_m_per_deg = metres_per_degree((lat + other_lat) * 0.5)
    east_deg = wrap_180(other_lon - lon)
    return math.hypot((other_lat - lat) * north_m_per_deg, east_deg * east_m_per_deg)


class LocalFrame:
    """A north-east-down frame at one origin. It converts through ECEF, so it holds at any range."""

    __slots__ = ("_cos_lat", "_cos_lon", "_sin_lat", "_sin_lon", "alt_hae_m", "ecef", "lat", "lon")

    def __init__(self, lat: float, lon: float, alt_hae_m: float) -> None:
        self.lat = lat
        self.lon = lon
        self.alt_hae_m = alt_hae_m
        lat_rad = math.radians(lat)
        lon_rad = math.radians(lon)
        self._sin_lat = sin_lat = math.sin(lat_rad)
        self._cos_lat = math.cos(lat_rad)
        self._sin_lon = math.sin(lon_rad)
        self._cos_lon = math.cos(lon_rad)
        # This is `geodetic_to_ecef`, with the sines that are already at hand.
        prime_vertical_m = SEMI_MAJOR_M / math.sqrt(1.0 - E2 * sin_lat * sin_lat)
        axis_distance_m = (prime_vertical_m + alt_hae_m) * self._cos_lat
        self.ecef: Vector = (
            axis_distance_m * self._cos_lon,
            axis_distance_m * self._sin_lon,
            (prime_vertical_m * _ONE_MINUS_E2 + alt_hae_m) * sin_lat,
        )

    def rotate_to_ecef(self, north: Real, east: Real, down: Real) -> tuple[Real, Real, Real]:
        """A direction in this frame, along ECEF's axes."""
        from_axis = -self._sin_lat * north - self._cos_lat * down
        return (
            self._cos_lon * from_axis - self._sin_lon * east,
            self._sin_lon * from_axis + self._cos_lon * east,
            self._cos_lat * north - self._sin_lat * down,
        )

    def rotate_from_ecef(self, x: Real, y: Real, z: Real) -> tuple[Real, Real, Real]:
        """A direction along ECEF's axes, as north, east and down."""
        from_axis = self._cos_lon * x + self._sin_lon * y
        return (
            self._cos_lat * z - self._sin_lat * from_axis,
            self._cos_lon * y - self._sin_lon * x,
            -self._cos_lat * from_axis - self._sin_lat * z,
        )

    def to_geodetic(self, north_m: Real, east_m: Real, down_m: Real) -> tuple[Real, Real, Real]:
        """The latitude, longitude and ellipsoidal height of a point in this frame."""
        x, y, z = self.rotate_to_ecef(north_m, east_m, down_m)
        return ecef_to_geodetic(x + self.ecef[0], y + self.ecef[1], z + self.ecef[2])

    def to_ned(self, lat: Real, lon: Real, alt_hae_m: Real) -> tuple[Real, Real, Real]:
        """A point's metres north, east and down from the origin."""
        x, y, z = geodetic_to_ecef(lat, lon, alt_hae_m)
        return self.rotate_from_ecef(x - self.ecef[0], y - self.ecef[1], z - self.ecef[2])

    def rotation_from(self, other: "LocalFrame") -> Array:
        """The matrix that carries `other`'s north, east and down into this frame."""
        axes = np.eye(3)
        return np.array(self.rotate_from_ecef(*other.rotate_to_ecef(axes[0], axes[1], axes[2])))


def ecef_to_ned_matrix(frame: LocalFrame) -> Array:
    """The rotation from ECEF into the frame. Its rows are north, east and down, in ECEF."""
    return np.array(
        [
            frame.rotate_to_ecef(1.0, 0.0, 0.0),
            frame.rotate_to_ecef(0.0, 1.0, 0.0),
            frame.rotate_to_ecef(0.0, 0.0, 1.0),
        ]
    )
