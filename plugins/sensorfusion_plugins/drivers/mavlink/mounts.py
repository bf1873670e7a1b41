"""Corrects the angles that an autopilot sends on behalf of a mount that it drives.

The flags always say that pitch and roll count from the horizon. They do not always:

    ArduPilot servo mount   the servos' angles, against the body (AP_Mount_Servo.cpp).
                            Release 4.5 sent the level targets instead, and may have been mended.
    ArduPilot Gremsy        while locked, a yaw from north that is flagged as from the nose
    PX4 servo output        a yaw from the nose that is flagged as locked (output_rc.cpp).
                            With MNT_DO_STAB = 1, pitch and roll are against the body too.
                            After release 1.16 it may send the command, with a yaw from north.

The parameters tell which mount it is. Where they are missing or leave it open, the angles are
tested against the aircraft's motion. Until that decides, the error covers both readings.

Servo and PWM mounts, and PX4's MAVLink 1 output, measure nothing. Their angles are commands, which
the camera reaches a little later.
"""

from math import cos, exp, hypot, radians, sin
from typing import NamedTuple

from pymavlink.dialects.v20 import ardupilotmega as dialect

from sensorfusion.geo import wrap_180
from sensorfusion.plugin import SIGMAS_TO_COVER, Doubt, Orientation
from sensorfusion_plugins.drivers.mavlink import firmware as names
from sensorfusion_plugins.drivers.mavlink import messages
from sensorfusion_plugins.drivers.mavlink.firmware import Firmware
from sensorfusion_plugins.drivers.mavlink.gimbal_messages import (
    FRAME_FLAGS,
    Angles,
    ReferenceFrame,
    UnusableAnglesError,
)
from sensorfusion_plugins.drivers.mavlink.motion_test import MotionTest
from sensorfusion_plugins.drivers.mavlink.servos import reached_angles

# These are values of ArduPilot's MNT1_TYPE.
_SERVO = 1
_GREMSY = 6
_BRUSHLESS_PWM = 7
_RELEASE_OF_LEVEL_TARGETS = (4, 5)
# These are values of PX4's MNT_MODE_OUT.
_PX4_MAVLINK_1 = 1
_PX4_MAVLINK_2 = 2
# These are values of PX4's MNT_DO_STAB.
_PX4_STABILISES_ALL = 1
_PX4_STABILISES_PITCH = 3
_LAST_PX4_OF_SERVO_OUTPUTS = (1, 16)
_YAW_LOCK = dialect.GIMBAL_DEVICE_FLAGS_YAW_LOCK
_PX4_MAVLINK_1_FLAGS = (
    dialect.GIMBAL_DEVICE_FLAGS_NEUTRAL
    | dialect.GIMBAL_DEVICE_FLAGS_ROLL_LOCK
    | dialect.GIMBAL_DEVICE_FLAGS_PITCH_LOCK
)
_PARKED_FLAGS = dialect.GIMBAL_DEVICE_FLAGS_NEUTRAL | dialect.GIMBAL_DEVICE_FLAGS_RETRACT

# Two readings that differ by less than this are within the usual errors of a mount.
_NEGLIGIBLE_DEG = 1.5
_MIN_TILT_SWING_DEG = 2.0
_MIN_YAW_SWING_DEG = 8.0
# These are the time constants with which a mount follows its command. They are typical figures.
_SERVO_LAG_S = 0.1
_GIMBAL_LAG_S = 0.5
_MIN_LAG_TO_WARN_DEG = 3.0
_UNKNOWN_YAW = (
    "the autopilot sends a locked gimbal's yaw, which may count from north or from the nose; "
    "route the gimbal's own messages here, or set gimbal_frame"
)


class Corrected(NamedTuple):
    angles: Angles
    sigma_yaw_deg: float = 0.0
    sigma_tilt_deg: float = 0.0
    doubts: tuple[Doubt, ...] = ()


class _Kind(NamedTuple):
    """What the parameters say of a mount."""

    frame: ReferenceFrame  # The likelier one, for pitch and roll.
    is_sure: bool
    lag_s: float = 0.0  # It is 0 if the angles are measured.
    can_be_tested: bool = True


class DrivenMount:
    def __init__(self) -> None:
        self._pitch_test = MotionTest(_MIN_TILT_SWING_DEG)
        self._roll_test = MotionTest(_MIN_TILT_SWING_DEG)
        self._yaw_test = MotionTest(_MIN_YAW_SWING_DEG)
        self._follower = _Follower()

    def correct(
        self,
        message_id: int,
        angles: Angles,
        device_id: int,
        firmware: Firmware,
        body: Orientation | None,
        time_s: float,
    ) -> Corrected:
        """`body` is the aircraft's latest attitude. Raises UnusableAnglesError."""
        mount_type = firmware.value(names.MOUNT_TYPES.get(device_id, ()))
        if firmware.is_px4:
            kind = _px4_kind(angles, firmware)
            corrected = self._px4_yaw(angles, firmware, body, time_s)
        elif message_id == messages.MOUNT_ORIENTATION:
            return Corrected(angles)  # ArduPilot's own mounts never send it.
        elif firmware.is_ardupilot or firmware.knows(names.MOUNT_TYPES[1]):
            kind = _ardupilot_kind(message_id, angles, device_id, firmware)
            corrected = Corrected(angles)
            if mount_type in (_GREMSY, None):
                corrected = self._settle_yaw(angles, mount_type == _GREMSY, body, time_s)
        else:
            return Corrected(angles)
        if corrected.angles.frame == "level":
            corrected = self._settle_tilt(corrected, kind, body, time_s)
        if mount_type == _SERVO and corrected.angles.frame == "body":
            reached = reached_angles(corrected.angles, device_id, firmware)
            corrected = corrected._replace(angles=reached)
        if kind.lag_s:
            corrected = self._follower.allow_for_lag(corrected, kind.lag_s, time_s)
        return corrected

    def _px4_yaw(
        self, angles: Angles, firmware: Firmware, body: Orientation | None, time_s: float
    ) -> Corrected:
        if _is_px4_mavlink_1(angles, firmware):
            return Corrected(angles._replace(frame="level"), doubts=(Doubt("gimbal_commanded"),))
        is_repeated = firmware.value(names.PX4_MOUNT_OUTPUT) == _PX4_MAVLINK_2
        if is_repeated or angles.flags & FRAME_FLAGS or not angles.flags & _YAW_LOCK:
            return Corrected(angles)
        angles = angles._replace(frame="level")
        if not _may_be_px4_command(angles, firmware):
            return Corrected(angles)
        firmware.wants_version = True
        return self._settle_yaw(angles, firmware.version is not None, body, time_s)

    def _settle_yaw(
        self, angles: Angles, is_suspect: bool, body: Orientation | None, time_s: float
    ) -> Corrected:
        """`is_suspect` says that this firmware and mount are known to send a yaw from north."""
        if not (angles.flags & _YAW_LOCK and angles.frame == "level" and body):
            return Corrected(angles)
        heading_deg = wrap_180(body.yaw_deg or 0.0)
        self._yaw_test.observe(heading_deg, angles.yaw_deg, time_s)
        verdict = self._yaw_test.verdict
        if verdict == "body" or abs(heading_deg) < _NEGLIGIBLE_DEG:
            return Corrected(angles)
        # A camera that is held on the centre of an orbit also keeps its yaw, so a doubt remains.
        doubts = (Doubt("gimbal_yaw_frame"),)
        if not is_suspect:
            return Corrected(angles, doubts=doubts if verdict else ())
        if verdict is None:
            raise UnusableAnglesError(_UNKNOWN_YAW)
        return Corrected(angles._replace(frame="earth"), doubts=doubts)

    def _settle_tilt(
        self, corrected: Corrected, kind: _Kind, body: Orientation | None, time_s: float
    ) -> Corrected:
        angles = corrected.angles
        frame = kind.frame
        if kind.is_sure or body is None:
            return corrected._replace(angles=angles._replace(frame=frame))
        lean_pitch_deg, lean_roll_deg = _lean_deg(body, angles.yaw_deg)
        if kind.can_be_tested:
            self._pitch_test.observe(lean_pitch_deg, angles.pitch_deg, time_s)
            self._roll_test.observe(lean_roll_deg, angles.roll_deg, time_s)
        # A mount with no roll servo reports a steady roll, which proves nothing.
        if "body" in (self._pitch_test.verdict, self._roll_test.verdict):
            return corrected._replace(angles=angles._replace(frame="body"))
        if self._pitch_test.verdict == "earth":
            return corrected
        corrected = corrected._replace(angles=angles._replace(frame=frame))
        lean_deg = hypot(lean_pitch_deg, lean_roll_deg)
        if not lean_deg >= _NEGLIGIBLE_DEG:
            return corrected
        doubts = (*corrected.doubts, Doubt("mount_unknown"))
        return corrected._replace(sigma_tilt_deg=lean_deg / SIGMAS_TO_COVER, doubts=doubts)


class _Follower:
    """Where a mount has got to, if it follows its commands with a first-order lag."""

    def __init__(self) -> None:
        self._last: tuple[float, Angles] | None = None
        self._yaw_lag_deg = 0.0
        self._pitch_lag_deg = 0.0

    def allow_for_lag(self, corrected: Corrected, lag_s: float, time_s: float) -> Corrected:
        angles = corrected.angles
        last_s, last = self._last or (time_s, angles)
        self._last = (time_s, angles)
        # The command is taken to have changed halfway between the two reports.
        half_decay = exp(-max(time_s - last_s, 0.0) / 2 / lag_s)
        yaw_step_deg = wrap_180(angles.yaw_deg - last.yaw_deg)
        pitch_step_deg = angles.pitch_deg - last.pitch_deg
        self._yaw_lag_deg = (self._yaw_lag_deg * half_decay + yaw_step_deg) * half_decay
        self._pitch_lag_deg = (self._pitch_lag_deg * half_decay + pitch_step_deg) * half_decay
        doubts = corrected.doubts
        if hypot(self._yaw_lag_deg, self._pitch_lag_deg) > _MIN_LAG_TO_WARN_DEG:
            doubts += (Doubt("gimbal_commanded"),)
        return Corrected(
            angles,
            hypot(corrected.sigma_yaw_deg, self._yaw_lag_deg / SIGMAS_TO_COVER),
            hypot(corrected.sigma_tilt_deg, self._pitch_lag_deg / SIGMAS_TO_COVER),
            doubts,
        )


def want_mount_parameters(firmware: Firmware, device_id: int) -> None:
    if firmware.is_px4:
        firmware.want(names.PX4_MOUNT_OUTPUT, names.PX4_MOUNT_STABILISES)
    elif firmware.is_ardupilot:
        firmware.want(names.MOUNT_TYPES.get(device_id, ()))


def _ardupilot_kind(message_id: int, angles: Angles, device_id: int, firmware: Firmware) -> _Kind:
    mount_type = firmware.value(names.MOUNT_TYPES.get(device_id, ()))
    if mount_type is None:
        return _Kind("level", is_sure=False)
    if mount_type == _BRUSHLESS_PWM:
        return _Kind("level", True, _GIMBAL_LAG_S)
    if mount_type != _SERVO:
        return _Kind("level", is_sure=True)

    stabilises = names.MOUNT_STABILISES_PITCH[device_id]
    is_before_4_3 = message_id == messages.MOUNT_STATUS or "MNT_TYPE" in firmware.parameters
    if is_before_4_3 and (firmware.version or (0, 0)) < _RELEASE_OF_LEVEL_TARGETS:
        firmware.want(stabilises)
        # Brushless gimbals were then set up as unstabilised servos, and their angles look alike.
        return _Kind("body", firmware.value(stabilises) != 0, _SERVO_LAG_S, can_be_tested=False)
    firmware.wants_version = True
    if angles.flags & _PARKED_FLAGS:  # A parked servo is not stabilised, in any release.
        return _Kind("body", True, _SERVO_LAG_S)
    if firmware.version == _RELEASE_OF_LEVEL_TARGETS:
        return _Kind("level", False, _SERVO_LAG_S)
    return _Kind("body", firmware.version is not None, _SERVO_LAG_S)


def _px4_kind(angles: Angles, firmware: Firmware) -> _Kind:
    output = firmware.value(names.PX4_MOUNT_OUTPUT)
    states_frame = output is None and angles.flags & FRAME_FLAGS
    if output == _PX4_MAVLINK_2 or states_frame:
        return _Kind("level", is_sure=True)
    if _is_px4_mavlink_1(angles, firmware):
        return _Kind("level", True, _GIMBAL_LAG_S)
    stabilises = firmware.value(names.PX4_MOUNT_STABILISES)
    if stabilises == _PX4_STABILISES_PITCH:
        return _Kind("body", True, _SERVO_LAG_S)
    if stabilises == _PX4_STABILISES_ALL and not angles.flags & FRAME_FLAGS:
        return _Kind("body", not _may_be_px4_command(angles, firmware), _SERVO_LAG_S)
    return _Kind("level", stabilises is not None, _GIMBAL_LAG_S)


def _may_be_px4_command(angles: Angles, firmware: Firmware) -> bool:
    """Some releases up to 1.16 flag a locked servo's output just as later ones flag its command."""
    is_locked = angles.flags & (_YAW_LOCK | FRAME_FLAGS | _PARKED_FLAGS) == _YAW_LOCK
    is_older = firmware.version is not None and firmware.version <= _LAST_PX4_OF_SERVO_OUTPUTS
    return bool(is_locked) and not is_older


def _is_px4_mavlink_1(angles: Angles, firmware: Firmware) -> bool:
    output = firmware.value(names.PX4_MOUNT_OUTPUT)
    if output is None:
        return bool(angles.flags == _PX4_MAVLINK_1_FLAGS)
    return output == _PX4_MAVLINK_1


def _lean_deg(body: Orientation, gimbal_yaw_deg: float) -> tuple[float, float]:
    """The body's pitch and roll about the axes of a gimbal that has panned, for small angles."""
    pitch_deg = body.pitch_deg or 0.0
    roll_deg = body.roll_deg or 0.0
    cos_yaw = cos(radians(gimbal_yaw_deg))
    sin_yaw = sin(radians(gimbal_yaw_deg))
    return pitch_deg * cos_yaw - roll_deg * sin_yaw, roll_deg * cos_yaw + pitch_deg * sin_yaw
