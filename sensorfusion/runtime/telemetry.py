"""Plays a file of telemetry into a Timeline, just as far as the moment that is asked for."""

from collections.abc import Iterator
from dataclasses import replace
from math import inf
from pathlib import Path

from sensorfusion.config.airframe import Airframe
from sensorfusion.config.schema import Mount, TimelineSettings
from sensorfusion.fusion.mounts import MountedSensor
from sensorfusion.fusion.rays import Refused
from sensorfusion.fusion.sensor_pose import SensorPose
from sensorfusion.fusion.series import Series
from sensorfusion.fusion.timeline import Timeline
from sensorfusion.geo.terrain import Terrain
from sensorfusion.interfaces.samples import CameraZoom, GimbalState, Position
from sensorfusion.runtime.feeds.files import FileFeed, capture_format
from sensorfusion.runtime.feeds.replays import open_replay
from sensorfusion.runtime.listening import Heard, Listener
from sensorfusion.runtime.readers import ask_capture

# A driver may hold a gimbal's report back for this long, while it learns which kind to follow.
_LATE_SAMPLE_S = 3.0
# A frame that lies this little beyond the telemetry's first or last record takes that record.
_END_MARGIN_S = 0.05


def read_ahead_s(settings: TimelineSettings) -> float:
    """How far past a moment a log must be read before the pose at that moment is known."""
    return settings.max_gap_s + _LATE_SAMPLE_S


def with_history_for_reading_ahead(airframe: Airframe) -> Airframe:
    """A copy whose Timeline still holds a moment after the log has been read past it."""
    settings = airframe.policy.timeline
    history_s = settings.history_s + read_ahead_s(settings)
    longer = settings.model_copy(update={"history_s": history_s})
    return replace(airframe, policy=airframe.policy.model_copy(update={"timeline": longer}))


class Telemetry:
    """A log, and its airframe as `open_replay` gave it. Its clock starts at its first record."""

    def __init__(self, path: Path, airframe: Airframe) -> None:
        self.path = path
        self.airframe = airframe
        self.losses: tuple[str, ...] = ()  # They are known once it has been played to its end.
        self.follows_video = False
        self.start_s = 0.0  # The first record's time on the file's own clock.
        self.is_utc = True  # Whether its dates are.
        self._format = capture_format(path, airframe.registry)
        if self._format:
            self.follows_video = self._format.follows_video
            self.start_s = ask_capture(self._format, path, lambda log: next(log.chunks())[0])
            self.is_utc = not ask_capture(self._format, path, lambda log: log.date_problem())

    def recordings_s(self) -> list[tuple[float, float]]:
        """When each video began and ended, if the log says."""
        if self._format is None:
            return []
        spans = ask_capture(self._format, self.path, lambda log: list(log.recordings_s()))
        return [(start_s - self.start_s, end_s - self.start_s) for start_s, end_s in spans]

    def play(self) -> tuple[Airframe, Iterator[Heard]]:
        """The samples name the devices of the airframe that comes with them."""
        airframe, feed = open_replay(self.path, self.airframe)

        def samples() -> Iterator[Heard]:
            if isinstance(feed, FileFeed):
                feed.max_gap_s = inf  # The video runs on through a silence.
            yield from Listener(airframe.sources, feed, lambda source, message: None).samples()
            if isinstance(feed, FileFeed):
                self.losses = feed.losses()

        return airframe, samples()

    def positions(self) -> Iterator[tuple[float, float, Position]]:
        """Each with its time on this clock, and in UTC."""
        for _, sample, time_s, utc_s in self.play()[1]:
            if isinstance(sample, Position):
                yield time_s, utc_s, sample


class TelemetryCursor:
    """Only the recent past is kept, so the moments that are asked for must not go back."""

    def __init__(self, telemetry: Telemetry, sensor_name: str, terrain: Terrain | None) -> None:
        airframe, self._samples = telemetry.play()
        airframe = with_history_for_reading_ahead(airframe)
        settings = airframe.policy.timeline
        self._timeline = Timeline(airframe, terrain, lambda source, message: None)
        self._device = airframe.sensor(sensor_name)
        self._settings = settings
        self._reports = Series[CameraZoom]("field of view", settings)
        self._digital_zooms = Series[float]("zoom", settings)
        self._first_s = inf
        self._latest_s = -inf
        self._utc_offsets_s = Series[float]("date", settings)
        self.first_report: CameraZoom | None = None
        self.first_digital_zoom: float | None = None
        self._next = self._read()

    def advance(self, time_s: float) -> None:
        # A frame from before the telemetry takes its lens from the first records.
        until_s = max(time_s, 0.0) + read_ahead_s(self._settings)
        # A later sample waits. One from after a long silence would push this moment out of history.
        while self._next and self._next.time_s <= until_s:
            self._keep(self._next)
            self._next = self._read()

    def _read(self) -> Heard | None:
        """The next sample. The telemetry is then known to last at least until it."""
        heard = next(self._samples, None)
        if heard:
            self._latest_s = max(self._latest_s, heard.time_s)
            if isinstance(heard.sample, Position):
                self._first_s = min(self._first_s, heard.time_s)
        return heard

    def _keep(self, heard: Heard) -> None:
        device, sample, sample_s, utc_s = heard
        self._timeline.add(device, sample, sample_s)
        if isinstance(sample, Position):
            self._utc_offsets_s.add(sample_s, utc_s - sample_s)
        elif isinstance(sample, CameraZoom):
            self._reports.add(sample_s, sample)
            self.first_report = self.first_report or sample
        elif isinstance(sample, GimbalState):
            self._digital_zooms.add(sample_s, sample.zoom)
            self.first_digital_zoom = self.first_digital_zoom or sample.zoom

    def pose(self, time_s: float) -> tuple[SensorPose, float | None]:
        """The camera's pose, and the moment in UTC. Raises Refused."""
        self.advance(time_s)
        covered_s = self._covered_s(time_s)
        if abs(covered_s - time_s) > _END_MARGIN_S:
            side = (
                "before the telemetry begins" if time_s < covered_s else "after the telemetry ends"
            )
            apart = f"{abs(covered_s - time_s):.1f} s " if self._first_s < inf else ""
            raise Refused("outside_log", f"The frame is {apart}{side}.")
        pose = self._timeline.pose(self._camera(), covered_s)
        date = self._utc_offsets_s.around(covered_s)
        return pose, time_s + date.after if date else None

    def zoom(self, time_s: float) -> tuple[CameraZoom | None, float]:
        """The nearest report of the field of view, and the gimbal's own zoom."""
        self.advance(time_s)
        time_s = self._covered_s(time_s)
        report = None
        if reports := self._reports.around(time_s):
            report = reports.before if reports.fraction < 0.5 else reports.after
        zooms = self._digital_zooms.around(time_s)
        return report, zooms.after if zooms else 1.0

    def _covered_s(self, time_s: float) -> float:
        return min(max(time_s, self._first_s), self._latest_s)

    def _camera(self) -> MountedSensor:
        """The sensor whose pose a frame takes.

        A frame can be out of step with a gimbal's angles, so a gimbal is treated as carrying a
        separate camera.
        """
        sensor = self._timeline.sensors[self._device.name]
        if sensor.parent or not sensor.angles.latest:
            return sensor
        camera = MountedSensor(self._device, self._settings, Mount())
        camera.parent = sensor
        return camera
