"""Where on a roof, or beside a building, an antenna sees best."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import shapely
from scipy.spatial import KDTree

from dtdd.core._arrays import Floats, Ints
from dtdd.core._options import setting
from dtdd.geometry._scene import SURFACE, Scene
from dtdd.geometry.kernels._zone import CLEAR
from dtdd.model.options._radio import RadioSettings
from dtdd.radio.propagation._line_of_sight import LineOfSight

MAX_OFF_BUILDING_M = 10.0  # An address is often placed at its gate or its kerb.
_FROM_ROOF_EDGE_M = 0.5
_FROM_WALL_M = 1.0
_SPOT_SPACING_M = 3.0
_MAX_EVEN_SPOTS = 32
_MAX_CORNER_SPOTS = 16
_RASTER_ROOF_M = 20  # A roof that only a raster shows is followed this far, while its level stays within the step.
_RASTER_ROOF_STEP_M = 1.0
_NEAREST_SITES = (48, 1_000)  # Looked at first, and then for the antennas that see none of those.
_HALF_WORTH_M = 250.0  # A site at this distance counts half as much as one beside the antenna.
_PAIRS_PER_BATCH = 1_000_000


class Spots(NamedTuple):
    """The places that one antenna could take."""

    at_m: Floats  # [spots, 2]
    height_m: Floats  # Above the ground.


class Lookouts(NamedTuple):
    """The sites that an antenna would like to see, and what each is worth."""

    at_m: Floats
    height_m: Floats
    worth: Floats


def buildings_at(scene: Scene, at_m: Floats) -> Any:
    """For each point, the polygon of the building that it is in, or else beside. None if there is none."""
    layers = [scene.footprints, scene.overhangs.footprints if scene.overhangs else None]
    polygons = np.concatenate([np.empty(0, object), *(one.polygons() for one in layers if one and len(one.roof_mm))])
    found = np.full(len(at_m), None)
    if len(polygons) and len(at_m):
        tree = shapely.STRtree(polygons)
        point, building = tree.query_nearest(shapely.points(at_m), max_distance=MAX_OFF_BUILDING_M, all_matches=False)
        found[point] = polygons[building]
        what = scene.cover(at_m)[0]
        found[what >= 0] = polygons[what[what >= 0]]
    return found


def _along_edge_m(footprint: Any, offset_m: float) -> Floats:
    """Points on a line that runs at an offset outside a footprint's edge: its outer corners, and more between."""
    area = shapely.normalize(shapely.buffer(footprint, offset_m, join_style="mitre", mitre_limit=2.0))
    if area.is_empty:
        return np.empty((0, 2))
    edge = area.boundary
    count = min(math.ceil(edge.length / _SPOT_SPACING_M), _MAX_EVEN_SPOTS)
    even = shapely.line_interpolate_point(edge, np.arange(count) / count, normalized=True)
    corners_m = shapely.get_coordinates(shapely.simplify(area.convex_hull, 1.0))[:-1]
    stride = math.ceil(len(corners_m) / _MAX_CORNER_SPOTS) or 1
    return np.vstack([corners_m[::stride], shapely.get_coordinates(even)])


def _across_raster_roof_m(scene: Scene, at_m: Floats) -> Floats:
    """A point on a roof that a raster shows, and the last points of that roof in eight directions from it."""
    angle = np.arange(8) * np.pi / 4
    steps_m = np.arange(_RASTER_ROOF_M + 1)[:, None] * np.column_stack([np.cos(angle), np.sin(angle)])[:, None]
    points_m = at_m + steps_m  # [directions, steps, 2]
    what, top_m = (values.reshape(len(angle), -1) for values in scene.cover(points_m.reshape(-1, 2)))
    is_roof = (what != CLEAR) & (np.abs(np.diff(top_m, prepend=top_m[:, :1])) <= _RASTER_ROOF_STEP_M)
    last = np.cumprod(is_roof, axis=1).sum(axis=1) - 1
    return np.vstack([at_m, points_m[np.arange(len(angle)), last]])


def spots_on_roof(scene: Scene, at_m: Floats, footprint: Any, mast_m: float) -> Spots:
    """The tops of masts along a roof's edge and at its middle. There are none if the scene has no roof there."""
    if footprint is not None:
        middle_m = shapely.get_coordinates(shapely.point_on_surface(footprint))
        points_m = np.vstack([middle_m, _along_edge_m(footprint, -_FROM_ROOF_EDGE_M)])
    elif scene.cover(at_m[None])[0][0] == SURFACE:
        points_m = _across_raster_roof_m(scene, at_m)
    else:
        points_m = at_m[None]
    points_m = points_m.round(3)
    what, top_m = scene.cover(points_m)
    height_m = np.ceil(1000 * (top_m - scene.ground_m(points_m) + mast_m)) / 1000
    return Spots(points_m[what != CLEAR], height_m[what != CLEAR])


def spots_beside(scene: Scene, footprint: Any, height_m: float) -> Spots:
    """Places on open ground just outside a building's walls."""
    points_m = _along_edge_m(footprint, _FROM_WALL_M).round(3)
    points_m = points_m[scene.is_open(points_m)]
    return Spots(points_m, np.full(len(points_m), height_m))


class _Survey:
    """Scores the spots of some antennas by the sites that each sees."""

    def __init__(self, scene: Scene, radio: RadioSettings, antennas: Sequence[Spots], lookouts: Lookouts) -> None:
        self.owner = np.repeat(np.arange(len(antennas)), [len(spots.at_m) for spots in antennas])
        self._lookouts = lookouts
        self._range_m = setting(radio, "range_m")
        self._middle_m = np.array([spots.at_m.mean(axis=0) for spots in antennas])
        self._at_m = np.vstack([*(spots.at_m for spots in antennas), lookouts.at_m])
        height_m = np.concatenate([*(spots.height_m for spots in antennas), lookouts.height_m])
        self._sight = LineOfSight(scene, self._at_m, height_m, radio)

    def _nearest(self, owners: Ints, sites: Ints, count: int) -> Ints:
        count = min(count, len(sites))
        if not count:
            return np.empty((len(owners), 0), np.int64)
        nearest = KDTree(self._lookouts.at_m[sites]).query(self._middle_m[owners], count)[1]
        return sites[np.reshape(nearest, (len(owners), count))]

    def scores(self, spots: Ints, count: int, own_site: Ints) -> Floats:
        """For each of some spots, the worth of the sites that it sees, among the nearest to its building.

        Sites of more than the least worth are looked for apart, so that plain ones do not crowd them out.
        """
        worth = self._lookouts.worth
        groups = [np.flatnonzero(worth == value) for value in np.unique(worth)]
        scores = np.zeros(len(spots))
        for batch in np.array_split(np.arange(len(spots)), 1 + len(spots) * count * len(groups) // _PAIRS_PER_BATCH):
            spot = spots[batch, None]
            owners, row = np.unique(self.owner[spots[batch]], return_inverse=True)
            site = np.hstack([self._nearest(owners, group, count) for group in groups])[row]
            far_end = len(self.owner) + site
            distance_m = np.hypot(*np.moveaxis(self._at_m[far_end] - self._at_m[spot], -1, 0))
            is_seen = (distance_m <= self._range_m) & (site != own_site[self.owner[spot]])
            is_seen[is_seen] = (
                self._sight.obstacles(np.broadcast_to(spot, site.shape)[is_seen], far_end[is_seen]).what == CLEAR
            )
            scores[batch] = (is_seen * worth[site] / (1 + distance_m / _HALF_WORTH_M)).sum(axis=1)
        return scores


def best_spots(
    scene: Scene, radio: RadioSettings, antennas: Sequence[Spots], lookouts: Lookouts, own_site: Ints
) -> list[int]:
    """For each antenna, the spot that sees the most worth. If none sees any, it is the one nearest to a site.

    own_site: each antenna's own index among the lookouts, or -1.
    """
    if not antennas or not len(lookouts.at_m):
        return [0] * len(antennas)
    survey = _Survey(scene, radio, antennas, lookouts)
    owner = survey.owner
    scores = np.zeros(len(owner))
    for count in _NEAREST_SITES:
        blind = np.flatnonzero(np.bincount(owner, scores)[owner] == 0)
        if blind.size:
            scores[blind] = survey.scores(blind, count, own_site)
    to_site_m = np.asarray(KDTree(lookouts.at_m).query(np.vstack([spots.at_m for spots in antennas]))[0])
    first_spot = np.searchsorted(owner, np.arange(len(antennas)))
    best: list[int] = (np.lexsort((to_site_m, -scores, owner))[first_spot] - first_spot).tolist()
    return best
