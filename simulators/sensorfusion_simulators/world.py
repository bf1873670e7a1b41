"""Hills and targets, in metres north, east and down from a point on the ground."""

from collections.abc import Callable
from math import cos, radians, sin
from pathlib import Path
from typing import Any

import numpy as np
import pymap3d

from sensorfusion_simulators.rotations import Array
from sensorfusion_simulators.scene import Target

_EARTH_RADIUS_M = 6_380_000.0
_DEM_REACH_M, _DEM_NODES = 1500.0, 601
_FARTHEST_M = 5000.0


class World:
    def __init__(
        self,
        lat: float,
        lon: float,
        amsl_m: float,
        hills_m: float,
        geoid: Callable[[Any, Any], Any],
    ) -> None:
        self.geoid_m = geoid
        self.origin = (lat, lon, amsl_m + geoid(lat, lon))
        self._hills_m = hills_m

    def ground_down_m(self, north_m: Any, east_m: Any) -> Any:
        """For numbers or arrays. It is 0 at the origin."""
        ridges = np.sin(north_m / 170) * np.cos(east_m / 230)
        return -self._hills_m * (ridges + 0.4 * np.sin((east_m + 0.5 * north_m) / 110))

    def geodetic(self, place_m: Array) -> tuple[float, float, float]:
        """Latitude, longitude and ellipsoidal height."""
        lat, lon, hae_m = pymap3d.ned2geodetic(*place_m, *self.origin)
        return float(lat), float(lon), float(hae_m)

    def local(self, lat: float, lon: float, hae_m: float) -> Array:
        return np.array(pymap3d.geodetic2ned(lat, lon, hae_m, *self.origin))

    def to_level(self, place_m: Array) -> Array:
        """The small turn from the origin's north, east and down to those of another place."""
        about_north, about_east = place_m[1] / _EARTH_RADIUS_M, -place_m[0] / _EARTH_RADIUS_M
        about_down = -about_north * np.tan(radians(self.origin[0]))
        return np.array(
            [
                [1, about_down, -about_east],
                [-about_down, 1, about_north],
                [about_east, -about_north, 1],
            ]
        )

    def place_of(self, target: Target, time_s: float) -> Array:
        course, gone_m = radians(target.course_deg), target.speed_mps * time_s
        ahead_m, right_m = gone_m, 0.0
        if radius_m := target.loop_radius_m:
            ahead_m, right_m = (
                radius_m * sin(gone_m / radius_m),
                radius_m * (1 - cos(gone_m / radius_m)),
            )
        north_m = target.north_m + ahead_m * cos(course) - right_m * sin(course)
        east_m = target.east_m + ahead_m * sin(course) + right_m * cos(course)
        return np.array([north_m, east_m, self.ground_down_m(north_m, east_m) - target.height_m])

    def range_to_ground_m(self, start_m: Array, direction: Array) -> float | None:
        """By a plain march, refined twice."""
        ranges_m = np.arange(0.0, _FARTHEST_M, 5.0)
        for _ in range(3):
            north_m, east_m, down_m = start_m[:, None] + direction[:, None] * ranges_m
            under = np.flatnonzero(down_m >= self.ground_down_m(north_m, east_m))
            if not under.size or under[0] == 0:
                return None
            ranges_m = np.linspace(ranges_m[under[0] - 1], ranges_m[under[0]], 80)
        return float(ranges_m[40])

    def write_dem(self, path: Path, error_m: float) -> None:
        import rasterio

        lat, lon, hae_m = self.origin
        step_lat = 2 * _DEM_REACH_M / (_DEM_NODES - 1) / 111_200
        step_lon = step_lat / max(cos(radians(lat)), 0.01)
        steps = np.arange(_DEM_NODES) - _DEM_NODES // 2
        lons, lats = np.meshgrid(lon + steps * step_lon, lat - steps * step_lat)
        heights_m = np.full(lats.shape, hae_m)
        for _ in range(2):
            north_m, east_m, down_m = pymap3d.geodetic2ned(lats, lons, heights_m, *self.origin)
            heights_m += down_m - self.ground_down_m(north_m, east_m)
        amsl_m = heights_m - self.geoid_m(lats, lons) + error_m
        corner = rasterio.Affine(
            step_lon, 0, lons[0, 0] - step_lon / 2, 0, -step_lat, lats[0, 0] + step_lat / 2
        )
        size = (_DEM_NODES, _DEM_NODES)
        with rasterio.open(path, "w", "GTiff", *size, 1, "EPSG:4326", corner, "float32") as file:
            file.write(amsl_m.astype("float32"), 1)
