"""Boresight calibration: the least-squares problem of a sensor that sees still targets.

The unknowns are corrections to the three mount angles and to the latency, and then each target's
place in north, east and down. Each ray has three residuals: by how much it misses its target in
azimuth and in elevation, and in range if it has one. They are minimised by Gauss-Newton with Cauchy
weights, and the derivatives are numerical.

Noise in the poses looks like motion, and would make a steady orbit seem to show what it hides. So
the derivatives that depend on motion are taken twice, from different poses, as J and Z. Only what
the two have in common counts (instrumental variables). With weights W and priors P:

    step = -(ZᵀWJ + P)⁻¹ (ZᵀW r + P x)
    covariance = (ZᵀWJ + P)⁻¹ (ZᵀWZ + P) (ZᵀWJ + P)⁻ᵀ
"""

from math import hypot, radians
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np

from sensorfusion.config.airframe import Device
from sensorfusion.config.schema import Mount, SensorEntry
from sensorfusion.diagnostics.crossings import as_arrays, parallax_deg, watched_point
from sensorfusion.diagnostics.drift import LinearFit, drift_covariance
from sensorfusion.diagnostics.flight import Flight, Stamped
from sensorfusion.diagnostics.targets import ground_fixes
from sensorfusion.fusion.attitudes import mount_rotation
from sensorfusion.fusion.rays import Ray
from sensorfusion.geo import frames
from sensorfusion.geo.frames import Array, wrap_180
from sensorfusion.geo.geodesy import LocalFrame, ecef_to_geodetic, ecef_to_ned_matrix
from sensorfusion.geo.geoid import geoid_height_m
from sensorfusion.interfaces.records import Place
from sensorfusion.interfaces.samples import GimbalState

# These are places among the unknowns. The first target is the main one.
PITCH = 1
LATENCY = 3
SENSOR_SIZE = 4
MAIN_DOWN = 6

# Whether the main target is held at the known height, drawn toward it, or free of it.
GroundTie: TypeAlias = Literal["on", "near", "off"]

# These priors only keep the matrices invertible. They are in degrees, seconds and metres.
_SENSOR_PRIOR = [20.0, 20.0, 20.0, 1.0]
_TARGET_PRIOR_M = 1000.0
_HELD_WEIGHT = 1e12
_MAX_ITERATIONS = 10
_MIN_NOISE_RAD = radians(0.02)
_MIN_SIGMA_M = 0.05
_MEDIAN_RADIUS_SIGMAS = 1.177  # That of a two-dimensional Gaussian.
_CAUCHY_SCALE_SIGMAS = 5.0
_MAX_CORRELATION = 0.95
# Near the vertical, yaw and roll are one angle. A steeper mount is turned about its own axes.
_STEEP_MOUNT_DEG = 70.0
_NEAR_NADIR = 0.99
_GOOD_PARALLAX_DEG = 20.0
# With a larger sigma than this, a step in latency is only noise.
_MAX_SIGMA_LATENCY_S = 0.2
# Derivatives by the sensor's unknowns are slow to take, and are kept until these have moved so far.
_RELINEARISE_AFTER = (0.5, 0.5, 0.5, 0.05)
# J and Z differ the latency over so many pose intervals, so that they share no pose's noise.
_JACOBIAN_INTERVALS = 1.5
_INSTRUMENT_INTERVALS = 4.0
_SMALL_STEP = 0.01  # In degrees or metres.


class Fit(NamedTuple):
    unknowns: Array
    covariance: Array
    misses_rad: Array  # Of each ray. It is NaN for one that has no pose.
    linear: LinearFit

    @property
    def targets_m(self) -> Array:
        return self.unknowns[SENSOR_SIZE:].reshape(-1, 3)


class _Rays(NamedTuple):
    """In the problem's own north-east-down frame."""

    origins_m: Array
    directions: Array


class BoresightProblem:
    """`rays` are the measurements' lines of sight at the start, and `target_of` their targets.

    `known` is the main target's place, if it was surveyed.
    """

    def __init__(
        self,
        flight: Flight,
        sensor: Device[SensorEntry],
        measurements: list[Stamped],
        rays: list[Ray],
        target_of: list[int],
        known: Place | None,
    ) -> None:
        self._flight = flight
        self._sensor = sensor
        self._measurements = measurements
        self._initial_rays = rays
        self._known = known
        self.target_of = np.array(target_of)
        self.target_count = max(target_of) + 1
        self.typical_ray = rays[len(rays) // 2]
        first = measurements[0].measurement
        is_rigid = not isinstance(first, GimbalState) or first.frame == "body"
        self.turns_about_own_axes = (
            is_rigid and abs(sensor.entry.mount.pitch_deg) > _STEEP_MOUNT_DEG
        )
        self._ranges_m = np.array([ray.range_m or np.nan for ray in rays])

        guesses_m = self._guess_targets_m(rays)
        self.frame = LocalFrame(*ecef_to_geodetic(*guesses_m[0].tolist()))
        self._ecef_to_ned = ecef_to_ned_matrix(self.frame)
        targets_m = (guesses_m - self.frame.ecef) @ self._ecef_to_ned.T
        self.start = np.append(np.zeros(SENSOR_SIZE), targets_m)
        self._prior_sigmas = np.append(_SENSOR_PRIOR, np.full(targets_m.size, _TARGET_PRIOR_M))
        if known:  # The receiver's bias is the same as a shift of the target.
            sigma_m = max(self.typical_ray.sigmas.position_m, 0.01)
            self._prior_sigmas[SENSOR_SIZE:MAIN_DOWN] = sigma_m

        # Azimuth and elevation are reckoned about a pole that no ray comes near.
        looks_down = max(ray.direction[2] for ray in rays) > _NEAR_NADIR
        self._axis_order = [1, 2, 0] if looks_down else [0, 1, 2]
        self._pose_interval_s = min(max(flight.pose_interval_s(), 0.1), 0.7)
        self._jacobian = np.zeros((len(rays), 3, self.start.size))
        self._instruments = np.zeros_like(self._jacobian)
        self._linearised_at = np.full(SENSOR_SIZE, np.inf)

    def _guess_targets_m(self, rays: list[Ray]) -> Array:
        """In ECEF: where a target's rays cross if they spread widely, or else on the ground."""
        origins_m, directions = as_arrays(rays)
        fixes_m = ground_fixes(self._flight, rays).points_m
        guesses_m = np.empty((self.target_count, 3))
        for target in range(self.target_count):
            own = self.target_of == target
            guesses_m[target] = watched_point(origins_m[own], directions[own])
            if parallax_deg(origins_m[own], guesses_m[target]) < _GOOD_PARALLAX_DEG:
                guesses_m[target] = np.median(fixes_m[own], axis=0)
        if self._known:
            guesses_m[0] = ecef_of(self._known)
        return guesses_m

    def mount(self, unknowns: Array) -> Mount:
        stated = self._sensor.entry.mount
        stated_deg = np.array([stated.yaw_deg, stated.pitch_deg, stated.roll_deg])
        angles_deg = stated_deg + unknowns[:3]
        if self.turns_about_own_axes:
            turn = frames.from_euler(*unknowns[:3].tolist())
            angles_deg = _nearest_euler_deg(
                frames.compose(mount_rotation(stated), turn), stated_deg
            )
        names = ("yaw_deg", "pitch_deg", "roll_deg")
        return stated.model_copy(update=dict(zip(names, angles_deg.tolist(), strict=True)))

    def scatter_m(self, unknowns: Array) -> float:
        """The median distance by which the rays pass their targets."""
        rays = self._rays(unknowns)
        across_m = np.cross(self._ray_targets_m(unknowns) - rays.origins_m, rays.directions)
        return float(np.nanmedian(np.linalg.norm(across_m, axis=1)))

    def sigmas(self, fit: Fit) -> Array:
        """One sigma of each unknown, for the noise in the residuals and the drift that they may hide."""
        origins_m, _ = as_arrays(self._initial_rays)
        targets_m = self._ray_targets_m(fit.unknowns) @ self._ecef_to_ned + self.frame.ecef
        distances_m = np.linalg.norm(targets_m - origins_m, axis=1)
        drift = drift_covariance(fit.linear, self._initial_rays, distances_m)
        return np.sqrt(np.diag(fit.covariance + drift))

    def height_over_known(self, target: int, unknowns: Array) -> tuple[float, float] | None:
        """A target's height over its surveyed place or the ground, and one sigma of that."""
        place_m = unknowns[SENSOR_SIZE:].reshape(-1, 3)[target]
        sigma_m = max(self.typical_ray.sigmas.height_m, _MIN_SIGMA_M)
        if self._known and target == 0:
            return -float(place_m[2]), sigma_m
        lat, lon, hae_m = self.frame.to_geodetic(*place_m.tolist())
        terrain = self._flight.terrain
        ground_amsl_m = terrain.height_amsl_m(lat, lon) if terrain else None
        if ground_amsl_m is None and self.typical_ray.ground:
            ground_amsl_m = self.typical_ray.ground.amsl_m
        if ground_amsl_m is None:
            return None
        sigma_m = hypot(sigma_m, self._flight.airframe.policy.errors.terrain_m)
        return hae_m - geoid_height_m(lat, lon) - ground_amsl_m, sigma_m

    def solve(self, unknowns: Array, held: Any = False, tie: GroundTie = "near") -> Fit:
        """`held` marks those of the sensor's unknowns that stay at zero."""
        prior_weights = self._prior_sigmas**-2.0
        prior_weights[:SENSOR_SIZE] = np.where(held, _HELD_WEIGHT, prior_weights[:SENSOR_SIZE])
        for _ in range(_MAX_ITERATIONS):
            step, fit = self._step(unknowns, prior_weights, tie)
            unknowns = unknowns + step
            if (np.abs(step) < 0.2 * np.sqrt(np.diag(fit.covariance)) + 1e-4).all():
                break
        return fit._replace(unknowns=unknowns)

    def _step(self, unknowns: Array, prior_weights: Array, tie: GroundTie) -> tuple[Array, Fit]:
        rays = self._rays(unknowns)
        targets_m = self._ray_targets_m(unknowns)
        self._linearise(unknowns, rays)
        # A difference in azimuth spans a smaller angle near the pole.
        scales = np.ones((len(targets_m), 3))
        scales[:, 0] = np.cos(self._polar(targets_m - rays.origins_m)[1])
        residuals = self._residuals(rays, targets_m) * scales
        jacobian = self._jacobian * scales[..., None]
        instruments = self._instruments * scales[..., None]
        misses_rad = np.hypot(residuals[:, 0], residuals[:, 1])
        weights = self._weights(residuals, misses_rad)

        usable = np.isfinite(weights + jacobian.sum(axis=2) + instruments.sum(axis=2))
        weighted = (instruments[usable] * weights[usable][:, None]).T
        prior, prior_gradient = self._priors(unknowns, prior_weights, tie)
        normal = weighted @ jacobian[usable] + prior
        inverse = np.linalg.inv(normal)
        covariance = inverse @ (weighted @ instruments[usable] + prior) @ inverse.T
        if covariance[LATENCY, LATENCY] > _MAX_SIGMA_LATENCY_S**2:
            normal[LATENCY, LATENCY] += _HELD_WEIGHT
        step = -np.linalg.solve(normal, weighted @ residuals[usable] + prior_gradient)
        linear = self._linear_fit(
            residuals, jacobian, instruments, np.where(usable, weights, 0.0), inverse
        )
        return step, Fit(unknowns, covariance, misses_rad, linear)

    def _linear_fit(
        self, residuals: Array, jacobian: Array, instruments: Array, weights: Array, inverse: Array
    ) -> LinearFit:
        def in_sigmas(rows: Array) -> Array:
            return np.nan_to_num(rows * np.sqrt(weights)[..., None]).reshape(weights.size, -1)

        jacobian = in_sigmas(jacobian)
        # Each ray has one target. Shifting its end does the same as shifting that the other way.
        by_target = jacobian[:, SENSOR_SIZE:].reshape(len(weights), 3, -1, 3).sum(axis=2)
        return LinearFit(
            residuals=in_sigmas(residuals[..., None])[:, 0],
            jacobian=jacobian,
            gain=inverse @ in_sigmas(instruments).T,
            by_end=-by_target @ self._ecef_to_ned,
        )

    def _weights(self, residuals: Array, misses_rad: Array) -> Array:
        """The angles' noise is learned from the residuals, since no setting states it."""
        noise_rad = max(float(np.nanmedian(misses_rad)) / _MEDIAN_RADIUS_SIGMAS, _MIN_NOISE_RAD)
        sigma_range_m = max(self.typical_ray.sigmas.range_m, _MIN_SIGMA_M)
        weights = np.empty(residuals.shape)
        weights[:, :2] = 1 / (noise_rad**2 + (misses_rad[:, None] / _CAUCHY_SCALE_SIGMAS) ** 2)
        weights[:, 2] = 1 / (sigma_range_m**2 + (residuals[:, 2] / _CAUCHY_SCALE_SIGMAS) ** 2)
        return weights / _correlation_length(residuals[:, :2] * np.sqrt(weights[:, :2]))

    def _priors(self, unknowns: Array, weights: Array, tie: GroundTie) -> tuple[Array, Array]:
        """P and P x, with the targets' known heights."""
        information = np.diag(weights)
        gradient = weights * (unknowns - self.start)
        for target in range(self.target_count):
            own_tie = tie if target == 0 else "near"
            height = self.height_over_known(target, unknowns)
            if own_tie == "off" or height is None:
                continue
            over_m, sigma_m = height
            # The error of the known height is common to all targets, so together they count as one.
            weight = 1e6 if own_tie == "on" else sigma_m**-2 / self.target_count
            down = MAIN_DOWN + 3 * target
            information[down, down] += weight
            gradient[down] -= weight * over_m
        return information, gradient

    def _rays(self, unknowns: Array) -> _Rays:
        latency_s = self._sensor.entry.latency_s + float(unknowns[LATENCY])
        rays = self._flight.rays(self._sensor, self._measurements, self.mount(unknowns), latency_s)
        origins_m, directions = as_arrays(rays)
        rotation = self._ecef_to_ned.T
        return _Rays((origins_m - self.frame.ecef) @ rotation, directions @ rotation)

    def _ray_targets_m(self, unknowns: Array) -> Array:
        return unknowns[SENSOR_SIZE:].reshape(-1, 3).take(self.target_of, axis=0)

    def _polar(self, vectors: Array) -> tuple[Array, Array]:
        x, y, z = vectors[:, self._axis_order].T
        return np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))

    def _residuals(self, rays: _Rays, targets_m: Array) -> Array:
        """A row for each ray: azimuth and elevation in radians, and range in metres."""
        to_targets_m = targets_m - rays.origins_m
        wanted_azimuth, wanted_elevation = self._polar(to_targets_m)
        azimuth, elevation = self._polar(rays.directions)
        beyond_m = np.linalg.norm(to_targets_m, axis=1) - self._ranges_m
        return np.column_stack(
            [_wrapped_rad(wanted_azimuth - azimuth), wanted_elevation - elevation, beyond_m]
        )

    def _linearise(self, unknowns: Array, rays: _Rays) -> None:
        targets_m = self._ray_targets_m(unknowns)
        if (np.abs(unknowns[:SENSOR_SIZE] - self._linearised_at) > _RELINEARISE_AFTER).any():
            self._linearised_at = unknowns[:SENSOR_SIZE].copy()
            self._linearise_sensor(unknowns, self._residuals(rays, targets_m))
        rows = np.arange(len(targets_m))
        smoothed = rays._replace(origins_m=self._smoothed_m(rays.origins_m))
        for matrix, own_rays in ((self._jacobian, rays), (self._instruments, smoothed)):
            residuals = self._residuals(own_rays, targets_m)
            for axis, step_m in enumerate(_SMALL_STEP * np.eye(3)):
                moved = self._residuals(own_rays, targets_m + step_m)
                columns = SENSOR_SIZE + 3 * self.target_of + axis
                matrix[rows, :, columns] = _derivative(moved, residuals, _SMALL_STEP)

    def _linearise_sensor(self, unknowns: Array, residuals: Array) -> None:
        def with_step(index: int, step: float) -> Array:
            changed = unknowns.copy()
            changed[index] += step
            return self._residuals(self._rays(changed), self._ray_targets_m(unknowns))

        def by_latency(intervals: float) -> Array:
            step_s = intervals * self._pose_interval_s
            return _derivative(with_step(LATENCY, step_s), with_step(LATENCY, -step_s), 2 * step_s)

        for angle in range(3):
            moved = with_step(angle, _SMALL_STEP)
            self._jacobian[..., angle] = _derivative(moved, residuals, _SMALL_STEP)
        self._instruments[..., :3] = self._jacobian[..., :3]
        self._jacobian[..., LATENCY] = by_latency(_JACOBIAN_INTERVALS)
        self._instruments[..., LATENCY] = by_latency(_INSTRUMENT_INTERVALS)

    def _smoothed_m(self, origins_m: Array) -> Array:
        """Each origin as its neighbours in time would put it, and so without its own noise."""
        times_s = np.array([stamp_s for stamp_s, _ in self._measurements])
        span_s = _INSTRUMENT_INTERVALS * self._pose_interval_s
        before = np.searchsorted(times_s, times_s - span_s, "right").clip(1, len(times_s)) - 1
        after = np.searchsorted(times_s, times_s + span_s).clip(0, len(times_s) - 1)
        since_s = times_s - times_s[before]
        until_s = times_s[after] - times_s
        has_neighbours = np.minimum(since_s, until_s) > 0.9 * span_s
        has_neighbours &= since_s + until_s < 5 * span_s
        fractions = since_s / np.maximum(since_s + until_s, 1e-9)
        between_m = origins_m[before] + fractions[:, None] * (origins_m[after] - origins_m[before])
        return np.where(has_neighbours[:, None], between_m, origins_m)


def ecef_of(place: Place) -> Array:
    hae_m = (place.alt_amsl_m or 0.0) + geoid_height_m(place.lat, place.lon)
    return np.array(LocalFrame(place.lat, place.lon, hae_m).ecef)


def _nearest_euler_deg(rotation: frames.Quaternion, stated_deg: Array) -> Array:
    """Every rotation has two sets of Euler angles. This is the one nearer to those stated."""
    yaw_deg, pitch_deg, roll_deg = frames.to_euler(rotation)
    both_deg = np.array(
        [(yaw_deg, pitch_deg, roll_deg), (yaw_deg + 180, 180 - pitch_deg, roll_deg + 180)]
    )
    changes_deg = wrap_180(both_deg - stated_deg)
    nearest_deg: Array = stated_deg + changes_deg[np.abs(changes_deg).sum(axis=1).argmin()]
    return nearest_deg


def _derivative(ahead: Array, behind: Array, span: float) -> Array:
    change = ahead - behind
    change[:, 0] = _wrapped_rad(change[:, 0])
    return change / span


def _wrapped_rad(angles_rad: Array) -> Array:
    return (angles_rad + np.pi) % (2 * np.pi) - np.pi


def _correlation_length(residuals: Array) -> float:
    """How many neighbouring rays share one error, and so count as one. It assumes an AR(1) series."""
    residuals = np.nan_to_num(residuals)
    lagged = (residuals[1:] * residuals[:-1]).sum()
    correlation = float(np.clip(lagged / max((residuals**2).sum(), 1e-12), 0.0, _MAX_CORRELATION))
    return (1 + correlation) / (1 - correlation)
