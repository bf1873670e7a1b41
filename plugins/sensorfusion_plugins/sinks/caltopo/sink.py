"""The `caltopo` sink.

It keeps each confirmed target's latest state, and no queue of changes. So an outage of any length
costs no memory, and catching up takes one update for each target.
"""

import base64
import threading
import time
from dataclasses import dataclass
from math import inf
from urllib.parse import quote, urlsplit

from pydantic import Field, SecretStr, field_validator

from sensorfusion.plugin import Record, Settings, Sink, SinkContext, Track, TrackEnd
from sensorfusion_plugins.hosts import is_loopback
from sensorfusion_plugins.sinks.caltopo.client import MapClient, RequestFailed
from sensorfusion_plugins.sinks.caltopo.markers import MapFeature, Marker, described_features

_POLL_S = 0.1
_FIRST_RETRY_S = 1.0
_MAX_RETRY_S = 15.0
_CLOSE_TIMEOUT_S = 4.0  # The core waits only a little longer for a sink to close.


class CalTopoSettings(Settings):
    map_id: str = Field(pattern=r"^[A-Za-z0-9]+$", description="the code after /m/ in its address")
    credential_id: str = Field(min_length=1, description="of the team's service account")
    secret: SecretStr = Field(description="that credential's secret")
    url: str = Field(
        "https://caltopo.com",
        pattern=r"^https?://([A-Za-z0-9-]{1,63}(\.[A-Za-z0-9-]{1,63})*|\[[0-9a-fA-F:]+\])(:\d{1,5})?/?$",
        description="the server",
    )
    ellipses: bool = Field(True, description="also each target's ellipse")
    interval_s: float = Field(
        5.0, ge=0, le=3600, description="the least time between two moves of one marker"
    )

    @field_validator("secret")
    @classmethod
    def _is_base64(cls, secret: SecretStr) -> SecretStr:
        try:
            if base64.b64decode(secret.get_secret_value().strip(), validate=True):
                return secret
        except ValueError:
            pass
        raise ValueError("it is not base64; copy the whole secret that CalTopo showed")


@dataclass(eq=False)
class _Target:
    latest: Track
    marker: Marker
    sent: Track | None = None
    tried_s: float = -inf

    @property
    def is_behind(self) -> bool:
        if self.sent is None or self.latest.status == "confirmed":
            return self.sent is not self.latest
        return self.sent.status == "confirmed"

    @property
    def is_urgent(self) -> bool:
        """An operator's decision goes at once. A mere move can wait."""
        sent = self.sent
        return sent is None or (sent.name, sent.status) != (self.latest.name, self.latest.status)


class CalTopo(Sink):
    """Puts confirmed targets on a team's CalTopo map, and catches up after an outage."""

    Settings = CalTopoSettings
    writes_to = "service"
    accepts = (Track, TrackEnd)

    def __init__(self, settings: CalTopoSettings, context: SinkContext) -> None:
        super().__init__(settings, context)
        secret = base64.b64decode(settings.secret.get_secret_value())
        self._client = MapClient(settings.url, settings.map_id, settings.credential_id, secret)
        self._takes_simulations = is_loopback(urlsplit(settings.url).hostname or "")
        self._is_muted = context.origin == "sim" and not self._takes_simulations
        self._lock = threading.Lock()
        self._targets: list[_Target] = []
        self._open: dict[object, _Target] = {}
        # A detector may use an id again, so an ended track is known by its time as well.
        self._ended: dict[tuple[object, float | None], _Target] = {}
        self._features: list[MapFeature] | None = None  # None until the map has been read
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._serve, name="caltopo", daemon=True)

    def open(self) -> None:
        if self._is_muted:
            self.context.notify("a simulation stays on loopback, so CalTopo gets nothing", False)
        else:
            self._thread.start()

    def write(self, record: Record) -> None:
        with self._lock:
            if isinstance(record, Track):
                self._update(record)
            elif isinstance(record, TrackEnd) and record.id in self._open:
                # Its marker stays: the team still has to walk there.
                target = self._open.pop(record.id)
                self._ended[record.id, target.latest.utc_s] = target

    def close(self) -> None:
        if self._is_muted:
            return
        self._closing.set()
        self._thread.join(_CLOSE_TIMEOUT_S)
        if unsent := sum(target.is_behind for target in self._targets):
            cause = self.outage or "CalTopo was too slow"
            raise OSError(f"the map lacks the last change to {unsent} of the targets: {cause}")

    def _update(self, track: Track) -> None:
        if track.origin == "sim" and not self._takes_simulations:
            return  # A live base station may also hear simulated aircraft.
        target = self._open.get(track.id) or self._ended.pop((track.id, track.utc_s), None)
        if target is None:
            # The run that wrote a state file may have died before it could withdraw its marker.
            may_be_left_over = self.context.state is not None and track.status == "dismissed"
            if track.status != "confirmed" and not may_be_left_over:
                return
            names = (self.context.airframe, track.origin, str(track.id))
            tag = "/".join(quote(name, safe="", errors="replace") for name in names)
            target = _Target(track, Marker(f"sensorfusion: {tag}"))
            self._targets.append(target)
        target.latest = track
        self._open[track.id] = target

    def _serve(self) -> None:
        """The sending thread. After `close` it makes one last try."""
        retry_s = _FIRST_RETRY_S
        while True:
            is_last = self._closing.is_set()
            try:
                self._catch_up(is_last)
            except RequestFailed as failure:
                self._features = None
                if not self.outage:
                    self.context.notify(f"{failure}. Confirmed targets wait, and will be sent")
                self.outage = str(failure)
                wait_s = retry_s
                retry_s = min(2 * retry_s, _MAX_RETRY_S)
            else:
                if self.outage:
                    self.context.notify("CalTopo answers again, and its map is up to date", False)
                self.outage = ""
                wait_s = _POLL_S
                retry_s = _FIRST_RETRY_S
            if is_last:
                return
            self._closing.wait(wait_s)

    def _catch_up(self, is_last: bool) -> None:
        # Reading the map at the start also shows a wrong secret before there is a target to lose.
        if self._features is None:
            self._features = described_features(self._client)
        with self._lock:
            behind = [target for target in self._targets if target.is_behind]
        # The one that was tried last goes last, so that one which is refused holds up no other.
        for target in sorted(behind, key=lambda target: target.tried_s):
            is_due = time.monotonic() - target.tried_s >= self.settings.interval_s
            if is_last or is_due or target.is_urgent or self.outage:
                self._send(target, self._features)

    def _send(self, target: _Target, features: list[MapFeature]) -> None:
        track = target.latest
        target.tried_s = time.monotonic()
        with self._lock:
            taken_ids = {each.marker.marker_id for each in self._targets if each.marker.marker_id}
        target.marker.find_among(features, track, taken_ids)
        target.sent = None  # If this fails halfway, what the map shows is not known.
        if track.status == "confirmed":
            target.marker.show(self._client, track, self.settings.ellipses)
        else:
            target.marker.withdraw(self._client)
        target.sent = track
