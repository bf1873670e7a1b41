"""The ground, from any mix of DEM files."""

import os
import threading
from collections.abc import Callable, Iterable, Iterator
from math import cos, isnan, radians
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np

from sensorfusion.errors import InputError
from sensorfusion.geo.frames import Array, Vector
from sensorfusion.geo.geodesy import LocalFrame, metres_per_degree
from sensorfusion.geo.geoid import geoid_height_m
from sensorfusion.geo.terrain.layout import BURIED, HIT
from sensorfusion.geo.terrain.sources import Box, open_sources

_SHORTEST_DEGREE_M = 110_000.0
_ROAM_DEG = 0.02  # how far an aircraft may move before the nearby blocks are listed again
_GROUP_DEG = 0.5


class Crossing(NamedTuple):
    """What a ray met. Distances run along the ray."""

    hit: bool
    buried: bool  # it came out of a void already underground, at `distance_m`
    distance_m: float
    last_valid_m: float | None
    last_valid_hae_m: float | None
    dipped_in_void: bool


def _raise(problem: str) -> None:
    raise InputError(problem)


class Terrain:
    """GeoTIFF, SRTM and DTED files or folders. Where they overlap, the finest with data counts.

    `datum` says what their heights are. A damaged file raises InputError, unless `on_problem`
    takes the message instead; it then counts as a void. Safe to share between threads.
    """

    def __init__(
        self,
        paths: str | os.PathLike[str] | Iterable[str | os.PathLike[str]],
        datum: Literal["amsl", "ellipsoid"] = "amsl",
        on_problem: Callable[[str], None] = _raise,
    ) -> None:
        paths = [paths] if isinstance(paths, str | os.PathLike) else paths
        self.datum = datum
        self.sources = open_sources(map(Path, paths), on_problem)

        from sensorfusion.geo.terrain import blocks, kernels  # numba is slow to import

        self._kernels = kernels
        self._store = blocks.BlockStore(self.sources, datum == "amsl", on_problem)
        self._lock = threading.Lock()
        self._covered = (0.0, 0.0, -1.0)

    def height_amsl_m(self, lat: float, lon: float) -> float | None:
        """None in a void or off the DEM."""
        height_m = self.height_hae_m(lat, lon)
        return None if height_m is None else height_m - geoid_height_m(lat, lon)

    def height_hae_m(self, lat: float, lon: float) -> float | None:
        store = self._store
        with self._lock:
            self._cover_around(lat, lon, 0.0)
            while True:
                status, height_m = self._kernels.height_at(
                    store.table, store.heights, float(lat), float(lon)
                )
                if status < 0:
                    return height_m if status == HIT else None
                store.load(status)

    def heights_amsl_m(self, lat: Array, lon: Array) -> Array:
        """For arrays of any shape; NaN in a void or off the DEM."""
        places = np.stack([np.ravel(lat), np.ravel(lon)], axis=1).astype(float)
        heights_m, store = np.full(len(places), np.nan), self._store
        self._run_batch(
            places,
            heights_m,
            0.0,
            lambda *batch: self._kernels.heights_at(store.table, store.heights, *batch),
        )
        heights_m -= geoid_height_m(places[:, 0], places[:, 1])
        return heights_m.reshape(np.shape(lat))

    def slope(self, lat: float, lon: float, hae_m: float, span_m: float) -> tuple[float, float]:
        """Rise per metre north and east, over `span_m` each way from a point on the surface."""
        north_m, east_m = metres_per_degree(lat)
        slopes = []
        for d_lat, d_lon in ((span_m / north_m, 0.0), (0.0, span_m / max(east_m, span_m))):
            ahead = self.height_hae_m(lat + d_lat, lon + d_lon)
            behind = self.height_hae_m(lat - d_lat, lon - d_lon)
            rise_m = (hae_m if ahead is None else ahead) - (hae_m if behind is None else behind)
            slopes.append(rise_m / span_m / (1 if ahead is None or behind is None else 2))
        return slopes[0], slopes[1]

    def cast(self, frame: LocalFrame, direction: Vector, across_m: float) -> Crossing:
        """Follows a unit NED direction from the frame's origin, for a horizontal distance."""
        ecef_direction, store = frame.rotate_to_ecef(*direction), self._store
        with self._lock:
            self._cover_around(frame.lat, frame.lon, across_m)
            while True:
                status, distance_m, valid_m, valid_hae_m, dipped = self._kernels.cast_ray(
                    store.table, store.heights, store.peaks, frame.ecef, ecef_direction, across_m
                )
                if status < 0:
                    break
                store.load(status)
        if isnan(valid_m):
            return Crossing(False, status == BURIED, distance_m, None, None, False)
        return Crossing(status == HIT, status == BURIED, distance_m, valid_m, valid_hae_m, dipped)

    def cast_all(self, rays: Array, across_m: float) -> Array:
        """Rows of (lat, lon, hae, azimuth, elevation) to (lat, lon, hae, distance), or NaN."""
        hits, store = np.full((len(rays), 4), np.nan), self._store
        self._run_batch(
            rays,
            hits,
            across_m,
            lambda rows, out, first: self._kernels.cast_rays(
                store.table, store.heights, store.peaks, rows, across_m, out, first
            ),
        )
        return hits

    def warm_up(self) -> None:
        """Compiles or loads the kernels now, so that the first live fix does not wait."""
        box = self.sources[0].box
        lat, lon = (box.south + box.north) / 2, (box.west + box.east) / 2
        self.cast(LocalFrame(lat, lon, 0.0), (0.0, 0.0, 1.0), 1.0)
        self.height_hae_m(lat, lon)
        self.heights_amsl_m(np.array([lat]), np.array([lon]))

    def _run_batch(
        self, rows: Array, out: Array, reach_m: float, kernel: Callable[[Array, Array, int], Any]
    ) -> None:
        for members in _nearby_groups(rows):
            group, results = np.ascontiguousarray(rows[members]), out[members]
            lat, lon = group[:, 0], group[:, 1]
            with self._lock:
                self._covered = (0.0, 0.0, -1.0)
                box = _padded(Box(lat.min(), lon.min(), lat.max(), lon.max()), reach_m, 0.0)
                self._store.cover(box)
                done = 0
                while done < len(group):
                    stopped, block = kernel(group, results, done)
                    if block >= 0:
                        self._store.load(block)
                    done = stopped
            out[members] = results

    def _cover_around(self, lat: float, lon: float, reach_m: float) -> None:
        """Lists the nearby blocks, unless the present list already holds them."""
        at_lat, at_lon, covered_m = self._covered
        north_deg = abs(lat - at_lat) + (reach_m - covered_m) / _SHORTEST_DEGREE_M
        east_deg = north_deg - abs(lat - at_lat) + abs(lon - at_lon) * cos(radians(lat))
        if covered_m < 0 or max(north_deg, east_deg) > _ROAM_DEG or self._store.is_full:
            self._covered = (lat, lon, max(reach_m, covered_m, 0.0))
            self._store.cover(_padded(Box(lat, lon, lat, lon), self._covered[2], _ROAM_DEG))


def _padded(box: Box, reach_m: float, extra_deg: float) -> Box:
    margin_deg = reach_m / _SHORTEST_DEGREE_M + extra_deg + 1e-4
    south, north = max(box.south - margin_deg, -90.0), min(box.north + margin_deg, 90.0)
    across_deg = min(margin_deg / max(cos(radians(max(-south, north))), 1e-9), 180.0)
    return Box(south, box.west - across_deg, north, box.east + across_deg)


def _nearby_groups(rows: Array) -> Iterator[Any]:
    """Indexes rows of (lat, lon, …) in groups, so that only nearby blocks are held at once."""
    if len(rows) == 0:
        return
    if max(np.ptp(rows[:, 0]), np.ptp(rows[:, 1])) <= 2 * _GROUP_DEG:
        yield slice(None)
        return
    cells = np.floor(rows[:, 0] / _GROUP_DEG) * 10_000 + np.floor(rows[:, 1] / _GROUP_DEG)
    order = np.argsort(cells, kind="stable")
    yield from np.split(order, np.flatnonzero(np.diff(cells[order])) + 1)
