"""The EGM96 geoid's height N above the ellipsoid, which links the two heights: hae = amsl + N.

The grid is NGA's public-domain one, with a node every 15′. It is stored as integers that count
4 mm each. Rows run from 90° S to 90° N, and columns from 180° W to 180° E, both ends included.
"""

from functools import cache, lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from sensorfusion.geo.frames import Real

_METRES_PER_COUNT = 0.004
_COLUMNS = 1441
_LAST_CELL_ROW = 719
# This is just under 4, so that the north pole and 180° E fall inside the last cells.
_NODES_PER_DEGREE = 4 - 1e-13


@cache
def _nodes() -> Any:
    return np.load(Path(__file__).with_name("egm96_15.npy")).ravel()


def _bilinear_coefficients(node: Any) -> tuple[Any, Any, Any, Any]:
    """N within a cell is a + b·x + c·y + d·x·y, for x east and y north from 0 to 1.

    `node` is the index of the cell's south-west node, or an array of such indices.
    """
    south_west = _nodes()[node] * _METRES_PER_COUNT
    south_east = _nodes()[node + 1] * _METRES_PER_COUNT
    north_west = _nodes()[node + _COLUMNS] * _METRES_PER_COUNT
    north_east = _nodes()[node + _COLUMNS + 1] * _METRES_PER_COUNT
    return (
        south_west,
        south_east - south_west,
        north_west - south_west,
        south_west - south_east - north_west + north_east,
    )


@lru_cache(maxsize=64)
def _cached_coefficients(node: int) -> tuple[float, ...]:
    """A cell is about 28 km wide, so a flight asks for the same few again and again."""
    return tuple(map(float, _bilinear_coefficients(node)))


def geoid_height_m(lat: Real, lon: Real) -> Real:
    """N, the geoid's height over the WGS84 ellipsoid, interpolated bilinearly."""
    if type(lat) is float and type(lon) is float:
        height_m: Real = _remembered_height_m(lat, lon)
        return height_m
    return _interpolated_m(lat, lon)


def _interpolated_m(lat: Real, lon: Real) -> Real:
    row: Any = (lat + 90.0) * _NODES_PER_DEGREE
    column: Any = (lon + 180.0) % 360.0 * _NODES_PER_DEGREE
    south_row: Any
    west_column: Any
    if isinstance(row, np.ndarray):
        south_row = np.clip(row, 0, _LAST_CELL_ROW).astype(np.intp)
        west_column = np.asarray(column).astype(np.intp)
        node = np.asarray(south_row * _COLUMNS + west_column)
        if node.size and (node == node.flat[0]).all():
            # Points from one flight usually share a cell, which is then looked up once.
            node = node.flat[0]
        a, b, c, d = _bilinear_coefficients(node)
    else:
        south_row = int(row)
        west_column = int(column)
        a, b, c, d = _cached_coefficients(south_row * _COLUMNS + west_column)
    x = column - west_column
    y = row - south_row
    height_m: Real = a + b * x + (c + d * x) * y
    return height_m


# Each fix asks several times about the aircraft's place, and about its own.
_remembered_height_m: Any = lru_cache(maxsize=16)(_interpolated_m)
