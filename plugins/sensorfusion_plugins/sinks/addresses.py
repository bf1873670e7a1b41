"""Whether two links lead to one place, however each is spelt."""

import re
import socket
from contextlib import suppress
from ipaddress import ip_address
from pathlib import Path

from sensorfusion.plugin import LinkAddress

_THIS_COMPUTER = "this computer"


def may_meet(link: LinkAddress, other: LinkAddress) -> bool:
    """When in doubt they do: every address of this computer counts as the same one."""
    if link.kind == other.kind == "serial":
        return _port(link.place) == _port(other.place)
    if not (link.is_network and other.is_network):
        return False
    if (link.is_udp, link.port) != (other.is_udp, other.port):
        return False
    if link.place == other.place or _is_broadcast(link.place) or _is_broadcast(other.place):
        return True
    return not _hosts(link.place).isdisjoint(_hosts(other.place))


def _port(device: str) -> object:
    if com := re.fullmatch(r"(?:\\\\\.\\)?(COM\d+)", device, re.IGNORECASE):
        return com[1].upper()
    path = Path(device)
    with suppress(OSError, RuntimeError):  # the second is a loop of links
        path = path.resolve()
    return path.parent, re.sub(r"^cu\.", "tty.", path.name)  # macOS has two names for each


def _is_broadcast(host: str) -> bool:
    try:
        return ip_address(host).is_multicast or host.endswith(".255")
    except ValueError:
        return False


def _hosts(name: str) -> set[str]:
    try:
        found = socket.getaddrinfo(name, 0, type=socket.SOCK_DGRAM)
    except (OSError, UnicodeError):
        return {name}
    hosts = {str(place[0]).removeprefix("::ffff:") for *_, place in found}
    return {_THIS_COMPUTER if _is_here(host) else host for host in hosts}


def _is_here(host: str) -> bool:
    """Only this computer's own addresses can be bound. Nothing is sent."""
    with suppress(ValueError):
        if ip_address(host).is_loopback or ip_address(host).is_unspecified:
            return True
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    with suppress(OSError), socket.socket(family, socket.SOCK_DGRAM) as probe:
        probe.bind((host, 0))
        return True
    return False
