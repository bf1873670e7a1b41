"""Carries out an operator's commands on one aircraft's targets."""

from collections.abc import Callable

from sensorfusion.config.airframe import Airframe
from sensorfusion.errors import InputError
from sensorfusion.fusion.decisions import News
from sensorfusion.fusion.locate import Locator
from sensorfusion.fusion.next_look import next_look
from sensorfusion.fusion.rays import Ray, Refused
from sensorfusion.fusion.timeline import Timeline
from sensorfusion.fusion.tracking import Tracker
from sensorfusion.fusion.tracking.measurements import Depth, Seen
from sensorfusion.interfaces.commands import (
    Answer,
    AskNextLook,
    ChangeTarget,
    Command,
    MarkTarget,
    NextLook,
    Restore,
)
from sensorfusion.interfaces.records import Record, Track
from sensorfusion.interfaces.samples import Identity, Pixel

# A crosshair that holds still is located only every two seconds.
_MAX_CROSSHAIR_AGE_S = 3.5
# With no stamp, a pixel is taken at the newest of these moments that has a pose.
_POSE_AGES_S = (0.0, 0.05, 0.1, 0.2, 0.4, 0.8, 1.2)


class Operator:
    def __init__(
        self,
        airframe: Airframe,
        timeline: Timeline,
        locator: Locator,
        tracker: Tracker,
        emit: Callable[[Record], None],
    ) -> None:
        self.crosshairs: dict[str, tuple[float, Seen]] = {}  # Each one's latest, and when it came.
        self._airframe = airframe
        self._timeline = timeline
        self._locator = locator
        self._tracker = tracker
        self._decisions = tracker.decisions
        self._emit = emit

    def obey(self, command: Command, now_s: float, utc_s: float) -> Answer:
        """Raises InputError, and then changes nothing."""
        if isinstance(command, AskNextLook):
            return self._next_look(command.id)
        if isinstance(command, MarkTarget):
            news = self._mark(command, now_s, utc_s)
        elif isinstance(command, ChangeTarget):
            news = self._decisions.change(command)
        elif isinstance(command, Restore):
            self._tracker.lifecycle.last_number = max(
                command.last_number, self._tracker.lifecycle.last_number
            )
            news = self._decisions.restore(command.targets)
        else:
            news = self._undo()
        for record in news:
            self._emit(record)
        return next((record for record in reversed(news) if isinstance(record, Track)), None)

    def _undo(self) -> News:
        news = self._decisions.undo()
        target = self._tracker.lifecycle.targets.get(news[0].id)
        if target and target.id not in self._decisions.known:  # A mark was taken back.
            self._tracker.lifecycle.end(target, None)
        return news

    def _mark(self, command: MarkTarget, now_s: float, utc_s: float) -> News:
        if command.sensor is not None and command.sensor not in self._timeline.sensors:
            raise InputError(
                f"there is no such sensor; choose from: {', '.join(self._timeline.sensors)}"
            )
        seen = None if command.pixel else self._crosshair(command.sensor, now_s)
        try:
            if seen is None:
                ray = self._pixel_ray(command, now_s, utc_s)
                seen = Seen(ray, self._locator.intersect(ray))
        except Refused as refused:
            raise InputError(f"nothing was marked. {refused.message}") from refused
        if seen.depth == Depth.NOTHING:
            raise InputError(
                "nothing was marked, as that meets no known ground; look lower, or give a DEM"
            )
        known_ids = set(self._decisions.known)
        target_id, news = self._tracker.mark(seen, now_s)
        change = ChangeTarget(id=target_id, name=command.name or None, status="confirmed")
        others = [record for record in news if record.id != target_id]
        return [*others, *self._decisions.change(change, is_new=target_id not in known_ids)]

    def _crosshair(self, sensor: str | None, now_s: float) -> Seen | None:
        fresh = [
            (seen.depth != Depth.NOTHING, time_s, seen)
            for name, (time_s, seen) in self.crosshairs.items()
            if sensor in (None, name) and now_s - time_s < _MAX_CROSSHAIR_AGE_S
        ]
        return max(fresh, key=lambda entry: entry[:2])[2] if fresh else None

    def _pixel_ray(self, command: MarkTarget, now_s: float, utc_s: float) -> Ray:
        """With no pixel, this is the centre of a camera that has no crosshair."""
        for device in self._airframe.sensors:
            if device.entry.lens and command.sensor in (None, device.name):
                break
        else:
            cause = "no sensor has a lens" if command.pixel else "no crosshair is located now"
            raise InputError(f"nothing was marked, as {cause}")
        lens = device.entry.lens.lens
        u, v = command.pixel or (lens.cx, lens.cy)
        width, height = command.frame_size if command.pixel and command.frame_size else (None, None)
        pixel = Pixel(time_s=now_s, u=u, v=v, width=width, height=height)
        ages_s = _POSE_AGES_S if command.utc_s is None else (utc_s - command.utc_s,)
        sensor = self._timeline.sensors[device.name]
        for age_s in ages_s:
            late_s = age_s + device.entry.latency_s
            try:
                aim = self._timeline.aim(sensor, now_s - late_s)
                return self._timeline.ray(aim, pixel, utc_s - late_s)
            except Refused as error:
                refused = error
        raise refused

    def _next_look(self, target_id: Identity) -> NextLook:
        known = self._decisions.find(target_id)
        target = self._tracker.lifecycle.targets.get(known.track.id)
        if known.track.if_still is None:
            raise InputError(
                "this target moves, so a look from another side would not place it better"
            )
        if target is None or target.stillness.fit is None:
            raise InputError("look at this target once more, from any side, and then ask again")
        try:
            return next_look(target.stillness.views, target.filtered.ray, target.stillness.fit)
        except (ArithmeticError, ValueError) as error:  # Asking for advice must never end a run.
            raise InputError("no look can be advised yet; look at this target again") from error
