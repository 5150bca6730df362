"""GeoJSON, KML and GraphML as a table of points and a table of the lines between them."""

import os
import re
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element

from dtdd.core._errors import quote, some, warn
from dtdd.io._source import Source
from dtdd.io.tabular._fields import Field
from dtdd.io.tabular._reading import Column, Reading
from dtdd.io.tabular._table import Table, key_of

# Columns for what a file holds outside its attributes.
EAST = "geometry east"
NORTH = "geometry north"
FOLDER = "folder path"
FEATURE_ID = "feature id"
# The second may be above the sea.
OWN_HEIGHT = "altitude above ground"
ALTITUDE = "geometry altitude"
Records = list[tuple[str, dict[str, Any]]]  # Each with its place in the file.
_LENGTH = Field("distance_m")


class Layers(NamedTuple):
    points: Table
    lines: Table | None = None
    crs: str | None = None  # Of the geometry columns.
    aliases: Mapping[str, str] = {}  # The site that each merged node became.
    is_graph: bool = False  # Lines refer to the points' feature ids.


def layers_of(source: str, points: Records, lines: Records, skipped: int, crs: str | None) -> Layers:
    if skipped:
        warn(f"{source}: skipped {skipped:,} features that are neither points nor lines.")
    tables = [Table.of_records(source, [r for _, r in rows], [place for place, _ in rows]) for rows in (points, lines)]
    return Layers(tables[0], tables[1] if lines else None, crs)


def geojson_crs(source: Source, data: Mapping[str, Any]) -> str:
    if data.get("crs") is None or "CRS84" in str(data["crs"]):
        return "EPSG:4326"
    if match := re.search(r"EPSG\D+(?:[\d.]+:)?(\d{4,6})", str(data["crs"]), re.IGNORECASE):
        return f"EPSG:{match[1]}"
    raise source.error(f"its crs is {quote(data['crs'])}; export it in latitude and longitude or an EPSG system.")


def geojson_layers(source: Source, data: Mapping[str, Any]) -> Layers:
    features = [data] if data.get("type") == "Feature" else data.get("features")
    if not isinstance(features, list):
        raise source.error("this JSON has neither 'features' nor 'nodes'; give GeoJSON or a network file.")
    points = []
    lines = []
    skipped = 0
    for number, feature in enumerate(features, 1):
        place = f"feature {number}"
        parts = (
            [feature.get(name) or {} for name in ("geometry", "properties")] if isinstance(feature, dict) else [None]
        )
        if not all(isinstance(part, dict) for part in parts):
            raise source.error(f"{place} is {quote(feature)}; give an object with a geometry and properties.")
        kind = (feature.get("geometry") or {}).get("type")
        at = (feature.get("geometry") or {}).get("coordinates")
        record = dict(feature.get("properties") or {})
        if kind == "MultiPoint" and isinstance(at, list | tuple) and len(at) == 1:
            kind = "Point"
            at = at[0]
        if kind == "MultiPoint" or (kind == "Point" and not (isinstance(at, list | tuple) and len(at) >= 2)):
            raise source.error(f"{place} has the coordinates {quote(at)}; give each site one point.")
        if kind == "Point" and at:
            record |= dict(zip((EAST, NORTH, ALTITUDE), at, strict=False))
            points.append((place, record | {FEATURE_ID: feature.get("id")}))
        elif kind in ("LineString", "MultiLineString"):
            lines.append((place, record))
        else:
            skipped += 1
    return layers_of(source.name, points, lines, skipped, geojson_crs(source, data))


def _placemarks(element: Element, folders: str) -> Iterator[tuple[Element, str]]:
    for child in element:
        if child.tag == "Placemark":
            yield child, folders
        elif child.tag in ("Folder", "Document"):
            yield from _placemarks(
                child, f"{folders}/{child.findtext('name', '')[:200]}" if child.tag == "Folder" else folders
            )


def _check_network_links(source: Source, root: Element) -> None:
    if targets := [link.findtext(".//href", "").strip() for link in root.iter("NetworkLink")]:
        remedy = "Give that file itself, or open this one in Google Earth and save its places as KML."
        if root.find(".//Placemark") is None:
            raise source.error(f"this KML only links to another file, {some(targets)}, which is not fetched. {remedy}")
        warn(f"{source.name}: its network links to {some(targets)} are not fetched, so their places are left out.")


def _altitude(point: Element, at: list[str]) -> dict[str, str]:
    """A pin that was never raised has 0, which is no mast's height."""
    if len(at) < 3 or not at[2].strip("0.+-"):
        return {}
    return {OWN_HEIGHT if point.findtext("altitudeMode", "").strip().startswith("relativeTo") else ALTITUDE: at[2]}


def kml_layers(source: Source, root: Element) -> Layers:
    """Styles, icons and network links are never followed."""
    _check_network_links(source, root)
    points = []
    lines = []
    skipped = 0
    for number, (mark, folders) in enumerate(
        _placemarks(root, root.findtext("name", "") if root.tag == "Folder" else ""), 1
    ):
        place = f"placemark {number}"
        record = {"name": mark.findtext("name")}
        record |= {data.get("name", ""): data.findtext("value") for data in mark.iter("Data")}
        record |= {data.get("name", ""): data.text for data in mark.iter("SimpleData")}
        if found := mark.findall(".//Point"):
            text = found[0].findtext("coordinates", "")
            at = [part.strip() for part in text[:500].split(",")]
            if len(found) > 1 or len(at) not in (2, 3):
                raise source.error(
                    f"{place} has the coordinates {quote(text)}; give one longitude,latitude with decimal points."
                )
            record |= {EAST: at[0], NORTH: at[1], FOLDER: folders.lstrip("/"), **_altitude(found[0], at)}
            points.append((place, record))
        elif mark.find(".//LineString") is not None:
            lines.append((place, record))
        else:
            skipped += 1
    return layers_of(source.name, points, lines, skipped, "EPSG:4326")


def _joined_nodes(nodes: Table, edges: Table) -> dict[str, str]:
    """Nodes that a zero-length edge joins are the two halves of one site. Names each by their common start."""
    groups: dict[str, list[str]] = {}
    ids = nodes.loose_texts(FEATURE_ID)
    head = edges.find("distance_m", "distance", "length")
    known = set(ids)
    length = Reading(edges, [_LENGTH]).values(Column(head, _LENGTH, _LENGTH.unit)) if head else []
    for a, b, metres in zip(edges.loose_texts("from"), edges.loose_texts("to"), length, strict=False):
        if metres == 0 and a in known and b in known and groups.setdefault(a, [a]) is not groups.setdefault(b, [b]):
            small, large = sorted((groups[a], groups[b]), key=len)
            large += small
            groups.update(dict.fromkeys(small, large))
    aliases: dict[str, str] = {}
    for name in ids:
        if name in groups and name not in aliases:
            stem = re.match(r"(.+)[\W_]", os.path.commonprefix(groups[name]))  # noqa: RUF071
            site = stem[1] if stem and stem[1] not in known else name
            known.add(site)
            aliases.update(dict.fromkeys(groups[name], site))
    return aliases


def _graphml_records(root: Element, tag: str, own: Mapping[str, str]) -> Records:
    """A key's default stands wherever an element does not give that key, under any of its declarations."""
    keys = [key for key in root.iter("key") if key.get("for", "all") in (tag, "all")]
    names = {key.get("id"): key.get("attr.name") or key.get("id") or "" for key in (*root.iter("key"), *keys)}
    usual = {names[key.get("id")]: text for key in keys if (text := key.findtext("default", "").strip())}
    rows: Records = []
    for number, item in enumerate(root.iter(tag), 1):
        data = usual | {names.get(d.get("key"), d.get("key", "")): d.text for d in item.findall("data")}
        data = {name: value for name, value in data.items() if key_of(name) not in own}
        rows.append((f"{tag} {number}", data | {column: item.get(name) for column, name in own.items()}))
    return rows


def graphml_layers(source: Source, root: Element) -> Layers:
    nodes = _graphml_records(root, "node", {FEATURE_ID: "id"})
    edges = _graphml_records(root, "edge", {"from": "source", "to": "target"})
    return graph_layers(source.name, nodes, edges)


def graph_layers(source: str, nodes: Records, edges: Records) -> Layers:
    layers = layers_of(source, nodes, edges, 0, None)._replace(is_graph=True)
    return layers._replace(aliases=_joined_nodes(layers.points, layers.lines)) if layers.lines and nodes else layers
