"""What the take-off point says about the ground, and about the aircraft's height.

An autopilot knows its height above take-off far better than its height above the sea. With a DEM,
the two give a cross-check. With none, the take-off height is the only ground that is known.
"""

from collections.abc import Callable
from dataclasses import dataclass
from math import hypot

from sensorfusion.config.schema import TerrainSettings
from sensorfusion.fusion.positions import PositionEstimate
from sensorfusion.fusion.rays import LevelGround
from sensorfusion.geo.geodesy import nearby_distance_m
from sensorfusion.geo.geoid import geoid_height_m
from sensorfusion.geo.relief import ground_slope
from sensorfusion.geo.terrain import Terrain
from sensorfusion.interfaces.doubts import Doubt
from sensorfusion.interfaces.samples import Position

# Two heights that differ by this much disagree. It is twice the default errors of GNSS and DEM.
DISAGREEMENT_M = 10.0
# An aircraft is landed while it is this close to take-off height, and rests if it also stays put.
LANDED_WITHIN_M = 1.5
_RESTING_WITHIN_M = 2.0
_RESTING_FOR_S = 2.0
# An unknown take-off point is assumed to lie this far away. The relief over that distance is how
# much its height may differ from that of the ground below the aircraft.
_UNKNOWN_TAKEOFF_DISTANCE_M = 300.0


@dataclass(slots=True)
class SettledHeight:
    alt_hae_m: float
    sigma_m: float
    ground: LevelGround | None  # For wherever there is no DEM.
    doubts: tuple[Doubt, ...]
    sigma_datum_m: float = 0.0  # The error that it shares with that ground.


class Takeoff:
    def __init__(
        self,
        terrain: Terrain | None,
        settings: TerrainSettings,
        announce: Callable[[str, str], None],
    ) -> None:
        self.home: tuple[float, float] | None = None
        self._terrain = terrain
        self._announce = announce
        self._is_anchored = settings.anchor == "takeoff"
        self._dem_at_home_hae_m: float | None = None
        self._rest_start: Position | None = None
        self._has_announced = False
        self._sigma_altitude_m: float | None = None

    def observe(self, position: Position) -> None:
        """Takes home from the autopilot, or else from where the aircraft rests at height zero."""
        self._sigma_altitude_m = position.sigma_altitude_m
        home = position.home or self._resting_place(position)
        if home is None or home == self.home:
            return
        self.home = home
        if self._terrain:
            self._dem_at_home_hae_m = self._terrain.height_hae_m(*home)

    def _resting_place(self, position: Position) -> tuple[float, float] | None:
        height_m = position.above_takeoff_m
        if height_m is None or abs(height_m) > LANDED_WITHIN_M:
            self._rest_start = None
            return None
        start = self._rest_start or position
        if nearby_distance_m(position.lat, position.lon, start.lat, start.lon) > _RESTING_WITHIN_M:
            start = position
        self._rest_start = start
        # An aircraft that only flies through take-off height must not move a home that is known.
        if self.home is not None and position.time_s - start.time_s < _RESTING_FOR_S:
            return None
        return start.lat, start.lon

    def settle(self, position: PositionEstimate) -> SettledHeight:
        """The aircraft's height, anchored to the DEM at take-off or checked against it."""
        if self._sigma_altitude_m:
            return self._settle_rough_altitude(position, self._sigma_altitude_m)
        hae_m = position.alt_hae_m
        sigma_m = position.sigma_height_m
        doubts: tuple[Doubt, ...] = ()
        if position.above_takeoff_m is not None and self._dem_at_home_hae_m is not None:
            excess_m = hae_m - position.above_takeoff_m - self._dem_at_home_hae_m
            if self._is_anchored:
                hae_m -= excess_m
            elif abs(excess_m) >= DISAGREEMENT_M:
                sigma_m = hypot(sigma_m, excess_m)
                doubts = (Doubt("takeoff_mismatch", f"they differ by {abs(excess_m):.0f} m"),)
                self._announce_once(
                    f"the autopilot and the DEM differ by {abs(excess_m):.0f} m at take-off; "
                    'terrain.anchor = "takeoff" cancels most of that'
                )
        elif self._is_anchored:
            doubts = (Doubt("not_anchored"),)
            self._announce_once(
                "not anchored: the take-off point, or the DEM's height there, is unknown"
            )
        return SettledHeight(hae_m, sigma_m, self._level_ground(position, hae_m), doubts)

    def _settle_rough_altitude(
        self, position: PositionEstimate, sigma_altitude_m: float
    ) -> SettledHeight:
        """For an altitude that is only rough: the height rests on the DEM, if there is one."""
        sigma_m = position.sigma_height_m
        doubts: tuple[Doubt, ...] = ()
        below_hae_m = None
        if self._terrain:
            below_hae_m = self._terrain.height_hae_m(position.lat, position.lon)
        if position.above_takeoff_m is not None and self._dem_at_home_hae_m is not None:
            hae_m = self._dem_at_home_hae_m + position.above_takeoff_m
        elif below_hae_m is not None and position.agl_m is not None:
            hae_m = below_hae_m + position.agl_m
        elif below_hae_m is not None and position.above_takeoff_m is not None:
            hae_m = below_hae_m + position.above_takeoff_m
            relief_m = ground_slope(position.lat, position.lon) * _UNKNOWN_TAKEOFF_DISTANCE_M
            gap_m = min(abs(hae_m - position.alt_hae_m), 2 * relief_m)
            sigma_m = hypot(sigma_m, max(relief_m, gap_m))
            doubts = (Doubt("takeoff_unknown"),)
        else:
            hae_m = position.alt_hae_m
            ground = self._level_ground(position, hae_m)
            return SettledHeight(hae_m, sigma_m, ground, (), sigma_altitude_m)
        return SettledHeight(hae_m, sigma_m, self._level_ground(position, hae_m), doubts)

    def height_over_ground_m(self, position: Position, hae_m: float) -> float | None:
        """Over the DEM, anchored as `settle` would. Off the DEM, it is what the aircraft measures."""
        ground_hae_m = None
        if self._terrain:
            ground_hae_m = self._terrain.height_hae_m(position.lat, position.lon)
        if ground_hae_m is None:
            return position.agl_m
        home_hae_m = self._dem_at_home_hae_m
        is_rough = bool(self._sigma_altitude_m)
        can_anchor = self._is_anchored or is_rough
        if can_anchor and position.above_takeoff_m is not None and home_hae_m is not None:
            return home_hae_m + position.above_takeoff_m - ground_hae_m
        if is_rough:
            return position.agl_m
        return hae_m - ground_hae_m

    def _level_ground(self, position: PositionEstimate, hae_m: float) -> LevelGround | None:
        if position.agl_m is not None:
            amsl_m = hae_m - geoid_height_m(position.lat, position.lon)
            return LevelGround(amsl_m - position.agl_m, home=self.home)
        if position.above_takeoff_m is not None:
            amsl_m = hae_m - geoid_height_m(position.lat, position.lon)
            takeoff_amsl_m = amsl_m - position.above_takeoff_m
            return LevelGround(takeoff_amsl_m, self.home, is_takeoff_height=True, home=self.home)
        return None

    def _announce_once(self, message: str) -> None:
        if not self._has_announced:
            self._has_announced = True
            self._announce("terrain", message)
