"""A sensor's pose at one moment, and the ray of each thing that it saw then."""

from dataclasses import dataclass
from math import acos, degrees, hypot

from sensorfusion.config.schema import Errors
from sensorfusion.fusion.mounts import MountedSensor, Pointing
from sensorfusion.fusion.positions import PositionEstimate
from sensorfusion.fusion.rays import LevelGround, Ray, Refused, Sigmas
from sensorfusion.fusion.zooms import Zoom
from sensorfusion.geo import frames
from sensorfusion.geo.frames import Quaternion, Vector, rotate
from sensorfusion.geo.geodesy import LocalFrame
from sensorfusion.geo.lens import Lens
from sensorfusion.interfaces.doubts import Doubt
from sensorfusion.interfaces.samples import Pixel, Sighting

RIGHT: Vector = (0.0, 1.0, 0.0)


@dataclass(slots=True)
class Aim:
    """A sensor's interpolated position and pointing at one moment.

    It is all that the throttle needs, so a crosshair that is dropped never costs a whole pose.
    """

    sensor: MountedSensor
    time_s: float
    position: PositionEstimate
    pointing: Pointing
    zoom: Zoom


@dataclass(slots=True)
class SensorPose:
    sensor: MountedSensor
    time_s: float
    frame: LocalFrame  # Its origin is the sensor.
    rotation: Quaternion  # From the sensor's frame to north, east and down.
    zoom: Zoom
    sigmas: Sigmas
    ground: LevelGround | None
    velocity_mps: Vector
    turn_rate_radps: Vector
    doubts: tuple[Doubt, ...]
    sigma_datum_m: float = 0.0  # The error that its height shares with `ground`.

    def ray(self, direction: Vector, utc_s: float | None) -> Ray:
        """`direction` is in north, east and down."""
        ray = Ray(
            self.frame,
            direction,
            self.sigmas,
            self.ground,
            self.sensor.name,
            self.time_s,
            utc_s,
            self.velocity_mps,
            self.turn_rate_radps,
        )
        ray.right = rotate(self.rotation, RIGHT)
        ray.doubts = self.doubts
        ray.sigma_datum_m = self.sigma_datum_m
        return ray

    def extrapolated(self, interval_s: float) -> tuple[Vector, Quaternion]:
        """The sensor's offset in metres and its rotation, if it kept its velocity and turn rate."""
        x, y, z = frames.scaled(self.turn_rate_radps, interval_s / 2)
        norm = hypot(1.0, x, y, z)
        turn = (1 / norm, x / norm, y / norm, z / norm)
        offset_m = frames.scaled(self.velocity_mps, interval_s)
        return offset_m, frames.compose(turn, self.rotation)

    def ray_of(self, sample: Sighting | Pixel, utc_s: float | None, errors: Errors) -> Ray:
        """Raises Refused for a pixel that the lens cannot place."""
        if isinstance(sample, Pixel):
            ray = self._pixel_ray(sample, utc_s, sample.sigma_px or errors.pixel_px)
        else:
            ray = self._sighting_ray(sample, utc_s)
        ray.id = sample.id
        ray.label = sample.label
        ray.score = sample.score
        ray.box_px = sample.box_px
        ray.doubts += sample.doubts
        return ray

    def _pixel_ray(self, pixel: Pixel, utc_s: float | None, sigma_px: float) -> Ray:
        lens = _lens_for(self.sensor, pixel).zoomed(self.zoom.factor)
        direction, sigma_deg = unproject_pixel(lens, pixel.u, pixel.v, sigma_px)
        ray = self.ray(rotate(self.rotation, direction), utc_s)
        off_axis_deg = degrees(acos(min(direction[0], 1.0)))
        sigma_deg = hypot(sigma_deg, off_axis_deg * self.zoom.relative_sigma)
        ray.sigmas = ray.sigmas._replace(pixel_deg=sigma_deg)
        ray.doubts += self.zoom.doubts
        return ray

    def _sighting_ray(self, sighting: Sighting, utc_s: float | None) -> Ray:
        ray = self.ray(line_of_sight(self.rotation, sighting), utc_s)
        if sighting.sigma_deg:
            ray.sigmas = ray.sigmas._replace(pixel_deg=sighting.sigma_deg)
        if sighting.sigma_range_m:
            ray.sigmas = ray.sigmas._replace(range_m=sighting.sigma_range_m)
        ray.range_m = sighting.range_m
        ray.crosshair = sighting.crosshair
        ray.extent_m = sighting.extent_m
        ray.point_count = sighting.point_count
        return ray


def line_of_sight(rotation: Quaternion, sighting: Sighting) -> Vector:
    """The sighting's direction in north, east and down, from a sensor with this rotation."""
    if sighting.yaw_deg or sighting.pitch_deg:
        return rotate(rotation, frames.direction(sighting.yaw_deg, sighting.pitch_deg))
    return frames.forward_axis(rotation)


def unproject_pixel(lens: Lens, u: float, v: float, sigma_px: float) -> tuple[Vector, float]:
    """The direction in the sensor's frame, and one sigma of it in degrees."""
    if not lens.contains(u, v):
        raise Refused(
            "outside_image",
            f"Pixel ({u:g}, {v:g}) lies outside the {lens.width:g}×{lens.height:g} image; "
            "give the width and height of the frame that it came from.",
        )
    if 0 <= u <= 1 and 0 <= v <= 1 and (u % 1 or v % 1):
        raise Refused(
            "invalid_input",
            f"Pixel ({u:g}, {v:g}) looks like a fraction of the image; multiply it by the width "
            f"and height, which gives ({u * lens.width:.0f}, {v * lens.height:.0f}).",
        )
    direction = lens.unproject(u, v)
    if direction is None:
        raise Refused("outside_lens", f"The lens model reaches no ray at pixel ({u:g}, {v:g}).")
    sigma_rad = sigma_px / min(lens.fx, lens.fy)
    if lens.model == "pinhole":
        sigma_rad *= direction[0]  # Off the axis, a pixel spans a smaller angle.
    return direction, degrees(sigma_rad)


def _lens_for(sensor: MountedSensor, pixel: Pixel) -> Lens:
    """The sensor's lens, scaled to the frame in which the pixel was found."""
    lens = sensor.lens
    if lens is None:
        raise Refused("no_lens", f"A pixel needs a lens; add sensors.{sensor.name}.lens.")
    if pixel.width and pixel.height:
        return lens.resized(pixel.width, pixel.height)
    if pixel.width:
        return lens.resized(pixel.width, pixel.width * lens.height / lens.width)
    if pixel.height:
        return lens.resized(pixel.height * lens.width / lens.height, pixel.height)
    return lens
