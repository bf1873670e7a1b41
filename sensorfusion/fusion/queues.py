"""One sensor's sightings, while they wait for their pose.

A pose is interpolated, never extrapolated. So a sighting waits until a later position and attitude
have come, or until `timeline.wait_s` has passed.
"""

from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import inf

from sensorfusion.config.airframe import Device
from sensorfusion.config.schema import FusionSettings, SensorEntry
from sensorfusion.fusion.failover import PosePending
from sensorfusion.fusion.rays import Ray, Refused
from sensorfusion.fusion.refusals import RefusalReporter
from sensorfusion.fusion.sweeps import Sweep, pose_sweep
from sensorfusion.fusion.throttle import Throttle
from sensorfusion.fusion.timeline import Timeline
from sensorfusion.geo.geodesy import LocalFrame
from sensorfusion.interfaces.samples import Pixel, PointBatch, Sighting

# Detections that are this close in time belong to one image, and are tracked together.
_SAME_IMAGE_S = 0.005
# The first detection of an image waits this long for the others to arrive.
_IMAGE_HOLD_S = 0.02
_MAX_PENDING_SIGHTINGS = 5000


@dataclass(slots=True)
class _Pending:
    sample: Sighting | Pixel | PointBatch
    time_s: float
    utc_s: float
    ready_s: float  # It is not taken up before this.
    is_crosshair: bool


class SightingQueue:
    """It gives the rays of each moment to `on_rays`, and each LiDAR frame to `on_sweep`."""

    def __init__(
        self,
        device: Device[SensorEntry],
        settings: FusionSettings,
        timeline: Timeline,
        refusals: RefusalReporter,
        on_rays: Callable[[Sequence[Ray]], None],
        on_sweep: Callable[[Sweep], None],
    ) -> None:
        self.sensor = timeline.sensors[device.name]
        # A sensor with no angles of its own, such as a fixed camera, states its boresight once.
        self.boresight: Sighting | None = None
        self._timeline = timeline
        self._positions = timeline.positions.sources
        self._refusals = refusals
        self._on_rays = on_rays
        self._on_sweep = on_sweep
        self._throttle = Throttle(settings.throttle)
        self._wait_s = settings.timeline.wait_s
        self._repeat_s = settings.throttle.max_interval_s
        self._silence_s: float = device.driver.silence_s or inf
        self._pending: deque[_Pending] = deque()
        # If nothing comes before this, the boresight is sighted again, or silence is reported.
        self._timeout_s = inf
        self._cloud_origin: LocalFrame | None = None

    def start(self, now_s: float) -> None:
        self._timeout_s = now_s + 2 * self._silence_s  # Devices take a while to start.

    def add(
        self, sample: Sighting | Pixel | PointBatch, time_s: float, utc_s: float, now_s: float
    ) -> None:
        if isinstance(sample, Sighting) and sample.steady:
            self.boresight = sample
            self._timeout_s = now_s if self._timeline.is_steady else now_s + self._repeat_s
            return
        self._timeout_s = now_s + self._silence_s
        self.sensor.angles.problem = None
        if time_s > now_s + self._wait_s:
            message = "The sighting lies in the future; check its clock, and its latency_s."
            self._refusals.report(self.sensor.name, Refused("future_time", message), utc_s)
        elif len(self._pending) >= _MAX_PENDING_SIGHTINGS:
            message = f"Over {_MAX_PENDING_SIGHTINGS} sightings wait for a pose; send fewer."
            self._refusals.report(self.sensor.name, Refused("overload", message), utc_s)
        else:
            is_crosshair = isinstance(sample, Sighting) and sample.crosshair
            is_stream = is_crosshair or isinstance(sample, PointBatch)
            ready_s = now_s if is_stream else now_s + _IMAGE_HOLD_S
            self._pending.append(_Pending(sample, time_s, utc_s, ready_s, is_crosshair))

    def sight_boresight(self, time_s: float, utc_s: float, now_s: float) -> None:
        assert self.boresight
        self._timeout_s = now_s + self._repeat_s
        self._pending.append(
            _Pending(self.boresight, time_s, utc_s, now_s, self.boresight.crosshair)
        )

    def finish(self) -> None:
        """No later pose will come. Detections still get their answer, but crosshairs need none."""
        self._timeout_s = inf
        self._pending = deque(pending for pending in self._pending if not pending.is_crosshair)

    def work(self, now_s: float, utc_s: float) -> float:
        """Does all that can be done now. Returns the time at which to call it again."""
        if self._timeout_s <= now_s:
            self._on_timeout(now_s, utc_s)
        retry_s = self._aim_pending(now_s) if self._pending else inf
        return retry_s if retry_s < self._timeout_s else self._timeout_s

    def _on_timeout(self, now_s: float, utc_s: float) -> None:
        if self.boresight:
            self.sight_boresight(now_s, utc_s, now_s)
            return
        self._timeout_s = inf
        message = "The sensor is silent (no data)."
        if problem := self.sensor.angles.problem:
            message = f"The sensor gives nothing usable ({problem})."
        self._refusals.report(self.sensor.name, Refused("sensor_silent", message), utc_s)

    def _aim_pending(self, now_s: float) -> float:
        """Makes a ray of each sighting whose pose is known. Returns when to try the rest again."""
        retry_s = inf
        image: list[Ray] = []
        while self._pending:
            pending = self._pending[0]
            if image and abs(pending.time_s - image[0].time_s) > _SAME_IMAGE_S:
                self._on_rays(image)
                image = []
            if pending.ready_s > now_s and not image:
                return pending.ready_s
            deadline_s = pending.ready_s + self._wait_s
            may_wait = now_s < deadline_s
            if pending.is_crosshair and self._throttle.is_too_soon(pending.time_s):
                self._pending.popleft()
                continue
            # Attitudes outnumber positions, so this is the usual wait. It saves a failed attempt.
            if may_wait and self._positions.awaits(pending.time_s):
                retry_s = deadline_s
                break
            try:
                if ray := self._aim(pending, may_wait):
                    image.append(ray)
            except PosePending:
                retry_s = deadline_s
                break
            except Refused as refused:
                is_stream = pending.is_crosshair or isinstance(pending.sample, PointBatch)
                self._refusals.report(self.sensor.name, refused, pending.utc_s, is_stream)
            self._pending.popleft()
        if image:
            self._on_rays(image)
        return retry_s

    def _aim(self, pending: _Pending, may_wait: bool) -> Ray | None:
        """None for a LiDAR frame, and for a crosshair that is throttled."""
        sample = pending.sample
        time_s = pending.time_s
        utc_s = pending.utc_s
        if isinstance(sample, PointBatch):
            sweep = pose_sweep(
                self._timeline, self.sensor, sample, time_s, utc_s, may_wait, self._cloud_origin
            )
            self._cloud_origin = sweep.origin
            self._refusals.clear(self.sensor.name)
            self._on_sweep(sweep)
            return None
        aim = self._timeline.aim(self.sensor, time_s, may_wait)
        if (
            isinstance(sample, Sighting)
            and sample.crosshair
            and not self._throttle.passes(aim, sample)
        ):
            return None
        return self._timeline.ray(aim, sample, utc_s)
