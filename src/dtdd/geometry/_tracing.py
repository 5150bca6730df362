"""Find the paths between antennas in a scene: the direct one, and those with specular bounces off walls and ground.

Each pair is traced from its higher end. What is found for a pair depends on no other antenna.
"""

import dataclasses
import math
from collections.abc import Iterator

import numpy as np
from scipy.spatial import KDTree

from dtdd.core._arrays import Bools, Floats, Ints
from dtdd.core._pair_keys import pair_keys
from dtdd.geometry._footprints import IndexGrid
from dtdd.geometry._images import Courses, Mirrors, by_walls, with_ground_bounce
from dtdd.geometry._scene import Obstacles, Points, Scene
from dtdd.geometry.kernels._rays import NO_WALL, SPREAD, AntennaGrid, Proposals, SquareCells, propose_walls
from dtdd.geometry.kernels._walls import Walls
from dtdd.geometry.kernels._zone import CLEAR

_MAX_DETOUR = 2.0  # The longest path, over the range.
_MIN_CELL_M = 24.0
_MAX_CELLS = 1_000_000
_FIRST_PROPOSALS = 20_000
# A leg is tested from this far off the surface that it bounces on, so that the surface itself is not in its way.
_OFF_SURFACE_M = 0.002
_ZONE_OFF_SURFACE_M = 0.1
_OFF_RASTER_GROUND_M = 0.3
_OFF_RASTER_WALL_CELLS = 1.5


def highest_first(at_m: Floats) -> Ints:
    """The order in which a `Tracer` wants its antennas [antennas, 3]."""
    return np.lexsort((at_m[:, 1], at_m[:, 0], -at_m[:, 2]))


def _antenna_grid(at_m: Floats, reach_m: float) -> AntennaGrid:
    """List each antenna in the cells within some reach of it."""
    low_m = at_m[:, :2] - reach_m
    high_m = at_m[:, :2] + reach_m
    origin_m = low_m.min(axis=0)
    size_m = high_m.max(axis=0) - origin_m
    cell_m = max(_MIN_CELL_M, 4 * reach_m, math.sqrt(size_m.prod() / _MAX_CELLS), size_m.max() / _MAX_CELLS)
    grid = IndexGrid(origin_m, cell_m, (size_m / cell_m).astype(np.int64) + 1)
    cells = SquareCells(float(origin_m[0]), float(origin_m[1]), float(cell_m), *map(int, grid.shape))
    return AntennaGrid(at_m, cells, *grid.index_boxes(low_m, high_m, np.arange(len(at_m))))


def _distinct_rows(rows: Ints) -> Ints:
    """The indices of the distinct rows of an array, in the order of their values."""
    order = np.lexsort(rows.T[::-1])
    return order[np.diff(rows[order], axis=0, prepend=rows[order[:1]] - 1).any(axis=1)]


def _legs_are_clear(scene: Scene, courses: Courses, off_surface_m: Floats | float, girth_per_m: float) -> Bools:
    corner_m = courses.corner_m.copy()
    corner_m[:, 1:-1] += courses.normal * np.asarray(off_surface_m)[..., None]
    corners = corner_m.shape[1]
    points = scene.points_in_space(corner_m.reshape(-1, 3))
    clear = np.arange(len(corner_m))
    for leg in reversed(range(corners - 1)):  # A fan has seen less of the last leg than of the first.
        start = clear * corners + leg
        clear = clear[scene.known_obstacles(points, start, start + 1, girth_per_m).what == CLEAR]
    return np.bincount(clear, minlength=len(corner_m)) > 0


class Tracer:
    """Traces among antennas [antennas, 3] that are in the order of `highest_first`. Several threads may share one."""

    def __init__(self, scene: Scene, at_m: Floats, reflections: int, range_m: float) -> None:
        self._scene = scene
        self._at_m = at_m
        self._reflections = reflections
        self._range_m = range_m
        self._tree = KDTree(at_m[:, :2])
        self._rasters = (
            dataclasses.replace(scene, footprints=None, overhangs=None) if scene.terrain or scene.surfaces else None
        )
        self._buildings = scene.buildings_alone() if self._rasters else scene
        self._grid = _antenna_grid(at_m, 1.01 * SPREAD * _MAX_DETOUR * range_m)
        if scene.footprints and (walls := self._buildings.walls):
            top_m = np.repeat(walls.roof_m, np.diff(walls.first_edge))
            self._mirrors = Mirrors(walls.edge, scene.footprints.outward_normals(), top_m)

    def is_clear(self, courses: Courses, girth_per_m: float = 0.0) -> Bools:
        """Whether nothing blocks each path's legs, or the part of their Fresnel zones that `girth_per_m` stands for."""
        off_surface_m = _ZONE_OFF_SURFACE_M if girth_per_m else _OFF_SURFACE_M
        is_clear = _legs_are_clear(self._buildings, courses, off_surface_m, girth_per_m)
        if rasters := self._rasters:
            courses = courses.take(is_clear)
            # A surface model's cells reach past the walls of the buildings that it shows.
            cells_m = [surface.cell_m for surface in rasters.surfaces]
            off_wall_m = _OFF_RASTER_WALL_CELLS * max(cells_m) if cells_m else off_surface_m
            off_m = np.where(np.isinf(courses.wall_m), _OFF_RASTER_GROUND_M, off_wall_m)
            is_clear[is_clear] = _legs_are_clear(rasters, courses, off_m, girth_per_m)
        return is_clear

    def is_known(self, courses: Courses) -> Bools:
        """Whether a link may rely on each path: it crosses no gap in the data, or the scene lets links do so."""
        paths, corners, _ = courses.corner_m.shape
        if not self._scene.gaps or self._scene.uses_unknown:
            return np.ones(paths, bool)
        points = Points(np.ascontiguousarray(courses.corner_m.reshape(-1, 3)), None, ())
        start = np.arange(paths * corners).reshape(paths, corners)[:, :-1].ravel()
        all_clear = Obstacles(np.full(len(start), CLEAR), np.zeros(len(start)))
        what = self._scene.with_unknown(points, start, start + 1, all_clear).what
        return np.asarray((what == CLEAR).reshape(paths, corners - 1).all(axis=1))

    def _direct(self, sources: Ints) -> Courses:
        """The straight line from each source to every later antenna in range."""
        near = KDTree(self._at_m[sources, :2]).sparse_distance_matrix(self._tree, self._range_m, output_type="ndarray")
        near = near[near["j"] > sources[near["i"]]]
        ends = np.column_stack([sources[near["i"]], near["j"]])
        return Courses(ends[:, 0], ends[:, 1], self._at_m[ends], np.empty((len(ends), 0, 3)), np.empty((len(ends), 0)))

    def _proposals(self, walls: Walls, sources: Ints) -> Ints:
        """Distinct rows of a source, a target in range, and the one or two walls by which a ray came near it."""
        size = _FIRST_PROPOSALS * len(sources)
        while True:
            proposals = Proposals(np.empty((size, 4), np.int64), np.zeros(1, np.int64))
            max_m = _MAX_DETOUR * self._range_m
            propose_walls(walls, self._mirrors.outward, self._grid, sources, self._reflections, max_m, proposals)
            if proposals.needed[0] <= size:
                break
            size = int(proposals.needed[0])
        rows = proposals.row[: proposals.needed[0]]
        source, target, first_wall, second_wall = rows.T
        keys = np.column_stack([pair_keys(source, target), pair_keys(first_wall, second_wall - NO_WALL)])
        rows = rows[_distinct_rows(keys)]
        offset_m = self._at_m[rows[:, 0], :2] - self._at_m[rows[:, 1], :2]
        return np.asarray(rows[np.hypot(*offset_m.T) <= self._range_m])

    def _real(self, courses: Courses, top_m: Floats) -> Courses:
        """The paths that meet their walls below the top, and that nothing blocks."""
        courses = courses.take(np.asarray((courses.corner_m[:, 1:-1, 2] <= top_m).all(axis=1)))
        courses = courses.take(self.is_clear(courses))
        # Walls that coincide, as those of a building's parts do, give one path.
        bounces_cm = np.round(100 * courses.corner_m[:, 1:-1]).astype(np.int64)
        keys = np.column_stack([courses.source, courses.target, *bounces_cm.transpose(1, 0, 2)])
        return courses.take(_distinct_rows(keys))

    def courses(self, sources: Ints) -> Iterator[Courses]:
        """Yield the paths from some antennas to all later ones in range, in groups. The direct ones come first."""
        direct = self._direct(sources)
        direct = direct.take(self.is_clear(direct))
        yield direct
        if self._reflections:
            yield self._real(*with_ground_bounce(self._scene, direct, direct.wall_m))
        walls = self._buildings.walls
        if not self._reflections or walls is None:
            return
        rows = self._proposals(walls, sources)
        once = rows[rows[:, 3] == NO_WALL]
        by_one_wall = by_walls(self._mirrors, self._at_m, once[:, 0], once[:, 1], once[:, 2:3])
        yield self._real(*by_one_wall)
        if self._reflections > 1:
            twice = rows[rows[:, 3] != NO_WALL]
            yield self._real(*with_ground_bounce(self._scene, *by_one_wall))
            yield self._real(*by_walls(self._mirrors, self._at_m, twice[:, 0], twice[:, 1], twice[:, 2:]))
