"""Fusion's state machine: samples and clock ticks go in, and records come out.

    sample -> Timeline (poses) -> SightingQueue (rays) -> Locator (fixes) -> Tracker (tracks)

Results follow from the samples' times alone, never from when ticks fall, so a replay gives what
the live run gave.
"""

from collections.abc import Callable, Collection, Sequence
from math import inf
from typing import Any

from sensorfusion.config.airframe import Airframe, Device
from sensorfusion.coverage.viewshed import CameraView
from sensorfusion.fusion.bearings import BearingReporter
from sensorfusion.fusion.decisions import OnChange
from sensorfusion.fusion.display import DisplayRecords
from sensorfusion.fusion.fixes import fix_of
from sensorfusion.fusion.locate import Locator
from sensorfusion.fusion.mounts import MountedSensor
from sensorfusion.fusion.operating import Operator
from sensorfusion.fusion.queues import SightingQueue
from sensorfusion.fusion.rays import Intersection, Ray, Refused
from sensorfusion.fusion.refusals import RefusalReporter
from sensorfusion.fusion.sweeps import Sweep, ray_to
from sensorfusion.fusion.timeline import Timeline, crosshair_of
from sensorfusion.fusion.tracking import Tracker
from sensorfusion.fusion.tracking.measurements import Seen
from sensorfusion.geo.terrain import Terrain
from sensorfusion.interfaces.clouds import Cluster
from sensorfusion.interfaces.commands import Answer, Command
from sensorfusion.interfaces.records import Bearing, Notice, Origin, Record
from sensorfusion.interfaces.samples import (
    CameraZoom,
    GimbalState,
    Orientation,
    Position,
    Sample,
    Status,
)

# The tracker's slower work waits this long, so that it never delays a fix.
_CATCH_UP_AFTER_S = 0.01
# This is longer than any sighting may wait for its pose.
_FLUSH_S = 3600.0


class Engine:
    """Poses and footprints are worked out only if `wanted` holds their types."""

    def __init__(
        self,
        airframe: Airframe,
        terrain: Terrain | None,
        origin: Origin,
        emit: Callable[[Record], None],
        on_sweep: Callable[[Sweep], None],
        wanted: Collection[type[Record]] = (),
        on_target_change: OnChange | None = None,
    ) -> None:
        settings = airframe.policy
        self._origin = origin
        self._emit = emit
        self._refusals = RefusalReporter(emit)
        self.refusals = self._refusals.counts  # All of them, whether reported or not.
        self._timeline = Timeline(airframe, terrain, self._announce)
        self._locator = Locator(terrain, settings)
        self._tracker = Tracker(settings, terrain, origin, airframe.name, on_target_change)
        self._operator = Operator(airframe, self._timeline, self._locator, self._tracker, emit)
        self._bearings = None
        if Bearing in wanted:
            self._bearings = BearingReporter(self._tracker.lifecycle.targets, origin)
        self._display = DisplayRecords(
            self._timeline, self._locator, settings.timeline.wait_s, origin, emit, wanted
        )
        self._has_display = self._display.is_wanted
        self._queues = {
            device.name: SightingQueue(
                device, settings, self._timeline, self._refusals, self._locate, on_sweep
            )
            for device in airframe.sensors
        }
        self._now_s = -inf
        self._utc_offset_s = 0.0
        self._next_work_s = inf  # Nothing falls due before this.
        self._catch_up_s = -inf
        self._is_finishing = False  # `finish` moves the clock far ahead, which must end no track.

    def send_views_to(self, on_view: Callable[[CameraView], None]) -> None:
        """Call it before `start`. `on_view` is given each camera's view, five times a second."""
        self._display.send_views_to(on_view)
        self._has_display = self._display.is_wanted

    def start(self, now_s: float, utc_s: float) -> None:
        self.advance(now_s, utc_s)
        for queue in self._queues.values():
            queue.start(now_s)
        self._next_work_s = now_s

    def advance(self, now_s: float, utc_s: float) -> None:
        """Moves the clock on. Call it before each batch of samples, with their arrival time."""
        while self._next_work_s < now_s:
            self._now_s = self._next_work_s
            self._work()
        self._now_s = now_s
        self._utc_offset_s = utc_s - now_s

    def ingest(self, device: Device[Any], sample: Sample, stamp_s: float, utc_s: float) -> None:
        """`stamp_s` and `utc_s` are the sample's stamp, on the run's clock and in UTC."""
        time_s = self._timeline.add(device, sample, stamp_s)
        utc_s -= device.entry.latency_s
        if isinstance(sample, Position):
            self._on_position(device, sample, time_s, utc_s)
        elif isinstance(sample, Orientation):
            if not sample.steady and self._timeline.attitudes.tilts.is_led_by(device, time_s):
                self._sight_boresights(None, time_s, utc_s)
        elif isinstance(sample, GimbalState):
            queue = self._queues[device.name]
            self._sight_boresights(queue.sensor, time_s, utc_s)
            queue.add(crosshair_of(sample), time_s, utc_s, self._now_s)
        elif isinstance(sample, Status):
            return
        elif not isinstance(sample, CameraZoom):
            self._queues[device.name].add(sample, time_s, utc_s, self._now_s)
        self._work()

    def ingest_clusters(self, sweep: Sweep, clusters: Sequence[Cluster]) -> None:
        """Takes the objects that a detector found in a LiDAR frame."""
        try:
            rays = [ray_to(self._timeline, sweep, cluster) for cluster in clusters]
        except Refused as refused:
            self._refusals.report(sweep.sensor, refused, sweep.utc_s)
        else:
            self._locate(rays)
            self._next_work_s = min(self._next_work_s, self._tracker.next_timeout_s)

    def obey(self, command: Command) -> Answer:
        """Raises InputError for a command that cannot be carried out."""
        crosshairs = self._operator.crosshairs
        # A crosshair that has lost its pose is no longer where it was last located.
        for sensor in list(filter(self._refusals.is_refusing, crosshairs)):
            del crosshairs[sensor]
        answer = self._operator.obey(command, self._now_s, self._now_s + self._utc_offset_s)
        self._next_work_s = min(self._next_work_s, self._tracker.next_timeout_s)
        return answer

    def finish(self) -> None:
        """No more samples will come, so whatever still waits is answered now."""
        self._is_finishing = True
        self._display.finish()
        for queue in self._queues.values():
            queue.finish()
        end_s = self._now_s + _FLUSH_S
        self.advance(end_s, end_s + self._utc_offset_s)

    def _on_position(
        self, device: Device[Any], position: Position, time_s: float, utc_s: float
    ) -> None:
        if not self._timeline.positions.sources.is_led_by(device, time_s):
            return
        if not position.steady and self._timeline.attitudes.tilts.is_steady:
            self._sight_boresights(None, time_s, utc_s)
        if self._has_display:
            self._display.show(position, time_s, utc_s, self._now_s)

    def _sight_boresights(self, parent: MountedSensor | None, time_s: float, utc_s: float) -> None:
        """A fixed boresight is sighted whenever what it rides on reports. None is the airframe."""
        for queue in self._queues.values():
            if queue.boresight and queue.sensor.parent is parent:
                queue.sight_boresight(time_s, utc_s, self._now_s)

    def _work(self) -> None:
        """Does all that can be done now, and notes when to look again."""
        now_s = self._now_s
        utc_s = now_s + self._utc_offset_s
        next_s = inf
        for queue in self._queues.values():
            due_s = queue.work(now_s, utc_s)
            if due_s < next_s:
                next_s = due_s
        if self._has_display:
            next_s = min(next_s, self._display.work(now_s, utc_s))
        if self._tracker.is_behind:
            if now_s >= self._catch_up_s:
                for record in self._tracker.catch_up(now_s):
                    self._emit(record)
            else:
                next_s = min(next_s, self._catch_up_s)
        if not self._is_finishing:
            timeout_s = self._tracker.next_timeout_s
            if now_s >= timeout_s:
                for record in self._tracker.expire(now_s, utc_s):
                    self._emit(record)
                timeout_s = self._tracker.next_timeout_s
            if timeout_s < next_s:
                next_s = timeout_s
        self._next_work_s = next_s

    def _locate(self, rays: Sequence[Ray]) -> None:
        """Locates and tracks one sensor's sightings of one moment."""
        seen = [Seen(ray, self._intersect(ray)) for ray in rays]
        if rays and rays[-1].crosshair:
            self._operator.crosshairs[rays[-1].sensor] = (self._now_s, seen[-1])
        targets, track_records = self._tracker.update(seen, self._now_s)
        self._catch_up_s = self._now_s + _CATCH_UP_AFTER_S
        for each, target in zip(seen, targets, strict=True):
            if each.intersection:
                self._emit(fix_of(each.ray, each.intersection, self._origin, target))
        for record in track_records:
            self._emit(record)
        if self._bearings:
            for bearing in self._bearings.bearings(seen, targets):
                self._emit(bearing)

    def _intersect(self, ray: Ray) -> Intersection | None:
        try:
            intersection = self._locator.intersect(ray)
        except Refused as refused:
            self._refusals.report(ray.sensor, refused, ray.utc_s, is_stream=ray.crosshair)
            return None
        self._refusals.clear(ray.sensor)
        return intersection

    def _announce(self, source: str, message: str) -> None:
        self._emit(Notice(utc_s=self._now_s + self._utc_offset_s, source=source, message=message))
