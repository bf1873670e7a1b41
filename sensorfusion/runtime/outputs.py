"""Chooses the files that are written, so that no input and no earlier flight's file is lost."""

import os
from collections.abc import Iterable, Iterator
from itertools import chain, count, islice
from pathlib import Path
from typing import NamedTuple

from sensorfusion.errors import InputError
from sensorfusion.runtime.reservations import reserve

# If this many names in a row are refused, then every lock is, and the search would never end.
_MAX_RESERVED_NAMES = 100


class OutputFiles:
    """The files that one command writes. They are all checked before any is opened."""

    def __init__(self, inputs: Iterable[Path]) -> None:
        self.claimed: list[Path] = []
        self._inputs = list(inputs)

    def claim(self, path: Path, may_replace: bool) -> Path:
        """Returns the path to write. Unless `may_replace`, an existing file's name gets a number."""
        require_writable(path)
        if path.exists() and any(_is_same_file(path, source) for source in self._inputs):
            raise InputError(f"{path} is an input; write to another file")
        chosen = path if may_replace else reserved_path(path)
        if any(_is_same_file(chosen, other) for other in self.claimed):
            raise InputError(f"two outputs write to {path}; give each its own file")
        self.claimed.append(chosen)
        return chosen


def _is_same_file(first: Path, second: Path) -> bool:
    """Links and other spellings count as the same file."""
    if first.exists() and second.exists():
        return first.samefile(second)
    return first.resolve() == second.resolve()


class Obstacle(NamedTuple):
    cause: str
    cure: str


def why_unwritable(path: Path) -> Obstacle | None:
    if path.is_dir():
        return Obstacle(f"{path} is a folder", "give a file's name")
    # Missing folders are made later, so the nearest one that exists must allow that.
    folder = next(parent for parent in path.absolute().parents if parent.exists())
    changed = path if path.exists() else folder
    if not folder.is_dir() or not os.access(changed, os.W_OK):
        return Obstacle(f"cannot write {path}", "choose a folder that you may write to")
    return None


def require_writable(path: Path) -> None:
    if obstacle := why_unwritable(path):
        raise InputError(f"{obstacle.cause}; {obstacle.cure}")


def unused_path(path: Path) -> Path:
    """The path, or if a file has that name, then name-2, name-3 and so on."""
    return path if _is_stream(path) else next(_unused_paths(path))


def reserved_path(path: Path) -> Path:
    """An unused path for a file that is made later. No other run can choose it meanwhile."""
    if _is_stream(path):
        return path
    candidates = islice(_unused_paths(path), _MAX_RESERVED_NAMES)
    return next(filter(reserve, candidates), None) or unused_path(path)


def _unused_paths(path: Path) -> Iterator[Path]:
    numbered = (path.with_stem(f"{path.stem}-{number}") for number in count(2))
    return (other for other in chain([path], numbered) if not other.exists())


def _is_stream(path: Path) -> bool:
    """A pipe or a device is not replaced by writing to it."""
    return path.exists() and not path.is_file()


def require_tiff_name(path: Path) -> None:
    if path.suffix.lower() not in (".tif", ".tiff"):
        raise InputError(f"coverage is written as a GeoTIFF, so end {path} in .tif")
