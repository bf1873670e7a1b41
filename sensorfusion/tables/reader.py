"""Tables as people save them: any delimiter, decimal commas, a title, units, or a spreadsheet.

The header is the line, and the delimiter the character, that together give the most known column
names. A damaged row is reported in its place, and costs no other row.
"""

import csv
import io
import sys
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path
from typing import NamedTuple

from sensorfusion.errors import InputError
from sensorfusion.tables.columns import Column, ColumnKind, Vocabulary
from sensorfusion.tables.numbers import (
    AmbiguousNumberError,
    may_be_thousands,
    thousands_marks,
    ungrouped,
)
from sensorfusion.tables.spreadsheets import is_spreadsheet, sheets_as_csv
from sensorfusion.tables.textfiles import (
    WINDOWS_CODE_PAGE,
    decode_text,
    detect_encoding,
    read_bytes,
)

_DELIMITERS = ",;\t|"
_MAX_HEADER_LINE = 50
_MAX_HEADER_CHARACTERS = 20_000
_NO_UNIT = ("", "-", "text", "name")
_SAMPLED_ROWS = 200
_SUMMARY_WORDS = ("total", "totals", "subtotal", "grand total", "sum", "average", "mean")
# East Asian keyboards type these wide forms of the ASCII characters.
_FROM_FULL_WIDTH = {code + 0xFEE0: code for code in range(0x21, 0x7F)}


class Row(NamedTuple):
    number: int  # Data rows count from 1.
    cells: dict[str, str]  # The known columns that are not empty.
    problem: str | None = None


@dataclass(frozen=True)
class Table:
    # For each known column, by its own name: the factor that its unit gives to its cells.
    factors: dict[str, float]
    headings: dict[str, str]  # Likewise, its heading as the file has it.
    ignored: tuple[Column, ...]
    has_decimal_commas: bool
    line_count: int
    rows: Iterator[Row]

    @property
    def ignored_headings(self) -> str:
        return ", ".join(dict.fromkeys(column.heading for column in self.ignored))


class _Header(NamedTuple):
    known_count: int
    delimiter: str
    columns: list[Column]
    body: str  # The text below it.


def read_table(path: Path, vocabulary: Vocabulary, on_problem: Callable[[str], None]) -> Table:
    """The path "-" is standard input."""
    headers = [_find_header(text, vocabulary) for text in _texts_of(path, on_problem)]
    header = max(headers, key=lambda header: header.known_count, default=None)
    if header is None or not header.known_count:
        known = ", ".join(vocabulary.kinds)
        raise InputError(f"{path} has no header row; its columns may be: {known}")
    if sum(other.known_count == header.known_count for other in headers) > 1:
        on_problem(f"{path} has several sheets with these columns, and only the first is read")
    columns = _without_rivals(header.columns, path)
    all_records = _records(header.body, header.delimiter)
    records = (cells for cells in all_records if _is_data(cells, header.columns))
    first = list(islice(records, 1))
    if first and first[0] and (with_units := _with_units(columns, first[0], vocabulary, path)):
        columns = with_units
        first = []
    return Table(
        factors={column.name: column.factor for column in columns if column.name},
        headings={column.name: column.heading for column in columns if column.name},
        ignored=tuple(column for column in columns if column.heading and not column.name),
        has_decimal_commas=header.delimiter != ",",
        line_count=header.body.count("\n"),
        rows=_tidied(_rows(chain(first, records), columns), vocabulary),
    )


def _texts_of(path: Path, on_problem: Callable[[str], None]) -> list[str]:
    """The file's text, or that of each sheet."""
    is_piped = str(path) == "-"
    name = "the input" if is_piped else str(path)
    data = sys.stdin.buffer.read() if is_piped else read_bytes(path)
    if is_spreadsheet(data):
        return list(sheets_as_csv(data, name))
    text = decode_text(data, name)
    if detect_encoding(data) == WINDOWS_CODE_PAGE:
        on_problem(f"{name} is read as Windows-1252; if a label looks wrong, save it as UTF-8")
    return [text]


def _find_header(text: str, vocabulary: Vocabulary) -> _Header:
    """Of lines that know equally many names, the first wins."""
    lines = text.split("\n", _MAX_HEADER_LINE)  # The last item holds all the rest.
    best = _Header(0, ",", [], "")
    for index, line in enumerate(lines[:_MAX_HEADER_LINE]):
        # A table of one column has no delimiter, and counts as comma-separated.
        for delimiter in [delimiter for delimiter in _DELIMITERS if delimiter in line] or [","]:
            cells = _split_line(line[:_MAX_HEADER_CHARACTERS], delimiter)
            columns = [vocabulary.column(cell) for cell in cells]
            count = sum(column.name is not None for column in columns)
            if count > best.known_count:
                best = _Header(count, delimiter, columns, "\n".join(lines[index + 1 :]))
    return best


def _without_rivals(columns: Sequence[Column], path: Path) -> list[Column]:
    """Where two columns mean one thing, the one with our own name is read. Else it is an error."""
    settled = []
    for column in columns:
        rivals = [other for other in columns if other.name == column.name and other is not column]
        if column.name is None or not rivals:
            settled.append(column)
        elif column.is_alias and not all(rival.is_alias for rival in rivals):
            settled.append(Column(column.heading, None))
        elif all(rival.is_alias and not column.is_alias for rival in rivals):
            settled.append(column)
        else:
            both = f"'{column.heading}' and '{rivals[0].heading}'"
            raise InputError(f"{path} has two '{column.name}' columns, {both}; remove one")
    return settled


def _with_units(
    columns: Sequence[Column], cells: Sequence[str], vocabulary: Vocabulary, path: Path
) -> list[Column] | None:
    """The columns with the units that this row gives them. None if it is not a row of units."""
    units = {
        column.name: cell
        for column, cell in zip(columns, cells, strict=False)
        if column.name and vocabulary.kinds[column.name].quantity != "text"
    }
    factors = {name: vocabulary.factor(name, unit) for name, unit in units.items()}
    has_numbers = any(unit[:1].isdigit() for unit in (u.lstrip("+-.") for u in units.values()))
    is_dashes = set(units.values()) == {"-"}
    if has_numbers or not (is_dashes or any(factors.values())):
        return None
    for name, unit in units.items():
        if factors[name] is None and unit.strip("()[] ").lower() not in _NO_UNIT:
            raise InputError(f"{path} gives {name} in '{unit}'; convert it to metres or degrees")
    return [c._replace(factor=factors.get(c.name or "") or c.factor) for c in columns]


def _split_line(line: str, delimiter: str) -> list[str]:
    return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])


def _rows(records: Iterator[list[str] | None], columns: Sequence[Column]) -> Iterator[Row]:
    names = [column.name for column in columns]
    named_count = max(index for index, column in enumerate(columns) if column.heading) + 1
    for number, cells in enumerate(records, 1):
        if cells is None:
            yield Row(number, {}, "it has an unclosed quote, or a cell of over 128 kB")
            continue
        values = {name: cell for name, cell in zip(names, cells, strict=False) if name and cell}
        if any(cells[len(columns) :]):
            yield Row(number, values, f"it has {len(cells)} cells under {named_count} columns")
        elif next(filter(None, cells)).lower().rstrip(":") in _SUMMARY_WORDS:
            yield Row(number, values, "it seems to sum up other rows; remove it, or rename it")
        else:
            yield Row(number, values)


def _tidied(rows: Iterator[Row], vocabulary: Vocabulary) -> Iterator[Row]:
    """The first rows show whether a point or a comma marks thousands."""
    first = list(islice(rows, _SAMPLED_ROWS))
    marks = thousands_marks(
        cell
        for row in first
        for name, cell in row.cells.items()
        if vocabulary.kinds[name].quantity != "text"
    )
    for row in chain(first, rows):
        try:
            cells = {
                name: _tidy_cell(cell, vocabulary.kinds[name], marks)
                for name, cell in row.cells.items()
            }
        except AmbiguousNumberError as error:
            yield row._replace(problem=row.problem or str(error))
        else:
            yield row._replace(cells=cells)


def _tidy_cell(cell: str, kind: ColumnKind, marks: str) -> str:
    if kind.is_key:
        # macOS may store an accent apart from its letter.
        return unicodedata.normalize("NFC", cell)
    if kind.quantity == "text":
        return cell
    plain = cell.translate(_FROM_FULL_WIDTH)
    if kind.quantity not in ("length", "pixels"):  # No angle runs to thousands.
        return plain
    if kind.quantity == "pixels" and may_be_thousands(plain, marks):
        raise AmbiguousNumberError(f"'{cell}' could be read two ways; leave out any thousands mark")
    return ungrouped(plain, marks)


def _records(body: str, delimiter: str) -> Iterator[list[str] | None]:
    """The cells of each CSV record, which may span lines. A line that cannot be split gives None."""
    stream = io.StringIO(body)
    while True:
        start = stream.tell()
        lines = iter(stream.readline, "")
        try:
            cells = next(csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True))
        except StopIteration:
            return
        except csv.Error:
            # An unclosed quote must not swallow the rows below it, so its line is read alone.
            stream.seek(start)
            line = stream.readline()
            if line.count('"') % 2 or len(line) > csv.field_size_limit():
                yield None
                continue
            cells = _split_line(line, delimiter)
        yield [cell.strip() for cell in cells]


def _is_data(cells: list[str] | None, columns: Sequence[Column]) -> bool:
    """False for a blank line, a comment, a code fence, or the header of a file that was joined on."""
    if cells is None:
        return True
    if not any(cells) or (cells[0].startswith(("#", "```")) and not any(cells[1:])):
        return False
    pairs = zip(cells, columns, strict=False)
    return any(cell.lower() != column.heading for cell, column in pairs)
