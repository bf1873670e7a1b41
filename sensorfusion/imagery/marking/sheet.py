"""The marks of a session. A change gives a new sheet, so undoing is going back to an old one.

A target is the marks that share a `point`, which is its name.
"""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

from sensorfusion.errors import InputError
from sensorfusion.imagery.marks import Mark, Pixel
from sensorfusion.imagery.views import folded_name
from sensorfusion.interfaces.commands import MAX_NAME_CHARACTERS
from sensorfusion.interfaces.plausibility import HIGHEST_M, LOWEST_M
from sensorfusion.interfaces.records import Refusal
from sensorfusion.interfaces.views import KnownPlace
from sensorfusion.tables.coordinates import parse_place
from sensorfusion.tables.numbers import parse_length_m

FORMULA_STARTS = ("=", "+", "-", "@")
_DEFAULT_NAME = re.compile(r"target ?(\d{1,9})", re.IGNORECASE)


@dataclass(frozen=True)
class Entry:
    """A mark, with an id that lasts for the session."""

    id: int
    photo: int  # Its index among the session's photos.
    mark: Mark


@dataclass(frozen=True)
class KeptRow:
    """A row of the table that cannot be used, such as one for another photo. It is saved again."""

    cells: Mapping[str, str]
    refusal: Refusal


@dataclass(frozen=True)
class Sheet:
    """Each change raises InputError if it makes no sense."""

    rows: tuple[Entry | KeptRow, ...] = ()

    @property
    def entries(self) -> list[Entry]:
        return [row for row in self.rows if isinstance(row, Entry)]

    def numbered(self) -> list[Mark | Refusal]:
        """The rows as `photo --marks` reads them from the saved table."""
        return [
            replace(row.mark if isinstance(row, Entry) else row.refusal, row=number)
            for number, row in enumerate(self.rows, 1)
        ]

    def landmarks(self) -> list[Mark]:
        """Every mark of the targets whose places are known."""
        marks = [entry.mark for entry in self.entries]
        names = {mark.point for mark in marks if mark.known}
        return [mark for mark in marks if mark.point in names]

    def entry(self, mark_id: int) -> Entry:
        for entry in self.entries:
            if entry.id == mark_id:
                return entry
        raise InputError("That mark is gone. It may have been deleted in another tab.")

    def entries_of(self, target: str) -> list[Entry]:
        entries = [entry for entry in self.entries if entry.mark.point == target]
        if not entries:
            raise InputError(f"There is no target called '{target}'.")
        return entries

    def added(self, entry: Entry, target: str | None) -> "Sheet":
        """With no `target`, the mark starts a new one."""
        return Sheet((*self.rows, self._joined(entry, target)))

    def regrouped(self, mark_id: int, target: str | None) -> "Sheet":
        entry = self.entry(mark_id)
        if target is not None and entry.mark.point == target:
            return self
        return self._replaced([self._joined(entry, target)])

    def moved(self, mark_id: int, pixel: Pixel) -> "Sheet":
        entry = self.entry(mark_id)
        return self._replaced([replace(entry, mark=replace(entry.mark, pixel=pixel))])

    def without(self, entries: Iterable[Entry]) -> "Sheet":
        gone = list(entries)
        return Sheet(tuple(row for row in self.rows if row not in gone))

    def renamed(self, target: str, name: str) -> "Sheet":
        entries = self.entries_of(target)
        name = _checked_name(name)
        others = {folded_name(other) for other in self._names() - {"", target}}
        if folded_name(name) in others:
            # They would be solved as one place, which is wrong for two cars.
            raise InputError(f"Another target is called '{name}'. Give this one its own name.")
        return self._replaced(
            replace(each, mark=replace(each.mark, point=name)) for each in entries
        )

    def with_landmark(self, target: str, known: KnownPlace | None) -> "Sheet":
        """Every mark of the target gets the place, so that deleting one cannot lose it."""
        entries = self.entries_of(target)
        return self._replaced(replace(each, mark=_with_known(each.mark, known)) for each in entries)

    def with_every_mark_named(self) -> "Sheet":
        """A row that has no `point` becomes a target of its own."""
        first_number = self._unused_number()
        unnamed = [entry for entry in self.entries if not entry.mark.point]
        return self._replaced(
            replace(entry, mark=replace(entry.mark, point=f"Target {number}"))
            for number, entry in enumerate(unnamed, first_number)
        )

    def _joined(self, entry: Entry, target: str | None) -> Entry:
        if target is None:
            mark = Mark(entry.mark.photo, entry.mark.pixel, f"Target {self._unused_number()}")
            return replace(entry, mark=mark)
        others = self.entries_of(target)
        if any(other.photo == entry.photo for other in others):
            raise InputError(f"'{target}' already has a mark in this photo. Move that one instead.")
        mark = replace(entry.mark, point=target, label=others[-1].mark.label)
        known = known_place_of(other.mark for other in others)
        return replace(entry, mark=_with_known(mark, known))

    def _replaced(self, entries: Iterable[Entry]) -> "Sheet":
        by_id = {entry.id: entry for entry in entries}
        return Sheet(
            tuple(by_id.get(row.id, row) if isinstance(row, Entry) else row for row in self.rows)
        )

    def _names(self) -> set[str]:
        kept = [row.cells.get("point", "") for row in self.rows if isinstance(row, KeptRow)]
        return {*kept, *(entry.mark.point or "" for entry in self.entries)}

    def _unused_number(self) -> int:
        matches = [_DEFAULT_NAME.fullmatch(name) for name in self._names()]
        highest = max((int(match[1]) for match in matches if match), default=0)
        return max(highest, len(self._names() - {""})) + 1


def known_place_of(marks: Iterable[Mark]) -> KnownPlace | None:
    return next((mark.known for mark in marks if mark.known), None)


def checked_known_place(place: str | tuple[float, float], height: str | float | None) -> KnownPlace:
    """A landmark's place, as a user typed it or a program gave it."""
    try:
        lat, lon = parse_place(place) if isinstance(place, str) else map(float, place)
        alt_amsl_m = None if height is None else parse_length_m(str(height))
    except (TypeError, ValueError) as error:
        raise InputError(f"The landmark's place cannot be read: {error}.") from error
    if not (abs(lat) <= 90 and abs(lon) <= 180 and LOWEST_M <= (alt_amsl_m or 0.0) <= HIGHEST_M):
        raise InputError("The landmark's place is not on the Earth. Check its numbers.")
    return KnownPlace(lat, lon, alt_amsl_m)


def _with_known(mark: Mark, known: KnownPlace | None) -> Mark:
    if known is None:
        return replace(mark, known_lat=None, known_lon=None, known_alt=None)
    return replace(mark, known_lat=known.lat, known_lon=known.lon, known_alt=known.alt_amsl_m)


def _checked_name(text: str) -> str:
    """The name on one line, as the table's reader will give it back."""
    name = " ".join("".join(letter if letter.isprintable() else " " for letter in text).split())
    if not 0 < len(name) <= MAX_NAME_CHARACTERS:
        raise InputError(f"A name needs from 1 to {MAX_NAME_CHARACTERS} characters.")
    if name.startswith(FORMULA_STARTS):
        raise InputError(
            f"A name cannot begin with {name[0]}, since a spreadsheet would run it as a formula."
        )
    return name
