"""Makes small videos and their telemetry. Each frame shows its own number as stripes."""

import struct
from fractions import Fraction
from pathlib import Path

import av
import numpy as np

KEY = bytes.fromhex("060e2b34020b01010e01030101000000")
START_UTC_S = 1_767_268_800
LAT, LON = 47.4, 8.5
M_PER_DEG_LAT = 111_178.6  # At that latitude.
_BITS = 16


def klv(items):
    """A packet of these tags and their bytes."""
    body = b"".join(_tag(tag) + _length(len(value)) + value for tag, value in items.items())
    packet = KEY + _length(len(body) + 4) + body + b"\x01\x02"
    checksum = (256 * sum(packet[::2]) + sum(packet[1::2])) % 65536
    return packet + struct.pack(">H", checksum)


def klv_items(packet):
    """The inverse of `klv`, for a packet whose tags and lengths each take one byte."""
    at = 17 + (packet[16] & 127 if packet[16] > 127 else 0)
    items = {}
    while packet[at] != 1:
        items[packet[at]] = packet[at + 2 : at + 2 + packet[at + 1]]
        at += 2 + packet[at + 1]
    return items


def _tag(tag):
    return bytes([tag]) if tag < 128 else bytes([128 | tag >> 7, tag & 127])


def _length(count):
    return bytes([count]) if count < 128 else b"\x82" + struct.pack(">H", count)


def signed(value, limit, size=4):
    return round(value / limit * (2 ** (8 * size - 1) - 1)).to_bytes(size, signed=True)


def unsigned(value, low, high, size=2):
    return round((value - low) / (high - low) * (256**size - 1)).to_bytes(size)


def northbound_tags(time_s, elevation_deg=-90.0):
    """Level flight north at 30 m/s, 100 m over ground at 500 m, with a 60° lens."""
    return {
        2: struct.pack(">Q", round((START_UTC_S + time_s) * 1e6)),
        5: unsigned(0, 0, 360),
        6: signed(0, 20, 2),
        7: signed(0, 50, 2),
        13: signed(LAT + 30 * time_s / M_PER_DEG_LAT, 90),
        14: signed(LON, 180),
        15: unsigned(600, -900, 19000),
        16: unsigned(60, 0, 180),
        18: unsigned(0, 0, 360, 4),
        19: signed(elevation_deg, 180),
        25: unsigned(500, -900, 19000),
    }


def northbound_cue(time_s, angles="[gb_yaw: 0.0 gb_pitch: -90.0 gb_roll: 0.0]", speed_mps=30):
    lat = LAT + speed_mps * time_s / M_PER_DEG_LAT
    return (
        f"[focal_len: 24.00] [latitude: {lat:.6f}] [longitude: {LON:.6f}] "
        f"[rel_alt: 100.000 abs_alt: 600.000] {angles}"
    )


def write_srt(path, cues, rate_hz=30):
    def stamp(number):
        ms = int(1000 * number / rate_hz)
        return f"00:{ms // 60000:02}:{ms // 1000 % 60:02},{ms % 1000:03}"

    blocks = [f"{n + 1}\n{stamp(n)} --> {stamp(n + 1)}\n{cue}\n\n" for n, cue in enumerate(cues)]
    Path(path).write_text("".join(blocks), "utf-8")
    return path


def numbered_picture(number, size=(128, 72)):
    stripes = np.array([200 if number >> bit & 1 else 40 for bit in range(_BITS)], np.uint8)
    row = np.repeat(stripes, size[0] // _BITS)
    return np.broadcast_to(row[None, :, None], (size[1], size[0], 3)).copy()


def number_in(pixels):
    width = pixels.shape[1]
    columns = [(2 * bit + 1) * width // (2 * _BITS) for bit in range(_BITS)]
    return sum(1 << bit for bit, column in enumerate(columns) if pixels[30, column, 1] > 120)


def write_video(
    path, count=90, telemetry=None, picture=numbered_picture, rate_hz=30, tags=(), **options
):
    """H.264 with B-frames. `telemetry` gives a time's KLV for a .ts, and its cue for an .mp4."""
    is_klv = str(path).endswith(".ts")
    with av.open(str(path), "w", options=options) as container:
        container.metadata.update(tags)
        codec = {"preset": "superfast", "threads": "1", "x264-params": "scenecut=0:b-adapt=0"}
        video = container.add_stream("libx264", rate_hz, options=codec)
        video.height, video.width, _ = picture(0).shape
        video.gop_size = 24
        if telemetry and is_klv:
            track = container.add_data_stream("klv")
        elif telemetry:
            track = container.add_mux_stream("mov_text")
        for number in range(count):
            frame = av.VideoFrame.from_ndarray(picture(number), format="rgb24")
            frame.pts = number
            container.mux(video.encode(frame))
            data = telemetry and telemetry(number / rate_hz)
            if data:
                packet = av.Packet(data if is_klv else struct.pack(">H", len(data)) + data.encode())
                packet.stream = track
                packet.time_base = Fraction(1, rate_hz)
                packet.pts = packet.dts = number
                packet.duration = 1
                container.mux(packet)
        container.mux(video.encode(None))
    return path


def write_northbound(path, count=90, **options):
    if str(path).endswith(".ts"):
        return write_video(path, count, lambda time_s: klv(northbound_tags(time_s)), **options)
    return write_video(path, count, northbound_cue, **options)


def north_m(lat):
    return (lat - LAT) * M_PER_DEG_LAT
