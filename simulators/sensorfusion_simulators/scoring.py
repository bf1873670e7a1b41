"""Fixes and tracks against the truth."""

from array import array
from math import cos, hypot, radians, sin
from typing import Any

import numpy as np

from sensorfusion.plugin import Ellipse, Fix, Record, Track
from sensorfusion_simulators.rotations import Array
from sensorfusion_simulators.truth import Truth


def _holds(ellipse: Ellipse, miss_m: Array) -> bool:
    bearing = radians(ellipse.bearing_deg)
    along_m = miss_m[0] * cos(bearing) + miss_m[1] * sin(bearing)
    across_m = miss_m[1] * cos(bearing) - miss_m[0] * sin(bearing)
    return hypot(along_m / max(ellipse.major_m, 1e-9), across_m / max(ellipse.minor_m, 1e-9)) <= 1


class Scorer:
    """A crosshair's truth is where it really pointed; anything else's is the nearest target."""

    def __init__(self, truth: Truth) -> None:
        self._truth = truth
        self._errors_m = array("f")
        self._held = 0
        self._tracks: dict[object, Track] = {}

    def observe(self, record: Record) -> None:
        if isinstance(record, Track):
            self._tracks[record.id] = record
        elif isinstance(record, Fix) and record.ellipse:
            miss_m = self._miss_m(record)
            self._errors_m.append(float(np.linalg.norm(miss_m)))
            self._held += _holds(record.ellipse, miss_m)

    def _miss_m(self, record: Fix | Track) -> Array:
        truth, world = self._truth, self._truth.world
        time_s = (record.utc_s or 0.0) - truth.start_utc_s
        place_m = world.local(record.lat, record.lon, record.alt_hae_m or 0.0)
        candidates_m = [world.place_of(target, time_s) for target in truth.targets]
        if isinstance(record, Fix) and record.crosshair:
            start_m, rotation = truth.pose(truth.airframe.sensor(record.sensor), time_s)
            range_m = world.range_to_ground_m(start_m, rotation[:, 0])
            candidates_m = [start_m + rotation[:, 0] * (range_m or 0.0)]
        elif isinstance(record, Track):
            for name in record.sensors:  # a bolted-on crosshair rests on a spot, not on a target
                start_m, rotation = truth.pose(truth.airframe.sensor(name), time_s)
                if range_m := world.range_to_ground_m(start_m, rotation[:, 0]):
                    candidates_m.append(start_m + rotation[:, 0] * range_m)
        misses_m = [place_m - candidate_m for candidate_m in candidates_m]
        return min(misses_m, key=lambda miss_m: float(miss_m @ miss_m), default=place_m)

    def score(self) -> dict[str, Any]:
        """Errors are in three dimensions; ellipses are judged in two."""
        errors_m = np.array(self._errors_m, float)
        median_m, p90_m, max_m = (
            np.percentile(errors_m, [50, 90, 100]).round(4).tolist()
            if errors_m.size
            else [None] * 3
        )
        misses_m = {track: self._miss_m(track) for track in self._tracks.values()}
        return {
            "type": "score",
            "fixes": errors_m.size,
            "median_error_m": median_m,
            "p90_error_m": p90_m,
            "max_error_m": max_m,
            "inside_ellipse": round(self._held / errors_m.size, 4) if errors_m.size else None,
            "tracks": [
                {
                    "id": track.id,
                    "error_m": round(float(np.linalg.norm(miss_m)), 4),
                    "horizontal_error_m": round(hypot(miss_m[0], miss_m[1]), 4),
                    "inside_ellipse": bool(_holds(track.ellipse, miss_m)),
                }
                for track, miss_m in misses_m.items()
            ],
        }
