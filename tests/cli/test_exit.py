"""What the program prints as its process ends."""

import subprocess
import sys

import pytest


def test_a_velodyne_run_reports_no_leaks():
    pytest.importorskip("velodyne_decoder")
    arguments = ["sim", "lidar-mast", "--fast", "--duration", "2"]
    ended = subprocess.run(
        [sys.executable, "-m", "sensorfusion", *arguments], capture_output=True, text=True
    )
    assert ended.returncode == 0, ended.stderr
    assert "leaked" not in ended.stderr
