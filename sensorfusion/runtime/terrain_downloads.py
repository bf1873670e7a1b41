"""Downloads Copernicus GLO-30 tiles. It is the only code that reaches the internet.

A tile is one degree square. It is downloaded to a `.part` file, which a later try resumes with an
HTTP range request, and gets its real name only once every block of it reads.
"""

import os
import urllib.error
import urllib.request
from collections.abc import Callable, Iterable
from http import HTTPStatus
from http.client import HTTPException
from math import cos, floor, radians
from pathlib import Path

from sensorfusion.atomic_files import replace_file
from sensorfusion.errors import describe
from sensorfusion.geo.depressions import lowest_land_amsl_m
from sensorfusion.geo.relief import relief_m

BUCKET_URL = "https://copernicus-dem-30m.s3.amazonaws.com"
_DEGREE_M = 110_500.0  # a little under the shortest degree of latitude, so no tile is missed
_EDGE_DEG = 1e-9  # a box that ends on a tile's edge does not need the next tile
_SEA_CELLS = 120
_TRIES = 3
_TIMEOUT_S = 30.0
_BLOCK_BYTES = 1 << 16

Tile = tuple[int, int]  # the latitude and longitude of its south-west corner


class FetchError(Exception):
    """A tile could not be downloaded. The message says why."""


def tile_name(tile: Tile) -> str:
    lat, lon = tile
    north_south = "S" if lat < 0 else "N"
    east_west = "W" if lon < 0 else "E"
    corner = f"{north_south}{abs(lat):02d}_00_{east_west}{abs(lon):03d}_00"
    return f"Copernicus_DSM_COG_10_{corner}_DEM"


def tiles_in(south: float, west: float, north: float, east: float) -> set[Tile]:
    """The tiles that a box touches. If `east` is less than `west`, the box lies across 180°."""
    if east < west:
        east += 360.0
    first_lat = floor(max(south, -90.0))
    last_lat = floor(max(min(north, 90.0) - _EDGE_DEG, south))
    last_lon = floor(max(east - _EDGE_DEG, west))
    return {
        (min(lat, 89), (lon + 180) % 360 - 180)
        for lat in range(first_lat, last_lat + 1)
        for lon in range(floor(west), last_lon + 1)
    }


def tiles_around(places: Iterable[tuple[float, float]], radius_m: float) -> set[Tile]:
    """The tiles within this distance of any of these latitudes and longitudes."""
    tiles: set[Tile] = set()
    radius_lat_deg = radius_m / _DEGREE_M
    for lat, lon in places:
        # Degrees of longitude are shortest at the edge that is nearer the pole.
        poleward_lat = min(abs(lat) + radius_lat_deg, 90.0)
        radius_lon_deg = min(radius_lat_deg / max(cos(radians(poleward_lat)), 1e-9), 180.0)
        tiles |= tiles_in(
            lat - radius_lat_deg, lon - radius_lon_deg, lat + radius_lat_deg, lon + radius_lon_deg
        )
    return tiles


def fetch_tile(
    tile: Tile, folder: Path, url: str, progress: Callable[[int, int | None], None]
) -> bool:
    """Returns False where there is no such tile, as at sea. It may raise FetchError."""
    name = tile_name(tile)
    path = folder / f"{name}.tif"
    part = folder / f"{name}.part"
    version = folder / f"{name}.version"  # holds the ETag of what is in `part`
    if path.exists():
        return True
    folder.mkdir(parents=True, exist_ok=True)
    problem = ""
    for _ in range(_TRIES):
        try:
            _download(f"{url.rstrip('/')}/{name}/{name}.tif", part, version, progress)
        except urllib.error.HTTPError as error:
            error.close()
            if error.code == HTTPStatus.NOT_FOUND:
                _mark_if_sea(tile, folder)
                return False
            problem = f"the server answered {error.code}"
            # A range that cannot be satisfied means that `part` is already whole.
            if error.code != HTTPStatus.REQUESTED_RANGE_NOT_SATISFIABLE:
                continue
        except (OSError, HTTPException) as error:
            cause = getattr(error, "reason", None)
            problem = describe(cause if isinstance(cause, OSError) else error)
            continue
        version.unlink(missing_ok=True)
        if _reads_whole(part):
            part.replace(path)
            return True
        part.unlink(missing_ok=True)
        problem = "what came is not a whole GeoTIFF; a network's log-in page does that"
    raise FetchError(problem)


def _mark_if_sea(tile: Tile, folder: Path) -> None:
    """Copernicus says to take a missing tile at sea as 0 m. Some land is missing too, and is left."""
    import numpy as np
    import rasterio

    south, west = tile
    steps = (0.0, 0.25, 0.5, 0.75, 1.0)
    is_level = [relief_m(south + north, west + east) == 0 for north in steps for east in steps]
    # The map's window reaches past the tile, so a coast nearby gives its edge some relief.
    if sum(is_level) < len(is_level) / 2:
        return
    if lowest_land_amsl_m(south + 0.5, west + 0.5) < 0:
        return  # The map shows no relief below sea level, so this may be land, or the Caspian.
    cell_deg = 1 / _SEA_CELLS
    transform = rasterio.Affine(cell_deg, 0, west, 0, -cell_deg, south + 1)
    size = (_SEA_CELLS, _SEA_CELLS)
    with rasterio.MemoryFile() as memory:
        with memory.open("GTiff", *size, 1, "EPSG:4326", transform, "int16") as file:
            file.write(np.zeros(size, np.int16), 1)
        replace_file(folder / f"{tile_name(tile)}.tif", memory.read())


def _download(
    url: str, part: Path, version: Path, progress: Callable[[int, int | None], None]
) -> None:
    """Completes `part`. `progress` gets the bytes so far, and the total if it is known."""
    done_bytes = part.stat().st_size if part.exists() else 0
    request = urllib.request.Request(url)
    if done_bytes:
        request.add_header("Range", f"bytes={done_bytes}-")
        if version.exists() and (etag := version.read_text()):
            request.add_header("If-Range", etag)  # A tile that has changed is then sent whole.
    with urllib.request.urlopen(request, timeout=_TIMEOUT_S) as reply:
        if reply.status != HTTPStatus.PARTIAL_CONTENT:
            done_bytes = 0
        total_bytes = None if reply.length is None else done_bytes + reply.length
        version.write_text(reply.headers.get("ETag", ""))
        with part.open("ab" if done_bytes else "wb") as file:
            while block := reply.read1(_BLOCK_BYTES):
                done_bytes += file.write(block)
                progress(done_bytes, total_bytes)
            file.flush()
            os.fsync(file.fileno())
    if total_bytes is not None and done_bytes < total_bytes:
        raise OSError("the connection closed early")


def _reads_whole(path: Path) -> bool:
    import rasterio

    try:
        with rasterio.open(path, driver="GTiff") as tile:
            for _, window in tile.block_windows(1):
                tile.read(1, window=window)
            return tile.crs is not None
    except rasterio.errors.RasterioError:
        return False
