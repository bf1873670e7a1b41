"""Where the airframe is and how it lies, as smooth functions of time."""

from math import atan, atan2, cos, degrees, pi, sin

import numpy as np

from sensorfusion_simulators.rotations import Angles, Array
from sensorfusion_simulators.scene import Scene

_GRAVITY_MPS2 = 9.81
_WIND_FROM_RAD = 4.0
_LINES = 4
# What a gust of 1 m/s does: metres along the path, north, east and down, then degrees.
_GUST_GAINS = np.array([1.5, 0.15, 0.15, 0.1, 0.8, 0.4, 0.7])


class Flight:
    """`mast` is the height of a position that never moves; `attitude` is one that never turns."""

    def __init__(self, scene: Scene, mast_m: float | None, attitude: Angles | None) -> None:
        self._scene, self._mast_m, self._attitude = scene, mast_m, attitude
        rng = np.random.default_rng([scene.seed, 0])
        self._gust_radps = rng.uniform(0.3, 1.4, (len(_GUST_GAINS), 3))
        self._gust_phases = rng.uniform(0, 2 * pi, (len(_GUST_GAINS), 3))
        self._gust_sizes = _GUST_GAINS * scene.wind_mps / 2
        self._first_rad = rng.uniform(0, 2 * pi)

    def state(self, time_s: float) -> tuple[Array, Angles]:
        """Its place in the world, and its attitude there."""
        scene = self._scene
        if self._mast_m is not None:
            return np.array([0.0, 0.0, -self._mast_m]), self._attitude or (0.0, 0.0, 0.0)
        waves = np.sin(self._gust_radps * time_s + self._gust_phases).sum(axis=1)
        surge_m, north_gust, east_gust, down_gust, *wobble = (waves * self._gust_sizes).tolist()
        north_m, east_m, course, bank_deg = self._path(scene.speed_mps * time_s + surge_m)
        crab = 0.0
        if scene.scenario != "hover":
            crab = atan2(scene.wind_mps * sin(_WIND_FROM_RAD - course), max(scene.speed_mps, 1.0))
        place_m = np.array([north_m + north_gust, east_m + east_gust, down_gust - scene.height_m])
        attitude = (degrees(course + crab) + wobble[0], wobble[1] - 2.0, bank_deg + wobble[2])
        return place_m, self._attitude or attitude

    def _path(self, gone_m: float) -> tuple[float, float, float, float]:
        """North, east, the course in radians, and the bank."""
        scene, radius_m = self._scene, self._scene.radius_m
        if scene.scenario == "survey":
            return self._survey(gone_m)
        angle = self._first_rad + (gone_m / radius_m if scene.scenario == "orbit" else 0.0)
        north_m, east_m = radius_m * cos(angle), radius_m * sin(angle)
        if scene.scenario == "hover":
            return north_m, east_m, angle + pi - 0.3, scene.bank_deg or 0.0
        return north_m, east_m, angle + pi / 2, self._bank_deg(radius_m)

    def _survey(self, gone_m: float) -> tuple[float, float, float, float]:
        """North and south along parallel lines, out across the field and back."""
        half_m, turn_m = 1.25 * self._scene.radius_m, self._scene.radius_m / _LINES
        leg, along_m = divmod(gone_m + half_m / 2, 2 * half_m + pi * turn_m)
        phase = int(leg) % (2 * _LINES - 2)
        line, side = (phase, 1) if phase < _LINES - 1 else (2 * _LINES - 2 - phase, -1)
        way = 1 if int(leg) % 2 == 0 else -1
        east_m = (2 * line - _LINES + 1) * turn_m
        if along_m < 2 * half_m:
            return way * (along_m - half_m), east_m, 0.0 if way > 0 else pi, 0.0
        angle = (along_m - 2 * half_m) / turn_m
        return (
            way * (half_m + turn_m * sin(angle)),
            east_m + side * turn_m * (1 - cos(angle)),
            atan2(side * sin(angle), way * cos(angle)),
            way * side * self._bank_deg(turn_m) * sin(angle) ** 2,
        )

    def _bank_deg(self, radius_m: float) -> float:
        balanced_deg = degrees(atan(self._scene.speed_mps**2 / radius_m / _GRAVITY_MPS2))
        return balanced_deg if self._scene.bank_deg is None else self._scene.bank_deg
