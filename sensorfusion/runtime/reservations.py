"""Keeps two programs that start together from choosing one name for a new file.

A name is chosen some time before its file is made. Making the file at once would leave it behind
if the command then failed. So each name stands for one byte of a shared lock file, and the program
locks that byte. The system frees it when the program ends, however that happens.
"""

import errno
import os
import sys
import zlib
from pathlib import Path

from sensorfusion.config.folders import cache_root

_OFFSET_COUNT = 2**31 - 1  # Every system can lock a byte this far into a file.
# Windows refuses a second lock even to its holder, so these are remembered.
_locked: set[tuple[Path, int]] = set()
_descriptors: dict[Path, int] = {}


def reserve(path: Path) -> bool:
    """Returns false if the file exists, or if another program is about to make it."""
    if path.exists():
        return False
    lock_path = cache_root().absolute() / "outputs.lock"
    offset = zlib.crc32(os.fsencode(os.path.realpath(path))) % _OFFSET_COUNT
    if (lock_path, offset) not in _locked:
        try:
            descriptor = _opened(lock_path)
        except OSError:
            return True  # A cache folder that cannot be written must not stop a flight.
        try:
            _lock_byte(descriptor, offset)
        except OSError as error:
            # Any other error is from a disk that has no locks.
            return error.errno not in (errno.EACCES, errno.EAGAIN)
        _locked.add((lock_path, offset))
    return not path.exists()  # The other program may have made it and ended meanwhile.


def _opened(lock_path: Path) -> int:
    """It stays open until the cache folder changes, since closing it frees every lock."""
    if lock_path not in _descriptors:
        while _descriptors:
            os.close(_descriptors.popitem()[1])
        _locked.clear()
        lock_path.parent.mkdir(parents=True, exist_ok=True)
        _descriptors[lock_path] = os.open(lock_path, os.O_RDWR | os.O_CREAT, 0o666)
    return _descriptors[lock_path]


def _lock_byte(descriptor: int, offset: int) -> None:
    if sys.platform == "win32":
        import msvcrt

        os.lseek(descriptor, offset, os.SEEK_SET)
        msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
    else:
        import fcntl

        fcntl.lockf(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB, 1, offset)
