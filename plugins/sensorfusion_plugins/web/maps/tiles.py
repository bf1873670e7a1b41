"""The Web Mercator grid of map tiles, and what a layer of them must offer.

At zoom z the world is a square of 2**z tiles a side, counted from the north-west corner.
"""

from collections.abc import Sequence
from math import asinh, floor, pi, radians, tan
from typing import NamedTuple, Protocol

import numpy as np
from PIL import Image

from sensorfusion.geo import Array

TILE_PX = 256
MAX_ZOOM = 22
EQUATOR_M = 40_075_016.686
_MAX_LAT = 85.05  # The square ends here.


class Tile(NamedTuple):
    zoom: int
    column: int
    row: int

    @property
    def is_on_grid(self) -> bool:
        return self.zoom <= MAX_ZOOM and max(self.column, self.row) < 2**self.zoom


class Layer(Protocol):
    name: str
    credit: str  # Who made it, in plain text. It may be empty.
    is_relief: bool

    def image(self, tile: Tile) -> Image.Image | None:
        """RGBA, or None where the layer has nothing. It may be called from any thread."""


def world_px(lat: float, lon: float, zoom: int) -> tuple[float, float]:
    """A place's distance from the world's west and north edges."""
    size_px = TILE_PX * 2**zoom
    lat = min(max(lat, -_MAX_LAT), _MAX_LAT)
    return size_px * (lon + 180) / 360, size_px * (1 - asinh(tan(radians(lat))) / pi) / 2


def lat_lon_of(x_px: Array, y_px: Array, zoom: int) -> tuple[Array, Array]:
    """The inverse of `world_px`."""
    size_px = TILE_PX * 2**zoom
    lat = np.degrees(np.arctan(np.sinh(pi * (1 - 2 * y_px / size_px))))
    return lat, 360 * x_px / size_px - 180


def mosaic(layers: Sequence[Layer], zoom: int, box_px: tuple[int, int, int, int]) -> Image.Image:
    """The layers, each over the one before, within a left, top, right and bottom of `world_px`."""
    left, top, right, bottom = box_px
    result = Image.new("RGBA", (right - left, bottom - top))
    rows = range(max(floor(top / TILE_PX), 0), min(floor(bottom / TILE_PX) + 1, 2**zoom))
    columns = range(floor(left / TILE_PX), floor(right / TILE_PX) + 1)
    for layer in layers:
        sheet = Image.new("RGBA", result.size)
        for row in rows:
            for column in columns:
                if image := layer.image(Tile(zoom, column % 2**zoom, row)):
                    sheet.paste(image, (column * TILE_PX - left, row * TILE_PX - top))
        result.alpha_composite(sheet)
    return result
