"""`sensorfusion mark`: opens the photos, serves the marking page until Ctrl-C, and prints."""

import gc
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from math import dist
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from sensorfusion.cli import photo, replay, video
from sensorfusion.cli.common import options
from sensorfusion.errors import InputError

if TYPE_CHECKING:
    from sensorfusion.api.marking import MarkingSession
    from sensorfusion.api.simulated_photos import SimulatedPhotos
    from sensorfusion.imagery.photos import PhotoSet

_STOP_CHECK_S = 0.1
# NumPy gives up the interpreter many times in one click. Each time, a busy thread such as matching
# may then keep it for this long. The default is 5 ms.
_SWITCH_INTERVAL_S = 0.0002
# A full garbage collection stops every thread for about 0.1 s. By default, one may follow 10 lesser ones.
_COLLECTIONS_BEFORE_FULL = 200
_VIDEO_SUFFIXES = (".avi", ".m2ts", ".m4v", ".mkv", ".mov", ".mp4", ".mpeg", ".mpg", ".mts", ".ts")

Marks = Annotated[
    Path | None,
    Option(metavar="FILE", help="Where marks are saved and reopened. By default, marks.csv."),
]
Pixels = Annotated[
    list[str] | None,
    Option("--pixel", metavar="U,V", help="Start with a mark here, on one photo. Repeatable."),
]
Files = Annotated[
    list[Path] | None,
    Argument(metavar="PATH...", help="Photos, folders of them, patterns such as *.JPG, or videos."),
]
At = Annotated[
    str | None, Option(metavar="SECONDS", help="With a video: the frame that --pixel marks.")
]
Every = Annotated[
    float | None,
    Option(
        metavar="S",
        callback=options.positive,
        help="With a video: the time between the strip's frames.",
    ),
]
Demo = Annotated[bool, Option("--demo", help="Try the page on simulated photos.")]
Port = Annotated[
    int, Option(metavar="N", min=0, max=65535, help="On loopback. If it is busy, another is taken.")
]
Browser = Annotated[bool, Option(help="Open the page, where there is a desktop.")]
Maps = Annotated[
    list[Path] | None,
    Option("--map", metavar="FILE", help="An MBTiles or GeoTIFF map of your own. Repeatable."),
]
TileServer = Annotated[
    str | None, Option(metavar="URL", help="An online map, with {z}, {x} and {y} in its address.")
]
TileCredit = Annotated[
    str | None, Option(metavar="TEXT", help="The attribution that the tile server asks for.")
]


def command(
    images: Files = None,
    demo: Demo = False,
    marks: Marks = None,
    port: Port = 8781,
    browser: Browser = True,
    maps: Maps = None,
    tile_server: TileServer = None,
    tile_credit: TileCredit = None,
    match: photo.Match = False,
    detect: options.Detect = None,
    pixels: Pixels = None,
    at: At = None,
    every: Every = None,
    heading: replay.Heading = None,
    agl: replay.Agl = None,
    gps_order: replay.GpsOrder = None,
    cameras: photo.Cameras = None,
    datum: photo.DatumFlag = None,
    ground: photo.Ground = None,
    takeoff: photo.Takeoff = None,
    heading_offset: photo.HeadingOffset = None,
    heading_from: photo.HeadingFrom = None,
    hfov: photo.Hfov = None,
    turned: photo.Turned = None,
    log: photo.Log = None,
    config: photo.Config = None,
    sensor: photo.Sensor = None,
    offset: photo.Offset = None,
    yaw: photo.Yaw = None,
    pitch: photo.Pitch = None,
    roll: photo.Roll = None,
    as_json: options.Json = False,
    outputs: options.Outputs = None,
    dems: options.Dems = None,
    overrides: options.Overrides = None,
    coverage: options.CoverageFile = None,
    notation: options.Coordinates = options.Notation.dd,
) -> int:
    """Open photos or videos in the browser, and click on them to get coordinates.

    Each mark is saved as it is made. Ctrl-C ends it, prints the targets, and writes any -o files.
    """
    from sensorfusion import MarkingSession, load_detector, open_photos, serve_marking
    from sensorfusion.cli.common.results import CoverageOutput
    from sensorfusion.cli.common.text import say

    if bool(images) == demo:
        raise InputError(
            "give a folder of photos or a video, or else --demo; see `sensorfusion mark --help`"
        )
    detector = None if detect is None else load_detector(detect)
    with _short_pauses(), ExitStack() as stack:
        if demo:
            folder = Path(stack.enter_context(tempfile.TemporaryDirectory()), "demo")
            simulated = _simulate(folder)
            images = simulated.photos
            if not (dems or ground):
                dems = [simulated.dem]
            takeoff = takeoff or str(simulated.takeoff_amsl_m)
            marks = marks or folder / "marks.csv"
        shared: dict[str, Any] = {
            "ground": ground,
            "takeoff": takeoff,
            "heading_offset": heading_offset,
            "heading_from": heading_from,
            "hfov": hfov,
            "log": log,
            "config": config,
            "sensor": sensor,
            "offset": offset,
            "yaw": yaw,
            "pitch": pitch,
            "roll": roll,
            "dems": dems,
            "overrides": overrides,
        }
        photos: PhotoSet
        first_index = None
        if _are_videos(images or []):
            from sensorfusion import open_videos

            _refuse("videos", cameras=cameras, datum=datum, turned=turned, match=match or None)
            arguments = video.video_arguments(
                heading=heading, agl=agl, gps_order=gps_order, **shared
            )
            photos = videos = open_videos(images or (), **arguments)
            stack.callback(videos.close)
            videos.overview_interval_s = every
            first_index = videos.index_of(videos.frame_at(video.parse_at(at))) if at else 0
        else:
            _refuse("photos", at=at, every=every, heading=heading, agl=agl, gps_order=gps_order)
            arguments = photo.photo_arguments(cameras=cameras, datum=datum, turned=turned, **shared)
            photos = open_photos(images or (), **arguments)
        session = MarkingSession(
            photos,
            marks or "marks.csv",
            origin="sim" if demo else "replay",
            on_problem=say,
        )
        inputs = [*session.inputs, *(maps or ())]
        _check_outputs(outputs or [], inputs)
        seen = CoverageOutput(coverage)
        seen.check(inputs)
        _add_pixels(session, [photo.parse_pixel(text) for text in pixels or ()], first_index)
        if detector:
            stack.callback(session.stop_detecting)
            session.detect(detector)
        page = serve_marking(
            session,
            port=port,
            maps=maps or (),
            tile_server=tile_server,
            tile_credit=tile_credit,
            open_browser=browser and options.is_at_a_desktop(),
            on_problem=say,
        )
        with page as url:
            session.set_matching(match)
            _wait_for_ctrl_c(session, url, as_json)
        status = _print_targets(session, as_json, notation, outputs)
        if seen.map is not None:
            photos.coverage(into=seen.map)
        return max(status, seen.write())


@contextmanager
def _short_pauses() -> Iterator[None]:
    """Tunes the interpreter so that a click waits little for other work."""
    interval_s = sys.getswitchinterval()
    thresholds = gc.get_threshold()
    sys.setswitchinterval(_SWITCH_INTERVAL_S)
    gc.set_threshold(*thresholds[:2], _COLLECTIONS_BEFORE_FULL)
    try:
        yield
    finally:
        sys.setswitchinterval(interval_s)
        gc.set_threshold(*thresholds)


def _are_videos(paths: list[Path]) -> bool:
    kinds = {path.suffix.lower() in _VIDEO_SUFFIXES for path in paths}
    if len(kinds) > 1:
        raise InputError("give photos or videos, not both")
    return kinds == {True}


def _refuse(kind: str, **flags: object) -> None:
    for name, value in flags.items():
        if value is not None:
            raise InputError(f"--{name.replace('_', '-')} does not go with {kind}; remove it")


def _simulate(folder: Path) -> "SimulatedPhotos":
    from sensorfusion import simulate_photos
    from sensorfusion.cli.common.results import with_progress
    from sensorfusion.cli.common.text import say

    say("rendering simulated photos")
    simulated = simulate_photos(folder, progress=partial(with_progress, is_printing=False))
    say("these are in them, and this is where each truly is:")
    for name, place in simulated.truth.items():
        say(f"    {name:<8} {place.lat:.6f}, {place.lon:.6f}")
    return simulated


def _check_outputs(outputs: list[Path], inputs: list[Path]) -> None:
    """A wrong -o must be found now, and not after an hour of marking."""
    from sensorfusion.config.registry import Registry
    from sensorfusion.runtime.dispatch import file_sinks
    from sensorfusion.runtime.outputs import OutputFiles

    file_sinks(outputs, Registry())
    files = OutputFiles(inputs)
    for path in outputs:
        if any(path.resolve() == each.resolve() for each in inputs):  # It need not exist yet.
            raise InputError(f"{path} is an input; write to another file")
        files.claim(path, may_replace=True)


def _add_pixels(
    session: "MarkingSession", pixels: list[tuple[float, float]], frame: int | None
) -> None:
    if not pixels:
        return
    if frame is None and len(session.names) > 1:
        raise InputError("--pixel marks one photo; give only that one, or click in the page")
    index = frame or 0
    marks = [mark for target in session.targets() for mark in target.marks]
    marked = [mark.pixel for mark in marks if mark.photo == index]
    for pixel in pixels:
        if all(dist(pixel, other) > 1 for other in marked):
            session.add_mark(index, pixel)


def _wait_for_ctrl_c(session: "MarkingSession", url: str, as_json: bool) -> None:
    from sensorfusion.cli.common.running import stopping_on_signals
    from sensorfusion.cli.common.text import counted, say

    stop_requests: list[bool] = []  # A signal handler may not take a lock, as an Event would.
    with stopping_on_signals(lambda: stop_requests.append(True)):
        # `say` would hide the token, which the user needs.
        stream = sys.stderr if as_json else sys.stdout
        print(f"the marking page is at {url}", file=stream, flush=True)
        noun = "frame" if session.is_video else "photo"
        say(f"{counted(len(session.names), noun)}; marks are saved in {session.marks_name}")
        say("press Ctrl-C when you have finished")
        while not stop_requests:
            time.sleep(_STOP_CHECK_S)


def _print_targets(
    session: "MarkingSession", as_json: bool, notation: options.Notation, outputs: list[Path] | None
) -> int:
    from sensorfusion.cli.common.results import report
    from sensorfusion.cli.common.text import say

    if session.matching.stage == "running":
        say("matching had not finished, so these come from the photos' tags")
    session.set_matching(session.matching.stage == "on", wait=True)
    if unchecked := session.candidates():
        say(f"{len(unchecked)} of the detected targets were not checked, and are left out")
    records = session.records()
    if not records:
        say("nothing was marked")
        return 0
    return report(records, as_json, notation, outputs, session.inputs, session.terrain)
