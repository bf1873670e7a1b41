"""Finds the installed plugins, and loads a driver when it is named."""

from collections.abc import Iterator
from dataclasses import dataclass
from importlib.metadata import entry_points
from pkgutil import resolve_name
from typing import Any

import pluggy

from sensorfusion import hookspecs
from sensorfusion.errors import InputError, describe, suggest
from sensorfusion.extras import install_command

ROLES = ("position", "orientation", "sensor", "sink")
_HOOKS = {
    "position": "sensorfusion_position_sources",
    "orientation": "sensorfusion_orientation_sources",
    "sensor": "sensorfusion_target_sensors",
    "sink": "sensorfusion_output_sinks",
    "simulator": "sensorfusion_simulators",
    "format": "sensorfusion_capture_formats",
    "photo format": "sensorfusion_photo_formats",
    "detector": "sensorfusion_image_detectors",
    "page": "sensorfusion_pages",
    "fleet link": "sensorfusion_fleet_links",
}
_EXTRA_FOR_MODULE = {
    "av": "video",
    "pynmeagps": "gnss",
    "pyubx2": "gnss",
    "pyulog": "ulog",
    "paho": "mqtt",
    "cv2": "vision",
    "onnxruntime": "onnx",
    "open3d": "lidar",
    "ouster": "lidar",
    "velodyne_decoder": "lidar",
}


@dataclass(frozen=True)
class Offer:
    """One name that a plugin offers, for a role or as a simulator or format."""

    kind: str
    name: str
    package: str
    target: Any

    def load(self) -> Any:
        if not isinstance(self.target, str):
            return self.target
        try:
            return resolve_name(self.target)
        except (Exception, SystemExit) as error:
            raise InputError(f"'{self.name}' cannot load: {explain_import(error)}") from error


def explain_import(error: BaseException) -> str:
    """An import failure, with its cure where one is known."""
    if isinstance(error, ModuleNotFoundError) and error.name:
        module = error.name.partition(".")[0]
        extra = _EXTRA_FOR_MODULE.get(module)
        cure = f"run {install_command(extra)}" if extra else "install it"
        return f"it needs the Python module {module}; {cure}"
    return describe(error)


class Registry:
    """Every plugin under the `sensorfusion` entry point group, and any `extra` hook objects."""

    def __init__(self, *extra: object) -> None:
        self.broken: list[tuple[str, str, str]] = []  # entry point, package, error
        self._offers: dict[tuple[str, str], list[Offer]] = {}
        self._manager = pluggy.PluginManager(hookspecs.PROJECT)
        self._manager.add_hookspecs(hookspecs)
        for entry in entry_points(group=hookspecs.PROJECT):
            package = entry.dist.name if entry.dist else entry.module
            try:
                self._register(entry.load(), package)
            except (Exception, SystemExit) as error:
                self.broken.append((entry.name, package, explain_import(error)))
        for plugin in extra:
            if not self._manager.is_registered(plugin):
                package = getattr(plugin, "__name__", type(plugin).__name__)
                try:
                    self._register(plugin, package)
                except (Exception, SystemExit) as error:
                    raise InputError(f"the plugin {package} failed: {describe(error)}") from error

    def _register(self, plugin: object, package: str) -> None:
        self._manager.register(plugin, name=f"{package}:{id(plugin)}")
        try:
            self._manager.check_pending()
        except pluggy.PluginValidationError:
            self._manager.unregister(plugin)
            raise
        others = [other for other in self._manager.get_plugins() if other is not plugin]
        offers = [
            Offer(kind, name.lower(), package, target)
            for kind, hook in _HOOKS.items()
            for result in self._manager.subset_hook_caller(hook, others)()
            for name, target in result.items()
        ]
        for offer in offers:
            self._offers.setdefault((offer.kind, offer.name), []).append(offer)

    def offers(self, kind: str) -> Iterator[Offer]:
        for (offered_kind, _), offers in sorted(self._offers.items()):
            if offered_kind == kind:
                yield from offers

    def has(self, kind: str, name: str) -> bool:
        return (kind, name) in self._offers

    def load(self, kind: str, name: str) -> Any:
        """The class that is offered under this name."""
        offers = self._offers.get((kind, name), [])
        if len(offers) > 1:
            packages = " and ".join(offer.package for offer in offers)
            raise InputError(f"{packages} both offer the {kind} '{name}'; uninstall one of them")
        if not offers:
            hint = suggest(name, {offer.name for offer in self.offers(kind)})
            broken = "".join(f" ({pkg} failed to load: {why})" for _, pkg, why in self.broken)
            noun = f"{kind} driver" if kind in ROLES else kind
            raise InputError(f"there is no {noun} '{name}'; {hint}{broken}")
        return offers[0].load()
