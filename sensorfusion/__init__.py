"""Where is the thing my drone is looking at?

Programs use the names here and in `sensorfusion.geo`; plugins use `sensorfusion.plugin` and
`sensorfusion.testing`. Every other module is private.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from sensorfusion.api import Simulation, replay, run, simulate
    from sensorfusion.config.airframe import Airframe, load_airframe
    from sensorfusion.errors import InputError
    from sensorfusion.fusion.views import View
    from sensorfusion.geo import Lens, Terrain
    from sensorfusion.locating import Hits, locate, locate_all, locate_rays, pixel_of
    from sensorfusion.records import Fix, Refusal, Track, to_dict

__all__ = [
    "Airframe",
    "Fix",
    "Hits",
    "InputError",
    "Lens",
    "Refusal",
    "Simulation",
    "Terrain",
    "Track",
    "View",
    "load_airframe",
    "locate",
    "locate_all",
    "locate_rays",
    "pixel_of",
    "replay",
    "run",
    "simulate",
    "to_dict",
]

# Each name loads when it is first used, so that the command line starts quickly.
_HOMES = ("errors", "records", "geo", "fusion.views", "locating", "config.airframe", "api")


def __getattr__(name: str) -> Any:
    if name in __all__:
        for home in _HOMES:
            if value := getattr(import_module(f"{__name__}.{home}"), name, None):
                globals()[name] = value
                return value
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
