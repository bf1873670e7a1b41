"""The command `base`, as a function."""

from collections.abc import Iterable, Mapping
from concurrent.futures import Future
from pathlib import Path
from typing import Any

from sensorfusion.api.arguments import PathLike, Paths, as_exact_paths
from sensorfusion.api.streams import Stream
from sensorfusion.config import document
from sensorfusion.config.airframe import build_device
from sensorfusion.config.folders import cache_root
from sensorfusion.config.overrides import with_dems
from sensorfusion.config.registry import Registry
from sensorfusion.config.schema import FusionSettings
from sensorfusion.errors import InputError
from sensorfusion.interfaces.commands import Answer, Command
from sensorfusion.interfaces.links import LinkAddress, parse_link
from sensorfusion.interfaces.records import Origin, Record
from sensorfusion.interfaces.secrets import redact_link
from sensorfusion.interfaces.settings import validated
from sensorfusion.interfaces.sinks import Sink
from sensorfusion.runtime.base_station import BaseSetup, BaseStation
from sensorfusion.runtime.dispatch import Summary, file_sinks

_DEFAULT_SINKS = {"radar": {"driver": "radar", "link": "tcpin:127.0.0.1:8780"}}


class _BaseFile(FusionSettings):
    """A base station's settings. An airframe file will do too: its device tables are ignored."""

    name: str = "base"
    format: int = 1
    broker: dict[str, Any] = {}  # noqa: RUF012
    sinks: dict[str, dict[str, Any]] = {}  # noqa: RUF012


class BaseRun(Stream[Record]):
    """An iterator of a base station's records. Each is yielded after the sinks were given it."""

    is_real_time = True
    fraction_done = None

    def __init__(self, station: BaseStation, duration_s: float | None) -> None:
        super().__init__(station.records(duration_s), station.stop)
        self._station = station

    def command(self, command: Command) -> Future[Answer]:
        """Gives it a ChangeTarget or an Undo, as `Run.command` does."""
        return self._station.commands.put(command)

    @property
    def broker(self) -> str | None:
        """The link that aircraft should use, from the first record on."""
        return self._station.address.spelling if self._station.address else None

    @property
    def summary(self) -> Summary:
        return self._station.summary

    @property
    def is_closed(self) -> bool:
        return self._station.is_closed


def run_base(
    broker: str | None = None,
    duration_s: float | None = None,
    overrides: Iterable[str] = (),
    *,
    config: PathLike | None = None,
    dems: Paths = (),
    outputs: Paths = (),
    sinks: Mapping[str, Sink] | None = None,
    state: PathLike | None = None,
    origin: Origin = "live",
) -> BaseRun:
    """Joins the aircraft that send to a broker, and yields the fused tracks and their other records.

    Args:
        broker: Such as "mqtt://127.0.0.1:1883". With none, it starts Mosquitto on loopback.
        config: A file with the base's [sinks], and its [broker] for a password or certificates.
            With none, it serves the radar page.
        origin: What the sinks are told of the run as a whole. Each track has its aircraft's own.
    """
    tables: dict[str, Any] = {"sinks": _DEFAULT_SINKS}
    folder = Path.cwd()
    if config is not None:
        path, folder = document.find_airframe(Path(config))
        tables = {"sinks": _DEFAULT_SINKS} | document.read_tables(path)
    tables = document.with_keys(tables, with_dems(overrides, as_exact_paths(dems, "dems")))
    unused = ("position", "orientation", "sensors")
    parsed = validated(
        _BaseFile, {key: tables[key] for key in tables if key not in unused}, "", folder
    )

    registry = Registry()
    link_class = registry.load("fleet link", "mqtt")
    broker_keys = dict(parsed.broker)
    stated_link = broker_keys.pop("link", None)
    link_settings = validated(link_class.Settings, broker_keys, "broker", folder, ("link",))
    devices = [
        build_device("sink", name, keys, folder, registry) for name, keys in parsed.sinks.items()
    ]
    for device in devices:
        device.driver.check(device.settings, device.link, ())
    devices += file_sinks(as_exact_paths(outputs, "outputs"), registry)
    address = _broker_address(broker or stated_link, folder)
    setup = BaseSetup(
        link_class, link_settings, address, cache_root() / "broker", parsed, devices, origin
    )
    return BaseRun(BaseStation(setup, sinks or {}, Path(state) if state else None), duration_s)


def _broker_address(text: object, folder: Path) -> LinkAddress | None:
    if text is None:
        return None
    if not str(text).strip().lower().startswith(("mqtt:", "mqtts:")):
        shown = redact_link(f"//{text}").removeprefix("//").rpartition("@")[2]
        raise InputError(f"'{shown}' is not a broker; write mqtt://HOST:PORT or mqtts://HOST:PORT")
    return parse_link(str(text), folder)
