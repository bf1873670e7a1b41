"""An aircraft's targets as the base knows them: each one's topic, and the decisions that it has taken."""

from dataclasses import dataclass
from itertools import count
from typing import Any, NamedTuple

from sensorfusion.plugin import Bearing, ChangeTarget, Decision, Track
from sensorfusion_plugins.mqtt import messages


class _Awaited(NamedTuple):
    revision: int
    decision: Decision


@dataclass(slots=True)
class SharedTarget:
    number: int  # A detector may use an id again, so each target's topic has a number instead.
    record: Track | Bearing
    has_ended: bool = False
    revision: int = 0  # Of the base's last decision that the record shows.
    awaited: _Awaited | None = None  # The base's newer decision, until a record shows it.

    @property
    def topic(self) -> str:
        if isinstance(self.record, Bearing):
            return f"bearings/{self.number}"
        return f"tracks/{self.number}"

    def values(self, dem: str) -> dict[str, Any]:
        if isinstance(self.record, Bearing):
            return messages.bearing_values(self.record)
        values = messages.track_values(self.record, dem)
        return values | {"rev": self.revision or None, "ended": self.has_ended}

    def update(self, record: Track | Bearing) -> bool:
        """Returns whether it shows a decision, which the base should hear of at once."""
        if isinstance(record, Bearing) and isinstance(self.record, Track):
            return False  # The base has a place for it, which says more.
        decision = _decision_of(record)
        is_urgent = decision != _decision_of(self.record)
        self.record = record
        self.has_ended = False
        if self.awaited and self.awaited.decision == decision:
            self.revision = self.awaited.revision
            self.awaited = None
            return True
        return is_urgent

    def take(self, message: messages.DecisionMessage) -> ChangeTarget | None:
        """The command that applies the base's decision, unless that is a repeat or out of date."""
        newest = self.awaited.revision if self.awaited else self.revision
        if message.seq <= newest:
            return None
        self.awaited = _Awaited(message.seq, Decision(message.name, message.status, message.still))
        # Unless the base changes `still`, the airframe file's `tracker.still` goes on deciding it.
        still = None if message.still == _decision_of(self.record).still else message.still
        return ChangeTarget(
            id=self.record.id, name=message.name or "", status=message.status, still=still
        )


class SharedTargets:
    """Beyond `max_count`, the longest unchanged is forgotten."""

    def __init__(self, max_count: int) -> None:
        self.by_id: dict[object, SharedTarget] = {}
        self._max_count = max_count
        self._numbers = count(1)

    def of(self, record: Track | Bearing) -> SharedTarget:
        """The target that a record is of. It is made if there is none."""
        target = self.by_id.pop(record.id, None)
        if target is None or _is_id_used_again(target, record):
            target = SharedTarget(next(self._numbers), record)
        self.by_id[record.id] = target
        if len(self.by_id) > self._max_count:
            del self.by_id[next(iter(self.by_id))]
        return target

    def numbered(self, number: str) -> SharedTarget | None:
        return next((each for each in self.by_id.values() if str(each.number) == number), None)


def _is_id_used_again(target: SharedTarget, record: Track | Bearing) -> bool:
    """An ended track also comes again when an operator decides on it, but with its old time."""
    decision = _decision_of(record)
    is_decided = decision.name is not None or decision.status != "new"
    return target.has_ended and record.utc_s != target.record.utc_s and not is_decided


def _decision_of(record: Track | Bearing) -> Decision:
    if isinstance(record, Bearing):
        return Decision()
    return Decision(record.name, record.status, record.declared_still)
