"""MISB ST 0601 in a transport stream, or as bare packets in a file of its own."""

from collections.abc import Iterator
from contextlib import closing
from itertools import islice
from typing import Any

from sensorfusion.plugin import CaptureFormat, Chunk, InputError
from sensorfusion_plugins.drivers.video import st0601
from sensorfusion_plugins.drivers.video.containers import (
    PoseStream,
    Telemetry,
    TelemetryTap,
    open_file,
)
from sensorfusion_plugins.drivers.video.klv import EG_0104_PROBLEM, HeldValues, lacking_in
from sensorfusion_plugins.formats.video.reading import DATED_BY_FILE, demuxed, steadied

# A sender repeats every value within 30 s, which is this many packets at 60 Hz.
_SURVEYED_PACKETS = 1800
# Aircraft that send KLV often look much further than a small drone does.
_MAX_RANGE_M = 50_000.0
_SIGMA_UNTIMED_S = 0.1
_READ_BYTES = 65_536
_UNSTAMPED_INTERVAL_S = 0.1


class KlvVideo(CaptureFormat):
    """An MPEG transport stream with KLV."""

    stands_in_for = "klv"
    follows_video = True
    # Whether its packets have presentation times. Reading sets it, as `lacks` does.
    _is_exact = True

    def has_gimbal(self) -> bool:
        return True

    def lacks(self) -> dict[str, str]:
        held = HeldValues()
        lacking: dict[str, str] = {}
        for chunk in islice(self.chunks(), _SURVEYED_PACKETS):
            values = held.update(st0601.decode_packet(chunk.data), 0.0)
            lacking = lacking_in(values)
            if not lacking:
                break
        return lacking

    def default_tables(self) -> dict[str, Any]:
        tables: dict[str, Any] = {"terrain": {"max_range_m": _MAX_RANGE_M}}
        if "heading_deg" in self.lacks():
            tables["orientation"] = {}  # Fusion would wait for a heading that never comes.
        if not self._is_exact:
            tables["errors"] = {"timing_s": _SIGMA_UNTIMED_S}
        return tables

    def date_problem(self) -> str | None:
        first = islice(self.chunks(), _SURVEYED_PACKETS)
        is_dated = any(st0601.decode_packet(chunk.data).get("utc_s") for chunk in first)
        return None if is_dated else DATED_BY_FILE

    def chunks(self) -> Iterator[Chunk]:
        return steadied(self._dated_packets(), self.note_loss)

    def _dated_packets(self) -> Iterator[Chunk]:
        stream = PoseStream()
        utc_offset_s = self.path.stat().st_mtime  # It serves until a packet states the time.
        is_empty = True
        for time_s, packet in self._packets(stream):
            is_empty = False
            if utc_s := st0601.decode_packet(packet).get("utc_s"):
                utc_offset_s = utc_s - time_s
            yield Chunk(time_s, max(utc_offset_s + time_s, 0.0), packet)
        stream.finish()
        if is_empty:
            raise InputError(f"{self.path}: {_why_empty(stream)}")
        if stream.damaged:
            self.note_loss(f"{stream.damaged} of its KLV packets are damaged, and are left out")

    def _packets(self, stream: PoseStream) -> Iterator[tuple[float, bytes]]:
        for telemetry in self._telemetry():
            for packet in stream.packets(telemetry):
                self._is_exact = telemetry.is_exact
                yield telemetry.time_s, packet

    def _telemetry(self) -> Iterator[Telemetry]:
        with closing(open_file(self.path)) as container:
            tap = TelemetryTap(container)
            for packet in demuxed(container, self):
                yield from tap.klv(packet)
            yield from tap.finish()


class BareKlv(KlvVideo):
    """KLV with no container. Its times are the packets' own, counted from the first."""

    def _packets(self, stream: PoseStream) -> Iterator[tuple[float, bytes]]:
        size = max(self.path.stat().st_size, 1)
        start_utc_s = None
        time_s = -_UNSTAMPED_INTERVAL_S
        with self.path.open("rb") as file:
            while data := file.read(_READ_BYTES):
                self.fraction_read = file.tell() / size
                for packet in stream.packets(Telemetry(0.0, 0, data)):
                    time_s += _UNSTAMPED_INTERVAL_S
                    if utc_s := st0601.decode_packet(packet).get("utc_s"):
                        start_utc_s = start_utc_s or utc_s - time_s
                        time_s = utc_s - start_utc_s
                    yield time_s, packet


def _why_empty(stream: PoseStream) -> str:
    cure = "give `video` a flight log with --log and --offset"
    if stream.has_st_0601:
        return f"its KLV has no position (tags 13 and 14); {cure}"
    if stream.has_eg_0104:
        return f"{EG_0104_PROBLEM}; convert it, or {cure}"
    if stream.damaged:
        return f"all {stream.damaged} of its KLV packets fail their checksums; copy it again"
    return f"it has no KLV telemetry (MISB ST 0601); {cure}"
