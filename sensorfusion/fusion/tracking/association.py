"""Which look belongs to which track, and how noisy and cluttered a sensor is."""

from math import exp, log, sqrt

import numpy as np

from sensorfusion.fusion.tracking.bank import Bank
from sensorfusion.fusion.tracking.looks import USUAL_SHARE, Index, Looks
from sensorfusion.geo.frames import Array

GATE = 18.0  # squared sigmas: a true look falls outside about one time in 3,000
_LEAST_LIDAR_SHARE, _MOST_SHARE = 0.07, 5.0
_LEAST_FALSE_A_FRAME = 0.02
_MEMORY = 0.85


def mismatches(
    bank: Bank, slots: Index, looks: Looks, share: float, by_id: bool = False
) -> tuple[Array, Array]:
    """Tracks × looks: squared sigmas apart, and the cost of pairing them. Far pairs are infinite."""
    points_m, velocities_mps, covariances = bank.images(slots, looks, by_id)
    levers_m = points_m - looks.origins_m[0]
    distances_m = np.sqrt((levers_m * levers_m).sum(axis=1))
    # A LiDAR's cluster is steady until another beam takes over: the gate must hold that jump.
    share = max(share, USUAL_SHARE)
    every_look = np.arange(len(looks))
    across_m2, along_m2 = looks.noise_m2(every_look[None, :], distances_m[:, None], share)

    # A cheap test on all pairs leaves few for the exact one.
    along_m = levers_m @ looks.directions.T
    lead_s = looks.times_s - looks.times_s[0]
    slack_m = np.abs(velocities_mps).sum(axis=1) * np.abs(lead_s).max()
    slack_m += np.abs(looks.origins_m - looks.origins_m[0]).sum(axis=1).max()
    spread_m2 = np.trace(covariances, axis1=1, axis2=2)[:, None] + across_m2
    reach_m = np.sqrt(4 * GATE * spread_m2) + slack_m[:, None]
    track, look = np.nonzero((along_m > 0) & (distances_m[:, None] ** 2 - along_m**2 < reach_m**2))

    rows = looks.rows[look]
    apart_m = looks.points_m[look] - points_m[track] - velocities_mps[track] * lead_s[look, None]
    misses_m = rows @ apart_m[..., None]
    spreads = rows @ covariances[track] @ rows.swapaxes(1, 2)
    spreads[:, 0, 0] += across_m2[track, look]
    spreads[:, 1, 1] += across_m2[track, look]
    spreads[:, 2, 2] += along_m2[0, look]
    unranged = ~looks.is_ranged[look]
    misses_m[unranged, 2] = spreads[unranged, 2, :] = spreads[unranged, :, 2] = 0.0
    spreads[unranged, 2, 2] = 1.0
    sigmas2, costs = np.full((2, len(slots), len(looks)), np.inf)
    sigmas2[track, look] = (misses_m * np.linalg.solve(spreads, misses_m)).sum(axis=(1, 2))
    costs[track, look] = sigmas2[track, look] + np.log(np.linalg.det(spreads))
    return sigmas2, costs


def best_pairs(costs: Array) -> list[tuple[int, int]]:
    """The (row, column) pairs of least total cost, among the finite ones."""
    allowed = np.isfinite(costs)
    rows, columns = np.nonzero(allowed)
    if len(set(rows.tolist())) < len(rows) or len(set(columns.tolist())) < len(columns):
        from scipy.optimize import linear_sum_assignment  # slow to import

        # Leaving a track unmatched costs about as much as a pair at the edge of the gate.
        unmatched = np.median(costs[allowed]) + GATE
        gains = np.where(allowed, np.minimum(costs - unmatched, -1e-3 / (1 + np.abs(costs))), 0.0)
        rows, columns = linear_sum_assignment(gains)
    pairs = zip(rows.tolist(), columns.tolist(), strict=True)
    return [(row, column) for row, column in pairs if allowed[row, column]]


def doubts(costs: Array, pairs: list[tuple[int, int]]) -> Array:
    """For each pair, the odds that its track or its look belongs elsewhere."""
    rows, columns = np.array(pairs).T
    own = costs[rows, columns]
    swapped = costs[np.ix_(rows, columns)] - own[:, None]
    np.fill_diagonal(swapped, np.inf)
    idle_tracks = np.delete(costs, rows, axis=0)[:, columns].T - own[:, None]
    spare_looks = np.delete(costs, columns, axis=1)[rows] - own[:, None]
    rivals = np.hstack([swapped + swapped.T, idle_tracks, spare_looks])
    odds: Array = np.exp(-np.maximum(rivals, 0.0) / 2).sum(axis=1)
    return odds


class SensorHabits:
    """Learned as it runs, since no setting says how much a detector jitters or how often it errs."""

    def __init__(self, sees_shapes: bool) -> None:
        # How much of the pose's errors is new at each look.
        self.share = USUAL_SHARE / 2 if sees_shapes else 3 * USUAL_SHARE
        self._least_share = _LEAST_LIDAR_SHARE if sees_shapes else USUAL_SHARE
        self.missed_s = -np.inf  # when unseen tracks were last marked down
        self._frames = self._strays = 0.0
        self._moments = np.zeros(5)
        self._centre_m: Array | None = None

    def learn_noise(self, surprises: Array) -> None:
        if len(surprises):
            excess = float(np.minimum(surprises / 2, 6.0).mean()) - 1
            self.share *= exp(min(0.03 * len(surprises), 0.15) * excess)
            self.share = min(max(self.share, self._least_share), _MOST_SHARE)

    def learn_clutter(self, looks: Looks, strays: Index) -> None:
        """`strays` are the looks that matched no likely track."""
        if self._centre_m is None:
            self._centre_m = looks.points_m[0]
        north, east = looks.axes[:2] @ (looks.points_m[strays] - self._centre_m).T
        moments = [north.sum(), east.sum(), north @ north, north @ east, east @ east]
        self._frames = self._frames * _MEMORY + 1
        self._strays = self._strays * _MEMORY + len(strays)
        self._moments = self._moments * _MEMORY + moments

    def log_clutter(self, distance_m: float) -> float:
        """Of false looks a square metre a frame."""
        north, east, nn, ne, ee = self._moments / max(self._strays, 1e-9)
        determinant = (nn - north * north) * (ee - east * east) - (ne - north * east) ** 2
        area_m2 = max(12 * sqrt(max(determinant, 0.0)), distance_m**2 / 4, 1.0)
        return log(max(self._strays / max(self._frames, 1.0), _LEAST_FALSE_A_FRAME) / area_m2)
