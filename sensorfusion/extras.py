"""Says how to add an extra, which depends on where sensorfusion was installed from.

The name on PyPI is someone else's, so the command always names the source. Installers record it
in `direct_url.json`, which PEP 610 describes.
"""

import json
from importlib.metadata import PackageNotFoundError, distribution
from typing import Any


def install_command(extra: str) -> str:
    """The command that adds one of sensorfusion's extras, for the cure in an error message."""
    source = _recorded_source()
    url = source.get("url")
    if url and (repository := source.get("vcs_info")):
        url = url.replace("file:///", "file://localhost/")  # Pip 23 refuses one with no host.
        # The commit keeps the rest of the installation as it is.
        url = f"{repository['vcs']}+{url}@{repository['commit_id']}"
    elif not url or "archive_info" not in source:
        return f'pip install ".[{extra}]" in the checkout'
    return f'pip install "sensorfusion[{extra}] @ {url}"'


def _recorded_source() -> dict[str, Any]:
    try:
        source: dict[str, Any] = json.loads(
            distribution("sensorfusion").read_text("direct_url.json") or "{}"
        )
    except (PackageNotFoundError, ValueError):
        return {}
    return source
