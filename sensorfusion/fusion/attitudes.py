"""The airframe's attitude at any recent moment.

Heading and tilt (pitch and roll) each have their own list of sources, so a compass can be paired
with an inclinometer. Between samples, rotations are interpolated spherically (slerp).
"""

from collections.abc import Callable
from dataclasses import dataclass
from math import hypot
from typing import Literal, TypeAlias

from sensorfusion.config.airframe import Airframe, Device
from sensorfusion.config.schema import Mount, OrientationEntry
from sensorfusion.fusion.failover import Failover
from sensorfusion.fusion.rays import Refused
from sensorfusion.fusion.series import Bracket, doubts_in
from sensorfusion.geo import frames
from sensorfusion.geo.frames import IDENTITY, ZERO, Quaternion, Vector
from sensorfusion.interfaces.doubts import Doubt
from sensorfusion.interfaces.samples import Orientation

# The parts of the attitude without which a sensor cannot be aimed.
Needs: TypeAlias = Literal["nothing", "heading", "attitude"]

# One sigma of how hard an airframe or a gimbal starts to turn between two samples.
ANGULAR_ACCELERATION_DEGPS2 = 20.0
# Most people live where the declination is under 20°, which is two of these.
_SIGMA_UNKNOWN_DECLINATION_DEG = 10.0


@dataclass(slots=True)
class _AttitudeSample:
    rotation: Quaternion  # From the airframe to north, east and down.
    sigma_heading_deg: float
    sigma_tilt_deg: float
    # A compass with no tilt gives the heading of this axis on the airframe.
    compass_axis: Vector | None
    doubts: tuple[Doubt, ...]
    heading_doubts: tuple[Doubt, ...]  # These do not touch its tilt.
    sigma_tilt_offset_deg: float
    tilt_doubts: tuple[Doubt, ...]


@dataclass(slots=True)
class Attitude:
    rotation: Quaternion  # From the airframe to north, east and down.
    turn_rate_radps: Vector
    sigma_heading_deg: float
    sigma_tilt_deg: float
    sigma_interpolation_deg: float
    doubts: tuple[Doubt, ...] = ()
    # These two touch only sensors that tilt with the airframe.
    sigma_tilt_offset_deg: float = 0.0
    tilt_doubts: tuple[Doubt, ...] = ()


def mount_rotation(mount: Mount) -> Quaternion:
    return frames.from_euler(mount.yaw_deg, mount.pitch_deg, mount.roll_deg)


class AttitudeTimeline:
    """`announce` is told of each failover, and of a heading that may not be true."""

    def __init__(self, airframe: Airframe, announce: Callable[[str, str], None]) -> None:
        settings = airframe.policy.timeline
        devices = airframe.orientations
        for_heading = [device for device in devices if device.entry.use != "tilt"]
        for_tilt = [device for device in devices if device.entry.use != "heading"]
        self.headings = Failover[_AttitudeSample]("heading", for_heading, settings, announce)
        self.tilts = Failover[_AttitudeSample]("tilt", for_tilt, settings, announce)
        self._errors = airframe.policy.errors
        self._announce = announce
        self._body_to_device = {
            device: frames.inverse(mount_rotation(device.entry.mount)) for device in devices
        }
        self._announced_as_magnetic: set[str] = set()
        # True while every sample has come from one device, with both heading and tilt. The two
        # series are then the same, and only one need be searched.
        self._is_from_one_source = len(devices) == 1

    def add(self, device: Device[OrientationEntry], sample: Orientation, time_s: float) -> None:
        attitude = self._on_airframe(device, sample)
        headings = None if sample.yaw_deg is None else self.headings.by_device.get(device)
        tilts = None if attitude.compass_axis else self.tilts.by_device.get(device)
        for series in (headings, tilts):
            if series is None:
                self._is_from_one_source = False
            elif sample.steady:
                series.hold(attitude)
            else:
                series.add(time_s, attitude)

    def _on_airframe(
        self, device: Device[OrientationEntry], sample: Orientation
    ) -> _AttitudeSample:
        """Takes the device's mount and the declination out of its sample."""
        yaw_deg = sample.yaw_deg or 0.0
        sigma_heading_deg = sample.sigma_heading_deg or self._errors.heading_deg
        heading_doubts: tuple[Doubt, ...] = ()
        may_be_magnetic = sample.magnetic is not False and sample.yaw_deg is not None
        if may_be_magnetic and device in self.headings.by_device:
            if device.entry.declination_deg is not None:
                yaw_deg += device.entry.declination_deg
            elif sample.magnetic:
                sigma_heading_deg = hypot(sigma_heading_deg, _SIGMA_UNKNOWN_DECLINATION_DEG)
                heading_doubts = (self._doubt_declination(device),)

        body_to_device = self._body_to_device[device]
        compass_axis = None
        if sample.pitch_deg is None or sample.roll_deg is None:
            rotation = frames.from_euler(yaw_deg)
            compass_axis = frames.forward_axis(frames.inverse(body_to_device))
        else:
            rotation = frames.from_euler(yaw_deg, sample.pitch_deg, sample.roll_deg)
            if body_to_device != IDENTITY:
                rotation = frames.compose(rotation, body_to_device)
        sigma_tilt_deg = sample.sigma_tilt_deg or self._errors.tilt_deg
        return _AttitudeSample(
            rotation,
            sigma_heading_deg,
            sigma_tilt_deg,
            compass_axis,
            sample.doubts,
            heading_doubts,
            sample.sigma_tilt_offset_deg or 0.0,
            sample.tilt_doubts,
        )

    def _doubt_declination(self, device: Device[OrientationEntry]) -> Doubt:
        cure = f"set {device.key}.declination_deg for the site"
        if device.name not in self._announced_as_magnetic:
            self._announced_as_magnetic.add(device.name)
            effect = f"so it counts as {_SIGMA_UNKNOWN_DECLINATION_DEG:g}° uncertain"
            self._announce(device.key, f"its heading is magnetic, {effect}; {cure}")
        return Doubt("unknown_declination", cure=cure)

    def latest_deg(self, time_s: float) -> tuple[float | None, float | None, float | None]:
        """Yaw, pitch and roll for display. They are not interpolated, and are None where stale."""
        yaw_deg = pitch_deg = roll_deg = None
        if heading := self.headings.latest(time_s):
            yaw_deg = frames.to_euler(heading.rotation)[0] % 360.0
        if tilt := self.tilts.latest(time_s):
            _, pitch_deg, roll_deg = frames.to_euler(tilt.rotation)
        return yaw_deg, pitch_deg, roll_deg

    def at(self, time_s: float, may_wait: bool, needs: Needs) -> Attitude:
        """A missing part counts as zero unless it is needed. Raises PosePending or Refused."""
        heading = _bracket(self.headings, time_s, may_wait, is_needed=needs != "nothing")
        if heading is None:
            return Attitude(IDENTITY, ZERO, self._errors.heading_deg, self._errors.tilt_deg, 0.0)
        of_heading = _interpolated(heading, heading.after.heading_doubts)
        if self._is_from_one_source:
            return of_heading
        tilt = _bracket(self.tilts, time_s, may_wait, is_needed=needs == "attitude")
        if tilt is None:
            level = Attitude(IDENTITY, of_heading.turn_rate_radps, 0.0, self._errors.tilt_deg, 0.0)
            return _combined(of_heading, level, heading.after.compass_axis)
        if tilt.after is heading.after:
            return of_heading
        return _combined(of_heading, _interpolated(tilt, ()), heading.after.compass_axis)


def _bracket(
    sources: Failover[_AttitudeSample], time_s: float, may_wait: bool, is_needed: bool
) -> Bracket[_AttitudeSample] | None:
    try:
        return sources.around(time_s, may_wait)
    except Refused:
        if is_needed:
            raise
        return None


def _interpolated(bracket: Bracket[_AttitudeSample], more_doubts: tuple[Doubt, ...]) -> Attitude:
    before = bracket.before
    after = bracket.after
    rotation = after.rotation
    if bracket.fraction < 1.0:
        rotation = frames.slerp(before.rotation, after.rotation, bracket.fraction)
    return Attitude(
        rotation,
        frames.turn_rate(before.rotation, after.rotation, bracket.gap_s),
        after.sigma_heading_deg,
        after.sigma_tilt_deg,
        ANGULAR_ACCELERATION_DEGPS2 * bracket.sag_s2,
        doubts_in(bracket) + more_doubts,
        after.sigma_tilt_offset_deg,
        after.tilt_doubts,
    )


def _combined(heading: Attitude, tilt: Attitude, compass_axis: Vector | None) -> Attitude:
    """The yaw of one source, with the pitch and roll of another."""
    yaw_deg = frames.to_euler(heading.rotation)[0]
    _, pitch_deg, roll_deg = frames.to_euler(tilt.rotation)
    if compass_axis is not None:
        # Tilting the airframe swings the compass's axis, which is no change of the nose's heading.
        tilted_axis = frames.rotate(frames.from_euler(0.0, pitch_deg, roll_deg), compass_axis)
        yaw_deg -= frames.azimuth_elevation(tilted_axis)[0]
    return Attitude(
        frames.from_euler(yaw_deg, pitch_deg, roll_deg),
        tilt.turn_rate_radps,
        heading.sigma_heading_deg,
        tilt.sigma_tilt_deg,
        max(heading.sigma_interpolation_deg, tilt.sigma_interpolation_deg),
        heading.doubts + tilt.doubts,
        tilt.sigma_tilt_offset_deg,
        tilt.tilt_doubts,
    )
