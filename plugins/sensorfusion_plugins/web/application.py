"""Joins a page's routes with its files, and with the files that all pages share."""

import json
from collections.abc import Iterable
from http import HTTPStatus
from importlib.resources import files

from starlette.applications import Starlette
from starlette.requests import Request
from starlette.responses import PlainTextResponse, Response
from starlette.routing import Route

from sensorfusion.geo import format_coordinates
from sensorfusion.plugin import InputError

# The headers of an image whose address names the run, and which therefore never changes.
KEEP_IN_BROWSER = {"Cache-Control": "private, max-age=86400, immutable"}

_SHARED_FOLDERS = ("common", "leaflet")
_CONTENT_TYPES = {
    "html": "text/html",
    "css": "text/css",
    "js": "text/javascript",
    "svg": "image/svg+xml",
}
_DOWNLOAD_TYPES = {"geojson": "application/geo+json", "gpx": "application/gpx+xml"}


def application(page: str, routes: Iterable[Route]) -> Starlette:
    """`page` names a folder in `page/`. A route that raises InputError answers with its message."""
    app = Starlette(
        routes=[*routes, *_file_routes(page)], exception_handlers={InputError: _bad_request}
    )
    app.router.redirect_slashes = False
    return app


def encoded(value: object) -> bytes:
    """As compact JSON."""
    return json.dumps(value, separators=(",", ":"), allow_nan=False).encode()


def coordinate_texts(lat: float, lon: float) -> dict[str, str]:
    """A place in each notation that the pages offer."""
    return {notation: format_coordinates(lat, lon, notation) for notation in ("dd", "dms", "mgrs")}


def json_response(value: object) -> Response:
    return Response(encoded(value), media_type="application/json")


def download_response(name: str, content: bytes) -> Response:
    """A file for the user to save. Its name's suffix gives its media type."""
    media_type = _DOWNLOAD_TYPES.get(name.rpartition(".")[2], "application/octet-stream")
    return Response(content, media_type=media_type)


async def _bad_request(request: Request, error: Exception) -> Response:
    return PlainTextResponse(str(error).encode(errors="replace"), HTTPStatus.BAD_REQUEST)


def _file_routes(page: str) -> list[Route]:
    """The files are read now, so that no request's path ever reaches the file system."""
    routes = []
    for folder in (page, *_SHARED_FOLDERS):
        for file in files(__package__).joinpath("page", folder).iterdir():
            content_type = _CONTENT_TYPES.get(file.name.rpartition(".")[2])
            path = "/" if file.name == "index.html" else f"/{folder}/{file.name}"
            if content_type:
                routes.append(_file_route(path, file.read_bytes(), content_type))
    return routes


def _file_route(path: str, content: bytes, content_type: str) -> Route:
    async def answer(request: Request) -> Response:
        return Response(content, media_type=content_type)

    return Route(path, answer)
