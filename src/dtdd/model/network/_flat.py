"""A network's nodes without nesting, for tables and graphs."""

from collections.abc import Mapping, Sequence
from typing import Any

from dtdd.core._tables import ColumnTable, table_of_rows
from dtdd.model._names import DIRECTIONS
from dtdd.model.network._columns import CAPACITIES
from dtdd.model.network._node import TRAFFIC_DEFAULTS

NodeRecord = dict[str, Any]
NOTES = "dtdd"  # The key, among a DataFrame's or a graph's own attributes, of what fits no column.
_FIRST = ("id", "role", "parent", *CAPACITIES)


def _budgets(node: NodeRecord) -> NodeRecord:
    """Remove a node's link budgets, and return their fields under flat names."""
    return {
        f"{direction}_{name}": value
        for direction in DIRECTIONS
        for name, value in node.pop(f"{direction}_budget", {}).items()
    }


def flat_rows(nodes: Sequence[NodeRecord]) -> list[NodeRecord]:
    """The nodes of a network file as flat rows. A UE has one for each traffic class, and alternatives are left out."""
    rows = []
    for given in nodes:
        node = {name: value for name, value in given.items() if name not in ("classes", "alternatives")}
        node |= _budgets(node)
        for kind in given.get("classes", [{}]):
            rows.append(node | {"class" if name == "name" else name: value for name, value in kind.items()})
    return rows


def node_table(nodes: Sequence[NodeRecord]) -> ColumnTable:
    """The nodes of a network file as a table. Every UE's weights are spelt out, so that arithmetic on them is right."""
    rows = flat_rows(nodes)
    heads = list(dict.fromkeys((*_FIRST, *(name for row in rows for name in row))))
    defaults = {name: value for name, value in TRAFFIC_DEFAULTS.items() if name in heads}
    rows = [defaults | row if row["role"] == "ue" else row for row in rows]
    table = table_of_rows(heads, ([row.get(head) for head in heads] for row in rows), texts=("parent",))
    return {name: column.astype(float) if column.dtype.kind == "i" else column for name, column in table.items()}


def notes_of(content: Mapping[str, Any]) -> NodeRecord:
    """What a network file holds beyond its table of nodes, to travel among a DataFrame's attributes."""
    alternatives = {node["id"]: node["alternatives"] for node in content["nodes"] if "alternatives" in node}
    notes = {"channel": content.get("channel"), "alternatives": alternatives}
    return {NOTES: notes} if any(notes.values()) else {}


def fill_graph(graph: Any, content: Mapping[str, Any]) -> None:
    """Add a network file's nodes to a NetworkX graph. Edges run from parent to child, and hold the link's fields."""
    edges = []
    for node in content["nodes"]:
        name = node.pop("id")
        parent = node.pop("parent", None)
        link = {key: node.pop(key) for key in CAPACITIES if key in node} | _budgets(node)
        graph.add_node(name, **node, **link if parent is None else {})
        edges += [] if parent is None else [(parent, name, link)]
    graph.add_edges_from(edges)
    if "channel" in content:
        graph.graph[NOTES] = {"channel": content["channel"]}
