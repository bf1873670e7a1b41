"""Which sighting belongs to which target: gating, then global nearest neighbour.

A pair is judged by its normalised innovation squared (NIS). Without a measured range, only the miss
across the ray counts, so a camera can see a LiDAR's target in the air.
"""

from math import exp, log, pi

import numpy as np

from sensorfusion.config.schema import TrackerSettings
from sensorfusion.fusion.tracking import kalman
from sensorfusion.fusion.tracking.kalman import States
from sensorfusion.fusion.tracking.measurements import Measurements, Rows
from sensorfusion.geo.frames import Array

GATE_NIS = 18.0  # A true sighting falls outside about one time in 3,000.
# The gate allows for a target that has accelerated for this long, unnoticed by its filter.
_UNNOTICED_S = 2.0

# A sensor's jitter starts at this multiple of the least, and is learned within these bounds.
_FIRST_JITTER_SCALE = 2.0
_MAX_JITTER_SCALE = 20.0
_LEARNING_RATE = 0.03
_MAX_LEARNING_RATE = 0.15
_MAX_TEACHING_NIS = 12.0  # One outlier must not widen every gate.
_CLUTTER_MEMORY = 0.85
_MIN_FALSE_PER_IMAGE = 0.02


def fit_all(
    states: States, measurements: Measurements, settings: TrackerSettings
) -> tuple[Array, Array]:
    """The NIS and the cost of each target (a row) with each sighting. Far pairs are infinite.

    A cost is -2 × the log of the likelihood for each square metre across the ray.
    """
    rows, columns = _near_pairs(states, measurements, settings)
    paired = measurements.take(columns)
    predicted = kalman.predict(states.take(rows), paired, settings)
    innovations_m, covariances_m2 = kalman.innovate(predicted, paired)
    steps_s = paired.times_s - states.times_s[rows]
    manoeuvres_m = _UNNOTICED_S * settings.acceleration_mps2 * steps_s
    covariances_m2 += manoeuvres_m[:, None, None] ** 2 * np.eye(3)
    across_m2 = np.linalg.det(covariances_m2[:, :2, :2])
    covariances_m2[~paired.is_ranged, 2, 2] = 1e12  # So the miss along the ray is ignored.

    nis, costs = np.full((2, len(states.times_s), len(measurements.times_s)), np.inf)
    pair_nis = (innovations_m * np.linalg.solve(covariances_m2, innovations_m)).sum(axis=(1, 2))
    nis[rows, columns] = pair_nis
    costs[rows, columns] = pair_nis + np.log(across_m2) + 2 * log(2 * pi)
    return nis, costs


def _near_pairs(
    states: States, measurements: Measurements, settings: TrackerSettings
) -> tuple[Rows, Rows]:
    """A cheap and generous test on all pairs, which leaves few for the exact one."""
    steps_s = np.abs(measurements.times_s[0] - states.times_s) + np.ptp(measurements.times_s)
    speeds_mps = np.linalg.norm(states.means[:, 3:], axis=1) + settings.max_speed_mps
    speeds_mps += np.sqrt(GATE_NIS) * _UNNOTICED_S * settings.acceleration_mps2
    spreads_m2 = np.trace(states.covariances[:, :3, :3], axis1=1, axis2=2)
    spreads_m2 += (states.biases_m**2).sum(axis=(1, 2))
    own_m2 = measurements.jitter_m2[:, 0] + (measurements.biases_m**2).sum(axis=(1, 2))
    reaches_m = np.sqrt(GATE_NIS * (spreads_m2[:, None] + own_m2)) + (speeds_mps * steps_s)[:, None]
    offsets_m = states.means[:, :3] - measurements.origins_m[0]
    along_m = offsets_m @ measurements.axes[:, 2].T
    across_m2 = (offsets_m**2).sum(axis=1)[:, None] - along_m**2
    rows, columns = np.nonzero((along_m > 0) & (across_m2 < reaches_m**2))
    return rows, columns


def assign(costs: Array) -> list[tuple[int, int]]:
    """The pairs of row and column with the least total cost, among the finite ones."""
    is_allowed = np.isfinite(costs)
    rows, columns = np.nonzero(is_allowed)
    if len(set(rows.tolist())) < len(rows) or len(set(columns.tolist())) < len(columns):
        from scipy.optimize import linear_sum_assignment  # SciPy is slow to import.

        # Leaving a target unmatched costs about as much as a pair at the edge of the gate.
        unmatched = np.median(costs[is_allowed]) + GATE_NIS
        # Every allowed pair must gain a little, so that it beats a forbidden one.
        gains = np.minimum(costs - unmatched, -1e-3 / (1 + np.abs(costs)))
        rows, columns = linear_sum_assignment(np.where(is_allowed, gains, 0.0))
    pairs = zip(rows.tolist(), columns.tolist(), strict=True)
    return [(row, column) for row, column in pairs if is_allowed[row, column]]


class SensorStatistics:
    """No setting says how much a detector jitters or how often it errs, so both are learned."""

    def __init__(self) -> None:
        self.jitter_scale = _FIRST_JITTER_SCALE
        self._images = 0.0
        self._strays = 0.0

    def learn(self, nis: list[float], stray_count: int) -> None:
        """Takes one image: the NIS of each likely target's sighting, and how many others it had."""
        self._images = self._images * _CLUTTER_MEMORY + 1
        self._strays = self._strays * _CLUTTER_MEMORY + stray_count
        if nis:
            # With the right jitter, the mean NIS is 2: one for each axis across the ray.
            excess = sum(min(each, _MAX_TEACHING_NIS) for each in nis) / (2 * len(nis)) - 1
            rate = min(_LEARNING_RATE * len(nis), _MAX_LEARNING_RATE)
            scale = self.jitter_scale * exp(rate * excess)
            self.jitter_scale = min(max(scale, 1.0), _MAX_JITTER_SCALE)

    def log_clutter_per_m2(self, distance_m: float) -> float:
        """False sightings are taken to fill a square half as wide as it is far away."""
        per_image = max(self._strays / max(self._images, 1.0), _MIN_FALSE_PER_IMAGE)
        return log(per_image / max(distance_m / 2, 1.0) ** 2)
