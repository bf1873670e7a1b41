"""Lenses: from a pixel to a direction in the sensor's frame, and back.

Pixels are OpenCV's: u right, v down, (0, 0) the centre of the top-left pixel.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

from sensorfusion.geo.frames import Vector, unit

_CONVERGED = 1e-12


@dataclass(frozen=True)
class Lens:
    """A pinhole with Brown distortion (k1, k2, p1, p2, k3), or OpenCV's fisheye (k1 to k4)."""

    width: float
    height: float
    fx: float
    fy: float
    cx: float
    cy: float
    k1: float = 0.0
    k2: float = 0.0
    p1: float = 0.0
    p2: float = 0.0
    k3: float = 0.0
    k4: float = 0.0
    model: Literal["pinhole", "fisheye"] = "pinhole"

    @classmethod
    def from_fov(
        cls,
        width: float,
        height: float,
        hfov_deg: float | None = None,
        vfov_deg: float | None = None,
        model: Literal["pinhole", "fisheye"] = "pinhole",
    ) -> "Lens":
        """From the angles between the image's edges. With one of them, pixels are square."""

        def focal_px(size: float, fov_deg: float | None) -> float | None:
            if fov_deg is None:
                return None
            if not 0 < fov_deg < (360 if model == "fisheye" else 180):
                raise ValueError(f"a {model} lens cannot have a field of view of {fov_deg:g}°")
            half = math.radians(fov_deg) / 2
            return size / 2 / (half if model == "fisheye" else math.tan(half))

        fx, fy = focal_px(width, hfov_deg), focal_px(height, vfov_deg)
        fx, fy = fx or fy, fy or fx
        if fx is None or fy is None:
            raise ValueError("a lens needs a horizontal or a vertical field of view")
        return cls(width, height, fx, fy, (width - 1) / 2, (height - 1) / 2, model=model)

    def resized(self, width: float, height: float) -> "Lens":
        """For the whole image stretched to another size."""
        return self._mapped(width, height, width / self.width, height / self.height)

    def cropped(self, width: float, height: float) -> "Lens":
        """For the largest centred crop of that shape (16:9 from 4:3), scaled to that size."""
        scale = max(width / self.width, height / self.height)
        return self._mapped(width, height, scale, scale)

    def zoomed(self, zoom: float) -> "Lens":
        """For the image magnified about its centre."""
        return self if zoom == 1 else self._mapped(self.width, self.height, zoom, zoom)

    def _mapped(self, width: float, height: float, scale_u: float, scale_v: float) -> "Lens":
        return replace(
            self,
            width=width,
            height=height,
            fx=self.fx * scale_u,
            fy=self.fy * scale_v,
            cx=(self.cx - (self.width - 1) / 2) * scale_u + (width - 1) / 2,
            cy=(self.cy - (self.height - 1) / 2) * scale_v + (height - 1) / 2,
        )

    def contains(self, u: float, v: float) -> bool:
        """Detectors count to the far edge of the last pixel, so there is a little slack."""
        return -1 <= u <= self.width and -1 <= v <= self.height

    def border(self, steps: int = 4) -> list[tuple[float, float]]:
        """Pixels around the image's edge, clockwise from the top left; `steps` to a side."""
        left, top, right, bottom = -0.5, -0.5, self.width - 0.5, self.height - 0.5
        corners = [(left, top), (right, top), (right, bottom), (left, bottom)]
        return [
            (u0 + (u1 - u0) * step / steps, v0 + (v1 - v0) * step / steps)
            for (u0, v0), (u1, v1) in zip(corners, corners[1:] + corners[:1], strict=True)
            for step in range(steps)
        ]

    def project(self, direction: Vector) -> tuple[float, float] | None:
        """The pixel for a direction (forward, right, down), or None where the lens is blind."""
        forward, right, down = direction
        off_axis = math.hypot(right, down)
        if self.model == "fisheye":
            angle = math.atan2(off_axis, forward)
            if angle > self._fold:
                return None
            scale = self._radial(angle)[0] / off_axis if off_axis else 0.0
            x, y = right * scale, down * scale
        else:
            if forward <= 0 or off_axis / forward > self._fold:
                return None
            x, y = self._distort(right / forward, down / forward)[:2]
        return self.fx * x + self.cx, self.fy * y + self.cy

    def unproject(self, u: float, v: float) -> Vector | None:
        """The unit direction through a pixel, or None where the lens model reaches no ray."""
        seen_x, seen_y = (u - self.cx) / self.fx, (v - self.cy) / self.fy
        seen = math.hypot(seen_x, seen_y)
        if seen == 0:
            return (1.0, 0.0, 0.0)
        radius = self._invert_radial(seen)
        x, y = seen_x / seen, seen_y / seen
        if self.model == "fisheye":
            if abs(self._radial(radius)[0] - seen) > 1e-9:
                return None
            return (math.cos(radius), x * math.sin(radius), y * math.sin(radius))
        x, y = x * radius, y * radius
        for _ in range(20):
            at_x, at_y, dxx, dxy, dyy = self._distort(x, y)
            miss_x, miss_y = seen_x - at_x, seen_y - at_y
            if abs(miss_x) + abs(miss_y) < _CONVERGED:
                return unit((1.0, x, y))
            determinant = dxx * dyy - dxy * dxy
            if determinant <= 1e-9:
                return None
            x += (dyy * miss_x - dxy * miss_y) / determinant
            y += (dxx * miss_y - dxy * miss_x) / determinant
            if math.hypot(x, y) > self._fold:
                return None
        return None

    def _radial(self, radius: float) -> tuple[float, float]:
        """The distorted radius and its derivative."""
        r2 = radius * radius
        gain = 1 + r2 * (self.k1 + r2 * (self.k2 + r2 * (self.k3 + r2 * self.k4)))
        slope = 1 + r2 * (3 * self.k1 + r2 * (5 * self.k2 + r2 * (7 * self.k3 + r2 * 9 * self.k4)))
        return radius * gain, slope

    def _distort(self, x: float, y: float) -> tuple[float, float, float, float, float]:
        """Brown's model and its symmetric Jacobian."""
        r2 = x * x + y * y
        gain = 1 + r2 * (self.k1 + r2 * (self.k2 + r2 * self.k3))
        gain_rate = 2 * (self.k1 + r2 * (2 * self.k2 + r2 * 3 * self.k3))
        return (
            x * gain + 2 * self.p1 * x * y + self.p2 * (r2 + 2 * x * x),
            y * gain + self.p1 * (r2 + 2 * y * y) + 2 * self.p2 * x * y,
            gain + gain_rate * x * x + 2 * self.p1 * y + 6 * self.p2 * x,
            gain_rate * x * y + 2 * self.p1 * x + 2 * self.p2 * y,
            gain + gain_rate * y * y + 6 * self.p1 * y + 2 * self.p2 * x,
        )

    def _invert_radial(self, seen: float) -> float:
        """Newton's method, kept inside a bracket so that strong distortion cannot throw it."""
        low, high = 0.0, self._fold
        radius = min(seen, high)
        for _ in range(80):
            value, slope = self._radial(radius)
            if abs(value - seen) < _CONVERGED:
                break
            low, high = (radius, high) if value < seen else (low, radius)
            radius = radius + (seen - value) / slope if slope > 0 else low
            if not low < radius < high:
                radius = (low + high) / 2
        return radius

    @cached_property
    def _fold(self) -> float:
        """The radius where the polynomial turns back, and rays from outside would land inside."""
        limit = math.pi if self.model == "fisheye" else 100.0
        if min(self.k1, self.k2, self.k3, self.k4) >= 0:
            return limit
        radius = 0.05
        while radius < limit and self._radial(radius * 1.01)[1] > 0:
            radius *= 1.01
        return min(radius, limit)
