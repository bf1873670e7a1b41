"""Takes the telemetry out of a video container with PyAV, and decodes no frame.

Times count from the first frame. KLV with a presentation time (PTS) shares the video's clock. KLV
without one takes the time of the video packet that lies beside it in the stream.
"""

from collections import deque
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from sensorfusion.plugin import InputError, describe, install_command
from sensorfusion_plugins.drivers.video import st0601

_TIMED_TEXT = "mov_text"  # Its samples start with their length, in two bytes.
_SUBTITLE_CODECS = (_TIMED_TEXT, "subrip", "srt", "text", "webvtt")
_MAX_UNTIMED_PACKETS = 1000


class Telemetry(NamedTuple):
    """KLV bytes, or one subtitle cue as a line."""

    time_s: float
    stream: int
    data: bytes
    is_exact: bool = True  # Its time is its own, and not a neighbour's.


def import_av() -> Any:
    try:
        import av
    except ImportError as error:
        raise InputError(f"video needs PyAV; run: {install_command('video')}") from error
    return av


def open_file(path: Path) -> Any:
    """A playlist that is named as a video cannot make FFmpeg open a network address."""
    av = import_av()
    try:
        return av.open(
            f"file:{path.absolute()}",
            options={"protocol_whitelist": "file"},
            metadata_errors="replace",
        )
    except av.FFmpegError as error:
        raise InputError(
            f"{path} is not a video, or its index is lost, as when an MP4 is cut short "
            f"({describe(error)}); copy it again"
        ) from error


def cue_line(text: bytes) -> bytes:
    return b" ".join(text.split()) + b"\n"


class TelemetryTap:
    """Is shown each packet of a container in turn, and gives the telemetry among them."""

    def __init__(self, container: Any) -> None:
        self._video = next(iter(container.streams.video), None)
        self._start_s: float | None = None
        if self._video is not None and self._video.start_time is not None:
            self._start_s = float(self._video.start_time * self._video.time_base)
        self._untimed: deque[tuple[int, int, bytes]] = deque(maxlen=_MAX_UNTIMED_PACKETS)
        self._video_s: float | None = None  # The time of the latest video packet.
        self._reorder_s = 0.0  # How long before it is shown the first frame is decoded.
        self._klv_leads = False  # Each KLV packet lies before its frame, and not after it.

    def time_s(self, item: Any, stamp: int) -> float:
        """The time of a packet's or a frame's stamp."""
        seconds = float(stamp * item.time_base)
        if self._start_s is None:
            self._start_s = seconds
        return seconds - self._start_s

    def klv(self, packet: Any) -> Iterator[Telemetry]:
        stream = packet.stream
        if not packet.size:
            return
        if stream.type == "data":
            if packet.pts is not None:
                yield Telemetry(self.time_s(packet, packet.pts), stream.index, bytes(packet))
            else:
                self._untimed.append((packet.pos or 0, stream.index, bytes(packet)))
        elif self._video is not None and stream.index == self._video.index:
            yield from self._beside(packet)

    def cues(self, packet: Any) -> Iterator[Telemetry]:
        stream = packet.stream
        if stream.type != "subtitle" or packet.pts is None or stream.codec_context is None:
            return
        codec = stream.codec_context.name
        text = bytes(packet)
        if codec == _TIMED_TEXT:
            text = text[2 : 2 + int.from_bytes(text[:2])]
        if codec in _SUBTITLE_CODECS and text.strip():
            yield Telemetry(self.time_s(packet, packet.pts), stream.index, cue_line(text))

    def finish(self) -> Iterator[Telemetry]:
        while self._untimed and self._video_s is not None:
            _, stream, data = self._untimed.popleft()
            yield Telemetry(self._video_s, stream, data, is_exact=False)

    def _beside(self, video_packet: Any) -> Iterator[Telemetry]:
        """The demuxer holds video back, so neighbours are told by their places in the stream."""
        if video_packet.pts is None:
            return
        stamp = video_packet.pts if video_packet.dts is None else video_packet.dts
        position = video_packet.pos or float("inf")
        if self._video_s is None:
            self._reorder_s = float((video_packet.pts - stamp) * video_packet.time_base)
            self._klv_leads = bool(self._untimed) and self._untimed[0][0] < position
        video_s = self.time_s(video_packet, stamp) + self._reorder_s
        klv_s = video_s if self._klv_leads or self._video_s is None else self._video_s
        while self._untimed and self._untimed[0][0] < position:
            _, stream, data = self._untimed.popleft()
            yield Telemetry(klv_s, stream, data, is_exact=False)
        self._video_s = video_s


class PoseStream:
    """Picks, among a container's KLV streams, the first that states a position."""

    def __init__(self) -> None:
        self.has_st_0601 = False
        self.has_eg_0104 = False
        self._chosen: int | None = None
        self._splitters: dict[int, st0601.PacketSplitter] = {}

    @property
    def damaged(self) -> int:
        return sum(splitter.damaged for splitter in self._splitters.values())

    def packets(self, telemetry: Telemetry) -> Iterator[bytes]:
        if self._chosen not in (None, telemetry.stream):
            return
        if st0601.EG_0104_KEY in telemetry.data:
            self.has_eg_0104 = True
        splitter = self._splitters.setdefault(telemetry.stream, st0601.PacketSplitter())
        for packet in splitter.packets(telemetry.data):
            self.has_st_0601 = True
            if self._chosen is None and st0601.decode_packet(packet).get("lat") is not None:
                self._chosen = telemetry.stream
            if self._chosen is not None:
                yield packet

    def finish(self) -> None:
        for splitter in self._splitters.values():
            splitter.finish()
