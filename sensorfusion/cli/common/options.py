"""The flags that several commands share. Keep this quick to import."""

import os
import sys
from enum import StrEnum
from math import isfinite
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from sensorfusion.config.overrides import with_dems as with_dems
from sensorfusion.errors import InputError

STRAIGHT_DOWN_DEG = -90.0


class Notation(StrEnum):
    dd = "dd"
    ddm = "ddm"
    dms = "dms"
    utm = "utm"
    mgrs = "mgrs"


class Datum(StrEnum):
    amsl = "amsl"
    ellipsoid = "ellipsoid"


def positive(value: float | None) -> float | None:
    if value is not None and not (isfinite(value) and value > 0):
        raise typer.BadParameter("it must be a number above 0.")
    return value


def finite(value: float) -> float:
    """Typer's `min` and `max` let NaN through."""
    if not isfinite(value):
        raise typer.BadParameter("it must be a number.")
    return value


AirframeName = Annotated[
    str, Argument(metavar="AIRFRAME", help="An airframe file, or the name of a shipped one.")
]
Json = Annotated[
    bool, Option("--json", help="JSON Lines on standard output; all else on standard error.")
]
Outputs = Annotated[
    list[Path] | None,
    Option(
        "-o",
        "--output",
        metavar="FILE",
        help="Write a .geojson, .jsonl, .csv, .kml or .gpx. Repeatable.",
    ),
]
Dems = Annotated[
    list[Path] | None, Option("--dem", metavar="PATH", help="A DEM file or folder. Repeatable.")
]
Overrides = Annotated[
    list[str] | None,
    Option("--set", metavar="KEY=VALUE", help="Override an airframe key. Repeatable."),
]
Record = Annotated[
    Path | None,
    Option("--record", metavar="FILE", help="Record every link's bytes to an MCAP file."),
]
State = Annotated[
    Path | None,
    Option(metavar="FILE", help="Keep targets and decisions here, and read them back next time."),
]
CoverageFile = Annotated[
    Path | None,
    Option("--coverage", metavar="FILE.tif", help="Map which ground was seen, and how finely."),
]
Duration = Annotated[
    float | None,
    Option("--duration", metavar="S", callback=positive, help="Stop after this many seconds."),
]
Detect = Annotated[
    str | None,
    Option(
        "--detect",
        metavar="NAME",
        help="Find targets in the pixels: anomaly, colour:HEX, hot, MODEL.onnx or a plugin's name.",
    ),
]
Coordinates = Annotated[
    Notation, Option("--coords", case_sensitive=False, help="How the terminal shows coordinates.")
]


def numbers(text: str, flag: str, example: str) -> list[float]:
    """Reads numbers between commas. There must be as many as the example has."""
    try:
        values = [float(word) for word in text.split(",")]
    except ValueError:
        values = []
    if len(values) != example.count(",") + 1 or not all(map(isfinite, values)):
        raise InputError(f"{flag} {text} cannot be read; write it as {flag} {example}")
    return values


def place(text: str, flag: str) -> tuple[float, float]:
    """Reads a latitude and a longitude, in any form that --coords prints."""
    from sensorfusion.tables.coordinates import parse_place

    try:
        return parse_place(text)
    except ValueError as error:
        raise InputError(f"{flag}: {error}") from error


def camera_angles_deg(
    yaw_deg: float | None,
    pitch_deg: float | None,
    roll_deg: float | None,
    config: str | Path | None,
) -> tuple[float, float, float] | None:
    """Reads --yaw, --pitch and --roll. Returns None if no angle was given."""
    if yaw_deg is None and pitch_deg is None and roll_deg is None:
        return None
    if config:
        raise InputError(
            "--yaw, --pitch and --roll do not go with --config; set the mount in the file"
        )
    if pitch_deg is None:
        pitch_deg = STRAIGHT_DOWN_DEG
    return yaw_deg or 0.0, pitch_deg, roll_deg or 0.0


def is_at_a_desktop() -> bool:
    """Whether a person is at the terminal, with a screen that a browser can open on."""
    has_display = "DISPLAY" in os.environ or "WAYLAND_DISPLAY" in os.environ
    return sys.stderr.isatty() and (has_display or sys.platform != "linux")
