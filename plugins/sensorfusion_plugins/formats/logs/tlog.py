"""Telemetry logs (.tlog), as ground stations write them.

Each record is a big-endian 64-bit timestamp in Unix microseconds, and then one MAVLink frame. There
is no header and no index, so after damage the reader looks for the next frame with a right CRC.
The timestamps date the records, and `tlog_clock` gives them their times in the replay.
"""

from collections.abc import Container, Iterator

from sensorfusion.plugin import CaptureFormat, Chunk, InputError
from sensorfusion_plugins.drivers.mavlink import messages
from sensorfusion_plugins.drivers.mavlink.gimbal_messages import MESSAGES_BEST_FIRST
from sensorfusion_plugins.drivers.mavlink.wire import (
    ANY_MAGIC,
    MAX_FRAME_BYTES,
    Packet,
    check_frame,
)
from sensorfusion_plugins.formats.logs import tlog_search, tlog_triggers
from sensorfusion_plugins.formats.logs.tlog_clock import TlogClock

_BLOCK_BYTES = 1 << 18
_TIMESTAMP_BYTES = 8
_MAX_UTC_S = 4.2e9  # A timestamp after the year 2100 is damaged.
# The times of other messages do not matter, so for speed they share a chunk with the next of these.
_TIMED_MESSAGES = {
    messages.HEARTBEAT,
    messages.DISTANCE_SENSOR,
    messages.RANGEFINDER,
    *messages.POSE_MESSAGES,
    messages.CAMERA_FOV_STATUS,
    messages.CAMERA_TRACKING_IMAGE_STATUS,
    *MESSAGES_BEST_FIRST,
}
_MAX_FRAMES_PER_CHUNK = 64


class Tlog(CaptureFormat):
    stands_in_for = "mavlink"

    def chunks(self) -> Iterator[Chunk]:
        clock = TlogClock()
        has_frames = False
        for timestamp, packets in self._runs(_TIMED_MESSAGES):
            utc_s = int.from_bytes(timestamp, "big") / 1e6
            if utc_s >= _MAX_UTC_S:
                continue
            if not has_frames:
                packets = tlog_search.firmware_packets(self.path) + packets
            has_frames = True
            yield from clock.add(utc_s, packets)
        yield from clock.flush()
        if not has_frames:
            raise InputError(f"{self.path} holds no MAVLink telemetry; check that it is a .tlog")

    def has_gimbal(self) -> bool:
        return tlog_search.has_gimbal(self.path)

    def triggers_utc_s(self) -> list[float]:
        runs = self._runs(tlog_triggers.MESSAGES)
        return tlog_triggers.triggers_utc_s((timestamp, packets[-1]) for timestamp, packets in runs)

    def _runs(self, last_ids: Container[int]) -> Iterator[tuple[bytes, list[Packet]]]:
        """Groups the undamaged frames. A run ends at one of these messages, or when it is full.

        For each run, it yields the last frame's timestamp, and all the frames.
        """
        file_bytes = max(self.path.stat().st_size, 1)
        data = b""
        packets: list[Packet] = []
        at = _TIMESTAMP_BYTES  # Where the next frame should start.
        with self.path.open("rb") as file:
            while True:
                block = file.read(_BLOCK_BYTES)
                self.fraction_read = file.tell() / file_bytes
                consumed = min(at - _TIMESTAMP_BYTES, len(data))
                data = data[consumed:] + block
                at -= consumed
                # A frame near the end may be unfinished, so it waits for the next block.
                stop = len(data) - MAX_FRAME_BYTES if block else len(data)
                while at < stop:
                    if packet := check_frame(data, at):
                        message_id, frame = packet
                        packets.append(packet)
                        if message_id in last_ids or len(packets) >= _MAX_FRAMES_PER_CHUNK:
                            yield data[at - _TIMESTAMP_BYTES : at], packets
                            packets = []
                        at += len(frame) + _TIMESTAMP_BYTES
                    elif found := ANY_MAGIC.search(data, at + 1, stop):
                        at = found.start()
                    else:
                        at = stop
                if not block:
                    return
