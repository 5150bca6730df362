"""Single polygons out of any shapes."""

from typing import Any

import shapely

from dtdd.core._arrays import Ints


def split_into_polygons(shapes: Any) -> tuple[Any, Ints]:
    """Every single polygon in some shapes, and the index of the shape that each is from."""
    parts, shape_of_part = shapely.get_parts(shapes, return_index=True)
    polygons, part_of_polygon = shapely.get_parts(parts, return_index=True)  # A collection may hold multipolygons.
    is_polygon = (shapely.get_type_id(polygons) == shapely.GeometryType.POLYGON) & ~shapely.is_empty(polygons)
    return polygons[is_polygon], shape_of_part[part_of_polygon][is_polygon]
