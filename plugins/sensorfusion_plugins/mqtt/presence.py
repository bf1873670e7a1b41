"""Which aircraft the base hears, how old their news is, and how good their clocks are."""

import time
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from math import inf
from typing import Literal

from sensorfusion.plugin import Health
from sensorfusion_plugins.mqtt.messages import DeviceState, Sender

MAX_RUNS = 500
_SILENT_AFTER_S = 12.0  # An aircraft sends its status every five seconds.
# The least delay among this many poses is the clock's error. Smaller errors do little harm.
_CLOCK_SAMPLES = 30
_MIN_CLOCK_SAMPLES = 3
_WRONG_CLOCK_S = 3.0
# A restart's old run is silent at once. Two that both speak for this long are two aircraft.
_OVERLAP_S = 3.0
_ORIGIN_WORDS = {"live": "live", "replay": "replayed", "sim": "simulated"}
_STATE_SENTENCES = {"up": "its link is up", "lost": "its link is lost", "stopped": "it has stopped"}
# One that has landed and was shut down must not hold an alarm for the rest of the search.
_HEALTH_STATES: dict[str, Literal["ok", "waiting", "lost"]] = {
    "up": "ok",
    "stopped": "waiting",
    "lost": "lost",
}


@dataclass(eq=False)
class Run:
    sender: Sender
    name: str  # As it is shown. It has a number if another aircraft took its name first.
    state: Literal["up", "stopped", "lost"] = "lost"
    first_heard_s: float = inf  # These two leave out retained messages.
    heard_s: float = -inf
    utc_s: float = 0.0  # Of its last pose.
    clock_error_s: float = 0.0
    devices: tuple[DeviceState, ...] = ()
    message_count: int = 0
    latest_seqs: dict[str, int] = field(default_factory=dict)  # For each of its topics.
    # How far each recent pose's time was ahead of the base's clock.
    leads_s: deque[float] = field(default_factory=lambda: deque(maxlen=_CLOCK_SAMPLES))

    def clock_error_at(self, utc_s: float) -> float:
        """What to take from a report's time. A live one from the future is taken as made now.

        That comes before the clock is measured, and would make every other aircraft's seem stale.
        """
        lead_s = utc_s - time.time()
        if self.sender.origin == "live" and lead_s > self.clock_error_s + _WRONG_CLOCK_S:
            return lead_s
        return self.clock_error_s


class Presence:
    """`notify` takes a source, a message and whether it warns."""

    def __init__(self, notify: Callable[[str, str, bool], None]) -> None:
        self._notify = notify
        self._runs: dict[Sender, Run] = {}
        self._states: dict[str, str] = {}
        self._checked_s = time.monotonic()

    def run_of(self, sender: Sender) -> Run:
        if sender not in self._runs:
            origins = {each.origin for each in self._runs}
            if sender.origin not in origins and (origins or sender.origin != "live"):
                word = _ORIGIN_WORDS[sender.origin]
                message = f"it is {word}, so its targets join only those of other {word} aircraft"
                if origins:
                    message += "; the searched ground of all is shown as one"
                self._notify(sender.aircraft, message, True)
            if len(self._runs) >= MAX_RUNS:
                del self._runs[min(self._runs.values(), key=lambda run: run.heard_s).sender]
            self._runs[sender] = Run(sender, sender.aircraft)
        return self._runs[sender]

    def note_heard(self, run: Run) -> None:
        run.heard_s = time.monotonic()
        run.first_heard_s = min(run.first_heard_s, run.heard_s)
        run.message_count += 1
        if run.state == "lost":  # One that has stopped may still send what it had left.
            run.state = "up"

    def note_pose_time(self, run: Run, utc_s: float) -> None:
        """A replay's or a simulation's times are meant to be other than the base's."""
        if run.sender.origin != "live":
            return
        run.leads_s.append(utc_s - time.time())
        error_s = max(run.leads_s)
        if (
            len(run.leads_s) < _MIN_CLOCK_SAMPLES
            or abs(error_s - run.clock_error_s) < _WRONG_CLOCK_S
        ):
            return
        run.clock_error_s = error_s if abs(error_s) >= _WRONG_CLOCK_S else 0.0
        message = "its clock agrees with the base's again"
        if run.clock_error_s:
            side = "ahead of" if error_s > 0 else "behind"
            message = f"its clock is {abs(error_s):,.0f} s {side} the base's, which is allowed for"
        self._notify(run.name, message, bool(run.clock_error_s))

    def health(self, now_s: float) -> Iterator[Health]:
        """For each aircraft, its link and then its devices. It also announces what has changed."""
        interval_s = max(now_s - self._checked_s, 1e-3)
        self._checked_s = now_s
        self._number_namesakes()
        runs = sorted(self._runs.values(), key=lambda run: (run.heard_s, run.utc_s))
        latest_runs = {run.name: run for run in runs}
        self._states = {name: word for name, word in self._states.items() if name in latest_runs}
        for run in latest_runs.values():
            age_s = now_s - run.heard_s
            state = run.state
            if state == "up" and age_s >= _SILENT_AFTER_S:
                state = "lost"
            if age_s < inf and self._states.get(run.name) != state:
                self._states[run.name] = state
                self._notify(run.name, _STATE_SENTENCES[state], state == "lost")
            yield _link_health(run, state, age_s, run.message_count / interval_s)
            run.message_count = 0
            for device in run.devices:
                yield _device_health(run, device, is_heard=state == "up")

    def _number_namesakes(self) -> None:
        heard = sorted(
            (run for run in self._runs.values() if run.heard_s > -inf),
            key=lambda run: run.first_heard_s,
        )
        for index, run in enumerate(heard):
            rivals = [
                other
                for other in heard[:index]
                if other.sender.aircraft == run.sender.aircraft
                and other.heard_s > run.first_heard_s + _OVERLAP_S
            ]
            if rivals and run.name == run.sender.aircraft:
                run.name = f"{run.sender.aircraft} ({len(rivals) + 1})"
                message = (
                    "two aircraft have this name, so they count as one; give each its own `name`"
                )
                self._notify(run.sender.aircraft, message, True)


def _link_health(run: Run, state: str, age_s: float, rate_hz: float) -> Health:
    detail = "not heard since the base started"
    if age_s < inf:
        detail = f"heard {max(age_s, 0):.0f} s ago"
    if state != "up":
        detail = f"{state}; {detail}"
    return Health(
        utc_s=time.time(),
        name=run.name,
        role="aircraft",
        driver="mqtt",
        link=_ORIGIN_WORDS[run.sender.origin],
        state=_HEALTH_STATES[state],
        detail=detail,
        rate_hz=rate_hz,
        errors=0,
        dropped=0,
        aircraft=run.name,
    )


def _device_health(run: Run, device: DeviceState, is_heard: bool) -> Health:
    if not is_heard:
        device = device._replace(state="waiting", detail="its aircraft is not heard")
    return Health(
        utc_s=time.time(),
        name=f"{run.name} {device.name}",
        role=device.role,
        driver="",
        link=None,
        state=device.state,
        detail=device.detail,
        rate_hz=0.0,
        errors=0,
        dropped=0,
        aircraft=run.name,
    )
