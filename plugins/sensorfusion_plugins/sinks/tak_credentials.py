"""The certificates for a TAK server: from PEM or PKCS #12 files, or from a TAK data package.

A data package is a zip. Its `.pref` file names two `.p12` files and gives their passwords: one has
the client's key and certificate, and the other the authority that vouches for the server.
"""

import io
import secrets
import ssl
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from importlib.util import find_spec
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple, Self
from xml.etree import ElementTree

from pydantic import Field, SecretStr, model_validator

from sensorfusion.plugin import AirframePath, InputError, Settings, install_command

_PKCS12_SUFFIXES = (".p12", ".pfx")
_USUAL_PASSWORD = "atakatak"  # TAK's own tools use this unless they are told another.
_MAX_MEMBER_BYTES = 1 << 20


class TlsSettings(Settings):
    cert: AirframePath | None = Field(None, description="for `tls:`: our certificate, PEM or .p12")
    key: AirframePath | None = Field(None, description="its private key, unless `cert` holds it")
    ca: AirframePath | None = Field(
        None,
        description="the server's authority, PEM or .p12. By default, the system's are trusted",
    )
    package: AirframePath | None = Field(
        None, description="a TAK data package (.zip), in place of `cert`, `key` and `ca`"
    )
    password: SecretStr | None = Field(None, description="of an encrypted key or a .p12 file")
    server_name: str | None = Field(
        None,
        pattern=r"^[\w:-]{1,63}(\.[\w:-]{1,63})*$",
        description="the name in the server's certificate, if it is not the link's host",
    )

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        if self.package and (self.cert or self.key):
            raise ValueError("a package holds its own certificate; remove cert and key")
        if self.key and not self.cert:
            raise ValueError("a key needs its certificate; add cert")
        return self


class _Pkcs12(NamedTuple):
    name: str  # for messages
    data: bytes
    password: str | None = None  # the package's own


def client_context(settings: TlsSettings) -> ssl.SSLContext:
    """It always checks the server's certificate and name. Raises InputError."""
    # `create_default_context` would turn on checks of form that TAK's own authorities fail.
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    password = settings.password.get_secret_value() if settings.password else None
    identity = None
    authority = None
    if settings.package:
        identity, authority = _read_package(settings.package)
    if settings.cert and _is_pkcs12(settings.cert):
        identity = _Pkcs12(str(settings.cert), _read(settings.cert))
    if settings.ca and _is_pkcs12(settings.ca):
        authority = _Pkcs12(str(settings.ca), _read(settings.ca))

    if identity:
        _present_pkcs12(context, identity, password)
    elif settings.cert:
        _present_pem(context, settings.cert, settings.key, password)

    if settings.ca and not _is_pkcs12(settings.ca):
        _trust(context, str(settings.ca), _read(settings.ca))
    elif authority:
        _, certificates_pem = _unlock(authority, password)
        _trust(context, authority.name, certificates_pem)
    else:
        context.load_default_certs()
    return context


def _is_pkcs12(path: Path) -> bool:
    return path.suffix.lower() in _PKCS12_SUFFIXES


def _read(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}; check its path") from error


def _trust(context: ssl.SSLContext, name: str, certificates: bytes) -> None:
    is_pem = b"-----BEGIN" in certificates
    try:
        context.load_verify_locations(
            cadata=certificates.decode("ascii", "ignore") if is_pem else certificates
        )
    except (ssl.SSLError, ValueError) as error:
        raise InputError(f"{name} holds no certificate; give the server's authority") from error
    # The user chose these, so an intermediate authority is enough without its root.
    context.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN


def _present_pem(
    context: ssl.SSLContext, cert: Path, key: Path | None, password: str | None
) -> None:
    _read(cert)  # It raises a clear error if the file is missing.
    is_encrypted = b"ENCRYPTED" in _read(key or cert)
    try:
        # With no password at all, OpenSSL would ask for one at the terminal.
        context.load_cert_chain(cert, key, password or _USUAL_PASSWORD)
    except ssl.SSLError as error:
        if error.reason == "KEY_VALUES_MISMATCH":
            raise InputError(f"{key or cert} is not the key of {cert}; give its own") from error
        if is_encrypted:
            raise InputError(f"{key or cert} is encrypted; set its right `password`") from error
        raise InputError(
            f"{cert} and its key cannot be read; give `cert` and `key` as PEM, or `cert` as .p12"
        ) from error


def _present_pkcs12(context: ssl.SSLContext, store: _Pkcs12, password: str | None) -> None:
    """Python takes a key only from a file, so it passes through one under a throwaway password."""
    key, certificates_pem = _unlock(store, password)
    if key is None:
        raise InputError(f"{store.name} holds no private key; give the user's own .p12")
    from cryptography.hazmat.primitives import serialization

    throwaway = secrets.token_hex(32)
    key_pem = key.private_bytes(
        serialization.Encoding.PEM,
        serialization.PrivateFormat.PKCS8,
        serialization.BestAvailableEncryption(throwaway.encode()),
    )
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "client.pem")
        path.write_bytes(key_pem + certificates_pem)
        try:
            context.load_cert_chain(path, password=throwaway)
        except ssl.SSLError as error:
            raise InputError(
                f"{store.name} cannot be used: {error.reason}; get a new one"
            ) from error


def _unlock(store: _Pkcs12, password: str | None) -> tuple[Any, bytes]:
    """The private key, if there is one, and the certificates as PEM with the key's own first."""
    if not find_spec("cryptography"):
        raise InputError(
            f"a .p12 file or a data package needs cryptography; run: {install_command('tak')}"
        )
    from cryptography.hazmat.primitives.serialization import Encoding, pkcs12

    for attempt in dict.fromkeys((password, store.password, None, _USUAL_PASSWORD)):
        try:
            key, own, others = pkcs12.load_key_and_certificates(
                store.data, attempt.encode() if attempt else None
            )
        except ValueError:
            continue
        return key, b"".join(each.public_bytes(Encoding.PEM) for each in (own, *others) if each)
    raise InputError(f"{store.name} is locked or damaged; set its right `password`")


def _read_package(path: Path) -> tuple[_Pkcs12, _Pkcs12 | None]:
    """The client's store, and the authority's if the package has one."""
    try:
        members = dict(_members(_read(path)))
        preferences: dict[str, str] = {}
        for name in sorted(members):
            if name.lower().endswith(".pref"):
                for entry in ElementTree.fromstring(members[name]).iter("entry"):
                    preferences[entry.get("key", "")] = (entry.text or "").strip()
    except (
        zipfile.BadZipFile,
        zlib.error,
        ElementTree.ParseError,
        RuntimeError,
        EOFError,
    ) as error:
        raise InputError(f"{path} is not a TAK data package; give the .zip for ATAK") from error

    def store(location_key: str, password_key: str) -> _Pkcs12 | None:
        # A key that ends in 0 belongs to the package's first server, and overrides the general one.
        location = preferences.get(f"{location_key}0") or preferences.get(location_key, "")
        name = PurePosixPath(location).name
        if name not in members:
            return None
        password = preferences.get(f"{password_key}0") or preferences.get(password_key)
        return _Pkcs12(f"{name} in {path}", members[name], password)

    identity = store("certificateLocation", "clientPassword")
    if identity is None:
        raise InputError(
            f"{path} has no client certificate, so it may be for enrolment, which is not supported; "
            "ask the server's admin for a package with one"
        )
    return identity, store("caLocation", "caPassword")


def _members(data: bytes, may_nest: bool = True) -> Iterator[tuple[str, bytes]]:
    """Each small file by its last name. A package may come wrapped in another."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        for member in archive.infolist():
            path = PurePosixPath(member.filename.replace("\\", "/"))
            suffix = path.suffix.lower()
            # macOS adds a hidden file of its own beside each one.
            if member.file_size > _MAX_MEMBER_BYTES or path.name.startswith("._"):
                continue
            if suffix == ".zip" and may_nest:
                yield from _members(archive.read(member), may_nest=False)
            elif suffix in (".pref", *_PKCS12_SUFFIXES):
                yield path.name, archive.read(member)
