"""Tables of sightings: the columns that `locate` reads, and the View that a row describes.

The command's flags have the same names as the columns. They are the defaults, which fill whatever a
row leaves out.
"""

from collections.abc import Callable, Mapping, Sequence, Set
from dataclasses import replace
from pathlib import Path
from types import MappingProxyType
from typing import Any, TypeAlias

from sensorfusion.errors import InputError, suggest
from sensorfusion.geo.frames import compose, from_euler, to_euler
from sensorfusion.geo.lens import Lens
from sensorfusion.interfaces.doubts import Doubt
from sensorfusion.interfaces.records import Refusal
from sensorfusion.interfaces.views import Datum, View
from sensorfusion.tables.coordinates import Axis, on_side, parse_degrees, parse_place
from sensorfusion.tables.landmarks import KNOWN_COLUMNS, ParsedRows, parse_rows, read_known_place
from sensorfusion.tables.numbers import parse_angle, parse_length_m, parse_number
from sensorfusion.tables.reader import Row, Table, read_table
from sensorfusion.tables.vocabularies import AMBIGUOUS_HEADINGS, DISTORTION, SIGHTINGS

Values: TypeAlias = dict[str, Any]  # Numbers and text, by the name of their column.

# A landmark's place belongs to its row, so it has no flag and no default.
COLUMNS = tuple(name for name in SIGHTINGS.kinds if name not in KNOWN_COLUMNS)

# A sighting needs one column of each group.
_REQUIRED = (
    ("lat", "position"),
    ("lon", "position"),
    ("alt", "agl", "above_takeoff"),
    ("pitch", "depression"),
)
# Each pair is two ways to say one thing. A row that uses one way takes no default for the other.
_ALTERNATIVES = (
    ({"pitch"}, {"depression"}),
    ({"fx", "fy"}, {"hfov", "vfov"}),
    ({"heading", "yaw"}, {"azimuth"}),
    ({"agl"}, {"above_takeoff"}),
)
_DIRECTIONS = ("heading", "azimuth", "yaw")
_BODY_TILTS = ("aircraft_pitch", "aircraft_roll")
_SIDE_COLUMNS: dict[Axis, str] = {"lat": "lat_ref", "lon": "lon_ref"}
_DATUMS: dict[str, Datum] = {
    **dict.fromkeys(("amsl", "msl", "asl", "egm96", "orthometric"), "amsl"),
    **dict.fromkeys(("ellipsoid", "ellipsoidal", "hae"), "ellipsoid"),
}
_SAME_ANGLE_DEG = 1e-6
_NO_FACTORS: Mapping[str, float] = MappingProxyType({})


def read_views(
    path: Path, defaults: Values, datum: Datum, on_problem: Callable[[str], None]
) -> ParsedRows[View | Refusal]:
    """Each row's view, or why it has none."""
    table = read_table(path, SIGHTINGS, on_problem)
    _check_columns(table, defaults, path)
    if table.ignored:
        on_problem(f"ignoring the columns: {table.ignored_headings}")
    if message := unused_values({*table.factors, *defaults}):
        on_problem(message)
    direction_columns = [name for name in _DIRECTIONS if name in table.factors]

    def view_of_row(row: Row) -> View | Refusal:
        try:
            if row.problem:
                raise ValueError(row.problem)
            for name in _SIDE_COLUMNS.values():
                if name in table.factors and name not in row.cells:
                    raise ValueError(f"{table.headings[name]} is blank; fill it in")
            known = read_known_place(row.cells, table.has_decimal_commas, table.factors)
            cells = {name: text for name, text in row.cells.items() if name not in KNOWN_COLUMNS}
            values = parse_cells(cells, table.has_decimal_commas, factors=table.factors)
            values = _with_defaults(values, defaults)
            blank = [name for name in direction_columns if name not in values]
            view = view_of(values, datum, row.number, blank)
            return replace(view, known=known) if known else view
        except ValueError as error:
            message = f"Row {row.number} cannot be read: {error}."
            return Refusal(
                utc_s=None, sensor="locate", reason="invalid_input", message=message, row=row.number
            )

    return parse_rows(table, view_of_row)


def _check_columns(table: Table, defaults: Values, path: Path) -> None:
    if missing := _first_missing({*table.factors, *defaults}):
        others = f" (it has {table.ignored_headings})" if table.ignored else ""
        raise InputError(f"{path} has no {missing} column{others}; add it, or give it as a flag")
    for column in table.ignored:
        squeezed = "".join(filter(str.isalnum, column.heading))
        for start, cure in AMBIGUOUS_HEADINGS.items():
            is_settled = "yaw" in start and not {"yaw", "azimuth"}.isdisjoint(table.factors)
            if squeezed.startswith(start) and not is_settled:
                raise InputError(
                    f"{path} has a column '{column.heading}' that is ambiguous; {cure}"
                )
        is_needed_angle = column.intended_name in (*_DIRECTIONS, "roll", *_BODY_TILTS)
        if is_needed_angle and column.intended_name not in table.factors:
            raise InputError(
                f"{path} gives {column.intended_name} as '{column.strange_unit}'; give degrees, and a "
                "heading from true north"
            )
    # A gimbal's pitch usually counts from the horizon, and the aircraft's must not be added to it.
    pitch_heading = table.headings.get("pitch", "")
    names = {*table.factors, *defaults}
    if "gimbal" in pitch_heading and "azimuth" not in names and not names.isdisjoint(_BODY_TILTS):
        raise InputError(
            f"{path} has '{pitch_heading}' beside the aircraft's pitch or roll; remove the "
            "aircraft's if the gimbal is stabilised, or name it `pitch` if it counts from the body"
        )


def unused_values(names: Set[str]) -> str | None:
    """A message if some of these columns or flags have no effect."""
    unused = [name for name in _BODY_TILTS if name in names]
    if not unused or "azimuth" not in names:
        return None
    return (
        f"{' and '.join(unused)} cannot be used with azimuth, whose pitch counts from the horizon; "
        "for a fixed sensor, give heading and yaw"
    )


def parse_cells(
    cells: Mapping[str, str],
    has_decimal_commas: bool = False,
    prefix: str = "",
    factors: Mapping[str, float] = _NO_FACTORS,
) -> Values:
    """`factors` are those of the columns' units. Raises ValueError, naming the cell after `prefix`."""
    values: Values = {}
    for name, text in cells.items():
        try:
            values[name] = _parse_cell(name, text, has_decimal_commas, factors.get(name, 1.0))
        except ValueError as error:
            raise ValueError(f"{prefix}{name}: {error}") from None
    for axis, name in _SIDE_COLUMNS.items():
        if axis in values and name in values:
            values[axis] = on_side(values[axis], cells[axis], axis, values[name])
    if "position" in values and not ("lat" in values and "lon" in values):
        try:
            values["lat"], values["lon"] = parse_place(values["position"])
        except ValueError as error:
            raise ValueError(f"{prefix}position: {error}") from None
    return values


def _parse_cell(name: str, text: str, has_decimal_commas: bool, factor: float) -> Any:
    quantity = SIGHTINGS.kinds[name].quantity
    if quantity == "text":
        return text
    if quantity == "length":
        return parse_length_m(text, has_decimal_commas, factor)
    if quantity in _SIDE_COLUMNS:
        degrees = parse_degrees(text, quantity, has_decimal_commas)
        if factor < 0:  # The column's heading says south or west.
            return on_side(degrees, text, quantity, "S" if quantity == "lat" else "W")
        return degrees * factor
    if quantity == "angle":
        return parse_angle(text, has_decimal_commas, factor)
    return parse_number(text, has_decimal_commas) * factor


def parse_defaults(defaults: Mapping[str, float | str]) -> Values:
    """Checks the defaults that a program gave, as numbers or as text."""
    for name in defaults:
        if name not in COLUMNS:
            raise InputError(f"there is no column '{name}'; {suggest(str(name), COLUMNS)}")
    cells = {name: str(value) for name, value in defaults.items() if value is not None}
    try:
        return parse_cells(cells, prefix="the default for ")
    except ValueError as error:
        raise InputError(str(error)) from None


def view_of(
    values: Values, datum: Datum, row: int | None = None, blank: Sequence[str] = ()
) -> View:
    """`blank` names the row's empty cells of direction. Raises ValueError if it is no sighting."""
    if missing := _first_missing(values.keys()):
        raise ValueError(f"{missing} is missing; give it")
    yaw_deg, pitch_deg, roll_deg = _sensor_angles_deg(values)
    if ("u" in values) != ("v" in values):
        raise ValueError("a pixel needs both u and v")
    lens = None
    pixel = None
    if "u" in values:
        lens = _lens(values)
        pixel = (values["u"], values["v"])
    is_straight_down = pixel is None and abs(pitch_deg + 90) < _SAME_ANGLE_DEG
    return View(
        lat=values["lat"],
        lon=values["lon"],
        alt_m=values.get("alt"),
        datum=_datum(values, datum),
        agl_m=values.get("agl", values.get("above_takeoff")),
        agl_is_above_takeoff="agl" not in values,
        yaw_deg=yaw_deg,
        pitch_deg=pitch_deg,
        roll_deg=roll_deg,
        range_m=values.get("range_m"),
        lens=lens,
        pixel=pixel,
        point=values.get("point"),
        photo=values.get("photo"),
        label=values.get("label"),
        row=row,
        doubts=_direction_doubts(values, blank, is_straight_down),
    )


def _datum(values: Values, default: Datum) -> Datum:
    if "datum" not in values or "alt" not in values:
        return default
    text = values["datum"]
    datum = _DATUMS.get(text.lower())
    if datum is None:
        raise ValueError(f"datum: '{text[:40]}' does not say what alt is; write amsl or ellipsoid")
    return datum


def _sensor_angles_deg(values: Values) -> tuple[float, float, float]:
    """The sensor's yaw from north, and its pitch and roll from the horizon."""
    pitch_deg = _pitch_deg(values)
    roll_deg = values.get("roll", 0.0)
    if "azimuth" in values:  # It is the sensor's own, so the aircraft's attitude adds nothing.
        return values["azimuth"], pitch_deg, roll_deg
    heading_deg = values.get("heading", 0.0)
    yaw_deg = values.get("yaw", 0.0)
    if "aircraft_pitch" not in values and "aircraft_roll" not in values:
        return heading_deg + yaw_deg, pitch_deg, roll_deg
    body_deg = (heading_deg, values.get("aircraft_pitch", 0.0), values.get("aircraft_roll", 0.0))
    if max(map(abs, (*body_deg, yaw_deg, roll_deg))) > 720 or abs(pitch_deg) > 180:
        raise ValueError("an angle is over a full turn; give degrees")
    return to_euler(compose(from_euler(*body_deg), from_euler(yaw_deg, pitch_deg, roll_deg)))


def _direction_doubts(
    values: Values, blank: Sequence[str], is_straight_down: bool
) -> tuple[Doubt, ...]:
    """Raises ValueError for a blank heading, which is a value that was lost and not a north."""
    if "azimuth" in values:
        return ()
    if blank and "heading" not in values:
        raise ValueError(f"{blank[0]} is blank; fill it in")
    if is_straight_down:
        return ()
    if blank:
        return (Doubt("blank_direction", blank[0]),)
    return () if "heading" in values or "yaw" in values else (Doubt("no_heading"),)


def _with_defaults(values: Values, defaults: Values) -> Values:
    overruled: set[str] = set()
    for first, second in _ALTERNATIVES:
        if not first.isdisjoint(values):
            overruled |= second
        if not second.isdisjoint(values):
            overruled |= first
    return {name: value for name, value in defaults.items() if name not in overruled} | values


def _first_missing(names: Set[str]) -> str | None:
    for group in _REQUIRED:
        if names.isdisjoint(group):
            return " or ".join(name for name in group if name not in ("position", "above_takeoff"))
    return None


def _pitch_deg(values: Values) -> float:
    if "pitch" not in values:
        return -float(values["depression"])
    if "depression" in values and abs(values["pitch"] + values["depression"]) > _SAME_ANGLE_DEG:
        raise ValueError("pitch and depression disagree; give only one")
    return float(values["pitch"])


def _lens(values: Values) -> Lens:
    if values.keys().isdisjoint(("fx", "fy", "hfov", "vfov")):
        raise ValueError("a pixel needs a lens; give fx, hfov or vfov")
    width, height = _image_size(values)
    if _has_focal_length(values):
        fx = values["fx"] if "fx" in values else values["fy"]
        fy = values["fy"] if "fy" in values else values["fx"]
    else:
        pinhole = Lens.from_fov(width, height, values.get("hfov"), values.get("vfov"))
        fx = pinhole.fx
        fy = pinhole.fy
    if not (1e-3 <= fx <= 1e9 and 1e-3 <= fy <= 1e9):
        raise ValueError("fx and fy are focal lengths in pixels, and must be above 0")
    if any(abs(values.get(name, 0.0)) > 1e6 for name in (*DISTORTION, "cx", "cy")):
        raise ValueError("cx, cy or a distortion term is over 1,000,000; check the columns")
    cx = values.get("cx", (width - 1) / 2)
    cy = values.get("cy", (height - 1) / 2)
    distortion = {name: values.get(name, 0.0) for name in DISTORTION}
    return Lens(width, height, fx, fy, cx, cy, **distortion)


def _has_focal_length(values: Values) -> bool:
    return "fx" in values or "fy" in values


def _image_size(values: Values) -> tuple[float, float]:
    width = values.get("width", 0)
    height = values.get("height", 0)
    if _has_focal_length(values) and "cx" in values and "cy" in values:
        # A whole camera matrix needs the size only to refuse stray pixels. Twice the likely size
        # refuses no true one.
        width = values.get("width", 4 * values["cx"])
        height = values.get("height", 4 * values["cy"])
    if not (1 <= width <= 1e6 and 1 <= height <= 1e6):
        raise ValueError("a pixel needs the image's width and height, from 1 to 1,000,000")
    return width, height
