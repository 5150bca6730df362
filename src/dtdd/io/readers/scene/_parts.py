"""Buildings that are mapped in parts, as OpenStreetMap's Simple 3D Buildings and Overture's schema have them."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import shapely
from numpy.typing import NDArray

from dtdd.core._arrays import Bools, Floats, Ints
from dtdd.io.readers.scene._polygons import split_into_polygons

_SLIVER_M = 0.25  # Outlines and parts that are meant to share a wall may miss each other by this much.
_MIN_WITHIN = 0.8  # Of a part's area, for it to be an outline's.
LEVEL_M = 3.0  # The height of one storey.
_MIN_SUPPORT = 0.98  # Of a raised part's area.


class Buildings(NamedTuple):
    """Polygons in metres on the sites' plane, with an entry for each in every field. A feature may give several."""

    polygons: Any  # An array of Shapely polygons.
    height_m: Floats  # Of the top, above the ground. NaN if it is not known yet.
    floor_m: Floats  # Of the underside; 0 for one that stands on the ground.
    names: NDArray[Any]
    places: NDArray[Any]  # The feature's file and its place there, for messages.
    is_part: Bools
    is_whole: Bools  # An outline that says that it has no parts.
    is_canopy: Bools

    @staticmethod
    def joined(groups: Sequence["Buildings"]) -> "Buildings":
        """Several groups as one."""
        return Buildings(*map(np.concatenate, zip(*groups, strict=True)))

    def take(self, chosen: Ints | Bools) -> "Buildings":
        """Some of the polygons."""
        return Buildings(*(column[chosen] for column in self))  # type: ignore[arg-type]

    def middles_m(self) -> Floats:
        """The middle of the box round each polygon."""
        boxes_m = shapely.bounds(self.polygons)
        return np.asarray(boxes_m[:, :2] + boxes_m[:, 2:]) / 2


def _parts_by_outline(buildings: Buildings, shapes: Any) -> dict[int, list[int]]:
    """For each outline that has any, the parts that lie mostly within it. A roof alone replaces none of an outline."""
    parts = np.flatnonzero(buildings.is_part & ~buildings.is_canopy)
    outlines = np.flatnonzero(~buildings.is_part & ~buildings.is_whole)
    part, outline = shapely.STRtree(shapes[outlines]).query(shapes[parts], predicate="intersects")
    part = parts[part]
    outline = outlines[outline]
    is_within = shapely.area(shapely.intersection(shapes[part], shapes[outline])) > _MIN_WITHIN * shapely.area(
        shapes[part]
    )
    by_outline = defaultdict(list)
    for one_outline, one_part in zip(outline[is_within].tolist(), part[is_within].tolist(), strict=True):
        by_outline[one_outline].append(one_part)
    return by_outline


def with_parts_for_outlines(buildings: Buildings) -> tuple[Buildings, int]:
    """The buildings, with each outline cut back to what its parts leave uncovered; and how many outlines were.

    A part without a height takes its outline's. An outline with a height stays whole unless its parts reach its top
    and its base, since some must then be unmapped.
    """
    if not buildings.is_part.any():
        return buildings, 0
    shapes = shapely.make_valid(buildings.polygons)
    by_outline = _parts_by_outline(buildings, shapes)
    remains = buildings.polygons.copy()
    height_m = buildings.height_m.copy()
    replaced = 0
    for outline, parts in by_outline.items():
        height_m[parts] = np.where(np.isnan(height_m[parts]), height_m[outline], height_m[parts])
        is_top_missing = height_m[outline] > height_m[parts].max() + LEVEL_M
        is_base_missing = height_m[outline] > 0 and buildings.floor_m[parts].min() > buildings.floor_m[outline]
        if is_top_missing or is_base_missing:
            continue
        replaced += 1
        rest = shapely.difference(shapes[outline], shapely.union_all(shapes[parts]))
        core = shapely.buffer(rest, -_SLIVER_M, join_style="mitre")
        remains[outline] = shapely.intersection(rest, shapely.buffer(core, _SLIVER_M, join_style="mitre"))
    polygons, index = split_into_polygons(remains)
    return buildings._replace(height_m=height_m).take(index)._replace(polygons=polygons), replaced


def with_stacks_on_ground(buildings: Buildings) -> Buildings:
    """The buildings, with each raised part that rests wholly on others made solid to the ground, to reflect."""
    raised = np.flatnonzero(buildings.floor_m > 0)
    if not raised.size:
        return buildings
    shapes = shapely.make_valid(buildings.polygons)
    tree = shapely.STRtree(shapes)
    floor_m = buildings.floor_m.copy()
    for part in raised[np.argsort(floor_m[raised], kind="stable")].tolist():
        below = tree.query(shapes[part])
        below = below[(floor_m[below] == 0) & (buildings.height_m[below] >= floor_m[part] - _SLIVER_M)]
        supported_m2 = shapely.area(shapely.intersection(shapes[part], shapely.union_all(shapes[below])))
        if below.size and supported_m2 >= _MIN_SUPPORT * shapes[part].area:
            floor_m[part] = 0.0
    return buildings._replace(floor_m=floor_m)
