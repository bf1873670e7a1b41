"""Writes a target as the record that users get."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from math import atan2, degrees, hypot, sqrt
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from sensorfusion.fusion.adjustment.single import PointFit
from sensorfusion.fusion.rays import Ray
from sensorfusion.fusion.tracking.kalman import States
from sensorfusion.fusion.tracking.measurements import Depth
from sensorfusion.fusion.tracking.targets import Target
from sensorfusion.fusion.uncertainty import covariance_of, ellipse_of
from sensorfusion.geo.frames import Array, Vector, scaled
from sensorfusion.geo.geodesy import LocalFrame, ecef_to_geodetic, ecef_to_ned_matrix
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


class _LocalState(NamedTuple):
    """A filter's state in plain floats. All but the position is in north, east and down."""

    position_ecef_m: list[float]
    covariance_m2: list[list[float]]  # It includes the filter's lag.
    velocity_mps: list[float]
    sigma_speed_mps: float
    ground_shift_m: list[float]


class _StillReport(NamedTuple):
    fit: PointFit
    place: StillPlace
    sigma_up_m: float
    ground_shift_m: Vector


def _local_states(targets: Sequence[Target], ecef_to_ned: Array) -> Iterator[_LocalState]:
    """Turning all the states at once costs little more than turning one."""
    states = States.stack([target.state for target in targets])
    lags_m2 = states.leans_m[:, :, None] * states.leans_m[:, None]
    covariances_m2 = ecef_to_ned @ (states.covariances[:, :3, :3] + lags_m2) @ ecef_to_ned.T
    speed_variances = states.covariances[:, 3:, 3:].trace(axis1=1, axis2=2) / 3
    return map(
        _LocalState,
        states.means[:, :3].tolist(),
        covariances_m2.tolist(),
        (states.means[:, 3:] @ ecef_to_ned.T).tolist(),
        np.sqrt(speed_variances).tolist(),
        (states.biases_m[:, :, -1] @ ecef_to_ned.T).tolist(),
    )


class Reporter:
    def __init__(self, terrain: Terrain | None, origin: Origin, aircraft: str) -> None:
        self._terrain = terrain
        self._origin = origin
        self._aircraft = (aircraft,) if aircraft else ()
        self._still_reports: WeakKeyDictionary[Target, _StillReport] = WeakKeyDictionary()

    def tracks(self, targets: Sequence[Target], frame: LocalFrame) -> list[Track]:
        """`frame` is the sensor's, whose north, east and down serve for all that it sees."""
        if not targets:
            return []
        ecef_to_ned = ecef_to_ned_matrix(frame)
        pairs = zip(targets, _local_states(targets, ecef_to_ned), strict=True)
        return [self._track(target, state, ecef_to_ned) for target, state in pairs]

    def _track(self, target: Target, state: _LocalState, ecef_to_ned: Array) -> Track:
        doubts = _doubts(target)
        if_still = None
        if_still_shift_m = None
        if fit := target.stillness.fit:
            _, if_still, sigma_up_m, if_still_shift_m = self._still_report(target, fit, ecef_to_ned)
        if if_still and target.stillness.is_off_ground:
            place = _also_covering_fix(if_still, target)
            north_mps = east_mps = 0.0
            doubts.append(Doubt("assumed_still"))
        else:
            place, sigma_up_m = _present_place(target, state)
            north_mps, east_mps = _velocity_mps(target, state)
        if not target.filtered.ray.gives_height:
            place = _without_height(place)
            if_still = if_still and _without_height(if_still)
        is_at_rest = north_mps == east_mps == 0.0
        distinct_doubts = latest_of_each(doubts)
        return Track(
            utc_s=target.filtered.ray.utc_s,
            id=target.id,
            label=target.label,
            score=target.detector_score,
            lat=place.lat,
            lon=place.lon,
            alt_amsl_m=place.alt_amsl_m,
            alt_hae_m=place.alt_hae_m,
            alt_agl_m=self._height_over_ground_m(target, place),
            speed_mps=hypot(north_mps, east_mps),
            course_deg=None if is_at_rest else degrees(atan2(east_mps, north_mps)) % 360.0,
            ellipse=place.ellipse,
            sigma_up_m=sigma_up_m,
            sightings=target.sightings,
            sensors=tuple(target.latest_by_sensor),
            notes=sentences_of(distinct_doubts),
            warnings=words_of(distinct_doubts),
            origin=self._origin,
            if_still=if_still,
            aircraft=self._aircraft,
            ground_error=_ground_error(target, state, if_still_shift_m),
        )

    def _still_report(self, target: Target, fit: PointFit, ecef_to_ned: Array) -> _StillReport:
        """One fit serves many records, so it is put into their terms only once."""
        report = self._still_reports.get(target)
        if report is None or report.fit is not fit:
            ray = target.filtered.ray
            ned_m2 = ecef_to_ned @ fit.covariance_m2 @ ecef_to_ned.T
            place = _place(fit.position_m.tolist(), still_ellipse(ned_m2, ray))
            sigma_up_m = max(sqrt(ned_m2[2, 2]), ray.sigmas.height_m)
            shift_m = tuple((ecef_to_ned @ fit.ground_shift_m).tolist())
            report = self._still_reports[target] = _StillReport(fit, place, sigma_up_m, shift_m)
        return report

    def _height_over_ground_m(self, target: Target, place: StillPlace) -> float | None:
        ground_m = self._terrain.height_amsl_m(place.lat, place.lon) if self._terrain else None
        if ground_m is None and target.filtered.ray.ground:
            ground_m = target.filtered.ray.ground.amsl_m
        if ground_m is None or place.alt_amsl_m is None:
            return None
        return place.alt_amsl_m - ground_m


def _present_place(target: Target, state: _LocalState) -> tuple[StillPlace, float]:
    """The filter's place. Its error is the latest fix's, with the filter's own and its lag."""
    intersection = target.filtered.intersection
    assert intersection and intersection.uncertainty
    ned_m2 = state.covariance_m2
    north_m2, north_east_m2, east_m2 = covariance_of(intersection.uncertainty.ellipse)
    ellipse = ellipse_of(
        north_m2 + ned_m2[0][0], north_east_m2 + ned_m2[0][1], east_m2 + ned_m2[1][1]
    )
    sigma_up_m = sqrt(intersection.uncertainty.sigma_up_m**2 + ned_m2[2][2])
    return _place(state.position_ecef_m, ellipse), sigma_up_m


def _without_height(place: StillPlace) -> StillPlace:
    return StillPlace(
        lat=place.lat, lon=place.lon, alt_amsl_m=None, alt_hae_m=None, ellipse=place.ellipse
    )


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
    frame = LocalFrame(place.lat, place.lon, fix.alt_hae_m)
    north_m, east_m, _ = scaled(frame.to_ned(fix.lat, fix.lon, fix.alt_hae_m), 1 / SIGMAS_TO_COVER)
    north_m2, north_east_m2, east_m2 = covariance_of(fix.uncertainty.ellipse)
    ellipse = ellipse_of(
        north_m2 + north_m**2, north_east_m2 + north_m * east_m, east_m2 + east_m**2
    )
    return replace(place, ellipse=ellipse)


def _place(position_m: list[float], ellipse: Ellipse) -> StillPlace:
    lat, lon, hae_m = ecef_to_geodetic(*position_m)
    amsl_m = hae_m - geoid_height_m(lat, lon)
    return StillPlace(lat=lat, lon=lon, alt_amsl_m=amsl_m, alt_hae_m=hae_m, ellipse=ellipse)


def _velocity_mps(target: Target, state: _LocalState) -> tuple[float, float]:
    north_mps, east_mps, _ = state.velocity_mps
    if target.stillness.fit:
        jitter_mps = _SPEED_SIGMAS * state.sigma_speed_mps
        if hypot(north_mps, east_mps) < max(jitter_mps, _MIN_SPEED_MPS):
            return 0.0, 0.0
    return north_mps, east_mps


def _ground_error(
    target: Target, state: _LocalState, if_still_shift_m: Vector | None
) -> GroundError | None:
    intersection = target.filtered.intersection
    if not intersection or target.filtered.depth != Depth.GROUND or target.stillness.is_off_ground:
        return None
    north_m, east_m, down_m = state.ground_shift_m
    return GroundError(intersection.sigma_ground_m, (north_m, east_m, down_m), if_still_shift_m)


def _doubts(target: Target) -> list[Doubt]:
    """Those of each sensor's latest ray, and of the ground if the track rests on it."""
    doubts = [doubt for seen in target.latest_by_sensor.values() for doubt in seen.ray.doubts]
    intersection = target.filtered.intersection
    if (
        intersection
        and target.filtered.depth != Depth.NOTHING
        and not target.stillness.is_off_ground
    ):
        doubts += intersection.doubts
    return doubts
