"""Runs a detector over a session's photos on a thread of its own, so that marking goes on.

What it finds are candidates. One becomes a target only when the user confirms it, which marks it.
"""

import logging
import threading
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from math import dist
from typing import NamedTuple

from sensorfusion.errors import describe
from sensorfusion.imagery.detection.loading import CheckedDetector
from sensorfusion.imagery.marks import Pixel
from sensorfusion.imagery.photos import PhotoSet
from sensorfusion.interfaces.detectors import Box
from sensorfusion.interfaces.records import Fix, Refusal, Track

# The first candidates are listed after so many photos, and again whenever that number has doubled.
_FIRST_LISTING_PHOTOS = 16
# A mark this near a box's centre, as a share of the box's size, is a mark of the same thing.
_SAME_THING_SHARE = 0.25
_log = logging.getLogger(__name__)


class DetectingStatus(NamedTuple):
    detector: str
    is_running: bool
    done: int  # Of the photos.
    total: int


class BoxInPhoto(NamedTuple):
    photo: int  # Its index among the session's photos.
    box: Box

    def is_marked_by(self, pixels: Iterable[Pixel]) -> bool:
        reach_px = max(_SAME_THING_SHARE * self.box.size_px, 1.0)
        return any(dist(pixel, self.box.pixel) <= reach_px for pixel in pixels)


@dataclass(frozen=True)
class Candidate:
    """A place where the detector found something."""

    boxes: tuple[BoxInPhoto, ...]  # The best first.
    track: Track

    @property
    def key(self) -> str:
        """An id made from the best box, so it stays the same when the poses change."""
        photo, box = self.boxes[0]
        return "-".join(f"{number:.0f}" for number in (photo, *box[:4], 1e4 * box.score))


class BackgroundDetecting:
    """`on_change` is called from its thread whenever `candidates` has been replaced."""

    def __init__(
        self,
        photos: PhotoSet,
        detector: CheckedDetector,
        on_change: Callable[[], None],
        notify: Callable[[str], None],
    ) -> None:
        self.candidates: list[Candidate] = []  # Those seen most first.
        self._photos = photos
        self._detector = detector
        self._on_change = on_change
        self._notify = notify
        # A photo that was given twice is still one sighting.
        by_file = {photos.paths[index].resolve(): index for index in photos.overview()}
        self._indexes = sorted(by_file.values())
        self._boxes: dict[int, list[Box]] = {}
        self._refusals: list[Refusal] = []
        self._unplaced_count = 0
        self._lock = threading.Lock()
        self._thread: threading.Thread | None = None  # It is None while there is nothing to do.
        self._is_stale = False
        self._is_stopped = False

    @property
    def status(self) -> DetectingStatus:
        is_running = self._thread is not None
        return DetectingStatus(
            self._detector.name, is_running, len(self._boxes), len(self._indexes)
        )

    def refresh(self) -> None:
        """Searches any photos that are left, and joins the boxes by the present poses."""
        with self._lock:
            self._is_stale = True
            if self._thread is None and not self._is_stopped:
                self._thread = threading.Thread(target=self._run, name="detecting", daemon=True)
                self._thread.start()

    def wait(self) -> None:
        if thread := self._thread:
            thread.join()

    def stop(self) -> None:
        """Waits for the photo in hand, since a model's library can crash if Python exits under it."""
        self._is_stopped = True
        self.wait()

    def _run(self) -> None:
        while True:
            with self._lock:
                if self._is_stopped or not self._is_stale:
                    self._thread = None
                    return
                self._is_stale = False
            try:
                self._search()
                self._join()
            except Exception as error:
                _log.debug("detecting failed", exc_info=True)
                self._notify(f"the search for targets failed: {describe(error)}")

    def _search(self) -> None:
        next_listing = _FIRST_LISTING_PHOTOS
        for index in self._indexes[len(self._boxes) :]:
            if self._is_stopped:
                return
            if len(self._boxes) == next_listing:
                self._join()
                next_listing *= 2
            found = self._photos.detect(self._photos.paths[index], self._detector)
            if isinstance(found, Refusal):
                self._refusals.append(found)
                found = []
            self._boxes[index] = found
        if self._refusals:
            first = self._refusals[0]
            self._notify(
                f"{len(self._refusals)} of the photos could not be searched. "
                f"The first is {first.photo}: {first.message}"
            )
            self._refusals.clear()

    def _join(self) -> None:
        paths = self._photos.paths
        index_of = {self._photos.name(paths[index]): index for index in self._boxes}
        found = [(paths[index], boxes) for index, boxes in self._boxes.items()]
        boxes_of: dict[object, list[BoxInPhoto]] = {}
        candidates = []
        for record in self._photos.locate_boxes(found):
            if self._is_stopped:
                return
            if isinstance(record, Fix) and record.box_px and record.photo:
                box = Box(*record.box_px, record.score or 0.0, record.label)
                seen = BoxInPhoto(index_of[record.photo], box)
                boxes_of.setdefault(record.target, []).append(seen)
            elif isinstance(record, Track):
                best_first = sorted(boxes_of[record.id], key=lambda each: -each.box.score)
                candidates.append(Candidate(tuple(best_first), record))
        self.candidates = candidates
        self._on_change()

        placed_count = sum(len(candidate.boxes) for candidate in candidates)
        unplaced_count = sum(len(boxes) for _, boxes in found) - placed_count
        if unplaced_count > self._unplaced_count:
            self._notify(f"{unplaced_count} of the detections meet no ground, and are not listed")
        self._unplaced_count = unplaced_count
