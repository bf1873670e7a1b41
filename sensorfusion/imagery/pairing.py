"""Pairs photos with the moments at which an autopilot triggered the camera.

The camera's clock is off by an unknown amount, and some triggers gave no photo. So every offset is
tried. At each, the photos take the triggers near them in order, one each, and the offsets that pair
the most photos win. A photo is paired only if all of the winners give it the same trigger. That
fails where shots are evenly spaced and some at either end are missing.

Among so many offsets, one may fit another flight's triggers by chance. `_chance` estimates how
often, and `is_borne_out` adds the evidence of the camera's clock.
"""

from collections.abc import Iterator, Sequence
from math import exp, lgamma, log, remainder
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from sensorfusion.geo.frames import Array

_Indices: TypeAlias = NDArray[np.intp]

_NO_TRIGGER = -1
_STEP_S = 0.05
# A shutter's lag varies by this much, with the drift of the camera's clock over a flight.
_JITTER_S = 0.25
# Offsets are tried that put any of this many photos, spread over the flight, on any trigger.
_SEED_PHOTOS = 12
# The offset that a user states is taken to be this good.
_STATED_WITHIN_S = 0.5
# The photos that were taken between the first trigger and the last should nearly all have one.
_MIN_PAIRED_SHARE = 0.8
_MIN_PAIRED = 3
# More winners than this cannot agree, and an even sample of them shows that.
_MAX_WINNERS = 400
# A pairing is trusted if fewer than this share of other flights' logs would fit as well.
_MAX_CHANCE = 0.001
# Fewer gaps are too few to estimate that from, and then only the clock can bear a pairing out.
_MIN_TELLING_PHOTOS = 4
# A clock that is this near the log's shows that the photos were taken during the flight.
_NEAR_CLOCK_S = 60.0
# In another time zone that is weaker evidence, as every half hour is some zone.
_ZONE_STEP_S = 1800.0
_MAX_ZONE_S = 14 * 3600.0


class Pairing(NamedTuple):
    triggers: list[int | None]  # For each photo, its trigger's index.
    is_ambiguous: list[bool]  # For each photo with none: whether several would fit.
    offset_s: float | None  # What the camera's clock needs added. None if nothing is paired.
    chance: float = 1.0  # That another flight's triggers would fit the photos' gaps as well.

    @property
    def paired_count(self) -> int:
        return sum(trigger is not None for trigger in self.triggers)

    def is_borne_out(self, stated_offset_s: float | None, is_zone_known: bool) -> bool:
        """Whether the gaps and the camera's clock together show that the log is the photos' own."""
        if self.offset_s is None:
            return False
        error_s = self.offset_s - (stated_offset_s or 0.0)
        if abs(error_s) < _NEAR_CLOCK_S:
            return True
        from_zone_s = max(abs(remainder(error_s, _ZONE_STEP_S)), 1.0)
        may_be_zone = stated_offset_s is None and not is_zone_known
        if (
            may_be_zone
            and from_zone_s < _NEAR_CLOCK_S
            and abs(error_s) < _MAX_ZONE_S + _NEAR_CLOCK_S
        ):
            return self.chance * 2 * from_zone_s / _ZONE_STEP_S < _MAX_CHANCE
        return self.paired_count >= _MIN_TELLING_PHOTOS and self.chance < _MAX_CHANCE


def pair_with_triggers(
    photos_s: Sequence[float],
    triggers_s: Sequence[float],
    resolution_s: float,
    stated_offset_s: float | None = None,
) -> Pairing:
    """Both lists of times are sorted. `resolution_s` is the step of the camera's clock."""
    photos = np.array(photos_s)
    triggers = np.array(triggers_s)
    tolerance_s = _JITTER_S + resolution_s / 2
    seeds = photos[np.linspace(0, len(photos) - 1, _SEED_PHOTOS).astype(int)]
    centres = np.unique(np.round(np.subtract.outer(triggers, seeds) / _STEP_S))
    reach = round(tolerance_s / _STEP_S)
    offsets_s = np.unique(np.add.outer(centres, np.arange(-reach, reach + 1))) * _STEP_S
    pairing = _best_pairing(photos, triggers, offsets_s, tolerance_s)
    if stated_offset_s is None or (pairing.paired_count and not any(pairing.is_ambiguous)):
        return pairing
    near_s = np.arange(-_STATED_WITHIN_S, _STATED_WITHIN_S + _STEP_S, _STEP_S)
    # A clock that drops the fraction reads half a step early, on average.
    offsets_s = stated_offset_s + resolution_s / 2 + near_s
    return _best_pairing(photos, triggers, offsets_s, tolerance_s)


def _best_pairing(photos: Array, triggers: Array, offsets_s: Array, tolerance_s: float) -> Pairing:
    counts = np.zeros(len(offsets_s), dtype=int)
    for taken in _assignments(photos, triggers, offsets_s, tolerance_s):
        counts += taken != _NO_TRIGGER

    best = int(counts.max())
    moved_s = photos + offsets_s[counts.argmax()]
    during = ((moved_s > triggers[0] - tolerance_s) & (moved_s < triggers[-1] + tolerance_s)).sum()
    is_complete = best == len(photos)
    if best < _MIN_PAIRED_SHARE * during or not (is_complete or best >= _MIN_PAIRED):
        return Pairing([None] * len(photos), [False] * len(photos), None)
    # Where some photo is left over, the true offset may have lost one too, so a close rival counts.
    is_winner = counts == best
    if best < during:
        is_far = np.abs(offsets_s - offsets_s[counts.argmax()]) > 2 * tolerance_s
        is_winner |= is_far & (counts == best - 1)
    winners_s = offsets_s[is_winner]
    winners_s = winners_s[np.unique(np.linspace(0, len(winners_s) - 1, _MAX_WINNERS).astype(int))]

    # Shots may be closer together than the clock can tell, so they are also paired from the end.
    forward = np.array(list(_assignments(photos, triggers, winners_s, tolerance_s)))
    from_end = list(_assignments(-photos[::-1], -triggers[::-1], -winners_s, tolerance_s))
    backward = np.array(from_end[::-1])
    backward = np.where(backward == _NO_TRIGGER, _NO_TRIGGER, len(triggers) - 1 - backward)
    choices = np.hstack([forward, backward])
    is_agreed = (choices == choices[:, :1]).all(axis=1)
    is_paired = is_agreed & (choices[:, 0] != _NO_TRIGGER)
    offset_s = None
    if is_paired.any():
        offset_s = float(np.median(triggers[choices[is_paired, 0]] - photos[is_paired]))
    indices = zip(choices[:, 0].tolist(), is_paired, strict=True)
    paired = [index if has_one else None for index, has_one in indices]
    has_trigger = forward[:, 0] != _NO_TRIGGER
    chance = _chance(
        photos[has_trigger], triggers, forward[has_trigger, 0], int(during), tolerance_s
    )
    chance *= 1 + len(photos) - int(during)  # Others might as well have overhung the log's ends.
    return Pairing(paired, (~is_agreed).tolist(), offset_s, min(chance, 1.0))


def _chance(
    photos: Array, triggers: Array, taken: _Indices, during: int, tolerance_s: float
) -> float:
    """How many fits as close as this one to expect from another log with the same rhythm of shots.

    It is the number of ways to try, times the probability that one way fits. A way is a first
    trigger, and a choice of these `photos` among the `during` that fall within the log. It fits if
    every gap between photos is found again after the trigger before it. A gap's probability is how
    often the log's other triggers show it, so the usual gap of an even survey counts for little.
    """
    if len(photos) < 2:
        return 1.0
    # A fit that is closer than the clock can tell is luck, and no evidence.
    window_s = max(float(np.ptp(triggers[taken] - photos)), tolerance_s)
    mean_gap_s = (triggers[-1] - triggers[0]) / (len(triggers) - 1)
    at_random = window_s / max(mean_gap_s, window_s)
    log_probability = 0.0
    for gap_s, own in zip(np.diff(photos), taken, strict=False):
        due_s = np.delete(triggers, own) + gap_s
        due_s = due_s[due_s <= triggers[-1] + window_s]
        nearest_s = triggers[
            np.searchsorted(triggers, due_s - window_s).clip(max=len(triggers) - 1)
        ]
        found = np.count_nonzero(nearest_s <= due_s + window_s)
        # The log may be too short to tell, so triggers at random count as one more observation.
        log_probability += log((found + at_random) / (len(due_s) + 1))

    starts = max(int((triggers + np.ptp(photos) <= triggers[-1] + window_s).sum()), 1)
    left_over = max(during - len(photos), 0)
    log_choices = (
        lgamma(len(photos) + left_over + 1) - lgamma(len(photos) + 1) - lgamma(left_over + 1)
    )
    return exp(min(log(starts) + log_choices + log_probability, 0.0))


def _assignments(
    photos: Array, triggers: Array, offsets_s: Array, tolerance_s: float
) -> Iterator[_Indices]:
    """For each photo in turn, the trigger that it takes at each offset."""
    last = np.full(len(offsets_s), _NO_TRIGGER)
    for photo_s in photos:
        taken = _next_triggers(triggers, last, photo_s + offsets_s, tolerance_s)
        yield taken
        last = np.maximum(last, taken)


def _next_triggers(triggers: Array, last: _Indices, times_s: Array, tolerance_s: float) -> _Indices:
    """For each time, the earliest trigger near it that comes after the last one taken."""
    earliest = np.maximum(np.searchsorted(triggers, times_s - tolerance_s), last + 1)
    is_near = np.append(triggers, np.inf)[earliest] <= times_s + tolerance_s
    return np.where(is_near, earliest, _NO_TRIGGER)
