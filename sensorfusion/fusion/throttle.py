"""Thins a crosshair's fixes while nothing moves. Detections are never thinned."""

from math import dist, inf

from sensorfusion.config.schema import ThrottleSettings
from sensorfusion.fusion.rays import Ray
from sensorfusion.geo.frames import azimuth_elevation, wrap_180

# Devices stamp in milliseconds, so samples at 10 Hz may seem 99 ms apart.
_STAMP_RESOLUTION_S = 1e-3


class Throttle:
    def __init__(self, settings: ThrottleSettings) -> None:
        self._min_move_m = settings.min_move_m
        self._min_turn_deg = settings.min_turn_deg
        self._max_interval_s = settings.max_interval_s + _STAMP_RESOLUTION_S
        self._min_interval_s = settings.min_interval_s - _STAMP_RESOLUTION_S
        self._last_passed: Ray | None = None
        self._last_angles_deg = (0.0, 0.0)  # The azimuth and elevation of that ray.
        self._last_passed_s = -inf
        self._last_offered_s = -inf

    def is_too_soon(self, time_s: float) -> bool:
        """A test that needs no pose, and so saves working one out."""
        return abs(time_s - self._last_passed_s) < self._min_interval_s

    def passes(self, ray: Ray) -> bool:
        next_offer_s = ray.time_s + (ray.time_s - self._last_offered_s)
        self._last_offered_s = ray.time_s
        deadline_s = self._last_passed_s + self._max_interval_s
        can_wait = next_offer_s <= deadline_s
        angles_deg = azimuth_elevation(ray.direction)
        if (
            can_wait
            and self._last_passed
            and not self._has_moved(self._last_passed, ray, angles_deg)
        ):
            return False
        self._last_passed = ray
        self._last_angles_deg = angles_deg
        self._last_passed_s = ray.time_s
        return True

    def _has_moved(self, former: Ray, ray: Ray, angles_deg: tuple[float, float]) -> bool:
        azimuth_deg, elevation_deg = angles_deg
        former_azimuth_deg, former_elevation_deg = self._last_angles_deg
        return (
            dist(ray.frame.ecef, former.frame.ecef) >= self._min_move_m
            or abs(wrap_180(azimuth_deg - former_azimuth_deg)) >= self._min_turn_deg
            or abs(elevation_deg - former_elevation_deg) >= self._min_turn_deg
            or abs((ray.range_m or 0.0) - (former.range_m or 0.0)) >= self._min_move_m
        )
