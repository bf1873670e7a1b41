"""Files that are whole at every moment, whenever the process is killed or the disk fills."""

import os
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

_FLUSH_AT_BYTES = 1 << 20
_MOST_HELD_BYTES = 8 << 20  # while the disk is full


class _Appender:
    def __init__(self) -> None:
        self._held = bytearray()
        self._flush_at = _FLUSH_AT_BYTES

    def append(self, text: str) -> None:
        if len(self._held) > _MOST_HELD_BYTES:
            raise OSError("the disk has taken nothing for too long, so records are lost")
        self._held += text.encode(errors="replace")
        if len(self._held) > self._flush_at:
            self._flush_at = len(self._held) + _FLUSH_AT_BYTES
            self.flush()
            self._flush_at = _FLUSH_AT_BYTES

    def flush(self) -> None:
        raise NotImplementedError


def _write_at(file: BinaryIO, offset: int, data: bytes | bytearray) -> None:
    """Makes `data` the end of the file."""
    is_seekable = file.seekable()
    if is_seekable:
        file.seek(offset)
    written = 0
    while written < len(data):
        written += file.write(data[written:])
    if is_seekable and os.fstat(file.fileno()).st_size > offset + written:
        file.truncate()


class LineFile(_Appender):
    """Only ever holds whole lines."""

    def __init__(self, path: Path) -> None:
        super().__init__()
        self._file: BinaryIO = path.open("wb", buffering=0)
        self._size = 0

    def flush(self) -> None:
        if self._held:
            try:
                _write_at(self._file, self._size, self._held)
            except OSError:
                with suppress(OSError):
                    self._file.truncate(self._size)
                raise
            self._size += len(self._held)
            self._held.clear()

    def close(self) -> None:
        with self._file:
            self.flush()


class GrowingDocument(_Appender):
    """A body that only grows, and a short `tail()` that closes it and is rewritten.

    Two copies take turns. The hidden one is brought up to date and then renamed into place, so each
    byte is written twice and no reader meets a half-written file. Where the disk has no hard links,
    the tail is overwritten in place, in one write.
    """

    def __init__(self, path: Path, head: str, tail: Callable[[], str]) -> None:
        super().__init__()
        self._path, self._tail = path.resolve(), tail
        self._spare = self._path.with_name(f".{self._path.name}.next")
        self._swap = self._path.with_name(f".{self._path.name}.swap")
        self._shown: BinaryIO = self._path.open("wb", buffering=0)
        self._hidden = self._open_spare()
        self._size, self._shown_tail = 0, b""
        self._hidden_lacks = b""
        self.append(head)
        with suppress(OSError):  # it is tried again, and reported, with the next flush
            self.flush()

    def _open_spare(self) -> BinaryIO | None:
        if os.name == "nt" or not self._path.is_file():  # Windows cannot rename an open file
            return None
        try:
            self._swap.unlink(missing_ok=True)
            os.link(self._path, self._swap)
            self._swap.unlink()
            self._spare.unlink(missing_ok=True)
            return self._spare.open("wb", buffering=0)
        except OSError:
            return None

    def flush(self) -> None:
        tail = self._tail().encode(errors="replace")
        if not self._held and tail == self._shown_tail:
            return
        if self._hidden is None:
            self._write_in_place(tail)
        else:
            offset = self._size - len(self._hidden_lacks)
            _write_at(self._hidden, offset, self._hidden_lacks + self._held + tail)
            os.link(self._path, self._swap)
            self._spare.replace(self._path)
            self._swap.replace(self._spare)
            self._shown, self._hidden = self._hidden, self._shown
            self._hidden_lacks = bytes(self._held)
        self._size += len(self._held)
        self._held.clear()
        self._shown_tail = tail

    def _write_in_place(self, tail: bytes) -> None:
        try:
            _write_at(self._shown, self._size, (self._held + tail).ljust(len(self._shown_tail)))
        except OSError:
            with suppress(OSError):
                _write_at(self._shown, self._size, self._shown_tail)
            raise

    def close(self) -> None:
        with self._shown:
            try:
                self.flush()
            finally:
                self._shown.close()
                if self._hidden:
                    self._hidden.close()
                    self._spare.unlink(missing_ok=True)
