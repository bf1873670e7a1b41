"""Casts a LiDAR's beams at the ground, a wall and the targets, with Open3D.

The sensor and the targets move during a scan, so each beam is cast at its own instant. Poses are
computed at a few instants, the knots, and interpolated between them. Each target has a mesh of its
own, and beams are moved into the target's frame, so no mesh is ever rebuilt.
"""

from math import ceil
from typing import Any

import numpy as np

from sensorfusion.plugin import InputError, install_command
from sensorfusion_simulators.kit import Rig, Target, angles, matrix
from sensorfusion_simulators.rotations import Array

MAX_RANGE_M = 100.0
_GROUND_NODES = 121
_WALL_AHEAD_M = 42.0
_WALL_LENGTH_M = 60.0
_WALL_THICKNESS_M = 0.4
_WALL_OVER_MAST_M = 9.0
_WALL_HEIGHT_M = 4.0
_WALL_FOOTING_M = 30.0  # It reaches this far down, so that no valley leaves a gap under it.
_DRONE_HEIGHT_PER_WIDTH = 0.4
_POSE_STEP_S = 0.01  # at 30°/s, a straight line between two poses errs by 0.3 mm at 100 m
_RANGE_NOISE_M = 0.015


def _open3d() -> Any:
    try:
        import open3d
    except (ImportError, OSError) as error:
        raise InputError(
            f"the LiDAR simulator needs open3d, which did not load ({error}); run: "
            f"{install_command('lidar')}, and on Linux: "
            "sudo apt-get install libusb-1.0-0 libgl1 libegl1 libgomp1"
        ) from error
    return open3d


def is_on_a_mast(rig: Rig) -> bool:
    return bool(np.linalg.norm(rig.pose(0.0)[0] - rig.pose(1.0)[0]) < 1e-9)


def heading_deg(rig: Rig) -> float:
    return angles(rig.pose(0.0)[1])[0]


def _interpolate(values: Array, knots_s: Array, times_s: Array) -> Array:
    """From a column for each knot to a column for each time, or to one if they are all the same."""
    first_column = values[:, :1]
    if (values == first_column).all():
        return first_column
    return np.array([np.interp(times_s, knots_s, row) for row in values])


class Scenery:
    def __init__(self, rig: Rig) -> None:
        self._rig = rig
        self._open3d = _open3d()
        self._background = self._scene_of(self._ground(), self._wall())
        self._target_scenes = [
            (target, self._scene_of(self._target_box(target))) for target in rig.targets
        ]

    def ranges_m(self, times_s: Array, beams: Array) -> Array:
        """Each beam's range, or 0 for no return. `beams` are N × 3, in forward, right and down."""
        rig = self._rig
        true_times_s = times_s + rig.true_time_s("sensor", 0.0)
        first_s = float(true_times_s.min())
        last_s = float(true_times_s.max())
        knots_s = np.linspace(first_s, last_s, ceil((last_s - first_s) / _POSE_STEP_S) + 1)

        rays = self._rays(beams, true_times_s, knots_s)
        ranges_m = self._cast(self._background, rays)
        directions = rays[3:]
        for target, scene in self._target_scenes:
            knot_places_m = np.array([rig.world.place_of(target, knot_s) for knot_s in knots_s]).T
            places_m = _interpolate(knot_places_m, knots_s, true_times_s)
            origins_m = rays[:3] - places_m.astype(np.float32)
            # Only the beams that pass close to the target are cast at it.
            along_m = (origins_m * directions).sum(axis=0)
            closest_approach_m2 = (origins_m**2).sum(axis=0) - along_m**2
            near = np.flatnonzero(closest_approach_m2 < target.size_m**2 + 0.1)
            if near.size:
                hits_m = self._cast(scene, np.vstack([origins_m[:, near], directions[:, near]]))
                ranges_m[near] = np.minimum(ranges_m[near], hits_m)
        ranges_m += rig.rng.normal(0.0, _RANGE_NOISE_M * rig.scene.noise, len(ranges_m))
        return np.where((ranges_m > 0) & (ranges_m < MAX_RANGE_M), ranges_m, 0.0)

    def _rays(self, beams: Array, times_s: Array, knots_s: Array) -> Array:
        """6 × N: each beam's origin and then its direction, in the world frame."""
        poses = [self._rig.pose(knot_s) for knot_s in knots_s]
        knot_places_m = np.array([place_m for place_m, _ in poses]).T
        knot_rotations = np.array([rotation.ravel() for _, rotation in poses]).T
        rotations = _interpolate(knot_rotations, knots_s, times_s)
        rays = np.empty((6, len(beams)), np.float32)
        rays[:3] = _interpolate(knot_places_m, knots_s, times_s)
        # This multiplies each beam by its own matrix, whose columns are every third row here.
        rays[3:] = sum(rotations[axis::3] * beams[:, axis] for axis in range(3))
        return rays

    def _cast(self, scene: Any, rays: Array) -> Array:
        tensor = self._open3d.core.Tensor.from_numpy(np.ascontiguousarray(rays.T))
        return np.array(scene.cast_rays(tensor, nthreads=1)["t_hit"].numpy(), float)

    def _scene_of(self, *meshes: tuple[Array, Any]) -> Any:
        """A mesh is its vertices, and its triangles as indices of those."""
        scene = self._open3d.t.geometry.RaycastingScene(nthreads=1)
        tensor = self._open3d.core.Tensor
        for vertices_m, triangles in meshes:
            scene.add_triangles(tensor(vertices_m.astype("f4")), tensor(triangles.astype("u4")))
        return scene

    def _ground(self) -> tuple[Array, Any]:
        """A square grid that covers whatever the sensor can reach during the flight."""
        rig = self._rig
        side = _GROUND_NODES
        flight_radius_m = 0.0 if is_on_a_mast(rig) else 1.6 * rig.scene.radius_m
        half_width_m = MAX_RANGE_M + flight_radius_m + 10
        unit_grid = np.mgrid[-1 : 1 : side * 1j, -1 : 1 : side * 1j].reshape(2, -1)
        north_m, east_m = unit_grid * half_width_m
        vertices_m = np.column_stack([north_m, east_m, rig.world.ground_down_m(north_m, east_m)])
        # Each cell is two triangles, whose vertices are counted from the cell's first corner.
        first_corners = np.arange(side**2).reshape(side, side)[:-1, :-1].reshape(-1, 1, 1)
        triangles = first_corners + np.array([(0, 1, side), (1, side + 1, side)])
        return vertices_m, triangles.reshape(-1, 3)

    def _wall(self) -> tuple[Array, Any]:
        """Across a mast's view, behind its drone; or north of an aircraft's field."""
        rig = self._rig
        if is_on_a_mast(rig):
            rotation = matrix(heading_deg(rig))
            sensor_m, _ = rig.pose(0.0)
            top_m = _WALL_OVER_MAST_M - sensor_m[2]
        else:
            rotation = matrix(0.0)
            top_m = _WALL_HEIGHT_M - rig.world.ground_down_m(_WALL_AHEAD_M, 0.0)
        vertices_m, triangles = self._box(
            _WALL_THICKNESS_M, _WALL_LENGTH_M, top_m + _WALL_FOOTING_M
        )
        middle_m = np.array([_WALL_AHEAD_M, 0.0, (_WALL_FOOTING_M - top_m) / 2])
        return (vertices_m + middle_m) @ rotation.T, triangles

    def _target_box(self, target: Target) -> tuple[Array, Any]:
        height_m = target.size_m
        if target.label == "drone":
            height_m *= _DRONE_HEIGHT_PER_WIDTH
        return self._box(target.size_m, target.size_m, height_m)

    def _box(self, *sides_m: float) -> tuple[Array, Any]:
        """A box centred on the origin."""
        box = self._open3d.geometry.TriangleMesh.create_box(*sides_m)
        return np.array(box.vertices) - np.array(sides_m) / 2, np.array(box.triangles)
