"""Finds the ground that one camera view shows, and how finely.

It is a radial viewshed. The ground's height is sampled along spokes that fan out from under the
camera. Along each spoke, the running maximum of rise over distance is the horizon. A cell is seen
if its centre is in the image, faces the camera, and is not below the horizon of the ground before
it. Its resolution is the side of a square as large as one pixel's patch of ground:

    resolution = distance · sqrt(the pixel's solid angle / cos(angle of incidence))

Cells double in size each time that the distance doubles, so a view to the horizon costs only a few
times as much as one straight down. Offsets are taken along meridians and parallels, with the
Earth's curvature as a drop; at 5 km that turns a direction by about 0.02°.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from math import ceil, floor, pi, tan
from typing import Any, NamedTuple

import numpy as np

from sensorfusion.coverage import grid
from sensorfusion.coverage.grid import FINEST_ZOOM, TILE_CELLS, Codes, Window
from sensorfusion.coverage.store import CoverageMap
from sensorfusion.coverage.tiles import TileKey, overlaps
from sensorfusion.geo.frames import Quaternion, to_matrix, wrap_180
from sensorfusion.geo.geodesy import MEAN_RADIUS_M, metres_per_degree
from sensorfusion.geo.lens import Lens, narrow_fov_rad, pixel_solid_angles
from sensorfusion.geo.terrain import Terrain

# A camera that is lower than this has landed, and sees only grass.
_MIN_HEIGHT_M = 1.5
# The image's shorter side spans at least this many cells, within the limits below.
_CELLS_ACROSS_IMAGE = 48
# These limit a cell's width, as a share of its distance.
_MIN_CELL_RAD = 1 / 256
_MAX_CELL_RAD = 1 / 64
# Cells above this size blur the edges of a hill's shadow, so they are kept further off.
_LARGE_CELL_M = 8.0
_MAX_LARGE_CELL_RAD = 1 / 192
# The distances of neighbouring zooms overlap by this many cells, so that no crack opens.
_OVERLAP_CELLS = 1.5
_SPOKE_STEP_RAD = 0.012
_MIN_SPOKES = 16
# Along a spoke, samples lie 1% of their distance apart, and near the camera 2 m apart.
_RING_STEP = 0.01
_EVEN_STEPS_WITHIN_M = 200.0
# The spokes end where the image's top edge is this far below the ground under the camera, unless
# the ground there is lower still.
_FIRST_DEPTH_M = 30.0
_BORDER_STEPS = 8
_CACHED_HEIGHT_TILES = 512  # 8 MB
_NO_HORIZON = -1e6  # a slope that is below any ground, and that can still be interpolated


@dataclass(frozen=True, slots=True, kw_only=True)
class CameraView:
    """Where a camera was, and how it pointed, at one moment."""

    lat: float
    lon: float
    alt_amsl_m: float
    rotation: Quaternion  # from the camera's frame to north, east and down
    lens: Lens
    level_ground_amsl_m: float | None = None  # for when there is no DEM under the camera
    warnings: tuple[str, ...] = ()
    sensor: str = ""
    time_s: float = 0.0
    utc_s: float | None = None


class _Sector(NamedTuple):
    """The azimuths, and the slopes of sight lines, that hold a whole image."""

    first_azimuth_rad: float
    width_rad: float
    min_slope: float
    max_slope: float


class _Spokes(NamedTuple):
    """Each array but `distance_m` has a row for each spoke and a column for each ring."""

    distance_m: Any
    lat: Any
    lon: Any
    slant_m: Any
    horizon: Any  # the steepest rise over distance, up to and including this ring


class Viewshed:
    """Adds camera views to a coverage map. It looks as far as `max_range_m`, horizontally."""

    def __init__(self, terrain: Terrain | None, max_range_m: float) -> None:
        self._terrain = terrain
        self._max_range_m = max_range_m
        self._tile_heights = lru_cache(_CACHED_HEIGHT_TILES)(self._read_tile_heights)

    def add(self, view: CameraView, coverage: CoverageMap) -> int:
        """Adds what the view shows. Returns how many places it tested, as a measure of the work.

        Over a DEM, ground that the DEM lacks is not counted as seen. Off it, that ground is level.
        """
        level_amsl_m = None
        warnings = view.warnings
        under_amsl_m = self._terrain.height_amsl_m(view.lat, view.lon) if self._terrain else None
        if under_amsl_m is None:
            level_amsl_m = view.level_ground_amsl_m
            under_amsl_m = level_amsl_m
            warnings = (*warnings, "no_terrain")
        if under_amsl_m is None or abs(view.lat) > grid.MAX_LAT:
            return 0
        height_m = view.alt_amsl_m - under_amsl_m
        if height_m < _MIN_HEIGHT_M:
            return 0

        sector = _sector_of(view)
        spokes = self._spokes_to_far_edge(view, sector, height_m, level_amsl_m)
        tested: int = spokes.horizon.size
        for window, nearest_m, farthest_m in _windows(view, sector, spokes):
            heights_m = self._heights_in(window, level_amsl_m)
            codes = _codes(view, sector, spokes, window, heights_m, nearest_m, farthest_m)
            coverage._add(window, codes, warnings)
            tested += codes.size
        return tested

    def _spokes_to_far_edge(
        self, view: CameraView, sector: _Sector, height_m: float, level_amsl_m: float | None
    ) -> _Spokes:
        reach_m = self._max_range_m
        if sector.max_slope < 0:
            reach_m = min((height_m + _FIRST_DEPTH_M) / -sector.max_slope, reach_m)
        while True:
            spokes = self._spokes(view, sector, reach_m, level_amsl_m)
            if reach_m >= self._max_range_m or spokes.horizon[:, -1].min() > sector.max_slope:
                return spokes
            reach_m = min(reach_m * 3, self._max_range_m)

    def _spokes(
        self, view: CameraView, sector: _Sector, reach_m: float, level_amsl_m: float | None
    ) -> _Spokes:
        # Short spokes need lie no closer together at their ends than their own samples do.
        step_rad = max(_SPOKE_STEP_RAD, _RING_STEP * _EVEN_STEPS_WITHIN_M / reach_m)
        count = max(ceil(sector.width_rad / step_rad), _MIN_SPOKES)
        azimuth_rad = sector.first_azimuth_rad + np.linspace(0, sector.width_rad, count)[:, None]
        rings = np.arange(ceil(_ring_of(reach_m)) + 1)
        distance_m = np.clip(_EVEN_STEPS_WITHIN_M * np.sinh(rings * _RING_STEP), 1e-3, reach_m)
        north_m_per_deg, east_m_per_deg = metres_per_degree(view.lat)
        lat = view.lat + np.cos(azimuth_rad) * (distance_m / north_m_per_deg)
        shrink = _longitude_scale(lat, view.lat)
        lon = view.lon + np.sin(azimuth_rad) * (distance_m / east_m_per_deg) / shrink
        heights_m = _filled(self._dem_heights(lat, lon), level_amsl_m)
        rise_m = heights_m - view.alt_amsl_m - distance_m**2 / (2 * MEAN_RADIUS_M)
        horizon = np.maximum.accumulate(np.fmax(rise_m / distance_m, _NO_HORIZON), axis=1)
        return _Spokes(distance_m, lat, lon, np.sqrt(distance_m**2 + rise_m**2), horizon)

    def _dem_heights(self, lat: Any, lon: Any) -> Any:
        if self._terrain is None:
            return np.full(lat.shape, np.nan)
        if np.abs(lon).max() > 180:
            lon = wrap_180(lon)
        return self._terrain.heights_amsl_m(lat, lon)

    def _heights_in(self, window: Window, level_amsl_m: float | None) -> Any:
        heights_m = np.full((window.height, window.width), np.nan, np.float32)
        if self._terrain:
            for key, in_tile, in_window in overlaps(window):
                heights_m[in_window] = self._tile_heights(key)[in_tile]
        return _filled(heights_m, level_amsl_m)

    def _read_tile_heights(self, key: TileKey) -> Any:
        centres = np.arange(TILE_CELLS) + 0.5
        lon, lat = np.meshgrid(
            grid.lon_of(key.x * TILE_CELLS + centres, key.zoom),
            grid.lat_of(key.y * TILE_CELLS + centres, key.zoom),
        )
        return self._dem_heights(lat, lon).astype(np.float32)


def _filled(heights_m: Any, level_amsl_m: float | None) -> Any:
    if level_amsl_m is not None:
        heights_m[np.isnan(heights_m)] = level_amsl_m
    return heights_m


def _longitude_scale(lat: Any, camera_lat: float) -> Any:
    """The length of a degree of longitude at `lat`, as a share of its length at the camera."""
    return 1 - tan(np.radians(camera_lat)) * np.radians(lat - camera_lat)


def _ring_of(distance_m: Any) -> Any:
    return np.arcsinh(distance_m / _EVEN_STEPS_WITHIN_M) / _RING_STEP


@lru_cache(maxsize=16)
def _border_directions(lens: Lens) -> Any:
    """None if the lens model ends inside the image, as at a fisheye's dark corners."""
    directions = [lens.unproject(*pixel) for pixel in lens.border(_BORDER_STEPS)]
    return None if None in directions else np.array(directions).T


def _sector_of(view: CameraView) -> _Sector:
    border = _border_directions(view.lens)
    if border is None:
        return _Sector(0.0, 2 * pi, _NO_HORIZON, -_NO_HORIZON)
    camera_to_ned = to_matrix(view.rotation)
    north, east, down = camera_to_ned @ border
    elevation_rad = -np.arcsin(np.clip(down, -1, 1))
    # Between two of its samples, the border may bulge by a small part of their spacing.
    margin_rad = 0.25 * np.linalg.norm(np.diff(border), axis=0).max()
    lowest_rad = elevation_rad.min() - margin_rad
    highest_rad = elevation_rad.max() + margin_rad / 4
    shows_nadir, shows_zenith = np.isfinite(
        pixel_solid_angles(view.lens, *np.outer(camera_to_ned[2], [1.0, -1.0]))
    )
    min_slope = _NO_HORIZON if shows_nadir or lowest_rad <= -pi / 2 else tan(lowest_rad)
    max_slope = -_NO_HORIZON if shows_zenith or highest_rad >= pi / 2 else tan(highest_rad)
    if min_slope == _NO_HORIZON or max_slope == -_NO_HORIZON:
        return _Sector(0.0, 2 * pi, min_slope, max_slope)
    azimuth_rad = np.unwrap(np.arctan2(east, north))
    width_rad = min(np.ptp(azimuth_rad) + margin_rad, 2 * pi)
    return _Sector(
        float(azimuth_rad.min() - margin_rad / 2), float(width_rad), min_slope, max_slope
    )


def _windows(
    view: CameraView, sector: _Sector, spokes: _Spokes
) -> list[tuple[Window, float, float]]:
    """For each zoom, the cells that may be in view, and the distances that the zoom serves."""
    before = spokes.horizon[:, :-1]
    after = spokes.horizon[:, 1:]
    # These are the steps along the spokes that rise into view within the image's slopes.
    spoke, ring = np.nonzero(
        (after > before) & (after >= sector.min_slope) & (before <= sector.max_slope)
    )
    if len(spoke) == 0:
        return []
    slant_m = spokes.slant_m[spoke, ring + 1]
    lat = spokes.lat[spoke, ring + 1]
    lon = spokes.lon[spoke, ring + 1]

    windows = []
    for zoom, from_m, to_m in _zoom_bands(view):
        cell_m = grid.cell_width_m(view.lat, zoom)
        nearest_m = max(from_m - _OVERLAP_CELLS * cell_m, 0.0)
        farthest_m = to_m + _OVERLAP_CELLS * cell_m
        if nearest_m > slant_m.max() * (1 + _RING_STEP):
            break
        step_m = _RING_STEP * (farthest_m + _EVEN_STEPS_WITHIN_M)
        is_served = (slant_m > nearest_m - step_m) & (slant_m < farthest_m + step_m)
        if is_served.any():
            window = _window_around(lat[is_served], lon[is_served], zoom, ceil(step_m / cell_m) + 1)
            windows.append((window, nearest_m, farthest_m))
    return windows


def _zoom_bands(view: CameraView) -> Iterator[tuple[int, float, float]]:
    """Each zoom from the finest, and the distances between which it is used."""
    near_rad = min(narrow_fov_rad(view.lens) / _CELLS_ACROSS_IMAGE, _MAX_CELL_RAD)
    from_m = 0.0
    for zoom in range(FINEST_ZOOM, 0, -1):
        next_cell_m = float(grid.cell_width_m(view.lat, zoom - 1))
        cell_rad = near_rad
        if next_cell_m > _LARGE_CELL_M:
            cell_rad = min(cell_rad, _MAX_LARGE_CELL_RAD)
        to_m = next_cell_m / max(cell_rad, _MIN_CELL_RAD)
        yield zoom, from_m, to_m
        from_m = to_m


def _window_around(lat: Any, lon: Any, zoom: int, margin_cells: int) -> Window:
    left = floor(grid.column_of(lon.min(), zoom)) - margin_cells
    right = ceil(grid.column_of(lon.max(), zoom)) + margin_cells
    top = floor(grid.row_of(lat.max(), zoom)) - margin_cells
    bottom = ceil(grid.row_of(lat.min(), zoom)) + margin_cells
    return Window(zoom, left, top, right - left, bottom - top)


def _codes(
    view: CameraView,
    sector: _Sector,
    spokes: _Spokes,
    window: Window,
    heights_m: Any,
    nearest_m: float,
    farthest_m: float,
) -> Codes:
    """Tests each cell of the window that lies between the two distances."""
    lat = grid.lat_of(window.rows + 0.5, window.zoom)[:, None]
    lon = grid.lon_of(window.columns + 0.5, window.zoom)
    north_m_per_deg, east_m_per_deg = metres_per_degree(view.lat)
    shrink = _longitude_scale(lat, view.lat)
    east_m = ((lon - view.lon) * east_m_per_deg).astype(np.float32) * shrink.astype(np.float32)
    north_m = np.broadcast_to(((lat - view.lat) * north_m_per_deg).astype(np.float32), east_m.shape)
    distance_m2 = north_m**2 + east_m**2
    down_m = np.float32(view.alt_amsl_m) - heights_m + distance_m2 / (2 * MEAN_RADIUS_M)
    slant_m2 = distance_m2 + down_m**2
    cell_m = float(grid.cell_width_m(view.lat, window.zoom))
    rise_south, rise_east = np.gradient(down_m / -cell_m)

    is_tested = (slant_m2 >= float(nearest_m) ** 2) & (slant_m2 <= float(farthest_m) ** 2)
    is_tested &= distance_m2 <= float(spokes.distance_m[-1]) ** 2
    north_m = north_m[is_tested]
    east_m = east_m[is_tested]
    down_m = down_m[is_tested]
    slant_m = np.sqrt(slant_m2[is_tested])
    # Beside a void the slope is unknown, and is taken as level.
    rise_north = -np.nan_to_num(rise_south[is_tested])
    rise_east = np.nan_to_num(rise_east[is_tested])

    ned_to_camera = to_matrix(view.rotation).T.astype(np.float32)
    in_camera = [x * north_m + y * east_m + z * down_m for x, y, z in ned_to_camera]
    pixel_sr = pixel_solid_angles(view.lens, *in_camera)
    toward_ground_m = north_m * rise_north + east_m * rise_east + down_m
    cos_incidence = toward_ground_m / (slant_m * np.sqrt(1 + rise_north**2 + rise_east**2))
    seen = np.flatnonzero(np.isfinite(pixel_sr) & (cos_incidence > 0))
    seen = seen[_clears_horizon(sector, spokes, north_m[seen], east_m[seen], down_m[seen])]

    tested_codes = np.zeros(len(slant_m), np.uint8)
    tested_codes[seen] = grid.code_of(slant_m[seen] * np.sqrt(pixel_sr[seen] / cos_incidence[seen]))
    codes = np.zeros(is_tested.shape, np.uint8)
    codes[is_tested] = tested_codes
    return codes


def _clears_horizon(
    sector: _Sector, spokes: _Spokes, north_m: Any, east_m: Any, down_m: Any
) -> Any:
    """The horizon is taken half a step short of each place, or the place's own ground might hide it."""
    spoke_count, ring_count = spokes.horizon.shape
    distance_m = np.sqrt(north_m**2 + east_m**2)
    ring = np.clip(_ring_of(distance_m) - 0.5, 0, ring_count - 1).astype(int)
    turn_rad = (np.arctan2(east_m, north_m) - sector.first_azimuth_rad) % (2 * pi)
    position = np.minimum(turn_rad / sector.width_rad, 1) * (spoke_count - 1)
    spoke = np.minimum(position.astype(int), spoke_count - 2)
    left = spokes.horizon[spoke, ring]
    right = spokes.horizon[spoke + 1, ring]
    horizon = left + (right - left) * (position - spoke)
    return -down_m >= horizon * distance_m
