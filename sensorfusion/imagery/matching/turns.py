"""Finds errors in the tags that are too large for the bundle adjustment to recover from.

These are an image that was saved turned by 180°, and a heading that is far out. Take a pair's
matches to level ground, as complex numbers p and q from the foot of each camera. If the cameras
stand at C and D, and their headings and heights need the complex factors A and B, then

    C + A p = D + B q

So a fit of q = m p + t gives B = (C - D) / t and A = B m, whose arguments are the heading errors.
The argument of m, which is their difference, is good even where the baseline D - C is short.

Each pair is tried with each of its images turned and not. The choice for the whole flight is the one
with the least error in sum, found by iterated conditional modes from each image's own vote.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.transform import Rotation

from sensorfusion.geo.frames import Array
from sensorfusion.imagery.corrections import half_turned
from sensorfusion.imagery.matching.cameras import Camera

# Costs are in radians. An oblique image that is upside down fits no similarity, which this weighs.
_MISFIT_WEIGHT = 3.0
_TURN_COST = 0.3  # The tags are believed unless the matches are this much better without them.
_DECISIVE_COST = 0.8
# Below this baseline, the errors of GNSS and tilt hide the direction from one camera to the other.
_GOOD_BASELINE_M = 5.0
_GOOD_BASELINE_PER_HEIGHT = 0.1
# The bundle adjustment recovers from a smaller error of heading by itself.
_GROSS_HEADING_RAD = np.radians(15.0)
_MAX_SWEEPS = 20


class PairMatches(NamedTuple):
    first: int  # The indices of the two cameras.
    second: int
    first_pixels: Array
    second_pixels: Array


class Turn(NamedTuple):
    """What the matches say of one image's tags."""

    is_turned: bool
    is_decisive: bool  # Whether the other choice is clearly worse.
    heading_rad: float  # To add to its heading. It is 0 unless the error is gross.

    def applied_to(self, camera: Camera) -> Camera:
        photo = half_turned(camera.photo) if self.is_turned else camera.photo
        about_down = Rotation.from_rotvec(self.heading_rad * camera.down).as_matrix()
        return replace(camera, photo=photo, rotation=about_down @ camera.rotation)


class _Fit(NamedTuple):
    headings_rad: tuple[float, float]
    weight: float  # From 0 to 1: how well the baseline shows those headings.
    cost: float


class _Link(NamedTuple):
    """A pair, as one of its two images sees it."""

    other: int
    place: int  # 0 if this image is the first of the pair, and 1 if it is the second.
    # The key is whether this image is turned, and whether the other is.
    fits: dict[tuple[bool, bool], _Fit]


def find_turns(cameras: Sequence[Camera], pairs: Sequence[PairMatches]) -> list[Turn]:
    links: list[list[_Link]] = [[] for _ in cameras]
    for pair in pairs:
        fits = _fits(cameras[pair.first], cameras[pair.second], pair)
        links[pair.first].append(_Link(pair.second, 0, fits))
        links[pair.second].append(_Link(pair.first, 1, {key[::-1]: fits[key] for key in fits}))

    def gain(index: int, choices: Sequence[bool] | None) -> float:
        """What turning this image saves. With no choices, each partner takes whichever suits."""
        total = -_TURN_COST
        for other, _, fits in links[index]:
            options = (False, True) if choices is None else (choices[other],)
            total += min(fits[False, option].cost for option in options)
            total -= min(fits[True, option].cost for option in options)
        return total

    is_turned = [gain(index, None) > 0 for index in range(len(cameras))]
    for _ in range(_MAX_SWEEPS):
        before = list(is_turned)
        for index in range(len(cameras)):
            is_turned[index] = gain(index, is_turned) > 0
        if is_turned == before:
            break

    turns = []
    for index, own in enumerate(is_turned):
        chosen = [(fits[own, is_turned[other]], place) for other, place, fits in links[index]]
        is_decisive = abs(gain(index, None) + _TURN_COST) > _DECISIVE_COST
        turns.append(Turn(own, is_decisive, _gross_heading_rad(chosen)))
    return turns


def _gross_heading_rad(fits: Sequence[tuple[_Fit, int]]) -> float:
    """The circular median of what the pairs with a good baseline say."""
    errors_rad = np.array([fit.headings_rad[place] for fit, place in fits if fit.weight == 1])
    if not errors_rad.size:
        return 0.0
    apart_rad = np.abs(np.angle(np.exp(1j * (errors_rad[:, None] - errors_rad))))
    # Of two that disagree, the one nearer to the tags wins.
    median_rad = float(errors_rad[np.argmin(apart_rad.sum(axis=1) + 0.01 * np.abs(errors_rad))])
    return median_rad if abs(median_rad) > _GROSS_HEADING_RAD else 0.0


def _fits(first: Camera, second: Camera, pair: PairMatches) -> dict[tuple[bool, bool], _Fit]:
    north_m, east_m, _ = (second.position_m - first.position_m) @ first.ned_axes
    baseline_m = complex(north_m, east_m)
    good_m = max(_GOOD_BASELINE_M, _GOOD_BASELINE_PER_HEIGHT * first.height_m)
    weight = min(abs(baseline_m) / good_m, 1.0) ** 2
    fits = {}
    for first_is_turned, second_is_turned in product((False, True), repeat=2):
        p = _on_ground_m(first, pair.first_pixels, first_is_turned)
        q = _on_ground_m(second, pair.second_pixels, second_is_turned)
        m, t, misfit = _similarity(p, q)
        second_factor = -baseline_m * t.conjugate()
        headings_rad = (float(np.angle(second_factor * m)), float(np.angle(second_factor)))
        cost = abs(np.angle(m)) + weight * np.abs(headings_rad).mean() + _MISFIT_WEIGHT * misfit
        fits[first_is_turned, second_is_turned] = _Fit(headings_rad, weight, float(cost))
    return fits


def _on_ground_m(camera: Camera, pixels: Array, is_turned: bool) -> NDArray[np.complex128]:
    if is_turned:
        camera = replace(camera, photo=half_turned(camera.photo))
    directions = camera.directions(pixels)
    north, east, _ = (directions @ camera.ned_axes).T
    return np.asarray((north + 1j * east) * camera.distances_to_ground_m(directions))


def _similarity(
    p: NDArray[np.complex128], q: NDArray[np.complex128]
) -> tuple[complex, complex, float]:
    """m, t, and the median residual as a share of the points' spread. The worst are left out."""
    is_kept = np.ones(len(p), dtype=bool)
    for _ in range(3):
        design = np.column_stack([p[is_kept], np.ones(is_kept.sum())])
        m, t = np.linalg.lstsq(design, q[is_kept], rcond=None)[0]
        residuals_m = np.abs(m * p + t - q)
        is_kept = residuals_m <= 2 * np.median(residuals_m)
    spread_m = np.median(np.abs(q - q.mean())) + 1e-9
    return complex(m), complex(t), float(np.median(residuals_m) / spread_m)
