"""Puts a simulator behind each of an airframe's links, and a faulty radio between."""

import heapq
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from sensorfusion.plugin import Airframe, Device, InputError, Record
from sensorfusion_simulators.kit import Rig, Simulator
from sensorfusion_simulators.scene import TARGETS, Outage, Scene
from sensorfusion_simulators.scoring import Scorer
from sensorfusion_simulators.truth import Truth, is_still

_AHEAD_OF_MAST_M = 90.0


@dataclass
class _Player:
    key: str  # of its link's first device
    simulator: Simulator
    outages: list[Outage]
    is_out: bool = False


class Stage:
    def __init__(
        self,
        airframe: Airframe,
        folder: Path,
        geoid: Callable[[Any, Any], Any],
        choices: Mapping[str, Any],
    ) -> None:
        groups: dict[tuple[object, str], list[Device[Any]]] = {}
        for device in airframe.sources:
            if device.link:
                groups.setdefault((device.link, device.entry.driver), []).append(device)
        kinds = {name: _simulator_for(airframe, name) for _, name in groups}
        self.scene = scene = _scene(airframe, kinds.values(), choices)
        self.truth = truth = Truth(airframe, scene, geoid)
        for (_, name), devices in groups.items():
            if kinds[name].is_gimbal:
                truth.gimbals |= {device.name for device in devices if device.role == "sensor"}

        self._rng = np.random.default_rng([scene.seed, 1])
        # A mast's height over the ground is measured, and so is not at the DEM's mercy.
        dem_error_m = (
            0.0 if is_still(airframe) else self._rng.normal() * airframe.policy.errors.terrain_m
        )
        truth.world.write_dem(folder / "world.tif", dem_error_m * scene.noise)
        self.tables: dict[str, Any] = {
            "terrain": {"dem": [str(folder / "world.tif")], "datum": "amsl"}
        }
        self._players: list[_Player] = []
        keys: dict[object, str] = {}
        for (link, name), devices in groups.items():
            simulator = kinds[name](Rig(truth, devices))
            if "targets" not in choices:
                truth.targets = simulator.targets() or truth.targets
            if changes := simulator.prepare(folder):
                for device in devices:
                    self.tables.setdefault(device.key.partition(".")[0], {})[device.name] = changes
            names = {device.name for device in airframe.sources if device.link == link}
            outages = [outage for outage in scene.outages if outage.device in names]
            self._players.append(_Player(keys.setdefault(link, devices[0].key), simulator, outages))
        self._scorer = Scorer(truth)
        self._in_flight: list[tuple[float, int, str, bytes]] = []
        self._arrivals_s: dict[str, float] = {}
        self._sent = 0

    @property
    def start_utc_s(self) -> float:
        return self.truth.start_utc_s

    @start_utc_s.setter
    def start_utc_s(self, utc_s: float) -> None:
        self.truth.start_utc_s = utc_s

    def step(self, time_s: float) -> list[tuple[str, bytes]]:
        for player in self._players:
            was_out = player.is_out
            player.is_out = any(0 <= time_s - o.start_s < o.length_s for o in player.outages)
            if was_out and not player.is_out:
                player.simulator.rig.boot_s = time_s - 1.0
                player.simulator = type(player.simulator)(player.simulator.rig)
            if not player.is_out:
                self._transmit(player.key, player.simulator.emit(time_s), time_s)
        arrived = []
        while self._in_flight and self._in_flight[0][0] <= time_s:
            arrived.append(heapq.heappop(self._in_flight)[2:])
        return arrived

    def receive(self, key: str, data: bytes, time_s: float) -> None:
        for player in self._players:
            if player.key == key and not player.is_out:
                self._transmit(key, player.simulator.receive(data, time_s), time_s)

    def has_datagrams(self, key: str) -> bool:
        return any(player.key == key and player.simulator.datagrams for player in self._players)

    def observe(self, record: Record) -> None:
        self._scorer.observe(record)

    def score(self) -> dict[str, Any]:
        return self._scorer.score()

    def _transmit(self, key: str, packets: Iterable[bytes], time_s: float) -> None:
        scene, rng = self.scene, self._rng
        for packet in packets:
            if scene.loss and rng.random() < scene.loss:
                continue
            if packet and scene.corruption and rng.random() < scene.corruption:
                at = int(rng.integers(len(packet)))
                packet = packet[:at] + rng.bytes(1) + packet[at + 1 :]
            delay_s = max(rng.uniform(-0.2, 1.0), 0.0) * scene.delay_s if scene.delay_s else 0.0
            arrival_s = self._arrivals_s[key] = max(
                time_s + delay_s, self._arrivals_s.get(key, 0.0)
            )
            self._sent += 1
            heapq.heappush(self._in_flight, (arrival_s, self._sent, key, packet))


def _simulator_for(airframe: Airframe, name: str) -> type[Simulator]:
    if not airframe.registry.has("simulator", name):
        raise InputError(f"the {name} driver has no simulator; its plugin must offer one")
    kind: type[Simulator] = airframe.registry.load("simulator", name)
    return kind


def _scene(
    airframe: Airframe, kinds: Iterable[type[Simulator]], choices: Mapping[str, Any]
) -> Scene:
    fields: dict[str, Any] = {}
    if still := is_still(airframe):
        ahead = (
            replace(t, north_m=t.north_m / 3 + _AHEAD_OF_MAST_M, east_m=t.east_m / 3)
            for t in TARGETS
        )
        fields = {"targets": tuple(ahead), "hills_m": 3.0}
    for kind in kinds:
        fields |= kind.scene(still)
    fields |= choices
    fields["outages"] = tuple(Outage(*outage) for outage in fields.get("outages", ()))
    linked = sorted({device.name for device in airframe.sources if device.link})
    for outage in fields["outages"]:
        if outage.device not in linked:
            raise InputError(
                f"'{outage.device}' cannot be unplugged; choose from: {', '.join(linked)}"
            )
    return Scene(**fields)
