"""The topics and their JSON, in version 1. The manual's page on the base station describes them.

A radio may be slow, so keys are short, numbers are rounded, and a default is left out.
"""

import json
from functools import lru_cache
from typing import Annotated, Any, Literal, NamedTuple, Self, TypeVar, get_args
from urllib.parse import quote, unquote

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from sensorfusion.geo import geoid_height_m
from sensorfusion.plugin import (
    Bearing,
    Doubt,
    Ellipse,
    Footprint,
    GroundError,
    Origin,
    Pose,
    StillPlace,
    Track,
)

VERSION = 1
ROOT = "sensorfusion"
MAX_MESSAGE_BYTES = 16_384
MAX_NAME_CHARACTERS = 100
MAX_LISTED = 20
_FOOTPRINT_CORNERS = 8

_Lat = Annotated[float, Field(ge=-90, le=90)]
_Lon = Annotated[float, Field(ge=-180, le=180)]
_Metres = Annotated[float, Field(ge=-1e6, le=1e6)]
_Sigma = Annotated[float, Field(ge=0, le=1e6)]
_Degrees = Annotated[float, Field(ge=-360, le=360)]
_Utc = Annotated[float, Field(ge=0, le=2e10)]
_Count = Annotated[int, Field(ge=0, le=2**53)]
_Text = Annotated[str, Field(max_length=MAX_NAME_CHARACTERS)]
_Texts = Annotated[tuple[_Text, ...], Field(max_length=MAX_LISTED)]
_Ellipse = tuple[_Sigma, _Sigma, _Degrees]
_Shift = tuple[_Metres, _Metres, _Metres]
_Status = Literal["new", "confirmed", "dismissed"]


@lru_cache(maxsize=1024)
def _topic_level(name: str) -> str:
    return quote(name, safe="", errors="replace")


class Sender(NamedTuple):
    origin: Origin
    aircraft: str
    run: str  # It is new each time that the aircraft's program starts.

    @property
    def topic(self) -> str:
        return f"{ROOT}/{self.origin}/{_topic_level(self.aircraft)}/{self.run}"

    @classmethod
    def of(cls, origin: Any, aircraft: str, run: str) -> Self:
        """Takes a topic's parts. Raises ValueError."""
        name = unquote(aircraft)
        if (
            origin not in get_args(Origin)
            or not 0 < len(name) <= MAX_NAME_CHARACTERS
            or len(run) > 32
        ):
            raise ValueError("its topic names no aircraft")
        return cls(origin, name, run)


class Message(BaseModel):
    """Unknown keys are passed over, so that a later release can add some."""

    model_config = ConfigDict(allow_inf_nan=False, frozen=True, defer_build=True)

    v: int
    seq: _Count  # It rises with each message of a run.


class TrackMessage(Message):
    id: _Text | int
    utc: _Utc
    at: tuple[_Lat, _Lon, _Metres]
    ellipse: _Ellipse  # Of the whole error, of which `ground` is the part that aircraft share.
    up: _Sigma
    n: _Count
    sensors: _Texts = ()
    label: _Text | None = None
    score: float | None = None
    agl: _Metres | None = None
    speed: _Sigma = 0.0
    course: _Degrees | None = None
    ground: tuple[_Sigma, _Shift] | None = None
    dem: _Text = ""
    still_at: tuple[_Lat, _Lon, _Metres] | None = None
    still_ellipse: _Ellipse | None = None
    still_ground: _Shift | None = None
    warnings: _Texts = ()
    name: _Text | None = None
    status: _Status = "new"
    still: bool = False
    rev: _Count = 0  # That of the last decision from the base that it has taken.
    ended: bool = False


class BearingMessage(Message):
    id: _Text | int
    utc: _Utc
    at: tuple[_Lat, _Lon, _Metres]
    toward: tuple[_Degrees, Annotated[float, Field(ge=-90, le=90)]]
    sigmas: tuple[_Sigma, _Sigma, _Sigma, _Sigma]
    sensor: _Text
    label: _Text | None = None
    warnings: _Texts = ()


class PoseMessage(Message):
    utc: _Utc
    at: tuple[_Lat, _Lon, _Metres]
    angles: tuple[_Degrees | None, _Degrees | None, _Degrees | None]
    agl: _Metres | None = None
    above_takeoff: _Metres | None = None
    home: tuple[_Lat, _Lon] | None = None
    footprints: Annotated[
        dict[_Text, Annotated[tuple[tuple[_Lat, _Lon], ...], Field(min_length=3, max_length=100)]],
        Field(max_length=MAX_LISTED),
    ] = {}


class DeviceState(NamedTuple):
    role: Literal["position", "orientation", "sensor", "sink"]
    name: _Text
    state: Literal["waiting", "ok", "problem", "lost"]
    detail: _Text


class StatusMessage(Message):
    state: Literal["up", "stopped", "lost"]
    devices: Annotated[tuple[DeviceState, ...], Field(max_length=MAX_LISTED)] = ()


class CoverageMessage(Message):
    tile: tuple[_Count, _Count, _Count]
    cells: str
    warnings: _Texts = ()


class DecisionMessage(Message):
    name: _Text | None = None
    status: _Status = "new"
    still: bool = False


_Kind = TypeVar("_Kind", bound=Message)


def encode(values: dict[str, Any], seq: int) -> bytes:
    kept = {
        key: value
        for key, value in values.items()
        if value not in (None, (), "", {}) and value is not False
    }
    return json.dumps({"v": VERSION, "seq": seq} | kept, separators=(",", ":")).encode()


def decode(kind: type[_Kind], payload: bytes | bytearray) -> _Kind:
    """Raises ValueError with a short reason, which quotes nothing from the message."""
    if len(payload) > MAX_MESSAGE_BYTES:
        raise ValueError(f"it has {len(payload):,} bytes, and the most is {MAX_MESSAGE_BYTES:,}")
    try:
        message = kind.model_validate_json(payload)
        version = message.v
    except ValidationError as error:
        version = _stated_version(payload)
        if version == VERSION:
            problem = error.errors(include_input=False)[0]
            raise ValueError(
                f"{problem['loc'][0] if problem['loc'] else 'it'}: {problem['msg']}"
            ) from error
    if version != VERSION:
        raise ValueError(
            f"it is in version {version}, and this is version {VERSION}; use one release for all"
        )
    return message


def _stated_version(payload: bytes | bytearray) -> int:
    try:
        return Message.model_validate_json(payload).v
    except ValidationError:
        return VERSION


def text(value: object) -> str:
    """Text that the other end will accept."""
    return str(value)[:MAX_NAME_CHARACTERS].encode(errors="replace").decode()


def position(lat: float, lon: float, hae_m: float | None) -> tuple[float, float, float]:
    return round(lat, 7), round(lon, 7), round(hae_m or 0.0, 1)


def _rounded(value: float) -> float:
    """To two decimals, and within the range that the other end accepts."""
    return round(max(min(value, 1e6), -1e6), 2)


def _each_rounded(values: tuple[float, ...]) -> tuple[float, ...]:
    return tuple(map(_rounded, values))


def _common(record: Track | Bearing) -> dict[str, Any]:
    return {
        "id": text(record.id) if isinstance(record.id, str) else record.id,
        "utc": round(record.utc_s or 0.0, 2),
        "at": position(record.lat, record.lon, record.alt_hae_m),
        "label": record.label and text(record.label),
        "warnings": tuple(map(text, record.warnings[:MAX_LISTED])),
    }


def track_values(track: Track, dem: str) -> dict[str, Any]:
    values = _common(track) | {
        "ellipse": _each_rounded(track.ellipse),
        "up": _rounded(track.sigma_up_m),
        "n": track.sightings,
        "sensors": tuple(map(text, track.sensors[:MAX_LISTED])),
        "agl": None if track.alt_agl_m is None else round(track.alt_agl_m),
        "score": None if track.score is None else round(track.score, 2),
        "name": track.name,
        "status": None if track.status == "new" else track.status,
        "still": track.declared_still,
    }
    if track.speed_mps and track.course_deg is not None:
        values |= {"speed": _rounded(track.speed_mps), "course": round(track.course_deg)}
    if ground := track.ground_error:
        values["ground"] = (_rounded(ground.sigma_m), _each_rounded(ground.shift_m))
        values["still_ground"] = ground.if_still_shift_m and _each_rounded(ground.if_still_shift_m)
        values["dem"] = None if "no_terrain" in track.warnings else dem
    if place := track.if_still:
        values["still_at"] = position(place.lat, place.lon, place.alt_hae_m)
        values["still_ellipse"] = _each_rounded(place.ellipse)
    return values


def track_of(message: TrackMessage, sender: Sender, clock_error_s: float) -> Track:
    place = _place(message.at, message.ellipse)
    if_still = None
    if message.still_at and message.still_ellipse:
        if_still = _place(message.still_at, message.still_ellipse)
    # The base says for itself whether a target that was declared still has moved.
    warnings = tuple(word for word in message.warnings if word != "moved")
    return Track(
        utc_s=max(message.utc - clock_error_s, 0.0),
        id=message.id,
        label=message.label,
        lat=place.lat,
        lon=place.lon,
        alt_amsl_m=place.alt_amsl_m,
        alt_hae_m=place.alt_hae_m,
        alt_agl_m=message.agl,
        speed_mps=message.speed,
        course_deg=message.course,
        ellipse=place.ellipse,
        sigma_up_m=message.up,
        sightings=message.n,
        sensors=message.sensors,
        notes=tuple(Doubt(word).sentence for word in warnings),
        warnings=warnings,
        origin=sender.origin,
        if_still=if_still,
        score=message.score,
        name=message.name,
        status=message.status,
        aircraft=(sender.aircraft,),
        declared_still=message.still,
        ground_error=GroundError(*message.ground, message.still_ground) if message.ground else None,
    )


def _place(at: tuple[float, float, float], ellipse: tuple[float, float, float]) -> StillPlace:
    lat, lon, hae_m = at
    major_m, minor_m, bearing_deg = ellipse
    if minor_m > major_m:
        raise ValueError("ellipse: its minor axis is longer than its major")
    # No ellipse is thinner than this, and one that was would make the fusion singular.
    axes = Ellipse(max(major_m, 0.01), max(minor_m, major_m / 1e4, 0.01), bearing_deg % 180)
    return StillPlace(
        lat=lat, lon=lon, alt_amsl_m=hae_m - geoid_height_m(lat, lon), alt_hae_m=hae_m, ellipse=axes
    )


def bearing_values(bearing: Bearing) -> dict[str, Any]:
    sigmas_m = (bearing.sigma_position_m, bearing.sigma_height_m)
    return _common(bearing) | {
        "toward": (round(bearing.azimuth_deg, 3), round(bearing.elevation_deg, 3)),
        "sigmas": _each_rounded((*sigmas_m, bearing.sigma_heading_deg, bearing.sigma_tilt_deg)),
        "sensor": text(bearing.sensor),
    }


def bearing_of(message: BearingMessage, sender: Sender, clock_error_s: float) -> Bearing:
    return Bearing(
        utc_s=max(message.utc - clock_error_s, 0.0),
        id=message.id,
        label=message.label,
        sensor=message.sensor,
        lat=message.at[0],
        lon=message.at[1],
        alt_hae_m=message.at[2],
        azimuth_deg=message.toward[0],
        elevation_deg=message.toward[1],
        sigma_position_m=message.sigmas[0],
        sigma_height_m=message.sigmas[1],
        sigma_heading_deg=message.sigmas[2],
        sigma_tilt_deg=message.sigmas[3],
        warnings=message.warnings,
        origin=sender.origin,
    )


def outline_of(footprint: Footprint) -> list[tuple[float, float]]:
    stride = max(len(footprint.outline) // _FOOTPRINT_CORNERS, 1)
    return [(round(place.lat, 5), round(place.lon, 5)) for place in footprint.outline[::stride]]


def pose_values(pose: Pose, outlines: dict[str, list[tuple[float, float]]]) -> dict[str, Any]:
    angles_deg = (pose.yaw_deg, pose.pitch_deg, pose.roll_deg)
    return {
        "utc": round(pose.utc_s, 2),
        "at": position(pose.lat, pose.lon, pose.alt_hae_m),
        "angles": [None if angle_deg is None else round(angle_deg) for angle_deg in angles_deg],
        "agl": None if pose.alt_agl_m is None else round(pose.alt_agl_m),
        "above_takeoff": None if pose.above_takeoff_m is None else round(pose.above_takeoff_m),
        "home": pose.home and (round(pose.home.lat, 6), round(pose.home.lon, 6)),
        "footprints": dict(list(outlines.items())[:MAX_LISTED]),
    }
