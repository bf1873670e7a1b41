"""Recognises a column by its heading: under its usual names, and with its unit.

A heading is compared without its case, spaces and punctuation. A unit may follow the name or stand
inside it, as in "AGL (ft)", "pitch_deg" or "Altitude (ft AGL)".
"""

import re
from collections.abc import Iterator, Mapping
from math import degrees
from typing import Literal, NamedTuple, TypeAlias

from sensorfusion.tables.numbers import FOOT_M

Quantity: TypeAlias = Literal["length", "angle", "lat", "lon", "pixels", "number", "text"]

_ANGLE_UNITS = {
    **dict.fromkeys(("°", "º", "deg", "degs", "degree", "degrees", "dd", "true", "°t"), 1.0),
    **dict.fromkeys(("wgs84", "decimal", "decimaldegrees", "degtrue", "dms", "ddm"), 1.0),
    **dict.fromkeys(("rad", "radian", "radians"), degrees(1.0)),
}
# These are units too, but are not converted. A column that has one must not pass as unknown.
_UNREAD_UNITS = ("mag", "magnetic", "degmag", "°m", "mil", "mils", "mrad", "gon", "grad", "cdeg")


def _sides(positive: str, negative: str) -> dict[str, float]:
    """A heading such as "Longitude (°W)" gives the sign of its cells."""
    return {
        unit + word: sign
        for side, sign in ((positive, 1.0), (negative, -1.0))
        for word in (side, side[0])
        for unit in ("", "°", "º", "deg", "degrees")
    }


# For each quantity, the factor that takes each unit to metres, degrees or pixels.
_UNITS: dict[Quantity, dict[str, float]] = {
    "length": {
        **dict.fromkeys(("m", "meter", "meters", "metre", "metres"), 1.0),
        **dict.fromkeys(("ft", "foot", "feet"), FOOT_M),
        "km": 1000.0,
    },
    "angle": _ANGLE_UNITS,
    "lat": _ANGLE_UNITS | _sides("north", "south"),
    "lon": _ANGLE_UNITS | _sides("east", "west"),
    "pixels": dict.fromkeys(("px", "pix", "pixel", "pixels"), 1.0),
    "number": {},
    "text": {},
}
_MAX_HEADING_WORDS = 8
_BRACKETS = re.compile(r"[(\[]([^)\]]*)[)\]]")
_WORD = re.compile(r"[^\W_]+|°")


class ColumnKind(NamedTuple):
    quantity: Quantity
    aliases: tuple[str, ...] = ()  # In lower case, with no spaces.
    is_key: bool = False  # Rows are grouped by its cells, so those that look alike must be equal.


class Column(NamedTuple):
    heading: str  # As the file has it.
    name: str | None  # None if it is not known.
    factor: float = 1.0  # For its cells that state no unit of their own.
    is_alias: bool = False
    strange_unit: str | None = None  # It is known by its name, but not by this.
    intended_name: str | None = None  # The name of a column that has a strange unit.


class Vocabulary:
    """The columns that one kind of table may have, by their own names."""

    def __init__(self, kinds: Mapping[str, ColumnKind]) -> None:
        self.kinds = kinds
        self._names = {alias: name for name, kind in kinds.items() for alias in kind.aliases}
        self._names |= {_squeezed(name): name for name in kinds}

    def column(self, heading: str) -> Column:
        text = heading.strip().strip("#\u200b").strip().lower()
        unknown = Column(text, None)
        for spelling, unit in _names_and_units(_WORD.findall(text)):
            name = self._names.get(spelling)
            if name is None:
                continue
            factor = self.factor(name, unit) if unit else 1.0
            if factor is not None:
                return Column(text, name, factor, is_alias=spelling != _squeezed(name))
            if unit in _UNREAD_UNITS or _squeezed(_BRACKETS.sub("", text)) == spelling:
                unknown = Column(text, None, strange_unit=unit, intended_name=name)
        return unknown

    def factor(self, name: str, unit: str) -> float | None:
        """None if this column cannot have that unit."""
        return _UNITS[self.kinds[name].quantity].get(_squeezed(unit.lower()))


def _names_and_units(words: list[str]) -> Iterator[tuple[str, str]]:
    """Each way to part a heading's words into a name and a unit. Longer names come first."""
    if len(words) > _MAX_HEADING_WORDS:
        return
    for unit_count in range(len(words)):
        for start in range(len(words) - unit_count, -1, -1):
            end = start + unit_count
            yield "".join(words[:start] + words[end:]), "".join(words[start:end])


def _squeezed(text: str) -> str:
    return "".join(_WORD.findall(text))
