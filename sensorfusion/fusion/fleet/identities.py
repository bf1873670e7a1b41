"""Gives each group of reports a target's id, and keeps those ids steady as the groups change.

When a target splits, its id goes with the report that has been in it longest. So someone who walks
past a named place cannot carry the name away. When two targets prove to be one, the id that stays
is the one that the operator has decided on, or else the older.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from sensorfusion.fusion.decisions import Decisions
from sensorfusion.fusion.fleet.estimates import Entry
from sensorfusion.interfaces.commands import Restore
from sensorfusion.interfaces.samples import Identity


@dataclass(eq=False, slots=True)
class Target:
    id: Identity
    keys: list[str] = field(default_factory=list)  # Of the reports that count, the senior first.
    absorbed: dict[str, str] = field(default_factory=dict)  # The aircraft of each that does not.
    has_ended: bool = False


class Changes(NamedTuple):
    """What a new grouping did."""

    changed_ids: list[Identity]  # These targets have gained or lost reports.
    moved_keys: list[str]  # These reports were in another target before.
    # Each id that is withdrawn, and the one that took its reports.
    merges: dict[Identity, Identity]


class Identities:
    def __init__(self, decisions: Decisions) -> None:
        self.targets: dict[Identity, Target] = {}
        # The target of each report's key, in the order in which the reports joined their targets.
        self.owners: dict[str, Identity] = {}
        self._decisions = decisions
        self._last_number = 0
        self._restored: set[Identity] = set()

    def restore(self, command: Restore) -> None:
        self._last_number = command.last_number
        for known in command.targets:
            self._restored.add(known.track.id)
            self.owners |= dict.fromkeys(known.reports, known.track.id)

    def target_of(self, key: str) -> Target | None:
        return self.targets.get(self.owners.get(key, ""))

    def forget(self, key: str) -> None:
        if target := self.target_of(key):
            target.keys = [each for each in target.keys if each != key]
            target.absorbed.pop(key, None)
        self.owners.pop(key, None)

    def are_distinct(self, entry: Entry, other: Entry) -> bool:
        """Whether two reports are of targets that must stay apart, however near they come."""
        first_id = self.owners.get(entry.report.key, "")
        second_id = self.owners.get(other.report.key, "")
        if first_id == second_id:
            return False
        first = self._decisions.known.get(first_id)
        second = self._decisions.known.get(second_id)
        if first is None or second is None:
            return False
        names_differ = bool(first.name and second.name and first.name != second.name)
        one_is_dismissed = (first.status == "dismissed") != (second.status == "dismissed")
        one_is_passing = first.track.is_moving != second.track.is_moving
        return names_differ or one_is_dismissed or one_is_passing

    def assign(self, groups: Sequence[Sequence[Entry]]) -> Changes:
        """Makes one target of each group."""
        group_ids, merged_into = self._inherit_ids(groups)
        self._restored.difference_update(group_ids.values(), merged_into)
        former = self.targets
        self.targets = {}
        moved_keys = []
        for index, members in enumerate(groups):
            target_id = group_ids.get(index) or self._recalled_id(members) or self._new_id()
            self.targets[target_id] = former.get(target_id) or Target(target_id)
            for entry in members:
                key = entry.report.key
                if self.owners.get(key) != target_id:
                    if self.owners.pop(key, None):
                        moved_keys.append(key)
                    self.owners[key] = target_id

        merges = {loser: group_ids[index] for loser, index in merged_into.items()}
        for key, owner in self.owners.items():
            if owner in merges:  # It is absorbed, or has not been heard since a restart.
                self.owners[key] = merges[owner]
        return Changes(self._update_keys(groups), moved_keys, merges)

    def _inherit_ids(
        self, groups: Sequence[Sequence[Entry]]
    ) -> tuple[dict[int, Identity], dict[Identity, int]]:
        """Returns the id of each group that keeps one, and the group of each id that is left over."""
        group_of = {
            entry.report.key: index for index, members in enumerate(groups) for entry in members
        }
        heirs: dict[Identity, list[int]] = {}
        for key, target_id in self.owners.items():
            if key in group_of:
                heirs.setdefault(target_id, []).append(group_of[key])
        group_ids: dict[int, Identity] = {}
        merged_into = {}
        for target_id in sorted(heirs, key=self._precedence):
            free = [index for index in heirs[target_id] if index not in group_ids]
            if free:
                group_ids[free[0]] = target_id
            else:
                merged_into[target_id] = heirs[target_id][0]
        return group_ids, merged_into

    def _update_keys(self, groups: Sequence[Sequence[Entry]]) -> list[Identity]:
        """Returns the ids of the targets whose reports have changed."""
        ranks = {key: rank for rank, key in enumerate(self.owners)}
        changed_ids = []
        for target, members in zip(self.targets.values(), groups, strict=True):
            keys = sorted((entry.report.key for entry in members), key=ranks.__getitem__)
            if keys != target.keys:
                target.keys = keys
                changed_ids.append(target.id)
        return changed_ids

    def _precedence(self, target_id: Identity) -> tuple[bool, bool, int, str]:
        """The least wins a merge. A dismissed target must never swallow one that is shown."""
        known = self._decisions.known.get(target_id)
        is_dismissed = known is not None and known.status == "dismissed"
        is_decided = known is not None and known.is_decided
        text = str(target_id)
        return is_dismissed, not is_decided, len(text), text  # So T9 comes before T10.

    def _recalled_id(self, members: Sequence[Entry]) -> Identity | None:
        """A target of the state file that lies here, and whose own reports the broker has lost."""
        track = members[0].track
        place = track.if_still
        if place is None or not self._restored:
            return None
        for target_id in self._decisions.recall(place.lat, place.lon, place.ellipse, track.label):
            origin = self._decisions.known[target_id].track.origin
            if target_id in self._restored and origin == track.origin:
                self._restored.remove(target_id)
                return target_id
        return None

    def _new_id(self) -> str:
        self._last_number += 1
        return f"T{self._last_number}"
