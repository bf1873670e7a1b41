"""Where a target is if it has not moved, and whether its sightings allow that.

One view is kept from each viewpoint. They are solved together with the latest, by the model that
solves marks in photos. A χ² test then says whether one point can explain them all. If none can, the
views are forgotten and the hypothesis starts again.

Views may agree on a point that is not on the ground. From a straight pass, a vehicle gives just the
same views as that, so such a point is believed only after a turn, a range, or under a crosshair.
"""

from collections.abc import Sequence
from dataclasses import replace
from math import degrees, dist, hypot, inf, sqrt

import numpy as np

from sensorfusion.fusion.adjustment.initial import (
    GOOD_PARALLAX_SIGMAS,
    initial_position_m,
    nearest_ground,
    parallax_sigmas,
)
from sensorfusion.fusion.adjustment.observations import Observation
from sensorfusion.fusion.adjustment.single import PointFit, chi2_limit, fit_point
from sensorfusion.fusion.tracking.kalman import States, sigma_speed_mps
from sensorfusion.fusion.tracking.measurements import Depth, Seen
from sensorfusion.geo.frames import ZERO, add, unit
from sensorfusion.interfaces.records import SIGMAS_AT_90

# A new viewpoint is this share of the distance from every other, which is about 10°.
_VIEWPOINT_SPACING = 0.17
_MAX_VIEWS = 12
# A fit is costly, and changes little once the filter has settled.
_FIRST_FIT_INTERVAL_S = 1.0
_FIT_INTERVAL_S = 2.5
_REFIT_PER_DISTANCE = 0.02  # A track that moves by this share of its distance is tested at once.
# These tests are repeated often, so noise must pass each less than one time in 100.
_MOVING_SIGMAS = 3.5
_CONTRADICTION_SIGMAS = 3.3
_OFF_GROUND_CHI2 = 10.0
# Neighbouring views differ by less than the model allows, so the latest can have a tighter limit.
_RECENT_SIGMAS = 2.6
_WANDER_MPS = 0.15  # One sigma of the speed that drifting biases give a fix from a hover.
_SLIDE_MEMORY_S = 6.0  # The filter keeps a false speed for this long after the aircraft stops.
# The aircraft has turned once it is this share of the distance off its first course.
_TURNED_PER_DISTANCE = 0.5
# A still point that is nearer than this share of the way to the ground is not looked for.
_NEAREST_SHARE = 0.2
# A walker passes for still for some seconds each time. So after a contradiction, the hypothesis
# must outlast the one before it by this factor, within these bounds.
_PROBATION_FACTOR = 2.0
_MIN_PROBATION_S = 5.0
_MAX_PROBATION_S = 60.0


class StillHypothesis:
    def __init__(self) -> None:
        self.fit: PointFit | None = None
        self.is_off_ground = False  # If so, the target's fixes do not show where it is.
        self.views: list[Observation] = []
        self._trusted_from_s = -inf
        self._next_fit_s = -inf
        self._tested_m: Sequence[float] = ZERO  # Where the track was at the last fit.

    def update(self, seen: Seen, state: States) -> None:
        """Takes the target's latest sighting, and its filter's state after that."""
        time_s = seen.ray.time_s
        place_m = state.means[:3].tolist()
        slack_m = _REFIT_PER_DISTANCE * seen.distance_m + seen.ray.sigmas.position_m
        is_stale = self.fit and dist(place_m, self._tested_m) > slack_m
        if time_s < self._next_fit_s and not is_stale:
            return
        self._tested_m = place_m
        self.fit = None
        self.is_off_ground = False
        views = [*self.views, _filtered_view(seen, place_m)]
        jitter_deg = degrees(sqrt(state.covariances[:3, :3].trace() / 3) / seen.distance_m)
        if not self._explain(views, _seems_to_move(state, views), jitter_deg):
            lasted_s = time_s - views[0].ray.time_s
            probation_s = min(max(_PROBATION_FACTOR * lasted_s, _MIN_PROBATION_S), _MAX_PROBATION_S)
            self._trusted_from_s = time_s + probation_s
            self.views = []
        is_on_probation = time_s < self._trusted_from_s
        if is_on_probation and not self.is_off_ground:
            self.fit = None
        self._keep(views[-1], seen.distance_m)
        is_settled = self.fit and time_s - views[0].ray.time_s > _FIT_INTERVAL_S
        interval_s = _FIT_INTERVAL_S if is_settled or is_on_probation else _FIRST_FIT_INTERVAL_S
        self._next_fit_s = time_s + interval_s

    def _explain(self, views: list[Observation], seems_to_move: bool, jitter_deg: float) -> bool:
        """Whether one still point could give these views. It sets `fit` if they also place it."""
        latest = views[-1]
        if (fix_m := latest.fix_ecef_m) and not seems_to_move:
            start_m = np.array(fix_m)
            ground = None if latest.ray.range_m else nearest_ground(views, start_m)
            fit = fit_point([view.ray for view in views], ground, start_m, jitter_deg)
            if fit.ground_chi2 < _OFF_GROUND_CHI2:
                self.fit = fit if _is_consistent(fit) else None
                return self.fit is not None
        if latest.ray.range_m or not _could_be_parallax(views[0], latest):
            return False
        return self._explain_off_ground(views, jitter_deg)

    def _explain_off_ground(self, views: list[Observation], jitter_deg: float) -> bool:
        """As `_explain`, for a point where the rays cross, whatever ground lies behind it."""
        latest = views[-1]
        rays = [view.ray for view in views]
        has_range = any(ray.range_m for ray in rays)
        bearings = [
            view if view.ray.range_m else view._replace(intersection=None) for view in views
        ]
        crossing_m = initial_position_m(bearings)
        may_yet_be_placed = len(views) < _MAX_VIEWS / 2  # By a longer baseline.
        if crossing_m is None:
            return may_yet_be_placed
        if not has_range and parallax_sigmas(rays, crossing_m) <= GOOD_PARALLAX_SIGMAS:
            return may_yet_be_placed
        fit = fit_point(rays, None, crossing_m, jitter_deg)
        if not _is_consistent(fit):
            return False
        is_evident = has_range or latest.ray.crosshair or _has_turned(views[0], latest)
        if latest.fix_ecef_m is None or (is_evident and _is_far_from_fix(fit, latest)):
            self.fit = fit
            self.is_off_ground = True
        return True

    def _keep(self, latest: Observation, distance_m: float) -> None:
        """Keeps the view if its viewpoint is new. A range is kept even beside a view with none."""
        origin_m = latest.ray.frame.ecef
        if self.fit:
            distance_m = dist(origin_m, self.fit.position_m)
        spacing_m = _VIEWPOINT_SPACING * distance_m
        rivals = [view for view in self.views if view.ray.range_m or not latest.ray.range_m]
        if all(dist(origin_m, view.ray.frame.ecef) > spacing_m for view in rivals):
            self.views.append(latest)
        if len(self.views) > _MAX_VIEWS:
            # The view that is nearest to another adds least. The first shows slow movement best.
            origins_m = np.array([view.ray.frame.ecef for view in self.views])
            apart_m = np.linalg.norm(origins_m[:, None] - origins_m, axis=2)
            np.fill_diagonal(apart_m, inf)
            del self.views[1 + int(apart_m[1:].min(axis=1).argmin())]


def _seems_to_move(state: States, views: list[Observation]) -> bool:
    """Whether the filter's speed is more than its jitter and the biases could give."""
    fix = views[-1].intersection
    if fix is None or fix.uncertainty is None:
        return False
    # A fix that is wrong by a share of its distance slides at that share of the aircraft's speed.
    share = fix.uncertainty.ellipse.major_m / SIGMAS_AT_90 / fix.distance_m
    recent = [view for view in views if view.ray.time_s > views[-1].ray.time_s - _SLIDE_MEMORY_S]
    slide_mps = share * max(hypot(*view.ray.velocity_mps) for view in recent)
    allowance_mps = hypot(sigma_speed_mps(state), _WANDER_MPS, slide_mps)
    return hypot(*state.means[3:]) > _MOVING_SIGMAS * allowance_mps


def _filtered_view(seen: Seen, place_m: list[float]) -> Observation:
    """The sighting, aimed at the filter's place, which has less jitter."""
    ray = seen.ray
    if seen.intersection is None or seen.depth == Depth.NOTHING:
        return Observation("", None, ray, None)
    offset_m = ray.frame.rotate_from_ecef(*np.subtract(place_m, ray.frame.ecef).tolist())
    ray = replace(ray, direction=unit(offset_m), range_m=ray.range_m and hypot(*offset_m))
    return Observation("", None, ray, replace(seen.intersection, distance_m=hypot(*offset_m)))


def _is_consistent(fit: PointFit) -> bool:
    """Many good views would hide a recent move in the whole χ², so the latest are tested alone too."""
    if fit.chi2 >= chi2_limit(fit.degrees_of_freedom, _CONTRADICTION_SIGMAS):
        return False
    return all(chi2 < chi2_limit(count, _RECENT_SIGMAS) for chi2, count in fit.recent_increments)


def _could_be_parallax(first: Observation, latest: Observation) -> bool:
    """Whether the sensor's own movement could have moved the fix of a point that is off the ground."""
    if first.ray.range_m or first.fix_ecef_m is None or latest.fix_ecef_m is None:
        return True
    baseline_m = dist(first.ray.frame.ecef, latest.ray.frame.ecef)
    return baseline_m > _NEAREST_SHARE * dist(first.fix_ecef_m, latest.fix_ecef_m)


def _is_far_from_fix(fit: PointFit, view: Observation) -> bool:
    """A point far beyond the fix would be under a DEM's ground. Level ground is only a guess."""
    intersection = view.intersection
    assert view.fix_ecef_m and intersection and intersection.uncertainty
    is_beyond = dist(view.ray.frame.ecef, fit.position_m) > intersection.distance_m
    if is_beyond and intersection.method == "terrain":
        return False
    return dist(view.fix_ecef_m, fit.position_m) > intersection.uncertainty.ellipse.major_m


def _has_turned(first: Observation, latest: Observation) -> bool:
    frame = first.ray.frame
    velocity_mps = frame.rotate_to_ecef(*first.ray.velocity_mps)
    straight_on_m = add(frame.ecef, velocity_mps, latest.ray.time_s - first.ray.time_s)
    origin_m = latest.ray.frame.ecef
    distance_m = dist(origin_m, latest.fix_ecef_m or origin_m)
    return dist(straight_on_m, origin_m) > _TURNED_PER_DISTANCE * distance_m
