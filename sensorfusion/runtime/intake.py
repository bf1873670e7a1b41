"""Turns a feed's events into timed samples, and keeps the health of every device.

An event names a link. Its bytes go to each decoder on that link, and the samples that come out are
delivered with two times: one on the run's clock, and UTC. UTC is the host's until a position brings
GNSS time, because a companion computer's own date is often wrong.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from math import inf
from typing import Any, TypeAlias

from sensorfusion.config.airframe import Device, camera_of, driver_context
from sensorfusion.interfaces.links import LinkAddress
from sensorfusion.interfaces.logs import get_logger
from sensorfusion.interfaces.records import Health, State
from sensorfusion.interfaces.samples import (
    HOST_CLOCK,
    CameraZoom,
    Position,
    Reading,
    Sample,
    Status,
)
from sensorfusion.interfaces.secrets import redact
from sensorfusion.runtime.decoders import Checked, Decoder, Tally
from sensorfusion.runtime.feeds.base import TICK_S, Event, Feed
from sensorfusion.runtime.links import LinkChange
from sensorfusion.runtime.notices import Announcer

# Takes a device, its sample, and the sample's time on the run's clock and in UTC.
Deliver: TypeAlias = Callable[[Device[Any], Sample, float, float], None]

# The offset to GNSS time changes only in steps, so that reported times stay smooth. Delay makes an
# offset look smaller than it is, so a smaller one must differ by more to be believed.
_MIN_UTC_STEP_FORWARD_S = 0.02
_MIN_UTC_STEP_BACK_S = 0.2
_POLL_INTERVAL_S = 0.9 * TICK_S  # A tick that comes a little early still polls.
_RATE_SMOOTHING = 0.5  # the weight of the last rate in the next
_LASTING_PROBLEM_S = 1.0
_DAY_S = 86_400
_GPS_WEEK_ROLLOVER_S = 1024 * 7 * _DAY_S
_log = get_logger(__name__)


@dataclass(eq=False)
class LinkState:
    """Devices that need no link, such as a fixed position, share the address None."""

    address: LinkAddress | None
    decoders: list[Decoder] = field(default_factory=list)
    heard_s: float = -inf  # when data last came
    byte_count: int = 0  # An SdkDriver's sample counts as one.
    failure: str | None = None  # why it is not open
    is_lost: bool = False  # as last announced

    @cached_property
    def name(self) -> str | None:
        return str(self.address) if self.address else None

    @cached_property
    def silence_limit_s(self) -> float:
        """The shortest of its drivers' limits."""
        limits_s = [decoder.device.driver.silence_s for decoder in self.decoders]
        return min(filter(None, limits_s), default=inf)


@dataclass(slots=True)
class _Rate:
    samples: int = 0  # the device's count at the last health check
    hz: float = 0.0


class Intake:
    """Making one builds every driver, and opens nothing."""

    def __init__(
        self, devices: Sequence[Device[Any]], feed: Feed, deliver: Deliver, announce: Announcer
    ) -> None:
        self._feed = feed
        self._deliver = deliver
        self._announce = announce
        self.links: dict[LinkAddress | None, LinkState] = {}
        for group in _groups_sharing_a_driver(devices):
            address = group[0].link
            has_datagrams = address is not None and feed.has_datagrams(address)
            link = self.links.setdefault(address, LinkState(address))
            link.decoders.append(Decoder(group, has_datagrams, devices))
            keys = ", ".join(device.key for device in group)
            _log.info("%s: driver %s, link %s", keys, group[0].entry.driver, address)
        self._latest_address: LinkAddress | None = None
        self._latest_link: LinkState | None = None
        self._gnss_offset_s: float | None = None  # UTC minus the run's clock
        self._start_s = 0.0
        self._polled_s = -inf
        self._health_checked_s = 0.0
        self._rates: dict[Tally, _Rate] = defaultdict(_Rate)

    def decoders(self) -> Iterator[Decoder]:
        for link in self.links.values():
            yield from link.decoders

    def errors(self, decoder: Decoder) -> int:
        """The driver's errors, with those of the plugin that reads its link."""
        address = decoder.device.link
        if address is None:
            return decoder.errors
        return decoder.errors + self._feed.errors(address)

    def utc_s(self, event: Event) -> float:
        if self._gnss_offset_s is None:
            return event.utc_s
        return event.time_s + self._gnss_offset_s

    def start(self, event: Event) -> None:
        self._start_s = event.time_s
        self._health_checked_s = event.time_s
        for decoder in self.decoders():
            self._pass_on(decoder, decoder.call(lambda driver: driver.start(event.time_s)), event)

    def decode_ahead(self, events: Iterable[Event]) -> None:
        """Gives the drivers these events' bytes now. Pass each event to `handle` afterwards."""
        events_by_link = defaultdict(list)
        for event in events:
            if not isinstance(event.data, bytes):
                break  # A link that changes gets new drivers, which must decode the rest.
            events_by_link[self._link_at(event.link)].append(event)
        for link in self.links.values():
            for decoder in link.decoders:
                decoder.decode_ahead(events_by_link[link])

    def handle(self, event: Event) -> None:
        link = self._link_at(event.link)
        if link is not None:
            if isinstance(event.data, LinkChange):
                self._on_link_change(link, event.data, event)
            else:
                self._on_data(link, event.data, event)
        if self._feed.is_listening and event.time_s - self._polled_s >= _POLL_INTERVAL_S:
            self._poll(event)

    def finish(self, event: Event) -> None:
        for decoder in self.decoders():
            self._pass_on(decoder, decoder.call(lambda driver: driver.finish(event.time_s)), event)

    def check_silence(self, now_s: float) -> None:
        """Announces the links that fell silent. Call it about once a second."""
        for link in self.links.values():
            limit_s = link.silence_limit_s
            if link.address and now_s - max(link.heard_s, self._start_s) > limit_s:
                self._announce_loss(link, f"nothing came for {limit_s:g} s")

    def health(self, event: Event) -> list[Health]:
        """Each device's state, and its rate since the last call."""
        interval_s = max(event.time_s - self._health_checked_s, 1e-3)
        self._health_checked_s = event.time_s
        records = []
        for link in self.links.values():
            for decoder in link.decoders:
                errors = self.errors(decoder)
                for tally in decoder.tallies:
                    records.append(self._health_of(link, errors, tally, event, interval_s))
        return records

    def _link_at(self, address: LinkAddress | None) -> LinkState | None:
        """An address is slow to hash, and most events have that of the one before."""
        if address is not self._latest_address:
            self._latest_address = address
            self._latest_link = self.links.get(address) if address else None
        return self._latest_link

    def _on_data(self, link: LinkState, data: bytes | Sample, event: Event) -> None:
        time_s = event.time_s
        link.heard_s = time_s
        if link.is_lost:
            link.is_lost = False
            self._announce(str(link.address), "data is flowing again", is_change=True)
        if isinstance(data, bytes):
            link.byte_count += len(data)
            for decoder in link.decoders:
                for checked in decoder.feed(event):
                    self._deliver_checked(decoder, checked, event)
        else:
            link.byte_count += 1
            for decoder in link.decoders:
                self._pass_on(decoder, [data], event)

    def _on_link_change(self, link: LinkState, change: LinkChange, event: Event) -> None:
        if change.is_up:
            _log.info("%s is open", link.address)
            link.failure = None
            return
        _log.info("%s is down: %s", link.address, change.detail)
        link.failure = change.detail
        self._announce_loss(link, change.detail)
        status = Status(time_s=event.time_s, problem=redact(f"{link.address}: {change.detail}"))
        for decoder in link.decoders:
            decoder.restart()
            for tally in decoder.tallies:
                tally.problem = None
                self._deliver(tally.device, status, event.time_s, self.utc_s(event))

    def _announce_loss(self, link: LinkState, cause: str) -> None:
        if link.is_lost:
            return
        link.is_lost = True
        keys = [tally.device.key for decoder in link.decoders for tally in decoder.tallies]
        state = "lost" if link.byte_count else "no data yet"
        message = f"{state}: {cause} (used by {', '.join(keys)})"
        self._announce(str(link.address), message, is_change=True)

    def _poll(self, event: Event) -> None:
        """Lets each driver on an open link send its requests."""
        self._polled_s = event.time_s
        for address, link in self.links.items():
            if address is None or link.failure:
                continue
            for decoder in link.decoders:
                for item in decoder.call(lambda driver: driver.poll(event.time_s)):
                    if isinstance(item, bytes | bytearray):
                        self._feed.send(address, bytes(item))
                    elif not isinstance(item, Reading | CameraZoom):
                        # A Status or a fault is reported. A reading is not used, because a
                        # replay never polls and so could not repeat it.
                        self._pass_on(decoder, [item], event)

    def _pass_on(self, decoder: Decoder, items: Iterable[object], event: Event) -> None:
        for item in items:
            self._deliver_checked(decoder, decoder.check(item, event), event)

    def _deliver_checked(self, decoder: Decoder, checked: Checked, event: Event) -> None:
        if not decoder.count(checked, event.time_s):
            return
        sample = checked.sample
        if isinstance(sample, Status):
            self._note_problem(checked, sample.problem)
            utc_s = self.utc_s(event)
        else:
            utc_s = self._date(sample, checked.time_s, event)
        for tally in checked.tallies:
            if tally.is_announced and tally.problem is None:
                self._withdraw_problem(tally)
            self._deliver(tally.device, sample, checked.time_s, utc_s)

    def _date(self, sample: Reading | CameraZoom, time_s: float, event: Event) -> float:
        """Returns the sample's UTC. A position with GNSS time also sets the run's UTC."""
        if self._feed.has_log_stamps:
            if sample.stamp and sample.stamp.clock == HOST_CLOCK:
                return sample.stamp.seconds
            return event.utc_s + (sample.time_s - event.time_s)  # A driver may have held it back.
        if isinstance(sample, Position) and sample.utc_s:
            utc_s = _without_week_rollover(sample.utc_s, event.utc_s)
            self._follow_gnss(utc_s - time_s)
            return utc_s
        return self.utc_s(event) + (time_s - event.time_s)

    def _follow_gnss(self, offset_s: float) -> None:
        if self._gnss_offset_s is not None:
            step_s = offset_s - self._gnss_offset_s
            if -_MIN_UTC_STEP_BACK_S < step_s < _MIN_UTC_STEP_FORWARD_S:
                return
        self._gnss_offset_s = offset_s

    def _note_problem(self, checked: Checked, problem: str) -> None:
        changed = [tally for tally in checked.tallies if tally.problem != problem]
        if not changed:
            return
        keys = ", ".join(tally.device.key for tally in changed)
        is_announced = self._announce.unless_repeated(keys, problem, kind=checked.notice_kind)
        for tally in changed:
            tally.problem = problem
            tally.is_announced |= is_announced

    def _withdraw_problem(self, tally: Tally) -> None:
        """Says that a device works again, unless its problem cost only a sample or two."""
        tally.is_announced = False
        if tally.device.driver.silence_s is not None and tally.gap_s >= _LASTING_PROBLEM_S:
            self._announce(tally.device.key, "it is reporting now", warning=False, is_change=True)

    def _health_of(
        self, link: LinkState, errors: int, tally: Tally, event: Event, interval_s: float
    ) -> Health:
        state, detail = _state_of(link, tally, event.time_s)
        rate_hz = self._update_rate(tally, interval_s)
        address = link.address
        return Health(
            utc_s=self.utc_s(event),
            name=tally.device.name,
            role=tally.device.role,
            driver=tally.device.entry.driver,
            link=link.name and redact(link.name),
            state=state,
            detail=redact(detail),
            rate_hz=0.0 if tally.is_steady else rate_hz,
            errors=errors,
            dropped=self._feed.dropped(address) if address else 0,
        )

    def _update_rate(self, tally: Tally, interval_s: float) -> float:
        """Returns the device's smoothed rate. A start or a stop shows at once, unsmoothed."""
        last = self._rates[tally]
        rate_hz = (tally.count - last.samples) / interval_s
        if last.samples and rate_hz:
            rate_hz = _RATE_SMOOTHING * last.hz + (1 - _RATE_SMOOTHING) * rate_hz
        last.samples = tally.count
        last.hz = rate_hz
        return rate_hz


def _without_week_rollover(gnss_utc_s: float, host_utc_s: float) -> float:
    """An old receiver's date may be early by a multiple of 1024 weeks. The host's date shows it."""
    rollovers = round((host_utc_s - gnss_utc_s) / _GPS_WEEK_ROLLOVER_S)
    corrected_s = gnss_utc_s + rollovers * _GPS_WEEK_ROLLOVER_S
    if rollovers > 0 and abs(host_utc_s - corrected_s) < _DAY_S:
        return corrected_s
    return gnss_utc_s


def _groups_sharing_a_driver(devices: Sequence[Device[Any]]) -> list[list[Device[Any]]]:
    groups: list[list[Device[Any]]] = []
    for device in devices:
        for group in groups:
            if device.link and _sharing_key(group[0]) == _sharing_key(device):
                group.append(device)
                break
        else:
            groups.append([device])
    return groups


def _sharing_key(device: Device[Any]) -> tuple[object, ...]:
    """Devices can share one driver if it would be made the same way for each."""
    mounting = None
    if device.driver.needs_mount:
        context = driver_context([device])
        mounting = (context.mount_deg, context.has_parent)
    return device.link, device.driver, device.settings.model_dump(), mounting, camera_of(device)


def _state_of(link: LinkState, tally: Tally, now_s: float) -> tuple[State, str]:
    silence_s = tally.device.driver.silence_s
    if link.failure:
        return "lost", link.failure
    if link.is_lost and silence_s and link.byte_count:
        return "lost", f"nothing for {now_s - link.heard_s:.0f} s"
    if tally.problem:
        return "problem", tally.problem
    if not link.byte_count and not tally.count:
        return "waiting", "no data yet"
    if not tally.count:
        return "waiting", "bytes come, but no sample yet"
    if silence_s and not tally.is_steady and now_s - tally.last_s > silence_s:
        return "lost", f"no sample for {now_s - tally.last_s:.0f} s"
    return "ok", ""
