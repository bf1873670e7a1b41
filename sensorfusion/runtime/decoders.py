"""Runs one driver: guards each call, checks its samples, and puts them on the run's clock.

Devices that share a link, a driver and its settings share one `Decoder`. An autopilot, for example,
is often the position, the orientation and the gimbal at once. Each sample goes to the devices that
have its role.
"""

from collections import deque
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from math import inf
from typing import Any, NamedTuple

import numpy as np

from sensorfusion.config.airframe import Device, driver_context
from sensorfusion.errors import InputError
from sensorfusion.fusion.clock import DeviceClock
from sensorfusion.interfaces.clouds import Detector
from sensorfusion.interfaces.drivers import Driver
from sensorfusion.interfaces.faults import PLUGIN_FAILURES, report_fault
from sensorfusion.interfaces.plausibility import error_count, implausibility, silence_limit_problem
from sensorfusion.interfaces.samples import (
    HOST_CLOCK,
    UTC_CLOCK,
    WORKING,
    CameraZoom,
    Pixel,
    Position,
    Reading,
    Sample,
    Sighting,
    Stamp,
    Status,
    role_of,
)
from sensorfusion.runtime.feeds.base import Event
from sensorfusion.runtime.readers import rejection

_MAX_CLOCKS = 64  # Noise on a link can invent any number of senders, each with a clock.
# A device whose UTC stamps arrive within this time is taken to be synchronised to GNSS.
_MAX_SYNCHRONISED_DELAY_S = 0.1
_FIELDS_COPIED_TO_RECORDS: dict[type, tuple[str, ...]] = {
    Position: ("home", "vehicle_id"),
    Sighting: ("id", "crosshair", "extent_m", "point_count", "score", "box_px"),
    Pixel: ("id", "score", "box_px"),
}
_BAD_SAMPLE = "bad_sample"
_PLAIN_TYPES = frozenset({type(None), bool, int, float, str, tuple})


@dataclass(slots=True, eq=False)
class Tally:
    """What one device has done so far."""

    device: Device[Any]
    count: int = 0  # of samples
    last_s: float = -inf  # when the last one arrived
    is_steady: bool = False  # The last one holds at all times, so no more need come.
    problem: str | None = None  # The next sample clears it.
    is_announced: bool = False  # The operator was told of a problem that has not been withdrawn.
    gap_s: float = inf  # between the last two


@dataclass(slots=True)
class Checked:
    sample: Sample  # A Status takes the place of a bad one.
    time_s: float  # when it was true, on the run's clock
    tallies: Sequence[Tally]  # of the devices that it is for
    notice_kind: str | None = None  # set for a Status that the core made, and not the driver


class _Raised(NamedTuple):
    """Ends the results of a call in which the driver raised."""

    explanation: str


class Decoder:
    def __init__(
        self,
        devices: Sequence[Device[Any]],
        has_datagrams: bool,
        others: Iterable[Device[Any]] = (),
    ) -> None:
        self.device = devices[0]
        self.tallies = [Tally(device) for device in devices]
        # A Status with no role is for every device.
        self._tallies_by_role: dict[str | None, list[Tally]] = {None: self.tallies}
        for tally in self.tallies:
            self._tallies_by_role.setdefault(tally.device.role, []).append(tally)
        self._context = driver_context(devices, has_datagrams, others)
        self._takes_calls = issubclass(self.device.driver, Driver)  # An SdkDriver's feed runs it.
        self._clocks: dict[str, DeviceClock] = {}
        # For each event that was decoded early: the drivers' errors before it, and its results.
        self._decoded_ahead: deque[tuple[int, list[Checked]]] = deque()
        self._earlier_errors = 0  # those of drivers that were replaced
        self._bad_samples = 0
        if problem := silence_limit_problem(self.device.driver.silence_s):
            raise InputError(f"[{self.device.key}] cannot start: its driver's {problem}")
        try:
            self.driver: Any = self._new_driver()
        except PLUGIN_FAILURES as error:
            raise self._cannot_start(error) from error

    @property
    def errors(self) -> int:
        if self._decoded_ahead:
            return self._bad_samples + self._decoded_ahead[0][0]
        return self._bad_samples + self._driver_errors()

    def _driver_errors(self) -> int:
        return self._earlier_errors + error_count(self.driver)

    def make_detector(self) -> Detector | None:
        """A new detector for the driver's point clouds, if it offers one."""
        try:
            detector = self.driver.detector()
        except PLUGIN_FAILURES as error:
            raise self._cannot_start(error) from error
        if detector is None or isinstance(detector, Detector):
            return detector
        raise InputError(f"[{self.device.key}] cannot start: its detector must extend Detector")

    def restart(self) -> None:
        """The next call gets a fresh driver."""
        self._earlier_errors = self._driver_errors()
        self.driver = None

    def call(self, method: Callable[[Driver], Iterable[object] | None]) -> list[object]:
        """Returns what the driver gave, unchecked. Pass each item to `check`.

        A driver that raises may be left in any state, so it is replaced.
        """
        results: list[object] = []
        try:
            if self.driver is None:
                self.driver = self._new_driver()
            if self._takes_calls:
                results.extend(method(self.driver) or ())
        except PLUGIN_FAILURES as error:
            self._earlier_errors += 1
            self.restart()
            results.append(_Raised(report_fault(self.device.key, error)))
        return results

    def decode_ahead(self, events: Sequence[Event]) -> None:
        """Decodes and checks these events' bytes now, and keeps the results for `feed`."""
        decoded = [(self._driver_errors(), self._decode(event)) for event in events]
        for event, (errors_before, items) in zip(events, decoded, strict=True):
            checked = [self.check(item, event) for item in items]
            self._decoded_ahead.append((errors_before, checked))

    def feed(self, event: Event) -> list[Checked]:
        """What the driver makes of the event's bytes. Pass each item to `count`."""
        if self._decoded_ahead:
            return self._decoded_ahead.popleft()[1]
        return [self.check(item, event) for item in self._decode(event)]

    def _decode(self, event: Event) -> list[object]:
        data = event.data
        assert isinstance(data, bytes)
        return self.call(lambda driver: driver.feed(data, event.time_s))

    def check(self, given: Any, event: Event) -> Checked:
        """Checks and times one item that the driver gave for this event."""
        if problem := implausibility(given):
            return self._reject(given, problem, event)
        kind = type(given)
        if kind is Status:
            return Checked(given, event.time_s, self._tallies_by_role.get(given.role, ()))
        if kind is CameraZoom:
            # It is for the whole airframe, so any one device may carry it.
            return Checked(given, self._true_time_s(given, event), self.tallies[:1])
        sample = given
        if kind in _FIELDS_COPIED_TO_RECORDS:
            sample = _with_plain_values(given)
        tallies = self._tallies_by_role.get(role_of(sample), ())
        return Checked(sample, self._true_time_s(sample, event), tallies)

    def _reject(self, given: object, problem: str, event: Event) -> Checked:
        """A Status takes the place of a bad sample, or of what a driver raised."""
        if isinstance(given, _Raised):
            status = Status(time_s=event.time_s, problem=f"its driver raised {given.explanation}")
            notice_kind = "driver_raised"
        else:
            status = rejection(given, problem, event.time_s)
            notice_kind = _BAD_SAMPLE
        tallies = self._tallies_by_role.get(status.role, ())
        return Checked(status, event.time_s, tallies, notice_kind)

    def count(self, checked: Checked, arrival_s: float) -> bool:
        """Enters the item in its devices' health. Returns whether it is to be delivered."""
        sample = checked.sample
        if type(sample) is Status:
            return self._count_status(checked, sample.problem, arrival_s)
        if type(sample) is not CameraZoom:
            for tally in checked.tallies:
                tally.count += 1
                tally.gap_s = arrival_s - tally.last_s
                tally.last_s = arrival_s
                tally.problem = None
                tally.is_steady = getattr(sample, "steady", False)
        return bool(checked.tallies)

    def _count_status(self, checked: Checked, problem: str, arrival_s: float) -> bool:
        if checked.notice_kind == _BAD_SAMPLE:
            self._bad_samples += 1
        if problem != WORKING:
            return bool(checked.tallies)
        for tally in checked.tallies:
            tally.count += 1
            tally.last_s = arrival_s
            tally.problem = None
        return False  # It shows only in the device's health.

    def _new_driver(self) -> Any:
        return self.device.driver(self.device.settings, self._context)

    def _cannot_start(self, error: BaseException) -> InputError:
        key = self.device.key
        return InputError(f"[{key}] cannot start: {report_fault(key, error)}")

    def _true_time_s(self, sample: Reading | CameraZoom, event: Event) -> float:
        """When the sample was true, on the run's clock."""
        stamp = sample.stamp
        arrival_s = sample.time_s
        if stamp is None:
            return arrival_s
        stamp_s, clock_name, wraps_at_s = stamp
        if clock_name == HOST_CLOCK:
            return stamp_s - event.utc_s + event.time_s
        clock = self._clocks.get(clock_name)
        if clock is None:
            if len(self._clocks) >= _MAX_CLOCKS:
                self._clocks.clear()
            clock = DeviceClock(stamp_s, arrival_s, _known_delay_s(stamp, arrival_s, event))
            self._clocks[clock_name] = clock
        return clock.map(stamp_s, arrival_s, wraps_at_s)


def _known_delay_s(stamp: Stamp, arrival_s: float, event: Event) -> float:
    """How long the sample took to arrive, or 0 where its stamp cannot tell.

    Some devices count from the UTC hour if they have GNSS time, and else from when they started.
    """
    if stamp.clock != UTC_CLOCK or not stamp.wraps_at_s:
        return 0.0
    arrival_utc_s = event.utc_s - event.time_s + arrival_s
    delay_s = (arrival_utc_s - stamp.seconds) % stamp.wraps_at_s
    return delay_s if delay_s < _MAX_SYNCHRONISED_DELAY_S else 0.0


def _with_plain_values(sample: Reading) -> Reading:
    """Drivers often give NumPy's integers and arrays, which records can neither compare nor write."""
    changes: dict[str, Any] = {}
    for name in _FIELDS_COPIED_TO_RECORDS[type(sample)]:
        value = getattr(sample, name)
        if type(value) in _PLAIN_TYPES:
            continue
        if isinstance(value, (np.ndarray, list)):
            changes[name] = tuple(map(float, value))
        elif isinstance(value, np.generic):
            changes[name] = value.item()
    return replace(sample, **changes) if changes else sample
