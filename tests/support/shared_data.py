"""Real recordings live beside the checkout, in ../shared/data. Tests that need them skip without."""

from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
DATA = ROOT.parent / "shared" / "data"

needs_data = pytest.mark.skipif(not DATA.is_dir(), reason="no recordings in ../shared/data")


def data_files(pattern):
    """For parametrize: one case a file, or one skipped case."""
    paths = sorted(DATA.glob(pattern)) or [DATA / pattern]
    return [pytest.param(path, id=path.name, marks=needs_data) for path in paths]
