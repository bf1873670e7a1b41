"""Maps a device's own timestamps onto the clock that its bytes arrive by."""

_DRIFT = 2e-4  # the offset creeps up this fast, to follow a crystal that runs slow
_REBOOT_STEP_S = 2.0  # smaller backward steps are messages stamped out of order
_FROZEN_S = 0.5
# A lasting delay is a congested link, and stays a delay. It is a new clock if it follows a silence,
# as after a quick reboot, or is longer than any link's.
_EXCESS_S, _EXCESS_LASTS_S, _SILENCE_S, _LONGEST_DELAY_S = 1.0, 3.0, 2.5, 10.0


class DeviceClock:
    """Keeps the smallest delay seen, through drift, wrap and reboot. That removes radio jitter."""

    __slots__ = ("_arrival_s", "_changed_s", "_late_since_s", "_offset_s", "_stamp_s")

    def __init__(self, stamp_s: float, arrival_s: float, delay_s: float = 0.0) -> None:
        self._offset_s = arrival_s - delay_s - stamp_s
        self._stamp_s, self._arrival_s, self._changed_s = stamp_s, arrival_s, arrival_s
        self._late_since_s: float | None = None

    def map(self, stamp_s: float, arrival_s: float, wraps_at_s: float | None = None) -> float:
        if wraps_at_s:
            stamp_s += round((arrival_s - self._offset_s - stamp_s) / wraps_at_s) * wraps_at_s
        if stamp_s != self._stamp_s:
            self._changed_s = arrival_s
        offset_s = self._offset_s + _DRIFT * (arrival_s - self._arrival_s)
        excess_s = arrival_s - stamp_s - offset_s
        if excess_s <= _EXCESS_S:
            self._late_since_s = None
        elif self._late_since_s is None and (
            arrival_s - self._arrival_s > _SILENCE_S or excess_s > _LONGEST_DELAY_S
        ):
            self._late_since_s = arrival_s
        if (
            excess_s < 0
            or stamp_s < self._stamp_s - _REBOOT_STEP_S
            or arrival_s - self._changed_s > _FROZEN_S
            or (self._late_since_s is not None and arrival_s - self._late_since_s > _EXCESS_LASTS_S)
        ):
            offset_s, self._late_since_s = arrival_s - stamp_s, None
        self._offset_s, self._stamp_s, self._arrival_s = offset_s, stamp_s, arrival_s
        return stamp_s + offset_s
