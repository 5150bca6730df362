"""Parquet and GeoParquet, through pyarrow."""

import decimal
import json
from collections.abc import Mapping
from typing import Any

import numpy as np

from dtdd.core._errors import InputError, quote, some
from dtdd.core._extras import needed
from dtdd.core._limits import MAX_FILE_BYTES, MAX_ROWS, MAX_VALUES
from dtdd.io._source import Source
from dtdd.io.formats._gdal import Features, as_plain_cell, features_as_layers, features_as_outlines
from dtdd.io.formats._input import FormatInput
from dtdd.io.formats._plain_tables import outlines_from_wkt
from dtdd.io.gis._layers import Layers, Outlines
from dtdd.io.gis._systems import WGS84

_MAX_EXPANDED_BYTES = 4 * MAX_FILE_BYTES


def matches(file: FormatInput) -> bool:
    """Whether the file starts as Parquet does."""
    return file.source.data.startswith(b"PAR1\x15")


def _crs_of(geometry: Mapping[str, Any]) -> str | None:
    """A geometry column's system. GeoParquet means WGS 84 if it says nothing, and no known system by null."""
    from pyproj import CRS

    crs = geometry.get("crs", WGS84)
    return CRS.from_json_dict(crs).to_wkt() if isinstance(crs, dict) else crs and str(crs)


def _geometry_column(source: Source, schema: Any) -> tuple[str | None, str | None]:
    """The name of the column of geometry, if there is one, and its system."""
    if b"geo" not in (schema.metadata or {}):
        is_wkb = "geometry" in schema.names and "binary" in str(schema.field("geometry").type)
        return ("geometry" if is_wkb else None), None
    metadata = json.loads(schema.metadata[b"geo"])
    geometry = metadata["columns"][metadata["primary_column"]]
    if geometry["encoding"] != "WKB":
        raise source.error(f"its geometry is GeoArrow's {quote(geometry['encoding'])}; save it with the encoding WKB.")
    return metadata["primary_column"], _crs_of(geometry)


def _check_size(source: Source, metadata: Any, columns: int) -> None:
    if metadata.num_rows > MAX_ROWS or metadata.num_rows * columns > MAX_VALUES:
        raise source.error(f"it is past the limit of {MAX_ROWS:,} rows or {MAX_VALUES:,} values; clip it.")
    if sum(metadata.row_group(i).total_byte_size for i in range(metadata.num_row_groups)) > _MAX_EXPANDED_BYTES:
        raise source.error(f"it expands past the limit of {_MAX_EXPANDED_BYTES // 2**20} MiB; clip it.")


def _cell(value: Any) -> Any:
    if isinstance(value, dict):  # Overture's names.
        value = value.get("primary")
    return float(value) if isinstance(value, decimal.Decimal) else as_plain_cell(value)


def _features(source: Source, pyarrow: Any, parquet: Any) -> Features:
    import shapely

    file = parquet.ParquetFile(pyarrow.BufferReader(source.data))
    schema = file.schema_arrow
    geometry, crs = _geometry_column(source, schema)
    nested = [field.name for field in schema if pyarrow.types.is_nested(field.type) and field.name != "names"]
    names = [name for name in schema.names if name not in nested]
    _check_size(source, file.metadata, len(names))
    columns = file.read(names, use_threads=False).to_pydict()
    wkb = columns.pop(geometry) if geometry else [None] * file.metadata.num_rows
    if "names" in columns and "name" not in columns:
        columns["name"] = columns.pop("names")
    records = [{name: _cell(cells[i]) for name, cells in columns.items()} for i in range(len(wkb))]
    remarks = (("nested", f"{some(nested, 20)} are not read"),) if nested else ()
    return Features(records, shapely.from_wkb(np.array(wkb, object), on_invalid="ignore"), crs, remarks)


def _read(source: Source) -> Features:
    pyarrow, parquet = (needed(name, "gis", f"{source.name}: Parquet") for name in ("pyarrow", "pyarrow.parquet"))
    try:
        return _features(source, pyarrow, parquet)
    except InputError:
        raise
    except (pyarrow.ArrowException, OSError, RuntimeError, ValueError, LookupError, TypeError, AttributeError) as error:
        raise source.error(f"it cannot be read ({str(error)[:200]}); export it again.") from None


def read_layers(file: FormatInput) -> Layers:
    """Read the points and lines, or else a table without geometry."""
    return features_as_layers(file.source, _read(file.source))


def read_outlines(file: FormatInput) -> Outlines:
    """Read the polygons, from the geometry or else from a column of WKT."""
    features = _read(file.source)
    outlines = features_as_outlines(file.source, features)
    has_shapes = any(shape is not None for shape in features.shapes)
    return outlines if has_shapes or not features.records else outlines_from_wkt(outlines.table)
