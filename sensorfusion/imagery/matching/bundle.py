"""Bundle adjustment of the images' poses, their lenses and the tie points, held by the tags.

The unknowns are:

    for each camera   a shift in metres and a rotation vector, both from what its tags say
    for each lens     the logarithm of a factor on its focal length; additions to k1 and k2; and
                      an error of heading, pitch and roll that all of its images share; and how far
                      ahead of its tagged position the camera is, as a tag lags the exposure
    for each point    its place

The cost is the Cauchy loss of each tie point's reprojection, and of each camera's priors, which
hold only its own errors. A shift that all cameras share changes no pixel, so it is no unknown here,
and it stays in every ellipse.

It is minimised by Gauss-Newton with iteratively reweighted least squares. The points are eliminated
by the Schur complement, and what is left is solved by sparse LU. Covariances come from solving the
same equations for random residuals (Papandreou and Yuille, 2010), which needs no dense inverse.

`fusion.adjustment` solves a few marks, as rays. This has 100,000 pixels and a lens to find.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from math import exp, hypot, log, sqrt
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu
from scipy.spatial.transform import Rotation

from sensorfusion.geo.frames import Array
from sensorfusion.geo.lens import Lens
from sensorfusion.imagery.matching.cameras import Camera, Indices, project
from sensorfusion.imagery.matching.ties import Ties
from sensorfusion.interfaces.photos import Photo

_POSE_SIZE = 6
_LENS_SIZE = 3
_GROUP_SIZE = 7  # A lens's three terms; its shared heading, pitch and roll; and its lag.

# A compass and a mount are seldom further out than this. The tilts also stand for the lens's
# principal point, which may be 1% of the image from where it is taken to be.
_SHARED_ANGLE_SIGMAS_RAD = np.radians([5.0, 1.5, 1.5])
# Of the focal length, k1 and k2. A lens that states its distortion has been calibrated.
_LENS_SIGMAS = (0.03, 0.05, 0.05)
_CALIBRATED_LENS_SIGMAS = (0.005, 0.005, 0.005)
# The loss starts wide enough for the tags' errors, in pixels of the shrunken image, and then narrows.
_LOSS_SCALES_PX = (100, 100, 100, 50, 50, 30, 20, 12, 8, 5, 3, 2, 1.5, *[1.0] * 15)
# Until the poses are roughly right, a lens would bend to explain their errors.
_LENS_FREE_BELOW_PX = 10.0
ITERATIONS = len(_LOSS_SCALES_PX)
_PRIOR_LOSS_SIGMAS = 3.0
_CONVERGED_M = 0.005
_POINT_DAMPING = 1e-6  # As a share of a point's information. It holds one whose rays are parallel.
_MAX_POINT_STEP_PER_DISTANCE = 0.3
_DERIVATIVE_STEP = 1e-6
_SAMPLES = 64  # They give each sigma to within 9%.
_SAMPLES_PER_BATCH = 8


class OwnSigmas(NamedTuple):
    """The errors that one camera's tags do not share with the others'."""

    position_m: float
    height_m: float
    heading_deg: float
    tilt_deg: float


class Adjusted(NamedTuple):
    """Each array has a row for each camera."""

    poses: Array  # The shift in north, east and down, and the rotation vector about those axes.
    lenses: Array  # The three terms that `adjusted_lens` takes.
    pose_sigmas: Array
    lens_sigmas: Array
    range_sigmas: Array  # Of the distances to its tie points, as a share of them.


def adjusted_lens(lens: Lens, terms: Array) -> Lens:
    log_factor, k1, k2 = terms.tolist()
    factor = exp(log_factor)
    return replace(lens, fx=lens.fx * factor, fy=lens.fy * factor, k1=lens.k1 + k1, k2=lens.k2 + k2)


def adjusted_camera(camera: Camera, pose: Array, lens_terms: Array) -> Camera:
    turn = Rotation.from_rotvec(camera.ned_axes @ pose[3:]).as_matrix()
    return replace(
        camera,
        photo=replace(camera.photo, lens=adjusted_lens(camera.lens, lens_terms)),
        position_m=camera.position_m + camera.ned_axes @ pose[:3],
        rotation=turn @ camera.rotation,
    )


@dataclass
class _NormalEquations:
    """J is split into its columns for the cameras and for the points. The priors are its last rows."""

    by_cameras: sparse.csr_array
    by_points: sparse.csr_array
    priors: sparse.csr_array
    point_covariances: sparse.bsr_array

    def __post_init__(self) -> None:
        self._coupling = (self.by_cameras.T @ self.by_points).tocsr()
        self._eliminator = self._coupling @ self.point_covariances.tocsr()
        reduced = self.by_cameras.T @ self.by_cameras + self.priors.T @ self.priors
        reduced -= self._eliminator @ self._coupling.T
        # It is positive definite, so it needs no pivoting, which would spoil its sparsity.
        self._factor = splu(
            reduced.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True}
        )

    def solve(self, residuals: Array, prior_residuals: Array) -> tuple[Array, Array]:
        """The steps of the cameras and of the points that best cancel these residuals."""
        point_gradient = self.by_points.T @ residuals
        gradient = self.by_cameras.T @ residuals + self.priors.T @ prior_residuals
        camera_step = -self._factor.solve(gradient - self._eliminator @ point_gradient)
        point_step = -(self.point_covariances @ (point_gradient + self._coupling.T @ camera_step))
        return camera_step, point_step


class Bundle:
    def __init__(self, cameras: Sequence[Camera], sigmas: Sequence[OwnSigmas], ties: Ties) -> None:
        self._cameras = cameras
        self._ties = ties
        photos = {camera.lens: camera.photo for camera in cameras}
        self._lenses = list(photos)
        group_of_lens = {lens: group for group, lens in enumerate(self._lenses)}
        self._group = np.array([group_of_lens[camera.lens] for camera in cameras])
        self._first_group_column = _POSE_SIZE * len(cameras)
        self._unknowns = np.zeros(self._first_group_column + _GROUP_SIZE * len(self._lenses))
        self._priors = self._prior_rows(sigmas, list(photos.values()))
        self._ned_axes = np.array([camera.ned_axes for camera in cameras])
        self._working_px = np.array([camera.working_px for camera in cameras])[ties.camera]
        stored = [camera.stored(ties.pixels[rows]) for camera, rows in ties.by_camera(cameras)]
        self._stored_pixels = np.vstack(stored)
        group_of_row = self._group[ties.camera]
        self._rows_of_group = [
            np.flatnonzero(group_of_row == group) for group in range(len(photos))
        ]

    def _poses(self, unknowns: Array) -> Array:
        return unknowns[: self._first_group_column].reshape(-1, _POSE_SIZE, *unknowns.shape[1:])

    def _lens_terms(self, unknowns: Array) -> Array:
        groups = unknowns[self._first_group_column :].reshape(-1, _GROUP_SIZE, *unknowns.shape[1:])
        return groups[:, :_LENS_SIZE]

    def _prior_rows(self, sigmas: Sequence[OwnSigmas], photos: Sequence[Photo]) -> sparse.csr_array:
        """The matrix that gives each prior's residual, in sigmas, from the unknowns."""
        rows = sparse.lil_array((len(self._unknowns),) * 2)
        for index, (camera, own) in enumerate(zip(self._cameras, sigmas, strict=True)):
            start = _POSE_SIZE * index
            shift = slice(start, start + 3)
            turn = slice(start + 3, start + 6)
            shared = self._first_group_column + _GROUP_SIZE * self._group[index] + _LENS_SIZE
            rows[shift, shift] = np.diag(
                1 / np.array([own.position_m, own.position_m, own.height_m])
            )
            angle_axes = _angle_axes(camera)
            ahead = angle_axes[2]
            rows[shift, shared + 3] = -ahead[:, None] / own.position_m
            weights = 1 / np.radians([own.heading_deg, own.tilt_deg, own.tilt_deg])
            rows[turn, turn] = weights[:, None] * angle_axes
            rows[turn, shared : shared + 3] = -np.diag(weights)
        sigma_lag_m = np.median([own.position_m for own in sigmas])
        for group, photo in enumerate(photos):
            start = self._first_group_column + _GROUP_SIZE * group
            terms = slice(start, start + _GROUP_SIZE)
            rows[terms, terms] = np.diag(
                1 / np.r_[_lens_sigmas(photo), _SHARED_ANGLE_SIGMAS_RAD, sigma_lag_m]
            )
        return rows.tocsr()

    def solve(self, points_m: Array, on_iteration: Callable[[int], None]) -> Adjusted:
        points_m = points_m.copy()
        for iteration, loss_scale_px in enumerate(_LOSS_SCALES_PX):
            on_iteration(iteration)
            offsets_m, rotations = self._offsets_m(points_m)
            equations, residuals, prior_residuals = self._linearise(
                offsets_m, rotations, loss_scale_px
            )
            camera_step, point_step = equations.solve(residuals, prior_residuals)
            self._unknowns += camera_step
            points_m += self._limited(point_step.reshape(-1, 3), offsets_m)
            has_settled = np.abs(self._poses(camera_step)[:, :3]).max() < _CONVERGED_M
            if has_settled and loss_scale_px == _LOSS_SCALES_PX[-1]:
                break
        on_iteration(ITERATIONS)
        sigmas, range_sigmas = self._sample_sigmas(equations, offsets_m)
        return Adjusted(
            self._poses(self._unknowns),
            self._lens_terms(self._unknowns)[self._group],
            self._poses(sigmas),
            self._lens_terms(sigmas)[self._group],
            range_sigmas,
        )

    def _offsets_m(self, points_m: Array) -> tuple[Array, Array]:
        """For each sighting: the point from its camera in north, east and down, and the rotation."""
        poses = self._poses(self._unknowns)
        tagged_m = np.array([camera.position_m for camera in self._cameras])
        tagged = np.array([camera.ned_axes.T @ camera.rotation for camera in self._cameras])
        rotations = Rotation.from_rotvec(poses[:, 3:]).as_matrix() @ tagged
        camera = self._ties.camera
        from_tagged_m = _row_times(
            points_m[self._ties.point] - tagged_m[camera], self._ned_axes[camera]
        )
        return from_tagged_m - poses[camera, :3], rotations[camera]

    def _linearise(
        self, offsets_m: Array, rotations: Array, loss_scale_px: float
    ) -> tuple[_NormalEquations, Array, Array]:
        ties = self._ties
        distances_m = np.linalg.norm(offsets_m, axis=1)
        directions = _row_times(offsets_m, rotations) / distances_m[:, None]
        pixels, by_direction, by_lens = self._project(directions)
        residuals = (pixels - self._stored_pixels) / self._working_px[:, None]
        weights = 1 / np.sqrt(1 + (residuals**2).sum(axis=1) / loss_scale_px**2)
        weights[directions[:, 0] <= 0.1] = 0.0  # The point has passed beside or behind the camera.
        # While the loss is wide, the pixels count for less, so that wrong matches cannot beat the tags.
        weights /= sqrt(loss_scale_px)
        scales = (weights / self._working_px)[:, None, None]

        by_offset = by_direction @ rotations.swapaxes(1, 2) * scales / distances_m[:, None, None]
        # Turning the camera by w moves the offset o by o × w, as the camera sees it.
        by_turn = np.cross(by_offset, offsets_m[:, None, :])
        by_turn += np.cross(by_turn, self._poses(self._unknowns)[ties.camera, None, 3:]) / 2
        by_point = by_offset @ self._ned_axes[ties.camera].swapaxes(1, 2)

        pose_columns = _POSE_SIZE * ties.camera[:, None] + np.arange(_POSE_SIZE)
        group_starts = self._first_group_column + _GROUP_SIZE * self._group[ties.camera]
        columns = np.hstack([pose_columns, group_starts[:, None] + np.arange(_LENS_SIZE)])
        by_camera = np.concatenate([-by_offset, by_turn, by_lens * scales], axis=2)
        point_columns = 3 * ties.point[:, None] + np.arange(3)

        prior_residuals = self._priors @ self._unknowns
        prior_weights = 1 / np.sqrt(1 + (prior_residuals / _PRIOR_LOSS_SIGMAS) ** 2)
        prior_weights[self._first_group_column :] = 1.0
        if loss_scale_px > _LENS_FREE_BELOW_PX:
            by_camera[:, :, _POSE_SIZE:] = 0.0
        equations = _NormalEquations(
            _sparse_rows(by_camera, columns, len(self._unknowns)),
            _sparse_rows(by_point, point_columns, 3 * ties.point_count),
            sparse.diags_array(prior_weights) @ self._priors,
            _block_inverse(ties.sum_by_point(by_point.swapaxes(1, 2) @ by_point)),
        )
        return equations, (residuals * weights[:, None]).ravel(), prior_residuals * prior_weights

    def _project(self, directions: Array) -> tuple[Array, Array, Array]:
        """The pixels, and their numerical derivatives by the direction and by the lens's terms."""
        pixels = np.empty((len(directions), 2))
        by_direction = np.empty((len(directions), 2, 3))
        by_lens = np.empty((len(directions), 2, _LENS_SIZE))
        all_terms = self._lens_terms(self._unknowns)
        for tagged, terms, rows in zip(self._lenses, all_terms, self._rows_of_group, strict=True):
            lens = adjusted_lens(tagged, terms)
            own = directions[rows]
            here = project(lens, own)
            pixels[rows] = here
            for axis, step in enumerate(np.eye(3) * _DERIVATIVE_STEP):
                by_direction[rows, :, axis] = project(lens, own + step) - here
                by_lens[rows, :, axis] = project(adjusted_lens(tagged, terms + step), own) - here
        return pixels, by_direction / _DERIVATIVE_STEP, by_lens / _DERIVATIVE_STEP

    def _limited(self, steps_m: Array, offsets_m: Array) -> Array:
        """Shortens each point's step to what its linearisation allows."""
        limits_m = np.empty(len(steps_m))
        limits_m[self._ties.point] = _MAX_POINT_STEP_PER_DISTANCE * np.linalg.norm(
            offsets_m, axis=1
        )
        lengths_m = np.linalg.norm(steps_m, axis=1) + 1e-12
        return np.asarray(steps_m * np.minimum(limits_m / lengths_m, 1.0)[:, None])

    def _sample_sigmas(self, equations: _NormalEquations, offsets_m: Array) -> tuple[Array, Array]:
        """The sigma of each of the cameras' unknowns, and of each camera's ranges."""
        ties = self._ties
        random = np.random.default_rng(0)
        along_per_m = offsets_m / (offsets_m**2).sum(axis=1, keepdims=True)
        along_ecef_per_m = _row_times(along_per_m, self._ned_axes[ties.camera].swapaxes(1, 2))
        squares = np.zeros(len(self._unknowns))
        range_squares = np.zeros(len(offsets_m))
        for _ in range(_SAMPLES // _SAMPLES_PER_BATCH):
            cameras, points_m = equations.solve(
                random.standard_normal((2 * len(offsets_m), _SAMPLES_PER_BATCH)),
                random.standard_normal((len(squares), _SAMPLES_PER_BATCH)),
            )
            squares += (cameras**2).sum(axis=1)
            points_m = points_m.reshape(-1, 3, _SAMPLES_PER_BATCH)
            ranges = _row_times(along_ecef_per_m, points_m[ties.point])
            ranges -= _row_times(along_per_m, self._poses(cameras)[ties.camera, :3])
            range_squares += (ranges**2).sum(axis=1)
        typical = [
            np.median(range_squares[rows]) if rows.stop > rows.start else 0.0
            for _, rows in ties.by_camera(self._cameras)
        ]
        return np.sqrt(squares / _SAMPLES), np.sqrt(np.array(typical) / _SAMPLES)


def _angle_axes(camera: Camera) -> Array:
    """Its rows are the axes of heading, pitch and roll, in north, east and down."""
    forward, right, _ = (camera.ned_axes.T @ camera.rotation).T
    # An image on its side has no level right-hand axis, but then it looks toward the horizon.
    level_right = right[:2] if hypot(*right[:2]) > 0.3 else np.array([-forward[1], forward[0]])
    north, east = level_right / hypot(*level_right)
    return np.array([[0.0, 0.0, 1.0], [north, east, 0.0], [east, -north, 0.0]])


def _lens_sigmas(photo: Photo) -> Array:
    assert photo.lens
    sigmas = np.array(_CALIBRATED_LENS_SIGMAS if photo.lens.k1 else _LENS_SIGMAS)
    if photo.other_lens:
        sigmas[0] = hypot(sigmas[0], log(photo.other_lens.fx / photo.lens.fx))
    return sigmas


def _row_times(vectors: Array, matrices: Array) -> Array:
    """Each row vector times its own matrix."""
    return np.asarray(np.einsum("ni,nij->nj", vectors, matrices))


def _sparse_rows(values: Array, columns: Indices, column_count: int) -> sparse.csr_array:
    """Two rows for each sighting, both with entries at that sighting's columns."""
    row_starts = np.arange(2 * len(values) + 1, dtype=np.int32) * columns.shape[1]
    indices = np.repeat(columns.astype(np.int32), 2, axis=0).ravel()
    return sparse.csr_array((values.ravel(), indices, row_starts), (2 * len(values), column_count))


def _block_inverse(information: Array) -> sparse.bsr_array:
    damping = _POINT_DAMPING * np.trace(information, axis1=1, axis2=2) + 1e-12
    blocks = np.linalg.inv(information + damping[:, None, None] * np.eye(3))
    count = len(blocks)
    return sparse.bsr_array((blocks, np.arange(count), np.arange(count + 1)))
