"""ADS-B as SBS-1 lines, as QGroundControl and Mission Planner read them."""

from collections.abc import Iterable
from datetime import UTC, datetime

from sensorfusion.plugin import Fix, Record, Sink, SinkContext, Track, TrackEnd
from sensorfusion_plugins.sinks.contacts import (
    AVOIDANCE_WARNING,
    AdsbSettings,
    Contact,
    ContactBook,
)

_FOOT_M = 0.3048
_KNOT_MPS = 1852 / 3600
_REHEARSAL_PORT = 30103


class Sbs(Sink):
    """Serves targets as ADS-B traffic to a ground station."""

    Settings = AdsbSettings
    writes_to = "link"
    rehearsal_ports = {30003: _REHEARSAL_PORT}  # noqa: RUF012
    accepts = (Fix, Track, TrackEnd)

    def __init__(self, settings: AdsbSettings, context: SinkContext) -> None:
        super().__init__(settings, context)
        self._book = ContactBook(settings)

    def open(self) -> None:
        beam = (
            "the beam puts one on the aircraft itself"
            if self.settings.beam_points
            else "the beam is off"
        )
        self.context.notify(f"serving ADS-B on {self.context.link}; {AVOIDANCE_WARNING} ({beam})")

    def write(self, record: Record) -> None:
        self._send(self._book.update(record))

    def tick(self, now_s: float) -> None:
        self._send(self._book.due(now_s))

    def _send(self, contacts: Iterable[Contact]) -> None:
        for contact in contacts:
            self.context.send(_lines(contact).encode())


def _lines(contact: Contact) -> str:
    """The position comes first, since only a position creates a target."""
    source = contact.source
    moment = (
        datetime.now(UTC) if source.utc_s is None else datetime.fromtimestamp(source.utc_s, UTC)
    )
    stamp = f"{moment:%Y/%m/%d,%H:%M:%S}.{moment.microsecond // 1000:03d}"
    head = f"1,1,{contact.address:06X},1,{stamp},{stamp}"
    feet = round(contact.alt_amsl_m / _FOOT_M)
    lines = (
        f"MSG,3,{head},,{feet},,,{contact.lat:.7f},{contact.lon:.7f},,,0,0,0,0\n"
        f"MSG,1,{head},{contact.callsign},,,,,,,,0,0,0,0\n"
    )
    if isinstance(source, Track) and source.speed_mps and source.course_deg is not None:
        knots, course = round(source.speed_mps / _KNOT_MPS), round(source.course_deg) % 360
        lines += f"MSG,4,{head},,,{knots},{course},,,0,,0,0,0,0\n"
    return lines
