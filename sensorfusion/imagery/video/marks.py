"""Marks on a video: a time and a pixel, from a program or from a table."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from sensorfusion.errors import InputError
from sensorfusion.imagery.marks import (
    Mark,
    Pixel,
    read_pixel_and_landmark,
    refusal_of,
    require_same_file,
)
from sensorfusion.imagery.video.albums import FrameAlbum
from sensorfusion.interfaces.photos import PhotoError
from sensorfusion.interfaces.records import Refusal
from sensorfusion.tables.numbers import parse_number
from sensorfusion.tables.reader import Row, read_table
from sensorfusion.tables.vocabularies import VIDEO_MARKS

_REQUIRED = ("time", "u", "v")


class VideoMark(NamedTuple):
    """One pixel of the frame that a player shows at one time."""

    time_s: float  # From the first frame.
    pixel: Pixel | None = None  # None is the centre.
    point: str | None = None  # Marks that share a point show one target, and are solved together.
    label: str | None = None


def parse_time_s(text: str, has_decimal_commas: bool = False) -> float:
    """Seconds, or a player's 1:23.5 or 1:02:03. Raises ValueError."""
    parts = text.strip().removesuffix("s").split(":")
    if len(parts) > 3 or (len(parts) > 1 and "-" in text):
        raise ValueError(f"'{text[:40]}' is not a time such as 83.5 or 1:23.5")
    time_s = 0.0
    for part in parts:
        time_s = 60 * time_s + parse_number(part, has_decimal_commas)
    return time_s


def read_video_marks(
    path: Path, album: FrameAlbum, on_problem: Callable[[str], None]
) -> list[Mark | Refusal]:
    table = read_table(path, VIDEO_MARKS, on_problem)
    for column in _REQUIRED:
        if column not in table.factors:
            raise InputError(f"{path} has no {column} column; it needs time, u and v")
    if table.ignored:
        on_problem(f"ignoring the columns: {table.ignored_headings}")

    def mark_of(row: Row) -> Mark | Refusal:
        cells = row.cells
        try:
            pixel, known = read_pixel_and_landmark(row, _REQUIRED, table)
            time_s = parse_time_s(cells["time"], table.has_decimal_commas)
            frame = album.frame_at(time_s, cells.get("video"))
            require_same_file(row, frame.video.path)
        except ValueError as error:
            problem = PhotoError("invalid_input", f"Row {row.number} cannot be read: {error}.")
            return refusal_of(problem, cells.get("video"), row.number)
        except PhotoError as error:
            return refusal_of(error, cells.get("video"), row.number)
        return Mark(
            frame.path, pixel, cells.get("point"), cells.get("label"), row.number, *(known or ())
        )

    return list(map(mark_of, table.rows))
