"""A constant-velocity Kalman filter, run for many targets at once.

The state is a position and a velocity in ECEF. It is where the target *appears* to be, biases and
all, so its covariance P holds only the jitter. Over a step of t seconds:

    F = | I  tI |      Q = q t G Gᵀ  +  | ΔB ΔBᵀ  0 |      G = | t/2 I |
        | 0   I |                       |   0     0 |          |   I   |

The first term of Q is a random acceleration. The second is how far the biases may have moved the
point: ΔB is the change in their effects since the last sighting.

q is low while a target holds its course, so that two targets can cross without being swapped. It is
high while the innovations lean one way (Bar-Shalom, Li and Kirubarajan, "Estimation with
Applications to Tracking and Navigation", section 11.2).
"""

from collections.abc import Iterator, Sequence
from math import sqrt
from typing import NamedTuple

import numpy as np

from sensorfusion.config.schema import TrackerSettings
from sensorfusion.fusion.adjustment.model import SHARED_SIZE
from sensorfusion.fusion.tracking.measurements import Measurements, Rows, Seen
from sensorfusion.geo.frames import Array

# These are q, as multiples of the square of `tracker.acceleration_mps2`.
_STEADY_Q = 0.02
_MANOEUVRE_Q = 4.0
# The lean is a fading mean of the innovations. Noise alone passes this χ² about one time in fifty.
_LEAN_GAIN = 0.3
_MANOEUVRE_CHI2 = 8.0
_MAX_SPEED_SIGMAS = 2.5  # A new target's speed is 0, and `tracker.max_speed_mps` is this far off.
_UNKNOWN_M2 = 1e6  # The variance of a place that nothing has measured yet.
_EYE = np.eye(3)


class States(NamedTuple):
    """The first axis of each array counts targets. One target keeps one row of each."""

    times_s: Array
    means: Array
    covariances: Array
    biases_m: Array  # Those of the last measurement.
    leans_m: Array  # How far the filter has lately lagged behind its measurements.
    is_manoeuvring: Array

    @classmethod
    def stack(cls, rows: Sequence["States"]) -> "States":
        return cls(*map(np.array, zip(*rows, strict=True)))

    def take(self, rows: Rows) -> "States":
        return States(*(column[rows] for column in self))

    def rows(self) -> Iterator["States"]:
        return map(States._make, zip(*self, strict=True))


def at_rest(time_s: float, position_m: Array, covariance_m2: Array, sigma_mps: float) -> States:
    """One target's state, with no speed. `sigma_mps` is how wrong that may be."""
    covariance = np.eye(6) * sigma_mps**2
    covariance[:3, :3] = covariance_m2
    return States(
        times_s=np.array(time_s),
        means=np.append(position_m, np.zeros(3)),
        covariances=covariance,
        biases_m=np.zeros((3, SHARED_SIZE)),
        leans_m=np.zeros(3),
        is_manoeuvring=np.array(False),
    )


def diffuse_prior(seen: Seen, settings: TrackerSettings) -> States:
    """A new filter's state. It knows nothing until it is updated with this sighting."""
    sigma_mps = settings.max_speed_mps / _MAX_SPEED_SIGMAS
    return at_rest(seen.ray.time_s, np.array(seen.point_m), _UNKNOWN_M2 * _EYE, sigma_mps)


def sigma_speed_mps(state: States) -> float:
    """One sigma of the jitter in one target's velocity, along a typical axis."""
    return sqrt(sum(state.covariances.diagonal().tolist()[3:]) / 3)


def predict(states: States, measurements: Measurements, settings: TrackerSettings) -> States:
    """Each state, at the time of the measurement in the same row."""
    steps_s = (measurements.times_s - states.times_s)[:, None, None]
    transitions = np.eye(6) + steps_s * np.eye(6, k=3)
    means = (transitions @ states.means[..., None])[..., 0]
    covariances = transitions @ states.covariances @ transitions.swapaxes(1, 2)

    q = np.where(states.is_manoeuvring, _MANOEUVRE_Q, _STEADY_Q) * settings.acceleration_mps2**2
    noise_gains = steps_s / 2 * np.eye(6, 3) + np.eye(6, 3, k=-3)
    covariances += q[:, None, None] * np.abs(steps_s) * _gram(noise_gains)
    covariances[:, :3, :3] += _gram(measurements.biases_m - states.biases_m)
    return states._replace(
        times_s=measurements.times_s,
        means=means,
        covariances=covariances,
        biases_m=measurements.biases_m,
    )


def innovate(predicted: States, measurements: Measurements) -> tuple[Array, Array]:
    """The innovations and their covariances, along each measurement's own axes."""
    axes = measurements.axes
    innovations_m = axes @ (measurements.points_m - predicted.means[:, :3])[..., None]
    covariances_m2 = axes @ predicted.covariances[:, :3, :3] @ axes.swapaxes(1, 2)
    return innovations_m, covariances_m2 + measurements.jitter_m2[..., None] * _EYE


def update(predicted: States, measurements: Measurements) -> States:
    innovations_m, covariances_m2 = innovate(predicted, measurements)
    axes = measurements.axes
    inverses = np.linalg.inv(covariances_m2)
    cross_covariances = axes @ predicted.covariances[:, :3]
    gains = cross_covariances.swapaxes(1, 2) @ inverses
    means = predicted.means + (gains @ innovations_m)[..., 0]
    covariances = predicted.covariances - gains @ cross_covariances
    covariances = (covariances + covariances.swapaxes(1, 2)) / 2

    # What the update leaves unexplained is averaged. The innovation of a new track is no lean.
    leans_m = (1 - _LEAN_GAIN) * predicted.leans_m
    leans_m += _LEAN_GAIN * (measurements.points_m - means[:, :3])
    along_axes_m = (axes @ leans_m[..., None])[..., 0]
    chi2 = (along_axes_m**2 / measurements.jitter_m2).sum(axis=1) * (2 - _LEAN_GAIN) / _LEAN_GAIN
    return predicted._replace(
        means=means, covariances=covariances, leans_m=leans_m, is_manoeuvring=chi2 > _MANOEUVRE_CHI2
    )


def _gram(matrices: Array) -> Array:
    return matrices @ matrices.swapaxes(1, 2)
