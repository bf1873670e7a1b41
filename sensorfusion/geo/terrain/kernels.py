"""Compiled loops over the block table: heights, and a ray's first crossing of the surface.

A ray is followed in ECEF, in pieces short enough to be straight in a DEM's own coordinates to a
centimetre. Each piece walks a max-height pyramid and solves the bilinear cells that it may touch.
"""

from collections.abc import Callable
from math import atan, atan2, copysign, cos, degrees, floor, inf, isnan, nan, radians, sin, sqrt
from typing import Any, TypeVar, cast

import numba

from sensorfusion.geo.frames import Array, Vector
from sensorfusion.geo.geodesy import (
    E2,
    FLATTENING,
    MEAN_RADIUS_M,
    SECOND_E2,
    SEMI_MAJOR_M,
    SEMI_MINOR_M,
)
from sensorfusion.geo.terrain.layout import (
    BURIED,
    CENTRE_LAT,
    CENTRE_LON,
    COLUMN_TERMS,
    COLUMNS,
    EAST,
    HEIGHTS_AT,
    HIGHEST_GROUND_M,
    HIT,
    IS_LAT_LON,
    LEVELS,
    LEVELS_AT,
    LOWEST_GROUND_M,
    MISSED,
    NORTH,
    PEAKS_AT,
    REACH,
    ROW_TERMS,
    ROWS,
    UP,
)

_PIECE_ACROSS_M = 400.0
_PIECE_M = 1000.0
_SEAM_M = 0.02  # neighbouring blocks agree on their common edge to well within this
_NUDGE_CELLS = 1e-7
_EDGE_CELLS = 1e-6

_Function = TypeVar("_Function", bound=Callable[..., Any])


def _compiled(function: _Function) -> _Function:
    # No kernel allocates, and counting references to the arrays would double the time.
    options: dict[str, Any] = {
        "nogil": True,
        "error_model": "numpy",
        "_nrt": False,
        "forceinline": True,
    }
    options["fastmath"] = {"contract"}
    try:
        return cast(_Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # nowhere to keep a cache, as on a read-only system
        return cast(_Function, numba.njit(**options)(function))


@_compiled
def add_lattice(nodes: Array, lattice: Array, step: int) -> None:
    """Adds a smooth field that is known at every `step`-th node."""
    for row in range(nodes.shape[0]):
        i, down = row // step, row % step / step
        for j in range((nodes.shape[1] + step - 1) // step):
            left = lattice[i, j] * (1 - down) + lattice[i + 1, j] * down
            right = lattice[i, j + 1] * (1 - down) + lattice[i + 1, j + 1] * down
            for k in range(min(step, nodes.shape[1] - j * step)):
                nodes[row, j * step + k] += left + (right - left) * k / step


@_compiled
def build_peaks(table: Array, block: int, heights: Array, peaks: Array) -> None:
    """The highest node under each 2ⁿ × 2ⁿ cells; infinite over a void, so that rays look in."""
    width, height = int(table[block, COLUMNS]) + 1, int(table[block, ROWS]) + 1
    below, start, span = heights, int(table[block, HEIGHTS_AT]), 3
    for level in range(1, LEVELS + 1):
        at = int(table[block, PEAKS_AT] + table[block, LEVELS_AT + level])
        across, down = (width + 3 - span) // 2, (height + 3 - span) // 2
        for i in range(down):
            for j in range(across):
                peak = -inf
                for row in range(2 * i, min(2 * i + span, height)):
                    for column in range(2 * j, min(2 * j + span, width)):
                        value = below[start + row * width + column]
                        peak = inf if isnan(value) else max(peak, value)
                peaks[at + i * across + j] = peak
        below, start, span, width, height = peaks, at, 2, across, down


@_compiled
def _vertical(origin: Vector, direction: Vector, distance_m: float) -> tuple[Vector, float]:
    """The unit vertical and ellipsoidal height of a point along an ECEF ray (Bowring)."""
    x = origin[0] + distance_m * direction[0]
    y = origin[1] + distance_m * direction[1]
    z = origin[2] + distance_m * direction[2]
    axis_m = max(sqrt(x * x + y * y), 1e-9)
    run = axis_m * (1 - FLATTENING)
    scale = 1 / sqrt(z * z + run * run)
    rise = z + SECOND_E2 * SEMI_MINOR_M * (z * scale) ** 3
    run = axis_m - E2 * SEMI_MAJOR_M * (run * scale) ** 3
    scale = 1 / sqrt(rise * rise + run * run)
    sin_lat, cos_lat = rise * scale, run * scale
    height_m = axis_m * cos_lat + z * sin_lat - SEMI_MAJOR_M * sqrt(1 - E2 * sin_lat * sin_lat)
    scale = cos_lat / axis_m
    return (x * scale, y * scale, sin_lat), height_m


@_compiled
def _lat_lon(up: Vector) -> tuple[float, float]:
    # atan is twice as quick as atan2.
    lat = degrees(atan(up[2] / sqrt(up[0] * up[0] + up[1] * up[1])))
    if abs(up[0]) < 1e-12:
        return lat, degrees(atan2(up[1], up[0]))
    lon = degrees(atan(up[1] / up[0]))
    return lat, lon if up[0] > 0 else lon - copysign(180.0, lon)


@_compiled
def _dot(table: Array, block: int, at: int, vector: Vector) -> float:
    total: float = table[block, at] * vector[0] + table[block, at + 1] * vector[1]
    total += table[block, at + 2] * vector[2]
    return float(total)


@_compiled
def _is_near(table: Array, block: int, up: Vector, margin_m: float) -> bool:
    reach: float = table[block, REACH] + margin_m / MEAN_RADIUS_M
    return 2 - 2 * _dot(table, block, UP, up) <= reach * reach + 1e-14


@_compiled
def _linear(table: Array, block: int, at: int, x: float, y: float) -> float:
    return float(table[block, at] + x * table[block, at + 1] + y * table[block, at + 2])


@_compiled
def _cubic(table: Array, block: int, at: int, x: float, y: float) -> float:
    value = _linear(table, block, at, x, y)
    value += x * x * (table[block, at + 3] + x * table[block, at + 6] + y * table[block, at + 7])
    value += y * y * (table[block, at + 5] + x * table[block, at + 8] + y * table[block, at + 9])
    value += x * y * table[block, at + 4]
    return float(value)


@_compiled
def _node(table: Array, block: int, up: Vector, place: tuple[float, float]) -> tuple[float, float]:
    """The fractional column and row under a vertical, whose latitude and longitude are `place`."""
    if table[block, IS_LAT_LON]:
        x, y = place[1] - table[block, CENTRE_LON], place[0] - table[block, CENTRE_LAT]
        if abs(x) > 180.0:
            x -= 360.0 * floor(x / 360.0 + 0.5)
        return _linear(table, block, COLUMN_TERMS, x, y), _linear(table, block, ROW_TERMS, x, y)
    x, y = _dot(table, block, EAST, up), _dot(table, block, NORTH, up)
    return _cubic(table, block, COLUMN_TERMS, x, y), _cubic(table, block, ROW_TERMS, x, y)


@_compiled
def _cell(
    table: Array, block: int, heights: Array, column: int, row: int
) -> tuple[float, float, float, float]:
    """A cell's surface as a + b·x + c·y + d·x·y. In a void, d is NaN."""
    width = int(table[block, COLUMNS]) + 1
    at = int(table[block, HEIGHTS_AT]) + row * width + column
    corner, right = 0.0 + heights[at], 0.0 + heights[at + 1]
    below, across = 0.0 + heights[at + width], 0.0 + heights[at + width + 1]
    return corner, right - corner, below - corner, corner - right - below + across


@_compiled
def _surface(table: Array, block: int, heights: Array, column: float, row: float) -> float:
    j = min(max(int(column), 0), int(table[block, COLUMNS]) - 1)
    i = min(max(int(row), 0), int(table[block, ROWS]) - 1)
    a, b, c, d = _cell(table, block, heights, j, i)
    return a + b * (column - j) + (c + d * (column - j)) * (row - i)


@_compiled
def height_at(table: Array, heights: Array, lat: float, lon: float) -> tuple[int, float]:
    """The status, and the ellipsoidal height of the finest DEM with data there."""
    place, lat, lon = (lat, lon), radians(lat), radians(lon)
    up = (cos(lat) * cos(lon), cos(lat) * sin(lon), sin(lat))
    for block in range(table.shape[0]):
        if _is_near(table, block, up, 1.0):
            column, row = _node(table, block, up, place)
            right, bottom = table[block, COLUMNS] + _EDGE_CELLS, table[block, ROWS] + _EDGE_CELLS
            if -_EDGE_CELLS <= column <= right and -_EDGE_CELLS <= row <= bottom:
                if table[block, HEIGHTS_AT] < 0:
                    return block, nan
                height_m = _surface(table, block, heights, column, row)
                if not isnan(height_m):
                    return HIT, height_m
    return MISSED, nan


@_compiled
def heights_at(table: Array, heights: Array, places: Array, out: Array, first: int) -> Any:
    """`height_at` for rows of (lat, lon). Stops at a block to read: returns (row, block)."""
    for index in range(first, places.shape[0]):
        status, out[index] = height_at(table, heights, places[index, 0], places[index, 1])
        if status >= 0:
            return index, status
    return places.shape[0], MISSED


@_compiled
def _clip(start: float, step: float, size: float, low: float, high: float) -> tuple[float, float]:
    """Narrows [low, high] to where start + s·step lies within [0, size]."""
    if step == 0:
        return (low, high) if -_EDGE_CELLS <= start <= size + _EDGE_CELLS else (low, -inf)
    one, other = (-_EDGE_CELLS - start) / step, (size + _EDGE_CELLS - start) / step
    return max(low, min(one, other)), min(high, max(one, other))


@_compiled
def _leaves(start: float, pace: float, index: int, level: int, now: float) -> float:
    """When start + s/pace leaves the span of 2^level cells that holds cell `index`."""
    edge = ((index >> level) + (1 if pace > 0 else 0)) << level
    then = (edge - start) * pace
    return then if then > now else inf


@_compiled
def _walk(
    table: Array,
    block: int,
    heights: Array,
    peaks: Array,
    start: Vector,
    step: Vector,
    s: float,
    end: float,
) -> tuple[float, float, bool, float]:
    """Follows start + s·step (column, row, height) over its first stretch of valid cells.

    Returns where the stretch begins (inf if there is none), where it ends, whether that is on
    the ground, and the ground's height there.
    """
    columns, rows = int(table[block, COLUMNS]), int(table[block, ROWS])
    nudge_x = _NUDGE_CELLS if step[0] > 0 else -_NUDGE_CELLS
    nudge_y = _NUDGE_CELLS if step[1] > 0 else -_NUDGE_CELLS
    pace = (1 / step[0], 1 / step[1], 1 / step[2])
    level, entered = 2, inf
    while level < LEVELS and (8 << level) < (abs(step[0]) + abs(step[1])) * (end - s):
        level += 1
    while s < end:
        x, y, z = start[0] + s * step[0], start[1] + s * step[1], start[2] + s * step[2]
        j = min(max(int(x + nudge_x), 0), columns - 1)
        i = min(max(int(y + nudge_y), 0), rows - 1)
        leaves = min(
            end, _leaves(start[0], pace[0], j, level, s), _leaves(start[1], pace[1], i, level, s)
        )
        if level > 0:
            at = int(table[block, PEAKS_AT] + table[block, LEVELS_AT + level])
            peak = peaks[at + (i >> level) * (((columns - 1) >> level) + 1) + (j >> level)]
            if min(z, start[2] + leaves * step[2]) <= peak:
                if z > peak:
                    entered = min(entered, s)
                    s = max(s, min((peak + 1e-3 - start[2]) * pace[2], leaves - 1e-9))
                level -= 1 + (level == 2)  # level 1 costs a cache miss, and saves little
                continue
        else:
            a, b, c, d = _cell(table, block, heights, j, i)
            if isnan(d):
                if entered < inf:
                    break
                s = leaves
                continue
            x, y = x - j, y - i
            # The ray's clearance across the cell is gap + rate·u + bend·u².
            gap = z - (a + b * x + (c + d * x) * y)
            rate = step[2] - (b + d * y) * step[0] - (c + d * x) * step[1]
            discriminant = rate * rate + 4 * d * step[0] * step[1] * gap
            if gap <= 0:
                return min(entered, s), s, True, z - gap
            if discriminant >= 0 and sqrt(discriminant) > rate:
                hit = s + 2 * gap / (sqrt(discriminant) - rate)
                if hit <= leaves:
                    return min(entered, s), hit, True, start[2] + hit * step[2]
        entered, s = min(entered, s), leaves
        next_j, next_i = (
            int(start[0] + s * step[0] + nudge_x),
            int(start[1] + s * step[1] + nudge_y),
        )
        higher = max(level + 1, 2)
        if level < LEVELS and ((next_j ^ j) | (next_i ^ i)) >> higher:
            level = higher
    last_j = min(max(int(start[0] + s * step[0] - nudge_x), 0), columns - 1)
    last_i = min(max(int(start[1] + s * step[1] - nudge_y), 0), rows - 1)
    a, b, c, d = _cell(table, block, heights, last_j, last_i)
    x, y = start[0] + s * step[0] - last_j, start[1] + s * step[1] - last_i
    return entered, s, False, a + b * x + (c + d * x) * y


@_compiled
def cast_ray(
    table: Array, heights: Array, peaks: Array, origin: Vector, direction: Vector, across_m: float
) -> tuple[int, float, float, float, bool]:
    """Follows an ECEF ray for `across_m` of horizontal distance.

    Returns the status, the distance to it, the distance to and the height of the last valid ground
    under the ray (NaN if none), and whether the ray sank below that height over a void.
    """
    up, height_m = _vertical(origin, direction, 0.0)
    return _follow(table, heights, peaks, origin, direction, across_m, up, _lat_lon(up), height_m)


@_compiled
def _follow(
    table: Array,
    heights: Array,
    peaks: Array,
    origin: Vector,
    direction: Vector,
    across_m: float,
    near_up: Vector,
    near_place: tuple[float, float],
    near_height_m: float,
) -> tuple[int, float, float, float, bool]:
    near_m, valid_m, valid_height_m, dipped = 0.0, nan, nan, False
    climb = near_up[0] * direction[0] + near_up[1] * direction[1] + near_up[2] * direction[2]
    level = max(sqrt(max(1 - climb * climb, 0.0)), 1e-9)
    limit_m = across_m / level
    while near_m < limit_m and near_height_m > LOWEST_GROUND_M:
        length_m = min(_PIECE_ACROSS_M / level, _PIECE_M, limit_m - near_m)
        far_up, far_height_m = _vertical(origin, direction, near_m + length_m)
        if HIGHEST_GROUND_M < near_height_m <= far_height_m:
            break
        s, far_place = 0.0, _lat_lon(far_up)
        while s < 1:
            # A coarser block is only asked about the part before a finer one begins.
            begins, ends, hit, ground_m = 1.0, 1.0, False, nan
            for block in range(table.shape[0]):
                if not _is_near(table, block, near_up, length_m * level + 5.0):
                    continue
                x, y = _node(table, block, near_up, near_place)
                far_x, far_y = _node(table, block, far_up, far_place)
                step = (far_x - x, far_y - y, far_height_m - near_height_m)
                low, high = _clip(x, step[0], table[block, COLUMNS], s, begins)
                low, high = _clip(y, step[1], table[block, ROWS], low, high)
                if high - low < 1e-9:
                    continue
                if table[block, HEIGHTS_AT] < 0:
                    return block, nan, nan, nan, False
                run = _walk(table, block, heights, peaks, (x, y, near_height_m), step, low, high)
                if run[0] < begins:
                    begins, ends, hit, ground_m = run
                    if begins <= s:
                        break
            if begins == 1.0:
                break
            begins_m = near_m + begins * length_m
            if begins_m > (0.0 if isnan(valid_m) else valid_m) + _SEAM_M:
                if hit and ends == begins:
                    return BURIED, begins_m, valid_m, valid_height_m, dipped
                dipped |= near_height_m + begins * (far_height_m - near_height_m) < valid_height_m
            valid_m, valid_height_m, s = near_m + ends * length_m, ground_m, max(ends, s + 1e-9)
            if hit:
                return HIT, valid_m, valid_m, valid_height_m, dipped
        near_m, near_up, near_height_m = near_m + length_m, far_up, far_height_m
        near_place = far_place
    return MISSED, limit_m, valid_m, valid_height_m, dipped


@_compiled
def cast_rays(
    table: Array, heights: Array, peaks: Array, rays: Array, across_m: float, out: Array, first: int
) -> Any:
    """From rows of (lat, lon, hae, azimuth, elevation) to rows of (lat, lon, hae, distance).

    Leaves a miss as it was. Stops at a block to read: returns (row, block).
    """
    for index in range(first, rays.shape[0]):
        lat, lon, height_m = radians(rays[index, 0]), radians(rays[index, 1]), rays[index, 2]
        azimuth, elevation = radians(rays[index, 3]), radians(rays[index, 4])
        sin_lat, cos_lat, sin_lon, cos_lon = sin(lat), cos(lat), sin(lon), cos(lon)
        normal_m = SEMI_MAJOR_M / sqrt(1 - E2 * sin_lat * sin_lat)
        axis_m = (normal_m + height_m) * cos_lat
        origin = (axis_m * cos_lon, axis_m * sin_lon, (normal_m * (1 - E2) + height_m) * sin_lat)
        level, up = cos(elevation), sin(elevation)
        north, east = level * cos(azimuth), level * sin(azimuth)
        outward = cos_lat * up - sin_lat * north
        direction = (
            cos_lon * outward - sin_lon * east,
            sin_lon * outward + cos_lon * east,
            cos_lat * north + sin_lat * up,
        )
        vertical = (cos_lat * cos_lon, cos_lat * sin_lon, sin_lat)
        place = (rays[index, 0], rays[index, 1])
        status, distance_m, _, _, _ = _follow(
            table, heights, peaks, origin, direction, across_m, vertical, place, height_m
        )
        if status >= 0:
            return index, status
        if status == HIT and distance_m > 0:
            vertical, out[index, 2] = _vertical(origin, direction, distance_m)
            out[index, 0], out[index, 1] = _lat_lon(vertical)
            out[index, 3] = distance_m
    return rays.shape[0], MISSED
