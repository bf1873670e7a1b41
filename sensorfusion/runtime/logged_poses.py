"""A sensor's pose at chosen moments of a flight log, through the same Timeline as a replay's."""

from collections.abc import Callable, Iterator, Sequence
from math import isfinite
from numbers import Real
from pathlib import Path

import numpy as np

from sensorfusion.config.airframe import Airframe
from sensorfusion.errors import InputError
from sensorfusion.fusion.rays import Refused
from sensorfusion.fusion.sensor_pose import SensorPose
from sensorfusion.fusion.timeline import Timeline
from sensorfusion.geo.terrain import Terrain
from sensorfusion.interfaces.faults import PLUGIN_FAILURES, report_fault
from sensorfusion.interfaces.records import iso_time
from sensorfusion.interfaces.samples import Orientation, Position
from sensorfusion.runtime.feeds.files import capture_format
from sensorfusion.runtime.feeds.replays import open_replay
from sensorfusion.runtime.listening import Heard, Listener
from sensorfusion.runtime.telemetry import read_ahead_s, with_history_for_reading_ahead

# A telemetry link delays each message by a different amount. The least, among this many samples
# on each side of a moment, is taken as none.
_DELAY_WINDOW = 50
# A larger change between the two clocks comes from a reboot or a gap, and is not a delay.
_MAX_DELAY_S = 1.0
# An autopilot may record one shot twice, as for two cameras that it triggers together.
_SAME_TRIGGER_S = 0.05


class LoggedFlight:
    """Making one reads the log once, to date it. `airframe` is as `open_replay` gave it."""

    def __init__(self, log: Path, airframe: Airframe) -> None:
        self._log = log
        self._airframe = airframe
        self.is_utc = True  # Whether its dates are.
        dates = [
            (heard.utc_s, heard.time_s)
            for heard in self._open()[1]
            if isinstance(heard.sample, Position | Orientation) and not heard.sample.steady
        ]
        if not dates:
            raise InputError(f"{log} holds no position or attitude; give the log of this flight")
        self._utc_s, self._times_s = np.array(sorted(dates)).T

    def _open(self) -> tuple[Airframe, Iterator[Heard]]:
        """The samples name the devices of the airframe that comes with them."""
        airframe, feed = open_replay(self._log, self._airframe)
        self.is_utc = not feed.date_problem
        return airframe, Listener(airframe.sources, feed, lambda source, message: None).samples()

    def triggers_utc_s(self, on_problem: Callable[[str], None]) -> list[float]:
        """When the autopilot triggered a camera, in order."""
        log_format = capture_format(self._log, self._airframe.registry)
        if log_format is None:
            return []
        try:
            given = list(log_format(self._log).triggers_utc_s())
        except PLUGIN_FAILURES as error:
            cause = report_fault(str(self._log), error)
            on_problem(f"the camera triggers in {self._log.name} cannot be read: {cause}")
            return []
        triggers: list[float] = []
        for utc_s in sorted(
            float(each) for each in given if isinstance(each, Real) and isfinite(each)
        ):
            if not triggers or utc_s - triggers[-1] > _SAME_TRIGGER_S:
                triggers.append(utc_s)
        return triggers

    def poses(
        self, sensor_name: str, moments_utc_s: Sequence[float], terrain: Terrain | None
    ) -> list[SensorPose | Refused]:
        """It reads the log again, and keeps only the recent part of it in memory."""
        airframe, samples = self._open()
        airframe = with_history_for_reading_ahead(airframe)
        timeline = Timeline(airframe, terrain, lambda source, message: None)
        sensor = timeline.sensors[sensor_name]
        answers: dict[int, SensorPose | Refused] = {}
        waiting = []
        for index, utc_s in enumerate(moments_utc_s):
            if self._utc_s[0] <= utc_s <= self._utc_s[-1]:
                waiting.append((self._time_s(utc_s), index))
            else:
                answers[index] = self._outside(utc_s)
        waiting.sort(reverse=True)

        def answer_until(time_s: float) -> None:
            while waiting and waiting[-1][0] <= time_s:
                moment_s, index = waiting.pop()
                try:
                    answers[index] = timeline.pose(sensor, moment_s)
                except Refused as refused:
                    answers[index] = refused

        lag_s = read_ahead_s(self._airframe.policy.timeline)
        for device, sample, time_s, _ in samples:
            answer_until(time_s - lag_s)
            if not waiting:
                break
            timeline.add(device, sample, time_s)
        answer_until(np.inf)
        return [answers[index] for index in range(len(moments_utc_s))]

    def _time_s(self, utc_s: float) -> float:
        """The moment on the replay's clock, which follows the autopilot's and skips long gaps."""
        after = int(np.searchsorted(self._utc_s, utc_s))
        near = slice(max(after - _DELAY_WINDOW, 0), after + _DELAY_WINDOW)
        offsets_s = self._utc_s[near] - self._times_s[near]
        own_s = self._utc_s[after] - self._times_s[after]
        return float(utc_s - offsets_s[np.abs(offsets_s - own_s) < _MAX_DELAY_S].min())

    def _outside(self, utc_s: float) -> Refused:
        early_s = self._utc_s[0] - utc_s
        apart = (
            f"{early_s:.0f} s before" if early_s > 0 else f"{utc_s - self._utc_s[-1]:.0f} s after"
        )
        span = f"{iso_time(float(self._utc_s[0]))} to {iso_time(float(self._utc_s[-1]))}"
        return Refused(
            "outside_log",
            f"It was taken {apart} the log, which runs from {span}. "
            "If the camera's clock is wrong or in local time, correct it with --offset.",
        )
