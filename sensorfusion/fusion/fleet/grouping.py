"""Finds which aircraft's tracks are of one target, by track-to-track association.

The runs are taken in the order of their names. Each one's tracks are assigned optimally to the
groups so far, at a cost of their mean χ² against the group's members. So the result does not depend
on the order in which messages came. The ground's error counts only as far as it moves two tracks
apart, which is little for aircraft on the same side.
"""

from collections.abc import Callable, Sequence
from itertools import groupby
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import linear_sum_assignment

from sensorfusion.fusion.fleet.estimates import (
    OTHER_GROUND_SHARE,
    SAME_DEM_SHARE,
    Entry,
    Estimate,
)
from sensorfusion.geo.frames import Array, wrap_180
from sensorfusion.geo.geodesy import MEAN_RADIUS_M

PairTest: TypeAlias = Callable[[Entry, Entry], bool]
_Indices: TypeAlias = NDArray[np.intp]
_Table: TypeAlias = NDArray[Any]

# Tracks of one target pass this 997 times in 1,000. A wider gate would join two people into one.
GATE_CHI2 = 11.8
# A moving track says nothing of where its target is after this long.
MAX_INTERVAL_S = 20.0
_OTHER_LABEL_CHI2 = 3.0  # Detectors disagree on labels, so another label only counts against.
_FAR_CHI2 = 50.0  # One stray member may add no more than this to a group's sum.
_METRES_PER_DEGREE = np.radians(MEAN_RADIUS_M)

_ESTIMATE = np.dtype([(name, float) for name in Estimate._fields])
# Pairs are compared many at a time, so the entries are copied into an array of these rows.
_ROW = np.dtype(
    [
        ("now", _ESTIMATE),
        ("if_still", _ESTIMATE),  # It is a copy of `now` for a target that moves.
        ("is_still", bool),
        ("utc_s", float),
        ("north_mps", float),
        ("east_mps", float),
        ("drift_mps", float),
        ("dem", int),  # Each DEM and each label is given a number, and 0 means none.
        ("label", int),
        ("reach_m", float),  # Two tracks of one target lie within the sum of their reaches.
    ]
)


def group(entries: Sequence[Entry], are_distinct: PairTest) -> list[list[Entry]]:
    """The entries must have one origin. No pair for which `are_distinct` holds is joined."""
    ordered = sorted(entries, key=lambda entry: (_batch(entry), entry.report.key))
    table = _table(ordered)
    group_of = np.zeros(len(ordered), np.intp)
    groups: list[list[Entry]] = []
    start = 0
    for _, batch in groupby(ordered, key=_batch):
        members = list(batch)
        new = table[start : start + len(members)]
        rows, earlier = _near_pairs(new, table[:start])
        chi2 = _pair_chi2(new.take(rows), table.take(earlier))
        costs = _mean_costs(chi2, rows, group_of[earlier], (len(members), len(groups)))
        for row, index in zip(rows.tolist(), earlier.tolist(), strict=True):
            entry = members[row]
            other = ordered[index]
            if entry.report.run == other.report.run or are_distinct(entry, other):
                costs[row, group_of[index]] = np.inf
        matches = _matches(costs)
        for row, entry in enumerate(members):
            if row not in matches:
                matches[row] = len(groups)
                groups.append([])
            groups[matches[row]].append(entry)
            group_of[start + row] = matches[row]
        start += len(members)
    return groups


def _batch(entry: Entry) -> tuple[bool, str]:
    """Ended tracks come last, or one could take the partner of a track that has replaced it."""
    return entry.report.has_ended, entry.report.run


def _matches(costs: Array) -> dict[int, int]:
    """The column of each row that has one within the gate."""
    gains = np.minimum(costs - GATE_CHI2, 0.0)
    columns = np.flatnonzero(gains.any(axis=0))
    rows, chosen = linear_sum_assignment(gains[:, columns])
    pairs = zip(rows.tolist(), columns[chosen].tolist(), strict=True)
    return {row: column for row, column in pairs if gains[row, column] < 0.0}


def _table(entries: Sequence[Entry]) -> _Table:
    numbers: dict[str | None, int] = {None: 0, "": 0}
    rows = [
        (
            entry.now,
            entry.if_still or entry.now,
            entry.if_still is not None,
            entry.utc_s,
            entry.north_mps,
            entry.east_mps,
            entry.drift_mps,
            numbers.setdefault(entry.report.dem, len(numbers)),
            numbers.setdefault(entry.track.label, len(numbers)),
            3 * entry.track.ellipse.major_m + MAX_INTERVAL_S * (entry.track.speed_mps or 0.0),
        )
        for entry in entries
    ]
    return np.array(rows, _ROW)


def _near_pairs(new: _Table, earlier: _Table) -> tuple[_Indices, _Indices]:
    """The rows, in each table, of the pairs that are near enough to be worth a χ²."""
    north_m = np.abs(new["now"]["lat"][:, None] - earlier["now"]["lat"]) * _METRES_PER_DEGREE
    reaches_m = new["reach_m"][:, None] + earlier["reach_m"]
    rows, columns = np.nonzero(north_m < reaches_m)
    _, east_m = _offsets_m(new["now"].take(rows), earlier["now"].take(columns))
    is_near = np.abs(east_m) < reaches_m[rows, columns]
    return rows[is_near], columns[is_near]


def _mean_costs(chi2: Array, rows: _Indices, groups: _Indices, shape: tuple[int, int]) -> Array:
    """A row for each new track, and a column for each group. It is infinite where none compare."""
    is_known = np.isfinite(chi2)
    cells = rows[is_known] * shape[1] + groups[is_known]
    size = shape[0] * shape[1]
    counts = np.bincount(cells, minlength=size)
    sums = np.bincount(cells, np.minimum(chi2[is_known], _FAR_CHI2), minlength=size)
    costs = np.where(counts > 0, sums / np.maximum(counts, 1), np.inf)
    return costs.reshape(shape)


def _pair_chi2(a: _Table, b: _Table) -> Array:
    """By the tracks, or by the still places if those agree better. Infinite if neither can say."""
    is_same_dem = (a["dem"] == b["dem"]) & (a["dem"] > 0)
    share = np.where(is_same_dem, SAME_DEM_SHARE, OTHER_GROUND_SHARE)
    ahead_s = b["utc_s"] - a["utc_s"]
    interval_s = np.abs(ahead_s)
    # The older track is moved on to the time of the newer. If the older is still, the newer is moved
    # back instead, so that someone who only walks up to a still target is not taken for it.
    a_is_older = ahead_s > 0
    a_is_moved = np.where(a_is_older, ~a["is_still"], b["is_still"])
    travel_north_m = ahead_s * np.where(a_is_moved, a["north_mps"], b["north_mps"])
    travel_east_m = ahead_s * np.where(a_is_moved, a["east_mps"], b["east_mps"])
    drift_m2 = (interval_s * np.where(a_is_older, a["drift_mps"], b["drift_mps"])) ** 2
    both_are_still = a["is_still"] & b["is_still"]
    drift_m2[both_are_still] = 0.0
    of_tracks = _chi2(a["now"], b["now"], share, (travel_north_m, travel_east_m), drift_m2)
    of_tracks[interval_s > MAX_INTERVAL_S] = np.inf
    of_still = _chi2(a["if_still"], b["if_still"], share, (0.0, 0.0), 0.0)
    chi2 = np.where(both_are_still, np.minimum(of_tracks, of_still), of_tracks)
    labels_differ = (a["label"] != b["label"]) & (a["label"] > 0) & (b["label"] > 0)
    total: Array = chi2 + _OTHER_LABEL_CHI2 * labels_differ
    return total


def _offsets_m(a: _Table, b: _Table) -> tuple[Array, Array]:
    """North and east from the estimates b to the estimates a."""
    east_deg = wrap_180(a["lon"] - b["lon"])
    east_m = east_deg * _METRES_PER_DEGREE * np.cos(np.radians(a["lat"]))
    return (a["lat"] - b["lat"]) * _METRES_PER_DEGREE, east_m


def _chi2(
    a: _Table,
    b: _Table,
    share: Array,
    travel_m: tuple[Array | float, Array | float],
    drift_m2: Array | float,
) -> Array:
    """The difference's covariance is Cₐ + C_b − share × (sₐ s_bᵀ + s_b sₐᵀ), for the shifts s."""
    north_m, east_m = _offsets_m(a, b)
    north_m = north_m + travel_m[0]
    east_m = east_m + travel_m[1]
    shared_north_m2 = 2 * a["shift_north_m"] * b["shift_north_m"]
    shared_east_m2 = 2 * a["shift_east_m"] * b["shift_east_m"]
    shared_north_east_m2 = (
        a["shift_north_m"] * b["shift_east_m"] + a["shift_east_m"] * b["shift_north_m"]
    )
    north_m2 = a["north_m2"] + b["north_m2"] + drift_m2 - share * shared_north_m2
    east_m2 = a["east_m2"] + b["east_m2"] + drift_m2 - share * shared_east_m2
    north_east_m2 = a["north_east_m2"] + b["north_east_m2"] - share * shared_north_east_m2
    numerator = north_m**2 * east_m2 - 2 * north_m * east_m * north_east_m2 + east_m**2 * north_m2
    chi2: Array = numerator / (north_m2 * east_m2 - north_east_m2**2)
    return chi2
