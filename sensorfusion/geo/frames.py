"""Rotations between the world (NED), level, body and sensor frames.

Every frame is right-handed. The world's x, y and z are north, east and down. In the others they
are forward, right and down.

A rotation is a unit Hamilton quaternion (w, x, y, z) that carries a child frame's vectors into its
parent. Vectors and quaternions are plain tuples: for one ray at a time, those are ten times faster
than small arrays. Python mixes floats and integers slowly, so the busiest code writes 2.0 for 2.
"""

from math import acos, atan2, cos, degrees, hypot, radians, sin, sqrt
from typing import Any, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

Vector: TypeAlias = tuple[float, float, float]
Quaternion: TypeAlias = tuple[float, float, float, float]
Array: TypeAlias = NDArray[np.floating[Any]]
Real = TypeVar("Real", float, Array)

IDENTITY: Quaternion = (1.0, 0.0, 0.0, 0.0)
FORWARD: Vector = (1.0, 0.0, 0.0)
ZERO: Vector = (0.0, 0.0, 0.0)


def wrap_180(angle_deg: Real) -> Real:
    """The same angle, from -180° up to but not including 180°."""
    return (angle_deg + 180.0) % 360.0 - 180.0


def from_euler(yaw_deg: float, pitch_deg: float = 0.0, roll_deg: float = 0.0) -> Quaternion:
    """Yaw clockwise, then pitch up, then roll right side down: the aerospace z-y-x order."""
    half_yaw = 0.5 * radians(yaw_deg)
    half_pitch = 0.5 * radians(pitch_deg)
    half_roll = 0.5 * radians(roll_deg)
    cos_yaw = cos(half_yaw)
    sin_yaw = sin(half_yaw)
    cos_pitch = cos(half_pitch)
    sin_pitch = sin(half_pitch)
    cos_roll = cos(half_roll)
    sin_roll = sin(half_roll)
    return (
        cos_roll * cos_pitch * cos_yaw + sin_roll * sin_pitch * sin_yaw,
        sin_roll * cos_pitch * cos_yaw - cos_roll * sin_pitch * sin_yaw,
        cos_roll * sin_pitch * cos_yaw + sin_roll * cos_pitch * sin_yaw,
        cos_roll * cos_pitch * sin_yaw - sin_roll * sin_pitch * cos_yaw,
    )


def to_euler(rotation: Quaternion) -> Vector:
    """Yaw, pitch and roll in degrees.

    Straight up or down, yaw and roll turn about the same axis (gimbal lock). Roll is then 0.
    """
    w, x, y, z = rotation
    north, east, down = forward_axis(rotation)
    horizontal = hypot(north, east)
    pitch_deg = degrees(atan2(-down, horizontal))
    if horizontal < 1e-6:
        return wrap_180(degrees(2 * atan2(z, w))), pitch_deg, 0.0
    roll = atan2(2 * (w * x + y * z), 1 - 2 * (x * x + y * y))
    return degrees(atan2(east, north)), pitch_deg, degrees(roll)


def compose(outer: Quaternion, inner: Quaternion) -> Quaternion:
    """The Hamilton product. If `outer` is body to world and `inner` is sensor to body, the result
    is sensor to world.
    """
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
    """Carries a vector v from the child frame into the parent.

    With u = (x, y, z) and t = 2 u × v, the result is v + w t + u × t.
    """
    w, x, y, z = rotation
    vx, vy, vz = vector
    tx = 2.0 * (y * vz - z * vy)
    ty = 2.0 * (z * vx - x * vz)
    tz = 2.0 * (x * vy - y * vx)
    return (
        vx + w * tx + y * tz - z * ty,
        vy + w * ty + z * tx - x * tz,
        vz + w * tz + x * ty - y * tx,
    )


def forward_axis(rotation: Quaternion) -> Vector:
    """`rotate(rotation, FORWARD)`, without the terms that are zero."""
    w, x, y, z = rotation
    return (1.0 - 2.0 * (y * y + z * z), 2.0 * (x * y + w * z), 2.0 * (x * z - w * y))


def slerp(start: Quaternion, end: Quaternion, fraction: float) -> Quaternion:
    """Spherical linear interpolation: `fraction` of the way to `end`, the short way round."""
    aw, ax, ay, az = start
    bw, bx, by, bz = end
    cosine = aw * bw + ax * bx + ay * by + az * bz
    if abs(cosine) > 1 - 1e-9:
        # The rotations are nearly equal, and the sines below would vanish.
        start_weight = 1 - fraction
        end_weight = fraction
    else:
        angle = acos(abs(cosine))
        start_weight = sin((1 - fraction) * angle) / sin(angle)
        end_weight = sin(fraction * angle) / sin(angle)
    if cosine < 0:
        # q and -q are the same rotation. The one nearer to `start` gives the short way.
        end_weight = -end_weight
    return (
        start_weight * aw + end_weight * bw,
        start_weight * ax + end_weight * bx,
        start_weight * ay + end_weight * by,
        start_weight * az + end_weight * bz,
    )


def turn_rate(start: Quaternion, end: Quaternion, interval_s: float) -> Vector:
    """Angular velocity in the parent frame, in radians a second. The turn must be small."""
    w, x, y, z = compose(end, inverse(start))
    # For a small angle, (x, y, z) is half the rotation vector. The sign of w picks the short way.
    scale = (2.0 if w >= 0.0 else -2.0) / interval_s
    return (x * scale, y * scale, z * scale)


def to_matrix(rotation: Quaternion) -> Array:
    """The rotation matrix. Its columns are the child frame's axes, seen in the parent."""
    axes = (FORWARD, (0.0, 1.0, 0.0), (0.0, 0.0, 1.0))
    return np.array([rotate(rotation, axis) for axis in axes]).T


def direction(azimuth_deg: float, elevation_deg: float) -> Vector:
    """The unit vector at an azimuth clockwise from x, and an elevation above the x-y plane."""
    azimuth = radians(azimuth_deg)
    elevation = radians(elevation_deg)
    horizontal = cos(elevation)
    return (horizontal * cos(azimuth), horizontal * sin(azimuth), -sin(elevation))


def azimuth_elevation(vector: Vector) -> tuple[float, float]:
    """Degrees clockwise from x (0 to 360), and above the x-y plane."""
    north, east, down = vector
    azimuth_deg = degrees(atan2(east, north)) % 360.0
    if not azimuth_deg < 360.0:
        # A tiny negative angle rounds up to 360.
        azimuth_deg = 0.0
    return azimuth_deg, degrees(atan2(-down, hypot(north, east)))


def ned_to_enu(vector: Vector) -> Vector:
    """North-east-down to east-north-up. The same swap also converts back."""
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
