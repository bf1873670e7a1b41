"""`sensorfusion plugins`: lists the installed drivers, or shows one driver's settings."""

import json
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

from typer import Argument

from sensorfusion.cli.common import options
from sensorfusion.errors import InputError, suggest

if TYPE_CHECKING:
    from sensorfusion.config.registry import Offer, Registry


class _Listing(NamedTuple):
    """One line of the list. It has either a driver's class, or the error that loading it gave."""

    name: str
    role: str | None  # None for a plugin that failed before it offered anything
    package: str
    driver: Any = None
    error: str | None = None


def command(
    name: Annotated[
        str | None, Argument(metavar="[DRIVER]", help="Show this driver's settings.")
    ] = None,
    as_json: options.Json = False,
) -> int:
    """List the drivers, the detectors, any that cannot load, and the shipped airframes."""
    from sensorfusion.config.document import shipped_airframes

    for listing in _listings(name):
        if as_json:
            _print_json(listing)
        else:
            _print_text(listing, with_settings=name is not None)
    if not as_json and not name:
        airframes = shipped_airframes()
        print(f"\nshipped airframes: {', '.join(airframes)}")
        print(f"their files, to copy, are in {airframes['demo'].parent}")
    return 0


def _listings(name: str | None) -> list[_Listing]:
    """Every driver and every broken plugin, or only the drivers of this name."""
    from sensorfusion.config.registry import ROLES, Registry

    registry = Registry()
    offers = [offer for role in (*ROLES, "detector") for offer in registry.offers(role)]
    if name:
        named = [offer for offer in offers if offer.name == name.lower()]
        if not named:
            hint = suggest(name, {offer.name for offer in offers})
            raise InputError(f"there is no driver '{name}'; {hint}")
        return [_load(offer, registry) for offer in named]
    listings = [_load(offer, registry) for offer in offers]
    for entry_point, package, error in registry.broken:
        listings.append(_Listing(entry_point, None, package, error=error))
    return listings


def _load(offer: "Offer", registry: "Registry") -> _Listing:
    try:
        driver = registry.load(offer.kind, offer.name)
    except InputError as error:
        return _Listing(offer.name, offer.kind, offer.package, error=str(error))
    return _Listing(offer.name, offer.kind, offer.package, driver=driver)


def _print_json(listing: _Listing) -> None:
    values = {
        "type": "driver",
        "name": listing.name,
        "role": listing.role,
        "package": listing.package,
        "error": listing.error,
    }
    print(json.dumps(values))


def _print_text(listing: _Listing, with_settings: bool) -> None:
    from sensorfusion.cli.common.text import printable
    from sensorfusion.config.reference import settings_table, summary_of

    columns = f"{listing.role or '-':<12} {listing.name:<13} {listing.package:<13}"
    if listing.error:
        print(printable(f"{columns} ERROR: {listing.error}"))
        return
    print(printable(f"{columns} {summary_of(listing.driver)}"))
    if with_settings:
        print(f"\n{settings_table(listing.driver.Settings)}\n")
