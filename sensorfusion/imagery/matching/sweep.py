"""Finds how far along its ray a clicked point lies, by a plane sweep.

The patch around the click is laid on a plane at each of many distances, and looked up in the
neighbouring images. At the right distance they show the same thing, which is measured by normalised
cross-correlation (NCC). The plane is level, unless the ray nearly is.

Repeating texture and moving targets give false peaks. So a peak must stand clear of the others, and
two neighbours must agree on it. With only one, it must be higher, and lie near the tie points.
"""

from collections.abc import Sequence
from typing import NamedTuple

import cv2
import numpy as np

from sensorfusion.geo.frames import Array
from sensorfusion.imagery.matching.cameras import Camera
from sensorfusion.imagery.matching.sources import Grey

# Pixels here are those of the shrunken images.
_PATCH_RADIUS_PX = 7
_STEP_PX = 0.7
_MIN_STEPS = 15
_MAX_STEPS = 200
_PEAK_RADIUS_PX = 3.0
_SIGMA_PX = 1.0
_MIN_NCC = 0.7
_MIN_LONE_NCC = 0.8
_MIN_PEAK_LEAD = 0.05
_MIN_CONTRAST = 1.5  # A patch whose grey levels vary less than this shows only noise.
_MIN_LEVEL_DESCENT = 0.3


class Picture(NamedTuple):
    camera: Camera
    grey: Grey

    def sample(self, pixels: Array) -> Array:
        """The grey level at each full-size pixel. The last axis holds u and v."""
        scale = np.divide(self.grey.shape[::-1], self.camera.photo.shown_size)
        places = np.clip((pixels + 0.5) * scale - 0.5, -1, 1e4).astype(np.float32)
        levels = cv2.remap(self.grey, places, None, cv2.INTER_LINEAR, None, cv2.BORDER_REPLICATE)
        return np.asarray(levels, dtype=float)


class Found(NamedTuple):
    distance_m: float
    sigma_m: float
    pixels: dict[int, Array]  # Where it shows, by the index of each neighbour that agrees.


def sweep(
    picture: Picture,
    pixel: Array,
    neighbours: Sequence[Picture],
    searched_m: tuple[float, float],
    likely_m: tuple[float, float],
) -> Found | None:
    """`searched_m` is the span of distances to try, and `likely_m` that of the tie points."""
    camera = picture.camera
    steps = np.arange(-_PATCH_RADIUS_PX, _PATCH_RADIUS_PX + 1) * camera.working_px
    patch_pixels = pixel + np.stack(np.meshgrid(steps, steps), axis=-1).reshape(-1, 2)
    patch = picture.sample(patch_pixels[None])[0]
    if not neighbours or patch.std() < _MIN_CONTRAST:
        return None
    rays = camera.directions(patch_pixels)
    centre = len(rays) // 2
    normal = camera.down if rays[centre] @ camera.down > _MIN_LEVEL_DESCENT else rays[centre]
    patch_per_m = rays * ((rays[centre] @ normal) / (rays @ normal))[:, None]

    # Even steps of inverse distance are nearly even steps in a neighbour's image.
    ends_m = camera.position_m + np.outer(searched_m, rays[centre])
    spans_px = np.array([_span_px(neighbour.camera, ends_m) for neighbour in neighbours])
    count = int(np.clip(spans_px.max() / _STEP_PX, _MIN_STEPS, _MAX_STEPS))
    distances_m = 1 / np.linspace(1 / searched_m[0], 1 / searched_m[1], count)
    points_m = camera.position_m + distances_m[:, None, None] * patch_per_m
    scores = np.array([_correlations(patch, neighbour, points_m) for neighbour in neighbours])

    ranked = np.sort(scores, axis=0)[::-1]
    best = None
    if len(neighbours) >= 2:
        best = _clear_peak(ranked[:2].mean(axis=0), spans_px.max())
        if best is not None and ranked[1, best] < _MIN_NCC:
            best = None
    if best is None:
        best = _clear_peak(ranked[0], spans_px.max())
        if best is None or ranked[0, best] < _MIN_LONE_NCC:
            return None
        if not likely_m[0] <= distances_m[best] <= likely_m[1]:
            return None

    agreeing = np.flatnonzero(scores[:, best] >= _MIN_NCC).tolist()
    step_m = abs(distances_m[best + 1] - distances_m[best - 1]) / 2
    sigma_m = step_m * _SIGMA_PX * count / max(spans_px[agreeing].max(), 1e-3)
    point_m = points_m[best, centre][None]
    pixels = {index: neighbours[index].camera.pixels(point_m)[0][0] for index in agreeing}
    return Found(float(distances_m[best]), float(sigma_m), pixels)


def _span_px(camera: Camera, ends_m: Array) -> float:
    """By the angle between the ends, since either may lie outside the image."""
    offsets_m = ends_m - camera.position_m
    near, far = offsets_m / np.linalg.norm(offsets_m, axis=1, keepdims=True)
    return float(np.linalg.norm(near - far)) * camera.lens.fx / camera.working_px


def _correlations(patch: Array, neighbour: Picture, points_m: Array) -> Array:
    """The NCC at each distance. It is -1 where the patch leaves the image."""
    pixels, is_shown = neighbour.camera.pixels(points_m.reshape(-1, 3))
    levels = neighbour.sample(pixels.reshape(*points_m.shape[:2], 2))
    levels -= levels.mean(axis=1, keepdims=True)
    centred = patch - patch.mean()
    scores = levels @ centred / (np.linalg.norm(levels, axis=1) * np.linalg.norm(centred) + 1e-9)
    return np.where(is_shown.reshape(levels.shape).all(axis=1), scores, -1.0)


def _clear_peak(scores: Array, span_px: float) -> int | None:
    """None if the best is at either end of the search, or if another place is nearly as good."""
    best = int(scores.argmax())
    if best in (0, len(scores) - 1):
        return None
    radius = _PEAK_RADIUS_PX * len(scores) / max(span_px, 1e-3)
    is_elsewhere = np.abs(np.arange(len(scores)) - best) > radius
    if not is_elsewhere.any() or scores[is_elsewhere].max() > scores[best] - _MIN_PEAK_LEAD:
        return None
    return best
