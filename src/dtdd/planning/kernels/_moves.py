"""Moving a node to another parent: which move the prices favour, and the trees that result."""

from typing import NamedTuple

import numpy as np

from dtdd._jit import inner, kernel
from dtdd.model._arrays import Bools, Floats, Ints, Tree


class Graph(NamedTuple):
    """Candidate links, sorted by child. Flows are sorted by node and direction."""

    first_link: Ints  # [nodes + 1]
    parent: Ints  # [links]
    cost: Floats  # [links, 2] 1 / capacity; infinite where a direction carries nothing
    is_ue: Bools  # [nodes]
    first_flow: Ints  # [2 * nodes + 1]
    traffic: Floats  # [3, flows] weight, guarantee and demand
    max_hops: int
    max_children: int


# Rows of `shape`, which is [8, nodes]. Children form a doubly linked list that -1 ends.
LINK, FIRST, NEXT, PREVIOUS, CHILDREN, DONOR, DEPTH, HEIGHT = range(8)
# Columns of `market`, which is [nodes, 12]. Each of the first three has a downlink and an uplink column.
PATH, RATE, SPEND, PRICE, FLOWS = 0, 2, 4, 6, 10


@inner
def _parent(graph: Graph, shape: Ints, node: int) -> int:
    return int(graph.parent[shape[LINK, node]]) if shape[LINK, node] >= 0 else -1


@kernel
def attach(graph: Graph, shape: Ints, nodes: Ints, links: Ints) -> None:
    for i in range(len(nodes)):
        node = nodes[i]
        old, before, after = _parent(graph, shape, node), shape[PREVIOUS, node], shape[NEXT, node]
        if old >= 0:
            shape[CHILDREN, old] -= 1
            shape[FIRST if before < 0 else NEXT, old if before < 0 else before] = after
            if after >= 0:
                shape[PREVIOUS, after] = before
        shape[LINK, node] = links[i]
        new = _parent(graph, shape, node)
        if new >= 0:
            shape[PREVIOUS, node], shape[NEXT, node] = -1, shape[FIRST, new]
            if shape[FIRST, new] >= 0:
                shape[PREVIOUS, shape[FIRST, new]] = node
            shape[FIRST, new] = node
            shape[CHILDREN, new] += 1


@kernel
def tree_under(graph: Graph, shape: Ints, donor: int, queue: Ints) -> tuple[Tree, Ints, Ints]:
    """A donor's tree, idle relays included, with the node of each station and of each flow."""
    queue[0], stations, flows, s = donor, 1, 0, 0
    while s < stations:
        child = shape[FIRST, queue[s]]
        while child >= 0:
            flows += graph.first_flow[2 * child + 2] - graph.first_flow[2 * child]
            if not graph.is_ue[child]:
                queue[stations] = child
                stations += 1
            child = shape[NEXT, child]
        s += 1
    whole, real, above = np.empty((4, flows), np.int64), np.empty((4, flows)), np.empty((3, stations + 1), np.int64)
    tree = Tree(
        above[0][:stations], above[1], np.empty((stations, 2)), whole[0], whole[1], whole[2],
        real[3], real[0], real[1], real[2],
    )  # fmt: skip
    tree.parent[0], tree.backhaul_cost[0, 0], tree.backhaul_cost[0, 1] = -1, 0.0, 0.0
    listed, f = 1, 0
    for s in range(stations):
        tree.first_child[s], above[2, s] = listed, queue[s]
        for d in range(2):
            child = shape[FIRST, queue[s]]
            while child >= 0:
                cost = graph.cost[shape[LINK, child], d]
                cost = cost if cost < np.inf else 0.0
                if not graph.is_ue[child] and d == 0:
                    tree.parent[listed], tree.backhaul_cost[listed, 0] = s, cost
                    cost = graph.cost[shape[LINK, child], 1]
                    tree.backhaul_cost[listed, 1] = cost if cost < np.inf else 0.0
                    listed += 1
                first = f
                for flow in range(graph.first_flow[2 * child + d], graph.first_flow[2 * child + d + 1]):
                    whole[0, f], whole[1, f], whole[2, f], whole[3, f], real[3, f] = s, d, first, child, cost
                    for k in range(3):
                        real[k, f] = graph.traffic[k, flow]
                    f += 1
                child = shape[NEXT, child]
    tree.first_child[stations] = stations
    return tree, above[2][:stations], whole[3]


@kernel
def absorb(tree: Tree, stations: Ints, ues: Ints, rate: Floats, price: Floats, shape: Ints, market: Floats) -> None:
    """Note, per node, a solved tree's depths and prices, and the traffic that would move with the node."""
    for node in ues:
        for k in range(12):
            market[node, k] = 0.0
    for s in range(len(stations)):
        node, up = stations[s], stations[max(tree.parent[s], 0)]
        shape[DONOR, node], shape[DEPTH, node], shape[HEIGHT, node] = stations[0], shape[DEPTH, up] + 1 if s else 0, 0
        for d in range(2):
            market[node, PRICE + d], market[node, PRICE + 2 + d] = price[s, d], price[s, 2 + d]
            hop = (market[up, PRICE + 2 + d] + price[s, d]) * tree.backhaul_cost[s, d]
            market[node, PATH + d] = market[up, PATH + d] + hop if s else 0.0
            market[node, RATE + d] = market[node, SPEND + d] = market[node, FLOWS + d] = 0.0
    for f in range(len(ues)):
        up, d = stations[tree.station[f]], tree.direction[f]
        path = market[ues[f], PATH + d] = market[up, PATH + d] + market[up, PRICE + 2 + d] * tree.access_cost[f]
        shape[DONOR, ues[f]], shape[HEIGHT, up] = stations[0], 1
        for node in (ues[f], up):
            market[node, RATE + d] += rate[f]
            market[node, SPEND + d] += rate[f] * path
            market[node, FLOWS + d] += 1.0
    for s in range(len(stations) - 1, 0, -1):
        node, up = stations[s], stations[tree.parent[s]]
        shape[HEIGHT, up] = max(shape[HEIGHT, up], shape[HEIGHT, node] + 1)
        for k in (RATE, RATE + 1, SPEND, SPEND + 1, FLOWS, FLOWS + 1):
            market[up, k] += market[node, k]


@inner
def _is_allowed(graph: Graph, shape: Ints, market: Floats, node: int, link: int) -> bool:
    """Whether a move keeps every flow's path open, keeps the limits, and makes no cycle."""
    at, hops = graph.parent[link], shape[HEIGHT, node] + 1
    if link == shape[LINK, node] or shape[DONOR, at] < 0 or shape[CHILDREN, at] >= graph.max_children:
        return False
    while link >= 0:
        for d in range(2):
            if market[node, FLOWS + d] > 0.0 and graph.cost[link, d] == np.inf:
                return False
        at = graph.parent[link]
        if at == node:
            return False
        link = shape[LINK, at]
        hops += 1 if link >= 0 else 0
    return bool(hops <= graph.max_hops)


@inner
def _promise(graph: Graph, market: Floats, node: int, link: int) -> float:
    """The utility that a move would gain if prices stood still. They move against it, so this is hopeful.

    For an idle relay it is the relative fall in the price of its path.
    """
    up, gain = graph.parent[link], 0.0
    idle = market[node, FLOWS] + market[node, FLOWS + 1] == 0.0
    for d in range(2):
        path = market[up, PATH + d] + (market[up, PRICE + 2 + d] + market[node, PRICE + d]) * graph.cost[link, d]
        rate, spend, before = market[node, RATE + d], market[node, SPEND + d], market[node, PATH + d]
        if idle and graph.cost[link, d] < np.inf:
            gain += (before - path) / (before + path + 1e-300)
        elif spend > 0.0:
            after = max(spend + rate * (path - before), 1e-3 * spend)
            growth = min(spend / after, 1.0 / (rate * graph.cost[link, d]))
            gain += spend * (np.log(growth) + 1.0) - growth * after
    return gain


@kernel
def next_move(
    graph: Graph, shape: Ints, market: Floats, order: Ints, start: int, floor: Floats, refused: Floats, tiny: float
) -> tuple[int, int, float]:
    """The first node from `start` in `order` with a move worth trying: its place, the link and the promise.

    A promise must pass the sum of `floor` over the donors concerned, and what the link promised when last
    `refused`. Returns the end of `order` if there is none.
    """
    for i in range(start, len(order)):
        node, best, most = order[i], -1, -np.inf
        if shape[DONOR, node] < 0:
            continue
        idle = market[node, FLOWS] + market[node, FLOWS + 1] == 0.0
        for link in range(graph.first_link[node], graph.first_link[node + 1]):
            here, there = shape[DONOR, node], shape[DONOR, graph.parent[link]]
            least = floor[here] + (floor[there] if there != here and there >= 0 else 0.0)
            least += tiny * (market[node, SPEND] + market[node, SPEND + 1])
            gain = _promise(graph, market, node, link)
            worthy = gain > max(0.02 if idle else least, refused[link], most)
            if worthy and _is_allowed(graph, shape, market, node, link):
                best, most = link, gain
        if best >= 0:
            return i, best, most
    return len(order), -1, 0.0
