"""Writes a ray and its intersection as the record that users get."""

from math import hypot

from sensorfusion.fusion.rays import Intersection, Ray
from sensorfusion.geo.frames import azimuth_elevation
from sensorfusion.geo.geoid import geoid_height_m
from sensorfusion.interfaces.doubts import sentences_of, words_of
from sensorfusion.interfaces.records import Fix, Origin, Place
from sensorfusion.interfaces.samples import Identity


def fix_of(
    ray: Ray,
    intersection: Intersection,
    origin: Origin,
    target: Identity,
    row: int | None = None,
    photo: str | None = None,
) -> Fix:
    frame = ray.frame
    hae_m = amsl_m = observer_amsl_m = None
    if ray.gives_height:
        hae_m = intersection.alt_hae_m
        amsl_m = hae_m - geoid_height_m(intersection.lat, intersection.lon)
        observer_amsl_m = frame.alt_hae_m - geoid_height_m(frame.lat, frame.lon)
    ellipse, sigma_up_m, budget = intersection.uncertainty or (None, None, None)
    ground_range_m, slant_range_m = _ranges_m(ray, intersection)
    azimuth_deg, elevation_deg = azimuth_elevation(ray.direction)
    doubts = ray.doubts + intersection.doubts
    return Fix(
        utc_s=ray.utc_s,
        sensor=ray.sensor,
        method=intersection.method,
        lat=intersection.lat,
        lon=intersection.lon,
        alt_amsl_m=amsl_m,
        alt_hae_m=hae_m,
        alt_agl_m=intersection.alt_agl_m,
        ground_range_m=ground_range_m,
        slant_range_m=slant_range_m,
        azimuth_deg=azimuth_deg,
        elevation_deg=elevation_deg,
        observer=Place(frame.lat, frame.lon, observer_amsl_m),
        ellipse=ellipse,
        sigma_up_m=sigma_up_m,
        budget=budget,
        id=ray.id,
        label=ray.label,
        notes=ray.notes + intersection.notes + sentences_of(doubts),
        warnings=words_of(doubts),
        origin=origin,
        target=target,
        crosshair=ray.crosshair,
        extent_m=ray.extent_m,
        point_count=ray.point_count,
        row=row,
        photo=photo,
        score=ray.score,
        box_px=ray.box_px,
    )


def _ranges_m(ray: Ray, intersection: Intersection) -> tuple[float, float]:
    """The ground range and the slant range."""
    if intersection.uncertainty:
        north, east, _ = ray.direction
        return intersection.distance_m * hypot(north, east), intersection.distance_m
    # A point that only shows a direction may lie off the ray.
    north_m, east_m, down_m = ray.frame.to_ned(
        intersection.lat, intersection.lon, intersection.alt_hae_m
    )
    return hypot(north_m, east_m), hypot(north_m, east_m, down_m)
