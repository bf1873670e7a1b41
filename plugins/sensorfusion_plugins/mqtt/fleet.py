"""The base's end: it hears every aircraft, says which messages are bad, and sends decisions back."""

import secrets
import threading
import time
from urllib.parse import unquote

from paho.mqtt.client import MQTTMessage
from pydantic import Field

from sensorfusion.plugin import Decision, FleetContext, FleetLink, LinkAddress
from sensorfusion_plugins.mqtt import messages
from sensorfusion_plugins.mqtt.connection import BrokerSettings, Connection, check_link
from sensorfusion_plugins.mqtt.inbox import KINDS, Inbox
from sensorfusion_plugins.mqtt.mosquitto import LocalBroker
from sensorfusion_plugins.mqtt.presence import Presence

_COMPLAINT_INTERVAL_S = 30.0


class FleetSettings(BrokerSettings):
    port: int = Field(
        1883, ge=0, le=65535, description="of the broker that `base` starts; 0 is any"
    )


class MqttFleet(FleetLink):
    Settings = FleetSettings

    def __init__(self, settings: FleetSettings, context: FleetContext) -> None:
        super().__init__(settings, context)
        self._broker: LocalBroker | None = None
        self._connection: Connection | None = None
        if context.link:
            check_link(settings, context.link)
        self._lock = threading.Lock()  # Messages come on the connection's thread.
        self._presence = Presence(context.notify)
        self._revisions: dict[str, int] = {}  # Of the last decision for each track.
        self._inbox = Inbox(self._presence, lambda key: self._revisions.get(key, 0))
        self._unsent: dict[str, bytes] = {}
        self._complained_s: dict[str, float] = {}

    def open(self) -> LinkAddress:
        link = self.context.link
        if link is None:
            self._broker = LocalBroker(self.context.folder, self.settings.port)
            link, message = self._broker.start()
            self.context.notify("broker", message, False)
        connection = Connection(
            self.settings,
            link,
            f"sensorfusion-base-{secrets.token_hex(4)}",
            lambda message, warning: self.context.notify("broker", message, warning),
        )
        connection.on_up = lambda is_session_present: self._subscribe(connection)
        connection.on_message = self._on_message
        connection.open()
        self._connection = connection
        return link

    def send(self, key: str, decision: Decision) -> None:
        # The time keeps the numbers rising across a restart of the base.
        revision = max(int(time.time() * 1000), self._revisions.get(key, 0) + 1)
        self._revisions[key] = revision
        run_topic, _, number = key.rpartition("/")
        payload = messages.encode(decision._asdict(), revision)
        self._unsent[f"{run_topic}/decisions/{number}"] = payload
        self._send_decisions()

    def tick(self, now_s: float) -> None:
        if self._broker and self._broker.restart_if_dead():
            self.context.notify("broker", "it had stopped, and was started again", True)
        self._send_decisions()
        with self._lock:
            records = list(self._presence.health(now_s))
        for record in records:
            self.context.deliver(record)

    def close(self) -> None:
        if self._connection:
            self._connection.close()
        if self._broker:
            self._broker.stop()

    def _send_decisions(self) -> None:
        while self._unsent and self._connection and self._connection.is_up:
            self._connection.publish(*self._unsent.popitem())

    def _subscribe(self, connection: Connection) -> None:
        """The broker gives every retained message again, so nothing needs to be acknowledged."""
        connection.client.subscribe([(f"{messages.ROOT}/+/+/+/{kind}/#", 0) for kind in KINDS])

    def _on_message(self, received: MQTTMessage) -> None:
        if not received.payload:  # Someone has cleared a retained message.
            return
        try:
            with self._lock:
                items = self._inbox.take(received.topic, received.payload, not received.retain)
        except ValueError as error:
            self._complain(received.topic, error)
            return
        for item in items:
            self.context.deliver(item)

    def _complain(self, topic: str, error: ValueError) -> None:
        """Once in a while for each aircraft. The subscriptions ensure that a topic has its name."""
        source = messages.text(unquote(topic.split("/")[2])) or "broker"
        now_s = time.monotonic()
        self._complained_s = {
            name: said_s
            for name, said_s in self._complained_s.items()
            if now_s - said_s < _COMPLAINT_INTERVAL_S
        }
        if source not in self._complained_s and len(self._complained_s) < messages.MAX_LISTED:
            self._complained_s[source] = now_s
            self.context.notify(source, f"a message was passed over: {error}", True)
