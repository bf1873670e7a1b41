"""From which side another look would shrink a still target's ellipse most. It is only advice.

A look is imagined from each side, at the height and distance of the latest. Each is solved with the
views that the target has, by the model that the real look would go through.
"""

from collections.abc import Sequence
from dataclasses import replace
from math import cos, hypot, radians, sin

from sensorfusion.fusion.adjustment.initial import nearest_ground
from sensorfusion.fusion.adjustment.observations import Observation
from sensorfusion.fusion.adjustment.single import PointFit, fit_point
from sensorfusion.fusion.rays import Ray
from sensorfusion.fusion.tracking.reports import still_ellipse
from sensorfusion.geo.frames import unit
from sensorfusion.geo.geodesy import LocalFrame, ecef_to_geodetic, ecef_to_ned_matrix
from sensorfusion.interfaces.commands import NextLook

_BEARINGS_DEG = range(0, 360, 15)
_FLYING_TIME_S = 30.0  # Errors drift while the aircraft gets there.
# A look from straight above has no side, so it is imagined from this share of its height away.
_MIN_DISTANCE_PER_HEIGHT = 0.5
_JITTER_DEG = 0.15


def next_look(views: Sequence[Observation], latest: Ray, fit: PointFit) -> NextLook:
    target = LocalFrame(*ecef_to_geodetic(*fit.position_m.tolist()))
    north_m, east_m, down_m = target.to_ned(
        latest.frame.lat, latest.frame.lon, latest.frame.alt_hae_m
    )
    distance_m = max(hypot(north_m, east_m), _MIN_DISTANCE_PER_HEIGHT * abs(down_m))
    ground = nearest_ground(views, fit.position_m) if fit.ground_shift_m.any() else None
    ecef_to_ned = ecef_to_ned_matrix(target)
    looks = []
    for bearing_deg in _BEARINGS_DEG:
        north = cos(radians(bearing_deg))
        east = sin(radians(bearing_deg))
        frame = LocalFrame(*target.to_geodetic(north * distance_m, east * distance_m, down_m))
        imagined = replace(
            latest,
            frame=frame,
            direction=unit(frame.to_ned(target.lat, target.lon, target.alt_hae_m)),
            right=(east, -north, 0.0),
            range_m=latest.range_m and hypot(distance_m, down_m),
            time_s=latest.time_s + _FLYING_TIME_S,
            earlier=(),
        )
        rays = [*(view.ray for view in views), imagined]
        covariance_m2 = fit_point(rays, ground, fit.position_m, _JITTER_DEG).covariance_m2
        ellipse = still_ellipse(ecef_to_ned @ covariance_m2 @ ecef_to_ned.T, latest)
        looks.append(NextLook(bearing_deg, distance_m, -down_m, frame.lat, frame.lon, ellipse))
    return min(looks, key=lambda look: look.ellipse.major_m)
