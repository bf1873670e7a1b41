"""A whole flight kept in memory, so that its rays can be aimed again under other assumptions."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from math import ceil, inf
from typing import Any, NamedTuple, TypeVar

import numpy as np

from sensorfusion.config.airframe import Airframe, Device
from sensorfusion.config.schema import Mount, SensorEntry
from sensorfusion.fusion.mounts import MountedSensor
from sensorfusion.fusion.rays import Ray, Refused
from sensorfusion.fusion.timeline import Timeline, crosshair_of
from sensorfusion.geo.terrain import Terrain
from sensorfusion.interfaces.samples import (
    CameraZoom,
    GimbalState,
    Orientation,
    Pixel,
    Position,
    Sample,
    Sighting,
    Status,
)

Measurement = GimbalState | Sighting | Pixel
_Item = TypeVar("_Item")


class Stamped(NamedTuple):
    stamp_s: float  # No latency is taken off.
    measurement: Measurement


class Flight:
    def __init__(self, airframe: Airframe, terrain: Terrain | None) -> None:
        self.airframe = airframe
        self.terrain = terrain
        self._endless = airframe.policy.timeline.model_copy(update={"history_s": inf})
        settings = airframe.policy.model_copy(update={"timeline": self._endless})
        self.timeline = Timeline(replace(airframe, policy=settings), terrain, lambda *notice: None)
        self.end_s = 0.0
        self.positions: list[Position] = []
        self.stamps_s: dict[Device[Any], list[float]] = {device: [] for device in airframe.sources}
        self.problems: dict[Device[Any], str] = {}  # The last that each device reported.
        self.magnetic: set[Device[Any]] = set()
        self.measurements: dict[str, list[Stamped]] = {
            sensor.name: [] for sensor in airframe.sensors
        }

    def add(self, device: Device[Any], sample: Sample, stamp_s: float) -> None:
        self.timeline.add(device, sample, stamp_s)
        if isinstance(sample, Status):
            self.problems[device] = sample.problem
            return
        if isinstance(sample, CameraZoom):
            return
        self.stamps_s[device].append(stamp_s)
        if isinstance(sample, Position):
            self.positions.append(sample)
        elif isinstance(sample, Orientation):
            if sample.magnetic and sample.yaw_deg is not None:
                self.magnetic.add(device)
        elif isinstance(sample, Measurement) and not getattr(sample, "steady", False):
            self.measurements[device.name].append(Stamped(stamp_s, sample))

    def of_one_target(self, sensor: Device[SensorEntry], wanted_id: str | None) -> list[Stamped]:
        """The measurements of the target with that id, or else of the one that was seen most."""
        measurements = self.measurements[sensor.name]
        ids = [str(getattr(measurement, "id", None)) for _, measurement in measurements]
        if wanted_id is None and ids:
            wanted_id = Counter(ids).most_common(1)[0][0]
        return [
            stamped for stamped, name in zip(measurements, ids, strict=True) if name == wanted_id
        ]

    def rays(
        self,
        sensor: Device[SensorEntry],
        measurements: Sequence[Stamped],
        mount: Mount,
        latency_s: float,
        change: Callable[[Any], Measurement] = lambda measurement: measurement,
    ) -> list[Ray | None]:
        """The rays that this mount and latency would give. One that has no pose is None."""
        remounted = MountedSensor(sensor, self._endless, mount)
        remounted.parent = self.timeline.sensors[sensor.name].parent
        rays: list[Ray | None] = []
        for stamp_s, given in measurements:
            time_s = stamp_s - latency_s
            measurement = change(given)
            if isinstance(measurement, GimbalState):
                remounted.add_angles(measurement, time_s)
                measurement = crosshair_of(measurement)
            try:
                aim = self.timeline.aim(remounted, time_s)
                rays.append(self.timeline.ray(aim, measurement, None))
            except Refused:
                rays.append(None)
        return rays

    def pose_interval_s(self) -> float:
        """The usual time between attitudes, or 0 if they never change."""
        for device in self.airframe.orientations:
            if len(self.stamps_s[device]) > 1:
                return float(np.median(np.diff(self.stamps_s[device])))
        return 0.0


def thinned(items: list[_Item], max_count: int) -> list[_Item]:
    """At most so many of the items, evenly spaced."""
    return items[:: max(ceil(len(items) / max_count), 1)]
