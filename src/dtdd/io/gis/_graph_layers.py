"""A graph's nodes and edges as layers of sites and links."""

import os
import re

from dtdd.io.gis._layers import FEATURE_ID, Layers, PlacedRecords, layers_from_records
from dtdd.io.tabular._fields import Field
from dtdd.io.tabular._reader import FieldColumn, TableReader
from dtdd.io.tabular._table import Table

_LENGTH = Field("distance_m")


def _colocated_groups(node_ids: set[str], edges: Table) -> dict[str, list[str]]:
    """For each node on an edge of zero length, all the nodes that such edges join it to, itself included."""
    header = edges.find("distance_m", "distance", "length")
    if not header:
        return {}
    lengths_m = TableReader(edges, [_LENGTH]).values(FieldColumn(header, _LENGTH, _LENGTH.unit))
    groups: dict[str, list[str]] = {}
    for start, end, length_m in zip(edges.loose_texts("from"), edges.loose_texts("to"), lengths_m, strict=True):
        if length_m != 0 or start not in node_ids or end not in node_ids:
            continue
        if groups.setdefault(start, [start]) is not groups.setdefault(end, [end]):
            smaller, larger = sorted((groups[start], groups[end]), key=len)
            larger += smaller
            groups.update(dict.fromkeys(smaller, larger))
    return groups


def _merged_ids(nodes: Table, edges: Table) -> dict[str, str]:
    """The site of each node on an edge of zero length. It is named by its nodes' common prefix, if that is free."""
    node_ids = nodes.loose_texts(FEATURE_ID)
    ids_in_use = set(node_ids)
    groups = _colocated_groups(ids_in_use, edges)
    merged_ids: dict[str, str] = {}
    for node_id in node_ids:
        if node_id in groups and node_id not in merged_ids:
            prefix = re.match(r"(.+)[\W_]", os.path.commonprefix(groups[node_id]))  # noqa: RUF071
            site_id = prefix[1] if prefix and prefix[1] not in ids_in_use else node_id
            ids_in_use.add(site_id)
            merged_ids.update(dict.fromkeys(groups[node_id], site_id))
    return merged_ids


def graph_layers(source: str, nodes: PlacedRecords, edges: PlacedRecords) -> Layers:
    """A graph's layers, in which nodes that an edge of zero length joins are the two halves of one site."""
    layers = layers_from_records(source, nodes, edges, crs=None)._replace(is_graph=True)
    if layers.lines and nodes:
        return layers._replace(merged_ids=_merged_ids(layers.points, layers.lines))
    return layers
