"""Network captures, pcap and pcapng, as a stream of UDP payloads with their arrival times.

`pcap_frames` reads link-layer frames from the file, and `datagrams` takes the UDP payloads out of
them. Both need dpkt, which is optional, so they are imported only when a capture is read.
"""

from collections.abc import Iterator
from importlib import import_module

from sensorfusion.plugin import CaptureFormat, Chunk, InputError, install_command

# A pcap file counts seconds in 32 bits. A later timestamp comes from a damaged pcapng block.
_MAX_UTC_S = 2.0**32
# A timestamp up to this much before the last one is a packet that was captured out of order.
# An earlier one means that the computer's clock was set back.
_MAX_REORDERING_S = 0.5


class Pcap(CaptureFormat):
    datagrams = True

    def chunks(self) -> Iterator[Chunk]:
        self._require_dpkt()
        from sensorfusion_plugins.formats.datagrams import UdpExtractor
        from sensorfusion_plugins.formats.pcap_frames import read_frames

        extractor = UdpExtractor()
        clock = _CaptureClock()
        file_bytes = max(self.path.stat().st_size, 1)
        is_empty = True
        with self.path.open("rb") as file:
            for frame in read_frames(file, self.path):
                self.fraction_read = file.tell() / file_bytes
                payload = extractor.payload(frame.link_type, frame.data)
                if payload is None:
                    continue
                is_empty = False
                utc_s = clock.advance(frame.utc_s)
                yield Chunk(clock.elapsed_s, utc_s, payload)
        if is_empty:
            raise InputError(
                f"{self.path} holds no whole UDP datagram; capture again with `tcpdump -s 0` "
                "and a filter by host, since one by port loses IP fragments"
            )

    def _require_dpkt(self) -> None:
        try:
            import_module("dpkt")
        except ImportError as error:
            raise InputError(
                f"reading {self.path} needs dpkt, from the lidar extra; "
                f"run: {install_command('lidar')}"
            ) from error


class _CaptureClock:
    """Turns a capture's timestamps, which may step back, into an elapsed time that never does."""

    def __init__(self) -> None:
        self.elapsed_s = 0.0
        self._last_utc_s: float | None = None

    def advance(self, utc_s: float | None) -> float:
        """Takes the next packet's timestamp, if it has one. Returns the UTC to give the packet."""
        if utc_s is None or not 0 <= utc_s < _MAX_UTC_S:
            utc_s = self._last_utc_s or 0.0
        if self._last_utc_s is not None:
            step_s = utc_s - self._last_utc_s
            if -_MAX_REORDERING_S < step_s < 0:
                return self._last_utc_s
            self.elapsed_s += max(step_s, 0.0)
        self._last_utc_s = utc_s
        return utc_s
