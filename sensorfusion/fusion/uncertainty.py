"""How far each error in a ray moves its fix, by first-order propagation.

One sigma of each error shifts the ray's end by a vector s. At a measured range, that is the whole
effect. On the ground, the end then slides along the ray's direction d until it is back on the
ground's tangent plane, whose normal is n = (slope north, slope east, 1):

    s' = s - d (n·s) / (n·d)

The errors are independent, so the covariance is the sum of s' s'ᵀ. A shallow ray has a small n·d,
which is why its ellipse is long. All vectors are in north, east and down.
"""

from math import atan2, cos, degrees, hypot, radians, sin, sqrt

from sensorfusion.fusion.rays import Ray, Uncertainty
from sensorfusion.geo.frames import ZERO, Vector, add, cross, scaled, wrap_180
from sensorfusion.geo.geodesy import metres_per_degree
from sensorfusion.interfaces.doubts import SIGMAS_TO_COVER
from sensorfusion.interfaces.records import SIGMAS_AT_90, Ellipse

_DOWN: Vector = (0.0, 0.0, 1.0)
# A heading error swings the point along an arc, which a thin ellipse would not hold. With this
# factor on the arc's sag, the ellipse holds 90% when heading is the only error.
_ARC_FACTOR = 1.1
_MIN_INCIDENCE = 1e-3
_MIN_AXIS_M = 0.25
# An earlier ray may point at the sky, so its length is limited to this multiple of the fix's range.
_MAX_REACH_RATIO = 3.0


def ellipse_of(north_m2: float, north_east_m2: float, east_m2: float) -> Ellipse:
    """The 90% ellipse of a horizontal covariance, from its eigenvalues."""
    mean_m2 = 0.5 * (north_m2 + east_m2)
    half_difference_m2 = hypot(0.5 * (north_m2 - east_m2), north_east_m2)
    return Ellipse(
        SIGMAS_AT_90 * sqrt(mean_m2 + half_difference_m2),
        SIGMAS_AT_90 * sqrt(max(mean_m2 - half_difference_m2, 0.0)),
        degrees(0.5 * atan2(2.0 * north_east_m2, north_m2 - east_m2)) % 180.0,
    )


def incidence(direction: Vector, slope: tuple[float, float]) -> float:
    """This is n·d: the metres by which a ray nears the ground, for each metre along it."""
    north, east, down = direction
    return max(slope[0] * north + slope[1] * east + down, _MIN_INCIDENCE)


def propagate_errors(
    ray: Ray,
    distance_m: float,
    slope: tuple[float, float] | None,
    sigma_ground_m: float = 0.0,
    sigma_shared_m: float = 0.0,
) -> Uncertainty:
    """For a point at a measured range, if `slope` is None, or else where the ray meets a slope.

    `sigma_shared_m` is a height error that the sensor and the point share. It adds only to `sigma_up_m`.
    """
    sigmas = ray.sigmas
    north, east, down = ray.direction
    horizontal = hypot(north, east)
    side, under = ray.across()
    ahead = (side[1], -side[0], 0.0)

    swing_m = distance_m * radians(sigmas.heading_deg) * horizontal
    sag_m = swing_m * radians(sigmas.heading_deg) * _ARC_FACTOR
    tilt_m = distance_m * radians(sigmas.tilt_deg)
    # Rolling about the ray's own bearing moves its end sideways only as far as the ray points down.
    roll_m = tilt_m * down
    pixel_m = distance_m * radians(sigmas.pixel_deg)
    sweep_mps = add(ray.velocity_mps, cross(ray.turn_rate_radps, ray.direction), distance_m)

    range_m = ground_m = 0.0
    normal = ZERO  # This is n / (n·d).
    if slope is None:
        range_m = sigmas.range_m
    else:
        per_m = 1.0 / incidence(ray.direction, slope)
        normal = (slope[0] * per_m, slope[1] * per_m, per_m)
        # Ground that is higher or lower than believed moves the point along the ray.
        ground_m = sigma_ground_m * per_m

    # Most errors shift the end in one of four directions, so each of those is followed only once.
    # A gain is how far the fix moves horizontally for each metre of shift in that direction.
    errors = [
        (ahead, hypot(sigmas.position_m, sag_m)),
        (side, hypot(sigmas.position_m, swing_m, roll_m, pixel_m)),
        (under, hypot(tilt_m, pixel_m)),
        (_DOWN, sigmas.height_m),
        (sweep_mps, sigmas.timing_s),
    ]
    if ray.earlier:
        errors += [(shift_m, 1.0) for shift_m in _latency_shifts(ray, distance_m, slope)]
    ellipse, sigma_up_m, gains = _sum_errors(errors, ray.direction, normal, range_m + ground_m)
    ahead_gain, side_gain, under_gain, down_gain, sweep_gain, *latency_gains = gains
    budget = {
        "position": sigmas.position_m * hypot(ahead_gain, side_gain),
        "height": sigmas.height_m * down_gain,
        "heading": hypot(swing_m * side_gain, sag_m * ahead_gain),
        "tilt": hypot(roll_m * side_gain, tilt_m * under_gain),
        "pixel": pixel_m * hypot(side_gain, under_gain),
        "range": range_m * horizontal,
        "timing": hypot(sigmas.timing_s * sweep_gain, *latency_gains),
        "terrain": ground_m * horizontal,
    }
    return Uncertainty(ellipse, hypot(sigma_up_m, sigma_shared_m), budget)


def _sum_errors(
    errors: list[tuple[Vector, float]], direction: Vector, normal: Vector, along_m: float
) -> tuple[Ellipse, float, list[float]]:
    """The sum of s' s'ᵀ, for an error of `along_m` along the ray and for each s = shift × sigma.

    It returns the ellipse, the vertical sigma, and each shift's gain.
    """
    ray_north, ray_east, ray_down = direction
    normal_north, normal_east, normal_down = normal
    along_m2 = along_m * along_m
    north_m2 = along_m2 * ray_north * ray_north
    north_east_m2 = along_m2 * ray_north * ray_east
    east_m2 = along_m2 * ray_east * ray_east
    down_m2 = along_m2 * ray_down * ray_down
    gains = []
    for (north, east, down), sigma in errors:
        slide = normal_north * north + normal_east * east + normal_down * down
        north -= slide * ray_north
        east -= slide * ray_east
        down -= slide * ray_down
        variance = sigma * sigma
        north_m2 += variance * north * north
        north_east_m2 += variance * north * east
        east_m2 += variance * east * east
        down_m2 += variance * down * down
        gains.append(hypot(north, east))
    return ellipse_of(north_m2, north_east_m2, east_m2), sqrt(down_m2), gains


def _latency_shifts(ray: Ray, distance_m: float, slope: tuple[float, float] | None) -> list[Vector]:
    """Shifts that make the ellipse cover the fix of each earlier pose.

    An aircraft that rocks may swing its camera far and back again, so each ray is followed to the
    ground's plane, where a term in the present turn rate would miss the swing.
    """
    end_m = scaled(ray.direction, distance_m)
    shifts = []
    for offset_m, direction in ray.earlier:
        reach_m = distance_m
        if slope is not None:
            north_m, east_m, down_m = add(end_m, offset_m, -1.0)
            height_m = slope[0] * north_m + slope[1] * east_m + down_m
            reach_m = min(height_m / incidence(direction, slope), _MAX_REACH_RATIO * distance_m)
        shift_m = add(add(offset_m, direction, reach_m), end_m, -1.0)
        shifts.append(scaled(shift_m, 1 / SIGMAS_TO_COVER))
    return shifts


def covariance_of(ellipse: Ellipse) -> tuple[float, float, float]:
    """The inverse of `ellipse_of`: the north, north-east and east terms, in square metres."""
    major_m, minor_m, bearing_deg = ellipse
    major_m2 = (major_m / SIGMAS_AT_90) ** 2
    minor_m2 = (minor_m / SIGMAS_AT_90) ** 2
    north = cos(radians(bearing_deg))
    east = sin(radians(bearing_deg))
    return (
        major_m2 * north * north + minor_m2 * east * east,
        (major_m2 - minor_m2) * north * east,
        major_m2 * east * east + minor_m2 * north * north,
    )


def sigmas_from_centre(ellipse: Ellipse, north_m: float, east_m: float) -> float:
    """The Mahalanobis distance of an offset from the ellipse's centre."""
    major_m, minor_m, bearing_deg = ellipse
    if minor_m < _MIN_AXIS_M:
        major_m = max(major_m, _MIN_AXIS_M)
        minor_m = _MIN_AXIS_M
    bearing_rad = radians(bearing_deg)
    north = cos(bearing_rad)
    east = sin(bearing_rad)
    along = (north_m * north + east_m * east) / major_m
    across = (east_m * north - north_m * east) / minor_m
    return SIGMAS_AT_90 * hypot(along, across)


def sigmas_apart(
    lat: float, lon: float, ellipse: Ellipse, other_lat: float, other_lon: float, other: Ellipse
) -> float:
    """The Mahalanobis distance between two nearby places whose errors are independent."""
    north_m_per_deg, east_m_per_deg = metres_per_degree(lat)
    north_m = (other_lat - lat) * north_m_per_deg
    east_m = wrap_180(other_lon - lon) * east_m_per_deg
    terms_m2 = zip(covariance_of(ellipse), covariance_of(other), strict=True)
    return sigmas_from_centre(ellipse_of(*map(sum, terms_m2)), north_m, east_m)
