"""The page's tracks as files for a ground team. They leave out what was dismissed.

/targets.gpx       waypoints for a handheld
/caltopo.geojson   markers with CalTopo's names and colours
"""

import tempfile
from pathlib import Path

from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Route

from sensorfusion import write
from sensorfusion.plugin import InputError, Track, TrackEnd
from sensorfusion_plugins.web.application import download_response
from sensorfusion_plugins.web.radar.picture import Picture

_NAMES = ("targets.gpx", "caltopo.geojson")


def export_routes(picture: Picture) -> list[Route]:
    def export(request: Request) -> Response:
        name = request.url.path.removeprefix("/")  # It is one of the names above.
        records: list[Track | TrackEnd] = []
        for item in picture.items():
            track = item.record
            if isinstance(track, Track) and track.status != "dismissed":
                # Each is ended, so that a later track with the same id cannot replace it.
                records += [track, TrackEnd(utc_s=track.utc_s, id=track.id)]
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, name)
            if write(records, path).failed_sinks:
                raise InputError("The file could not be made; free some space on the disk.")
            return download_response(name, path.read_bytes())

    return [Route(f"/{name}", export) for name in _NAMES]
