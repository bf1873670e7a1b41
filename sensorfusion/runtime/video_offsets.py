"""Finds where a video lies in a flight log.

If the video has positions of its own, they are slid along the log's path, and the offsets at which
they fit are kept. That settles it unless the aircraft hovered or flew the same path twice. The
log's own record of when the camera ran then chooses among them.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from sensorfusion.errors import InputError
from sensorfusion.geo.frames import Array, wrap_180
from sensorfusion.geo.geodesy import metres_per_degree
from sensorfusion.interfaces.doubts import SIGMAS_TO_COVER, Doubt
from sensorfusion.interfaces.samples import Position
from sensorfusion.runtime.telemetry import Telemetry

_STEP_S = 0.05
_COMPARED_POSITIONS = 60
# Two offsets fit equally well if their RMS distances between the paths differ by no more than this.
_ALIKE_M = 0.5
# An offset with a larger RMS distance does not fit at all.
_MAX_MISFIT_M = 15.0
# The paths settle the offset only if all that fit equally well lie within this span.
_MAX_SPREAD_S = 2.0
# This is the sigma of an offset that the user measured, and the least for one that the paths give.
_SIGMA_OFFSET_S = 0.1
# This is the sigma of the time at which a log says that recording began.
_SIGMA_RECORDING_S = 0.7
_SAME_LENGTH_S = 3.0
# No log is this long, so a larger offset is a Unix time.
_MIN_UNIX_TIME_S = 1e8


class Offset(NamedTuple):
    """The time of the video's first frame, in seconds from the log's first record."""

    seconds: float
    sigma_s: float
    basis: str
    sigma_position_m: float = 0.0  # It covers a disagreement between the video and the log.
    doubts: tuple[Doubt, ...] = ()


def settle_offset(
    log: Telemetry, own: Telemetry | None, stated_s: float | None, duration_s: float
) -> Offset:
    """`own` is the video's own telemetry. Raises InputError where no offset can be told."""
    first = next(log.positions(), None)
    if first is None:
        raise InputError(f"{log.path} holds no position; give the log of this flight")
    first_s, first_utc_s, origin = first
    if stated_s is not None and stated_s > _MIN_UNIX_TIME_S:
        if not log.is_utc:
            raise InputError(
                f"--offset is a Unix time, but {log.path.name} does not give UTC; give the seconds "
                "from the log's start to the first frame"
            )
        stated_s += first_s - first_utc_s
    paths = None
    if own is not None:
        video_path = _path(own.positions(), origin, own.start_s)
        if len(video_path):
            picked = np.linspace(0, len(video_path) - 1, _COMPARED_POSITIONS).astype(int)
            paths = _Paths(video_path[picked], _path(log.positions(), origin, 0.0))
    if stated_s is not None:
        return _checked(Offset(stated_s, _SIGMA_OFFSET_S, "as --offset says"), paths)

    recordings_s = log.recordings_s()
    starts_s = [
        start for start, end in recordings_s if abs(end - start - duration_s) < _SAME_LENGTH_S
    ]
    if paths:
        offsets_s = np.arange(-paths.video[0, 0] - 1.0, paths.log[-1, 0], _STEP_S)
        misfits_m = paths.misfits_m(offsets_s)
        if not misfits_m.min() < _MAX_MISFIT_M:
            raise InputError(
                f"the video's positions are nowhere on the path in {log.path.name}; "
                "give the log of this flight"
            )
        fitting_s = offsets_s[misfits_m <= misfits_m.min() + _ALIKE_M]
        spread_s = float(np.ptp(fitting_s))
        if spread_s <= _MAX_SPREAD_S:
            best_s = float(offsets_s[misfits_m.argmin()])
            return Offset(best_s, max(spread_s / 2, _SIGMA_OFFSET_S), "where their paths fit")
        starts_s = [start for start, _ in recordings_s if np.abs(fitting_s - start).min() < 1.0]
    if len(starts_s) == 1:
        return Offset(starts_s[0], _SIGMA_RECORDING_S, "where the log says that recording began")
    began = ", ".join(f"{start_s:.1f}" for start_s, _ in recordings_s[:10])
    raise InputError(
        f"nothing says where the video lies in {log.path.name}; give --offset, the seconds from "
        "the log's start to the first frame" + (f" (recordings began at {began})" if began else "")
    )


class _Paths(NamedTuple):
    """Each row is a time, and metres north, east and above take-off. The last may be NaN."""

    video: Array
    log: Array

    def misfits_m(self, offsets_s: Array) -> Array:
        """The RMS distance between the two at each offset. It is infinite if they barely overlap."""
        squares_m2 = np.zeros(len(offsets_s))
        counts = np.zeros(len(offsets_s))
        log_s = self.log[:, 0]
        for time_s, *place_m in self.video:
            moments_s = offsets_s + time_s
            is_inside = (moments_s >= log_s[0]) & (moments_s <= log_s[-1])
            counts += is_inside
            for axis, own_m in enumerate(place_m, 1):
                apart_m = np.interp(moments_s, log_s, self.log[:, axis]) - own_m
                squares_m2 += is_inside * np.nan_to_num(apart_m) ** 2
        misfits_m = np.sqrt(squares_m2 / np.maximum(counts, 1))
        return np.where(counts > len(self.video) / 2, misfits_m, np.inf)


def _path(
    positions: Iterable[tuple[float, float, Position]], origin: Position, start_s: float
) -> Array:
    m_per_deg_lat, m_per_deg_lon = metres_per_degree(origin.lat)
    rows = (
        (
            start_s + time_s,
            (position.lat - origin.lat) * m_per_deg_lat,
            wrap_180(position.lon - origin.lon) * m_per_deg_lon,
            np.nan if position.above_takeoff_m is None else position.above_takeoff_m,
        )
        for time_s, _, position in positions
    )
    path: Array = np.fromiter(rows, np.dtype((float, 4)))
    return path


def _checked(offset: Offset, paths: _Paths | None) -> Offset:
    misfit_m = float(paths.misfits_m(np.array([offset.seconds]))[0]) if paths else 0.0
    if not _MAX_MISFIT_M <= misfit_m < np.inf:
        return offset
    doubt = Doubt("video_offset", f"they are {misfit_m:.0f} m apart")
    return offset._replace(sigma_position_m=misfit_m / SIGMAS_TO_COVER, doubts=(doubt,))
