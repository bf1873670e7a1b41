"""Serves the map's tiles, at /map/LAYER/ZOOM/COLUMN/ROW, and describes its layers to the page."""

import asyncio
import io
import re
from collections.abc import Sequence
from concurrent.futures import Executor
from http import HTTPStatus
from pathlib import Path
from typing import Any

from PIL import Image
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Route

from sensorfusion.geo import Terrain
from sensorfusion.plugin import InputError
from sensorfusion_plugins.web.application import KEEP_IN_BROWSER
from sensorfusion_plugins.web.maps.files import open_map
from sensorfusion_plugins.web.maps.hillshade import Hillshade
from sensorfusion_plugins.web.maps.tiles import Layer, Tile

# The origin goes into a header, so it may hold nothing but a host's name and a port.
_TILE_SERVER = re.compile(
    r"(?P<origin>https?://(?P<host>[A-Za-z0-9.-]+)(?::\d+)?)/[^{}\s]*(?:\{[zxy]\}[^{}\s]*){3}"
)


class Maps:
    """The relief, then the user's files over it. The browser fetches a tile server's tiles itself."""

    def __init__(
        self,
        terrain: Terrain | None,
        files: Sequence[Path],
        tile_server: str | None,
        tile_credit: str | None,
    ) -> None:
        self.layers: list[Layer] = [Hillshade(terrain)] if terrain else []
        self.layers += [open_map(path) for path in files]
        self.image_origins: list[str] = []
        self._online: list[dict[str, Any]] = []
        if tile_server is not None:
            parts = _TILE_SERVER.fullmatch(tile_server)
            if not parts or not all(name in tile_server for name in ("{z}", "{x}", "{y}")):
                raise InputError(
                    "the tile server's address cannot be read; write it as "
                    "https://tiles.example.org/{z}/{x}/{y}.png"
                )
            self.image_origins.append(parts["origin"])
            credit = tile_credit or parts["host"]
            self._online.append({"name": "Online", "credit": credit, "url": tile_server})

    def described(self, run_id: str) -> list[dict[str, Any]]:
        """The layers from the bottom up. `run_id` keeps a browser from using another run's tiles."""
        offline = [
            {
                "name": layer.name,
                "credit": layer.credit,
                "url": f"map/{index}/{{z}}/{{x}}/{{y}}?run={run_id}",
                "is_relief": layer.is_relief,
            }
            for index, layer in enumerate(self.layers)
        ]
        relief_count = sum(layer.is_relief for layer in self.layers)
        return [*offline[:relief_count], *self._online, *offline[relief_count:]]

    def route(self, workers: Executor) -> Route:
        async def answer(request: Request) -> Response:
            index, zoom, column, row = request.path_params.values()
            tile = Tile(zoom, column, row)
            if index >= len(self.layers) or not tile.is_on_grid:
                raise HTTPException(HTTPStatus.NOT_FOUND)
            job = workers.submit(_png_of, self.layers[index], tile)
            png = await asyncio.wrap_future(job)
            return Response(png, headers=KEEP_IN_BROWSER, media_type="image/png")

        return Route("/map/{layer:int}/{zoom:int}/{column:int}/{row:int}", answer)


def _png_of(layer: Layer, tile: Tile) -> bytes:
    image = layer.image(tile) or Image.new("RGBA", (1, 1))
    stream = io.BytesIO()
    image.save(stream, "PNG", compress_level=1)
    return stream.getvalue()
