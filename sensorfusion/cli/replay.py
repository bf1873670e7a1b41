"""`sensorfusion replay`: locates from a flight log or a recording."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager
from enum import StrEnum
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from sensorfusion.cli import photo
from sensorfusion.cli.common import options

# A replay keeps a few thousand small objects in each batch, and frees them by itself. At Python's
# default of 700, the garbage collector would search every batch in vain.
_OBJECTS_BETWEEN_COLLECTIONS = 20_000


class CoordinateOrder(StrEnum):
    lat_lon = "lat-lon"
    lon_lat = "lon-lat"


# `video` and `mark` take these flags too.
Heading = Annotated[
    float | None,
    Option(
        metavar="DEG", help="The camera's, from true north, where a video's telemetry has none."
    ),
]
Agl = Annotated[
    str | None,
    Option(metavar="M", help="The height over the ground, where the telemetry has none."),
]
GpsOrder = Annotated[
    CoordinateOrder | None,
    Option(case_sensitive=False, help="For subtitles that do not show which is the latitude."),
]


@contextmanager
def _less_garbage_collection() -> Iterator[None]:
    thresholds = gc.get_threshold()
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS, *thresholds[1:])
    try:
        yield
    finally:
        gc.set_threshold(*thresholds)


@_less_garbage_collection()
def command(
    log: Annotated[
        Path,
        Argument(metavar="LOG", help="A .tlog, .bin, .ulg, a recording, a video or its telemetry."),
    ],
    config: Annotated[
        str | None,
        Option(metavar="AIRFRAME", help="The log stands in for this file's mavlink links."),
    ] = None,
    yaw: Annotated[float | None, Option(help="Of a camera fixed to the body, in degrees.")] = None,
    pitch: Annotated[
        float | None, Option(help="Likewise; -90 is straight down. For a video, from the horizon.")
    ] = None,
    roll: Annotated[float | None, Option(help="Likewise.")] = None,
    heading: Heading = None,
    agl: Agl = None,
    takeoff: photo.Takeoff = None,
    heading_from: photo.HeadingFrom = None,
    gps_order: GpsOrder = None,
    speed: Annotated[
        float | None,
        Option(
            callback=options.positive,
            help="Play at this many times real time, to the radar page and ADS-B.",
        ),
    ] = None,
    duration_s: options.Duration = None,
    as_json: options.Json = False,
    outputs: options.Outputs = None,
    dems: options.Dems = None,
    overrides: options.Overrides = None,
    record: options.Record = None,
    coverage: options.CoverageFile = None,
    notation: options.Coordinates = options.Notation.dd,
) -> int:
    """Locate from a flight log or a recording.

    Without --config, the sensor is a camera at --yaw, --pitch and --roll, else the log's own gimbal,
    else a camera that looks straight down. Of a video, it locates the image's centre.
    """
    from sensorfusion import replay
    from sensorfusion.cli.common.running import Terminal

    camera_deg = options.camera_angles_deg(yaw, pitch, roll, config)
    terminal = Terminal(as_json, notation)
    flight = replay(
        log,
        config or None,
        camera_deg,
        overrides or (),
        duration_s=duration_s,
        speed=speed,
        watch=speed is not None and not config,  # An airframe file names its own sinks.
        heading_deg=heading,
        agl_m=photo.parse_height_m(agl, "--agl"),
        takeoff_amsl_m=photo.parse_height_m(takeoff, "--takeoff"),
        heading_from=heading_from.value if heading_from else None,
        gps_order=gps_order.value if gps_order else None,
        dems=dems or (),
        outputs=outputs or (),
        record=record,
        sinks=terminal.sinks,
        coverage=coverage,
    )
    return terminal.show(flight, reports_coverage=coverage is not None)
