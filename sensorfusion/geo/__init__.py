"""Geometry for programs and plugins: frames, geodesy, the geoid, lenses and terrain."""

from sensorfusion.geo.coordinates import format_coordinates
from sensorfusion.geo.frames import (
    Array,
    Quaternion,
    Vector,
    azimuth_elevation,
    compose,
    direction,
    from_euler,
    ned_to_enu,
    rotate,
    to_euler,
    wrap_180,
)
from sensorfusion.geo.geodesy import LocalFrame, ecef_to_geodetic, geodetic_to_ecef
from sensorfusion.geo.geoid import geoid_height_m
from sensorfusion.geo.lens import Lens
from sensorfusion.geo.terrain import Terrain

__all__ = [
    "Array",
    "Lens",
    "LocalFrame",
    "Quaternion",
    "Terrain",
    "Vector",
    "azimuth_elevation",
    "compose",
    "direction",
    "ecef_to_geodetic",
    "format_coordinates",
    "from_euler",
    "geodetic_to_ecef",
    "geoid_height_m",
    "ned_to_enu",
    "rotate",
    "to_euler",
    "wrap_180",
]
