"""Marks: the pixels of photos that a user wants located, from a program or from a table."""

import os
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from math import isfinite
from pathlib import Path
from typing import Any, TypeAlias

from sensorfusion.errors import InputError
from sensorfusion.imagery.albums import Album
from sensorfusion.imagery.posed import SENSOR_NAME
from sensorfusion.interfaces.photos import PhotoError
from sensorfusion.interfaces.records import Refusal
from sensorfusion.interfaces.views import KnownPlace
from sensorfusion.tables.landmarks import ParsedRows, known_place, parse_rows, read_known_place
from sensorfusion.tables.numbers import parse_number
from sensorfusion.tables.reader import Row, Table, read_table
from sensorfusion.tables.vocabularies import MARKS

Pixel: TypeAlias = tuple[float, float]

OTHER_FILE_REASON = "other_file"


@dataclass(frozen=True)
class Mark:
    """One pixel of one photo."""

    photo: str | os.PathLike[str]  # Its path, or its name among the photos that are given.
    pixel: Pixel | None = None  # The column and row as a viewer shows them. None is the centre.
    point: str | None = None  # Marks that share a point show one target, and are solved together.
    label: str | None = None
    row: int | None = None  # It is copied to the mark's fix or refusal.
    # A known place makes the point a landmark, which corrects the others. The height is AMSL.
    known_lat: float | None = None
    known_lon: float | None = None
    known_alt: float | None = None

    def __post_init__(self) -> None:
        try:
            known_place(self.known_lat, self.known_lon, self.known_alt)
        except ValueError as error:
            raise InputError(str(error)) from None

    @property
    def known(self) -> KnownPlace | None:
        return known_place(self.known_lat, self.known_lon, self.known_alt)


def refusal_of(
    error: PhotoError, photo: str | None, row: int | None, utc_s: float | None = None
) -> Refusal:
    return Refusal(
        utc_s=utc_s,
        sensor=SENSOR_NAME,
        reason=error.reason,
        message=str(error),
        row=row,
        photo=photo,
    )


def as_pixel(value: Any) -> Pixel:
    """Checks a pixel that a program gave."""
    try:
        u, v = value
        if isfinite(u) and isfinite(v):
            return float(u), float(v)
    except (TypeError, ValueError):
        pass
    raise InputError(f"the pixel {value!r:.60} is not a column and a row, such as (960, 540)")


def check_marks(marks: object) -> list[Mark]:
    """Checks the marks that a program gave. A point or label that is a number becomes text."""
    if not isinstance(marks, Iterable):
        raise InputError(f"marks is {marks!r:.60}; give a list of Marks, or a table's path")
    checked = []
    for mark in marks:
        if not isinstance(mark, Mark) or not isinstance(mark.photo, str | os.PathLike):
            raise InputError(f"{mark!r:.60} is not a mark such as Mark('a.jpg', (960, 540))")
        pixel = None if mark.pixel is None else as_pixel(mark.pixel)
        checked.append(replace(mark, pixel=pixel, point=_text(mark.point), label=_text(mark.label)))
    return checked


def _text(value: object) -> str | None:
    return None if value is None else str(value)


def read_marks(
    path: Path, album: Album, on_problem: Callable[[str], None]
) -> ParsedRows[Mark | Refusal]:
    """Each row's mark, or why it has none. One photo needs no `photo` column."""
    table = read_table(path, MARKS, on_problem)
    required = ("u", "v") if len(album.paths) == 1 else ("photo", "u", "v")
    for column in required:
        if column not in table.factors:
            raise InputError(f"{path} has no {column} column; it needs photo, u and v")
    if table.ignored:
        on_problem(f"ignoring the columns: {table.ignored_headings}")

    def mark_of(row: Row) -> Mark | Refusal:
        name = row.cells.get("photo")
        try:
            pixel, known = read_pixel_and_landmark(row, required, table)
            photo = album.find(name) if name else album.paths[0]
            require_same_file(row, photo)
        except PhotoError as error:
            return refusal_of(error, name, row.number)
        point = row.cells.get("point")
        return Mark(photo, pixel, point, row.cells.get("label"), row.number, *(known or ()))

    return parse_rows(table, mark_of)


def require_same_file(row: Row, file: Path) -> None:
    """Cameras use the same names on every card, so `mark` notes each file's size. Raises PhotoError."""
    if "photo_bytes" not in row.cells:
        return
    try:
        size_bytes = file.stat().st_size
    except OSError:
        return  # Reading the file will say what is wrong.
    if row.cells["photo_bytes"] != str(size_bytes):
        raise PhotoError(
            OTHER_FILE_REASON,
            "The mark was made on another file of this name. Give that flight's files, or delete "
            "the column photo_bytes if only their tags were edited.",
        )


def read_pixel_and_landmark(
    row: Row, required: Iterable[str], table: Table
) -> tuple[Pixel, KnownPlace | None]:
    """Raises PhotoError for a row that is damaged or incomplete."""
    try:
        if row.problem:
            raise ValueError(row.problem)
        for column in required:
            if column not in row.cells:
                raise ValueError(f"{column} is empty")
        u = parse_number(row.cells["u"], table.has_decimal_commas)
        v = parse_number(row.cells["v"], table.has_decimal_commas)
        known = read_known_place(row.cells, table.has_decimal_commas, table.factors)
    except ValueError as error:
        raise PhotoError("invalid_input", f"Row {row.number} cannot be read: {error}.") from None
    return (u, v), known
