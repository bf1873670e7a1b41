"""An autopilot and gimbal, encoded by pymavlink. Like a real one, it streams only when asked."""

from collections.abc import Iterator
from math import nan, radians
from typing import Any

from pymavlink.dialects.v20 import ardupilotmega as dialect
from pymavlink.quaternion import QuaternionBase

from sensorfusion_simulators.kit import Rig, Simulator

_LEGACY_STREAMS = {6: 33, 10: 30, 2: 24, 12: 285}
_STABILISED_IN_VEHICLE_FRAME = 4 | 8 | 32


class Autopilot(Simulator):
    is_gimbal = True

    def __init__(self, rig: Rig) -> None:
        super().__init__(rig)
        self._system = rig.settings.system or 1
        self._codec = dialect.MAVLink(None, self._system, 1)
        self._codec.robust_parsing = True
        self._rates_hz = {0: 1.0}
        if not rig.settings.request_streams:  # someone else must have asked
            self._rates_hz |= {2: 1.0, 24: 1.0, 30: 20.0, 33: 10.0, 242: 0.1, 285: 10.0}

    def receive(self, data: bytes, time_s: float) -> Iterator[bytes]:
        for message in self._codec.parse_buffer(data) or ():
            if getattr(message, "target_system", None) != self._system:
                continue
            if message.get_type() == "REQUEST_DATA_STREAM":
                self._rates_hz[_LEGACY_STREAMS[message.req_stream_id]] = message.req_message_rate
            elif message.get_type() == "COMMAND_LONG" and message.command == 511:
                self._rates_hz[int(message.param1)] = 1e6 / message.param2
                yield self.packed(self._codec.command_ack_encode(511, dialect.MAV_RESULT_ACCEPTED))
            else:
                raise AssertionError(f"the driver must only observe, but sent {message}")

    def emit(self, time_s: float) -> Iterator[bytes]:
        for message_id, rate_hz in self._rates_hz.items():
            if self.is_due(rate_hz, time_s, message_id) and (
                message := self._make(message_id, time_s)
            ):
                yield self.packed(message)

    def packed(self, message: Any) -> bytes:
        self._codec.seq = (self._codec.seq + 1) % 256
        return bytes(message.pack(self._codec))

    def _make(self, message_id: int, time_s: float) -> Any:
        rig, codec = self.rig, self._codec
        boot_ms = round((time_s - rig.boot_s) * 1000)
        if message_id == 0:
            return codec.heartbeat_encode(dialect.MAV_TYPE_QUADROTOR, 3, 128, 0, 4)
        if message_id == 2:
            return codec.system_time_encode(round(rig.utc_s(time_s) * 1e6), boot_ms)
        if message_id == 30:
            yaw, pitch, roll = map(radians, rig.attitude(time_s))
            return codec.attitude_encode(boot_ms, roll, pitch, yaw, 0, 0, 0)
        if message_id == 242:
            lat, lon, amsl_m = rig.home()
            place = (round(lat * 1e7), round(lon * 1e7), round(amsl_m * 1000))
            return codec.home_position_encode(*place, 0, 0, 0, [1, 0, 0, 0], 0, 0, 0)
        if message_id == 285 and rig.device("sensor"):
            frame: Any = rig.settings.gimbal_frame or "level"
            turn = _quaternion(*rig.gimbal(time_s, frame))
            flags = _STABILISED_IN_VEHICLE_FRAME
            return codec.gimbal_device_attitude_status_encode(
                0, 0, boot_ms, flags, turn, nan, nan, nan, 0
            )
        if message_id not in (24, 33):
            return None
        at = rig.position(time_s)
        place = (round(at.lat * 1e7), round(at.lon * 1e7), round(at.alt_amsl_m * 1000))
        if message_id == 24:
            accuracy_mm = (round(rig.errors.position_m * 1000), round(rig.errors.height_m * 1000))
            hae_mm = round(at.alt_hae_m * 1000)
            return codec.gps_raw_int_encode(
                boot_ms * 1000, 3, *place, 90, 140, 0, 0, 14, hae_mm, *accuracy_mm
            )
        speeds = (round(speed_mps * 100) for speed_mps in at.velocity_mps)
        return codec.global_position_int_encode(
            boot_ms, *place, round(at.above_takeoff_m * 1000), *speeds, 65535
        )


def _quaternion(yaw_deg: float, pitch_deg: float, roll_deg: float) -> list[float]:
    """By pymavlink's own conversion."""
    return list(QuaternionBase([radians(roll_deg), radians(pitch_deg), radians(yaw_deg)]).q)
