"""How far the slow drift of the pose's errors can move a calibration (a consider covariance).

A fit absorbs much of a slow drift into its unknowns. On a straight pass, a receiver that drifts
sideways by a metre looks just like a mount that is turned. So the drift is written as a sum of
smooth shapes, each with the size that `[errors]` gives it. With Φ for what they do to the residuals,
J for the fit's Jacobian and G for its gain:

    M = G Φ        is how they move the unknowns
    T = Φ - J M    is the part of them that stays in the residuals r

In an orbit T is large, so the residuals can show that there was little drift. On a pass they cannot.
Given the residuals, the shapes' coefficients have the covariance P and the mean w:

    P = (I + TᵀT)⁻¹        w = P Tᵀ r        covariance = M (P + w wᵀ) Mᵀ
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sensorfusion.fusion.adjustment.model import OWN_POSE_FACTOR, RayModel
from sensorfusion.fusion.rays import Ray
from sensorfusion.geo.frames import Array

# These index the pose errors of `RayModel`. Its last, lateness, is one of the fit's unknowns.
_NORTH, _EAST, _DOWN, _HEADING, _ROLL, _PITCH = range(6)
_DRIFTING_IN_TIME = (_NORTH, _EAST, _DOWN, _ROLL, _PITCH)
# The width of each bump in time. A faster error than this counts as noise.
_BUMP_S = 14.0
_MAX_BUMPS = 30
# A compass's error is mostly a sine of the heading, and partly one of twice the heading.
_COMPASS_HARMONICS = {1: 0.87, 2: 0.5}


class LinearFit(NamedTuple):
    """A fit's last linearisation. Each ray has three rows, in sigmas. A missing residual's row is 0."""

    residuals: Array
    jacobian: Array
    gain: Array
    by_end: Array  # Rays × 3 × 3: the residuals' derivatives by the ray's end, in ECEF.


def drift_covariance(fit: LinearFit, rays: Sequence[Ray], distances_m: Array) -> Array:
    """What drift adds to the covariance of the unknowns. `distances_m` are those of the targets."""
    by_error = fit.by_end @ (RayModel.of(rays, 0.0).effects_m(distances_m) * OWN_POSE_FACTOR)
    shapes = dict.fromkeys(_DRIFTING_IN_TIME, _bumps(rays))
    shapes[_HEADING] = _compass_waves(rays)
    columns = []
    for error, shape in shapes.items():
        # An error's mean is a bias, which the mount's angles or the target's place take up.
        centred = shape - shape.mean(axis=0)
        columns.append(by_error[:, :, error, None] * centred[:, None])
    effects = np.concatenate(columns, axis=2).reshape(len(fit.residuals), -1)
    moves = fit.gain @ effects
    visible = effects - fit.jacobian @ moves
    posterior = np.linalg.inv(np.eye(visible.shape[1]) + visible.T @ visible)
    coefficients = posterior @ visible.T @ fit.residuals
    covariance: Array = moves @ (posterior + np.outer(coefficients, coefficients)) @ moves.T
    return covariance


def _bumps(rays: Sequence[Ray]) -> Array:
    """Overlapping Gaussians in time, as columns. A random sum of them has unit variance."""
    times_s = np.array([ray.time_s for ray in rays])
    width_s = max(_BUMP_S, float(np.ptp(times_s)) / _MAX_BUMPS)
    centres_s = np.arange(times_s.min() - width_s, times_s.max() + 2 * width_s, width_s)
    bumps = np.exp(-0.5 * ((times_s[:, None] - centres_s) / width_s) ** 2)
    normalised: Array = bumps / np.linalg.norm(bumps, axis=1, keepdims=True)
    return normalised


def _compass_waves(rays: Sequence[Ray]) -> Array:
    headings_rad = np.array([ray.heading_rad for ray in rays])
    return np.column_stack(
        [
            size * wave(harmonic * headings_rad)
            for harmonic, size in _COMPASS_HARMONICS.items()
            for wave in (np.sin, np.cos)
        ]
    )
