"""A network as arrays: its flows, and one tree per donor."""

import copy
import functools
import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from dtdd.core._arrays import Bools, Floats, Ints
from dtdd.core._errors import InputError, quote, raise_all
from dtdd.core._limits import MAX_FLOWS, MAX_HOPS
from dtdd.model._names import DIRECTIONS, MULTIPLEXING
from dtdd.model.network._columns import DONOR, UE, NodeColumns
from dtdd.model.network._node import FlowId, Node, TrafficClass
from dtdd.model.network._tree import Tree

_DIRECTIONS = np.arange(2)


@dataclass(frozen=True)
class DonorTree:
    """The stations under one donor that carry traffic, and where they sit in the whole network."""

    tree: Tree
    ids: tuple[str, ...]
    nodes: Ints  # [stations] index into the network's nodes
    flows: Ints  # [flows] index into the network's flows
    links: Ints  # [2 * stations + flows] the network's number, 2 * node + direction, for each link of the tree's grants
    rule: Ints  # [3, stations] each station's multiplexing, under each rule for the whole network


def cost_of(capacity_mbps: Floats) -> Floats:
    """The airtime of 1 Mb/s on each link: 1 / capacity, or 0 for a link that carries nothing, which no flow crosses."""
    return np.divide(1.0, capacity_mbps, out=np.zeros(capacity_mbps.shape), where=capacity_mbps > 0)


def check_flow_count(count: int) -> None:
    """Refuse a network that has too many flows."""
    if count > MAX_FLOWS:
        raise InputError(f"{count:,} flows are past the limit of {MAX_FLOWS:,}; split the network.")


def along_paths(holds: Bools, above: Ints, hops: int) -> Bools:
    """Per node, whether something holds there and at every node above. A root is above itself."""
    for _ in range(hops.bit_length()):  # Each round doubles the hops covered.
        holds = holds & holds.take(above, axis=0)
        above = above.take(above)
    return holds


def flows_of(node: Node) -> Iterator[tuple[FlowId, float, float, float]]:
    """Each flow of a UE, with its weight, guarantee and demand."""
    kinds: Sequence[Node | TrafficClass] = node.classes or (node,)
    for direction in DIRECTIONS:
        for kind in kinds:
            weight, min_mbps, demand = (
                (kind.dl_weight, kind.dl_min_mbps, kind.dl_demand_mbps)
                if direction == "dl"
                else (kind.ul_weight, kind.ul_min_mbps, kind.ul_demand_mbps)
            )
            if weight > 0 and demand != 0:
                name = kind.name if isinstance(kind, TrafficClass) else None
                yield FlowId(node.id, direction, name), weight, min_mbps, math.inf if demand is None else demand


def _with_classes(
    columns: NodeColumns, link: Ints, traffic: list[Floats]
) -> tuple[Ints, list[Floats], list[str | None]]:
    """The flows of UEs without classes, joined by the others'."""
    rows = [
        (2 * i + (flow.direction == "ul"), flow.traffic_class, figures)
        for i in columns.classes
        for flow, *figures in flows_of(columns.nodes[i])
    ]
    kinds = [None] * len(link) + [row[1] for row in rows]
    link = np.append(link, np.array([row[0] for row in rows], np.int64))
    figures = np.hstack([traffic, np.array([row[2] for row in rows], float).reshape(-1, 3).T])
    order = np.argsort(link, kind="stable")
    return link[order], [column[order] for column in figures], [kinds[f] for f in order.tolist()]


class Forest:
    """A network as index arrays over its nodes and flows, with a `DonorTree` for each donor that serves any.

    Flows in outage are counted here, but are in no tree. What takes a Python object per node or flow is made when it is
    first asked for.
    """

    def __init__(self, columns: NodeColumns) -> None:
        self.columns = columns
        self.parent = columns.parent
        self._station_nodes: list[int] = np.flatnonzero(columns.role != UE).tolist()
        self.stations = tuple(columns.ids[i] for i in self._station_nodes)
        self.donors: list[int] = np.flatnonzero(columns.role == DONOR).tolist()
        self._walk()
        self._list_flows()
        self.capacity_mbps = columns.both_directions("capacity_mbps", -1.0)
        is_missing = self.capacity_mbps < 0
        self.capacity_mbps[is_missing] = 0.0
        self._require_capacities(is_missing)
        self.served: Bools = self.open_paths(self.capacity_mbps)[self.flow_node, self.flow_direction]
        self.outage = self._flow_ids(np.flatnonzero(~self.served))
        self.total_weight = float(self.weight[self.served].sum())
        self.trees = self.trees_for(self.served)

    def _list_flows(self) -> None:
        """Number the flows in order of node, then direction, then class."""
        columns = self.columns
        weight, min_mbps, demand = (
            columns.both_directions(name, blank).ravel()
            for name, blank in (("weight", 1.0), ("min_mbps", 0.0), ("demand_mbps", math.inf))
        )
        is_flow = (weight > 0) & (demand != 0) & (columns.role == UE).repeat(2)
        is_flow.reshape(-1, 2)[list(columns.classes)] = False
        link = np.flatnonzero(is_flow)
        traffic = [weight[link], min_mbps[link], demand[link]]
        self.flow_class = None
        if columns.classes:
            link, traffic, self.flow_class = _with_classes(columns, link, traffic)
        check_flow_count(len(link))
        self.flow_node = link >> 1
        self.flow_direction = link & 1
        self.weight, self.min_mbps, self.demand_mbps = traffic

    def _flow_ids(self, flows: Ints) -> tuple[FlowId, ...]:
        ids = self.columns.ids
        kinds = self.flow_class
        places = zip(flows.tolist(), self.flow_node[flows].tolist(), self.flow_direction[flows].tolist(), strict=True)
        return tuple(
            FlowId(ids[node], DIRECTIONS[direction], kinds[flow] if kinds else None) for flow, node, direction in places
        )

    @property
    def nodes(self) -> Sequence[Node]:
        """The nodes as objects."""
        return self.columns.nodes

    @property
    def index(self) -> dict[str, int]:
        """Each node's number, by id."""
        return self.columns.index

    @functools.cached_property
    def flows(self) -> tuple[FlowId, ...]:
        """Every flow's name."""
        return self._flow_ids(np.arange(len(self.weight)))

    @functools.cached_property
    def children(self) -> list[list[int]]:
        """Each node's children."""
        children: list[list[int]] = [[] for _ in self.parent]
        for i, parent in enumerate(self.parent.tolist()):
            if parent >= 0:
                children[parent].append(i)
        return children

    @functools.cached_property
    def order(self) -> list[int]:
        """Every node that a donor reaches, parents first."""
        order = list(self.donors)
        for i in order:
            order.extend(self.children[i])
        return order

    @functools.cached_property
    def sender(self) -> Ints:
        """The sender of each link, 2 * node + direction. Its receiver is the sender of the other direction."""
        return np.column_stack([self.parent, np.arange(len(self.parent))]).ravel()

    def _walk(self) -> None:
        """Find each node's depth. Only stations are visited one by one."""
        self._relays_under: dict[int, list[int]] = {i: [] for i in (-1, *self._station_nodes)}
        for i, parent in zip(self._station_nodes, self.parent[self._station_nodes].tolist(), strict=True):
            self._relays_under[parent].append(i)
        self._top_down = list(self.donors)
        depths = [0] * len(self.donors)
        for i, depth in zip(self._top_down, depths, strict=True):
            self._top_down += self._relays_under[i]
            depths += [depth + 1] * len(self._relays_under[i])
        above = np.full(len(self.parent) + 1, -2)  # The last stands for no parent.
        above[self._top_down] = depths
        self.depth = above[self.parent] + 1
        self.depth[self.donors] = 0

    def with_capacities(self, capacity_mbps: Floats) -> "Forest":
        """The same flows on other capacities, which must not be 0 on their paths."""
        forest = copy.copy(self)
        forest.capacity_mbps = capacity_mbps
        forest.trees = forest.trees_for(self.served)
        return forest

    def with_traffic(self, weight: Floats, min_mbps: Floats, demand_mbps: Floats) -> "Forest":
        """The same links with other traffic. A flow with no demand is not served."""
        forest = copy.copy(self)
        forest.weight = weight
        forest.min_mbps = min_mbps
        forest.demand_mbps = demand_mbps
        forest.served = self.served & (demand_mbps > 0)
        forest.total_weight = float(weight[forest.served].sum())
        forest.trees = forest.trees_for(forest.served)
        return forest

    def with_parents(self, parent: Ints) -> "Forest":
        """The same nodes and flows in other trees. No flow is left out for its capacities, which may change too."""
        forest = copy.copy(self)
        forest.parent = parent
        for name in ("children", "order", "sender"):
            vars(forest).pop(name, None)
        forest._walk()
        forest.served = forest.depth[self.flow_node] > 0
        forest.trees = forest.trees_for(forest.served)
        return forest

    def hops(self) -> tuple[Ints, Ints]:
        """Where each flow's hops start, and each hop's link as 2 * node + direction. Hops run from source to sink."""
        count = np.maximum(self.depth[self.flow_node], 0)
        if count.sum() > MAX_HOPS:
            raise InputError(f"{count.sum():,} queues are past the limit of {MAX_HOPS:,}; use fewer UEs.")
        first_hop = np.append(0, np.cumsum(count))
        link = np.empty(first_hop[-1], np.int64)
        node = self.flow_node.copy()
        direction = self.flow_direction
        for step in range(count.max(initial=0)):
            en_route = np.flatnonzero(count > step)
            link[first_hop[en_route] + np.where(direction[en_route], step, count[en_route] - 1 - step)] = (
                2 * node[en_route] + direction[en_route]
            )
            node[en_route] = self.parent[node[en_route]]
        return first_hop, link

    def open_paths(self, capacity_mbps: Floats) -> Bools:
        """Per node and direction, whether every link up to a donor carries something."""
        clear: Bools = (capacity_mbps > 0) & (self.depth > 0)[:, None]
        clear[self.donors] = True
        if clear.all():
            return clear
        above = np.where(self.parent < 0, np.arange(len(self.parent)), self.parent)
        return along_paths(clear, above, int(self.depth.max()))

    def totals_below(self, per_flow: Floats) -> Floats:
        """Per node and direction, the sum of a value over the flows that cross the node's link."""
        totals = np.zeros((len(self.parent), 2))
        np.add.at(totals, (self.flow_node, self.flow_direction), per_flow)
        for i in reversed(self._top_down):
            if self.children[i]:
                totals[i] = totals[self.children[i]].sum(axis=0)
        return totals

    def _require_capacities(self, missing: Bools) -> None:
        missing = missing & (self.depth > 0)[:, None]
        if missing.any():
            missing &= (self.totals_below(self.weight) > 0) | missing.all(axis=1, keepdims=True)
            raise_all(
                [
                    f"node {quote(self.columns.ids[i])}: {DIRECTIONS[d]}_capacity_mbps is missing; "
                    "give what the link to its parent carries, or 0 if it carries nothing."
                    for i, d in np.argwhere(missing)
                ]
            )

    def _busy_stations(self, serving: Ints) -> tuple[list[int], list[int], list[int]]:
        """The stations with flows at or below them, tree after tree, each breadth first from its donor.

        Returns their nodes, each one's parent as a place in its own tree, and where each tree starts.
        """
        busy = set(np.flatnonzero(np.bincount(serving)).tolist())
        for i in reversed(self._top_down):
            if not busy.isdisjoint(self._relays_under[i]):
                busy.add(i)
        nodes: list[int] = []
        parents = []
        starts = [0]
        for donor in (node_number for node_number in self.donors if node_number in busy):
            members = [donor]
            parents.append(-1)
            for place, node in enumerate(members):
                if below := [child for child in self._relays_under[node] if child in busy]:
                    members += below
                    parents += [place] * len(below)
            nodes += members
            starts.append(len(nodes))
        return nodes, parents, starts

    def _rules(self, nodes: list[int]) -> Ints:
        rule = np.arange(len(MULTIPLEXING)).repeat(len(nodes)).reshape(len(MULTIPLEXING), -1)
        if set_by_relay := self.columns.multiplexing:
            for place, node in enumerate(nodes):
                if node in set_by_relay:
                    rule[:, place] = MULTIPLEXING.index(set_by_relay[node])
        return rule

    def trees_for(self, chosen: Bools) -> tuple[DonorTree, ...]:
        """The trees that carry the chosen flows, without the stations that those flows leave idle."""
        flows = np.flatnonzero(chosen)
        serving = self.parent[self.flow_node[flows]]
        listed, parents, starts = self._busy_stations(serving)
        nodes = np.array(listed, np.int64)
        parent = np.array(parents, np.int64)
        place = np.empty_like(self.parent)
        place[nodes] = np.arange(len(nodes))
        station = place[serving]
        order = (2 * station + self.flow_direction[flows]).argsort(kind="stable")
        flows = flows[order]
        station = station[order]
        first_flow = station.searchsorted(starts).tolist()
        rule = self._rules(listed)
        cost = cost_of(self.capacity_mbps)
        return tuple(
            self._cell(
                nodes[first_station:end_station],
                parent[first_station:end_station],
                rule[:, first_station:end_station].copy(),
                flows[first:end],
                station[first:end] - first_station,
                cost,
            )
            for (first_station, end_station), (first, end) in zip(
                itertools.pairwise(starts), itertools.pairwise(first_flow), strict=True
            )
        )

    def _cell(self, nodes: Ints, parent: Ints, rule: Ints, flows: Ints, station: Ints, cost: Floats) -> DonorTree:
        direction = self.flow_direction[flows]
        ids = self.columns.ids
        link = 2 * self.flow_node[flows] + direction
        backhaul_cost = cost[nodes]
        backhaul_cost[0] = 0.0
        first_on_link = np.arange(len(flows))
        if self.flow_class is not None:
            first_on_link = np.maximum.accumulate(first_on_link * (np.diff(link, prepend=-1) != 0))
        tree = Tree(
            parent=parent,
            first_child=parent.searchsorted(np.arange(len(nodes) + 1)),
            backhaul_cost=backhaul_cost,
            station=station,
            direction=direction,
            link=first_on_link,
            access_cost=cost.take(link),
            weight=self.weight[flows],
            min_mbps=self.min_mbps[flows],
            demand_mbps=self.demand_mbps[flows],
        )
        links = np.concatenate([(2 * nodes[:, None] + _DIRECTIONS).ravel(), link])
        return DonorTree(tree, tuple([ids[i] for i in nodes.tolist()]), nodes, flows, links, rule)
