"""Takes one sensor's sightings of one moment through the steps of a multi-target tracker.

    1. Associate them with targets: by id, then with confirmed targets, then with the rest.
    2. Score each target for being seen or missed.
    3. Update each target's filter, or start a new target.
    4. Test whether each could be still.
    5. Report those that are believed.

It needs only rays and a time, so it does not depend on the engine.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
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
from sensorfusion.geo.geodesy import ecef_to_ned_matrix
from sensorfusion.geo.terrain import Terrain
from sensorfusion.interfaces.records import Origin
from sensorfusion.interfaces.samples import Identity


class _Match(NamedTuple):
    target: Target
    row: int  # Of the sighting.
    nis: float
    cost: float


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
        self._statistics: dict[str, SensorStatistics] = defaultdict(SensorStatistics)
        self._dwells: dict[str, Dwell] = defaultdict(lambda: Dwell(settings.tracker.dwell_s))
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
        owners = iter(self._track(detections, now_s, news) if detections else ())
        names = [
            self._follow_crosshair(seen) if seen.ray.crosshair else next(owners).id
            for seen in sightings
        ]
        return names, news

    def catch_up(self, now_s: float) -> News:
        news: News = []
        while self._rests:
            self._track([self._rests.pop(0)], now_s, news)
        return news

    def mark(self, seen: Seen, now_s: float) -> tuple[Identity, News]:
        """Makes a target of one sighting, unless one is there already."""
        news: News = []
        (target,) = self._track([replace(seen, is_marked=True)], now_s, news)
        return target.id, news

    def _follow_crosshair(self, seen: Seen) -> Identity:
        """Queues the sighting for `catch_up` if the crosshair rests. Returns its fix's target."""
        dwell = self._dwells[seen.ray.sensor]
        if rest := dwell.observe(seen):
            self._rests.append(rest)
        if not dwell.is_resting:
            self.lifecycle.release_crosshair(seen.ray.sensor)
        return self.lifecycle.name_under_crosshair(seen.ray.sensor)

    def _track(self, sightings: list[Seen], now_s: float, news: News) -> list[Target]:
        """Takes the steps above, and adds their records to `news`. Returns each sighting's target."""
        lifecycle = self.lifecycle
        first = sightings[0].ray
        statistics = self._statistics[first.sensor]
        measurements = Measurements.of(sightings, statistics.jitter_scale)
        matches = self._associate(sightings, measurements, news)
        self._score(matches, sightings, statistics)
        accepted = {}  # The target of each row that is no outlier.
        filtered = {}  # Those of them whose sighting also updates the filter.
        for target, row, nis, _ in matches:
            target.outliers = target.outliers + 1 if nis > GATE_NIS else 0
            if lifecycle.passes_over(target, sightings[row]):
                continue
            accepted[row] = target
            if not target.knows_better_than(sightings[row]):
                target.advance_to(sightings[row], self._settings)
                filtered[row] = target
        owners = {match.row: match.target for match in matches}
        for row, seen in enumerate(sightings):
            if row not in owners:
                owners[row] = lifecycle.begin(seen, now_s)
                accepted[row] = owners[row]
                filtered[row] = owners[row]
        if filtered:
            self._filter(list(filtered.values()), measurements.take(list(filtered)))

        ecef_to_ned = ecef_to_ned_matrix(first.frame)
        records = []
        for row, target in accepted.items():
            lifecycle.note_sighting(target, sightings[row])
            if target.is_likely or self._settings.confirm_sightings == 1:
                target.stillness.update(target.filtered, target.state)
            if lifecycle.judge(target, now_s):
                records.append(self._reporter.track(target, ecef_to_ned))
        news += self.decisions.pass_on([*records, *lifecycle.expire(-inf, first.utc_s)])
        return [owners[row] for row in range(len(sightings))]

    def _associate(
        self, sightings: list[Seen], measurements: Measurements, news: News
    ) -> list[_Match]:
        first = sightings[0].ray
        named: dict[Target, int] = {}
        for row, seen in enumerate(sightings):
            if target := self.lifecycle.named_by(seen):
                named.setdefault(target, row)
        others = []
        if len(named) < len(sightings):
            others = [target for target in self.lifecycle.targets.values() if target not in named]
        targets = [*named, *others]
        if not targets:
            return []
        states = States.stack([target.expected_state(first.time_s) for target in targets])
        nis, costs = association.fit_all(states, measurements, self._settings)
        matches = []
        for index, (target, row) in enumerate(named.items()):
            if not self.lifecycle.is_another_object(target, nis[index, row] > GATE_NIS):
                cost = min(costs[index, row], 2 * GATE_NIS)
                matches.append(_Match(target, row, nis[index, row], cost))
            elif end := self.lifecycle.end(target, first.utc_s):
                news += self.decisions.pass_on([end])
        if not others:
            return matches

        # A target that the operator knows has a tighter gate, so that it swallows no neighbour.
        is_kept = np.array([self.decisions.is_kept(target.id) for target in targets])
        costs[nis > np.where(is_kept, GATE_NIS / 2, GATE_NIS)[:, None]] = inf
        # To its own detector, a new id is another object.
        has_own_id = [first.sensor in target.detector_ids for target in targets]
        costs[np.ix_(has_own_id, [seen.ray.id is not None for seen in sightings])] = inf
        costs[: len(named)] = inf  # A named target has had its sighting.
        is_confirmed = np.array([[target.is_confirmed] for target in targets])
        for is_eligible in (is_confirmed, ~is_confirmed):
            costs[:, [match.row for match in matches]] = inf  # These sightings are taken.
            for index, row in association.assign(np.where(is_eligible, costs, inf)):
                matches.append(_Match(targets[index], row, nis[index, row], costs[index, row]))
        return matches

    def _score(
        self, matches: list[_Match], sightings: list[Seen], statistics: SensorStatistics
    ) -> None:
        """Raises the score of each target that was seen, and lowers those of the rest."""
        first = sightings[0]
        likely_nis = [match.nis for match in matches if match.target.is_likely]
        statistics.learn(likely_nis, stray_count=len(sightings) - len(likely_nis))
        log_clutter = statistics.log_clutter_per_m2(first.distance_m)
        for match in matches:
            match.target.score_hit(-match.cost / 2 - log_clutter)
        if not first.ray.crosshair and not first.is_marked:  # Neither searched a whole image.
            self.lifecycle.score_misses(first.ray, {match.target for match in matches})

    def _filter(self, targets: list[Target], measurements: Measurements) -> None:
        states = States.stack([target.state for target in targets])
        states = kalman.update(kalman.predict(states, measurements, self._settings), measurements)
        for target, state in zip(targets, states.rows(), strict=True):
            target.state = state
