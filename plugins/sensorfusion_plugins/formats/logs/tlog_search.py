"""Looks ahead in a .tlog, by searching its bytes, which is far quicker than reading each record."""

import re
from collections.abc import Iterator
from pathlib import Path

from sensorfusion_plugins.drivers.mavlink import firmware, messages
from sensorfusion_plugins.drivers.mavlink.gimbal_messages import UnusableAnglesError, read_angles
from sensorfusion_plugins.drivers.mavlink.wire import (
    MAX_FRAME_BYTES,
    Frame,
    Packet,
    check_frame,
    read_frame,
    unpack,
)

_BLOCK_BYTES = 1 << 20


def _headers(*message_ids: int) -> list[re.Pattern[bytes]]:
    """Patterns for how these messages' frames begin. One for each version is quicker than one."""
    short_ids = [re.escape(bytes([number])) for number in message_ids if number < 256]
    long_ids = [re.escape(number.to_bytes(3, "little")) for number in message_ids]
    version_1 = rb"\xfe(?=....(?:%b))" % b"|".join(short_ids)
    version_2 = rb"\xfd(?=.[\0\x01]....(?:%b))" % b"|".join(long_ids)
    return [re.compile(pattern, re.DOTALL) for pattern in (version_1, version_2)]


_GIMBAL_HEADERS = _headers(
    messages.MOUNT_STATUS, messages.MOUNT_ORIENTATION, messages.GIMBAL_DEVICE_ATTITUDE_STATUS
)
_FIRMWARE_HEADERS = _headers(messages.PARAM_VALUE, messages.AUTOPILOT_VERSION, messages.STATUSTEXT)


def has_gimbal(path: Path) -> bool:
    return any(_shows_a_gimbal(frame) for frame, _ in _search(path, _GIMBAL_HEADERS))


def firmware_packets(path: Path) -> list[Packet]:
    """The first report of each parameter that a driver needs, and of the firmware's version.

    A ground station may download the parameters minutes into a flight. They held from its start.
    """
    packets: dict[object, Packet] = {}
    for frame, packet in _search(path, _FIRMWARE_HEADERS):
        name = ""
        if frame.message_id == messages.PARAM_VALUE:
            name = unpack(frame).param_id.partition(b"\0")[0].decode("ascii", "replace")
            if name not in firmware.PARAMETER_NAMES:
                continue
        elif frame.message_id == messages.STATUSTEXT and not firmware.BANNER.search(frame.payload):
            continue
        packets.setdefault((frame.sender, frame.message_id, name), packet)
    return list(packets.values())


def _search(path: Path, headers: list[re.Pattern[bytes]]) -> Iterator[tuple[Frame, Packet]]:
    """Yields each undamaged frame that begins so, with its bytes. A few may come twice."""
    with path.open("rb") as file:
        data = b""
        while block := file.read(_BLOCK_BYTES):
            data = data[-MAX_FRAME_BYTES:] + block
            for at in sorted(
                match.start() for header in headers for match in header.finditer(data)
            ):
                if packet := check_frame(data, at):
                    yield read_frame(packet), packet


def _shows_a_gimbal(frame: Frame) -> bool:
    """An autopilot with no gimbal may still send MOUNT_STATUS, at zero on every axis."""
    message = unpack(frame)
    if getattr(message, "failure_flags", 0):
        return True  # A gimbal that has failed must not be replaced by an assumed camera.
    try:
        angles = read_angles(frame.message_id, message, "level")
    except UnusableAnglesError:
        return False
    if frame.message_id == messages.MOUNT_STATUS:
        return any((angles.yaw_deg, angles.pitch_deg, angles.roll_deg))
    return True
