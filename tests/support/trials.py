"""Trials of accuracy that both the tests and the benchmarks run."""

import csv
import math
from pathlib import Path

import numpy as np
import pymap3d
from scipy.spatial.transform import Rotation

from accuracy import holds, miss_m
from commands import cli
from dems import ReferenceDem, write_dem
from sensorfusion import Terrain, View, locate
from sensorfusion.geo import geoid_height_m
from shared_data import DATA


def share_held(count, seed=0):
    """Over hills. The truth is a march of the true ray on the true ground; the view has the errors."""
    rng, nodes = np.random.default_rng(seed), np.arange(300) * 10.0
    hills = 500 + 25 * np.sin(nodes / 170)[:, None] * np.cos(nodes / 230)
    path = write_dem("hills.tif", hills, 7.985, 47.015, 0.0001)
    terrain, truth, held = Terrain(path), ReferenceDem(path), 0
    for _ in range(count):
        yaw_deg, pitch_deg, amsl_m = (
            rng.uniform(0, 360),
            -rng.uniform(15, 90),
            rng.uniform(600, 660),
        )
        range_m = truth.march(47, 8, amsl_m, yaw_deg, pitch_deg, step_m=2.0)
        lat, lon, _ = pymap3d.aer2geodetic(
            yaw_deg, pitch_deg, range_m, 47, 8, amsl_m + geoid_height_m(47.0, 8.0)
        )
        # A DEM that is too high is the same as an aircraft that is too low.
        off_m = rng.normal(0, [1.5, 1.5, math.hypot(3, 4)])
        error = Rotation.from_rotvec(rng.normal(0, [0.5, 0.5, 2.0]), degrees=True)
        jitter = Rotation.from_euler("ZY", rng.normal(0, 0.1, 2), degrees=True)
        believed = error * Rotation.from_euler("ZY", [yaw_deg, pitch_deg], degrees=True) * jitter
        north, east, down = believed.apply([1, 0, 0])
        angles = {
            "yaw_deg": math.degrees(math.atan2(east, north)),
            "pitch_deg": -math.degrees(math.asin(down)),
        }
        at = dict(
            zip(
                ("lat", "lon", "alt_m"),
                map(float, pymap3d.ned2geodetic(*off_m, 47, 8, amsl_m)),
                strict=True,
            )
        )
        held += holds(locate(View(**at, **angles), terrain), lat, lon)
    return held / count


def surveyed_errors():
    """The error of each point that two photos saw, and whether its ellipse holds the survey."""
    with (DATA / "photos/skydio-x2-surveyed/sightings.csv").open() as file:
        rows = list(csv.DictReader(file))
    with Path("blind.csv").open("w", newline="") as file:
        writer = csv.DictWriter(
            file, [name for name in rows[0] if not name.startswith("true_")], extrasaction="ignore"
        )
        writer.writeheader()
        writer.writerows(rows)
    truths = {row["point"]: (float(row["true_lat"]), float(row["true_lon"])) for row in rows}
    twice = {
        name for name in truths if len({row["photo"] for row in rows if row["point"] == name}) > 1
    }
    tracks = {
        t["id"]: t
        for t in cli("locate", "blind.csv", "--datum", "ellipsoid", "--json").records("track")
    }
    return [np.hypot(*miss_m(tracks[name], *truths[name])[:2]) for name in twice], [
        holds(tracks[name], *truths[name]) for name in twice
    ]
