"""GraphML: nodes and edges as sites and links."""

from collections.abc import Mapping
from xml.etree.ElementTree import Element

from dtdd.io.formats._input import FormatInput
from dtdd.io.gis._graph_layers import graph_layers
from dtdd.io.gis._layers import FEATURE_ID, Layers, PlacedRecords
from dtdd.io.tabular._table import key_of


def matches(file: FormatInput) -> bool:
    """Whether the file is GraphML."""
    return file.root_tag == "graphml"


def _records(root: Element, tag: str, attribute_by_header: Mapping[str, str]) -> PlacedRecords:
    """The data of every node or every edge, with some XML attributes as further columns.

    A key's default stands wherever an element does not give that key, under any of its declarations.
    """
    keys = [key for key in root.iter("key") if key.get("for", "all") in (tag, "all")]
    # This tag's keys come last, so that they win where an id is declared twice.
    name_by_id = {key.get("id"): key.get("attr.name") or key.get("id") or "" for key in (*root.iter("key"), *keys)}
    defaults = {name_by_id[key.get("id")]: text for key in keys if (text := key.findtext("default", "").strip())}
    records: PlacedRecords = []
    for number, element in enumerate(root.iter(tag), 1):
        values = {name_by_id.get(data.get("key"), data.get("key", "")): data.text for data in element.findall("data")}
        record = {name: value for name, value in (defaults | values).items() if key_of(name) not in attribute_by_header}
        record |= {header: element.get(attribute) for header, attribute in attribute_by_header.items()}
        records.append((f"{tag} {number}", record))
    return records


def read_layers(file: FormatInput) -> Layers:
    """Read the graph's nodes as points, and its edges as lines."""
    nodes = _records(file.xml, "node", {FEATURE_ID: "id"})
    edges = _records(file.xml, "edge", {"from": "source", "to": "target"})
    return graph_layers(file.source.name, nodes, edges)
