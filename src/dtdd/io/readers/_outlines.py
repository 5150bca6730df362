"""The polygons in a file of any kind, with their attributes."""

import json
import warnings
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import shapely

from dtdd.core._errors import quote
from dtdd.core._paths import PathLike
from dtdd.io import _foreign
from dtdd.io._source import Source, parse_json, parse_xml
from dtdd.io.formats import _gdal, _osm
from dtdd.io.formats._geo import geojson_crs
from dtdd.io.formats._shapes import shaped
from dtdd.io.gis._systems import DEGREES
from dtdd.io.readers._layers import is_markup, name_of, needs_gdal, unpacked
from dtdd.io.readers._network import is_json
from dtdd.io.tabular._in_memory import is_in_memory
from dtdd.io.tabular._sheets import Recogniser, read_table
from dtdd.io.tabular._table import Table, key_of

_GEOMETRY_HEADS = ("wkt", "geometry", "geom", "the_geom")
_OSM_TAGS = ("osm_id", "name", "building", "building:part", "height", "est_height", "building:levels", "location")


class Outlines(NamedTuple):
    table: Table
    shapes: Any  # An array of Shapely geometries, with None where there is none.
    crs: str | None
    is_osm: bool = False


def _numbered(source: Source, records: Sequence[Mapping[str, Any]]) -> Table:
    return Table.of_records(source.name, records, [f"feature {i + 1}" for i in range(len(records))])


def _of_osm(source: Source, tags: Sequence[Mapping[str, Any]], shapes: Any) -> Outlines:
    """An extract has hundreds of rare tags, and only these matter."""
    records = [{name: own.get(name) for name in _OSM_TAGS} for own in tags]
    places = [str(own.get("osm_id"))[:40].replace("/", " ") for own in tags]
    return Outlines(Table.of_records(source.name, records, places), shapes, DEGREES, is_osm=True)


def _area(lines: Sequence[Sequence[Any]]) -> Any:
    """What a way or a relation's ways enclose, with their holes. None if they do not close."""
    try:
        parts: Any = [shapely.linestrings(np.array(line, float)) for line in lines if len(line) > 1]
        is_known = all(np.isfinite(shapely.get_coordinates(part)).all() for part in parts)
        area = shapely.build_area(shapely.union_all(parts)) if parts and is_known else None
    except (TypeError, ValueError, shapely.errors.ShapelyError):
        return None
    return None if area is None or area.is_empty else area


def _from_osm(source: Source, elements: Sequence[_osm.OsmElement]) -> Outlines:
    at = {one.id: one.at for one in elements if one.kind == "node" and one.at}
    ways = {
        one.id: one.corners or [at.get(n, (np.nan, np.nan)) for n in one.nodes] for one in elements if one.kind == "way"
    }
    built = [
        one
        for one in elements
        if (one.kind == "way" or (one.kind == "relation" and one.tags.get("type") != "building"))
        and ("building" in one.tags or "building:part" in one.tags)
    ]
    shapes = np.empty(len(built), object)
    for i, one in enumerate(built):
        lines = [ways[one.id]] if one.kind == "way" else [own or ways.get(way, ()) for way, own in one.members]
        shapes[i] = _area(lines)
    return _of_osm(source, [{**one.tags, "osm_id": f"{one.kind}/{one.id}"} for one in built], shapes)


def _from_gdal(source: Source) -> Outlines:
    records, shapes, crs = _gdal.read_features(source, "Polygon")
    if not _gdal.is_pbf(source):
        return Outlines(_numbered(source, records), shapes, crs)
    for tags in records:
        tags["osm_id"] = f"relation/{tags['osm_id']}" if tags.get("osm_id") else f"way/{tags.get('osm_way_id')}"
    return _of_osm(source, records, shapes)


def _closed(geometry: Any) -> Any:
    """A geometry that the library's own reader refuses, as it does a ring that is left open."""
    try:
        return shapely.geometry.shape(geometry)
    except (TypeError, ValueError, LookupError, AttributeError, OverflowError, shapely.errors.ShapelyError):
        return None


def _from_geojson(source: Source, data: Any) -> Outlines:
    features = data if isinstance(data, list) else [data] if data.get("type") == "Feature" else data.get("features")
    if not isinstance(features, list):
        raise source.error("this JSON has neither 'features' nor 'elements'; give GeoJSON, or Overpass's JSON.")
    for number, feature in enumerate(features, 1):
        if not isinstance(feature, dict) or not isinstance(feature.get("properties") or {}, dict):
            raise source.error(f"feature {number} is {quote(feature)}; give an object with a geometry and properties.")
    geometries = [feature.get("geometry") for feature in features]
    shapes = shapely.from_geojson(np.array(list(map(json.dumps, geometries)), object), on_invalid="ignore")
    for i in np.flatnonzero(shapely.is_missing(shapes)).tolist():
        shapes[i] = _closed(geometries[i])
    records = [{"id": feature.get("id"), **(feature.get("properties") or {})} for feature in features]
    has_crs = isinstance(data, dict) and data.get("crs")
    return Outlines(_numbered(source, records), shapes, geojson_crs(source, data) if has_crs else None)


def _from_wkt(table: Table) -> Outlines:
    head = table.need(*_GEOMETRY_HEADS)
    shapes = shapely.from_wkt(np.array(table.loose_texts(head), object), on_invalid="ignore")
    del table.columns[head]
    return Outlines(table, shapes, None)


def _outlines(source: Source, known: Recogniser) -> Outlines:
    if needs_gdal(source):
        return _from_gdal(source)
    text = "" if source.is_zip else source.text()
    if refusal := _foreign.text_refusal(text):
        raise source.error(refusal)
    if is_json(text):
        if refusal := _foreign.json_refusal(data := parse_json(source, text)):
            raise source.error(refusal)
        if isinstance(data, dict) and "elements" in data:
            return _from_osm(source, list(_osm.json_elements(source, data["elements"])))
        return _from_geojson(source, data)
    if not is_markup(text):
        return _from_wkt(read_table(source, lambda key: known(key) or key in map(key_of, _GEOMETRY_HEADS)))
    if (root := parse_xml(source, text)).tag != "osm":
        raise source.error(_foreign.not_for_buildings(root.tag))
    return _from_osm(source, list(_osm.xml_elements(root)))


def _from_memory(source: str, data: Any) -> Outlines:
    if isinstance(data, Mapping) and "features" in data:
        return _from_geojson(Source(source, b""), dict(data))
    found = shaped(source, data)
    return _from_wkt(found.table) if found.shapes is None else Outlines(*found)


def read_outlines(path: PathLike | Any, known: Recogniser) -> Outlines:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", category=RuntimeWarning)  # Shapely's, of shapes that are then counted.
        if is_in_memory(path):
            return _from_memory(name_of(path, "buildings"), path)
        return _outlines(unpacked(Source.read(path)), known)
