"""Reading a layer through GDAL (pyogrio), for shapefiles, GeoPackages and OpenStreetMap PBF.

GDAL opens whatever it recognises, and some of its formats point at other files or at servers. So it only ever sees
a private copy, whose kind has been checked.
"""

import json
import sqlite3
import tempfile
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from dtdd.core._errors import InputError, hint, quote, some
from dtdd.core._extras import needed
from dtdd.core._limits import MAX_ROWS, MAX_VALUES
from dtdd.io._source import Source
from dtdd.io.formats._geojson import geojson_layers
from dtdd.io.formats._input import FormatInput
from dtdd.io.gis._layers import Layers, Outlines
from dtdd.io.tabular._table import Table
from dtdd.runtime._scratch import scratch

_NO_GEOMETRY = ""


class GdalLayer(NamedTuple):
    """One layer of a private copy, and how GDAL is to open it."""

    path: Path
    name: str | None
    geometry_type: str  # Point, LineString, Polygon, Unknown, or blank for a plain table.
    options: Mapping[str, str] = {}


class Features(NamedTuple):
    """A layer's attributes and geometries."""

    records: list[dict[str, Any]]
    shapes: Any  # An array of Shapely geometries, with None where there is none.
    crs: str | None


# Checks a file, copies it into a folder, and returns the copy's layers by name.
LayerCopier = Callable[[Source, Path], dict[str, GdalLayer]]


def _choose_layer(source: Source, layers: Mapping[str, GdalLayer], geometry_types: tuple[str, ...]) -> GdalLayer:
    """The layer that the user named, or else the only one of the earliest of these types that there is."""
    wanted = source.sheet_or_layer
    if wanted is not None:
        if wanted not in layers:
            raise source.error(f"there is no layer {quote(wanted)} among {some(list(layers))}.{hint(wanted, layers)}")
        return layers[wanted]
    for geometry_type in (*geometry_types, "Unknown"):
        names = [name for name, layer in layers.items() if layer.geometry_type == geometry_type]
        if len(names) > 1:
            raise source.error(
                f"the layers {some(names)} could each be meant; name one, as in {source.name}#{names[0]}."
            )
        if names:
            return layers[names[0]]
    types_held = ", ".join(sorted({layer.geometry_type or "table" for layer in layers.values()})) or "nothing"
    raise source.error(f"it has no {geometry_types[0]} layer, only {types_held}; check which file this is.")


def _as_plain_cell(value: Any) -> Any:
    if isinstance(value, float) and value != value:  # How the library gives a number that is missing.
        return None
    return value if value is None or isinstance(value, str | int | float) else str(value)


def _read_layer(source: Source, layer: GdalLayer, pyogrio: Any) -> Features:
    import shapely

    metadata, _, wkb, columns = pyogrio.raw.read(
        layer.path, layer.name, datetime_as_string=True, max_features=MAX_ROWS + 1, **layer.options
    )
    count = len(wkb) if wkb is not None else max(map(len, columns), default=0)
    if count > MAX_ROWS:
        raise source.error(f"it is past the limit of {MAX_ROWS:,} features; clip it.")
    if count * len(columns) > MAX_VALUES:
        raise source.error(f"it is past the limit of {MAX_VALUES:,} values; clip it, or remove unused fields.")
    records: list[dict[str, Any]] = [{} for _ in range(count)]
    for name, cells in zip(metadata["fields"].tolist(), columns, strict=True):
        holds_osm_tags = name == "all_tags" and "TAGS_FORMAT" in layer.options
        for record, cell in zip(records, cells.tolist(), strict=True):
            if holds_osm_tags:
                record |= json.loads(cell or "{}")
            else:
                record[name] = _as_plain_cell(cell)
    crs = None if "undefined" in str(metadata["crs"]).lower()[:60] else metadata["crs"]
    return Features(records, shapely.from_wkb([None] * count if wkb is None else wkb, on_invalid="ignore"), crs)


@contextmanager
def _private_folder(source: Source) -> Iterator[Path]:
    """A temporary folder. A library's failure while it is in use becomes an error about the user's file."""
    with scratch(Path(tempfile.mkdtemp())) as folder, warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="pyogrio|shapely")  # They name the copy, and what matters is checked.
        try:
            yield folder
        except InputError:
            raise
        except (RuntimeError, sqlite3.Error, ValueError, LookupError, OSError) as error:
            cause = str(error).replace(str(folder), "")[:200]
            raise source.error(f"it cannot be read ({cause}); export it again.") from None


def import_pyogrio(source: Source) -> Any:
    """The pyogrio module. If it is missing, the error says that this file needs the extra `gis`."""
    return needed("pyogrio", "gis", f"{source.name}: this format")


def _read_features(source: Source, copy_layers: LayerCopier, geometry_types: tuple[str, ...]) -> Features:
    pyogrio = import_pyogrio(source)
    with _private_folder(source) as folder:
        layer = _choose_layer(source, copy_layers(source, folder), geometry_types)
        return _read_layer(source, layer, pyogrio)


def read_points_or_lines(file: FormatInput, copy_layers: LayerCopier) -> Features:
    """Read the layer of points or of lines, as the caller wants, or else a plain table."""
    return _read_features(file.source, copy_layers, ("LineString" if file.wants_lines else "Point", _NO_GEOMETRY))


def read_polygons(file: FormatInput, copy_layers: LayerCopier) -> Features:
    """Read the layer of polygons."""
    return _read_features(file.source, copy_layers, ("Polygon",))


def features_as_layers(source: Source, features: Features) -> Layers:
    """Sort features into points and lines, as GeoJSON's are. Without any geometry they are a plain table."""
    records, shapes, crs = features
    if all(shape is None for shape in shapes):
        return Layers(Table.from_numbered_records(source.name, records, "feature"))
    geojson = [
        {"properties": record, "geometry": None if shape is None or shape.is_empty else shape.__geo_interface__}
        for record, shape in zip(records, shapes, strict=True)
    ]
    return geojson_layers(source, geojson)._replace(crs=crs)


def features_as_outlines(source: Source, features: Features) -> Outlines:
    """Features as polygons with a table of their attributes."""
    table = Table.from_numbered_records(source.name, features.records, "feature")
    return Outlines(table, features.shapes, features.crs)
