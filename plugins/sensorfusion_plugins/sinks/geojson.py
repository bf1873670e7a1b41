"""An RFC 7946 feature collection that is valid at every moment."""

import json
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

from pydantic import Field

from sensorfusion.geo import wrap_180
from sensorfusion.plugin import (
    Fix,
    Footprint,
    Record,
    Settings,
    Sink,
    SinkContext,
    Track,
    TrackEnd,
    to_dict,
    to_json,
)
from sensorfusion_plugins.sinks.files import GrowingDocument

_Corner = tuple[float, float]


class GeoJsonSettings(Settings):
    footprints: bool = Field(False, description="also each camera's footprint, once a second")


class GeoJson(Sink):
    """Each measured fix and each track is a Point. A mere line of sight is a LineString."""

    Settings = GeoJsonSettings
    suffixes = (".geojson", ".json")

    def __init__(self, settings: GeoJsonSettings, context: SinkContext) -> None:
        super().__init__(settings, context)
        self.accepts = (Fix, Track, TrackEnd, *([Footprint] if settings.footprints else []))
        self._tracks: dict[object, Track | str] = {}  # those that may yet change
        self._separator = "\n"

    def open(self) -> None:
        assert self.context.path
        head = '{"type": "FeatureCollection", "features": ['
        self._document = GrowingDocument(self.context.path, head, self._tail)

    def write(self, record: Record) -> None:
        if isinstance(record, Fix):
            self._add(_point(record) if record.is_measurement else _look(record))
        elif isinstance(record, Track):
            self._tracks[record.id] = record
        elif isinstance(record, TrackEnd) and record.id in self._tracks:
            track = self._tracks.pop(record.id)
            self._add(track if isinstance(track, str) else _point(track))
        elif isinstance(record, Footprint):
            self._add(_footprint(record))

    def tick(self, now_s: float) -> None:
        self._document.flush()

    def close(self) -> None:
        self._document.close()

    def _add(self, feature: str) -> None:
        separator, self._separator = self._separator, ",\n"
        self._document.append(separator + feature)

    def _tail(self) -> str:
        features = {key: t if isinstance(t, str) else _point(t) for key, t in self._tracks.items()}
        self._tracks.update(features)
        return (self._separator if features else "") + ",\n".join(features.values()) + "\n]}\n"


def _feature(geometry: str, properties: str) -> str:
    return f'{{"type": "Feature", "geometry": {geometry}, "properties": {properties}}}'


def _point(record: Fix | Track) -> str:
    height = "" if record.alt_hae_m is None else f", {record.alt_hae_m:.3f}"
    place = f"[{record.lon:.9f}, {record.lat:.9f}{height}]"
    return _feature(f'{{"type": "Point", "coordinates": {place}}}', to_json(record))


def _geometry(kind: str, parts: Sequence[Any]) -> str:
    if len(parts) == 1:
        return json.dumps({"type": kind, "coordinates": parts[0]})
    return json.dumps({"type": f"Multi{kind}", "coordinates": parts})


def _look(fix: Fix) -> str:
    line = [(fix.observer.lon, fix.observer.lat), (fix.lon, fix.lat)]
    return _feature(_geometry("LineString", _split_at_180(line)), to_json(fix))


def _footprint(footprint: Footprint) -> str:
    ring = [(place.lon, place.lat) for place in footprint.outline]
    rings = [_counterclockwise(part) for part in _split_at_180([*ring, ring[0]])]
    properties = {key: value for key, value in to_dict(footprint).items() if key != "outline"}
    return _feature(_geometry("Polygon", [[ring] for ring in rings]), json.dumps(properties))


def _counterclockwise(ring: list[_Corner]) -> list[_Corner]:
    ring = ring if ring[0] == ring[-1] else [*ring, ring[0]]
    x0, y0 = ring[0]
    area = sum((a[0] - x0) * (b[1] - y0) - (b[0] - x0) * (a[1] - y0) for a, b in pairwise(ring))
    return ring if area >= 0 else ring[::-1]


def _split_at_180(path: list[_Corner]) -> list[list[_Corner]]:
    """The path, or its parts on each side of the antimeridian."""
    first_lon = path[0][0]
    path = [(round(first_lon + wrap_180(lon - first_lon), 9), round(lat, 9)) for lon, lat in path]
    edge = 180.0 if first_lon > 0 else -180.0
    near: list[_Corner] = []
    far: list[_Corner] = []
    for (last_lon, last_lat), (lon, lat) in pairwise([path[0], *path]):
        if (abs(lon) > 180) != (abs(last_lon) > 180):
            edge_lat = last_lat + (lat - last_lat) * (edge - last_lon) / (lon - last_lon)
            near.append((edge, edge_lat))
            far.append((-edge, edge_lat))
        if abs(lon) > 180:
            far.append((lon - 2 * edge, lat))
        else:
            near.append((lon, lat))
    return [near, far] if far else [near]
