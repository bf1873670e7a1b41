"""The feed that plays a recording back as the events that made it.

Bytes that damage took are simply missing, as if a radio had lost them, and drivers resynchronise
as they do live. The feed's `warnings` say which spans of time that happened in.
"""

import json
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from sensorfusion.config.airframe import Airframe, Device
from sensorfusion.errors import InputError, describe
from sensorfusion.interfaces.commands import Command
from sensorfusion.interfaces.links import LinkAddress
from sensorfusion.interfaces.samples import Sample, Status
from sensorfusion.runtime.feeds.base import Event, Feed
from sensorfusion.runtime.feeds.recording.samples import decode_sample
from sensorfusion.runtime.feeds.recording.scanner import Message, Scanner
from sensorfusion.runtime.feeds.recording.survey import MAX_UTC_S, describe_losses, survey
from sensorfusion.runtime.links import LinkChange


class Recording(Feed):
    """Call `match_links` with the airframe before asking for events."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self.input_files = [path]
        try:
            self._survey = survey(path)
        except OSError as error:
            raise InputError(f"cannot read {path}: {describe(error)}; copy it again") from error
        self.header = self._survey.header  # None where every copy of it is damaged
        if self.header is None and self._survey.first_log_ns is None:
            raise InputError(f"{path} holds no airframe; give a file made by --record")
        self.warnings = describe_losses(self._survey, path.name)
        if self.header:
            self.has_log_stamps = self.header.has_log_stamps
            self.origin = "sim" if self.header.is_simulated else "replay"
        # For each of the airframe's links, the index of the recorded link that feeds it.
        self._link_indexes: dict[LinkAddress, int | None] = {}
        self._scanner: Scanner | None = None

    def match_links(self, airframe: Airframe) -> None:
        """Chooses which recorded link feeds each of this airframe's links."""
        if self.header is None:
            links = dict.fromkeys(source.link for source in airframe.sources if source.link)
            self._link_indexes = {link: index for index, link in enumerate(links)}
            assumption = (
                f"{self._path.name} has lost its own airframe, so the given one is taken to have "
                "the same links in the same order; if it has not, the fixes are wrong"
            )
            self.warnings = [assumption, *self.warnings]
            return
        for source in airframe.sources:
            if source.link and self._link_indexes.get(source.link) is None:
                self._link_indexes[source.link] = _best_match(source, self.header.links)

    def has_datagrams(self, link: LinkAddress) -> bool:
        if self.header is None:
            return link.is_udp
        index = self._link_indexes.get(link)
        return index is not None and bool(self.header.links[index]["datagrams"])

    def fraction_done(self) -> float | None:
        return self._scanner.fraction_read if self._scanner else 0.0

    def events(self) -> Iterator[Event]:
        events = self._recorded_events()
        first = next(events, None)
        if first is None:
            return
        for link, index in self._link_indexes.items():
            if index is None:
                yield replace(
                    first, link=link, data=LinkChange(False, "it is not in this recording")
                )
        yield first
        yield from events

    def _recorded_events(self) -> Iterator[Event]:
        routes = self._routes()
        with self._path.open("rb") as file:
            self._scanner = Scanner(file)
            for message in self._scanner.items():
                if not isinstance(message, Message) or message.channel_id not in routes:
                    continue
                links, content = routes[message.channel_id]
                time_s = (message.log_ns // 1000 - self._survey.epoch_us) / 1e6
                utc_s = min(message.publish_ns // 1000 / 1e6, MAX_UTC_S)
                if content == "commands":
                    yield Event(time_s, utc_s, command=_decoded_command(message.data))
                    continue
                data = _decoded(message.data, content, time_s)
                for link in links:
                    yield Event(time_s, utc_s, link, data)

    def _routes(self) -> dict[int, tuple[list[LinkAddress | None], str]]:
        """For each channel of events: the links that it feeds, and its topic's last part, if any."""
        routes: dict[int, tuple[list[LinkAddress | None], str]] = {}
        for channel_id, topic in self._survey.topics.items():
            if topic == "/ticks":
                routes[channel_id] = ([None], "")
            elif topic == "/commands":
                routes[channel_id] = ([None], "commands")
            elif topic.startswith("/links/"):
                number, _, content = topic.removeprefix("/links/").partition("/")
                links: list[LinkAddress | None] = [
                    link for link, index in self._link_indexes.items() if index == int(number)
                ]
                routes[channel_id] = (links, content)
        return routes


def _best_match(device: Device[Any], recorded_links: list[dict[str, Any]]) -> int | None:
    """The link recorded for a device of this name; else at its address; else with its driver."""
    driver = device.entry.driver
    ranks = [
        (
            recorded["devices"].get(device.key) == driver,
            recorded["link"] == str(device.link),
            driver in recorded["devices"].values(),
        )
        for recorded in recorded_links
    ]
    best = max(ranks, default=(False, False, False))
    return ranks.index(best) if any(best) else None


def _decoded(data: bytes, content: str, time_s: float) -> bytes | LinkChange | Sample:
    try:
        if content == "state":
            return LinkChange(**json.loads(data))
        if content == "samples":
            sample: Sample = decode_sample(data)
            return sample
    except (KeyError, ValueError, TypeError, AttributeError):
        # Format 1 has no checksum that would have caught this sooner.
        return Status(time_s=time_s, problem="a recorded sample is damaged, and was skipped")
    return data


def _decoded_command(data: bytes) -> Command | None:
    """None for a command of a later release."""
    try:
        command: Command = decode_sample(data)
    except (KeyError, ValueError, TypeError, InputError):
        return None
    return command
