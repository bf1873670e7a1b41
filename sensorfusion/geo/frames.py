"""Rotations between the world (NED), level, body and sensor frames.

A rotation is a unit quaternion (w, x, y, z) that carries a child frame's vectors into its parent.
Plain tuples, because one ray at a time they are ten times faster than small arrays.
"""

from math import acos, atan2, cos, degrees, hypot, radians, sin, sqrt
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Vector: TypeAlias = tuple[float, float, float]
Quaternion: TypeAlias = tuple[float, float, float, float]
Array: TypeAlias = NDArray[np.floating[Any]]

IDENTITY: Quaternion = (1.0, 0.0, 0.0, 0.0)
FORWARD: Vector = (1.0, 0.0, 0.0)
ZERO: Vector = (0.0, 0.0, 0.0)


def wrap_180(angle_deg: float) -> float:
    return (angle_deg + 180.0) % 360.0 - 180.0


def from_euler(yaw_deg: float, pitch_deg: float = 0.0, roll_deg: float = 0.0) -> Quaternion:
    """Yaw clockwise, then pitch up, then roll right side down."""
    yaw, pitch, roll = radians(yaw_deg) / 2, radians(pitch_deg) / 2, radians(roll_deg) / 2
    cy, sy, cp, sp, cr, sr = cos(yaw), sin(yaw), cos(pitch), sin(pitch), cos(roll), sin(roll)
    return (
        cr * cp * cy + sr * sp * sy,
        sr * cp * cy - cr * sp * sy,
        cr * sp * cy + sr * cp * sy,
        cr * cp * sy - sr * sp * cy,
    )


def to_euler(rotation: Quaternion) -> Vector:
    """Yaw, pitch and roll in degrees. Straight up or down, roll is 0 and yaw takes it all."""
    w, x, y, z = rotation
    north, east, down = rotate(rotation, FORWARD)
    level = hypot(north, east)
    pitch_deg = degrees(atan2(-down, level))
    if level < 1e-6:
        return wrap_180(degrees(2 * atan2(z, w))), pitch_deg, 0.0
    roll = atan2(2 * (w * x + y * z), 1 - 2 * (x * x + y * y))
    return degrees(atan2(east, north)), pitch_deg, degrees(roll)


def compose(outer: Quaternion, inner: Quaternion) -> Quaternion:
    """`inner`, taken within the frame that `outer` leads to."""
    aw, ax, ay, az = outer
    bw, bx, by, bz = inner
    return (
        aw * bw - ax * bx - ay * by - az * bz,
        aw * bx + ax * bw + ay * bz - az * by,
        aw * by - ax * bz + ay * bw + az * bx,
        aw * bz + ax * by - ay * bx + az * bw,
    )


def inverse(rotation: Quaternion) -> Quaternion:
    w, x, y, z = rotation
    return (w, -x, -y, -z)


def rotate(rotation: Quaternion, vector: Vector) -> Vector:
    w, x, y, z = rotation
    a, b, c = vector
    tx, ty, tz = 2 * (y * c - z * b), 2 * (z * a - x * c), 2 * (x * b - y * a)
    return (
        a + w * tx + y * tz - z * ty,
        b + w * ty + z * tx - x * tz,
        c + w * tz + x * ty - y * tx,
    )


def slerp(start: Quaternion, end: Quaternion, fraction: float) -> Quaternion:
    """The rotation `fraction` of the way from `start` to `end`, the short way round."""
    aw, ax, ay, az = start
    bw, bx, by, bz = end
    cosine = aw * bw + ax * bx + ay * by + az * bz
    sign = -1.0 if cosine < 0 else 1.0
    if cosine * sign > 1 - 1e-9:
        a, b = 1 - fraction, fraction * sign
    else:
        angle = acos(cosine * sign)
        a, b = sin((1 - fraction) * angle) / sin(angle), sign * sin(fraction * angle) / sin(angle)
    return (a * aw + b * bw, a * ax + b * bx, a * ay + b * by, a * az + b * bz)


def turn_rate(start: Quaternion, end: Quaternion, interval_s: float) -> Vector:
    """Angular velocity in the parent frame, in radians a second."""
    w, x, y, z = compose(end, inverse(start))
    scale = (2.0 if w >= 0 else -2.0) / interval_s
    return (x * scale, y * scale, z * scale)


def to_matrix(rotation: Quaternion) -> Array:
    axes = (FORWARD, (0.0, 1.0, 0.0), (0.0, 0.0, 1.0))
    return np.array([rotate(rotation, axis) for axis in axes]).T


def direction(azimuth_deg: float, elevation_deg: float) -> Vector:
    """The unit vector at that yaw and pitch."""
    azimuth, elevation = radians(azimuth_deg), radians(elevation_deg)
    level = cos(elevation)
    return (level * cos(azimuth), level * sin(azimuth), -sin(elevation))


def azimuth_elevation(vector: Vector) -> tuple[float, float]:
    """Degrees clockwise from x (0 to 360), and above the x-y plane."""
    north, east, down = vector
    azimuth_deg = degrees(atan2(east, north)) % 360.0
    return azimuth_deg if azimuth_deg < 360.0 else 0.0, degrees(atan2(-down, hypot(north, east)))


def ned_to_enu(vector: Vector) -> Vector:
    """Also its own inverse."""
    return (vector[1], vector[0], -vector[2])


def cross(a: Vector, b: Vector) -> Vector:
    return (a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0])


def add(a: Vector, b: Vector, scale: float = 1.0) -> Vector:
    """a + scale × b."""
    return (a[0] + scale * b[0], a[1] + scale * b[1], a[2] + scale * b[2])


def scaled(vector: Vector, scale: float) -> Vector:
    return (vector[0] * scale, vector[1] * scale, vector[2] * scale)


def unit(vector: Vector) -> Vector:
    x, y, z = vector
    return scaled(vector, 1 / sqrt(x * x + y * y + z * z))
