"""Prints the results of `locate`, `photo`, `video` and `mark` while they are written to files."""

import sys
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import TypeVar

from sensorfusion.api.writing import write
from sensorfusion.cli.common.options import Notation
from sensorfusion.cli.common.text import (
    WarningExplainer,
    file_line,
    notice_line,
    place_line,
    printable,
    say,
    say_coverage,
    summary_lines,
)
from sensorfusion.coverage.store import CoverageMap
from sensorfusion.errors import InputError, describe
from sensorfusion.geo.terrain import Terrain
from sensorfusion.interfaces.records import Fix, Footprint, Notice, Refusal, Track, to_json
from sensorfusion.runtime.outputs import OutputFiles, require_tiff_name

Result = Fix | Refusal | Track | Footprint | Notice
_Item = TypeVar("_Item")


def with_progress(items: Iterable[_Item], total: int, is_printing: bool) -> Iterator[_Item]:
    """Shows a progress bar on a terminal, unless results are printed there too."""
    shares_terminal = is_printing and sys.stdout.isatty()
    if total < 2 or shares_terminal or not sys.stderr.isatty():
        yield from items
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        yield from bar.track(items, total, description="")


def show_stage(stage: str, done: int, total: int) -> None:
    """Keeps one line of a terminal up to date with a long job, and clears it at a stage's end."""
    if sys.stderr.isatty():
        line = f"{stage}: {done} of {total}" if done + 1 < total else ""
        print(f"{line:40}", end="\r", file=sys.stderr, flush=True)


def report(
    results: Iterable[Result],
    as_json: bool,
    notation: Notation,
    paths: Sequence[Path] | None,
    inputs: Iterable[Path] = (),
    terrain: Terrain | None = None,
) -> int:
    """Prints the results and writes them to `paths`. Returns the exit status."""
    summary = write(
        _printed(results, as_json, notation, shows_fixes=not paths),
        paths or (),
        inputs=inputs,
        terrain=terrain,
        on_notice=lambda notice: say(notice_line(notice)),
    )
    is_single_result = summary.fixes.total() + summary.refusals.total() == 1
    if not is_single_result:
        for line in summary_lines(summary):
            say(line)
    for path in summary.files:
        say(file_line(path, summary))
    has_located = summary.fixes or summary.tracks
    return 0 if has_located and not summary.failed_sinks else 1


class CoverageOutput:
    """The --coverage flag of a command that reads files. Without the flag, `map` is None."""

    def __init__(self, path: Path | None) -> None:
        self.map = CoverageMap() if path else None
        self._path = path

    def check(self, inputs: Iterable[Path]) -> None:
        """Raises InputError, before any work is done, for a file that must not be written."""
        if self._path:
            require_tiff_name(self._path)
            OutputFiles(inputs).claim(self._path, may_replace=True)

    def write(self) -> int:
        """Returns the exit status."""
        if self._path is None or self.map is None:
            return 0
        say_coverage(self.map)
        try:
            self.map.write_geotiff(self._path)
        except (OSError, InputError) as error:
            say(f"cannot write {self._path}: {describe(error)}")
            return 1
        say(f"wrote {self._path}")
        return 0


def _printed(
    results: Iterable[Result], as_json: bool, notation: Notation, shows_fixes: bool
) -> Iterator[Result]:
    """Each result is yielded before it is printed, so that a closed pipe cannot lose it."""
    warnings = WarningExplainer()
    for result in results:
        yield result
        if isinstance(result, Footprint):
            continue
        if isinstance(result, Notice):
            say(notice_line(result))
        elif as_json:
            print(to_json(result), flush=True)
        elif isinstance(result, Fix) and result.score is not None and result.is_measurement:
            continue  # A detection is printed as part of its track.
        elif isinstance(result, Fix) and not shows_fixes:
            warnings.explain(result)
        else:
            for line in _lines(result, notation):
                print(printable(line))


def _lines(result: Fix | Refusal | Track, notation: Notation) -> Iterator[str]:
    heading = _heading(result)
    if isinstance(result, Refusal):
        yield f"{heading}refused ({result.reason}). {result.message}"
        return
    yield heading + place_line(result, notation.value)
    for note in result.notes:
        yield f"    {note}"


def _heading(result: Fix | Refusal | Track) -> str:
    if isinstance(result, Track) and result.score is not None:
        return f"target {result.id} ({result.label or 'score'} {result.score:.2f}): "
    if isinstance(result, Track):
        return f"point {result.id}: "
    heading = ""
    if result.row:
        heading += f"row {result.row}: "
    if result.photo:
        heading += f"{result.photo}: "
    return heading
