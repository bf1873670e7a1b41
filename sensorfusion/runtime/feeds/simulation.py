"""Runs an airframe against simulators, which play its devices byte for byte.

The airframe's links are moved so that nothing real is opened, and its real drivers then decode
what the simulators send. `SimulationFeed` passes the bytes in memory, as fast as they can be
made. `RealTimeSimulationFeed` sends them through loopback sockets and pseudo-terminals, so that
the links are tried too.
"""

import threading
import time
from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from importlib.metadata import entry_points
from itertools import count
from pathlib import Path
from typing import Any, Protocol

from sensorfusion.config.airframe import Airframe, Device
from sensorfusion.geo.geoid import geoid_height_m
from sensorfusion.interfaces.links import LinkAddress
from sensorfusion.interfaces.records import Origin, Record
from sensorfusion.runtime.feeds.base import TICK_S, Event, Feed, restamped
from sensorfusion.runtime.feeds.files import FileFeed, file_sources
from sensorfusion.runtime.feeds.live import LiveFeed
from sensorfusion.runtime.feeds.loopback import LoopbackLinks, on_loopback
from sensorfusion.runtime.links import LinkPool
from sensorfusion.runtime.outputs import require_writable, reserved_path

STEP_S = 0.01
_STEPS_PER_TICK = round(TICK_S / STEP_S)
# Noon on 1 January 2026, so that a seeded run is the same every time.
_START_UTC_S = 1_767_268_800.0
_ROUNDING_S = 1e-9
_JOIN_TIMEOUT_S = 2.0


class Stage(Protocol):
    """The simulated world and its devices. A link goes by the key of the first device on it."""

    tables: dict[str, Any]  # to lay over the airframe: the world's DEM, and what simulators made
    start_utc_s: float

    def step(self, time_s: float) -> list[tuple[str, bytes]]:
        """Moves the world on to this time. Returns what is sent on each link."""

    def receive(self, key: str, data: bytes, time_s: float) -> None:
        """Takes what a driver sent to its device."""

    def has_datagrams(self, key: str) -> bool: ...

    def observe(self, record: Record) -> None:
        """Takes a result, to compare with the truth."""

    def score(self) -> dict[str, Any]: ...


def create_simulation(
    airframe: Airframe, folder: Path, scene: Mapping[str, Any], record: Path | None
) -> Stage:
    """The simulators are found as a plugin is, so that the core imports none of them.

    The files that they make go in `folder`. With `record` they go beside that recording, whose
    replay will need the same DEM.
    """
    if record:
        record = reserved_path(record)
        require_writable(record)
        folder = record.absolute().with_name(f"{record.stem}-world")
        folder.mkdir(parents=True, exist_ok=True)
    (entry,) = entry_points(group="sensorfusion.stage", name="stage")
    simulation: Stage = entry.load()(airframe, folder, geoid_height_m, scene)
    return simulation


def connect_simulation(
    airframe: Airframe, simulation: Stage, fast: bool, stack: ExitStack
) -> tuple[Airframe, Feed]:
    """The airframe with its links on loopback, and its feed. `stack` closes the devices' ends."""
    simulated = airframe.changed(simulation.tables)
    loopback = LoopbackLinks(stack, in_memory=fast)
    moved: dict[LinkAddress, LinkAddress] = {}
    device_keys: dict[LinkAddress, str] = {}
    new_links: dict[Device[Any], str] = {}
    for device, original in zip(simulated.sources, airframe.sources, strict=True):
        link = device.link
        if link is None or link != original.link:  # Its simulator has written it a file instead.
            continue
        if link not in moved:
            moved[link] = loopback.add(link, device.key, simulation.has_datagrams)
            device_keys[moved[link]] = device.key
        new_links[device] = moved[link].spelling
    for sink in simulated.sinks:
        if sink.link:
            new_links[sink] = (moved.get(sink.link) or on_loopback(sink.link)).spelling
    airframe = simulated.relinked(new_links)
    if fast:
        return airframe, SimulationFeed(airframe, simulation, device_keys)
    return airframe, RealTimeSimulationFeed(airframe, simulation, loopback)


class SimulationFeed(Feed):
    """Steps the simulation on the run's own thread. It reads no clock, so a run repeats exactly."""

    origin: Origin = "sim"
    is_listening = True

    def __init__(
        self, airframe: Airframe, simulation: Stage, device_keys: Mapping[LinkAddress, str]
    ) -> None:
        self._simulation = simulation
        self._device_keys = device_keys
        self._links = {key: link for link, key in device_keys.items()}
        self._files = FileFeed(file_sources(airframe.sources, airframe.registry))
        self._now_s = 0.0
        simulation.start_utc_s = _START_UTC_S

    def events(self) -> Iterator[Event]:
        file_events = self._files.events()
        file_event = next(file_events, None)
        for step in count():
            now_s = step * STEP_S
            utc_s = _START_UTC_S + now_s
            self._now_s = now_s
            packets = self._simulation.step(now_s)
            if step % _STEPS_PER_TICK == 0:
                yield Event(now_s, utc_s)
            for key, data in packets:
                yield Event(now_s, utc_s, self._links[key], data)
            while file_event and file_event.time_s <= now_s + _ROUNDING_S:
                yield Event(now_s, utc_s, file_event.link, restamped(file_event.data, now_s))
                file_event = next(file_events, None)

    def has_datagrams(self, link: LinkAddress) -> bool:
        return link.is_udp or self._files.has_datagrams(link)

    def send(self, link: LinkAddress, data: bytes) -> None:
        if link in self._device_keys:
            self._simulation.receive(self._device_keys[link], data, self._now_s)


class RealTimeSimulationFeed(LiveFeed):
    """A live feed, with a thread that steps the simulation at the links' far ends."""

    origin: Origin = "sim"

    def __init__(self, airframe: Airframe, simulation: Stage, loopback: LoopbackLinks) -> None:
        super().__init__(airframe.sources, airframe.registry)
        self._simulation = simulation
        self._loopback = loopback
        self._failure: Exception | None = None

    def attach(self, links: LinkPool) -> None:
        super().attach(links)
        self._loopback.open()

    def events(self) -> Iterator[Event]:
        self._simulation.start_utc_s = time.time()
        stopping = threading.Event()
        thread = threading.Thread(
            target=self._simulate, args=[stopping, time.monotonic()], daemon=True
        )
        thread.start()
        try:
            for event in super().events():
                if self._failure:
                    raise self._failure
                yield event
        finally:
            stopping.set()
            thread.join(_JOIN_TIMEOUT_S)

    def _simulate(self, stopping: threading.Event, began_s: float) -> None:
        try:
            for step in count():
                time_s = step * STEP_S
                if stopping.wait(max(began_s + time_s - time.monotonic(), 0.0)):
                    return
                for key, data in self._loopback.received():
                    self._simulation.receive(key, data, time_s)
                for key, data in self._simulation.step(time_s):
                    self._loopback.send(key, data)
        except Exception as error:
            self._failure = error  # The run's own thread raises it.
