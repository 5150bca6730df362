"""Reading a layer through GDAL (pyogrio), for shapefiles, GeoPackages and OpenStreetMap PBF.

GDAL opens whatever it recognises, and some of its formats point at other files or at servers. So it only ever sees
a private copy, whose kind has been checked.
"""

import dataclasses
import json
import sqlite3
import tempfile
import warnings
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from dtdd.core._errors import InputError, hint, quote, some, warn
from dtdd.core._extras import needed
from dtdd.core._limits import MAX_ROWS, MAX_VALUES
from dtdd.io._source import Source
from dtdd.io.formats._geojson import geojson_layers
from dtdd.io.formats._input import FormatInput
from dtdd.io.gis._layers import Layers, Outlines
from dtdd.io.tabular._fields import LINK_ENDS
from dtdd.io.tabular._headers import match_header
from dtdd.io.tabular._table import Table
from dtdd.runtime._scratch import scratch

_NO_GEOMETRY = ""


class GdalLayer(NamedTuple):
    """One layer of a private copy, and how GDAL is to open it."""

    path: Path
    name: str | None
    geometry_types: Collection[str]  # Among Point, LineString, Polygon, Unknown, and blank for a plain table.
    options: Mapping[str, str] = {}
    key_column: str | None = None  # Its primary key, which GDAL keeps apart from the fields.
    names_link_ends: bool = False


class Features(NamedTuple):
    """A layer's attributes and geometries."""

    records: list[dict[str, Any]]
    shapes: Any  # An array of Shapely geometries, with None where there is none.
    crs: str | None
    remarks: tuple[tuple[str, str], ...] = ()  # For the account.


# Checks a file, copies it into a folder, and returns the copy's layers by name.
LayerCopier = Callable[[Source, Path], dict[str, GdalLayer]]


def as_plain_cell(value: Any) -> Any:
    """A library's value as a table holds it: None, a number or text."""
    if isinstance(value, float) and value != value:  # How the library gives a number that is missing.
        return None
    return value if value is None or isinstance(value, str | int | float) else str(value)


def _read_layer(source: Source, layer: GdalLayer, pyogrio: Any) -> Features:
    import shapely

    options = {"datetime_as_string": True, "return_fids": bool(layer.key_column), **layer.options}
    metadata, keys, wkb, columns = pyogrio.raw.read(layer.path, layer.name, max_features=MAX_ROWS + 1, **options)
    count = len(wkb) if wkb is not None else max(map(len, columns), default=0)
    if count > MAX_ROWS:
        raise source.error(f"it is past the limit of {MAX_ROWS:,} features; clip it.")
    if count * len(columns) > MAX_VALUES:
        raise source.error(f"it is past the limit of {MAX_VALUES:,} values; clip it, or remove unused fields.")
    records: list[dict[str, Any]] = [{} for _ in range(count)]
    if layer.key_column:
        records = [{layer.key_column: key} for key in keys.tolist()]
    for name, cells in zip(metadata["fields"].tolist(), columns, strict=True):
        holds_osm_tags = name == "all_tags" and "TAGS_FORMAT" in layer.options
        for record, cell in zip(records, cells.tolist(), strict=True):
            if holds_osm_tags:
                record |= json.loads(cell or "{}")
            else:
                record[name] = as_plain_cell(cell)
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


def _choose_layer(source: Source, layers: Mapping[str, GdalLayer], geometry_types: tuple[str, ...]) -> str:
    """The name of the layer that the user named, or else of the only one of the earliest of these types."""
    wanted = source.sheet_or_layer
    if wanted is not None:
        if wanted not in layers:
            raise source.error(f"there is no layer {quote(wanted)} among {some(list(layers))}.{hint(wanted, layers)}")
        return wanted
    for geometry_type in (*geometry_types, "Unknown"):
        names = [name for name, layer in layers.items() if geometry_type in layer.geometry_types]
        if len(names) > 1:
            raise source.error(
                f"the layers {some(names)} could each be meant; name one, as in {source.name}#{names[0]}."
            )
        if names:
            return names[0]
    types_held = sorted({kind or "table" for layer in layers.values() for kind in layer.geometry_types})
    raise source.error(
        f"it has no {geometry_types[0]} layer, only {', '.join(types_held) or 'nothing'}; check which file this is."
    )


def _link_layer(source: Source, layers: Mapping[str, GdalLayer], sites: str) -> str | None:
    """The name of the layer of links beside one of sites, if just one layer names links' ends."""
    names = [name for name, layer in layers.items() if layer.names_link_ends and name != sites]
    if len(names) > 1 or (names and source.sheet_or_layer):
        warn(
            f"{source.name}: the links in {some(names)} are not read with these sites; to use some, give "
            f"{source.name}#{names[0]} as the links."
        )
        return None
    return next(iter(names), None)


def _read_features(
    source: Source, copy_layers: LayerCopier, geometry_types: tuple[str, ...], with_links: bool = False
) -> tuple[Features, Features | None]:
    """Read the layer of one of some types and, if `with_links`, any layer of links beside it."""
    pyogrio = import_pyogrio(source)
    with _private_folder(source) as folder:
        layers = copy_layers(source, folder)
        name = _choose_layer(source, layers, geometry_types)
        link_name = _link_layer(source, layers, name) if with_links else None
        features = _read_layer(source, layers[name], pyogrio)
        links = _read_layer(source, layers[link_name], pyogrio) if link_name else None
    if len(layers) > 1:
        left = [other for other in layers if other not in (name, link_name)]
        text = f"read {quote(name)}" + (f", and {quote(link_name)} as links" if link_name else "")
        features = features._replace(remarks=(("layers", text + (f"; left {some(left, 20)}" if left else "")),))
    return features, links


def read_points(file: FormatInput, copy_layers: LayerCopier) -> Features:
    """Read the layer of points."""
    return _read_features(file.source, copy_layers, ("Point",))[0]


def read_polygons(file: FormatInput, copy_layers: LayerCopier) -> Features:
    """Read the layer of polygons."""
    return _read_features(file.source, copy_layers, ("Polygon",))[0]


def read_points_or_lines(file: FormatInput, copy_layers: LayerCopier) -> Layers:
    """Read the layer of lines if the caller wants links, or else that of points with any of links; or a table."""
    geometry_types = ("LineString" if file.wants_lines else "Point", _NO_GEOMETRY)
    features, links = _read_features(file.source, copy_layers, geometry_types, with_links=not file.wants_lines)
    layers = features_as_layers(file.source, features)
    return layers._replace(lines=_attributes(file.source, links)) if links and links.records else layers


def _attributes(source: Source, features: Features) -> Table:
    table = Table.from_numbered_records(source.name, features.records, "feature")
    return dataclasses.replace(table, remarks=features.remarks)


def features_as_layers(source: Source, features: Features) -> Layers:
    """Sort features into points and lines, as GeoJSON's are. Without any geometry they are a plain table."""
    records, shapes, crs, remarks = features
    if all(shape is None for shape in shapes):
        return Layers(_attributes(source, features))
    geojson = [
        {"properties": record, "geometry": None if shape is None or shape.is_empty else shape.__geo_interface__}
        for record, shape in zip(records, shapes, strict=True)
    ]
    layers = geojson_layers(source, geojson)
    if layers.lines and not layers.points:
        return layers._replace(lines=dataclasses.replace(layers.lines, remarks=remarks), crs=crs)
    return layers._replace(points=dataclasses.replace(layers.points, remarks=remarks), crs=crs)


def features_as_outlines(source: Source, features: Features) -> Outlines:
    """Features as polygons with a table of their attributes."""
    return Outlines(_attributes(source, features), features.shapes, features.crs)


def names_link_ends(headers: Collection[str]) -> bool:
    """Whether some headers have one for each end of a link."""
    return all(any(match_header(header, end) for header in headers) for end in LINK_ENDS)
