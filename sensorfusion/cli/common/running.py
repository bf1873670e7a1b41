"""What `run`, `sim`, `replay` and `demo` share: signals, the terminal, and the summary."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from sensorfusion.api.runs import Run, thin_health
from sensorfusion.cli.common.options import Notation
from sensorfusion.cli.common.status import JsonLines, StatusView
from sensorfusion.cli.common.text import (
    counted,
    file_line,
    notice_line,
    say,
    say_coverage,
    summary_lines,
)
from sensorfusion.interfaces.records import Notice
from sensorfusion.interfaces.sinks import Sink
from sensorfusion.runtime.dispatch import Summary

if TYPE_CHECKING:
    from sensorfusion.api.base import BaseRun


@contextmanager
def stopping_on_signals(stop: Callable[[], None]) -> Iterator[None]:
    """The first Ctrl-C or SIGTERM asks for a clean stop. A second Ctrl-C interrupts at once."""
    if threading.current_thread() is not threading.main_thread():
        yield  # Only the main thread may set a handler.
        return

    def on_signal(number: int, frame: object) -> None:
        signal.signal(signal.SIGINT, signal.default_int_handler)
        stop()

    former_handlers = {}
    for number in (signal.SIGINT, signal.SIGTERM):
        former_handlers[number] = signal.signal(number, on_signal)
    try:
        yield
    finally:
        for number, handler in former_handlers.items():
            signal.signal(number, handler)


class Terminal:
    """Shows a run. Make the run with these `sinks`, and then pass it to `show`.

    The terminal is written by sinks, so that one which is slow or paused cannot hold up a live run.
    """

    def __init__(self, as_json: bool, notation: Notation) -> None:
        self._view = StatusView(notation.value)
        self._printer = JsonLines()
        self.sinks: dict[str, Sink] = {"terminal": self._view}
        if as_json:
            self.sinks["stdout"] = self._printer

    def show(self, run: "Run | BaseRun", reports_coverage: bool = False) -> int:
        """Reads the run to its end, and prints its summary. Returns the exit status."""
        is_base = not isinstance(run, Run)
        self._view.follow(run.is_real_time, lambda: run.fraction_done, is_base)
        self._printer.on_pipe_closed = run.stop
        if isinstance(run, Run):
            thin_health(run, self._view)
        with run, stopping_on_signals(run.stop):
            for record in run:
                # The status view has closed by now, so it cannot show this.
                if type(record) is Notice and run.is_closed:
                    say(notice_line(record))
        if self._printer.is_pipe_closed:
            raise BrokenPipeError
        summary = run.summary
        _say_summary(summary, is_base)
        has_result = bool(summary.fixes)
        if not isinstance(run, Run):
            has_result = True  # A base station that heard nothing has not failed.
        elif reports_coverage and run.coverage:
            say_coverage(run.coverage)
            has_result |= run.coverage.version > 0
        return 0 if has_result and not summary.failed_sinks else 1


def _say_summary(summary: Summary, is_base: bool) -> None:
    for health in summary.health.values():
        # A device's last state matters only where it explains why nothing was located.
        shows_state = health.state != "ok" and (health.role == "sink" or not summary.fixes)
        if health.aircraft and health.role != "aircraft":
            continue
        counts = f"{counted(health.errors, 'error')}, {health.dropped:,} dropped"
        if shows_state:
            say(f"{health.role} {health.name}: {health.detail}; {counts}")
        elif health.errors or health.dropped:
            say(f"{health.role} {health.name}: {counts}")
    if is_base:
        aircraft_count = sum(health.role == "aircraft" for health in summary.health.values())
        say(f"{counted(summary.tracks, 'track')} from {aircraft_count} aircraft")
    else:
        for line in summary_lines(summary):
            say(line)
    for path in summary.files:
        say(file_line(path, summary))
    if summary.failed_sinks:
        say(f"not everything was written, by: {', '.join(summary.failed_sinks)}")
