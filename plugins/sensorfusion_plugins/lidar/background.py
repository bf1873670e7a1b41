"""What a still sensor always sees: the voxels that stayed occupied through its first moments.

Nothing new is learned afterwards, so an object that arrives is never absorbed, however slowly it
moves or long it hovers. A learned voxel that is seen to be empty stops hiding things, until it
has been occupied for as long again.
"""

from math import atan2, hypot, inf, pi

import numpy as np

from sensorfusion.geo import Array, Vector
from sensorfusion_plugins.lidar.voxels import (
    BACKGROUND,
    EMPTY,
    IGNORED,
    LOOSE,
    Integers,
    compiled,
    key_table,
    slot_of,
    voxel_key,
)

LEARNING_S = 1.5
_STAY_S = 1.0 - 1e-3
_GONE_S, _BREAK_S = 2.0, 0.6
_LONGEST_STEP_S = 0.5  # a break in the data teaches nothing
_VOXEL_M = 0.3
_MARGIN = 0.5  # of a voxel, for range noise and sway
_BINS = 120  # of azimuth, and half as many of elevation


class Background:
    def __init__(self) -> None:
        self.is_learning = True
        self._clock_s, self._time_s = 0.0, inf
        self._keys = key_table(0)
        # By slot: when its present stay began, when it was last seen, and whether it hides points.
        self._since_s, self._seen_s = np.zeros(len(self._keys)), np.zeros(len(self._keys))
        self._hides = np.zeros(len(self._keys), bool)
        self._places_m = np.zeros((len(self._keys), 3), np.float32)

    def mark(self, points_m: Array, kinds: Integers, sensor_m: Vector, time_s: float) -> None:
        """Turns LOOSE points into BACKGROUND: all of them, while it learns."""
        step_s = min(max(time_s - self._time_s, 0.0), _LONGEST_STEP_S)
        self._clock_s, self._time_s = self._clock_s + step_s, time_s
        if self.is_learning:
            self._learn(points_m, kinds)
            return
        nearest_m = np.full((_BINS + 1, _BINS // 2 + 1), inf)
        voxels = (self._keys, self._since_s, self._seen_s, self._hides)
        _hide(points_m, kinds, sensor_m, self._clock_s, *voxels, nearest_m)
        _forget(self._places_m, sensor_m, self._clock_s, step_s, *voxels[2:], nearest_m)

    def _learn(self, points_m: Array, kinds: Integers) -> None:
        done = 0
        while done < len(points_m):
            is_used = self._keys != EMPTY
            if (room := len(self._keys) // 2 - np.count_nonzero(is_used)) < len(
                self._keys
            ) // 8 + 1:
                self._keep(is_used, max(len(self._keys), 4096))
                continue
            voxels = (self._keys, self._since_s, self._seen_s, self._places_m)
            done = _note(points_m, kinds, done, int(room), self._clock_s, *voxels)
        if self._clock_s >= LEARNING_S - 1e-3:
            stayed = (self._keys != EMPTY) & (self._seen_s - self._since_s >= _STAY_S)
            self._keep(stayed, int(np.count_nonzero(stayed)))
            self._hides, self.is_learning = self._keys != EMPTY, False

    def _keep(self, chosen: Array, most: int) -> None:
        """Moves these voxels to a new table."""
        keys, slots = key_table(most), np.empty(np.count_nonzero(chosen), np.intp)
        _insert(keys, self._keys[chosen], slots)

        def moved(values: Array) -> Array:
            fresh = np.zeros((len(keys), *values.shape[1:]), values.dtype)
            fresh[slots] = values[chosen]
            return fresh

        self._keys, self._places_m = keys, moved(self._places_m)
        self._since_s, self._seen_s = moved(self._since_s), moved(self._seen_s)


@compiled
def _insert(keys: Integers, new_keys: Integers, slots: Integers) -> None:
    for i in range(len(new_keys)):
        slots[i] = slot_of(keys, new_keys[i])
        keys[slots[i]] = new_keys[i]


@compiled
def _note(
    points_m: Array,
    kinds: Integers,
    first: int,
    room: int,
    now_s: float,
    keys: Integers,
    since_s: Array,
    seen_s: Array,
    places_m: Array,
) -> int:
    """Returns how far it came before the table had no more room."""
    for i in range(first, len(points_m)):
        if kinds[i] == IGNORED:
            continue
        north_m, east_m, down_m = points_m[i, 0], points_m[i, 1], points_m[i, 2]
        key = voxel_key(north_m / _VOXEL_M, east_m / _VOXEL_M, down_m / _VOXEL_M)
        slot = slot_of(keys, key)
        if keys[slot] == EMPTY:
            if not room:
                return i
            keys[slot], since_s[slot], room = key, now_s, room - 1
            places_m[slot, 0], places_m[slot, 1], places_m[slot, 2] = north_m, east_m, down_m
        seen_s[slot] = now_s
        if kinds[i] == LOOSE:
            kinds[i] = BACKGROUND
    return len(points_m)


@compiled
def _hide(
    points_m: Array,
    kinds: Integers,
    sensor_m: Vector,
    now_s: float,
    keys: Integers,
    since_s: Array,
    seen_s: Array,
    hides: Array,
    nearest_m: Array,
) -> None:
    """Also notes the nearest new point in each direction, which may cast a shadow."""
    for i in range(len(points_m)):
        if kinds[i] == IGNORED:
            continue
        n, e, d = points_m[i, 0] / _VOXEL_M, points_m[i, 1] / _VOXEL_M, points_m[i, 2] / _VOXEL_M
        slot = slot_of(keys, voxel_key(n, e, d))
        if keys[slot] != EMPTY:
            if now_s - seen_s[slot] > _BREAK_S:
                since_s[slot] = now_s
            seen_s[slot] = now_s
            hides[slot] |= now_s - since_s[slot] >= _STAY_S
        if kinds[i] != LOOSE:
            continue
        is_hidden, corner = hides[slot], 0
        while not is_hidden and corner < 8:
            key = voxel_key(
                n + (_MARGIN if corner & 1 else -_MARGIN),
                e + (_MARGIN if corner & 2 else -_MARGIN),
                d + (_MARGIN if corner & 4 else -_MARGIN),
            )
            is_hidden, corner = hides[slot_of(keys, key)], corner + 1
        if is_hidden:
            kinds[i] = BACKGROUND
        else:
            row, column, range_m = _bin(points_m[i, 0], points_m[i, 1], points_m[i, 2], sensor_m)
            nearest_m[row, column] = min(nearest_m[row, column], range_m)


@compiled
def _forget(
    places_m: Array,
    sensor_m: Vector,
    now_s: float,
    step_s: float,
    seen_s: Array,
    hides: Array,
    nearest_m: Array,
) -> None:
    for slot in range(len(hides)):
        if hides[slot] and seen_s[slot] < now_s:
            north_m, east_m, down_m = places_m[slot, 0], places_m[slot, 1], places_m[slot, 2]
            row, column, range_m = _bin(north_m, east_m, down_m, sensor_m)
            if nearest_m[row, column] < range_m:  # time in a shadow does not count
                seen_s[slot] += step_s
            elif now_s - seen_s[slot] > _GONE_S:
                hides[slot] = False


@compiled
def _bin(north_m: float, east_m: float, down_m: float, sensor_m: Vector) -> tuple[int, int, float]:
    north_m, east_m, down_m = north_m - sensor_m[0], east_m - sensor_m[1], down_m - sensor_m[2]
    level_m, per_rad = hypot(north_m, east_m), _BINS / (2 * pi)
    row = int((atan2(east_m, north_m) + pi) * per_rad)
    return row, int((atan2(down_m, level_m) + pi / 2) * per_rad), hypot(level_m, down_m)
