"""A SIYI gimbal. It speaks only when asked, and fails the run on a bad frame or an order to move."""

import struct
from collections.abc import Iterator
from math import asin, atan2, degrees
from typing import ClassVar

from fastcrc import crc16

from sensorfusion_simulators.kit import Rig, Simulator, matrix

_HARDWARE_IDS = {"ZR10": b"6B", "A8 mini": b"73", "ZT30": b"7A"}
_ID, _CONFIGURATION, _ATTITUDE, _RANGE, _ZOOM, _STREAM, _LASER = 2, 10, 13, 0x15, 0x18, 0x25, 0x32
_REQUEST_BYTES = {
    _ID: 0,
    _CONFIGURATION: 0,
    _ATTITUDE: 0,
    _RANGE: 0,
    _ZOOM: 0,
    _STREAM: 2,
    _LASER: 1,
}
_STREAMED = {1: _ATTITUDE, 2: _RANGE}
_RATES_HZ = (0, 2, 4, 5, 10, 20, 50, 100)
_LASER_HZ, _LASER_REACH_M = 10, (5.0, 1200.0)


class Siyi(Simulator):
    """It plays a unit for which the airframe's mounting, signs and offsets are right."""

    is_gimbal = True
    model: ClassVar[str] = "ZT30"
    is_upside_down: ClassVar[bool] = False  # where the airframe leaves the mounting to be detected

    def __init__(self, rig: Rig) -> None:
        super().__init__(rig)
        mounting, link = rig.settings.mounting, rig.devices[0].link
        self._is_inverted = self.is_upside_down if mounting == "auto" else mounting == "inverted"
        self._held, self._sequence, self._is_laser_on = b"", 0, False
        self._requests: list[tuple[int, bytes]] = []
        self._streams_hz: dict[int, int] = {}
        if not rig.settings.poll or (link and link.kind == "udpin"):  # someone else must have asked
            self._streams_hz[_ATTITUDE] = 10

    def receive(self, data: bytes, time_s: float) -> tuple[bytes, ...]:
        """Replies leave with the next `emit`, so that each is true when it is sent."""
        self._held += data
        while len(self._held) >= 10:
            sync, control, length, _, command = struct.unpack_from("<2sBHHB", self._held)
            if (sync, control) != (b"\x55\x66", 1):
                raise AssertionError(f"{self._held[:8].hex(' ')} does not start a request")
            if _REQUEST_BYTES.get(command) != length:
                raise AssertionError(
                    f"the driver must only observe, but sent command {command:#04x}"
                )
            if len(self._held) < length + 10:
                break
            frame, self._held = self._held[: length + 10], self._held[length + 10 :]
            if frame != _sealed(frame[:-2]):
                raise AssertionError(f"{frame.hex(' ')} has a wrong checksum")
            self._requests.append((command, frame[8:-2]))
        return ()

    def emit(self, time_s: float) -> Iterator[bytes]:
        requests, self._requests = self._requests, []
        requests += [(c, b"") for c, hz in self._streams_hz.items() if self.is_due(hz, time_s, c)]
        for command, argument in requests:
            if reply := self._reply(command, argument, time_s):
                self._sequence = (self._sequence + 1) % 65536
                header = struct.pack("<BHHB", 2, len(reply), self._sequence, command)
                yield _sealed(b"\x55\x66" + header + reply)

    def _reply(self, command: int, argument: bytes, time_s: float) -> bytes | None:
        if command == _ATTITUDE:
            return struct.pack("<6h", *self._angles_tenths(time_s), 0, 0, 0)
        if command == _ID:
            return _HARDWARE_IDS[self.model] + b"00000001\0\0"
        if command == _CONFIGURATION:  # no card, follow mode, the mounting, video out
            return bytes([0, 0, 0, 2, 1, 2 if self._is_inverted else 1, 0])
        if command == _ZOOM:
            return bytes([1, 0])
        if command == _STREAM:
            if streamed := _STREAMED.get(argument[0]):
                rate_hz = _RATES_HZ[argument[1]]
                self._streams_hz[streamed] = (
                    _LASER_HZ if rate_hz and streamed == _RANGE else rate_hz
                )
            return argument[:1]
        if self.model != "ZT30":  # the rest are the laser's
            return None
        if command == _LASER:
            self._is_laser_on = argument == b"\x01"
            return b"\x01"
        range_m = (self._is_laser_on and self.rig.range_m(time_s)) or 0.0
        is_in_reach = _LASER_REACH_M[0] <= range_m <= _LASER_REACH_M[1]
        return struct.pack("<H", round(range_m * 10) if is_in_reach else 0)

    def _angles_tenths(self, time_s: float) -> list[int]:
        """Yaw to the left, pitch and roll, for motors that turn in the order yaw, roll, pitch."""
        settings, turn = self.rig.settings, matrix(*self.rig.gimbal(time_s))
        yaw_deg = degrees(atan2(-turn[0, 1], turn[1, 1])) - settings.yaw_offset_deg
        pitch_deg = degrees(atan2(-turn[2, 0], turn[2, 2])) - settings.pitch_offset_deg
        roll_deg = degrees(asin(min(max(turn[2, 1], -1.0), 1.0))) - settings.roll_offset_deg
        yaw_deg, pitch_deg = yaw_deg * settings.yaw_sign, pitch_deg * settings.pitch_sign
        raw_deg = (yaw_deg, -pitch_deg - 180.0) if self._is_inverted else (-yaw_deg, pitch_deg)
        return [
            (round(angle_deg * 10) + 1800) % 3600 - 1800
            for angle_deg in (*raw_deg, roll_deg * settings.roll_sign)
        ]


def _sealed(body: bytes) -> bytes:
    return body + struct.pack("<H", crc16.xmodem(body))
