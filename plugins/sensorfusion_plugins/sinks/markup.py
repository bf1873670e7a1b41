"""What the XML sinks say about a target, and users' text made safe for them."""

import re
from collections.abc import Iterator

from sensorfusion.plugin import Fix, Track, iso_time
from sensorfusion_plugins.sinks.contacts import MARKS

_ENTITIES = {"&": "&amp;", "<": "&lt;", ">": "&gt;", '"': "&quot;"}
_ENTITIES |= {space: f"&#{ord(space)};" for space in "\t\n\r"}  # or a parser would change them
# XML has no way at all to write the other control characters, or half a surrogate pair.
_SPECIAL = re.compile('[&<>"\x00-\x1f\ud800-\udfff\ufffe\uffff]')
_NOT_LIVE = {"sim": "Simulated, not live", "replay": "From a log or a file, not live"}


def escaped(text: object) -> str:
    """For an element's text or a double-quoted attribute."""
    return _SPECIAL.sub(lambda match: _ENTITIES.get(match[0], "\ufffd"), str(text))


def is_look(record: Fix | Track) -> bool:
    return isinstance(record, Fix) and not record.is_measurement


def identity(record: Fix | Track) -> str:
    return str(record.id if isinstance(record, Track) else record.target)


def title(record: Fix | Track) -> str:
    """Such as "T3 person", or "SIM T3 person" when it is not live."""
    words = (identity(record), record.label)
    if isinstance(record, Fix) and not record.is_measurement:
        words = ("LOOK", record.sensor)
    return " ".join(dict.fromkeys(filter(None, (MARKS[record.origin], *words))))


def facts(record: Fix | Track) -> Iterator[str]:
    """Lines for a person to read."""
    if record.origin in _NOT_LIVE:
        yield _NOT_LIVE[record.origin]
    if record.ellipse is None:
        yield "Only where the sensor points: not a target"
    else:
        major_m, minor_m, bearing_deg = record.ellipse
        yield f"9 times in 10 within {major_m:.1f} by {minor_m:.1f} m, along {bearing_deg:.0f}°"
    if isinstance(record, Track):
        yield f"{record.sightings} sightings by {', '.join(record.sensors)}"
        if record.speed_mps and record.course_deg is not None:
            yield f"Moving at {record.speed_mps:.1f} m/s toward {record.course_deg:.0f}°"
    else:
        source = record.photo or record.sensor
        yield f"A {record.method} fix by {source}, from {record.slant_range_m:.0f} m"
    if time := iso_time(record.utc_s):
        yield f"Seen {time[:10]} {time[11:19]} UTC"
    yield from record.notes
