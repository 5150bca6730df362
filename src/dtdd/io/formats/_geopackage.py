"""GeoPackages. Views and virtual tables run SQL, which can reach outside the file, so only plain tables are read."""

import functools
import re
import sqlite3
from contextlib import closing
from pathlib import Path
from typing import Any

from dtdd.core._errors import some
from dtdd.io._source import Source
from dtdd.io.formats._gdal import (
    GdalLayer,
    features_as_outlines,
    import_pyogrio,
    names_link_ends,
    read_points_or_lines,
    read_polygons,
)
from dtdd.io.formats._input import FormatInput
from dtdd.io.gis._layers import Layers, Outlines
from dtdd.io.tabular._table import key_of

_FEATURES_SAMPLED = 1000
_ROW_NUMBERS = ("fid", "ogcfid")  # Keys that GDAL makes up. One is kept only if the user names it.
_PLAIN_TABLE = re.compile(r"\s*CREATE\s+TABLE\b|\s*$", re.IGNORECASE)
_SPATIAL_INDEX = re.compile(r'CREATE VIRTUAL TABLE "?rtree_[^"(]*"? USING rtree\([\w, ]*\)', re.IGNORECASE)


def matches(file: FormatInput) -> bool:
    """Whether the file is an SQLite database, as a GeoPackage is."""
    return file.source.data.startswith(b"SQLite format 3\x00")


def _keep_plain_tables(source: Source, path: Path) -> set[str]:
    """Check the copy at `path`, drop its views, and return the names of its plain tables."""
    with closing(sqlite3.connect(path)) as database:
        schema = database.execute("SELECT type, name, coalesce(sql, '') FROM sqlite_master").fetchall()
    tables = {name for kind, name, sql in schema if kind == "table" and _PLAIN_TABLE.match(str(sql))}
    unsafe = [
        name
        for kind, name, sql in schema
        if (kind == "table" and name not in tables and not _SPATIAL_INDEX.fullmatch(str(sql)))
        or (kind == "view" and str(name).lower().startswith("gpkg"))
    ]
    if unsafe:
        raise source.error(
            f"{some(unsafe)} may draw on other sources, which are not fetched; export the layer by itself."
        )
    if "gpkg_contents" not in tables or source.data[68:70] != b"GP":  # The start of SQLite's application id.
        raise source.error("this is an SQLite database, and not a GeoPackage; export its table as CSV or GeoPackage.")
    escaped_views = [name.replace('"', '""') for kind, name, _ in schema if kind == "view"]
    with closing(sqlite3.connect(path)) as database:
        database.executescript("".join(f'DROP VIEW "{view}";' for view in escaped_views))
    return tables


def _geometry_types(pyogrio: Any, path: Path, name: str, declared: str | None) -> set[str]:
    """A layer's type of geometry. If it is declared to hold any, those of its first features."""
    import shapely

    types = {declared or ""}
    if declared and declared.startswith(("Unknown", "Geometry")):
        wkb = pyogrio.raw.read(path, name, columns=[], max_features=_FEATURES_SAMPLED)[2]
        shapes = shapely.from_wkb(wkb, on_invalid="ignore")
        types = {shape.geom_type for shape in shapes if shape is not None} or {"Unknown"}
    return {re.sub(r"Multi|Curve|3D |Measured | Z", "", kind) for kind in types}


def _copy_layers(file: FormatInput, source: Source, folder: Path) -> dict[str, GdalLayer]:
    path = folder / "layers.gpkg"
    path.write_bytes(source.data)
    tables = _keep_plain_tables(source, path)
    pyogrio = import_pyogrio(source)
    layers = {}
    for name, declared in pyogrio.list_layers(path).tolist():
        if name not in tables or name == "layer_styles":
            continue
        info = pyogrio.read_info(path, name)
        fields = info["fields"].tolist()
        key = info["fid_column"]
        is_row_number = key_of(key) in _ROW_NUMBERS and not file.is_known_header(key_of(key))
        types = _geometry_types(pyogrio, path, name, declared)
        is_links = names_link_ends(fields) and types.isdisjoint(("Point", "Polygon"))
        layers[name] = GdalLayer(path, name, types, {}, None if is_row_number else key, is_links)
    return layers


def read_layers(file: FormatInput) -> Layers:
    """Read the layer of points or of lines, or else a table without geometry."""
    return read_points_or_lines(file, functools.partial(_copy_layers, file))


def read_outlines(file: FormatInput) -> Outlines:
    """Read the layer of polygons."""
    return features_as_outlines(file.source, read_polygons(file, functools.partial(_copy_layers, file)))
