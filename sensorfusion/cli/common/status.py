"""The sinks that write to the terminal during a run.

`StatusView` is for people, on standard error. On a screen it keeps a table of the devices and the
latest fix in view. Elsewhere, such as in a service's journal, it prints a line now and then.
`JsonLines` is for programs, on standard output.
"""

import sys
import time
from collections import Counter
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

from sensorfusion.cli.common.text import (
    WarningExplainer,
    if_still_line,
    place_line,
    printable,
    say,
    say_notice,
)
from sensorfusion.geo.coordinates import Notation
from sensorfusion.interfaces.records import Fix, Health, Notice, Record, Refusal, Track, to_json
from sensorfusion.interfaces.samples import Identity
from sensorfusion.interfaces.sinks import Sink, SinkContext

if TYPE_CHECKING:
    from rich.console import RenderableType
    from rich.live import Live

_STATE_COLOURS = {"ok": "green", "waiting": "yellow", "problem": "yellow", "lost": "red"}
# A fast replay could print a whole flight's refusals at once. The summary counts the rest.
_MAX_REPLAY_LINES_PER_KIND = 5
_MAX_TRACKS_LISTED = 10  # The run ends with the places of those that were seen last.
_PLAIN_LINE_INTERVAL_S = 10.0
_TABLE_DELAY_S = 0.5  # A run that ends sooner never shows the table, or loads its library.
_LINK_COLUMN_WIDTH = 32
_PROGRESS_BAR_WIDTH = 60


class JsonLines(Sink):
    writes_to = "nothing"
    accepts = (Fix, Refusal, Track)

    def __init__(self) -> None:
        super().__init__(None, SinkContext())
        self.is_pipe_closed = False  # The reader has gone, as `| head` does.
        self.on_pipe_closed: Callable[[], None] = lambda: None

    def write(self, record: Record) -> None:
        if self.is_pipe_closed:
            return
        try:
            sys.stdout.write(to_json(record) + "\n")
            sys.stdout.flush()
        except BrokenPipeError:
            self.is_pipe_closed = True
            self.on_pipe_closed()


class StatusView(Sink):
    writes_to = "nothing"
    accepts = (Fix, Track, Refusal, Notice, Health)

    def __init__(self, notation: Notation) -> None:
        super().__init__(None, SinkContext())
        self._notation = notation
        self._is_real_time = False
        self._is_base = False
        self._fraction_done: Callable[[], float | None] = lambda: None
        self._health: dict[tuple[str, str], Health] = {}
        self._fix: Fix | None = None
        self._track: Track | None = None
        self._latest_tracks: dict[Identity, Track] = {}
        self._refusal: Refusal | None = None  # since the last fix
        self._lines_by_kind: Counter[str] = Counter()
        self._warnings = WarningExplainer()
        self._screen: Live | None = None
        self._start_s = time.monotonic()
        self._plain_line_s = self._start_s

    def follow(
        self, is_real_time: bool, fraction_done: Callable[[], float | None], is_base: bool = False
    ) -> None:
        """Tells the view about the run that it shows. A base station has tracks, and no fixes."""
        self._is_base = is_base
        self._is_real_time = is_real_time
        self._fraction_done = fraction_done

    def write(self, record: Record) -> None:
        if isinstance(record, Fix):
            self._fix = record
            self._refusal = None
            self._warnings.explain(record)
        elif isinstance(record, Track):
            self._track = record
            self._latest_tracks.pop(record.id, None)
            if record.status != "dismissed":
                self._latest_tracks[record.id] = record
            if len(self._latest_tracks) > _MAX_TRACKS_LISTED:
                del self._latest_tracks[next(iter(self._latest_tracks))]
            self._warnings.explain(record)
        elif isinstance(record, Health):
            self._health[record.role, record.name] = record
        elif isinstance(record, Refusal):
            self._refusal = record
            self._say_unless_many(record.reason, record)
        elif isinstance(record, Notice):
            self._say_unless_many(record.source, record)

    def tick(self, now_s: float) -> None:
        if sys.stderr.isatty():
            if now_s - self._start_s > _TABLE_DELAY_S:
                self._draw()
        elif self._is_real_time and now_s - self._plain_line_s >= _PLAIN_LINE_INTERVAL_S:
            self._plain_line_s = now_s
            say("; ".join([self._fix_text(), *self._unhealthy_devices()]))

    def close(self) -> None:
        if self._screen:
            self._screen.stop()
        for track in self._latest_tracks.values():
            name = " ".join(dict.fromkeys(filter(None, (str(track.id), track.name or track.label))))
            say(f"target {name}: {place_line(track, self._notation)}")
            if if_still := if_still_line(track, self._notation):
                say(f"    {if_still}")

    def _say_unless_many(self, kind: str, record: Notice | Refusal) -> None:
        self._lines_by_kind[kind] += 1
        if self._is_real_time or self._lines_by_kind[kind] <= _MAX_REPLAY_LINES_PER_KIND:
            say_notice(record)

    def _unhealthy_devices(self) -> Iterator[str]:
        for health in self._health.values():
            # At a base, an aircraft that is not heard is named once, and not with each device.
            link = self._health.get(("aircraft", health.aircraft), health)
            is_unheard = link is not health and link.state != "ok"
            if health.state != "ok" and not is_unheard:
                yield f"{health.role} {health.name} {health.state}: {health.detail}"

    def _fix_text(self) -> str:
        if self._refusal:
            return f"no fix now: {self._refusal.message}"
        if self._fix is None and self._track:
            return f"latest target {self._track.id}  {place_line(self._track, self._notation)}"
        if self._fix is None:
            return "no target yet" if self._is_base else "no fix yet"
        return f"{self._fix.label or self._fix.target}  {place_line(self._fix, self._notation)}"

    def _draw(self) -> None:
        from rich.console import Console, Group
        from rich.live import Live

        if self._screen is None:
            self._screen = Live(
                console=Console(stderr=True),
                auto_refresh=False,
                redirect_stdout=False,
                transient=True,
            )
            self._screen.start()
        self._screen.update(Group(self._device_table(), *self._lines_below_table()), refresh=True)

    def _device_table(self) -> "RenderableType":
        from rich.table import Table
        from rich.text import Text

        # A cell that holds a user's words is a Text, or Rich would read brackets as markup.
        table = Table("device", "link", "state", "Hz", "errors", "", box=None, header_style="dim")
        for health in self._health.values():
            table.add_row(
                Text(printable(f"{health.role} {health.name}")),
                Text(printable(health.link or health.driver)[-_LINK_COLUMN_WIDTH:]),
                Text(health.state, style=_STATE_COLOURS[health.state]),
                f"{health.rate_hz:.1f}",
                str(health.errors + health.dropped),
                Text(printable(health.detail)),
            )
        return table

    def _lines_below_table(self) -> "Iterator[RenderableType]":
        from rich.progress_bar import ProgressBar
        from rich.text import Text

        fix_style = "bold"
        if self._fix and self._fix.warnings:
            fix_style = "bold yellow"
        if not self._is_base:
            yield Text(printable(f"fix    {self._fix_text()}"), style=fix_style)
        elif self._track is None:
            yield Text(self._fix_text())
        if track := self._track:
            line = f"track  {track.name or track.label or track.id}  {place_line(track, self._notation)}"
            yield Text(printable(line), style="yellow" if track.warnings else "")
            if if_still := if_still_line(track, self._notation):
                yield Text(f"       {if_still}")
        fraction = self._fraction_done()
        if fraction is not None:
            yield ProgressBar(total=1.0, completed=fraction, width=_PROGRESS_BAR_WIDTH)
