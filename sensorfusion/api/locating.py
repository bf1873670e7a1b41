"""Locating without a pipeline: one view, many views, a table of them, or arrays of rays.

Wherever a function takes terrain, it takes a Terrain, a DEM's path, or several paths.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import lru_cache
from numbers import Real
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sensorfusion.api.arguments import (
    PathLike,
    TerrainLike,
    as_path,
    as_terrain,
    check_datum,
    settings_with,
    terrain_for_job,
)
from sensorfusion.api.results import Progress, Results, log_problem, no_progress
from sensorfusion.errors import InputError
from sensorfusion.fusion.ray_arrays import intersect_rays
from sensorfusion.geo.frames import Array
from sensorfusion.geo.terrain import Terrain
from sensorfusion.imagery.views import ViewLocator, pixel_in_view
from sensorfusion.interfaces.records import Fix, Notice, Refusal, Track
from sensorfusion.interfaces.views import Datum, View
from sensorfusion.tables.sightings import parse_defaults, read_views


def locate(
    view: View, terrain: TerrainLike | None = None, overrides: Iterable[str] = ()
) -> Fix | Refusal:
    """One sighting's fix with its ellipse, or why it has none. Overrides are as for --set."""
    return _locator(terrain, tuple(overrides)).locate(view)


def locate_all(
    views: Iterable[View], terrain: TerrainLike | None = None, overrides: Iterable[str] = ()
) -> Iterator[Fix | Refusal | Track]:
    """A fix or refusal for each view, in order; then a track for each `point`, solved together.

    If some views are of landmarks, they correct all of the views, which must then be a list.
    """
    locator = _locator(terrain, tuple(overrides))
    if isinstance(views, Sequence):
        locator = locator.with_landmarks(views)
    results = locator.locate_all(views)
    return (result for result in results if not isinstance(result, Notice))


def _locator(terrain: TerrainLike | None, overrides: tuple[str, ...]) -> ViewLocator:
    if terrain is not None and not isinstance(terrain, Terrain):
        terrain = as_terrain(terrain, settings_with(overrides).terrain)
    return _cached_locator(terrain, overrides)


@lru_cache(maxsize=8)
def _cached_locator(terrain: Terrain | None, overrides: tuple[str, ...]) -> ViewLocator:
    return ViewLocator(terrain, settings_with(overrides))


def locate_table(
    table: PathLike,
    terrain: TerrainLike | None = None,
    overrides: Iterable[str] = (),
    *,
    defaults: Mapping[str, float | str] | None = None,
    datum: Datum = "amsl",
    on_problem: Callable[[str], None] = log_problem,
    progress: Progress = no_progress,
) -> Results:
    """Does what `sensorfusion locate TABLE` does. A wrong call raises InputError at once.

    It yields a Fix or a Refusal for each row, in order. Then come a Track for each `point`, solved
    from all of its rows, and a Notice if some points could not be solved.

    Args:
        table: The path of a table whose columns are named as the command's flags.
        terrain: A Terrain, or the paths of DEMs. By default, the tiles from `terrain fetch`.
        overrides: Each is "KEY=VALUE", as for --set.
        defaults: Values for missing columns and empty cells, such as {"agl": "400ft"}.
        datum: What the column `alt` counts from.
        on_problem: Is told of input that is passed over, such as an unknown column.
        progress: Wraps the rows to show progress. `tqdm` fits.
    """
    check_datum(datum)
    path = as_path(table, "the table")
    views = read_views(path, parse_defaults(defaults or {}), datum, on_problem)
    shown = progress(views.rows, total=views.approximate_count)
    return locate_views(shown, terrain, overrides, on_problem, [path], views.landmark_candidates)


def locate_views(
    views: Iterable[View | Refusal],
    terrain: TerrainLike | None,
    overrides: Iterable[str],
    on_problem: Callable[[str], None],
    inputs: Sequence[Path] = (),
    landmarks: Sequence[View | Refusal] = (),
) -> Results:
    """As `locate_all`, but it falls back on the fetched tiles and keeps notices, as commands do."""
    overrides = tuple(overrides)
    settings = settings_with(overrides)
    if overrides:
        from sensorfusion.config.advice import unused_without_airframe  # This is slow to import.

        for message in unused_without_airframe(overrides, terrain is not None):
            on_problem(message)
    ground = terrain_for_job(terrain, settings.terrain, on_problem)
    locator = ViewLocator(ground, settings).with_landmarks(landmarks)
    return Results(locator.locate_all(views), inputs, ground)


def pixel_of(view: View, lat: float, lon: float, alt_amsl_m: float) -> tuple[float, float] | None:
    """Where a place appears in the view's image. None if it is outside; terrain hides nothing."""
    if view.lens is None or view.alt_m is None:
        raise InputError("the view needs a lens and alt_m")
    return pixel_in_view(view, lat, lon, alt_amsl_m)


class Hits(NamedTuple):
    """Where `is_hit` is False, the other arrays hold NaN."""

    lat: Array
    lon: Array
    alt_amsl_m: Array
    slant_range_m: Array
    is_hit: np.ndarray[tuple[int, ...], np.dtype[np.bool_]]


def locate_rays(
    lat: ArrayLike,
    lon: ArrayLike,
    alt_amsl_m: ArrayLike,
    azimuth_deg: ArrayLike,
    elevation_deg: ArrayLike,
    ground: TerrainLike | float,
    max_range_m: float = 5000.0,
) -> Hits:
    """Where rays first meet a DEM, or level ground at a height AMSL. The arrays broadcast.

    It gives no ellipses and assumes nothing: a ray that starts underground or finds no ground misses.
    """
    columns = [np.asarray(column) for column in (lat, lon, alt_amsl_m, azimuth_deg, elevation_deg)]
    hit_lat, hit_lon, hit_amsl_m, range_m = intersect_rays(columns, _as_ground(ground), max_range_m)
    return Hits(hit_lat, hit_lon, hit_amsl_m, range_m, np.isfinite(range_m))


def _as_ground(ground: TerrainLike | float) -> Terrain | float:
    if isinstance(ground, np.ndarray) and ground.ndim == 0:
        ground = ground.item()
    if isinstance(ground, float | int | Real):
        return float(ground)
    terrain = as_terrain(ground)
    if terrain is None:
        raise InputError("the ground is None; give a Terrain, a DEM's path, or a height AMSL")
    return terrain
