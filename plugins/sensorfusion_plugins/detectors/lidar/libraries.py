"""Loads the `lidar` extra's libraries, or says what to install."""

from importlib import import_module
from typing import Any

from sensorfusion.plugin import InputError, install_command

_INSTALL_SYSTEM_LIBRARIES = "sudo apt-get install libusb-1.0-0 libgl1 libegl1 libgomp1"


def library(name: str) -> Any:
    """Imports a module of the extra. Raises InputError, with what to install, if that fails."""
    try:
        return import_module(name)
    except (ImportError, OSError) as error:
        advice = install_command("lidar")
        if name == "open3d" and not isinstance(error, ModuleNotFoundError):
            # Open3D is installed, but a shared library that it links to is not.
            advice = f"{_INSTALL_SYSTEM_LIBRARIES} (or your system's equivalents), and {advice}"
        cause = " ".join(str(error).split())
        raise InputError(
            f"LiDAR needs {name}, which did not load ({cause}); run: {advice}"
        ) from error


def open3d() -> Any:
    module = library("open3d")
    # Its warnings go to standard output, where they would break --json.
    module.utility.set_verbosity_level(module.utility.VerbosityLevel.Error)
    return module
