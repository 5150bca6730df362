"""A choice of parents that is cheap to change, and the trees that it makes."""

from typing import NamedTuple

import numpy as np

from dtdd.core._arrays import Bools, Floats, Ints
from dtdd.model._names import DL, UL
from dtdd.model.network._tree import Tree
from dtdd.runtime.jit._decorators import inner, kernel

NONE = -1


class CandidateGraph(NamedTuple):
    """Candidate links, sorted by child. Flows are sorted by node and direction."""

    first_link: Ints  # [nodes + 1]
    parent: Ints  # [links]
    cost: Floats  # [links, 2] 1 / capacity; infinite where a direction carries nothing
    is_ue: Bools  # [nodes]
    is_pinned: Bools
    first_flow: Ints  # [2 * nodes + 1]
    weight: Floats  # [flows]
    min_mbps: Floats
    demand_mbps: Floats
    max_hops: int
    max_children: int


class Branches(NamedTuple):
    """Per node. Its children form a doubly linked list."""

    link: Ints  # To its parent, or NONE.
    first: Ints
    next: Ints
    previous: Ints
    children: Ints

    @staticmethod
    def empty(nodes: int) -> "Branches":
        link, first, after, before = np.full((4, nodes), NONE)
        return Branches(link, first, after, before, np.zeros(nodes, np.int64))


@inner
def parent_of(graph: CandidateGraph, branches: Branches, node: int) -> int:
    return int(graph.parent[branches.link[node]]) if branches.link[node] != NONE else NONE


@inner
def relink(graph: CandidateGraph, branches: Branches, node: int, link: int) -> None:
    old = parent_of(graph, branches, node)
    before = branches.previous[node]
    after = branches.next[node]
    if old != NONE:
        branches.children[old] -= 1
        if before == NONE:
            branches.first[old] = after
        else:
            branches.next[before] = after
        if after != NONE:
            branches.previous[after] = before
    branches.link[node] = link
    new = parent_of(graph, branches, node)
    if new != NONE:
        branches.previous[node] = NONE
        branches.next[node] = branches.first[new]
        if branches.first[new] != NONE:
            branches.previous[branches.first[new]] = node
        branches.first[new] = node
        branches.children[new] += 1


@kernel
def attach(graph: CandidateGraph, branches: Branches, nodes: Ints, links: Ints) -> None:
    for i in range(len(nodes)):
        relink(graph, branches, nodes[i], links[i])


@inner
def _list_stations(graph: CandidateGraph, branches: Branches, donor: int, queue: Ints) -> tuple[int, int]:
    """Breadth first. Returns the numbers of stations and of flows."""
    queue[0] = donor
    stations = 1
    flows = 0
    at = 0
    while at < stations:
        child = branches.first[queue[at]]
        while child != NONE:
            flows += graph.first_flow[2 * child + 2] - graph.first_flow[2 * child]
            if not graph.is_ue[child]:
                queue[stations] = child
                stations += 1
            child = branches.next[child]
        at += 1
    return stations, flows


@inner
def _cost(graph: CandidateGraph, link: int, direction: int) -> float:
    return float(graph.cost[link, direction]) if link != NONE and graph.cost[link, direction] < np.inf else 0.0


@inner
def _add_flows(
    graph: CandidateGraph, branches: Branches, tree: Tree, ue_of: Ints, at: int, station: int, node: int
) -> int:
    for direction in range(2):
        child = branches.first[node]
        while child != NONE:
            first = at
            for flow in range(graph.first_flow[2 * child + direction], graph.first_flow[2 * child + direction + 1]):
                tree.station[at] = station
                tree.direction[at] = direction
                tree.link[at] = first
                ue_of[at] = child
                tree.access_cost[at] = _cost(graph, branches.link[child], direction)
                tree.weight[at] = graph.weight[flow]
                tree.min_mbps[at] = graph.min_mbps[flow]
                tree.demand_mbps[at] = graph.demand_mbps[flow]
                at += 1
            child = branches.next[child]
    return at


@kernel
def tree_under(graph: CandidateGraph, branches: Branches, donor: int, queue: Ints) -> tuple[Tree, Ints, Ints]:
    """A donor's tree, idle relays included, with the node of each station and of each flow."""
    stations, flows = _list_stations(graph, branches, donor, queue)
    tree = Tree(
        np.empty(stations, np.int64), np.empty(stations + 1, np.int64), np.empty((stations, 2)),
        np.empty(flows, np.int64), np.empty(flows, np.int64), np.empty(flows, np.int64),
        np.empty(flows), np.empty(flows), np.empty(flows), np.empty(flows),
    )  # fmt: skip
    node_of = np.empty(stations, np.int64)
    ue_of = np.empty(flows, np.int64)
    tree.parent[0] = NONE
    listed = 1
    added = 0
    for station in range(stations):
        node = node_of[station] = queue[station]
        tree.first_child[station] = listed
        while listed < stations and parent_of(graph, branches, queue[listed]) == node:
            tree.parent[listed] = station
            listed += 1
        for direction in (DL, UL):
            tree.backhaul_cost[station, direction] = _cost(graph, branches.link[node], direction)
        added = _add_flows(graph, branches, tree, ue_of, added, station, node)
    tree.first_child[stations] = stations
    return tree, node_of, ue_of
