"""Gives photos that have no pose of their own the poses in a flight log.

A photo's moment is its trigger's, if the log records triggers. Otherwise it is what the camera's
clock says, plus the user's offset, less the sensor's latency.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from math import degrees, hypot
from pathlib import Path
from typing import NamedTuple

from sensorfusion.config.airframe import Airframe, Device
from sensorfusion.config.schema import SensorEntry
from sensorfusion.errors import InputError
from sensorfusion.fusion.rays import Refused
from sensorfusion.fusion.sensor_pose import SensorPose
from sensorfusion.geo.frames import to_euler
from sensorfusion.geo.geoid import geoid_height_m
from sensorfusion.geo.terrain import Terrain
from sensorfusion.imagery.albums import Album
from sensorfusion.imagery.corrections import Corrections
from sensorfusion.imagery.heights import CameraHeight, StatedHeights
from sensorfusion.imagery.pairing import pair_with_triggers
from sensorfusion.imagery.posed import PosedImage
from sensorfusion.imagery.readers import PhotoReaders
from sensorfusion.interfaces.doubts import Doubt
from sensorfusion.interfaces.photos import Exposure, Photo, PhotoError
from sensorfusion.runtime.logged_poses import LoggedFlight

# A shutter lags its trigger by up to about 0.2 s. A clock that was set with care is as good.
_SIGMA_TIMING_S = 0.1
_SIGMA_WHOLE_SECONDS_S = 0.5
_SIGMA_UNCHECKED_CLOCK_S = 1.0

_AMBIGUOUS = (
    "Several of the log's triggers fit it, as the shots are evenly spaced. Give all of the "
    "flight's photos, or say with --offset how many seconds the camera's clock is behind."
)
_NO_TRIGGER = "No trigger in the log fits its time. Check that it is from this flight."
_NO_PAIRING = (
    "The photos' times do not fit the log's {count} triggers. Check that the log is this flight's; "
    "to pair by time alone, give --offset, which may be 0."
)
_NO_TIME = (
    "The photo has no time, so it cannot be found in the log. Use the camera's own file; or give "
    "one photo for each of the log's triggers, named in order."
)
_CHANCE_PAIRING = Doubt("photo_pairing")
_PAIRING_BY_COUNT = Doubt(
    "photo_pairing",
    "they have no times, so only their number fits",
    "check that the log is this flight's, or use the camera's own files",
)


class _Moment(NamedTuple):
    utc_s: float
    sigma_s: float
    note: str
    doubts: tuple[Doubt, ...] = ()


def choose_camera(airframe: Airframe, name: str | None) -> Device[SensorEntry]:
    if name is not None:
        return airframe.sensor(name)
    cameras = [sensor for sensor in airframe.sensors if sensor.entry.lens] or airframe.sensors
    if len(cameras) > 1:
        names = ", ".join(camera.name for camera in cameras)
        raise InputError(f"the airframe has several sensors ({names}); choose one with --sensor")
    return cameras[0]


@dataclass(frozen=True)
class LoggedPhotos:
    log: Path
    airframe: Airframe  # As `open_replay` gave it.
    camera: Device[SensorEntry]
    offset_s: float | None
    stated: StatedHeights
    corrections: Corrections
    terrain: Terrain | None
    on_problem: Callable[[str], None]

    def pose_all(self, album: Album, readers: PhotoReaders) -> dict[Path, PosedImage | PhotoError]:
        """By each photo's resolved path."""
        flight = LoggedFlight(self.log, self.airframe)
        images: dict[Path, PosedImage | PhotoError] = {}
        names = {path.resolve(): album.name(path) for path in album.paths}
        exposures = {}
        for path in names:
            try:
                exposures[path] = readers.read_exposure(path)
            except PhotoError as error:
                images[path] = error
        triggers_utc_s = flight.triggers_utc_s(self.on_problem)
        moments = {}
        for path, moment in self._moments(exposures, triggers_utc_s).items():
            if isinstance(moment, PhotoError):
                images[path] = moment
            else:
                moments[path] = moment
        poses = flight.poses(
            self.camera.name, [each.utc_s for each in moments.values()], self.terrain
        )
        for (path, moment), pose in zip(moments.items(), poses, strict=True):
            try:
                if isinstance(pose, Refused):
                    raise PhotoError(pose.reason, pose.message)
                images[path] = self._posed(
                    names[path], exposures[path], moment, pose, flight.is_utc
                )
            except PhotoError as error:
                images[path] = error
        return images

    def _moments(
        self, exposures: Mapping[Path, Exposure], triggers_utc_s: list[float]
    ) -> dict[Path, _Moment | PhotoError]:
        clocks_s = {
            path: each.clock_s for path, each in exposures.items() if each.clock_s is not None
        }
        if not clocks_s and len(exposures) == len(triggers_utc_s):
            in_order = zip(sorted(exposures, key=_natural_order), triggers_utc_s, strict=True)
            return {
                path: self._at_trigger(utc_s, "in the files' order", (_PAIRING_BY_COUNT,))
                for path, utc_s in in_order
            }
        moments: dict[Path, _Moment | PhotoError] = {
            path: PhotoError("no_time", _NO_TIME) for path in exposures if path not in clocks_s
        }
        by_clock = {path: self._by_clock(exposures[path]) for path in clocks_s}
        if not (clocks_s and triggers_utc_s):
            return moments | by_clock

        paths = sorted(clocks_s, key=lambda path: (clocks_s[path], _natural_order(path)))
        resolution_s = max(exposures[path].clock_resolution_s for path in paths)
        photos_s = [clocks_s[path] for path in paths]
        pairing = pair_with_triggers(photos_s, triggers_utc_s, resolution_s, self.offset_s)
        if not pairing.paired_count and self.offset_s is not None:
            self.on_problem("the log's triggers do not fit the photos, which are paired by time")
            return moments | by_clock
        is_zone_known = all(exposures[path].is_utc for path in paths)
        doubts = () if pairing.is_borne_out(self.offset_s, is_zone_known) else (_CHANCE_PAIRING,)
        for path, trigger, is_ambiguous in zip(
            paths, pairing.triggers, pairing.is_ambiguous, strict=True
        ):
            if trigger is not None:
                basis = f"with {pairing.offset_s:+.1f} s added to the camera's clock"
                moments[path] = self._at_trigger(triggers_utc_s[trigger], basis, doubts)
            elif is_ambiguous:
                moments[path] = PhotoError("ambiguous_pairing", _AMBIGUOUS)
            elif pairing.paired_count:
                moments[path] = PhotoError("no_trigger", _NO_TRIGGER)
            else:
                moments[path] = PhotoError(
                    "no_trigger", _NO_PAIRING.format(count=len(triggers_utc_s))
                )
        return moments

    @property
    def _sigma_timing_s(self) -> float:
        errors = self.airframe.policy.errors
        return errors.timing_s if "timing_s" in errors.model_fields_set else _SIGMA_TIMING_S

    def _at_trigger(self, utc_s: float, basis: str, doubts: tuple[Doubt, ...] = ()) -> _Moment:
        note = f"pose: from {self.log.name}, at the trigger that fits the photo {basis}"
        return _Moment(utc_s, self._sigma_timing_s, note, doubts)

    def _by_clock(self, exposure: Exposure) -> _Moment:
        assert exposure.clock_s is not None
        utc_s = exposure.clock_s + (self.offset_s or 0.0) - self.camera.entry.latency_s
        sigma_s = hypot(self._sigma_timing_s, _SIGMA_WHOLE_SECONDS_S * exposure.clock_resolution_s)
        note = f"pose: from {self.log.name}, at the time on the camera's clock"
        if self.offset_s is not None:
            return _Moment(utc_s, sigma_s, note)
        # A clock that gives both its zone and a fraction was most likely set by a computer.
        if not exposure.is_utc or exposure.clock_resolution_s >= 1:
            sigma_s = hypot(sigma_s, _SIGMA_UNCHECKED_CLOCK_S)
        detail = "" if exposure.is_utc else "it names no time zone, and is taken as UTC"
        return _Moment(utc_s, sigma_s, note, (Doubt("photo_clock", detail),))

    def _posed(
        self, name: str, exposure: Exposure, moment: _Moment, pose: SensorPose, is_utc: bool
    ) -> PosedImage:
        """Raises PhotoError."""
        frame = pose.frame
        amsl_m = frame.alt_hae_m - geoid_height_m(frame.lat, frame.lon)
        agl_m = None if pose.ground is None else amsl_m - pose.ground.amsl_m
        is_above_takeoff = pose.ground is not None and pose.ground.is_takeoff_height
        height_note = "height: from the log"
        if self.stated.takeoff_amsl_m is not None:
            if agl_m is None or not is_above_takeoff:
                raise PhotoError(
                    "no_height", "The log has no height above take-off; remove --takeoff."
                )
            amsl_m = self.stated.takeoff_amsl_m + agl_m
            height_note = "height: the stated take-off height, plus the log's height above it"
        yaw_deg, pitch_deg, roll_deg = to_euler(pose.rotation)
        photo = Photo(
            width=exposure.width,
            height=exposure.height,
            orientation=exposure.orientation,
            lat=frame.lat,
            lon=frame.lon,
            alt_m=amsl_m,
            above_takeoff_m=agl_m,
            yaw_deg=yaw_deg,
            pitch_deg=pitch_deg,
            roll_deg=roll_deg,
            # An error of time moves the camera along its path. This covers it in any direction.
            sigma_position_m=hypot(
                pose.sigmas.position_m, moment.sigma_s * hypot(*pose.velocity_mps)
            ),
            utc_s=moment.utc_s if is_utc else None,
            lens=exposure.lens,
            lens_basis=exposure.lens_basis,
            doubts=pose.doubts + moment.doubts,
        )
        photo = self.corrections.apply(self._with_airframe_lens(photo, pose))
        height = CameraHeight(amsl_m=amsl_m, sigma_m=pose.sigmas.height_m, note=height_note)
        image = PosedImage.of(photo, name, height, self.stated.ground_amsl_m)
        north_deg, east_deg, down_deg = (
            degrees(rate * moment.sigma_s) for rate in pose.turn_rate_radps
        )
        boresight = replace(
            image.boresight,
            agl_is_above_takeoff=is_above_takeoff,
            sigma_heading_deg=hypot(pose.sigmas.heading_deg, down_deg),
            sigma_tilt_deg=hypot(pose.sigmas.tilt_deg, north_deg, east_deg),
            notes=(moment.note, *image.boresight.notes),
        )
        return replace(image, boresight=boresight)

    def _with_airframe_lens(self, photo: Photo, pose: SensorPose) -> Photo:
        lens = pose.sensor.lens
        if lens is None or self.corrections.lens is not None:
            return photo
        if (lens.width - lens.height) * (photo.width - photo.height) < 0:
            basis = f"it is stored on its side, unlike the lens of {self.camera.key}"
            return replace(photo, lens=None, lens_basis=basis)
        lens = lens.cropped(photo.width, photo.height).zoomed(pose.zoom.factor)
        doubts = photo.doubts + pose.zoom.doubts
        return replace(photo, lens=lens, lens_basis="the airframe file", doubts=doubts)


def _natural_order(path: Path) -> tuple[Path, int, str]:
    """It puts shot_9 before shot_10."""
    return path.parent, len(path.name), path.name
