"""Checks what plugins hand to the core: samples, clusters and chunks.

One NaN or misspelt word would raise deep inside fusion and end the run, or worse, pass for a
position. So the type and range of every field are checked where it enters. Each function here
returns a sentence that says what is wrong, or None. The core drops, counts and names the item.

The limits are wide. They catch wrong units and uninitialised values, not unusual flights.

Nearly every item is sound, and a call for each field would cost more than decoding it. So, as in
`json_text.py`, each type's checks are compiled into one expression. For a Pixel it begins:

    ((value := item.time_s) is a float in range  or  not check(value))  and  ...

Only an item that fails this goes through its checks one by one, to find the sentence.
"""

import reprlib
from collections.abc import Callable
from functools import cached_property
from math import inf
from numbers import Integral, Real
from typing import Any, TypeAlias, get_args

import numpy as np

from sensorfusion.interfaces.clouds import Cluster
from sensorfusion.interfaces.doubts import Doubt
from sensorfusion.interfaces.drivers import Chunk
from sensorfusion.interfaces.samples import (
    CameraZoom,
    Frame,
    GimbalState,
    Orientation,
    Pixel,
    PointBatch,
    Position,
    Role,
    Sighting,
    Stamp,
    Status,
)

LOWEST_M = -1000.0
HIGHEST_M = 100_000.0
LONGEST_RANGE_M = 1_000_000.0

# Unix time in seconds stays below this for centuries. In milliseconds it is far above it.
_MAX_TIME_S = 2e10
_MAX_PERIOD_S = 1e20
_MAX_SWEEP_S = 5.0
# A receiver with no fix reports 0°, 0°. This is about a metre around that point.
_NULL_ISLAND_DEG = 1e-5

# Takes a field's value, and returns what is wrong with it.
_Check: TypeAlias = Callable[[Any], str | None]


# For some checks, a quick Python expression that accepts the usual `value`. It must never accept a
# value that the check itself would reject.
_SHORTCUTS: dict[_Check, str] = {}


class _Fields:
    """The checks of one type's fields. Those that are optional may be None."""

    def __init__(self, required: dict[str, _Check], optional: dict[str, _Check]) -> None:
        self._required = required
        self._optional = optional

    @cached_property
    def are_sound(self) -> Callable[[Any], bool]:
        checks = self._required | self._optional
        tests = []
        for name, check in checks.items():
            test = f"{_SHORTCUTS.get(check, 'False')} or not checks[{name!r}](value)"
            if name in self._optional:
                test = f"value is None or {test}"
            # The first mention of the value also fetches it.
            tests.append("(" + test.replace("value", f"(value := item.{name})", 1) + ")")
        scope = {"checks": checks, "Stamp": Stamp, "inf": inf}
        function: Callable[[Any], bool] = eval(f"lambda item: {' and '.join(tests)}", scope)
        return function

    def problem(self, item: object) -> str | None:
        for name, check in self._required.items():
            if problem := check(getattr(item, name)):
                return f"{name} {problem}"
        for name, check in self._optional.items():
            value = getattr(item, name)
            if value is not None and (problem := check(value)):
                return f"{name} {problem}"
        return None


def _float_between(low: float, high: float, name: str = "value") -> str:
    return f"(type({name}) is float and {name} >= {float(low)!r} and {name} <= {float(high)!r})"


def _shown(value: object) -> str:
    return reprlib.repr(value)


def _number(low: float, high: float) -> _Check:
    def check(value: Any) -> str | None:
        # The test against Real is slow, so the usual types go first.
        if not isinstance(value, (float, int, Real)):
            return f"is {_shown(value)}, not a number"
        number: Any = value
        if low <= number <= high:
            return None
        shown = _shown(number) if isinstance(number, int) else f"{float(number):g}"
        return f"is {shown}, outside {low:g} to {high:g}"

    _SHORTCUTS[check] = _float_between(low, high)
    return check


def _instance(description: str, *types: type) -> _Check:
    def check(value: Any) -> str | None:
        if isinstance(value, types):
            return None
        return f"is {_shown(value)}, not {description}"

    if types[0] in (int, str, bytes):
        _SHORTCUTS[check] = f"isinstance(value, {types[0].__name__})"
    return check


def _one_of(words: tuple[str, ...]) -> _Check:
    def check(value: Any) -> str | None:
        if isinstance(value, str) and value in words:
            return None
        return f"is {_shown(value)}, not one of {', '.join(words)}"

    _SHORTCUTS[check] = f"type(value) is str and value in {words!r}"
    return check


def _vector(*checks: _Check) -> _Check:
    def check(value: Any) -> str | None:
        is_array = isinstance(value, np.ndarray) and value.ndim == 1
        if not (is_array or isinstance(value, tuple | list)) or len(value) != len(checks):
            return f"is {_shown(value)}, not {len(checks)} numbers"
        for check_part, part in zip(checks, value, strict=True):
            if problem := check_part(part):
                return f"has a part that {problem}"
        return None

    shortcuts = [f"type(value) is tuple and len(value) == {len(checks)}"]
    for index, check_part in enumerate(checks):
        shortcuts.append(_SHORTCUTS[check_part].replace("value", f"value[{index}]"))
    _SHORTCUTS[check] = " and ".join(shortcuts)
    return check


def _numeric_array(value: Any) -> str | None:
    if isinstance(value, np.ndarray) and value.dtype.kind in "fiu":
        return None
    return f"is {_shown(value)}, not a NumPy array of numbers"


def _stamp(stamp: Any) -> str | None:
    if not isinstance(stamp, Stamp) or not isinstance(stamp.clock, str):
        return f"is {_shown(stamp)}, not a Stamp with a named clock"
    if problem := _TIME(stamp.seconds):
        return f"{problem}; a timestamp must be in seconds"
    if stamp.wraps_at_s is not None and (problem := _PERIOD(stamp.wraps_at_s)):
        return f"has a wraps_at_s that {problem}"
    return None


def _doubts(doubts: Any) -> str | None:
    if not isinstance(doubts, tuple):
        return f"is {_shown(doubts)}, not a tuple"
    for doubt in doubts:
        if not isinstance(doubt, Doubt):
            return f"holds {_shown(doubt)}, not a Doubt"
        if not all(isinstance(text, str) for text in (doubt.word, doubt.detail, doubt.cure)):
            return "holds a Doubt whose word, detail or cure is not text"
    return None


_SHORTCUTS[_doubts] = "type(value) is tuple and not value"
_SHORTCUTS[_stamp] = (
    "type(value) is Stamp and type(value.clock) is str"
    f" and {_float_between(-_MAX_TIME_S, _MAX_TIME_S, 'value.seconds')}"
    f" and {_float_between(0.0, _MAX_PERIOD_S, 'value.wraps_at_s')}"
)

_TIME = _number(-_MAX_TIME_S, _MAX_TIME_S)
_PERIOD = _number(0.0, _MAX_PERIOD_S)
_SILENCE = _number(0.0, inf)
_UTC = _number(0.0, _MAX_TIME_S)
_LATITUDE = _number(-90.0, 90.0)
_LONGITUDE = _number(-180.0, 180.0)
_HEIGHT = _number(LOWEST_M, HIGHEST_M)
_RELATIVE_HEIGHT = _number(-10_000.0, HIGHEST_M)
_ANGLE = _number(-720.0, 720.0)
_FIELD_OF_VIEW = _number(0.01, 179.9)
_SIGMA = _number(0.0, 1e7)
_RANGE = _number(1e-3, LONGEST_RANGE_M)
_OFFSET = _number(-LONGEST_RANGE_M, LONGEST_RANGE_M)
_LENGTH = _number(0.0, LONGEST_RANGE_M)
_EXTENT = _vector(_LENGTH, _LENGTH, _LENGTH)
_COUNT = _number(0, 1e12)
_PIXEL = _number(-1e6, 1e6)
_BOX = _vector(_PIXEL, _PIXEL, _PIXEL, _PIXEL)
_SCORE = _number(0.0, 1.0)
_IMAGE_SIZE = _number(1.0, 1e6)
_TEXT = _instance("text", str)
_FLAG = _instance("True or False", int, np.bool_)
_IDENTITY = _instance("text or a whole number", str, int, Integral)
_BYTES = _instance("bytes", bytes, bytearray, memoryview)

_SAMPLE_FIELDS: dict[type, _Fields] = {
    Position: _Fields(
        required={"time_s": _TIME, "doubts": _doubts, "lat": _LATITUDE, "lon": _LONGITUDE},
        optional={
            "alt_amsl_m": _HEIGHT,
            "alt_hae_m": _HEIGHT,
            "above_takeoff_m": _RELATIVE_HEIGHT,
            "agl_m": _RELATIVE_HEIGHT,
            "home": _vector(_LATITUDE, _LONGITUDE),
            "sigma_horizontal_m": _SIGMA,
            "sigma_vertical_m": _SIGMA,
            "sigma_altitude_m": _SIGMA,
            "quality": _TEXT,
            "utc_s": _UTC,
            "vehicle_id": _instance("a whole number", int, Integral),
            "stamp": _stamp,
            "steady": _FLAG,
        },
    ),
    Orientation: _Fields(
        required={"time_s": _TIME, "doubts": _doubts, "tilt_doubts": _doubts},
        optional={
            "sigma_tilt_offset_deg": _SIGMA,
            "yaw_deg": _ANGLE,
            "pitch_deg": _ANGLE,
            "roll_deg": _ANGLE,
            "magnetic": _FLAG,
            "sigma_heading_deg": _SIGMA,
            "sigma_tilt_deg": _SIGMA,
            "stamp": _stamp,
            "steady": _FLAG,
        },
    ),
    GimbalState: _Fields(
        required={
            "time_s": _TIME,
            "doubts": _doubts,
            "frame": _one_of(get_args(Frame)),
            "yaw_deg": _ANGLE,
            "pitch_deg": _ANGLE,
            "roll_deg": _ANGLE,
            "zoom": _number(0.1, 1000.0),
        },
        optional={
            "range_m": _RANGE,
            "sigma_yaw_deg": _SIGMA,
            "sigma_tilt_deg": _SIGMA,
            "stamp": _stamp,
        },
    ),
    CameraZoom: _Fields(
        required={"time_s": _TIME, "camera": _COUNT, "hfov_deg": _FIELD_OF_VIEW},
        optional={"stamp": _stamp, "vfov_deg": _FIELD_OF_VIEW, "sensor_dfov_deg": _FIELD_OF_VIEW},
    ),
    Sighting: _Fields(
        required={"time_s": _TIME, "doubts": _doubts, "yaw_deg": _ANGLE, "pitch_deg": _ANGLE},
        optional={
            "range_m": _RANGE,
            "sigma_deg": _SIGMA,
            "sigma_range_m": _SIGMA,
            "id": _IDENTITY,
            "label": _TEXT,
            "crosshair": _FLAG,
            "steady": _FLAG,
            "extent_m": _EXTENT,
            "point_count": _COUNT,
            "score": _SCORE,
            "box_px": _BOX,
            "stamp": _stamp,
        },
    ),
    Pixel: _Fields(
        required={"time_s": _TIME, "doubts": _doubts, "u": _PIXEL, "v": _PIXEL},
        optional={
            "width": _IMAGE_SIZE,
            "height": _IMAGE_SIZE,
            "sigma_px": _SIGMA,
            "score": _SCORE,
            "box_px": _BOX,
            "id": _IDENTITY,
            "label": _TEXT,
            "stamp": _stamp,
        },
    ),
    PointBatch: _Fields(
        required={"time_s": _TIME, "points_m": _numeric_array},
        optional={"offsets_s": _numeric_array, "stamp": _stamp},
    ),
    Status: _Fields(
        required={"time_s": _TIME, "problem": _TEXT},
        optional={"role": _one_of(get_args(Role))},
    ),
}
_CLUSTER_FIELDS = _Fields(
    required={
        "centre_m": _vector(_OFFSET, _OFFSET, _OFFSET),
        "extent_m": _EXTENT,
        "point_count": _COUNT,
        "offset_s": _number(-_MAX_SWEEP_S, _MAX_SWEEP_S),
    },
    optional={},
)
_CHUNK_CHECKS = {"time_s": _TIME, "utc_s": _UTC, "data": _BYTES}
_CHUNK_FIELDS = _Fields(required=_CHUNK_CHECKS, optional={})


def implausibility(sample: object) -> str | None:
    """What is wrong with something that a driver gave as a sample."""
    fields = _SAMPLE_FIELDS.get(type(sample))
    if fields is None:
        return f"its driver gave {_shown(sample)}, which is not a valid sample"
    if not fields.are_sound(sample):
        return fields.problem(sample)
    if type(sample) is Position and _is_null_island(sample):
        return "the position is 0°, 0°, which means no fix"
    if type(sample) is PointBatch:
        return _points_problem(sample)
    return None


def _is_null_island(position: Position) -> bool:
    return abs(position.lat) < _NULL_ISLAND_DEG and abs(position.lon) < _NULL_ISLAND_DEG


def cluster_problem(cluster: object) -> str | None:
    """What is wrong with something that a detector gave as a cluster."""
    if not isinstance(cluster, Cluster):
        return f"{_shown(cluster)} is not a Cluster"
    return _CLUSTER_FIELDS.problem(cluster)


def chunk_problem(chunk: object) -> str | None:
    """What is wrong with something that a CaptureFormat gave as a chunk."""
    if type(chunk) is Chunk and _CHUNK_FIELDS.are_sound(chunk):
        return None
    if not isinstance(chunk, tuple | list) or len(chunk) != len(_CHUNK_CHECKS):
        return f"{_shown(chunk)} is not a Chunk"
    for (name, check), value in zip(_CHUNK_CHECKS.items(), chunk, strict=True):
        if problem := check(value):
            return f"{name} {problem}"
    return None


def silence_limit_problem(silence_s: object) -> str | None:
    """What is wrong with a driver's `silence_s`."""
    if silence_s is not None and (problem := _SILENCE(silence_s)):
        return f"silence_s {problem}"
    return None


def error_count(driver: object) -> int:
    """The driver's own count of errors, or 0 if it does not keep a usable one."""
    count: Any = getattr(driver, "errors", 0)
    if type(count) is int and count == 0:
        return 0  # This is asked before every packet, and is the usual answer.
    return 0 if _COUNT(count) else int(count)


def _points_problem(batch: PointBatch) -> str | None:
    shape = batch.points_m.shape
    if len(shape) != 2 or shape[1] != 3:
        return f"points_m has the shape {shape}, not N × 3"
    offsets_s = batch.offsets_s
    if offsets_s is None:
        return None
    if offsets_s.shape != shape[:1]:
        return "offsets_s does not hold one time a point"
    if offsets_s.size and not -_MAX_SWEEP_S <= offsets_s.min() <= 0:
        return f"offsets_s must lie between -{_MAX_SWEEP_S:g} and 0 seconds"
    return None
