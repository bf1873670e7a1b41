"""Runs one simulator for each driver on each of an airframe's links.

The runtime calls `step` to advance time and collect the packets that have arrived, and `receive`
with whatever a driver sends. Between a simulator and its driver lies a `_Radio`, which loses,
damages and delays packets as the scene asks. A link is named by the key of its first device.
"""

import heapq
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from itertools import count
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sensorfusion.plugin import Airframe, Device, InputError, Record
from sensorfusion_simulators.drift import Wander, blended
from sensorfusion_simulators.kit import Rig, Simulator
from sensorfusion_simulators.rotations import Array
from sensorfusion_simulators.scene import MOTIONS, TARGETS, Outage, Scene
from sensorfusion_simulators.scoring import Scorer
from sensorfusion_simulators.truth import Truth, is_still

_AHEAD_OF_MAST_M = 90.0
_DEM_ERROR_SCALE_M = 150.0
_BOOT_TIME_S = 1.0  # A device has been up for this long when it speaks again after an outage.


@dataclass
class _Endpoint:
    """A simulator at the far end of a link."""

    link_key: str
    simulator: Simulator
    outages: list[Outage]
    is_out: bool = False

    def update_outage(self, time_s: float) -> None:
        """Starts or ends an outage. A device that comes back has rebooted."""
        was_out = self.is_out
        self.is_out = any(0 <= time_s - outage.start_s < outage.length_s for outage in self.outages)
        if was_out and not self.is_out:
            rig = self.simulator.rig
            rig.boot_s = time_s - _BOOT_TIME_S
            self.simulator = type(self.simulator)(rig)


class _Packet(NamedTuple):
    """Packets sort by arrival, and then by the order in which they were sent."""

    arrival_s: float
    serial: int
    link_key: str
    data: bytes


class _Radio:
    """Loses, damages and delays packets, but keeps each link's packets in order."""

    def __init__(self, scene: Scene, rng: np.random.Generator) -> None:
        self._scene = scene
        self._rng = rng
        self._in_flight: list[_Packet] = []  # This is a heap.
        self._last_arrival_s: dict[str, float] = {}
        self._serials = count()

    def transmit(self, link_key: str, packets: Iterable[bytes], time_s: float) -> None:
        scene = self._scene
        for data in packets:
            if scene.loss and self._rng.random() < scene.loss:
                continue
            if data and scene.corruption and self._rng.random() < scene.corruption:
                index = int(self._rng.integers(len(data)))
                data = data[:index] + self._rng.bytes(1) + data[index + 1 :]
            arrival_s = max(time_s + self._draw_delay_s(), self._last_arrival_s.get(link_key, 0.0))
            self._last_arrival_s[link_key] = arrival_s
            heapq.heappush(self._in_flight, _Packet(arrival_s, next(self._serials), link_key, data))

    def take_arrived(self, time_s: float) -> list[tuple[str, bytes]]:
        arrived = []
        while self._in_flight and self._in_flight[0].arrival_s <= time_s:
            packet = heapq.heappop(self._in_flight)
            arrived.append((packet.link_key, packet.data))
        return arrived

    def _draw_delay_s(self) -> float:
        """Uniform up to the scene's delay, except that one packet in six has none."""
        if not self._scene.delay_s:
            return 0.0
        return max(self._rng.uniform(-0.2, 1.0), 0.0) * self._scene.delay_s


class Stage:
    """One simulated flight. Its files go in `folder`. `choices` are the user's `Scene` fields."""

    def __init__(
        self,
        airframe: Airframe,
        folder: Path,
        geoid: Callable[[Any, Any], Any],
        choices: Mapping[str, Any],
    ) -> None:
        groups = _group_by_link_and_driver(airframe)
        classes = {driver: _simulator_class(airframe, driver) for _, driver in groups}
        self.scene = _build_scene(airframe, classes.values(), choices)
        self.truth = Truth(airframe, self.scene, geoid)
        for (_, driver), devices in groups.items():
            if classes[driver].plays_gimbal(devices):
                self.truth.gimbals |= {device.name for device in devices if device.role == "sensor"}

        rng = np.random.default_rng([self.scene.seed, 1])
        dem_path = folder / "world.tif"
        self._write_dem(dem_path, rng)
        # These tables are laid over the airframe file's, to point it at the simulated files.
        self.tables: dict[str, Any] = {"terrain": {"dem": [str(dem_path)], "datum": "amsl"}}

        self._endpoints: list[_Endpoint] = []
        for (link, driver), devices in groups.items():
            simulator = classes[driver](Rig(self.truth, devices))
            if "targets" not in choices:
                self.truth.targets = simulator.targets() or self.truth.targets
            if overrides := simulator.prepare(folder):
                self._override_tables(devices, overrides)
            on_link = [device for device in airframe.sources if device.link == link]
            names = {device.name for device in on_link}
            outages = [outage for outage in self.scene.outages if outage.device in names]
            self._endpoints.append(_Endpoint(on_link[0].key, simulator, outages))
        self._radio = _Radio(self.scene, rng)
        self._scorer = Scorer(self.truth)

    @property
    def start_utc_s(self) -> float:
        return self.truth.start_utc_s

    @start_utc_s.setter
    def start_utc_s(self, utc_s: float) -> None:
        self.truth.start_utc_s = utc_s

    def step(self, time_s: float) -> list[tuple[str, bytes]]:
        """Advances to `time_s`. Returns each packet that has arrived, with its link's key."""
        for endpoint in self._endpoints:
            endpoint.update_outage(time_s)
            if not endpoint.is_out:
                self._radio.transmit(endpoint.link_key, endpoint.simulator.emit(time_s), time_s)
        return self._radio.take_arrived(time_s)

    def receive(self, key: str, data: bytes, time_s: float) -> None:
        """Gives a driver's bytes to every simulator on its link."""
        for endpoint in self._endpoints:
            if endpoint.link_key == key and not endpoint.is_out:
                self._radio.transmit(key, endpoint.simulator.receive(data, time_s), time_s)

    def has_datagrams(self, key: str) -> bool:
        on_link = [endpoint for endpoint in self._endpoints if endpoint.link_key == key]
        return any(endpoint.simulator.datagrams for endpoint in on_link)

    def observe(self, record: Record) -> None:
        self._scorer.observe(record)

    def score(self) -> dict[str, Any]:
        return self._scorer.score()

    def _write_dem(self, path: Path, rng: np.random.Generator) -> None:
        airframe = self.truth.airframe
        # A mast's height above the ground is measured, so the DEM's error does not apply to it.
        if is_still(airframe):
            self.truth.world.write_dem(path, 0.0)
            return
        sigma_m = airframe.policy.errors.terrain_m * self.scene.noise
        constant = rng.normal()
        wander = Wander(np.random.default_rng([self.scene.seed, 2]), _DEM_ERROR_SCALE_M)
        if self.scene.world_seed is not None:
            world_rng = np.random.default_rng([self.scene.world_seed, 3])
            constant = world_rng.normal()
            wander = Wander(world_rng, _DEM_ERROR_SCALE_M)

        def error_m(north_m: Array, east_m: Array) -> Any:
            return sigma_m * blended(constant, wander.over(north_m, east_m), self.scene.drift)

        self.truth.world.write_dem(path, error_m)

    def _override_tables(self, devices: list[Device[Any]], overrides: dict[str, Any]) -> None:
        for device in devices:
            section = device.key.partition(".")[0]
            self.tables.setdefault(section, {})[device.name] = overrides


def _group_by_link_and_driver(airframe: Airframe) -> dict[tuple[object, str], list[Device[Any]]]:
    """One simulator plays each group, as one autopilot gives position, attitude and a gimbal."""
    groups: dict[tuple[object, str], list[Device[Any]]] = {}
    for device in airframe.sources:
        if device.link:
            groups.setdefault((device.link, device.entry.driver), []).append(device)
    return groups


def _simulator_class(airframe: Airframe, driver: str) -> type[Simulator]:
    if not airframe.registry.has("simulator", driver):
        raise InputError(f"the {driver} driver has no simulator; its plugin must offer one")
    simulator_class: type[Simulator] = airframe.registry.load("simulator", driver)
    return simulator_class


def _build_scene(
    airframe: Airframe, classes: Iterable[type[Simulator]], choices: Mapping[str, Any]
) -> Scene:
    """The user's choices override the simulators' preferences, which override the defaults."""
    fields: dict[str, Any] = {}
    is_mast = is_still(airframe)
    if is_mast:
        # A mast is low, so its targets are gathered in front of it, on gentle ground.
        fields["targets"] = tuple(
            replace(target, north_m=target.north_m / 3 + _AHEAD_OF_MAST_M, east_m=target.east_m / 3)
            for target in TARGETS
        )
        fields["hills_m"] = 3.0
    for simulator_class in classes:
        fields |= simulator_class.scene(is_mast)
    fields |= choices
    fields["outages"] = tuple(Outage(*outage) for outage in fields.get("outages", ()))
    if motion := fields.get("motion"):
        if motion not in MOTIONS:
            raise InputError(f"'{motion}' is no motion; choose from: {', '.join(MOTIONS)}")
        targets = fields.get("targets", TARGETS)
        moving = [replace(target, **MOTIONS[motion]) for target in targets[:1]]
        fields["targets"] = (*moving, *targets[1:])
    linked = sorted({device.name for device in airframe.sources if device.link})
    for outage in fields["outages"]:
        if outage.device not in linked:
            raise InputError(
                f"'{outage.device}' cannot be unplugged; choose from: {', '.join(linked)}"
            )
    return Scene(**fields)
