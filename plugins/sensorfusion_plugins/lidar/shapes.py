"""The place and size of each group of points."""

from math import atan2, cos, sin, sqrt
from typing import NamedTuple

import numpy as np

from sensorfusion.geo import Array, Vector
from sensorfusion_plugins.lidar.settings import LidarSettings
from sensorfusion_plugins.lidar.voxels import Integers, clear_box, compiled, stretch_box

_SCRAP_SHARE = 0.25  # of the points of the object that it belongs to, at most
_DEEPEST_GAPS = 4


class Groups(NamedTuple):
    labels: Integers  # of each point that was given
    counts: Integers
    centres_m: Array  # of each group's box
    extents_m: Array  # its length and width, which are level, and its height


def measure(points_m: Array, labels: Integers) -> Groups:
    counts = np.bincount(labels)
    sums, boxes_m = np.zeros((len(counts), 5)), np.empty((len(counts), 6))
    centres_m, extents_m = np.empty((len(counts), 3)), np.empty((len(counts), 3))
    _measure(points_m, labels, counts, sums, boxes_m, centres_m, extents_m)
    return Groups(labels, counts, centres_m, extents_m)


def with_scraps_joined(
    points_m: Array, groups: Groups, sensor_m: Vector, settings: LidarSettings
) -> Groups:
    """A beam that grazes an object's top or side lands well behind the rest. It is no second object."""
    counts, sizes_m = groups.counts, groups.extents_m.max(axis=1)
    candidates = np.flatnonzero((counts >= settings.min_points) & (sizes_m <= settings.max_size_m))
    candidates = candidates[np.argsort(-counts[candidates], kind="stable")]
    owners, towards_m = np.arange(len(counts)), groups.centres_m - sensor_m
    if not _adopt(candidates, counts, towards_m, sizes_m, settings.cluster_gap_m, owners):
        return groups
    return measure(points_m, np.unique(owners, return_inverse=True)[1][groups.labels])


@compiled
def _adopt(
    largest_first: Integers,
    counts: Integers,
    towards_m: Array,
    sizes_m: Array,
    gap_m: float,
    owners: Integers,
) -> bool:
    has_changed = False
    for scrap in largest_first:
        for host in largest_first:
            if counts[scrap] > _SCRAP_SHARE * counts[host]:
                break
            range_m2 = behind_m2 = apart_m2 = 0.0
            for axis in range(3):
                step_m = towards_m[scrap, axis] - towards_m[host, axis]
                range_m2 += towards_m[host, axis] ** 2
                behind_m2 += step_m * towards_m[host, axis]
                apart_m2 += step_m**2
            behind_m = behind_m2 / sqrt(range_m2)
            if (
                owners[host] == host
                and 0 < behind_m <= min(sizes_m[host], _DEEPEST_GAPS * gap_m)
                and apart_m2 - behind_m**2 <= ((sizes_m[host] + gap_m) / 2) ** 2
            ):
                owners[scrap], has_changed = host, True
                break
    return has_changed


@compiled
def _measure(
    points_m: Array,
    labels: Integers,
    counts: Integers,
    sums: Array,
    boxes_m: Array,
    centres_m: Array,
    extents_m: Array,
) -> None:
    """Boxes each group along its own level axes, so that no size depends on the heading.

    A box's middle is nearer an object's than the mean is, which the side in view pulls forward.
    """
    for i in range(len(points_m)):
        n, e = points_m[i, 0], points_m[i, 1]
        for k, term in enumerate((n, e, n * n, n * e, e * e)):
            sums[labels[i], k] += term
    for label in range(len(counts)):
        n, e, count = sums[label, 0], sums[label, 1], counts[label]
        excess = sums[label, 2] - sums[label, 4] - (n * n - e * e) / count
        angle = atan2(2 * (sums[label, 3] - n * e / count), excess) / 2
        sums[label, 0], sums[label, 1] = cos(angle), sin(angle)
        clear_box(boxes_m, label)
    for i in range(len(points_m)):
        n, e, c, s = points_m[i, 0], points_m[i, 1], sums[labels[i], 0], sums[labels[i], 1]
        stretch_box(boxes_m, labels[i], (c * n + s * e, c * e - s * n, points_m[i, 2]))
    for label in range(len(counts)):
        for axis in range(3):
            extents_m[label, axis] = boxes_m[label, axis + 3] - boxes_m[label, axis]
            centres_m[label, axis] = (boxes_m[label, axis + 3] + boxes_m[label, axis]) / 2
        along, across, c, s = (
            centres_m[label, 0],
            centres_m[label, 1],
            sums[label, 0],
            sums[label, 1],
        )
        centres_m[label, 0], centres_m[label, 1] = c * along - s * across, s * along + c * across
