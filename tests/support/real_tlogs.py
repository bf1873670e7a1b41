"""A separate calculation of a body camera's fixes, from pymavlink's decoding."""

import math

import numpy as np
import pymap3d
from pymavlink import mavutil
from scipy.spatial.transform import Rotation

import sensorfusion
from accuracy import miss_m
from dems import ReferenceDem
from scripted import of_type

PITCH_DEG = -60
_ALOFT_M, _FRESH_S = 5.0, 1.2


def _boots(path):
    """Each boot's positions and attitudes, as rows that start with the boot time."""
    log, boots, last_s = mavutil.mavlink_connection(str(path), robust_parsing=True), [], math.inf
    while message := log.recv_match(type=["GLOBAL_POSITION_INT", "ATTITUDE"]):
        boot_s = message.time_boot_ms / 1000
        if boot_s < last_s - 2:
            boots.append(([], []))
        last_s = boot_s
        if message.get_type() == "ATTITUDE":
            boots[-1][1].append(
                (boot_s, message._timestamp, message.yaw, message.pitch, message.roll)
            )
        elif message.lat:
            boots[-1][0].append(
                (
                    boot_s,
                    message.lat / 1e7,
                    message.lon / 1e7,
                    message.alt / 1000,
                    message.relative_alt / 1000,
                )
            )
    log.close()
    return [(np.array(sorted(places)), np.array(lies)) for places, lies in boots if len(places) > 1]


def compare(path, dem=None):
    """The share of the time aloft that has a fix, the distances between the two, and stray fixes."""
    overrides = [f"terrain.dem={dem}"] if dem else []
    fixes = of_type(
        sensorfusion.replay(path, camera_deg=(0, PITCH_DEG, 0), overrides=overrides),
        sensorfusion.Fix,
    )
    by_stamp = {}
    for fix in fixes:
        by_stamp.setdefault(round(fix.utc_s * 1e6), []).append(fix)
    ground = ReferenceDem(f"zip://{dem}/S36E149.hgt.zip!S36E149.hgt") if dem else None
    aloft_s = covered_s = 0.0
    apart_m, fresh_stamps = [], set()
    for places, lies in _boots(path):
        fixed_s = -math.inf
        for (boot_s, stamp_s, *angles), step_s in zip(
            lies, np.diff(lies[:, 0], append=lies[-1, 0]), strict=True
        ):
            after = np.searchsorted(places[:, 0], boot_s)
            gap_s = places[after, 0] - places[after - 1, 0] if 0 < after < len(places) else math.inf
            if gap_s <= 1.5 or np.abs(places[:, 0] - boot_s).min() < 1e-3:
                fresh_stamps.add(round(stamp_s * 1e6))
            lat, lon, amsl_m, above_m = (
                np.interp(boot_s, places[:, 0], column) for column in places.T[1:]
            )
            found = by_stamp.get(round(stamp_s * 1e6), [])
            fixed_s = boot_s if found else fixed_s
            if gap_s > _FRESH_S or above_m < _ALOFT_M or not 0 <= step_s <= _FRESH_S:
                continue
            aloft_s += step_s
            covered_s += step_s * (boot_s - fixed_s < 2)  # a hover is throttled to one in 2 s
            north, east, down = (
                Rotation.from_euler("ZYX", angles) * Rotation.from_euler("Y", PITCH_DEG, True)
            ).apply([1, 0, 0])
            ray = (math.degrees(math.atan2(east, north)), -math.degrees(math.asin(down)))
            if found and down > 0.1:
                range_m = (
                    ground.march(lat, lon, amsl_m, *ray, step_m=1.0) if ground else above_m / down
                )
                if range_m:
                    expected = pymap3d.aer2geodetic(*ray, range_m, lat, lon, amsl_m)[:2]
                    apart_m.append(min(math.hypot(*miss_m(fix, *expected)[:2]) for fix in found))
    strays = [
        fix for stamp_s, found in by_stamp.items() if stamp_s not in fresh_stamps for fix in found
    ]
    return covered_s / aloft_s if aloft_s else None, np.array(apart_m), strays
