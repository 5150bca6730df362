"""Where a layer has no data, as polygons on the sites' plane."""

import itertools
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import shapely

from dtdd.core._arrays import Bools, Floats
from dtdd.core._errors import InputError
from dtdd.core._extras import needed
from dtdd.core._limits import MAX_VOID_EDGES
from dtdd.core._spelling import spelt
from dtdd.geometry._footprints import Footprints
from dtdd.geometry._scene import GAP_TOP_M
from dtdd.io.formats._raster_window import RasterWindow
from dtdd.io.gis._plane import LocalPlane
from dtdd.io.readers.scene._mosaic import joint_name
from dtdd.io.readers.scene._polygons import split_into_polygons

_GROUND_CARRIES_M = 25.0  # A site in a void of the terrain takes the nearest ground, if that is this near.
_MAX_CORNERS_PER_PIECE = 200
_MIN_PIECE_M = 4.0
_MIN_AREA_M2 = 0.01


class LayerGaps(NamedTuple):
    """Where some files have no data."""

    source: str
    shape: Any  # A link that crosses it is unknown.
    is_site_uncovered: Bools


def area_of(plane: LocalPlane) -> Any:
    """The box round the sites and their margin."""
    points_m = plane.area_grid_m()
    return shapely.box(*points_m.min(axis=0), *points_m.max(axis=0))


def _on_plane(window: RasterWindow, shape_in_cells: Any) -> Any:
    bent = shapely.segmentize(shape_in_cells, max(window.value_m.shape) / 16)
    return shapely.make_valid(shapely.transform(bent, window.to_metres.pixels))


def extent_of(window: RasterWindow) -> Any:
    """The polygon that a window spans, with or without data."""
    rows, columns = window.value_m.shape
    return _on_plane(window, shapely.box(0, 0, columns, rows))


def data_of(window: RasterWindow) -> Any:
    """The polygons in which a window has data."""
    has_data = ~np.isnan(window.value_m)
    if has_data.all():
        return extent_of(window)
    edges = np.count_nonzero(np.diff(has_data, axis=0)) + np.count_nonzero(np.diff(has_data, axis=1))
    if edges > MAX_VOID_EDGES:
        raise InputError(
            f"{window.source}: its voids have {edges:,} sides, past the limit of {MAX_VOID_EDGES:,}; fill the small "
            f"ones, as gdal_fillnodata does. If nothing stands in them, add {spelt('raster_voids', 'empty')}."
        )
    shapes = needed("rasterio.features", "gis", window.source).shapes
    patches: Any = [shapely.geometry.shape(patch) for patch, _ in shapes(has_data.view(np.uint8), mask=has_data)]
    return _on_plane(window, shapely.MultiPolygon(patches))


def _seams(data: dict[RasterWindow, Any]) -> Iterator[Any]:
    """The slivers between neighbouring tiles whose cells do not line up."""
    for first, second in itertools.combinations(data, 2):
        width_m = 1.5 * min(first.cell_m, second.cell_m)
        first_box, second_box = (shapely.buffer(shapely.envelope(data[tile]), 2 * width_m) for tile in (first, second))
        near_both = shapely.intersection(first_box, second_box)
        if not near_both.is_empty:
            edges = [shapely.intersection(data[tile], near_both) for tile in (first, second)]
            yield shapely.intersection(*shapely.buffer(edges, width_m, quad_segs=2))


def layer_gaps(data: dict[RasterWindow, Any], plane: LocalPlane) -> LayerGaps:
    """Where near the sites none of some windows has data. `data` holds the polygons in which each has."""
    known = [*data.values(), *_seams(data)]
    shape = shapely.difference(area_of(plane), known[0] if len(known) == 1 else shapely.union_all(known))
    return LayerGaps(joint_name([window.source for window in data]), shape, holds(shape, plane.sites_m))


def holds(shape: Any, sites_m: Floats) -> Bools:
    """Which sites lie in a shape."""
    return np.asarray(shapely.contains_xy(shape, *sites_m.T))


def without_ground_by_sites(gaps: Any, terrain: Sequence[RasterWindow], area: Any, sites_m: Floats) -> Any:
    """The terrain's gaps, less the ground round each site that stands in a void and near the data.

    Terrain models often lack the cells under a building or a quay, and the ground changes little over so short a way.
    """
    in_gap: Any = shapely.points(sites_m[holds(gaps, sites_m)])
    if not len(in_gap):
        return gaps
    extent = shapely.union_all([extent_of(window) for window in terrain])
    is_near = shapely.within(in_gap, extent) & shapely.dwithin(
        in_gap, shapely.difference(area, gaps), _GROUND_CARRIES_M
    )
    discs = shapely.union_all(shapely.buffer(in_gap[is_near], _GROUND_CARRIES_M))
    return shapely.difference(gaps, shapely.intersection(discs, extent))


def _pieces(polygon: Any) -> Iterator[Any]:
    """A polygon in pieces with few corners each, as the test for a point within it visits them all."""
    west, south, east, north = polygon.bounds
    if shapely.get_num_coordinates(polygon) <= _MAX_CORNERS_PER_PIECE or max(east - west, north - south) < _MIN_PIECE_M:
        yield polygon
        return
    if east - west > north - south:
        halves = [(west, south, (west + east) / 2, north), ((west + east) / 2, south, east, north)]
    else:
        halves = [(west, south, east, (south + north) / 2), (west, (south + north) / 2, east, north)]
    parts = shapely.intersection(polygon, [shapely.box(*half) for half in halves])
    for part in split_into_polygons(parts)[0]:
        yield from _pieces(part)


def as_footprints(gaps: Sequence[Any]) -> Footprints | None:
    """Some shapes as a scene keeps its gaps, or None if they are empty."""
    polygons, _ = split_into_polygons(np.array(gaps, object))
    pieces = [piece for polygon in polygons if polygon.area > _MIN_AREA_M2 for piece in _pieces(polygon)]
    return Footprints.of(np.array(pieces, object), np.full(len(pieces), GAP_TOP_M)) if pieces else None
