"""Locating pixels of photos, from the pose that each photo's own tags or a flight log give."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from numbers import Real
from os import PathLike as OsPath
from pathlib import Path
from typing import NamedTuple

from sensorfusion.api.arguments import (
    MAX_OFFSET_S,
    PathLike,
    Paths,
    TerrainLike,
    as_path,
    as_paths,
    check_datum,
    settings_with,
    terrain_for_job,
)
from sensorfusion.api.results import Progress, Results, log_problem, no_progress
from sensorfusion.config.advice import unused_without_airframe
from sensorfusion.config.airframe import Airframe
from sensorfusion.config.schema import FusionSettings, Mount
from sensorfusion.coverage.store import CoverageMap
from sensorfusion.errors import InputError
from sensorfusion.geo.terrain import Terrain
from sensorfusion.imagery.albums import Album
from sensorfusion.imagery.corrections import KEY, Corrections
from sensorfusion.imagery.detection.loading import CheckedDetector, load_detector
from sensorfusion.imagery.heights import StatedHeights, settle_height
from sensorfusion.imagery.marks import Mark, Pixel, as_pixel, check_marks, read_marks
from sensorfusion.imagery.matching.sources import MatchProgress
from sensorfusion.imagery.photos import PhotoSet, require_vision
from sensorfusion.imagery.posed import PosedImage
from sensorfusion.imagery.readers import PhotoReaders
from sensorfusion.imagery.views import Result
from sensorfusion.interfaces.photos import Photo, PhotoError
from sensorfusion.interfaces.records import Fix, Notice, Refusal
from sensorfusion.interfaces.views import Datum
from sensorfusion.tables.landmarks import ParsedRows


def read_photo(path: PathLike, cameras: PathLike | None = None) -> Photo:
    """The position, angles and lens that a photo's tags give. Its pixels are not decoded.

    `cameras` is a file of lenses by make and model. Raises PhotoError, a kind of InputError, for a
    photo that cannot be located.
    """
    return PhotoReaders(_optional_path(cameras, "cameras")).read(as_path(path, "the photo"))


def locate_photos(
    photos: Paths = (),
    terrain: TerrainLike | None = None,
    overrides: Iterable[str] = (),
    *,
    pixels: Iterable[Pixel] | None = None,
    marks: PathLike | Iterable[Mark] | None = None,
    cameras: PathLike | None = None,
    datum: Datum | None = None,
    ground_amsl_m: float | None = None,
    takeoff_amsl_m: float | None = None,
    match: bool = False,
    detect: PathLike | CheckedDetector | None = None,
    log: PathLike | None = None,
    config: Airframe | PathLike | None = None,
    sensor: str | None = None,
    offset_s: float | None = None,
    footprints: bool = False,
    coverage: CoverageMap | None = None,
    notices: bool = False,
    on_problem: Callable[[str], None] = log_problem,
    progress: Progress = no_progress,
    match_progress: MatchProgress | None = None,
) -> Results:
    """Does what `sensorfusion photo` does. A wrong call raises InputError at once.

    It yields a Fix or a Refusal for each mark, in order. Then come a Track for each `point`, solved
    from all of its marks, and a Notice if some points could not be solved.

    Args:
        photos: Files, folders or wildcards. With `marks`, they can be left out.
        terrain: A Terrain, or the paths of DEMs. By default, the tiles from `terrain fetch`.
        overrides: Each is "KEY=VALUE", as for --set. Under `sensors.photo`, the keys `mount`,
            `lens`, `heading` and `turned_deg` correct every photo.
        pixels: Each (u, v) is located in every photo. By default, the centre is.
        marks: Marks, or the path of a table with the columns photo, u, v, point and label.
        cameras: A file of lenses by make and model.
        datum: What the photos' altitudes count from. By default, their tags tell.
        ground_amsl_m: The height of level ground, for where there is no DEM.
        takeoff_amsl_m: The take-off point's height, to replace the photos' own altitudes.
        match: Whether to match overlapping photos, which refines their poses and finds each
            mark's distance. It needs the `vision` extra. A Notice of the outcome comes first.
        detect: A detector, or its name, such as "anomaly". After any marks, it gives a Fix for each
            box, and then a Track for each target, those seen most first.
        log: A flight log, which gives the poses of photos that have none.
        config: With `log`, the airframe that describes the camera. `overrides` change it.
        sensor: The camera's name, where the airframe has several.
        offset_s: With `log`, seconds to add to the camera's clock.
        footprints: Whether each mark's answer is followed by its photo's Footprint.
        coverage: A map that takes the ground which all the photos show, after the last record.
        notices: Whether each kind of note is also yielded once, as a Notice.
        on_problem: Is told of input that is passed over, such as an unknown column.
        progress: Wraps the marks to show progress. `tqdm` fits.
        match_progress: Is given each stage of matching, its steps done, and its steps in all.
    """
    if pixels is not None and marks is not None:
        raise InputError("give pixels or marks, not both")
    if pixels is not None and detect is not None:
        raise InputError("give pixels or a detector, not both")
    if match:
        require_vision()
    detector = detect if isinstance(detect, CheckedDetector | None) else load_detector(detect)
    given = as_paths(photos, "each photo")
    table_path = None
    listed = None
    if isinstance(marks, str | OsPath):
        table_path = as_path(marks, "marks")
        given = given or [table_path.parent]
    elif marks is not None:
        listed = check_marks(marks)
        given = given or list(dict.fromkeys(Path(mark.photo) for mark in listed))
    stated = _stated_heights(datum, takeoff_amsl_m, ground_amsl_m)
    flight_log = _FlightLog(log, config, sensor, offset_s)
    album, photo_set = _open(given, terrain, overrides, cameras, stated, flight_log, on_problem)

    wanted: ParsedRows[Mark | Refusal]
    if table_path is not None:
        wanted = read_marks(table_path, album, on_problem)
    else:
        if listed is None:
            # With a detector, no pixel is wanted but those that it finds.
            listed = _same_pixels_in_each(album, () if detector else pixels)
        wanted = ParsedRows(listed, len(listed), landmark_candidates=listed)

    def records() -> Iterator[Result]:
        if match:
            summary = photo_set.match(match_progress)
            is_odd = bool(summary.unmatched or summary.turned)
            yield Notice(utc_s=None, source="matching", message=summary.sentence, warning=is_odd)
        yield from photo_set.set_landmarks(wanted.landmark_candidates)
        shown = progress(wanted.rows, total=wanted.approximate_count)
        yield from photo_set.locate_each(shown, footprints, notices)
        if detector:
            yield from _detections(photo_set, detector, footprints, progress)
        if coverage is not None:
            photo_set.coverage(into=coverage)

    inputs = photo_set.inputs if table_path is None else (*photo_set.inputs, table_path)
    if detector:
        inputs += detector.inputs
    return Results(records(), inputs, photo_set.terrain)


def _detections(
    photos: PhotoSet, detector: CheckedDetector, footprints: bool, progress: Progress
) -> Iterator[Result]:
    # A photo that was given twice is still one sighting.
    paths = list({path.resolve(): path for path in photos.paths}.values())
    found = ((path, photos.detect(path, detector)) for path in progress(paths, total=len(paths)))
    is_empty = True
    for record in photos.locate_boxes(found, footprints):
        is_empty = is_empty and not isinstance(record, Fix | Refusal)
        yield record
    if is_empty:
        message = "found nothing. That does not show that nothing is there"
        yield Notice(utc_s=None, source=detector.name, message=message)


def open_photos(
    photos: Paths,
    terrain: TerrainLike | None = None,
    overrides: Iterable[str] = (),
    *,
    cameras: PathLike | None = None,
    datum: Datum | None = None,
    ground_amsl_m: float | None = None,
    takeoff_amsl_m: float | None = None,
    log: PathLike | None = None,
    config: Airframe | PathLike | None = None,
    sensor: str | None = None,
    offset_s: float | None = None,
    on_problem: Callable[[str], None] = log_problem,
) -> PhotoSet:
    """Holds a flight's photos open, to answer one mark at a time as `locate_photos` would.

    The arguments are those of `locate_photos`. A photo is read when it is first needed.
    """
    given = as_paths(photos, "each photo")
    if not given:
        raise InputError("give a photo, or a folder of them")
    stated = _stated_heights(datum, takeoff_amsl_m, ground_amsl_m)
    flight_log = _FlightLog(log, config, sensor, offset_s)
    _, photo_set = _open(given, terrain, overrides, cameras, stated, flight_log, on_problem)
    return photo_set


class _FlightLog(NamedTuple):
    path: PathLike | None
    config: Airframe | PathLike | None
    sensor: str | None
    offset_s: float | None


def _stated_heights(
    datum: Datum | None, takeoff_amsl_m: float | None, ground_amsl_m: float | None
) -> StatedHeights:
    if datum is not None:
        check_datum(datum)
    return StatedHeights(datum, takeoff_amsl_m, ground_amsl_m)


def _open(
    given: Sequence[Path],
    terrain: TerrainLike | None,
    overrides: Iterable[str],
    cameras: PathLike | None,
    stated: StatedHeights,
    flight_log: _FlightLog,
    on_problem: Callable[[str], None],
) -> tuple[Album, PhotoSet]:
    overrides = tuple(overrides)
    if flight_log.path is not None:
        return _open_with_log(given, terrain, overrides, cameras, stated, flight_log, on_problem)
    if any(value is not None for value in flight_log):
        raise InputError(
            "--config, --sensor and --offset describe a flight log; give it with --log"
        )
    settings = settings_with(overrides)
    corrections = Corrections.of(overrides)
    for message in unused_without_airframe(overrides, terrain is not None, also_used=KEY):
        on_problem(message)
    if settings.terrain.anchor == "takeoff" and stated.takeoff_amsl_m is None:
        on_problem(
            "terrain.anchor is not used: a photo does not say where take-off was; give --takeoff"
        )
    ground = ground_for_job(terrain, settings, stated, on_problem)
    album, readers, other_inputs = _album(given, cameras, ground)

    def pose_from_tags(path: Path, name: str) -> PosedImage:
        photo = corrections.apply(readers.read(path))
        height = settle_height(photo, stated, ground, settings.errors.height_m)
        return PosedImage.of(photo, name, height, stated.ground_amsl_m)

    return album, PhotoSet(album, pose_from_tags, ground, settings, other_inputs, on_problem)


def _open_with_log(
    given: Sequence[Path],
    terrain: TerrainLike | None,
    overrides: Sequence[str],
    cameras: PathLike | None,
    stated: StatedHeights,
    flight_log: _FlightLog,
    on_problem: Callable[[str], None],
) -> tuple[Album, PhotoSet]:
    from sensorfusion.runtime.logged_photos import (  # It is slow to import.
        LoggedPhotos,
        choose_camera,
    )

    log = as_path(flight_log.path, "the log")
    offset_s = flight_log.offset_s
    if offset_s is not None and not (isinstance(offset_s, Real) and abs(offset_s) < MAX_OFFSET_S):
        raise InputError(f"the offset is {offset_s!r:.40}; give seconds, such as -3600")
    if stated.datum is not None:
        on_problem("--datum has no effect: the heights come from the log; remove it")
    airframe, corrections = _airframe_for(log, flight_log.config, overrides, on_problem)
    camera = choose_camera(airframe, flight_log.sensor)
    ground = ground_for_job(terrain, airframe.policy, stated, on_problem)
    album, readers, other_inputs = _album(given, cameras, ground)
    photos = LoggedPhotos(log, airframe, camera, offset_s, stated, corrections, ground, on_problem)
    images = photos.pose_all(album, readers)

    def pose_from_log(path: Path, name: str) -> PosedImage:
        image = images[path.resolve()]
        if isinstance(image, PhotoError):
            raise image
        return image

    other_inputs.append(log)
    if isinstance(flight_log.config, str | OsPath):
        other_inputs.append(Path(flight_log.config))
    return album, PhotoSet(album, pose_from_log, ground, airframe.policy, other_inputs, on_problem)


def _airframe_for(
    log: Path,
    config: Airframe | PathLike | None,
    overrides: Sequence[str],
    on_problem: Callable[[str], None],
) -> tuple[Airframe, Corrections]:
    """With no airframe, a mount that states its pitch is that of a camera fixed to the body."""
    from sensorfusion.api.runs import as_airframe
    from sensorfusion.runtime.feeds.replays import open_replay

    corrections = Corrections.of(overrides)
    changes = [override for override in overrides if not override.lower().startswith(f"{KEY}.")]
    if config is not None:
        airframe, feed = open_replay(log, as_airframe(config, changes))
    elif "pitch_deg" in corrections.mount.model_fields_set:
        airframe, feed = open_replay(log, None, corrections.mount, changes)
        corrections = corrections.model_copy(update={"mount": Mount()})
    else:
        airframe, feed = open_replay(log, None, None, changes)
    for warning in feed.warnings:
        on_problem(warning)
    return airframe, corrections


def _album(
    given: Sequence[Path], cameras: PathLike | None, ground: Terrain | None
) -> tuple[Album, PhotoReaders, list[Path]]:
    """The photos, their readers, and the other files that those read."""
    cameras_path = _optional_path(cameras, "cameras")
    readers = PhotoReaders(cameras_path)
    dems = [source.path for source in ground.sources] if ground else []
    return Album(given, readers.suffixes, dems), readers, [cameras_path] if cameras_path else []


def ground_for_job(
    terrain: TerrainLike | None,
    settings: FusionSettings,
    stated: StatedHeights,
    on_problem: Callable[[str], None],
) -> Terrain | None:
    terrain_settings = settings.terrain
    if stated.ground_amsl_m is not None:
        # Ground that the user states must not lose to tiles that were fetched for another job.
        terrain_settings = terrain_settings.model_copy(update={"cache": False})
    return terrain_for_job(terrain, terrain_settings, on_problem)


def _same_pixels_in_each(album: Album, pixels: Iterable[Pixel] | None) -> list[Mark]:
    if not album.paths:
        raise InputError("give a photo, a folder of them, or marks")
    if pixels is None:
        return [Mark(path) for path in album.paths]
    if not isinstance(pixels, Iterable):
        raise InputError(f"pixels is {pixels!r:.60}; give a list such as [(960, 540)]")
    checked = [as_pixel(pixel) for pixel in pixels]
    return [Mark(path, pixel) for path in album.paths for pixel in checked]


def _optional_path(value: PathLike | None, argument: str) -> Path | None:
    return None if value is None else as_path(value, argument)
