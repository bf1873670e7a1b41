"""Solves one still point from a few views, by generalised least squares.

The residuals and the errors are those of `model.py`. With one point the pose errors need not be
solved for. They go into the residuals' covariance instead, which leaves three unknowns:

    Σ = I + R + Σₖ (aₖ² + bₖ² C) ∘ (Eₖ Eₖᵀ)    Eₖ holds the derivatives by pose error k
    minimise  χ² = rᵀ Σ⁻¹ r + (depth below the ground / its sigma)²

Photos' own errors are independent, but a moving camera's change gradually. So C, their correlation
between two views, falls with the time between them and with the change of direction and heading.
This is why a hundred views from one orbit count as a handful. R is what rocking adds for a camera
whose latency is unknown.
"""

from collections.abc import Sequence
from math import dist, hypot
from typing import NamedTuple

import numpy as np

from sensorfusion.fusion.adjustment.model import (
    OWN_POSE_FACTOR,
    POSE_SIZE,
    SHARED_POSE_FACTOR,
    GroundModel,
    RayModel,
)
from sensorfusion.fusion.adjustment.observations import Observation
from sensorfusion.fusion.rays import Ray
from sensorfusion.geo.frames import Array

# A compass's error is a sine of the heading, so it takes about a quarter turn to change.
_CORRELATION_ANGLE_RAD = 2.0
_CORRELATION_TIME_S = 120.0
_MAX_ITERATIONS = 8
# After a step of less than this share of the distance, another would change under a centimetre.
_CONVERGED_PER_DISTANCE = 0.005
_MAX_STEP_PER_DISTANCE = 0.5
_MIN_DISTANCE_M = 1e-6
# These keep parallel rays solvable. The second is for rays so precise that rounding loses the first.
_MIN_INFORMATION_PER_M2 = 1e-8 * np.eye(3)
_DIAGONAL_FACTOR = 1 + 1e-12 * np.eye(3)


class PointFit(NamedTuple):
    position_m: Array  # In ECEF.
    covariance_m2: Array
    chi2: float
    degrees_of_freedom: int
    ground_chi2: float  # The part of χ² that comes of holding the point to the ground.
    ground_shift_m: Array  # How far ground that is one sigma lower would move the point.
    # The χ² and the degrees of freedom that the last ray adds, that the last two add, and so on.
    recent_increments: list[tuple[float, int]]


def fit_point(
    rays: Sequence[Ray], ground: Observation | None, start_m: Array, mark_sigma_deg: float
) -> PointFit:
    model = RayModel.of(rays, mark_sigma_deg)
    plane = GroundModel.of([ground])
    per_sigma = 1 / np.hypot(1.0, plane.shared_factors)
    correlations = _own_correlations(rays).repeat(3, axis=0).repeat(3, axis=1)
    noise = np.eye(3 * len(rays)) + _rocking_covariance(rays, model)
    no_errors = np.zeros((len(rays), POSE_SIZE))
    position_m = start_m
    for _ in range(_MAX_ITERATIONS):
        residuals = model.linearise(position_m[None].repeat(len(rays), axis=0), no_errors)
        shared = residuals.by_pose.reshape(-1, POSE_SIZE) * SHARED_POSE_FACTOR
        own = residuals.by_pose.reshape(-1, POSE_SIZE) * OWN_POSE_FACTOR
        covariance = noise + shared @ shared.T + correlations * (own @ own.T)

        # `of_rays` and `of_all` are [J r]ᵀ Σ⁻¹ [J r], which holds the information, the gradient and χ².
        system = np.column_stack([residuals.by_point.reshape(-1, 3), residuals.values.ravel()])
        whitened = np.linalg.solve(np.linalg.cholesky(covariance), system)
        of_rays = whitened.T @ whitened
        depth = plane.linearise(position_m[None], 0.0).scaled(per_sigma)
        ground_row = np.concatenate([depth.by_point[0], depth.values])
        of_all = of_rays + ground_row[:, None] * ground_row

        step_m, covariance_m2, chi2 = _minimise(of_all)
        place_m = position_m.tolist()
        distance_m = min(dist(place_m, ray.frame.ecef) for ray in rays)
        step_per_distance = hypot(*step_m.tolist()) / max(distance_m, _MIN_DISTANCE_M)
        position_m = position_m + step_m / max(step_per_distance / _MAX_STEP_PER_DISTANCE, 1.0)
        if step_per_distance < _CONVERGED_PER_DISTANCE:
            break
    residual_counts = np.count_nonzero(model.inverse_sigmas, axis=1)
    count = int(residual_counts.sum()) + (ground is not None)
    ground_chi2 = chi2 - _minimise(of_rays)[2]
    ground_shift_m = covariance_m2 @ ground_row[:3]
    recent_chi2s = chi2 - _earlier_chi2s(whitened, ground_row)[::-1]
    recent_counts = residual_counts[:1:-1].cumsum()
    recent = list(zip(recent_chi2s.tolist(), recent_counts.tolist(), strict=True))
    return PointFit(position_m, covariance_m2, chi2, count - 3, ground_chi2, ground_shift_m, recent)


def _earlier_chi2s(whitened: Array, ground_row: Array) -> Array:
    """χ² for the first two rays, the first three, and so on up to all but the last.

    Cholesky's factor is triangular, so a ray's whitened rows do not depend on the later rays.
    """
    rows = whitened.reshape(-1, 3, 4)[:-1]
    normals = np.cumsum(rows.swapaxes(1, 2) @ rows, axis=0)[1:] + np.outer(ground_row, ground_row)
    gradients = normals[:, :3, 3:]
    steps_m = np.linalg.solve(_damped(normals[:, :3, :3]), gradients)
    chi2s: Array = normals[:, 3, 3] - (gradients * steps_m).sum(axis=(1, 2))
    return chi2s


def chi2_limit(degrees_of_freedom: int, sigmas: float) -> float:
    """The χ² that is as rare as this many sigmas of a Gaussian, by Wilson and Hilferty's formula."""
    count = max(degrees_of_freedom, 1)
    variance = 2 / (9 * count)
    return float(count * (1 - variance + sigmas * variance**0.5) ** 3)


def _minimise(normal: Array) -> tuple[Array, Array, float]:
    """The Gauss-Newton step, the covariance, and χ² after that step."""
    covariance_m2 = np.linalg.inv(_damped(normal[:3, :3]))
    step_m = -covariance_m2 @ normal[:3, 3]
    return step_m, covariance_m2, float(normal[3, 3] + normal[3, :3] @ step_m)


def _damped(information: Array) -> Array:
    damped: Array = information * _DIAGONAL_FACTOR + _MIN_INFORMATION_PER_M2
    return damped


def _rocking_covariance(rays: Sequence[Ray], model: RayModel) -> Array:
    """A camera of unknown latency is equally late in all its views, so they share these errors."""
    swings = [ray.uneven_swings() for ray in rays]
    turns_rad = np.zeros((len(rays), 3, max(map(len, swings))))
    for index, ray in enumerate(rays):
        if swings[index]:
            turns_rad[index, :2] = np.array(ray.across()) @ np.transpose(swings[index])
    effects = np.concatenate(turns_rad * model.inverse_sigmas[..., None])
    covariance: Array = effects @ effects.T
    return covariance


def _own_correlations(rays: Sequence[Ray]) -> Array:
    if len(rays) == 1:
        return np.ones((1, 1))
    attitudes = np.array([ray.direction + ray.right for ray in rays])
    times_s = np.array([ray.time_s for ray in rays])
    turns_rad = np.linalg.norm(attitudes[:, None] - attitudes, axis=2)
    intervals_s = np.abs(times_s[:, None] - times_s)
    correlations: Array = np.exp(
        -turns_rad / _CORRELATION_ANGLE_RAD - intervals_s / _CORRELATION_TIME_S
    )
    return correlations
