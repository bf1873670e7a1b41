"""Asks for the messages and parameters that a driver needs, as a polite guest on a shared link.

It listens first, and asks only for what is missing or slow. It never lowers a rate, because another
client may depend on it. A radio that loses messages makes a fast stream look slow, so the sender's
rate is also read from the steps in its timestamps.

Rates are set with MAV_CMD_SET_MESSAGE_INTERVAL, which no autopilot saves. A reboot or a ground
station can undo a request, so the streams are watched for as long as the run lasts.
"""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field
from math import inf
from typing import Any

from pymavlink.dialects.v20 import ardupilotmega as dialect

from sensorfusion_plugins.drivers.mavlink import messages
from sensorfusion_plugins.drivers.mavlink.requests import Requests
from sensorfusion_plugins.drivers.mavlink.settings import VehicleSettings
from sensorfusion_plugins.drivers.mavlink.vehicle import Vehicle
from sensorfusion_plugins.drivers.mavlink.wire import Frame, Sender, read_boot_ms

_HEARTBEAT_INTERVAL_S = 1.0
# A stream is judged after this time, or after this many of its periods if that is longer.
_LISTEN_S = 1.2
_LISTEN_PERIODS = 2.2
_MIN_RATE_FRACTION = 0.7
# A request that has no effect is repeated, at twice the interval each time, up to a limit.
_FIRST_RETRY_S = 1.0
_MAX_RETRY_S = 15.0
_MAX_QUESTIONS = 6  # Older firmware lacks some parameters, and never answers.
_TIMEOUT_S = 2.5
# By now the message has been listened for and asked for twice.
_FIRST_MESSAGE_TIMEOUT_S = 3.9
_MAX_AIRCRAFT_ASKED = 4
_STEPS_KEPT = 15
_MAX_RATE_HZ = 400.0
# The payload of each of these begins with time_boot_ms.
_STAMPED = {
    *messages.POSE_MESSAGES,
    messages.GIMBAL_DEVICE_ATTITUDE_STATUS,
    messages.MOUNT_ORIENTATION,
    messages.DISTANCE_SENSOR,
    messages.CAMERA_FOV_STATUS,
}
_LEGACY_STREAMS = {
    messages.GLOBAL_POSITION_INT: dialect.MAV_DATA_STREAM_POSITION,
    messages.ATTITUDE: dialect.MAV_DATA_STREAM_EXTRA1,
    messages.GPS_RAW_INT: dialect.MAV_DATA_STREAM_EXTENDED_STATUS,
    messages.GIMBAL_DEVICE_ATTITUDE_STATUS: dialect.MAV_DATA_STREAM_EXTRA3,
    messages.DISTANCE_SENSOR: dialect.MAV_DATA_STREAM_EXTRA3,
}


@dataclass
class _Retry:
    """When a request may next be sent."""

    due_s: float = -inf
    count: int = 0

    def take_turn(self, time_s: float) -> bool:
        if time_s < self.due_s:
            return False
        self.due_s = time_s + min(_FIRST_RETRY_S * 2 ** min(self.count, 10), _MAX_RETRY_S)
        self.count += 1
        return True


@dataclass
class _Stream:
    wanted_hz: float
    component: int | None  # Whom to ask. None is the autopilot.
    received_s: float = -inf
    count: int = 0  # Since it was last judged.
    listening_since_s: float = inf
    last_boot_ms: int = 0
    steps_ms: deque[int] = field(default_factory=lambda: deque(maxlen=_STEPS_KEPT))
    highest_hz: float = 0.0
    retry: _Retry = field(default_factory=_Retry)

    def note_stamp(self, boot_ms: int) -> None:
        if self.last_boot_ms and boot_ms > self.last_boot_ms:
            self.steps_ms.append(boot_ms - self.last_boot_ms)
        self.last_boot_ms = boot_ms

    def listen_afresh(self, time_s: float) -> None:
        self.listening_since_s = time_s
        self.count = 0
        self.steps_ms.clear()

    def is_slow(self, time_s: float) -> bool:
        """It is False until the stream has been heard for long enough, and then starts anew."""
        listened_s = time_s - self.listening_since_s
        if listened_s < max(_LISTEN_S, _LISTEN_PERIODS / self.wanted_hz):
            return False
        rate_hz = self.count / listened_s
        if self.steps_ms:
            # Lost messages lengthen some steps, and jitter shortens a few.
            step_ms = sorted(self.steps_ms)[len(self.steps_ms) // 5]
            rate_hz = max(rate_hz, 1000 / step_ms)
        self.highest_hz = min(max(self.highest_hz, rate_hz), _MAX_RATE_HZ)
        self.listen_afresh(time_s)
        if rate_hz >= _MIN_RATE_FRACTION * self.wanted_hz:
            self.retry = _Retry()
            return False
        return True

    @property
    def rate_to_ask_hz(self) -> float:
        """A stream that once ran much faster belongs to another client, and gets that rate back."""
        is_anothers = self.highest_hz > self.wanted_hz / _MIN_RATE_FRACTION
        return self.highest_hz if is_anothers else self.wanted_hz


class Streams:
    def __init__(self, vehicle: Vehicle, settings: VehicleSettings) -> None:
        self._is_asking = False  # Whether the link is live, and requests are allowed.
        self._vehicle = vehicle
        self._settings = settings
        self._requests = Requests(vehicle.required_system or 1)
        self._streams: dict[tuple[int, int | None], _Stream] = {}
        self._questions: dict[int | str, _Retry] = {}  # By message id or parameter name.
        self._wanted_once: set[int] = set()
        self._heartbeat_sent_s = -inf
        self._accepts_intervals = False

    def want(self, message_id: int, rate_hz: float, component: int | None = None) -> None:
        """Has the message asked for when it is missing or slow. `component` is its sender."""
        self._streams.setdefault((message_id, component), _Stream(rate_hz, component))

    def want_once(self, message_id: int) -> None:
        """Has one copy asked for. The autopilot sends it again by itself if it changes."""
        self._wanted_once.add(message_id)

    def note(
        self, message_id: int, frame: Frame, time_s: float, component: int | None = None
    ) -> None:
        """Counts a frame toward a wanted message, which it either is or stands in for."""
        stream = self._streams.get((message_id, component))
        if stream is None:
            self._wanted_once.discard(message_id)
            return
        stream.received_s = time_s
        if self._is_asking:
            stream.count += 1
            if frame.message_id in _STAMPED:
                stream.note_stamp(read_boot_ms(frame))

    def note_command_ack(self, ack: Any) -> None:
        if ack.command == dialect.MAV_CMD_SET_MESSAGE_INTERVAL:
            self._accepts_intervals |= ack.result == dialect.MAV_RESULT_ACCEPTED

    def is_overdue(self, message_id: int, time_s: float) -> bool:
        """Whether the user should be told that this message is missing."""
        received_s = self._streams[message_id, None].received_s
        if received_s > -inf:
            return time_s - received_s > _TIMEOUT_S
        return time_s - self._vehicle.first_heartbeat_s > _FIRST_MESSAGE_TIMEOUT_S

    def packets(self, time_s: float) -> Iterator[bytes]:
        """Yields the HEARTBEAT and the requests that are due."""
        if not self._settings.request_streams:
            return
        self._is_asking = True
        targets = self._vehicle.candidates()[:_MAX_AIRCRAFT_ASKED]
        if targets:
            self._requests.join(targets[0].system)
        if time_s - self._heartbeat_sent_s >= _HEARTBEAT_INTERVAL_S:
            self._heartbeat_sent_s = time_s
            yield self._requests.heartbeat()
        last_heard_s = max(
            self._vehicle.last_heartbeat_s,
            *(stream.received_s for stream in self._streams.values()),
        )
        # While the whole link is down, no stream can be judged.
        is_link_up = bool(targets) and time_s - last_heard_s < _TIMEOUT_S
        for (message_id, _), stream in self._streams.items():
            if not is_link_up:
                stream.listen_afresh(inf)
                stream.retry = _Retry()
            elif stream.listening_since_s == inf:
                stream.listen_afresh(time_s)
            elif stream.is_slow(time_s) and stream.retry.take_turn(time_s):
                for target in targets:
                    yield from self._ask_for_stream(target, message_id, stream)
        if is_link_up:
            yield from self._ask_questions(targets[0], time_s)

    def _ask_for_stream(self, target: Sender, message_id: int, stream: _Stream) -> Iterator[bytes]:
        rate_hz = stream.rate_to_ask_hz
        if stream.component is not None:
            target = target._replace(component=stream.component)
        yield self._requests.message_rate(target, message_id, rate_hz)
        # ArduPilot before 4.0 lacks that command. It is tried once before the older request is.
        needs_legacy = self._settings.request_data_stream and not self._accepts_intervals
        may_use_legacy = (
            message_id in _LEGACY_STREAMS and not self._vehicle.firmware_of(target).is_px4
        )
        if needs_legacy and may_use_legacy and stream.retry.count > 1:
            yield self._requests.legacy_stream(target, _LEGACY_STREAMS[message_id], rate_hz)

    def _ask_questions(self, target: Sender, time_s: float) -> Iterator[bytes]:
        firmware = self._vehicle.firmware_of(target)
        for name in firmware.missing_parameters():
            if self._is_due(name, time_s):
                yield self._requests.parameter(target, name)
        has_listened = time_s - self._vehicle.first_heartbeat_s >= _LISTEN_S
        message_ids = sorted(self._wanted_once) if has_listened else []
        if firmware.wants_version and firmware.version is None:
            message_ids.append(messages.AUTOPILOT_VERSION)
        for message_id in message_ids:
            if self._is_due(message_id, time_s):
                yield self._requests.one_message(target, message_id)

    def _is_due(self, question: int | str, time_s: float) -> bool:
        retry = self._questions.setdefault(question, _Retry())
        # Home is set only once there is a fix, which may take minutes.
        may_repeat = retry.count < _MAX_QUESTIONS or question == messages.HOME_POSITION
        return may_repeat and retry.take_turn(time_s)
