"""All that can stand in a link's way, on the plane of the sites."""

import functools
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from dtdd.core._arrays import Bools, Floats, Ints
from dtdd.geometry._footprints import Footprints, index_walls
from dtdd.geometry._overhangs import Overhangs, Segments
from dtdd.geometry._raster import Raster
from dtdd.geometry.kernels._cells import blocking_cells
from dtdd.geometry.kernels._walls import Walls, blocking_buildings, buildings_over
from dtdd.geometry.kernels._zone import CLEAR
from dtdd.runtime._threads import cores

# Any other obstacle is a building's number. Overhangs are numbered after the buildings that stand on the ground.
TERRAIN = -2
SURFACE = -3
UNKNOWN = -4  # Nothing that is known blocks the link, but it crosses a gap in the data.

STANDARD_REFRACTION = 4 / 3
GAP_TOP_M = 1e6  # Gaps are tested as buildings that no link passes over.
_EARTH_RADIUS_M = 6_371_000.0
_MIN_HORIZON_M = 1000.0  # Over a shorter link, the earth bulges by under 2 cm.
_LINKS_PER_JOB = 50_000
_COVERED_M = 1.0  # A surface this far above the ground is a roof or a tree.
_OFF_THE_WALL_M = 0.5


class Points(NamedTuple):
    """Antennas, with their columns and rows in each raster."""

    at_m: Floats  # [points, 3] east, north and level
    on_terrain: Floats | None
    on_surfaces: tuple[Floats, ...]


class Obstacles(NamedTuple):
    """What blocks each of some links, and where."""

    what: Ints  # CLEAR, TERRAIN, SURFACE, UNKNOWN or a building.
    place: Floats  # As a part of the way from the first end.


def _in_batches(test: Callable[[slice], None], links: int) -> None:
    """Run a test over some links, on all cores if they are many."""
    first, *others = (slice(start, start + _LINKS_PER_JOB) for start in range(0, max(links, 1), _LINKS_PER_JOB))
    test(first)  # On this thread, where any compiling can be interrupted.
    if others:
        pool = ThreadPoolExecutor(cores())
        try:
            list(pool.map(test, others))
        finally:
            pool.shutdown(cancel_futures=True)


@dataclass(frozen=True, eq=False)
class Scene:
    """Buildings, terrain and surface models, any of which may be absent, and the gaps in what they cover.

    Methods take rows of east and north, in metres.
    """

    footprints: Footprints | None = None
    terrain: Raster | None = None
    surfaces: tuple[Raster, ...] = ()  # The tops of what stands on the ground, each on its own grid.
    ground_surfaces: int = 0  # The first so many hold the ground too, as there is no terrain to tell the two apart.
    overhangs: Overhangs | None = None
    gaps: Footprints | None = None  # Where some layer has no data.
    uses_unknown: bool = False  # A link that crosses a gap counts as clear, unless it is known to be blocked.
    refraction: float = STANDARD_REFRACTION  # The earth's effective radius over its true one.
    has_horizon: bool = True  # Without a raster of the ground, a smooth earth at level 0 blocks long links.
    # Paths that were found, for those who ask again.
    traced: dict[Any, Any] = field(default_factory=dict, repr=False, init=False)

    @functools.cached_property
    def walls(self) -> Walls | None:
        """The buildings that stand on the ground, on their spatial grid; or None if there are none."""
        return index_walls(self.footprints) if self.footprints and len(self.footprints.roof_mm) else None

    @functools.cached_property
    def _gap_edges(self) -> Walls | None:
        return index_walls(self.gaps) if self.gaps and len(self.gaps.roof_mm) else None

    @property
    def knows_ground(self) -> bool:
        """Whether a raster gives the ground's level. Without one, it is 0 everywhere."""
        return bool(self.terrain or self.ground_surfaces)

    @property
    def curvature_per_m(self) -> float:
        """That of the earth, as radio waves see it."""
        return 1 / (self.refraction * _EARTH_RADIUS_M)

    @property
    def _first_overhang(self) -> int:
        return len(self.footprints.roof_mm) if self.footprints else 0

    def buildings_alone(self) -> "Scene":
        """The scene with nothing but its buildings, at the same levels."""
        return Scene(self.footprints, overhangs=self.overhangs, refraction=self.refraction, has_horizon=False)

    def building(self, what: int) -> tuple[Footprints, int]:
        """The footprints that hold a building, and its index among them."""
        if self.overhangs and what >= self._first_overhang:
            return self.overhangs.footprints, what - self._first_overhang
        assert self.footprints is not None
        return self.footprints, what

    def ground_m(self, at_m: Floats) -> Floats:
        """The level of the ground at each point. Where a raster has none, it is the nearest that it has."""
        if not self.ground_surfaces:
            return self.terrain.smooth_at_m(at_m) if self.terrain else np.zeros(len(at_m))
        surfaces = self.surfaces[: self.ground_surfaces]
        level_m: Floats = np.max([surface.cell_at_m(at_m) for surface in surfaces], axis=0)
        lacking = np.flatnonzero(np.isinf(level_m))
        distance_m = [np.hypot(*(at_m[lacking] - surface.warp.middle_m).T) for surface in surfaces]
        nearest = np.argmin(distance_m, axis=0)
        for number in np.unique(nearest).tolist():
            points = lacking[nearest == number]
            level_m[points] = surfaces[number].filled.smooth_at_m(at_m[points])
        return level_m

    def solid_cover(self, at_m: Floats) -> tuple[Ints, Floats]:
        """As `cover`, for all that is solid down to the ground."""
        what = np.full(len(at_m), CLEAR)
        top_m = self.ground_m(at_m)
        if walls := self.walls:
            buildings_over(walls, np.column_stack([at_m, np.full(len(at_m), -np.inf)]), what)
            top_m = np.where(what == CLEAR, top_m, np.maximum(walls.roof_m[what], top_m))
        if self.surfaces:
            level_m = np.max([surface.cell_at_m(at_m) for surface in self.surfaces], axis=0)
            is_higher = level_m > top_m + _COVERED_M
            what = np.where(is_higher & (what == CLEAR), SURFACE, what)
            top_m = np.where(is_higher, level_m, top_m)
        return what, top_m

    def cover(self, at_m: Floats) -> tuple[Ints, Floats]:
        """What stands on or over each point, and the level of its top; or CLEAR, and the level of the ground."""
        what, top_m = self.solid_cover(at_m)
        if self.overhangs:
            highest = self.overhangs.highest_over(at_m)
            roof_m = self.overhangs.footprints.roof_mm[highest] / 1000
            is_higher = (highest != CLEAR) & (roof_m > top_m)
            what = np.where(is_higher, self._first_overhang + highest, what)
            top_m = np.where(is_higher, roof_m, top_m)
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
        on_terrain = self.terrain.warp.pixels(at_m[:, :2]) if self.terrain else None
        return Points(at_m, on_terrain, tuple(surface.warp.pixels(at_m[:, :2]) for surface in self.surfaces))

    def enclosing(self, points: Points) -> Ints:
        """What each antenna is inside of, or CLEAR."""
        what, top_m = self.solid_cover(points.at_m[:, :2])
        what = np.where(points.at_m[:, 2] < top_m, what, CLEAR)
        if self.overhangs:
            overhang = self.overhangs.enclosing(points.at_m)
            what = np.where(overhang == CLEAR, what, self._first_overhang + overhang)
        return what

    def _segments(self, points: Points, a: Ints, b: Ints, girth_per_m: float) -> Segments:
        return Segments(points.at_m[a], points.at_m[b], girth_per_m, self.curvature_per_m)

    def _block_by_overhangs(self, points: Points, a: Ints, b: Ints, girth_per_m: float, found: Obstacles) -> None:
        assert self.overhangs is not None
        clear = np.flatnonzero(found.what == CLEAR)
        link, building, place = self.overhangs.blocking(self._segments(points, a[clear], b[clear], girth_per_m))
        found.what[clear[link]] = self._first_overhang + building
        found.place[clear[link]] = place

    def _block_by_horizon(self, points: Points, a: Ints, b: Ints, girth_per_m: float, found: Obstacles) -> None:
        """Block the long links that a smooth earth at level 0 reaches into."""
        east_m, north_m, _ = points.at_m.T
        if not len(a) or np.hypot(np.ptp(east_m), np.ptp(north_m)) <= _MIN_HORIZON_M:
            return
        clear = np.flatnonzero(found.what == CLEAR)
        ground_m2 = (east_m[a[clear]] - east_m[b[clear]]) ** 2 + (north_m[a[clear]] - north_m[b[clear]]) ** 2
        long = clear[ground_m2 > _MIN_HORIZON_M**2]
        if not long.size:
            return
        segments = self._segments(points, a[long], b[long], girth_per_m)
        place = np.linspace(0, 1, 33)[1:-1]
        underside_m = segments.level_m(place) - segments.radius_m(place)
        is_blocked = underside_m.min(axis=1) < 0
        found.what[long[is_blocked]] = TERRAIN
        found.place[long[is_blocked]] = place[underside_m[is_blocked].argmin(axis=1)]

    def known_obstacles(self, points: Points, a: Ints, b: Ints, girth_per_m: float) -> Obstacles:
        """As `obstacles`, with nothing in the gaps."""
        a = np.array(a, np.int64)
        b = np.array(b, np.int64)
        walls = self.walls
        result = Obstacles(np.full(len(a), CLEAR), np.zeros(len(a)))

        def test(batch: slice) -> None:
            found = Obstacles(result.what[batch], result.place[batch])
            links = (points.at_m, a[batch], b[batch], float(girth_per_m), self.curvature_per_m, *found)
            if walls:
                blocking_buildings(walls, *links)
            if self.terrain and points.on_terrain is not None:
                blocking_cells(self.terrain.level_m, True, points.on_terrain, TERRAIN, *links)
            for surface, pixel in zip(self.surfaces, points.on_surfaces, strict=True):
                blocking_cells(surface.level_m, False, pixel, SURFACE, *links)
            if self.overhangs:
                self._block_by_overhangs(points, a[batch], b[batch], girth_per_m, found)
            if self.has_horizon and not self.knows_ground:
                self._block_by_horizon(points, a[batch], b[batch], girth_per_m, found)

        _in_batches(test, len(a))
        return result

    def with_unknown(self, points: Points, a: Ints, b: Ints, known: Obstacles) -> Obstacles:
        """Some links' obstacles, with UNKNOWN for each clear link whose line crosses a gap."""
        edges = self._gap_edges
        if edges is None:
            return known
        gap = known.what.copy()
        place = known.place.copy()
        blocking_buildings(edges, points.at_m, np.array(a, np.int64), np.array(b, np.int64), 0.0, 0.0, gap, place)
        return Obstacles(np.where(gap == known.what, known.what, UNKNOWN), place)

    def obstacles(self, points: Points, a: Ints, b: Ints, girth_per_m: float) -> Obstacles:
        """What keeps each link from point `a` to point `b` from counting as clear.

        girth_per_m: the wavelength, times the square of the part of the first Fresnel zone to keep clear.
        """
        known = self.known_obstacles(points, a, b, girth_per_m)
        return known if self.uses_unknown else self.with_unknown(points, a, b, known)
