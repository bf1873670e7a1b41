"""Keeps a sheet in a marks table, so that no mark is lost to a crash or to another program.

Cameras use the same file names on every card. Each row therefore also holds its photo's size in
bytes, which stops one flight's marks from being laid on the next flight's photos.
"""

import csv
import io
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path

from sensorfusion.atomic_files import replace_file
from sensorfusion.errors import InputError, describe
from sensorfusion.imagery.marking.sheet import FORMULA_STARTS, Entry, KeptRow, Sheet
from sensorfusion.imagery.marks import OTHER_FILE_REASON
from sensorfusion.imagery.photos import PhotoSet
from sensorfusion.interfaces.records import Refusal
from sensorfusion.tables.landmarks import KNOWN_COLUMNS
from sensorfusion.tables.reader import Row, read_table

_COLUMNS = ("u", "v", "point", "label", *KNOWN_COLUMNS, "photo_bytes")
_ENCODING = "utf-8-sig"  # Without the byte order mark, Excel misreads UTF-8.


class MarksTable:
    """A table in some other layout is copied before it is replaced, to what `backup_path` gives."""

    def __init__(
        self,
        path: Path,
        backup_path: Callable[[], Path],
        photos: PhotoSet,
        notify: Callable[[str], None],
    ) -> None:
        self.path = path
        self._backup_path = backup_path
        self._photos = photos
        self._notify = notify
        self._content = b""  # The file as it was last read or written here.
        self._needs_backup = False
        self._photo_bytes: dict[int, str] = {}
        self._naming_cells = cache(lambda index: photos.naming_cells(photos.paths[index]))

    def has_changed(self) -> bool:
        """Whether another program has changed it. A file that was deleted is just written again."""
        return self._read() not in (self._content, b"")

    def load(self, ids: Iterator[int]) -> Sheet:
        """Raises InputError for a file that is not a table of marks on these photos."""
        content = self._read()
        sheet = Sheet()
        if content.strip():
            sheet = Sheet(tuple(self._rows(ids))).with_every_mark_named()
        self._content = content
        self._needs_backup = bool(content.strip()) and content != self._encoded(sheet)
        kept = [row.refusal for row in sheet.rows if isinstance(row, KeptRow)]
        if kept:
            self._notify(
                f"{len(kept)} of the rows in {self.path} are kept but not shown. "
                f"The first is row {kept[0].row}: {kept[0].message}"
            )
        return sheet

    def save(self, sheet: Sheet) -> None:
        """Raises InputError, and then leaves the file as it was."""
        content = self._encoded(sheet)
        try:
            if self._needs_backup:
                backup_path = self._backup_path()
                replace_file(backup_path, self._content)
                self._needs_backup = False
                self._notify(f"{self.path} was laid out anew, and its old form is in {backup_path}")
            replace_file(self.path, content)
        except OSError as error:
            raise InputError(
                f"That was not saved, since {self.path} cannot be written: {describe(error)}. "
                "Close any program that has it open, check the disk, and try again."
            ) from error
        self._content = content

    def _read(self) -> bytes:
        try:
            return self.path.read_bytes()
        except FileNotFoundError:
            return b""
        except OSError as error:
            raise InputError(
                f"cannot read {self.path}: {describe(error)}; check the disk"
            ) from error

    def _rows(self, ids: Iterator[int]) -> Iterator[Entry | KeptRow]:
        marks = self._photos.read_marks(self.path)
        # Its problems were just reported.
        table = read_table(self.path, self._photos.mark_vocabulary, lambda problem: None)
        for mark, row in zip(marks, table.rows, strict=True):
            if not isinstance(mark, Refusal):
                index = self._photos.index_of(mark.photo)
                yield Entry(next(ids), index, mark)
            elif mark.reason == OTHER_FILE_REASON:
                raise InputError(
                    f"{self.path} was made on another {mark.photo or 'file'}; "
                    "give --marks a new file, or delete the column photo_bytes if only the "
                    "photos' tags were edited"
                )
            else:
                yield KeptRow(_plain_cells(row, table.has_decimal_commas), mark)

    def _bytes_of(self, index: int) -> str:
        """It is remembered, since the card may be taken out before the last save."""
        if index not in self._photo_bytes:
            try:
                file = self._photos.file_of(self._photos.paths[index])
                self._photo_bytes[index] = str(file.stat().st_size)
            except OSError:
                return ""
        return self._photo_bytes[index]

    def _encoded(self, sheet: Sheet) -> bytes:
        text = io.StringIO()
        writer = csv.DictWriter(
            text, (*self._photos.naming_columns, *_COLUMNS), extrasaction="ignore"
        )
        writer.writeheader()
        for row in sheet.rows:
            if isinstance(row, Entry):
                writer.writerow(self._cells_of(row))
            elif row.cells:
                writer.writerow(row.cells)
        return text.getvalue().encode(_ENCODING, errors="replace")

    def _cells_of(self, entry: Entry) -> dict[str, object]:
        mark = entry.mark
        assert mark.pixel
        name, *others = self._naming_cells(entry.photo)
        # A spreadsheet would run a formula, and the table's reader would drop a leading space.
        if name.startswith(FORMULA_STARTS) or name[:1].isspace():
            name = f"./{name}"
        return {
            **dict(zip(self._photos.naming_columns, (name, *others), strict=True)),
            "u": mark.pixel[0],
            "v": mark.pixel[1],
            "point": mark.point,
            "label": mark.label,
            "known_lat": mark.known_lat,
            "known_lon": mark.known_lon,
            "known_alt": mark.known_alt,
            "photo_bytes": self._bytes_of(entry.photo),
        }


def _plain_cells(row: Row, has_decimal_commas: bool) -> dict[str, str]:
    cells = dict(row.cells)
    if has_decimal_commas:
        for column in cells.keys() & {"u", "v", *KNOWN_COLUMNS}:
            cells[column] = cells[column].replace(",", ".")
    return cells
