"""Finds where a ray ends. The methods are tried in this order:

    range     at the distance that the sensor measured
    terrain   where it first meets the DEM
    flat      on level ground, where there is no DEM
    capped    it points down, but meets no ground in range: this shows only the direction
    sky       it points up: likewise

Only the first three are measurements, and only they have an uncertainty.
"""

from functools import lru_cache
from math import hypot, inf

from sensorfusion.config.schema import FusionSettings
from sensorfusion.fusion.level_ground import intersect_level
from sensorfusion.fusion.rays import Intersection, LevelGround, Ray, Refused
from sensorfusion.fusion.terrain_errors import TerrainErrors
from sensorfusion.fusion.uncertainty import propagate_errors
from sensorfusion.geo.geodesy import LocalFrame, nearby_distance_m
from sensorfusion.geo.geoid import geoid_height_m
from sensorfusion.geo.relief import ground_slope
from sensorfusion.geo.terrain import Crossing, Terrain
from sensorfusion.interfaces.doubts import Doubt

SKY_CEILING_AMSL_M = 15_000.0
# A part of a unit direction that is smaller than these counts as zero.
_MIN_HORIZONTAL = 1e-6
_MIN_DOWNWARD = 1e-9
# Where nothing says where take-off was, it is taken to lie this far from the aircraft.
_USUAL_TAKEOFF_DISTANCE_M = 90.0
_NO_DEM_NOTE = "no DEM under the ray: level ground assumed"
_NO_GROUND_MESSAGE = (
    "The ground's height is unknown here: give a DEM that covers the site, "
    "or the height over the ground."
)


class Locator:
    def __init__(self, terrain: Terrain | None, settings: FusionSettings) -> None:
        self.terrain = terrain
        self._max_range_m = settings.terrain.max_range_m
        self._fallback_agl_m = settings.terrain.fallback_agl_m
        self._errors = settings.errors
        self._stated_slope = None
        if "ground_slope" in settings.errors.model_fields_set:
            self._stated_slope = settings.errors.ground_slope
        self._terrain_errors = TerrainErrors(terrain, settings) if terrain else None

    def intersect(self, ray: Ray, with_uncertainty: bool = True) -> Intersection:
        """Raises Refused where there is no honest answer."""
        if ray.range_m is not None:
            return self._at_range(ray, ray.range_m)
        if ray.direction[2] < 0 and ray.horizontal < _MIN_HORIZONTAL:
            raise Refused("straight_up", "The sensor points straight up, and gives no range.")
        ground_hae_m = self._ground_hae_m(ray.frame.lat, ray.frame.lon, ray.ground)
        if ground_hae_m is not None and ray.frame.alt_hae_m <= ground_hae_m + 1e-3:
            return self._from_underground(ray, ground_hae_m)
        intersection = self._follow(ray)
        if with_uncertainty:
            self._add_uncertainty(ray, intersection)
        return intersection

    def _add_uncertainty(self, ray: Ray, intersection: Intersection) -> None:
        if intersection.method == "terrain":
            assert self._terrain_errors
            self._terrain_errors.add_to(ray, intersection)
        elif intersection.method == "flat":
            intersection.uncertainty = propagate_errors(
                ray,
                intersection.distance_m,
                intersection.slope,
                intersection.sigma_ground_m,
                # Level ground is reckoned from the aircraft's height, so it shares that error.
                sigma_shared_m=hypot(ray.sigmas.height_m, ray.sigma_datum_m),
            )

    def _at_range(self, ray: Ray, range_m: float) -> Intersection:
        intersection = Intersection("range", *ray.place_at(range_m), range_m)
        intersection.uncertainty = propagate_errors(
            ray, range_m, None, sigma_shared_m=ray.sigma_datum_m
        )
        return self._with_height_over_ground(intersection, ray.ground)

    def _from_underground(self, ray: Ray, ground_hae_m: float) -> Intersection:
        """The aircraft's height is wrong, so the answer shows only roughly where it looks."""
        raised = LocalFrame(ray.frame.lat, ray.frame.lon, ground_hae_m + self._fallback_agl_m)
        intersection = self._follow(Ray(raised, ray.direction, ray.sigmas, ray.ground, ray.sensor))
        depth_m = max(ground_hae_m - ray.frame.alt_hae_m, 0)
        detail = f"{depth_m:.0f} m below; computed from {self._fallback_agl_m:g} m above it"
        intersection.doubts += (Doubt("below_ground", detail),)
        return intersection

    def _follow(self, ray: Ray) -> Intersection:
        if self.terrain is None:
            return self._on_level_ground(ray, ray.ground)
        crossing = self.terrain.cast(ray.frame, ray.direction, self._max_range_m)
        if not crossing.hit:
            return self._off_the_dem(ray, crossing)
        doubts = (Doubt("over_void"),) if crossing.dipped_in_void else ()
        distance_m = crossing.distance_m
        return Intersection("terrain", *ray.place_at(distance_m), distance_m, doubts=doubts)

    def _off_the_dem(self, ray: Ray, crossing: Crossing) -> Intersection:
        """Beyond the last ground that the ray passed over, the ground is taken to stay level."""
        # If the DEM resumes above the ray, the ray must have met the ground before that.
        farthest_m = crossing.distance_m if crossing.buried else inf
        if crossing.last_valid_m is None or crossing.last_valid_hae_m is None:
            intersection = self._on_level_ground(ray, ray.ground, 0.0, farthest_m)
            if intersection.method == "flat" and not intersection.doubts:
                intersection.notes = (_NO_DEM_NOTE,)
            return intersection
        lat, lon, _ = ray.place_at(crossing.last_valid_m)
        edge = LevelGround(crossing.last_valid_hae_m - geoid_height_m(lat, lon), (lat, lon))
        intersection = self._on_level_ground(ray, edge, crossing.last_valid_m, farthest_m)
        if intersection.method == "flat":
            intersection.doubts = (Doubt("dem_void"),)
            intersection.sigma_ground_m = hypot(intersection.sigma_ground_m, self._errors.terrain_m)
        return intersection

    def _on_level_ground(
        self, ray: Ray, ground: LevelGround | None, nearest_m: float = 0.0, farthest_m: float = inf
    ) -> Intersection:
        """The answer is kept between the two distances along the ray."""
        points_down = ray.direction[2] > _MIN_DOWNWARD
        if ground is None:
            if points_down:
                raise Refused("no_ground", _NO_GROUND_MESSAGE)
            return self._in_sky(ray, None)
        level_m, place = intersect_level(ray, ground.amsl_m)
        distance_m = min(level_m, farthest_m)
        if distance_m == inf or distance_m * ray.horizontal > self._max_range_m:
            return self._capped(ray, ground) if points_down else self._in_sky(ray, ground)
        distance_m = max(distance_m, nearest_m)
        if place is None or distance_m != level_m:
            place = ray.place_at(distance_m)

        intersection = Intersection("flat", *place, distance_m)
        intersection.sigma_ground_m = self._sigma_level_ground_m(ray, ground, intersection)
        if ground.is_takeoff_height:
            intersection.doubts = (
                _no_terrain(round(ray.frame.lat * 100), round(ray.frame.lon * 100)),
            )
        return intersection

    def _sigma_level_ground_m(self, ray: Ray, ground: LevelGround, end: Intersection) -> float:
        """Real ground departs from level ground, the more the further from where it is known."""
        from_known_m = end.distance_m * ray.horizontal
        if ground.known_at:
            from_known_m = nearby_distance_m(end.lat, end.lon, *ground.known_at)
        elif ground.is_takeoff_height:
            from_known_m = hypot(from_known_m, _USUAL_TAKEOFF_DISTANCE_M)
        slope = self._stated_slope
        if slope is None:
            slope = ground_slope(ray.frame.lat, ray.frame.lon)
        return slope * from_known_m

    def _capped(self, ray: Ray, ground: LevelGround) -> Intersection:
        distance_m = self._max_range_m / max(ray.horizontal, _MIN_HORIZONTAL)
        lat, lon, _ = ray.place_at(distance_m)
        hae_m = self._ground_hae_m(lat, lon, ground)
        assert hae_m is not None
        note = f"no ground within {self._max_range_m:g} m: this shows only the direction"
        return Intersection("capped", lat, lon, hae_m, distance_m, (note,))

    def _in_sky(self, ray: Ray, ground: LevelGround | None) -> Intersection:
        """The point is at the greatest range, or at the ceiling if the ray reaches that first."""
        climb = -ray.direction[2]
        distance_m = self._max_range_m / ray.horizontal
        sensor_amsl_m = ray.frame.alt_hae_m - geoid_height_m(ray.frame.lat, ray.frame.lon)
        headroom_m = SKY_CEILING_AMSL_M - sensor_amsl_m
        if climb * distance_m > headroom_m > 0:
            distance_m = headroom_m / climb
            # The Earth curves away, so that distance overshoots a little.
            lat, lon, hae_m = ray.place_at(distance_m)
            distance_m -= (hae_m - geoid_height_m(lat, lon) - SKY_CEILING_AMSL_M) / climb
        note = "the ray meets no ground: this shows only the direction"
        intersection = Intersection("sky", *ray.place_at(distance_m), distance_m, (note,))
        return self._with_height_over_ground(intersection, ground)

    def _ground_hae_m(self, lat: float, lon: float, level: LevelGround | None) -> float | None:
        """The DEM's height, or else that of the level ground."""
        height_m = self.terrain.height_hae_m(lat, lon) if self.terrain else None
        if height_m is None and level is not None:
            return level.amsl_m + geoid_height_m(lat, lon)
        return height_m

    def _with_height_over_ground(
        self, intersection: Intersection, level: LevelGround | None
    ) -> Intersection:
        ground_hae_m = self._ground_hae_m(intersection.lat, intersection.lon, level)
        intersection.alt_agl_m = None
        if ground_hae_m is not None:
            intersection.alt_agl_m = intersection.alt_hae_m - ground_hae_m
        return intersection


@lru_cache(maxsize=16)
def _no_terrain(lat_centideg: int, lon_centideg: int) -> Doubt:
    lat = lat_centideg / 100
    lon = lon_centideg / 100
    command = f"sensorfusion terrain fetch --around {lat:.2f},{lon:.2f}"
    return Doubt("no_terrain", cure=f"give a DEM with --dem, or run `{command}`")
