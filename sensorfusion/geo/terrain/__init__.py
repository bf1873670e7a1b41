"""Terrain from DEM files, read as needed."""

from sensorfusion.geo.terrain.model import Crossing, Terrain

__all__ = ["Crossing", "Terrain"]
