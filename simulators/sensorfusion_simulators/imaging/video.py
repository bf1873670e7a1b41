"""A video camera that films the simulated world, with KLV or subtitles if it is a position source.

In real time it sends H.264 in a transport stream over UDP. A fast run has no sockets, and a
transport stream has no place for subtitles, so for those it films the whole flight into a file.
"""

import io
from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from math import atan, ceil, degrees
from pathlib import Path
from typing import Any

from PIL import Image

from sensorfusion.plugin import Device, InputError
from sensorfusion_simulators.imaging.encoder import Encoder
from sensorfusion_simulators.imaging.renderer import Camera, Renderer
from sensorfusion_simulators.imaging.telemetry import Shot, dji_cue, klv_packet
from sensorfusion_simulators.kit import Rig, Simulator

_RATE_HZ = 5  # Rendering is slow.
_MAX_WIDTH_PX = 1280
_DEFAULT_SIZE_PX = (1280, 720)
_DEFAULT_HFOV_DEG = 60.0
_RENDER_AHEAD_S = 2.0
_HEAD_START_S = 0.6
_FIRST_PICTURE_S = 1.0  # A camera takes longer to start than an autopilot takes to answer.
_DATAGRAM_BYTES = 7 * 188


class VideoCamera(Simulator):
    datagrams = True

    def __init__(self, rig: Rig) -> None:
        super().__init__(rig)
        self._sensor = rig.device("sensor")
        self._size_px = _DEFAULT_SIZE_PX
        self._hfov_deg = _DEFAULT_HFOV_DEG
        if self._sensor and self._sensor.entry.lens:
            self._take_lens(self._sensor.entry.lens.lens)
        self._telemetry = rig.settings.telemetry if rig.device("position") else None
        self._is_streaming = rig.scene.is_real_time and self._telemetry != "subtitles"
        self._buffer = io.BytesIO()
        self._encoder: Encoder | None = None
        self._next_frame = 0
        self._unsent: deque[tuple[float, Future[bytes]]] = deque()  # Each, and when to send it.

    @classmethod
    def plays_gimbal(cls, devices: Sequence[Device[Any]]) -> bool:
        return any(device.role == "position" for device in devices)

    def prepare(self, folder: Path) -> dict[str, Any]:
        rig = self.rig
        rig.memory["renderer"] = Renderer(rig.world, rig.targets, rig.scene.seed, rig.scene.clutter)
        rig.memory["worker"] = ThreadPoolExecutor(1, "simulated camera")
        if self._is_streaming:
            # It is made now, so that a missing PyAV is reported before the run starts.
            self._encoder = Encoder(self._buffer, self._size_px, _RATE_HZ, self._telemetry)
            return {}
        path = folder / ("video.mkv" if self._telemetry == "subtitles" else "video.ts")
        names = {device.name for device in rig.devices}
        outages = [outage for outage in rig.scene.outages if outage.device in names]
        with path.open("wb") as file:
            encoder = Encoder(file, self._size_px, _RATE_HZ, self._telemetry)
            for number in range(ceil(rig.scene.duration_s * _RATE_HZ)):
                time_s = number / _RATE_HZ
                is_out = any(0 <= time_s - each.start_s < each.length_s for each in outages)
                if number == 0 or not is_out:  # The first frame sets the file's clock.
                    self._film(encoder, number, *self._aim(time_s))
            encoder.close()
        return {"link": str(path)}

    def emit(self, time_s: float) -> Iterator[bytes]:
        """Frames are rendered ahead on another thread, so that the other devices keep time."""
        if not self._is_streaming:
            return
        if self._next_frame <= time_s * _RATE_HZ:  # It has just booted, or has fallen behind.
            self._next_frame = ceil((time_s + _HEAD_START_S) * _RATE_HZ)
        frame_s = self._next_frame / _RATE_HZ
        is_keeping_up = len(self._unsent) <= _RENDER_AHEAD_S * _RATE_HZ
        if frame_s <= time_s + _RENDER_AHEAD_S and is_keeping_up:
            job = self.rig.memory["worker"].submit(
                self._encoded, self._next_frame, *self._aim(frame_s)
            )
            # A receiver's parser holds each frame until the next one comes. That is part of latency_s.
            self._unsent.append((frame_s - 1 / _RATE_HZ, job))
            self._next_frame += 1
        while self._unsent and self._unsent[0][0] <= time_s and self._unsent[0][1].done():
            data = self._unsent.popleft()[1].result()
            for start in range(0, len(data), _DATAGRAM_BYTES):
                yield data[start : start + _DATAGRAM_BYTES]

    def _take_lens(self, lens: Any) -> None:
        is_centred = (lens.cx, lens.cy) == ((lens.width - 1) / 2, (lens.height - 1) / 2)
        if lens.model != "pinhole" or lens.k1 or lens.k2 or not is_centred:
            raise InputError("video is simulated only through a plain lens; give it by hfov_deg")
        scale = min(_MAX_WIDTH_PX / lens.width, 1.0)
        # H.264 needs an even number of rows and columns.
        self._size_px = (2 * ceil(lens.width * scale / 2), 2 * ceil(lens.height * scale / 2))
        self._hfov_deg = 2 * degrees(atan(lens.width / 2 / lens.fx))

    def _aim(self, time_s: float) -> tuple[Camera, float, bytes]:
        """The camera for the frame with this stamp, the time that it shows, and its telemetry."""
        rig = self.rig
        true_time_s = rig.true_time_s("sensor", time_s)
        camera = Camera(*rig.pose(true_time_s), *self._size_px, self._hfov_deg)
        if self._telemetry is None:
            return camera, true_time_s, b""
        shot = Shot.taken(rig, time_s, self._size_px, camera.focal_px)
        if self._telemetry == "klv":
            return camera, true_time_s, klv_packet(shot)
        return camera, true_time_s, dji_cue(shot).encode()

    def _film(
        self, encoder: Encoder, number: int, camera: Camera, true_time_s: float, telemetry: bytes
    ) -> None:
        if true_time_s < _FIRST_PICTURE_S:
            image = Image.new("RGB", self._size_px)
        else:
            image = self.rig.memory["renderer"].render(camera, true_time_s)
        encoder.add(number, image, telemetry)

    def _encoded(self, number: int, camera: Camera, true_time_s: float, telemetry: bytes) -> bytes:
        if self._encoder is None:  # The camera has rebooted.
            self._encoder = Encoder(self._buffer, self._size_px, _RATE_HZ, self._telemetry)
        self._film(self._encoder, number, camera, true_time_s, telemetry)
        data = self._buffer.getvalue()
        self._buffer.seek(0)
        self._buffer.truncate()
        return data
