"""Targets and their life cycle: their names, which sightings they take, and when they start and end.

A target's score is the log odds that its sightings came from something real and not from clutter.
It is confirmed or dropped by that score, as in Wald's sequential probability ratio test.
"""

from dataclasses import dataclass, field
from math import inf, log

from sensorfusion.config.schema import TrackerSettings
from sensorfusion.fusion.decisions import Decisions
from sensorfusion.fusion.rays import Ray
from sensorfusion.fusion.tracking.kalman import States, at_rest, diffuse_prior
from sensorfusion.fusion.tracking.measurements import Depth, Seen
from sensorfusion.fusion.tracking.stillness import StillHypothesis
from sensorfusion.interfaces.records import TrackEnd
from sensorfusion.interfaces.samples import Identity

_DETECTION_PROBABILITY = 0.7
_DROP_SCORE = -3.0  # Three misses in a row take a new target below this.
_LIKELY_SCORE = 5.0  # From here on, it is worth testing for stillness.
_REPORT_SCORE = 7.0  # A confirmed target that was missed for a while must regain this.
_CONFIRM_SCORE = 14.0  # These are odds of a million to one.
_MAX_SCORE = 24.0  # With no cap, clutter could keep a lost target reported for long.
_MISS_INTERVAL_S = 0.09  # A fast camera's images are not independent chances to see a target.
_OUT_OF_SIGHT_S = 2.0
# While a range is this fresh, a sighting that has none does not move the track.
_BETTER_DEPTH_LASTS_S = 2.0
_MAX_OUTLIERS = 2  # With more in a row, the target really is there, and its filter starts again.
# A slow detector has not lost its target until this many of its intervals have passed.
_TIMEOUT_INTERVALS = 2.5


@dataclass(eq=False, slots=True)
class Target:
    id: Identity
    state: States
    filtered: Seen  # The last sighting that the filter took.
    believed_s: float  # When it was last reported, on the run's clock.
    stillness: StillHypothesis = field(default_factory=StillHypothesis)
    latest_by_sensor: dict[str, Seen] = field(default_factory=dict)
    detector_ids: dict[str, Identity] = field(default_factory=dict)
    label: str | None = None
    detector_score: float | None = None  # The best of its sightings'.
    sightings: int = 0
    interval_s: float = 0.0  # Between the last two sightings that the filter took.
    score: float = 0.0
    outliers: int = 0  # In a row.
    is_confirmed: bool = False
    is_designated: bool = False  # A detector's id or a resting crosshair vouches for it.

    @property
    def is_likely(self) -> bool:
        return self.is_designated or self.score >= _LIKELY_SCORE

    @property
    def has_place(self) -> bool:
        """Whether its latest fix, or else the crossing of its rays, says where it is."""
        return self.filtered.depth != Depth.NOTHING or self.stillness.is_off_ground

    def knows_better_than(self, seen: Seen) -> bool:
        """Whether the filter should ignore this sighting, for a newer one or a better depth."""
        step_s = seen.ray.time_s - self.filtered.ray.time_s
        if seen.depth < self.filtered.depth:
            return step_s < _BETTER_DEPTH_LASTS_S
        return seen.depth == self.filtered.depth and step_s < 0

    def advance_to(self, seen: Seen, settings: TrackerSettings) -> None:
        """Readies the filter for this sighting. After a jump, it starts again."""
        if self.outliers or seen.depth != self.filtered.depth:
            self.state = diffuse_prior(seen, settings)
            self.outliers = 0
        self.interval_s = seen.ray.time_s - self.filtered.ray.time_s
        self.filtered = seen

    def expected_state(self, time_s: float) -> States:
        """A still target that has been out of sight is looked for where it was left."""
        fit = self.stillness.fit
        is_in_sight = time_s - self.state.times_s < max(_OUT_OF_SIGHT_S, 2 * self.interval_s)
        if fit is None or not self.is_confirmed or is_in_sight:
            return self.state
        return at_rest(time_s, fit.position_m, fit.covariance_m2, sigma_mps=0.0)

    def score_hit(self, log_likelihood_ratio: float) -> None:
        gain = log_likelihood_ratio + log(_DETECTION_PROBABILITY)
        self.score = min(self.score + gain, _MAX_SCORE)


class TrackLifecycle:
    def __init__(self, settings: TrackerSettings, decisions: Decisions) -> None:
        self.targets: dict[Identity, Target] = {}
        self.next_timeout_s = inf  # No target ends before this.
        self.last_number = 0  # Of the ids T1, T2 and so on.
        self._settings = settings
        self._decisions = decisions
        self._by_detector_id: dict[tuple[str, Identity | None], Target] = {}
        self._by_crosshair: dict[str, Target] = {}
        self._next_names: dict[str, Identity] = {}
        self._missed_s: dict[str, float] = {}

    def named_by(self, seen: Seen) -> Target | None:
        """A resting crosshair names its target, as a detector's id does."""
        if seen.is_marked:
            return None
        if seen.ray.crosshair:
            return self._by_crosshair.get(seen.ray.sensor)
        return self._by_detector_id.get((seen.ray.sensor, seen.ray.id))

    def name_under_crosshair(self, sensor: str) -> Identity:
        """While it is on no target, its fixes go by the name that its next target will take."""
        if target := self._by_crosshair.get(sensor):
            return target.id
        if sensor not in self._next_names:
            self._next_names[sensor] = self._new_name()
        return self._next_names[sensor]

    def _is_free(self, name: Identity) -> bool:
        return name not in self.targets and not self._decisions.is_taken(name)

    def _new_name(self) -> str:
        self.last_number += 1
        while not self._is_free(f"T{self.last_number}"):
            self.last_number += 1
        return f"T{self.last_number}"

    def begin(self, seen: Seen, now_s: float) -> Target:
        name = self._recalled_name(seen)
        if name is None:
            name = self._own_name(seen.ray)
        self.targets[name] = Target(name, diffuse_prior(seen, self._settings), seen, now_s)
        return self.targets[name]

    def _recalled_name(self, seen: Seen) -> Identity | None:
        """The id of a target that the operator knows, if this is it again."""
        fix = seen.intersection
        if fix is None or fix.uncertainty is None:
            return None
        for name in self._decisions.recall(
            fix.lat, fix.lon, fix.uncertainty.ellipse, seen.ray.label
        ):
            holder = self.targets.get(name)
            if holder is None:
                return name
            # A detector gives a new id to what it finds again, so association could not join them.
            is_unseen = seen.ray.time_s - holder.filtered.ray.time_s > _OUT_OF_SIGHT_S
            if is_unseen and seen.ray.id is not None and seen.ray.sensor in holder.detector_ids:
                self.end(holder, None)
                return name
        return None

    def _own_name(self, ray: Ray) -> Identity:
        """The detector's id, unless another target has that."""
        if ray.crosshair and ray.sensor in self._next_names:
            return self._next_names.pop(ray.sensor)
        if ray.id is not None:
            for name in (ray.id, f"{ray.sensor}:{ray.id}"):
                if self._is_free(name) and name not in self._next_names.values():
                    return name
        return self._new_name()

    def release_crosshair(self, sensor: str) -> None:
        """It has left its target. If that was never reported, the crosshair keeps the name."""
        target = self._by_crosshair.pop(sensor, None)
        if target and not target.is_confirmed:
            self.end(target, None)
            if self._is_free(target.id):
                self._next_names[sensor] = target.id

    def is_another_object(self, target: Target, is_outlier: bool) -> bool:
        """A detector may give an old id to something new, which must not inherit a name or a dismissal."""
        is_last_outlier = is_outlier and target.outliers >= _MAX_OUTLIERS
        return is_last_outlier and self._decisions.is_kept(target.id)

    def passes_over(self, target: Target, seen: Seen) -> bool:
        """A track ignores a few outliers, unless it was unseen long enough to have gone anywhere."""
        if not target.is_confirmed or not 0 < target.outliers <= _MAX_OUTLIERS:
            return False
        unseen_s = seen.ray.time_s - target.filtered.ray.time_s
        return unseen_s <= self._settings.moving_timeout_s or self._decisions.is_kept(target.id)

    def note_sighting(self, target: Target, seen: Seen) -> None:
        ray = seen.ray
        target.latest_by_sensor[ray.sensor] = seen
        target.sightings += seen.sighting_count
        target.label = ray.label or target.label
        if ray.score is not None:
            target.detector_score = max(ray.score, target.detector_score or 0.0)
        if ray.id is not None and (ray.sensor, ray.id) not in self._by_detector_id:
            target.detector_ids[ray.sensor] = ray.id
            self._by_detector_id[ray.sensor, ray.id] = target
        if ray.crosshair and not seen.is_marked:
            self._by_crosshair[ray.sensor] = target
        if ray.id is not None or ray.crosshair or seen.is_marked:
            target.is_designated = True

    def score_misses(self, ray: Ray, seen_targets: set[Target]) -> None:
        """Marks down the sensor's other targets, which were missing from the image of this ray."""
        if abs(ray.time_s - self._missed_s.get(ray.sensor, -inf)) < _MISS_INTERVAL_S:
            return
        self._missed_s[ray.sensor] = ray.time_s
        for target in [each for each in self.targets.values() if each not in seen_targets]:
            if target.filtered.ray.sensor == ray.sensor and not target.is_designated:
                target.score += log(1 - _DETECTION_PROBABILITY)
                if target.is_confirmed:
                    target.score = max(target.score, 0.0)
                elif target.score < _DROP_SCORE:
                    self.end(target, None)

    def judge(self, target: Target, now_s: float) -> bool:
        """Call it after a sighting. Returns whether the target is to be reported."""
        is_reported = self._is_believed(target) and target.has_place
        target.is_confirmed |= is_reported
        if is_reported or not target.is_confirmed:
            target.believed_s = now_s
        self.next_timeout_s = min(self.next_timeout_s, self._timeout_s(target))
        return is_reported

    def _is_believed(self, target: Target) -> bool:
        seen = target.filtered
        if seen.ray.crosshair and seen.depth == Depth.NOTHING and not target.is_confirmed:
            # The rays of a sweep cross too, but they do not keep to one point for a whole dwell.
            return seen.ray.time_s - target.stillness.views[0].ray.time_s >= self._settings.dwell_s
        needed = self._settings.confirm_sightings
        if needed == 1 or seen.is_marked:
            return True
        if target.is_designated:
            return target.sightings >= 2
        if target.is_confirmed:
            return target.score >= _REPORT_SCORE
        return target.sightings >= needed and target.score >= _CONFIRM_SCORE

    def expire(self, now_s: float, utc_s: float | None) -> list[TrackEnd]:
        """Ends the targets that were unseen for too long, and the oldest if there are too many."""
        ending = []
        if now_s >= self.next_timeout_s:
            timeouts_s = {target: self._timeout_s(target) for target in self.targets.values()}
            ending = [target for target, timeout_s in timeouts_s.items() if timeout_s <= now_s]
            self.next_timeout_s = min((s for s in timeouts_s.values() if s > now_s), default=inf)
        if len(self.targets) > self._settings.max_tracks:
            # Clutter must not push a real track out, so each kind has the limit to itself.
            for is_confirmed in (True, False):
                kind = [each for each in self.targets.values() if each.is_confirmed == is_confirmed]
                kind.sort(key=lambda target: target.believed_s)
                ending += kind[: -self._settings.max_tracks]
        return [end for target in dict.fromkeys(ending) if (end := self.end(target, utc_s))]

    def end(self, target: Target, utc_s: float | None) -> TrackEnd | None:
        del self.targets[target.id]
        for key in target.detector_ids.items():
            self._by_detector_id.pop(key, None)
        self._by_crosshair = {
            sensor: held for sensor, held in self._by_crosshair.items() if held is not target
        }
        return TrackEnd(utc_s=utc_s, id=target.id) if target.is_confirmed else None

    def _timeout_s(self, target: Target) -> float:
        settings = self._settings
        awaits_second_id = bool(target.detector_ids) and not target.is_confirmed
        if awaits_second_id or (target.is_confirmed and target.stillness.fit):
            return target.believed_s + settings.still_timeout_s
        patience_s = 0.0
        if target.detector_ids:
            patience_s = min(_TIMEOUT_INTERVALS * target.interval_s, settings.still_timeout_s)
        return target.believed_s + max(settings.moving_timeout_s, patience_s)
