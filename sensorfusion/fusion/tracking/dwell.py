"""Tells a crosshair that rests on something from one that sweeps.

A line is fitted through the fixes of the last `tracker.dwell_s`. The crosshair rests if its speed is
no more than a creep. A crosshair on a roof sweeps the ground behind it, against the aircraft's own
movement. So the test is also made of the point that moves least, part of the way along the ray.
"""

from collections import deque
from collections.abc import Sequence
from dataclasses import replace
from math import dist, hypot, inf, radians, sqrt
from operator import mul

from sensorfusion.fusion.ground import LANDED_WITHIN_M
from sensorfusion.fusion.tracking.measurements import Depth, Seen
from sensorfusion.geo.frames import Vector, add
from sensorfusion.geo.geodesy import nearby_distance_m
from sensorfusion.geo.geoid import geoid_height_m

# Sightings that are closer than this share their errors, and add nothing to a track.
_FEED_INTERVAL_S = 0.49
_SETTLE_S = 0.9  # The newest sightings may already be leaving the spot, so they are held back.
_MAX_GAP_S = 5.0
_CREEP_MPS = 0.5
# A crosshair may shake by this much and still rest.
_SHAKE_M = 0.5
_SHAKE_RAD = 0.02
# A roof lies at least this share of the way from the aircraft to the ground.
_MIN_ROOF_SHARE = 0.4
# A low roof's fixes slide so slowly that they pass for still ground. So a roof is tested first if the
# rays cross before this share of the way to the ground.
_EVIDENT_ROOF_SHARE = 0.92
# The crossing is trusted only if the aircraft has moved by this share of the fix's distance.
_MIN_BASELINE_PER_DISTANCE = 0.1
# A baseline is kept only up to this length. A longer one makes plain ground pass for a roof.
_GOOD_BASELINE_PER_DISTANCE = 0.2
_MAX_STARTS = 120  # Two windows are judged each second, so a baseline goes back a minute at most.
_UNDERFOOT_M = 25.0  # A parked aircraft stares at the ground, and marks nothing.
# Pilots hover at about head height after take-off, and the launch pad is no target.
_HOVER_CHECK_HEIGHT_M = 3.0
_LAUNCH_PAD_M = 5.0


class Dwell:
    def __init__(self, dwell_s: float) -> None:
        self.is_resting = False
        self._dwell_s = dwell_s
        self._window: deque[Seen] = deque()
        # The first sighting of each window in this rest, back to one that gives a good baseline.
        self._starts: deque[Seen] = deque(maxlen=_MAX_STARTS)
        self._judged_s = -inf
        self._fed_s = -inf

    def observe(self, seen: Seen) -> Seen | None:
        """Now and then, a sighting for the track of what the crosshair rests on."""
        time_s = seen.ray.time_s
        window = self._window
        has_fix = seen.depth != Depth.NOTHING
        if window and not (has_fix and 0 <= time_s - window[-1].ray.time_s <= _MAX_GAP_S):
            self.is_resting = False
            window.clear()
        if has_fix:
            window.append(seen)
            while len(window) > 2 and time_s - window[1].ray.time_s >= self._dwell_s:
                window.popleft()
        if abs(time_s - self._judged_s) < _FEED_INTERVAL_S:
            return None
        self._judged_s = time_s
        if not has_fix:
            # Only crossing bearings can show what it rests on. A capped ray would meet ground.
            self._starts.clear()
            self.is_resting = seen.intersection is None or seen.intersection.method == "sky"
            return seen if self.is_resting else None
        if time_s - window[0].ray.time_s < self._dwell_s or _is_underfoot(seen):
            self.is_resting = False
            return None
        share = self._resting_share()
        self.is_resting = share is not None
        if share is None:
            return None
        settled = [each for each in window if self._fed_s < each.ray.time_s <= time_s - _SETTLE_S]
        if not settled:
            return None
        self._fed_s = settled[-1].ray.time_s
        roof_m = (1 - share) * settled[-1].distance_m
        return replace(settled[-1], sighting_count=len(settled), roof_to_fix_m=roof_m)

    def _holds_still(self, share: float) -> bool:
        """Tests the point that lies at this share of each fix's distance."""
        first = self._window[0]
        latest = self._window[-1]
        ray = latest.ray
        # A compass error makes a still point seem to creep as the aircraft moves.
        creep_mps = _CREEP_MPS + 2.5 * radians(ray.sigmas.heading_deg) * hypot(*ray.velocity_mps)
        shake_m = _SHAKE_M + _SHAKE_RAD * latest.distance_m
        start_m = first.ray.point_m(share * first.distance_m)
        moved_m = dist(ray.point_m(share * latest.distance_m), start_m)
        if moved_m > creep_mps * (ray.time_s - first.ray.time_s) + 3 * shake_m:
            return False  # This saves the fit while the crosshair sweeps.
        times_s = [seen.ray.time_s - first.ray.time_s for seen in self._window]
        points_m = [seen.ray.point_m(share * seen.distance_m) for seen in self._window]
        speed_mps, sigma_mps, scatter_m = _fit_line(times_s, points_m)
        # It is harder to end a rest than to begin one, so that noise does not split a track.
        allowed_sigmas = 4 if self.is_resting else 1
        return scatter_m < shake_m and speed_mps < creep_mps + allowed_sigmas * sigma_mps

    def _resting_share(self) -> float | None:
        """The share of the way to the fixes at which the crosshair rests. None while it sweeps."""
        last = self._window[-1]
        if last.depth == Depth.RANGE:
            return 1.0 if self._holds_still(1.0) else None
        # A roof would be where the first and last rays pass closest.
        first = self._baseline_start()
        sensor_m = add(last.ray.frame.ecef, first.ray.frame.ecef, -1.0)
        closing_m = add(sensor_m, add(last.point_m, first.point_m, -1.0), -1.0)
        share = _dot(sensor_m, closing_m) / max(_dot(closing_m, closing_m), 1e-9)
        has_baseline = _baseline_per_distance(first, last) > _MIN_BASELINE_PER_DISTANCE
        is_roof_evident = has_baseline and share < _EVIDENT_ROOF_SHARE
        shares = [1.0]
        if _MIN_ROOF_SHARE < share < 1.0:
            shares = [share, 1.0] if is_roof_evident else [1.0, share]
        return next(filter(self._holds_still, shares), None)

    def _baseline_start(self) -> Seen:
        """The window's first sighting. A slow aircraft needs an earlier one of the same rest."""
        starts = self._starts
        if not self.is_resting:
            starts.clear()
        starts.append(self._window[0])
        last = self._window[-1]
        while (
            len(starts) > 1
            and _baseline_per_distance(starts[1], last) > _GOOD_BASELINE_PER_DISTANCE
        ):
            starts.popleft()
        return starts[0]


def _baseline_per_distance(first: Seen, last: Seen) -> float:
    return dist(first.ray.frame.ecef, last.ray.frame.ecef) / max(last.distance_m, 1e-3)


def _fit_line(times_s: list[float], points_m: list[Vector]) -> tuple[float, float, float]:
    """The speed by least squares, one sigma of it, and the points' scatter about the line."""
    count = len(times_s)
    mean_s = sum(times_s) / count
    centred_s = [time_s - mean_s for time_s in times_s]
    spread_s2 = _dot(centred_s, centred_s)
    coordinates_m = list(zip(*points_m, strict=True))
    speed_mps = hypot(*(_dot(centred_s, each) for each in coordinates_m)) / spread_s2
    centre_m = [sum(each) / count for each in coordinates_m]
    residual_m2 = sum(dist(each, centre_m) ** 2 for each in points_m) - speed_mps**2 * spread_s2
    scatter_m = sqrt(max(residual_m2, 0.0) / max(count - 2, 1))
    return speed_mps, scatter_m / sqrt(spread_s2), scatter_m


def _dot(a: Sequence[float], b: Sequence[float]) -> float:
    return float(sum(map(mul, a, b)))


def _is_underfoot(seen: Seen) -> bool:
    ray = seen.ray
    if seen.distance_m > _UNDERFOOT_M or ray.ground is None:
        return False
    amsl_m = ray.frame.alt_hae_m - geoid_height_m(ray.frame.lat, ray.frame.lon)
    height_m = abs(amsl_m - ray.ground.amsl_m)
    home = ray.ground.home
    is_at_home = home and nearby_distance_m(ray.frame.lat, ray.frame.lon, *home) < _UNDERFOOT_M
    if is_at_home and seen.distance_m < _LAUNCH_PAD_M:
        return height_m < _HOVER_CHECK_HEIGHT_M
    return height_m < LANDED_WITHIN_M
