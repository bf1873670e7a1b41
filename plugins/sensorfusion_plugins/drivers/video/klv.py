"""The `klv` driver: the position and camera angles in MISB ST 0601 packets.

The camera's rotation is the platform's heading, pitch and roll, followed by the sensor's azimuth,
elevation and roll. The sender's own frame centre is never the answer. Its height gives level ground
where there is no DEM, and its direction checks the pose.
"""

from collections.abc import Iterator, Mapping
from math import atan2, degrees, dist, hypot, radians, sin
from typing import Any

from sensorfusion.geo import (
    LocalFrame,
    azimuth_elevation,
    compose,
    direction,
    from_euler,
    geoid_height_m,
    to_euler,
    wrap_180,
)
from sensorfusion.plugin import (
    SIGMAS_TO_COVER,
    CameraZoom,
    Doubt,
    Driver,
    DriverContext,
    GimbalState,
    Orientation,
    Position,
    Sample,
    Status,
)
from sensorfusion_plugins.drivers.video import st0601
from sensorfusion_plugins.drivers.video.supplied import (
    CAMERA,
    SIGMA_GNSS_M,
    SuppliedSettings,
    Widening,
    ground_reach_m,
    widening_for_supplied,
)

EG_0104_PROBLEM = (
    "its KLV is the older MISB EG 0104, whose senders differ on what the camera's azimuth counts "
    "from; only ST 0601 is read"
)
# A sender may leave out a value that has not changed, for this long.
_HOLD_S = 30.0
# The pose and the frame centre agree within this angle, plus what this distance subtends.
_AGREEMENT_DEG = 2.0
_AGREEMENT_M = 3.0
# An aircraft that does not state its tilt may be banked by twice this.
_SIGMA_UNKNOWN_TILT_DEG = 10.0
_FOV_LIMITS_DEG = (0.01, 179.0)


class HeldValues:
    """The values of one KLV stream, each kept until it is replaced, withdrawn or too old."""

    def __init__(self) -> None:
        self._held: dict[str, tuple[float, float]] = {}  # Each value, and when it came.

    def update(self, values: st0601.Values, time_s: float) -> dict[str, float]:
        for name, value in values.items():
            if value is None:
                self._held.pop(name, None)
            else:
                self._held[name] = (value, time_s)
        return {
            name: value
            for name, (value, since_s) in self._held.items()
            if time_s - since_s <= _HOLD_S
        }


def lacking_in(values: Mapping[str, float]) -> dict[str, str]:
    """What a pose needs and these values lack, each with the tags that would give it."""
    lacking = {}
    if "lat" not in values or "lon" not in values or values["lat"] == values["lon"] == 0:
        lacking["position"] = "position (tags 13 and 14)"
    if "amsl_m" not in values and "hae_m" not in values:
        lacking["position"] = lacking.get("position", "altitude (tag 15 or 75)")
    if "heading_deg" not in values or "sensor_azimuth_deg" not in values:
        lacking["heading_deg"] = "camera heading (tags 5 and 18)"
    if "sensor_elevation_deg" not in values:
        lacking["pitch_deg"] = "camera pitch (tag 19)"
    return lacking


class Klv(Driver):
    """Bare MISB ST 0601 packets. For KLV inside a live video, use the `video` driver."""

    Settings = SuppliedSettings
    link_keys = tuple(SuppliedSettings.model_fields)
    gives_true_heading = True

    def __init__(self, settings: Any, context: DriverContext) -> None:
        super().__init__(settings, context)
        self._splitter = st0601.PacketSplitter()
        self._held = HeldValues()

    def feed(self, data: bytes, time_s: float) -> Iterator[Sample]:
        packets = self._splitter.packets(data)
        self.errors = self._splitter.damaged + self._splitter.skipped
        if not packets and st0601.EG_0104_KEY in data:
            yield Status(time_s=time_s, problem=EG_0104_PROBLEM)
        for packet in packets:
            values = self._held.update(st0601.decode_packet(packet), time_s)
            lacking = lacking_in(values)
            if missing := self.settings.not_supplied(lacking):
                yield Status(time_s=time_s, problem=f"its KLV has no {' or '.join(missing)}")
            else:
                yield from self._samples(values, lacking, time_s)

    def _samples(
        self, values: Mapping[str, float], lacking: Mapping[str, str], time_s: float
    ) -> Iterator[Sample]:
        lat = values["lat"]
        lon = values["lon"]
        geoid_m = geoid_height_m(lat, lon)
        hae_m = values["hae_m"] if "hae_m" in values else values["amsl_m"] + geoid_m
        sensor = LocalFrame(lat, lon, hae_m)
        body_pitch_deg = values.get("full_pitch_deg", values.get("pitch_deg"))
        body_roll_deg = values.get("full_roll_deg", values.get("roll_deg"))
        body_deg = (values.get("heading_deg", 0.0), body_pitch_deg or 0.0, body_roll_deg or 0.0)
        relative = from_euler(
            values.get("sensor_azimuth_deg", 0.0),
            values.get("sensor_elevation_deg", 0.0),
            values.get("sensor_roll_deg", 0.0),
        )
        yaw_deg, pitch_deg, roll_deg = to_euler(compose(from_euler(*body_deg), relative))
        widening = widening_for_supplied("heading_deg" not in lacking, "pitch_deg" not in lacking)
        if lacking:  # A supplied angle counts from north or the horizon, so the camera is level.
            roll_deg = 0.0
        if "heading_deg" in lacking:
            yaw_deg = self.settings.heading_deg
        if "pitch_deg" in lacking:
            pitch_deg = self.settings.pitch_deg
        elif body_pitch_deg is None or body_roll_deg is None:
            doubts = (Doubt("klv_no_tilt"),)
            widening = widening.plus(Widening(tilt_deg=_SIGMA_UNKNOWN_TILT_DEG, doubts=doubts))

        agl_m = _height_over_centre_m(values, sensor, geoid_m, yaw_deg, pitch_deg)
        widening = widening.plus(_check_centre(values, sensor, agl_m, yaw_deg, pitch_deg))
        sigma_horizontal_m = None
        if widening.position_m:
            sigma_horizontal_m = hypot(SIGMA_GNSS_M, widening.position_m)
        sigma_vertical_m = None
        if agl_m is None and self.settings.agl_m is not None:
            agl_m = self.settings.agl_m
            sigma_vertical_m = self.settings.sigma_agl_m
        yield Position(
            time_s=time_s,
            lat=lat,
            lon=lon,
            alt_hae_m=hae_m,
            agl_m=agl_m,
            sigma_horizontal_m=sigma_horizontal_m,
            sigma_vertical_m=sigma_vertical_m,
        )
        if "heading_deg" in values:
            yield Orientation(
                time_s=time_s, yaw_deg=body_deg[0], pitch_deg=body_deg[1], roll_deg=body_deg[2]
            )
        if hfov_deg := _field_of_view_deg(values, "hfov_deg"):
            vfov_deg = _field_of_view_deg(values, "vfov_deg")
            yield CameraZoom(time_s=time_s, camera=CAMERA, hfov_deg=hfov_deg, vfov_deg=vfov_deg)
        yield GimbalState(
            time_s=time_s,
            frame="earth",
            yaw_deg=yaw_deg,
            pitch_deg=pitch_deg,
            roll_deg=roll_deg,
            sigma_yaw_deg=widening.yaw_deg,
            sigma_tilt_deg=widening.tilt_deg,
            doubts=widening.doubts,
        )


def _field_of_view_deg(values: Mapping[str, float], name: str) -> float | None:
    narrowest_deg, widest_deg = _FOV_LIMITS_DEG
    return values[name] if narrowest_deg <= values.get(name, 0.0) <= widest_deg else None


def _height_over_centre_m(
    values: Mapping[str, float],
    sensor: LocalFrame,
    geoid_m: float,
    yaw_deg: float,
    pitch_deg: float,
) -> float | None:
    """Two heights on one datum are preferred, since the sender's geoid may not be ours."""
    for own, centre in (("hae_m", "centre_hae_m"), ("amsl_m", "centre_amsl_m")):
        if own in values and centre in values:
            return _plausible_m(values[own] - values[centre])
    if "centre_hae_m" in values:
        return _plausible_m(sensor.alt_hae_m - values["centre_hae_m"])
    if "centre_amsl_m" in values:
        return _plausible_m(sensor.alt_hae_m - geoid_m - values["centre_amsl_m"])
    if range_m := values.get("slant_range_m"):
        _, _, end_hae_m = sensor.to_geodetic(*(range_m * x for x in direction(yaw_deg, pitch_deg)))
        return _plausible_m(sensor.alt_hae_m - end_hae_m)
    return None


def _plausible_m(height_m: float) -> float | None:
    return height_m if 0 < height_m < 20_000 else None


def _check_centre(
    values: Mapping[str, float],
    sensor: LocalFrame,
    agl_m: float | None,
    yaw_deg: float,
    pitch_deg: float,
) -> Widening:
    """Compares the line of sight with the direction of the frame centre that the sender states."""
    centre_lat = values.get("centre_lat")
    centre_lon = values.get("centre_lon")
    if centre_lat is None or centre_lon is None:
        return Widening()
    offset_m = sensor.to_ned(centre_lat, centre_lon, sensor.alt_hae_m - (agl_m or 0.0))
    bearing_deg, elevation_deg = azimuth_elevation(offset_m)
    if agl_m is None:  # Only the bearing can be checked.
        elevation_deg = pitch_deg
    chord = dist(direction(yaw_deg, pitch_deg), direction(bearing_deg, elevation_deg))
    tolerance_deg = _AGREEMENT_DEG + degrees(atan2(_AGREEMENT_M, hypot(*offset_m)))
    if chord <= 2 * sin(radians(tolerance_deg) / 2):
        return Widening()
    apart_deg = abs(wrap_180(yaw_deg - bearing_deg))
    tilt_deg = abs(pitch_deg - elevation_deg)
    doubt = Doubt("klv_centre", f"by {apart_deg:.0f}° in bearing and {tilt_deg:.0f}° in elevation")
    # The two places lie this far apart on level ground, and the ellipse is to hold both.
    reach_m = ground_reach_m(agl_m, pitch_deg) if agl_m else hypot(*offset_m)
    north, east, _ = direction(yaw_deg, 0.0)
    apart_m = dist((reach_m * north, reach_m * east), offset_m[:2])
    return Widening(position_m=apart_m / SIGMAS_TO_COVER, doubts=(doubt,))
