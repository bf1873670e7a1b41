"""Gives each record to the sinks that accept its type, and counts what went by.

Runs, tables and photos all write through a `Dispatcher`. So each has the same checks on its output
files, the same protection from a failing sink, and the same summary.
"""

import time
from collections import Counter
from collections.abc import Iterable
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any, get_args

from sensorfusion.config.airframe import Device, build_device
from sensorfusion.config.registry import Offer, Registry
from sensorfusion.config.schema import SinkEntry
from sensorfusion.errors import InputError
from sensorfusion.interfaces.faults import PLUGIN_FAILURES, report_fault
from sensorfusion.interfaces.logs import get_logger
from sensorfusion.interfaces.records import Fix, Health, Notice, Record, Refusal, Track, TrackEnd
from sensorfusion.interfaces.samples import Identity
from sensorfusion.interfaces.secrets import redact
from sensorfusion.interfaces.sinks import Sink, SinkContext
from sensorfusion.runtime.links import Link
from sensorfusion.runtime.notices import Announce
from sensorfusion.runtime.outputs import OutputFiles
from sensorfusion.runtime.sink_filters import Show, TargetFilter
from sensorfusion.runtime.sink_workers import SINK_TICK_S, SinkWorker

_log = get_logger(__name__)


@dataclass
class Summary:
    """What has been reported so far. `failed_sinks` is filled in when the sinks close."""

    fixes: Counter[str] = field(default_factory=Counter)  # by method
    refusals: Counter[str] = field(default_factory=Counter)  # by reason
    warnings: Counter[str] = field(default_factory=Counter)  # how many fixes carried each word
    tracks: int = 0
    files: list[Path] = field(default_factory=list)  # under the names that they were given
    failed_sinks: list[str] = field(default_factory=list)  # those that did not write everything
    failed_files: list[Path] = field(default_factory=list)  # the files of those sinks
    # The latest of each device and sink, by its role and name.
    health: dict[tuple[str, str], Health] = field(default_factory=dict)


class Dispatcher:
    """Add the sinks, then open it, dispatch and close it. No sink may write to any of `inputs`."""

    def __init__(self, announce: Announce, inputs: Iterable[Path] = ()) -> None:
        self._announce = announce
        self._files = OutputFiles(inputs)
        self.summary = Summary(files=self._files.claimed)
        self._workers: list[SinkWorker] = []
        self._routes: dict[type, list[SinkWorker]] = {kind: [] for kind in get_args(Record)}
        self._filtered: list[tuple[SinkWorker, TargetFilter]] = []
        self._open_tracks: set[Identity] = set()
        self._counts_refusals = True
        self._next_tick_s = 0.0

    def claim(self, path: Path, may_replace: bool) -> Path:
        """Reserves an output file. Returns the path to write, which may have a number added."""
        claimed = self._files.claim(path, may_replace)
        if claimed != path:
            message = f"it exists, so this run writes {claimed.name}"
            self._announce(str(path), message, warning=False)
        return claimed

    def add_device(
        self,
        device: Device[SinkEntry],
        context: SinkContext,
        may_replace: bool,
        link: Link | None = None,
    ) -> None:
        """Makes the device's sink. This fills in the context's `path`, `send` and `notify`."""
        context = replace(context, notify=partial(self._announce, device.key))
        if device.entry.path:
            context = replace(context, path=self.claim(device.entry.path, may_replace))
        if link:
            context = replace(context, send=link.send)
        try:
            sink = device.driver(device.settings, context)
            if link and link.address.kind == "tls":
                link.tls = device.driver.tls_client(device.settings)
        except PLUGIN_FAILURES as error:
            raise InputError(f"[{device.key}]: {report_fault(device.key, error)}") from error
        self.add(device.name, device.entry.driver, sink, link, device.entry.show)

    def add(
        self, name: str, driver: str, sink: Sink, link: Link | None = None, show: Show = "all"
    ) -> SinkWorker:
        """Adds a sink that is already made."""
        worker = SinkWorker(name, driver, sink, self._announce, link)
        self._workers.append(worker)
        if show != "all" or sink.writes_to in ("link", "server"):
            self._filtered.append((worker, TargetFilter(show, sink.writes_to)))
            return worker
        for kind, route in self._routes.items():
            if kind in worker.accepts:
                route.append(worker)
        return worker

    def wanted_types(self) -> list[type[Record]]:
        return [
            kind for kind in self._routes if any(kind in each.accepts for each in self._workers)
        ]

    def sinks_of(self, kind: type[Record]) -> list[Sink]:
        return [worker.sink for worker in self._workers if kind in worker.accepts]

    def count_refusals_in(self, counts: Counter[str]) -> None:
        """For a caller that keeps its own count, because it dispatches only some refusals."""
        self.summary.refusals = counts
        self._counts_refusals = False

    def open(self, threaded: bool) -> None:
        """Call `close` even if this raises. `threaded` puts each sink behind a queue."""
        for worker in self._workers:
            worker.open(threaded)

    def dispatch(self, record: Record) -> Record:
        """Returns the record as the sinks got it, which is without secrets."""
        record = _redacted(record)
        for worker in self._routes[type(record)]:
            worker.put(record)
        for worker, target_filter in self._filtered:
            for passed in target_filter.passed(record):
                if type(passed) in worker.accepts:
                    worker.put(passed)
        self._count(record)
        return record

    def tick(self) -> None:
        """Call it often. It lets the sinks that have no thread flush, four times a second."""
        now_s = time.monotonic()
        if now_s >= self._next_tick_s:
            self._next_tick_s = now_s + SINK_TICK_S
            for worker in self._workers:
                worker.tick()

    def health(self, utc_s: float, interval_s: float) -> list[Health]:
        return [
            worker.health(utc_s, interval_s)
            for worker in self._workers
            if worker.sink.writes_to != "nothing"
        ]

    def close(self) -> None:
        # With a stack, Ctrl-C during one sink's close still lets the others finish their files.
        with ExitStack() as stack:
            for worker in self._workers:
                stack.callback(worker.close)
        failed = [worker for worker in self._workers if worker.errors or worker.dropped]
        self.summary.failed_sinks = [worker.name for worker in failed]
        self.summary.failed_files = [worker.path for worker in failed if worker.path]

    def _count(self, record: Record) -> None:
        summary = self.summary
        if isinstance(record, Fix):
            summary.fixes[record.method] += 1
            for word in record.warnings:
                summary.warnings[word] += 1
        elif isinstance(record, Track):
            if record.id not in self._open_tracks:
                self._open_tracks.add(record.id)
                summary.tracks += 1
        elif isinstance(record, TrackEnd):
            self._open_tracks.discard(record.id)
        elif isinstance(record, Health):
            summary.health[record.role, record.name] = record
        elif isinstance(record, Refusal) and self._counts_refusals:
            summary.refusals[record.reason] += 1


def _redacted(record: Record) -> Record:
    """Fusion makes notices and refusals of its own, which may quote a device's link or error."""
    if isinstance(record, Notice):
        return replace(record, source=redact(record.source), message=redact(record.message))
    if isinstance(record, Refusal):
        return replace(record, message=redact(record.message))
    return record


def file_sinks(paths: Iterable[Path], registry: Registry, **settings: Any) -> list[Device[Any]]:
    """A sink for each file, chosen by its suffix. Each gets those of `settings` that it has."""
    devices = []
    for path in paths:
        name = _sink_for(path, registry)
        known = registry.load("sink", name).Settings.model_fields
        table = {key: value for key, value in settings.items() if key in known}
        table["driver"] = name
        table["path"] = str(path)
        devices.append(build_device("sink", path.name, table, Path(), registry))
    return devices


def file_formats(registry: Registry) -> list[tuple[str, ...]]:
    """The suffixes of each sink that writes files. Its usual one comes first."""
    formats = [_suffixes_of(offer) for offer in registry.offers("sink")]
    return [suffixes for suffixes in formats if suffixes]


def _suffixes_of(offer: Offer) -> tuple[str, ...]:
    """A sink that cannot be loaded has none."""
    try:
        return tuple(str(each) for each in offer.load().suffixes)
    except PLUGIN_FAILURES:
        _log.debug("the sink '%s' is passed over", offer.name, exc_info=True)
        return ()


def _sink_for(path: Path, registry: Registry) -> str:
    suffix = path.suffix.lower()
    # The sink that is named like the suffix comes first, so that most runs load no other.
    offers = sorted(registry.offers("sink"), key=lambda offer: f".{offer.name}" != suffix)
    for offer in offers:
        if suffix in _suffixes_of(offer):
            return offer.name
    known = sorted(each for suffixes in file_formats(registry) for each in suffixes)
    raise InputError(f"no sink writes {path}; end its name in {', '.join(known)}")
