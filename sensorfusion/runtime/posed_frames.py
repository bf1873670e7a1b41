"""Gives a video's frames their poses and lenses, from its own telemetry or from a flight log.

Frames that are asked for in order take one pass over the telemetry, and no memory. The first step
back in time makes a table of every frame's pose, at about 120 bytes a frame.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from math import degrees, hypot, radians, tan
from typing import NamedTuple

import numpy as np

from sensorfusion.config.airframe import Device
from sensorfusion.config.schema import SensorEntry
from sensorfusion.fusion.rays import Refused
from sensorfusion.geo.frames import Array, to_euler
from sensorfusion.geo.geoid import geoid_height_m
from sensorfusion.geo.terrain import Terrain
from sensorfusion.imagery.corrections import Corrections
from sensorfusion.imagery.heights import CameraHeight
from sensorfusion.imagery.posed import PosedImage
from sensorfusion.imagery.video.frames import VideoFile
from sensorfusion.imagery.video.posed import SENSOR_NAME, FrameLens, PosedFrame, reported_lens
from sensorfusion.interfaces.doubts import Doubt
from sensorfusion.interfaces.photos import Photo, PhotoError
from sensorfusion.interfaces.samples import CameraZoom
from sensorfusion.runtime.telemetry import Telemetry, TelemetryCursor
from sensorfusion.runtime.video_offsets import Offset

# Where only the ground's height is stated, take-off is taken to be within about this of it.
_SIGMA_TAKEOFF_M = 10.0


class _Numbers(NamedTuple):
    """What changes with every frame. NaN stands for a value that is not known."""

    utc_s: float
    lat: float
    lon: float
    amsl_m: float
    agl_m: float
    yaw_deg: float
    pitch_deg: float
    roll_deg: float
    sigma_position_m: float
    sigma_height_m: float
    sigma_datum_m: float
    sigma_heading_deg: float
    sigma_tilt_deg: float


class _Context(NamedTuple):
    """What many frames share."""

    doubts: tuple[Doubt, ...] = ()
    is_above_takeoff: bool = False
    report: CameraZoom | None = None
    digital_zoom: float = 1.0
    magnification: float = 1.0  # Of the lens that the user gave.
    refusal: tuple[str, str] | None = None


_NO_NUMBERS = _Numbers(*[np.nan] * len(_Numbers._fields))


@dataclass(eq=False)
class PosedFrames:
    video: VideoFile
    source: Telemetry  # It gives the poses.
    camera: Device[SensorEntry]
    offset: Offset
    # The video's own telemetry, which gives the lens if a log gives the poses.
    own: Telemetry | None
    corrections: Corrections
    terrain: Terrain | None
    ground_amsl_m: float | None
    on_problem: Callable[[str], None]
    _cursors: tuple[TelemetryCursor, TelemetryCursor] | None = None
    _latest_frame: int = -1
    _table: Array | None = None
    _contexts: list[_Context] = field(default_factory=list)
    _has_told_losses: bool = False

    def pose(self, frame: int, name: str) -> PosedImage:
        """Raises PhotoError."""
        if frame < self._latest_frame:
            self.load_all()
        if self._table is None:
            numbers, context = self._read(frame)
        else:
            numbers = _Numbers(*self._table[frame].tolist())
            context = self._contexts[frame]
        if context.refusal:
            raise PhotoError(*context.refusal)
        return self._posed(numbers, context, name)

    def load_all(self) -> None:
        if self._table is not None:
            return
        self._cursors = None
        table = np.empty((len(self.video), len(_Numbers._fields)))
        distinct: dict[_Context, _Context] = {}
        for frame in range(len(self.video)):
            table[frame], context = self._read(frame)
            self._contexts.append(distinct.setdefault(context, context))
        self._table = table
        self._cursors = None

    def _read(self, frame: int) -> tuple[_Numbers, _Context]:
        if self._cursors is None:
            poses = TelemetryCursor(self.source, self.camera.name, self.terrain)
            zooms = poses
            if self.own is not None:
                zooms = TelemetryCursor(self.own, self.own.airframe.sensors[0].name, None)
            self._cursors = (poses, zooms)
        self._latest_frame = frame
        try:
            return self._interpolated(float(self.video.times_s[frame]), *self._cursors)
        except Refused as refused:
            return _NO_NUMBERS, _Context(refusal=(refused.reason, refused.message))
        finally:
            self._tell_losses()

    def _tell_losses(self) -> None:
        if self.source.losses and not self._has_told_losses:
            self._has_told_losses = True
            self.on_problem(
                f"the telemetry in {self.source.path.name}: {'; '.join(self.source.losses)}"
            )

    def _interpolated(
        self, video_s: float, poses: TelemetryCursor, zooms: TelemetryCursor
    ) -> tuple[_Numbers, _Context]:
        moment_s = video_s + self.offset.seconds - self.camera.entry.latency_s
        pose, utc_s = poses.pose(moment_s)
        place = pose.frame
        amsl_m = place.alt_hae_m - geoid_height_m(place.lat, place.lon)
        # An error of time moves the camera along its path, and turns it.
        sigma_s = hypot(pose.sigmas.timing_s, self.offset.sigma_s)
        travel_m = sigma_s * hypot(*pose.velocity_mps)
        north_deg, east_deg, down_deg = (degrees(rate * sigma_s) for rate in pose.turn_rate_radps)
        numbers = _Numbers(
            utc_s if utc_s and self.source.is_utc else np.nan,
            place.lat,
            place.lon,
            amsl_m,
            amsl_m - pose.ground.amsl_m if pose.ground else np.nan,
            *to_euler(pose.rotation),
            sigma_position_m=hypot(pose.sigmas.position_m, travel_m, self.offset.sigma_position_m),
            sigma_height_m=pose.sigmas.height_m,
            sigma_datum_m=pose.sigma_datum_m,
            sigma_heading_deg=hypot(pose.sigmas.heading_deg, down_deg),
            sigma_tilt_deg=hypot(pose.sigmas.tilt_deg, north_deg, east_deg),
        )
        report, digital_zoom = zooms.zoom(video_s - self.own.start_s if self.own else moment_s)
        magnification = pose.zoom.factor
        if self.corrections.lens is not None:  # It is the lens at the start of the video.
            magnification = _magnification(zooms, report, digital_zoom)
        context = _Context(
            pose.doubts + pose.zoom.doubts + self.offset.doubts,
            pose.ground is not None and pose.ground.is_takeoff_height,
            report and replace(report, time_s=0.0, stamp=None),
            digital_zoom,
            magnification,
        )
        return numbers, context

    def _posed(self, numbers: _Numbers, context: _Context, name: str) -> PosedImage:
        doubts = context.doubts
        if self.ground_amsl_m is not None and numbers.sigma_datum_m:
            # A rough altitude cannot be set against the ground that the user states.
            numbers = numbers._replace(amsl_m=self.ground_amsl_m + numbers.agl_m, sigma_datum_m=0.0)
            if context.is_above_takeoff:
                sigma_m = hypot(numbers.sigma_height_m, _SIGMA_TAKEOFF_M)
                numbers = numbers._replace(sigma_height_m=sigma_m)
                doubts += (Doubt("takeoff_unknown"),)
        photo = Photo(
            width=self.video.width,
            height=self.video.height,
            lat=numbers.lat,
            lon=numbers.lon,
            alt_m=numbers.amsl_m,
            above_takeoff_m=_known(numbers.agl_m),
            yaw_deg=numbers.yaw_deg,
            pitch_deg=numbers.pitch_deg,
            roll_deg=numbers.roll_deg,
            sigma_position_m=numbers.sigma_position_m,
            utc_s=_known(numbers.utc_s),
            doubts=doubts,
        )
        photo = self.corrections.apply(photo)
        frame_lens = self._lens(photo, context)
        photo = replace(photo, lens=frame_lens.lens, lens_basis=frame_lens.basis)
        note = f"pose: from {self.source.path.name}{self.offset.basis}"
        height = CameraHeight(
            numbers.amsl_m, numbers.sigma_height_m, note, (), numbers.sigma_datum_m
        )
        boresight = replace(
            PosedImage.of(photo, name, height, self.ground_amsl_m).boresight,
            sensor=SENSOR_NAME,
            agl_is_above_takeoff=context.is_above_takeoff,
            sigma_heading_deg=numbers.sigma_heading_deg,
            sigma_tilt_deg=numbers.sigma_tilt_deg,
        )
        return PosedFrame(photo, boresight, frame_lens)

    def _lens(self, photo: Photo, context: _Context) -> FrameLens:
        if photo.lens:
            return FrameLens(photo.lens.zoomed(context.magnification), photo.lens_basis)
        if settings := self.camera.entry.lens:
            lens = settings.lens.cropped(photo.width, photo.height)
            return FrameLens(lens.zoomed(context.magnification), "the airframe file")
        return reported_lens(context.report, context.digital_zoom, photo.width, photo.height)


def _magnification(zooms: TelemetryCursor, report: CameraZoom | None, digital_zoom: float) -> float:
    """How far the camera has zoomed in since the telemetry began."""
    if report and zooms.first_report:
        return tan(radians(zooms.first_report.hfov_deg) / 2) / tan(radians(report.hfov_deg) / 2)
    return digital_zoom / (zooms.first_digital_zoom or 1.0)


def _known(value: float) -> float | None:
    return None if np.isnan(value) else value
