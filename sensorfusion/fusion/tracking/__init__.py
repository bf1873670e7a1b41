"""Many sightings of one target, fused into a track."""

from sensorfusion.fusion.tracking.tracker import Tracker

__all__ = ["Tracker"]
