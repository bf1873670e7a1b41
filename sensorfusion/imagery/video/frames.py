"""A video file's frames, by number and by time, with PyAV.

Opening a file reads each packet's presentation time (PTS), and decodes nothing. A frame is then
known by its PTS alone: the decoder starts at the key frame before it, and must give that very PTS.
So a picture is never paired with a neighbour's pose, whatever the frame rate or the damage.
"""

from array import array
from collections.abc import Iterator
from contextlib import closing, suppress
from pathlib import Path
from threading import Lock
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sensorfusion.errors import InputError, describe
from sensorfusion.extras import install_command
from sensorfusion.interfaces.detectors import Image
from sensorfusion.interfaces.photos import PhotoError

# A time that was rounded down by up to this share of a frame still means that frame.
_ROUNDING_FRAMES = 0.25
# A stamp that is this far from those around it is damaged, or starts a new clock.
_MAX_STEP_S = 2.0
_NEIGHBOURS = 2
_NOT_INTERLACED = (0, 1)  # FFmpeg's codes for an unknown order of fields, and for none.
_MAX_DEMUX_FAILURES = 100
_MIN_LOST_S = 1.0
_MAX_UNSEEN_LOSS_S = 0.2  # A shorter loss cannot be told from an uneven frame rate.
_TS_PACKET_BYTES = 188
_KEY_FRAMES_TO_TRY = 3  # A seek may land late, and a key frame may be damaged.


class VideoFile:
    """Raises InputError for a file that has no frames. Any thread may call it."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.losses: list[str] = []  # Sentences on what cannot be read.
        self._lock = Lock()
        self._container: Any = None
        self._frames: Iterator[Any] = iter(())
        self._latest: Any = None  # The frame that was decoded last.
        with closing(self._open()) as container:
            stream = container.streams.video[0]
            self.width: int = stream.codec_context.width
            self.height: int = stream.codec_context.height
            self._time_base = float(stream.time_base)
            self._index(container, stream)

    def __len__(self) -> int:
        return len(self.times_s)

    def frame_at(self, time_s: float) -> int:
        """The frame that a player shows at this time. Raises PhotoError."""
        if not 0 <= time_s <= self.times_s[-1] + self.interval_s * (1 + _ROUNDING_FRAMES):
            raise PhotoError(
                "outside_video",
                f"{time_s:g} s is outside {self.path.name}, whose last frame is at "
                f"{self.times_s[-1]:.3f} s.",
            )
        rounded_s = time_s + _ROUNDING_FRAMES * self.interval_s
        frame = max(int(np.searchsorted(self.times_s, rounded_s, "right")) - 1, 0)
        if time_s - self.times_s[frame] > self._max_interval_s:
            raise PhotoError("outside_video", f"The frames at {time_s:g} s are missing.")
        return frame

    def frames_every(self, interval_s: float) -> list[int]:
        steps = np.floor((self.times_s + _ROUNDING_FRAMES * self.interval_s) / interval_s)
        frames: list[int] = np.unique(steps, return_index=True)[1].tolist()
        return frames

    def key_frame_near(self, frame: int, within_s: float) -> int:
        """A key frame is quick to decode. Where none is near, it is the frame itself."""
        key = int(np.searchsorted(self._stamps, self._key_stamps[self._key_before(frame)]))
        return key if abs(self.times_s[frame] - self.times_s[key]) <= within_s else frame

    def pixels(self, frame: int) -> Image:
        """Raises PhotoError for a frame that cannot be decoded."""
        with self._lock:
            decoded = self._decoded(frame)
            if decoded is None:
                raise PhotoError("damaged_frame", "This frame is damaged or missing; take another.")
            if (decoded.width, decoded.height) != (self.width, self.height):
                raise PhotoError(
                    "damaged_frame", "The video changes its size here; split the file."
                )
            pixels: Image = decoded.to_ndarray(format="rgb24")
            return pixels

    def close(self) -> None:
        """Frees the decoder. A later call opens it again."""
        with self._lock:
            self._close()

    def _open(self) -> Any:
        try:
            import av
        except ImportError as error:
            raise InputError(f"video needs PyAV; run: {install_command('video')}") from error
        if not self.path.is_file():
            raise InputError(f"there is no video {self.path}; check the path")
        try:
            # A playlist that is named as a video must not make FFmpeg open a network address.
            options = {"protocol_whitelist": "file"}
            address = f"file:{self.path.absolute()}"
            container = av.open(address, options=options, metadata_errors="replace")
        except av.FFmpegError as error:
            raise InputError(
                f"{self.path} is not a video, or its index is lost, as when an MP4 is cut short "
                f"({describe(error)}); for telemetry alone, use `replay`"
            ) from error
        videos = container.streams.video
        if not (videos and videos[0].codec_context and videos[0].codec_context.width):
            container.close()
            raise InputError(
                f"{self.path} holds no pictures, or is cut short; for telemetry alone, use `replay`"
            )
        return container

    def _packets(self, container: Any) -> Iterator[Any]:
        """The video's packets. It reads on past damage."""
        import av

        for _ in range(_MAX_DEMUX_FAILURES):
            with suppress(av.FFmpegError, IndexError):  # Damage can invent a stream.
                yield from container.demux(container.streams.video[0])
                return

    def _index(self, container: Any, stream: Any) -> None:
        stamps = array("q")
        decode_stamps = array("q")
        seek_stamps = {}  # A key frame is sought by the earlier of its two stamps.
        damaged_count = 0
        max_field_step = self._max_field_step(stream)
        for packet in self._packets(container):
            damaged_count += packet.is_corrupt
            if packet.size and packet.pts is not None:
                if stamps and 0 < packet.pts - stamps[-1] < max_field_step:
                    continue  # It is the second field of a frame.
                stamps.append(packet.pts)
                decode_stamps.append(packet.pts if packet.dts is None else packet.dts)
                if packet.is_keyframe:
                    seek_stamps[packet.pts] = min(packet.pts, packet.dts or packet.pts)
        if not stamps:
            raise InputError(
                f"{self.path} has no frames with time stamps; give the camera's own file"
            )
        start = stamps[0] if stream.start_time is None else stream.start_time
        steady = self._on_one_clock(np.array(stamps), start)
        self._stamps = np.unique(steady[steady >= start])
        if not len(self._stamps):
            raise InputError(f"the time stamps of {self.path} are damaged; copy it again")
        self.times_s = (self._stamps - start) * self._time_base
        steps_s = np.diff(self.times_s)
        self.interval_s = float(np.median(steps_s)) if len(steps_s) else 0.0
        self._max_interval_s = max(_MIN_LOST_S, 3 * self.interval_s)  # A longer one is a gap.
        keys = sorted(key for key in seek_stamps if key <= self._stamps[-1]) or [start]
        self._key_stamps = np.array(keys)
        self._seek_stamps = [seek_stamps.get(key, key) for key in keys]
        self._undecodable_spans: list[tuple[float, float]] = []
        if container.format.name == "mpegts":  # Other containers cannot lose a stretch unnoticed.
            self._undecodable_spans = self._after_losses(np.array(decode_stamps))
        if damaged_count:
            self.losses.append(f"{damaged_count} of its frames are damaged or incomplete")
        self._note_missing(container, stream, steps_s)

    def _max_field_step(self, stream: Any) -> float:
        """Interlaced video may have a packet for each field, half a frame apart."""
        rate_hz = stream.codec_context.framerate or stream.average_rate
        if not rate_hz or stream.codec_context.field_order in _NOT_INTERLACED:
            return 0.0
        return 0.75 / float(rate_hz) / self._time_base

    def _on_one_clock(self, stamps: Any, start: int) -> Any:
        """Leaves out wild stamps, and all that follows a restart of the clock."""
        padded = np.pad(stamps, _NEIGHBOURS, mode="edge")
        usual = np.median(sliding_window_view(padded, 2 * _NEIGHBOURS + 1), axis=1)
        max_step = _MAX_STEP_S / self._time_base
        is_kept = np.abs(stamps - usual) <= max_step
        restarts = np.flatnonzero(np.diff(usual) < -max_step)
        if len(restarts):
            is_kept[restarts[0] + 1 :] = False
            self.losses.append(
                f"its clock starts again after {(usual[restarts[0]] - start) * self._time_base:.1f} s, "
                "and the rest is not read; split the file there"
            )
        return stamps[is_kept]

    def _after_losses(self, decode_stamps: Any) -> list[tuple[float, float]]:
        """The stamps from each stretch of lost frames to the next key frame.

        The frames there are decoded from a picture that is out of date, and would show old ground.
        """
        max_step = max(_MAX_UNSEEN_LOSS_S, 3 * self.interval_s) / self._time_base
        keys = np.append(self._key_stamps, np.inf)
        return [
            (decode_stamps[last], keys[np.searchsorted(keys, decode_stamps[last + 1])])
            for last in np.flatnonzero(np.diff(decode_stamps) > max_step)
        ]

    def _note_missing(self, container: Any, stream: Any, steps_s: Any) -> None:
        gaps = np.flatnonzero(steps_s > self._max_interval_s)
        if len(gaps):
            self.losses.append(
                f"{steps_s[gaps].sum():.1f} s of frames are missing, first after "
                f"{self.times_s[gaps[0]]:.1f} s"
            )
        end_s = self.times_s[-1] + self.interval_s
        stated_s = (stream.duration or 0) * self._time_base
        if container.format.name == "mpegts":
            with self.path.open("rb") as file:
                file.seek(max(self.path.stat().st_size - _TS_PACKET_BYTES, 0))
                if file.read(1) != b"G":  # Each of its packets starts with this byte.
                    self.losses.append(f"it is cut short at {end_s:.1f} s")
        elif stated_s - end_s > _MIN_LOST_S:
            self.losses.append(f"it is cut short at {end_s:.1f} s of {stated_s:.1f} s")

    def _key_before(self, frame: int) -> int:
        return max(int(np.searchsorted(self._key_stamps, self._stamps[frame], "right")) - 1, 0)

    def _decoded(self, frame: int) -> Any:
        stamp = int(self._stamps[frame])
        if any(start < stamp < end for start, end in self._undecodable_spans):
            return None
        key = self._key_before(frame)
        latest = self._latest
        if latest is not None and latest.pts == stamp:
            return latest
        is_just_ahead = latest is not None and self._key_stamps[key] <= latest.pts < stamp
        if is_just_ahead and (found := self._decode_until(stamp)):
            return found
        for earlier in range(key, max(key - _KEY_FRAMES_TO_TRY, -1), -1):
            self._start_at(earlier)
            if found := self._decode_until(stamp):
                return found
        return None

    def _start_at(self, key: int) -> None:
        import av

        if key == 0:  # Not every container can seek to its very start.
            self._close()
        try:
            self._container = self._container or self._open()
        except InputError as error:
            raise PhotoError("unreadable", f"The video cannot be read again: {error}.") from error
        stream = self._container.streams.video[0]
        if key:
            with suppress(av.FFmpegError):
                self._container.seek(self._seek_stamps[key], stream=stream)
        self._latest = None
        self._frames = self._decode(self._container)

    def _decode(self, container: Any) -> Iterator[Any]:
        import av

        for packet in self._packets(container):
            frames = []
            with suppress(av.FFmpegError):
                frames = packet.decode()
            yield from frames

    def _decode_until(self, stamp: int) -> Any:
        later_count = 0
        for decoded in self._frames:
            if decoded.pts is None:
                continue
            self._latest = decoded
            if decoded.pts == stamp:
                return decoded
            later_count += decoded.pts > stamp
            if later_count > _NEIGHBOURS:
                break
        return None

    def _close(self) -> None:
        self._frames = iter(())
        self._latest = None
        if self._container is not None:
            self._container.close()
        self._container = None
