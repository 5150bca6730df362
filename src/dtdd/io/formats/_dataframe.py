"""Tables in memory that may have geometry, as a GeoDataFrame does. GeoPandas itself is never imported."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from dtdd.core._errors import InputError, quote, raise_all, warn
from dtdd.core._tables import objects_of
from dtdd.io.gis._coordinates import read_positions
from dtdd.io.gis._layers import ALTITUDE, EAST, LINE_TYPES, NORTH, Layers
from dtdd.io.tabular._fields import POSITION_FIELDS
from dtdd.io.tabular._in_memory import as_cells, is_table, raw_columns, table_from_columns
from dtdd.io.tabular._reader import TableReader
from dtdd.io.tabular._table import Table

_POSITION_TOLERANCE = 1e-5


class GeoTable(NamedTuple):
    """A table's attributes, apart from its geometry."""

    table: Table
    shapes: Any  # An array of Shapely geometries, with None for a blank; or None if there is no such column.
    crs: str | None


def _crs_of(data: Any) -> str | None:
    # The class is asked, since a DataFrame's column called crs is an attribute too.
    crs = data.crs if getattr(type(data), "crs", None) and hasattr(data, "geometry") else None
    if crs is None:
        return None
    code = crs.to_epsg()
    return f"EPSG:{code}" if code else str(crs.to_wkt())


def _as_table(source: str, data: Any, index_header: str) -> Table:
    if not isinstance(data, list | tuple):
        return table_from_columns(source, raw_columns(source, data, index_header))
    raise_all(
        [
            f"{source}, row {i}: it is {quote(row)}; give a dictionary of column names to values."
            for i, row in enumerate(data)
            if not isinstance(row, Mapping)
        ]
    )
    return Table.from_records(source, list(map(as_cells, data)), range(len(data)))


def split_geometry(source: str, data: Any, index_header: str = "label") -> GeoTable:
    """Part a table in memory into its attributes and its geometry, without its blank rows.

    index_header: heads an unnamed index of words. A site's label is its id only if no other column gives one.
    """
    if not is_table(data) and hasattr(data, "to_frame"):
        data = data.to_frame("geometry")
    table = _as_table(source, data, index_header)
    rows = zip(*table.columns.values(), strict=True)
    table = table.take([i for i, cells in enumerate(rows) if any(cell is not None for cell in cells)])
    headers = [header for header, cells in table.columns.items() if any(hasattr(cell, "geom_type") for cell in cells)]
    if not headers:
        return GeoTable(table, shapes=None, crs=None)
    geometry_columns = {header: table.columns.pop(header) for header in headers}
    cells = geometry_columns.get(getattr(data, "active_geometry_name", ""), geometry_columns[headers[0]])
    shapes = [cell if hasattr(cell, "geom_type") and not cell.is_empty else None for cell in cells]
    return GeoTable(table, objects_of(shapes), _crs_of(data))


def _xyz(where: str, shape: Any) -> tuple[float | None, ...]:
    if shape is None:
        return None, None, None
    if shape.geom_type == "MultiPoint" and len(shape.geoms) == 1:
        shape = shape.geoms[0]
    if shape.geom_type != "Point":
        raise InputError(f"{where}: its geometry is a {shape.geom_type}; give one point, such as its centroid.")
    return shape.x, shape.y, shape.z if shape.has_z else None


def _add_point_columns(table: Table, shapes: Any) -> None:
    points = [_xyz(table.where(i), shape) for i, shape in enumerate(shapes)]
    for header, cells in zip((EAST, NORTH, ALTITUDE), zip(*points, strict=True), strict=False):
        if header != ALTITUDE or any(cell is not None for cell in cells):
            table.columns[header] = list(cells)


def dataframe_layers(source: str, data: Any, wants_lines: bool) -> Layers:
    """The points and lines of a table in memory. Without geometry, or for a caller that wants links, it stays whole."""
    table, shapes, crs = split_geometry(source, data)
    if shapes is None or wants_lines:
        return Layers(table)
    is_line = [shape is not None and shape.geom_type in LINE_TYPES for shape in shapes]
    point_rows = [i for i in range(len(table)) if not is_line[i]]
    line_rows = [i for i in range(len(table)) if is_line[i]]
    points = table.take(point_rows)
    _add_point_columns(points, shapes[point_rows])
    return Layers(points, table.take(line_rows) if line_rows else None, crs)


def dataframe_node_table(source: str, data: Any) -> Table:
    """A network's table of nodes, in which any points become the columns of position that it lacks."""
    table, shapes, crs = split_geometry(source, data, index_header="id")
    if shapes is None:
        return table
    points = Table(source, {}, table.places)
    _add_point_columns(points, shapes)
    ids = table.loose_texts(table.require("id"))
    positions = read_positions(TableReader(points, POSITION_FIELDS), ids, user_crs=None, file_crs=crs).node_fields
    for name in dict.fromkeys(name for position in positions for name in position):
        header = table.find(name)
        if not header:
            table.columns[name] = [position.get(name) for position in positions]
        elif crs is None or name in ("latitude", "longitude"):
            pairs = zip(positions, table.numbers(header, may_be_large=False), strict=True)
            if any(
                abs(position[name] - value) > _POSITION_TOLERANCE for position, value in pairs if position and value
            ):
                warn(f"{source}: {quote(header)} differs from the geometry, and is used; drop it to use the geometry.")
    return table
