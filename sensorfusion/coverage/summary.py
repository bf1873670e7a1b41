"""How much ground was seen, and where the gaps in it are.

A gap is a connected piece of unseen ground, inside the convex hull of the seen ground, that seen
ground nearly surrounds. So a shadow behind a ridge counts, and so does a strip between two survey
lines, but the inside of a bend in the flight does not.
"""

from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from sensorfusion.coverage import grid
from sensorfusion.coverage.grid import TILE_CELLS, Window
from sensorfusion.coverage.tiles import Pyramid
from sensorfusion.geo.frames import wrap_180

_FINE_M = 0.1  # At this resolution a person who lies down is about 17 pixels long.
_MAX_OVERVIEW_CELLS = 1 << 20  # Gaps are sought on a grid that is no larger than this.
_MIN_GAP_M2 = 25.0
_MIN_GAP_CELLS = 4
# A bay in the outline has about half of its border open, and the inside of a right angle 0.41.
_MAX_OPEN_SHARE = 0.25
_MAX_LISTED_GAPS = 20


class Gap(NamedTuple):
    """Its place is the point in it that lies furthest from its edge."""

    lat: float
    lon: float
    area_m2: float


@dataclass(frozen=True)
class CoverageSummary:
    seen_m2: float = 0.0
    fine_m2: float = 0.0  # seen at 0.1 m a pixel or finer
    gap_m2: float = 0.0
    gap_count: int = 0
    gaps: tuple[Gap, ...] = ()  # the largest 20, in order
    warnings: tuple[str, ...] = ()  # those of the views, as on a fix

    caveat: ClassVar[str] = (
        "Seen does not mean searched: trees, brush and buildings hide ground that counts as seen."
    )

    @property
    def sentence(self) -> str:
        if not self.seen_m2:
            return "no ground was seen"
        sentence = (
            f"seen {_area(self.seen_m2)}, {_area(self.fine_m2)} of it at 10 cm a pixel or finer"
        )
        if self.gap_count == 0:
            sentence += "; no gaps"
        elif self.gap_count == 1:
            sentence += f"; 1 gap of {_area(self.gap_m2)}"
        else:
            sentence += f"; {self.gap_count:,} gaps of {_area(self.gap_m2)} in all"
        if "no_terrain" in self.warnings:
            sentence += "; with no DEM, the ground was taken as level and hid nothing"
        if others := [word for word in self.warnings if word != "no_terrain"]:
            sentence += f"; warnings: {', '.join(others)}"
        return sentence


def _area(area_m2: float) -> str:
    if area_m2 >= 1e6:
        return f"{area_m2 / 1e6:,.2f} km²"
    if area_m2 >= 1e4:
        return f"{area_m2 / 1e4:.1f} ha"
    return f"{area_m2:,.0f} m²"


def summarise(pyramid: Pyramid, warnings: tuple[str, ...]) -> CoverageSummary:
    extent = pyramid.extent()
    if extent is None:
        return CoverageSummary()
    seen_m2, fine_m2 = areas_m2(pyramid)
    window = _overview(extent)
    gap_areas_m2, gaps = _gaps(pyramid.read(window) > 0, window)
    return CoverageSummary(seen_m2, fine_m2, sum(gap_areas_m2), len(gap_areas_m2), gaps, warnings)


def areas_m2(pyramid: Pyramid) -> tuple[float, float]:
    """The area seen, and that seen finely. A cell counts unless a coarser one already holds it."""
    fine_code = grid.code_of(_FINE_M)
    seen_m2 = 0.0
    fine_m2 = 0.0
    for key, codes in pyramid.tiles.items():
        coarser = pyramid.coarser_codes(key)
        lat = grid.lat_of((key.y + 0.5) * TILE_CELLS, key.zoom)
        cell_m2 = float(grid.cell_area_m2(lat, key.zoom))
        seen_m2 += cell_m2 * int(np.count_nonzero((codes > 0) & (coarser == 0)))
        fine_m2 += cell_m2 * int(np.count_nonzero((codes >= fine_code) & (coarser < fine_code)))
    return seen_m2, fine_m2


def _overview(extent: Window) -> Window:
    """The extent at a zoom that is coarse enough, with a margin of unseen cells."""
    steps = 0
    while ((extent.width >> steps) + 4) * ((extent.height >> steps) + 4) > _MAX_OVERVIEW_CELLS:
        steps += 1
    return Window(
        extent.zoom - steps,
        (extent.column >> steps) - 1,
        (extent.row >> steps) - 1,
        (extent.width >> steps) + 4,
        (extent.height >> steps) + 4,
    )


def _gaps(is_seen: Any, window: Window) -> tuple[list[float], tuple[Gap, ...]]:
    """The area of every gap, and the largest gaps."""
    from scipy import ndimage

    is_inside = _convex_hull(is_seen)
    labels, count = ndimage.label(is_inside & ~is_seen)

    def count_in_each(is_counted: Any) -> Any:
        return np.bincount(labels[is_counted], minlength=count + 1)

    open_cells = count_in_each(ndimage.binary_dilation(~is_inside))
    closed_cells = count_in_each(ndimage.binary_dilation(is_seen))
    cells = count_in_each(labels > 0)
    middle_lat = grid.lat_of(window.row + window.height / 2, window.zoom)
    area_m2 = cells * grid.cell_area_m2(middle_lat, window.zoom)
    is_gap = open_cells <= _MAX_OPEN_SHARE * (open_cells + closed_cells)
    is_gap &= (area_m2 >= _MIN_GAP_M2) & (cells >= _MIN_GAP_CELLS)
    largest_first = sorted(np.flatnonzero(is_gap), key=lambda label: -area_m2[label])

    boxes = ndimage.find_objects(labels)
    gaps = []
    for label in largest_first[:_MAX_LISTED_GAPS]:
        rows, columns = boxes[label - 1]
        padded = np.pad(labels[rows, columns] == label, 1)
        depth = ndimage.distance_transform_cdt(padded)[1:-1, 1:-1]
        deepest = np.argwhere(depth == depth.max())
        row, column = deepest[len(deepest) // 2] + 0.5
        lat = grid.lat_of(window.row + rows.start + row, window.zoom)
        lon = grid.lon_of(window.column + columns.start + column, window.zoom)
        gaps.append(Gap(float(lat), wrap_180(float(lon)), float(area_m2[label])))
    return area_m2[is_gap].tolist(), tuple(gaps)


def _convex_hull(is_seen: Any) -> Any:
    """Which cells lie inside the convex hull of the seen cells.

    The hull's distances from the west and east edges are each a convex function of the row.
    """
    rows = np.flatnonzero(is_seen.any(axis=1))
    is_inside = np.zeros_like(is_seen)
    if len(rows) == 0:
        return is_inside
    width = is_seen.shape[1]
    every_row = np.arange(rows[0], rows[-1] + 1)
    from_west = _lower_envelope(rows, is_seen[rows].argmax(axis=1), every_row)
    from_east = _lower_envelope(rows, is_seen[rows, ::-1].argmax(axis=1), every_row)
    columns = np.arange(width)
    is_inside[every_row] = (columns >= from_west[:, None]) & (columns[::-1] >= from_east[:, None])
    return is_inside


def _lower_envelope(x: Any, y: Any, at_x: Any) -> Any:
    """The lower side of the points' convex hull, by Andrew's monotone chain."""
    chain: list[tuple[int, int]] = []
    for new_x, new_y in zip(x.tolist(), y.tolist(), strict=True):
        while len(chain) >= 2:
            (first_x, first_y), (last_x, last_y) = chain[-2:]
            if (last_x - first_x) * (new_y - first_y) > (last_y - first_y) * (new_x - first_x):
                break
            chain.pop()
        chain.append((new_x, new_y))
    corners = np.array(chain)
    return np.interp(at_x, corners[:, 0], corners[:, 1])
