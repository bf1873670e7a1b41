"""A flight's photos, held open: from each mark to its posed image, its view and its fix."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from importlib.util import find_spec
from os import PathLike
from pathlib import Path
from threading import RLock
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

from sensorfusion.config.schema import FusionSettings
from sensorfusion.coverage.store import CoverageMap
from sensorfusion.coverage.viewshed import Viewshed
from sensorfusion.errors import InputError
from sensorfusion.extras import install_command
from sensorfusion.geo.geodesy import LocalFrame
from sensorfusion.geo.terrain import Terrain
from sensorfusion.imagery.albums import Album
from sensorfusion.imagery.detection.loading import CheckedDetector
from sensorfusion.imagery.detection.pixels import read_rgb
from sensorfusion.imagery.detection.targets import TargetFinder
from sensorfusion.imagery.marks import Mark, Pixel, as_pixel, read_marks, refusal_of
from sensorfusion.imagery.matching.sources import MatchProgress, file_source
from sensorfusion.imagery.posed import PosedImage
from sensorfusion.imagery.views import LocatedView, Result, ViewLocator, pixel_in_view
from sensorfusion.interfaces.detectors import Box, DetectorError, Image
from sensorfusion.interfaces.doubts import Doubt
from sensorfusion.interfaces.photos import Photo, PhotoError
from sensorfusion.interfaces.records import Fix, Footprint, Notice, Refusal
from sensorfusion.interfaces.views import View
from sensorfusion.tables.vocabularies import MARKS

if TYPE_CHECKING:
    from sensorfusion.imagery.matching.matched import MatchedImages

PhotoName: TypeAlias = str | PathLike[str]  # A photo's path, or its name in the set.
# Gives a file its pose, under the name that outputs will show. Raises PhotoError.
Poser: TypeAlias = Callable[[Path, str], PosedImage]

_MAX_LISTED = 5
_NO_GROUND = "The photo has no height above take-off, and no DEM covers it; give --ground or --dem."


class Located(NamedTuple):
    """The answer to one mark."""

    result: Fix | Refusal
    neighbours: tuple[Mark, ...] = ()  # Where matching found the same point in other photos.


class MatchSummary(NamedTuple):
    """What matching did. The photos are given by their names."""

    matched: tuple[str, ...]
    unmatched: tuple[str, ...]
    turned: tuple[str, ...]  # Those whose pixels are 180° from their tags.

    @property
    def photos(self) -> int:
        return len(self.matched) + len(self.unmatched)

    @property
    def sentence(self) -> str:
        sentence = f"matched {len(self.matched)} of {self.photos} photos"
        if self.turned:
            sentence += f"; turned by 180°, and put right: {_listed(self.turned)}"
        if self.unmatched:
            sentence += f"; not matched: {_listed(self.unmatched)}"
        return sentence


def _listed(names: Sequence[str]) -> str:
    rest = len(names) - _MAX_LISTED
    return ", ".join(names[:_MAX_LISTED]) + (f" and {rest} more" if rest > 0 else "")


def require_vision() -> None:
    if not (find_spec("cv2") and find_spec("threadpoolctl")):
        raise InputError(f"matching needs OpenCV; run: {install_command('vision')}")


class PhotoSet:
    """The photos of one flight, from `open_photos`. It may be used from several threads."""

    # The columns that a table of marks may have, and those of them that name the photo.
    mark_vocabulary = MARKS
    naming_columns: tuple[str, ...] = ("photo",)

    def __init__(
        self,
        album: Album,
        poser: Poser,
        terrain: Terrain | None,
        settings: FusionSettings,
        other_inputs: Sequence[Path],
        on_problem: Callable[[str], None],
    ) -> None:
        self.paths: Sequence[Path] = tuple(album.paths)
        self.inputs = (*album.paths, *other_inputs)  # Every file that is read.
        self.terrain = terrain
        self._max_range_m = settings.terrain.max_range_m
        self._album = album
        self._poser = poser
        self._on_problem = on_problem
        self._lock = RLock()
        self._images: dict[Path, PosedImage | PhotoError] = {}
        self._uncorrected = ViewLocator(terrain, settings)
        self._locator = self._uncorrected
        self._landmark_marks: list[Mark] = []
        self._all_matches: MatchedImages | None = None
        self._matches: MatchedImages | None = None  # None while they are not used.
        # The answers of the last `locate_again`, by mark. They hold until the poses change.
        self._kept_answers: dict[Mark, LocatedView | Refusal] = {}

    def match(self, progress: MatchProgress | None = None) -> MatchSummary:
        """Matches the photos, and uses the matches from then on. The results are kept on disk.

        Until it returns, other threads are answered as before. `progress` is given a stage's name,
        the steps done and the steps in all; it may raise to stop the work.
        """
        require_vision()
        from sensorfusion.imagery.matching.matched import match_images

        progress = progress or (lambda stage, done, total: None)
        paths = list({path.resolve(): path for path in self.paths}.values())
        sources = []
        for done, path in enumerate(paths):
            progress("reading", done, len(paths))
            with suppress(PhotoError, OSError):  # Its marks are refused, which says why.
                sources.append(file_source(path, self._tagged_image(path)))
        matches = match_images(sources, self._uncorrected, progress)
        self._all_matches = matches
        self.use_matches = True
        names = [self._album.name(path) for path in paths]
        matched = tuple(name for name in names if name in matches)
        unmatched = tuple(name for name in names if name not in matches)
        return MatchSummary(matched, unmatched, tuple(filter(matches.is_turned, matched)))

    @property
    def is_matched(self) -> bool:
        """Whether `match` has finished."""
        return self._all_matches is not None

    @property
    def use_matches(self) -> bool:
        """Whether answers use the matches. Setting it has no effect before `match` has finished."""
        return self._matches is not None

    @use_matches.setter
    def use_matches(self, is_wanted: bool) -> None:
        with self._lock:
            self._matches = self._all_matches if is_wanted else None
            self._apply_landmarks()

    def find(self, photo: PhotoName) -> Path:
        """The file that a name means. Raises PhotoError."""
        path = Path(photo)
        return path if path in self._album else self._album.find(str(path))

    def name(self, photo: PhotoName) -> str:
        """What fixes call the photo. Raises PhotoError."""
        return self._album.name(self.find(photo))

    def names(self) -> list[str]:
        """The name of each of `paths`."""
        return [self.name(path) for path in self.paths]

    def naming_cells(self, photo: PhotoName) -> tuple[str, ...]:
        """The photo's cells in `naming_columns`."""
        return (self.name(photo),)

    def index_of(self, photo: PhotoName) -> int:
        """Its place among `paths`."""
        return self.paths.index(self.find(photo))

    def overview(self) -> Sequence[int]:
        """The indexes of the photos that stand for the flight: all, or a sample of a video's."""
        return range(len(self.paths))

    def file_of(self, photo: PhotoName) -> Path:
        return self.find(photo)

    def pixels(self, photo: PhotoName) -> Image:
        """Its red, green and blue, as a viewer shows them. Raises PhotoError."""
        return read_rgb(self.find(photo))

    def photo(self, photo: PhotoName) -> Photo:
        """What its tags, or the flight log, say of it. Raises PhotoError."""
        return self._tagged_image(self.find(photo)).photo

    def view(self, photo: PhotoName) -> View:
        """The camera's pose and lens, as they are now best known. Raises PhotoError."""
        with self._lock:
            return self._locator.corrected(self._image(self.find(photo)).boresight)

    def footprint(self, photo: PhotoName) -> Footprint | None:
        """The ground that it shows. None if there is none, or if the photo cannot be located."""
        with self._lock:
            try:
                return self._locator.footprint(self._image(self.find(photo)).boresight)
            except PhotoError:
                return None

    def coverage(
        self, into: CoverageMap | None = None, among: Iterable[Path] | None = None
    ) -> CoverageMap:
        """The ground that the photos show, and how finely. One with no pose or lens adds nothing.

        `among` chooses the photos. By default, they are those of `overview`.
        """
        coverage = into or CoverageMap()
        viewshed = Viewshed(self.terrain, self._max_range_m)
        if among is None:
            among = (self.paths[index] for index in self.overview())
        for path in among:
            with self._lock:
                try:
                    view = self._locator.camera_view(self._image(path).boresight)
                except PhotoError:
                    continue
            if view:
                viewshed.add(view, coverage)
        return coverage

    def pixel_of(
        self, photo: PhotoName, lat: float, lon: float, alt_amsl_m: float | None = None
    ) -> Pixel | None:
        """Where a place shows, as a Mark counts pixels. With no height, it is on the ground.

        None if it is outside the photo, or if the photo cannot be located. Terrain hides nothing.
        """
        with self._lock:
            try:
                image = self._image(self.find(photo))
            except PhotoError:
                return None
            view = self._locator.with_height(image.boresight)
            if view is None or view.lens is None:
                return None
            if alt_amsl_m is None:
                alt_amsl_m = self._ground_amsl_m(image, view, lat, lon)
            if alt_amsl_m is None:
                return None
            stored = pixel_in_view(view, lat, lon, alt_amsl_m)
            return None if stored is None else image.photo.shown_pixel(*stored)

    def _ground_amsl_m(self, image: PosedImage, view: View, lat: float, lon: float) -> float | None:
        """`view` is the image's corrected boresight, with its height AMSL."""
        name = view.photo or ""
        if self._matches is None or name not in self._matches or view.alt_m is None:
            return self._locator.ground_amsl_m(image.boresight, lat, lon)
        north_m, east_m, _ = LocalFrame(view.lat, view.lon, 0.0).to_ned(lat, lon, 0.0)
        return view.alt_m - self._matches.ground_drop_m(name, north_m, east_m)

    def read_marks(self, table: str | PathLike[str]) -> list[Mark | Refusal]:
        """Each row of a marks table. Raises InputError for a file that is no such table."""
        return list(read_marks(Path(table), self._album, self._on_problem).rows)

    def set_landmarks(self, marks: Iterable[Mark | Refusal]) -> tuple[Notice, ...]:
        """Corrects every later answer by the landmarks among these marks. Give all of the marks."""
        valid = [mark for mark in marks if isinstance(mark, Mark)]
        points = {mark.point for mark in valid if mark.known and mark.point}
        of_landmarks = [mark for mark in valid if mark.known or mark.point in points]
        with self._lock:
            if of_landmarks != self._landmark_marks:
                self._landmark_marks = of_landmarks
                self._apply_landmarks()
            return self._locator.notices

    def _apply_landmarks(self) -> None:
        views = []
        unseen = []
        for mark in self._landmark_marks:
            view, _ = self._view(mark)
            if isinstance(view, View):
                views.append(view)
            elif mark.known:
                unseen.append(mark)
        # A landmark's place holds for its other marks, even if it came with a photo that is refused.
        places = {mark.point: mark.known for mark in unseen if mark.point}
        views = [replace(view, known=view.known or places.get(view.point or "")) for view in views]
        names = [mark.point or f"row {mark.row}" for mark in unseen]
        self._locator = self._uncorrected.with_landmarks(views, names)
        self._kept_answers = {}

    def locate(self, mark: Mark) -> Located:
        """One mark's fix, as `locate_all` would give it with the present landmarks."""
        with self._lock:
            view, neighbours = self._view(mark)
            if isinstance(view, Refusal):
                return Located(view)
            return Located(self._locate_view(view, mark.row or 1).result, neighbours)

    def locate_all(
        self, marks: Iterable[Mark | Refusal], footprints: bool = False, notices: bool = False
    ) -> Iterator[Result]:
        """A fix or refusal for each mark, in order; then a track for each `point`.

        The landmarks among the marks replace any earlier ones.
        """
        marks = list(marks)
        yield from self.set_landmarks(marks)
        yield from self.locate_each(marks, footprints, notices)

    def locate_again(self, marks: Sequence[Mark | Refusal]) -> list[Result]:
        """As `locate_all`, for numbered rows that change a few at a time.

        Only the marks that are new since the last call are located. The points are all solved
        again, since they share the flight's errors.
        """
        with self._lock:
            notices = self.set_landmarks(marks)
            kept = self._kept_answers
            self._kept_answers = {
                mark: kept.get(mark) or self._answer(mark, mark.row or 1)
                for mark in marks
                if isinstance(mark, Mark)
            }
            answers = [self._kept_answers[row] if isinstance(row, Mark) else row for row in marks]
            results = [each if isinstance(each, Refusal) else each.result for each in answers]
            located = [each for each in answers if isinstance(each, LocatedView)]
            return [*notices, *results, *self._locator.solve_points(located)]

    def locate_each(
        self, marks: Iterable[Mark | Refusal], footprints: bool = False, notices: bool = False
    ) -> Iterator[Result]:
        """As `locate_all`, but it takes each mark as it comes, and keeps the present landmarks."""
        of_points = []
        announcer = _NoteAnnouncer()
        for number, mark in enumerate(marks, 1):
            located = mark if isinstance(mark, Refusal) else self._answer(mark, number)
            if isinstance(located, Refusal):
                yield located
                continue
            if notices and isinstance(located.result, Fix):
                yield from announcer.new_notices(located.result, located.doubts)
            yield located.result
            if footprints and isinstance(mark, Mark) and (outline := self.footprint(mark.photo)):
                yield outline
            if located.view.point:
                of_points.append(located)
        with self._lock:
            tracks = list(self._locator.solve_points(of_points))
        yield from tracks

    def detect(self, photo: PhotoName, detector: CheckedDetector) -> list[Box] | Refusal:
        """The detector's boxes in one photo, in pixels as a viewer shows them."""
        name = str(photo)
        try:
            path = self.find(photo)
            name = self._album.name(path)
            image = self._tagged_image(path)
            image.view((0.0, 0.0))  # With no lens, no box could be located.
            pixels = self.pixels(path)
            if pixels.shape[1::-1] != image.photo.shown_size:
                raise PhotoError("unreadable", "The photo's size is not what its tags say.")
            return detector.detect(pixels)
        except PhotoError as error:
            return refusal_of(error, name, None)
        except DetectorError as error:
            message = f"The photo was not searched, as {error}."
            return refusal_of(PhotoError("detector_failed", message), name, None)

    def locate_boxes(
        self,
        boxes_by_photo: Iterable[tuple[PhotoName, Sequence[Box] | Refusal]],
        footprints: bool = False,
    ) -> Iterator[Result]:
        """A fix or refusal for each box; then a track for each target, those seen most first.

        Boxes of one place in several photos are one target. Give each photo once.
        """
        finder = TargetFinder(self._locator)
        for photo, boxes in boxes_by_photo:
            if isinstance(boxes, Refusal):
                yield boxes
                continue
            views = [(self._view(Mark(photo, box.pixel))[0], box) for box in boxes]
            yield from (view for view, _ in views if isinstance(view, Refusal))
            seen = [(view, box) for view, box in views if isinstance(view, View)]
            with self._lock:
                matches = self._matches
                is_matched = bool(seen and matches is not None and seen[0][0].photo in matches)
                results = finder.add(seen, is_matched)
            yield from map(_with_cure, results)
            if footprints and (outline := self.footprint(photo)):
                yield outline
        tracks = finder.tracks()
        while True:
            with self._lock:  # It is held for one track at a time, so that a click need not wait.
                track = next(tracks, None)
            if track is None:
                return
            yield track

    def _answer(self, mark: Mark, number: int) -> LocatedView | Refusal:
        view, _ = self._view(mark)
        if isinstance(view, Refusal):
            return view
        return self._locate_view(view, number)

    def _locate_view(self, view: View, number: int) -> LocatedView:
        with self._lock:
            located = self._locator.locate_view(view, number)
        return located._replace(result=_with_cure(located.result))

    def _view(self, mark: Mark) -> tuple[View | Refusal, tuple[Mark, ...]]:
        """The mark's view, and the same point's marks in the neighbours where it was found."""
        name = str(mark.photo)
        utc_s = None
        try:
            path = self.find(mark.photo)
            name = self._album.name(path)
            image = self._image(path)
            utc_s = image.photo.utc_s
            view, neighbours = self._view_of_pixel(image, name, mark.pixel)
        except PhotoError as error:
            return refusal_of(error, name, mark.row, utc_s), ()
        label = mark.label
        if label is None and mark.pixel is None:
            label = name  # On a map, a photo's centre stands for the photo.
        view = replace(view, point=mark.point, label=label, row=mark.row, known=mark.known)
        return view, tuple(Mark(other, pixel, mark.point) for other, pixel in neighbours)

    def _view_of_pixel(
        self, image: PosedImage, name: str, pixel: Pixel | None
    ) -> tuple[View, tuple[tuple[str, Pixel], ...]]:
        matches = self._matches
        if matches is None:
            return image.view(pixel), ()
        if name in matches:
            return matches.view(name, None if pixel is None else as_pixel(pixel))
        view = image.view(pixel)
        return replace(view, doubts=(*view.doubts, Doubt("not_matched"))), ()

    def _image(self, path: Path) -> PosedImage:
        matches = self._matches
        name = self._album.name(path)
        if matches is not None and name in matches:
            return matches.image(name)
        return self._tagged_image(path)

    def _tagged_image(self, path: Path) -> PosedImage:
        """Each photo is read once, however many marks it has. Raises PhotoError."""
        with self._lock:
            if path not in self._images:
                try:
                    self._images[path] = self._poser(path, self._album.name(path))
                except PhotoError as error:
                    self._images[path] = error
            image = self._images[path]
        if isinstance(image, PhotoError):
            raise PhotoError(image.reason, str(image))
        return image


def _with_cure(result: Fix | Refusal) -> Fix | Refusal:
    if isinstance(result, Refusal) and result.reason == "no_ground":
        return replace(result, message=_NO_GROUND)
    return result


class _NoteAnnouncer:
    """Gives each note once. Warnings with the same word count as one, whatever their figures."""

    def __init__(self) -> None:
        self._announced: set[str] = set()

    def new_notices(self, fix: Fix, doubts: Iterable[Doubt]) -> Iterator[Notice]:
        # A reader's plain warnings share one word, so only their text tells them apart.
        words = {doubt.sentence: doubt.word for doubt in doubts if doubt.word != "photo_reader"}
        for note in fix.notes:
            kind = words.get(note, note)
            if kind not in self._announced:
                self._announced.add(kind)
                yield Notice(utc_s=fix.utc_s, source=fix.photo or "", message=note)
