"""What an autopilot has said about itself: its kind, version, parameters and state.

Several messages cannot be read rightly without these. In a log they come from the ground station's
own download of the parameters. On a live link, `streams` asks for those that a decoder wants.
"""

import re
from collections.abc import Iterable
from math import isfinite
from typing import Any

from pymavlink.dialects.v20 import ardupilotmega as dialect

from sensorfusion_plugins.drivers.mavlink import messages

# Each tuple is one parameter, under all the names that it has had.
PITCH_TRIM = ("PTCH_TRIM_DEG", "TRIM_PITCH_CD")
FLIGHT_OPTIONS = ("FLIGHT_OPTIONS",)
VTOL_ENABLED = ("Q_ENABLE",)
VTOL_PITCH_TRIM = ("Q_TRIM_PITCH",)
TAILSITTER = ("Q_TAILSIT_ENABLE", "Q_FRAME_CLASS")
MOUNT_TYPES = {1: ("MNT1_TYPE", "MNT_TYPE"), 2: ("MNT2_TYPE",)}  # By gimbal device id.
MOUNT_STABILISES_PITCH = {1: ("MNT_STAB_TILT",), 2: ("MNT2_STAB_TILT",)}
# The least and the greatest angle of each servo, by gimbal device id and axis.
SERVO_LIMITS = {
    (device_id, axis): (f"MNT{device_id}_{axis}_MIN", f"MNT{device_id}_{axis}_MAX")
    for device_id in MOUNT_TYPES
    for axis in ("PITCH", "ROLL")
}
SERVO_FUNCTIONS = tuple(f"SERVO{output}_FUNCTION" for output in range(1, 33))
HAS_32_SERVOS = ("SERVO_32_ENABLE",)
PX4_MOUNT_OUTPUT = ("MNT_MODE_OUT",)
PX4_MOUNT_STABILISES = ("MNT_DO_STAB",)
GPS_TYPES = (("GPS1_TYPE", "GPS_TYPE"), ("GPS2_TYPE", "GPS_TYPE2"))
GPS_SWITCHING = ("GPS_AUTO_SWITCH",)
GPS_PRIMARY = ("GPS_PRIMARY",)

PLANE_PARAMETERS = (PITCH_TRIM, FLIGHT_OPTIONS, VTOL_ENABLED, VTOL_PITCH_TRIM, TAILSITTER)
MOUNT_PARAMETERS = (
    *MOUNT_TYPES.values(),
    *MOUNT_STABILISES_PITCH.values(),
    *((name,) for limits in SERVO_LIMITS.values() for name in limits),
    *((name,) for name in SERVO_FUNCTIONS),
    HAS_32_SERVOS,
    PX4_MOUNT_OUTPUT,
    PX4_MOUNT_STABILISES,
)
GPS_PARAMETERS = (*GPS_TYPES, GPS_SWITCHING, GPS_PRIMARY)
PARAMETER_NAMES = frozenset(
    name for names in (*PLANE_PARAMETERS, *MOUNT_PARAMETERS, *GPS_PARAMETERS) for name in names
)
MESSAGES = (
    messages.PARAM_VALUE,
    messages.AUTOPILOT_VERSION,
    messages.STATUSTEXT,
    messages.EXTENDED_SYS_STATE,
)
BANNER = re.compile(rb"(?:Ardu|APM:)(?:Copter|Plane|Rover|Sub) V(\d+)\.(\d+)")

# These are the fixed wing, and every kind of VTOL.
_PLANE_TYPES = frozenset({dialect.MAV_TYPE_FIXED_WING, *range(19, 26)})
# PX4 sends an integer's bytes in the float's place, where a small one reads as a denormal number.
_SMALLEST_DENORMAL = 2.0**-149
_LARGEST_DENORMAL = 2.0**-126


class Firmware:
    def __init__(self) -> None:
        self.autopilot: int | None = None  # A MAV_AUTOPILOT.
        self.vehicle_type: int | None = None  # A MAV_TYPE.
        self.version: tuple[int, int] | None = None  # Major and minor.
        self.flight_mode = 0
        self.vtol_state: int = dialect.MAV_VTOL_STATE_UNDEFINED
        self.armed_since_s: float | None = None  # None while it is disarmed.
        self.parameters: dict[str, float] = {}
        self.wants_version = False
        self._has_pitch_trim = False  # It caches `knows(PITCH_TRIM)`, which each ATTITUDE needs.
        self._wanted: set[tuple[str, ...]] = set()

    @property
    def is_ardupilot(self) -> bool:
        return bool(self.autopilot == dialect.MAV_AUTOPILOT_ARDUPILOTMEGA)

    @property
    def is_px4(self) -> bool:
        return bool(self.autopilot == dialect.MAV_AUTOPILOT_PX4)

    @property
    def is_arduplane(self) -> bool:
        """A VTOL may be set to call itself a multirotor, but only ArduPlane has a pitch trim."""
        return self._has_pitch_trim or (self.vehicle_type in _PLANE_TYPES and self.is_ardupilot)

    def note_heartbeat(self, heartbeat: Any, time_s: float) -> None:
        self.autopilot = heartbeat.autopilot
        self.vehicle_type = heartbeat.type
        self.flight_mode = heartbeat.custom_mode
        if not heartbeat.base_mode & dialect.MAV_MODE_FLAG_SAFETY_ARMED:
            self.armed_since_s = None
        elif self.armed_since_s is None:
            self.armed_since_s = time_s

    def note_message(self, message_id: int, message: Any) -> None:
        """Takes one of MESSAGES."""
        if message_id == messages.PARAM_VALUE:
            name = message.param_id.partition(b"\0")[0].decode("ascii", "replace")
            if name in PARAMETER_NAMES and isfinite(message.param_value):
                self.parameters[name] = _parameter_value(message.param_value)
                self._has_pitch_trim |= name in PITCH_TRIM
        elif message_id == messages.EXTENDED_SYS_STATE:
            self.vtol_state = message.vtol_state
        elif message_id == messages.STATUSTEXT:
            if banner := BANNER.match(message.text):
                self.version = (int(banner[1]), int(banner[2]))
        elif message.flight_sw_version:
            major, minor, _, _ = message.flight_sw_version.to_bytes(4, "big")
            self.version = (major, minor)

    def knows(self, names: Iterable[str]) -> bool:
        return not self.parameters.keys().isdisjoint(names)

    def value(self, names: Iterable[str]) -> float | None:
        for name in names:
            if name in self.parameters:
                return self.parameters[name]
        return None

    def want(self, *parameters: tuple[str, ...]) -> None:
        """Says that a decoder needs these parameters, so that they are asked for if missing."""
        self._wanted.update(parameters)

    def missing_parameters(self) -> list[str]:
        return [name for names in sorted(self._wanted) if not self.knows(names) for name in names]


def _parameter_value(value: float) -> float:
    if 0 < value < _LARGEST_DENORMAL:
        return round(value / _SMALLEST_DENORMAL)
    return value
