"""Cuts DEMs into blocks, and keeps the nearby ones in flat arrays for the kernels."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from math import ceil

import numpy as np

from sensorfusion.errors import InputError
from sensorfusion.geo.frames import Array
from sensorfusion.geo.geoid import geoid_height_m
from sensorfusion.geo.terrain import kernels, layout
from sensorfusion.geo.terrain.sources import Box, Source

_WIDEST_FIT_M = 100_000  # a cubic follows a map projection to a centimetre over this
_MOST_NODES = 24_000_000  # about 130 MB with the pyramids
_GEOID_STEP_CELLS = 16


@dataclass(frozen=True)
class Block:
    """Nodes `left` to `left + columns` of a source. Node -1 is borrowed from a neighbour."""

    source: Source
    left: int
    top: int
    columns: int
    rows: int

    def lat_lon(self, column: Array, row: Array) -> tuple[Array, Array]:
        return self.source.to_lat_lon(column + self.left, row + self.top)


class BlockStore:
    heights: Array
    peaks: Array
    _nodes_used: int
    _peaks_used: int

    def __init__(
        self, sources: list[Source], add_geoid: bool, on_problem: Callable[[str], None]
    ) -> None:
        self._sources, self._add_geoid, self._on_problem = sources, add_geoid, on_problem
        self._blocks: list[Block] = []
        self._rows: dict[Block, Array] = {}
        self.table: Array = np.empty((0, layout.TABLE_WIDTH))
        self._forget_heights()

    @property
    def is_full(self) -> bool:
        return self._nodes_used > _MOST_NODES

    def cover(self, box: Box) -> None:
        """Lists the blocks that touch `box`, without reading them."""
        if self.is_full:
            self._forget_heights()
        self._blocks = [
            block
            for source in self._sources
            if source.box.overlaps(box)
            for block in _blocks_within(source, box)
        ]
        for block in self._blocks:
            if block not in self._rows:
                self._rows[block] = _table_row(block)
        rows = [self._rows[block] for block in self._blocks]
        self.table = np.array(rows).reshape(-1, layout.TABLE_WIDTH)

    def load(self, index: int) -> None:
        block, row = self._blocks[index], self.table[index]
        nodes = self._read(block)
        peak_count = int(row[layout.LEVELS_AT + layout.LEVELS]) + 1
        self.heights = _with_room(self.heights, self._nodes_used, nodes.size)
        self.peaks = _with_room(self.peaks, self._peaks_used, peak_count)
        self.heights[self._nodes_used : self._nodes_used + nodes.size] = nodes.ravel()
        row[layout.HEIGHTS_AT], row[layout.PEAKS_AT] = self._nodes_used, self._peaks_used
        self._nodes_used += nodes.size
        self._peaks_used += peak_count
        kernels.build_peaks(self.table, index, self.heights, self.peaks)
        self._rows[block] = row.copy()

    def _forget_heights(self) -> None:
        # Untouched pages cost no memory, and reserving them avoids copies as the store fills.
        self.heights = np.empty(_MOST_NODES // 2, np.float32)
        self.peaks = np.empty(_MOST_NODES // 6, np.float32)
        self._nodes_used = self._peaks_used = 0
        self._rows.clear()

    def _read(self, block: Block) -> Array:
        """The block's nodes as ellipsoidal heights."""
        source = block.source
        nodes = np.full((block.rows + 1, block.columns + 1), np.nan, np.float32)
        left, right = max(block.left, 0), min(block.left + block.columns + 1, source.columns)
        top, bottom = max(block.top, 0), min(block.top + block.rows + 1, source.rows)
        try:
            nodes[top - block.top : bottom - block.top, left - block.left : right - block.left] = (
                source.read(slice(left, right), slice(top, bottom))
            )
            self._borrow_edges(block, nodes)
        except InputError as error:
            self._on_problem(str(error))
        if self._add_geoid:
            step = _GEOID_STEP_CELLS
            column, row = np.meshgrid(
                np.arange(block.columns // step + 2.0), np.arange(block.rows // step + 2.0)
            )
            lat, lon = block.lat_lon(column * step, row * step)
            kernels.add_lattice(nodes, geoid_height_m(np.clip(lat, -90, 90), lon), step)
        return nodes

    def _borrow_edges(self, block: Block, nodes: Array) -> None:
        """Fills the one-cell seam between tiles that abut without sharing their edge nodes."""
        source = block.source
        neighbours = [
            other
            for other in self._sources
            if other is not source
            and other.box.overlaps(source.box)
            and 0.5 < other.spacing_m / source.spacing_m < 2
        ]
        across, down = np.arange(block.columns + 1), np.arange(block.rows + 1)
        edges = [(np.full_like(down, c - block.left), down) for c in (-1, source.columns)]
        edges += [(across, np.full_like(across, r - block.top)) for r in (-1, source.rows)]
        for column, row in edges:
            if 0 <= column[-1] <= block.columns and 0 <= row[-1] <= block.rows:
                for other in neighbours:
                    borrowed = other.sample(*block.lat_lon(column * 1.0, row * 1.0))
                    nodes[row, column] = np.where(np.isnan(borrowed), nodes[row, column], borrowed)


def _with_room(store: Array, used: int, wanted: int) -> Array:
    if used + wanted <= store.size:
        return store
    larger = np.empty(2 * (used + wanted), store.dtype)
    larger[:used] = store[:used]
    return larger


def _blocks_within(source: Source, box: Box) -> Iterator[Block]:
    size = layout.BLOCK_CELLS
    if not source.is_lat_lon:
        size = min(size, max(4, int(_WIDEST_FIT_M / source.spacing_m)))
    apron = 0 if source.shares_edges else 1
    lat, lon = np.meshgrid(np.linspace(box.south, box.north, 9), np.linspace(box.west, box.east, 9))
    column, row = source.to_node(lat, lon)

    def spans(wanted: Array, nodes: int) -> Iterator[tuple[int, int]]:
        slack = 2 + 0.1 * float(np.ptp(wanted)) if np.isfinite(wanted).all() else np.inf
        for start in range(-apron, nodes - 1 + apron, size):
            if slack == np.inf or wanted.min() - slack - size <= start <= wanted.max() + slack:
                yield start, min(size, nodes - 1 + apron - start)

    for top, rows in spans(row, source.rows):
        for left, columns in spans(column, source.columns):
            yield Block(source, left, top, columns, rows)


def _table_row(block: Block) -> Array:
    entry = np.zeros(layout.TABLE_WIDTH)
    entry[layout.HEIGHTS_AT] = -1
    entry[layout.COLUMNS], entry[layout.ROWS] = block.columns, block.rows
    start = 0
    for level in range(1, layout.LEVELS + 1):
        entry[layout.LEVELS_AT + level] = start
        start += ceil(block.columns / 2**level) * ceil(block.rows / 2**level)

    grid = np.meshgrid(np.linspace(0, block.columns, 7), np.linspace(0, block.rows, 7))
    column, row = grid[0].ravel(), grid[1].ravel()
    lat, lon = block.lat_lon(column, row)
    centre = len(lat) // 2
    phi, lam = np.radians(lat), np.radians(lon)
    ups = np.stack([np.cos(phi) * np.cos(lam), np.cos(phi) * np.sin(lam), np.sin(phi)], axis=1)
    east = np.array([-np.sin(lam[centre]), np.cos(lam[centre]), 0.0])
    north = np.cross(ups[centre], east)
    entry[layout.UP : layout.UP + 9] = np.concatenate([ups[centre], east, north])
    entry[layout.REACH] = 1.01 * np.linalg.norm(ups - ups[centre], axis=1).max()
    entry[layout.CENTRE_LAT], entry[layout.CENTRE_LON] = lat[centre], lon[centre]
    entry[layout.IS_LAT_LON] = block.source.is_lat_lon

    if block.source.is_lat_lon:
        x, y = lon - lon[centre], lat - lat[centre]
        terms = [x**0, x, y]
    else:
        x, y = ups @ east, ups @ north
        terms = [x**0, x, y, x * x, x * y, y * y, x**3, x * x * y, x * y * y, y**3]
    design = np.stack(terms, axis=1)
    scale = np.abs(design).max(axis=0)
    for at, target in ((layout.COLUMN_TERMS, column), (layout.ROW_TERMS, row)):
        entry[at : at + len(terms)] = np.linalg.lstsq(design / scale, target)[0] / scale
    return entry
