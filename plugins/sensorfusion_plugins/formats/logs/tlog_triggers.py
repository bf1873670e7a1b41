"""When a telemetry log says that a camera was triggered.

    CAMERA_FEEDBACK         ArduPilot's. Its time counts from the boot, or in old releases from 1970
    CAMERA_IMAGE_CAPTURED   PX4's, with the boot time
    CAMERA_TRIGGER          PX4's, for a companion computer, with either time

These may reach the ground late, so each is dated by its own time where that can be placed among the
poses'. Only the first kind that a log has is used, since one shot may send several.
"""

from collections import deque
from collections.abc import Iterable

from sensorfusion_plugins.drivers.mavlink import messages
from sensorfusion_plugins.drivers.mavlink.wire import Packet, Sender, read_frame, unpack

_KINDS = (messages.CAMERA_FEEDBACK, messages.CAMERA_IMAGE_CAPTURED, messages.CAMERA_TRIGGER)
MESSAGES = frozenset((*messages.POSE_MESSAGES, messages.SYSTEM_TIME, *_KINDS))
_RECENT_POSES = 100  # The one of these that was least delayed dates the boot.
_REBOOT_STEP_S = 2.0
_MAX_DELAY_S = 5.0  # A time further than this from the message's arrival is on some other clock.


def triggers_utc_s(records: Iterable[tuple[bytes, Packet]]) -> list[float]:
    """Each record is a timestamp and its frame."""
    boots_utc_s: dict[Sender, deque[float]] = {}
    boots_unix_s: dict[Sender, float] = {}  # By the autopilot's own idea of the date.
    found: dict[int, list[float]] = {kind: [] for kind in _KINDS}
    for timestamp, packet in records:
        message_id, _ = packet
        if message_id not in MESSAGES:
            continue
        arrival_s = int.from_bytes(timestamp, "big") / 1e6
        frame = read_frame(packet)
        message = unpack(frame)
        recent = boots_utc_s.setdefault(frame.sender, deque(maxlen=_RECENT_POSES))
        if message_id in messages.POSE_MESSAGES:
            boot_utc_s = arrival_s - message.time_boot_ms / 1e3
            if recent and abs(boot_utc_s - recent[-1]) > _REBOOT_STEP_S:
                recent.clear()
            recent.append(boot_utc_s)
        elif message_id == messages.SYSTEM_TIME:
            boots_unix_s[frame.sender] = message.time_unix_usec / 1e6 - message.time_boot_ms / 1e3
        else:
            if message_id == messages.CAMERA_IMAGE_CAPTURED:
                stated_s = message.time_boot_ms / 1e3
            else:
                stated_s = message.time_usec / 1e6
            boot_times_s = (stated_s, stated_s - boots_unix_s.get(frame.sender, 0.0))
            readings_s = [min(recent) + boot_s for boot_s in boot_times_s if recent]
            plausible_s = [utc_s for utc_s in readings_s if abs(utc_s - arrival_s) < _MAX_DELAY_S]
            found[message_id].append(plausible_s[0] if plausible_s else arrival_s)
    return next((times_s for times_s in found.values() if times_s), [])
