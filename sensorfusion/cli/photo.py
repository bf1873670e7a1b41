"""`sensorfusion photo`: parses the flags, calls `locate_photos`, and prints."""

import re
from enum import StrEnum
from functools import partial
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from sensorfusion.cli.common import options
from sensorfusion.errors import InputError
from sensorfusion.tables.numbers import parse_length_m, parse_number


class HeadingSource(StrEnum):
    gimbal = "gimbal"
    aircraft = "aircraft"


Images = Annotated[
    list[Path] | None,
    Argument(metavar="IMAGE...", help="JPEG or TIFF photos, folders, or patterns such as *.JPG."),
]
# Other commands take the flags below too.
Pixels = Annotated[
    list[str] | None,
    Option("--pixel", metavar="U,V", help="A column and a row, from the top left. Repeatable."),
]
Cameras = Annotated[
    Path | None, Option(metavar="FILE", help="Lenses by make and model, as in droneModels.json.")
]
DatumFlag = Annotated[
    options.Datum | None,
    Option(case_sensitive=False, help="What the photo's height is. By default, its tags tell."),
]
Ground = Annotated[
    str | None, Option(metavar="M", help="Level ground's height AMSL, in metres or as 400ft.")
]
Takeoff = Annotated[
    str | None,
    Option(metavar="M", help="The take-off point's height AMSL, to replace the photo's own."),
]
HeadingOffset = Annotated[
    float | None, Option(metavar="DEG", help="Added to every photo's heading.")
]
HeadingFrom = Annotated[
    HeadingSource | None,
    Option(case_sensitive=False, help="Which to believe, where the gimbal cannot pan."),
]
Hfov = Annotated[
    float | None, Option(metavar="DEG", help="The field of view, to replace the photo's lens.")
]
Turned = Annotated[
    int | None,
    Option(metavar="0|180", help="How far the program that saved a photo again turned it."),
]
Match = Annotated[
    bool, Option("--match", help="Match overlapping photos, to refine poses and find the ground.")
]
Log = Annotated[
    Path | None, Option("--log", metavar="LOG", help="Take each photo's pose from a flight log.")
]
Config = Annotated[
    Path | None, Option(metavar="AIRFRAME", help="With --log: the file that describes the camera.")
]
Sensor = Annotated[
    str | None, Option(metavar="NAME", help="With --config: which sensor took the photos.")
]
Offset = Annotated[
    float | None, Option(metavar="S", help="With --log: seconds to add to the camera's clock.")
]
Yaw = Annotated[
    float | None, Option(metavar="DEG", help="With --log: of a camera fixed to the body.")
]
Pitch = Annotated[
    float | None, Option(metavar="DEG", help="Likewise; -90, the default, is straight down.")
]
Roll = Annotated[float | None, Option(metavar="DEG", help="Likewise.")]


def command(
    images: Images = None,
    pixels: Pixels = None,
    marks: Annotated[
        Path | None,
        Option(
            metavar="TABLE",
            help="A CSV of photo, u, v and point. Rows with one point are solved together.",
        ),
    ] = None,
    cameras: Cameras = None,
    datum: DatumFlag = None,
    ground: Ground = None,
    takeoff: Takeoff = None,
    heading_offset: HeadingOffset = None,
    heading_from: HeadingFrom = None,
    hfov: Hfov = None,
    turned: Turned = None,
    match: Match = False,
    detect: options.Detect = None,
    log: Log = None,
    config: Config = None,
    sensor: Sensor = None,
    offset: Offset = None,
    yaw: Yaw = None,
    pitch: Pitch = None,
    roll: Roll = None,
    as_json: options.Json = False,
    outputs: options.Outputs = None,
    dems: options.Dems = None,
    overrides: options.Overrides = None,
    coverage: options.CoverageFile = None,
    notation: options.Coordinates = options.Notation.dd,
) -> int:
    """Locate the centre or any pixel of drone photos, from their own tags or a flight log.

    With no DEM and no --ground, the ground is level at take-off height. With -o and no pixels,
    a map gets each photo's footprint too. --detect lists the targets, those seen most first.
    """
    from sensorfusion.api.photos import locate_photos
    from sensorfusion.cli.common.results import CoverageOutput, report, show_stage, with_progress

    if pixels and marks:
        raise InputError("give --pixel or --marks, not both")
    if pixels and detect is not None:
        raise InputError("give --pixel or --detect, not both")
    if not images and not marks:
        raise InputError("give a photo or a folder of them; see `sensorfusion photo --help`")
    arguments = photo_arguments(
        cameras=cameras,
        datum=datum,
        ground=ground,
        takeoff=takeoff,
        heading_offset=heading_offset,
        heading_from=heading_from,
        hfov=hfov,
        turned=turned,
        log=log,
        config=config,
        sensor=sensor,
        offset=offset,
        yaw=yaw,
        pitch=pitch,
        roll=roll,
        dems=dems,
        overrides=overrides,
    )
    seen = CoverageOutput(coverage)
    results = locate_photos(
        images or (),
        pixels=[parse_pixel(text) for text in pixels] if pixels else None,
        marks=marks,
        footprints=bool(outputs) and not (pixels or marks),
        # Otherwise each fix is printed with its own notes.
        notices=as_json or bool(outputs),
        progress=partial(with_progress, is_printing=as_json or not (outputs or detect)),
        match=match,
        detect=detect,
        coverage=seen.map,
        match_progress=show_stage,
        **arguments,
    )
    if images and len(images) == 1 and images[0] in results.inputs:
        _require_readable(images[0], cameras, as_json)
    seen.check(results.inputs)
    status = report(results, as_json, notation, outputs, results.inputs, results.terrain)
    return max(status, seen.write())


def photo_arguments(
    *,
    cameras: Path | None,
    datum: options.Datum | None,
    ground: str | None,
    takeoff: str | None,
    heading_offset: float | None,
    heading_from: HeadingSource | None,
    hfov: float | None,
    turned: int | None,
    log: Path | None,
    config: Path | None,
    sensor: str | None,
    offset: float | None,
    dems: options.Dems,
    overrides: list[str] | None,
    yaw: float | None = None,
    pitch: float | None = None,
    roll: float | None = None,
) -> dict[str, Any]:
    """The flags, as the keyword arguments that `open_photos` and `locate_photos` share."""
    from sensorfusion.cli.common.text import say

    corrections = {
        "mount.yaw_deg": heading_offset,
        "heading": heading_from,
        "lens.hfov_deg": hfov,
        "turned_deg": turned,
    }
    if (yaw, pitch, roll) != (None, None, None):
        if log is None or config is not None:
            raise InputError("--yaw, --pitch and --roll go with --log, and not with --config")
        corrections["mount.yaw_deg"] = (yaw or 0.0) + (heading_offset or 0.0)
        corrections["mount.pitch_deg"] = options.STRAIGHT_DOWN_DEG if pitch is None else pitch
        corrections["mount.roll_deg"] = roll
    changes = options.with_dems(overrides, dems)
    for key, value in corrections.items():
        if value is not None:
            changes.append(f"sensors.photo.{key}={value}")
    return {
        "overrides": changes,
        "cameras": cameras,
        "datum": datum.value if datum else None,
        "ground_amsl_m": parse_height_m(ground, "--ground"),
        "takeoff_amsl_m": parse_height_m(takeoff, "--takeoff"),
        "log": log,
        "config": config,
        "sensor": sensor,
        "offset_s": offset,
        "on_problem": say,
    }


def parse_pixel(text: str) -> tuple[float, float]:
    try:
        u, v = map(parse_number, re.split(r"\s*,\s*|\s+", text.strip(" ()[]")))
    except ValueError:
        raise InputError(
            f"--pixel '{text[:40]}' is not a column and a row; write one such as 960,540"
        ) from None
    return u, v


def parse_height_m(text: str | None, flag: str) -> float | None:
    if text is None:
        return None
    try:
        return parse_length_m(text)
    except ValueError as error:
        raise InputError(f"{flag}: {error}") from error


def _require_readable(image: Path, cameras: Path | None, as_json: bool) -> None:
    """A call that names one file, which is not a photo at all, is a wrong call."""
    from sensorfusion.api.photos import read_photo
    from sensorfusion.imagery.marks import refusal_of
    from sensorfusion.interfaces.photos import PhotoError
    from sensorfusion.interfaces.records import to_json

    try:
        read_photo(image, cameras)
    except PhotoError as error:
        if error.reason in ("unreadable", "too_large"):
            if as_json:
                print(to_json(refusal_of(error, image.name, None)))
            raise InputError(f"{image}: {error}") from error
