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
    MAGIC,
    SIGNATURE_BYTES,
    Frame,
    checked_frame,
    frame_at,
    unpack,
)

_BLOCK_BYTES = 1 << 18
_STAMP_BYTES = 8
_LATEST_UTC_S = 4.2e9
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
        self._sender = b""
        self._time_s = self._boot_s = self._zero_s = self._paced_s = 0.0
        self._utc_s: float | None = None

    def time_s(self, utc_s: float, sender: bytes, boot_s: float | None) -> float:
        """`boot_s` is given for a pose."""
        step_s = 0.0 if self._utc_s is None else utc_s - self._utc_s
        self._utc_s, time_s = utc_s, self._time_s
        if step_s > 0:
            time_s += step_s
        elif step_s < -_REBOOT_GAP_S:  # it belongs to another session
            time_s += _REBOOT_GAP_S
        is_ours = sender == self._sender
        if boot_s is not None and (
            is_ours or not self._sender or time_s - self._paced_s > _REBOOT_GAP_S
        ):
            if not is_ours or not boot_s:
                self._sender, self._zero_s = sender, time_s - boot_s
            elif boot_s < self._boot_s - _REBOOT_STEP_S:
                self._zero_s = max(time_s, self._paced_s + _REBOOT_GAP_S) - boot_s
            elif boot_s + self._zero_s < self._time_s - _ASTRAY_S:
                self._zero_s = time_s - boot_s
            self._boot_s = boot_s
            time_s = self._paced_s = max(boot_s + self._zero_s, self._time_s)
        elif self._sender and self._paced_s + 1.0 < time_s < self._paced_s + _ASTRAY_S:
            # Radio delay must not push the clock past the next pose's boot time.
            time_s = max(self._paced_s + 1.0, self._time_s)
        self._time_s = time_s
        return time_s


class Tlog(CaptureFormat):
    stands_in_for = "mavlink"

    def chunks(self) -> Iterator[Chunk]:
        pacer, size, has_frames = _Pacer(), self.path.stat().st_size, False
        batch: list[bytes] = []
        data, at = b"", _STAMP_BYTES  # where the next frame should start
        with self.path.open("rb") as file:
            while True:
                block = file.read(_BLOCK_BYTES)
                kept = min(at - _STAMP_BYTES, len(data))
                data, at = data[kept:] + block, at - kept
                self.fraction_read = file.tell() / max(size, 1)
                stop = len(data) - (LONGEST_FRAME_BYTES if block else 0)
                while at < stop:
                    checked = checked_frame(data, at)
                    if checked is None:
                        at = found.start() if (found := MAGIC.search(data, at + 1, stop)) else stop
                        continue
                    message_id, start, end = checked
                    is_v2 = start - at == 10
                    after = end + (2 + SIGNATURE_BYTES if is_v2 and data[at + 2] & 1 else 2)
                    batch.append(data[at:after])
                    if message_id in _TIMED_MESSAGES or len(batch) >= _MOST_BATCHED:
                        utc_s = int.from_bytes(data[at - _STAMP_BYTES : at]) / 1e6
                        if utc_s < _LATEST_UTC_S:
                            boot_s = None
                            if message_id in _POSE_MESSAGES:
                                boot_s = (
                                    int.from_bytes(data[start : min(start + 4, end)], "little")
                                    / 1000
                                )
                            sender = data[at + 5 : at + 7] if is_v2 else data[at + 3 : at + 5]
                            yield Chunk(pacer.time_s(utc_s, sender, boot_s), utc_s, b"".join(batch))
                            has_frames = True
                        batch = []
                    at = after + _STAMP_BYTES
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
