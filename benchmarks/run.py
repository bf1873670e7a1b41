"""Runs the benchmarks, or those that are named, and prints Markdown rows. It needs Linux."""

import contextlib
import importlib
import sys
import tempfile

from timing import show

NAMES = ("rays", "replays", "tracking", "live", "lidar", "soak", "errors")

if __name__ == "__main__":
    print("| work | ours | peer or target | |\n|---|---|---|---|")
    for name in sys.argv[1:] or NAMES:
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            show(importlib.import_module(name).measure())
