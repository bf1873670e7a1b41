"""Runs the steps of matching over a flight's images, and keeps each step's result in the cache."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import lru_cache
from math import hypot

import cv2
import numpy as np
from threadpoolctl import threadpool_limits

from sensorfusion.fusion.rays import Sigmas
from sensorfusion.geo.frames import Array
from sensorfusion.imagery.matching import bundle, ties
from sensorfusion.imagery.matching.cache import ArrayCache, Arrays
from sensorfusion.imagery.matching.cameras import WORKING_SIDE_PX, Camera, Indices, Mask
from sensorfusion.imagery.matching.features import (
    MAX_FEATURES,
    MIN_MATCHES,
    USUAL_FEATURES,
    Features,
    find_features,
    match_features,
)
from sensorfusion.imagery.matching.pairs import choose_pairs
from sensorfusion.imagery.matching.sources import Grey, MatchProgress, Source
from sensorfusion.imagery.matching.turns import PairMatches, Turn, find_turns

# An image with fewer matches than this has its two likeliest pairs tried again with every feature.
_ENOUGH_MATCHES = 150
_RETRIES_PER_IMAGE = 2
_MAX_MATCHES_PER_PAIR = 500  # This bounds the memory. They are still spread over the overlap.
# Of a position's error, this share changes from one image to the next; the rest drifts slowly.
_OWN_POSITION_SHARE = 1 / 3
# A barometer keeps heights this consistent, however wrong their datum is.
_MAX_OWN_HEIGHT_M = 0.25
# Even with RTK, the antenna's place and the moment of exposure are no better known than this.
_MIN_OWN_M = 0.03
_MIN_OWN_DEG = 0.05
_GROSS_HEADING_SIGMA_DEG = 20.0
# As the square of an angle. Rays that cross at less than this rest on level ground: 1° while the
# poses are the tags', and next to nothing once they are adjusted.
_START_GROUND_WEIGHT = 3e-4
_FINAL_GROUND_WEIGHT = 1e-7
_MAX_ERROR_PX = 2.5
_MIN_INLIER_SHARE = 0.5
_JPEG_QUALITY = 92

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Solution:
    """The arrays down to `range_sigmas` have a row for each image. See `Turn` and `Adjusted`."""

    is_matched: Mask
    is_turned: Mask
    is_turn_decisive: Mask
    headings_rad: Array
    poses: Array
    lenses: Array
    pose_sigmas: Array
    lens_sigmas: Array
    range_sigmas: Array
    tie_cameras: Indices  # A row for each sighting of a tie point, in the order of the images.
    tie_points: Indices
    tie_pixels: Array
    points_m: Array

    def turn(self, index: int) -> Turn:
        return Turn(
            bool(self.is_turned[index]),
            bool(self.is_turn_decisive[index]),
            float(self.headings_rad[index]),
        )


class FlightMatcher:
    def __init__(
        self, sources: Sequence[Source], cameras: Sequence[Camera], sigmas: Sequence[Sigmas]
    ) -> None:
        self._sources = sources
        self._cameras = cameras
        self._sigmas = sigmas
        self._cache = ArrayCache()
        self._features = lru_cache(maxsize=16)(self._read_features)
        self.grey = lru_cache(maxsize=24)(self._read_grey)

    def solve(self, progress: MatchProgress) -> Solution | None:
        """None if no two images match."""
        key = [
            (source.key, camera.photo, _rounded(camera), tuple(sigmas))
            for source, camera, sigmas in zip(
                self._sources, self._cameras, self._sigmas, strict=True
            )
        ]

        def compute() -> Arrays:
            # On matrices this small, BLAS's threads mostly wait for each other.
            with threadpool_limits(1, "blas"):
                solution = self._adjust(self._match_pairs(progress), progress)
            if solution is None:
                return {}
            return {field.name: getattr(solution, field.name) for field in fields(solution)}

        arrays = self._cache.get(("solution", key), compute)
        return Solution(**arrays) if arrays else None

    def _read_grey(self, index: int) -> Grey | None:
        """The shrunken image. None if it cannot be decoded."""
        source = self._sources[index]

        def compute() -> Arrays:
            grey = source.read_grey(WORKING_SIDE_PX)
            return {
                "jpeg": cv2.imencode(".jpg", grey, [cv2.IMWRITE_JPEG_QUALITY, _JPEG_QUALITY])[1]
            }

        try:
            jpeg = self._cache.get(("grey", source.key), compute)["jpeg"]
        except Exception as error:  # A damaged image can raise anything, and costs only itself.
            if isinstance(error, MemoryError) or getattr(error, "errno", None):
                # The fault is not the image's: its card may be out. The next run must try again.
                self._cache.is_keeping = False
            _log.debug("the pixels of %s cannot be read", source.name, exc_info=True)
            return None
        return np.asarray(cv2.imdecode(jpeg, cv2.IMREAD_GRAYSCALE), dtype=np.uint8)

    def _read_features(self, index: int) -> Features:
        size = self._cameras[index].photo.shown_size

        def compute() -> Arrays:
            grey = self.grey(index)
            if grey is None or abs(grey.shape[1] / grey.shape[0] * size[1] / size[0] - 1) > 0.02:
                # These are not the pixels that the tags describe.
                grey = np.zeros((16, 16), np.uint8)
            return find_features(grey, size)._asdict()

        return Features(**self._cache.get(("features", self._sources[index].key, size), compute))

    def _match_pairs(self, progress: MatchProgress) -> list[PairMatches]:
        pairs = choose_pairs(self._cameras)
        paired = sorted({index for pair in pairs for index in pair})
        for done, index in enumerate(paired):
            progress("finding features", done, len(paired))
            self._features(index)
        found: dict[tuple[int, int], PairMatches] = {}
        for done, pair in enumerate(pairs):
            progress("matching", done, len(pairs))
            found[pair] = self._match(*pair, USUAL_FEATURES)
        weak = self._weak_pairs(found)
        for done, pair in enumerate(weak):
            progress("matching again", done, len(weak))
            found[pair] = self._match(*pair, MAX_FEATURES)
        return [matches for matches in found.values() if len(matches.first_pixels)]

    def _weak_pairs(self, found: dict[tuple[int, int], PairMatches]) -> list[tuple[int, int]]:
        by_image: dict[int, list[tuple[int, tuple[int, int]]]] = {}
        for pair, matches in found.items():
            for index in pair:
                by_image.setdefault(index, []).append((len(matches.first_pixels), pair))
        weak = set()
        for counts in by_image.values():
            if sum(count for count, _ in counts) < _ENOUGH_MATCHES:
                weak |= {pair for _, pair in sorted(counts, reverse=True)[:_RETRIES_PER_IMAGE]}
        return sorted(weak)

    def _match(self, first: int, second: int, feature_count: int) -> PairMatches:
        cameras = (self._cameras[first], self._cameras[second])

        def compute() -> Arrays:
            features = (self._features(first), self._features(second))
            matches = match_features(cameras, features, feature_count)[:_MAX_MATCHES_PER_PAIR]
            return {
                "first": features[0].pixels[matches[:, 0]].astype(np.float32),
                "second": features[1].pixels[matches[:, 1]].astype(np.float32),
            }

        images = [
            (self._sources[index].key, camera.lens, camera.photo.orientation)
            for index, camera in zip((first, second), cameras, strict=True)
        ]
        arrays = self._cache.get(("matches", images, feature_count), compute)
        return PairMatches(first, second, arrays["first"], arrays["second"])

    def _adjust(self, pairs: Sequence[PairMatches], progress: MatchProgress) -> Solution | None:
        if not pairs:
            return None
        progress("adjusting", 0, bundle.ITERATIONS)
        turns = find_turns(self._cameras, pairs)
        cameras = [
            turn.applied_to(camera) for turn, camera in zip(turns, self._cameras, strict=True)
        ]
        all_ties = ties.chain_matches(pairs)
        if not all_ties.point_count:
            return None
        few_ties = ties.thin(all_ties, cameras)
        own_sigmas = list(map(_own_sigmas, self._sigmas, turns))
        adjusted = bundle.Bundle(cameras, own_sigmas, few_ties).solve(
            ties.triangulate(few_ties, cameras, _START_GROUND_WEIGHT),
            lambda done: progress("adjusting", done, bundle.ITERATIONS),
        )
        cameras = list(map(bundle.adjusted_camera, cameras, adjusted.poses, adjusted.lenses))
        is_matched, good_ties = _verified(all_ties, cameras)
        if not good_ties.point_count:
            return None
        return Solution(
            is_matched=is_matched,
            is_turned=np.array([turn.is_turned for turn in turns]),
            is_turn_decisive=np.array([turn.is_decisive for turn in turns]),
            headings_rad=np.array([turn.heading_rad for turn in turns]),
            **adjusted._asdict(),
            tie_cameras=good_ties.camera,
            tie_points=good_ties.point,
            tie_pixels=good_ties.pixels,
            points_m=ties.triangulate(good_ties, cameras, _FINAL_GROUND_WEIGHT),
        )


def _verified(all_ties: ties.Ties, cameras: Sequence[Camera]) -> tuple[Mask, ties.Ties]:
    """Which images agree with their ties after the adjustment, and the ties that those agree on."""
    points_m = ties.triangulate(all_ties, cameras, _FINAL_GROUND_WEIGHT)
    is_inlier = ties.reprojection_errors_px(all_ties, cameras, points_m) < _MAX_ERROR_PX
    counts = np.bincount(all_ties.camera, minlength=len(cameras))
    inlier_counts = np.bincount(all_ties.camera[is_inlier], minlength=len(cameras))
    agrees = inlier_counts >= _MIN_INLIER_SHARE * counts
    good_ties = all_ties.where(is_inlier & agrees[all_ties.camera])
    is_matched = np.bincount(good_ties.camera, minlength=len(cameras)) >= MIN_MATCHES * 3 // 4
    return is_matched, good_ties


def _own_sigmas(sigmas: Sigmas, turn: Turn) -> bundle.OwnSigmas:
    heading_deg = max(sigmas.heading_deg, _MIN_OWN_DEG)
    if turn.heading_rad:
        heading_deg = hypot(heading_deg, _GROSS_HEADING_SIGMA_DEG)
    return bundle.OwnSigmas(
        max(_OWN_POSITION_SHARE * sigmas.position_m, _MIN_OWN_M),
        float(np.clip(_OWN_POSITION_SHARE * sigmas.height_m, _MIN_OWN_M, _MAX_OWN_HEIGHT_M)),
        heading_deg,
        max(sigmas.tilt_deg, _MIN_OWN_DEG),
    )


def _rounded(camera: Camera) -> list[float]:
    """The pose as plain numbers, for a key."""
    values = np.r_[camera.position_m, camera.rotation.ravel(), camera.height_m]
    return [round(value, 6) for value in values.tolist()]
