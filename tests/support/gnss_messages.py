"""NMEA sentences and UBX frames for tests, laid out from the protocols' own tables."""

import struct
from datetime import UTC, datetime, timedelta

import pymap3d

LAT, LON = 48.1173, 11.5166667
NOON = datetime(2026, 3, 4, 12, 0, 0, tzinfo=UTC)


def sentence(body):
    checksum = 0
    for byte in body.encode():
        checksum ^= byte
    return f"${body}*{checksum:02X}\r\n".encode()


def _when(second, start=NOON):
    return start + timedelta(seconds=second)


def clock(second, start=NOON):
    return _when(second, start).strftime("%H%M%S.%f")[:9]


def place(lat=LAT, lon=LON):
    return (
        f"{int(abs(lat)):02d}{abs(lat) % 1 * 60:010.7f},{'S' if lat < 0 else 'N'},"
        f"{int(abs(lon)):03d}{abs(lon) % 1 * 60:010.7f},{'W' if lon < 0 else 'E'}"
    )


def gga(second=0, quality=1, lat=LAT, lon=LON, start=NOON, talker="GN", **fields):
    fields = {"satellites": 12, "hdop": 0.9, "alt": 545.4, "unit": "M", "sep": 46.9} | fields
    rest = "{satellites},{hdop},{alt},{unit},{sep},M,,".format(**fields)
    return sentence(f"{talker}GGA,{clock(second, start)},{place(lat, lon)},{quality},{rest}")


def rmc(second=0, status="A", mode="A", lat=LAT, lon=LON, start=NOON, date=None, talker="GN"):
    date = date or _when(second, start).strftime("%d%m%y")
    where = place(lat, lon)
    return sentence(f"{talker}RMC,{clock(second, start)},{status},{where},0.0,0.0,{date},,,{mode}")


def gst(second=0, north=0.4, east=0.7, up=1.1):
    return sentence(f"GNGST,{clock(second)},1.0,0.8,0.3,10.0,{north},{east},{up}")


def gsa(mode):
    return sentence(f"GNGSA,A,{mode},01,02,03,,,,,,,,,,2.0,0.9,1.5")


def _week_and_ms(second, start=NOON, leap_s=18):
    since = _when(second + leap_s, start) - datetime(1980, 1, 6, tzinfo=UTC)
    return divmod(since // timedelta(milliseconds=1), 604_800_000)


def ubx(message_id, length, *fields, message_class=1):
    """Each field is an offset, a `struct` format and its values."""
    payload = bytearray(length)
    for offset, layout, *values in fields:
        struct.pack_into("<" + layout, payload, offset, *values)
    body = struct.pack("<BBH", message_class, message_id, length) + payload
    a = b = 0
    for byte in body:
        a = (a + byte) % 256
        b = (b + a) % 256
    return b"\xb5\x62" + body + bytes([a, b])


def pvt(second=0, fix=3, flags=1, lat=LAT, lon=LON, start=NOON, length=92, accuracy_mm=(20, 30)):
    when = _when(second, start)
    return ubx(
        0x07,
        length,
        (0, "I", _week_and_ms(second, start)[1]),
        (4, "H6B", *when.timetuple()[:6], 7),
        (16, "i2B", when.microsecond * 1000, fix, flags),
        (24, "4i2I", round(lon * 1e7), round(lat * 1e7), 592_312, 545_434, *accuracy_mm),
    )


def sol(second=0, fix=3, flags=0x0D, start=NOON, leap_s=18):
    week, week_ms = _week_and_ms(second, start, leap_s)
    ecef_cm = [round(axis_m * 100) for axis_m in pymap3d.geodetic2ecef(LAT, LON, 592.3)]
    return ubx(0x06, 52, (0, "I", week_ms), (8, "h2B3iI", week, fix, flags, *ecef_cm, 250))


def posllh(second=0, accuracy_mm=2000):
    where = (round(LON * 1e7), round(LAT * 1e7), 592_312, 545_434)
    return ubx(0x02, 28, (0, "I4i2I", _week_and_ms(second)[1], *where, accuracy_mm, 3000))


def nav_status(second=0, fix=3, flags=0x0D):
    return ubx(0x03, 16, (0, "I2B", _week_and_ms(second)[1], fix, flags))


def hpposllh(second=0, flags=0):
    where = (round(LON * 1e7), round(LAT * 1e7), 592_312, 545_434)
    return ubx(
        0x14, 36, (3, "BI4i4b2I", flags, _week_and_ms(second)[1], *where, 31, -42, 5, -3, 141, 100)
    )


def relposned(second=0, heading_deg=123.45, flags=0x137, length_cm=80):
    """By default valid, with fixed ambiguities and a moving base."""
    return ubx(
        0x3C,
        64,
        (0, "B", 1),
        (4, "I", _week_and_ms(second)[1]),
        (20, "2i", length_cm, round(heading_deg * 1e5)),
        (52, "I", 40_000),
        (60, "I", flags),
    )
