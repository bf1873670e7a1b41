"""What an operator can do during a run. A command changes what is reported, and nothing else.

Each enters the run as a timed event and is recorded, so that a replay gives what the run gave.
"""

from dataclasses import dataclass
from math import isfinite
from typing import NamedTuple, TypeAlias, get_args

from sensorfusion.errors import InputError
from sensorfusion.interfaces.records import Ellipse, Track, TrackStatus
from sensorfusion.interfaces.samples import Identity

MAX_NAME_CHARACTERS = 100


class UnknownTargetError(InputError):
    """No target has the id that a command gave."""


@dataclass(frozen=True, kw_only=True)
class MarkTarget:
    """Makes a confirmed target where the crosshair is now, or at a pixel of a camera."""

    name: str | None = None
    sensor: str | None = None  # By default, whichever crosshair was located last.
    pixel: tuple[float, float] | None = None
    frame_size: tuple[float, float] | None = None  # Of the pixel's frame, if not the lens's.
    utc_s: float | None = None  # That frame's stamp. By default, the latest pose is used.

    def __post_init__(self) -> None:
        _check_name(self.name)
        for field, pair in (("pixel", self.pixel), ("frame_size", self.frame_size)):
            if pair is not None and not _is_pair(pair):
                raise InputError(f"{field} must be two numbers")
        if self.frame_size and min(self.frame_size) < 1:
            raise InputError("frame_size must be a width and a height in pixels")
        if self.utc_s is not None and not _is_number(self.utc_s):
            raise InputError("the frame's time must be a number of Unix seconds")


@dataclass(frozen=True, kw_only=True)
class ChangeTarget:
    """Sets each of these that is not None. An empty name takes the name away."""

    id: Identity
    name: str | None = None
    status: TrackStatus | None = None
    still: bool | None = None

    def __post_init__(self) -> None:
        _check_name(self.name)
        if self.status is not None and self.status not in get_args(TrackStatus):
            raise InputError("status must be new, confirmed or dismissed")
        if self.still is not None and not isinstance(self.still, bool):
            raise InputError("still must be true or false")


@dataclass(frozen=True)
class Undo:
    """Takes back the last mark or change."""


@dataclass(frozen=True, kw_only=True)
class AskNextLook:
    """Asks where another look at a target would help most. It changes nothing."""

    id: Identity


class NextLook(NamedTuple):
    """Where the aircraft would be, and the ellipse that the target's `if_still` would then have."""

    bearing_deg: float  # From the target to the aircraft.
    distance_m: float  # Horizontally.
    height_m: float  # Over the target.
    lat: float
    lon: float
    ellipse: Ellipse


@dataclass(slots=True)
class KnownTarget:
    """A target's latest track, before the operator's decisions are applied, and those decisions."""

    track: Track
    name: str | None = None
    status: TrackStatus = "new"
    still: bool | None = None  # None leaves it to `tracker.still`.
    has_ended: bool = False
    # At a base station, these are the keys of the reports that it was made from.
    reports: tuple[str, ...] = ()

    @property
    def is_decided(self) -> bool:
        return self.name is not None or self.status != "new" or self.still is not None


@dataclass(frozen=True, kw_only=True)
class Restore:
    """Brings back the targets of a state file. The run gives this itself, at its start."""

    targets: tuple[KnownTarget, ...]
    last_number: int  # If it is 7, the ids T1 to T7 are never given again.


Command: TypeAlias = MarkTarget | ChangeTarget | Undo | AskNextLook | Restore
Answer: TypeAlias = Track | NextLook | None


def _check_name(name: object) -> None:
    if name is None:
        return
    if not isinstance(name, str) or len(name) > MAX_NAME_CHARACTERS:
        raise InputError(f"a name must be text of at most {MAX_NAME_CHARACTERS} characters")
    if any("\ud800" <= letter <= "\udfff" for letter in name):
        raise InputError("the name is not valid Unicode; type it again")


def _is_number(value: object) -> bool:
    return (
        isinstance(value, int | float)
        and not isinstance(value, bool)
        and abs(value) < 1e12
        and isfinite(value)
    )


def _is_pair(value: object) -> bool:
    return isinstance(value, tuple | list) and len(value) == 2 and all(map(_is_number, value))
