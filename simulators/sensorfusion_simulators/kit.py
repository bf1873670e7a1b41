"""What a simulator is built from: the class that it extends, and its view of the truth."""

import zlib
from collections.abc import Iterable, Sequence
from math import floor
from pathlib import Path
from typing import Any, ClassVar, Literal, NamedTuple

import numpy as np

from sensorfusion.plugin import Device
from sensorfusion_simulators.rotations import Angles, Array, angles, matrix
from sensorfusion_simulators.scene import Outage, Scene, Target
from sensorfusion_simulators.truth import Truth

__all__ = ["Outage", "Reading", "Rig", "Scene", "Seen", "Simulator", "Target", "angles", "matrix"]

_JITTER_SHARE = 0.1  # of each error, new at every sample; the rest is a bias for the whole flight
_HOME_M = (-150.0, 40.0)


class Reading(NamedTuple):
    """What a GNSS receiver believes."""

    lat: float
    lon: float
    alt_hae_m: float
    alt_amsl_m: float
    above_takeoff_m: float
    velocity_mps: tuple[float, float, float]  # north, east and down


class Seen(NamedTuple):
    target: Target
    toward_m: Array  # in the sensor's frame: forward, right and down


class Rig:
    """The devices that one simulator plays. Readings carry their mount, latency, bias and noise."""

    def __init__(self, truth: Truth, devices: Sequence[Device[Any]]) -> None:
        self.devices, self.settings = tuple(devices), devices[0].settings
        self.world, self.scene = truth.world, truth.scene
        self.errors = truth.airframe.policy.errors
        self.boot_s = -30.0  # when the device last booted
        self.rng = np.random.default_rng([truth.scene.seed, zlib.crc32(devices[0].key.encode())])
        self._truth = truth
        self._biases = self.rng.normal(size=9) * truth.scene.noise

    @property
    def targets(self) -> tuple[Target, ...]:
        return self._truth.targets

    def face(self, yaw_deg: float, pitch_deg: float) -> None:
        """Says that the sensor's beam leaves its case in this direction."""
        for device in self.devices:
            if device.role == "sensor":
                self._truth.faces[device.key] = matrix(yaw_deg, pitch_deg)

    def device(self, role: str) -> Device[Any] | None:
        return next((device for device in self.devices if device.role == role), None)

    def utc_s(self, time_s: float) -> float:
        return self._truth.start_utc_s + time_s

    def noise(self, sigma: float) -> float:
        return float(self.rng.normal()) * sigma * self.scene.noise

    def true_time_s(self, role: str, time_s: float) -> float:
        """When a sample that is stamped `time_s` was true."""
        device = self.device(role) or self.devices[0]
        return time_s - self.scene.latencies_s.get(device.name, device.entry.latency_s)

    def pose(self, time_s: float) -> tuple[Array, Array]:
        """The sensor's true place in the world, and its rotation to the world. No error or latency."""
        return self._truth.pose(self.device("sensor") or self.devices[0], time_s)

    def home(self) -> tuple[float, float, float]:
        """Latitude, longitude and AMSL of the take-off point, as the receiver saw it."""
        lat, lon, hae_m = self.world.geodetic(
            np.array([*_HOME_M, self.world.ground_down_m(*_HOME_M)])
        )
        return (
            lat,
            lon,
            hae_m - self.world.geoid_m(lat, lon) - self._biases[2] * self.errors.height_m,
        )

    def position(self, time_s: float) -> Reading:
        time_s, device = self.true_time_s("position", time_s), self.device("position")
        place_m = self._truth.pose(device, time_s)[0] if device else self._truth.body(time_s)[0]
        north, east, down = (
            self._truth.body(time_s + 0.01)[0] - self._truth.body(time_s - 0.01)[0]
        ) * 50
        sigmas_m = (self.errors.position_m, self.errors.position_m, self.errors.height_m)
        lat, lon, hae_m = self.world.geodetic(place_m + self._errors(0, sigmas_m))
        amsl_m = hae_m - self.world.geoid_m(lat, lon)
        if not hasattr(self, "_home_amsl_m"):
            self._home_amsl_m = self.home()[2]
        return Reading(lat, lon, hae_m, amsl_m, amsl_m - self._home_amsl_m, (north, east, down))

    def attitude(self, time_s: float, magnetic: bool = False) -> Angles:
        """The yaw (0 to 360), pitch and roll of the orientation source's own case."""
        time_s, device = self.true_time_s("orientation", time_s), self.device("orientation")
        place_m, body = self._truth.body(time_s)
        heading_deg, *tilts_deg = self._angle_errors(3)
        if magnetic:
            stated_deg = getattr(device and device.entry, "declination_deg", None) or 0.0
            true_deg = self.scene.declination_deg
            heading_deg -= stated_deg if true_deg is None else true_deg
        rotation = (
            matrix(heading_deg) @ self.world.to_level(place_m) @ body @ matrix(0.0, *tilts_deg)
        )
        yaw_deg, pitch_deg, roll_deg = angles(
            rotation @ matrix(*self._truth.mount(device)) if device else rotation
        )
        return yaw_deg % 360.0, pitch_deg, roll_deg

    def gimbal(self, time_s: float, frame: Literal["level", "earth", "body"] = "level") -> Angles:
        """What a gimbal that watches the scene's target reports. Set `Simulator.is_gimbal`."""
        time_s, device = self.true_time_s("sensor", time_s), self.device("sensor")
        assert device
        place_m, pointing = self._truth.pose(device, time_s)
        to_level = self.world.to_level(place_m)
        pointing, body = to_level @ pointing, to_level @ self._truth.body(time_s)[1]
        mount = self._truth.mount(device)
        if frame == "body":
            rotation = (body @ matrix(*mount)).T @ pointing
        else:
            heading_deg, *tilts_deg = self._angle_errors(6)
            base_deg = mount[0] + (angles(body)[0] if frame == "level" else heading_deg)
            rotation = (
                matrix(-base_deg) @ pointing @ matrix(0.0, *mount[1:]).T @ matrix(0.0, tilts_deg[0])
            )
        jitter_deg = self.errors.pointing_deg
        return angles(rotation @ matrix(self.noise(jitter_deg), self.noise(jitter_deg)))

    def range_m(self, time_s: float) -> float | None:
        """What a laser along the boresight reads; None where it meets no ground."""
        place_m, rotation = self.pose(self.true_time_s("sensor", time_s))
        range_m = self.world.range_to_ground_m(place_m, rotation[:, 0])
        return None if range_m is None else range_m + self.noise(self.errors.range_m)

    def sightings(self, time_s: float) -> list[Seen]:
        """Every target in front of the sensor, exactly. Add the detector's own noise."""
        time_s = self.true_time_s("sensor", time_s)
        place_m, rotation = self.pose(time_s)
        seen = (
            Seen(t, rotation.T @ (self.world.place_of(t, time_s) - place_m)) for t in self.targets
        )
        return [sighting for sighting in seen if sighting.toward_m[0] > 0]

    def _angle_errors(self, first: int) -> list[float]:
        return self._errors(
            first, (self.errors.heading_deg, self.errors.tilt_deg, self.errors.tilt_deg)
        )

    def _errors(self, first: int, sigmas: Sequence[float]) -> list[float]:
        draws = (
            self._biases[first : first + 3]
            + self.rng.normal(size=3) * _JITTER_SHARE * self.scene.noise
        )
        return list((draws * sigmas).tolist())


class Simulator:
    """Plays one device at the level of bytes. It is made anew when the device reboots."""

    is_gimbal: ClassVar[bool] = False  # as a sensor, it turns to watch a target
    datagrams: ClassVar[bool] = False  # its packets must arrive whole, as on UDP

    def __init__(self, rig: Rig) -> None:
        self.rig = rig
        self._beats: dict[object, int] = {}

    @classmethod
    def scene(cls, is_still: bool) -> dict[str, Any]:
        """Scene fields that suit this device better than the defaults."""
        return {}

    def targets(self) -> tuple[Target, ...] | None:
        """Targets placed where this device can see them, for a scene that names none."""
        return None

    def prepare(self, folder: Path) -> dict[str, Any]:
        """Writes any files that the driver needs. Returns keys to lay over the device's table."""
        return {}

    def emit(self, time_s: float) -> Iterable[bytes]:
        """Called 100 times a second. Returns the packets that the device sends now."""
        return ()

    def receive(self, data: bytes, time_s: float) -> Iterable[bytes]:
        """Takes what the driver sent, cut anywhere. Returns the replies."""
        return ()

    def is_due(self, rate_hz: float, time_s: float, key: object = None) -> bool:
        """True `rate_hz` times a second, for each key."""
        beat = floor(time_s * rate_hz + 1e-6)
        is_due, self._beats[key, rate_hz] = self._beats.get((key, rate_hz)) != beat, beat
        return is_due and rate_hz > 0
