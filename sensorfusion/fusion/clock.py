"""Maps a device's own timestamps onto the clock by which its bytes arrive.

A link can only delay a sample. So the offset between the clocks is the smallest value of arrival
minus stamp that has been seen, which is free of the radio's jitter. It is found afresh when the
device's clock is seen to have restarted or stopped.
"""

# The offset creeps up at this rate, to follow a crystal that runs up to 200 ppm slow.
_DRIFT_S_PER_S = 2e-4
# A smaller step back is only a message that was stamped out of order.
_REBOOT_STEP_S = 2.0
_FROZEN_AFTER_S = 0.5
# A lasting delay is a congested link, and stays a delay. But it is a new clock if it follows a
# silence, as after a quick reboot, or if it is longer than any link's.
_SUSPECT_DELAY_S = 1.0
_SUSPECT_FOR_S = 3.0
_SILENCE_S = 2.5
_MAX_LINK_DELAY_S = 10.0


class DeviceClock:
    __slots__ = ("_last_arrival_s", "_last_stamp_s", "_offset_s", "_suspect_since_s", "_ticked_s")

    def __init__(self, stamp_s: float, arrival_s: float, delay_s: float = 0.0) -> None:
        self._offset_s = arrival_s - delay_s - stamp_s
        self._last_stamp_s = stamp_s
        self._last_arrival_s = arrival_s
        self._ticked_s = arrival_s  # When the stamp last changed.
        self._suspect_since_s: float | None = None

    def map(self, stamp_s: float, arrival_s: float, wraps_at_s: float | None = None) -> float:
        """The stamp on the arrival clock. `wraps_at_s` is where the device's counter overflows."""
        behind_s = arrival_s - self._offset_s - stamp_s
        if wraps_at_s and abs(behind_s) > 0.5 * wraps_at_s:
            stamp_s += round(behind_s / wraps_at_s) * wraps_at_s
        if stamp_s != self._last_stamp_s:
            self._ticked_s = arrival_s
        self._offset_s += _DRIFT_S_PER_S * (arrival_s - self._last_arrival_s)
        delay_s = arrival_s - stamp_s - self._offset_s
        is_new_clock = self._is_new_clock(delay_s, arrival_s)
        has_rebooted = stamp_s < self._last_stamp_s - _REBOOT_STEP_S
        is_frozen = arrival_s - self._ticked_s > _FROZEN_AFTER_S
        if delay_s < 0.0 or has_rebooted or is_frozen or is_new_clock:
            self._offset_s = arrival_s - stamp_s
            self._suspect_since_s = None
        self._last_stamp_s = stamp_s
        self._last_arrival_s = arrival_s
        return stamp_s + self._offset_s

    def _is_new_clock(self, delay_s: float, arrival_s: float) -> bool:
        if delay_s <= _SUSPECT_DELAY_S:
            self._suspect_since_s = None
            return False
        if self._suspect_since_s is not None:
            return arrival_s - self._suspect_since_s > _SUSPECT_FOR_S
        if arrival_s - self._last_arrival_s > _SILENCE_S or delay_s > _MAX_LINK_DELAY_S:
            self._suspect_since_s = arrival_s
        return False
