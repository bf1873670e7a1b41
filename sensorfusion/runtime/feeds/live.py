"""Events from real links, as they come.

Each link, each SdkDriver and any files have a thread that stamps what arrives and queues it. The
run's own thread takes events from that queue. A device cannot be asked to wait, so under overload
data is dropped and counted; a growing delay would be worse.
"""

import queue
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from math import inf
from typing import Any

from sensorfusion.config.airframe import Device
from sensorfusion.config.registry import Registry
from sensorfusion.errors import describe
from sensorfusion.interfaces.links import LinkAddress
from sensorfusion.interfaces.records import Origin
from sensorfusion.interfaces.samples import Sample
from sensorfusion.interfaces.video import VideoFrame
from sensorfusion.runtime.feeds.base import TICK_S, Event, Feed, paced, restamped
from sensorfusion.runtime.feeds.files import FileFeed, file_sources
from sensorfusion.runtime.links import LinkChange, LinkPool
from sensorfusion.runtime.readers import SdkReader

_MAX_QUEUED_EVENTS = 20_000
_MAX_EVENT_AGE_S = 2.0
_SDK_RESTART_DELAY_S = 1.0


def feed_for(devices: Sequence[Device[Any]], registry: Registry) -> Feed:
    """The feed for these devices' links. Files alone run as fast as they can be read."""
    kinds = {device.link.kind for device in devices if device.link}
    if kinds == {"file"}:
        return FileFeed(file_sources(devices, registry))
    return LiveFeed(devices, registry)


class LiveFeed(Feed):
    origin: Origin = "live"
    is_live = True
    is_real_time = True
    is_listening = True

    def __init__(self, devices: Sequence[Device[Any]], registry: Registry) -> None:
        self._devices = devices
        self._file_sources = file_sources(devices, registry)
        self._files = FileFeed(self._file_sources)
        self._files_began_s = inf
        self._sdk_readers = {
            device.link: SdkReader([other for other in devices if other.link == device.link])
            for device in devices
            if device.link and device.link.kind == "sdk"
        }
        self._queue: queue.SimpleQueue[Event] = queue.SimpleQueue()
        self._senders: dict[LinkAddress, Callable[[bytes], None]] = {}
        self._dropped: Counter[LinkAddress] = Counter()
        self._began_s = time.monotonic()
        self._stopping = threading.Event()

    def attach(self, links: LinkPool) -> None:
        self._began_s = time.monotonic()
        for device in self._devices:
            address = device.link
            if address and address.kind not in ("file", "sdk") and address not in self._senders:
                link = links.link(address)
                link.listeners.append(self._put)
                self._senders[address] = link.send

    def events(self) -> Iterator[Event]:
        threading.Thread(target=self._play_files, daemon=True).start()
        for link, reader in self._sdk_readers.items():
            threading.Thread(target=self._run_sdk, args=[link, reader], daemon=True).start()
        try:
            yield from self._queued_events()
        finally:
            self._stopping.set()

    def has_datagrams(self, link: LinkAddress) -> bool:
        return link.is_udp or self._files.has_datagrams(link)

    def send(self, link: LinkAddress, data: bytes) -> None:
        if link in self._senders:
            self._senders[link](data)

    def wake(self) -> None:
        self._queue.put(Event(self._now_s(), time.time()))

    def latest_frames(self) -> dict[LinkAddress, VideoFrame]:
        readers = [(link, reader, 0.0) for link, reader in self._sdk_readers.items()]
        for source in self._file_sources:
            if isinstance(source.reader, SdkReader) and self._files_began_s < inf:
                readers.append((source.link, source.reader, self._files_began_s))
        frames = {}
        for link, reader, began_s in readers:
            if frame := reader.latest_frame:
                time_s = began_s + frame.time_s
                frames[link] = replace(frame, time_s=time_s, age_s=self._now_s() - time_s)
        return frames

    def behind_s(self, event: Event) -> float:
        return self._now_s() - event.time_s

    def dropped(self, link: LinkAddress) -> int:
        return self._dropped[link]

    def errors(self, link: LinkAddress) -> int:
        if link in self._sdk_readers:
            return self._sdk_readers[link].errors
        return self._files.errors(link)

    def _queued_events(self) -> Iterator[Event]:
        """What the threads have queued, in order of time, with ticks while there is nothing."""
        last_s = 0.0
        next_tick_s = 0.0
        while True:
            try:
                event = self._queue.get(timeout=max(next_tick_s - self._now_s(), 0.0))
            except queue.Empty:
                event = Event(self._now_s(), time.time())
                next_tick_s = event.time_s + TICK_S
            is_stale = self.behind_s(event) > _MAX_EVENT_AGE_S
            if is_stale and event.link and not isinstance(event.data, LinkChange):
                self._dropped[event.link] += 1
                continue
            if event.time_s < last_s:  # Two threads raced by a few microseconds.
                event = replace(event, time_s=last_s, utc_s=event.utc_s + last_s - event.time_s)
            last_s = event.time_s
            yield event

    def _now_s(self) -> float:
        return time.monotonic() - self._began_s

    def _put(self, link: LinkAddress, data: bytes | LinkChange | Sample) -> None:
        if self._queue.qsize() < _MAX_QUEUED_EVENTS or isinstance(data, LinkChange):
            self._queue.put(Event(self._now_s(), time.time(), link, data))
        else:
            self._dropped[link] += 1

    def _play_files(self) -> None:
        """Beside live links, files play at their own pace."""
        try:
            for event in paced(self._files.events(), 1.0):
                if self._stopping.is_set():
                    return
                self._files_began_s = min(self._files_began_s, self._now_s() - event.time_s)
                if event.link:
                    self._put(event.link, restamped(event.data, self._now_s()))
        except Exception as error:
            for device in self._devices:
                if device.link and device.link.kind == "file":
                    self._put(device.link, LinkChange(False, describe(error)))

    def _run_sdk(self, link: LinkAddress, reader: SdkReader) -> None:
        """Restarts the driver whenever it ends. Each change of state is reported once."""
        is_up = True
        while not self._stopping.is_set():
            for item in reader.samples(self._now_s):
                if self._stopping.is_set():
                    return
                if isinstance(item, LinkChange):
                    if is_up:
                        self._put(link, item)
                    is_up = False
                elif item is not None:
                    if not is_up:
                        self._put(link, LinkChange(True))
                    is_up = True
                    self._put(link, item)
            self._stopping.wait(_SDK_RESTART_DELAY_S)
