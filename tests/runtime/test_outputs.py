"""Two programs that start together in one folder never choose one file."""

import errno
import os
import subprocess
import sys
from pathlib import Path

import pytest

from sensorfusion.runtime.outputs import OutputFiles

CLAIM_AND_WAIT = """
from pathlib import Path
from sensorfusion.runtime.outputs import OutputFiles
print(OutputFiles([]).claim(Path("a.csv"), may_replace=False), flush=True)
input()
"""


def claim():
    return OutputFiles([]).claim(Path("a.csv"), may_replace=False).name


@pytest.mark.parametrize(
    ("has_earlier_file", "names"), [(False, ["a.csv", "a-2.csv"]), (True, ["a-2.csv", "a-3.csv"])]
)
def test_a_name_is_taken_before_its_file_is_made_and_is_freed_by_a_kill(has_earlier_file, names):
    if has_earlier_file:
        Path("a.csv").write_text("earlier")
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", CLAIM_AND_WAIT], **pipes) as other:
        assert [other.stdout.readline().strip(), claim()] == names
        other.kill()
    assert claim() == names[0]
    assert not list(Path().glob("a-*"))


def test_a_cache_folder_that_cannot_be_written_stops_nothing(monkeypatch):
    monkeypatch.setenv("SENSORFUSION_CACHE_DIR", os.devnull)
    Path("a.csv").touch()
    assert claim() == "a-2.csv"


def test_a_cache_folder_that_refuses_every_lock_stops_nothing(monkeypatch):
    def refuse(descriptor, offset):
        raise OSError(errno.EACCES, "Permission denied")

    monkeypatch.setattr("sensorfusion.runtime.reservations._lock_byte", refuse)
    Path("a.csv").touch()
    assert claim() == "a-2.csv"
