"""Cursor on Target events, for ATAK, WinTAK and TAK Server."""

import time
from collections.abc import Iterable
from urllib.parse import quote

from pydantic import Field

from sensorfusion.plugin import Fix, Record, Settings, Sink, SinkContext, Track, TrackEnd, iso_time
from sensorfusion_plugins.sinks.contacts import AdsbSettings, Contact, ContactBook
from sensorfusion_plugins.sinks.markup import escaped, facts, identity, is_look, title

_UNKNOWN = 9999999.0
_UNKNOWN_GROUND, _SENSOR_POINT = "a-u-G", "b-m-p-s-p-i"
_REPEAT_S, _MOST_REPEATS = 2.0, 100
_FLEETING_S = 15.0  # a crosshair or a moving target is soon somewhere else
_MOST_CHARACTERS = 1000  # of any one text, so that an event always fits a datagram


class CotSettings(Settings):
    stale_s: float = Field(
        120.0,
        ge=5,
        le=604_800,
        description="how long a still target stays on the map after it was last sent",
    )


class Cot(Sink):
    """Sends targets to ATAK or a TAK server as Cursor on Target, over UDP or TCP."""

    Settings = CotSettings
    writes_to = "link"
    accepts = (Fix, Track, TrackEnd)

    def __init__(self, settings: CotSettings, context: SinkContext) -> None:
        super().__init__(settings, context)
        self._book = ContactBook(AdsbSettings(), _REPEAT_S, _MOST_REPEATS)
        self._has_warned = False

    def write(self, record: Record) -> None:
        if isinstance(record, Fix):
            self._check_clock(record)
        self._send(self._book.update(record))

    def tick(self, now_s: float) -> None:
        self._send(self._book.due(now_s))

    def _check_clock(self, fix: Fix) -> None:
        """A companion computer may boot with the wrong date, and TAK hides what looks stale."""
        if self._has_warned or fix.origin != "live" or fix.utc_s is None:
            return
        if (off_s := abs(time.time() - fix.utc_s)) > 2 * _FLEETING_S:
            self._has_warned = True
            self.context.notify(
                f"this computer's clock is {off_s:.0f} s from the aircraft's, so TAK may take "
                "targets for stale; set the clock"
            )

    def _send(self, contacts: Iterable[Contact]) -> None:
        for contact in contacts:
            stale_s = self.settings.stale_s
            if contact.lasts_s < _FLEETING_S:
                stale_s = min(stale_s, _FLEETING_S)
            event = _event(contact.source, self._uid(contact.source), time.time(), stale_s)
            self.context.send(event.encode())

    def _uid(self, record: Fix | Track) -> str:
        """Another aircraft, a replay or a sensor point must never move a live target's marker."""
        kind = "look" if is_look(record) else "target"
        parts = ("sensorfusion", self.context.airframe, record.origin, kind, identity(record))
        return ".".join(
            quote(part[-_MOST_CHARACTERS:], safe="", errors="replace") for part in parts if part
        )


def _event(record: Fix | Track, uid: str, sent_s: float, stale_s: float) -> str:
    """One line, with no XML declaration, so that events may follow one another on a stream."""
    kind = _SENSOR_POINT if is_look(record) else _UNKNOWN_GROUND
    how = "m-f" if isinstance(record, Track) else "m-g"
    simulated = "" if record.origin == "live" else ' opex="s"'
    sent, stale = _time(sent_s), _time(sent_s + stale_s)
    hae_m, ce_m, le_m = (
        _UNKNOWN if value is None else round(value, 3)
        for value in (
            record.alt_hae_m,
            record.ellipse.sigma_m if record.ellipse else None,
            record.sigma_up_m,
        )
    )
    motion = ""
    if isinstance(record, Track) and record.speed_mps and record.course_deg is not None:
        motion = f'<track course="{record.course_deg:.1f}" speed="{record.speed_mps:.2f}"/>'
    callsign, remarks = (
        escaped(text[:_MOST_CHARACTERS]) for text in (title(record), "\n".join(facts(record)))
    )
    return (
        f'<event version="2.0" uid="{uid}" type="{kind}" how="{how}"{simulated} '
        f'time="{sent}" start="{sent}" stale="{stale}">'
        f'<point lat="{record.lat:.8f}" lon="{record.lon:.8f}" hae="{hae_m}" ce="{ce_m}" le="{le_m}"/>'
        f'<detail><contact callsign="{callsign}"/>{motion}<remarks>{remarks}</remarks></detail>'
        "</event>\n"
    )


def _time(utc_s: float) -> str:
    return f"{iso_time(utc_s)}"[:-4] + "Z"  # to the millisecond
