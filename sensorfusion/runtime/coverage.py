"""Maps a run's searched ground from its cameras' views.

Live, this runs on a thread of its own, as a sink does, so that it never delays a fix. Which views
are mapped depends on the views alone, so a replay gives the same coverage.
"""

import time
from collections.abc import Callable
from contextlib import suppress
from math import acos, inf
from pathlib import Path
from typing import Any

from sensorfusion.config.airframe import Airframe
from sensorfusion.coverage.store import CoverageMap
from sensorfusion.coverage.viewshed import CameraView, Viewshed
from sensorfusion.errors import InputError, describe
from sensorfusion.fusion.engine import Engine
from sensorfusion.geo.geodesy import nearby_distance_m
from sensorfusion.geo.lens import narrow_fov_rad
from sensorfusion.geo.terrain import Terrain
from sensorfusion.interfaces.records import Coverage, Origin
from sensorfusion.interfaces.settings import Settings
from sensorfusion.interfaces.sinks import Sink, SinkContext
from sensorfusion.runtime.dispatch import Dispatcher
from sensorfusion.runtime.notices import Announce
from sensorfusion.runtime.outputs import require_tiff_name
from sensorfusion.runtime.sink_workers import SinkWorker

_REPORT_INTERVAL_S = 1.0
# A view is mapped once it has moved by this share of the image. One that has moved less waits for
# `_SLOW_INTERVAL_S`, and one that has hardly moved is never mapped.
_LARGE_CHANGE = 0.2
_SLIGHT_CHANGE = 0.01
_SLOW_INTERVAL_S = 1.0
# All cameras together may test this many places a second, which takes up to 8% of a core. Views
# beyond that are passed over, so a fast sweep leaves gaps and never claims too much.
_PLACES_PER_S = 400_000
_BURST_S = 3.0
_USUAL_HEIGHT_M = 30.0  # for judging a camera's movement, where the ground is unknown
# The file is saved this often, or so that saving takes 1% of the time if that is less often.
_SAVE_INTERVAL_S = 30.0
_SAVE_TIME_SHARE = 0.01


class CoverageMapper(Sink):
    """A sink whose records are `CameraView`s. `emit`, if it is set, takes the tiles that change."""

    writes_to = "nothing"
    accepts = ()

    def __init__(
        self, terrain: Terrain | None, max_range_m: float, origin: Origin, path: Path | None
    ) -> None:
        super().__init__(Settings(), SinkContext(origin=origin, terrain=terrain))
        self.map = CoverageMap()
        self.path = path
        self.emit: Callable[[Coverage], None] | None = None
        self._viewshed = Viewshed(terrain, max_range_m)
        self._last_mapped: dict[str, CameraView] = {}
        self._unmapped: dict[str, CameraView] = {}  # each camera's latest, if it was passed over
        self._busy_until_s = -inf
        self._reported_s = -inf
        self._utc_s: float | None = None
        self._next_save_s = time.monotonic() + _SAVE_INTERVAL_S
        self._saved_version = 0

    def write(self, record: Any) -> None:
        view: CameraView = record
        self._utc_s = view.utc_s
        self._unmapped[view.sensor] = view
        if view.time_s >= self._busy_until_s:
            # The camera that has waited longest goes first, so that none is starved.
            for waiting in sorted(self._unmapped.values(), key=self._last_mapped_s):
                if self._is_due(waiting):
                    self._map(waiting)
                    break
        if abs(view.time_s - self._reported_s) >= _REPORT_INTERVAL_S:
            self._reported_s = view.time_s
            self._report()

    def tick(self, now_s: float) -> None:
        """Saves the file now and then, so that a run that is killed loses little."""
        if self.path and now_s >= self._next_save_s and self.map.version != self._saved_version:
            self._saved_version = self.map.version
            with suppress(OSError, InputError):  # The last save reports what is wrong.
                self.map.write_geotiff(self.path)
            took_s = time.monotonic() - now_s
            self._next_save_s = now_s + max(_SAVE_INTERVAL_S, took_s / _SAVE_TIME_SHARE)

    def close(self) -> None:
        for view in list(self._unmapped.values()):
            self._map(view)
        self._report()

    def _last_mapped_s(self, view: CameraView) -> float:
        former = self._last_mapped.get(view.sensor)
        return former.time_s if former else -inf

    def _is_due(self, view: CameraView) -> bool:
        former = self._last_mapped.get(view.sensor)
        if former is None:
            return True
        if view.time_s - former.time_s >= _SLOW_INTERVAL_S:
            return self._change(former, view) >= _SLIGHT_CHANGE
        return self._change(former, view) >= _LARGE_CHANGE

    def _change(self, former: CameraView, view: CameraView) -> float:
        """Roughly how far the picture has moved, as a share of the image's shorter side."""
        cos_half_turn = abs(sum(a * b for a, b in zip(former.rotation, view.rotation, strict=True)))
        turn_rad = 2 * acos(min(cos_half_turn, 1.0))
        move_m = nearby_distance_m(former.lat, former.lon, view.lat, view.lon)
        move_m += abs(view.alt_amsl_m - former.alt_amsl_m)
        zoom_change = abs(view.lens.fx / former.lens.fx - 1)
        return (turn_rad + move_m / self._height_m(view)) / narrow_fov_rad(view.lens) + zoom_change

    def _height_m(self, view: CameraView) -> float:
        terrain = self.context.terrain
        ground_amsl_m = terrain.height_amsl_m(view.lat, view.lon) if terrain else None
        if ground_amsl_m is None:
            ground_amsl_m = view.level_ground_amsl_m
        if ground_amsl_m is None:
            return _USUAL_HEIGHT_M
        return max(view.alt_amsl_m - ground_amsl_m, 1.0)

    def _map(self, view: CameraView) -> None:
        del self._unmapped[view.sensor]
        self._last_mapped[view.sensor] = view
        places = self._viewshed.add(view, self.map)
        self._busy_until_s = (
            max(self._busy_until_s, view.time_s - _BURST_S) + places / _PLACES_PER_S
        )

    def _report(self) -> None:
        if self.emit and (changes := self.map.take_changes(self._utc_s, self.context.origin)):
            self.emit(changes)


class RunCoverage:
    """A run's mapper, its thread and its file. Making one checks that the file can be written."""

    def __init__(
        self,
        airframe: Airframe,
        terrain: Terrain | None,
        origin: Origin,
        dispatcher: Dispatcher,
        announce: Announce,
        path: Path | None,
        may_replace: bool,
    ) -> None:
        self.map: CoverageMap | None = None  # None unless the ground is being mapped
        self._has_camera = any(sensor.entry.lens for sensor in airframe.sensors)
        if path:
            require_tiff_name(path)
            if not self._has_camera:
                raise InputError(
                    "coverage needs a camera's field of view, and no sensor has a lens; add one, "
                    "as --set sensors.NAME.lens={width=1920,height=1080,hfov_deg=70}"
                )
            path = dispatcher.claim(path, may_replace)
        self._mapper = CoverageMapper(terrain, airframe.policy.terrain.max_range_m, origin, path)
        self._worker = SinkWorker("coverage", "coverage", self._mapper, announce)
        self._dispatcher = dispatcher
        self._announce = announce

    def open(self, engine: Engine, emit: Callable[[Coverage], None], is_real_time: bool) -> None:
        """Starts mapping, if anything wants it."""
        sinks = self._dispatcher.sinks_of(Coverage)
        # Nobody can watch a page while a run goes as fast as it can, so a page alone is no reason.
        is_watched = any(is_real_time or not _is_page(sink) for sink in sinks)
        if not (self._has_camera and (is_watched or self._mapper.path)):
            return
        self.map = self._mapper.map
        if sinks:
            self._mapper.emit = emit
        self._worker.open(threaded=is_real_time)
        engine.send_views_to(self._worker.put)

    def finish(self) -> None:
        """Maps the views that still wait, and emits the last changes."""
        self._worker.close()

    def close(self) -> None:
        """Writes the file. Call it after the dispatcher has closed, since it adds to the summary."""
        self.finish()
        path = self._mapper.path
        if path is None or self.map is None:
            return
        has_failed = bool(self._worker.errors or self._worker.dropped)
        try:
            self.map.write_geotiff(path)
        except (OSError, InputError) as error:
            self._announce("coverage", f"cannot write {path}: {describe(error)}")
            has_failed = True
        if has_failed:
            self._dispatcher.summary.failed_sinks.append("coverage")
            self._dispatcher.summary.failed_files.append(path)


def _is_page(sink: Sink) -> bool:
    link = sink.context.link
    return sink.writes_to == "server" and not (link and link.is_broker)
