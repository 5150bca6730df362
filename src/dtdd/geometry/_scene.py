"""All that can stand in a link's way, on the plane of the sites."""

import functools
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from dtdd.core._arrays import Bools, Floats, Ints
from dtdd.geometry._footprints import Footprints, index_walls
from dtdd.geometry._raster import Raster
from dtdd.geometry.kernels._cells import blocking_cells
from dtdd.geometry.kernels._walls import Walls, blocking_buildings, buildings_over
from dtdd.geometry.kernels._zone import CLEAR
from dtdd.runtime._threads import cores

# Any other obstacle is a building's number.
TERRAIN = -2
SURFACE = -3
_LINKS_PER_JOB = 50_000
_COVERED_M = 1.0  # A surface this far above the ground is a roof or a tree.
_OFF_THE_WALL_M = 0.5


class Points(NamedTuple):
    """Antennas, with their columns and rows in each raster."""

    at_m: Floats  # [points, 3] east, north and level
    on_terrain: Floats | None
    on_surface: Floats | None


class Obstacles(NamedTuple):
    """What blocks each of some links, and where."""

    what: Ints  # CLEAR, TERRAIN, SURFACE or a building.
    place: Floats  # As a part of the way from the first end.


@dataclass(frozen=True, eq=False)
class Scene:
    """Buildings, terrain and a surface model, any of which may be absent.

    Methods take rows of east and north, in metres.
    """

    footprints: Footprints | None = None
    terrain: Raster | None = None
    surface: Raster | None = None  # The tops of what stands on the ground.
    surface_is_ground: bool = False  # It holds the ground too, and there is no terrain to tell the two apart.
    traced: dict[Any, Any] = field(default_factory=dict, repr=False)  # Paths that were found, for those who ask again.

    @functools.cached_property
    def walls(self) -> Walls | None:
        """The buildings on their spatial grid, or None if there are none."""
        return index_walls(self.footprints) if self.footprints and len(self.footprints.roof_mm) else None

    def ground_m(self, at_m: Floats) -> Floats:
        """The level of the ground at each point; 0 without terrain."""
        if self.surface_is_ground and self.surface:
            from_cell = self.surface.cell_at_m(at_m)
            return np.where(np.isinf(from_cell), self.surface.smooth_at_m(at_m), from_cell)
        return self.terrain.smooth_at_m(at_m) if self.terrain else np.zeros(len(at_m))

    def cover(self, at_m: Floats) -> tuple[Ints, Floats]:
        """What stands on each point, and the level of its top; or CLEAR, and the level of the ground."""
        what = np.full(len(at_m), CLEAR)
        top_m = self.ground_m(at_m)
        if walls := self.walls:
            buildings_over(walls, np.column_stack([at_m, np.full(len(at_m), -np.inf)]), what)
            top_m = np.where(what == CLEAR, top_m, np.maximum(walls.roof_m[what], top_m))
        if self.surface:
            level_m = self.surface.cell_at_m(at_m)
            is_higher = level_m > top_m + _COVERED_M
            what = np.where(is_higher & (what == CLEAR), SURFACE, what)
            top_m = np.where(is_higher, level_m, top_m)
        return what, top_m

    def is_open(self, at_m: Floats) -> Bools:
        """Whether each point is outdoors, and not against a wall."""
        steps = _OFF_THE_WALL_M * np.array([(0, 0), (1, 0), (-1, 0), (0, 1), (0, -1)])
        return np.asarray(np.all([self.cover(at_m + step)[0] == CLEAR for step in steps], axis=0))

    def points(self, at_m: Floats, height_m: Floats) -> Points:
        """Antennas at given heights above the ground, ready for `obstacles`."""
        return self.points_in_space(np.column_stack([at_m, self.ground_m(at_m) + height_m]))

    def points_in_space(self, at_m: Floats) -> Points:
        """Rows of east, north and level, ready for `obstacles`."""
        pixels = (raster.warp.pixels(at_m[:, :2]) if raster else None for raster in (self.terrain, self.surface))
        return Points(at_m, *pixels)

    def enclosing(self, points: Points) -> Ints:
        """What each antenna is inside of, or CLEAR."""
        what, top_m = self.cover(points.at_m[:, :2])
        return np.where(points.at_m[:, 2] < top_m, what, CLEAR)

    def obstacles(self, points: Points, a: Ints, b: Ints, girth_per_m: float) -> Obstacles:
        """What blocks each link from point `a` to point `b`.

        girth_per_m: the wavelength, times the square of the part of the first Fresnel zone to keep clear.
        """
        a = np.array(a, np.int64)
        b = np.array(b, np.int64)
        walls = self.walls
        result = Obstacles(np.full(len(a), CLEAR), np.zeros(len(a)))
        rasters = ((self.terrain, points.on_terrain, TERRAIN), (self.surface, points.on_surface, SURFACE))

        def test(start: int) -> None:
            batch = slice(start, start + _LINKS_PER_JOB)
            links = (points.at_m, a[batch], b[batch], float(girth_per_m), result.what[batch], result.place[batch])
            if walls:
                blocking_buildings(walls, *links)
            for raster, pixel, code in rasters:
                if raster and pixel is not None:
                    blocking_cells(raster.level_m, code == TERRAIN, pixel, code, *links)

        test(0)  # On this thread, where any compiling can be interrupted.
        if len(a) > _LINKS_PER_JOB:
            pool = ThreadPoolExecutor(cores())
            try:
                list(pool.map(test, range(_LINKS_PER_JOB, len(a), _LINKS_PER_JOB)))
            finally:
                pool.shutdown(cancel_futures=True)
        return result
