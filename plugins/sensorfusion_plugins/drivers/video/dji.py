"""The `dji` driver: the position and camera angles in DJI's subtitle cues, one cue to a line.

The course is never taken as the heading, since a multicopter flies sideways as readily as forward.
"""

from collections.abc import Iterator
from dataclasses import replace
from math import atan, degrees, hypot, inf
from typing import Any, Literal

from pydantic import Field

from sensorfusion.geo import wrap_180
from sensorfusion.plugin import (
    NO_FIX,
    CameraZoom,
    Doubt,
    Driver,
    DriverContext,
    GimbalState,
    LineSplitter,
    Orientation,
    Position,
    Sample,
    Status,
)
from sensorfusion_plugins.drivers.video.cues import METRES_PER_DEG, Cue, GpsOrder, read_cue
from sensorfusion_plugins.drivers.video.supplied import (
    CAMERA,
    SIGMA_GNSS_M,
    SuppliedSettings,
    Widening,
    widening_for_other_heading,
    widening_for_supplied,
)

MAX_CUE_BYTES = 8192
# A cue for each frame repeats the receiver's last position. Repeats are passed over for this long,
# so that the timeline interpolates between the changes.
_MAX_REPEAT_S = 0.25
_COARSE_STEP_M = 5.0
# A gimbal trails the nose in a turn, by up to 5° in good logs.
_MAX_YAW_LAG_DEG = 10.0
# DJI's altitude is a barometer's, on an unstated datum. One file reads -125 m at the coast.
_SIGMA_ALTITUDE_M = 60.0
_SIGMA_NO_ALTITUDE_M = 1000.0
_HALF_DIAGONAL_35MM = hypot(36, 24) / 2
_WIDTH_OF_DIAGONAL = 0.8  # On a 4:3 sensor.


class DjiSettings(SuppliedSettings):
    takeoff_amsl_m: float | None = Field(
        None, ge=-900, le=9000, description="the take-off point's height, which DJI does not know"
    )
    heading_from: Literal["gimbal", "aircraft"] | None = Field(
        None, description="which to believe, where their headings differ"
    )
    gps_order: GpsOrder | None = Field(
        None, description="of the coordinates in a cue's GPS (a, b), where nothing shows it"
    )


def lacking_in(cue: Cue) -> dict[str, str]:
    """What a pose needs and this cue lacks, by the setting that would supply it."""
    lacking = {}
    if cue.place is None:
        lacking["position"] = "position"
    elif not cue.is_order_known:
        lacking["gps_order"] = "known order of latitude and longitude (gps_order)"
    if cue.yaw_deg is None and cue.body_yaw_deg is None:
        lacking["heading_deg"] = "camera heading"
    if cue.pitch_deg is None:
        lacking["pitch_deg"] = "camera pitch"
    if cue.above_takeoff_m is None:
        lacking["agl_m"] = "height above take-off"
    return lacking


class Dji(Driver):
    """DJI's subtitles and exported flight logs, as `replay` and `video` read them."""

    Settings = DjiSettings
    link_keys = tuple(DjiSettings.model_fields)
    gives_true_heading = True

    def __init__(self, settings: Any, context: DriverContext) -> None:
        super().__init__(settings, context)
        self._lines = LineSplitter(self, MAX_CUE_BYTES)
        self._reported_place: tuple[float, float] | None = None
        self._reported_s = -inf
        self._repeat: Position | None = None  # The latest that was passed over.

    def feed(self, data: bytes, time_s: float) -> Iterator[Sample]:
        for line in self._lines.lines(data):
            cue = read_cue(line.decode(errors="replace"), self.settings.gps_order)
            if cue.place is None and not line.isascii():
                self.errors += 1
            elif cue.place is None:
                yield from self.finish(time_s)
                yield Status(time_s=time_s, problem=NO_FIX)
            elif missing := self.settings.not_supplied(lacking_in(cue)):
                yield Status(time_s=time_s, problem=f"its cues have no {' or '.join(missing)}")
            else:
                yield from self._samples(cue, time_s)

    def finish(self, time_s: float) -> Iterator[Sample]:
        if self._repeat:
            yield self._repeat
        self._repeat = None

    def _samples(self, cue: Cue, time_s: float) -> Iterator[Sample]:
        pitch_deg = self.settings.pitch_deg if cue.pitch_deg is None else cue.pitch_deg
        yaw_deg, widening = self._heading(cue, pitch_deg)
        position = self._position(cue, widening, time_s)
        self._repeat = position
        if cue.place != self._reported_place or time_s - self._reported_s >= _MAX_REPEAT_S:
            self._reported_place = cue.place
            self._reported_s = time_s
            self._repeat = None
            yield position
        if cue.body_yaw_deg is not None:
            yield Orientation(time_s=time_s, yaw_deg=cue.body_yaw_deg)
        if cue.focal_35mm:
            yield _field_of_view(cue.focal_35mm, cue.digital_zoom, time_s)
        yield GimbalState(
            time_s=time_s,
            frame="earth",
            yaw_deg=yaw_deg,
            pitch_deg=pitch_deg,
            roll_deg=cue.roll_deg or 0.0,
            zoom=cue.digital_zoom,
            sigma_yaw_deg=widening.yaw_deg,
            sigma_tilt_deg=widening.tilt_deg,
            doubts=widening.doubts,
        )

    def _heading(self, cue: Cue, pitch_deg: float) -> tuple[float, Widening]:
        settings = self.settings
        is_supplied = cue.yaw_deg is None and settings.heading_deg is not None
        widening = widening_for_supplied(not is_supplied, cue.pitch_deg is not None)
        if is_supplied:
            return settings.heading_deg, widening
        if settings.heading_from == "aircraft" and cue.body_yaw_deg is not None:
            return cue.body_yaw_deg, widening
        if cue.yaw_deg is None:
            assert cue.body_yaw_deg is not None
            doubts = (Doubt("photo_no_gimbal_yaw"),)
            return cue.body_yaw_deg, widening.plus(Widening(_MAX_YAW_LAG_DEG / 2, doubts=doubts))
        if settings.heading_from or cue.body_yaw_deg is None:
            return cue.yaw_deg, widening
        apart_deg = abs(wrap_180(cue.yaw_deg - cue.body_yaw_deg))
        if apart_deg > _MAX_YAW_LAG_DEG:
            doubt = Doubt("gimbal_heading", f"by {apart_deg:.0f}°")
            height_m = cue.above_takeoff_m or settings.agl_m or 0.0
            other = widening_for_other_heading(apart_deg, pitch_deg, height_m, doubt)
            widening = widening.plus(other)
        return cue.yaw_deg, widening

    def _position(self, cue: Cue, widening: Widening, time_s: float) -> Position:
        assert cue.place
        settings = self.settings
        step_m = METRES_PER_DEG / 10**cue.decimals
        # Half a step covers coordinates that were cut off, as well as those that were rounded.
        added_m = hypot(step_m / 2, widening.position_m)
        is_supplied = cue.above_takeoff_m is None
        height_m = settings.agl_m if is_supplied else cue.above_takeoff_m
        position = Position(
            time_s=time_s,
            lat=cue.place[0],
            lon=cue.place[1],
            alt_amsl_m=height_m if cue.altitude_m is None else cue.altitude_m,
            sigma_altitude_m=_SIGMA_NO_ALTITUDE_M if cue.altitude_m is None else _SIGMA_ALTITUDE_M,
            above_takeoff_m=cue.above_takeoff_m,
            agl_m=height_m if is_supplied else None,
            home=cue.home,
            sigma_horizontal_m=hypot(SIGMA_GNSS_M, added_m) if added_m > 0.1 else None,
            sigma_vertical_m=settings.sigma_agl_m if is_supplied else None,
        )
        if settings.takeoff_amsl_m is not None and not is_supplied:
            amsl_m = settings.takeoff_amsl_m + height_m
            position = replace(position, alt_amsl_m=amsl_m, sigma_altitude_m=None)
        if step_m > _COARSE_STEP_M:
            doubt = Doubt("coarse_position", f"to steps of {step_m:.0f} m")
            position = replace(position, doubts=(doubt,))
        return position


def _field_of_view(focal_35mm: float, digital_zoom: float, time_s: float) -> CameraZoom:
    """An equivalent focal length fixes the angle across the whole sensor's diagonal."""
    half_diagonal = _HALF_DIAGONAL_35MM / focal_35mm / digital_zoom
    return CameraZoom(
        time_s=time_s,
        camera=CAMERA,
        hfov_deg=max(2 * degrees(atan(_WIDTH_OF_DIAGONAL * half_diagonal)), 0.01),
        sensor_dfov_deg=max(2 * degrees(atan(half_diagonal)), 0.01),
    )
