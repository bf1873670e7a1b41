"""Reads the text of one DJI subtitle cue. There are four dialects:

    [latitude: 47.774885] [longitude: 14.183127] [rel_alt: 58.2 abs_alt: 602.7] [gb_yaw: 0.0 ...]
    F/5.6, SS 400, GPS (LON, LAT, 15), HOME (LON, LAT, -57.98m), H 85.80m, G.PRY (P°, R°, Y°)
    HOME(LON,LAT) 2017.08.05 14:11:51 GPS(LON,LAT,16) BAROMETER:1.9
    GPS(LAT,LON,0.0M) BAROMETER:0.3M

The last, of the Matrice 300, has its coordinates the other way round. So the order in any other
dialect's `GPS (a, b, c)` is unknown, until the numbers, the file's reader or the user settle it.
"""

import re
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from math import dist
from typing import Literal, TypeAlias

from sensorfusion.geo import wrap_180

LatLon: TypeAlias = tuple[float, float]
GpsOrder: TypeAlias = Literal["lat-lon", "lon-lat"]
GPS_ORDERS: tuple[GpsOrder, ...] = ("lat-lon", "lon-lat")
METRES_PER_DEG = 111_320.0

_NUMBER = r"[-+]?\d{1,9}(?:\.\d{1,17})?(?!\d)"
_KEY_AND_NUMBER = re.compile(rf"\b([a-z_]{{3,20}}) ?: ?({_NUMBER})")
_PLACE = rf" ?\( ?({_NUMBER}) ?, ?({_NUMBER})"
_GPS = re.compile(rf"\b(?:gps|rtk){_PLACE}")
_HOME = re.compile(rf"\bhome{_PLACE}")
_HOME_DISTANCE = re.compile(rf"(?<![\w.])d[ :=] ?({_NUMBER}) ?(m|ft)\b")
# Where the longitude is first, the third number counts satellites. Otherwise it is a height.
_SATELLITES = r", ?[0-5]?\d ?\)"
_DIALECTS: tuple[tuple[re.Pattern[str], GpsOrder], ...] = (
    (re.compile(rf"\bf/.*\b(?:gps|rtk){_PLACE}{_SATELLITES},"), "lon-lat"),
    (re.compile(rf"\b(?:gps|rtk){_PLACE}{_SATELLITES},.*\bg\.pry"), "lon-lat"),
    (re.compile(rf"\bhome\(.*\bgps{_PLACE}{_SATELLITES} barometer:{_NUMBER}(?![.m])"), "lon-lat"),
    (re.compile(rf"\bgps{_PLACE}, ?{_NUMBER}m\),? barometer"), "lat-lon"),
)
_SETTLED_ORDER = re.compile(r"\[gps_order: ([a-z-]+)\]")
_HEIGHT = re.compile(rf"(?<![\w.])h[ :=] ?({_NUMBER}) ?(m|ft)\b")
_ANGLES = rf"\.pry ?\( ?({_NUMBER})[^,]{{0,3}}, ?({_NUMBER})[^,]{{0,3}}, ?({_NUMBER})"
_GIMBAL_ANGLES = re.compile(rf"\bg{_ANGLES}")
_BODY_ANGLES = re.compile(rf"\bf{_ANGLES}")
_BODY_YAW = re.compile(rf"\bdrone ?: ?yaw ?: ?({_NUMBER})")
_DIGITAL_ZOOM = re.compile(rf"\bdzoom ({_NUMBER})")
_CLOCK = re.compile(r"(\d{4})[-./](\d\d?)[-./](\d\d?)[ T](\d\d?):(\d\d):(\d\d)(?:[.,](\d{1,3}))?")
_FOOT_M = 0.3048
_WHOLE_ZOOM_UNIT = 10_000  # Some models write a zoom of 1 as this.


@dataclass(frozen=True, kw_only=True)
class Cue:
    """Whatever the text does not give is None. Angles count from north and the horizon."""

    place: LatLon | None
    is_labelled: bool  # The text names its latitude and its longitude.
    is_order_known: bool  # If it is not, `place` may be the wrong way round.
    decimals: int  # Of the coordinates.
    home: LatLon | None
    home_distance_m: float | None
    above_takeoff_m: float | None
    altitude_m: float | None  # Its datum is not stated.
    yaw_deg: float | None
    pitch_deg: float | None
    roll_deg: float | None
    body_yaw_deg: float | None
    focal_35mm: float | None
    digital_zoom: float


def read_cue(text: str, stated_order: GpsOrder | None = None) -> Cue:
    text = _normalised(text)
    texts = dict(_KEY_AND_NUMBER.findall(text))
    numbers = {key: float(value) for key, value in texts.items()}

    lat_text = texts.get("latitude")
    lon_text = texts.get("longitude", texts.get("longtitude"))
    is_labelled = lat_text is not None and lon_text is not None
    is_order_known = True
    if not is_labelled and (gps := _GPS.search(text)):
        order = _order(text, stated_order)
        is_order_known = order is not None
        lat_text, lon_text = gps.groups()
        if (order or order_by_range(text)) != "lat-lon":
            lon_text, lat_text = gps.groups()
    place = _place(lat_text, lon_text)
    home = _place(texts.get("home_latitude"), texts.get("home_longitude"))
    if place and (found := _HOME.search(text)):
        # Home is near the aircraft, whichever way round it is written.
        readings = filter(None, [_place(found[1], found[2]), _place(found[2], found[1])])
        home = min(readings, key=lambda reading: dist(reading, place), default=None)

    above_takeoff_m = numbers.get("rel_alt", numbers.get("barometer"))
    if height := _HEIGHT.search(text):
        above_takeoff_m = _length_m(height)
    home_distance = _HOME_DISTANCE.search(text)
    if angles := _GIMBAL_ANGLES.search(text):
        numbers.update(
            zip(("gb_pitch", "gb_roll", "gb_yaw"), map(float, angles.groups()), strict=True)
        )
    if angles := _BODY_ANGLES.search(text):
        numbers["drone_yaw"] = float(angles[3])
    if yaw := _BODY_YAW.search(text):
        numbers["drone_yaw"] = float(yaw[1])
    if zoom := _DIGITAL_ZOOM.search(text):
        numbers["dzoom_ratio"] = float(zoom[1])

    focal_35mm = numbers.get("focal_len")
    if focal_35mm is not None and "." not in texts["focal_len"]:
        focal_35mm /= 10
    digital_zoom = numbers.get("dzoom_ratio", 1.0)
    if digital_zoom >= _WHOLE_ZOOM_UNIT:
        digital_zoom /= _WHOLE_ZOOM_UNIT
    cue = Cue(
        place=place,
        is_labelled=is_labelled,
        is_order_known=is_order_known,
        decimals=max(len((each or "").partition(".")[2]) for each in (lat_text, lon_text)),
        home=home,
        home_distance_m=_length_m(home_distance) if home_distance else None,
        above_takeoff_m=_within(above_takeoff_m, -900, 10_000),
        altitude_m=_within(numbers.get("abs_alt", numbers.get("altitude")), -900, 20_000),
        yaw_deg=_within(numbers.get("gb_yaw"), -360, 360),
        pitch_deg=_within(numbers.get("gb_pitch"), -180, 180),
        roll_deg=_within(numbers.get("gb_roll"), -360, 360),
        body_yaw_deg=_within(numbers.get("drone_yaw"), -360, 360),
        focal_35mm=_within(focal_35mm, 5, 10_000),
        digital_zoom=_within(digital_zoom, 1, 500) or 1.0,
    )
    return _upright(cue)


def with_order(line: bytes, order: GpsOrder | None) -> bytes:
    """Tells `read_cue` the order that the whole file shows, or that the file leaves it unknown."""
    return f"[gps_order: {order or 'unknown'}] ".encode() + line


def order_by_range(text: str) -> GpsOrder | None:
    """Only a longitude can be beyond 90."""
    gps = _GPS.search(_normalised(text))
    if gps and abs(float(gps[1])) > 90:
        return "lon-lat"
    if gps and abs(float(gps[2])) > 90:
        return "lat-lon"
    return None


def order_by_dialect(text: str) -> GpsOrder | None:
    text = _normalised(text)
    return next((order for marks, order in _DIALECTS if marks.search(text)), None)


def _order(text: str, stated: GpsOrder | None) -> GpsOrder | None:
    if stated:
        return order_by_range(text) or stated
    if settled := _SETTLED_ORDER.match(text):
        return next((order for order in GPS_ORDERS if order == settled[1]), None)
    return order_by_range(text) or order_by_dialect(text)


def _normalised(text: str) -> str:
    return " ".join(text.lower().split())


def _length_m(found: re.Match[str]) -> float:
    return float(found[1]) * (_FOOT_M if found[2] == "ft" else 1.0)


def _upright(cue: Cue) -> Cue:
    """Just past straight down, DJI turns its yaw and its roll by 180° each.

    The same rotation is given here with the yaw that can be compared with the aircraft's.
    """
    if cue.yaw_deg is None or cue.pitch_deg is None or cue.roll_deg is None:
        return cue
    if cue.pitch_deg >= 0 or abs(wrap_180(cue.roll_deg)) <= 90:
        return cue
    return replace(
        cue,
        yaw_deg=wrap_180(cue.yaw_deg + 180),
        pitch_deg=-180 - cue.pitch_deg,
        roll_deg=wrap_180(cue.roll_deg + 180),
    )


def read_clock_s(text: str) -> float | None:
    """The first date and time in the text, as Unix time if it were UTC."""
    found = _CLOCK.search(text)
    if found is None:
        return None
    year, month, day, hour, minute, second = map(int, found.groups()[:6])
    try:
        moment = datetime(year, month, day, hour, minute, second, tzinfo=UTC)
    except ValueError:
        return None
    if not 2000 <= year < 2200:
        return None
    return moment.timestamp() + float(f"0.{found[7] or 0}")


def _place(lat_text: str | None, lon_text: str | None) -> LatLon | None:
    """A receiver with no fix writes zeros, or "N/A"."""
    if lat_text is None or lon_text is None:
        return None
    lat = float(lat_text)
    lon = float(lon_text)
    if abs(lat) > 90 or abs(lon) > 180 or max(abs(lat), abs(lon)) < 1e-3:
        return None
    return lat, lon


def _within(value: float | None, low: float, high: float) -> float | None:
    return value if value is not None and low <= value <= high else None
