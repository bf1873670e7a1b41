"""The cure for a missing extra suits the way that sensorfusion was installed."""

import json
from types import SimpleNamespace

import pytest

from sensorfusion import InputError, extras
from sensorfusion.config.registry import explain_import

GIT = {"vcs": "git", "commit_id": "33afa47"}


@pytest.mark.parametrize(
    ("source", "command"),
    [
        (None, 'pip install ".[mqtt]" in the checkout'),
        ({"url": "file:///src", "dir_info": {}}, 'pip install ".[mqtt]" in the checkout'),
        (
            {"url": "file:///wheels/s.whl", "archive_info": {}},
            'pip install "sensorfusion[mqtt] @ file:///wheels/s.whl"',
        ),
        (
            {"url": "https://example.org/s.git", "vcs_info": GIT},
            'pip install "sensorfusion[mqtt] @ git+https://example.org/s.git@33afa47"',
        ),
        (
            {"url": "ssh://git@example.org/s.git", "vcs_info": GIT},
            'pip install "sensorfusion[mqtt] @ git+ssh://git@example.org/s.git@33afa47"',
        ),
        (
            {"url": "file:///s", "vcs_info": GIT},
            'pip install "sensorfusion[mqtt] @ git+file://localhost/s@33afa47"',
        ),
    ],
)
def test_the_cure_names_the_source(monkeypatch, source, command):
    installed = SimpleNamespace(read_text=lambda name: source and json.dumps(source))
    monkeypatch.setattr(extras, "distribution", lambda name: installed)
    error = InputError(explain_import(ModuleNotFoundError(name="paho.mqtt")))
    assert str(error).endswith(command)
