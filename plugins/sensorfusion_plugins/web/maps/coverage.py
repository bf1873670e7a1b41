"""Serves searched ground to `page/common/coverage.js`.

/coverage.json                   the area seen, the gaps and the legend
/coverage/ZOOM/COLUMN/ROW.png    the overlay's tiles
"""

import threading
import time
from collections.abc import Callable
from http import HTTPStatus
from typing import Any

from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Route

from sensorfusion.plugin import COVERAGE_LEGEND, CoverageMap
from sensorfusion_plugins.web.application import coordinate_texts, json_response
from sensorfusion_plugins.web.maps.tiles import Tile

# A summary is reused for this many times as long as it took to compute. Summaries then take 2% of a
# core, however many pages ask.
_REUSE_TIME_RATIO = 50


def coverage_routes(get_map: Callable[[], CoverageMap]) -> list[Route]:
    """`get_map` may be slow, and is called from the server's worker threads."""
    summaries = _Summaries()

    def summary(request: Request) -> Response:
        return json_response(summaries.of(get_map()))

    def tile(request: Request) -> Response:
        zoom, column, row = request.path_params.values()
        if not Tile(zoom, column, row).is_on_grid:
            raise HTTPException(HTTPStatus.NOT_FOUND)
        return Response(get_map().png(zoom, column, row), media_type="image/png")

    return [
        Route("/coverage.json", summary),
        Route("/coverage/{zoom:int}/{column:int}/{row:int}.png", tile),
    ]


class _Summaries:
    """Keeps the latest summary."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._map: CoverageMap | None = None
        self._version = 0
        self._document: dict[str, Any] = {}
        self._reuse_until_s = 0.0
        self._map_count = 0

    def of(self, coverage: CoverageMap) -> dict[str, Any]:
        with self._lock:
            version = coverage.version
            is_new_map = coverage is not self._map
            if is_new_map or (version != self._version and time.monotonic() >= self._reuse_until_s):
                started_s = time.thread_time()
                self._document = _document(coverage)
                self._map = coverage
                self._version = version
                self._map_count += is_new_map
                took_s = time.thread_time() - started_s
                self._reuse_until_s = time.monotonic() + _REUSE_TIME_RATIO * took_s
            return self._document | {"version": f"{self._map_count}.{version}"}


def _document(coverage: CoverageMap) -> dict[str, Any]:
    summary = coverage.summary()
    return {
        "seen_m2": summary.seen_m2,
        "fine_m2": summary.fine_m2,
        "gap_m2": summary.gap_m2,
        "gaps": [
            gap._asdict() | {"coordinates": coordinate_texts(gap.lat, gap.lon)}
            for gap in summary.gaps
        ],
        "warnings": summary.warnings,
        "sentence": summary.sentence,
        "caveat": summary.caveat,
        "legend": [{"colour": colour, "label": label} for _, colour, label in COVERAGE_LEGEND],
    }
