"""The run loop: it takes a feed's events, in order, through the devices' drivers.

Every command that reads devices uses this loop. It opens and closes the links, keeps the run's
clock, ends the run when asked, and checks the devices' health once a second. A subclass says what
becomes of the samples: `Pipeline` fuses them, and `Listener` hands them over as they are.

A flight log is taken in batches: each is decoded, then checked, then fused, and then published.
The results are the same, and come sooner, because each stage's code stays in the processor's cache.
"""

from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Generator, Iterator, Sequence
from contextlib import ExitStack
from itertools import chain, islice, takewhile
from math import inf
from typing import Any, Generic, NamedTuple, TypeVar

from sensorfusion.config.airframe import Device
from sensorfusion.interfaces.logs import get_logger
from sensorfusion.interfaces.records import Health, Notice
from sensorfusion.interfaces.samples import Sample
from sensorfusion.runtime.feeds.base import Event, Feed, paced
from sensorfusion.runtime.intake import Intake
from sensorfusion.runtime.links import LinkPool
from sensorfusion.runtime.notices import Announcer

_HEALTH_INTERVAL_S = 1.0
_MAX_BATCH_EVENTS = 500
_log = get_logger(__name__)

Result = TypeVar("Result")


class _HealthCheck(NamedTuple, Generic[Result]):
    earlier_results: list[Result]  # those since the check before, or since the batch began
    event: Event
    devices: list[Health]
    interval_s: float


def _batches(events: Iterator[Event]) -> Iterator[list[Event]]:
    """They start small, so that the first results, and an early stop, do not wait for many."""
    size = 1
    event_count = 0
    while batch := list(islice(events, size)):
        yield batch
        event_count += len(batch)
        size = min(1 + event_count // 8, _MAX_BATCH_EVENTS)


class RunLoop(ABC, Generic[Result]):
    """Making one builds the drivers, and opens nothing. It can run once."""

    def __init__(self, devices: Sequence[Device[Any]], feed: Feed) -> None:
        self.feed = feed
        self._event = Event(0.0, 0.0)  # the latest
        self._start_s = 0.0
        self._health_interval_s = _HEALTH_INTERVAL_S
        self._health_checked_s = 0.0
        self._silence_checked_s = 0.0
        self._is_stopping = False
        # Results wait here until the event that caused them is done. Any thread may add to it.
        self._pending: deque[Result] = deque()
        self._announce = Announcer(self._on_notice, self._clock)
        self._links = LinkPool(self._announce)
        self.intake = Intake(devices, feed, self._on_sample, self._announce)
        feed.attach(self._links)

    @property
    def elapsed_s(self) -> float:
        """How far the run has come, on its own clock."""
        return self._event.time_s - self._start_s

    def stop(self) -> None:
        """Ends the run cleanly at its next batch. Any thread or signal handler may call it."""
        self._is_stopping = True

    def _run(self, duration_s: float | None, speed: float | None = None) -> Iterator[Result]:
        with ExitStack() as stack:
            events = self.feed.events()
            if isinstance(events, Generator):
                stack.callback(events.close)
            if not self.feed.is_live:
                # Read one event now, so that a file that is no log fails before any output opens.
                events = chain(list(islice(events, 1)), events)
            stack.callback(self._links.close)
            self._on_open(stack, self.feed.is_real_time or speed is not None)
            self._links.open()
            if speed:
                events = paced(events, speed)
            is_batched = self.feed.may_read_ahead and not speed
            yield from self._handle(self._prepared(events), duration_s or inf, is_batched)
            _log.info("the run ended after %.2f s", self.elapsed_s)
            self.intake.finish(self._event)
            self._on_finish()
            self.intake.check_silence(self._event.time_s)
            interval_s = max(self._event.time_s - self._health_checked_s, _HEALTH_INTERVAL_S)
            self._on_health(self.intake.health(self._event), interval_s)
            while self._pending:
                yield self._publish(self._pending.popleft())

    def _handle(
        self, events: Iterator[Event], duration_s: float, is_batched: bool
    ) -> Iterator[Result]:
        first = next(events, None)
        if first is None:
            return
        _log.info("the run began, with events from %s", type(self.feed).__name__)
        self._event = first
        self._start_s = first.time_s
        self._on_start(first)
        self.intake.start(first)
        end_s = first.time_s + duration_s
        self._health_checked_s = first.time_s
        self._silence_checked_s = first.time_s
        events = chain([first], events)
        if end_s < inf:
            events = takewhile(lambda event: event.time_s <= end_s, events)
        batches = _batches(events) if is_batched else ([event] for event in events)
        for batch in batches:
            if self._is_stopping:
                return
            self._before_batch()
            if is_batched:
                self.intake.decode_ahead(batch)
            yield from self._published(self._take(batch))

    def _take(self, batch: list[Event]) -> list[_HealthCheck[Result]]:
        """Passes the events through the drivers. Returns the health checks that fell due."""
        checks = []
        for event in batch:
            self._event = event
            self._before_event(event)
            self.intake.handle(event)
            self._after_event()
            if event.time_s < self._silence_checked_s + _HEALTH_INTERVAL_S:
                continue
            self._silence_checked_s = event.time_s
            self.intake.check_silence(event.time_s)
            if event.time_s >= self._health_checked_s + self._health_interval_s:
                interval_s = event.time_s - self._health_checked_s
                self._health_checked_s = event.time_s
                devices = self.intake.health(event)
                checks.append(_HealthCheck(self._take_pending(), event, devices, interval_s))
        return checks

    def _take_pending(self) -> list[Result]:
        return [self._pending.popleft() for _ in range(len(self._pending))]

    def _published(self, checks: list[_HealthCheck[Result]]) -> Iterator[Result]:
        """A batch's results in order. Each check is reported after those that came before it."""
        if checks:
            latest_event = self._event
            later_results = self._take_pending()
            for check in checks:
                self._event = check.event
                yield from map(self._publish, check.earlier_results)
                self._on_health(check.devices, check.interval_s)
                yield from map(self._publish, self._take_pending())
            self._event = latest_event
            yield from map(self._publish, later_results)
        while self._pending:
            yield self._publish(self._pending.popleft())

    def _clock(self) -> tuple[float, float | None]:
        event = self._event
        return event.time_s, event.utc_s or None

    # What a subclass must do.

    @abstractmethod
    def _on_sample(self, device: Device[Any], sample: Sample, time_s: float, utc_s: float) -> None:
        """Takes a checked sample, with its time on the run's clock and in UTC."""

    @abstractmethod
    def _on_notice(self, notice: Notice) -> None:
        """It may be called from any thread."""

    @abstractmethod
    def _on_health(self, devices: list[Health], interval_s: float) -> None:
        """Takes every device's health. `interval_s` is the time since the last call."""

    # What a subclass may add, in the order of the calls.

    def _on_open(self, stack: ExitStack, is_real_time: bool) -> None:
        """Called before the links open. `stack` is unwound when the run ends, however it ends."""

    def _prepared(self, events: Iterator[Event]) -> Iterator[Event]:
        return events

    def _on_start(self, event: Event) -> None:
        """Called with the first event, before any sample."""

    def _before_batch(self) -> None:
        """Called before each batch of events. Outside a flight log, a batch is one event."""

    def _before_event(self, event: Event) -> None:
        """Called before the drivers get the event."""

    def _after_event(self) -> None:
        """Called once the event's samples were all delivered."""

    def _publish(self, result: Result) -> Result:
        """Called with each result, just before it is yielded."""
        return result

    def _on_finish(self) -> None:
        """Called after the last sample."""
