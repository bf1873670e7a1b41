"""Fixes, tracks and refusals as a table that opens in a spreadsheet."""

import csv
import io
from collections.abc import Iterable
from typing import Any

from sensorfusion.plugin import Fix, Record, Refusal, Sink, Track, to_dict
from sensorfusion_plugins.sinks.files import LineFile

COLUMNS = (
    *(
        "target",
        "type",
        "time",
        "label",
        "id",
        "lat",
        "lon",
        "alt_amsl_m",
        "alt_hae_m",
        "alt_agl_m",
    ),
    *("major_m", "minor_m", "bearing_deg", "sigma_up_m", "method", "sensor", "ground_range_m"),
    *("slant_range_m", "azimuth_deg", "elevation_deg", "speed_mps", "course_deg", "sightings"),
    *("origin", "row", "photo", "reason", "notes"),
)
_FORMULA_STARTS = ("=", "+", "-", "@")


def _cell(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    is_formula = value.lstrip().startswith(_FORMULA_STARTS) or value.startswith(("\t", "\r"))
    return ("'" if is_formula else "") + value.replace("\0", "")


def _line(cells: Iterable[Any]) -> str:
    text = io.StringIO()
    csv.writer(text).writerow(cells)
    return text.getvalue()


class Csv(Sink):
    """One row a record. A fix that only shows where the sensor points has the type `look`."""

    suffixes = (".csv",)
    accepts = (Fix, Track, Refusal)

    def open(self) -> None:
        assert self.context.path
        self._file = LineFile(self.context.path)
        self._file.append("\ufeff" + _line(COLUMNS))  # without the mark, Excel misreads UTF-8

    def write(self, record: Record) -> None:
        values = to_dict(record)
        values |= values.get("ellipse") or {}
        values["notes"] = values.get("message") or "; ".join(values["notes"])
        if isinstance(record, Track):
            values |= {"target": record.id, "sensor": " ".join(record.sensors)}
        elif isinstance(record, Fix) and not record.is_measurement:
            values["type"] = "look"
        self._file.append(_line(_cell(values.get(column)) for column in COLUMNS))

    def tick(self, now_s: float) -> None:
        self._file.flush()

    def close(self) -> None:
        self._file.close()
