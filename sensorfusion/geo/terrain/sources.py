"""DEM files: where each lies, and its heights in metres with NaN in the voids."""

import re
import warnings
import zipfile
import zlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from math import isqrt
from pathlib import Path
from typing import Any, Literal

import numpy as np

from sensorfusion.errors import InputError, describe
from sensorfusion.geo.frames import Array, wrap_180
from sensorfusion.geo.geodesy import nearby_distance_m
from sensorfusion.geo.terrain import metadata
from sensorfusion.geo.terrain.layout import HIGHEST_GROUND_M

_SRTM_NAME = re.compile(
    r"(?P<ns>[ns])(?P<lat>\d\d)(?P<ew>[ew])(?P<lon>\d\d\d).*\.(hgt|hgt\.zip|zip)$", re.IGNORECASE
)
_SEA_AT_ZERO = re.compile(r"Copernicus_DSM|ASTGTM|ALPSMLC|[ns]\d\d_?[ew]\d\d\d", re.IGNORECASE)
_SIGNS = {"n": 1, "s": -1, "e": 1, "w": -1}
_RASTER_SUFFIXES = {".tif", ".tiff", ".dt0", ".dt1", ".dt2"}
_FORMATS_ADVICE = "give a GeoTIFF, an SRTM .hgt (zipped or not) or a DTED file"
# Files often mark voids with -9999 or -32768, without declaring that value.
_VOID_BELOW_M = -9000.0
_MIN_SPACING_M = 1e-4


@dataclass(frozen=True)
class Box:
    """Bounds in degrees. `west` and `east` may run past ±180."""

    south: float
    west: float
    north: float
    east: float

    def overlaps(self, other: "Box") -> bool:
        if not (self.south <= other.north and other.south <= self.north):
            return False
        # Longitudes wrap, so compare the distance between the centres with the half widths.
        centres_apart_deg = wrap_180((self.west + self.east - other.west - other.east) / 2)
        return abs(centres_apart_deg) <= (self.east - self.west + other.east - other.west) / 2


class Source(ABC):
    """A grid of height nodes. Node (0, 0) is the centre of the file's first cell."""

    path: Path
    columns: int
    rows: int
    crs: str
    is_lat_lon: bool  # whether the grid is in WGS84 degrees, and not in a map projection
    shares_edges = False  # whether neighbouring tiles repeat its outer nodes
    box: Box
    spacing_m: float  # between rows, at the centre
    datum: Literal["amsl", "ellipsoid"] | None = "amsl"  # None if the file does not say.
    unit = metadata.HeightUnit(1.0)

    @abstractmethod
    def to_lat_lon(self, column: Array, row: Array) -> tuple[Array, Array]:
        """The latitude and longitude at a fractional column and row."""

    @abstractmethod
    def to_node(self, lat: Array, lon: Array) -> tuple[Array, Array]:
        """The fractional column and row at a latitude and longitude."""

    @abstractmethod
    def _read(self, columns: slice, rows: slice) -> Array:
        """A window of heights in metres, as a new float32 array."""

    def read(self, columns: slice, rows: slice) -> Array:
        """A window of heights, with impossible ones made voids. Damage raises InputError."""
        try:
            heights = self._read(columns, rows)
        except (OSError, ValueError, zipfile.BadZipFile, zlib.error) as error:
            raise InputError(f"the DEM {self.path} is damaged or cut off; copy it again") from error
        heights[(heights < _VOID_BELOW_M) | (heights > HIGHEST_GROUND_M)] = np.nan
        return heights

    def sample(self, lat: Array, lon: Array) -> Array:
        """Heights by bilinear interpolation, out to the edge of the outer cells; NaN beyond."""
        column, row = self.to_node(lat, lon)
        inside = np.abs(column - (self.columns - 1) / 2) <= self.columns / 2
        inside &= np.abs(row - (self.rows - 1) / 2) <= self.rows / 2
        heights = np.full(lat.shape, np.nan)
        if not inside.any():
            return heights
        column = np.clip(column[inside], 0, self.columns - 1)
        row = np.clip(row[inside], 0, self.rows - 1)
        left = np.minimum(column.astype(int), self.columns - 2)
        top = np.minimum(row.astype(int), self.rows - 2)
        window = self.read(slice(left.min(), left.max() + 2), slice(top.min(), top.max() + 2))
        i = top - top.min()
        j = left - left.min()
        x = column - left
        y = row - top
        upper = window[i, j] * (1 - x) + window[i, j + 1] * x
        lower = window[i + 1, j] * (1 - x) + window[i + 1, j + 1] * x
        heights[inside] = upper * (1 - y) + lower * y
        return heights

    def covers(self, lat: float, lon: float) -> bool:
        return self.box.overlaps(Box(lat, lon, lat, lon))

    def _bounds(self) -> Box:
        """The box around the grid and one more node on each side."""
        # A projected grid's edges are curved in degrees, so its corners would not bound it.
        column, row = np.meshgrid(np.linspace(-1, self.columns, 9), np.linspace(-1, self.rows, 9))
        lat, lon = self.to_lat_lon(column, row)
        # The extra node may overhang a pole.
        if not (np.isfinite(lat).all() and np.isfinite(lon).all() and np.abs(lat).max() < 92):
            raise InputError(f"the DEM {self.path} lies nowhere on Earth; check its CRS")
        south = float(lat.min())
        north = float(lat.max())
        if not self.is_lat_lon:
            # Make the longitudes continuous across 180°.
            centre_lon = lon[4, 4]
            lon = centre_lon + wrap_180(lon - centre_lon)
            surrounds_pole = np.ptp(lon) > 180
            if surrounds_pole and lat[4, 4] > 0:
                return Box(south, -180.0, 90.0, 180.0)
            if surrounds_pole:
                return Box(-90.0, -180.0, north, 180.0)
        return Box(south, float(lon.min()), north, float(lon.max()))

    def _row_spacing_m(self) -> float:
        """The distance between rows at the centre. Raises InputError if cells have no size."""
        # These are the centre, one row below it, and one column to its right.
        column = (self.columns - 1) / 2 + np.array([0.0, 0.0, 1.0])
        row = (self.rows - 1) / 2 + np.array([0.0, 1.0, 0.0])
        lat, lon = self.to_lat_lon(column, row)
        row_spacing_m = nearby_distance_m(lat[0], lon[0], lat[1], lon[1])
        column_spacing_m = nearby_distance_m(lat[0], lon[0], lat[2], lon[2])
        if min(row_spacing_m, column_spacing_m) < _MIN_SPACING_M:
            raise InputError(
                f"the cells of the DEM {self.path} have no size; check its georeferencing"
            )
        return row_spacing_m


class SrtmTile(Source):
    """One degree of big-endian 16-bit heights, whose name gives its south-west corner."""

    crs = "EPSG:4326"
    is_lat_lon = True
    shares_edges = True

    def __init__(self, path: Path) -> None:
        self.path = path
        self._member = ""  # the tile's name within a zip file
        try:
            size = path.stat().st_size
            if path.suffix.lower() == ".zip":
                with zipfile.ZipFile(path) as archive:
                    member = next(
                        m for m in archive.infolist() if m.filename.lower().endswith("hgt")
                    )
                self._member = member.filename
                size = member.file_size
        except (OSError, zipfile.BadZipFile, StopIteration) as error:
            raise InputError(f"{path} is not a zipped SRTM tile; {_FORMATS_ADVICE}") from error
        name = _SRTM_NAME.search(path.name) or _SRTM_NAME.search(self._member)
        if not name:
            raise InputError(f"{path} has no corner in its name; name it like N47E008.hgt")
        self.columns = self.rows = isqrt(size // 2)
        if self.rows < 2 or 2 * self.rows**2 != size:
            raise InputError(f"the SRTM tile {path} is cut off ({size} bytes); copy it again")
        self._north = _SIGNS[name["ns"].lower()] * int(name["lat"]) + 1
        self._west = _SIGNS[name["ew"].lower()] * int(name["lon"])
        self.box = self._bounds()
        self.spacing_m = self._row_spacing_m()

    def to_lat_lon(self, column: Array, row: Array) -> tuple[Array, Array]:
        return self._north - row / (self.rows - 1), self._west + column / (self.columns - 1)

    def to_node(self, lat: Array, lon: Array) -> tuple[Array, Array]:
        east_deg = wrap_180(lon - self._west)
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
                self.columns = file.width
                self.rows = file.height
                self._affine = np.array(tuple(file.transform)).reshape(3, 3)
                crs = pyproj.CRS.from_wkt(file.crs.to_wkt())
                self.unit = metadata.height_unit(crs, file.units[0])
                self.datum = metadata.vertical_datum(crs)
                self._scale = file.scales[0]
                self._offset = file.offsets[0]
                # In these products a zero is the sea, even at the foot of a cliff.
                self._may_be_padded = file.driver != "DTED" and not _SEA_AT_ZERO.match(path.name)
            self.crs = crs.name
            crs = crs.to_2d()
            self.is_lat_lon = crs.equals("EPSG:4326", ignore_axis_order=True)
            self._from_wgs84 = pyproj.Transformer.from_crs("EPSG:4326", crs, always_xy=True)
        except OSError as error:
            raise InputError(f"{path} is not a DEM; {_FORMATS_ADVICE}") from error
        except pyproj.exceptions.ProjError as error:
            raise InputError(f"the CRS of {path} is not tied to the Earth; assign one") from error
        if min(self.columns, self.rows) < 2:
            raise InputError(f"the DEM {path} is under 2 × 2 cells; give a larger one")
        self.box = self._bounds()
        self.spacing_m = self._row_spacing_m()

    def _open(self) -> Any:
        import rasterio

        with warnings.catch_warnings():
            warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
            return rasterio.open(self.path)

    def to_lat_lon(self, column: Array, row: Array) -> tuple[Array, Array]:
        # GDAL counts from a cell's corner, and a node is at its centre.
        x, y = _apply_affine(self._affine, column + 0.5, row + 0.5)
        if not self.is_lat_lon:
            x, y = self._from_wgs84.transform(x, y, direction="INVERSE")
        return y, x

    def to_node(self, lat: Array, lon: Array) -> tuple[Array, Array]:
        if self.is_lat_lon:
            # The file's longitudes may run past 180°, so take the turn nearest its centre.
            centre_lon = (self.box.west + self.box.east) / 2
            x = centre_lon + wrap_180(lon - centre_lon)
            y = lat
        else:
            x, y = self._from_wgs84.transform(lon, lat)
        column, row = _apply_affine(np.linalg.inv(self._affine), x, y)
        return column - 0.5, row - 0.5

    def _read(self, columns: slice, rows: slice) -> Array:
        window = ((rows.start, rows.stop), (columns.start, columns.stop))
        with self._open() as file, np.errstate(over="ignore"):
            heights: Array = file.read(1, window=window, out_dtype="float32")
            heights[file.read_masks(1, window=window) == 0] = np.nan
            is_zero = heights == 0
            if is_zero.any() and self._has_margin_of_zeros:
                heights[metadata.with_border(is_zero)] = np.nan
            heights *= self._scale * self.unit.metres
            heights += self._offset * self.unit.metres
        return heights

    @cached_property
    def _has_margin_of_zeros(self) -> bool:
        if not self._may_be_padded:
            return False
        with self._open() as file:
            return metadata.has_margin_of_zeros(file, self._scale * self.unit.metres)


def _apply_affine(affine: Array, x: Array, y: Array) -> tuple[Array, Array]:
    (a, b, c), (d, e, f), _ = affine
    return a * x + b * y + c, d * x + e * y + f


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
    """A bad file among good ones is only reported. A folder with no good file is an error."""
    sources = []
    problems = []
    for path in sorted(folder.rglob("*")):
        is_dem = path.suffix.lower() in _RASTER_SUFFIXES or _SRTM_NAME.search(path.name)
        if is_dem and not path.name.startswith("."):
            try:
                sources.append(_open_file(path))
            except InputError as error:
                problems.append(describe(error))
    if problems and not sources:
        raise InputError(problems[0])
    if not sources:
        raise InputError(f"{folder} holds no DEM; {_FORMATS_ADVICE}")
    for problem in problems:
        on_problem(problem)
    return sources


def _open_file(path: Path) -> Source:
    if path.suffix.lower() in (".hgt", ".zip"):
        return SrtmTile(path)
    return Raster(path)
