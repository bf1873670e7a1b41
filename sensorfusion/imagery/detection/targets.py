"""From boxes in posed images to a fix for each box, and a track for each target."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from math import degrees, hypot

import numpy as np

from sensorfusion.fusion.uncertainty import covariance_of
from sensorfusion.geo.frames import Array
from sensorfusion.geo.geodesy import LocalFrame
from sensorfusion.imagery.detection.joining import Detection, Joiner
from sensorfusion.imagery.views import LocatedView, ViewLocator
from sensorfusion.interfaces.detectors import Box
from sensorfusion.interfaces.records import SIGMAS_AT_90, Ellipse, Fix, Notice, Refusal, Track
from sensorfusion.interfaces.views import View

# A box may hold only part of an object, or its shadow too. This is one sigma of its centre's
# error, as a share of its longer side.
_CENTRE_SIGMA = 0.25
# Matched images agree with each other to about this share of the range, whatever their GNSS bias.
_MATCHED_SIGMA = 0.005
_MAX_VIEWS_PER_TARGET = 16


@dataclass
class _Target:
    name: str
    best: Fix  # The one with the highest score.
    sightings: int = 0
    views: list[LocatedView] = field(default_factory=list)
    stride: int = 1  # One sighting in so many is kept, so the views span a long video evenly.

    def add(self, located: LocatedView, fix: Fix) -> None:
        if self.sightings % self.stride == 0:
            self.views.append(located._replace(view=replace(located.view, point=self.name)))
        if len(self.views) > _MAX_VIEWS_PER_TARGET:
            del self.views[1::2]
            self.stride *= 2
        self.sightings += 1
        if _score(fix) > _score(self.best):
            self.best = fix


class TargetFinder:
    """Joins the detections of one place in several images. The targets must stand still."""

    def __init__(self, locator: ViewLocator) -> None:
        self._locator = locator
        self._joiner = Joiner()
        self._targets: list[_Target] = []
        self._plane: LocalFrame | None = None

    def add(
        self, boxes: Sequence[tuple[View, Box]], is_matched: bool = False
    ) -> list[Fix | Refusal]:
        """Takes all of one image's boxes, each with the view through its centre.

        `is_matched` says that matching has adjusted the image's pose to its neighbours'.
        """
        results: list[Fix | Refusal] = []
        placed: list[tuple[int, LocatedView, Fix]] = []
        detections = []
        for index, (view, box) in enumerate(boxes):
            assert view.lens
            size_rad = box.size_px / view.lens.fx
            sigma_deg = hypot(view.sigma_pixel_deg, degrees(_CENTRE_SIGMA * size_rad))
            widened = replace(view, label=box.label, sigma_pixel_deg=sigma_deg)
            located = self._locator.locate_view(widened, index + 1)
            result = located.result
            if isinstance(result, Fix):
                result = replace(result, target="", score=box.score, box_px=box[:4])
                if result.is_measurement:
                    placed.append((index, located, result))
                    detections.append(self._detection(result, size_rad, is_matched))
            results.append(result)

        for (index, located, fix), number in zip(placed, self._joiner.add(detections), strict=True):
            if number == len(self._targets):
                self._targets.append(_Target(f"D{number + 1}", fix))
            target = self._targets[number]
            target.add(located, fix)
            results[index] = replace(fix, target=target.name)
        return results

    def tracks(self) -> Iterator[Track | Notice]:
        """Those seen most come first, and among equals those with the best score."""
        ranked = sorted(self._targets, key=lambda each: (-each.sightings, -_score(each.best)))
        for target in ranked:
            # Each is solved alone, so that a wrong join cannot move the others.
            for record in self._locator.solve_points(target.views):
                if isinstance(record, Track):
                    record = replace(
                        record,
                        sightings=target.sightings,
                        score=target.best.score,
                        notes=(_where_to_look(target.best), *record.notes),
                    )
                yield record

    def _detection(self, fix: Fix, size_rad: float, is_matched: bool) -> Detection:
        if self._plane is None:
            self._plane = LocalFrame(fix.lat, fix.lon, 0.0)
        north_m, east_m, _ = self._plane.to_ned(fix.lat, fix.lon, 0.0)
        return Detection(
            position_m=np.array([north_m, east_m]),
            covariance_m2=_unshared_covariance_m2(fix, is_matched),
            size_m=size_rad * fix.slant_range_m,
            label=fix.label,
        )


def _unshared_covariance_m2(fix: Fix, is_matched: bool) -> Array:
    """Of the errors that other images may not share. Without matching, that is all of them."""
    assert fix.ellipse
    ellipse = fix.ellipse
    if is_matched and fix.budget:
        across_m = hypot(_MATCHED_SIGMA * fix.slant_range_m, fix.budget["pixel"])
        along_m = hypot(across_m, fix.budget["range"], fix.budget["terrain"])
        ellipse = Ellipse(SIGMAS_AT_90 * along_m, SIGMAS_AT_90 * across_m, fix.azimuth_deg)
    north_m2, north_east_m2, east_m2 = covariance_of(ellipse)
    return np.array([[north_m2, north_east_m2], [north_east_m2, east_m2]])


def _score(fix: Fix) -> float:
    return fix.score or 0.0


def _where_to_look(fix: Fix) -> str:
    assert fix.box_px
    u, v = Box(*fix.box_px, _score(fix)).pixel
    return f"best seen in {fix.photo}, at pixel {u:.0f},{v:.0f}"
