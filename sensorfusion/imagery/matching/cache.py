"""Keeps the results of matching on disk, so that the next run need not compute them again.

Format 1 is a folder `matching-1` of NumPy .npz files, each named by the SHA-256 of all that its
arrays were computed from. A change to any step's result needs a new VERSION. A file that is missing
or damaged is computed again, so the folder can be deleted at any time.
"""

import hashlib
import io
import logging
import os
import tempfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from sensorfusion.atomic_files import replace_file
from sensorfusion.config.folders import cache_root

Arrays: TypeAlias = dict[str, NDArray[Any]]

VERSION = 1
# A photo takes about 1.3 MB, so this holds a few large flights.
_MAX_BYTES = 4 << 30

_log = logging.getLogger(__name__)


class ArrayCache:
    def __init__(self) -> None:
        self.is_keeping = True  # While it is False, what is computed is not written.
        self.folder = cache_root() / f"matching-{VERSION}"
        with suppress(OSError):
            self.folder.mkdir(parents=True, exist_ok=True)
        if not (self.folder.is_dir() and os.access(self.folder, os.W_OK)):
            self._temporary = tempfile.TemporaryDirectory(prefix="sensorfusion-")
            self.folder = Path(self._temporary.name)
        self._prune()

    def get(self, key: object, compute: Callable[[], Arrays]) -> Arrays:
        """`key` must have a repr that is the same in every run."""
        path = self.folder / f"{hashlib.sha256(repr(key).encode()).hexdigest()}.npz"
        arrays = _read(path)
        if arrays is None:
            arrays = compute()
            if self.is_keeping:
                self._write(path, arrays)
        with suppress(OSError):
            os.utime(path)
        return arrays

    def _write(self, path: Path, arrays: dict[str, Any]) -> None:
        """The file appears whole or not at all, since another run may be reading."""
        content = io.BytesIO()
        np.savez(content, **arrays)
        try:
            replace_file(path, content.getvalue())
        except OSError:
            _log.debug("%s could not be written", path, exc_info=True)

    def _prune(self) -> None:
        """Deletes the files that were used longest ago."""
        with suppress(OSError):
            files = [(path.stat(), path) for path in self.folder.iterdir()]
            total_bytes = 0
            for status, path in sorted(files, key=lambda file: -file[0].st_mtime):
                total_bytes += status.st_size
                if total_bytes > _MAX_BYTES:
                    path.unlink()


def _read(path: Path) -> Arrays | None:
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as stored:
            return dict(stored)
    except Exception:  # A damaged zip file can raise almost anything.
        return None
