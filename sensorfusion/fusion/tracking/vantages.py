"""How each track is seen from one sensor, held steady until the view has really changed.

A filter that linearised about each noisy ray would take the noise for parallax. All of a hover's
rays cross at the camera, so its track would walk there, ever surer.
"""

import numpy as np

from sensorfusion.fusion.tracking.looks import Index, Looks
from sensorfusion.geo.frames import Array

_SAME_SHARE, _SAME_SIGMAS = 0.025, 3.0  # of the distance, and of the position's error
_SAME_HEADING_RAD = 0.06


class Vantages:
    """Arrays by slot and model. A slot that was forgotten holds NaN."""

    def __init__(self, slots: int, models: int) -> None:
        self.levers_m = np.full((slots, models, 3), np.nan)
        self.rows = np.zeros((slots, models, 3, 3))  # two across the line of sight, then along it
        self.effects = np.zeros((slots, models, 3, 6))  # of the pose's biases
        self.grounds = np.zeros(
            (slots, models, 4)
        )  # the ground's normal, and one sigma of its height
        self.headings_rad = np.full(slots, np.nan)

    def forget(self, slots: Index) -> None:
        self.levers_m[slots] = self.headings_rad[slots] = np.nan

    def grow(self, slots: int) -> None:
        for name, fresh in vars(Vantages(slots, self.rows.shape[1])).items():
            fresh[: len(getattr(self, name))] = getattr(self, name)
            setattr(self, name, fresh)

    def turned_rad(self, slots: Index, looks: Looks) -> Array:
        """How far the sensor has turned since it last saw each, if that is more than jitter."""
        apart_rad = np.abs(
            (looks.heading_rad - self.headings_rad[slots] + np.pi) % (2 * np.pi) - np.pi
        )
        return np.where(apart_rad > _SAME_HEADING_RAD, apart_rad, 0.0)

    def refresh(self, slots: Index, looks: Looks, index: Index, levers_m: Array) -> None:
        """`levers_m` lead from the sensor to where each model expects the target to appear."""
        has_turned = (self.turned_rad(slots, looks) > 0) | np.isnan(self.headings_rad[slots])
        self.headings_rad[slots[has_turned]] = looks.heading_rad
        distances_m = np.sqrt((levers_m * levers_m).sum(axis=-1))
        moved_m = np.sqrt(((levers_m - self.levers_m[slots]) ** 2).sum(axis=-1))
        is_same = moved_m < _SAME_SHARE * distances_m + _SAME_SIGMAS * looks.sigma_position_m
        is_same &= (self.grounds[slots, :, 3] > 0) | ~looks.is_grounded[index, None]
        track, model = np.nonzero(~is_same | has_turned[:, None])
        if not track.size:
            return
        at, look, lever_m = (slots[track], model), index[track], levers_m[track, model]
        along = lever_m / np.maximum(distances_m[track, model, None], 1e-9)
        side = (
            looks.rows[look, 0] - (looks.rows[look, 0] * along).sum(axis=-1, keepdims=True) * along
        )
        side /= np.maximum(np.sqrt((side * side).sum(axis=-1, keepdims=True)), 1e-9)
        self.levers_m[at], self.effects[at] = lever_m, looks.bias_effects(lever_m)
        self.rows[at] = np.stack([side, np.cross(along, side), along], axis=1)
        self.grounds[at] = np.column_stack([looks.rows[look, 2], looks.ground_m[look]])
