"""A receiver that mixes UBX, NMEA and RTCM on one port, as a u-blox moving base does."""

import struct
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from functools import reduce
from itertools import accumulate
from math import atan2, degrees, hypot
from operator import xor

from sensorfusion_simulators.kit import Reading, Simulator

_RATE_HZ = 10.0
_SATELLITES = 14
_KNOTS_PER_MPS = 3600 / 1852
_GPS_EPOCH = datetime(1980, 1, 6, tzinfo=UTC)
_LEAP_S = 18
_WEEK_MS = 604_800_000
_DATE_AND_TIME_VALID, _FIX_3D, _FIX_OK = 7, 3, 1
# The example of a station's coordinates (message 1005) in the RTCM 3 standard.
_RTCM = bytes.fromhex("d300133ed7d30202980edeef34b4bd62ac0941986f33360b98")


class Gnss(Simulator):
    def emit(self, time_s: float) -> Iterator[bytes]:
        if not self.is_due(_RATE_HZ, time_s):
            return
        rig = self.rig
        at = rig.position(time_s)
        when = datetime.fromtimestamp(round(rig.utc_s(time_s), 3), UTC)
        clock = f"{when:%H%M%S}.{when.microsecond // 1000:03d}"
        place = f"{_angle(at.lat, 2, 'NS')},{_angle(at.lon, 3, 'EW')}"
        north_mps, east_mps, _ = at.velocity_mps
        knots = hypot(north_mps, east_mps) * _KNOTS_PER_MPS
        course_deg = degrees(atan2(east_mps, north_mps)) % 360
        heights = f"{at.alt_amsl_m:.3f},M,{at.alt_hae_m - at.alt_amsl_m:.3f},M"
        across, up = f"{rig.errors.position_m:.3f}", f"{rig.errors.height_m:.3f}"

        yield self._nav_pvt(when, at, course_deg)
        yield _sentence(f"GNRMC,{clock},A,{place},{knots:.3f},{course_deg:.2f},{when:%d%m%y},,,A")
        yield _sentence(f"GNGGA,{clock},{place},1,{_SATELLITES},0.9,{heights},,")
        yield _sentence(f"GNGST,{clock},1.0,{across},{across},0.0,{across},{across},{up}")
        if rig.device("orientation"):  # the antennas lie along the case's forward axis
            yield _sentence(f"GNHDT,{round(rig.attitude(time_s)[0], 3) % 360:.3f},T")
        if self.is_due(1.0, time_s):
            yield _RTCM

    def receive(self, data: bytes, time_s: float) -> Iterator[bytes]:
        raise AssertionError(f"the driver must leave the receiver as it is, but sent {data!r}")

    def _nav_pvt(self, when: datetime, at: Reading, course_deg: float) -> bytes:
        week_ms = ((when - _GPS_EPOCH) // timedelta(milliseconds=1) + _LEAP_S * 1000) % _WEEK_MS
        errors = self.rig.errors
        lengths_m = (at.alt_hae_m, at.alt_amsl_m, errors.position_m, errors.height_m)
        speeds_mps = (*at.velocity_mps, hypot(*at.velocity_mps[:2]))
        payload = struct.pack(
            "<IH6BIi4B4i2I5i2IH14x",
            *(week_ms, *when.timetuple()[:6], _DATE_AND_TIME_VALID, 20, when.microsecond * 1000),
            *(_FIX_3D, _FIX_OK, 0, _SATELLITES, round(at.lon * 1e7), round(at.lat * 1e7)),
            *(round(value * 1000) for value in (*lengths_m, *speeds_mps)),
            *(round(course_deg * 1e5), 200, 100_000, 160),
        )
        body = struct.pack("<BBH", 0x01, 0x07, len(payload)) + payload
        return b"\xb5\x62" + body + bytes([sum(body) % 256, sum(accumulate(body)) % 256])


def _sentence(body: str) -> bytes:
    return f"${body}*{reduce(xor, body.encode()):02X}\r\n".encode()


def _angle(value_deg: float, digits: int, hemispheres: str) -> str:
    whole_deg, steps = divmod(round(abs(value_deg) * 60e7), 600_000_000)
    return f"{whole_deg:0{digits}d}{steps / 1e7:010.7f},{hemispheres[value_deg < 0]}"
