"""Finds the photos that saw a place, and the area of each in which to look for it.

The place is in doubt by its own ellipse, and a photo's pose by the ellipse of a fix through that
pixel. The two covariances are added on the ground, and carried into the image by the Jacobian of
the projection. Errors that both share are counted twice, so the area errs on the large side.
"""

from collections.abc import Iterable
from math import dist, hypot
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sensorfusion.fusion.uncertainty import covariance_of
from sensorfusion.geo.frames import Array, unit
from sensorfusion.geo.geodesy import LocalFrame, metres_per_degree
from sensorfusion.geo.geoid import geoid_height_m
from sensorfusion.geo.terrain import Terrain
from sensorfusion.imagery.marks import Mark, Pixel
from sensorfusion.imagery.photos import PhotoSet
from sensorfusion.interfaces.photos import PhotoError
from sensorfusion.interfaces.records import SIGMAS_AT_90, Ellipse, Fix, Place

# A photo that shows a place more coarsely than this, as near its horizon, has not really seen it.
_MAX_METRES_PER_PX = 2.0
# Ground this close in front of a place may be the place's own, given the errors of a DEM.
_HIDDEN_BY_AT_LEAST_M = 20.0
# Only the sharpest views get a fix, and the others borrow the last one's ellipse. Matched photos
# agree with each other, and each of their fixes costs a search, so there one is enough.
_MAX_FIXES = 24
_MAX_MATCHED_FIXES = 1
_STEP_M = 0.2
_OUTLINE_POINTS = 40
_MIN_RADIUS_PX = 24.0


class Appearance(NamedTuple):
    """Where a place should be in one photo."""

    photo: int  # Its index among the session's photos.
    pixel: Pixel
    outline: list[Pixel]  # The area in which to look.
    radius_px: float  # That area's greatest reach from the pixel.


class _Sight(NamedTuple):
    metres_per_px: float
    photo: int
    pixel: Pixel


def appearances(
    photos: PhotoSet, place: Place, ellipse: Ellipse | None, indexes: Iterable[int]
) -> list[Appearance]:
    """The sharpest view comes first. Only the photos with these indexes are searched."""
    sights = sorted(sight for index in indexes if (sight := _sight(photos, index, place)))
    fix_count = _MAX_MATCHED_FIXES if photos.use_matches else _MAX_FIXES
    found = []
    pose_ellipse = ellipse
    for rank, sight in enumerate(sights):
        path = photos.paths[sight.photo]
        if rank < fix_count:
            result = photos.locate(Mark(path, sight.pixel)).result
            if isinstance(result, Fix) and result.ellipse:
                pose_ellipse = result.ellipse
        ground_m2 = _squared_axes_m2(ellipse) + _squared_axes_m2(pose_ellipse)
        jacobian = _pixels_per_metre(photos, path, place, sight.pixel)
        image_px2 = jacobian @ ground_m2 @ jacobian.T + _MIN_RADIUS_PX**2 * np.eye(2)
        found.append(_appearance(sight, image_px2, max(photos.photo(path).shown_size)))
    return found


def _sight(photos: PhotoSet, index: int, place: Place) -> _Sight | None:
    path = photos.paths[index]
    try:
        view = photos.view(path)
        pixel = photos.pixel_of(path, *place) if view.lens else None
    except PhotoError:
        return None
    if pixel is None or view.lens is None:
        return None

    geoid_m = geoid_height_m(view.lat, view.lon)
    camera = LocalFrame(view.lat, view.lon, (view.alt_m or 0.0) + geoid_m)
    north_m, east_m, _ = camera.to_ned(place.lat, place.lon, camera.alt_hae_m)
    metres_per_px = hypot(north_m, east_m, view.agl_m or 0.0) / view.lens.fx
    if metres_per_px > _MAX_METRES_PER_PX:
        return None
    if photos.terrain and view.alt_m is not None and _is_hidden(photos.terrain, camera, place):
        return None
    return _Sight(metres_per_px, index, pixel)


def _is_hidden(terrain: Terrain, camera: LocalFrame, place: Place) -> bool:
    ground_hae_m = terrain.height_hae_m(place.lat, place.lon)
    if ground_hae_m is None:
        return False
    offset_m = camera.to_ned(place.lat, place.lon, ground_hae_m)
    crossing = terrain.cast(camera, unit(offset_m), hypot(offset_m[0], offset_m[1]) + 1.0)
    # A camera that seems to be underground has a wrong height, and says nothing of hills.
    return crossing.hit and 0 < crossing.distance_m < hypot(*offset_m) - _HIDDEN_BY_AT_LEAST_M


def _squared_axes_m2(ellipse: Ellipse | None) -> Array:
    """The ellipse as a matrix in north and east: its covariance, scaled to its own confidence."""
    if ellipse is None:
        return np.zeros((2, 2))
    north_m2, north_east_m2, east_m2 = covariance_of(ellipse)
    covariance_m2 = np.array([[north_m2, north_east_m2], [north_east_m2, east_m2]])
    return np.asarray(SIGMAS_AT_90**2 * covariance_m2)


def _pixels_per_metre(photos: PhotoSet, path: Path, place: Place, pixel: Pixel) -> Array:
    """How the column and the row change for a metre north, and for a metre east."""
    north_m_per_deg, east_m_per_deg = metres_per_degree(place.lat)
    steps_deg = [(_STEP_M / north_m_per_deg, 0.0), (0.0, _STEP_M / max(east_m_per_deg, 1.0))]
    jacobian = np.zeros((2, 2))
    for axis, (step_lat, step_lon) in enumerate(steps_deg):
        for sign in (1, -1):  # At the image's edge, only one of the two steps stays inside.
            lat = place.lat + sign * step_lat
            lon = place.lon + sign * step_lon
            if moved := photos.pixel_of(path, lat, lon, place.alt_amsl_m):
                jacobian[:, axis] = sign * np.subtract(moved, pixel) / _STEP_M
                break
    return jacobian


def _appearance(sight: _Sight, squared_axes_px2: Array, longest_side_px: int) -> Appearance:
    angles_rad = np.linspace(0, 2 * np.pi, _OUTLINE_POINTS, endpoint=False)
    circle = np.array([np.cos(angles_rad), np.sin(angles_rad)])
    offsets_px = (np.linalg.cholesky(squared_axes_px2) @ circle).T
    outline = [(u, v) for u, v in np.round(offsets_px + sight.pixel, 1).tolist()]
    radius_px = min(max(dist(point, sight.pixel) for point in outline), longest_side_px / 3)
    return Appearance(sight.photo, sight.pixel, outline, radius_px)
