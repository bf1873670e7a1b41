"""Checks and converts the arguments that several functions of the API share."""

import os
from collections.abc import Callable, Iterable
from functools import lru_cache
from pathlib import Path
from typing import TypeAlias

from sensorfusion.config.schema import FusionSettings, TerrainSettings
from sensorfusion.errors import InputError
from sensorfusion.geo.terrain import Terrain
from sensorfusion.runtime.dems import open_terrain
from sensorfusion.wildcards import expand_wildcards

PathLike: TypeAlias = str | os.PathLike[str]
Paths: TypeAlias = PathLike | Iterable[PathLike]
TerrainLike: TypeAlias = Terrain | Paths

MAX_OFFSET_S = 5e9  # A camera's clock may have been reset to 1970.
_DEFAULT_TERRAIN = TerrainSettings()


def as_path(value: object, argument: str) -> Path:
    if not isinstance(value, str | os.PathLike) or value == "":
        raise InputError(f"{argument} must be a path, not {value!r:.60}")
    return Path(value)


def as_paths(value: object, argument: str) -> list[Path]:
    """One path or several, with their wildcards expanded."""
    return expand_wildcards(as_exact_paths(value, argument))


def as_exact_paths(value: object, argument: str) -> list[Path]:
    """One path or several, as they are spelt. A file to write must never match another's name."""
    if isinstance(value, str | bytes) or not isinstance(value, Iterable):
        value = [value]
    return [as_path(item, argument) for item in value]


def check_datum(datum: object) -> None:
    if datum not in ("amsl", "ellipsoid"):
        raise InputError(f"datum is {datum!r:.60}; it must be 'amsl' or 'ellipsoid'")


@lru_cache(maxsize=8)
def settings_with(overrides: tuple[str, ...]) -> FusionSettings:
    if not overrides:
        return FusionSettings()
    from sensorfusion.config.airframe import load_fusion_settings  # This is slow to import.

    return load_fusion_settings(overrides)


def as_terrain(
    terrain: TerrainLike | None, settings: TerrainSettings = _DEFAULT_TERRAIN
) -> Terrain | None:
    """Opens DEMs that are given by path. They stay open, so a loop of calls reads them once."""
    if terrain is None or isinstance(terrain, Terrain):
        return terrain
    paths = tuple(path.absolute() for path in _dem_paths(terrain))
    versions = (settings.stated_datum, *map(_file_version, paths))
    return _open_dems(paths, settings, versions)


def terrain_for_job(
    terrain: TerrainLike | None, settings: TerrainSettings, on_problem: Callable[[str], None]
) -> Terrain | None:
    """The terrain that a command would use: that given, else the settings', else fetched tiles."""
    if isinstance(terrain, Terrain):
        return terrain
    if terrain is not None:
        settings = settings.model_copy(update={"dem": tuple(_dem_paths(terrain))})
    return open_terrain(settings, on_problem)


def _dem_paths(terrain: object) -> list[Path]:
    try:
        paths = as_paths(terrain, "terrain")
    except InputError:
        paths = []
    if not paths:
        raise InputError(
            f"the terrain is {terrain!r:.60}; give a Terrain, a DEM's path, or a list of paths"
        )
    return paths


def _file_version(path: Path) -> tuple[int, int] | None:
    try:
        status = path.stat()
    except OSError:
        return None  # Opening it gives the clear error.
    return status.st_mtime_ns, status.st_size


@lru_cache(maxsize=4)
def _open_dems(paths: tuple[Path, ...], settings: TerrainSettings, versions: object) -> Terrain:
    """`versions` is only part of the cache's key, so that a file that has changed is read again."""
    return Terrain(
        paths,
        settings.stated_datum,
        height_unit=settings.height_unit,
        water_level_m=settings.water_level_m,
    )
