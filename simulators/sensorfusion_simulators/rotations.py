"""Rotations as matrices that carry a child frame's vectors into its parent."""

from math import asin, atan2, cos, degrees, radians, sin
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.floating[Any]]
Angles = tuple[float, float, float]  # yaw, pitch and roll, in degrees


def matrix(yaw_deg: float, pitch_deg: float = 0.0, roll_deg: float = 0.0) -> Array:
    yaw, pitch, roll = radians(yaw_deg), radians(pitch_deg), radians(roll_deg)
    cy, sy, cp, sp, cr, sr = cos(yaw), sin(yaw), cos(pitch), sin(pitch), cos(roll), sin(roll)
    return np.array(
        [
            [cy * cp, cy * sp * sr - sy * cr, cy * sp * cr + sy * sr],
            [sy * cp, sy * sp * sr + cy * cr, sy * sp * cr - cy * sr],
            [-sp, cp * sr, cp * cr],
        ]
    )


def angles(rotation: Array) -> Angles:
    (xx, xy, _), (yx, yy, _), (zx, zy, zz) = rotation.tolist()
    if abs(zx) > 1 - 1e-12:
        return degrees(atan2(-xy, yy)), -90.0 if zx > 0 else 90.0, 0.0
    return degrees(atan2(yx, xx)), degrees(asin(-zx)), degrees(atan2(zy, zz))
