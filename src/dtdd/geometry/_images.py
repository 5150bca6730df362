"""The image method: the exact course of a path that bounces off given walls, or off the ground.

A course's `corner_m` holds the antenna at which it starts, each point at which it bounces, and the antenna at its end.
"""

from typing import NamedTuple

import numpy as np

from dtdd.core._arrays import Bools, Floats, Ints
from dtdd.geometry._scene import Scene

_MIN_LEG_M = 0.02
_GROUND_ROUNDS = 4  # On terrain, the level at which a path meets the ground is found by iteration.


class Courses(NamedTuple):
    """Paths that have the same number of bounces."""

    source: Ints  # [paths]
    target: Ints
    corner_m: Floats  # [paths, bounces + 2, 3] east, north and level
    normal: Floats  # [paths, bounces, 3] a unit vector out of each surface
    wall_m: Floats  # [paths, bounces] each wall's length; infinite for the ground

    def take(self, paths: Ints | Bools) -> "Courses":
        """Some of the paths."""
        return Courses(*(column[paths] for column in self))  # type: ignore[arg-type]


class Mirrors(NamedTuple):
    """Every wall, as a mirror."""

    edge_m: Floats  # [walls, 4] its two ends
    outward: Floats  # [walls, 2]
    top_m: Floats


def _dot(first: Floats, second: Floats) -> Floats:
    return np.asarray(first[:, 0] * second[:, 0] + first[:, 1] * second[:, 1])


def _ground_distances_m(corner_m: Floats) -> Floats:
    """How far each corner [paths, corners] is from the start, along the path's plan."""
    legs_m = np.diff(corner_m[:, :, :2], axis=1)
    return np.column_stack([np.zeros(len(corner_m)), np.hypot(legs_m[..., 0], legs_m[..., 1]).cumsum(axis=1)])


def by_walls(mirrors: Mirrors, at_m: Floats, source: Ints, target: Ints, walls: Ints) -> tuple[Courses, Floats]:
    """The paths between antennas that bounce off given walls [paths, bounces] in turn, as if these had no top.

    A path is left out unless it meets each wall from outside and between its ends. Also returns the walls' tops.
    """
    bounces = walls.shape[1]
    start_m = mirrors.edge_m[walls, :2]
    run_m = mirrors.edge_m[walls, 2:] - start_m
    outward = mirrors.outward[walls]
    images_m = [at_m[source, :2]]
    for i in range(bounces):
        images_m.append(images_m[i] - 2 * _dot(images_m[i] - start_m[:, i], outward[:, i])[:, None] * outward[:, i])
    corner_m = np.empty((len(source), bounces + 2, 3))
    corner_m[:, 0] = at_m[source]
    corner_m[:, -1] = at_m[target]
    is_real = np.ones(len(source), bool)
    with np.errstate(all="ignore"):
        for i in reversed(range(bounces)):
            image_m = images_m[i + 1]
            next_m = corner_m[:, i + 2, :2]
            behind_m = _dot(start_m[:, i] - image_m, outward[:, i])
            before_m = _dot(next_m - start_m[:, i], outward[:, i])
            corner_m[:, i + 1, :2] = image_m + (next_m - image_m) * (behind_m / (behind_m + before_m))[:, None]
            place = _dot(corner_m[:, i + 1, :2] - start_m[:, i], run_m[:, i]) / _dot(run_m[:, i], run_m[:, i])
            is_real &= (behind_m > 0) & (before_m > 0) & (place >= 0) & (place <= 1)
        distance_m = _ground_distances_m(corner_m)
        rise_m = corner_m[:, -1:, 2] - corner_m[:, :1, 2]
        corner_m[:, 1:-1, 2] = corner_m[:, :1, 2] + rise_m * distance_m[:, 1:-1] / distance_m[:, -1:]
    normal = np.concatenate([outward, np.zeros((len(source), bounces, 1))], axis=2)
    courses = Courses(source, target, corner_m, normal, np.hypot(run_m[..., 0], run_m[..., 1]))
    return courses.take(is_real), mirrors.top_m[walls[is_real]]


def _point_along(corner_m: Floats, distance_m: Floats, along_m: Floats) -> tuple[Ints, Floats]:
    """The leg that each path's plan is on after some distance, and the point there."""
    paths = np.arange(len(corner_m))
    leg = np.count_nonzero(distance_m[:, 1:-1] < along_m[:, None], axis=1)
    leg_m = np.maximum(distance_m[paths, leg + 1] - distance_m[paths, leg], 1e-9)
    start_m = corner_m[paths, leg, :2]
    part = (along_m - distance_m[paths, leg]) / leg_m
    return leg, start_m + (corner_m[paths, leg + 1, :2] - start_m) * part[:, None]


def _inserted(values: Floats, place: Ints, new: Floats) -> Floats:
    """An array [paths, items, ...] with one more item for each path, at its own place."""
    is_new = np.arange(values.shape[1] + 1) == place[:, None]
    longer = np.empty((*is_new.shape, *values.shape[2:]))
    longer[is_new] = new
    longer[~is_new] = values.reshape(-1, *values.shape[2:])
    return longer


def with_ground_bounce(scene: Scene, courses: Courses, top_m: Floats) -> tuple[Courses, Floats]:
    """The paths that have the same plans, and also bounce off the ground, which is taken to be level where they do.

    `top_m` [paths, bounces] holds their walls' tops, and is returned with infinity for the ground.
    """
    corner_m = courses.corner_m.copy()
    distance_m = _ground_distances_m(corner_m)
    along_m = distance_m[:, -1] / 2
    leg, point_m = _point_along(corner_m, distance_m, along_m)
    for _ in range(_GROUND_ROUNDS if scene.knows_ground else 1):
        ground_m = scene.ground_m(point_m)
        fall_m = np.maximum(corner_m[:, 0, 2] - ground_m, 1e-9)
        rise_m = np.maximum(corner_m[:, -1, 2] - ground_m, 1e-9)
        along_m = distance_m[:, -1] * fall_m / (fall_m + rise_m)
        # Level poles along a wall put both bounces at its foot, where the leg between them would have no direction.
        along_m += 2 * _MIN_LEG_M * (np.abs(distance_m[:, 1:-1] - along_m[:, None]) < _MIN_LEG_M).any(axis=1)
        leg, point_m = _point_along(corner_m, distance_m, along_m)
    slope = (fall_m + rise_m) / np.maximum(distance_m[:, -1], 1e-9)
    corner_m[:, 1:-1, 2] = ground_m[:, None] + slope[:, None] * np.abs(distance_m[:, 1:-1] - along_m[:, None])
    bounced = courses._replace(
        corner_m=_inserted(corner_m, leg + 1, np.column_stack([point_m, ground_m])),
        normal=_inserted(courses.normal, leg, np.array([0.0, 0.0, 1.0])),
        wall_m=_inserted(courses.wall_m, leg, np.array(np.inf)),
    )
    is_real = (np.minimum(fall_m, rise_m) > 1e-3) & (np.abs(scene.ground_m(point_m) - ground_m) < 0.25)
    return bounced.take(is_real), _inserted(top_m, leg, np.array(np.inf))[is_real]
