"""A whole run: a feed's events go through the drivers and fusion to the sinks.

    feed -> Intake (drivers) -> Engine (fusion) -> Dispatcher (sinks) -> the caller

`RunLoop` drives the events. This module joins the stages. A LiDAR's frames take a detour: the
engine gives each to a `DetectorWorker`, and takes back the clusters that were found in it.
"""

from collections.abc import Generator, Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from importlib import import_module
from pathlib import Path
from types import MappingProxyType
from typing import Any

from sensorfusion.config.advice import advise
from sensorfusion.config.airframe import Airframe, Device
from sensorfusion.config.schema import SinkEntry
from sensorfusion.errors import InputError
from sensorfusion.fusion.engine import Engine
from sensorfusion.fusion.sweeps import Sweep
from sensorfusion.interfaces.commands import Answer, AskNextLook, Command
from sensorfusion.interfaces.records import Health, Notice, Record
from sensorfusion.interfaces.samples import Sample
from sensorfusion.interfaces.sinks import Sink, SinkContext
from sensorfusion.interfaces.video import VideoFrame
from sensorfusion.runtime.command_queue import CommandQueue
from sensorfusion.runtime.coverage import RunCoverage
from sensorfusion.runtime.dems import open_terrain
from sensorfusion.runtime.detection import DetectorWorker
from sensorfusion.runtime.dispatch import Dispatcher
from sensorfusion.runtime.feeds.base import Event, Feed
from sensorfusion.runtime.loop import RunLoop
from sensorfusion.runtime.sink_workers import SinkWorker
from sensorfusion.runtime.state import StateFile

_RECORDED_DECIMALS = 6  # A recording holds times to the microsecond.
# A flight log replays hundreds of times faster than it was flown, so a screen misses nothing.
_THINNED_HEALTH_INTERVAL_S = 30.0


class Pipeline(RunLoop[Record]):
    """Making one checks everything that can be checked. `records` opens it all and runs.

    Beside the airframe's own sinks, records go to `files` and to `sinks`, which are already made.
    One of `files` replaces an existing file, unless `keeps_files` is set.
    """

    def __init__(
        self,
        airframe: Airframe,
        feed: Feed,
        files: Sequence[Device[SinkEntry]] = (),
        sinks: Mapping[str, Sink] = MappingProxyType({}),
        record: Path | None = None,
        keeps_files: bool = False,
        state: Path | None = None,
        coverage: Path | None = None,
    ) -> None:
        super().__init__(airframe.sources, feed)
        self.is_closed = False  # Records that are yielded after this is set reached no sink.
        self._airframe = airframe
        self._terrain = open_terrain(airframe.policy.terrain, self._on_terrain_problem)
        for warning in feed.warnings:
            self._announce("input", warning, is_change=True)
        if feed.date_problem:
            self._announce("input", feed.date_problem, warning=False, is_change=True)
        for advice in advise(airframe):
            self._announce(advice.key, f"{advice.message}; {advice.cure}", is_change=True)

        self.commands = CommandQueue(feed.wake)
        self._dispatcher = Dispatcher(self._announce, _input_files(airframe, feed))
        self._state = None
        if state:
            path = self._dispatcher.claim(state, may_replace=True)
            self._state = StateFile(path, feed.origin, partial(self._announce, str(path)))
        for device in airframe.sinks:
            self._add_sink(device, may_replace=False)
        for device in files:
            self._add_sink(device, may_replace=not keeps_files)
        for name, sink in sinks.items():
            self._dispatcher.add(name, name, sink)
        self._recorder = self._add_recorder(record) if record else None
        self.coverage = RunCoverage(
            airframe,
            self._terrain,
            feed.origin,
            self._dispatcher,
            self._announce,
            coverage,
            not keeps_files,
        )

        self._detectors = self._make_detectors()
        self._engine = Engine(
            airframe,
            self._terrain,
            feed.origin,
            self._pending.append,
            self._on_sweep,
            self._dispatcher.wanted_types(),
            self._state.note if self._state else None,
        )
        self.summary = self._dispatcher.summary
        # The engine reports a lasting refusal once, but counts it every time.
        self._dispatcher.count_refusals_in(self._engine.refusals)

    def records(
        self, duration_s: float | None = None, speed: float | None = None
    ) -> Generator[Record, None, None]:
        """Runs, and yields each record after the sinks were given it."""
        yield from self._run(duration_s, speed)
        self.is_closed = True
        # These are the notices that sinks and detectors gave as they closed.
        while self._pending:
            yield self._pending.popleft()

    def thin_health(self, screen: Sink) -> None:
        """Makes a flight log's Health records less often, if no sink but `screen` takes them."""
        if self.feed.may_read_ahead and self._dispatcher.sinks_of(Health) == [screen]:
            self._health_interval_s = _THINNED_HEALTH_INTERVAL_S

    def _add_sink(self, device: Device[SinkEntry], may_replace: bool) -> None:
        address = device.link
        if address and self.feed.origin != "live":
            port = device.driver.rehearsal_ports.get(address.port, address.port)
            address = replace(address, port=port)
        link = None
        if address and device.driver.writes_to == "link":
            link = self._links.link(address)
        context = SinkContext(
            airframe=self._airframe.name,
            origin=self.feed.origin,
            link=address,
            input_links=tuple(source.link for source in self._airframe.sources if source.link),
            terrain=self._terrain,
            state=self._state.path if self._state else None,
            latest_frames=self._latest_frames,
            command=self.commands.put,
        )
        self._dispatcher.add_device(device, context, may_replace, link)

    def _add_recorder(self, path: Path) -> SinkWorker:
        from sensorfusion.runtime.feeds.recording import Recorder

        claimed = self._dispatcher.claim(path, may_replace=False)
        recorder = Recorder(claimed, self._airframe, self.feed)
        return self._dispatcher.add("recording", "mcap", recorder)

    def _make_detectors(self) -> dict[str, DetectorWorker]:
        """Each sensor whose driver offers a detector gets one of its own."""
        workers = {}
        for decoder in self.intake.decoders():
            for tally in decoder.tallies:
                device = tally.device
                if device.role == "sensor" and (detector := decoder.make_detector()):
                    workers[device.name] = DetectorWorker(device.name, detector, self._announce)
        return workers

    def _on_open(self, stack: ExitStack, is_real_time: bool) -> None:
        wake = None
        if self.feed.is_live:
            self._warm_up()
            wake = self.feed.wake
        for worker in self._detectors.values():
            worker.open(wake)
            stack.callback(worker.close)
        stack.callback(self.coverage.close)
        stack.callback(self._dispatcher.close)
        stack.callback(self.commands.close)
        if self._state:
            self._state.open()
            stack.callback(self._state.close)
        self._dispatcher.open(threaded=is_real_time)
        self.coverage.open(self._engine, self._pending.append, is_real_time)

    def _warm_up(self) -> None:
        """Compiles and imports now what would otherwise delay the first live fix."""
        if self._terrain:
            self._terrain.warm_up()
        # A sensor that may stay silent gives detections, which the tracker assigns with SciPy.
        gives_detections = any(sensor.driver.silence_s is None for sensor in self._airframe.sensors)
        if self._detectors or gives_detections:
            import_module("scipy.optimize")

    def _prepared(self, events: Iterator[Event]) -> Iterator[Event]:
        if self._recorder:
            return map(_as_recorded, events)
        return events

    def _on_start(self, event: Event) -> None:
        self._engine.start(event.time_s, event.utc_s)
        if self._state:
            self._obey(self._state.restore())

    def _before_batch(self) -> None:
        self._dispatcher.tick()

    def _before_event(self, event: Event) -> None:
        if self._recorder and not event.command:
            self._recorder.put(event)
        self._engine.advance(event.time_s, self.intake.utc_s(event))

    def _on_sample(self, device: Device[Any], sample: Sample, time_s: float, utc_s: float) -> None:
        self._engine.ingest(device, sample, time_s, utc_s)

    def _on_sweep(self, sweep: Sweep) -> None:
        if worker := self._detectors.get(sweep.sensor):
            worker.put(sweep, self.feed.behind_s(self._event))
        else:
            message = "its driver gives points, but no detector"
            self._announce(f"sensors.{sweep.sensor}", message, kind="no_detector")

    def _after_event(self) -> None:
        if self._detectors:
            self._collect_clusters()
        if recorded := self._event.command:
            try:
                self._obey(recorded)
            except InputError as error:
                self._announce("operator", f"a recorded action cannot be repeated: {error}")
        while self.commands.waiting:
            command, future = self.commands.waiting.popleft()
            try:
                future.set_result(self._obey(command))
            except InputError as error:
                future.set_exception(error)

    def _latest_frames(self) -> dict[str, VideoFrame]:
        event = self._event
        utc_offset_s = self.intake.utc_s(event) - event.time_s
        frames = self.feed.latest_frames()
        return {
            sensor.name: replace(frame, utc_s=frame.time_s + utc_offset_s)
            for sensor in self._airframe.sensors
            if sensor.link and (frame := frames.get(sensor.link))
        }

    def _obey(self, command: Command) -> Answer:
        answer = self._engine.obey(command)
        if self._recorder and not isinstance(command, AskNextLook):
            self._recorder.put(Event(self._event.time_s, self._event.utc_s, command=command))
        return answer

    def _collect_clusters(self) -> None:
        for worker in self._detectors.values():
            while worker.results:
                sweep, clusters = worker.results.popleft()
                self._engine.ingest_clusters(sweep, clusters)

    def _publish(self, result: Record) -> Record:
        return self._dispatcher.dispatch(result)

    def _on_finish(self) -> None:
        for worker in self._detectors.values():
            worker.drain()
        self._engine.finish()
        self.coverage.finish()
        self._collect_clusters()

    def _on_health(self, devices: list[Health], interval_s: float) -> None:
        if self._state:
            self._state.tick()
        self._pending.extend(map(self._with_detector_counts, devices))
        utc_s = self.intake.utc_s(self._event)
        self._pending.extend(self._dispatcher.health(utc_s, interval_s))

    def _with_detector_counts(self, health: Health) -> Health:
        worker = self._detectors.get(health.name)
        if worker is None or health.role != "sensor":
            return health
        return replace(
            health, errors=health.errors + worker.errors, dropped=health.dropped + worker.dropped
        )

    def _on_notice(self, notice: Notice) -> None:
        self._pending.append(notice)

    def _on_terrain_problem(self, problem: str) -> None:
        self._announce("terrain", problem)


def _input_files(airframe: Airframe, feed: Feed) -> list[Path]:
    links = (device.link for device in airframe.sources)
    linked = [Path(link.place) for link in links if link and link.kind == "file"]
    return [*linked, *feed.input_files, *airframe.policy.terrain.dem]


def _as_recorded(event: Event) -> Event:
    """A live run must use the same times as its replay will, to give the same results."""
    return replace(
        event,
        time_s=round(event.time_s, _RECORDED_DECIMALS),
        utc_s=round(event.utc_s, _RECORDED_DECIMALS),
    )
