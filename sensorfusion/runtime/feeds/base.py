"""What drives a run: a stream of timed events, from live links, files, a recording or simulators.

Fusion reads no clock, so a run's results depend on its events alone. Everything that differs
between a live run, a replay and a simulation is therefore in the feed.
"""

import time
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from sensorfusion.interfaces.commands import Command
from sensorfusion.interfaces.links import LinkAddress
from sensorfusion.interfaces.records import Origin
from sensorfusion.interfaces.samples import Sample
from sensorfusion.interfaces.video import VideoFrame
from sensorfusion.runtime.links import LinkChange, LinkPool

TICK_S = 0.05  # how often the clock moves on while no data comes


@dataclass(slots=True)
class Event:
    """Something that came on a link. With no link, it is only a tick of the clock."""

    time_s: float  # from the start of the run; it never steps back
    utc_s: float
    link: LinkAddress | None = None
    data: bytes | LinkChange | Sample = b""  # a Sample comes from an SdkDriver
    command: Command | None = None  # an operator's, on an event with no link


class Feed(ABC):
    """A source of events. A subclass must implement only `events`."""

    origin: Origin = "replay"
    is_live = False  # it cannot wait, so frames are dropped under overload
    is_real_time = False  # sinks then run behind queues
    is_listening = False  # drivers may send to their devices
    warnings: Sequence[str] = ()  # what it had to assume, and what its input has lost
    date_problem: str | None = None  # why its times may not be UTC
    input_files: Sequence[Path] = ()  # what it reads, beside the files that are devices' links
    has_log_stamps = False  # a record takes the stamp of the message that caused it
    may_read_ahead = False  # its events are small, and nothing that the run does can change them

    def attach(self, links: LinkPool) -> None:  # noqa: B027
        """Called before the pool opens."""

    @abstractmethod
    def events(self) -> Iterator[Event]: ...

    def has_datagrams(self, link: LinkAddress) -> bool:
        """Whether each event on this link is one whole packet."""
        return link.is_udp

    def send(self, link: LinkAddress, data: bytes) -> None:  # noqa: B027
        """Sends to the device. It is called only if `is_listening`."""

    def wake(self) -> None:  # noqa: B027
        """Asks for a tick now. It may be called from any thread."""

    def latest_frames(self) -> dict[LinkAddress, VideoFrame]:
        """Each video link's latest picture, with its age. It may be called from any thread."""
        return {}

    def fraction_done(self) -> float | None:
        """For the progress bar. None if the feed has no end."""
        return None

    def behind_s(self, event: Event) -> float:
        """How long ago this event came, for a feed that cannot wait."""
        return 0.0

    def dropped(self, link: LinkAddress) -> int:
        """How many of this link's packets were dropped under overload."""
        return 0

    def errors(self, link: LinkAddress) -> int:
        """The errors of the SdkDriver or the CaptureFormat that reads this link."""
        return 0


def restamped(data: bytes | LinkChange | Sample, time_s: float) -> bytes | LinkChange | Sample:
    """An event's data, moved to another clock. Only a sample holds a time of its own."""
    if isinstance(data, bytes | LinkChange):
        return data
    return replace(data, time_s=time_s)


def paced(events: Iterator[Event], speed: float) -> Iterator[Event]:
    """The events at `speed` times their own pace, with ticks in the gaps."""
    last = next(events, None)
    if last is None:
        return
    began_s = time.monotonic() - last.time_s / speed
    yield last
    for event in events:
        due_s = began_s + event.time_s / speed
        while (early_s := due_s - time.monotonic()) > 0:
            time.sleep(min(early_s, TICK_S))
            now_s = (time.monotonic() - began_s) * speed
            if last.time_s < now_s < event.time_s:
                yield Event(now_s, last.utc_s + now_s - last.time_s)
        last = event
        yield event
