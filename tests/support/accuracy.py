"""Errors and ellipses against a truth, by pymap3d."""

import math

import pymap3d


def miss_m(record, lat, lon, alt_hae_m=None):
    """North, east and down from the truth to a record, which may be JSON or an object."""
    values = (
        record
        if isinstance(record, dict)
        else {k: getattr(record, k) for k in ("lat", "lon", "alt_hae_m")}
    )
    height_m = values["alt_hae_m"] or 0.0
    truth_m = height_m if alt_hae_m is None else alt_hae_m
    return tuple(
        map(float, pymap3d.geodetic2ned(values["lat"], values["lon"], height_m, lat, lon, truth_m))
    )


def holds(record, lat, lon):
    """Whether the record's ellipse holds the truth."""
    major_m, minor_m, bearing_deg = (
        record["ellipse"].values() if isinstance(record, dict) else record.ellipse
    )
    north_m, east_m, _ = miss_m(record, lat, lon)
    cos, sin = math.cos(math.radians(bearing_deg)), math.sin(math.radians(bearing_deg))
    return (
        math.hypot(
            (north_m * cos + east_m * sin) / major_m, (east_m * cos - north_m * sin) / minor_m
        )
        <= 1
    )
