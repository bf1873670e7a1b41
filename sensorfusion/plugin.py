"""Everything that a plugin imports. Geometry is in `sensorfusion.geo`."""

from sensorfusion.config.airframe import Airframe, Device
from sensorfusion.coverage.overlay import COVERAGE_LEGEND
from sensorfusion.coverage.store import CoverageMap
from sensorfusion.coverage.summary import CoverageSummary, Gap
from sensorfusion.errors import InputError, describe
from sensorfusion.extras import install_command
from sensorfusion.hookspecs import hookimpl
from sensorfusion.interfaces.clouds import Cloud, Cluster, Detector
from sensorfusion.interfaces.commands import (
    Answer,
    AskNextLook,
    ChangeTarget,
    Command,
    MarkTarget,
    NextLook,
    Undo,
    UnknownTargetError,
)
from sensorfusion.interfaces.detectors import Box, DetectorError, Image, ImageDetector
from sensorfusion.interfaces.doubts import SIGMAS_TO_COVER, Doubt
from sensorfusion.interfaces.drivers import CaptureFormat, Chunk, Driver, DriverContext, SdkDriver
from sensorfusion.interfaces.fleet import Decision, FleetContext, FleetLink, Report
from sensorfusion.interfaces.framing import Framer, LineSplitter
from sensorfusion.interfaces.links import LinkAddress, TlsClient
from sensorfusion.interfaces.photos import Exposure, Photo, PhotoError, PhotoFormat
from sensorfusion.interfaces.records import (
    Bearing,
    Coverage,
    CoverageTile,
    Ellipse,
    Fix,
    Footprint,
    GroundError,
    Health,
    Notice,
    Origin,
    Place,
    Pose,
    Record,
    Refusal,
    StillPlace,
    Track,
    TrackEnd,
    iso_time,
    to_dict,
    to_json,
)
from sensorfusion.interfaces.samples import (
    HOST_CLOCK,
    NO_FIX,
    UTC_CLOCK,
    WORKING,
    CameraZoom,
    GimbalState,
    Orientation,
    Pixel,
    PointBatch,
    Position,
    Sample,
    Sighting,
    Stamp,
    Status,
)
from sensorfusion.interfaces.secrets import Confidential, redact
from sensorfusion.interfaces.settings import AirframePath, Settings
from sensorfusion.interfaces.sinks import Sink, SinkContext
from sensorfusion.interfaces.video import VideoFrame
from sensorfusion.tables.coordinates import parse_place
from sensorfusion.tables.textfiles import open_text

__all__ = [
    "COVERAGE_LEGEND",
    "HOST_CLOCK",
    "NO_FIX",
    "SIGMAS_TO_COVER",
    "UTC_CLOCK",
    "WORKING",
    "Airframe",
    "AirframePath",
    "Answer",
    "AskNextLook",
    "Bearing",
    "Box",
    "CameraZoom",
    "CaptureFormat",
    "ChangeTarget",
    "Chunk",
    "Cloud",
    "Cluster",
    "Command",
    "Confidential",
    "Coverage",
    "CoverageMap",
    "CoverageSummary",
    "CoverageTile",
    "Decision",
    "Detector",
    "DetectorError",
    "Device",
    "Doubt",
    "Driver",
    "DriverContext",
    "Ellipse",
    "Exposure",
    "Fix",
    "FleetContext",
    "FleetLink",
    "Footprint",
    "Framer",
    "Gap",
    "GimbalState",
    "GroundError",
    "Health",
    "Image",
    "ImageDetector",
    "InputError",
    "LineSplitter",
    "LinkAddress",
    "MarkTarget",
    "NextLook",
    "Notice",
    "Orientation",
    "Origin",
    "Photo",
    "PhotoError",
    "PhotoFormat",
    "Pixel",
    "Place",
    "PointBatch",
    "Pose",
    "Position",
    "Record",
    "Refusal",
    "Report",
    "Sample",
    "SdkDriver",
    "Settings",
    "Sighting",
    "Sink",
    "SinkContext",
    "Stamp",
    "Status",
    "StillPlace",
    "TlsClient",
    "Track",
    "TrackEnd",
    "Undo",
    "UnknownTargetError",
    "VideoFrame",
    "describe",
    "hookimpl",
    "install_command",
    "iso_time",
    "open_text",
    "parse_place",
    "redact",
    "to_dict",
    "to_json",
]
