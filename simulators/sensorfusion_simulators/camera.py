"""A detector that finds every target in the frame, and reports it a little later."""

import json
from collections import deque
from collections.abc import Iterator
from math import atan2, hypot
from typing import Any, ClassVar

import numpy as np

from sensorfusion_simulators.kit import Rig, Simulator, Target
from sensorfusion_simulators.scene import TARGETS

_FRAME_RATE_HZ = 5.0
_FIRST_FRAME_S = 1.0  # a detector takes longer to load than an autopilot to answer
# With the usual ones, these ring the field, so that a downward camera sees some from anywhere.
_OUTER_TARGETS = (
    Target("6", "kayak", 30.0, 105.0, size_m=3.0),
    Target("7", "sheep", -105.0, -45.0),
    Target("8", "jacket", 15.0, -125.0),
)


class Camera(Simulator):
    lag_s: ClassVar[float] = 0.3  # from a frame's capture to the sending of its detections

    def __init__(self, rig: Rig) -> None:
        super().__init__(rig)
        device = rig.device("sensor")
        assert device
        self._lens = device.entry.lens.lens
        self._unsent: deque[tuple[float, bytes]] = deque()

    @classmethod
    def scene(cls, is_still: bool) -> dict[str, Any]:
        return {} if is_still else {"targets": (*TARGETS, *_OUTER_TARGETS)}

    def emit(self, time_s: float) -> Iterator[bytes]:
        if self.is_due(_FRAME_RATE_HZ, time_s) and time_s >= _FIRST_FRAME_S:
            self._unsent.extend((time_s + self.lag_s, line) for line in self._detect(time_s))
        while self._unsent and self._unsent[0][0] <= time_s + 1e-6:
            yield self._unsent.popleft()[1]

    def _detect(self, time_s: float) -> Iterator[bytes]:
        rig, lens = self.rig, self._lens
        for number, (target, toward_m) in enumerate(rig.sightings(time_s)):
            pixel = project(lens, *toward_m.tolist())
            if pixel is None:
                continue
            u, v = (round(at + rig.noise(rig.errors.pixel_px), 3) for at in pixel)
            if not (0 <= u <= lens.width - 1 and 0 <= v <= lens.height - 1):
                continue
            half = round(lens.fx * target.size_m / 2 / hypot(*toward_m), 3)
            place = {"bbox": [u - half, v - half, u + half, v + half]}
            detection = {"time": rig.utc_s(time_s), "id": target.name, "label": target.label}
            yield (
                json.dumps(detection | ({"u": u, "v": v} if number % 2 else place)).encode() + b"\n"
            )


def project(lens: Any, forward: float, right: float, down: float) -> tuple[float, float] | None:
    """OpenCV's two models, from the lens's numbers alone. None where the polynomial folds back."""
    off_axis = hypot(right, down)
    radius = atan2(off_axis, forward) if lens.model == "fisheye" else off_axis / forward
    radii = np.linspace(0.0, radius, 32)
    bent = radii * np.polyval([lens.k4, lens.k3, lens.k2, lens.k1, 1.0], radii**2)
    if (np.diff(bent) < 0).any():
        return None
    scale = float(bent[-1]) / off_axis if off_axis else 0.0
    x, y = right / forward, down / forward
    shift_x = 2 * lens.p1 * x * y + lens.p2 * (3 * x * x + y * y)
    shift_y = 2 * lens.p2 * x * y + lens.p1 * (x * x + 3 * y * y)
    return lens.cx + lens.fx * (right * scale + shift_x), lens.cy + lens.fy * (
        down * scale + shift_y
    )
