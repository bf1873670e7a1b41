"""Scores fixes and tracks against the truth: how far off they are, and whether their ellipses hold it.

A crosshair fix is compared with the point at which the sensor really pointed, and any other fix with
the nearest target. Every record of a track is compared with one target: the nearest to its first.
A fixed sensor's crosshair may rest on bare ground. Its track stands for no target, and is not scored.
"""

from array import array
from dataclasses import dataclass
from math import cos, hypot, radians, sin
from typing import Any

import numpy as np

from sensorfusion.plugin import Ellipse, Fix, Record, StillPlace, Track
from sensorfusion_simulators.rotations import Array
from sensorfusion_simulators.scene import Target
from sensorfusion_simulators.truth import Truth


def _normalised_error(ellipse: Ellipse, error_m: Array) -> float:
    """The size of an error, where 1 is the ellipse's edge."""
    north_m, east_m, _ = error_m
    bearing_rad = radians(ellipse.bearing_deg)
    along_m = north_m * cos(bearing_rad) + east_m * sin(bearing_rad)
    across_m = east_m * cos(bearing_rad) - north_m * sin(bearing_rad)
    return hypot(along_m / max(ellipse.major_m, 1e-9), across_m / max(ellipse.minor_m, 1e-9))


@dataclass
class _TrackScore:
    target: Target
    latest: Track
    record_count: int = 0
    inside_count: int = 0


class Scorer:
    def __init__(self, truth: Truth) -> None:
        self._truth = truth
        self._fix_errors_m = array("f")
        self._fixes_inside = 0
        self._tracks: dict[object, _TrackScore] = {}
        self._fixed_crosshairs: set[str] = set()

    def observe(self, record: Record) -> None:
        if isinstance(record, Track):
            self._observe_track(record)
        elif isinstance(record, Fix) and record.ellipse:
            if record.crosshair and not self._truth.follows_targets(record.sensor):
                self._fixed_crosshairs.add(record.sensor)
            error_m = self._fix_error_m(record)
            self._fix_errors_m.append(float(np.linalg.norm(error_m)))
            self._fixes_inside += _normalised_error(record.ellipse, error_m) <= 1

    def score(self) -> dict[str, Any]:
        """Errors are in three dimensions. Ellipses are judged in two."""
        errors_m = np.array(self._fix_errors_m, float)
        median_m = p90_m = max_m = fraction_inside = None
        if errors_m.size:
            median_m, p90_m, max_m = np.percentile(errors_m, [50, 90, 100]).round(4).tolist()
            fraction_inside = round(self._fixes_inside / errors_m.size, 4)
        return {
            "type": "score",
            "fixes": errors_m.size,
            "median_error_m": median_m,
            "p90_error_m": p90_m,
            "max_error_m": max_m,
            "inside_ellipse": fraction_inside,
            "tracks": [self._summary(score) for score in self._tracks.values()],
        }

    def _observe_track(self, track: Track) -> None:
        targets = self._truth.targets
        if not targets or self._fixed_crosshairs.issuperset(track.sensors):
            return

        def error_to(target: Target) -> float:
            return _normalised_error(track.ellipse, self._error_m(track, target, track.utc_s))

        if track.id not in self._tracks:
            self._tracks[track.id] = _TrackScore(min(targets, key=error_to), track)
        score = self._tracks[track.id]
        score.latest = track
        score.record_count += 1
        score.inside_count += error_to(score.target) <= 1

    def _summary(self, score: _TrackScore) -> dict[str, Any]:
        """The errors are those of the track's last record."""
        track = score.latest
        if_still = None
        if track.if_still:
            if_still = self._place_score(track.if_still, score.target, track.utc_s)
        return {
            "id": track.id,
            **self._place_score(track, score.target, track.utc_s),
            "target": score.target.name,
            "records": score.record_count,
            "share_inside": round(score.inside_count / score.record_count, 4),
            "if_still": if_still,
        }

    def _place_score(
        self, place: Track | StillPlace, target: Target, utc_s: float | None
    ) -> dict[str, Any]:
        error_m = self._error_m(place, target, utc_s)
        return {
            "error_m": round(float(np.linalg.norm(error_m)), 4),
            "horizontal_error_m": round(hypot(error_m[0], error_m[1]), 4),
            "inside_ellipse": _normalised_error(place.ellipse, error_m) <= 1,
        }

    def _error_m(self, place: Track | StillPlace, target: Target, utc_s: float | None) -> Array:
        """North, east and down from the target to the place."""
        world = self._truth.world
        true_m = world.place_of(target, (utc_s or 0.0) - self._truth.start_utc_s)
        return world.local(place.lat, place.lon, place.alt_hae_m or 0.0) - true_m

    def _fix_error_m(self, fix: Fix) -> Array:
        world = self._truth.world
        time_s = (fix.utc_s or 0.0) - self._truth.start_utc_s
        place_m = world.local(fix.lat, fix.lon, fix.alt_hae_m or 0.0)
        if fix.crosshair:
            return place_m - self._boresight_point_m(fix.sensor, time_s)
        errors_m = [place_m - world.place_of(target, time_s) for target in self._truth.targets]
        return min(errors_m, key=lambda error_m: float(error_m @ error_m), default=place_m)

    def _boresight_point_m(self, sensor: str, time_s: float) -> Array:
        """Where the boresight meets the ground. If it does not, this is the sensor's place."""
        start_m, rotation = self._truth.pose(self._truth.airframe.sensor(sensor), time_s)
        boresight = rotation[:, 0]
        range_m = self._truth.world.range_to_ground_m(start_m, boresight)
        point_m: Array = start_m + boresight * (range_m or 0.0)
        return point_m
