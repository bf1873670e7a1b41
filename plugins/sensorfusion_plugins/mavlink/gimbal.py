"""Gimbal angles from the three messages that carry them."""

from math import hypot, isfinite
from typing import Any, Literal

from sensorfusion.geo import to_euler
from sensorfusion.plugin import GimbalState, Status
from sensorfusion_plugins.mavlink.wire import Frame, boot_stamp

DEVICE_STATUS, MOUNT_ORIENTATION, MOUNT_STATUS = 285, 265, 158
BEST_FIRST = (DEVICE_STATUS, MOUNT_ORIENTATION, MOUNT_STATUS)

_YAW_LOCK, _VEHICLE_FRAME, _EARTH_FRAME = 16, 32, 64

_FrameName = Literal["level", "earth", "body"]


def gimbal_state(
    frame: Frame, message: Any, time_s: float, forced: _FrameName | None
) -> GimbalState | Status:
    """`forced` replaces the frame that the message states or implies."""
    name: _FrameName = "level"
    if frame.message_id == MOUNT_STATUS:
        angles_deg = (message.pointing_c / 100, message.pointing_a / 100, message.pointing_b / 100)
    elif frame.message_id == MOUNT_ORIENTATION:
        angles_deg = (message.yaw, message.pitch, message.roll if isfinite(message.roll) else 0.0)
        if not isfinite(message.yaw):
            name, angles_deg = "earth", (message.yaw_absolute, *angles_deg[1:])
    else:
        w, x, y, z = message.q0, message.q1, message.q2, message.q3
        norm, flags = hypot(w, x, y, z), message.flags
        if not 0.9 < norm < 1.1:
            return Status(time_s=time_s, problem="the gimbal's attitude is unknown", role="sensor")
        if flags & _VEHICLE_FRAME and flags & _EARTH_FRAME and not forced:
            problem = "the gimbal claims two frames at once; set gimbal_frame"
            return Status(time_s=time_s, problem=problem, role="sensor")
        if flags & _EARTH_FRAME or (flags & _YAW_LOCK and not flags & _VEHICLE_FRAME):
            name = "earth"
        angles_deg = to_euler((w / norm, x / norm, y / norm, z / norm))
    return GimbalState(
        time_s=time_s,
        frame=forced or name,
        yaw_deg=angles_deg[0],
        pitch_deg=angles_deg[1],
        roll_deg=angles_deg[2],
        stamp=boot_stamp(frame.sender, getattr(message, "time_boot_ms", 0)),
    )
