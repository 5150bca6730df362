"""A network as arrays: its flows, and one tree per donor."""

import copy
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from dtdd.model._arrays import Bools, Floats, Ints, Tree
from dtdd.model._errors import InputError, quote, raise_all
from dtdd.model._limits import MAX_FLOWS, MAX_HOPS
from dtdd.model._names import DIRECTIONS, MULTIPLEXING
from dtdd.model._node import FlowId, Node, TrafficClass


@dataclass(frozen=True)
class Cell:
    """The stations under one donor that carry traffic, and where they sit in the whole network."""

    tree: Tree
    ids: tuple[str, ...]
    nodes: Ints  # [stations] index into the network's nodes
    flows: Ints  # [flows] index into the network's flows
    rule: Ints  # [3, stations] each station's multiplexing, under each rule for the whole network


def cost_of(capacity_mbps: Floats) -> Floats:
    """1 / capacity, and 0 for a link that carries nothing: no flow that is switched on crosses it."""
    return np.divide(1.0, capacity_mbps, out=np.zeros(capacity_mbps.shape), where=capacity_mbps > 0)


def along_paths(holds: Bools, above: Ints, hops: int) -> Bools:
    """Per node, whether something holds there and at every node above. A root is above itself."""
    for _ in range(hops.bit_length()):  # Each round doubles the hops covered.
        holds, above = holds & holds[above], above[above]
    return holds


def flows_of(node: Node) -> Iterator[tuple[FlowId, float, float, float]]:
    kinds: Sequence[Node | TrafficClass] = node.classes or (node,)
    for way in DIRECTIONS:
        for kind in kinds:
            weight, least, demand = (
                (kind.dl_weight, kind.dl_min_mbps, kind.dl_demand_mbps)
                if way == "dl"
                else (kind.ul_weight, kind.ul_min_mbps, kind.ul_demand_mbps)
            )
            if weight > 0 and demand != 0:
                name = kind.name if isinstance(kind, TrafficClass) else None
                yield FlowId(node.id, way, name), weight, least, math.inf if demand is None else demand


class Forest:
    """Index arrays over a checked list of nodes. Flows in outage are counted here but are in no cell."""

    def __init__(self, nodes: Sequence[Node]) -> None:
        self.nodes = nodes
        self.index = {node.id: i for i, node in enumerate(nodes)}
        self.stations = tuple(node.id for node in nodes if node.role != "ue")
        self.parent = np.array([-1 if n.parent is None else self.index[n.parent] for n in nodes], np.int64)
        given = np.array([(n.dl_capacity_mbps, n.ul_capacity_mbps) for n in nodes], float)
        self.capacity_mbps: Floats = np.nan_to_num(given)

        self.donors = [i for i, node in enumerate(nodes) if node.role == "donor"]
        self._walk()

        rows = [row for node in nodes if node.role == "ue" for row in flows_of(node)]
        if len(rows) > MAX_FLOWS:
            raise InputError(f"{len(rows):,} flows are past the limit of {MAX_FLOWS:,}; split the network.")
        self.flows = tuple(row[0] for row in rows)
        self.flow_node = np.array([self.index[flow.ue] for flow in self.flows], np.int64)
        self.flow_direction = np.array([flow.direction == "ul" for flow in self.flows], np.int64)
        self.weight, self.min_mbps, self.demand_mbps = np.array([r[1:] for r in rows], float).reshape(-1, 3).T.copy()

        self._require_capacities(np.isnan(given))
        self.served: Bools = self.open_paths(self.capacity_mbps)[self.flow_node, self.flow_direction]
        self.outage = tuple(self.flows[f] for f in np.flatnonzero(~self.served))
        self.total_weight = float(self.weight[self.served].sum())
        self.cells = self.cells_for(self.served)

    def _walk(self) -> None:
        self.children: list[list[int]] = [[] for _ in self.parent]
        for i, parent in enumerate(self.parent.tolist()):
            if parent >= 0:
                self.children[parent].append(i)
        self.order = list(self.donors)  # Every node that a donor reaches, parents first.
        self.depth = np.full(len(self.parent), -1, np.int64)
        self.depth[self.donors] = 0
        for i in self.order:
            if self.children[i]:
                self.depth[self.children[i]] = self.depth[i] + 1
                self.order.extend(self.children[i])

    def with_capacities(self, capacity_mbps: Floats) -> "Forest":
        """The same flows on other capacities, which must not be 0 on their paths."""
        other = copy.copy(self)
        other.capacity_mbps = capacity_mbps
        other.cells = other.cells_for(self.served)
        return other

    def with_traffic(self, weight: Floats, min_mbps: Floats, demand_mbps: Floats) -> "Forest":
        """The same links with other traffic. A flow with no demand is not served."""
        other = copy.copy(self)
        other.weight, other.min_mbps, other.demand_mbps = weight, min_mbps, demand_mbps
        other.served = self.served & (demand_mbps > 0)
        other.total_weight, other.cells = float(weight[other.served].sum()), other.cells_for(other.served)
        return other

    def with_parents(self, parent: Ints) -> "Forest":
        """The same nodes and flows in other trees. No flow is left out for its capacities, which may change too."""
        other = copy.copy(self)
        other.parent = parent
        other._walk()
        other.served = other.depth[self.flow_node] > 0
        other.cells = other.cells_for(other.served)
        return other

    def hops(self) -> tuple[Ints, Ints]:
        """Where each flow's hops start, and each hop's link, 2 * node + direction. They run from source to sink."""
        count = np.maximum(self.depth[self.flow_node], 0)
        if count.sum() > MAX_HOPS:
            raise InputError(f"{count.sum():,} queues are past the limit of {MAX_HOPS:,}; use fewer UEs.")
        first_hop = np.append(0, np.cumsum(count))
        link, at, way = np.empty(first_hop[-1], np.int64), self.flow_node.copy(), self.flow_direction
        for step in range(count.max(initial=0)):
            on = np.flatnonzero(count > step)
            link[first_hop[on] + np.where(way[on], step, count[on] - 1 - step)] = 2 * at[on] + way[on]
            at[on] = self.parent[at[on]]
        return first_hop, link

    def open_paths(self, capacity_mbps: Floats) -> Bools:
        """Per node and direction, whether every link up to a donor carries something."""
        clear = (capacity_mbps > 0) & (self.depth > 0)[:, None]
        clear[self.donors] = True
        above = np.where(self.parent < 0, np.arange(len(self.parent)), self.parent)
        return along_paths(clear, above, int(self.depth.max()))

    def totals_below(self, per_flow: Floats) -> Floats:
        """Per node and direction, the sum of a value over the flows that cross the node's link."""
        totals = np.zeros((len(self.nodes), 2))
        np.add.at(totals, (self.flow_node, self.flow_direction), per_flow)
        for i in reversed(self.order):
            if self.children[i]:
                totals[i] = totals[self.children[i]].sum(axis=0)
        return totals

    def _require_capacities(self, missing: Bools) -> None:
        missing = missing & (self.depth > 0)[:, None]
        if missing.any():
            missing &= (self.totals_below(self.weight) > 0) | missing.all(axis=1, keepdims=True)
            raise_all(
                [
                    f"node {quote(self.nodes[i].id)}: {DIRECTIONS[d]}_capacity_mbps is missing; "
                    "give what the link to its parent carries, or 0 if it carries nothing."
                    for i, d in np.argwhere(missing)
                ]
            )

    def cells_for(self, chosen: Bools) -> tuple[Cell, ...]:
        """The trees that carry the chosen flows, without the stations that those flows leave idle."""
        at_station: dict[int, list[int]] = {}
        parents = self.parent.tolist()
        by_direction = np.argsort(self.flow_direction, kind="stable")
        picked = by_direction[chosen[by_direction]]
        for f, station in zip(picked.tolist(), self.parent[self.flow_node[picked]].tolist(), strict=True):
            at_station.setdefault(station, []).append(f)
        busy: set[int] = set()
        for station in at_station:
            at = station
            while at >= 0 and at not in busy:
                busy.add(at)
                at = parents[at]
        return tuple(self._cell(donor, busy, at_station) for donor in self.donors if donor in busy)

    def _cell(self, donor: int, busy: set[int], at_station: dict[int, list[int]]) -> Cell:
        stations, parent, first_child = [donor], [-1], []
        for s, node in enumerate(stations):
            first_child.append(len(stations))
            below = [child for child in self.children[node] if child in busy]
            stations.extend(below)
            parent.extend([s] * len(below))
        own = [at_station.get(node, []) for node in stations]
        flows = np.array([f for group in own for f in group], np.int64)
        ue, direction = self.flow_node[flows], self.flow_direction[flows]
        starts_link = np.diff(2 * ue + direction, prepend=-1) != 0
        backhaul_cost = cost_of(self.capacity_mbps[stations])
        backhaul_cost[0] = 0.0
        tree = Tree(
            parent=np.array(parent, np.int64),
            first_child=np.array([*first_child, len(stations)], np.int64),
            backhaul_cost=backhaul_cost,
            station=np.repeat(np.arange(len(own), dtype=np.int64), [len(group) for group in own]),
            direction=direction,
            link=np.maximum.accumulate(np.where(starts_link, np.arange(len(flows), dtype=np.int64), 0)),
            access_cost=cost_of(self.capacity_mbps[ue, direction]),
            weight=self.weight[flows],
            min_mbps=self.min_mbps[flows],
            demand_mbps=self.demand_mbps[flows],
        )
        rules = [self.nodes[node].multiplexing for node in stations]
        return Cell(
            tree,
            tuple(self.nodes[node].id for node in stations),
            np.array(stations, np.int64),
            flows,
            np.array([[MULTIPLEXING.index(rule or usual) for rule in rules] for usual in MULTIPLEXING], np.int64),
        )
