"""Square patches of terrain heights around the aircraft, which the page shades.

A patch extends past the scope's range by a margin. It is kept, and served again, until the
aircraft has moved half of that margin.
"""

import threading
from base64 import b64encode
from math import hypot

import numpy as np

from sensorfusion.geo import LocalFrame, Terrain, geoid_height_m
from sensorfusion.plugin import Pose
from sensorfusion_plugins.web.application import encoded

# The same as in page/radar/controls.js.
RANGES_M = (50, 100, 200, 300, 500, 1000, 2000, 5000, 10_000)
_NODES_PER_SIDE = 161
_ROWS_PER_CALL = 23  # Fusion shares the terrain, and gets its turn between calls.
_MARGIN_FRACTION = 0.5
_MIN_MARGIN_M = 150.0


class Relief:
    def __init__(self, terrain: Terrain) -> None:
        self._terrain = terrain
        self._lock = threading.Lock()
        self._patches: dict[int, tuple[LocalFrame, bytes]] = {}

    def patch(self, pose: Pose, range_m: int) -> bytes:
        """JSON. Heights are AMSL, little-endian float32, in rows from the south-west; NaN is void."""
        margin_m = max(range_m * _MARGIN_FRACTION, _MIN_MARGIN_M)
        with self._lock:
            if range_m in self._patches:
                centre, patch = self._patches[range_m]
                moved_m = hypot(*centre.to_ned(pose.lat, pose.lon, centre.alt_hae_m))
                if moved_m < margin_m / 2:
                    return patch
            centre = LocalFrame(pose.lat, pose.lon, pose.alt_hae_m)
            patch = self._sample(centre, range_m + margin_m)
            self._patches[range_m] = centre, patch
            return patch

    def _sample(self, centre: LocalFrame, reach_m: float) -> bytes:
        steps_m = np.linspace(-reach_m, reach_m, _NODES_PER_SIDE)
        east_m, north_m = np.meshgrid(steps_m, steps_m)
        lat, lon, _ = centre.to_geodetic(north_m, east_m, np.zeros_like(east_m))
        bands_m = []
        for first_row in range(0, _NODES_PER_SIDE, _ROWS_PER_CALL):
            rows = slice(first_row, first_row + _ROWS_PER_CALL)
            bands_m.append(self._terrain.heights_amsl_m(lat[rows], lon[rows]))
        heights_m = np.vstack(bands_m)
        return encoded(
            {
                "centre": (centre.lat, centre.lon, centre.alt_hae_m),
                "geoid_m": geoid_height_m(centre.lat, centre.lon),
                "reach_m": reach_m,
                "nodes": _NODES_PER_SIDE,
                "heights": b64encode(heights_m.astype("<f4").tobytes()).decode(),
            }
        )
