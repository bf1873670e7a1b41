"""A laser on an ArduPilot aircraft, encoded by pymavlink. It streams only when asked.

As a real one does, it says that it faces down whatever its mount. It may share its link with the
autopilot's simulator, and then takes that one's system id from the driver's requests.
"""

from collections.abc import Iterator
from math import cos, radians
from typing import Any

from pymavlink.dialects.v20 import ardupilotmega as dialect

from sensorfusion_simulators.kit import Rig, Simulator, matrix

_DISTANCE_SENSOR, _SET_INTERVAL = 132, 511
_NEAREST_CM, _FARTHEST_CM = 30, 60_000
_NO_SIGNAL, _GOOD_SIGNAL = 1, 90
_TRIM_DEG = 10.0
_LISTENS_S = 0.5  # if nobody has asked by then, there is no autopilot to speak for it


class Rangefinder(Simulator):
    def __init__(self, rig: Rig) -> None:
        super().__init__(rig)
        settings, entry = rig.settings, rig.devices[0].entry
        self._codec = dialect.MAVLink(None, settings.system or 1, 1)
        self._codec.robust_parsing = True
        self._rate_hz = 0.0 if settings.request_streams else 10.0
        self._began_s: float | None = None
        self._is_alone = False
        is_turned = matrix(entry.mount.yaw_deg, entry.mount.pitch_deg)[0, 0] < cos(
            radians(_TRIM_DEG)
        )
        is_aimed = entry.parent is not None or is_turned
        if settings.direction == "message" or (settings.direction == "auto" and not is_aimed):
            rig.face(0.0, -90.0)

    def receive(self, data: bytes, time_s: float) -> Iterator[bytes]:
        for message in self._codec.parse_buffer(data) or ():
            if message.get_type() != "COMMAND_LONG":
                continue
            assert message.command == _SET_INTERVAL, f"the driver must only observe: {message}"
            if message.param1 == _DISTANCE_SENSOR:
                self._codec.srcSystem = self.rig.settings.system or message.target_system
                self._rate_hz = max(self._rate_hz, 1e6 / message.param2)
                accepted = dialect.MAV_RESULT_ACCEPTED
                yield self._packed(self._codec.command_ack_encode(_SET_INTERVAL, accepted))

    def emit(self, time_s: float) -> Iterator[bytes]:
        self._began_s = time_s if self._began_s is None else self._began_s
        self._is_alone |= not self._rate_hz and time_s - self._began_s > _LISTENS_S
        if self._is_alone and self.is_due(1.0, time_s, "heartbeat"):
            yield self._packed(
                self._codec.heartbeat_encode(dialect.MAV_TYPE_QUADROTOR, 3, 128, 0, 4)
            )
        if self.is_due(self._rate_hz, time_s):
            range_m = self.rig.range_m(time_s)
            range_cm = 65535 if range_m is None else min(max(round(range_m * 100), 0), 65535)
            message = self._codec.distance_sensor_encode(
                time_boot_ms=round((time_s - self.rig.boot_s) * 1000),
                min_distance=_NEAREST_CM,
                max_distance=_FARTHEST_CM,
                current_distance=range_cm,
                type=dialect.MAV_DISTANCE_SENSOR_LASER,
                id=self.rig.settings.sensor_id or 0,
                orientation=dialect.MAV_SENSOR_ROTATION_PITCH_270,
                covariance=255,
                signal_quality=_NO_SIGNAL if range_m is None else _GOOD_SIGNAL,
            )
            yield self._packed(message)

    def _packed(self, message: Any) -> bytes:
        self._codec.seq = (self._codec.seq + 1) % 256
        return bytes(message.pack(self._codec))
