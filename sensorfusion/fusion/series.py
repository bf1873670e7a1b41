"""One source's recent values in time order, and the pair of them that brackets a moment."""

from bisect import bisect_left
from dataclasses import dataclass
from math import inf
from typing import Any, Generic, TypeVar

from sensorfusion.config.schema import TimelineSettings
from sensorfusion.interfaces.doubts import Doubt, latest_of_each

Value = TypeVar("Value")

_SAME_MOMENT_S = 1e-4
# Old values are dropped in batches of this size, because each deletion moves the whole list.
_PRUNE_BATCH = 256


@dataclass(slots=True)
class Bracket(Generic[Value]):
    """The values on either side of a moment."""

    before: Value
    after: Value
    gap_s: float  # From `before` to `after`.
    fraction: float  # How far the moment lies along that gap. At 1, it is the moment of `after`.
    # Multiplied by a steady acceleration, it gives the error of interpolating in a straight line.
    sag_s2: float = 0.0


def doubts_in(bracket: Bracket[Any]) -> tuple[Doubt, ...]:
    """The doubts of the values that an interpolation is made from."""
    doubts: tuple[Doubt, ...] = bracket.after.doubts
    if bracket.before.doubts and bracket.fraction < 1.0:
        return latest_of_each(bracket.before.doubts + doubts)
    return doubts


class Series(Generic[Value]):
    def __init__(self, name: str, settings: TimelineSettings) -> None:
        self.name = name
        self.problem: str | None = None  # What the device last said was wrong.
        self.first_s = inf
        self.latest_s = -inf
        self._max_gap_s = settings.max_gap_s
        self._history_s = settings.history_s
        self._times_s: list[float] = []
        self._values: list[Value] = []
        self._prune_at_count = _PRUNE_BATCH

    @property
    def latest(self) -> Value | None:
        return self._values[-1] if self._values else None

    @property
    def is_steady(self) -> bool:
        return self.latest_s == inf

    def hold(self, value: Value) -> None:
        """Makes one value true at all times."""
        self._times_s = [inf]
        self._values = [value]
        self.latest_s = inf

    def add(self, time_s: float, value: Value) -> None:
        self.problem = None
        if time_s < self.first_s:
            self.first_s = time_s
        if time_s > self.latest_s + _SAME_MOMENT_S:
            self._times_s.append(time_s)
            self._values.append(value)
            self.latest_s = time_s
        else:
            self._insert(time_s, value)
        if len(self._times_s) > self._prune_at_count:
            self._prune()

    def _insert(self, time_s: float, value: Value) -> None:
        """Places a value that came out of order. It replaces one of the same moment."""
        index = bisect_left(self._times_s, time_s - _SAME_MOMENT_S)
        if self._times_s[index] <= time_s + _SAME_MOMENT_S:
            self._values[index] = value
        else:
            self._times_s.insert(index, time_s)
            self._values.insert(index, value)

    def _prune(self) -> None:
        # One older value stays, to bracket the oldest moment in the history.
        old_count = max(bisect_left(self._times_s, self.latest_s - self._history_s) - 1, 0)
        del self._times_s[:old_count]
        del self._values[:old_count]
        self._prune_at_count = len(self._times_s) + _PRUNE_BATCH

    def around(self, time_s: float) -> Bracket[Value] | None:
        """None unless the moment lies in a gap that is short enough to interpolate across."""
        times_s = self._times_s
        values = self._values
        if self.latest_s == inf:
            return Bracket(values[0], values[0], 1.0, 0.0)
        if time_s > self.latest_s + _SAME_MOMENT_S:
            return None
        index = bisect_left(times_s, time_s - _SAME_MOMENT_S)
        after = values[index]
        until_s = times_s[index] - time_s
        gap_s = times_s[index] - times_s[index - 1] if index else inf
        if gap_s > self._max_gap_s:
            return None if until_s > _SAME_MOMENT_S else Bracket(after, after, 1.0, 1.0)
        before = values[index - 1]
        if until_s <= _SAME_MOMENT_S:
            return Bracket(before, after, gap_s, 1.0)  # `before` gives only the rate of change.
        since_s = gap_s - until_s
        return Bracket(before, after, gap_s, since_s / gap_s, 0.5 * since_s * until_s)

    def may_yet_cover(self, time_s: float) -> bool:
        """Whether the next value could still bracket this moment."""
        return 0.0 < time_s - self.latest_s < self._max_gap_s

    def awaits(self, time_s: float) -> bool:
        """Whether `around` cannot bracket this moment now, but could after the next value."""
        return time_s > self.latest_s + _SAME_MOMENT_S and time_s - self.latest_s < self._max_gap_s

    def has_forgotten(self, time_s: float) -> bool:
        return self.latest_s - time_s > self._history_s
