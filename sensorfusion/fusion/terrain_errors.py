"""The uncertainty of a fix on a DEM.

Linear propagation needs the ground's slope, and holds while the ground is a plane over the whole
ellipse. A ray can break that, by just clearing or just catching a ridge. So it is cast again with
errors that it may really have: higher, lower and, in rough country, to each side. If one of those
probes lands far outside the ellipse, the ellipse is stretched to it, and the fix warns `grazing`.
"""

from math import degrees, hypot, radians

from sensorfusion.config.schema import FusionSettings
from sensorfusion.fusion.dem_doubts import doubts_about_dem
from sensorfusion.fusion.rays import Intersection, Ray
from sensorfusion.fusion.uncertainty import incidence, propagate_errors, sigmas_from_centre
from sensorfusion.geo.frames import azimuth_elevation, direction
from sensorfusion.geo.geodesy import LocalFrame
from sensorfusion.geo.terrain import Terrain
from sensorfusion.interfaces.doubts import SIGMAS_TO_COVER, Doubt
from sensorfusion.interfaces.records import SIGMAS_AT_90, Ellipse

_STEEP_DOWN = 0.87  # This is sin 60°. Only a cliff can hide ground from a steeper ray.
_SHALLOW_DOWN = 0.34  # This is sin 20°. A shallower ray is also probed to each side.
_SKIMMING_DOWN = 0.26  # This is sin 15°. A shallower ray that errs may go on for a kilometre.
_ROUGH_SLOPE = 0.2
# Each probe's error, in sigmas upward and to the right. One ray in a hundred errs further upward.
_VERTICAL_PROBES = ((2.3, 0.0), (-2.3, 0.0))
_FAR_PROBES = ((3.1, 0.0), (-3.1, 0.0))  # One ray in a thousand errs further upward.
_SIDE_PROBES = ((1.2, 2.0), (1.2, -2.0), (-1.2, 2.0), (-1.2, -2.0))
# On a plane, a probe with an error of n sigmas lands about n sigmas from the ellipse's centre. One
# that lands this many times further out has met other ground.
_GRAZING_RATIO = 2.05
# A smaller miss than this would not send anyone to the wrong place.
_MIN_JUMP_M = 3.0
_MAX_PROBE_DEG = 20.0


class TerrainErrors:
    def __init__(self, terrain: Terrain, settings: FusionSettings) -> None:
        self._terrain = terrain
        self._sigma_dem_m = settings.errors.terrain_m
        self._max_range_m = settings.terrain.max_range_m
        self._cell_m = min(source.spacing_m for source in terrain.sources)

    def add_to(self, ray: Ray, intersection: Intersection) -> None:
        down = ray.direction[2]
        distance_m = intersection.distance_m
        intersection.sigma_ground_m = self._sigma_dem_m
        # This is one sigma of every error that moves the ray up or down, as metres across it.
        across_m = hypot(
            distance_m * radians(hypot(ray.sigmas.tilt_deg, ray.sigmas.pixel_deg)),
            ray.horizontal * hypot(ray.sigmas.height_m, self._sigma_dem_m),
        )
        # The slope that matters is the one over the whole ellipse, not that under its centre.
        span_m = max(min(across_m / max(abs(down), 0.1), distance_m / 4), self._cell_m / 4)
        intersection.slope = self._terrain.slope(
            intersection.lat, intersection.lon, intersection.alt_hae_m, span_m
        )
        if incidence(ray.direction, intersection.slope) < 0.2 * abs(down):
            intersection.slope = (0.0, 0.0)  # It is on a crest, which the probes measure instead.
        for doubt, rise_m in doubts_about_dem(self._terrain, ray, intersection):
            intersection.doubts += (doubt,)
            sigma_rise_m = rise_m / SIGMAS_TO_COVER
            intersection.sigma_ground_m = hypot(intersection.sigma_ground_m, sigma_rise_m)
        slope = intersection.slope
        uncertainty = propagate_errors(ray, distance_m, slope, intersection.sigma_ground_m)
        if down < _STEEP_DOWN and (jump_m := self._jump_m(ray, intersection, uncertainty.ellipse)):
            intersection.doubts += (Doubt("grazing", f"by up to {jump_m:.0f} m"),)
            sigma_jump_m = jump_m * incidence(ray.direction, slope) / SIGMAS_AT_90
            intersection.sigma_ground_m = hypot(intersection.sigma_ground_m, sigma_jump_m)
            uncertainty = propagate_errors(ray, distance_m, slope, intersection.sigma_ground_m)
        intersection.uncertainty = uncertainty

    def _jump_m(self, ray: Ray, intersection: Intersection, ellipse: Ellipse) -> float:
        """How far along the ray the farthest probe lands, of those far outside the ellipse. Or 0."""
        distance_m = intersection.distance_m
        north, east, down = ray.direction
        # The vertical error is shared between a lift of the origin and a tilt, as is likeliest. A
        # lift matters most at a near ridge, and a tilt at a far one.
        sigma_lift_m = hypot(ray.sigmas.height_m, self._sigma_dem_m)
        sigma_tilt_deg = hypot(ray.sigmas.tilt_deg, ray.sigmas.pixel_deg)
        lift_deg = degrees(sigma_lift_m * ray.horizontal / max(distance_m, 1e-3))
        whole_deg = max(hypot(lift_deg, sigma_tilt_deg), 1e-9)
        lift_per_sigma_m = sigma_lift_m * lift_deg / whole_deg
        tilt_per_sigma_deg = min(sigma_tilt_deg**2 / whole_deg, _MAX_PROBE_DEG)
        pan_per_sigma_deg = min(ray.sigmas.heading_deg, _MAX_PROBE_DEG)
        lowest_lift_m = -0.5 * distance_m * abs(down)  # A probe starts above ground.
        azimuth_deg, elevation_deg = azimuth_elevation(ray.direction)
        frame = ray.frame
        jump_m = 0.0
        for upward, rightward in _probes(down, intersection.slope):
            lift_m = max(upward * lift_per_sigma_m, lowest_lift_m)
            toward = direction(
                azimuth_deg + rightward * pan_per_sigma_deg,
                elevation_deg + upward * tilt_per_sigma_deg,
            )
            origin = LocalFrame(frame.lat, frame.lon, frame.alt_hae_m + lift_m)
            probe = self._terrain.cast(origin, toward, self._max_range_m)
            reach_m = probe.distance_m if probe.hit else max(probe.last_valid_m or 0.0, distance_m)
            north_m = toward[0] * reach_m - north * distance_m
            east_m = toward[1] * reach_m - east * distance_m
            landed_sigmas = sigmas_from_centre(ellipse, north_m, east_m)
            if landed_sigmas > _GRAZING_RATIO * hypot(upward, rightward):
                jump_m = max(jump_m, abs(reach_m - distance_m))
        return jump_m if jump_m > _MIN_JUMP_M else 0.0


def _probes(down: float, slope: tuple[float, float]) -> tuple[tuple[float, float], ...]:
    if down < _SKIMMING_DOWN:
        return _VERTICAL_PROBES + _SIDE_PROBES + _FAR_PROBES
    if down < _SHALLOW_DOWN or hypot(*slope) > _ROUGH_SLOPE:
        return _VERTICAL_PROBES + _SIDE_PROBES
    return _VERTICAL_PROBES
