"""Runs the command line as a user would."""

import contextlib
import io
import json
import socket
import subprocess
import sys
import time
from typing import NamedTuple

from sensorfusion.cli import invoke


class Outcome(NamedTuple):
    status: int
    out: str
    err: str

    def records(self, kind=None):
        """The JSON lines, or those of one type."""
        records = [json.loads(line) for line in self.out.splitlines()]
        return [record for record in records if kind in (None, record["type"])]


def cli(*arguments):
    """In this process, which is quick."""
    out, err = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        status = invoke([str(argument) for argument in arguments])
    return Outcome(status, out.getvalue(), err.getvalue())


def assert_one_clear_line(outcome, *words):
    assert outcome.status == 2, outcome
    assert len(outcome.err.splitlines()) == 1, outcome.err
    for word in words:
        assert word in outcome.err


@contextlib.contextmanager
def started(*arguments, **options):
    """In a process of its own, for signals and real time."""
    command = [sys.executable, "-m", "sensorfusion", *map(str, arguments)]
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True} | options
    with subprocess.Popen(command, **options) as process:
        try:
            yield process
        finally:
            process.kill()


def free_port(kind=socket.SOCK_STREAM):
    with socket.socket(socket.AF_INET, kind) as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def wait_for(condition, timeout_s=60):
    """Returns the condition's first true value. The timeout is only for a test that has failed."""
    deadline = time.monotonic() + timeout_s
    while not (value := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.02)
    return value
