"""What the telemetry drivers share: values that the user supplies, and doubts about a heading."""

from collections.abc import Mapping
from math import cos, radians, tan
from typing import NamedTuple

from pydantic import Field

from sensorfusion.plugin import SIGMAS_TO_COVER, Doubt, Settings

# Telemetry reports its field of view as this camera, which is MAVLink's first.
CAMERA = 100
# A receiver's error on each axis, and an aircraft's in height, where nothing better is known.
SIGMA_GNSS_M = 1.5
# A person who recalls where the camera pointed is about this far out.
_SIGMA_SUPPLIED_HEADING_DEG = 5.0
_SIGMA_SUPPLIED_PITCH_DEG = 2.0
_SIGMA_SUPPLIED_HEIGHT_SHARE = 0.1
_MIN_SIGMA_HEIGHT_M = 3.0
# Nearer the horizon than this, a ray's reach no longer follows from its height.
_MIN_DEPRESSION_DEG = 1.0


class SuppliedSettings(Settings):
    heading_deg: float | None = Field(
        None, ge=-360, le=360, description="the camera's, from true north, where the data has none"
    )
    pitch_deg: float | None = Field(
        None, ge=-90, le=90, description="likewise; -90 is straight down"
    )
    agl_m: float | None = Field(
        None, gt=0, le=30_000, description="the height over the ground, where the data has none"
    )

    @property
    def sigma_agl_m(self) -> float:
        return max(_SIGMA_SUPPLIED_HEIGHT_SHARE * (self.agl_m or 0.0), _MIN_SIGMA_HEIGHT_M)

    def not_supplied(self, lacking: Mapping[str, str]) -> list[str]:
        """Describes what is still missing. `lacking` is keyed by the setting that would cure it."""
        return [text for key, text in lacking.items() if getattr(self, key, None) is None]


class Widening(NamedTuple):
    """Errors to add to the usual ones, and the warnings that explain them."""

    yaw_deg: float = 0.0
    tilt_deg: float = 0.0
    position_m: float = 0.0
    doubts: tuple[Doubt, ...] = ()

    def plus(self, other: "Widening") -> "Widening":
        return Widening(
            self.yaw_deg + other.yaw_deg,
            self.tilt_deg + other.tilt_deg,
            self.position_m + other.position_m,
            self.doubts + other.doubts,
        )


def widening_for_supplied(has_heading: bool, has_pitch: bool) -> Widening:
    """The arguments say which angles the data itself gives."""
    if has_heading and has_pitch:
        return Widening()
    return Widening(
        yaw_deg=0.0 if has_heading else _SIGMA_SUPPLIED_HEADING_DEG,
        tilt_deg=0.0 if has_pitch else _SIGMA_SUPPLIED_PITCH_DEG,
        doubts=(Doubt("supplied_angles"),),
    )


def ground_reach_m(height_m: float, pitch_deg: float) -> float:
    """How far away a line of sight meets level ground."""
    depression_deg = min(max(-pitch_deg, _MIN_DEPRESSION_DEG), 90.0)
    return max(height_m, 0.0) / tan(radians(depression_deg))


def widening_for_other_heading(
    apart_deg: float, pitch_deg: float, height_m: float, doubt: Doubt
) -> Widening:
    """Covers a second reading of the heading.

    An error of yaw widens an ellipse only across the line of sight. A large turn also brings the
    point back toward the aircraft, and that part is covered as an error of position.
    """
    reach_m = ground_reach_m(height_m, pitch_deg)
    return Widening(
        yaw_deg=min(apart_deg, 90.0) / SIGMAS_TO_COVER,
        position_m=reach_m * (1 - cos(radians(apart_deg))) / SIGMAS_TO_COVER,
        doubts=(doubt,),
    )
