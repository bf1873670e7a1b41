"""Reads text files as people save them."""

import codecs
from pathlib import Path
from typing import TextIO

from sensorfusion.errors import InputError, describe

# Nothing in a file says which code page it has. All agree on digits and on English letters, so a
# wrong guess can spoil only a label.
WINDOWS_CODE_PAGE = "cp1252"

_SNIFFED_BYTES = 65_536
_MARKED_ENCODINGS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path) -> str:
    """The file's text with plain line ends, from UTF-8, UTF-16, UTF-32 or Windows-1252."""
    return decode_text(read_bytes(path), str(path))


def open_text(path: Path) -> TextIO:
    """As `read_text`, for a log that may be long or damaged: a bad byte costs only itself."""
    with path.open("rb") as file:
        head = file.read(_SNIFFED_BYTES)
    # The last line may stop inside a character.
    encoding = detect_encoding(head.rpartition(b"\n")[0] or head)
    if encoding == "utf-8":
        encoding = "utf-8-sig"
    return path.open(encoding=encoding, errors="replace")


def read_bytes(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}: {describe(error)}; check the path") from error


def decode_text(data: bytes, name: str) -> str:
    encoding = detect_encoding(data)
    try:
        text = data.decode(encoding, "replace" if encoding == WINDOWS_CODE_PAGE else "strict")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"{name}, line {line}: byte 0x{data[error.start]:02X} is not {encoding.upper()} text; "
            "save the file as UTF-8"
        ) from error
    text = text.lstrip("\ufeff").rstrip("\x1a\0")
    if "\0" in text:
        raise InputError(f"{name} is a binary file; give a text file")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def detect_encoding(data: bytes) -> str:
    for mark, encoding in _MARKED_ENCODINGS:
        if data.startswith(mark):
            return encoding
    # Unmarked UTF-16 shows as a zero beside each ASCII letter.
    head = data[:64]
    if len(head) >= 4:
        if head[1::2].count(0) > len(head) // 4 and 0 not in head[0::2]:
            return "utf-16-le"
        if head[0::2].count(0) > len(head) // 4 and 0 not in head[1::2]:
            return "utf-16-be"
    if data.startswith(codecs.BOM_UTF8) or _is_utf_8(data):
        return "utf-8"
    return WINDOWS_CODE_PAGE


def _is_utf_8(data: bytes) -> bool:
    try:
        data.decode()
    except UnicodeDecodeError:
        return False
    return True
