"""Replaces a file atomically, by writing a hidden draft beside it and renaming that."""

import os
import shutil
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path


def replace_file(
    path: Path, content: bytes, before_rename: Callable[[], None] | None = None
) -> None:
    """After a crash or a full disk, the file holds either all of the old content or all of the new.

    The file keeps its permissions, and a symbolic link stays a link. `before_rename` is called once
    the draft is safely on the disk. Raises OSError.
    """
    if path.exists() and not path.is_file():  # A device or a pipe must not be replaced.
        path.write_bytes(content)
        return
    path = path.resolve()
    path.parent.mkdir(parents=True, exist_ok=True)
    # The name is random because another thread or run may be writing the same file.
    draft = path.with_name(f".{path.name}.{os.urandom(4).hex()}")
    try:
        with draft.open("wb") as file:
            with suppress(OSError):  # The file may be new, or on a card that has no permissions.
                shutil.copymode(path, draft)
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        if before_rename:
            before_rename()
        draft.replace(path)
    finally:
        with suppress(OSError):  # A failure here must not hide the first one.
            draft.unlink()
