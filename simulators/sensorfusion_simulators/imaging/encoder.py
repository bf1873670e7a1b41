"""Encodes frames as H.264 with PyAV: in a transport stream with KLV, or in Matroska with subtitles."""

from fractions import Fraction
from typing import Any, BinaryIO, Literal

from PIL import Image

from sensorfusion.plugin import InputError, install_command

_TIME_BASE = Fraction(1, 90_000)
_H264_OPTIONS = {"preset": "ultrafast", "tune": "zerolatency", "crf": "20", "threads": "1"}
# With its length stated, a receiver need not wait for the next frame to know that one has ended.
_TS_OPTIONS = {"omit_video_pes_length": "0", "flush_packets": "1", "max_delay": "0"}


class Encoder:
    def __init__(
        self,
        output: BinaryIO,
        size_px: tuple[int, int],
        rate_hz: int,
        telemetry: Literal["klv", "subtitles"] | None,
    ) -> None:
        try:
            import av
        except ImportError as error:
            cure = install_command("video")
            raise InputError(f"simulating video needs PyAV; run: {cure}") from error
        self._av: Any = av
        self._rate_hz = rate_hz
        if telemetry == "subtitles":
            self._container = self._av.open(output, "w", "matroska")
        else:
            self._container = self._av.open(output, "w", "mpegts", options=_TS_OPTIONS)
        self._video = self._container.add_stream("libx264", rate_hz, options=_H264_OPTIONS)
        self._video.width, self._video.height = size_px
        self._video.gop_size = rate_hz
        self._telemetry = None
        if telemetry == "klv":
            self._telemetry = self._container.add_data_stream("klv")
        elif telemetry == "subtitles":
            self._telemetry = self._container.add_mux_stream("subrip")

    def add(self, number: int, image: Image.Image, telemetry: bytes) -> None:
        """`number` counts frames from time zero."""
        frame = self._av.VideoFrame.from_image(image)
        frame.time_base = Fraction(1, self._rate_hz)
        frame.pts = number
        if self._telemetry is not None:
            packet = self._av.Packet(telemetry)
            packet.stream = self._telemetry
            packet.time_base = _TIME_BASE
            packet.duration = _TIME_BASE.denominator // self._rate_hz
            packet.pts = packet.dts = number * packet.duration
            self._container.mux(packet)
        self._container.mux(self._video.encode(frame))

    def close(self) -> None:
        self._container.mux(self._video.encode(None))
        self._container.close()
