"""Locating pixels of a video's frames, from its own telemetry or from a flight log."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing, suppress
from dataclasses import replace
from itertools import islice
from math import dist, isfinite
from numbers import Real
from os import PathLike as OsPath
from pathlib import Path
from typing import Any

from sensorfusion.api.arguments import (
    MAX_OFFSET_S,
    PathLike,
    Paths,
    TerrainLike,
    as_path,
    as_paths,
    terrain_for_job,
)
from sensorfusion.api.photos import ground_for_job
from sensorfusion.api.results import Progress, Results, log_problem, no_progress
from sensorfusion.api.runs import as_airframe, as_mount
from sensorfusion.config.airframe import Airframe
from sensorfusion.config.registry import Registry
from sensorfusion.config.schema import TerrainSettings
from sensorfusion.coverage.store import CoverageMap
from sensorfusion.errors import InputError
from sensorfusion.imagery.corrections import KEY, Corrections
from sensorfusion.imagery.detection.loading import CheckedDetector, load_detector
from sensorfusion.imagery.heights import StatedHeights
from sensorfusion.imagery.marks import Mark, Pixel, as_pixel, check_marks, refusal_of
from sensorfusion.imagery.video.frames import VideoFile
from sensorfusion.imagery.video.marks import VideoMark
from sensorfusion.imagery.video.posed import SENSOR_NAME
from sensorfusion.imagery.video.videos import VideoSet
from sensorfusion.imagery.views import Result
from sensorfusion.interfaces.photos import PhotoError
from sensorfusion.interfaces.records import Refusal
from sensorfusion.runtime.dems import has_ground_at
from sensorfusion.runtime.feeds.files import capture_format
from sensorfusion.runtime.feeds.replays import open_replay
from sensorfusion.runtime.logged_photos import choose_camera
from sensorfusion.runtime.posed_frames import PosedFrames
from sensorfusion.runtime.telemetry import Telemetry
from sensorfusion.runtime.video_offsets import Offset, settle_offset

DEFAULT_INTERVAL_S = 0.5
_VIDEO_KEY = f"sensors.{SENSOR_NAME}."
_SAME_SITE_DEG = 0.3
# Beside a log, a video's own telemetry gives only its positions and lens, so any angles will do.
_ANY_POSE = {"heading_deg": 0.0, "pitch_deg": -90.0, "agl_m": 1.0}


def locate_video(
    video: PathLike,
    terrain: TerrainLike | None = None,
    overrides: Iterable[str] = (),
    *,
    times_s: Iterable[float] | None = None,
    pixels: Iterable[Pixel] | None = None,
    marks: PathLike | Iterable[VideoMark] | None = None,
    detect: str | CheckedDetector | None = None,
    interval_s: float = DEFAULT_INTERVAL_S,
    footprints: bool = False,
    coverage: CoverageMap | None = None,
    notices: bool = False,
    progress: Progress = no_progress,
    **source: Any,
) -> Results:
    """Does what `sensorfusion video` does. A wrong call raises InputError at once.

    It yields a Fix or a Refusal for each mark or detection, and then a Track for each target.

    Args:
        video: The file.
        terrain: A Terrain, or the paths of DEMs. By default, the tiles from `terrain fetch`.
        overrides: Each is "KEY=VALUE", as for --set.
        times_s: The frames to take, in seconds from the first. By default, one each `interval_s`.
        pixels: Each (u, v) is located in each of those frames. By default, the centre is.
        marks: VideoMarks, or the path of a table with the columns time, u, v, point and label.
        detect: A detector or its name, such as "anomaly", to find targets in those frames.
        interval_s: The time between frames, where `times_s` is not given.
        footprints: Whether each frame's answer is followed by its Footprint.
        coverage: A map that takes the ground which a frame each `interval_s` shows, at the end.
        notices: Whether each kind of note is also yielded once, as a Notice.
        progress: Wraps the marks or frames to show progress. `tqdm` fits.
        source: The keyword arguments of `open_videos`, which say where the poses come from.
    """
    if marks is not None and not (times_s is None and pixels is None and detect is None):
        raise InputError(
            "--marks gives its own times and pixels; leave out --at, --pixel and --detect"
        )
    if detect is not None and pixels is not None:
        raise InputError("give --pixel or --detect, not both")
    if not _seconds(interval_s, "the interval") > 0:
        raise InputError(f"the interval is {interval_s}; give seconds above 0")
    checked_pixels = [None] if pixels is None else list(map(as_pixel, pixels))
    detector = load_detector(detect) if isinstance(detect, str) else detect
    videos = open_videos([as_path(video, "the video")], terrain, overrides, **source)
    inputs = [*videos.inputs, *(detector.inputs if detector else ())]

    wanted: Sequence[Mark | Refusal]
    if isinstance(marks, str | OsPath):
        inputs.append(as_path(marks, "marks"))
        wanted = videos.read_marks(inputs[-1])
    elif marks is not None:
        wanted = [_on_frame(videos, mark) for mark in marks]
    elif times_s is not None:
        wanted = [
            _on_frame(videos, VideoMark(t, pixel)) for t in times_s for pixel in checked_pixels
        ]
    else:
        frames = videos.frames_every(interval_s)
        wanted = [Mark(frame, pixel) for frame in frames for pixel in checked_pixels]

    def located() -> Iterator[Result]:
        each = progress(wanted, total=len(wanted))
        if detector is None:
            yield from videos.set_landmarks(wanted)
            yield from videos.locate_each(each, footprints, notices)
        else:
            boxes = (
                ("", mark)
                if isinstance(mark, Refusal)
                else (mark.photo, videos.detect(mark.photo, detector))
                for mark in each
            )
            yield from videos.locate_boxes(boxes, footprints)

        if coverage is not None:
            videos.coverage(coverage, videos.frames_every(interval_s))

    def records() -> Iterator[Result]:
        with closing(videos):
            for record in located():
                yield replace(record, sensor=SENSOR_NAME) if isinstance(record, Refusal) else record

    return Results(records(), tuple(inputs), videos.terrain)


def open_videos(
    videos: Paths,
    terrain: TerrainLike | None = None,
    overrides: Iterable[str] = (),
    *,
    hfov_deg: float | None = None,
    heading_deg: float | None = None,
    pitch_deg: float | None = None,
    agl_m: float | None = None,
    heading_from: str | None = None,
    gps_order: str | None = None,
    ground_amsl_m: float | None = None,
    takeoff_amsl_m: float | None = None,
    log: PathLike | None = None,
    offset_s: float | None = None,
    camera_deg: tuple[float, float, float] | None = None,
    config: Airframe | PathLike | None = None,
    sensor: str | None = None,
    on_problem: Callable[[str], None] = log_problem,
) -> VideoSet:
    """Holds videos open, to answer one mark at a time. It decodes no frame until one is needed.

    Args:
        videos: Files, or wildcards.
        terrain: A Terrain, or the paths of DEMs. By default, the tiles from `terrain fetch`.
        overrides: Each is "KEY=VALUE", as for --set. Under `sensors.video`, the keys `lens` and
            `mount` correct every frame.
        hfov_deg: The field of view at the video's start, to replace the telemetry's.
        heading_deg: The camera's, from true north, where the telemetry has none.
        pitch_deg: Likewise, from the horizon.
        agl_m: Likewise, the height over the ground.
        heading_from: "gimbal" or "aircraft": which to believe, where DJI's two headings differ.
        gps_order: "lat-lon" or "lon-lat", for subtitles that do not show which they are.
        ground_amsl_m: The height of level ground, for where there is no DEM.
        takeoff_amsl_m: The take-off point's height, for DJI's telemetry.
        log: A flight log, which gives the poses.
        offset_s: With `log`, the seconds from its start to the first frame, or that frame's Unix
            time. By default it is found from the video's positions, or the log's record of it.
        camera_deg: With `log`, the yaw, pitch and roll of a camera that is fixed to the body.
        config: With `log`, the airframe that describes the camera.
        sensor: The camera's name, where the airframe has several.
        on_problem: Is told of what is lost from a damaged file, and of input that is not used.
    """
    paths = as_paths(videos, "each video")
    if not paths:
        raise InputError("give a video")
    if log is None and (offset_s, camera_deg, config, sensor) != (None,) * 4:
        raise InputError("--offset, --yaw, --roll, --config and --sensor go with --log")
    if offset_s is not None:
        offset_s = _seconds(offset_s, "the offset")
        if len(paths) > 1:
            raise InputError("--offset places one video; give only that one")
    stated = StatedHeights(None, takeoff_amsl_m, ground_amsl_m)
    corrections, changes = _corrections(list(overrides), hfov_deg)
    supplied = {
        "heading_deg": heading_deg,
        "pitch_deg": pitch_deg,
        "agl_m": agl_m,
        "takeoff_amsl_m": takeoff_amsl_m,
        "heading_from": heading_from,
        "gps_order": gps_order,
    }
    log_path = None if log is None else as_path(log, "the log")
    if log_path and not _follows_video(log_path):
        supplied["gps_order"] = None  # It is for the video's own subtitles.
    camera = None if camera_deg is None else as_mount(camera_deg)
    given_airframe = None if config is None else as_airframe(config, changes)

    def is_on_terrain(lat: float, lon: float) -> bool:
        return has_ground_at(terrain_for_job(terrain, TerrainSettings(), lambda _: None), lat, lon)

    def open_source(path: Path) -> Telemetry:
        is_site = None if terrain is None else is_on_terrain
        airframe, feed = open_replay(path, given_airframe, camera, changes, supplied, is_site)
        for warning in feed.warnings:
            on_problem(warning)
        return Telemetry(path, airframe)

    files = [VideoFile(path) for path in dict.fromkeys(paths)]
    log_source = None if log_path is None else open_source(log_path)
    sources = [log_source or open_source(_with_telemetry(file.path)) for file in files]
    settings = sources[0].airframe.policy
    ground = ground_for_job(terrain, settings, stated, on_problem)
    posers = {}
    for file, source in zip(files, sources, strict=True):
        if file.losses:
            on_problem(f"{file.path.name}: {'; '.join(file.losses)}")
        own = None
        if source.follows_video:
            offset = Offset((offset_s or 0.0) - source.start_s, 0.0, "")
        else:
            own = _own_telemetry(file.path, source, gps_order)
            found = settle_offset(source, own, offset_s, float(file.times_s[-1]))
            offset = found._replace(
                basis=f", in which the video starts at {found.seconds:.2f} s, {found.basis}"
            )
        device = choose_camera(source.airframe, sensor)
        posers[file] = PosedFrames(
            file, source, device, offset, own, corrections, ground, ground_amsl_m, on_problem
        )
    other_inputs = [source.path for source in sources]
    if isinstance(config, str | OsPath):
        other_inputs.append(Path(config))
    return VideoSet(posers, ground, settings, other_inputs, on_problem)


def _follows_video(path: Path) -> bool:
    log_format = capture_format(path, Registry())
    return log_format is not None and log_format.follows_video


def _with_telemetry(video: Path) -> Path:
    if not _follows_video(video):
        raise InputError(
            f"no telemetry can be read from a {video.suffix or 'such a'} file; give its subtitles, "
            "its KLV or a flight log with --log"
        )
    return video


def _own_telemetry(video: Path, log: Telemetry, gps_order: str | None) -> Telemetry | None:
    def is_near_log(lat: float, lon: float) -> bool:
        first = islice(log.positions(), 1)
        return any(dist((lat, lon), (each.lat, each.lon)) < _SAME_SITE_DEG for *_, each in first)

    supplied = {**_ANY_POSE, "gps_order": gps_order}
    with suppress(InputError):
        airframe, _ = open_replay(_with_telemetry(video), supplied=supplied, is_site=is_near_log)
        return Telemetry(video, airframe)
    return None


def _corrections(overrides: list[str], hfov_deg: float | None) -> tuple[Corrections, list[str]]:
    """A frame is corrected as a photo is. The other overrides change the airframe."""
    own = [each for each in overrides if each.lower().startswith(_VIDEO_KEY)]
    as_photo = [f"{KEY}.{each[len(_VIDEO_KEY) :]}" for each in own]
    if hfov_deg is not None:
        if not (isinstance(hfov_deg, Real) and hfov_deg > 0):
            raise InputError(f"--hfov is {hfov_deg!r:.40}; give degrees above 0")
        as_photo.append(f"{KEY}.lens.hfov_deg={hfov_deg}")
    return Corrections.of(as_photo), [each for each in overrides if each not in own]


def _seconds(value: Any, name: str) -> float:
    if not (isinstance(value, Real) and isfinite(value) and abs(float(value)) < MAX_OFFSET_S):
        raise InputError(f"{name} is {value!r:.40}; give a number of seconds")
    return float(value)


def _on_frame(videos: VideoSet, mark: VideoMark) -> Mark | Refusal:
    if not isinstance(mark, VideoMark):
        raise InputError(f"{mark!r:.60} is not a mark such as VideoMark(12.5, (960, 540))")
    try:
        frame = videos.frame_at(_seconds(mark.time_s, "a time"))
    except PhotoError as error:
        return refusal_of(error, videos.files[0].name, None)
    (checked,) = check_marks([Mark(frame, mark.pixel, mark.point, mark.label)])
    return checked
