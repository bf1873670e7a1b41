"""The EGM96 geoid, offline: hae = amsl + N.

The grid is NGA's public-domain 15′ one, in steps of 4 mm. Rows run from 90° S and columns from
180° W to 180° E inclusive.
"""

from functools import cache, lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from sensorfusion.geo.geodesy import Real

_STEP_M = 0.004
_COLUMNS = 1441
_NODES_PER_DEGREE = 4 - 1e-13  # so that the far edges fall in the last cells


@cache
def _nodes() -> Any:
    return np.load(Path(__file__).with_name("egm96_15.npy")).ravel()


def _cells(at: Any) -> tuple[Any, Any, Any, Any]:
    """The surface over the cells with these south-west nodes, as a + b·x + c·y + d·x·y."""
    corner, east, north, far = (
        _nodes()[at + step] * _STEP_M for step in (0, 1, _COLUMNS, _COLUMNS + 1)
    )
    return corner, east - corner, north - corner, corner - east - north + far


@lru_cache(maxsize=64)
def _cell(at: int) -> tuple[float, ...]:
    return tuple(map(float, _cells(at)))


def geoid_height_m(lat: Real, lon: Real) -> Real:
    """N, the geoid's height over the WGS84 ellipsoid, interpolated bilinearly."""
    row: Any = (lat + 90.0) * _NODES_PER_DEGREE
    column: Any = (lon + 180.0) % 360.0 * _NODES_PER_DEGREE
    south: Any
    west: Any
    if not isinstance(row, np.ndarray):
        south, west = int(row), int(column)
        a, b, c, d = _cell(south * _COLUMNS + west)
    else:
        south, west = np.clip(row, 0, 719).astype(np.intp), np.asarray(column).astype(np.intp)
        at = np.asarray(south * _COLUMNS + west)
        # Rays from one flight share a cell or two.
        a, b, c, d = _cells(at.flat[0] if at.size and (at == at.flat[0]).all() else at)
    across = column - west
    height_m: Real = a + b * across + (c + d * across) * (row - south)
    return height_m
