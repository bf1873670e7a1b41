"""The aircraft's end: it publishes its pose, health, coverage and tracks, and takes the base's decisions."""

import secrets
import time
import zlib
from collections import deque
from contextlib import suppress
from math import inf
from typing import Any

from paho.mqtt.client import MQTTMessage
from pydantic import Field

from sensorfusion.geo import Terrain
from sensorfusion.plugin import (
    Bearing,
    Coverage,
    Footprint,
    Health,
    LinkAddress,
    Pose,
    Record,
    Sink,
    SinkContext,
    Track,
    TrackEnd,
)
from sensorfusion_plugins.mqtt import messages
from sensorfusion_plugins.mqtt.connection import BrokerSettings, Connection, check_link
from sensorfusion_plugins.mqtt.outbox import Outbox, Publisher
from sensorfusion_plugins.mqtt.targets import SharedTarget, SharedTargets

_MAX_TARGETS = 3000
_MAX_TILES = 10_000
_STATUS_INTERVAL_S = 5.0
_TILE_INTERVAL_S = 10.0
_TILES_PER_TICK = 1
# Tracks that come once a second must not each just miss their turn, and wait for the next tick.
_INTERVAL_SLACK = 0.9
_SESSION_S = 3600
# At the end of a run, what is left is sent for as long as the broker goes on taking it.
_FLUSH_PATIENCE_S = 3.0
_DEM_SAMPLE_BYTES = 65_536
_MAX_DEMS_SAMPLED = 8


class MqttSettings(BrokerSettings):
    interval_s: float = Field(
        1.0, ge=0.1, le=60, description="each track and the pose go this often"
    )


class Mqtt(Sink):
    """Sends this aircraft's targets through an MQTT broker to `sensorfusion base`."""

    Settings = MqttSettings
    writes_to = "server"
    accepts = (Track, TrackEnd, Bearing, Pose, Footprint, Health, Coverage)

    @classmethod
    def check(
        cls, settings: Any, link: LinkAddress | None, input_links: tuple[LinkAddress, ...]
    ) -> None:
        check_link(settings, link)

    def __init__(self, settings: MqttSettings, context: SinkContext) -> None:
        super().__init__(settings, context)
        check_link(settings, context.link)
        assert context.link
        name = messages.text(context.airframe or "airframe")
        self._sender = messages.Sender(context.origin, name, secrets.token_hex(4))
        self._connection = Connection(
            settings, context.link, f"sensorfusion-{self._sender.run}", context.notify
        )
        self._publisher = Publisher(self._connection, self._sender.topic)
        self._outbox = Outbox(self._publisher, _MAX_TARGETS)
        self._tiles = Outbox(self._publisher, _MAX_TILES)
        self._targets = SharedTargets(_MAX_TARGETS)
        self._interval_s = _INTERVAL_SLACK * settings.interval_s
        self._devices: dict[tuple[str, str], messages.DeviceState] = {}
        self._footprints: dict[str, list[tuple[float, float]]] = {}
        self._dem = ""
        self._up_s = -inf  # When the link was last seen to be up.
        # The connection's thread adds to these.
        self._reconnections: deque[bool] = deque()
        self._decisions: deque[MQTTMessage] = deque(maxlen=_MAX_TARGETS)

    def open(self) -> None:
        self._dem = _fingerprint(self.context.terrain)
        connection = self._connection
        connection.set_will(f"{self._sender.topic}/status", messages.encode({"state": "lost"}, 0))
        connection.on_up = self._on_up
        connection.on_message = self._decisions.append
        connection.open(_SESSION_S)

    def write(self, record: Record) -> None:
        if isinstance(record, Track | Bearing):
            target = self._targets.of(record)
            is_urgent = target.update(record)
            self._put_target(target, 0.0 if is_urgent else self._interval_s)
        elif isinstance(record, TrackEnd) and (ended := self._targets.by_id.get(record.id)):
            ended.has_ended = True
            self._put_target(ended, 0.0)
        elif isinstance(record, Pose):
            values = messages.pose_values(record, self._footprints)
            self._outbox.put("pose", values, self._interval_s)
        elif isinstance(record, Footprint):
            self._footprints[messages.text(record.sensor)] = messages.outline_of(record)
        elif isinstance(record, Health) and record.role != "aircraft":
            name = messages.text(record.name)
            detail = messages.text(record.detail)
            state = messages.DeviceState(record.role, name, record.state, detail)
            self._devices[record.role, name] = state
        elif isinstance(record, Coverage):
            for zoom, x, y, cells in record.tiles:
                values = {"tile": (zoom, x, y), "cells": cells, "warnings": record.warnings}
                self._tiles.put(f"coverage/{zoom}-{x}-{y}", values, _TILE_INTERVAL_S)

    def tick(self, now_s: float) -> None:
        self.outage = self._connection.problem or ""
        self._put_status("up", _STATUS_INTERVAL_S)
        self._catch_up(now_s)
        while self._decisions:
            self._obey(self._decisions.popleft())
        self._outbox.send(now_s)
        self._tiles.send(now_s, _TILES_PER_TICK)

    def close(self) -> None:
        self._put_status("stopped", 0.0)
        unsent_count = inf
        progress_s = time.monotonic()
        while unsent_count and time.monotonic() - progress_s < _FLUSH_PATIENCE_S:
            self._catch_up(time.monotonic())
            self._outbox.send(inf)
            self._tiles.send(inf)
            time.sleep(0.005)
            new_count = len(self._outbox) + len(self._tiles) + self._publisher.count_in_flight()
            if new_count < unsent_count:
                progress_s = time.monotonic()
            unsent_count = new_count
        self._connection.close()
        if unsent_count:
            raise OSError(f"{unsent_count:.0f} messages never reached {self.context.link}")

    def _on_up(self, is_session_present: bool) -> None:
        self._connection.client.subscribe(f"{self._sender.topic}/decisions/+", qos=1)
        self._reconnections.append(is_session_present)

    def _catch_up(self, now_s: float) -> None:
        """A broker that has lost our session has lost our retained messages too."""
        is_up = self._connection.is_up  # It is read first, so that no reconnection slips between.
        while self._reconnections:
            is_session_present = self._reconnections.popleft()
            lost_s = self._up_s if is_session_present else -inf
            self._outbox.resend(lost_s)
            self._tiles.resend(lost_s)
        if is_up:
            self._up_s = now_s

    def _put_target(self, target: SharedTarget, interval_s: float) -> None:
        self._outbox.put(target.topic, target.values(self._dem), interval_s)
        self._outbox.send_early(target.topic, time.monotonic())

    def _put_status(self, state: str, interval_s: float) -> None:
        devices = list(self._devices.values())[: messages.MAX_LISTED]
        self._outbox.put("status", {"state": state, "devices": devices}, interval_s)

    def _obey(self, received: MQTTMessage) -> None:
        try:
            message = messages.decode(messages.DecisionMessage, received.payload)
        except ValueError as error:
            self.context.notify(f"a decision from the base was passed over: {error}")
            return
        target = self._targets.numbered(received.topic.rpartition("/")[2])
        if target and (change := target.take(message)):
            self.context.command(change)


def _fingerprint(terrain: Terrain | None) -> str:
    """Aircraft that have the same DEM files give the same text."""
    if terrain is None:
        return ""
    checksum = 0
    for path in sorted(source.path for source in terrain.sources)[:_MAX_DEMS_SAMPLED]:
        with suppress(OSError), path.open("rb") as file:
            sample = b"%d" % path.stat().st_size + file.read(_DEM_SAMPLE_BYTES)
            checksum = zlib.crc32(sample, checksum)
    return f"{checksum:08x}"
