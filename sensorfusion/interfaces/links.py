"""The address of a link: a socket, a serial port or a file, spelt as in MAVProxy.

Addresses are normalised as they are parsed, so two spellings of one link compare equal and the
link is opened once.
"""

import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Literal, NamedTuple, TypeAlias
from urllib.parse import quote, unquote

from sensorfusion.errors import InputError
from sensorfusion.interfaces.secrets import redact_link, remember_secret

if TYPE_CHECKING:
    from ssl import SSLContext

Kind: TypeAlias = Literal[
    "udpin", "udpout", "tcp", "tcpin", "tls", "serial", "file", "sdk", "mqtt", "mqtts"
]

DEFAULT_BAUD = 115200
_SCHEMES: dict[str, Kind] = {
    "udp": "udpin",
    "udpin": "udpin",
    "udpout": "udpout",
    "tcp": "tcp",
    "tcpin": "tcpin",
    "tls": "tls",
}
_BROKER_PORTS: dict[Kind, int] = {"mqtt": 1883, "mqtts": 8883}
_SPELLINGS = (
    "write udpin:, udpout:, tcp:, tls: or tcpin:HOST:PORT, or DEVICE,BAUD, or a file's path"
)


@dataclass(frozen=True, repr=False)
class LinkAddress:
    """`str` and `repr` are for people, and leave out any password. `spelling` has it."""

    kind: Kind
    place: str  # a host, a device or a path; for "sdk", whatever its driver understands
    port: int = 0
    baud: int = 0
    user: str = ""  # These two are a broker's.
    password: str = ""

    def __str__(self) -> str:
        if self.kind == "sdk":
            return redact_link(self.place)
        return replace(self, password="").spelling if self.password else self.spelling

    def __repr__(self) -> str:
        place = str(self) if self.kind == "sdk" else self.place
        return f"LinkAddress(kind={self.kind!r}, {place=}, port={self.port}, baud={self.baud})"

    @property
    def spelling(self) -> str:
        """The link as an airframe file would give it."""
        host = f"[{self.place}]" if ":" in self.place else self.place  # IPv6 needs brackets.
        if self.is_network:
            return f"{self.kind}:{host}:{self.port}"
        if self.is_broker:
            login = ":".join(quote(part, safe="") for part in (self.user, self.password) if part)
            return f"{self.kind}://{login}{'@' if login else ''}{host}:{self.port}"
        if self.kind == "serial":
            return f"{self.place},{self.baud}"
        return self.place

    @property
    def is_network(self) -> bool:
        return self.kind in _SCHEMES

    @property
    def is_broker(self) -> bool:
        return self.kind in _BROKER_PORTS

    @property
    def is_udp(self) -> bool:
        return self.kind in ("udpin", "udpout")


class TlsClient(NamedTuple):
    """How a `tls:` link proves who it is, and checks its server."""

    context: "SSLContext"
    server_name: str | None = None  # what the certificate must name, if not the link's host


def parse_link(text: str, folder: Path) -> LinkAddress:
    """A relative path counts from `folder`."""
    text = text.strip()
    scheme, colon, _ = text.partition(":")
    if colon and scheme.lower() in _SCHEMES:
        return _parse_network_link(text)
    if colon and scheme.lower() in _BROKER_PORTS:
        return _parse_broker(text)
    if not text or "\0" in text:
        raise InputError(f"the link is empty; {_SPELLINGS}")
    path = folder / Path(text).expanduser()
    if path.is_file() or path.is_dir():
        return LinkAddress("file", str(path))
    device, comma, baud = text.rpartition(",")
    if comma and "://" not in text:
        if not baud.strip().isdecimal() or int(baud) == 0:
            raise InputError(f"the link '{text}' has no baud rate after its comma; write one")
        return LinkAddress("serial", _device_path(device.strip(), folder), baud=int(baud))
    if text.startswith("/dev/") or _is_com_port(text) or path.is_char_device():
        return LinkAddress("serial", _device_path(text, folder), baud=DEFAULT_BAUD)
    if colon and len(scheme) > 1:  # One letter is a Windows drive.
        raise InputError(f"'{redact_link(text)}' is not a link; {_SPELLINGS}")
    return LinkAddress("file", str(path))


def _parse_network_link(text: str) -> LinkAddress:
    scheme, _, rest = text.partition(":")
    host, _, port = rest.rpartition(":")
    host = host.strip("[]").lower()
    is_host = re.fullmatch(r"[\w.:%-]+", host) is not None
    is_port = port.isdecimal() and 0 < int(port) < 65536
    if not (is_host and is_port):
        raise InputError(f"the link '{text}' needs a host and a port, as {scheme}:127.0.0.1:14550")
    if host == "localhost":
        host = "127.0.0.1"
    return LinkAddress(_SCHEMES[scheme.lower()], host, port=int(port))


def _parse_broker(text: str) -> LinkAddress:
    kind: Kind = "mqtts" if text.lower().startswith("mqtts") else "mqtt"
    # A password may hold any character, so the last @ ends it.
    login, _, place = text.partition(":")[2].removeprefix("//").rpartition("@")
    user, _, password = login.partition(":")
    match = re.fullmatch(r"(?:\[([\w:.%]+)\]|([\w.-]+))(?::(\d{1,5}))?/?", place)
    if match is None or not 0 < int(match[3] or 1) < 65536 or (password and not user):
        raise InputError(f"'{redact_link(text)}' is not a broker; write {kind}://HOST:PORT")
    remember_secret(password)
    port = int(match[3] or _BROKER_PORTS[kind])
    host = (match[1] or match[2]).lower()
    return LinkAddress(kind, host, port, user=unquote(user), password=unquote(password))


def _is_com_port(text: str) -> bool:
    return re.fullmatch(r"(\\\\\.\\)?COM\d+", text, re.IGNORECASE) is not None


def _device_path(text: str, folder: Path) -> str:
    return text.upper() if _is_com_port(text) else str(folder / text)
