"""Thins a crosshair's fixes while nothing moves. Detections are never thinned."""

from dataclasses import dataclass
from math import inf

from sensorfusion.config.schema import ThrottleSettings
from sensorfusion.fusion.positions import PositionEstimate
from sensorfusion.fusion.sensor_pose import Aim, line_of_sight
from sensorfusion.geo.frames import azimuth_elevation, wrap_180
from sensorfusion.interfaces.samples import Sighting

# Devices stamp in milliseconds, so samples at 10 Hz may seem 99 ms apart.
_STAMP_RESOLUTION_S = 1e-3


@dataclass(slots=True)
class _Look:
    position: PositionEstimate
    azimuth_deg: float
    elevation_deg: float
    range_m: float


class Throttle:
    def __init__(self, settings: ThrottleSettings) -> None:
        self._min_move_m = settings.min_move_m
        self._min_turn_deg = settings.min_turn_deg
        self._min_interval_s = settings.min_interval_s - _STAMP_RESOLUTION_S
        self._max_interval_s = settings.max_interval_s + _STAMP_RESOLUTION_S
        self._last_passed: _Look | None = None
        self._last_passed_s = -inf
        self._last_offered_s = -inf

    def is_too_soon(self, time_s: float) -> bool:
        """A test that needs no pose, and so saves working one out."""
        return abs(time_s - self._last_passed_s) < self._min_interval_s

    def passes(self, aim: Aim, crosshair: Sighting) -> bool:
        time_s = aim.time_s
        next_offer_s = time_s + (time_s - self._last_offered_s)
        self._last_offered_s = time_s
        azimuth_deg, elevation_deg = azimuth_elevation(
            line_of_sight(aim.pointing.rotation, crosshair)
        )
        look = _Look(aim.position, azimuth_deg, elevation_deg, crosshair.range_m or 0.0)
        can_wait = next_offer_s <= self._last_passed_s + self._max_interval_s
        if can_wait and self._last_passed and not self._has_moved(self._last_passed, look):
            return False
        self._last_passed = look
        self._last_passed_s = time_s
        return True

    def _has_moved(self, former: _Look, look: _Look) -> bool:
        return (
            abs(wrap_180(look.azimuth_deg - former.azimuth_deg)) >= self._min_turn_deg
            or abs(look.elevation_deg - former.elevation_deg) >= self._min_turn_deg
            or abs(look.range_m - former.range_m) >= self._min_move_m
            or look.position.distance_m(former.position) >= self._min_move_m
        )
