"""The EGM96 geoid, offline: hae = amsl + N.

The grid is NGA's public-domain 15′ one, in steps of 4 mm. Rows run from 90° S and columns from
180° W to 180° E inclusive.
"""

from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from sensorfusion.geo.geodesy import Real

_STEP_M = 0.004
_NODES_PER_DEGREE = 4
_ROWS, _COLUMNS = 721, 1441


@cache
def _grid() -> tuple[Any, Any]:
    """As an array, and as a memoryview, which is quicker for one value."""
    nodes = np.load(Path(__file__).with_name("egm96_15.npy")).astype(np.int16).ravel()
    return nodes, memoryview(nodes)


def geoid_height_m(lat: Real, lon: Real) -> Real:
    """N, the geoid's height over the WGS84 ellipsoid, interpolated bilinearly."""
    row: Any = (lat + 90.0) * _NODES_PER_DEGREE
    column: Any = (lon + 180.0) % 360.0 * _NODES_PER_DEGREE
    if isinstance(lat, np.ndarray):
        nodes = _grid()[0]
        south: Any = np.clip(row.astype(np.intp), 0, _ROWS - 2)
        west: Any = np.clip(column.astype(np.intp), 0, _COLUMNS - 2)
    else:
        nodes = _grid()[1]
        south, west = min(int(row), _ROWS - 2), min(int(column), _COLUMNS - 2)
    up, across = row - south, column - west
    at = south * _COLUMNS + west
    lower = nodes[at] * (1 - across) + nodes[at + 1] * across
    upper = nodes[at + _COLUMNS] * (1 - across) + nodes[at + _COLUMNS + 1] * across
    height_m: Real = (lower + (upper - lower) * up) * _STEP_M
    return height_m
