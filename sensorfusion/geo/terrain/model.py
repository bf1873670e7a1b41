"""`Terrain`: the ground's height and a ray's intersection with it, from any mix of DEM files.

`sources` opens the files, `blocks` holds the parts near the aircraft in memory, and `kernels` does
the arithmetic. This module lists the blocks around each query, and loads those that it needs.
"""

import os
import threading
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from math import cos, isnan, radians
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np

from sensorfusion.errors import InputError
from sensorfusion.geo.frames import Array, Vector
from sensorfusion.geo.geodesy import LocalFrame, metres_per_degree
from sensorfusion.geo.geoid import geoid_height_m
from sensorfusion.geo.terrain.layout import BURIED, HIT
from sensorfusion.geo.terrain.metadata import FOOT_M, HeightUnit
from sensorfusion.geo.terrain.sources import Box, open_sources

# This is less than any degree of latitude, so a margin converted with it is never too small.
_MIN_METRES_PER_DEGREE = 110_000.0
# A query may move this far, about 2 km, before the nearby blocks are listed again.
_RELIST_DEG = 0.02
# A batch that covers a wide area is worked in squares of this size, to bound the memory it takes.
_BATCH_SQUARE_DEG = 0.5


class Crossing(NamedTuple):
    """The result of casting a ray. Distances are measured along the ray."""

    hit: bool  # It met the ground at `distance_m`.
    buried: bool  # It came out of a void already underground, at `distance_m`.
    distance_m: float
    last_valid_m: float | None  # where it was last over ground with data
    last_valid_hae_m: float | None  # the ground's height there
    dipped_in_void: bool  # Over a void, it sank below the height of the void's near edge.


@dataclass(slots=True)
class _ListedArea:
    """The circle around which the store's table lists blocks."""

    lat: float
    lon: float
    radius_m: float

    def serves(self, lat: float, lon: float, radius_m: float) -> bool:
        """Whether another circle lies within this one, padded by _RELIST_DEG."""
        slack_deg = _RELIST_DEG - (radius_m - self.radius_m) / _MIN_METRES_PER_DEGREE
        east_deg = (lon - self.lon) * cos(radians(lat))
        return -slack_deg <= lat - self.lat <= slack_deg and -slack_deg <= east_deg <= slack_deg


def _raise(problem: str) -> None:
    raise InputError(problem)


class Terrain:
    """GeoTIFF, SRTM and DTED files or folders. Where they overlap, the finest with data counts.

    `datum` and `height_unit` say what their heights are, and replace what the files say. A file
    that does not say is AMSL. Ground below `water_level_m` AMSL is covered by water, which stops a
    ray. A damaged file raises InputError, unless `on_problem` takes the message instead; it then
    counts as a void. Safe to share between threads.
    """

    def __init__(
        self,
        paths: str | os.PathLike[str] | Iterable[str | os.PathLike[str]],
        datum: Literal["amsl", "ellipsoid"] | None = None,
        on_problem: Callable[[str], None] = _raise,
        *,
        height_unit: Literal["m", "ft"] | None = None,
        water_level_m: float | None = None,
    ) -> None:
        if isinstance(paths, str | os.PathLike):
            paths = [paths]
        self.sources = open_sources(map(Path, paths), on_problem)
        # These files state another datum than the one that was given.
        self.overruled = [s.path for s in self.sources if datum and s.datum not in (None, datum)]
        for source in self.sources:
            source.datum = datum or source.datum
            if height_unit:
                source.unit = HeightUnit(FOOT_M if height_unit == "ft" else 1.0)
        self.datum = self.sources[0].datum or "amsl"  # That of the finest file.
        self.water_level_m = water_level_m
        self._guessed = [source for source in self.sources if source.unit.is_guessed]

        # These import numba, which is slow to load.
        from sensorfusion.geo.terrain import blocks, kernels

        self._kernels = kernels
        self._store = blocks.BlockStore(self.sources, water_level_m, on_problem)
        self._lock = threading.Lock()
        self._listed: _ListedArea | None = None

    def has_guessed_unit(self, lat: float, lon: float) -> bool:
        """Whether a file here is taken to be in feet, although it does not say so."""
        return bool(self._guessed) and any(each.covers(lat, lon) for each in self._guessed)

    def height_amsl_m(self, lat: float, lon: float) -> float | None:
        """The ground's height above mean sea level. It is None in a void or off the DEM."""
        hae_m = self.height_hae_m(lat, lon)
        if hae_m is None:
            return None
        return hae_m - geoid_height_m(lat, lon)

    def height_hae_m(self, lat: float, lon: float) -> float | None:
        """The ground's height above the ellipsoid. It is None in a void or off the DEM."""
        with self._lock:
            self._list_blocks_around(lat, lon, 0.0)
            return self._listed_height_m(float(lat), float(lon))

    def _listed_height_m(self, lat: float, lon: float) -> float | None:
        """`height_hae_m`, for a caller that holds the lock and has listed the blocks there."""
        store = self._store
        while True:
            status, height_m = self._kernels.height_at(store.table, store.heights, lat, lon)
            if status < 0:
                return height_m if status == HIT else None
            store.load(status)

    def heights_amsl_m(self, lat: Array, lon: Array) -> Array:
        """`height_amsl_m` for arrays of any shape. A void or a place off the DEM gives NaN."""
        positions = np.stack([np.ravel(lat), np.ravel(lon)], axis=1).astype(float)
        store = self._store

        def kernel(rows: Array, out: Array, first: int) -> Any:
            return self._kernels.heights_at(store.table, store.heights, rows, out, first)

        heights_m = np.full(len(positions), np.nan)
        self._run_batch(kernel, positions, heights_m, radius_m=0.0)
        heights_m -= geoid_height_m(positions[:, 0], positions[:, 1])
        return heights_m.reshape(np.shape(lat))

    def slope(self, lat: float, lon: float, hae_m: float, span_m: float) -> tuple[float, float]:
        """The rise per metre north and east, over `span_m` each way from a point on the surface.

        It is a central difference, or a one-sided one where the other side has no data.
        """

        def slope_along(step_lat: float, step_lon: float) -> float:
            ahead_m = self._listed_height_m(lat + step_lat, lon + step_lon)
            behind_m = self._listed_height_m(lat - step_lat, lon - step_lon)
            if ahead_m is not None and behind_m is not None:
                return (ahead_m - behind_m) / (2.0 * span_m)
            if ahead_m is not None:
                return (ahead_m - hae_m) / span_m
            if behind_m is not None:
                return (hae_m - behind_m) / span_m
            return 0.0

        north_m_per_deg, east_m_per_deg = metres_per_degree(lat)
        north_step_deg = span_m / north_m_per_deg
        # At a pole a degree of longitude has no length, so the step is held to one degree.
        east_step_deg = span_m / max(east_m_per_deg, span_m)
        with self._lock:
            self._list_blocks_around(lat, lon, span_m)
            return slope_along(north_step_deg, 0.0), slope_along(0.0, east_step_deg)

    def cast(self, frame: LocalFrame, direction: Vector, across_m: float) -> Crossing:
        """Follows a unit NED direction from the frame's origin, for `across_m` horizontally."""
        ecef_direction = frame.rotate_to_ecef(*direction)
        store = self._store
        with self._lock:
            self._list_blocks_around(frame.lat, frame.lon, across_m)
            while True:
                status, distance_m, valid_m, valid_hae_m, dipped = self._kernels.cast_ray(
                    store.table, store.heights, store.pyramids, frame.ecef, ecef_direction, across_m
                )
                if status < 0:
                    break
                store.load(status)
        if isnan(valid_m):
            # The ray was never above ground with data.
            return Crossing(False, status == BURIED, distance_m, None, None, False)
        return Crossing(status == HIT, status == BURIED, distance_m, valid_m, valid_hae_m, dipped)

    def cast_all(self, rays: Array, across_m: float) -> Array:
        """Casts rows of (lat, lon, hae, azimuth, elevation), each for `across_m` horizontally.

        Returns rows of (lat, lon, hae, distance). The row of a ray that misses is NaN.
        """
        store = self._store

        def kernel(rows: Array, out: Array, first: int) -> Any:
            return self._kernels.cast_rays(
                store.table, store.heights, store.pyramids, rows, across_m, out, first
            )

        hits = np.full((len(rays), 4), np.nan)
        self._run_batch(kernel, rays, hits, radius_m=across_m)
        return hits

    def warm_up(self) -> None:
        """Compiles or loads the kernels now, so that the first live fix does not wait."""
        box = self.sources[0].box
        lat = (box.south + box.north) / 2
        lon = (box.west + box.east) / 2
        self.cast(LocalFrame(lat, lon, 0.0), (0.0, 0.0, 1.0), 1.0)
        self.height_hae_m(lat, lon)
        self.heights_amsl_m(np.array([lat]), np.array([lon]))

    def _run_batch(
        self,
        kernel: Callable[[Array, Array, int], tuple[int, int]],
        rows: Array,
        out: Array,
        radius_m: float,
    ) -> None:
        """Runs a kernel over rows that start with (lat, lon), loading the blocks it asks for."""
        for members in _nearby_groups(rows):
            group = np.ascontiguousarray(rows[members])
            results = out[members]
            lat = group[:, 0]
            lon = group[:, 1]
            bounds = Box(lat.min(), lon.min(), lat.max(), lon.max())
            with self._lock:
                self._listed = None
                self._store.list_blocks(_padded(bounds, radius_m, 0.0))
                next_row = 0
                while next_row < len(group):
                    next_row, status = kernel(group, results, next_row)
                    if status >= 0:
                        self._store.load(status)
            out[members] = results

    def _list_blocks_around(self, lat: float, lon: float, radius_m: float) -> None:
        """Lists the blocks within a radius, unless the table already holds them."""
        if self._listed is not None:
            if self._listed.serves(lat, lon, radius_m) and not self._store.is_full:
                return
            # The radius never shrinks, or height queries and rays in turn would each list anew.
            radius_m = max(radius_m, self._listed.radius_m)
        self._listed = _ListedArea(lat, lon, max(radius_m, 0.0))
        point = Box(lat, lon, lat, lon)
        self._store.list_blocks(_padded(point, self._listed.radius_m, _RELIST_DEG))


def _padded(box: Box, margin_m: float, extra_deg: float) -> Box:
    """The box, grown on every side by a distance and by an angle of latitude."""
    # The last term, about 10 m, gives a single point some area.
    margin_deg = margin_m / _MIN_METRES_PER_DEGREE + extra_deg + 1e-4
    south = max(box.south - margin_deg, -90.0)
    north = min(box.north + margin_deg, 90.0)
    # Degrees of longitude are shortest at the edge nearest a pole.
    cos_lat = max(cos(radians(max(-south, north))), 1e-9)
    lon_margin_deg = min(margin_deg / cos_lat, 180.0)
    return Box(south, box.west - lon_margin_deg, north, box.east + lon_margin_deg)


def _nearby_groups(rows: Array) -> Iterator[Any]:
    """Splits rows that start with (lat, lon) into groups that lie close. Yields their indices."""
    if len(rows) == 0:
        return
    lat = rows[:, 0]
    lon = rows[:, 1]
    if max(np.ptp(lat), np.ptp(lon)) <= 2 * _BATCH_SQUARE_DEG:
        yield slice(None)
        return
    # One number names each square, since far fewer than 10,000 go round the Earth.
    squares = np.floor(lat / _BATCH_SQUARE_DEG) * 10_000 + np.floor(lon / _BATCH_SQUARE_DEG)
    order = np.argsort(squares, kind="stable")
    group_starts = np.flatnonzero(np.diff(squares[order])) + 1
    yield from np.split(order, group_starts)
