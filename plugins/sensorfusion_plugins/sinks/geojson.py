"""A GeoJSON feature collection (RFC 7946) that is valid at every moment.

Each fix is appended to the document's body as it arrives. A track still changes, so it stays in
the rewritten tail until it ends. A feature's properties are the record's JSON, warnings included,
and then the keys by which CalTopo names and draws it.
"""

import json
from collections.abc import Mapping, Sequence
from functools import lru_cache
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
from sensorfusion_plugins.sinks import styles
from sensorfusion_plugins.sinks.files import GrowingDocument
from sensorfusion_plugins.sinks.markup import is_own_target, target_id, title
from sensorfusion_plugins.sinks.open_tracks import OpenTracks
from sensorfusion_plugins.sinks.outlines import ellipse_ring

_LonLat = tuple[float, float]


class GeoJsonSettings(Settings):
    footprints: bool = Field(False, description="also each camera's footprint, once a second")
    ellipses: bool = Field(False, description="also each target's ellipse, as a Polygon")


class GeoJson(Sink):
    """Each measured fix and each track is a Point. A mere line of sight is a LineString."""

    Settings = GeoJsonSettings
    suffixes = (".geojson", ".json")

    def __init__(self, settings: GeoJsonSettings, context: SinkContext) -> None:
        super().__init__(settings, context)
        self.accepts = (Fix, Track, TrackEnd)
        if settings.footprints:
            self.accepts += (Footprint,)
        self._tracks = OpenTracks(self._target)
        self._separator = "\n"  # It gains a comma once the body has a feature.

    def open(self) -> None:
        assert self.context.path
        head = '{"type": "FeatureCollection", "features": ['
        self._document = GrowingDocument(self.context.path, head, self._tail)

    def write(self, record: Record) -> None:
        if isinstance(record, Fix) and record.is_measurement:
            self._add(self._fix(record))
        elif isinstance(record, Fix):
            self._add(_line_of_sight(record))
        elif isinstance(record, Track):
            self._tracks.update(record)
        elif isinstance(record, TrackEnd) and record.id in self._tracks:
            if feature := self._tracks.end(record.id):
                self._add(feature)
        elif isinstance(record, Footprint):
            self._add(_footprint(record))

    def tick(self, now_s: float) -> None:
        self._document.flush()

    def close(self) -> None:
        self._document.close()

    def _fix(self, fix: Fix) -> str:
        if is_own_target(fix):
            return self._target(fix)
        # Sightings come by the thousand, so they get no description, which is slow to write.
        return _point(fix, f"{_title_member(title(fix))}, {_SIGHTING_MEMBERS}")

    def _target(self, record: Fix | Track) -> str:
        feature = _point(record, _members(styles.marker_properties(record)))
        if self.settings.ellipses:
            properties = {"type": "ellipse", "target": target_id(record)}
            properties |= styles.ellipse_properties(record)
            feature += ",\n" + _feature(_polygon(ellipse_ring(record)), json.dumps(properties))
        return feature

    def _add(self, feature: str) -> None:
        text = self._separator + feature
        self._separator = ",\n"
        self._document.append(text)

    def _tail(self) -> str:
        closing = "\n]}\n"
        if features := self._tracks.texts():
            return self._separator + ",\n".join(features) + closing
        return closing


def _members(properties: Mapping[str, Any]) -> str:
    """A JSON object without its braces."""
    return json.dumps(properties)[1:-1]


_SIGHTING_MEMBERS = _members(styles.SIGHTING_STYLE)
_LOOK_MEMBERS = _members(styles.LOOK_STYLE)


@lru_cache(maxsize=256)
def _title_member(text: str) -> str:
    return _members({"title": text})


def _properties(record: Fix | Track, style_members: str) -> str:
    return f"{to_json(record)[:-1]}, {style_members}}}"


def _feature(geometry: str, properties: str) -> str:
    return f'{{"type": "Feature", "geometry": {geometry}, "properties": {properties}}}'


def _point(record: Fix | Track, style_members: str) -> str:
    """GeoJSON puts longitude first, and measures height from the ellipsoid."""
    position = f"{record.lon:.9f}, {record.lat:.9f}"
    if record.alt_hae_m is not None:
        position += f", {record.alt_hae_m:.3f}"
    return _feature(
        f'{{"type": "Point", "coordinates": [{position}]}}', _properties(record, style_members)
    )


def _geometry(kind: str, parts: Sequence[Any]) -> str:
    if len(parts) == 1:
        return json.dumps({"type": kind, "coordinates": parts[0]})
    return json.dumps({"type": f"Multi{kind}", "coordinates": parts})


def _line_of_sight(fix: Fix) -> str:
    start = fix.observer
    properties = _properties(fix, f"{_title_member(title(fix))}, {_LOOK_MEMBERS}")
    if abs(fix.lon - start.lon) > 180:
        parts = _split_at_antimeridian([(start.lon, start.lat), (fix.lon, fix.lat)])
        return _feature(_geometry("LineString", parts), properties)
    # The usual line is formatted directly, which is much quicker than `_geometry`.
    line = f"[{start.lon:.9f}, {start.lat:.9f}], [{fix.lon:.9f}, {fix.lat:.9f}]"
    return _feature(f'{{"type": "LineString", "coordinates": [{line}]}}', properties)


def _footprint(footprint: Footprint) -> str:
    outline = [(place.lon, place.lat) for place in footprint.outline]
    properties = to_dict(footprint)
    del properties["outline"]
    properties["title"] = f"{footprint.photo or footprint.sensor}: footprint"
    return _feature(_polygon(outline), json.dumps(properties | styles.FOOTPRINT_STYLE))


def _polygon(outline: list[_LonLat]) -> str:
    parts = _split_at_antimeridian([*outline, outline[0]])
    return _geometry("Polygon", [[_exterior_ring(part)] for part in parts])


def _exterior_ring(ring: list[_LonLat]) -> list[_LonLat]:
    """Closes the ring and makes it run counterclockwise, as RFC 7946 asks."""
    if ring[0] != ring[-1]:
        ring = [*ring, ring[0]]
    # The shoelace formula, taken about the first corner to keep precision.
    first_lon, first_lat = ring[0]
    offsets = [(lon - first_lon, lat - first_lat) for lon, lat in ring]
    twice_area = sum(x1 * y2 - x2 * y1 for (x1, y1), (x2, y2) in pairwise(offsets))
    if twice_area < 0:
        return ring[::-1]
    return ring


def _split_at_antimeridian(path: list[_LonLat]) -> list[list[_LonLat]]:
    """The path, or its parts on each side of the antimeridian."""
    first_lon = path[0][0]
    # Unwrapped, the path is continuous, and its far part has longitudes beyond ±180°.
    path = [(round(first_lon + wrap_180(lon - first_lon), 9), round(lat, 9)) for lon, lat in path]
    edge_lon = 180.0 if first_lon > 0 else -180.0
    near: list[_LonLat] = []
    far: list[_LonLat] = []
    for (previous_lon, previous_lat), (lon, lat) in pairwise([path[0], *path]):
        if (abs(lon) > 180) != (abs(previous_lon) > 180):
            lat_change = (lat - previous_lat) * (edge_lon - previous_lon) / (lon - previous_lon)
            edge_lat = previous_lat + lat_change
            near.append((edge_lon, edge_lat))
            far.append((-edge_lon, edge_lat))
        if abs(lon) > 180:
            far.append((lon - 2 * edge_lon, lat))
        else:
            near.append((lon, lat))
    return [near, far] if far else [near]
