"""A Google Earth document that is valid at every moment.

Targets are few and stand out: a named pin and a filled ellipse each. The sightings behind them may
be thousands, so they are small, unnamed until pointed at, and in a folder that one click hides.
"""

from math import inf

from pydantic import Field

from sensorfusion.plugin import Fix, Footprint, Record, Settings, Sink, SinkContext, Track, TrackEnd
from sensorfusion_plugins.sinks import placemarks
from sensorfusion_plugins.sinks.contacts import MARKS
from sensorfusion_plugins.sinks.files import GrowingDocument
from sensorfusion_plugins.sinks.markup import escaped

_OUTLINE_INTERVAL_S = 5.0  # more ellipses, footprints or lines than this would hide the ground
_MOST_ENDED = 100  # in the Targets folder, which is rewritten; older ones join the sightings
_MOST_REMEMBERED = 5000


class KmlSettings(Settings):
    footprints: bool = Field(True, description="also the footprint of each camera that has a lens")


class Kml(Sink):
    """Targets with their ellipses, sightings and footprints, for Google Earth."""

    Settings = KmlSettings
    suffixes = (".kml",)

    def __init__(self, settings: KmlSettings, context: SinkContext) -> None:
        super().__init__(settings, context)
        self.accepts = (Fix, Track, TrackEnd, *([Footprint] if settings.footprints else []))
        self._tracks: dict[object, Track | str] = {}  # those that may yet change
        self._ended: list[str] = []
        self._outlined_s: dict[object, float] = {}

    def open(self) -> None:
        path = self.context.path
        assert path
        name = f"{MARKS[self.context.origin]} {self.context.airframe or path.stem}".strip()
        head = (
            '<?xml version="1.0" encoding="UTF-8"?>\n<kml xmlns="http://www.opengis.net/kml/2.2">\n'
            f"<Document><name>{escaped(name)}</name><open>1</open>\n{placemarks.STYLES}"
            "<Folder><name>Sightings</name>\n"
        )
        self._document = GrowingDocument(path, head, self._tail)

    def write(self, record: Record) -> None:
        if isinstance(record, Fix):
            self._document.append(self._sighting(record))
        elif isinstance(record, Track):
            self._tracks[record.id] = record
        elif isinstance(record, TrackEnd) and record.id in self._tracks:
            self._ended.append(_target(self._tracks.pop(record.id)))
            if len(self._ended) > _MOST_ENDED:
                self._document.append(self._ended.pop(0))
        elif isinstance(record, Footprint):
            utc_s = None if record.photo else record.utc_s
            is_shown = self._is_due(("footprint", record.sensor), utc_s)
            self._document.append(placemarks.footprint(record, utc_s, is_shown))

    def tick(self, now_s: float) -> None:
        self._document.flush()

    def close(self) -> None:
        self._document.close()

    def _sighting(self, fix: Fix) -> str:
        # What someone asked for, in a table or a photo, is never thinned or put on the time slider.
        utc_s = None if fix.row or fix.photo else fix.utc_s
        if not fix.is_measurement:
            return placemarks.look(fix, utc_s, self._is_due(("look", fix.sensor), utc_s))
        if utc_s is None and fix.id is None:  # no track will stand for it
            return _target(fix)
        pin = placemarks.point(fix, "sighting", utc_s)
        if fix.target in self._tracks or not self._is_due(("ellipse", fix.target), utc_s):
            return pin
        return pin + placemarks.ellipse(fix, "sighting-ellipse", utc_s)

    def _is_due(self, key: object, utc_s: float | None) -> bool:
        if utc_s is None:
            return True
        if abs(utc_s - self._outlined_s.get(key, inf)) < _OUTLINE_INTERVAL_S:
            return False
        if len(self._outlined_s) > _MOST_REMEMBERED:
            self._outlined_s.clear()
        self._outlined_s[key] = utc_s
        return True

    def _tail(self) -> str:
        current = {key: _target(track) for key, track in self._tracks.items()}
        self._tracks.update(current)
        targets = "".join([*self._ended, *current.values()])
        folder = f"<Folder><name>Targets</name><open>1</open>\n{targets}</Folder>\n"
        return f"</Folder>\n{folder if targets else ''}</Document>\n</kml>\n"


def _target(record: Fix | Track | str) -> str:
    if isinstance(record, str):  # already written out
        return record
    return placemarks.point(record, "target") + placemarks.ellipse(record, "target-ellipse")
