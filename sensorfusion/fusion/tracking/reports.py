"""Writes a target as the record that users get."""

from dataclasses import replace
from math import atan2, degrees, hypot, sqrt

import numpy as np

from sensorfusion.fusion.rays import Ray
from sensorfusion.fusion.tracking.kalman import sigma_speed_mps
from sensorfusion.fusion.tracking.measurements import Depth, Seen
from sensorfusion.fusion.tracking.targets import Target
from sensorfusion.fusion.uncertainty import covariance_of, ellipse_of, incidence, sigmas_from_centre
from sensorfusion.geo.frames import Array, Vector, scaled
from sensorfusion.geo.geodesy import LocalFrame, ecef_to_geodetic
from sensorfusion.geo.geoid import geoid_height_m
from sensorfusion.geo.terrain import Terrain
from sensorfusion.interfaces.doubts import (
    SIGMAS_TO_COVER,
    Doubt,
    latest_of_each,
    sentences_of,
    words_of,
)
from sensorfusion.interfaces.records import (
    SIGMAS_AT_90,
    Ellipse,
    GroundError,
    Origin,
    StillPlace,
    Track,
)

# A LiDAR misses an object's far side in every view alike, by about this share of its size.
_UNSEEN_SIDE = 0.15
# A target that may be still has a speed of 0, until its speed passes jitter's by this many sigmas.
_SPEED_SIGMAS = 3.0
_MIN_SPEED_MPS = 0.15


class Reporter:
    def __init__(self, terrain: Terrain | None, origin: Origin, aircraft: str) -> None:
        self._terrain = terrain
        self._origin = origin
        self._aircraft = (aircraft,) if aircraft else ()

    def track(self, target: Target, ecef_to_ned: Array) -> Track:
        """`ecef_to_ned` is taken at the sensor, which is near enough for all of its targets."""
        ray = target.filtered.ray
        if_still = None
        if fit := target.stillness.fit:
            ned_m2 = ecef_to_ned @ fit.covariance_m2 @ ecef_to_ned.T
            if target.filtered.roof_to_fix_m and not target.stillness.is_off_ground:
                ned_m2 += _reaching_roof_m2(target.filtered, fit.position_m, ecef_to_ned)
            if_still = _place(fit.position_m, still_ellipse(ned_m2, ray), ray)
            sigma_up_m = max(sqrt(ned_m2[2, 2]), ray.sigmas.height_m)
        if if_still and target.stillness.is_off_ground:
            place = _also_covering_fix(if_still, target)
        else:
            place, sigma_up_m = _present_place(target, ecef_to_ned)
        speed_mps, course_deg = _speed_and_course(target)
        doubts = _doubts(target)
        return Track(
            utc_s=ray.utc_s,
            id=target.id,
            label=target.label,
            score=target.detector_score,
            lat=place.lat,
            lon=place.lon,
            alt_amsl_m=place.alt_amsl_m,
            alt_hae_m=place.alt_hae_m,
            alt_agl_m=self._height_over_ground_m(place, ray),
            speed_mps=speed_mps,
            course_deg=course_deg,
            ellipse=place.ellipse,
            sigma_up_m=sigma_up_m,
            sightings=target.sightings,
            sensors=tuple(target.latest_by_sensor),
            notes=sentences_of(doubts),
            warnings=words_of(doubts),
            origin=self._origin,
            if_still=if_still,
            aircraft=self._aircraft,
            ground_error=_ground_error(target),
        )

    def _height_over_ground_m(self, place: StillPlace, ray: Ray) -> float | None:
        ground_m = self._terrain.height_amsl_m(place.lat, place.lon) if self._terrain else None
        if ground_m is None and ray.ground:
            ground_m = ray.ground.amsl_m
        if ground_m is None or place.alt_amsl_m is None:
            return None
        return place.alt_amsl_m - ground_m


def _present_place(target: Target, ecef_to_ned: Array) -> tuple[StillPlace, float]:
    """The filter's place. Its error is the latest fix's, with the filter's own and its lag.

    Until crossing rays place a roof, the track lies on the ground behind it, and covers both.
    """
    fix = target.filtered.intersection
    assert fix and fix.uncertainty
    state = target.state
    ecef_m2 = state.covariances[:3, :3] + state.leans_m[:, None] * state.leans_m
    ned_m2 = ecef_to_ned @ ecef_m2 @ ecef_to_ned.T
    if roof_m := target.filtered.roof_to_fix_m:
        ned_m2 += _covariance_to_cover_m2(scaled(target.filtered.ray.direction, roof_m))
    ellipse = _widened(fix.uncertainty.ellipse, ned_m2)
    sigma_up_m = sqrt(fix.uncertainty.sigma_up_m**2 + ned_m2[2, 2])
    return _place(state.means[:3], ellipse, target.filtered.ray), sigma_up_m


def _reaching_roof_m2(seen: Seen, position_m: Array, ecef_to_ned: Array) -> Array:
    """The covariance that makes `if_still` cover the roof. It is zero within one fix's ellipse."""
    assert seen.intersection and seen.intersection.uncertainty
    roof_m = seen.ray.point_m(seen.distance_m - seen.roof_to_fix_m)
    offset_m = ecef_to_ned @ (roof_m - position_m)
    if sigmas_from_centre(seen.intersection.uncertainty.ellipse, *offset_m[:2]) < SIGMAS_AT_90:
        return np.zeros((3, 3))
    return _covariance_to_cover_m2(offset_m)


def _covariance_to_cover_m2(offset_m: Vector | Array) -> Array:
    """Added to a place's covariance, it makes the ellipse cover a second place at this offset."""
    sigma_m = np.divide(offset_m, SIGMAS_TO_COVER)
    return np.outer(sigma_m, sigma_m)


def still_ellipse(ned_m2: Array, ray: Ray) -> Ellipse:
    """No number of views can remove the error of the aircraft's own position."""
    (north_m2, north_east_m2, _), (_, east_m2, _), _ = ned_m2.tolist()
    major_m, minor_m, bearing_deg = ellipse_of(north_m2, north_east_m2, east_m2)
    unseen_m = _UNSEEN_SIDE * max(ray.extent_m or (0.0,))
    floor_m = SIGMAS_AT_90 * hypot(ray.sigmas.position_m, unseen_m)
    return Ellipse(max(major_m, floor_m), max(minor_m, floor_m), bearing_deg)


def _also_covering_fix(place: StillPlace, target: Target) -> StillPlace:
    """Something that moves on the ground can give the same views as a still thing above it."""
    fix = target.filtered.intersection
    if fix is None or fix.uncertainty is None:
        return place
    offset_m = LocalFrame(fix.lat, fix.lon, 0.0).to_ned(place.lat, place.lon, 0.0)
    ned_m2 = _covariance_to_cover_m2(offset_m)
    return replace(place, ellipse=_widened(fix.uncertainty.ellipse, ned_m2))


def _widened(ellipse: Ellipse, ned_m2: Array) -> Ellipse:
    north_m2, north_east_m2, east_m2 = covariance_of(ellipse)
    north, east, _ = ned_m2.tolist()
    return ellipse_of(north_m2 + north[0], north_east_m2 + north[1], east_m2 + east[1])


def _place(position_m: Array, ellipse: Ellipse, ray: Ray) -> StillPlace:
    lat, lon, hae_m = ecef_to_geodetic(*position_m.tolist())
    if not ray.gives_height:
        return StillPlace(lat=lat, lon=lon, alt_amsl_m=None, alt_hae_m=None, ellipse=ellipse)
    amsl_m = hae_m - geoid_height_m(lat, lon)
    return StillPlace(lat=lat, lon=lon, alt_amsl_m=amsl_m, alt_hae_m=hae_m, ellipse=ellipse)


def _speed_and_course(target: Target) -> tuple[float, float | None]:
    frame = target.filtered.ray.frame
    north_mps, east_mps, _ = frame.rotate_from_ecef(*target.state.means[3:].tolist())
    speed_mps = hypot(north_mps, east_mps)
    if target.stillness.fit:
        jitter_mps = max(_SPEED_SIGMAS * sigma_speed_mps(target.state), _MIN_SPEED_MPS)
        if speed_mps < jitter_mps or target.stillness.is_off_ground:
            speed_mps = 0.0
    if not speed_mps:
        return 0.0, None
    return speed_mps, degrees(atan2(east_mps, north_mps)) % 360.0


def _ground_error(target: Target) -> GroundError | None:
    ray = target.filtered.ray
    fix = target.filtered.intersection
    if not fix or target.filtered.depth != Depth.GROUND or target.stillness.is_off_ground:
        return None
    shift_m = scaled(ray.direction, fix.sigma_ground_m / incidence(ray.direction, fix.slope))
    fit = target.stillness.fit
    if_still_shift_m = ray.frame.rotate_from_ecef(*fit.ground_shift_m.tolist()) if fit else None
    return GroundError(fix.sigma_ground_m, shift_m, if_still_shift_m)


def _doubts(target: Target) -> tuple[Doubt, ...]:
    """Those of each sensor's latest ray, and of the ground if the track rests on it."""
    doubts = [doubt for seen in target.latest_by_sensor.values() for doubt in seen.ray.doubts]
    if target.stillness.is_off_ground:
        doubts.append(Doubt("assumed_still"))
    elif target.filtered.intersection:
        doubts += target.filtered.intersection.doubts
    return latest_of_each(doubts)
