"""The classes that a device driver or a log format extends."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar, NamedTuple

from sensorfusion.interfaces.clouds import Detector
from sensorfusion.interfaces.samples import Role, Sample
from sensorfusion.interfaces.settings import Settings
from sensorfusion.interfaces.video import VideoFrame

_MAX_LOSSES = 10


@dataclass(frozen=True, kw_only=True)
class DriverContext:
    roles: frozenset[Role] = frozenset()  # what the airframe asks of this driver
    # As the airframe spells it, with any password.
    link: str | None = field(default=None, repr=False)
    datagrams: bool = False  # each `feed` is one whole packet, as on UDP or from a pcap
    # The core applies these two. A driver needs them only to avoid applying an aim twice.
    mount_deg: tuple[float, float, float] = (0.0, 0.0, 0.0)  # yaw, pitch and roll
    has_parent: bool = False
    has_lens: bool = False  # its sensor has one, so the core can place a Pixel
    # The MAVLink camera that its sensor names, and the link of each sensor that names one.
    camera_component: int | None = None
    camera_links: Mapping[int, str | None] = field(default_factory=dict, repr=False)
    # An SdkDriver gives this each picture that it decodes. Only the latest is kept.
    show_frame: Callable[[VideoFrame], None] = field(default=lambda frame: None, repr=False)
    # Outlives the driver: for a choice that must hold when the link reconnects.
    memory: dict[str, Any] = field(default_factory=dict)


class _Source:
    Settings: ClassVar[type[Settings]] = Settings
    needs_link: ClassVar[bool] = True
    needs_lens: ClassVar[bool] = False  # it reports pixels
    needs_mount: ClassVar[bool] = False  # it reads the context's, so each mount gets an instance
    # Keys that describe the link: given in one table, they hold for the others on that link.
    link_keys: ClassVar[tuple[str, ...]] = ()
    # Keys that only one role reads. Giving one in another role's table gets a warning.
    role_keys: ClassVar[Mapping[str, Role]] = {}
    gives_true_heading: ClassVar[bool] = False  # If so, a declination gets a warning.
    # How long it may go without a sample before it counts as lost. None suits a detector,
    # which is silent while it sees nothing.
    silence_s: ClassVar[float | None] = 3.0

    def __init__(self, settings: Any, context: DriverContext) -> None:
        self.settings = settings
        self.context = context
        self.errors = 0  # add one for each corrupt frame or run of noise

    def detector(self) -> Detector | None:
        """For a driver of PointBatch samples: what finds the objects in them."""
        return None


class Driver(_Source):
    """Decodes one device's bytes. It opens nothing and reads no clock: the core does both.

    A new instance is made whenever the link reconnects, or after the last one raised.
    """

    def start(self, time_s: float) -> Iterable[Sample]:
        """Samples that need no bytes, such as a fixed position."""
        return ()

    def feed(self, data: bytes, time_s: float) -> Iterable[Sample]:
        """Takes bytes, cut anywhere, and their arrival time."""
        return ()

    def poll(self, time_s: float) -> Iterable[bytes]:
        """Called about 20 times a second on a live link. Returns packets to send."""
        return ()

    def finish(self, time_s: float) -> Iterable[Sample]:
        """Whatever is still held at the end of a file."""
        return ()


class SdkDriver(_Source, ABC):
    """For a device that only its vendor's library can open. It runs on a thread of its own."""

    @abstractmethod
    def samples(self, now_s: Callable[[], float]) -> Iterator[Sample | None]:
        """Opens `context.link` and yields samples, and None at least once a second while idle.

        If it raises, it is made anew and called again. Where the link is a file or folder it
        should end with it; `now_s` then stands still, so give each sample a time counted on from it.
        """


class Chunk(NamedTuple):
    """Bytes from a link, as they arrived."""

    time_s: float  # on a clock that never steps
    utc_s: float
    data: bytes


class CaptureFormat(ABC):
    """A file of a link's bytes with their times. Raise InputError for a file that is not one."""

    datagrams: ClassVar[bool] = False
    # Set for a flight log: `replay` lets it stand in for the links of the driver of this name.
    stands_in_for: ClassVar[str | None] = None
    # Set for a video's telemetry: each chunk's `time_s` then counts from the video's first frame.
    follows_video: ClassVar[bool] = False
    losses: tuple[str, ...] = ()  # what `note_loss` was told

    def __init__(self, path: Path) -> None:
        self.path = path
        self.fraction_read = 0.0  # keep it current, for the progress bar

    @abstractmethod
    def chunks(self) -> Iterator[Chunk]: ...

    def has_gimbal(self) -> bool:
        """Whether a flight log holds gimbal angles."""
        return False

    def triggers_utc_s(self) -> list[float]:
        """When a flight log says that a camera took a photo, dated as its chunks are."""
        return []

    def recordings_s(self) -> list[tuple[float, float]]:
        """When a flight log says that each video began and ended, as its chunks count `time_s`."""
        return []

    def lacks(self) -> Mapping[str, str]:
        """The parts of a pose that the file lacks, each under the driver's key that supplies it.

        `replay` asks the user for these. If the driver has no such key, the file is refused.
        """
        return {}

    def places_by_order(self) -> Mapping[str, tuple[float, float]]:
        """Where each `gps_order` that fits the file puts it. Empty if that key changes nothing."""
        return {}

    def date_problem(self) -> str | None:
        """Why its chunks' `utc_s` may not be UTC, such as "its clock is local time"."""
        return None

    def default_tables(self) -> Mapping[str, Any]:
        """Tables of the airframe file that suit this log, for a user who gives none."""
        return {}

    def note_loss(self, sentence: str) -> None:
        """Tells the user, once, of a part of the file that cannot be read."""
        if sentence not in self.losses and len(self.losses) < _MAX_LOSSES:
            self.losses = (*self.losses, sentence)
