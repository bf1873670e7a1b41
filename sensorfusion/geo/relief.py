"""How hilly the ground is anywhere on Earth, for fixes that have no DEM.

No single slope is honest: one that suits a plain holds a third of the truths in the Alps. A coarse
map of relief predicts the slope to within a factor of two. `tools/make_relief.py` derives the map,
which has a node every 15′, in rows from 90° S and columns from 180° W.
"""

from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

FILE_NAME = "relief_15.npy"
COUNTS_PER_ROOT_M = 6.0

_NODES_PER_DEGREE = 4
# On real DEMs of seven sites, the slope's sigma over 200 to 1,500 m was about the relief over 800 m.
# An ellipse that is long in one direction holds more than its share, so a little less is used.
_RELIEF_PER_SLOPE_M = 900.0
_MIN_SLOPE = 0.03  # The map cannot see a bank or a bluff on a plain.
_MAX_SLOPE = 0.25  # None of the seven sites was steeper.


@cache
def _nodes() -> Any:
    return np.load(Path(__file__).with_name(FILE_NAME))


@cache
def _relief_at_node_m(row: int, column: int) -> float:
    nodes = _nodes()
    return (int(nodes[row, column % nodes.shape[1]]) / COUNTS_PER_ROOT_M) ** 2


def relief_m(lat: float, lon: float) -> float:
    """The RMS height difference between places 5′ apart, near here. It is 0 on the open sea."""
    return _relief_at_node_m(
        round((lat + 90) * _NODES_PER_DEGREE), round((lon + 180) * _NODES_PER_DEGREE)
    )


def ground_slope(lat: float, lon: float) -> float:
    """One sigma of the change in the ground's height, for each metre of distance."""
    return min(max(relief_m(lat, lon) / _RELIEF_PER_SLOPE_M, _MIN_SLOPE), _MAX_SLOPE)
