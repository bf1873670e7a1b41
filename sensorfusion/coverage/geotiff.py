"""Writes coverage as a GeoTIFF, a block at a time, so that its size does not bound the flight's.

The file is in the local UTM zone, where a GIS measures true areas. Each pixel takes the cell under
its centre. Blocks with no seen ground are left out of the file.
"""

from itertools import product
from math import ceil, floor, log2, sqrt
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
from pyproj import Transformer
from rasterio.io import MemoryFile

from sensorfusion.atomic_files import replace_file
from sensorfusion.coverage import grid
from sensorfusion.coverage.grid import FINEST_ZOOM, TILE_CELLS, Window
from sensorfusion.coverage.summary import CoverageSummary, areas_m2
from sensorfusion.coverage.tiles import Pyramid
from sensorfusion.errors import InputError
from sensorfusion.geo.coordinates import EPSG_UTM_NORTH, EPSG_UTM_SOUTH
from sensorfusion.geo.frames import wrap_180

_NO_DATA = -9999.0
_BLOCK_PIXELS = 256
# Pixels are made larger until the file is within these limits.
_MAX_SEEN_PIXELS = 8e6
_MAX_SIDE_PIXELS = 1 << 16
# Beyond this, one UTM zone no longer serves. It is 2,200 km.
_MAX_SPAN_DEG = 20.0


def write_geotiff(pyramid: Pyramid, path: Path) -> None:
    """Raises OSError if it cannot be written, and InputError if no one map can hold the ground."""
    # It is made in memory, compressed, because GDAL does not report every failure to write.
    with MemoryFile() as memory:
        if extent := pyramid.extent():
            _write_ground(memory, pyramid, extent)
        else:
            with _create(memory, 1, 1, "EPSG:4326", rasterio.Affine(1e-5, 0, 0, 0, -1e-5, 0)):
                pass
        data = memory.read()
    replace_file(path, data)


def _create(memory: Any, width: int, height: int, crs: str, transform: Any) -> Any:
    file = memory.open(
        driver="GTiff",
        width=width,
        height=height,
        count=1,
        dtype="float32",
        nodata=_NO_DATA,
        crs=crs,
        transform=transform,
        tiled=True,
        blockxsize=_BLOCK_PIXELS,
        blockysize=_BLOCK_PIXELS,
        compress="deflate",
        zlevel=1,
        sparse_ok=True,
    )
    file.set_band_description(1, "finest ground resolution, metres a pixel")
    file.update_tags(TIFFTAG_IMAGEDESCRIPTION=CoverageSummary.caveat)
    return file


def _write_ground(memory: Any, pyramid: Pyramid, extent: Window) -> None:
    lats = grid.lat_of(extent.row + np.array([0, extent.height]), extent.zoom)
    lons = grid.lon_of(extent.column + np.array([0, extent.width]), extent.zoom)
    if max(np.ptp(lats), np.ptp(lons)) > _MAX_SPAN_DEG:
        raise InputError("the seen ground spans too much of the Earth for one map; map each site")
    lat = float(lats.mean())
    lon = wrap_180(float(lons.mean()))
    zone = floor((lon + 180) / 6) % 60 + 1
    crs = f"EPSG:{(EPSG_UTM_NORTH if lat >= 0 else EPSG_UTM_SOUTH) + zone}"
    projection = Transformer.from_crs("EPSG:4326", crs, always_xy=True)

    cell_m = grid.cell_width_m(lat, extent.zoom)
    seen_m2, _ = areas_m2(pyramid)
    side_m = cell_m * max(extent.width, extent.height)
    least_m = max(cell_m / 2, sqrt(seen_m2 / _MAX_SEEN_PIXELS), side_m / _MAX_SIDE_PIXELS)
    pixel_m = 2.0 ** ceil(log2(least_m))

    # Each row has a tile's first and last pixel columns and rows, counted from the zone's origin.
    boxes = np.floor(_tile_boxes_m(pyramid, projection) / pixel_m).astype(int)
    first = boxes[:, :2].min(axis=0)
    width, height = (boxes[:, 2:].max(axis=0) - first + 1).tolist()
    transform = rasterio.Affine(pixel_m, 0, first[0] * pixel_m, 0, -pixel_m, -first[1] * pixel_m)
    blocks: set[tuple[int, int]] = set()
    for left, top, right, bottom in ((boxes - np.tile(first, 2)) // _BLOCK_PIXELS).tolist():
        blocks.update(product(range(top, bottom + 1), range(left, right + 1)))

    # The cells are read at a zoom at which they are no larger than the pixels.
    zoom = min(ceil(log2(grid.cell_width_m(lat, 0) / pixel_m)), FINEST_ZOOM)
    with _create(memory, width, height, crs, transform) as file:
        for block_row, block_column in sorted(blocks):
            block = file.block_window(1, block_row, block_column)
            codes = _codes_in(pyramid, zoom, block, transform, projection)
            if codes.any():
                values = np.where(codes > 0, grid.resolution_m_of(codes), np.float32(_NO_DATA))
                file.write(values, 1, window=block)


def _tile_boxes_m(pyramid: Pyramid, projection: Transformer) -> Any:
    """Each tile's least easting and southing, and then its greatest."""
    zoom, x, y = np.array(list(pyramid.tiles)).T[:, :, None]
    scale = TILE_CELLS / 2.0**zoom
    lons = grid.lon_of((x + np.array([0, 1, 0, 1])) * scale, 0)
    lats = grid.lat_of((y + np.array([0, 0, 1, 1])) * scale, 0)
    east_m, north_m = projection.transform(lons, lats)
    corners_m = np.stack([east_m, -north_m], axis=2)
    return np.hstack([corners_m.min(axis=1), corners_m.max(axis=1)])


def _codes_in(
    pyramid: Pyramid, zoom: int, block: Any, transform: Any, projection: Transformer
) -> Any:
    """Only the block's corners are projected. Between them, the error is far less than a pixel."""
    east_m, north_m = np.meshgrid(
        transform.c + transform.a * (block.col_off + np.array([0, block.width])),
        transform.f + transform.e * (block.row_off + np.array([0, block.height])),
    )
    lons, lats = projection.transform(east_m, north_m, direction="INVERSE")
    lons = lons[0, 0] + wrap_180(lons - lons[0, 0])
    down = (np.arange(block.height)[:, None] + 0.5) / block.height
    across = (np.arange(block.width) + 0.5) / block.width

    def interpolated(corners: Any) -> Any:
        top, bottom = corners[:, :1] + (corners[:, 1:] - corners[:, :1]) * across
        return np.floor(top + (bottom - top) * down).astype(int)

    columns = interpolated(grid.column_of(lons, zoom))
    rows = interpolated(grid.row_of(lats, zoom))
    window = Window(zoom, columns.min(), rows.min(), np.ptp(columns) + 1, np.ptp(rows) + 1)
    return pyramid.read(window)[rows - window.row, columns - window.column]
