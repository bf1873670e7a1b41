"""Places a target from the bearings of several aircraft, by weighted least squares.

Each bearing misses the target by its aircraft's own errors, and by how far the target may have
moved since. Pairs that cross are taken in order of their χ², and each bearing is used once. Two
bearings have only one way to disagree, so with several targets in view a pair may be of two things.
"""

from collections.abc import Iterator, Sequence
from itertools import combinations
from math import cos, hypot, radians, sqrt
from typing import NamedTuple

import numpy as np

from sensorfusion.fusion.adjustment.single import chi2_limit
from sensorfusion.fusion.fleet.estimates import MOVING_DRIFT_MPS
from sensorfusion.fusion.rays import triangulate
from sensorfusion.fusion.uncertainty import ellipse_of
from sensorfusion.geo.frames import Array, direction
from sensorfusion.geo.geodesy import LocalFrame, ecef_to_geodetic, ecef_to_ned_matrix
from sensorfusion.geo.geoid import geoid_height_m
from sensorfusion.interfaces.doubts import Doubt, sentences_of, words_of
from sensorfusion.interfaces.fleet import Report
from sensorfusion.interfaces.records import Bearing, StillPlace, Track

_MAX_INTERVAL_S = 10.0
_MIN_PARALLAX_DEG = 10.0
_MIN_DISTANCE_M = 5.0
_MAX_DISTANCE_M = 20_000.0
_GATE_SIGMAS = 2.8
_MAX_BEARINGS = 40  # Every pair is tried, so only the newest are used.
_TWO_AIRCRAFT = Doubt("two_views", cure="look at it from a third aircraft, or from another side")


class _Line(NamedTuple):
    report: Report
    bearing: Bearing
    origin_m: Array
    axes: Array  # In ECEF: level to the right of the bearing, under it, and along it.


class _Crossing(NamedTuple):
    chi2: float
    point_m: Array
    covariance_m2: Array


def cross(reports: Sequence[Report]) -> Iterator[tuple[list[Report], Track]]:
    """Each target's bearings, and its track. The reports must be bearings of one origin."""
    newest = sorted(reports, key=lambda report: (report.record.utc_s or 0.0, report.key))
    lines = [_line(report) for report in newest[-_MAX_BEARINGS:]]
    pairs = [(crossing, pair) for pair in combinations(lines, 2) if (crossing := _crossing(pair))]
    used: set[str] = set()
    for crossing, pair in sorted(pairs, key=lambda candidate: candidate[0].chi2):
        if any(line.report.key in used for line in pair):
            continue
        members = list(pair)
        for line in lines:
            if line.report.key not in used and (joined := _crossing([*members, line])):
                members.append(line)
                crossing = joined
        used.update(line.report.key for line in members)
        yield [line.report for line in members], _track(members, crossing)


def _line(report: Report) -> _Line:
    bearing = report.record
    assert isinstance(bearing, Bearing)
    frame = LocalFrame(bearing.lat, bearing.lon, bearing.alt_hae_m)
    axes = (
        direction(bearing.azimuth_deg + 90, 0.0),
        direction(bearing.azimuth_deg, bearing.elevation_deg - 90),
        direction(bearing.azimuth_deg, bearing.elevation_deg),
    )
    return _Line(
        report, bearing, np.array(frame.ecef), np.array([frame.rotate_to_ecef(*a) for a in axes])
    )


def _crossing(lines: Sequence[_Line]) -> _Crossing | None:
    times_s = [line.bearing.utc_s or 0.0 for line in lines]
    if len({line.report.aircraft for line in lines}) < len(lines):
        return None
    directions = np.array([line.axes[2] for line in lines])
    has_parallax = np.abs(directions @ directions.T).min() < cos(radians(_MIN_PARALLAX_DEG))
    if max(times_s) - min(times_s) > _MAX_INTERVAL_S or not has_parallax:
        return None
    origins_m = np.array([line.origin_m for line in lines])
    start_m = triangulate(origins_m, directions)
    distances_m = ((start_m - origins_m) * directions).sum(axis=1)
    if distances_m.min() < _MIN_DISTANCE_M or distances_m.max() > _MAX_DISTANCE_M:
        return None
    rows = []
    misses = []
    for line, distance_m, time_s in zip(lines, distances_m.tolist(), times_s, strict=True):
        sigmas_m = _sigmas_across_m(line.bearing, distance_m, max(times_s) - time_s)
        rows.append(line.axes[:2] / sigmas_m[:, None])
        misses.append(rows[-1] @ (line.origin_m - start_m))
    jacobian = np.vstack(rows)
    covariance_m2 = np.linalg.inv(jacobian.T @ jacobian)
    step_m = covariance_m2 @ jacobian.T @ np.hstack(misses)
    chi2 = float(((np.hstack(misses) - jacobian @ step_m) ** 2).sum())
    if chi2 > chi2_limit(2 * len(lines) - 3, _GATE_SIGMAS):
        return None
    return _Crossing(chi2, start_m + step_m, covariance_m2)


def _sigmas_across_m(bearing: Bearing, distance_m: float, age_s: float) -> Array:
    level = cos(radians(bearing.elevation_deg))
    steep = sqrt(1 - level**2)
    tilt_m = distance_m * radians(bearing.sigma_tilt_deg)
    heading_m = distance_m * radians(bearing.sigma_heading_deg) * level
    moved_m = hypot(MOVING_DRIFT_MPS * age_s, 0.1)
    right_m = hypot(heading_m, tilt_m * steep, bearing.sigma_position_m, moved_m)
    under_m = hypot(
        tilt_m, bearing.sigma_position_m * steep, bearing.sigma_height_m * level, moved_m
    )
    return np.array([right_m, under_m])


def _track(lines: Sequence[_Line], crossing: _Crossing) -> Track:
    lat, lon, hae_m = ecef_to_geodetic(*crossing.point_m.tolist())
    ecef_to_ned = ecef_to_ned_matrix(LocalFrame(lat, lon, hae_m))
    ned_m2 = (ecef_to_ned @ crossing.covariance_m2 @ ecef_to_ned.T).tolist()
    ellipse = ellipse_of(ned_m2[0][0], ned_m2[0][1], ned_m2[1][1])
    amsl_m = hae_m - geoid_height_m(lat, lon)
    bearings = [line.bearing for line in lines]
    doubts = [Doubt(word) for bearing in bearings for word in bearing.warnings]
    if len(lines) == 2:
        doubts.append(_TWO_AIRCRAFT)
    return Track(
        utc_s=max(bearing.utc_s or 0.0 for bearing in bearings),
        id="",
        label=next((bearing.label for bearing in bearings if bearing.label), None),
        lat=lat,
        lon=lon,
        alt_amsl_m=amsl_m,
        alt_hae_m=hae_m,
        speed_mps=None,
        course_deg=None,
        ellipse=ellipse,
        sigma_up_m=sqrt(ned_m2[2][2]),
        sightings=len(lines),
        sensors=tuple(sorted({bearing.sensor for bearing in bearings})),
        notes=sentences_of(doubts),
        warnings=words_of(doubts),
        origin=bearings[0].origin,
        if_still=StillPlace(lat=lat, lon=lon, alt_amsl_m=amsl_m, alt_hae_m=hae_m, ellipse=ellipse),
        aircraft=tuple(sorted(line.report.aircraft for line in lines)),
    )
