"""Remembers what the aircraft's devices reported, and gives any sensor's pose at a recent moment.

Every sample of position, attitude or gimbal angles enters fusion through `Timeline.add`, whether a
run is locating it or `doctor` is reviewing it.
"""

from collections.abc import Callable
from typing import Any

from sensorfusion.config.airframe import Airframe, Device
from sensorfusion.fusion.attitudes import AttitudeTimeline
from sensorfusion.fusion.ground import Takeoff
from sensorfusion.fusion.mounts import MountedSensor
from sensorfusion.fusion.positions import PositionTimeline
from sensorfusion.fusion.rays import EarlierRay, Ray, Refused, Sigmas
from sensorfusion.fusion.sensor_pose import Aim, SensorPose
from sensorfusion.fusion.zooms import Zoom, Zooms
from sensorfusion.geo.frames import ZERO, Quaternion, Vector, add, inverse, rotate
from sensorfusion.geo.geodesy import LocalFrame
from sensorfusion.geo.terrain import Terrain
from sensorfusion.interfaces.samples import (
    CameraZoom,
    GimbalState,
    Orientation,
    Pixel,
    Position,
    Sample,
    Sighting,
    Status,
)

# A camera whose latency_s is 0 was never timed. A real plane's proved to be 0.3 s late.
_POSSIBLE_LATENCIES_S = (0.1, 0.2, 0.3)
_NO_ZOOM = Zoom(1.0)
_CROSSHAIR = Sighting(time_s=0.0, crosshair=True)


class Timeline:
    """`announce` takes the source and the message of each notice."""

    def __init__(
        self, airframe: Airframe, terrain: Terrain | None, announce: Callable[[str, str], None]
    ) -> None:
        settings = airframe.policy
        self._errors = settings.errors
        self.positions = PositionTimeline(airframe, announce)
        self.attitudes = AttitudeTimeline(airframe, announce)
        self.takeoff = Takeoff(terrain, settings.terrain, announce)
        self._zooms = Zooms(airframe)
        self.sensors = {
            device.name: MountedSensor(device, settings.timeline) for device in airframe.sensors
        }
        for device in airframe.sensors:
            if device.entry.parent:
                parent = airframe.sensor(device.entry.parent)
                self.sensors[device.name].parent = self.sensors[parent.name]
        self._failovers = (self.positions.sources, self.attitudes.headings, self.attitudes.tilts)
        self._untimed_cameras: set[str] = set()
        if "timing_s" not in settings.errors.model_fields_set:
            cameras = (device for device in airframe.sensors if device.entry.lens)
            self._untimed_cameras = {
                device.name for device in cameras if not device.entry.latency_s
            }
        self._latest_image: tuple[MountedSensor, float] | None = None
        self._earlier_poses: list[tuple[Vector, Quaternion]] = []

    @property
    def is_steady(self) -> bool:
        """Whether the airframe never moves, as on a mast."""
        return all(sources.is_steady for sources in self._failovers)

    def add(self, device: Device[Any], sample: Sample, stamp_s: float) -> float:
        """Keeps whatever the sample says about poses. Returns the time at which it was true."""
        time_s: float = stamp_s - device.entry.latency_s
        if isinstance(sample, Position):
            self.positions.add(device, sample, time_s)
            if self.positions.sources.is_led_by(device, time_s):
                self.takeoff.observe(sample)
        elif isinstance(sample, Orientation):
            self.attitudes.add(device, sample, time_s)
        elif isinstance(sample, GimbalState):
            self.sensors[device.name].add_angles(sample, time_s)
        elif isinstance(sample, CameraZoom):
            # The latency is the reporting device's, not the camera's.
            self._zooms.add(sample, stamp_s)
        elif isinstance(sample, Status):
            self._note_problem(device, sample.problem)
        return time_s

    def _note_problem(self, device: Device[Any], problem: str) -> None:
        if device.role == "sensor":
            self.sensors[device.name].angles.problem = problem
        for sources in self._failovers:
            if device in sources.by_device:
                sources.by_device[device].problem = problem

    def aim(self, sensor: MountedSensor, time_s: float, may_wait: bool = False) -> Aim:
        """Raises PosePending while a later sample may still come, and Refused if none will."""
        position = self.positions.at(time_s, may_wait)
        pointing = sensor.pointing(self.attitudes, position.antenna_m, time_s, may_wait)
        zoom = _NO_ZOOM
        if sensor.lens:
            zoom = self._zooms.at(sensor.lens, sensor.camera, pointing.zoom, time_s, may_wait)
        return Aim(sensor, time_s, position, pointing, zoom)

    def pose(self, sensor: MountedSensor, time_s: float, may_wait: bool = False) -> SensorPose:
        """It raises as `aim` does."""
        return self._pose_of(self.aim(sensor, time_s, may_wait))

    def _pose_of(self, aim: Aim) -> SensorPose:
        position = aim.position
        pointing = aim.pointing
        height = self.takeoff.settle(position)
        frame = LocalFrame(position.lat, position.lon, height.alt_hae_m)
        if pointing.lever_arm_m != ZERO:
            frame = LocalFrame(*frame.to_geodetic(*pointing.lever_arm_m))
        sigmas = Sigmas(
            position.sigma_position_m,
            height.sigma_m,
            pointing.sigma_heading_deg,
            pointing.sigma_tilt_deg,
            self._errors.pointing_deg,
            self._errors.range_m,
            self._errors.timing_s,
        )
        return SensorPose(
            aim.sensor,
            aim.time_s,
            frame,
            pointing.rotation,
            aim.zoom,
            sigmas,
            height.ground,
            position.velocity_mps,
            pointing.turn_rate_radps,
            position.doubts + pointing.doubts + height.doubts,
            height.sigma_datum_m,
        )

    def ray(self, aim: Aim, sample: Sighting | Pixel, utc_s: float | None) -> Ray:
        """The line of sight to what the sensor saw. Raises Refused for a pixel off the lens."""
        pose = self._pose_of(aim)
        ray = pose.ray_of(sample, utc_s, self._errors)
        if aim.sensor.name in self._untimed_cameras and not ray.crosshair and ray.range_m is None:
            in_sensor = rotate(inverse(pose.rotation), ray.direction)
            ray.earlier = tuple(
                EarlierRay(offset_m, rotate(rotation, in_sensor))
                for offset_m, rotation in self._poses_before(pose)
            )
        return ray

    def _poses_before(self, pose: SensorPose) -> list[tuple[Vector, Quaternion]]:
        """The sensor's offset and rotation at each latency that it may have."""
        image = (pose.sensor, pose.time_s)
        if image != self._latest_image:  # An image's detections all need the same poses.
            self._latest_image = image
            self._earlier_poses = []
            for latency_s in _POSSIBLE_LATENCIES_S:
                try:
                    earlier = self.pose(pose.sensor, pose.time_s - latency_s)
                except Refused:
                    self._earlier_poses.append(pose.extrapolated(-latency_s))
                    continue
                offset_m = add(earlier.frame.ecef, pose.frame.ecef, -1.0)
                self._earlier_poses.append(
                    (pose.frame.rotate_from_ecef(*offset_m), earlier.rotation)
                )
        return self._earlier_poses


def crosshair_of(state: GimbalState) -> Sighting:
    """A gimbal's angles are also a sighting, straight along its boresight."""
    if state.range_m:
        return Sighting(time_s=state.time_s, range_m=state.range_m, crosshair=True)
    return _CROSSHAIR
