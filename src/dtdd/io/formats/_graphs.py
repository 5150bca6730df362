"""NetworkX graphs, as a network's rows or as sites and links. NetworkX itself is never imported."""

from collections.abc import Iterator, Mapping
from typing import Any

from dtdd.core._errors import InputError, quote, warn
from dtdd.core._ids import as_id
from dtdd.core._limits import MAX_NODES, MAX_ROWS
from dtdd.io.formats._geo import EAST, FEATURE_ID, NORTH, Layers, graph_layers
from dtdd.io.readers._roles import ROLE_OF
from dtdd.io.tabular._in_memory import cells_of
from dtdd.io.tabular._table import key_of
from dtdd.model._names import DIRECTIONS
from dtdd.model.network._columns import CAPACITIES

Record = dict[str, Any]
Edge = tuple[str, str, Record]
GRAPH = "the graph"
_FOR_PLAN = "A network is a set of trees; to choose among candidate links, give the graph to dtdd.plan."


def is_graph(data: Any) -> bool:
    return hasattr(data, "is_directed") and hasattr(data, "edges") and not hasattr(data, "columns")


def _name(node: Any) -> str:
    return str(as_id(node))


def _renamed(record: Record, names: Mapping[str, str]) -> Record:
    """Without its blanks."""
    return {names.get(name, name): value for name, value in record.items() if value is not None}


def _with_position(record: Record) -> Record:
    """`pos` is where NetworkX's own generators and layouts keep it."""
    at: Any = record.get("pos")
    if isinstance(at, str) or not hasattr(at, "__len__") or len(at) != 2:
        return record
    return {name: value for name, value in record.items() if name != "pos"} | cells_of({"x": at[0], "y": at[1]})


def _contents(graph: Any) -> tuple[dict[str, Record], list[Edge]]:
    if len(graph) > MAX_NODES or graph.number_of_edges() > MAX_ROWS:
        raise InputError(f"{GRAPH}: it is past the limit of {MAX_NODES:,} nodes or {MAX_ROWS:,} edges; split it.")
    nodes: dict[str, Record] = {}
    for node, values in graph.nodes(data=True):
        if _name(node) in nodes:
            raise InputError(f"{GRAPH}: two nodes have the id {quote(_name(node))} as text; rename one.")
        nodes[_name(node)] = _with_position(cells_of(values))
    if not nodes:
        raise InputError(f"{GRAPH}: it has no nodes; add some.")
    return nodes, [(_name(a), _name(b), cells_of(values)) for a, b, values in graph.edges(data=True)]


def _role(record: Record) -> str | None:
    return next((ROLE_OF.get(key_of(str(word))) for name, word in record.items() if key_of(name) == "role"), None)


def _neighbours(nodes: Mapping[str, Record], edges: list[Edge]) -> dict[str, dict[str, None]]:
    near: dict[str, dict[str, None]] = {name: {} for name in nodes}
    for a, b, _ in edges:
        near[a][b] = near[b][a] = None
    return near


def _one_for_each_way(nodes: Mapping[str, Record], edges: list[Edge]) -> Iterator[Edge]:
    """From edges as a network has them. The downlink runs from the end with fewer hops to a donor, or as it points."""
    near = _neighbours(nodes, edges)
    hops = {name: 0 for name in nodes if _role(nodes[name]) == "donor"}
    for name in (reached := list(hops)):
        for other in (other for other in near[name] if other not in hops and _role(nodes[name]) != "ue"):
            hops[other] = hops[name] + 1
            reached.append(other)
    for *ends, values in edges:
        above, below = sorted(ends, key=lambda name: (_role(nodes[name]) == "ue", hops.get(name, len(nodes))))
        shared = {name: value for name, value in values.items() if name not in CAPACITIES}
        for a, b, name in zip((above, below), (below, above), CAPACITIES, strict=True):
            yield a, b, shared | {"capacity_mbps": values.get(name, values.get("capacity_mbps"))}


def site_layers(graph: Any) -> Layers:
    """Nodes are sites, and edges are candidate links. OSMnx names the system of its x and y on the graph."""
    nodes, edges = _contents(graph)
    if any(name in values for *_, values in edges for name in CAPACITIES):
        warn(f"{GRAPH}: each edge's dl_capacity_mbps is taken to run away from the donors, and its ul toward them.")
        edges = list(_one_for_each_way(nodes, edges))
    if crs := graph.graph.get("crs"):
        nodes = {name: _renamed(record, {"x": EAST, "y": NORTH}) for name, record in nodes.items()}
    points = [(f"node {quote(name)}", record | {FEATURE_ID: name}) for name, record in nodes.items()]
    lines = [(f"edge from {quote(a)} to {quote(b)}", record | {"from": a, "to": b}) for a, b, record in edges]
    return graph_layers(GRAPH, points, lines)._replace(crs=str(crs) if crs else None)


def _parents(nodes: Mapping[str, Record], edges: list[Edge]) -> dict[str, str | None]:
    """Each tree hangs from its donor, whichever way its edges point. Without a donor, it hangs from their start."""
    near = _neighbours(nodes, edges)
    donors = [name for name in nodes if _role(nodes[name]) == "donor"]
    ends = {b for _, b, _ in edges}
    parents: dict[str, str | None] = dict.fromkeys(donors)
    for root in donors + sorted(nodes, key=lambda name: (_role(nodes[name]) == "ue", name in ends)):
        if parents.setdefault(root, None) is not None:
            continue
        for name in (reached := [root]):
            for other in (other for other in near.pop(name, ()) if other != parents[name]):
                if other in parents:
                    fault = f"the edge between {quote(name)} and {quote(other)} closes a loop, or joins two donors"
                    raise InputError(f"{GRAPH}: {fault}. {_FOR_PLAN}")
                parents[other] = name
                reached.append(other)
    return parents


def _link_values(values: Record, ways: tuple[str, ...]) -> Iterator[tuple[str, Any]]:
    """A capacity that names no direction is for those in which its edge runs."""
    for name, value in values.items():
        if key_of(name).startswith("capacity"):
            yield from ((f"{way}_{name}", value) for way in ways)
        elif name != "weight":  # NetworkX's length of an edge, and no flow's weight.
            yield name, value


def _set(node: Record, name: str, value: Any, owner: str) -> None:
    if value is not None and node.setdefault(name, value) != value:
        raise InputError(
            f"{GRAPH}, node {quote(owner)}: {name} is both {quote(node[name])} and {quote(value)}, counting its edges; "
            "keep one."
        )


def network_rows(graph: Any) -> list[Record]:
    """An edge's attributes are those of the link from its child to its parent."""
    given, edges = _contents(graph)
    if graph.graph.get("crs"):
        raise InputError(
            f"{GRAPH}: a network's graph has no crs; give each node latitude and longitude, or x_m and y_m."
        )
    nodes = {name: _renamed(record, {"x": "x_m", "y": "y_m"}) for name, record in given.items()}
    parents = _parents(nodes, edges)
    for a, b, values in edges:
        child = b if parents[b] == a else a
        ways = DIRECTIONS if not graph.is_directed() else ("dl",) if child == b else ("ul",)
        for name, value in _link_values(values, ways):
            _set(nodes[child], name, value, child)
    if not graph.is_directed() and any(key_of(name).startswith("capacity") for *_, own in edges for name in own):
        warn(f"{GRAPH}: each capacity is taken for both directions; if they differ, give dl_ and ul_capacity_mbps.")
    for name, node in nodes.items():
        node |= {key: _name(node[key]) for key in ("id", "parent") if key in node}
        _set(node, "id", name, name)
        _set(node, "parent", parents[name], name)
    return list(nodes.values())
