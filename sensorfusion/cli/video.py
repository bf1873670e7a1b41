"""`sensorfusion video`: parses the flags, calls `locate_video`, and prints."""

from functools import partial
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from sensorfusion.cli import photo, replay
from sensorfusion.cli.common import options
from sensorfusion.errors import InputError


def command(
    video: Annotated[
        Path, Argument(metavar="FILE", help="A video with KLV or DJI subtitles, or see --log.")
    ],
    times: Annotated[
        list[str] | None,
        Option("--at", metavar="SECONDS", help="From the first frame, or as 1:23.5. Repeatable."),
    ] = None,
    pixels: photo.Pixels = None,
    marks: Annotated[
        Path | None,
        Option(
            metavar="TABLE",
            help="A CSV of time, u, v and point. Rows with one point are solved together.",
        ),
    ] = None,
    detect: options.Detect = None,
    every: Annotated[
        float,
        Option(
            metavar="S", callback=options.positive, help="Without --at: the time between frames."
        ),
    ] = 0.5,
    hfov: Annotated[
        float | None, Option(metavar="DEG", help="The field of view, to replace the telemetry's.")
    ] = None,
    heading: replay.Heading = None,
    pitch: Annotated[
        float | None,
        Option(metavar="DEG", help="Likewise; -90 is straight down. With --log, see --yaw."),
    ] = None,
    agl: replay.Agl = None,
    ground: photo.Ground = None,
    takeoff: Annotated[
        str | None,
        Option(metavar="M", help="The take-off point's height AMSL, for DJI's telemetry."),
    ] = None,
    heading_offset: Annotated[
        float | None, Option(metavar="DEG", help="Added to every frame's heading.")
    ] = None,
    heading_from: photo.HeadingFrom = None,
    gps_order: replay.GpsOrder = None,
    log: Annotated[
        Path | None,
        Option("--log", metavar="LOG", help="Take each frame's pose from a flight log."),
    ] = None,
    offset: Annotated[
        float | None,
        Option(metavar="S", help="With --log: the seconds from its start to the first frame."),
    ] = None,
    config: photo.Config = None,
    sensor: Annotated[
        str | None, Option(metavar="NAME", help="With --config: which sensor took the video.")
    ] = None,
    yaw: photo.Yaw = None,
    roll: photo.Roll = None,
    as_json: options.Json = False,
    outputs: options.Outputs = None,
    dems: options.Dems = None,
    overrides: options.Overrides = None,
    coverage: options.CoverageFile = None,
    notation: options.Coordinates = options.Notation.dd,
) -> int:
    """Locate any pixel of a video's frames, or find the targets in them.

    The pose comes from MISB KLV, DJI's subtitles or a flight log. With no --at, it takes a frame
    every half second. With no --pixel, it locates their centres.
    """
    from sensorfusion import locate_video
    from sensorfusion.cli.common.results import CoverageOutput, report, with_progress

    arguments = video_arguments(
        hfov=hfov,
        heading=heading,
        pitch=pitch,
        agl=agl,
        ground=ground,
        takeoff=takeoff,
        heading_offset=heading_offset,
        heading_from=heading_from,
        gps_order=gps_order,
        log=log,
        offset=offset,
        config=config,
        sensor=sensor,
        yaw=yaw,
        roll=roll,
        dems=dems,
        overrides=overrides,
    )
    seen = CoverageOutput(coverage)
    results = locate_video(
        video,
        times_s=[parse_at(text) for text in times] if times else None,
        pixels=[photo.parse_pixel(text) for text in pixels] if pixels else None,
        marks=marks,
        detect=detect,
        interval_s=every,
        coverage=seen.map,
        footprints=bool(outputs) and not (pixels or marks or detect),
        # Otherwise each fix is printed with its own notes.
        notices=as_json or bool(outputs),
        progress=partial(with_progress, is_printing=as_json or not (outputs or detect)),
        **arguments,
    )
    seen.check(results.inputs)
    status = report(results, as_json, notation, outputs, results.inputs, results.terrain)
    return max(status, seen.write())


def video_arguments(
    *,
    hfov: float | None,
    heading: float | None,
    pitch: float | None,
    agl: str | None,
    ground: str | None,
    takeoff: str | None,
    heading_offset: float | None,
    heading_from: photo.HeadingSource | None,
    gps_order: replay.CoordinateOrder | None,
    log: Path | None,
    offset: float | None,
    config: Path | None,
    sensor: str | None,
    yaw: float | None,
    roll: float | None,
    dems: options.Dems,
    overrides: list[str] | None,
) -> dict[str, Any]:
    """The flags, as the keyword arguments that `open_videos` and `locate_video` share."""
    from sensorfusion.cli.common.text import say

    changes = options.with_dems(overrides, dems)
    if heading_offset is not None:
        changes.append(f"sensors.video.mount.yaw_deg={heading_offset}")
    is_pitch_of_mount = log is not None
    camera_deg = options.camera_angles_deg(yaw, pitch if is_pitch_of_mount else None, roll, config)
    return {
        "overrides": changes,
        "hfov_deg": hfov,
        "heading_deg": heading,
        "pitch_deg": None if is_pitch_of_mount else pitch,
        "agl_m": photo.parse_height_m(agl, "--agl"),
        "heading_from": heading_from.value if heading_from else None,
        "gps_order": gps_order.value if gps_order else None,
        "ground_amsl_m": photo.parse_height_m(ground, "--ground"),
        "takeoff_amsl_m": photo.parse_height_m(takeoff, "--takeoff"),
        "log": log,
        "offset_s": offset,
        "camera_deg": camera_deg,
        "config": config,
        "sensor": sensor,
        "on_problem": say,
    }


def parse_at(text: str) -> float:
    from sensorfusion.imagery.video.marks import parse_time_s

    try:
        return parse_time_s(text)
    except ValueError:
        raise InputError(
            f"--at '{text[:40]}' is not a time; write one such as 83.5 or 1:23.5"
        ) from None
