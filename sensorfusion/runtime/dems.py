"""Opens the terrain that an airframe names, or else the fetched tiles."""

from collections.abc import Callable
from pathlib import Path

from sensorfusion.config.folders import cache_root
from sensorfusion.config.schema import TerrainSettings
from sensorfusion.geo.terrain import Terrain


def cache_folder() -> Path:
    """Where `terrain fetch` keeps its tiles."""
    return cache_root() / "terrain"


def has_ground_at(terrain: Terrain | None, lat: float, lon: float) -> bool:
    return terrain is not None and any(source.covers(lat, lon) for source in terrain.sources)


def open_terrain(settings: TerrainSettings, on_problem: Callable[[str], None]) -> Terrain | None:
    """Returns None where there is no DEM at all."""
    water_level_m = settings.water_level_m
    if not settings.dem:
        if settings.cache and any(cache_folder().glob("*.tif")):
            return Terrain(cache_folder(), "amsl", on_problem, water_level_m=water_level_m)
        if water_level_m is not None:
            on_problem("terrain.water_level_m has no effect: it floods a DEM; give one with --dem")
        return None
    terrain = Terrain(
        settings.dem,
        settings.stated_datum,
        on_problem,
        height_unit=settings.height_unit,
        water_level_m=water_level_m,
    )
    if terrain.overruled:
        on_problem(
            f'{terrain.overruled[0].name} states another datum than terrain.datum = "{settings.datum}", '
            "which is used; remove that setting if the file is right"
        )
    return terrain
