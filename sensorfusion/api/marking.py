"""Marking photos one click at a time: the session that holds the marks, and the page that shows it."""

import threading
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from functools import partial
from importlib import import_module
from itertools import count
from os.path import commonpath
from pathlib import Path

from sensorfusion.api.arguments import PathLike, Paths, as_exact_paths, as_path, as_paths
from sensorfusion.api.results import log_problem
from sensorfusion.api.writing import write
from sensorfusion.config.registry import Registry
from sensorfusion.coverage.store import CoverageMap
from sensorfusion.errors import InputError
from sensorfusion.imagery.detection.loading import CheckedDetector, load_detector
from sensorfusion.imagery.marking.appearances import Appearance, appearances
from sensorfusion.imagery.marking.candidates import BackgroundDetecting, Candidate, DetectingStatus
from sensorfusion.imagery.marking.dismissals import (
    BoxKey,
    Dismissed,
    box_key,
    load_dismissed,
    save_dismissed,
)
from sensorfusion.imagery.marking.matching import BackgroundMatching, MatchingStatus
from sensorfusion.imagery.marking.sheet import Entry, Sheet, checked_known_place
from sensorfusion.imagery.marking.table import MarksTable
from sensorfusion.imagery.marking.targets import (
    MarkablePhoto,
    MarkedTarget,
    markable_photo,
    targets_of,
)
from sensorfusion.imagery.marks import Mark, Pixel, as_pixel
from sensorfusion.imagery.photos import PhotoSet, require_vision
from sensorfusion.imagery.video.videos import VideoSet
from sensorfusion.imagery.views import Result
from sensorfusion.interfaces.detectors import Image
from sensorfusion.interfaces.records import Fix, Notice, Origin, Place, Track
from sensorfusion.runtime.dispatch import file_formats
from sensorfusion.runtime.outputs import require_writable, unused_path

DEFAULT_PORT = 8781
_MAX_UNDO_STEPS = 200
_MAX_MESSAGES = 20
_PIXEL_DECIMALS = 1


class MarkingSession:
    """Marks on a set of photos, saved as they are made in the table that `photo --marks` reads.

    A photo is named by its index in `names`, a mark by its id, and a target by its name. A change
    that is refused or cannot be saved raises InputError, and changes nothing. Any thread may call.

    Args:
        photos: From `open_photos`; or from `open_videos`, whose frames are then the photos.
        marks: The table's path. Marks that it already holds are opened.
        origin: "sim" labels the page, the report and the exports as simulated.
        on_problem: Is told of rows that are passed over, and of how matching went.
    """

    def __init__(
        self,
        photos: PhotoSet,
        marks: PathLike = "marks.csv",
        *,
        origin: Origin = "replay",
        on_problem: Callable[[str], None] = log_problem,
    ) -> None:
        path = as_path(marks, "marks")
        if not photos.paths:
            raise InputError("there are no photos to mark; give a photo or a folder of them")
        if path.suffix.lower() != ".csv":
            raise InputError(f"marks are saved as CSV, so {path} must end in .csv")
        require_writable(path)
        self.origin = origin
        self.terrain = photos.terrain
        self.names = photos.names()
        self.overview = photos.overview()  # The indexes of the photos that stand for the flight.
        self.is_video = isinstance(photos, VideoSet)
        self.title = _title(photos)
        if isinstance(photos, VideoSet):
            photos.load_poses()
        self.marks_name = _as_text(str(path.absolute()))
        self.inputs = (*photos.inputs, path)
        self.revision = 0  # It grows whenever the targets may have changed.
        self.pose_revision = 0  # It grows whenever the photos' footprints may have.

        self._photos = photos
        self._on_problem = on_problem
        self._lock = threading.RLock()
        self._ids = count(1)
        self._revisions = count(1)
        self._messages: deque[str] = deque(maxlen=_MAX_MESSAGES)
        self._undone: list[Sheet | Dismissed] = []
        self._history: deque[Sheet | Dismissed] = deque(maxlen=_MAX_UNDO_STEPS)
        self._solved: tuple[int, list[Result]] | None = None  # The records, and their revision.
        self._described: dict[int, tuple[int, MarkablePhoto]] = {}  # Each with its pose revision.
        self._covered: tuple[int, CoverageMap] | None = None  # Likewise.
        self._coverage_lock = threading.Lock()  # Mapping is slow, and must not hold up a click.
        self._detecting: BackgroundDetecting | None = None
        self._dismissed: Dismissed = frozenset()
        self._dismissed_path = path.with_name(f"{path.stem}-dismissed.json")
        self._matching = BackgroundMatching(photos, self._count_new_poses, self._tell)
        backup_path = partial(unused_path, path.with_stem(f"{path.stem}-original"))
        self._table = MarksTable(path, backup_path, photos, self._tell)
        self._sheet = self._table.load(self._ids)
        photos.set_landmarks(self._sheet.numbered())

    def warm_up(self) -> None:
        """Loads what the first mark would wait for: SciPy, MGRS, and with a DEM its compiled code."""
        self.photo(0)
        import_module("sensorfusion.fusion.adjustment.solver")
        import_module("mgrs")

    # Reading

    def photo(self, index: int) -> MarkablePhoto:
        if index not in range(len(self.names)):
            raise InputError(
                f"There is no photo {index}; give one from 0 to {len(self.names) - 1}."
            )
        revision = self.pose_revision
        described = self._described.get(index)
        if described is None or described[0] != revision:
            described = (revision, markable_photo(self._photos, index))
            self._described[index] = described
        return described[1]

    def pixels(self, index: int) -> Image:
        """The red, green and blue of a photo, or of exactly the frame whose pose is used."""
        return self._photos.pixels(self._photos.paths[index])

    def records(self) -> list[Result]:
        """What `photo --marks` gives for the saved table."""
        with self._lock:
            revision = self.revision
            if self._solved is None or self._solved[0] != revision:
                located = self._photos.locate_again(self._sheet.numbered())
                self._solved = (revision, [self._with_origin(record) for record in located])
            return list(self._solved[1])

    def targets(self) -> list[MarkedTarget]:
        with self._lock:
            return targets_of(self._sheet, self.records())

    def name_of(self, mark_id: int) -> str:
        """The name of the target that this mark belongs to."""
        return self._sheet.entry(mark_id).mark.point or ""

    def messages(self) -> list[str]:
        """What the user should know of the whole job, such as what the landmarks corrected."""
        notices = [record.message for record in self.records() if isinstance(record, Notice)]
        return [*notices, *reversed(self._messages.copy())]

    def appearances_of(self, subject: str | Place, among: int | None = None) -> list[Appearance]:
        """The photos that saw a target or a place, the sharpest view first.

        A place with no height is on the ground. `among` limits the search to the first of `overview`.
        """
        indexes = self.overview[:among]
        if isinstance(subject, Place):
            return appearances(self._photos, subject, None, indexes)
        for target in self.targets():
            if target.name == subject and (track := target.track):
                place = Place(track.lat, track.lon, track.alt_amsl_m)
                return appearances(self._photos, place, track.ellipse, indexes)
        return []

    def appearances_in(self, index: int) -> list[tuple[MarkedTarget, Appearance]]:
        """Where each located target should be in one photo, if that saw it."""
        seen = []
        for target in self.targets():
            if track := target.track:
                place = Place(track.lat, track.lon, track.alt_amsl_m)
                found = appearances(self._photos, place, track.ellipse, [index])
                seen += [(target, appearance) for appearance in found]
        return seen

    def coverage(self) -> CoverageMap:
        """The ground that the photos show. It is mapped again after their poses have changed."""
        with self._coverage_lock:
            revision = self.pose_revision
            if self._covered is None or self._covered[0] != revision:
                self._covered = (revision, self._photos.coverage())
            return self._covered[1]

    def export_suffixes(self) -> list[str]:
        """One for each file format that `export` writes."""
        return sorted({suffixes[0] for suffixes in file_formats(Registry())})

    def export(self, outputs: Paths) -> None:
        """Writes the records to each file, as -o does."""
        paths = as_exact_paths(outputs, "outputs")
        notices: list[Notice] = []
        summary = write(
            self.records(),
            paths,
            inputs=self.inputs,
            terrain=self.terrain,
            on_notice=notices.append,
        )
        if summary.failed_sinks:
            causes = "; ".join(notice.message for notice in notices)
            raise InputError(f"the targets were not all written: {causes}")

    # Changing

    def add_mark(self, photo: int, pixel: Pixel, target: str | None = None) -> int:
        """Returns the mark's id. With no `target`, it starts a new one."""
        checked = self._checked_pixel(photo, pixel)
        entry = Entry(next(self._ids), photo, Mark(self._photos.paths[photo], checked))
        self._change(lambda sheet: sheet.added(entry, target))
        return entry.id

    def move_mark(self, mark_id: int, pixel: Pixel) -> None:
        checked = self._checked_pixel(self._sheet.entry(mark_id).photo, pixel)
        self._change(lambda sheet: sheet.moved(mark_id, checked))

    def regroup_mark(self, mark_id: int, target: str | None) -> None:
        """Gives the mark to another target, or to a new one."""
        self._change(lambda sheet: sheet.regrouped(mark_id, target))

    def delete_mark(self, mark_id: int) -> None:
        self._change(lambda sheet: sheet.without([sheet.entry(mark_id)]))

    def rename(self, target: str, name: str) -> None:
        self._change(lambda sheet: sheet.renamed(target, name))

    def delete_target(self, target: str) -> None:
        self._change(lambda sheet: sheet.without(sheet.entries_of(target)))

    def set_landmark(
        self,
        target: str,
        place: str | tuple[float, float] | None,
        height_amsl: str | float | None = None,
    ) -> None:
        """`place` is a latitude and a longitude, or text in any notation. None clears it.

        `height_amsl` is in metres, or is text such as "1600ft".
        """
        known = None if place is None else checked_known_place(place, height_amsl)
        self._change(lambda sheet: sheet.with_landmark(target, known))

    @property
    def can_undo(self) -> bool:
        return bool(self._history)

    @property
    def can_redo(self) -> bool:
        return bool(self._undone)

    def undo(self) -> None:
        with self._lock:
            if self._history:
                self._undone.append(self._restore(self._history[-1]))
                self._history.pop()

    def redo(self) -> None:
        with self._lock:
            if self._undone:
                self._history.append(self._restore(self._undone[-1]))
                self._undone.pop()

    @property
    def matching(self) -> MatchingStatus:
        return self._matching.status

    def set_matching(self, is_on: bool, wait: bool = False) -> None:
        """Matching runs in the background, and the tags' poses are used until it has finished."""
        if is_on:
            require_vision()
        self._matching.set(is_on)
        if wait:
            self._matching.wait()

    # Detecting

    def detect(self, detector: PathLike | CheckedDetector, wait: bool = False) -> None:
        """Searches the photos in the background, with a detector or its name. See `candidates`."""
        if not isinstance(detector, CheckedDetector):
            detector = load_detector(detector)
        self._dismissed = load_dismissed(self._dismissed_path)
        self.stop_detecting()
        self._detecting = BackgroundDetecting(
            self._photos, detector, self._count_change, self._tell
        )
        self._detecting.refresh()
        if wait:
            self._detecting.wait()

    def stop_detecting(self) -> None:
        if self._detecting:
            self._detecting.stop()

    @property
    def detecting(self) -> DetectingStatus | None:
        return self._detecting.status if self._detecting else None

    def candidates(self) -> list[Candidate]:
        """What the detector has found and the user has not yet decided, those seen most first."""
        marked: dict[int, list[Pixel]] = {}
        for entry in self._sheet.entries:
            if entry.mark.pixel:
                marked.setdefault(entry.photo, []).append(entry.mark.pixel)
        undecided = []
        for candidate in self._detecting.candidates if self._detecting else ():
            is_marked = any(
                seen.is_marked_by(marked.get(seen.photo, ())) for seen in candidate.boxes
            )
            if not is_marked and not self._box_keys(candidate) <= self._dismissed:
                undecided.append(
                    replace(candidate, track=replace(candidate.track, origin=self.origin))
                )
        return undecided

    def confirm(self, key: str) -> int:
        """Makes a candidate a target, with a mark at each of its boxes. Returns the first's id."""
        candidate = self._candidate(key)
        entries = []
        for photo, box in candidate.boxes:
            mark = Mark(self._photos.paths[photo], self._checked_pixel(photo, box.pixel))
            entries.append(Entry(next(self._ids), photo, mark))

        def with_target(sheet: Sheet) -> Sheet:
            sheet = sheet.added(entries[0], None)
            name = sheet.entry(entries[0].id).mark.point
            for entry in entries[1:]:
                sheet = sheet.added(entry, name)
            return sheet

        self._change(with_target)
        return entries[0].id

    def dismiss(self, key: str) -> None:
        """The candidate is not listed again, in this session or a later one, unless this is undone."""
        with self._lock:
            dismissed = self._dismissed | self._box_keys(self._candidate(key))
            self._history.append(self._restore(dismissed))
            self._undone.clear()

    def _candidate(self, key: str) -> Candidate:
        for candidate in self.candidates():
            if candidate.key == key:
                return candidate
        raise InputError("That detection is no longer listed. Look at the list again.")

    def _box_keys(self, candidate: Candidate) -> set[BoxKey]:
        return {box_key(self.names[photo], box) for photo, box in candidate.boxes}

    def _restore(self, state: Sheet | Dismissed) -> Sheet | Dismissed:
        """Saves the marks or the dismissals, and returns those that they replace."""
        if isinstance(state, Sheet):
            return self._save(state)
        save_dismissed(self._dismissed_path, state)
        former = self._dismissed
        self._dismissed = state
        self._count_change()
        return former

    def _checked_pixel(self, index: int, pixel: Pixel) -> Pixel:
        photo = self.photo(index)
        if photo.refusal or photo.size is None:
            raise InputError(f"{self.names[index]} cannot be marked. {photo.refusal}")
        u, v = as_pixel(pixel)
        width, height = photo.size
        if not (-0.5 <= u <= width - 0.5 and -0.5 <= v <= height - 0.5):
            raise InputError(f"Pixel ({u:.0f}, {v:.0f}) lies outside the {width}×{height} photo.")
        return round(u, _PIXEL_DECIMALS), round(v, _PIXEL_DECIMALS)

    def _change(self, change: Callable[[Sheet], Sheet]) -> None:
        with self._lock:
            changed = change(self._sheet)
            if changed != self._sheet:
                self._history.append(self._save(changed))
                self._undone.clear()

    def _save(self, sheet: Sheet) -> Sheet:
        """Makes this the session's sheet, and returns the one that it replaces."""
        if self._table.has_changed():
            self._adopt(self._table.load(self._ids))
            self._history.clear()
            self._undone.clear()
            raise InputError(
                f"Another program changed {self._table.path}, so it was read again. Repeat that."
            )
        self._table.save(sheet)
        return self._adopt(sheet)

    def _adopt(self, sheet: Sheet) -> Sheet:
        former = self._sheet
        self._sheet = sheet
        self._count_change()
        if sheet.landmarks() != former.landmarks():
            self._photos.set_landmarks(sheet.numbered())
            self._count_new_poses()
        return former

    def _count_change(self) -> None:
        self.revision = next(self._revisions)

    def _count_new_poses(self) -> None:
        self._count_change()
        self.pose_revision = self.revision
        if self._detecting:
            self._detecting.refresh()

    def _tell(self, message: str) -> None:
        self._messages.append(_as_text(message))
        self._on_problem(message)

    def _with_origin(self, record: Result) -> Result:
        if isinstance(record, Fix | Track) and record.origin != self.origin:
            return replace(record, origin=self.origin)
        return record


def _title(photos: PhotoSet) -> str:
    if isinstance(photos, VideoSet):
        return _as_text(", ".join(file.name for file in photos.files))
    try:
        folder = Path(commonpath([path.absolute().parent for path in photos.paths]))
    except ValueError:  # They are on different Windows drives.
        return "photos"
    return _as_text(folder.name) or "photos"


def _as_text(text: str) -> str:
    """A path may hold bytes that are not text, which no page could carry."""
    return text.encode(errors="replace").decode()


@contextmanager
def serve_marking(
    session: MarkingSession,
    *,
    port: int = DEFAULT_PORT,
    maps: Paths = (),
    tile_server: str | None = None,
    tile_credit: str | None = None,
    open_browser: bool = False,
    on_problem: Callable[[str], None] = log_problem,
) -> Iterator[str]:
    """Serves the marking page on loopback, and gives its address. That holds the token.

    Args:
        port: If it is busy, or 0, a free one is taken.
        maps: MBTiles files and GeoTIFFs, each drawn over the one before.
        tile_server: An address with {z}, {x} and {y}. Without one, nothing comes from the internet.
        tile_credit: The attribution that the tile server asks for.
        open_browser: Whether to open the page in this computer's browser.
        on_problem: Is told of a busy port, and of requests that failed.
    """
    if port not in range(65536):
        raise InputError(f"the port is {port!r:.20}; give a number from 0 to 65535")
    page = Registry().load("page", "marking")(
        session,
        port=port,
        maps=as_paths(maps, "each map"),
        tile_server=tile_server,
        tile_credit=tile_credit,
        open_browser=open_browser,
        on_problem=on_problem,
    )
    with closing(page):
        yield page.url
