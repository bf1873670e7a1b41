"""Corrects a flight's views by landmarks: points whose places are known.

The landmarks' fixes miss their known places. That miss is explained by these unknowns, each with a
Gaussian prior:

    shared by the flight   north, east, up, heading, pitch and roll of the camera; the height of the
                           ground; and the datum, which lifts the camera and the ground together
    each photo's own       the same six errors of pose
    each landmark's own    the error of its known place, and of the ground's height under it

The estimate is an iterated Kalman update. With J the Jacobian of the fixes, P the prior and N the
noise of the marks, S = J P Jᵀ + N and the gain is P Jᵀ S⁻¹. Every view is then moved by the
estimate, and takes its sigmas from what is left unknown, so its own error stays in its ellipse.

People give landmarks because they suspect a large error, which the usual priors would hold back.
So the shared priors start wide, and widen as far as the marginal likelihood asks (empirical Bayes).
A landmark is left out if the likelihood is far higher with its place taken as unknown.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import ceil, degrees, hypot, log, log2, radians, sqrt
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.spatial.transform import Rotation

from sensorfusion.fusion.adjustment import model as error_model
from sensorfusion.fusion.rays import Intersection, Ray, Sigmas
from sensorfusion.geo.frames import Array, compose, from_euler, rotate, to_euler, wrap_180
from sensorfusion.geo.geodesy import metres_per_degree
from sensorfusion.geo.geoid import geoid_height_m
from sensorfusion.geo.terrain import Terrain
from sensorfusion.interfaces.doubts import Doubt
from sensorfusion.interfaces.views import KnownPlace, View

# The order of the errors. Lengths are in metres, and angles in radians.
_NORTH, _EAST, _UP, _HEADING, _PITCH, _ROLL, _GROUND, _DATUM = range(8)
# The model's seventh error is lateness, which moves no view that brings its own pose.
_POSE_SIZE = 6
OWN_POSE_FACTOR = error_model.OWN_POSE_FACTOR[:_POSE_SIZE]
SHARED_POSE_FACTOR = error_model.SHARED_POSE_FACTOR[:_POSE_SIZE]
_SHARED_SIZE = 8
_STEPS = np.array([0.01, 0.01, 0.01, 1e-4, 1e-4, 1e-4, 0.01, 0.01])  # For numerical derivatives.

# The priors of position, height and heading start this much wider than usual. It takes three
# landmarks to tell those errors apart, so with fewer, only the position's prior starts wider.
_FIRST_WIDENING = 3.0
_MIN_LANDMARKS_FOR_HEADING = 3
# The priors that are widened together, and by what. A barometer's datum can be 200 m out.
_WIDENINGS = (
    ([_NORTH, _EAST], (1, 2, 4, 8)),
    ([_HEADING], (1, 2, 4, 8, 16)),
    ([_PITCH, _ROLL], (1, 2, 4, 8)),
    ([_UP, _GROUND], (1, 2, 4)),
    ([_DATUM], (1, 4, 16, 64)),
)
# A correction that needs this much widening is so large that one landmark cannot vouch for it.
_LARGE_WIDENING = 4
# One landmark in fifty is taken to be mistyped or wrongly marked, by about this distance.
_WRONG_LOG_ODDS = log(50)
_WRONG_SIGMA_M = 300.0
# Matching or landmarks may have made a sigma tiny. These floors leave the landmarks room to act.
_MIN_SHARED_SIGMAS = np.array([0.1, 0.1, 0.1, 1e-3, 1e-3, 1e-3, 0.5, 1.0])
_MIN_DESCENT = 0.02  # This keeps a ray that an estimate has lifted from missing the ground.
_ITERATIONS = 4  # Enough for a heading that is 30° out.
# More marks than this add little, and the work grows with their cube.
_MAX_MARKS = 120
# A view this long before or after every landmark's is of another flight, which has other errors.
_OTHER_FLIGHT_S = 2 * 3600.0
_OTHER_FLIGHT_NOTE = "landmarks: not used, since they were seen hours from this"


class LandmarkSighting(NamedTuple):
    """One mark of a landmark, which was located with an ellipse."""

    name: str
    place: KnownPlace
    view: View
    ray: Ray
    intersection: Intersection


@dataclass(frozen=True)
class _Estimate:
    errors: Array  # In the order above.
    sigmas: Array


@dataclass(frozen=True)
class FlightCorrection:
    """What the landmarks say. With none that can be used, it only adds their warning."""

    used: tuple[str, ...]
    rejected: tuple[str, ...]
    is_unchecked: bool = False
    shared: _Estimate | None = None
    by_photo: dict[str | int, _Estimate] | None = None  # With their own errors added.
    usual_sigmas: Array | None = None  # Of the poses from which the landmarks were seen.
    seen_utc_s: tuple[float, ...] = ()  # When they were seen, where that is known.

    @property
    def note(self) -> str:
        assert self.shared
        errors = self.shared.errors
        return (
            f"landmarks: {len(self.used)} moved the flight {errors[_NORTH]:+.1f} m north, "
            f"{errors[_EAST]:+.1f} m east and {errors[_UP] + errors[_DATUM]:+.1f} m up, "
            f"and turned it {degrees(errors[_HEADING]):+.1f}°"
        )

    @property
    def doubts(self) -> tuple[Doubt, ...]:
        doubts = []
        if self.rejected:
            doubts.append(Doubt("landmark_unused", ", ".join(self.rejected)[:200]))
        if self.is_unchecked:
            doubts.append(Doubt("landmark_unchecked"))
        return tuple(doubts)

    def apply(self, view: View, sigmas: Sigmas) -> View:
        """`sigmas` are those that the view has without landmarks."""
        view = replace(view, doubts=view.doubts + self.doubts)
        if self.shared is None:
            return view
        if self._is_of_another_flight(view):
            return replace(view, notes=(*view.notes, _OTHER_FLIGHT_NOTE))
        assert self.by_photo is not None and self.usual_sigmas is not None
        estimate = self.by_photo.get(_photo_key(view))
        if estimate is None:
            # Whatever this view's error has over the landmarks' is its own too.
            whole = _pose_sigmas(sigmas)
            measured = SHARED_POSE_FACTOR * np.minimum(whole, self.usual_sigmas)
            variances = self.shared.sigmas**2
            variances[:_POSE_SIZE] += whole**2 - measured**2
            estimate = _Estimate(self.shared.errors, np.sqrt(variances))
        return replace(_moved(view, estimate), notes=(*view.notes, self.note))

    def _is_of_another_flight(self, view: View) -> bool:
        if view.utc_s is None or not self.seen_utc_s:
            return False
        return all(abs(view.utc_s - seen_s) > _OTHER_FLIGHT_S for seen_s in self.seen_utc_s)


def estimate_correction(
    sightings: Sequence[LandmarkSighting],
    unusable: Sequence[str],
    terrain: Terrain | None,
    sigma_known_m: float,
) -> FlightCorrection:
    """`unusable` names the landmarks that have no mark with a fix."""
    rejected = list(unusable)
    stride = max(ceil(len(sightings) / _MAX_MARKS), 1)
    sightings = sightings[::stride]
    while sightings:
        problem = _Problem(sightings, terrain, sigma_known_m)
        wrong = problem.solve()
        if wrong is None:
            return problem.correction(tuple(rejected))
        rejected.append(wrong[0])
        sightings = [each for each in sightings if (each.name, each.place) != wrong]
    return FlightCorrection((), tuple(rejected))


class _MarkModel:
    """Where one mark's fix falls for given errors, less the known place: in north, east and down."""

    def __init__(self, sighting: LandmarkSighting, terrain: Terrain | None) -> None:
        _, place, _, ray, intersection = sighting
        self._ray = ray
        self.has_height = place.alt_amsl_m is not None and ray.height_is_known
        # The DEM is read at the known place, so the ground does not change as the fix moves.
        ground_hae_m = None
        if terrain and intersection.method == "terrain":
            ground_hae_m = terrain.height_hae_m(place.lat, place.lon)
        if ground_hae_m is None:
            ground_hae_m = intersection.alt_hae_m
        self._ground_down_m = ray.frame.alt_hae_m - ground_hae_m
        known_hae_m = ground_hae_m
        if place.alt_amsl_m is not None and self.has_height:
            known_hae_m = place.alt_amsl_m + geoid_height_m(place.lat, place.lon)
        north_m, east_m, _ = ray.frame.to_ned(place.lat, place.lon, known_hae_m)
        self._known_m = np.array([north_m, east_m, ray.frame.alt_hae_m - known_hae_m])

    def misses_m(self, errors: Array) -> Array:
        """A row for each row of errors."""
        directions = _rotations(errors, self._ray.right).apply(np.array(self._ray.direction))
        cameras_m = errors[:, :3] * (1, 1, -1)
        if self._ray.range_m:
            distances_m = np.full(len(errors), self._ray.range_m)
        else:
            heights_m = self._ground_down_m - errors[:, _GROUND] - cameras_m[:, 2]
            distances_m = heights_m / np.maximum(directions[:, 2], _MIN_DESCENT)
        fixes_m = cameras_m + distances_m[:, None] * directions
        fixes_m[:, 2] -= errors[:, _DATUM]
        misses_m: Array = fixes_m - self._known_m
        return misses_m

    def noise_m2(self, distance_m: float) -> Array:
        """The covariance that the mark's own pixel and range give its fix."""
        direction = np.array(self._ray.direction)
        across_m = distance_m * radians(self._ray.sigmas.pixel_deg)
        along = np.outer(direction, direction)
        if self._ray.range_m:
            return np.asarray(
                across_m**2 * (np.eye(3) - along) + self._ray.sigmas.range_m**2 * along
            )
        slide = np.eye(3) - np.outer(direction, (0, 0, 1)) / max(direction[2], _MIN_DESCENT)
        return np.asarray(across_m**2 * slide @ slide.T)


class _Problem:
    """The unknowns are the shared errors, then six for each photo, then four for each landmark."""

    def __init__(
        self, sightings: Sequence[LandmarkSighting], terrain: Terrain | None, sigma_known_m: float
    ) -> None:
        self._sightings = sightings
        self._models = [_MarkModel(each, terrain) for each in sightings]
        self._usual_sigmas = np.median([_pose_sigmas(each.ray.sigmas) for each in sightings], 0)
        sigmas = list(self._shared_sigmas())
        self._photo_columns: dict[str | int, int] = {}
        self._landmark_columns: dict[tuple[str, KnownPlace], int] = {}
        for name, place, view, ray, intersection in sightings:
            if _photo_key(view) not in self._photo_columns:
                self._photo_columns[_photo_key(view)] = len(sigmas)
                sigmas += list(OWN_POSE_FACTOR * _pose_sigmas(ray.sigmas))
            if (name, place) not in self._landmark_columns:
                self._landmark_columns[name, place] = len(sigmas)
                sigmas += [sigma_known_m] * 3
                sigmas.append(error_model.OWN_GROUND_FACTOR * intersection.sigma_ground_m)
        self._prior_sigmas = np.array(sigmas)
        self._widening: Array = np.ones(len(sigmas))
        self._unknowns = np.zeros(len(sigmas))
        self._covariance = np.zeros((len(sigmas), len(sigmas)))

    def _shared_sigmas(self) -> Array:
        ground_m = np.median([each.intersection.sigma_ground_m for each in self._sightings])
        datum_m = max(each.ray.sigma_datum_m for each in self._sightings)
        if any(each.intersection.method == "flat" for each in self._sightings):
            # Level ground is reckoned from the camera's height, so it shares that error.
            datum_m = hypot(datum_m, self._usual_sigmas[_UP])
        pose = SHARED_POSE_FACTOR * self._usual_sigmas
        pose[[_NORTH, _EAST]] *= _FIRST_WIDENING
        if len({each.name for each in self._sightings}) >= _MIN_LANDMARKS_FOR_HEADING:
            pose[[_HEADING, _UP]] *= _FIRST_WIDENING
        sigmas = np.array([*pose, error_model.SHARED_GROUND_FACTOR * ground_m, datum_m])
        return np.asarray(np.maximum(sigmas, _MIN_SHARED_SIGMAS))

    def solve(self) -> tuple[str, KnownPlace] | None:
        """Returns the landmark that must be left out first, if there is one."""
        for _ in range(_ITERATIONS):
            jacobian, innovation, noise = self._linearise()
            self._widening, likelihood = _best_widening(
                jacobian * self._prior_sigmas, innovation, noise
            )
            sigmas = self._prior_sigmas * self._widening
            wrong = self._wrong_landmark(jacobian, innovation, noise, likelihood)
            if wrong:
                column = self._landmark_columns[wrong]
                sigmas[column : column + 3] = self._wrong_sigma_m(innovation)
            spread = jacobian * sigmas**2
            gain = cho_solve(cho_factor(spread @ jacobian.T + noise), spread).T
            self._unknowns = gain @ innovation
            self._covariance = np.diag(sigmas**2) - gain @ spread
        return wrong

    def _linearise(self) -> tuple[Array, Array, Array]:
        """J, the innovation about the prior's mean, and N."""
        size = 3 * len(self._models)
        jacobian = np.zeros((size, len(self._unknowns)))
        misses_m = np.zeros(size)
        noise_m2 = np.eye(size) * 1e-4
        is_measured = np.ones(size, dtype=bool)
        for index, (sighting, model) in enumerate(zip(self._sightings, self._models, strict=True)):
            rows = slice(3 * index, 3 * index + 3)
            landmark = self._landmark_columns[sighting.name, sighting.place]
            selection = self._selection(_photo_key(sighting.view))
            selection[_GROUND, landmark + 3] = 1
            errors = selection @ self._unknowns
            tried_m = model.misses_m(np.vstack([errors, errors + np.diag(_STEPS)]))
            jacobian[rows] = ((tried_m[1:] - tried_m[0]).T / _STEPS) @ selection
            jacobian[rows, landmark : landmark + 3] = np.eye(3)
            misses_m[rows] = tried_m[0] + self._unknowns[landmark : landmark + 3]
            noise_m2[rows, rows] += model.noise_m2(sighting.intersection.distance_m)
            is_measured[3 * index + 2] = model.has_height
        innovation = jacobian @ self._unknowns - misses_m
        kept = np.flatnonzero(is_measured)
        return jacobian[kept], innovation[kept], noise_m2[np.ix_(kept, kept)]

    def _selection(self, photo: str | int | None) -> Array:
        """The matrix that adds the shared errors and a photo's own."""
        selection = np.eye(_SHARED_SIZE, len(self._unknowns))
        if photo is not None:
            column = self._photo_columns[photo]
            selection[:_POSE_SIZE, column : column + _POSE_SIZE] = np.eye(_POSE_SIZE)
        return selection

    @staticmethod
    def _wrong_sigma_m(innovation: Array) -> float:
        """A place may be mistyped by half the world. The cap keeps S well conditioned."""
        return float(np.clip(np.abs(innovation).max(), _WRONG_SIGMA_M, 1e5))

    def _wrong_landmark(
        self, jacobian: Array, innovation: Array, noise: Array, likelihood: float
    ) -> tuple[str, KnownPlace] | None:
        """The landmark, if any, that fits far better with its place taken as unknown.

        To save time, the widening is sought again only for the three likeliest suspects.
        """
        scaled = jacobian * self._prior_sigmas
        widened = scaled * self._widening
        covariance = widened @ widened.T + noise

        def freed(key: tuple[str, KnownPlace]) -> Array:
            column = self._landmark_columns[key]
            by_place = jacobian[:, column : column + 3] * self._wrong_sigma_m(innovation)
            return by_place @ by_place.T

        suspects = sorted(
            self._landmark_columns,
            key=lambda key: -_log_likelihood(innovation, covariance + freed(key)),
        )
        trials = {
            key: _best_widening(scaled, innovation, noise + freed(key))[1] for key in suspects[:3]
        }
        suspect = max(trials, key=trials.__getitem__)
        return suspect if trials[suspect] > likelihood + _WRONG_LOG_ODDS else None

    def correction(self, rejected: tuple[str, ...]) -> FlightCorrection:
        def estimate(photo: str | int | None) -> _Estimate:
            selection = self._selection(photo)
            variances = np.diag(selection @ self._covariance @ selection.T)
            return _Estimate(selection @ self._unknowns, np.sqrt(np.maximum(variances, 1e-12)))

        used = tuple(name for name, _ in self._landmark_columns)
        is_large = self._widening[:_SHARED_SIZE].max() >= _LARGE_WIDENING
        times_s = [each.view.utc_s for each in self._sightings]
        return FlightCorrection(
            used,
            rejected,
            is_unchecked=bool(len(used) == 1 and is_large),
            shared=estimate(None),
            by_photo={photo: estimate(photo) for photo in self._photo_columns},
            usual_sigmas=self._usual_sigmas,
            seen_utc_s=tuple(time_s for time_s in times_s if time_s is not None),
        )


def _best_widening(scaled: Array, innovation: Array, noise: Array) -> tuple[Array, float]:
    """Coordinate ascent. `scaled` is J times the prior's sigmas. Each doubling costs one nat."""
    own = scaled[:, _SHARED_SIZE:]
    fixed = own @ own.T + noise

    def score(widening: Array) -> float:
        shared = scaled[:, :_SHARED_SIZE] * widening[:_SHARED_SIZE]
        cost = sum(log2(widening[columns[0]]) for columns, _ in _WIDENINGS)
        return _log_likelihood(innovation, shared @ shared.T + fixed) - cost

    best = np.ones(scaled.shape[1])
    best_score = score(best)
    for columns, factors in _WIDENINGS * 2:
        for factor in factors:
            trial = best.copy()
            trial[columns] = factor
            trial_score = score(trial)
            if trial_score > best_score:
                best = trial
                best_score = trial_score
    return best, best_score


def _log_likelihood(innovation: Array, covariance: Array) -> float:
    factor = cho_factor(covariance, check_finite=False)
    nis = innovation @ cho_solve(factor, innovation, check_finite=False)
    return float(-nis / 2 - np.log(np.diag(factor[0])).sum())


def _photo_key(view: View) -> str | int:
    """A row that names no photo has a pose of its own."""
    return view.photo or view.row or hash((view.lat, view.lon, view.yaw_deg, view.pitch_deg))


def _pose_sigmas(sigmas: Sigmas) -> Array:
    angles_rad = np.radians([sigmas.heading_deg, sigmas.tilt_deg, sigmas.tilt_deg])
    return np.array([sigmas.position_m, sigmas.position_m, sigmas.height_m, *angles_rad])


def _rotations(errors: Array, right: Sequence[float]) -> Rotation:
    """For each row of errors: roll about the level line ahead, pitch about `right`, then heading."""
    ahead = np.cross(right, (0.0, 0.0, 1.0))
    tilts = np.outer(errors[:, _PITCH], right) + np.outer(errors[:, _ROLL], ahead)
    headings = np.outer(errors[:, _HEADING], (0.0, 0.0, 1.0))
    return Rotation.from_rotvec(headings) * Rotation.from_rotvec(tilts)


def _moved(view: View, estimate: _Estimate) -> View:
    errors = estimate.errors.tolist()
    sigmas = estimate.sigmas.tolist()
    rotation = from_euler(view.yaw_deg, view.pitch_deg, view.roll_deg)
    x, y, z, w = _rotations(estimate.errors[None], rotate(rotation, (0.0, 1.0, 0.0))).as_quat()[0]
    yaw_deg, pitch_deg, roll_deg = to_euler(compose((w, x, y, z), rotation))
    north_m_per_deg, east_m_per_deg = metres_per_degree(view.lat)
    # Level ground that is given by `agl_m` must stay where it was while the camera rises.
    lift_m = errors[_UP] + errors[_DATUM]
    return replace(
        view,
        lat=view.lat + errors[_NORTH] / north_m_per_deg,
        lon=wrap_180(view.lon + errors[_EAST] / east_m_per_deg),
        alt_m=None if view.alt_m is None else view.alt_m + lift_m,
        agl_m=None if view.agl_m is None else view.agl_m + lift_m,
        ground_offset_m=errors[_GROUND] + errors[_DATUM],
        yaw_deg=yaw_deg,
        pitch_deg=pitch_deg,
        roll_deg=roll_deg,
        sigma_position_m=max(sigmas[_NORTH], sigmas[_EAST]),
        sigma_height_m=sigmas[_UP],
        sigma_heading_deg=degrees(sigmas[_HEADING]),
        sigma_tilt_deg=degrees(sqrt((sigmas[_PITCH] ** 2 + sigmas[_ROLL] ** 2) / 2)),
        sigma_yaw_deg=0.0,
        sigma_datum_m=sigmas[_DATUM],
    )
