"""Replacing a file, as the marks table, the state file and the GeoTIFF do."""

import os
import stat
from pathlib import Path

import pytest

from sensorfusion.atomic_files import replace_file


def test_a_link_stays_a_link_and_its_file_stays_private():
    real = Path("real")
    real.write_bytes(b"old")
    real.chmod(0o600)
    Path("link").symlink_to(real)
    replace_file(Path("link"), b"new")
    assert Path("link").is_symlink()
    assert real.read_bytes() == b"new"
    assert stat.S_IMODE(real.stat().st_mode) == 0o600


def test_a_full_disk_leaves_the_old_file_and_no_draft(monkeypatch):
    def full_disk(descriptor):
        raise OSError(28, "No space left on device")

    path = Path("folder/file")
    replace_file(path, b"old")
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(OSError, match="No space"):
        replace_file(path, b"new", before_rename=lambda: pytest.fail("The draft is not whole."))
    assert path.read_bytes() == b"old"
    assert list(path.parent.iterdir()) == [path]


def test_a_pipe_is_written_to():
    os.mkfifo("pipe")
    with os.fdopen(os.open("pipe", os.O_RDONLY | os.O_NONBLOCK), "rb") as reader:
        replace_file(Path("pipe"), b"new")
        assert reader.read() == b"new"
    assert Path("pipe").is_fifo()
