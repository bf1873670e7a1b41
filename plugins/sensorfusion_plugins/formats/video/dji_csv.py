"""DJI flight logs that were exported as CSV: by Airdata, or with `OSD.*` and `GIMBAL.*` columns.

Each row is rewritten as a subtitle cue, so that the `dji` driver reads both.
"""

import csv
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from datetime import UTC, datetime
from itertools import islice
from math import isfinite
from statistics import median_high
from typing import NamedTuple

from sensorfusion.plugin import Chunk, InputError, open_text
from sensorfusion_plugins.drivers.video.cues import read_clock_s
from sensorfusion_plugins.formats.video.reading import DATED_BY_FILE, LOCAL_CLOCK
from sensorfusion_plugins.formats.video.subtitles import DjiCues

# Each cue's key or role, and the columns that give it, in lower case and without their units.
_COLUMNS = {
    "latitude": ("osd.latitude", "latitude"),
    "longitude": ("osd.longitude", "longitude"),
    "rel_alt": ("osd.height", "height_above_takeoff", "ascent"),
    "abs_alt": ("altitude_above_sealevel",),
    "gb_yaw": ("gimbal.yaw", "gimbal_heading"),
    "gb_pitch": ("gimbal.pitch", "gimbal_pitch"),
    "gb_roll": ("gimbal.roll", "gimbal_roll"),
    "drone_yaw": ("osd.yaw", "compass_heading"),
    "home_latitude": ("home.latitude",),
    "home_longitude": ("home.longitude",),
    "elapsed": ("time", "osd.flytime"),
    "clock": ("datetime", "custom.datetime", "custom.updatetime"),
    "date": ("custom.date",),
    "is_video": ("isvideo", "custom.isvideo", "camera.isvideo"),
}
_NOT_IN_CUES = ("elapsed", "clock", "date", "is_video")
_HEADING = re.compile(r"\s*([^\[(]*?)\s*(?:[\[(]\s*(.*?)\s*[\])])?\s*")
_UNITS = {"feet": 0.3048, "ft": 0.3048, "millisecond": 0.001, "milliseconds": 0.001, "ms": 0.001}
_AMERICAN_CLOCKS = (
    "%m/%d/%Y %I:%M:%S.%f %p",
    "%m/%d/%Y %I:%M:%S %p",
    "%m/%d/%Y %H:%M:%S",
    "%m/%d/%Y %H:%M",
)
_RECORDING = ("1", "true", "recording", "yes")
_MAX_LINES_BEFORE_HEADER = 3
_MAX_LINE_CHARACTERS = 100_000
_MAX_ELAPSED_S = 1e7
# Some exporters fill a cell only when its message has come. A value is held for this long.
_HOLD_S = 1.0
_DATE_SEARCH_ROWS = 700
_MAX_CLOCK_TICK_S = 60.0


class _Column(NamedTuple):
    position: int
    factor: float  # To metres or seconds.


class _Row(NamedTuple):
    time_s: float
    clock_s: float | None
    numbers: dict[str, float]
    is_video: bool


class DjiCsv(DjiCues):
    def _cues(self) -> Iterator[Chunk]:
        utc_offset_s = self._utc_offset_s()
        self.losses = ()  # The first rows are about to be read again.
        held: dict[str, tuple[float, float]] = {}
        for row in self._rows():
            held.update({key: (value, row.time_s) for key, value in row.numbers.items()})
            cue = " ".join(
                f"[{key}: {value:.8f}]"
                for key, (value, since_s) in held.items()
                if row.time_s - since_s <= _HOLD_S or key.startswith("home")
            )
            yield Chunk(row.time_s, max(row.time_s + utc_offset_s, 0.0), f"{cue}\n".encode())

    def recordings_s(self) -> list[tuple[float, float]]:
        spans: list[tuple[float, float]] = []
        is_recording = False
        for row in self._rows():
            if row.is_video and not is_recording:
                spans.append((row.time_s, row.time_s))
            is_recording = bool(row.is_video)
            if is_recording:
                spans[-1] = (spans[-1][0], row.time_s)
        return spans

    def _utc_offset_s(self) -> float:
        """What to add to a row's time to date it, judged from the first rows."""
        first_rows = list(islice(self._rows(), _DATE_SEARCH_ROWS))
        if not first_rows:
            raise InputError(f"{self.path} has no rows with a time; export the flight again")
        offsets_s = [row.clock_s - row.time_s for row in first_rows if row.clock_s]
        if not offsets_s:
            self._date_problem = DATED_BY_FILE
            return self.path.stat().st_mtime - first_rows[0].time_s
        # A clock in whole seconds or minutes is right as it ticks, when its offset is the largest.
        # An offset that is a whole tick above the median comes from a damaged row.
        median_s = median_high(offsets_s)
        return max(each for each in offsets_s if each < median_s + _MAX_CLOCK_TICK_S)

    def _rows(self) -> Iterator[_Row]:
        lines = self._lines()
        for line in islice(lines, _MAX_LINES_BEFORE_HEADER + 1):
            delimiter = max(",;\t", key=line.count)
            headings = _cells(line, delimiter)
            columns = _columns(headings)
            if "latitude" in columns and columns.keys() & {"rel_alt", "gb_pitch", "drone_yaw"}:
                break
        else:
            raise InputError(
                f"{self.path} is not a DJI flight log from Airdata, or with OSD.* columns; "
                "for a table of sightings, use `locate`"
            )
        if "clock" in columns and "local" in headings[columns["clock"].position].lower():
            self._date_problem = LOCAL_CLOCK
        needed_count = max(column.position for column in columns.values()) + 1
        # Flying time stands still on the ground and restarts at take-off, so a clock is better.
        has_counter = "elapsed" in columns and "OSD" not in headings[columns["elapsed"].position]
        lost_count = 0
        for line in lines:
            cells = _cells(line, delimiter)
            is_whole = len(cells) >= needed_count and (
                line[-1] == "\n" or len(cells) >= len(headings)
            )
            row = _row(cells, columns, has_counter) if is_whole else None
            if row:
                yield row
            elif line.strip():
                lost_count += 1
        if lost_count:
            self.note_loss(
                f"{lost_count} of its rows are cut short or have no time, and are left out"
            )

    def _lines(self) -> Iterator[str]:
        size = max(self.path.stat().st_size, 1)
        with open_text(self.path) as file:
            while line := file.readline(_MAX_LINE_CHARACTERS):
                self.fraction_read = file.buffer.tell() / size
                yield line


def _cells(line: str, delimiter: str) -> list[str]:
    """Each line is read alone, so that a stray quote costs one row and not all the rest."""
    try:
        return next(csv.reader([line], delimiter=delimiter), [])
    except csv.Error:
        return []


def _columns(headings: list[str]) -> dict[str, _Column]:
    by_name: dict[str, _Column] = {}
    for position, heading in enumerate(headings):
        if len(heading) < 100 and (found := _HEADING.fullmatch(heading.lower())):
            by_name.setdefault(found[1], _Column(position, _UNITS.get(found[2] or "", 1.0)))
    columns = {}
    for key, names in _COLUMNS.items():
        if name := next((name for name in names if name in by_name), None):
            columns[key] = by_name[name]
    return columns


def _row(cells: list[str], columns: Mapping[str, _Column], has_counter: bool) -> _Row | None:
    texts = {key: cells[column.position].strip() for key, column in columns.items()}
    numbers = {}
    for key, text in texts.items():
        with suppress(ValueError):
            number = float(text.replace(",", ".")) * columns[key].factor
            if isfinite(number) and abs(number) < _MAX_ELAPSED_S:
                numbers[key] = number
    clock_s = _clock_s(f"{texts.get('date', '')} {texts.get('clock', '')}".strip())
    time_s = numbers.get("elapsed") if has_counter or "clock" not in columns else clock_s
    if time_s is None:
        return None
    is_video = texts.get("is_video", "").lower() in _RECORDING
    in_cue = {key: number for key, number in numbers.items() if key not in _NOT_IN_CUES}
    return _Row(time_s, clock_s, in_cue, is_video)


def _clock_s(text: str) -> float | None:
    if clock_s := read_clock_s(text):
        return clock_s
    for layout in _AMERICAN_CLOCKS:
        with suppress(ValueError):
            return datetime.strptime(text, layout).replace(tzinfo=UTC).timestamp()
    return None
