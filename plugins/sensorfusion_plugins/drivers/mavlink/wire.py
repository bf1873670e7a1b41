"""Finds MAVLink 1 and 2 frames in a stream of bytes, and unpacks their messages.

    MAVLink 1   FE length sequence system component id                  payload CRC
    MAVLink 2   FD length flags flags sequence system component id(3)   payload CRC [signature]

The CRC is CRC-16/MCRF4XX over the bytes between the magic byte and itself, and then over one
more, CRC_EXTRA, which depends on the message's layout. MAVLink 2 drops a payload's trailing zeros.
Signatures are stepped over and not verified.

The layouts are pymavlink's. Its parser is not used, because it unpacks every message, and most of
a link's messages are of no use here.
"""

import re
from collections import namedtuple
from collections.abc import Container, Sequence
from dataclasses import dataclass
from functools import cache
from math import hypot
from typing import Any, NamedTuple, TypeAlias

from fastcrc import crc16
from pymavlink.dialects.v20 import ardupilotmega as dialect

from sensorfusion.plugin import Driver, Stamp

MAGIC_V1 = 0xFE
MAGIC_V2 = 0xFD
ANY_MAGIC = re.compile(b"[\xfd\xfe]")
MAX_FRAME_BYTES = 280

_HEADER_BYTES_V1 = 6
_HEADER_BYTES_V2 = 10
_SYSTEM_OFFSET_V1 = 3
_SYSTEM_OFFSET_V2 = 5
_CRC_BYTES = 2
_SIGNATURE_BYTES = 13
_MIN_FRAME_BYTES = _HEADER_BYTES_V1 + _CRC_BYTES
_FLAG_SIGNED = 1  # It is the only incompatibility flag that MAVLink defines.
_MAX_MESSAGE_ID = 0xFFFF  # No dialect goes higher, so a header that does is noise.
_BOOT_WRAP_S = 2**32 / 1000

_CRC_EXTRA = {number: bytes([kind.crc_extra]) for number, kind in dialect.mavlink_map.items()}
_crc = crc16.mcrf4xx


class Sender(NamedTuple):
    """A system is a vehicle or a ground station. A component is one of its devices."""

    system: int
    component: int


@dataclass(slots=True)
class Frame:
    message_id: int
    sender: Sender
    payload: bytes


# A frame whose CRC is right: its message id, and all its bytes.
Packet: TypeAlias = tuple[int, bytes]


class CheckedBytes(bytes):
    """Whole frames that a log's reader has checked, so that a framer need not check them again."""

    packets: Sequence[Packet]


def join_packets(packets: Sequence[Packet]) -> CheckedBytes:
    data = CheckedBytes(b"".join([frame_bytes for _, frame_bytes in packets]))
    data.packets = packets
    return data


@cache
def _sender(system: int, component: int) -> Sender:
    """Looking a sender up is quicker than making one for each frame."""
    return Sender(system, component)


def check_frame(data: bytes, at: int) -> Packet | None:
    """Returns the frame at `at`, or None if its CRC is not right."""
    try:
        if data[at] == MAGIC_V2 and data[at + 2] <= _FLAG_SIGNED:
            message_id = data[at + 7] | data[at + 8] << 8 | data[at + 9] << 16
            crc_at = at + _HEADER_BYTES_V2 + data[at + 1]
            end = crc_at + _CRC_BYTES + _SIGNATURE_BYTES * data[at + 2]
        elif data[at] == MAGIC_V1:
            message_id = data[at + 5]
            crc_at = at + _HEADER_BYTES_V1 + data[at + 1]
            end = crc_at + _CRC_BYTES
        else:
            return None
        stated_crc = data[crc_at] | data[crc_at + 1] << 8
        if _crc(data[at + 1 : crc_at] + _CRC_EXTRA[message_id]) != stated_crc:
            return None
    except LookupError:  # The frame is cut short, or its message is unknown.
        return None
    return message_id, data[at:end]


def read_frame(packet: Packet) -> Frame:
    message_id, data = packet
    if data[0] == MAGIC_V2:
        system_at = _SYSTEM_OFFSET_V2
        payload_at = _HEADER_BYTES_V2
    else:
        system_at = _SYSTEM_OFFSET_V1
        payload_at = _HEADER_BYTES_V1
    sender = _sender(data[system_at], data[system_at + 1])
    return Frame(message_id, sender, data[payload_at : payload_at + data[1]])


def read_boot_ms(frame: Frame) -> int:
    """For a message whose payload begins with that field. It is quicker than `unpack`."""
    return int.from_bytes(frame.payload[:4], "little")


def pack_frame(message_id: int, payload: bytes, sender: Sender, sequence: int) -> bytes:
    """Makes an unsigned MAVLink 2 frame."""
    header = bytes((len(payload), 0, 0, sequence, sender.system, sender.component))
    body = header + message_id.to_bytes(3, "little") + payload
    crc = _crc(body + _CRC_EXTRA[message_id])
    return bytes([MAGIC_V2]) + body + crc.to_bytes(_CRC_BYTES, "little")


class MavlinkFramer:
    """Finds the wanted frames in a stream, and adds each run of noise to the driver's `errors`."""

    def __init__(self, driver: Driver, wanted_ids: Container[int]) -> None:
        self._driver = driver
        self._wanted_ids = wanted_ids
        self._unfinished = b""
        self._is_in_noise = False

    def frames(self, data: bytes) -> list[Frame]:
        if isinstance(data, CheckedBytes) and not self._unfinished:
            wanted_ids = self._wanted_ids
            return [read_frame(packet) for packet in data.packets if packet[0] in wanted_ids]
        return self._find_frames(self._unfinished + data)

    def _find_frames(self, data: bytes) -> list[Frame]:
        # This loop runs for every frame on a link, so it calls nothing for an unwanted one.
        size = len(data)
        last_start = size - _MIN_FRAME_BYTES
        frames = []
        at = 0
        while at <= last_start:
            magic = data[at]
            if magic == MAGIC_V1:
                message_id = data[at + 5]
                crc_at = at + _HEADER_BYTES_V1 + data[at + 1]
                end = crc_at + _CRC_BYTES
            elif magic == MAGIC_V2 and data[at + 2] <= _FLAG_SIGNED:
                if size - at < _HEADER_BYTES_V2:
                    break
                message_id = data[at + 7] | data[at + 8] << 8 | data[at + 9] << 16
                crc_at = at + _HEADER_BYTES_V2 + data[at + 1]
                end = crc_at + _CRC_BYTES + _SIGNATURE_BYTES * data[at + 2]
            else:
                at = self._skip_noise(data, at)
                continue

            if crc_extra := _CRC_EXTRA.get(message_id):
                if end > size:
                    break
                stated_crc = data[crc_at] | data[crc_at + 1] << 8
                is_valid = _crc(data[at + 1 : crc_at] + crc_extra) == stated_crc
            elif message_id <= _MAX_MESSAGE_ID:
                # Another dialect's CRC cannot be checked, so its frame must lie between two others.
                if end >= size:
                    break
                is_followed = data[end] in (MAGIC_V1, MAGIC_V2)
                is_valid = magic == MAGIC_V2 and is_followed and not self._is_in_noise
            else:
                is_valid = False

            if not is_valid:
                at = self._skip_noise(data, at)
                continue
            if message_id in self._wanted_ids:
                frames.append(read_frame((message_id, data[at:end])))
            self._is_in_noise = False
            at = end
        self._unfinished = data[at:]
        return frames

    def _skip_noise(self, data: bytes, at: int) -> int:
        """Returns where the next frame may start."""
        if not self._is_in_noise:
            self._driver.errors += 1
        self._is_in_noise = True
        found = ANY_MAGIC.search(data, at + 1)
        return found.start() if found else len(data)


def unpack(frame: Frame) -> Any:
    """Returns the message's fields by name. An array `q` becomes `q0`, `q1` and so on.

    Extension fields that the sender left out are zero.
    """
    layout, message_type = _layout(frame.message_id)
    values = layout.unpack_from(frame.payload.ljust(layout.size, b"\0"))
    return tuple.__new__(message_type, values)  # It is `_make`, without a check of the length.


@cache
def _layout(message_id: int) -> tuple[Any, Any]:
    """Returns the payload's struct, and the named tuple for the values which it unpacks."""
    kind = dialect.mavlink_map[message_id]
    names: list[str] = []
    for name, length in zip(kind.ordered_fieldnames, kind.lengths, strict=True):
        if length == 1:
            names.append(name)
        else:
            names += [f"{name}{index}" for index in range(length)]
    return kind.unpacker, namedtuple("Message", names)


def unit_quaternion(
    w: float, x: float, y: float, z: float
) -> tuple[float, float, float, float] | None:
    """Normalises a message's quaternion. Zeros or NaNs mean that it is unknown, and give None."""
    norm = hypot(w, x, y, z)
    if not 0.9 < norm < 1.1:
        return None
    return w / norm, x / norm, y / norm, z / norm


def boot_stamp(sender: Sender, time_boot_ms: int) -> Stamp | None:
    """Each sender has its own boot clock. Some leave the field at zero, which gives no stamp."""
    if not time_boot_ms:
        return None
    return Stamp(time_boot_ms / 1000, _clock_name(sender), _BOOT_WRAP_S)


@cache
def _clock_name(sender: Sender) -> str:
    return f"{sender.system}/{sender.component}"
