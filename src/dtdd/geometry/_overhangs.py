"""Buildings that start above the ground, as bridges and canopies do. They block links, and reflect none."""

import functools
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from dtdd.core._arrays import Floats, Ints
from dtdd.geometry._footprints import Footprints
from dtdd.geometry.kernels._zone import CLEAR

_SAMPLES = 9  # Along the stretch of a link that lies within a footprint.
_MIN_RADIUS_M = 1e-4


class Segments(NamedTuple):
    """Straight links, each with the part of its Fresnel zone that must be clear."""

    start_m: Floats  # [links, 3] east, north and level
    end_m: Floats
    girth_per_m: float
    curvature_per_m: float

    def take(self, links: Ints) -> "Segments":
        """Some of the links."""
        return self._replace(start_m=self.start_m[links], end_m=self.end_m[links])

    def radius_m(self, place: Floats) -> Floats:
        """Each zone's radius at places [links, places], which are parts of the way along it."""
        length_m = np.linalg.norm(self.end_m - self.start_m, axis=1, keepdims=True)
        return np.asarray(np.sqrt(self.girth_per_m * length_m * place * (1 - place)))

    def level_m(self, place: Floats) -> Floats:
        """Each line's level at places [links, places], over the round earth."""
        run_m = self.end_m - self.start_m
        sag_m = 0.5 * self.curvature_per_m * (run_m[:, :2] ** 2).sum(axis=1, keepdims=True)
        return np.asarray(self.start_m[:, 2:] + (run_m[:, 2:] - sag_m * (1 - place)) * place)


def _stretches(segments: Segments, pieces: Any) -> Floats:
    """Places [links, samples] that span the part of each link beside which its own polygon lies."""
    import shapely

    corner_m, link = shapely.get_coordinates(pieces, return_index=True)
    run_m = (segments.end_m - segments.start_m)[link, :2]
    place = ((corner_m - segments.start_m[link, :2]) * run_m).sum(axis=1) / np.maximum((run_m**2).sum(axis=1), 1e-18)
    first_corner = np.searchsorted(link, np.arange(len(pieces)))
    first = np.minimum.reduceat(place, first_corner).clip(0, 1)
    last = np.maximum.reduceat(place, first_corner).clip(0, 1)
    return np.asarray(np.linspace(first, last, _SAMPLES, axis=1))


@dataclass(frozen=True, eq=False)
class Overhangs:
    """Footprints that are solid only between a floor and a roof."""

    footprints: Footprints
    floor_mm: Ints  # [buildings] a level

    @functools.cached_property
    def _tree(self) -> Any:
        import shapely

        rings = map(self.footprints.rings, range(len(self.floor_mm)))
        return shapely.STRtree(shapely.make_valid([shapely.Polygon(outline, holes) for outline, *holes in rings]))

    def _over(self, at_m: Floats) -> tuple[Ints, Ints]:
        """Pairs of a point and a footprint that holds it, with the highest roofs last."""
        import shapely

        point, building = self._tree.query(shapely.points(at_m[:, :2]), predicate="intersects")
        order = np.argsort(self.footprints.roof_mm[building], kind="stable")
        return point[order], building[order]

    def highest_over(self, at_m: Floats) -> Ints:
        """The highest one whose footprint holds each point, or CLEAR."""
        point, building = self._over(at_m)
        highest = np.full(len(at_m), CLEAR)
        highest[point] = building
        return highest

    def enclosing(self, at_m: Floats) -> Ints:
        """The one that each point [points, 3] is inside of, or CLEAR."""
        point, building = self._over(at_m)
        level_mm = 1000 * at_m[point, 2]
        is_inside = (self.floor_mm[building] < level_mm) & (level_mm < self.footprints.roof_mm[building])
        enclosing = np.full(len(at_m), CLEAR)
        enclosing[point[is_inside]] = building[is_inside]
        return enclosing

    def blocking(self, segments: Segments) -> tuple[Ints, Ints, Floats]:
        """The links that are blocked, a building that blocks each, and its place along the link.

        In plan, a zone is taken to be as wide all along as it is in its middle.
        """
        import shapely

        ends_m = np.stack([segments.start_m[:, :2], segments.end_m[:, :2]], axis=1)
        ends_m[:, 1, 0] += _MIN_RADIUS_M * (ends_m[:, 0] == ends_m[:, 1]).all(axis=1)  # An upright link has no plan.
        lines: Any = shapely.linestrings(ends_m)
        widest_m = np.maximum(segments.radius_m(np.array([0.5]))[:, 0], _MIN_RADIUS_M)
        link, building = self._tree.query(lines, predicate="dwithin", distance=widest_m)
        strips = shapely.buffer(lines[link], widest_m[link], cap_style="flat")
        crossed = shapely.intersection(strips, self._tree.geometries[building])
        pieces, pair = shapely.get_parts(crossed, return_index=True)
        is_real = ~shapely.is_empty(pieces)
        link = link[pair[is_real]]
        building = building[pair[is_real]]
        if not link.size:
            return link, building, np.zeros(0)
        near = segments.take(link)
        place = _stretches(near, pieces[is_real])
        level_m = near.level_m(place)
        radius_m = near.radius_m(place)
        is_over_floor = 1000 * (level_m + radius_m).max(axis=1) > self.floor_mm[building]
        is_under_roof = 1000 * (level_m - radius_m).min(axis=1) < self.footprints.roof_mm[building]
        is_blocked = is_over_floor & is_under_roof
        return link[is_blocked], building[is_blocked], place[is_blocked].mean(axis=1)
