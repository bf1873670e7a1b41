"""Guards the plugins that read their own input: a CaptureFormat or an SdkDriver.

A feed reads through these classes, and so meets only well-formed items. Rubbish is counted and
replaced by a Status that names it. A reader that raises ends its own link, and the run goes on.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeAlias, TypeVar

from sensorfusion.config.airframe import Device, driver_context
from sensorfusion.errors import InputError
from sensorfusion.interfaces.drivers import CaptureFormat
from sensorfusion.interfaces.faults import PLUGIN_FAILURES, report_fault
from sensorfusion.interfaces.plausibility import chunk_problem, error_count, implausibility
from sensorfusion.interfaces.samples import Sample, Status, role_of
from sensorfusion.interfaces.video import VideoFrame
from sensorfusion.runtime.links import LinkChange

# A time on the file's own clock, its UTC, and what was read.
Piece: TypeAlias = tuple[float, float, bytes | Sample | LinkChange]
Answer = TypeVar("Answer")


def open_capture(capture_type: Callable[[Path], CaptureFormat], path: Path) -> CaptureFormat:
    try:
        return capture_type(path)
    except InputError:
        raise
    except PLUGIN_FAILURES as error:
        raise _unreadable(path, error) from error


def ask_capture(
    capture_type: type[CaptureFormat], path: Path, question: Callable[[CaptureFormat], Answer]
) -> Answer:
    """Whatever the format's plugin raises becomes an InputError."""
    try:
        return question(capture_type(path))
    except InputError:
        raise
    except PLUGIN_FAILURES as error:
        raise _unreadable(path, error) from error


def _unreadable(path: Path, error: BaseException) -> InputError:
    return InputError(f"cannot read {path}: {report_fault(str(path), error)}")


class CaptureReader:
    """Reads a log or capture. A file that gives nothing usable at all raises InputError."""

    def __init__(self, capture: CaptureFormat, path: Path) -> None:
        self.errors = 0
        self._capture = capture
        self._path = path

    def pieces(self) -> Iterator[Piece]:
        last: Piece | None = None
        problem = None  # waits here until a good chunk gives it a time
        try:
            for chunk in self._capture.chunks():
                if fault := chunk_problem(chunk):
                    self.errors += 1
                    problem = f"its format's reader gave a bad chunk: {fault}"
                    continue
                time_s, utc_s, data = chunk
                if not isinstance(data, bytes):  # A subclass is kept, since a driver may use it.
                    data = bytes(data)
                last = (float(time_s), float(utc_s), data)
                if problem:
                    yield _status_at(last, problem)
                    problem = None
                yield last
            losses = getattr(self._capture, "losses", ())
            if last and losses:
                yield _status_at(last, f"{self._path.name}: {'; '.join(map(str, losses))}")
        except PLUGIN_FAILURES as error:
            if last is None and isinstance(error, InputError):
                raise
            if last is None:
                raise _unreadable(self._path, error) from error
            self.errors += 1
            reason = report_fault(str(self._path), error)
            yield last[0], last[1], LinkChange(False, f"the rest cannot be read: {reason}")
            return
        if problem and last:
            yield _status_at(last, problem)
        elif problem:
            raise InputError(f"cannot read {self._path}: {problem}")


def _status_at(piece: Piece, problem: str) -> Piece:
    time_s, utc_s, _ = piece
    return time_s, utc_s, Status(time_s=time_s, problem=problem)


class SdkReader:
    """Runs the SdkDriver that serves these devices. `errors` adds up over its restarts."""

    def __init__(self, devices: Sequence[Device[Any]]) -> None:
        self._device = devices[0]
        self.latest_frame: VideoFrame | None = None
        self._context = replace(driver_context(devices), show_frame=self._keep_frame)
        self._driver: Any = None
        self._earlier_errors = 0

    @property
    def errors(self) -> int:
        return self._earlier_errors + error_count(self._driver)

    def samples(self, now_s: Callable[[], float]) -> Iterator[Sample | LinkChange | None]:
        """Runs a new driver on a live device. The last item is a LinkChange: why it ended."""
        try:
            yield from self._checked_samples(now_s)
        except PLUGIN_FAILURES as error:
            yield self._failure(error)
        else:
            yield LinkChange(False, "the device's stream ended")

    def pieces(self) -> Iterator[Piece]:
        """Runs a new driver on a file or folder, which is dated by when it was last changed."""
        assert self._device.link
        start_utc_s = Path(self._device.link.place).stat().st_mtime
        time_s = 0.0
        has_begun = False
        try:
            for sample in self._checked_samples(lambda: 0.0):
                if sample is None:
                    continue
                has_begun = True
                if not isinstance(sample, Status) or sample.time_s:
                    time_s = sample.time_s
                yield time_s, start_utc_s + time_s, sample
        except PLUGIN_FAILURES as error:
            if isinstance(error, InputError) and not has_begun:
                raise  # The driver says that this is the wrong file.
            yield time_s, start_utc_s + time_s, self._failure(error)

    def _keep_frame(self, frame: VideoFrame) -> None:
        self.latest_frame = frame

    def _checked_samples(self, now_s: Callable[[], float]) -> Iterator[Sample | None]:
        self._earlier_errors = self.errors
        self._driver = None
        self._driver = self._device.driver(self._device.settings, self._context)
        for sample in self._driver.samples(now_s):
            if sample is not None and (problem := implausibility(sample)):
                self._earlier_errors += 1
                yield rejection(sample, problem, now_s())
            else:
                yield sample

    def _failure(self, error: BaseException) -> LinkChange:
        self._earlier_errors += 1
        return LinkChange(False, report_fault(self._device.key, error))


def rejection(given: Any, problem: str, time_s: float) -> Status:
    """What takes the place of a bad sample. It goes to the devices that the sample was for."""
    if isinstance(given, Sample) and not isinstance(given, Status):
        return Status(time_s=time_s, problem=problem, role=role_of(given))
    return Status(time_s=time_s, problem=problem)
