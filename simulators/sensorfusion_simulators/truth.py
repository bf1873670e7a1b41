"""Where every device on the airframe really is, and which way it really faces."""

from collections.abc import Callable
from dataclasses import replace
from math import atan2, cos, degrees, hypot, pi
from typing import Any

import numpy as np

from sensorfusion.plugin import Airframe, Device
from sensorfusion_simulators.flights import Flight
from sensorfusion_simulators.rotations import Angles, Array, angles, matrix
from sensorfusion_simulators.scene import Scene, Target
from sensorfusion_simulators.world import World

_MAST_M = 20.0  # where the airframe gives no agl_m
_WATCH_S, _SLEW_S = 9.0, 2.0


def _fixed(devices: tuple[Device[Any], ...]) -> Any:
    return devices[0].settings if devices and devices[0].entry.driver == "fixed" else None


def is_still(airframe: Airframe) -> bool:
    return _fixed(airframe.positions) is not None


class Truth:
    def __init__(self, airframe: Airframe, scene: Scene, geoid: Callable[[Any, Any], Any]) -> None:
        self.airframe, self.scene = airframe, scene
        self.start_utc_s = 0.0
        self.gimbals: set[str] = set()  # the sensors that turn to watch a target
        self.faces: dict[str, Array] = {}  # beams that do not leave along their case's x axis
        self.targets = scene.targets
        mast, lie = _fixed(airframe.positions), _fixed(airframe.orientations)
        attitude = None
        if lie:
            attitude = angles(
                matrix(lie.yaw_deg, lie.pitch_deg, lie.roll_deg)
                @ matrix(*self.mount(airframe.orientations[0])).T
            )
        site, mast_m = (scene.lat, scene.lon, scene.ground_amsl_m), None
        if mast:
            mast_m = _MAST_M if mast.agl_m is None else mast.agl_m
            site = (mast.lat, mast.lon, mast.alt_amsl_m - mast_m)
            self.targets = tuple(
                _facing(t, attitude[0] if attitude else 0.0) for t in scene.targets
            )
        self.world = World(*site, scene.hills_m, geoid)
        self._flight = Flight(scene, mast_m, attitude)
        self._antenna_m = np.array(
            airframe.positions[0].entry.mount.offset_m if mast else (0, 0, 0)
        )

    def mount(self, device: Device[Any]) -> Angles:
        stated = device.entry.mount
        return self.scene.mounts.get(
            device.name, (stated.yaw_deg, stated.pitch_deg, stated.roll_deg)
        )

    def body(self, time_s: float) -> tuple[Array, Array]:
        """The airframe's origin in the world, and its rotation to the world."""
        place_m, attitude = self._flight.state(time_s)
        rotation = matrix(*attitude)
        return place_m - rotation @ self._antenna_m, rotation

    def pose(self, device: Device[Any], time_s: float) -> tuple[Array, Array]:
        """The same for a device, through its mount and any gimbal."""
        parent = getattr(device.entry, "parent", None)
        place_m, rotation = (
            self.pose(self.airframe.sensor(parent), time_s) if parent else self.body(time_s)
        )
        place_m = place_m + rotation @ device.entry.mount.offset_m
        if device.role == "sensor" and device.name in self.gimbals:
            north_m, east_m, down_m = self._watched_m(time_s) - place_m
            pitch_deg = -degrees(atan2(down_m, hypot(north_m, east_m)))
            return place_m, matrix(degrees(atan2(east_m, north_m)), pitch_deg)
        rotation = rotation @ matrix(*self.mount(device))
        return place_m, rotation @ self.faces[device.key] if device.key in self.faces else rotation

    def _watched_m(self, time_s: float) -> Array:
        if self.scene.watch == "first":
            return self.world.place_of(self.targets[0], time_s)
        still = [target for target in self.targets if not target.speed_mps]
        turn, held_s = divmod(max(time_s, 0.0), _WATCH_S)
        now_m, next_m = (
            self.world.place_of(still[(int(turn) + n) % len(still)], time_s) for n in (0, 1)
        )
        share = (1 - cos(pi * max(held_s - _WATCH_S + _SLEW_S, 0.0) / _SLEW_S)) / 2
        return now_m + share * (next_m - now_m)


def _facing(target: Target, heading_deg: float) -> Target:
    north_m, east_m, _ = matrix(heading_deg) @ (target.north_m, target.east_m, 0.0)
    return replace(
        target, north_m=north_m, east_m=east_m, course_deg=target.course_deg + heading_deg
    )
