"""The world as a LiDAR meets it: the ground, a wall and the targets, for Open3D to cast rays at."""

from math import ceil
from typing import Any

import numpy as np

from sensorfusion.plugin import InputError
from sensorfusion_simulators.kit import Rig, Target, angles, matrix
from sensorfusion_simulators.rotations import Array

REACH_M = 100.0
_GROUND_NODES = 121
_WALL_AHEAD_M, _WALL_LENGTH_M, _WALL_THICKNESS_M = 42.0, 60.0, 0.4
_WALL_OVER_MAST_M, _WALL_HEIGHT_M, _WALL_FOOTING_M = 9.0, 4.0, 30.0
_DRONE_FLATNESS = 0.4
_POSE_STEP_S = 0.01  # at 30°/s, a straight line between two poses errs by 0.3 mm at 100 m
_RANGE_NOISE_M = 0.015


def _open3d() -> Any:
    try:
        import open3d
    except (ImportError, OSError) as error:
        raise InputError(
            f"the LiDAR simulator needs open3d, which did not load ({error}); run: "
            'pip install ".[lidar]" in the checkout, and on Linux: '
            "sudo apt-get install libusb-1.0-0 libgl1 libegl1 libgomp1"
        ) from error
    return open3d


def is_on_a_mast(rig: Rig) -> bool:
    return bool(np.linalg.norm(rig.pose(0.0)[0] - rig.pose(1.0)[0]) < 1e-9)


def heading_deg(rig: Rig) -> float:
    return angles(rig.pose(0.0)[1])[0]


class Scenery:
    def __init__(self, rig: Rig) -> None:
        self._rig, self._open3d = rig, _open3d()
        self._still = self._scene_of(self._ground(), self._wall())
        self._shapes = [(target, self._scene_of(self._shape(target))) for target in rig.targets]

    def ranges_m(self, times_s: Array, beams: Array) -> Array:
        """What each beam reads, or 0. Each has its own instant, and points forward, right, down."""
        rig, times_s = self._rig, times_s + self._rig.true_time_s("sensor", 0.0)
        first_s, last_s = float(times_s.min()), float(times_s.max())
        knots_s = np.linspace(first_s, last_s, ceil((last_s - first_s) / _POSE_STEP_S) + 1)

        def in_time(values: Array) -> Array:
            """From a column for each knot, to one for each beam."""
            if (values == values[:, :1]).all():
                return values[:, :1]
            return np.array([np.interp(times_s, knots_s, row) for row in values])

        poses = [rig.pose(knot_s) for knot_s in knots_s]
        rotations = in_time(np.array([rotation.ravel() for _, rotation in poses]).T)
        directions = sum(rotations[axis::3] * beams[:, axis] for axis in range(3))
        rays = np.empty((6, len(beams)), np.float32)
        rays[:3], rays[3:] = in_time(np.array([place_m for place_m, _ in poses]).T), directions
        ranges_m = self._cast(self._still, rays)
        for target, shape in self._shapes:
            # In the target's own frame, so that it too is where it was at each beam's instant.
            places_m = np.array([rig.world.place_of(target, knot_s) for knot_s in knots_s]).T
            starts_m = rays[:3] - in_time(places_m).astype(np.float32)
            aside_m2 = (starts_m**2).sum(axis=0) - (starts_m * rays[3:]).sum(axis=0) ** 2
            if (near := np.flatnonzero(aside_m2 < target.size_m**2 + 0.1)).size:
                hits_m = self._cast(shape, np.vstack([starts_m[:, near], rays[3:, near]]))
                ranges_m[near] = np.minimum(ranges_m[near], hits_m)
        ranges_m += rig.rng.normal(0.0, _RANGE_NOISE_M * rig.scene.noise, len(ranges_m))
        return np.where((ranges_m > 0) & (ranges_m < REACH_M), ranges_m, 0.0)

    def _cast(self, scene: Any, rays: Array) -> Array:
        tensor = self._open3d.core.Tensor.from_numpy(np.ascontiguousarray(rays.T))
        return np.array(scene.cast_rays(tensor, nthreads=1)["t_hit"].numpy(), float)

    def _scene_of(self, *meshes: tuple[Array, Any]) -> Any:
        scene, tensor = (
            self._open3d.t.geometry.RaycastingScene(nthreads=1),
            self._open3d.core.Tensor,
        )
        for corners_m, triangles in meshes:
            scene.add_triangles(tensor(corners_m.astype("f4")), tensor(triangles.astype("u4")))
        return scene

    def _ground(self) -> tuple[Array, Any]:
        rig, count = self._rig, _GROUND_NODES
        reach_m = REACH_M + (0.0 if is_on_a_mast(rig) else 1.6 * rig.scene.radius_m) + 10
        north_m, east_m = (
            np.mgrid[-1 : 1 : count * 1j, -1 : 1 : count * 1j].reshape(2, -1) * reach_m
        )
        corners = np.arange(count**2).reshape(count, count)[:-1, :-1].reshape(-1, 1, 1)
        triangles = corners + np.array([(0, 1, count), (1, count + 1, count)])
        nodes_m = np.column_stack([north_m, east_m, rig.world.ground_down_m(north_m, east_m)])
        return nodes_m, triangles.reshape(-1, 3)

    def _wall(self) -> tuple[Array, Any]:
        """Across a mast's view, behind its drone; or north of an aircraft's field."""
        rig = self._rig
        if is_on_a_mast(rig):
            turn, top_m = matrix(heading_deg(rig)), _WALL_OVER_MAST_M - rig.pose(0.0)[0][2]
        else:
            turn, top_m = matrix(0.0), _WALL_HEIGHT_M - rig.world.ground_down_m(_WALL_AHEAD_M, 0.0)
        corners_m, triangles = self._box(_WALL_THICKNESS_M, _WALL_LENGTH_M, top_m + _WALL_FOOTING_M)
        middle_m = np.array([_WALL_AHEAD_M, 0.0, (_WALL_FOOTING_M - top_m) / 2])
        return (corners_m + middle_m) @ turn.T, triangles

    def _shape(self, target: Target) -> tuple[Array, Any]:
        size_m = target.size_m
        return self._box(
            size_m, size_m, size_m * (_DRONE_FLATNESS if target.label == "drone" else 1)
        )

    def _box(self, *sides_m: float) -> tuple[Array, Any]:
        box = self._open3d.geometry.TriangleMesh.create_box(*sides_m)
        return np.array(box.vertices) - np.array(sides_m) / 2, np.array(box.triangles)
