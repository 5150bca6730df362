"""A choice of parents that is cheap to change, and the donors' trees that it makes."""

from typing import NamedTuple

import numpy as np

from dtdd.core._arrays import Bools, Floats, Ints
from dtdd.model._names import DL, UL
from dtdd.model.network._tree import Tree
from dtdd.runtime.jit._decorators import inner, kernel

NONE = -1


class CandidateGraph(NamedTuple):
    """Candidate links sorted by child, and flows sorted by node and direction, both in compressed sparse rows."""

    first_link: Ints  # [nodes + 1]
    parent: Ints  # [links]
    airtime: Floats  # [links, 2] of one Mb/s: 1 / capacity, so infinite where a direction carries nothing
    is_ue: Bools  # [nodes]
    is_pinned: Bools
    first_flow: Ints  # [2 * nodes + 1], indexed by 2 * node + direction
    weight: Floats  # [flows]
    min_mbps: Floats
    demand_mbps: Floats
    max_hops: int
    max_children: int


class LinkedForest(NamedTuple):
    """A choice of parents in which each node's children form a doubly linked list. Arrays are [nodes]."""

    link: Ints  # To its parent, or NONE.
    first_child: Ints
    next_sibling: Ints
    previous_sibling: Ints
    child_count: Ints

    @staticmethod
    def empty(nodes: int) -> "LinkedForest":
        """Return a forest in which no node has a parent."""
        return LinkedForest(
            link=np.full(nodes, NONE),
            first_child=np.full(nodes, NONE),
            next_sibling=np.full(nodes, NONE),
            previous_sibling=np.full(nodes, NONE),
            child_count=np.zeros(nodes, np.int64),
        )


class ExtractedTree(NamedTuple):
    """A donor's tree as the scheduler takes it, with the way back to the graph's nodes."""

    tree: Tree
    station_nodes: Ints  # [stations]
    flow_nodes: Ints  # [flows] the UE of each


@inner
def _parent_of(graph: CandidateGraph, forest: LinkedForest, node: int) -> int:
    return int(graph.parent[forest.link[node]]) if forest.link[node] != NONE else NONE


@inner
def relink(graph: CandidateGraph, forest: LinkedForest, node: int, link: int) -> None:
    """Move a node to a link, as the first child of its new parent. A link of NONE detaches it."""
    old_parent = _parent_of(graph, forest, node)
    before = forest.previous_sibling[node]
    after = forest.next_sibling[node]
    if old_parent != NONE:
        forest.child_count[old_parent] -= 1
        if before == NONE:
            forest.first_child[old_parent] = after
        else:
            forest.next_sibling[before] = after
        if after != NONE:
            forest.previous_sibling[after] = before
    forest.link[node] = link
    new_parent = _parent_of(graph, forest, node)
    if new_parent != NONE:
        forest.previous_sibling[node] = NONE
        forest.next_sibling[node] = forest.first_child[new_parent]
        if forest.first_child[new_parent] != NONE:
            forest.previous_sibling[forest.first_child[new_parent]] = node
        forest.first_child[new_parent] = node
        forest.child_count[new_parent] += 1


@kernel
def relink_nodes(graph: CandidateGraph, forest: LinkedForest, nodes: Ints, links: Ints) -> None:
    """Move each of `nodes` to the corresponding one of `links`, in order."""
    for i in range(len(nodes)):
        relink(graph, forest, nodes[i], links[i])


@inner
def _list_stations(graph: CandidateGraph, forest: LinkedForest, donor: int, queue: Ints) -> tuple[int, int]:
    """Write a donor's stations into `queue`, breadth first. Returns the numbers of stations and of flows."""
    queue[0] = donor
    stations = 1
    flows = 0
    head = 0
    while head < stations:
        child = forest.first_child[queue[head]]
        while child != NONE:
            flows += graph.first_flow[2 * child + 2] - graph.first_flow[2 * child]
            if not graph.is_ue[child]:
                queue[stations] = child
                stations += 1
            child = forest.next_sibling[child]
        head += 1
    return stations, flows


@inner
def _finite_airtime(graph: CandidateGraph, link: int, direction: int) -> float:
    """Return the airtime of one Mb/s as a `Tree` holds it: 0 where there is no link, or it carries nothing."""
    return float(graph.airtime[link, direction]) if link != NONE and graph.airtime[link, direction] < np.inf else 0.0


@inner
def _add_flows(
    graph: CandidateGraph, forest: LinkedForest, tree: Tree, flow_nodes: Ints, count: int, station: int, node: int
) -> int:
    """Append the flows of a station's UEs to a tree that has `count` flows so far. Returns the new count."""
    for direction in range(2):
        child = forest.first_child[node]
        while child != NONE:
            first_on_link = count
            for flow in range(graph.first_flow[2 * child + direction], graph.first_flow[2 * child + direction + 1]):
                tree.station[count] = station
                tree.direction[count] = direction
                tree.link[count] = first_on_link
                tree.access_cost[count] = _finite_airtime(graph, forest.link[child], direction)
                tree.weight[count] = graph.weight[flow]
                tree.min_mbps[count] = graph.min_mbps[flow]
                tree.demand_mbps[count] = graph.demand_mbps[flow]
                flow_nodes[count] = child
                count += 1
            child = forest.next_sibling[child]
    return count


@kernel
def extract_tree(graph: CandidateGraph, forest: LinkedForest, donor: int, queue: Ints) -> ExtractedTree:
    """Return a donor's tree, idle relays included. `queue` [nodes] is scratch space."""
    stations, flows = _list_stations(graph, forest, donor, queue)
    tree = Tree(
        parent=np.empty(stations, np.int64),
        first_child=np.empty(stations + 1, np.int64),
        backhaul_cost=np.empty((stations, 2)),
        station=np.empty(flows, np.int64),
        direction=np.empty(flows, np.int64),
        link=np.empty(flows, np.int64),
        access_cost=np.empty(flows),
        weight=np.empty(flows),
        min_mbps=np.empty(flows),
        demand_mbps=np.empty(flows),
    )
    station_nodes = np.empty(stations, np.int64)
    flow_nodes = np.empty(flows, np.int64)
    tree.parent[0] = NONE
    next_child = 1
    flows_added = 0
    for station in range(stations):
        node = queue[station]
        station_nodes[station] = node
        tree.first_child[station] = next_child
        while next_child < stations and _parent_of(graph, forest, queue[next_child]) == node:
            tree.parent[next_child] = station
            next_child += 1
        for direction in (DL, UL):
            tree.backhaul_cost[station, direction] = _finite_airtime(graph, forest.link[node], direction)
        flows_added = _add_flows(graph, forest, tree, flow_nodes, flows_added, station, node)
    tree.first_child[stations] = stations
    return ExtractedTree(tree, station_nodes, flow_nodes)
