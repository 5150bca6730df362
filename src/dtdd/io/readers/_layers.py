"""Any file of sites or links, as tables. Its kind is told by its content, not by its name."""

import os
import re
from collections.abc import Mapping
from typing import Any

from dtdd.core._errors import quote, some, warn
from dtdd.core._paths import PathLike
from dtdd.io import _foreign
from dtdd.io._source import Source, parse_json, parse_xml
from dtdd.io.formats import _gdal, _osm
from dtdd.io.formats._geo import Layers, geojson_layers, graphml_layers, kml_layers
from dtdd.io.formats._graphs import GRAPH, is_graph, site_layers
from dtdd.io.formats._shapes import table_layers
from dtdd.io.readers._loading import has_columns, load, notes_on
from dtdd.io.readers._network import is_json, network_from
from dtdd.io.tabular._in_memory import is_in_memory
from dtdd.io.tabular._sheets import Recogniser, text_table, workbook_table
from dtdd.io.tabular._table import Table
from dtdd.model.network._network import Network

_ALONE_IN_AN_ARCHIVE = (".csv", ".tsv", ".geojson", ".json", ".gpkg", ".graphml", ".osm", ".pbf")


def unpacked(source: Source) -> Source:
    """The file in an archive that is meant, or the archive itself if it is a workbook or holds a shapefile."""
    if not source.is_zip:
        return source
    members = {name: data for name, data in source.members().items() if "__MACOSX" not in name}
    if maps := [name for name in members if name.lower().endswith(".kml")]:
        maps.sort(key=lambda name: (b"Placemark" not in members[name], name != "doc.kml"))
        if len(maps) > 1:
            warn(f"{source.name}: read {quote(maps[0])}, and not {some(maps[1:])}.")
        return Source(source.name, members[maps[0]])
    if "xl/workbook.xml" in members or _gdal.shapefiles_in(members):
        return source
    if len(files := [name for name in members if name.lower().endswith(_ALONE_IN_AN_ARCHIVE)]) == 1:
        return Source(source.name, members[files[0]], source.sheet)
    raise source.error(_foreign.archive_refusal(members))


def needs_gdal(source: Source) -> bool:
    return bool(_gdal.shapefiles_in(source.members())) if source.is_zip else _gdal.is_for_gdal(source)


def _from_gdal(source: Source, known: Recogniser, wants_lines: bool) -> Layers:
    records, shapes, crs = _gdal.read_features(source, *(("LineString", "") if wants_lines else ("Point", "")))
    if _gdal.is_pbf(source):
        nodes = [
            _osm.OsmElement("node", str(tags.pop("osm_id", "")), tags, (shape.x, shape.y))
            for tags, shape in zip(records, shapes, strict=True)
            if shape is not None and shape.geom_type == "Point"
        ]
        return _osm.osm_layers(source, nodes, known)
    if all(shape is None for shape in shapes):
        return Layers(Table.of_records(source.name, records, [f"feature {i + 1}" for i in range(len(records))]))
    features = [
        {"properties": record, "geometry": None if shape is None or shape.is_empty else shape.__geo_interface__}
        for record, shape in zip(records, shapes, strict=True)
    ]
    return geojson_layers(source, {"features": features})._replace(crs=crs)


def _from_json(source: Source, data: Any, known: Recogniser) -> Layers | Network:
    if refusal := _foreign.json_refusal(data):
        raise source.error(refusal)
    if isinstance(data, list) and data and all(isinstance(item, dict) for item in data):
        if all(item.get("type") == "Feature" for item in data):
            return geojson_layers(source, {"features": data})
        return Layers(Table.of_records(source.name, data, [f"entry {i + 1}" for i in range(len(data))]))
    if isinstance(data, dict) and "elements" in data:
        return _osm.osm_layers(source, list(_osm.json_elements(source, data["elements"])), known)
    return (
        geojson_layers(source, data) if isinstance(data, dict) and "type" in data else network_from(source.name, data)
    )


def _from_xml(source: Source, text: str, known: Recogniser) -> Layers:
    root = parse_xml(source, text)
    if root.tag == "graphml":
        return graphml_layers(source, root)
    if root.tag == "osm":
        return _osm.osm_layers(source, list(_osm.xml_elements(root)), known)
    if root.tag in ("kml", "Document", "Folder", "NetworkLink"):
        return kml_layers(source, root)
    raise source.error(_foreign.xml_refusal(root.tag))


def is_markup(text: str) -> bool:
    return re.match(r"\s*<[?!a-zA-Z]", text) is not None


def name_of(given: Any, what: str) -> str:
    """For messages. `what` is sites, links or buildings."""
    return str(given) if isinstance(given, str | os.PathLike) else GRAPH if is_graph(given) else f"the table of {what}"


def read_layers(path: PathLike | Any, known: Recogniser, wants_lines: bool = False) -> Layers | Network:
    """From a file, or from a table or a graph in memory."""
    name = name_of(path, "links" if wants_lines else "sites")
    if notes_on(path).get("channel") and not wants_lines:  # It was a network, and has a channel of its own.
        return load(path)
    if is_graph(path):
        return site_layers(path)
    if isinstance(path, Mapping) and not has_columns(path):
        return _from_json(Source(name, b""), dict(path), known)
    if is_in_memory(path):
        return table_layers(name, path, wants_lines)
    source = unpacked(Source.read(path))
    if needs_gdal(source):
        return _from_gdal(source, known, wants_lines)
    if source.is_zip:
        return Layers(workbook_table(source, known))
    text = source.text()
    if refusal := _foreign.text_refusal(text):
        raise source.error(refusal)
    if is_json(text):
        return _from_json(source, parse_json(source, text), known)
    return _from_xml(source, text, known) if is_markup(text) else Layers(text_table(source, text, known))
