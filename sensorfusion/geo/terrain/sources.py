"""DEM files: where each lies, and its heights in metres with NaN in the voids."""

import re
import warnings
import zipfile
import zlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from math import isqrt
from pathlib import Path
from typing import Any

import numpy as np

from sensorfusion.errors import InputError, describe
from sensorfusion.geo.frames import Array
from sensorfusion.geo.geodesy import nearby_distance_m
from sensorfusion.geo.terrain.layout import HIGHEST_GROUND_M

_SRTM_NAME = re.compile(r"([ns])(\d\d)([ew])(\d\d\d).*\.(hgt|hgt\.zip|zip)$", re.IGNORECASE)
_RASTER_SUFFIXES = {".tif", ".tiff", ".dt0", ".dt1", ".dt2"}
_FORMATS = "give a GeoTIFF, an SRTM .hgt (zipped or not) or a DTED file"
_VOID_BELOW_M = -9000.0  # -9999 and -32768 are often left undeclared
_FOOT_M = 0.3048


@dataclass(frozen=True)
class Box:
    """Degrees. `west` and `east` may run past ±180."""

    south: float
    west: float
    north: float
    east: float

    def overlaps(self, other: "Box") -> bool:
        apart = abs(((self.west + self.east - other.west - other.east) / 2 + 180) % 360 - 180)
        return (
            self.south <= other.north
            and other.south <= self.north
            and apart <= (self.east - self.west + other.east - other.west) / 2
        )


class Source(ABC):
    """A grid of height nodes. Node (0, 0) is the centre of the file's first cell."""

    path: Path
    columns: int
    rows: int
    crs: str
    is_lat_lon: bool
    shares_edges = False
    box: Box
    spacing_m: float

    @abstractmethod
    def to_lat_lon(self, column: Array, row: Array) -> tuple[Array, Array]: ...

    @abstractmethod
    def to_node(self, lat: Array, lon: Array) -> tuple[Array, Array]: ...

    @abstractmethod
    def _read(self, columns: slice, rows: slice) -> Array: ...

    def read(self, columns: slice, rows: slice) -> Array:
        try:
            heights = self._read(columns, rows)
        except (OSError, ValueError, zipfile.BadZipFile, zlib.error) as error:
            raise InputError(f"the DEM {self.path} is damaged or cut off; copy it again") from error
        heights[(heights < _VOID_BELOW_M) | (heights > HIGHEST_GROUND_M)] = np.nan
        return heights

    def sample(self, lat: Array, lon: Array) -> Array:
        """Bilinear heights, out to the edge of the outer cells; NaN beyond."""
        column, row = self.to_node(lat, lon)
        inside = (np.abs(column - (self.columns - 1) / 2) <= self.columns / 2) & (
            np.abs(row - (self.rows - 1) / 2) <= self.rows / 2
        )
        heights = np.full(lat.shape, np.nan)
        if inside.any():
            column = np.clip(column[inside], 0, self.columns - 1)
            row = np.clip(row[inside], 0, self.rows - 1)
            left = np.minimum(column.astype(int), self.columns - 2)
            top = np.minimum(row.astype(int), self.rows - 2)
            grid = self.read(slice(left.min(), left.max() + 2), slice(top.min(), top.max() + 2))
            i, j, down, across = top - top.min(), left - left.min(), row - top, column - left
            upper = grid[i, j] * (1 - across) + grid[i, j + 1] * across
            lower = grid[i + 1, j] * (1 - across) + grid[i + 1, j + 1] * across
            heights[inside] = upper * (1 - down) + lower * down
        return heights

    def _measure(self) -> None:
        column, row = np.meshgrid(np.linspace(-1, self.columns, 9), np.linspace(-1, self.rows, 9))
        lat, lon = self.to_lat_lon(column, row)
        if not (np.isfinite(lat).all() and np.isfinite(lon).all() and np.abs(lat).max() < 92):
            raise InputError(f"the DEM {self.path} lies nowhere on Earth; check its CRS")
        if not self.is_lat_lon:
            lon = lon[4, 4] + (lon - lon[4, 4] + 180) % 360 - 180
        self.box = Box(float(lat.min()), float(lon.min()), float(lat.max()), float(lon.max()))
        if not self.is_lat_lon and self.box.east - self.box.west > 180:  # around a pole
            south, north = (self.box.south, 90.0) if lat[4, 4] > 0 else (-90.0, self.box.north)
            self.box = Box(south, -180.0, north, 180.0)
        lat, lon = self.to_lat_lon(np.full(2, column[4, 4]), row[4, 4] + np.arange(2.0))
        self.spacing_m = nearby_distance_m(lat[0], lon[0], lat[1], lon[1])
        lat, lon = self.to_lat_lon(column[4, 4] + np.arange(2.0), np.full(2, row[4, 4]))
        if min(self.spacing_m, nearby_distance_m(lat[0], lon[0], lat[1], lon[1])) < 1e-4:
            raise InputError(
                f"the cells of the DEM {self.path} have no size; check its georeferencing"
            )


class SrtmTile(Source):
    """One degree of big-endian 16-bit heights, placed by its name."""

    crs = "EPSG:4326"
    is_lat_lon = True
    shares_edges = True

    def __init__(self, path: Path) -> None:
        self.path, self._member = path, ""
        try:
            size = path.stat().st_size
            if path.suffix.lower() == ".zip":
                with zipfile.ZipFile(path) as archive:
                    member = next(
                        m for m in archive.infolist() if m.filename.lower().endswith("hgt")
                    )
                self._member, size = member.filename, member.file_size
        except (OSError, zipfile.BadZipFile, StopIteration) as error:
            raise InputError(f"{path} is not a zipped SRTM tile; {_FORMATS}") from error
        name = _SRTM_NAME.search(path.name) or _SRTM_NAME.search(self._member)
        if not name:
            raise InputError(f"{path} has no corner in its name; name it like N47E008.hgt")
        self.columns = self.rows = isqrt(size // 2)
        if self.rows < 2 or 2 * self.rows**2 != size:
            raise InputError(f"the SRTM tile {path} is cut off ({size} bytes); copy it again")
        self._north = int(name[2]) * (1 if name[1] in "nN" else -1) + 1
        self._west = int(name[4]) * (1 if name[3] in "eE" else -1)
        self._measure()

    def to_lat_lon(self, column: Array, row: Array) -> tuple[Array, Array]:
        return self._north - row / (self.rows - 1), self._west + column / (self.columns - 1)

    def to_node(self, lat: Array, lon: Array) -> tuple[Array, Array]:
        east_deg = (lon - self._west + 180) % 360 - 180
        return east_deg * (self.columns - 1), (self._north - lat) * (self.rows - 1)

    def _read(self, columns: slice, rows: slice) -> Array:
        if self._member:
            with zipfile.ZipFile(self.path) as archive:
                nodes = np.frombuffer(archive.read(self._member), ">i2")
        else:
            nodes = np.memmap(self.path, ">i2", "r")
        return np.array(nodes.reshape(self.rows, self.columns)[rows, columns], np.float32)


class Raster(Source):
    """A GeoTIFF, DTED or any other file that GDAL reads, in any CRS."""

    def __init__(self, path: Path) -> None:
        import pyproj

        self.path = path
        try:
            with self._open() as file:
                if file.crs is None or file.transform.is_identity:
                    raise InputError(f"{path} is not georeferenced; export the DEM with its CRS")
                if file.count >= 3 or file.dtypes[0] == "uint8":
                    raise InputError(f"{path} is a picture, not heights; give the DEM or DSM")
                self.columns, self.rows = file.width, file.height
                self._affine = np.array(tuple(file.transform)).reshape(3, 3)
                crs = pyproj.CRS.from_wkt(file.crs.to_wkt())
                unit_m = _height_unit_m(crs, file.units[0])
                self._scale, self._offset = file.scales[0] * unit_m, file.offsets[0] * unit_m
            self.crs, crs = crs.name, crs.to_2d()
            self.is_lat_lon = crs.equals("EPSG:4326", ignore_axis_order=True)
            self._from_wgs84 = pyproj.Transformer.from_crs("EPSG:4326", crs, always_xy=True)
        except OSError as error:
            raise InputError(f"{path} is not a DEM; {_FORMATS}") from error
        except pyproj.exceptions.ProjError as error:
            raise InputError(f"the CRS of {path} is not tied to the Earth; assign one") from error
        if min(self.columns, self.rows) < 2:
            raise InputError(f"the DEM {path} is under 2 × 2 cells; give a larger one")
        self._measure()

    def _open(self) -> Any:
        import rasterio

        with warnings.catch_warnings():
            warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
            return rasterio.open(self.path)

    def to_lat_lon(self, column: Array, row: Array) -> tuple[Array, Array]:
        x, y = _apply(self._affine, column + 0.5, row + 0.5)
        if not self.is_lat_lon:
            x, y = self._from_wgs84.transform(x, y, direction="INVERSE")
        return y, x

    def to_node(self, lat: Array, lon: Array) -> tuple[Array, Array]:
        if self.is_lat_lon:
            middle = (self.box.west + self.box.east) / 2
            x, y = middle + (lon - middle + 180) % 360 - 180, lat
        else:
            x, y = self._from_wgs84.transform(lon, lat)
        column, row = _apply(np.linalg.inv(self._affine), x, y)
        return column - 0.5, row - 0.5

    def _read(self, columns: slice, rows: slice) -> Array:
        window = ((rows.start, rows.stop), (columns.start, columns.stop))
        with self._open() as file, np.errstate(over="ignore"):
            heights: Array = file.read(1, window=window, out_dtype="float32")
            heights[file.read_masks(1, window=window) == 0] = np.nan
            heights *= self._scale
            heights += self._offset
        return heights


def _apply(affine: Array, x: Array, y: Array) -> tuple[Array, Array]:
    (a, b, c), (d, e, f), _ = affine
    return a * x + b * y + c, d * x + e * y + f


def _height_unit_m(crs: Any, band_unit: str | None) -> float:
    for axis in crs.axis_info:
        if axis.direction == "up":
            return float(axis.unit_conversion_factor)
    return _FOOT_M if re.search(r"\bft|foot|feet", (band_unit or "").lower()) else 1.0


def open_sources(paths: Iterable[Path], on_problem: Callable[[str], None]) -> list[Source]:
    """Every DEM named or found in the folders, finest first. Reads only their headers."""
    sources: list[Source] = []
    for path in paths:
        if path.is_dir():
            sources += _open_folder(path, on_problem)
        elif path.exists():
            sources.append(_open_file(path))
        else:
            raise InputError(f"there is no DEM at {path}; check the path")
    return sorted(sources, key=lambda source: round(source.spacing_m, 2))


def _open_folder(folder: Path, on_problem: Callable[[str], None]) -> list[Source]:
    sources, problems = [], []
    for path in sorted(folder.rglob("*")):
        is_dem = path.suffix.lower() in _RASTER_SUFFIXES or _SRTM_NAME.search(path.name)
        if is_dem and not path.name.startswith("."):
            try:
                sources.append(_open_file(path))
            except InputError as error:
                problems.append(describe(error))
    if not sources:
        raise InputError(problems[0] if problems else f"{folder} holds no DEM; {_FORMATS}")
    for problem in problems:
        on_problem(problem)
    return sources


def _open_file(path: Path) -> Source:
    return SrtmTile(path) if path.suffix.lower() in (".hgt", ".zip") else Raster(path)
