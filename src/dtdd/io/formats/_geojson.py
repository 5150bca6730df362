"""GeoJSON: points and lines as sites and links, and polygons as buildings."""

import json
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from dtdd.core._errors import InputError, quote
from dtdd.io._source import Source
from dtdd.io.formats._input import FormatInput
from dtdd.io.gis._layers import ALTITUDE, EAST, FEATURE_ID, LINE_TYPES, NORTH, Layers, Outlines, layers_from_records
from dtdd.io.gis._systems import WGS84
from dtdd.io.tabular._table import Table


def matches(file: FormatInput) -> bool:
    """Whether the file is a JSON object with a type, or a bare list of features."""
    data = file.json
    if isinstance(data, list):
        return bool(data) and all(isinstance(item, dict) and item.get("type") == "Feature" for item in data)
    return isinstance(data, dict) and "type" in data


def _features_in(data: Any) -> Any:
    if isinstance(data, list):
        return data
    if data.get("type") in ("Polygon", "MultiPolygon", "LineString", "GeometryCollection"):  # A geometry by itself.
        return [{"geometry": data}]
    return [data] if data.get("type") == "Feature" else data.get("features")


def _crs_of(source: Source, data: Mapping[str, Any]) -> str:
    if data.get("crs") is None or "CRS84" in str(data["crs"]):
        return WGS84
    if match := re.search(r"EPSG\D+(?:[\d.]+:)?(\d{4,6})", str(data["crs"]), re.IGNORECASE):
        return f"EPSG:{match[1]}"
    raise source.error(f"its crs is {quote(data['crs'])}; export it in latitude and longitude or an EPSG system.")


def _has_objects(feature: Any, *members: str) -> bool:
    """Whether a feature is an object, in which each of these members is an object too, or empty."""
    return isinstance(feature, dict) and all(isinstance(feature.get(name) or {}, dict) for name in members)


def _malformed_feature_error(source: Source, number: int, feature: Any) -> InputError:
    return source.error(f"feature {number} is {quote(feature)}; give an object with a geometry and properties.")


def _one_point(source: Source, place: str, geometry: Mapping[str, Any]) -> Any:
    """The coordinates of a Point, or of a MultiPoint that has just one."""
    coordinates = geometry.get("coordinates")
    is_one_point = geometry["type"] == "Point"
    if not is_one_point and isinstance(coordinates, list | tuple) and len(coordinates) == 1:
        is_one_point = True
        coordinates = coordinates[0]
    if not (is_one_point and isinstance(coordinates, list | tuple) and len(coordinates) >= 2):
        raise source.error(f"{place} has the coordinates {quote(coordinates)}; give each site one point.")
    return coordinates


def geojson_layers(source: Source, data: Any) -> Layers:
    """The points and lines of a parsed feature collection, feature or list of features."""
    features = _features_in(data)
    if not isinstance(features, list):
        raise source.error("this JSON has neither 'features' nor 'nodes'; give GeoJSON or a network file.")
    points = []
    lines = []
    skipped = 0
    for number, feature in enumerate(features, 1):
        if not _has_objects(feature, "geometry", "properties"):
            raise _malformed_feature_error(source, number, feature)
        place = f"feature {number}"
        geometry = feature.get("geometry") or {}
        record = dict(feature.get("properties") or {})
        if geometry.get("type") in ("Point", "MultiPoint"):
            record.update(zip((EAST, NORTH, ALTITUDE), _one_point(source, place, geometry), strict=False))
            record[FEATURE_ID] = feature.get("id")
            points.append((place, record))
        elif geometry.get("type") in LINE_TYPES:
            lines.append((place, record))
        else:
            skipped += 1
    crs = WGS84 if isinstance(data, list) else _crs_of(source, data)
    return layers_from_records(source.name, points, lines, crs, skipped)


def read_layers(file: FormatInput) -> Layers:
    """Read a GeoJSON file's points and lines."""
    return geojson_layers(file.source, file.json)


def _lenient_shape(geometry: Any) -> Any:
    """A geometry that Shapely's GeoJSON reader refuses, as it does a ring that is left open. None if this fails too."""
    import shapely

    try:
        return shapely.geometry.shape(geometry)
    except (TypeError, ValueError, LookupError, AttributeError, OverflowError, shapely.errors.ShapelyError):
        return None


def read_outlines(file: FormatInput) -> Outlines:
    """Read a GeoJSON file's polygons. They have a coordinate system only if the file states one."""
    import shapely

    source = file.source
    features = _features_in(file.json)
    if not isinstance(features, list):
        raise source.error("this JSON has neither 'features' nor 'elements'; give GeoJSON, or Overpass's JSON.")
    for number, feature in enumerate(features, 1):
        if not _has_objects(feature, "properties"):
            raise _malformed_feature_error(source, number, feature)
    geometries = [feature.get("geometry") for feature in features]
    shapes = shapely.from_geojson(np.array(list(map(json.dumps, geometries)), object), on_invalid="ignore")
    for i in np.flatnonzero(shapely.is_missing(shapes)).tolist():
        shapes[i] = _lenient_shape(geometries[i])
    records = [{"id": feature.get("id"), **(feature.get("properties") or {})} for feature in features]
    table = Table.from_numbered_records(source.name, records, "feature")
    has_crs = isinstance(file.json, dict) and file.json.get("crs")
    return Outlines(table, shapes, _crs_of(source, file.json) if has_crs else None)
