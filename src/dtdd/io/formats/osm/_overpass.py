"""The JSON that the Overpass API returns."""

from typing import Any

from dtdd.core._errors import quote
from dtdd.io._source import Source
from dtdd.io.formats._input import FormatInput
from dtdd.io.formats.osm._elements import OsmElement, corners_of, lon_lat_of, osm_layers, osm_outlines
from dtdd.io.gis._layers import Layers, Outlines
from dtdd.io.tabular._table import key_of

_MEMBER_TYPES = {"tags": dict, "center": dict, "nodes": list, "members": list}


def matches(file: FormatInput) -> bool:
    """Whether the file is a JSON object with elements."""
    return isinstance(file.json, dict) and "elements" in file.json


def _id_text(value: Any) -> str:
    return str(value).removesuffix(".0")


def _is_well_formed(item: Any) -> bool:
    return isinstance(item, dict) and all(
        isinstance(item[name], expected) for name, expected in _MEMBER_TYPES.items() if name in item
    )


def _element(source: Source, number: int, item: Any) -> OsmElement:
    if not _is_well_formed(item):
        raise source.error(f"element {number} is {quote(item)}; give Overpass's JSON as it came.")
    kind = key_of(str(item.get("type")))
    if kind not in ("node", "way", "relation", "area", "count"):
        raise source.error(f"element {number} has the type {quote(item.get('type'))}; write node, way or relation.")
    ways = [member for member in item.get("members", ()) if isinstance(member, dict) and member.get("type") == "way"]
    return OsmElement(
        kind=kind,
        id=_id_text(item.get("id", "")),
        tags=item.get("tags", {}),
        lon_lat=lon_lat_of(item.get("center", item)),
        node_ids=list(map(_id_text, item.get("nodes", ()))),
        corners=corners_of(item.get("geometry")),
        member_ways=[(_id_text(way.get("ref")), corners_of(way.get("geometry"))) for way in ways],
    )


def _elements(file: FormatInput) -> list[OsmElement]:
    items = file.json["elements"]
    if not isinstance(items, list):
        items = [items]
    return [_element(file.source, number, item) for number, item in enumerate(items, 1)]


def read_layers(file: FormatInput) -> Layers:
    """Read the elements that are sites."""
    return osm_layers(file, _elements(file))


def read_outlines(file: FormatInput) -> Outlines:
    """Read the elements that are buildings."""
    return osm_outlines(file.source, _elements(file))
