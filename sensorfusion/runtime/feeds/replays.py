"""Opens a flight log or a recording for replay: chooses its airframe, and makes its feed.

A recording holds its own airframe. For a log, the user's airframe has its autopilot's link moved
to the file; with none given, a plain one is made up from what the log holds.
"""

import os
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

from sensorfusion.config import document
from sensorfusion.config.airframe import Airframe, build_airframe
from sensorfusion.config.registry import Registry
from sensorfusion.config.schema import Mount
from sensorfusion.errors import InputError
from sensorfusion.interfaces.drivers import CaptureFormat
from sensorfusion.runtime.dems import has_ground_at, open_terrain
from sensorfusion.runtime.feeds.base import Feed
from sensorfusion.runtime.feeds.files import FileFeed, capture_format, file_sources, require_file
from sensorfusion.runtime.feeds.supplied import (
    check_gps_order,
    check_supplied,
    choose_gps_order,
    supplied_keys,
)
from sensorfusion.runtime.readers import ask_capture

_RECORDING_MAGIC = b"\x89MCAP"
STRAIGHT_DOWN = Mount(pitch_deg=-90.0)


def open_replay(
    log: str | os.PathLike[str],
    airframe: Airframe | None = None,
    camera: Mount | None = None,
    overrides: Iterable[str] = (),
    supplied: Mapping[str, Any] = {},
    is_site: Callable[[float, float], bool] | None = None,
) -> tuple[Airframe, Feed]:
    """`camera` is fixed to the body. It and `overrides` apply where there is no `airframe`.

    `supplied` holds keys for the log's driver, which make up for what the file lacks.
    `is_site` says whether the flight could have been at a place. By default, it is where the DEM is.
    """
    path = Path(log)
    require_file(path)
    registry = airframe.registry if airframe else Registry()
    if _is_recording(path):
        supplied_keys(supplied, (), path)  # A recording takes none, so this refuses any.
        return _open_recording(path, airframe, camera, overrides, registry)
    return _open_log(path, airframe, camera, overrides, supplied, is_site, registry)


def _open_log(
    path: Path,
    airframe: Airframe | None,
    camera: Mount | None,
    overrides: Iterable[str],
    supplied: Mapping[str, Any],
    is_site: Callable[[float, float], bool] | None,
    registry: Registry,
) -> tuple[Airframe, Feed]:
    log_format = capture_format(path, registry)
    if log_format is None or log_format.stands_in_for is None:
        raise InputError(
            f"{path} is not a flight log or a recording; give a .tlog, .bin, .log, .ulg or .mcap file, "
            "a video, or its .klv, .srt or .csv telemetry. "
            "For one device's capture, make it that device's link and use `run`"
        )
    driver = log_format.stands_in_for
    known_keys = (
        registry.load("position", driver).Settings.model_fields
        if registry.has("position", driver)
        else {}
    )
    if camera is not None and "pitch_deg" in known_keys:
        # This telemetry has no airframe to fix a camera to, so the pitch is from the horizon.
        if camera.yaw_deg or camera.roll_deg:
            raise InputError(f"--yaw and --roll do not go with {path.name}; give --heading")
        supplied = {**supplied, "pitch_deg": camera.pitch_deg}
        camera = None
    keys = supplied_keys(supplied, known_keys, path)
    warnings = []
    if airframe is None:
        if camera is None and not ask_capture(log_format, path, lambda log: log.has_gimbal()):
            camera = STRAIGHT_DOWN
            warnings.append(
                f"{path.name} has no gimbal, so a camera that looks straight down is assumed"
            )
        tables = document.with_overrides(_plain_tables(path, log_format, camera), overrides)
        airframe = build_airframe(tables, Path.cwd(), registry)
    else:
        airframe = _linked_to_log(airframe, driver, path)
    device = next(each for each in airframe.sources if each.entry.driver == driver)
    places = ask_capture(log_format, path, lambda log: dict(log.places_by_order()))
    if stated_order := keys.get("gps_order") or getattr(device.settings, "gps_order", None):
        warnings += check_gps_order(places, stated_order, path)
    elif len(places) > 1:
        if is_site is None:
            is_site = partial(has_ground_at, open_terrain(airframe.policy.terrain, lambda _: None))
        keys["gps_order"] = choose_gps_order(places, is_site, path)
    if keys:
        # Devices that share a link share these keys, so setting them on one device is enough.
        airframe = airframe.changed({device.key.partition(".")[0]: {device.name: keys}})
    lacking = ask_capture(log_format, path, lambda log: dict(log.lacks()))
    warnings += check_supplied(lacking, device.settings.model_dump() | keys, path)
    absent = {
        device.link: f"it is not in {path.name}"
        for device in airframe.sources
        if device.link and device.link.kind != "file"
    }
    feed = FileFeed(file_sources(airframe.sources, registry), absent)
    feed.warnings = [*warnings, *feed.warnings]
    if problem := ask_capture(log_format, path, lambda log: log.date_problem()):
        feed.date_problem = (
            f"the times from {path.name} are written as UTC, but may not be: {problem}"
        )
    return airframe, feed


def _linked_to_log(airframe: Airframe, driver: str, path: Path) -> Airframe:
    """The airframe with the log in place of each link that this driver reads."""
    replaced = {device.link for device in airframe.sources if device.entry.driver == driver}
    if not replaced:
        raise InputError(f"the airframe has no {driver} link for {path.name} to stand in for")
    return airframe.relinked(
        {device: str(path.absolute()) for device in airframe.sources if device.link in replaced}
    )


def _is_recording(path: Path) -> bool:
    """Its suffix counts too, since its first bytes may be the damaged ones."""
    with path.open("rb") as file:
        return (
            file.read(len(_RECORDING_MAGIC)) == _RECORDING_MAGIC or path.suffix.lower() == ".mcap"
        )


def _body_camera(mount: Mount) -> dict[str, Any]:
    return {"camera": {"driver": "fixed", "mount": mount.model_dump()}}


def _plain_tables(
    path: Path, log_format: type[CaptureFormat], camera: Mount | None
) -> dict[str, Any]:
    """An airframe of one autopilot, with its gimbal or else a camera fixed to the body."""
    autopilot = {"driver": log_format.stands_in_for, "link": str(path.absolute())}
    sensors: dict[str, Any] = {"gimbal": autopilot}
    if camera is not None:
        sensors = _body_camera(camera)
    return {
        "name": path.stem,
        "position": {"autopilot": autopilot},
        "orientation": {"autopilot": autopilot},
        "sensors": sensors,
        **ask_capture(log_format, path, lambda log: dict(log.default_tables())),
    }


def _open_recording(
    path: Path,
    airframe: Airframe | None,
    camera: Mount | None,
    overrides: Iterable[str],
    registry: Registry,
) -> tuple[Airframe, Feed]:
    from sensorfusion.runtime.feeds.recording import Recording

    recording = Recording(path)
    if airframe is None:
        if recording.header is None:
            raise InputError(
                f"{path} holds no airframe; give a file made by --record, or if this one is "
                "damaged, give the flight's airframe file with --config"
            )
        # Format 1 stored the sinks. Opening it must not write to someone's files or hosts.
        tables = {key: table for key, table in recording.header.tables.items() if key != "sinks"}
        if camera is not None:
            tables["sensors"] = _body_camera(camera)
        tables = document.with_overrides(tables, overrides)
        airframe = build_airframe(tables, recording.header.folder, registry)
    recording.match_links(airframe)
    return airframe, recording
