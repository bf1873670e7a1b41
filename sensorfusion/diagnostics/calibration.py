"""Mount angles and latency, from a flight in which a sensor saw still targets.

`targets.py` sorts the sightings by target, and `boresight.py` solves for the unknowns. This module
drops targets that moved, and decides which of the unknowns the flight really shows.
"""

from dataclasses import dataclass, field
from math import degrees, hypot, sqrt
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sensorfusion.config.airframe import Device
from sensorfusion.config.schema import SensorEntry
from sensorfusion.diagnostics.boresight import (
    LATENCY,
    MAIN_DOWN,
    PITCH,
    SENSOR_SIZE,
    BoresightProblem,
    Fit,
    GroundTie,
    ecef_of,
)
from sensorfusion.diagnostics.flight import Flight, Stamped, thinned
from sensorfusion.diagnostics.targets import ground_fixes, sort_detections, sort_dwells
from sensorfusion.errors import InputError
from sensorfusion.geo.frames import Array
from sensorfusion.geo.geoid import geoid_height_m
from sensorfusion.interfaces.records import Place
from sensorfusion.interfaces.samples import GimbalState

NAMES = ("yaw_deg", "pitch_deg", "roll_deg", "latency_s")
# With a larger sigma than these, the flight does not show that unknown.
_MAX_SIGMAS = np.array([2.0, 2.0, 1.0, 0.04])
_MAX_SIGHTINGS = 1200
_MIN_SIGHTINGS = 20
_MAX_TARGETS = 30
_MIN_SIGHTINGS_PER_TARGET = 3
_MAX_MEDIAN_MISS_DEG = 2.5
# A target has moved if its rays miss by this many times as much as those of the steadier ones.
_MOVED_RATIO = 2.5
_MIN_MOVED_MISS_DEG = 0.1
# A flight that gives the pitch this well needs no assumption about the target's height.
_FIRM_SIGMA_PITCH_DEG = 0.08


class CalibrationError(InputError):
    """The flight cannot calibrate this sensor. `reason` is a stable word."""

    def __init__(self, reason: str, message: str) -> None:
        super().__init__(message)
        self.reason = reason


@dataclass(frozen=True, kw_only=True)
class Calibration:
    """`values` and `sigmas` hold yaw_deg, pitch_deg, roll_deg and latency_s, or None if unknown."""

    sensor: Device[SensorEntry] = field(repr=False)
    values: dict[str, float | None]
    sigmas: dict[str, float | None]
    # If set, the three angles hold only together, and this is one sigma of the whole rotation.
    sigma_rotation_deg: float | None
    target: Place  # The one that was seen most.
    sigma_target_m: float
    is_on_ground: bool  # That was assumed, and the pitch rests on it.
    targets: int
    sightings: int
    # These are the median distances by which the rays pass their targets.
    scatter_before_m: float
    scatter_after_m: float


class _Solved(NamedTuple):
    problem: BoresightProblem
    fit: Fit

    @property
    def median_miss_deg(self) -> float:
        return degrees(float(np.nanmedian(self.fit.misses_rad)))


def calibrate(
    flight: Flight, sensor: Device[SensorEntry], known: Place | None, wanted_id: str | None
) -> Calibration:
    """Raises CalibrationError where the flight saw too little, or no still target."""
    measurements = _usable_measurements(flight, sensor, wanted_id)
    is_crosshair = isinstance(measurements[0].measurement, GimbalState)
    targets = [list(range(len(measurements)))]
    correction_s = 0.0
    if not is_crosshair:
        targets, correction_s = sort_detections(flight, sensor, measurements)
    solved = _solve_still(flight, sensor, measurements, targets, correction_s, known)
    if is_crosshair and not solved.median_miss_deg <= _MAX_MEDIAN_MISS_DEG:
        rays = flight.rays(sensor, measurements, sensor.entry.mount, sensor.entry.latency_s)
        dwells = sort_dwells(ground_fixes(flight, rays), max(_MIN_SIGHTINGS, len(rays) // 10))
        if sum(map(len, dwells)) > len(rays) / 2:  # It watched several targets in turn.
            solved = _solve_still(flight, sensor, measurements, dwells, correction_s, known)
    if not solved.median_miss_deg <= _MAX_MEDIAN_MISS_DEG:
        raise CalibrationError(
            "no_point",
            f"At best the rays pass {solved.median_miss_deg:.0f}° from their targets. Keep the sensor "
            "on one still point; or run `doctor --log`, which finds a flipped sign.",
        )
    return _report(sensor, solved, known)


def _usable_measurements(
    flight: Flight, sensor: Device[SensorEntry], wanted_id: str | None
) -> list[Stamped]:
    """Those that have a pose, in order of time."""
    offered = flight.measurements[sensor.name]
    if wanted_id is not None:
        offered = flight.of_one_target(sensor, wanted_id)
    offered = _whole_frames(sorted(offered, key=lambda stamped: stamped.stamp_s))
    rays = flight.rays(sensor, offered, sensor.entry.mount, sensor.entry.latency_s)
    posed = [stamped for stamped, ray in zip(offered, rays, strict=True) if ray]
    if len(posed) >= _MIN_SIGHTINGS:
        return posed
    if len(offered) >= _MIN_SIGHTINGS:
        cure = "Check that the sensor's clock and the log's agree, and that the log covers them"
    elif wanted_id is not None:
        cure = "Check the id, or leave out --id to use every target"
    elif offered:
        cure = "Fly over more still targets, or pass them again"
    else:
        cure = "Give a gimbal's log, or with --config a camera whose link is its file of detections"
    raise CalibrationError(
        "too_few",
        f"The log has {len(offered)} sightings from {sensor.name}, {len(posed)} of them with a "
        f"pose; it needs {_MIN_SIGHTINGS}. {cure}.",
    )


def _whole_frames(measurements: list[Stamped]) -> list[Stamped]:
    """Thins a long flight by dropping whole frames, so that no target is dropped from them all."""
    stamps_s = list(dict.fromkeys(stamp_s for stamp_s, _ in measurements))
    frame_count = _MAX_SIGHTINGS * len(stamps_s) // max(len(measurements), 1)
    kept_s = set(thinned(stamps_s, max(frame_count, 1)))
    return [stamped for stamped in measurements if stamped.stamp_s in kept_s]


def _solve_still(
    flight: Flight,
    sensor: Device[SensorEntry],
    measurements: list[Stamped],
    targets: list[list[int]],
    correction_s: float,
    known: Place | None,
) -> _Solved:
    """Solves with every target, and again without those that moved, until none has."""
    rays = flight.rays(
        sensor, measurements, sensor.entry.mount, sensor.entry.latency_s + correction_s
    )
    targets = [[index for index in target if rays[index]] for target in targets]
    targets = [target for target in targets if len(target) >= _MIN_SIGHTINGS_PER_TARGET]
    targets = sorted(targets, key=len, reverse=True)[:_MAX_TARGETS]
    if known:  # The main target is then the one nearest to the known place.
        from_known_m = np.linalg.norm(ground_fixes(flight, rays).points_m - ecef_of(known), axis=1)
        targets.sort(key=lambda target: float(np.median(from_known_m[target])))
    while sum(map(len, targets)) >= _MIN_SIGHTINGS:
        target_of = {index: number for number, target in enumerate(targets) for index in target}
        indices = sorted(target_of)
        problem = BoresightProblem(
            flight,
            sensor,
            [measurements[index] for index in indices],
            [ray for index in indices if (ray := rays[index])],
            [target_of[index] for index in indices],
            known,
        )
        start = problem.start.copy()
        start[LATENCY] = correction_s
        solved = _Solved(problem, problem.solve(start))
        has_moved = _has_moved(solved)
        has_moved[0] &= known is None
        if not any(has_moved):
            return solved
        targets = [target for target, moved in zip(targets, has_moved, strict=True) if not moved]
    raise CalibrationError(
        "too_few",
        f"Only {sum(map(len, targets))} sightings are of still targets that were seen at least "
        f"{_MIN_SIGHTINGS_PER_TARGET} times; it needs {_MIN_SIGHTINGS}. Pass them again, fly higher "
        "or slower, or have the detector give each target an id.",
    )


def _has_moved(solved: _Solved) -> list[bool]:
    problem, fit = solved
    misses_deg = np.degrees(
        [
            np.nanmedian(fit.misses_rad[problem.target_of == target])
            for target in range(problem.target_count)
        ]
    )
    steady_deg = float(np.median(misses_deg[misses_deg <= np.median(misses_deg)]))
    return list(misses_deg > max(_MOVED_RATIO * steady_deg, _MIN_MOVED_MISS_DEG))


def _report(sensor: Device[SensorEntry], solved: _Solved, known: Place | None) -> Calibration:
    problem, free = solved
    tie = _ground_tie(problem, free)
    if tie == "off":
        free = problem.solve(free.unknowns, tie=tie)
    all_sigmas = problem.sigmas(free)
    is_unknown = ~(all_sigmas[:SENSOR_SIZE] <= _MAX_SIGMAS)
    if problem.turns_about_own_axes:  # The three angles mean something only together.
        is_unknown[:3] |= is_unknown[:2].any()

    fit, sigmas = _with_unknowns_held(problem, free, tie, all_sigmas, is_unknown)
    if not is_unknown[LATENCY] and sigmas[LATENCY] > _MAX_SIGMAS[LATENCY]:
        is_unknown[LATENCY] = True  # It was only making up for an angle that is held.
        fit, sigmas = _with_unknowns_held(problem, free, tie, all_sigmas, is_unknown)
    mount = problem.mount(fit.unknowns)
    latency_s = sensor.entry.latency_s + fit.unknowns[LATENCY]
    values = (mount.yaw_deg, mount.pitch_deg, mount.roll_deg, latency_s)

    sigma_rotation_deg = None
    if problem.turns_about_own_axes and not is_unknown[0]:
        sigma_rotation_deg = float(np.linalg.norm(sigmas[:3]))
        sigmas[:3] = _euler_sigmas_deg(problem, fit.unknowns, sigmas[:3])
        is_unknown[:3] = False

    def by_name(figures: Array | tuple[float, ...]) -> dict[str, float | None]:
        triples = zip(NAMES, figures, is_unknown, strict=True)
        return {name: None if unknown else float(figure) for name, figure, unknown in triples}

    lat, lon, hae_m = problem.frame.to_geodetic(*fit.targets_m[0].tolist())
    sigma_gnss_m = problem.typical_ray.sigmas.position_m
    return Calibration(
        sensor=sensor,
        values=by_name(values),
        sigmas=by_name(sigmas),
        sigma_rotation_deg=sigma_rotation_deg,
        target=known or Place(lat, lon, hae_m - geoid_height_m(lat, lon)),
        sigma_target_m=0.0 if known else hypot(*all_sigmas[SENSOR_SIZE:MAIN_DOWN], sigma_gnss_m),
        is_on_ground=tie == "on" and known is None,
        targets=problem.target_count,
        sightings=len(problem.target_of),
        scatter_before_m=problem.scatter_m(np.append(np.zeros(SENSOR_SIZE), fit.targets_m)),
        scatter_after_m=problem.scatter_m(fit.unknowns),
    )


def _with_unknowns_held(
    problem: BoresightProblem,
    free: Fit,
    tie: GroundTie,
    free_sigmas: Array,
    is_unknown: NDArray[np.bool_],
) -> tuple[Fit, Array]:
    """Solves again, with each value that the flight does not show held as the airframe file has it.

    Pitch and latency may shift to make up for the held values, so their sigmas grow by that shift.
    """
    start = free.unknowns.copy()
    start[:SENSOR_SIZE][is_unknown] = 0.0
    fit = problem.solve(start, is_unknown, tie)
    sigmas = free_sigmas[:SENSOR_SIZE].copy()
    for index in (PITCH, LATENCY):
        sigmas[index] = hypot(sigmas[index], fit.unknowns[index] - free.unknowns[index])
    return fit, sigmas


def _euler_sigmas_deg(problem: BoresightProblem, unknowns: Array, own_sigmas_deg: Array) -> Array:
    """Near the vertical, a small turn changes yaw and roll a great deal, so each is uncertain."""

    def angles_deg(turn_deg: Array) -> Array:
        mount = problem.mount(unknowns[:3] + turn_deg)
        return np.array([mount.yaw_deg, mount.pitch_deg, mount.roll_deg])

    # The change is far from linear, so it is measured at three sigmas to each side.
    centre_deg = angles_deg(np.zeros(3))
    variances = np.zeros(3)
    for turn_deg in np.diag(3 * own_sigmas_deg):
        changes_deg = np.array([angles_deg(turn_deg), angles_deg(-turn_deg)]) - centre_deg
        variances += (np.abs(changes_deg).max(axis=0) / 3) ** 2
    return np.sqrt(variances)


def _ground_tie(problem: BoresightProblem, fit: Fit) -> GroundTie:
    """In a round orbit of one target, pitch and the target's height are nearly one unknown.

    The target is then taken to lie at the known height, unless the flight contradicts that.
    """
    height = problem.height_over_known(0, fit.unknowns)
    if height is None:
        return "off"
    if problem.target_count > 1:
        return "near"
    over_m, sigma_known_m = height
    # This is what the flight says alone, with the pull of the known height taken out again.
    variance_m2 = fit.covariance[MAIN_DOWN, MAIN_DOWN]
    own_share = max(1 - variance_m2 / sigma_known_m**2, 0.05)
    apart_m = abs(over_m) / own_share
    sigma_m = sqrt(variance_m2 / own_share)
    if apart_m > 2.5 * hypot(sigma_m, sigma_known_m):
        return "off"
    is_pitch_loose = fit.covariance[PITCH, PITCH] > _FIRM_SIGMA_PITCH_DEG**2
    return "on" if apart_m < 3 * sigma_m and is_pitch_loose else "near"
