"""The records that only maps need: the aircraft's pose, and each camera's footprint and view."""

from collections import deque
from collections.abc import Callable, Collection
from contextlib import suppress
from math import inf
from typing import NamedTuple

from sensorfusion.coverage.viewshed import CameraView
from sensorfusion.fusion import footprint
from sensorfusion.fusion.failover import PosePending
from sensorfusion.fusion.locate import Locator
from sensorfusion.fusion.mounts import MountedSensor
from sensorfusion.fusion.positions import ellipsoidal_height_m
from sensorfusion.fusion.rays import Refused
from sensorfusion.fusion.sensor_pose import SensorPose
from sensorfusion.fusion.timeline import Timeline
from sensorfusion.geo.frames import forward_axis
from sensorfusion.geo.geoid import geoid_height_m
from sensorfusion.geo.lens import Lens
from sensorfusion.interfaces.records import Footprint, Origin, Place, Pose, Record
from sensorfusion.interfaces.samples import Position

_POSE_INTERVAL_S = 0.2
_FOOTPRINT_INTERVAL_S = 1.0
# Stamps are rounded, so a sample that is on time may seem early by these.
_POSE_SLACK_S = 0.001
_FOOTPRINT_SLACK_S = 0.01


class _WantedView(NamedTuple):
    time_s: float
    utc_s: float
    deadline_s: float  # It waits for its pose until this.
    has_footprint: bool


class DisplayRecords:
    """Works out only the types of record that `wanted` holds."""

    def __init__(
        self,
        timeline: Timeline,
        locator: Locator,
        wait_s: float,
        origin: Origin,
        emit: Callable[[Record], None],
        wanted: Collection[type[Record]],
    ) -> None:
        self._timeline = timeline
        self._locator = locator
        self._wait_s = wait_s
        self._origin = origin
        self._emit = emit
        self._wants_poses = Pose in wanted
        self._pending: dict[MountedSensor, deque[_WantedView]] = {}
        self._wants_footprints = Footprint in wanted
        self._on_view: Callable[[CameraView], None] | None = None
        if self._wants_footprints:
            self._follow_cameras()
        self._steady_position: Position | None = None
        self._last_pose_s = -inf
        self._last_footprint_s = -inf

    @property
    def is_wanted(self) -> bool:
        return self._wants_poses or bool(self._pending)

    def send_views_to(self, on_view: Callable[[CameraView], None]) -> None:
        """From now on, it is given each camera's view, as often as there is a pose."""
        self._on_view = on_view
        self._follow_cameras()

    def _follow_cameras(self) -> None:
        sensors = self._timeline.sensors.values()
        self._pending = {sensor: deque() for sensor in sensors if sensor.lens}

    def show(self, position: Position, time_s: float, utc_s: float, now_s: float) -> None:
        if position.steady:
            self._steady_position = position
        if abs(time_s - self._last_pose_s) < _POSE_INTERVAL_S - _POSE_SLACK_S:
            return
        self._last_pose_s = time_s
        is_due = time_s - self._last_footprint_s >= _FOOTPRINT_INTERVAL_S - _FOOTPRINT_SLACK_S
        has_footprint = is_due and self._wants_footprints
        if has_footprint:
            self._last_footprint_s = time_s
        if has_footprint or self._on_view:
            for pending in self._pending.values():
                pending.append(_WantedView(time_s, utc_s, now_s + self._wait_s, has_footprint))
        if self._wants_poses:
            self._emit_pose(position, time_s, utc_s)

    def finish(self) -> None:
        self._steady_position = None
        self._pending.clear()

    def work(self, now_s: float, utc_s: float) -> float:
        """Does all that can be done now. Returns the time at which to call it again."""
        next_s = inf
        if self._steady_position:  # It is reported once, so the clock has to repeat it.
            if now_s >= self._last_pose_s + _POSE_INTERVAL_S:
                self.show(self._steady_position, now_s, utc_s, now_s)
            next_s = self._last_pose_s + _POSE_INTERVAL_S
        for camera, pending in self._pending.items():
            try:
                while pending:
                    # The camera's own sightings say why it has no pose.
                    with suppress(Refused):
                        self._emit_view(camera, pending[0], now_s)
                    pending.popleft()
            except PosePending:
                next_s = min(next_s, pending[0].deadline_s)
        return next_s

    def _emit_pose(self, position: Position, time_s: float, utc_s: float) -> None:
        hae_m = ellipsoidal_height_m(position)
        if hae_m is None:
            return
        yaw_deg, pitch_deg, roll_deg = self._timeline.attitudes.latest_deg(time_s)
        takeoff = self._timeline.takeoff
        amsl_m = hae_m - geoid_height_m(position.lat, position.lon)
        home = None
        if takeoff.home:
            home_amsl_m = None
            if position.above_takeoff_m is not None:
                home_amsl_m = amsl_m - position.above_takeoff_m
            home = Place(*takeoff.home, home_amsl_m)
        pose = Pose(
            utc_s=utc_s,
            lat=position.lat,
            lon=position.lon,
            alt_amsl_m=amsl_m,
            alt_hae_m=hae_m,
            yaw_deg=yaw_deg,
            pitch_deg=pitch_deg,
            roll_deg=roll_deg,
            vehicle_id=position.vehicle_id,
            alt_agl_m=takeoff.height_over_ground_m(position, hae_m),
            above_takeoff_m=position.above_takeoff_m,
            home=home,
        )
        self._emit(pose)

    def _emit_view(self, camera: MountedSensor, wanted: _WantedView, now_s: float) -> None:
        assert camera.lens
        utc_s = wanted.utc_s
        pose = self._timeline.pose(camera, wanted.time_s, may_wait=now_s < wanted.deadline_s)
        lens = camera.lens.zoomed(pose.zoom.factor)
        if self._on_view:
            self._on_view(_camera_view(pose, lens, utc_s))
        if not wanted.has_footprint:
            return
        boresight = pose.ray(forward_axis(pose.rotation), utc_s)
        if ring := footprint.outline(self._locator, boresight, pose.rotation, lens):
            self._emit(
                Footprint(utc_s=utc_s, sensor=camera.name, outline=ring, origin=self._origin)
            )


def _camera_view(pose: SensorPose, lens: Lens, utc_s: float) -> CameraView:
    frame = pose.frame
    return CameraView(
        lat=frame.lat,
        lon=frame.lon,
        alt_amsl_m=frame.alt_hae_m - geoid_height_m(frame.lat, frame.lon),
        rotation=pose.rotation,
        lens=lens,
        level_ground_amsl_m=pose.ground.amsl_m if pose.ground else None,
        warnings=tuple(doubt.word for doubt in pose.doubts + pose.zoom.doubts),
        sensor=pose.sensor.name,
        time_s=pose.time_s,
        utc_s=utc_s,
    )
