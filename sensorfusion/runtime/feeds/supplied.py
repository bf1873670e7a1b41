"""Asks the user for what a file of telemetry lacks. The answers are keys of the file's driver."""

from collections.abc import Callable, Collection, Mapping
from pathlib import Path
from typing import Any

from sensorfusion.errors import InputError

_FLAGS = {
    "heading_deg": "--heading",
    "pitch_deg": "--pitch",
    "agl_m": "--agl",
    "takeoff_amsl_m": "--takeoff",
    "heading_from": "--heading-from",
    "gps_order": "--gps-order",
}
_STAND_INS = ("heading_deg", "pitch_deg", "agl_m")  # A file's own value wins over these.


def supplied_keys(
    supplied: Mapping[str, Any], known_keys: Collection[str], path: Path
) -> dict[str, Any]:
    """Returns the keys that have a value. Raises InputError if the file's driver lacks one."""
    keys = {key: value for key, value in supplied.items() if value is not None}
    for key in keys:
        if key not in known_keys:
            raise InputError(f"{_FLAGS.get(key, key)} does not go with {path.name}; remove it")
    return keys


def choose_gps_order(
    places: Mapping[str, tuple[float, float]], is_site: Callable[[float, float], bool], path: Path
) -> str:
    """The one order of the file's coordinates that puts it at the site. Raises InputError."""
    fitting = [order for order, place in places.items() if is_site(*place)]
    if len(fitting) == 1:
        return fitting[0]
    choices = ", or ".join(
        f"--gps-order {order} if it flew at {_place_text(*place)}"
        for order, place in places.items()
    )
    raise InputError(
        f"{path} does not show which of its coordinates is the latitude; give {choices}"
    )


def check_gps_order(
    places: Mapping[str, tuple[float, float]], stated_order: str, path: Path
) -> list[str]:
    """Returns a warning if the file shows another order. The user's wins, as the file may mislead."""
    if stated_order in places:
        return []
    return [
        f"--gps-order {stated_order} is used, although {path.name} seems to be {order}; "
        f"remove it if the aircraft flew at {_place_text(*place)}"
        for order, place in places.items()
    ]


def _place_text(lat: float, lon: float) -> str:
    return f"{abs(lat):.3f}° {'NS'[lat < 0]}, {abs(lon):.3f}° {'EW'[lon < 0]}"


def _listed(words: list[str], conjunction: str) -> str:
    *others, last = words
    return f"{', '.join(others)} {conjunction} {last}" if others else last


def check_supplied(lacking: Mapping[str, str], keys: Mapping[str, Any], path: Path) -> list[str]:
    """Raises InputError if a pose still lacks something.

    Returns a warning for each flag whose value the file gives too.
    """
    unmet = {key: name for key, name in lacking.items() if keys.get(key) is None}
    if beyond_help := [name for key, name in unmet.items() if key not in keys]:
        raise InputError(
            f"{path} has no {' or '.join(beyond_help)}, so nothing can be located from it; "
            "give `video` a flight log with --log"
        )
    if unmet:
        flags = _listed([_FLAGS.get(key, key) for key in unmet], "and")
        raise InputError(
            f"{path} has no {_listed(list(unmet.values()), 'or')}; give {flags} if the camera held "
            "steady, or else give `video` the flight log with --log"
        )
    return [
        f"{_FLAGS[key]} is used only where {path.name} gives none of its own"
        for key in _STAND_INS
        if keys.get(key) is not None and key not in lacking
    ]
