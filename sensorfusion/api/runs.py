"""The commands `run`, `replay` and `sim`, as functions.

Each checks its arguments at once, and opens nothing until its first record is read. They share
these arguments:

- `overrides`: changes to the airframe, each "KEY=VALUE" as for --set.
- `dems`: DEM files or folders, which replace the airframe's.
- `outputs`: files to write, each by the sink that its suffix names.
- `record`: an MCAP file that takes every link's bytes.
- `sinks`: more sinks by name, already made.
- `state`: a file that keeps the targets and the operator's decisions, and gives them back next time.
- `coverage`: a GeoTIFF that takes the ground which the cameras saw.
"""

import tempfile
from collections.abc import Generator, Iterable, Mapping
from concurrent.futures import Future
from contextlib import ExitStack
from math import isfinite
from numbers import Real
from pathlib import Path
from typing import Any, NamedTuple

from sensorfusion.api.arguments import PathLike, Paths, as_exact_paths, as_path
from sensorfusion.api.streams import Stream
from sensorfusion.config.airframe import Airframe, load_airframe
from sensorfusion.config.overrides import with_dems
from sensorfusion.config.schema import Mount
from sensorfusion.coverage.store import CoverageMap
from sensorfusion.errors import InputError
from sensorfusion.interfaces.commands import Answer, Command
from sensorfusion.interfaces.records import Record
from sensorfusion.interfaces.settings import validated
from sensorfusion.interfaces.sinks import Sink
from sensorfusion.runtime.dispatch import Summary, file_sinks
from sensorfusion.runtime.feeds.base import Feed
from sensorfusion.runtime.feeds.live import feed_for
from sensorfusion.runtime.feeds.replays import open_replay
from sensorfusion.runtime.feeds.simulation import Stage, connect_simulation, create_simulation
from sensorfusion.runtime.pipeline import Pipeline

# A log brings no sinks, so these let a person watch its replay.
_WATCHING_SINKS = (
    "sinks.adsb.driver=sbs",
    "sinks.adsb.link=tcpin:127.0.0.1:30103",
    "sinks.radar.driver=radar",
    "sinks.radar.link=tcpin:127.0.0.1:8780",
)


class Run(Stream[Record]):
    """An iterator of a run's records. Each is yielded after the sinks were given it."""

    def __init__(
        self, pipeline: Pipeline, duration_s: float | None, speed: float | None = None
    ) -> None:
        if speed is not None and not (isfinite(speed) and speed > 0):
            raise InputError(f"speed is {speed}; it must be a number above 0")
        super().__init__(pipeline.records(duration_s, speed), pipeline.stop)
        self._pipeline = pipeline
        self._duration_s = duration_s
        self._speed = speed

    def command(self, command: Command) -> Future[Answer]:
        """Gives the run a MarkTarget, ChangeTarget, Undo or AskNextLook. Any thread may call it.

        The answer comes as the run is read on, so the thread that reads it must not wait for it.
        """
        return self._pipeline.commands.put(command)

    @property
    def summary(self) -> Summary:
        """The counts so far, the files that are written, and each device's latest health."""
        return self._pipeline.summary

    @property
    def coverage(self) -> CoverageMap | None:
        """The ground seen so far. It is None unless a file or a sink has asked for it."""
        return self._pipeline.coverage.map

    @property
    def is_real_time(self) -> bool:
        """False for a run that goes as fast as it can."""
        return self._pipeline.feed.is_real_time or self._speed is not None

    @property
    def is_closed(self) -> bool:
        """Whether the sinks have closed. Notices that they gave in closing may still follow."""
        return self._pipeline.is_closed

    @property
    def fraction_done(self) -> float | None:
        """From 0 to 1, or None where the end is not known."""
        if self._duration_s:
            return min(self._pipeline.elapsed_s / self._duration_s, 1.0)
        fraction: Any = self._pipeline.feed.fraction_done()
        # A format's plugin keeps this figure, so it may be anything.
        if isinstance(fraction, Real) and isfinite(fraction):
            return float(fraction)
        return None


def thin_health(run: Run, screen: Sink) -> None:
    """Speeds up a replay by making fewer Health records. Call it only if you ignore them."""
    if not run.is_real_time:
        run._pipeline.thin_health(screen)


class SimulatedRun(Run):
    """A run against simulators, which scores itself against their truth."""

    def __init__(
        self, pipeline: Pipeline, duration_s: float, stage: Stage, resources: ExitStack
    ) -> None:
        super().__init__(pipeline, duration_s)
        self.score: dict[str, Any] = {}  # as `sim --json` prints it; empty until the run has ended
        self._resources = resources
        self._items = _scored(self._items, stage, resources, self.score)

    def close(self) -> None:
        with self._resources:
            super().close()


def _scored(
    records: Generator[Record, None, None],
    stage: Stage,
    resources: ExitStack,
    score: dict[str, Any],
) -> Generator[Record, None, None]:
    with resources:
        resources.callback(records.close)
        for record in records:
            stage.observe(record)
            yield record
        score.update(stage.score())


class Simulation(NamedTuple):
    records: list[Record]
    score: dict[str, Any]  # as `sim --json` prints it


def run(
    airframe: Airframe | PathLike,
    duration_s: float | None = None,
    overrides: Iterable[str] = (),
    *,
    dems: Paths = (),
    outputs: Paths = (),
    record: PathLike | None = None,
    sinks: Mapping[str, Sink] | None = None,
    state: PathLike | None = None,
    coverage: PathLike | None = None,
) -> Run:
    """Runs an airframe on its links and sinks, and yields its records. Stop reading to end it.

    It never replaces a file. Where one exists, it writes name-2, name-3 and so on.
    """
    airframe = as_airframe(airframe, with_dems(overrides, as_exact_paths(dems, "dems")))
    feed = feed_for(airframe.sources, airframe.registry)
    pipeline = _pipeline(
        airframe, feed, outputs, record, sinks, coverage, keeps_files=True, state=state
    )
    return Run(pipeline, duration_s)


def replay(
    log: PathLike,
    airframe: Airframe | PathLike | None = None,
    camera_deg: tuple[float, float, float] | None = None,
    overrides: Iterable[str] = (),
    *,
    duration_s: float | None = None,
    speed: float | None = None,
    watch: bool = False,
    heading_deg: float | None = None,
    pitch_deg: float | None = None,
    agl_m: float | None = None,
    takeoff_amsl_m: float | None = None,
    heading_from: str | None = None,
    gps_order: str | None = None,
    dems: Paths = (),
    outputs: Paths = (),
    record: PathLike | None = None,
    sinks: Mapping[str, Sink] | None = None,
    coverage: PathLike | None = None,
) -> Run:
    """Yields the records of a flight log or a recording.

    `camera_deg` is the yaw, pitch and roll of a camera that is fixed to the body. `speed` plays at
    that many times real time. `watch` serves the radar page and ADS-B on loopback.

    For a video's telemetry, `heading_deg`, `pitch_deg` and `agl_m` supply what the file lacks.
    For DJI's, `takeoff_amsl_m` gives the altitude, and `heading_from` is "gimbal" or "aircraft".
    `gps_order` is "lat-lon" or "lon-lat", for subtitles that do not show which they are.
    """
    changes = with_dems(overrides, as_exact_paths(dems, "dems"))
    if watch:
        changes = [*_WATCHING_SINKS, *changes]
    camera = None
    if camera_deg is not None:
        camera = as_mount(camera_deg)
    if airframe is not None:
        airframe = as_airframe(airframe, changes)
    supplied = {
        "heading_deg": heading_deg,
        "pitch_deg": pitch_deg,
        "agl_m": agl_m,
        "takeoff_amsl_m": takeoff_amsl_m,
        "heading_from": heading_from,
        "gps_order": gps_order,
    }
    airframe, feed = open_replay(log, airframe, camera, changes, supplied)
    return Run(_pipeline(airframe, feed, outputs, record, sinks, coverage), duration_s, speed)


def start_simulation(
    airframe: Airframe | PathLike,
    duration_s: float = 60.0,
    overrides: Iterable[str] = (),
    fast: bool = True,
    record: PathLike | None = None,
    *,
    outputs: Paths = (),
    sinks: Mapping[str, Sink] | None = None,
    state: PathLike | None = None,
    coverage: PathLike | None = None,
    **scene: Any,
) -> SimulatedRun:
    """As `simulate`, but it yields the records as they come, and keeps none."""
    airframe = as_airframe(airframe, overrides)
    recording = Path(record) if record else None
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        stage = create_simulation(
            airframe,
            folder,
            scene | {"duration_s": duration_s, "is_real_time": not fast},
            recording,
        )
        airframe, feed = connect_simulation(airframe, stage, fast, stack)
        pipeline = _pipeline(airframe, feed, outputs, record, sinks, coverage, state=state)
        return SimulatedRun(pipeline, duration_s, stage, stack.pop_all())


def simulate(
    airframe: Airframe | PathLike,
    duration_s: float = 60.0,
    overrides: Iterable[str] = (),
    fast: bool = True,
    record: PathLike | None = None,
    *,
    outputs: Paths = (),
    sinks: Mapping[str, Sink] | None = None,
    coverage: PathLike | None = None,
    **scene: Any,
) -> Simulation:
    """Runs an airframe against simulators. `scene` takes the fields of the simulators' Scene.

    With `fast` it runs in memory, as fast as it can. Without, it uses loopback sockets in real time.
    """
    with start_simulation(
        airframe,
        duration_s,
        overrides,
        fast,
        record,
        outputs=outputs,
        sinks=sinks,
        coverage=coverage,
        **scene,
    ) as flight:
        records = list(flight)
    return Simulation(records, flight.score)


def as_airframe(airframe: Airframe | PathLike, overrides: Iterable[str]) -> Airframe:
    if isinstance(airframe, Airframe):
        return airframe.overridden(overrides)
    return load_airframe(airframe, overrides)


def as_mount(camera_deg: tuple[float, float, float]) -> Mount:
    names = ("yaw_deg", "pitch_deg", "roll_deg")
    if len(camera_deg) != len(names):
        raise InputError("camera_deg needs a yaw, a pitch and a roll, as (0, -90, 0)")
    return validated(Mount, dict(zip(names, camera_deg, strict=True)), "", Path())


def _pipeline(
    airframe: Airframe,
    feed: Feed,
    outputs: Paths,
    record: PathLike | None,
    sinks: Mapping[str, Sink] | None,
    coverage: PathLike | None,
    keeps_files: bool = False,
    state: PathLike | None = None,
) -> Pipeline:
    files = file_sinks(as_exact_paths(outputs, "outputs"), airframe.registry)
    recording = Path(record) if record else None
    state_path = Path(state) if state else None
    coverage_path = None if coverage is None else as_path(coverage, "coverage")
    return Pipeline(
        airframe, feed, files, sinks or {}, recording, keeps_files, state_path, coverage_path
    )
