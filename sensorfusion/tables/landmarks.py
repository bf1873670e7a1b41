"""The columns that make a point a landmark: `known_lat`, `known_lon` and `known_alt`."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from math import isfinite
from numbers import Real
from typing import Generic, TypeVar

from sensorfusion.interfaces.plausibility import HIGHEST_M, LOWEST_M
from sensorfusion.interfaces.views import KnownPlace
from sensorfusion.tables.coordinates import parse_degrees
from sensorfusion.tables.numbers import parse_length_m
from sensorfusion.tables.reader import Row, Table

KNOWN_COLUMNS = ("known_lat", "known_lon", "known_alt")

Parsed = TypeVar("Parsed")


@dataclass(frozen=True)
class ParsedRows(Generic[Parsed]):
    """What each row of a table describes, such as a view or a mark."""

    rows: Iterable[Parsed]  # They may be read only once.
    approximate_count: int
    # The rows in which to look for landmarks: all of them, or none if the table can have none.
    landmark_candidates: Sequence[Parsed]


def parse_rows(table: Table, parse: Callable[[Row], Parsed]) -> ParsedRows[Parsed]:
    """Rows are parsed as they are needed, unless the table may have landmarks.

    A landmark corrects the rows above it too, so such a table is parsed whole at once.
    """
    rows = map(parse, table.rows)
    if "known_lat" not in table.factors:
        return ParsedRows(rows, table.line_count, landmark_candidates=())
    every_row = list(rows)
    return ParsedRows(every_row, table.line_count, landmark_candidates=every_row)


def read_known_place(
    cells: Mapping[str, str], has_decimal_commas: bool, factors: Mapping[str, float]
) -> KnownPlace | None:
    """None for a row that is no landmark. Raises ValueError."""
    values: list[float | None] = []
    for name in KNOWN_COLUMNS:
        try:
            values.append(_parse_cell(name, cells.get(name), has_decimal_commas, factors))
        except ValueError as error:
            raise ValueError(f"{name}: {error}") from None
    return known_place(*values)


def _parse_cell(
    name: str, text: str | None, has_decimal_commas: bool, factors: Mapping[str, float]
) -> float | None:
    if text is None:
        return None
    if name == "known_alt":
        return parse_length_m(text, has_decimal_commas, factors[name])
    degrees = parse_degrees(text, "lat" if name == "known_lat" else "lon", has_decimal_commas)
    return degrees * factors[name]


def known_place(lat: float | None, lon: float | None, alt_m: float | None) -> KnownPlace | None:
    """Raises ValueError for a place that is incomplete or impossible."""
    if lat is None and lon is None and alt_m is None:
        return None
    if lat is None or lon is None:
        raise ValueError("a landmark needs both known_lat and known_lon")
    for name, value, low, high in (
        ("known_lat", lat, -90.0, 90.0),
        ("known_lon", lon, -180.0, 180.0),
        ("known_alt", 0.0 if alt_m is None else alt_m, LOWEST_M, HIGHEST_M),
    ):
        if not (isinstance(value, Real) and isfinite(value) and low <= value <= high):
            raise ValueError(f"{name} is {value!r:.40}; it must be from {low:g} to {high:g}")
    return KnownPlace(float(lat), float(lon), None if alt_m is None else float(alt_m))
