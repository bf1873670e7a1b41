"""Runs the adjustment, and reports a track for each point that its marks pin down."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from math import ceil, dist, hypot, sqrt

import numpy as np

from sensorfusion.config.schema import FusionSettings
from sensorfusion.fusion.adjustment.initial import (
    GOOD_PARALLAX_SIGMAS,
    has_three_directions,
    initial_position_m,
    nearest_ground,
    parallax_sigmas,
    thin_by_viewpoint,
)
from sensorfusion.fusion.adjustment.model import GroundModel, RayModel
from sensorfusion.fusion.adjustment.observations import Observation
from sensorfusion.fusion.adjustment.single import chi2_limit, fit_point
from sensorfusion.fusion.rays import Ray
from sensorfusion.fusion.uncertainty import ellipse_of, sigmas_apart
from sensorfusion.geo.frames import Array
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
from sensorfusion.interfaces.records import SIGMAS_AT_90, Notice, StillPlace, Track

# Noise does not reach this far, so a ray with such a residual was marked wrongly.
_OUTLIER_SIGMAS = 6.0
# So many rays fix the shared errors as well as more would, and more would only take memory.
_MAX_RAYS_PER_BATCH = 10_000
# With less parallax than this, the rays' own errors decide where they cross.
_MIN_PARALLAX_SIGMAS = 2.3
# This limits the stretch along the line of sight, where the ellipse already reaches the cameras.
_MAX_PARALLAX_ERROR_SHARE = 0.6
# With only two marks, the ellipse is widened until each fix lies within this many sigmas. That
# leaves room for the marked object to lie beyond its fix.
_TWO_FIXES_SIGMAS = 1.2
_DISAGREEMENT_SIGMAS = 2.8
# Among more marks than this, a wrong one cannot pull the point far, and so stands out by itself.
_MAX_FEW_MARKS = 6
# A ray that misses by more than this has lost its pull, and adds no more to the point's error.
_MAX_RAY_CHI2 = 12.0
_OFF_GROUND_SIGMAS = 3.0
_MAX_NAMES_IN_NOTICE = 8


@dataclass(frozen=True)
class _Point:
    name: str
    observations: Sequence[Observation]  # All of them.
    used: Sequence[Observation]  # Those that are left after thinning.
    initial_m: Array
    ground: Observation | None  # The one whose intersection stands for the ground under the point.

    @property
    def voters(self) -> Sequence[Observation]:
        """Those that check each other. Where thinning left one, only the rest can check it."""
        return self.observations if len(self.used) == 1 else self.used

    @property
    def degrees_of_freedom(self) -> int:
        """A ray gives two angles, and perhaps a range. The ground gives one, and the point takes three."""
        range_count = sum(bool(observation.ray.range_m) for observation in self.used)
        return 2 * len(self.used) + range_count + (self.ground is not None) - 3


@dataclass(frozen=True)
class _Estimate:
    position_m: Array  # In ECEF.
    covariance_m2: Array
    ray_residuals: Array  # Of the rays that were used, in sigmas.
    ray_chi2: Array


def adjust(
    observations: Sequence[Observation], terrain: Terrain | None, settings: FusionSettings
) -> Iterator[Track | Notice]:
    """A track for each point that can be solved, and a notice that names the others."""
    by_name: dict[str, list[Observation]] = {}
    for observation in observations:
        by_name.setdefault(observation.point, []).append(observation)
    points = [point for name, group in by_name.items() if (point := _prepare(name, group))]
    solved = set()
    for batch in _batches(points):
        for point, estimate in zip(batch, _solve(batch, settings.errors.mark_deg), strict=True):
            if track := _track(point, estimate, terrain, settings.errors.mark_deg):
                solved.add(point.name)
                yield track
    if unsolved := [name for name in by_name if name not in solved]:
        yield _unsolved_notice(unsolved)


def _prepare(name: str, observations: Sequence[Observation]) -> _Point | None:
    used = thin_by_viewpoint(observations)
    initial_m = initial_position_m(used)
    if initial_m is None:
        return None
    has_range = any(observation.ray.range_m for observation in used)
    ground = None if has_range else nearest_ground(used, initial_m)  # A range makes it needless.
    return _Point(name, observations, used, initial_m, ground)


def _batches(points: Sequence[_Point]) -> Iterator[Sequence[_Point]]:
    """Parts of about equal size. None is small, since a small one would learn less of the biases."""
    ray_count = sum(len(point.used) for point in points)
    size = ceil(len(points) / ceil(ray_count / _MAX_RAYS_PER_BATCH)) if points else 1
    for start in range(0, len(points), size):
        yield points[start : start + size]


def _solve(points: Sequence[_Point], mark_sigma_deg: float) -> list[_Estimate]:
    from sensorfusion.fusion.adjustment.solver import BundleAdjustment  # SciPy is slow to import.

    used = [observation for point in points for observation in point.used]
    ray_counts = [len(point.used) for point in points]
    adjustment = BundleAdjustment(
        RayModel.of([observation.ray for observation in used], mark_sigma_deg),
        GroundModel.of([point.ground for point in points]),
        point_of_ray=np.repeat(np.arange(len(points)), ray_counts),
        photo_of_ray=np.array(_photo_indices(used)),
    )
    solution = adjustment.solve(np.array([point.initial_m for point in points]))
    starts = np.cumsum(ray_counts)[:-1]
    residuals = np.split(solution.ray_residuals, starts)
    chi2 = np.split(solution.ray_chi2, starts)
    return list(map(_Estimate, solution.points_m, solution.covariances_m2, residuals, chi2))


def _photo_indices(observations: Sequence[Observation]) -> list[int]:
    """Numbers the photos from 0. An observation that names no photo has a pose of its own."""
    keys = [observation.photo or row for row, observation in enumerate(observations)]
    index_of = {key: index for index, key in enumerate(dict.fromkeys(keys))}
    return [index_of[key] for key in keys]


def _track(
    point: _Point, estimate: _Estimate, terrain: Terrain | None, mark_sigma_deg: float
) -> Track | None:
    """None where no ellipse would honestly describe the point."""
    outlier_count = _count_outliers(point, estimate, mark_sigma_deg)
    covariance_m2 = _honest_covariance_m2(point, estimate, outlier_count)
    if covariance_m2 is None:
        return None
    lat, lon, hae_m = ecef_to_geodetic(*estimate.position_m.tolist())
    amsl_m = hae_m - geoid_height_m(lat, lon)
    ground_amsl_m = terrain.height_amsl_m(lat, lon) if terrain else None
    ecef_to_ned = ecef_to_ned_matrix(LocalFrame(lat, lon, hae_m))
    ned_m2 = ecef_to_ned @ covariance_m2 @ ecef_to_ned.T
    sigma_up_m = sqrt(max(ned_m2[2, 2], 0.0))
    rays = [observation.ray for observation in point.used]
    height_is_known = all(ray.gives_height for ray in rays)
    agl_m = None if ground_amsl_m is None else amsl_m - ground_amsl_m
    doubts = _doubts(point, estimate, outlier_count, agl_m)
    place = StillPlace(
        lat=lat,
        lon=lon,
        alt_amsl_m=amsl_m if height_is_known else None,
        alt_hae_m=hae_m if height_is_known else None,
        ellipse=ellipse_of(float(ned_m2[0, 0]), float(ned_m2[0, 1]), float(ned_m2[1, 1])),
    )
    return Track(
        utc_s=max((ray.utc_s for ray in rays if ray.utc_s is not None), default=None),
        id=point.name,
        label=rays[-1].label,
        lat=lat,
        lon=lon,
        alt_amsl_m=place.alt_amsl_m,
        alt_hae_m=place.alt_hae_m,
        alt_agl_m=agl_m,
        speed_mps=None,
        course_deg=None,
        ellipse=place.ellipse,
        sigma_up_m=hypot(sigma_up_m, max(ray.sigma_datum_m for ray in rays)),
        sightings=len(point.observations),
        sensors=tuple(dict.fromkeys(ray.sensor for ray in rays)),
        notes=sentences_of(doubts),
        warnings=words_of(doubts),
        origin="replay",
        if_still=place,
    )


def _count_outliers(point: _Point, estimate: _Estimate, mark_sigma_deg: float) -> int:
    if len(point.observations) == 1:
        return 0
    if len(point.used) == 1:
        return _count_outliers_of_one_viewpoint(point)
    count = int((estimate.ray_residuals > _OUTLIER_SIGMAS).sum())
    if count or len(point.used) > _MAX_FEW_MARKS:
        return count
    if len(point.used) > 2:
        # No ray stands out, so all are tested together. A failure counts as one outlier.
        limit = chi2_limit(point.degrees_of_freedom, _DISAGREEMENT_SIGMAS)
        return int(estimate.ray_chi2.sum() > limit)
    if point.ground is None:
        return 0
    # The solver can make two rays meet by leaving the ground, which is then their only check.
    rays = [observation.ray for observation in point.used]
    fit = fit_point(rays, point.ground, estimate.position_m, mark_sigma_deg)
    is_off_ground = fit.ground_chi2 > _DISAGREEMENT_SIGMAS**2
    return int(is_off_ground or fit.chi2 > chi2_limit(fit.degrees_of_freedom, _DISAGREEMENT_SIGMAS))


def _count_outliers_of_one_viewpoint(point: _Point) -> int:
    """The solver saw only the most typical mark, so the others' fixes are compared with its fix."""
    places = [
        (end.lat, end.lon, end.uncertainty.ellipse)
        for observation in (*point.used, *point.observations)
        if (end := observation.intersection) and end.uncertainty
    ]
    misses_sigmas = [sigmas_apart(*places[0], *place) for place in places[1:]]
    # Noise takes a few of many marks past the lower limit, but not half of them.
    doubtful_count = sum(miss > _DISAGREEMENT_SIGMAS for miss in misses_sigmas)
    if 2 * doubtful_count >= len(misses_sigmas):
        return doubtful_count
    return sum(miss > _OUTLIER_SIGMAS for miss in misses_sigmas)


def _honest_covariance_m2(point: _Point, estimate: _Estimate, outlier_count: int) -> Array | None:
    """The solver's covariance, widened where the marks cannot outvote a wrong one. None if useless."""
    covariance_m2 = estimate.covariance_m2
    if not np.isfinite(covariance_m2).all():
        return None
    if outlier_count and len(point.used) > 2:
        # A wrong mark keeps some of its pull, so the covariance is scaled by the reduced χ².
        chi2 = float(np.minimum(estimate.ray_chi2, _MAX_RAY_CHI2).sum())
        covariance_m2 = covariance_m2 * max(chi2 / point.degrees_of_freedom, 1.0)
    has_majority = 2 * outlier_count < len(point.voters)
    fixes_m = [fix_m for observation in point.voters if (fix_m := observation.fix_ecef_m)]
    if not fixes_m:  # The point rests on crossing rays alone.
        rays = [observation.ray for observation in point.used]
        sigmas_of_parallax = parallax_sigmas(rays, estimate.position_m)
        if has_majority and sigmas_of_parallax > _MIN_PARALLAX_SIGMAS:
            return _stretched_along_ray_m2(covariance_m2, rays[0], sigmas_of_parallax)
        return None
    if not has_majority:
        # Any one mark may be the right one. Two sigmas then reach the farthest mark's own fix.
        farthest_m = max(dist(fix_m, estimate.position_m) for fix_m in fixes_m)
        return covariance_m2 + np.eye(3) * (farthest_m / 2) ** 2
    if len(point.voters) == len(fixes_m) == 2:
        # Two marks a little apart may be of two objects, so the ellipse reaches toward both.
        reach_m = np.subtract(fixes_m[0], fixes_m[1]) / 2 / _TWO_FIXES_SIGMAS
        between_m = (np.add(fixes_m[0], fixes_m[1]) / 2 - estimate.position_m) / SIGMAS_AT_90
        return covariance_m2 + reach_m[:, None] * reach_m + between_m[:, None] * between_m
    return covariance_m2


def _stretched_along_ray_m2(covariance_m2: Array, ray: Ray, sigmas_of_parallax: float) -> Array:
    """Stretches a crossing's covariance along the line of sight, to cover its far side.

    Distance is the inverse of parallax. So a parallax that is too large by a share s of itself puts
    the true point further off by s / (1 - s) of the distance, where the covariance allows only s.
    """
    along = np.array(ray.direction_ecef())
    variance_m2 = float(along @ covariance_m2 @ along)
    share = min(SIGMAS_TO_COVER / sigmas_of_parallax, _MAX_PARALLAX_ERROR_SHARE)
    stretch_m2: Array = np.outer(along, along) * (variance_m2 / (1 - share) ** 2 - variance_m2)
    return covariance_m2 + stretch_m2


def _doubts(
    point: _Point, estimate: _Estimate, outlier_count: int, agl_m: float | None
) -> tuple[Doubt, ...]:
    """Those of every ray that was used, of the ground if the point was tied to it, and its own."""
    doubts = [doubt for observation in point.used for doubt in observation.ray.doubts]
    ground = point.ground.intersection if point.ground else None
    if ground:
        doubts += ground.doubts
    if outlier_count:
        doubts.append(Doubt("marks_disagree", f"{outlier_count} of its {len(point.voters)}"))
    if not any(observation.fix_ecef_m for observation in point.used):
        rays = [observation.ray for observation in point.used]
        if not has_three_directions(rays, estimate.position_m):
            doubts.append(Doubt("two_views"))
        if parallax_sigmas(rays, estimate.position_m) < GOOD_PARALLAX_SIGMAS:
            doubts.append(Doubt("short_baseline"))
    # Most points are near enough to the ground by its own error alone, which is quicker to test.
    if ground and agl_m is not None and abs(agl_m) > _OFF_GROUND_SIGMAS * ground.sigma_ground_m:
        up = estimate.position_m / np.linalg.norm(estimate.position_m)
        sigma_m = sqrt(ground.sigma_ground_m**2 + up @ estimate.covariance_m2 @ up)
        if abs(agl_m) > _OFF_GROUND_SIGMAS * sigma_m:
            side = "above" if agl_m > 0 else "below"
            doubts.append(Doubt("off_ground", f"{abs(agl_m):.0f} m {side} the DEM"))
    return latest_of_each(doubts)


def _unsolved_notice(names: Sequence[str]) -> Notice:
    listed = ", ".join(names[:_MAX_NAMES_IN_NOTICE])
    if len(names) > _MAX_NAMES_IN_NOTICE:
        listed += f" and {len(names) - _MAX_NAMES_IN_NOTICE} more"
    cause = (
        "Without the ground's height, a point needs two views that cross, from places well apart"
    )
    return Notice(utc_s=None, source="points", message=f"not solved: {listed}. {cause}")
