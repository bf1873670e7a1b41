"""Takes one sensor's sightings of one moment through the steps of a multi-target tracker.

    1. Associate them with targets: by id, then with confirmed targets, then with the rest.
    2. Score each target for being seen or missed.
    3. Update each target's filter, or start a new target.
    4. Test whether each could be still.
    5. Report those that are believed.

It needs only rays and a time, so it does not depend on the engine.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from math import inf
from typing import NamedTuple

import numpy as np

from sensorfusion.config.schema import FusionSettings
from sensorfusion.fusion.decisions import Decisions, News, OnChange
from sensorfusion.fusion.tracking import association, kalman
from sensorfusion.fusion.tracking.association import GATE_NIS, SensorStatistics
from sensorfusion.fusion.tracking.dwell import Dwell
from sensorfusion.fusion.tracking.kalman import States
from sensorfusion.fusion.tracking.measurements import Measurements, Seen
from sensorfusion.fusion.tracking.reports import Reporter
from sensorfusion.fusion.tracking.targets import Target, TrackLifecycle
from sensorfusion.geo.terrain import Terrain
from sensorfusion.interfaces.records import Origin
from sensorfusion.interfaces.samples import Identity

_MAX_OUTLIERS = 2  # With more in a row, the target really is there, and its filter starts again.
# A sighting that may be another's counts for less, so passing targets each keep their course.
_AMBIGUITY_POWER = 4


class _Match(NamedTuple):
    target: Target
    row: int  # Of the sighting.
    nis: float
    cost: float
    distrust: float = 1.0  # It multiplies the variance of a sighting that may be another target's.


@dataclass(slots=True)
class _Crosshair:
    dwell: Dwell
    target: Target | None = None


class Tracker:
    def __init__(
        self,
        settings: FusionSettings,
        terrain: Terrain | None,
        origin: Origin,
        aircraft: str = "",
        on_change: OnChange | None = None,
    ) -> None:
        self.decisions = Decisions(settings.tracker, on_change)
        self.lifecycle = TrackLifecycle(settings.tracker, self.decisions)
        self._settings = settings.tracker
        self._reporter = Reporter(terrain, origin, aircraft)
        self._statistics: dict[str, SensorStatistics] = {}
        self._crosshairs: dict[str, _Crosshair] = {}
        self._rests: list[Seen] = []

    @property
    def is_behind(self) -> bool:
        """A resting crosshair's work is put off until `catch_up`, so that no fix waits for it."""
        return bool(self._rests)

    @property
    def next_timeout_s(self) -> float:
        return self.lifecycle.next_timeout_s

    def expire(self, now_s: float, utc_s: float | None) -> News:
        return self.decisions.pass_on(self.lifecycle.expire(now_s, utc_s))

    def update(self, sightings: Sequence[Seen], now_s: float) -> tuple[list[Identity], News]:
        """Returns the name of each sighting's target, and the records that they cause."""
        news = self.catch_up(now_s)
        detections = [seen for seen in sightings if not seen.ray.crosshair]
        named: dict[Target, int] = {}
        for row, seen in enumerate(detections):
            if target := self.lifecycle.by_detector_id.get((seen.ray.sensor, seen.ray.id)):
                named.setdefault(target, row)
        owners = iter(self._track(detections, named, now_s, news) if detections else ())
        names = []
        for seen in sightings:
            if seen.ray.crosshair:
                names.append(self._follow_crosshair(seen))
            else:
                names.append(next(owners).id)
        return names, news

    def catch_up(self, now_s: float) -> News:
        """A resting crosshair names its target, as a detector's id does."""
        news: News = []
        while self._rests:
            seen = self._rests.pop(0)
            crosshair = self._crosshairs[seen.ray.sensor]
            held = crosshair.target
            named = {held: 0} if held and self.lifecycle.has(held) else {}
            (crosshair.target,) = self._track([seen], named, now_s, news)
        return news

    def mark(self, seen: Seen, now_s: float) -> tuple[Identity, News]:
        """Makes a target of one sighting, unless one is there already."""
        news: News = []
        (target,) = self._track([replace(seen, is_marked=True)], {}, now_s, news)
        return target.id, news

    def _follow_crosshair(self, seen: Seen) -> Identity:
        """Queues the sighting for `catch_up` if the crosshair rests. Returns its fix's target."""
        sensor = seen.ray.sensor
        if sensor not in self._crosshairs:
            self._crosshairs[sensor] = _Crosshair(Dwell(self._settings.dwell_s))
        crosshair = self._crosshairs[sensor]
        if rest := crosshair.dwell.observe(seen):
            self._rests.append(rest)
        if crosshair.target and not crosshair.dwell.is_resting:
            self.lifecycle.release(crosshair.target, sensor)
            crosshair.target = None
        return crosshair.target.id if crosshair.target else self.lifecycle.next_name_of(sensor)

    def _track(
        self, sightings: list[Seen], named: dict[Target, int], now_s: float, news: News
    ) -> list[Target]:
        """Takes the steps above, and adds their records to `news`. Returns each sighting's target.

        `named` gives the row of each sighting whose target is already known.
        """
        lifecycle = self.lifecycle
        first = sightings[0].ray
        statistics = self._statistics.setdefault(first.sensor, SensorStatistics())
        measurements = Measurements.of(sightings, statistics.jitter_scale)
        matches = []
        for match in self._match_named(named, measurements):
            if not self._is_another_object(match):
                matches.append(match)
            elif end := lifecycle.end(match.target, first.utc_s):
                news += self.decisions.pass_on([end])
        for is_confirmed in (True, False):
            if free := sorted(set(range(len(sightings))) - {match.row for match in matches}):
                rivals = [each for each in lifecycle.of_kind(is_confirmed) if each not in named]
                matches += self._match_nearest(rivals, sightings, measurements, free)
        owners = {match.row: match.target for match in matches}

        self._score(matches, sightings, statistics)
        accepted = self._filter(matches, sightings, measurements)
        if strays := [row for row in range(len(sightings)) if row not in owners]:
            for row, state in zip(strays, self._new_states(measurements, strays), strict=True):
                owners[row] = accepted[row] = lifecycle.begin(sightings[row], state, now_s)

        for row, target in accepted.items():
            lifecycle.note_sighting(target, sightings[row])
        for target in accepted.values():
            if target.is_likely or self._settings.confirm_sightings == 1:
                target.stillness.update(target.filtered, target.state)
        reported = [target for target in accepted.values() if lifecycle.judge(target, now_s)]
        records = self._reporter.tracks(reported, first.frame)
        news += self.decisions.pass_on([*records, *lifecycle.expire(-inf, first.utc_s)])
        return [owners[row] for row in range(len(sightings))]

    def _score(
        self, matches: list[_Match], sightings: list[Seen], statistics: SensorStatistics
    ) -> None:
        """Raises the score of each target that was seen, and lowers those of the rest."""
        first = sightings[0]
        likely_nis = [match.nis for match in matches if match.target.is_likely]
        statistics.learn(likely_nis, stray_count=len(sightings) - len(likely_nis))
        log_clutter = statistics.log_clutter_per_m2(first.distance_m)
        for match in matches:
            log_ratio = -match.cost / 2 - log_clutter
            # A doubtful match earns less, but a bad one costs as much as ever.
            match.target.score_hit(min(log_ratio, log_ratio / match.distrust))
        if not first.ray.crosshair and not first.is_marked:  # Neither searched a whole image.
            self.lifecycle.score_misses(first.ray, {match.target for match in matches})

    def _is_another_object(self, match: _Match) -> bool:
        """A detector may give an old id to something new, which must not inherit a name or a dismissal."""
        is_last_outlier = match.nis > GATE_NIS and match.target.outliers >= _MAX_OUTLIERS
        return is_last_outlier and self.decisions.is_kept(match.target.id)

    def _match_named(self, rows: dict[Target, int], measurements: Measurements) -> list[_Match]:
        if not rows:
            return []
        time_s = float(measurements.times_s[0])
        states = []
        for target in rows:
            is_kept = self.decisions.is_kept(target.id)
            states.append(target.expected_state(time_s) if is_kept else target.state)
        nis, costs = association.fit_all(States.stack(states), measurements, self._settings)
        return [
            _Match(target, row, nis[index, row], min(costs[index, row], 2 * GATE_NIS))
            for index, (target, row) in enumerate(rows.items())
        ]

    def _match_nearest(
        self,
        targets: list[Target],
        sightings: list[Seen],
        measurements: Measurements,
        rows: list[int],
    ) -> list[_Match]:
        if not targets:
            return []
        first = sightings[0].ray
        states = States.stack([target.expected_state(first.time_s) for target in targets])
        nis, costs = association.fit_all(states, measurements.take(rows), self._settings)
        costs[nis > GATE_NIS] = inf
        for index, target in enumerate(targets):
            if self.decisions.is_kept(target.id):  # It must not swallow a neighbour.
                costs[index, nis[index] > GATE_NIS / 2] = inf
        # To its own detector, a new id is another object.
        has_own_id = [first.sensor in target.detector_ids for target in targets]
        costs[np.ix_(has_own_id, [sightings[row].ray.id is not None for row in rows])] = inf
        pairs = association.assign(costs)
        if not pairs:
            return []
        distrusts = ((1 + association.odds_of_error(costs, pairs)) ** _AMBIGUITY_POWER).tolist()
        return [
            _Match(targets[index], rows[column], nis[index, column], costs[index, column], distrust)
            for (index, column), distrust in zip(pairs, distrusts, strict=True)
        ]

    def _filter(
        self, matches: list[_Match], sightings: list[Seen], measurements: Measurements
    ) -> dict[int, Target]:
        """Updates the filters. Returns the target of each sighting that was no outlier."""
        accepted = {}
        updates = []
        for match in matches:
            target = match.target
            seen = sightings[match.row]
            target.outliers = target.outliers + 1 if match.nis > GATE_NIS else 0
            if self._is_passed_over(target, seen):
                continue
            accepted[match.row] = target
            if target.knows_better_than(seen):
                continue
            if target.outliers or seen.depth != target.filtered.depth:
                (target.state,) = self._new_states(measurements, [match.row])
                target.outliers = 0
                target.stillness.retest()
            else:
                updates.append(match)
            target.interval_s = seen.ray.time_s - target.filtered.ray.time_s
            target.filtered = seen
        if updates:
            self._update_states(updates, measurements)
        return accepted

    def _is_passed_over(self, target: Target, seen: Seen) -> bool:
        """A track ignores a few outliers, unless it was unseen long enough to have gone anywhere."""
        if not target.is_confirmed or not 0 < target.outliers <= _MAX_OUTLIERS:
            return False
        unseen_s = seen.ray.time_s - target.filtered.ray.time_s
        return unseen_s <= self._settings.moving_timeout_s or self.decisions.is_kept(target.id)

    def _new_states(self, measurements: Measurements, rows: list[int]) -> Iterator[States]:
        return kalman.start(measurements.take(rows), self._settings).rows()

    def _update_states(self, matches: list[_Match], measurements: Measurements) -> None:
        taken = measurements.take([match.row for match in matches])
        distrusts = [[match.distrust if match.target.is_confirmed else 1] for match in matches]
        taken = taken._replace(jitter_m2=taken.jitter_m2 * distrusts)
        states = States.stack([match.target.state for match in matches])
        predicted = kalman.predict(states, taken, self._settings)
        for match, state in zip(matches, kalman.update(predicted, taken).rows(), strict=True):
            match.target.state = state
