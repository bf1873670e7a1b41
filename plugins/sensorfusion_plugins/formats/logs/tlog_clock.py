"""Gives each frame of a .tlog a time on a clock that never steps.

The log's timestamps are a ground station's, and may step or run fast. So the replay's clock follows
the autopilot's boot time, which each pose message carries. The frames between two poses are spread
over that interval in proportion to their timestamps.
"""

from math import inf

from sensorfusion.plugin import Chunk
from sensorfusion_plugins.drivers.mavlink.messages import POSE_MESSAGES
from sensorfusion_plugins.drivers.mavlink.wire import (
    Packet,
    Sender,
    join_packets,
    read_boot_ms,
    read_frame,
)

_MAX_PENDING_CHUNKS = 2000
_FULL_CHUNK_FRAMES = 32  # Without a limit, timestamps that stand still would make one huge chunk.
_REBOOT_STEP_S = 2.0  # A smaller step back is a pose that came out of order.
_REBOOT_GAP_S = 10.0  # It is long enough that nothing is interpolated across a reboot.


class TlogClock:
    """Holds frames back until the next pose says how much time has passed."""

    def __init__(self) -> None:
        # Until it is released, a chunk's time is the logged time since the last release.
        self._pending: list[tuple[float, float, list[Packet]]] = []
        self._logged_s = 0.0  # The time since the last release, by the log's timestamps.
        self._released_s = 0.0  # The replay's time at the last release.
        self._last_utc_s = inf
        self._autopilot: Sender | None = None  # The sender whose boot clock is followed.
        self._last_boot_s = 0.0

    def add(self, utc_s: float, packets: list[Packet]) -> list[Chunk]:
        """Takes frames, which may end with a pose. Returns the chunks whose times are now known."""
        if utc_s > self._last_utc_s:
            self._logged_s += utc_s - self._last_utc_s
        elif utc_s == self._last_utc_s and self._has_room():
            # Frames of one moment get the same time, and one chunk is quicker than two.
            _, _, earlier = self._pending.pop()
            packets = earlier + packets
        self._last_utc_s = utc_s
        self._pending.append((self._logged_s, utc_s, packets))
        message_id, _ = packets[-1]
        if message_id in POSE_MESSAGES:
            pose = read_frame(packets[-1])
            boot_s = read_boot_ms(pose) / 1000
            elapsed_s = self._elapsed_s(pose.sender, boot_s)
            if elapsed_s is not None:
                self._autopilot = pose.sender
                self._last_boot_s = boot_s
                return self._release(elapsed_s)
        if len(self._pending) >= _MAX_PENDING_CHUNKS:
            return self.flush()
        return []

    def flush(self) -> list[Chunk]:
        """Times the pending frames by their timestamps alone. The next pose may be any sender's."""
        self._autopilot = None
        return self._release(self._logged_s)

    def _has_room(self) -> bool:
        """Whether there is a pending chunk, to which more may be added."""
        return bool(self._pending) and len(self._pending[-1][2]) < _FULL_CHUNK_FRAMES

    def _elapsed_s(self, sender: Sender, boot_s: float) -> float | None:
        """The time since the last release, or None if this pose does not tell."""
        if not boot_s:
            return None
        if self._autopilot is None:
            return self._logged_s
        if sender != self._autopilot:
            return None
        step_s = boot_s - self._last_boot_s
        if step_s < -_REBOOT_STEP_S:
            return max(self._logged_s, _REBOOT_GAP_S)
        if step_s <= 0.0:  # The pose is out of order, or the boot clock stands still.
            return None
        return step_s

    def _release(self, elapsed_s: float) -> list[Chunk]:
        chunks = []
        for logged_s, utc_s, packets in self._pending:
            offset_s = elapsed_s * logged_s / self._logged_s if self._logged_s else elapsed_s
            chunks.append(Chunk(self._released_s + offset_s, utc_s, join_packets(packets)))
        self._released_s += elapsed_s
        self._logged_s = 0.0
        self._pending = []
        return chunks
