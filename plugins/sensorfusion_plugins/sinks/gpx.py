"""A GPX 1.1 file for a handheld, which is valid at every moment.

A handheld holds few waypoints, so there is one for each target and none for each sighting. GPX has
no areas, so an ellipse is a closed track. The schema wants every waypoint before the first track,
which puts all the ellipses in the document's rewritten tail.
"""

from pydantic import Field

from sensorfusion.plugin import Fix, Record, Settings, Sink, SinkContext, Track, TrackEnd, iso_time
from sensorfusion_plugins.sinks.files import GrowingDocument
from sensorfusion_plugins.sinks.markup import (
    description_lines,
    escaped,
    is_asked_for,
    is_own_target,
    title,
)
from sensorfusion_plugins.sinks.open_tracks import OpenTracks
from sensorfusion_plugins.sinks.outlines import ellipse_ring

_HEAD = (
    '<?xml version="1.0" encoding="UTF-8"?>\n'
    '<gpx version="1.1" creator="sensorfusion" xmlns="http://www.topografix.com/GPX/1/1">\n'
)
_MAX_ELLIPSES = 200  # More would fill a handheld's list of tracks.
_MAX_UNTRACKED = 100  # In a run, only the latest targets that have no track are kept.
# These are Garmin's names.
_SYMBOLS = {"confirmed": "Flag, Red", "new": "Flag, Blue", "sighting": "Pin, Blue"}


class GpxSettings(Settings):
    ellipses: bool = Field(True, description="also each target's ellipse, as a closed track")


class Gpx(Sink):
    """A waypoint for each target, for a handheld or a phone."""

    Settings = GpxSettings
    suffixes = (".gpx",)
    accepts = (Fix, Track, TrackEnd)

    def __init__(self, settings: GpxSettings, context: SinkContext) -> None:
        super().__init__(settings, context)
        self._waypoints = OpenTracks(_waypoint)
        self._ellipses = OpenTracks(_ellipse)
        self._untracked: dict[object, Fix] = {}  # each target's latest fix, until it has a track
        self._dismissed: set[object] = set()  # A file still gets the fixes of these targets.
        self._lone_ellipses: list[str] = []
        self._tail_text: str | None = None  # None once it is out of date

    def open(self) -> None:
        assert self.context.path
        self._document = GrowingDocument(self.context.path, _HEAD, self._tail)

    def write(self, record: Record) -> None:
        self._tail_text = None
        if isinstance(record, Fix) and record.is_measurement:
            self._add_fix(record)
        elif isinstance(record, Track):
            self._untracked.pop(record.id, None)
            self._dismissed.discard(record.id)
            if record.status == "dismissed":
                self._dismissed.add(record.id)
            self._waypoints.update(record)
            self._ellipses.update(record)
        elif isinstance(record, TrackEnd) and record.id in self._waypoints:
            self._ellipses.end(record.id)  # The oldest ended tracks keep only their waypoints.
            if waypoint := self._waypoints.end(record.id):
                self._document.append(waypoint)

    def tick(self, now_s: float) -> None:
        self._document.flush()

    def close(self) -> None:
        self._document.close()

    def _add_fix(self, fix: Fix) -> None:
        if is_own_target(fix):
            if len(self._lone_ellipses) < _MAX_ELLIPSES:
                self._lone_ellipses.append(_ellipse(fix))
            self._document.append(_waypoint(fix))
        elif fix.target not in self._waypoints and fix.target not in self._dismissed:
            self._untracked.pop(fix.target, None)
            self._untracked[fix.target] = fix
            if len(self._untracked) > _MAX_UNTRACKED and not is_asked_for(fix):
                del self._untracked[next(iter(self._untracked))]

    def _tail(self) -> str:
        if self._tail_text is None:
            parts = [*self._waypoints.texts(), *map(_waypoint, self._untracked.values())]
            if self.settings.ellipses:
                ellipses = [*self._lone_ellipses, *filter(None, self._ellipses.texts())]
                parts += ellipses[-_MAX_ELLIPSES:]
            self._tail_text = "".join(parts) + "</gpx>\n"
        return self._tail_text


def _waypoint(record: Fix | Track) -> str:
    """A dismissed target has none. Heights are AMSL, as a handheld shows them."""
    status = record.status if isinstance(record, Track) else "sighting"
    if status == "dismissed":
        return ""
    height = "" if record.alt_amsl_m is None else f"<ele>{record.alt_amsl_m:.2f}</ele>"
    time = "" if record.utc_s is None else f"<time>{iso_time(record.utc_s)}</time>"
    # Handhelds show the comment, and phones and desktop programs the description.
    text = escaped("\n".join(description_lines(record)))
    return (
        f"<wpt {_position(record.lon, record.lat)}>{height}{time}<name>{escaped(title(record))}</name>"
        f"<cmt>{text}</cmt><desc>{text}</desc><sym>{_SYMBOLS[status]}</sym><type>{status}</type></wpt>\n"
    )


def _ellipse(record: Fix | Track) -> str:
    if isinstance(record, Track) and record.status == "dismissed":
        return ""
    ring = ellipse_ring(record)
    points = "".join(f"<trkpt {_position(lon, lat)}/>" for lon, lat in [*ring, ring[0]])
    return (
        f"<trk><name>{escaped(title(record))}: 90% ellipse</name><trkseg>{points}</trkseg></trk>\n"
    )


def _position(lon: float, lat: float) -> str:
    if round(lon, 8) >= 180:  # The schema allows −180°, but not 180°.
        lon = -180.0
    return f'lat="{lat:.8f}" lon="{lon:.8f}"'
