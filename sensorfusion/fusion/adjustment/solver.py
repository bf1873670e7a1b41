"""Minimises the residuals of `model.py`, by Gauss-Newton with iteratively reweighted least squares.

The cost is the sum of each ray's Cauchy loss, each ground residual's Geman-McClure loss, and the
priors |o|² + |s|². At each iteration, a residual of size r is multiplied by

    1 / sqrt(1 + (r / c)²)   for a ray, so that a wrong mark loses its pull
    1 / (1 + (r / c)²)       for the ground, which lets go sooner, since a target may be on a roof

The unknowns fall in two groups. The local ones, X and o, each touch few residuals, so their
Jacobian J is sparse. The eight shared ones, s, touch nearly all, and their Jacobian K is dense.
With P and I for the priors, and g and h for the gradients, the normal equations are

    | A   B | | step of X and o |     | g |        A = JᵀJ + P,   B = JᵀK,   D = KᵀK + I
    | Bᵀ  D | | step of s       | = - | h |

A is factorised by sparse LU, and s is solved from the Schur complement S = D - Bᵀ A⁻¹ B. The
covariance of the local unknowns is A⁻¹ + (A⁻¹ B) S⁻¹ (A⁻¹ B)ᵀ. Its first term is approximated: see
`_covariances_given_shared`.
"""

from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import splu

from sensorfusion.fusion.adjustment.model import (
    GROUND_INDEX,
    OWN_POSE_FACTOR,
    POSE_SIZE,
    SHARED_POSE_FACTOR,
    SHARED_SIZE,
    GroundModel,
    GroundResiduals,
    RayModel,
    RayResiduals,
)
from sensorfusion.geo.frames import Array

Indices: TypeAlias = NDArray[np.intp]

# This is c above. It is near 2.4, at which the Cauchy loss is 95% efficient on Gaussian noise.
_LOSS_SCALE_SIGMAS = 2.5
# Until the poses are solved, a good ray may miss by their whole error: by default 2° of heading,
# or four times a mark's 0.5°. So c starts this many times wider, and narrows over as many iterations.
_WARM_UP = 4
_CONVERGED_M = 2e-3  # This is far below any ellipse.
_MAX_ITERATIONS = 40  # This bounds the time spent on marks that contradict each other.
# A step of over half the way to the nearest camera leaves the linearisation, and may pass behind it.
_MAX_STEP_PER_DISTANCE = 0.5
# A point has no prior. These keep the matrices invertible where its rays are parallel.
_POINT_DAMPING_PER_M2 = 1e-9
_MIN_INFORMATION_PER_M2 = 1e-12


class Solution(NamedTuple):
    points_m: Array  # In ECEF.
    covariances_m2: Array  # Of each point, in ECEF.
    ray_residuals: Array  # The size of each ray's, in sigmas.
    ray_chi2: Array  # Each ray's χ², with its photo's own pose error counted as noise.


class _Step(NamedTuple):
    points_m: Array
    own_errors: Array
    shared_errors: Array
    point_sensitivity_m: Array  # Each point's rows of A⁻¹ B.
    shared_covariance: Array  # S⁻¹.


class BundleAdjustment:
    """`point_of_ray` and `photo_of_ray` give the index of each ray's point and of its photo."""

    def __init__(
        self, rays: RayModel, ground: GroundModel, point_of_ray: Indices, photo_of_ray: Indices
    ) -> None:
        self._rays = rays
        self._ground = ground
        self._point_of_ray = point_of_ray
        self._photo_of_ray = photo_of_ray
        self._point_count = len(ground.anchors_m)
        self._photo_count = int(photo_of_ray.max()) + 1
        # The local unknowns are ordered as every X, then every o.
        self._first_pose_column = 3 * self._point_count
        self._column_count = self._first_pose_column + POSE_SIZE * self._photo_count

    def solve(self, initial_points_m: Array) -> Solution:
        points_m = initial_points_m.copy()
        own_errors = np.zeros((self._photo_count, POSE_SIZE))
        shared_errors = np.zeros(SHARED_SIZE)
        for iteration in range(1, _MAX_ITERATIONS + 1):
            loss_scale = _LOSS_SCALE_SIGMAS * max(_WARM_UP / iteration, 1.0)

            pose_errors = own_errors[self._photo_of_ray] * OWN_POSE_FACTOR
            pose_errors += shared_errors[:POSE_SIZE] * SHARED_POSE_FACTOR
            rays = self._rays.linearise(points_m[self._point_of_ray], pose_errors)
            ray_residuals = np.linalg.norm(rays.values, axis=1)
            rays = rays.scaled(1 / np.sqrt(1 + (ray_residuals[:, None] / loss_scale) ** 2))

            ground = self._ground.linearise(points_m, shared_errors[GROUND_INDEX])
            ground = ground.scaled(1 / (1 + (ground.values / loss_scale) ** 2))

            step = self._gauss_newton_step(rays, ground, own_errors, shared_errors)
            points_m += self._limited(step.points_m, points_m)
            own_errors += step.own_errors
            shared_errors += step.shared_errors
            longest_step_m = np.linalg.norm(step.points_m, axis=1).max()
            if iteration >= _WARM_UP and longest_step_m < _CONVERGED_M:
                break

        sensitivity_m = step.point_sensitivity_m
        from_shared_m2 = sensitivity_m @ step.shared_covariance @ sensitivity_m.swapaxes(1, 2)
        covariances_m2 = self._covariances_given_shared(rays, ground) + from_shared_m2
        ray_chi2 = self._ray_chi2(points_m, shared_errors)
        return Solution(points_m, covariances_m2, ray_residuals, ray_chi2)

    def _ray_chi2(self, points_m: Array, shared_errors: Array) -> Array:
        """A photo's own error can hide a wrong mark from the residuals, so here it counts as noise."""
        pose_errors = shared_errors[:POSE_SIZE] * SHARED_POSE_FACTOR
        rays = self._rays.linearise(points_m[self._point_of_ray], pose_errors)
        by_own = rays.by_pose * OWN_POSE_FACTOR
        covariances = np.eye(3) + by_own @ by_own.swapaxes(1, 2)
        values = rays.values[..., None]
        own_chi2: Array = (values * np.linalg.solve(covariances, values)).sum(axis=(1, 2))
        # The shared errors' prior belongs to no one ray, so each takes an equal part of it.
        return own_chi2 + float(shared_errors @ shared_errors) / len(own_chi2)

    def _gauss_newton_step(
        self, rays: RayResiduals, ground: GroundResiduals, own_errors: Array, shared_errors: Array
    ) -> _Step:
        split = self._first_pose_column
        residuals = np.concatenate([rays.values.ravel(), ground.values])
        local_jacobian = self._local_jacobian(rays, ground)
        shared_jacobian = _shared_jacobian(rays, ground)

        local_gradient = local_jacobian.T @ residuals
        local_gradient[split:] += own_errors.ravel()
        shared_gradient = shared_jacobian.T @ residuals + shared_errors

        prior = np.ones(self._column_count)
        prior[:split] = _POINT_DAMPING_PER_M2
        local_block = (local_jacobian.T @ local_jacobian + sparse.diags_array(prior)).tocsc()
        coupling = local_jacobian.T @ shared_jacobian
        shared_block = shared_jacobian.T @ shared_jacobian + np.eye(SHARED_SIZE)

        # A is positive definite, so it needs no pivoting, which would spoil its sparsity.
        factor = splu(local_block, "COLAMD", diag_pivot_thresh=0.0, options={"SymmetricMode": True})
        sensitivity = factor.solve(coupling)
        step_given_shared = factor.solve(-local_gradient)
        shared_covariance = np.linalg.inv(shared_block - coupling.T @ sensitivity)
        shared_step = shared_covariance @ (-shared_gradient - coupling.T @ step_given_shared)
        local_step = step_given_shared - sensitivity @ shared_step
        return _Step(
            points_m=local_step[:split].reshape(-1, 3),
            own_errors=local_step[split:].reshape(-1, POSE_SIZE),
            shared_errors=shared_step,
            point_sensitivity_m=sensitivity[:split].reshape(-1, 3, SHARED_SIZE),
            shared_covariance=shared_covariance,
        )

    def _local_jacobian(self, rays: RayResiduals, ground: GroundResiduals) -> sparse.csr_array:
        """J has three rows for each ray, and then one for each point's ground."""
        point_columns = np.arange(self._first_pose_column).reshape(-1, 3)
        pose_columns = np.arange(self._first_pose_column, self._column_count).reshape(-1, POSE_SIZE)
        ray_columns = np.hstack(
            [point_columns[self._point_of_ray], pose_columns[self._photo_of_ray]]
        )
        ray_values = np.concatenate([rays.by_point, rays.by_pose * OWN_POSE_FACTOR], axis=2)
        ray_rows = self._sparse_rows(ray_values, np.repeat(ray_columns, 3, axis=0))
        ground_rows = self._sparse_rows(ground.by_point, point_columns)
        return sparse.vstack([ray_rows, ground_rows]).tocsr()

    def _sparse_rows(self, values: Array, columns: Indices) -> sparse.csr_array:
        """A matrix with the same number of entries in every row, at these columns."""
        row_count, entries_per_row = columns.shape
        row_starts = np.arange(row_count + 1) * entries_per_row
        shape = (row_count, self._column_count)
        return sparse.csr_array((values.ravel(), columns.ravel(), row_starts), shape)

    def _limited(self, steps_m: Array, points_m: Array) -> Array:
        """Shortens each point's step to what its linearisation allows."""
        distances_m = np.linalg.norm(points_m[self._point_of_ray] - self._rays.origins_m, axis=1)
        limits_m = np.full(self._point_count, np.inf)
        np.minimum.at(limits_m, self._point_of_ray, _MAX_STEP_PER_DISTANCE * distances_m)
        lengths_m = np.linalg.norm(steps_m, axis=1) + 1e-12
        limited_m: Array = steps_m * np.minimum(limits_m / lengths_m, 1.0)[:, None]
        return limited_m

    def _covariances_given_shared(self, rays: RayResiduals, ground: GroundResiduals) -> Array:
        """Each point's block of A⁻¹, as if no other point helped to fix a photo's pose.

        A photo's own error then only adds to its ray's noise. The result is a little wide, and takes
        linear time, where inverting A would not.
        """
        # Marks of one point in one photo share that error, so it must not average out among them.
        pairs = self._point_of_ray * self._photo_count + self._photo_of_ray
        _, pair_of_ray, pair_counts = np.unique(pairs, return_inverse=True, return_counts=True)
        repeats = pair_counts[pair_of_ray]

        by_own = rays.by_pose * OWN_POSE_FACTOR
        ray_covariances = np.eye(3) + repeats[:, None, None] * (by_own @ by_own.swapaxes(1, 2))
        from_rays = rays.by_point.swapaxes(1, 2) @ np.linalg.solve(ray_covariances, rays.by_point)
        information = ground.by_point[:, :, None] * ground.by_point[:, None, :]
        information += _MIN_INFORMATION_PER_M2 * np.eye(3)
        np.add.at(information, self._point_of_ray, from_rays)
        return np.asarray(np.linalg.inv(information), dtype=float)


def _shared_jacobian(rays: RayResiduals, ground: GroundResiduals) -> Array:
    """K has the same rows as J."""
    ray_rows = rays.values.size
    jacobian = np.zeros((ray_rows + len(ground.values), SHARED_SIZE))
    jacobian[:ray_rows, :POSE_SIZE] = (rays.by_pose * SHARED_POSE_FACTOR).reshape(-1, POSE_SIZE)
    jacobian[ray_rows:, GROUND_INDEX] = ground.by_shared
    return jacobian
