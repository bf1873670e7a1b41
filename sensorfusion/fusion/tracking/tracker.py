"""The life of tracks: who they are, when they are believed, and when they end."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from math import atan2, degrees, dist, hypot, inf, log, sqrt

import numpy as np

from sensorfusion.config.tables import Policy
from sensorfusion.fusion.rays import Landing, Ray
from sensorfusion.fusion.tracking.association import (
    GATE,
    SensorHabits,
    best_pairs,
    doubts,
    mismatches,
)
from sensorfusion.fusion.tracking.bank import ALOFT, STILL, Bank
from sensorfusion.fusion.tracking.bearings import Bundles
from sensorfusion.fusion.tracking.dwell import FEED_INTERVAL_S, Dwell
from sensorfusion.fusion.tracking.looks import Index, Looks, Seen, is_measured
from sensorfusion.fusion.uncertainty import ellipse_of
from sensorfusion.geo.frames import add
from sensorfusion.geo.geodesy import ecef_to_geodetic
from sensorfusion.geo.geoid import geoid_height_m
from sensorfusion.geo.terrain import Terrain
from sensorfusion.records import Origin, Track, TrackEnd
from sensorfusion.samples import Identity

# A track's score is the log odds that its looks came from a target and not from clutter.
_DETECTED = 0.7
_HIT, _MISS = log(_DETECTED), log(1 - _DETECTED)
_GIVE_UP, _REPORT_AGAIN, _CONFIRM, _BEST = -3.0, 7.0, 14.0, 24.0
_LIKELY = 5.0  # from here on, its looks teach the sensor's noise and are not counted as clutter
# While targets pass each other, their looks count for less, and each keeps its own course.
_DISTRUST = 4
_MISS_INTERVAL_S = 0.09
_MOST_OUTLIERS = 3  # in a row under one id: the detector gave the id to something else
_ALOFT_ODDS, _ALOFT_BEND = 12.0, 0.15
_UNSEEN_SIDE = 0.15  # of its size: a LiDAR misses an object's far side in every frame alike
_BEARINGS_NOTE = "placed by crossing bearings, which assumes that it is still"


@dataclass(eq=False, slots=True)
class _Target:
    slot: int
    id: Identity
    first: Ray
    last: Ray
    believed_s: float
    label: str | None = None
    detector_ids: dict[str, Identity] = field(default_factory=dict)
    sensors: tuple[str, ...] = ()
    sightings: int = 0
    score: float = 0.0
    outliers: int = 0
    doubt: float = 0.0  # the odds that its last look was another's
    aloft_odds: float = 0.0
    is_confirmed: bool = False
    is_still: bool = False
    notes: tuple[str, ...] = ()

    @property
    def is_likely(self) -> bool:
        return self.score >= _LIKELY or bool(self.detector_ids)


@dataclass(slots=True)
class _Crosshair:
    dwell: Dwell
    contact: Identity  # it goes by this while it is on no track
    target: _Target | None = None
    bundled_s: float = -inf


class Tracker:
    def __init__(self, policy: Policy, terrain: Terrain | None, origin: Origin) -> None:
        self._settings, self._terrain, self._origin = policy.tracker, terrain, origin
        settings = policy.tracker
        self._bank = Bank(settings)
        self._bundles = Bundles(
            settings.confirm_sightings, settings.moving_timeout_s, settings.still_timeout_s
        )
        self._targets: dict[Identity, _Target] = {}
        self._by_detector: dict[tuple[str, Identity], _Target] = {}
        self._habits: dict[str, SensorHabits] = {}
        self._crosshairs: dict[str, _Crosshair] = {}
        self.put_off: list[tuple[_Crosshair, tuple[Ray, Landing, int]]] = []
        self._named = 0
        self._swept_s = -inf
        self._news: list[Track | TrackEnd] = []

    def update(self, seen: Sequence[Seen]) -> tuple[list[Identity], list[Track | TrackEnd]]:
        """Takes one sensor's sightings of one moment. Returns each one's identity, and the news."""
        self.catch_up()
        if seen and abs(seen[0][0].time_s - self._swept_s) >= 1.0:
            self._expire(seen[0][0])
        detections = [pair for pair in seen if not pair[0].crosshair]
        found = iter(self._detect(Looks(detections)) if detections else ())
        names = [
            self._point(ray, landing) if ray.crosshair else next(found) for ray, landing in seen
        ]
        return names, self._news

    def catch_up(self) -> list[Track | TrackEnd]:
        """Feeds resting crosshairs to their tracks. That is put off, so that no fix waits for it."""
        self._news = []
        while self.put_off:
            crosshair, (ray, landing, count) = self.put_off.pop(0)
            self._rest(crosshair, Looks([(ray, landing)]), count)
        return self._news

    def _point(self, ray: Ray, landing: Landing | None) -> Identity:
        crosshair = self._crosshairs.get(ray.sensor)
        if crosshair is None:
            crosshair = _Crosshair(Dwell(self._settings.dwell_s), self._new_name())
            self._crosshairs[ray.sensor] = crosshair
        if landing is not None and is_measured(landing):
            if rested := crosshair.dwell.observe(ray, landing):
                self.put_off.append((crosshair, rested))
            elif not crosshair.dwell.is_resting:
                crosshair.target = None
        else:
            crosshair.dwell.leave()
            crosshair.target = None
            is_aimless = landing is not None and landing.method != "sky"
            if not is_aimless and abs(ray.time_s - crosshair.bundled_s) >= FEED_INTERVAL_S:
                crosshair.bundled_s = ray.time_s
                self._cross_bearings(ray)
        return crosshair.target.id if crosshair.target else crosshair.contact

    def _cross_bearings(self, ray: Ray) -> None:
        """A crosshair that holds a point in the air, or on ground of unknown height."""
        looks = Looks([(ray, None)])
        crossed = [target for target in self._targets.values() if _BEARINGS_NOTE in target.notes]
        if pairs := self._match(crossed, looks, [0]):
            self._feed(pairs, looks)
            self._report([pairs[0][0]], looks)
        else:
            self._bundle(ray)

    def _rest(self, crosshair: _Crosshair, looks: Looks, count: int) -> None:
        held = crosshair.target
        if held is not None and self._targets.get(held.id) is held:
            pairs = self._match([held], looks, [0])
            if not pairs:
                held.outliers += 1
                if held.outliers >= _MOST_OUTLIERS:
                    crosshair.target, held.outliers = None, 0
                return
        else:
            pairs = self._match([t for t in self._targets.values() if t.is_confirmed], looks, [0])
        if pairs:
            self._feed(pairs, looks)
            target = pairs[0][0]
        else:
            (target,) = self._begin(looks, [0], [crosshair.contact], may_move=False)
            crosshair.contact = self._new_name()
        crosshair.target = target
        target.sightings += count - 1
        target.is_confirmed, target.score = True, _BEST
        self._report([target], looks)

    def _detect(self, looks: Looks) -> list[Identity]:
        pairs = self._associate(looks)
        fed = [(target, look) for target, look in pairs if not target.outliers]
        self._feed(fed, looks)
        self._mark_misses({target for target, _ in pairs}, looks)
        owners = {look: target for target, look in pairs}
        strays = [look for look in range(len(looks)) if look not in owners]
        placed = [look for look in strays if is_measured(looks.seen[look][1])]
        doubtful = [
            look for target, look in pairs if not target.is_likely and looks.distances_m[look]
        ]
        self._habits_of(looks).learn_clutter(looks, np.array(placed + doubtful, np.intp))
        names = [self._name_for(looks.seen[look][0]) for look in placed]
        for place, name in enumerate(names):  # one frame may hold an id twice
            names[place] = self._new_name() if name in names[:place] else name
        born = self._begin(looks, placed, names, may_move=True)
        owners.update(zip(placed, born, strict=True))
        self._report([*(target for target, _ in fed), *born], looks)
        for look in strays:
            if look not in owners and (target := self._bundle(looks.seen[look][0])):
                owners[look] = target
        return [
            owners[look].id if look in owners else looks.sensor if ray.id is None else ray.id
            for look, (ray, _) in enumerate(looks.seen)
        ]

    def _associate(self, looks: Looks) -> list[tuple[_Target, int]]:
        """By the detector's id first; then confirmed tracks choose; then the rest."""
        known: dict[_Target, int] = {}
        for look, (ray, _) in enumerate(looks.seen):
            if ray.id is not None and (target := self._by_detector.get((ray.sensor, ray.id))):
                known.setdefault(target, look)
        if known:
            sigmas2, _ = mismatches(self._bank, _slots(known), looks, self._habits_of(looks).share)
            for row, (target, look) in enumerate(list(known.items())):
                target.outliers = 0 if sigmas2[row, look] < 3 * GATE else target.outliers + 1
                if target.outliers >= _MOST_OUTLIERS or (
                    target.outliers and not target.is_confirmed
                ):
                    self._end(target, looks.seen[look][0])
                    del known[target]
        pairs = list(known.items())
        for confirmed in (True, False):
            taken = {look for _, look in pairs}
            free = [look for look in range(len(looks)) if look not in taken]
            if free:
                rivals = [
                    target
                    for target in self._targets.values()
                    if target.is_confirmed == confirmed and target not in known
                ]
                pairs += self._match(rivals, looks, free)
        return pairs

    def _match(
        self, targets: list[_Target], looks: Looks, free: list[int]
    ) -> list[tuple[_Target, int]]:
        if not targets:
            return []
        sigmas2, costs = mismatches(
            self._bank, _slots(targets), looks, self._habits_of(looks).share
        )
        costs = np.where(sigmas2 < GATE, costs, np.inf)[:, free]
        named = [looks.seen[look][0].id is not None for look in free]
        if any(named):  # to its detector, a new id is another object
            own = [looks.sensor in t.sensors for t in targets]
            costs[np.ix_(own, named)] = np.inf
        pairs = best_pairs(costs)
        for (row, column), doubt in zip(pairs, doubts(costs, pairs) if pairs else (), strict=True):
            targets[row].outliers, targets[row].doubt = 0, doubt
            if targets[row].is_confirmed:
                looks.distrust[free[column]] = (1 + doubt) ** _DISTRUST
        return [(targets[row], free[column]) for row, column in pairs]

    def _feed(self, pairs: list[tuple[_Target, int]], looks: Looks) -> None:
        if not pairs:
            return
        bank, habits = self._bank, self._habits_of(looks)
        slots, index = _slots([t for t, _ in pairs]), np.array([look for _, look in pairs])
        if not looks.seen[0][0].crosshair:
            bank.may_move[slots[looks.distances_m[index] > 0]] = True
        fit = bank.update(slots, looks, index, habits.share, is_first=False)
        habits.learn_noise(fit.surprise[[target.is_likely for target, _ in pairs]])
        gains = fit.log_likelihood + _HIT - habits.log_clutter(float(looks.distances_m.mean()))
        for (target, look), gain, advantage in zip(
            pairs, gains.tolist(), fit.aloft_advantage.tolist(), strict=True
        ):
            self._note_look(target, looks.seen[look][0])
            target.score = min(
                target.score + min(gain, gain / (1 + target.doubt) ** _DISTRUST), _BEST
            )
            target.aloft_odds = min(target.aloft_odds + advantage, 2 * _ALOFT_ODDS)
            if target.aloft_odds > _ALOFT_ODDS and bank.is_grounded[target.slot]:
                self._consider_aloft(target, float(looks.distances_m[look]))
        for target, _ in pairs:
            if _BEARINGS_NOTE in target.notes:
                if looks.is_ranged[0]:
                    target.notes = ()
                else:
                    bank.may_move[target.slot] = False

    def _consider_aloft(self, target: _Target, distance_m: float) -> None:
        """From a straight flight, a vehicle and a still balloon look alike: wait for a turn."""
        first, last, bank = target.first, target.last, self._bank
        velocity_mps = first.frame.rotate_to_ecef(*first.velocity_mps)
        straight_m = add(first.frame.ecef, velocity_mps, last.time_s - first.time_s)
        has_turned = dist(straight_m, last.frame.ecef) > _ALOFT_BEND * distance_m
        if has_turned and bank.odds[target.slot, STILL] < 0.5:
            bank.settle(target.slot, ALOFT)
            bank.is_grounded[target.slot] = False
            target.notes = (_BEARINGS_NOTE,)

    def _note_look(self, target: _Target, ray: Ray) -> None:
        target.sightings += 1
        target.label = ray.label or target.label
        if ray.time_s >= target.last.time_s:
            target.last = ray
        if ray.sensor not in target.sensors:
            target.sensors += (ray.sensor,)
        if ray.id is not None and (ray.sensor, ray.id) not in self._by_detector:
            target.detector_ids[ray.sensor] = ray.id
            self._by_detector[ray.sensor, ray.id] = target

    def _mark_misses(self, hit: set[_Target], looks: Looks) -> None:
        habits, ray = self._habits_of(looks), looks.seen[0][0]
        if abs(ray.time_s - habits.missed_s) < _MISS_INTERVAL_S:
            return
        habits.missed_s = ray.time_s
        for target in list(self._targets.values()):
            if target not in hit and target.last.sensor == ray.sensor and not target.detector_ids:
                target.score += _MISS
                if target.is_confirmed:
                    target.score = max(target.score, 0.0)
                elif target.score < _GIVE_UP:
                    self._end(target, ray)

    def _begin(
        self, looks: Looks, chosen: list[int], names: list[Identity], may_move: bool
    ) -> list[_Target]:
        if not chosen:
            return []
        index = np.array(chosen)
        slots = self._bank.start(looks, index, looks.points_m[index], may_move)
        self._bank.update(slots, looks, index, self._habits_of(looks).share, is_first=True)
        return [
            self._enrol(slot, name, looks.seen[look][0])
            for slot, name, look in zip(slots.tolist(), names, chosen, strict=True)
        ]

    def _enrol(self, slot: int, name: Identity, ray: Ray) -> _Target:
        target = self._targets[name] = _Target(slot, name, ray, ray, ray.time_s)
        self._note_look(target, ray)
        return target

    def _bundle(self, ray: Ray) -> _Target | None:
        crossed = self._bundles.add(ray)
        if crossed is None:
            return None
        rays, point_m = crossed
        only = np.zeros(1, np.intp)
        looks = Looks([(rays[0], None)])
        slots = self._bank.start(looks, only, point_m[None], may_move=False)
        for member in rays:
            looks = Looks([(member, None)])
            self._bank.update(slots, looks, only, self._habits_of(looks).share, is_first=False)
        target = self._enrol(int(slots[0]), self._name_for(ray), ray)
        target.sightings, target.notes = len(rays), (_BEARINGS_NOTE,)
        target.is_confirmed, target.score = True, _BEST
        self._report([target], looks)
        return target

    def _report(self, targets: list[_Target], looks: Looks) -> None:
        believed = [target for target in targets if self._is_believed(target)]
        if believed:
            slots = _slots(believed)
            estimates = [part.tolist() for part in self._bank.estimates(slots, looks.axes)]
            for target, odds, *estimate in zip(
                believed, self._bank.odds[slots, STILL].tolist(), *estimates, strict=True
            ):
                target.is_confirmed, target.is_still = True, odds > 0.5
                target.believed_s = target.last.time_s
                self._news.append(self._track(target, *estimate))
        most = self._settings.max_tracks
        for confirmed in (True, False) if len(self._targets) > most else ():
            kind = (target for target in self._targets.values() if target.is_confirmed == confirmed)
            for target in sorted(kind, key=lambda target: target.believed_s)[:-most]:
                self._end(target, looks.seen[0][0])

    def _is_believed(self, target: _Target) -> bool:
        least = self._settings.confirm_sightings
        if target.detector_ids:
            return target.sightings >= min(least, 2)
        if target.is_confirmed:
            return target.score >= _REPORT_AGAIN or _BEARINGS_NOTE in target.notes
        return target.sightings >= least and (target.score >= _CONFIRM or least == 1)

    def _track(
        self,
        target: _Target,
        point_m: list[float],
        velocity_mps: list[float],
        covariance: list[list[float]],
    ) -> Track:
        lat, lon, hae_m = ecef_to_geodetic(*point_m)
        amsl_m = hae_m - geoid_height_m(lat, lon)
        ground_m = self._terrain.height_amsl_m(lat, lon) if self._terrain else None
        if ground_m is None and target.last.ground:
            ground_m = target.last.ground.amsl_m
        north_mps, east_mps, _ = velocity_mps
        for axis in range(3):
            covariance[axis][axis] += (_UNSEEN_SIDE * max(target.last.extent_m or (0.0,))) ** 2
        return Track(
            utc_s=target.last.utc_s,
            id=target.id,
            label=target.label,
            lat=lat,
            lon=lon,
            alt_amsl_m=amsl_m,
            alt_hae_m=hae_m,
            alt_agl_m=None if ground_m is None else amsl_m - ground_m,
            speed_mps=0.0 if target.is_still else hypot(north_mps, east_mps),
            course_deg=None if target.is_still else degrees(atan2(east_mps, north_mps)) % 360.0,
            ellipse=ellipse_of(covariance[0][0], covariance[0][1], covariance[1][1]),
            sigma_up_m=sqrt(max(covariance[2][2], 0.0)),
            sightings=target.sightings,
            sensors=target.sensors,
            notes=target.notes,
            origin=self._origin,
        )

    def _expire(self, ray: Ray) -> None:
        self._swept_s, settings = ray.time_s, self._settings
        for target in list(self._targets.values()):
            waits = target.is_still or (bool(target.detector_ids) and not target.is_confirmed)
            timeout_s = settings.still_timeout_s if waits else settings.moving_timeout_s
            if ray.time_s - target.believed_s > timeout_s:
                self._end(target, ray)

    def _end(self, target: _Target, ray: Ray) -> None:
        del self._targets[target.id]
        for key in target.detector_ids.items():
            self._by_detector.pop(key, None)
        self._bank.release(target.slot)
        if target.is_confirmed:
            self._news.append(TrackEnd(utc_s=ray.utc_s, id=target.id))

    def _habits_of(self, looks: Looks) -> SensorHabits:
        if looks.sensor not in self._habits:
            self._habits[looks.sensor] = SensorHabits(looks.seen[0][0].extent_m is not None)
        return self._habits[looks.sensor]

    def _name_for(self, ray: Ray) -> Identity:
        """The detector's id, unless another track has it."""
        contacts = [crosshair.contact for crosshair in self._crosshairs.values()]
        for name in () if ray.id is None else (ray.id, f"{ray.sensor}:{ray.id}"):
            if name not in self._targets and name not in contacts:
                return name
        return self._new_name()

    def _new_name(self) -> str:
        self._named += 1
        while f"T{self._named}" in self._targets:
            self._named += 1
        return f"T{self._named}"


def _slots(targets: Sequence[_Target] | dict[_Target, int]) -> Index:
    return np.array([target.slot for target in targets], np.intp)
