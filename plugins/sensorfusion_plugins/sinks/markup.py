"""The name and description of a target on a map, and escaping for XML."""

import re
from collections.abc import Iterator

from sensorfusion.geo import format_coordinates
from sensorfusion.plugin import Fix, Track, iso_time
from sensorfusion_plugins.sinks.contacts import ORIGIN_TAGS

_ENTITIES = {
    "&": "&amp;",
    "<": "&lt;",
    ">": "&gt;",
    '"': "&quot;",
    # A parser would normalise these three if they were written as they are.
    "\t": "&#9;",
    "\n": "&#10;",
    "\r": "&#13;",
}
# XML has no way at all to write the other control characters, or half a surrogate pair.
_SPECIAL = re.compile('[&<>"\x00-\x1f\ud800-\udfff\ufffe\uffff]')
_ORIGIN_SENTENCES = {"sim": "Simulated, not live", "replay": "From a log or a file, not live"}


def escaped(text: object) -> str:
    """Makes text safe as an element's content or as a double-quoted attribute."""
    return _SPECIAL.sub(lambda match: _ENTITIES.get(match[0], "\ufffd"), str(text))


def is_look(record: Fix | Track) -> bool:
    """True for a fix that only shows where the sensor points, and so is not a target."""
    return isinstance(record, Fix) and not record.is_measurement


def is_asked_for(fix: Fix) -> bool:
    """True for a fix that someone asked for, in a table or a photo, and not one of a stream."""
    return bool(fix.row or fix.photo) or fix.utc_s is None


def is_own_target(fix: Fix) -> bool:
    """True for a fix that will never have a track, and so stands for its target on a map."""
    return fix.id is None and is_asked_for(fix)


def target_id(record: Fix | Track) -> str:
    if isinstance(record, Track):
        return str(record.id)
    return str(record.target)


def title(record: Fix | Track) -> str:
    """Such as "T3 person", or "SIM T3 person" when it is not live."""
    tag = ORIGIN_TAGS[record.origin]
    if isinstance(record, Track):
        words = [record.name] if record.name else [target_id(record), record.label]
    elif record.is_measurement:
        words = [target_id(record), record.label]
    else:
        words = ["LOOK", record.sensor]
    distinct_words = dict.fromkeys(filter(None, [tag, *words]))
    return " ".join(distinct_words)


def description_lines(record: Fix | Track) -> Iterator[str]:
    """Lines for a person to read. Warnings come early, because a display may cut the text short."""
    if record.origin in _ORIGIN_SENTENCES:
        yield _ORIGIN_SENTENCES[record.origin]
    if record.ellipse is None:
        yield "Only where the sensor points: not a target"
    else:
        major_m, minor_m, bearing_deg = record.ellipse
        yield f"9 times in 10 within {major_m:.1f} by {minor_m:.1f} m, along {bearing_deg:.0f}°"
    if record.warnings:
        yield f"Warnings: {', '.join(record.warnings)}"
    yield from record.notes  # The sentence for each warning is among these.
    if isinstance(record, Track):
        if record.status != "new":
            yield f"Target {record.id}, {record.status} by the operator"
        yield f"{record.sightings} sightings by {', '.join(record.sensors)}"
        if place := record.tighter_place:
            coordinates = format_coordinates(place.lat, place.lon)
            yield f"If it is still: {coordinates}, within {place.ellipse.major_m:.1f} m"
        if record.is_moving and record.course_deg is not None:
            yield f"Moving at {record.speed_mps:.1f} m/s toward {record.course_deg:.0f}°"
    else:
        source = record.photo or record.sensor
        yield f"A {record.method} fix by {source}, from {record.slant_range_m:.0f} m"
    if time := iso_time(record.utc_s):
        yield f"Seen {time[:10]} {time[11:19]} UTC"
