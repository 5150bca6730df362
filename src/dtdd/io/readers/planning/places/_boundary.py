"""The boundary of the area to serve."""

import logging
from typing import Any

import numpy as np
import shapely

from dtdd.core._errors import InputError
from dtdd.core._paths import PathLike
from dtdd.core._spelling import spelt
from dtdd.core._text import counted, shown
from dtdd.io.gis._layers import Outlines, check_corner_count
from dtdd.io.gis._plane import LocalPlane
from dtdd.io.gis._systems import WGS84
from dtdd.io.readers.planning._sites import Sites
from dtdd.io.readers.scene._buildings import onto_plane
from dtdd.io.readers.scene._outlines import read_outlines
from dtdd.io.readers.scene._polygons import split_into_polygons
from dtdd.io.tabular._table import Table

_IN_MEMORY = "the boundary"  # In messages, in place of a file's name.
_SEGMENTS_PER_SPAN = 50  # A long edge bends as it is projected.
_MAX_DEGREES_WIDE = 3.0
_MAX_DISTANCE_M = 100_000.0


def _outlines_of(given: PathLike | Any) -> Outlines:
    """The shapes in a file or a table; or a Shapely geometry, or one in GeoJSON."""
    if isinstance(given, shapely.Geometry):
        return Outlines(Table(_IN_MEMORY, {}, ["shape 1"]), np.array([given], object), None)
    return read_outlines(given, lambda _: False, "polygons")


def _as_areas(shapes: Any) -> Any:
    """The shapes, with the area inside each line that closes on itself, as people draw a boundary too."""
    is_line = shapely.get_dimensions(shapes) == 1
    areas = shapes.copy()
    areas[is_line] = [shapely.build_area(shapely.node(line)) for line in shapely.force_2d(shapes[is_line])]
    return areas


def _guessed_crs(polygons: Any) -> str | None:
    """WGS 84 if the polygons are on the globe, and too small for an area to serve if they were in metres."""
    west, south, east, north = shapely.total_bounds(polygons)
    is_small = max(east - west, north - south) < _MAX_DEGREES_WIDE
    return WGS84 if is_small and max(-west, east) <= 180 and max(-south, north) <= 90 else None


def read_boundary(given: PathLike | Any, plane: LocalPlane, scene_crs: str | None) -> tuple[Any, str]:
    """Return the area inside a file's polygons, as one Shapely geometry on the sites' plane, and an account."""
    outlines = _outlines_of(given)
    source = outlines.table.source
    check_corner_count(source, int(shapely.get_num_coordinates(outlines.shapes).sum()))
    polygons, row = split_into_polygons(_as_areas(outlines.shapes))
    if not len(polygons) or not np.isfinite(shapely.get_coordinates(polygons)).all():
        raise InputError(f"{source}: it has no whole polygon; draw the area to serve as one or more polygons.")
    transform = plane.transform_for(source, outlines.crs or _guessed_crs(polygons) or scene_crs)
    span = np.ptp(shapely.get_coordinates(polygons), axis=0).max()
    polygons = shapely.segmentize(polygons, span / _SEGMENTS_PER_SPAN) if span else polygons
    placed = shapely.make_valid(onto_plane(outlines.table, polygons, row, transform))
    area = shapely.union_all(split_into_polygons(placed)[0])
    if area.is_empty:
        raise InputError(f"{source}: its polygons enclose no area; draw the area to serve as one or more polygons.")
    distance_m = shapely.distance(area, shapely.points(plane.sites_m)).min(initial=np.inf)
    if not len(plane.sites_m) or distance_m > _MAX_DISTANCE_M:
        raise InputError(
            f"{source}: no site has a position within {_MAX_DISTANCE_M / 1000:g} km of it; check the order of its "
            f"coordinates, and both files' systems ({spelt('crs')} and {spelt('scene_crs')})."
        )
    shapely.prepare(area)
    account = (
        f"Read {source}: a boundary round {shown(area.area / 1e6)} square km\n  {'positions':<9}  {transform.title}"
    )
    logging.getLogger("dtdd").info("%s", account)
    return area, account


def within_boundary(sites: Sites, boundary: Any) -> Sites:
    """The sites without the UEs that lie outside a boundary. A footprint counts by a point in its middle."""
    ues = [node for node in sites.nodes if node.role == "ue" and node.x_m is not None]
    at_m = np.array([(node.x_m, node.y_m) for node in ues], float).reshape(-1, 2)
    outside = {
        node.id for node, is_inside in zip(ues, shapely.intersects_xy(boundary, *at_m.T), strict=True) if not is_inside
    }
    if not outside:
        return sites
    line = f"  {'left out':<9}  {counted(len(outside), 'UE')} outside it, of {len(ues):,}"
    logging.getLogger("dtdd").info("%s", line)
    return sites._replace(
        nodes=[node for node in sites.nodes if node.id not in outside],
        aliases={**sites.aliases, **dict.fromkeys(outside)},
        account=f"{sites.account}\n{line}",
    )
