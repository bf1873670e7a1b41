"""The state file, which keeps a run's targets and the operator's decisions across a kill.

It is JSON Lines. The first line is a header with the format's version. Each later line holds one
target whole, or says that it is forgotten, and the last line for an id wins. A change is appended
before any sink hears of it, so a kill can tear only a line that nobody has seen. The file is
written afresh, and swapped in, at each start and whenever it has grown long.
"""

import json
import os
import re
import shutil
import sys
import time
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import BinaryIO, Literal

from pydantic import TypeAdapter

from sensorfusion.atomic_files import replace_file
from sensorfusion.errors import InputError, describe
from sensorfusion.interfaces.commands import KnownTarget, Restore
from sensorfusion.interfaces.records import Origin
from sensorfusion.interfaces.samples import Identity

FORMAT_VERSION = 1
_FORMAT_NAME = "sensorfusion state"
_SAVE_INTERVAL_S = 1.0  # For each target, while only its place changes.
_MIN_LINES_TO_COMPACT = 5000
_NUMBERED_ID = re.compile(r"T(\d{1,12})")


@cache
def _target_adapter() -> TypeAdapter[KnownTarget]:
    """It is slow to build, and most runs have no state file."""
    return TypeAdapter(KnownTarget)


class StateFile:
    """Making one reads the file, if there is one, and writes nothing."""

    def __init__(
        self, path: Path, origin: Origin | Literal["base"], notify: Callable[[str], None]
    ) -> None:
        self.path = path
        self._origin = origin
        self._notify = notify
        self._targets: dict[Identity, KnownTarget] = {}
        self._last_number = 0
        self._saved_s: dict[Identity, float] = {}
        self._unsaved: set[Identity] = set()
        self._file: BinaryIO | None = None
        self._line_count = 0
        self._damaged_count = 0
        self._has_failed = False
        try:
            lines = path.read_bytes().splitlines()
        except FileNotFoundError:
            lines = []
        except OSError as error:
            raise InputError(
                f"cannot read {path}: {describe(error)}; give --state a file"
            ) from error
        if lines:
            self._read_header(lines[0])
            self._read_targets(lines[1:])

    def restore(self) -> Restore:
        return Restore(
            targets=tuple(map(replace, self._targets.values())), last_number=self._last_number
        )

    def open(self) -> None:
        try:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            self._file = _open_alone(self.path)
            if self._damaged_count:
                copy = self.path.with_name(f"{self.path.name}.damaged")
                shutil.copyfile(self.path, copy)
                self._notify(
                    f"{self._damaged_count} damaged lines were skipped; {copy.name} has them"
                )
            self._rewrite()
        except BlockingIOError as error:
            raise InputError(
                f"another run is using {self.path}; stop that run, or give --state another file"
            ) from error
        except OSError as error:
            if self._file:
                self._file.close()
            raise InputError(
                f"cannot write {self.path}: {describe(error)}; choose another --state"
            ) from error

    def note(self, target_id: Identity, known: KnownTarget | None, is_decision: bool) -> None:
        """Takes each change of a target. None says that it is forgotten."""
        self._note_number(target_id)
        is_new = target_id not in self._saved_s
        if known is None:
            self._targets.pop(target_id, None)
        else:
            self._targets[target_id] = known
        self._unsaved.add(target_id)
        if is_decision or is_new or known is None or known.has_ended:
            self._save([target_id], must_sync=is_decision)

    def tick(self) -> None:
        """Saves the places that have changed. Call it about once a second."""
        due_s = time.monotonic() - _SAVE_INTERVAL_S
        due_ids = [each for each in self._unsaved if self._saved_s.get(each, due_s) <= due_s]
        self._save(due_ids, must_sync=False)

    def close(self) -> None:
        self._save(list(self._unsaved), must_sync=True)
        if self._file:
            self._file.close()

    def _save(self, target_ids: list[Identity], must_sync: bool) -> None:
        if self._file is None or not target_ids:
            return
        has_grown_long = self._line_count > _MIN_LINES_TO_COMPACT + 2 * len(self._targets)
        try:
            if self._has_failed or has_grown_long:
                self._rewrite()
            else:
                self._file.write(b"".join(map(self._line, target_ids)))
                self._line_count += len(target_ids)
                if must_sync:
                    os.fsync(self._file.fileno())
        except OSError as error:
            if not self._has_failed:
                self._notify(f"cannot save: {describe(error)}; a restart would lose targets")
            self._has_failed = True
            return
        self._has_failed = False
        self._unsaved.difference_update(target_ids)
        for target_id in target_ids:
            self._saved_s.pop(target_id, None)
            if target_id in self._targets:
                self._saved_s[target_id] = time.monotonic()

    def _line(self, target_id: Identity) -> bytes:
        if target_id not in self._targets:
            return json.dumps({"forget": target_id}).encode() + b"\n"
        return json.dumps(_target_adapter().dump_python(self._targets[target_id])).encode() + b"\n"

    def _rewrite(self) -> None:
        header = {
            "format": _FORMAT_NAME,
            "version": FORMAT_VERSION,
            "origin": self._origin,
            "last_number": self._last_number,
        }
        content = json.dumps(header).encode() + b"\n" + b"".join(map(self._line, self._targets))
        assert self._file
        try:
            # Windows cannot replace a file that is open.
            replace_file(self.path, content, before_rename=self._file.close)
        finally:
            if self._file.closed:
                self._file = _open_alone(self.path)
        self._line_count = len(self._targets)

    def _read_header(self, line: bytes) -> None:
        try:
            header = json.loads(line)
            is_ours = header["format"] == _FORMAT_NAME
            version = int(header["version"])
            self._last_number = int(header["last_number"])
        except (ValueError, TypeError, KeyError):
            is_ours = False
        if not is_ours:
            raise InputError(
                f"{self.path} is not a state file, and was left alone; give --state a new name"
            )
        if version > FORMAT_VERSION:
            raise InputError(f"{self.path} is in format {version}, from a later release; upgrade")
        if header.get("origin") != self._origin:
            raise InputError(
                f"{self.path} holds {header.get('origin')} targets, and this run's are {self._origin}; "
                "give --state another file"
            )

    def _read_targets(self, lines: list[bytes]) -> None:
        for number, line in enumerate(lines, 1):
            try:
                values = json.loads(line)
                if "forget" in values:
                    self._targets.pop(values["forget"], None)
                else:
                    known = _target_adapter().validate_python(values)
                    self._targets[known.track.id] = known
                    self._note_number(known.track.id)
            except (ValueError, TypeError):
                # A kill may tear the last line. That loses nothing that was ever reported.
                if line.strip() and number < len(lines):
                    self._damaged_count += 1

    def _note_number(self, target_id: Identity) -> None:
        if match := _NUMBERED_ID.fullmatch(str(target_id)):
            self._last_number = max(self._last_number, int(match[1]))


def _open_alone(path: Path) -> BinaryIO:
    """Opens the file to append. Raises BlockingIOError if another run has it open.

    That run would otherwise go on saving to a file that this one had replaced.
    """
    file = path.open("ab", buffering=0)
    if sys.platform != "win32":  # Windows itself refuses to replace a file that is open.
        import fcntl

        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            file.close()
            raise
        except OSError:
            pass  # Some network drives have no locks.
    return file
