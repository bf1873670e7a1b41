"""What the simulated LiDARs share: a scene within their reach, and packets that leave on time."""

from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Iterator
from functools import cached_property
from math import atan2, ceil, degrees
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from sensorfusion_simulators.kit import Rig, Simulator, Target, matrix
from sensorfusion_simulators.lidar.scenery import Scenery, is_on_a_mast
from sensorfusion_simulators.rotations import Array

_DRONE_RANGE_M, _DRONE_LOOP_M, _DRONE_SPEED_MPS, _DRONE_LOWEST_M = 17.0, 6.0, 2.5, 2.0
_ON_THE_GROUND = (
    Target("1", "crate", 0.0, 0.0, height_m=0.5),
    Target("2", "crate", 11.0, -7.0, height_m=0.5),
    Target("3", "tent", -10.0, 8.0, height_m=0.75, size_m=1.5),
)
# An orbit of this radius at this speed turns 30° a second.
_FLIGHT = {"height_m": 12.0, "radius_m": 19.1, "speed_mps": 10.0, "wind_mps": 1.0, "hills_m": 12.0}


def beams(azimuths_deg: Array, elevations_deg: Array) -> Array:
    """N × 3 directions. Azimuth runs clockwise from forward, and elevation up."""
    azimuths, elevations = np.radians(azimuths_deg), np.radians(elevations_deg)
    level = np.cos(elevations)
    parts = np.broadcast_arrays(
        level * np.cos(azimuths), level * np.sin(azimuths), -np.sin(elevations)
    )
    return np.stack(parts, axis=-1).reshape(-1, 3)


class Lidar(Simulator):
    @classmethod
    def scene(cls, is_still: bool) -> dict[str, Any]:
        return {} if is_still else _FLIGHT | {"targets": _ON_THE_GROUND}

    def targets(self) -> tuple[Target, ...] | None:
        """A mast's drone circles in the plane of the beams, as near the boresight as it can fly."""
        if not is_on_a_mast(self.rig):
            return None
        sensor_m, rotation = self.rig.pose(0.0)
        turns_deg = sorted(range(-170, 180, 10), key=abs)
        # A VLP-16 has beams at ±1°, and a flat drone would fit between them.
        places_m = (
            sensor_m + beams(np.array(turns_deg, float), np.ones(1)) @ rotation.T * _DRONE_RANGE_M
        )
        heights_m = [self.rig.world.ground_down_m(n, e) - down_m for n, e, down_m in places_m]
        best = int(np.argmax(np.minimum(heights_m, _DRONE_LOWEST_M)))
        north_m, east_m, _ = places_m[best]
        course_deg = degrees(atan2(sensor_m[1] - east_m, sensor_m[0] - north_m))  # it comes nearer
        start_m = places_m[best] - matrix(course_deg)[:, 1] * _DRONE_LOOP_M
        drone = Target(
            "1",
            "drone",
            float(start_m[0]),
            float(start_m[1]),
            height_m=max(heights_m[best], _DRONE_LOWEST_M),
            speed_mps=_DRONE_SPEED_MPS,
            course_deg=course_deg,
            loop_radius_m=_DRONE_LOOP_M,
        )
        return (drone,)

    @cached_property
    def scenery(self) -> Scenery:
        return Scenery(self.rig)


class PacketLidar(Lidar, ABC):
    datagrams = True
    packet_s: ClassVar[float]  # how long one packet's beams take to fire

    def __init__(self, rig: Rig) -> None:
        super().__init__(rig)
        self._ready: deque[bytes] = deque()
        self._next: int | None = None

    def prepare(self, folder: Path) -> dict[str, Any]:
        _ = self.scenery  # Open3D takes seconds to load, and the clock has not yet started
        return {}

    def emit(self, time_s: float) -> Iterator[bytes]:
        if self._next is None:
            self._next = ceil(time_s / self.packet_s)
        while (self._next + 1) * self.packet_s <= time_s + 1e-9:
            if not self._ready:  # a turn at a time, ahead: casting few rays is slow
                self._ready.extend(self.packets(self._next + np.arange(round(0.1 / self.packet_s))))
            self._next += 1
            yield self._ready.popleft()

    @abstractmethod
    def packets(self, numbers: Any) -> list[bytes]:
        """The packets with these numbers, counted from time zero."""
