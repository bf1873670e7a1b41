"""Chains the matches of pairs into tie points, each of which is seen in two or more images."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from sensorfusion.geo.frames import Array
from sensorfusion.imagery.matching.cameras import Camera, Indices, Mask
from sensorfusion.imagery.matching.features import ranks_in_groups
from sensorfusion.imagery.matching.turns import PairMatches

# One tie point in each cell of a grid this size is enough to fix a pose. More cost only time.
_GRID_SIDE = 10
# A pair that overlaps by a sliver fills few cells, so each image keeps at least this many.
_MIN_TIES_PER_IMAGE = 80


@dataclass(frozen=True)
class Ties:
    """A row for each sighting of a tie point, in the order of the cameras."""

    camera: Indices
    point: Indices  # They count from 0, with none skipped.
    pixels: Array

    @property
    def point_count(self) -> int:
        return int(self.point.max(initial=-1)) + 1

    def where(self, is_kept: Mask) -> "Ties":
        """Those rows, without any point that is then seen only once."""
        counts = np.bincount(self.point[is_kept], minlength=self.point_count)
        is_kept = is_kept & (counts[self.point] >= 2)
        _, point = np.unique(self.point[is_kept], return_inverse=True)
        return Ties(self.camera[is_kept], point, self.pixels[is_kept])

    def by_camera(self, cameras: Sequence[Camera]) -> Iterator[tuple[Camera, slice]]:
        starts = np.searchsorted(self.camera, np.arange(len(cameras) + 1)).tolist()
        for index, camera in enumerate(cameras):
            yield camera, slice(starts[index], starts[index + 1])

    def sum_by_point(self, values: Array) -> Array:
        rows = len(self.point)
        adder = sparse.csr_array((np.ones(rows), (self.point, np.arange(rows))))
        return np.asarray(adder @ values.reshape(rows, -1)).reshape(-1, *values.shape[1:])


def chain_matches(pairs: Sequence[PairMatches]) -> Ties:
    """SIFT may describe one place twice, so a feature is known by its pixel."""
    # Each match gives two rows: one in the first half of these arrays, and one in the second.
    sides = [(pair.first, pair.first_pixels) for pair in pairs]
    sides += [(pair.second, pair.second_pixels) for pair in pairs]
    camera = np.concatenate([np.full(len(matched), index) for index, matched in sides])
    pixels = np.vstack([matched for _, matched in sides])
    # A key packs the camera, the column and the row into one integer.
    keys = (camera << 40) | (np.round(pixels + 1).astype(np.int64) @ (1 << 20, 1))
    _, first_rows, feature = np.unique(keys, return_index=True, return_inverse=True)
    starts, ends = feature.reshape(2, -1)
    graph = sparse.coo_array((np.ones(len(starts)), (starts, ends)), (len(first_rows),) * 2)
    _, point = connected_components(graph, directed=False)
    ties = Ties(camera[first_rows], point.astype(np.intp), pixels[first_rows])

    # A chain that comes back to one image at another pixel holds a wrong match.
    is_repeat = ranks_in_groups((ties.camera << 32) | ties.point, ties.point) > 0
    return ties.where(~np.isin(ties.point, ties.point[is_repeat]))


def thin(ties: Ties, cameras: Sequence[Camera]) -> Ties:
    """Keeps the points that are seen most often, spread over each image."""
    sizes = np.array([camera.photo.shown_size for camera in cameras])
    cells = np.clip(ties.pixels / sizes[ties.camera] * _GRID_SIDE, 0, _GRID_SIDE - 1).astype(int)
    groups = (ties.camera * _GRID_SIDE + cells[:, 0]) * _GRID_SIDE + cells[:, 1]
    # Ties are broken alike in every image, so that images tend to keep the same points.
    shuffle = np.random.default_rng(0).random(ties.point_count)
    costs = (shuffle - np.bincount(ties.point))[ties.point]
    ranks = ranks_in_groups(groups, costs)
    is_chosen = (ranks == 0) | (ranks_in_groups(ties.camera, ranks) < _MIN_TIES_PER_IMAGE)
    return ties.where(np.isin(ties.point, ties.point[is_chosen]))


def triangulate(ties: Ties, cameras: Sequence[Camera], ground_weight: float) -> Array:
    """Each point's place nearest to its rays. Level ground holds those whose rays are parallel."""
    origin_m = cameras[0].position_m  # ECEF's large values would cost precision.
    matrices = np.empty((len(ties.point), 3, 3))
    sides = np.empty((len(ties.point), 3))
    for camera, rows in ties.by_camera(cameras):
        directions = camera.directions(ties.pixels[rows])
        across = np.eye(3) - directions[:, :, None] * directions[:, None, :]
        position_m = camera.position_m - origin_m
        ground_m = position_m + directions * camera.distances_to_ground_m(directions)[:, None]
        matrices[rows] = across + ground_weight * np.eye(3)
        sides[rows] = across @ position_m + ground_weight * ground_m
    offsets_m = np.linalg.solve(ties.sum_by_point(matrices), ties.sum_by_point(sides)[..., None])
    return np.asarray(origin_m + offsets_m[..., 0])


def reprojection_errors_px(ties: Ties, cameras: Sequence[Camera], points_m: Array) -> Array:
    """In the shrunken image. It is infinite for a point that is behind its camera."""
    errors_px = np.empty(len(ties.point))
    for camera, rows in ties.by_camera(cameras):
        pixels, is_shown = camera.pixels(points_m[ties.point[rows]], margin=1.0)
        distances_px = np.linalg.norm(pixels - ties.pixels[rows], axis=1) / camera.working_px
        errors_px[rows] = np.where(is_shown, distances_px, np.inf)
    return errors_px
