"""Telemetry logs: each MAVLink frame after a big-endian stamp in Unix microseconds.

The stamps are a ground station's, and may step or run fast. So the run's clock follows the
autopilot's boot clock, and the stamps only date the records.
"""

import re
from collections.abc import Iterator

from sensorfusion.plugin import CaptureFormat, Chunk, InputError
from sensorfusion_plugins.mavlink import gimbal
from sensorfusion_plugins.mavlink.wire import (
    LONGEST_FRAME_BYTES,
    V1,
    V2,
    Frame,
    Sender,
    frame_at,
    unpack,
)

_BLOCK_BYTES = 1 << 18
_STAMP_BYTES = 8
_LATEST_US = 4_200_000_000_000_000
_POSE_MESSAGES = {30, 31, 33}  # each begins with the autopilot's boot time
# Other frames travel with the next of these, since their own time does not matter.
_TIMED_MESSAGES = {0, 132, 173, *_POSE_MESSAGES, *gimbal.BEST_FIRST}
_MOST_BATCHED = 64
_REBOOT_STEP_S, _REBOOT_GAP_S, _ASTRAY_S = 2.0, 10.0, 5.0
_GIMBAL_FRAME = re.compile(
    rb"\xfe....\x9e|\xfd.[\0\x01]....(?:\x9e\0\0|\x09\x01\0|\x1d\x01\0)", re.DOTALL
)


class _Pacer:
    def __init__(self) -> None:
        self._sender: Sender | None = None
        self._time_s = self._boot_s = self._zero_s = 0.0
        self._utc_s: float | None = None
        self._paced_s = 0.0

    def time_s(self, utc_s: float, frame: Frame) -> float:
        step_s = 0.0 if self._utc_s is None else utc_s - self._utc_s
        self._utc_s = utc_s
        # A stamp that steps back belongs to another session.
        time_s = self._time_s + (_REBOOT_GAP_S if step_s < -_REBOOT_GAP_S else max(step_s, 0.0))
        is_free = frame.sender == self._sender or self._sender is None
        if frame.message_id in _POSE_MESSAGES and (
            is_free or time_s - self._paced_s > _REBOOT_GAP_S
        ):
            boot_s = int.from_bytes(frame.payload[:4], "little") / 1000
            if frame.sender != self._sender or not boot_s:
                self._sender, self._zero_s = frame.sender, time_s - boot_s
            elif boot_s < self._boot_s - _REBOOT_STEP_S:
                self._zero_s = max(time_s, self._paced_s + _REBOOT_GAP_S) - boot_s
            elif boot_s + self._zero_s < self._time_s - _ASTRAY_S:
                self._zero_s = time_s - boot_s
            self._boot_s = boot_s
            time_s = self._paced_s = max(boot_s + self._zero_s, self._time_s)
        elif self._sender and time_s < self._paced_s + _ASTRAY_S:
            # Radio delay must not push the clock past the next pose's boot time.
            time_s = max(min(time_s, self._paced_s + 1.0), self._time_s)
        self._time_s = time_s
        return time_s


class Tlog(CaptureFormat):
    stands_in_for = "mavlink"

    def chunks(self) -> Iterator[Chunk]:
        pacer, size, has_frames = _Pacer(), self.path.stat().st_size, False
        batch: list[bytes] = []
        data, at = b"", 0
        with self.path.open("rb") as file:
            while True:
                block = file.read(_BLOCK_BYTES)
                data, at = data[at:] + block, 0
                self.fraction_read = file.tell() / max(size, 1)
                stop = len(data) - (LONGEST_FRAME_BYTES + 2 * _STAMP_BYTES if block else 15)
                while at < stop:
                    start = at + _STAMP_BYTES
                    if data[start] == V1:
                        message_id, end = data[start + 5], start + 8 + data[start + 1]
                    elif data[start] == V2:
                        message_id = int.from_bytes(data[start + 7 : start + 10], "little")
                        end = start + 12 + data[start + 1] + (13 if data[start + 2] & 1 else 0)
                    else:
                        at += 1
                        continue
                    is_timed = message_id in _TIMED_MESSAGES or len(batch) >= _MOST_BATCHED
                    if not is_timed and data[end : end + 3] == data[at : at + 3] != b"\0\0\0":
                        batch.append(data[start:end])  # the next stamp is where it should be
                        at = end
                        continue
                    frame, stamp_us = frame_at(data, start), int.from_bytes(data[at:start])
                    if frame is None or stamp_us > _LATEST_US:
                        at += 1
                        continue
                    batch.append(data[start:end])
                    at = end
                    if is_timed:
                        yield Chunk(
                            pacer.time_s(stamp_us / 1e6, frame), stamp_us / 1e6, b"".join(batch)
                        )
                        batch, has_frames = [], True
                if not block:
                    break
        if not has_frames:
            raise InputError(f"{self.path} holds no MAVLink telemetry; check that it is a .tlog")

    def has_gimbal(self) -> bool:
        """An autopilot with no gimbal may still report one, at zero on every axis."""
        with self.path.open("rb") as file:
            data = b""
            while block := file.read(_BLOCK_BYTES):
                data = data[-LONGEST_FRAME_BYTES:] + block
                for match in _GIMBAL_FRAME.finditer(data):
                    if (frame := frame_at(data, match.start())) and _is_turned(frame):
                        return True
        return False


def _is_turned(frame: Frame) -> bool:
    state = gimbal.gimbal_state(frame, unpack(frame), 0.0, "level")
    return any(abs(getattr(state, name, 0.0)) > 0 for name in ("yaw_deg", "pitch_deg", "roll_deg"))
