"""Where one ray meets ground of constant height above sea level.

`ray_arrays.py` does the same for arrays of rays, and derives the method: the root of a quadratic
for a spherical Earth, corrected by Newton's method for the ellipsoid and the geoid.
"""

from math import inf, sqrt

from sensorfusion.fusion.rays import Ray
from sensorfusion.geo.frames import Vector
from sensorfusion.geo.geodesy import MEAN_RADIUS_M
from sensorfusion.geo.geoid import geoid_height_m

_CONVERGED_M = 0.005
_MAX_ITERATIONS = 4
_MAX_DISTANCE_M = 1e6
# This bounds a step for a ray that only touches the ground.
_MIN_DESCENT_RATE = 1e-4


def intersect_level(ray: Ray, ground_amsl_m: float) -> tuple[float, Vector | None]:
    """The distance, which is infinite for a miss; and latitude, longitude and ellipsoidal height."""
    frame = ray.frame
    down = ray.direction[2]
    height_m = frame.alt_hae_m - geoid_height_m(frame.lat, frame.lon) - ground_amsl_m
    curvature_per_m = (1.0 - down * down) / (2.0 * MEAN_RADIUS_M)
    discriminant = down * down - 4.0 * curvature_per_m * height_m
    if down <= 0.0 or discriminant <= 0.0 or height_m < 0.0:
        return inf, None
    distance_m = 2.0 * height_m / (down + sqrt(discriminant))
    if distance_m > _MAX_DISTANCE_M:
        return inf, None
    for _ in range(_MAX_ITERATIONS):
        lat, lon, hae_m = ray.place_at(distance_m)
        above_ground_m = hae_m - geoid_height_m(lat, lon) - ground_amsl_m
        descent_rate = max(down - 2.0 * curvature_per_m * distance_m, _MIN_DESCENT_RATE)
        step_m = above_ground_m / descent_rate
        if abs(step_m) < _CONVERGED_M:
            return distance_m, (lat, lon, hae_m - above_ground_m)
        distance_m += step_m
    return distance_m, None
