"""The network: trees of donors, relays and UEs."""

import copy
import dataclasses
import functools
import numbers
from collections.abc import Container, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from dtdd.core._errors import InputError, quote
from dtdd.core._extras import needed
from dtdd.core._ids import as_id
from dtdd.core._result import Facts, Result, Tables
from dtdd.core._text import counted
from dtdd.model._coupling import CouplingTable
from dtdd.model._names import DIRECTIONS
from dtdd.model.network._checks import check_nodes
from dtdd.model.network._columns import NodeColumns
from dtdd.model.network._editing import with_changes
from dtdd.model.network._flat import fill_graph, node_table, notes_of
from dtdd.model.network._forest import Forest
from dtdd.model.network._node import FlowId, Node

NETWORK_FORMAT = "dtdd-network"
NETWORK_VERSION = 1


@functools.cache
def _defaults(kind: Any) -> tuple[tuple[str, object], ...]:
    return tuple((item.name, item.default) for item in dataclasses.fields(kind))


def plain(value: Any) -> Any:
    """A dataclass as JSON-ready data, without the fields that hold their default."""
    if isinstance(value, str | float | int) or value is None:
        return value
    if isinstance(value, numbers.Real):
        return float(value)
    if isinstance(value, CouplingTable):
        return value.source
    if isinstance(value, tuple | list):
        return [plain(item) for item in value]
    kind: Any = type(value)
    pairs = ((name, getattr(value, name), default) for name, default in _defaults(kind))
    return {name: plain(item) for name, item, default in pairs if item != default}


@dataclass(frozen=True, init=False)
class Network(Result):
    """Trees of donors, relays and UEs, checked and read-only. Index it by id to get a `Node`.

    nodes: in the order that per-node arrays use.
    channel: the radio settings and seed that made the links, if dtdd made them.
    """

    nodes: tuple[Node, ...]
    channel: Mapping[str, Any] | None = field(default=None, hash=False)
    _forest: Forest = field(init=False, repr=False, compare=False)

    def __init__(self, nodes: Iterable[Node], channel: Mapping[str, Any] | None = None) -> None:
        object.__setattr__(self, "nodes", tuple(nodes))
        object.__setattr__(self, "channel", channel)
        check_nodes(self.nodes)
        object.__setattr__(self, "_forest", Forest(NodeColumns.of(self.nodes)))

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> tuple[Node, ...]:
            """A network that came as columns makes its nodes when they are first read."""
            if name != "nodes":
                raise AttributeError(f"'Network' object has no attribute {name!r}")
            return vars(self).setdefault(name, self._forest.columns.nodes)

    def __getitem__(self, node_id: str | int) -> Node:
        return self.nodes[self._forest.index[as_id(node_id)]]

    def __iter__(self) -> Iterator[str]:
        """The ids, which are what indexing and `in` take."""
        return iter(self._forest.index)

    def __len__(self) -> int:
        return len(self._forest.parent)

    def __contains__(self, node_id: object) -> bool:
        return as_id(node_id) in self._forest.index

    def __repr__(self) -> str:
        stations = len(self.stations)
        donors = len(self._forest.donors)
        return f"Network(donors={donors}, relays={stations - donors}, ues={len(self) - stations})"

    @property
    def stations(self) -> tuple[str, ...]:
        """The ids of the donors and relays."""
        return self._forest.stations

    @property
    def flows(self) -> tuple[FlowId, ...]:
        """Every flow, those in outage included, in the order that per-flow arrays use."""
        return self._forest.flows

    def to_dict(self) -> dict[str, Any]:
        """The content of a network file."""
        channel = {} if self.channel is None else {"channel": dict(self.channel)}
        columns = self._forest.columns
        nodes = plain(self.nodes) if columns.make_nodes else columns.records()
        return {"format": NETWORK_FORMAT, "version": NETWORK_VERSION, **channel, "nodes": nodes}

    def replace(self, node_id: str | int, /, **changes: Any) -> "Network":
        """A copy in which one node has other values, as in `network.replace("u1", dl_capacity_mbps=500)`.

        changes: any fields of `Node`. None clears a field. With a new `parent`, the link gets the capacities that you
            give, or else those among the node's `alternatives`, or else keeps its own with a warning. Its budgets go.
        """
        return Network(with_changes(self.nodes, node_id, changes, self.channel is not None), self.channel)

    def to_pandas(self, name: str | None = None) -> Any:
        """The "nodes" as a DataFrame with the columns of a CSV file. `load` takes it back.

        The channel and the alternatives, which fit no column, travel in its `attrs`.
        """
        frame = super().to_pandas(name)
        frame.attrs.update(copy.deepcopy(notes_of(self.to_dict())))
        return frame

    def to_networkx(self) -> Any:
        """A NetworkX DiGraph with an edge from each parent to its child. `load` takes it back.

        Capacities and link budgets are attributes of the edges, and all else is on the nodes.
        """
        graph = needed("networkx", "graphs", "to_networkx").DiGraph()
        fill_graph(graph, copy.deepcopy(self.to_dict()))
        return graph

    def _tables(self) -> Tables:
        return {"nodes": lambda: node_table(self.to_dict()["nodes"])}

    def _facts(self) -> Facts:
        return {
            "nodes": census(self),
            "flows": f"{len(self._forest.weight):,}",
            "most hops": str(self._forest.depth.max()),
        }


def census(network: Network) -> str:
    """How many donors, relays and UEs a network has, in words."""
    stations = len(network.stations)
    donors = len(network._forest.donors)
    return (
        f"{counted(donors, 'donor')}, {counted(stations - donors, 'relay')}, {counted(len(network) - stations, 'UE')}"
    )


def from_columns(columns: NodeColumns, channel: Mapping[str, Any] | None = None) -> Network:
    """A network from columns that have been checked, without making its nodes."""
    network = object.__new__(Network)
    vars(network).update(channel=channel, _forest=Forest(columns))
    return network


def with_forest(network: Network, forest: Forest) -> Network:
    """A copy of a network with other arrays, for a scheduler's use only: its nodes no longer agree with them."""
    changed = copy.copy(network)
    object.__setattr__(changed, "_forest", forest)
    return changed


def with_channel(network: Network, channel: Mapping[str, Any] | None) -> Network:
    """A copy of a network with another record of its channel."""
    changed = copy.copy(network)
    object.__setattr__(changed, "channel", channel)
    return changed


def parents_of(network: Network) -> dict[str, str | None]:
    """Each node's parent, by id."""
    return {node.id: node.parent for node in network.nodes}


def dependants_of(network: Network, station: str) -> tuple[str, ...]:
    """The ids of the nodes whose path to a donor passes a station, nearest first."""
    forest = network._forest
    behind = [forest.index[station]]
    for node in behind:
        behind += forest.children[node]
    return tuple(network.nodes[node].id for node in behind[1:])


def columns_of(network: Network) -> NodeColumns:
    """A network's nodes as columns."""
    return network._forest.columns


def check_is_network(network: object) -> None:
    """Raise InputError unless a caller has passed a Network."""
    if not isinstance(network, Network):
        raise InputError(f"{quote(network)} is not a Network; read a file with dtdd.load first.")


def forest_of(network: Network) -> Forest:
    """A network's arrays."""
    check_is_network(network)
    return network._forest


def _keeping_guarantees(node: Node, kept: Container[FlowId]) -> Node:
    def zeroed(traffic_class: str | None) -> dict[str, Any]:
        dropped = [direction for direction in DIRECTIONS if FlowId(node.id, direction, traffic_class) not in kept]
        return {f"{direction}_min_mbps": 0.0 for direction in dropped}

    classes = tuple(dataclasses.replace(traffic, **zeroed(traffic.name)) for traffic in node.classes)
    return dataclasses.replace(node, **zeroed(None), classes=classes)


def without_guarantees(network: Network, but_for: Container[FlowId] = ()) -> Network:
    """The same network with no flow guaranteed anything, but for some."""
    return Network((_keeping_guarantees(node, but_for) for node in network.nodes), network.channel)


def unbuilt_sites(network: Network) -> set[str]:
    """The ids of the candidates that a network's plan did not build, as far as its record can be read."""
    try:
        return {site["id"] for _, site in (network.channel or {})["plan"]["selection"]["unbuilt"]}
    except (LookupError, TypeError, ValueError):
        return set()
