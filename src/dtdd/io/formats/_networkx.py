"""NetworkX graphs, as a network's rows or as sites and links. NetworkX itself is never imported."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from dtdd.core._errors import InputError, quote, warn
from dtdd.core._ids import as_id
from dtdd.core._limits import MAX_NODES, MAX_ROWS
from dtdd.io.gis._graph_layers import graph_layers
from dtdd.io.gis._layers import EAST, FEATURE_ID, NORTH, Layers
from dtdd.io.tabular._fields import ROLE_BY_WORD
from dtdd.io.tabular._in_memory import as_cells
from dtdd.io.tabular._table import key_of
from dtdd.model._names import DIRECTIONS
from dtdd.model.network._columns import CAPACITIES

GRAPH = "the graph"  # In messages, in place of a file's name.
_Attributes = dict[str, Any]


class _GraphEdge(NamedTuple):
    start: str
    end: str
    attributes: _Attributes


def is_graph(data: Any) -> bool:
    """Whether an object is a NetworkX graph."""
    return hasattr(data, "is_directed") and hasattr(data, "edges") and not hasattr(data, "columns")


def _id_of(node: Any) -> str:
    return str(as_id(node))


def _rename_keys(attributes: _Attributes, new_names: Mapping[str, str]) -> _Attributes:
    """The attributes that are not None, with some under new names."""
    return {new_names.get(name, name): value for name, value in attributes.items() if value is not None}


def _split_pos(attributes: _Attributes) -> _Attributes:
    """The attributes with x and y in place of `pos`, where NetworkX's own generators and layouts keep a position."""
    pos: Any = attributes.get("pos")
    if isinstance(pos, str) or not hasattr(pos, "__len__") or len(pos) != 2:
        return attributes
    return {name: value for name, value in attributes.items() if name != "pos"} | as_cells({"x": pos[0], "y": pos[1]})


def _nodes_and_edges(graph: Any) -> tuple[dict[str, _Attributes], list[_GraphEdge]]:
    if len(graph) > MAX_NODES:
        raise InputError(f"{GRAPH}: it is past the limit of {MAX_NODES:,} nodes; split it.")
    if graph.number_of_edges() > MAX_ROWS:
        raise InputError(f"{GRAPH}: it is past the limit of {MAX_ROWS:,} edges; split it.")
    nodes: dict[str, _Attributes] = {}
    for node, attributes in graph.nodes(data=True):
        node_id = _id_of(node)
        if node_id in nodes:
            raise InputError(f"{GRAPH}: two nodes have the id {quote(node_id)} as text; rename one.")
        nodes[node_id] = _split_pos(as_cells(attributes))
    if not nodes:
        raise InputError(f"{GRAPH}: it has no nodes; add some.")
    edges = [_GraphEdge(_id_of(start), _id_of(end), as_cells(data)) for start, end, data in graph.edges(data=True)]
    return nodes, edges


def _role_of(attributes: _Attributes) -> str | None:
    for name, word in attributes.items():
        if key_of(name) == "role":
            return ROLE_BY_WORD.get(key_of(str(word)))
    return None


def _neighbours(nodes: Mapping[str, _Attributes], edges: list[_GraphEdge]) -> dict[str, dict[str, None]]:
    """Each node's neighbours, whichever way the edges point, as an ordered set."""
    neighbours: dict[str, dict[str, None]] = {node: {} for node in nodes}
    for start, end, _ in edges:
        neighbours[start][end] = None
        neighbours[end][start] = None
    return neighbours


def _hops_to_a_donor(nodes: Mapping[str, _Attributes], edges: list[_GraphEdge]) -> dict[str, int]:
    """The fewest hops, for each node that a donor reaches without passing through a UE."""
    neighbours = _neighbours(nodes, edges)
    hops = {node: 0 for node in nodes if _role_of(nodes[node]) == "donor"}
    queue = list(hops)
    for node in queue:
        if _role_of(nodes[node]) == "ue":
            continue
        for neighbour in neighbours[node]:
            if neighbour not in hops:
                hops[neighbour] = hops[node] + 1
                queue.append(neighbour)
    return hops


def _edge_per_direction(nodes: Mapping[str, _Attributes], edges: list[_GraphEdge]) -> Iterator[_GraphEdge]:
    """Two edges with a capacity each, for every edge that has a DL and a UL capacity, as a network's do.

    The downlink runs from the end with fewer hops to a donor, or else as the edge points.
    """
    hops = _hops_to_a_donor(nodes, edges)
    dl_capacity, ul_capacity = CAPACITIES
    for start, end, attributes in edges:
        upper, lower = sorted(
            (start, end), key=lambda node: (_role_of(nodes[node]) == "ue", hops.get(node, len(nodes)))
        )
        shared = {name: value for name, value in attributes.items() if name not in CAPACITIES}
        default_mbps = attributes.get("capacity_mbps")
        yield _GraphEdge(upper, lower, shared | {"capacity_mbps": attributes.get(dl_capacity, default_mbps)})
        yield _GraphEdge(lower, upper, shared | {"capacity_mbps": attributes.get(ul_capacity, default_mbps)})


def networkx_layers(graph: Any) -> Layers:
    """A graph's nodes as sites, and its edges as candidate links. OSMnx names the system of x and y on the graph."""
    nodes, edges = _nodes_and_edges(graph)
    if any(name in edge.attributes for edge in edges for name in CAPACITIES):
        warn(f"{GRAPH}: each edge's dl_capacity_mbps is taken to run away from the donors, and its ul toward them.")
        edges = list(_edge_per_direction(nodes, edges))
    crs = graph.graph.get("crs")
    if crs:
        nodes = {node: _rename_keys(attributes, {"x": EAST, "y": NORTH}) for node, attributes in nodes.items()}
    points = [(f"node {quote(node)}", attributes | {FEATURE_ID: node}) for node, attributes in nodes.items()]
    lines = [
        (f"edge from {quote(start)} to {quote(end)}", attributes | {"from": start, "to": end})
        for start, end, attributes in edges
    ]
    return graph_layers(GRAPH, points, lines)._replace(crs=str(crs) if crs else None)


def _parents(nodes: Mapping[str, _Attributes], edges: list[_GraphEdge]) -> dict[str, str | None]:
    """Each node's parent. A tree hangs from its donor, whichever way its edges point, or else from their start."""
    unvisited = _neighbours(nodes, edges)
    donors = [node for node in nodes if _role_of(nodes[node]) == "donor"]
    edge_ends = {edge.end for edge in edges}
    parents: dict[str, str | None] = dict.fromkeys(donors)
    for root in donors + sorted(nodes, key=lambda node: (_role_of(nodes[node]) == "ue", node in edge_ends)):
        if parents.setdefault(root, None) is not None:
            continue
        queue = [root]
        for node in queue:
            for neighbour in unvisited.pop(node, ()):
                if neighbour == parents[node]:
                    continue
                if neighbour in parents:
                    raise InputError(
                        f"{GRAPH}: the edge between {quote(node)} and {quote(neighbour)} closes a loop, or joins two "
                        "donors. A network is a set of trees; to choose among candidate links, give the graph to "
                        "dtdd.plan."
                    )
                parents[neighbour] = node
                queue.append(neighbour)
    return parents


def _is_undirected_capacity(name: str) -> bool:
    return key_of(name).startswith("capacity")


def _link_fields(attributes: _Attributes, directions: tuple[str, ...]) -> Iterator[tuple[str, Any]]:
    """An edge's attributes as its child's fields. A capacity that names no direction is for each of `directions`."""
    for name, value in attributes.items():
        if _is_undirected_capacity(name):
            for direction in directions:
                yield f"{direction}_{name}", value
        elif name != "weight":  # NetworkX's length of an edge, and no flow's weight.
            yield name, value


def _set_field(row: _Attributes, name: str, value: Any, node: str) -> None:
    """Give a node's row a value. One that contradicts the row is refused."""
    if value is not None and row.setdefault(name, value) != value:
        raise InputError(
            f"{GRAPH}, node {quote(node)}: {name} is both {quote(row[name])} and {quote(value)}, counting its edges; "
            "keep one."
        )


def networkx_node_rows(graph: Any) -> list[_Attributes]:
    """A network's rows, from a graph of trees. Each edge's attributes go to the row of its child."""
    nodes, edges = _nodes_and_edges(graph)
    if graph.graph.get("crs"):
        raise InputError(
            f"{GRAPH}: a network's graph has no crs; give each node latitude and longitude, or x_m and y_m."
        )
    rows = {node: _rename_keys(attributes, {"x": "x_m", "y": "y_m"}) for node, attributes in nodes.items()}
    parents = _parents(rows, edges)
    for start, end, attributes in edges:
        child = end if parents[end] == start else start
        directions: tuple[str, ...] = DIRECTIONS
        if graph.is_directed():
            directions = ("dl",) if child == end else ("ul",)
        for name, value in _link_fields(attributes, directions):
            _set_field(rows[child], name, value, child)
    if not graph.is_directed() and any(_is_undirected_capacity(name) for edge in edges for name in edge.attributes):
        warn(f"{GRAPH}: each capacity is taken for both directions; if they differ, give dl_ and ul_capacity_mbps.")
    for node, row in rows.items():
        row |= {name: _id_of(row[name]) for name in ("id", "parent") if name in row}
        _set_field(row, "id", node, node)
        _set_field(row, "parent", parents[node], node)
    return list(rows.values())
