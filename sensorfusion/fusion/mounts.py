"""Which way a sensor faces, from the airframe's attitude, its mount and any gimbal.

A fixed sensor's rotation is the attitude followed by its mount. A gimbal's depends on the frame in
which it reports its angles:

    body    attitude, mount, angles
    level   the airframe's heading, the mount's yaw, angles, the mount's pitch and roll
    earth   the mount's yaw, angles, the mount's pitch and roll

A stabilised gimbal cancels any tilt of its base. So in the last two, the mount's pitch and roll can
only mean a boresight that is off its axis.
"""

from dataclasses import dataclass, replace
from math import hypot

from sensorfusion.config.airframe import Device
from sensorfusion.config.schema import Mount, SensorEntry, TimelineSettings
from sensorfusion.fusion.attitudes import (
    ANGULAR_ACCELERATION_DEGPS2,
    Attitude,
    AttitudeTimeline,
    Needs,
    mount_rotation,
)
from sensorfusion.fusion.failover import PosePending, explain_gap
from sensorfusion.fusion.rays import Refused
from sensorfusion.fusion.series import Bracket, Series, doubts_in
from sensorfusion.geo import frames
from sensorfusion.geo.frames import IDENTITY, ZERO, Quaternion, Vector, compose, rotate
from sensorfusion.interfaces.doubts import Doubt
from sensorfusion.interfaces.samples import Frame, GimbalState

_NEEDS: dict[Frame, Needs] = {"earth": "nothing", "level": "heading", "body": "attitude"}


@dataclass(slots=True)
class _GimbalAngles:
    rotation: Quaternion
    frame: Frame
    zoom: float
    sigma_yaw_deg: float
    sigma_tilt_deg: float
    doubts: tuple[Doubt, ...]


@dataclass(slots=True)
class Pointing:
    """Which way a sensor faces at one moment, and where it sits."""

    rotation: Quaternion  # From the sensor's frame to north, east and down.
    turn_rate_radps: Vector
    lever_arm_m: Vector  # From the antenna to the sensor, in north, east and down.
    zoom: float
    sigma_heading_deg: float
    sigma_tilt_deg: float
    doubts: tuple[Doubt, ...]


class MountedSensor:
    """One sensor on the airframe, with its recent angles if it is a gimbal."""

    def __init__(
        self, device: Device[SensorEntry], settings: TimelineSettings, mount: Mount | None = None
    ) -> None:
        """`mount` replaces the airframe file's."""
        mount = mount or device.entry.mount
        self.name = device.name
        self.lens = device.entry.lens.lens if device.entry.lens else None
        self.camera = device.entry.camera_component
        self.parent: MountedSensor | None = None
        self.angles = Series[_GimbalAngles](device.name, settings)
        self._offset_m = mount.offset_m
        self._rotation = mount_rotation(mount)
        self._base_yaw_deg = mount.yaw_deg
        self._base_yaw = frames.from_euler(mount.yaw_deg)
        self._boresight_tilt = frames.from_euler(0.0, mount.pitch_deg, mount.roll_deg)

    def add_angles(self, state: GimbalState, time_s: float) -> None:
        rotation = frames.from_euler(state.yaw_deg, state.pitch_deg, state.roll_deg)
        sigmas_deg = (state.sigma_yaw_deg or 0.0, state.sigma_tilt_deg or 0.0)
        angles = _GimbalAngles(rotation, state.frame, state.zoom, *sigmas_deg, state.doubts)
        self.angles.add(time_s, angles)

    def pointing(
        self, attitudes: AttitudeTimeline, antenna_m: Vector, time_s: float, may_wait: bool
    ) -> Pointing:
        """Raises PosePending or Refused."""
        if self.parent:
            gimbal = self.parent._as_gimbal(attitudes, antenna_m, time_s, may_wait, with_slew=True)
            offset_m = rotate(gimbal.rotation, self._offset_m)
            gimbal.lever_arm_m = frames.add(gimbal.lever_arm_m, offset_m)
            gimbal.rotation = compose(gimbal.rotation, self._rotation)
            return gimbal
        if self.angles.latest:
            # A crosshair's own angles cannot be out of step with it, so their rate adds no error.
            return self._as_gimbal(attitudes, antenna_m, time_s, may_wait, with_slew=False)
        return self._as_fixed(attitudes.at(time_s, may_wait, "attitude"), antenna_m)

    def _as_fixed(self, attitude: Attitude, antenna_m: Vector) -> Pointing:
        rotation = attitude.rotation
        if self._rotation != IDENTITY:
            rotation = compose(rotation, self._rotation)
        return Pointing(
            rotation,
            attitude.turn_rate_radps,
            self._lever_arm_m(attitude, antenna_m),
            1.0,
            hypot(attitude.sigma_heading_deg, attitude.sigma_interpolation_deg),
            hypot(attitude.sigma_tilt_deg, _sigma_body_tilt_deg(attitude)),
            attitude.doubts + attitude.tilt_doubts,
        )

    def _as_gimbal(
        self,
        attitudes: AttitudeTimeline,
        antenna_m: Vector,
        time_s: float,
        may_wait: bool,
        with_slew: bool,
    ) -> Pointing:
        bracket = self._angles_around(time_s, may_wait)
        before = bracket.before
        after = bracket.after
        attitude = attitudes.at(time_s, may_wait, _NEEDS[after.frame])
        base, turn_rate_radps = self._base(attitude, after.frame)
        fraction = bracket.fraction
        angles = after.rotation
        if bracket.fraction < 1.0:
            angles = frames.slerp(before.rotation, after.rotation, fraction)
        rotation = compose(base, angles)
        if after.frame != "body" and self._boresight_tilt != IDENTITY:
            rotation = compose(rotation, self._boresight_tilt)
        if with_slew:
            slew_radps = frames.turn_rate(before.rotation, after.rotation, bracket.gap_s)
            turn_rate_radps = frames.add(turn_rate_radps, rotate(base, slew_radps))

        interpolation_deg = ANGULAR_ACCELERATION_DEGPS2 * bracket.sag_s2
        sigma_heading_deg = hypot(
            attitude.sigma_heading_deg, interpolation_deg, after.sigma_yaw_deg
        )
        sigma_tilt_deg = hypot(attitude.sigma_tilt_deg, interpolation_deg, after.sigma_tilt_deg)
        doubts = doubts_in(bracket) + attitude.doubts
        if after.frame != "earth":
            sigma_heading_deg = hypot(sigma_heading_deg, attitude.sigma_interpolation_deg)
        if after.frame == "body":
            sigma_tilt_deg = hypot(sigma_tilt_deg, _sigma_body_tilt_deg(attitude))
            doubts += attitude.tilt_doubts
        return Pointing(
            rotation,
            turn_rate_radps,
            self._lever_arm_m(attitude, antenna_m),
            before.zoom + (after.zoom - before.zoom) * fraction,
            sigma_heading_deg,
            sigma_tilt_deg,
            doubts,
        )

    def _angles_around(self, time_s: float, may_wait: bool) -> Bracket[_GimbalAngles]:
        bracket = self.angles.around(time_s)
        if bracket is None:
            if may_wait and self.angles.may_yet_cover(time_s):
                raise PosePending
            raise explain_gap("gimbal angle", [self.angles], time_s)
        if bracket.before.frame == bracket.after.frame:
            return bracket
        if bracket.fraction < 1.0:
            raise Refused("stale_pose", "The gimbal changed its frame at this moment.")
        return replace(bracket, before=bracket.after)

    def _base(self, attitude: Attitude, frame: Frame) -> tuple[Quaternion, Vector]:
        """The rotation that the gimbal's angles count from, and how fast that turns."""
        if frame == "body":
            return compose(attitude.rotation, self._rotation), attitude.turn_rate_radps
        if frame == "earth":
            return self._base_yaw, ZERO
        heading_deg = frames.azimuth_elevation(frames.forward_axis(attitude.rotation))[0]
        yaw_rate_radps = (0.0, 0.0, attitude.turn_rate_radps[2])
        return frames.from_euler(heading_deg + self._base_yaw_deg), yaw_rate_radps

    def _lever_arm_m(self, attitude: Attitude, antenna_m: Vector) -> Vector:
        if self._offset_m == antenna_m:
            return ZERO
        return rotate(attitude.rotation, frames.add(self._offset_m, antenna_m, -1.0))


def _sigma_body_tilt_deg(attitude: Attitude) -> float:
    """The part of the airframe's tilt error that a stabilised gimbal is free of."""
    return hypot(attitude.sigma_interpolation_deg, attitude.sigma_tilt_offset_deg)
