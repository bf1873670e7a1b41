"""What drivers report. `time_s` is the arrival time that the driver was given, unchanged.

A sample's `doubts` become warnings on every fix and track that is computed from it. They do not
widen the ellipse: the sample's sigmas do that.
"""

from dataclasses import dataclass
from typing import Literal, NamedTuple, TypeAlias

from sensorfusion.geo.frames import Array, Vector
from sensorfusion.interfaces.doubts import Doubt
from sensorfusion.interfaces.quick_init import quick_init

Role: TypeAlias = Literal["position", "orientation", "sensor", "sink"]
Frame: TypeAlias = Literal["level", "earth", "body"]
Identity: TypeAlias = str | int

HOST_CLOCK = "host"
UTC_CLOCK = "utc"
# A receiver that has no fix gives exactly this `problem`, so that `doctor` can tell.
NO_FIX = "no fix"
# A Status with this `problem` shows a device at work, as for a frame in which nothing was found.
WORKING = "working"


class Stamp(NamedTuple):
    """When a sample was true, by the device's own clock. The core maps it onto its own.

    `clock` tells apart several clocks on one link. Two names are special: HOST_CLOCK is this
    computer's Unix time, and UTC_CLOCK is Unix time from GNSS.
    """

    seconds: float
    clock: str = "device"
    wraps_at_s: float | None = None


@quick_init
@dataclass(frozen=True, slots=True, kw_only=True)
class Position:
    """Where the antenna is. Errors are one sigma; leave unknown values None, never 0."""

    time_s: float
    lat: float
    lon: float
    alt_amsl_m: float | None = None
    alt_hae_m: float | None = None  # trusted over alt_amsl_m when both are given
    above_takeoff_m: float | None = None
    agl_m: float | None = None
    home: tuple[float, float] | None = None  # latitude and longitude of the take-off point
    sigma_horizontal_m: float | None = None  # each axis
    sigma_vertical_m: float | None = None
    quality: str | None = None  # for the status, such as "RTK fixed"
    utc_s: float | None = None  # GNSS time, as Unix seconds
    vehicle_id: int | None = None
    stamp: Stamp | None = None
    steady: bool = False  # true at all times, as for a mast
    doubts: tuple[Doubt, ...] = ()
    # Set this if the altitude is far less accurate than the relative heights. A DEM then replaces it.
    sigma_altitude_m: float | None = None


@quick_init
@dataclass(frozen=True, slots=True, kw_only=True)
class Orientation:
    """The device's attitude in NED. A compass leaves out the tilt; an inclinometer the yaw."""

    time_s: float
    yaw_deg: float | None = None
    pitch_deg: float | None = None
    roll_deg: float | None = None
    # Whether yaw counts from magnetic north. None: believed true, but a stated declination is added.
    magnetic: bool | None = False
    sigma_heading_deg: float | None = None
    sigma_tilt_deg: float | None = None
    stamp: Stamp | None = None
    steady: bool = False
    doubts: tuple[Doubt, ...] = ()
    # These two touch only sensors that tilt with the airframe, and not a stabilised gimbal.
    sigma_tilt_offset_deg: float | None = None  # It is added to the usual error.
    tilt_doubts: tuple[Doubt, ...] = ()


@quick_init
@dataclass(frozen=True, slots=True, kw_only=True)
class GimbalState:
    """Where a gimbal points. Sensors that ride on it follow; its crosshair becomes a sighting."""

    time_s: float
    frame: Frame
    yaw_deg: float
    pitch_deg: float
    roll_deg: float = 0.0
    zoom: float = 1.0
    range_m: float | None = None  # a laser's, along the crosshair
    stamp: Stamp | None = None
    doubts: tuple[Doubt, ...] = ()
    # These are added to the usual errors of heading and tilt.
    sigma_yaw_deg: float | None = None
    sigma_tilt_deg: float | None = None


@dataclass(frozen=True, slots=True, kw_only=True)
class CameraZoom:
    """A camera's present field of view. Any driver may give it, whatever its role.

    A sensor follows it if its `camera_component` is this `camera`.
    """

    time_s: float
    camera: int
    hfov_deg: float
    stamp: Stamp | None = None
    # `video` makes a lens from these, for a user who gives none.
    vfov_deg: float | None = None
    sensor_dfov_deg: float | None = None  # across the whole sensor, of which a frame may be a crop


@dataclass(frozen=True, slots=True, kw_only=True)
class Sighting:
    """Something seen: a direction in the sensor's own frame, (0, 0) being the boresight."""

    time_s: float
    yaw_deg: float = 0.0
    pitch_deg: float = 0.0
    range_m: float | None = None
    sigma_deg: float | None = None
    sigma_range_m: float | None = None
    id: Identity | None = None
    label: str | None = None
    crosshair: bool = False  # where the sensor points, not a thing it found: throttled
    steady: bool = False  # a crosshair that holds at all times
    extent_m: Vector | None = None
    point_count: int | None = None
    score: float | None = None  # an image detector's, from 0 to 1
    box_px: tuple[float, float, float, float] | None = None  # left, top, right and bottom
    stamp: Stamp | None = None
    doubts: tuple[Doubt, ...] = ()


@dataclass(frozen=True, slots=True, kw_only=True)
class Pixel:
    """Something seen in an image. The core turns it into a sighting with the sensor's lens."""

    time_s: float
    u: float
    v: float
    width: float | None = None  # of the frame that was searched, if not the lens's
    height: float | None = None
    sigma_px: float | None = None
    id: Identity | None = None
    label: str | None = None
    score: float | None = None  # an image detector's, from 0 to 1
    box_px: tuple[float, float, float, float] | None = None  # left, top, right and bottom
    stamp: Stamp | None = None
    doubts: tuple[Doubt, ...] = ()


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class PointBatch:
    """One LiDAR frame. The sample's time is that of its last point."""

    time_s: float
    points_m: Array  # N × 3 in the sensor's frame: forward, right, down
    offsets_s: Array | None = None  # N, each zero or negative; None if taken in one instant
    stamp: Stamp | None = None


@dataclass(frozen=True, slots=True, kw_only=True)
class Status:
    """Why a device has nothing to report, such as NO_FIX. The next real sample clears it."""

    time_s: float
    problem: str
    role: Role | None = None  # None for every role that the driver serves


Reading: TypeAlias = Position | Orientation | GimbalState | Sighting | Pixel | PointBatch
Sample: TypeAlias = Reading | CameraZoom | Status


def role_of(sample: Sample) -> Role | None:
    if isinstance(sample, Position):
        return "position"
    if isinstance(sample, Orientation):
        return "orientation"
    return sample.role if isinstance(sample, Status) else "sensor"
