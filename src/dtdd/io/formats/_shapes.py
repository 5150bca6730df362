"""Tables in memory that may have geometry, as a GeoDataFrame does. GeoPandas itself is never imported."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from dtdd.core._errors import InputError, quote, raise_all, warn
from dtdd.core._tables import objects_of
from dtdd.io.formats._geo import ALTITUDE, EAST, NORTH, Layers
from dtdd.io.gis._coordinates import positions
from dtdd.io.tabular._fields import POSITION
from dtdd.io.tabular._in_memory import cells_of, columns_in, is_table, table_of
from dtdd.io.tabular._reading import Reading
from dtdd.io.tabular._table import Table

_LINES = ("LineString", "MultiLineString")


class Shaped(NamedTuple):
    table: Table  # Without the geometry.
    shapes: Any  # An array of Shapely geometries, with None for a blank; or None if there is no such column.
    crs: str | None


def _crs_of(data: Any) -> str | None:
    crs = data.crs if getattr(type(data), "crs", None) and hasattr(data, "geometry") else None
    return None if crs is None else f"EPSG:{code}" if (code := crs.to_epsg()) else crs.to_wkt()


def _table(source: str, data: Any, unnamed: str) -> Table:
    if not isinstance(data, list | tuple):
        return table_of(source, columns_in(source, data, unnamed))
    raise_all(
        [
            f"{source}, row {i}: it is {quote(row)}; give a dictionary of column names to values."
            for i, row in enumerate(data)
            if not isinstance(row, Mapping)
        ]
    )
    return Table.of_records(source, list(map(cells_of, data)), range(len(data)))


def shaped(source: str, data: Any, unnamed: str = "label") -> Shaped:
    """`unnamed` heads an index of words. A site's label is its id only if no other column gives one."""
    data = data.to_frame("geometry") if not is_table(data) and hasattr(data, "to_frame") else data
    table = _table(source, data, unnamed)
    rows = enumerate(zip(*table.columns.values(), strict=True))
    table = table.keep([i for i, cells in rows if any(cell is not None for cell in cells)])
    heads = [head for head, cells in table.columns.items() if any(hasattr(cell, "geom_type") for cell in cells)]
    if not heads:
        return Shaped(table, None, None)
    found = {head: table.columns.pop(head) for head in heads}
    cells = found.get(getattr(data, "active_geometry_name", ""), found[heads[0]])
    shapes = [cell if hasattr(cell, "geom_type") and not cell.is_empty else None for cell in cells]
    return Shaped(table, objects_of(shapes), _crs_of(data))


def _point(where: str, shape: Any) -> tuple[float | None, ...]:
    if shape is None:
        return None, None, None
    if shape.geom_type == "MultiPoint" and len(shape.geoms) == 1:
        shape = shape.geoms[0]
    if shape.geom_type != "Point":
        raise InputError(f"{where}: its geometry is a {shape.geom_type}; give one point, such as its centroid.")
    return shape.x, shape.y, shape.z if shape.has_z else None


def _with_points(table: Table, shapes: Any) -> Table:
    points = [_point(table.where(i), shape) for i, shape in enumerate(shapes)]
    for head, cells in zip((EAST, NORTH, ALTITUDE), zip(*points, strict=True), strict=False):
        if head != ALTITUDE or any(cell is not None for cell in cells):
            table.columns[head] = list(cells)
    return table


def table_layers(source: str, data: Any, wants_lines: bool) -> Layers:
    """As in GeoJSON, points are sites and lines are links."""
    table, shapes, crs = shaped(source, data)
    if shapes is None or wants_lines:
        return Layers(table)
    is_line = [shape is not None and shape.geom_type in _LINES for shape in shapes]
    points, lines = ([i for i, own in enumerate(is_line) if own == wanted] for wanted in (False, True))
    return Layers(_with_points(table.keep(points), shapes[points]), table.keep(lines) if lines else None, crs)


def with_positions(source: str, data: Any) -> Table:
    """A network's table, in which the points become its columns of position."""
    table, shapes, crs = shaped(source, data, "id")
    if shapes is None:
        return table
    points = _with_points(Table(source, {}, table.places), shapes)
    ids = table.loose_texts(table.need("id"))
    found = positions(Reading(points, POSITION), ids, None, crs).fields
    for name in dict.fromkeys(name for row in found for name in row):
        if not (head := table.find(name)):
            table.columns[name] = [row.get(name) for row in found]
        elif crs is None or name in ("latitude", "longitude"):
            own = table.numbers(head, can_group=False)
            if any(abs(row[name] - value) > 1e-5 for row, value in zip(found, own, strict=True) if row and value):
                warn(f"{source}: {quote(head)} differs from the geometry, and is used; drop it to use the geometry.")
    return table
