"""A connection to the broker that logs in, checks its certificate, and comes back by itself."""

import socket
import ssl
import threading
from collections.abc import Callable
from typing import Any

from paho.mqtt.client import Client, MQTTMessage, MQTTv5
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from pydantic import Field, SecretStr

from sensorfusion.plugin import AirframePath, InputError, LinkAddress, Settings

_KEEPALIVE_S = 10
_RETRY_S = 1.0
_CONNECT_TIMEOUT_S = 3.0
_CLOSE_TIMEOUT_S = 1.0
# The broker forgets a search after a day, so that yesterday's targets are not shown as today's.
_KEPT_FOR_S = 86_400


class BrokerSettings(Settings):
    username: str | None = Field(None, description="to log in to the broker")
    password: SecretStr | None = Field(None, description="to log in to the broker")
    ca: AirframePath | None = Field(
        None, description="for mqtts: the authority's certificate, if it is not a public one"
    )
    cert: AirframePath | None = Field(None, description="for mqtts: our own, if the broker asks")
    key: AirframePath | None = Field(None, description="the private key of `cert`")


def check_link(settings: BrokerSettings, link: LinkAddress | None) -> None:
    if link is None or not link.is_broker:
        raise InputError("write its link as mqtt://HOST:PORT or mqtts://HOST:PORT")
    if link.kind == "mqtt" and (settings.ca or settings.cert or settings.key):
        raise InputError("certificates need TLS; write the link as mqtts://HOST:PORT")
    if settings.password and not (settings.username or link.user):
        raise InputError("a password needs a username; add one")


class Connection:
    """The callbacks run on its own thread. `on_up` is told whether the broker kept our session."""

    def __init__(
        self,
        settings: BrokerSettings,
        link: LinkAddress,
        client_id: str,
        notify: Callable[[str, bool], None],
    ) -> None:
        self.is_up = False
        self.problem: str | None = None
        self.on_up: Callable[[bool], None] = lambda is_session_present: None
        self.on_message: Callable[[MQTTMessage], None] = lambda message: None
        self.on_acknowledged: Callable[[int], None] = lambda message_id: None
        self._link = link
        self._notify = notify
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._run, name="mqtt", daemon=True)
        # Why the broker turned down this connection, or one of its messages.
        self._refusal: str | None = None
        self._retained = _properties(PacketTypes.PUBLISH, MessageExpiryInterval=_KEPT_FOR_S)

        self.client = Client(
            CallbackAPIVersion.VERSION2, client_id, protocol=MQTTv5, reconnect_on_failure=False
        )
        self.client.connect_timeout = _CONNECT_TIMEOUT_S
        password = settings.password.get_secret_value() if settings.password else link.password
        if user := settings.username or link.user:
            self.client.username_pw_set(user, password or None)
        if link.kind == "mqtts":
            self.client.tls_set_context(_tls_context(settings))
        self.client.on_connect = self._on_connect
        self.client.on_message = lambda client, userdata, message: self.on_message(message)
        self.client.on_publish = self._on_publish

    def set_will(self, topic: str, payload: bytes) -> None:
        will = _properties(PacketTypes.WILLMESSAGE, MessageExpiryInterval=_KEPT_FOR_S)
        self.client.will_set(topic, payload, qos=1, retain=True, properties=will)

    def open(self, session_s: int = 0) -> None:
        """The broker remembers this client for `session_s` after it has gone."""
        self._session = _properties(PacketTypes.CONNECT, SessionExpiryInterval=session_s)
        self._thread.start()

    def publish(self, topic: str, payload: bytes, qos: int = 1) -> int:
        """Returns the message's id."""
        return self.client.publish(topic, payload, qos, retain=True, properties=self._retained).mid

    def close(self) -> None:
        self._closing.set()
        self.client.disconnect()
        if self._thread.is_alive():
            self._thread.join(_CLOSE_TIMEOUT_S)

    def _run(self) -> None:
        while not self._closing.is_set():
            self._refusal = None
            try:
                link = self._link
                self.client.connect(
                    link.place, link.port, _KEEPALIVE_S, clean_start=False, properties=self._session
                )
                self._serve()
                problem = self._refusal or self._why_closed()
            except (OSError, ValueError) as error:
                problem = _explain(error)
            self.is_up = False
            if self.problem is None and not self._closing.is_set():
                self._notify(f"cannot reach {self._link}: {problem}", True)
            self.problem = problem
            self._closing.wait(_RETRY_S)

    def _serve(self) -> None:
        """Runs paho's own thread until the connection ends."""
        ended = threading.Event()
        self.client.on_disconnect = lambda *details: ended.set()
        connected = self.client.socket()
        if isinstance(connected, socket.socket):
            # Otherwise a small message could wait 40 ms for the one before it to be acknowledged.
            connected.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.client.loop_start()
        while not ended.wait(0.1) and not self._closing.is_set():
            pass
        if self._closing.is_set():
            self.client.disconnect()
        self.client.loop_stop()

    def _why_closed(self) -> str:
        if self.is_up:
            return "the connection was lost; it catches up when that is back"
        return "the broker hung up; check whether its port is for mqtt:// or mqtts://, and our certificate"

    def _on_connect(
        self, client: Client, userdata: Any, flags: Any, reason: Any, properties: Any
    ) -> None:
        if reason.is_failure:
            self._refusal = f"it refused the login ({reason}); check the username and the password"
            return
        if self.problem:
            self._notify(f"{self._link} is reached again", False)
        self.problem = None
        self.on_up(flags.session_present)
        self.is_up = True

    def _on_publish(
        self, client: Client, userdata: Any, mid: int, reason: Any, properties: Any
    ) -> None:
        if reason.is_failure and not self._refusal:
            self._refusal = f"it refused a message ({reason}); check this user's rights"
            self._notify(f"{self._link}: {self._refusal}", True)
        self.on_acknowledged(mid)


def _properties(packet_type: int, **values: int) -> Properties:
    properties = Properties(packet_type)  # type: ignore[no-untyped-call]
    for name, value in values.items():
        setattr(properties, name, value)
    return properties


def _tls_context(settings: BrokerSettings) -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cafile=settings.ca)
        if settings.cert:
            context.load_cert_chain(settings.cert, settings.key, password="")
    except OSError as error:
        files = ", ".join(str(path) for path in (settings.ca, settings.cert, settings.key) if path)
        raise InputError(
            f"cannot use {files}: {error.strerror}; give PEM files with no password"
        ) from error
    return context


def _explain(error: Exception) -> str:
    if isinstance(error, ssl.SSLCertVerificationError):
        return f"its certificate is not trusted ({error.verify_message}); check `ca`, and the host's name"
    if isinstance(error, ssl.SSLError | ConnectionResetError):
        return "TLS failed; check whether its port is for mqtt:// or mqtts://"
    if isinstance(error, ConnectionRefusedError):
        return "nothing listens there; start the broker, and check the port"
    return str(getattr(error, "strerror", None) or error)
