import os

import pytest
from hypothesis import HealthCheck, settings

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def own_folders(tmp_path, monkeypatch):
    """No test writes into the checkout, or sees the user's terrain cache."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("SENSORFUSION_CACHE_DIR", str(tmp_path / "cache"))
