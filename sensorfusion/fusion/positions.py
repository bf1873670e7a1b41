"""The aircraft's position at any recent moment, interpolated between its receiver's samples."""

from collections.abc import Callable
from dataclasses import dataclass
from math import hypot

from sensorfusion.config.airframe import Airframe, Device
from sensorfusion.config.schema import SourceEntry
from sensorfusion.fusion.failover import Failover
from sensorfusion.fusion.rays import Refused
from sensorfusion.fusion.series import doubts_in
from sensorfusion.geo.frames import Vector, wrap_180
from sensorfusion.geo.geodesy import metres_per_degree
from sensorfusion.geo.geoid import geoid_height_m
from sensorfusion.interfaces.doubts import Doubt
from sensorfusion.interfaces.samples import Position

# One sigma of how hard an aircraft accelerates between two samples.
_ACCELERATION_MPS2 = 2.0
# No drone flies a longer step than these two allow, so such a step is a receiver's glitch.
_MAX_JUMP_M = 30.0
_MAX_SPEED_MPS = 200.0


@dataclass(slots=True)
class _AntennaPosition:
    sample: Position
    alt_hae_m: float
    metres_per_degree: tuple[float, float]  # North and east.
    antenna_m: Vector
    doubts: tuple[Doubt, ...]


@dataclass(slots=True)
class PositionEstimate:
    """Where the antenna was at one moment."""

    lat: float
    lon: float
    alt_hae_m: float
    agl_m: float | None
    above_takeoff_m: float | None
    velocity_mps: Vector  # North, east and down.
    antenna_m: Vector  # The antenna's offset on the airframe.
    sigma_position_m: float
    sigma_height_m: float
    doubts: tuple[Doubt, ...]
    metres_per_degree: tuple[float, float]  # North and east.

    def distance_m(self, nearby: "PositionEstimate") -> float:
        m_per_deg_lat, m_per_deg_lon = self.metres_per_degree
        north_m = (self.lat - nearby.lat) * m_per_deg_lat
        east_m = wrap_180(self.lon - nearby.lon) * m_per_deg_lon
        return hypot(north_m, east_m, self.alt_hae_m - nearby.alt_hae_m)


class PositionTimeline:
    def __init__(self, airframe: Airframe, announce: Callable[[str, str], None]) -> None:
        self._errors = airframe.policy.errors
        self.sources = Failover[_AntennaPosition](
            "position", airframe.positions, airframe.policy.timeline, announce
        )

    def add(self, device: Device[SourceEntry], sample: Position, time_s: float) -> None:
        series = self.sources.by_device[device]
        hae_m = ellipsoidal_height_m(sample)
        if hae_m is None:
            if not series.may_yet_cover(time_s):  # Some receivers give heights less often.
                series.problem = "a 2D fix, with no height"
            return
        scales = metres_per_degree(sample.lat)
        antenna_m = device.entry.mount.offset_m
        position = _AntennaPosition(sample, hae_m, scales, antenna_m, sample.doubts)
        if sample.steady:
            series.hold(position)
        else:
            series.add(time_s, position)

    def at(self, time_s: float, may_wait: bool) -> PositionEstimate:
        """Raises PosePending or Refused."""
        bracket = self.sources.around(time_s, may_wait)
        before = bracket.before.sample
        after = bracket.after.sample
        gap_s = bracket.gap_s
        fraction = bracket.fraction

        north_deg = after.lat - before.lat
        east_deg = wrap_180(after.lon - before.lon)
        m_per_deg_lat, m_per_deg_lon = bracket.before.metres_per_degree
        north_m = north_deg * m_per_deg_lat
        east_m = east_deg * m_per_deg_lon
        down_m = bracket.before.alt_hae_m - bracket.after.alt_hae_m
        step_m = hypot(north_m, east_m, down_m)
        if step_m > _MAX_JUMP_M + _MAX_SPEED_MPS * gap_s:
            raise Refused("position_jump", f"The position jumped {step_m:.0f} m between samples.")

        interpolation_m = _ACCELERATION_MPS2 * bracket.sag_s2
        return PositionEstimate(
            before.lat + north_deg * fraction,
            wrap_180(before.lon + east_deg * fraction),
            bracket.before.alt_hae_m - down_m * fraction,
            _interpolated(before.agl_m, after.agl_m, fraction),
            _interpolated(before.above_takeoff_m, after.above_takeoff_m, fraction),
            (north_m / gap_s, east_m / gap_s, down_m / gap_s),
            bracket.before.antenna_m,
            hypot(after.sigma_horizontal_m or self._errors.position_m, interpolation_m),
            hypot(after.sigma_vertical_m or self._errors.height_m, interpolation_m),
            doubts_in(bracket),
            bracket.before.metres_per_degree,
        )


def ellipsoidal_height_m(position: Position) -> float | None:
    """None for a 2D fix."""
    if position.alt_hae_m is not None:
        return position.alt_hae_m
    if position.alt_amsl_m is None:
        return None
    return position.alt_amsl_m + geoid_height_m(position.lat, position.lon)


def _interpolated(before: float | None, after: float | None, fraction: float) -> float | None:
    if before is None or after is None:
        return None
    return before + (after - before) * fraction
