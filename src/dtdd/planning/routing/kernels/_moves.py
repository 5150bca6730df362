"""Moving nodes to other parents: which moves are allowed, and which the scheduler's prices favour."""

from typing import NamedTuple

import numpy as np

from dtdd.core._arrays import Floats, Ints
from dtdd.model._names import DL, UL
from dtdd.model.frame._loads import ACCESS_SIDE, LOADS
from dtdd.model.network._tree import Tree
from dtdd.planning.routing.kernels._branches import NONE, Branches, CandidateGraph, relink
from dtdd.runtime.jit._decorators import inner, kernel


class NodePrices(NamedTuple):
    """Per node, what the last solve of its tree found. Traffic is all that would move with the node."""

    donor: Ints  # NONE if no donor reaches it.
    depth: Ints
    height: Ints  # The most hops below it.
    price: Floats  # [nodes, loads]
    path: Floats  # [nodes, 2] the price of one Mb/s to the node
    rate: Floats  # [nodes, 2]
    spend: Floats  # [nodes, 2] rate times price
    flows: Floats  # [nodes, 2]

    @staticmethod
    def empty(nodes: int) -> "NodePrices":
        donor, depth = np.full((2, nodes), NONE)
        return NodePrices(donor, depth, np.zeros(nodes, np.int64), np.zeros((nodes, LOADS)), *np.zeros((4, nodes, 2)))


class Move(NamedTuple):
    at: int  # The node's place in the order that was searched.
    link: int  # NONE if there is no move.
    promise: float


class MovePair(NamedTuple):
    """Two moves that are allowed, or that pay, only together. The second may detach an idle relay."""

    link: int  # The first node's. NONE if there is no pair.
    other: int
    other_link: int
    promise: float


@inner
def _clear(market: NodePrices, node: int) -> None:
    market.height[node] = 0
    for direction in range(2):
        market.path[node, direction] = market.rate[node, direction] = market.spend[node, direction] = market.flows[
            node, direction
        ] = 0.0


@kernel
def absorb(tree: Tree, stations: Ints, ues: Ints, rate: Floats, price: Floats, market: NodePrices) -> None:
    """Note a solved tree in the market. `stations` and `ues` are the nodes of its stations and flows."""
    for node in ues:
        _clear(market, node)
    for station in range(len(stations)):
        node = stations[station]
        up = stations[max(tree.parent[station], 0)]
        _clear(market, node)
        market.donor[node] = stations[0]
        market.depth[node] = market.depth[up] + 1 if station else 0
        for load in range(LOADS):
            market.price[node, load] = price[station, load]
        for direction in range(2):
            hop = (market.price[up, ACCESS_SIDE + direction] + price[station, direction]) * tree.backhaul_cost[
                station, direction
            ]
            market.path[node, direction] = market.path[up, direction] + hop
    for flow in range(len(ues)):
        ue = ues[flow]
        up = stations[tree.station[flow]]
        direction = tree.direction[flow]
        market.path[ue, direction] = (
            market.path[up, direction] + market.price[up, ACCESS_SIDE + direction] * tree.access_cost[flow]
        )
        market.donor[ue] = stations[0]
        market.height[up] = 1
        for node in (ue, up):
            market.rate[node, direction] += rate[flow]
            market.spend[node, direction] += rate[flow] * market.path[ue, direction]
            market.flows[node, direction] += 1.0
    for station in range(len(stations) - 1, 0, -1):
        node = stations[station]
        up = stations[tree.parent[station]]
        market.height[up] = max(market.height[up], market.height[node] + 1)
        for direction in range(2):
            market.rate[up, direction] += market.rate[node, direction]
            market.spend[up, direction] += market.spend[node, direction]
            market.flows[up, direction] += market.flows[node, direction]


@inner
def _is_idle(market: NodePrices, node: int) -> bool:
    return bool(market.flows[node, DL] + market.flows[node, UL] == 0.0)


@inner
def _leads_home(graph: CandidateGraph, branches: Branches, market: NodePrices, node: int, link: int) -> bool:
    """Whether a link takes a node to a donor, with no cycle, within the hops and with its flows' directions open."""
    hops = market.height[node]
    at = node
    while link != NONE:
        for direction in range(2):
            if market.flows[node, direction] > 0.0 and graph.cost[link, direction] == np.inf:
                return False
        at = graph.parent[link]
        hops = hops + 1
        if at == node or hops > graph.max_hops:
            return False
        link = branches.link[at]
    return bool(market.donor[at] == at)


@inner
def _path_over(graph: CandidateGraph, market: NodePrices, node: int, link: int, direction: int) -> float:
    up = graph.parent[link]
    hop = (market.price[up, ACCESS_SIDE + direction] + market.price[node, direction]) * graph.cost[link, direction]
    return float(market.path[up, direction] + hop)


@inner
def _promise(graph: CandidateGraph, market: NodePrices, node: int, link: int) -> float:
    """The utility that a move would gain if prices stood still. They move against it, so this is hopeful.

    For an idle relay it is the relative fall in the price of its path.
    """
    gain = 0.0
    is_idle = _is_idle(market, node)
    for direction in range(2):
        path = _path_over(graph, market, node, link, direction)
        before = market.path[node, direction]
        rate = market.rate[node, direction]
        spend = market.spend[node, direction]
        if is_idle and graph.cost[link, direction] < np.inf:
            gain += (before - path) / (before + path + 1e-300)
        elif spend > 0.0:
            after = max(spend + rate * (path - before), 1e-3 * spend)
            growth = min(spend / after, 1.0 / (rate * graph.cost[link, direction]))
            gain += spend * (np.log(growth) + 1.0) - growth * after
    return gain


@kernel
def next_move(
    graph: CandidateGraph,
    branches: Branches,
    market: NodePrices,
    order: Ints,
    start: int,
    floor: Floats,
    refused: Floats,
    tiny: float,
) -> Move:
    """The first node from `start` in `order` with a move worth trying.

    A promise must pass the sum of `floor` over the donors concerned, `tiny` times the node's spend, and what the
    link promised when last `refused`.
    """
    for at in range(start, len(order)):
        node = order[at]
        best = NONE
        most = -np.inf
        here = market.donor[node]
        if here == NONE:
            continue
        for link in range(graph.first_link[node], graph.first_link[node + 1]):
            up = graph.parent[link]
            there = market.donor[up]
            if link == branches.link[node] or there == NONE or branches.children[up] >= graph.max_children:
                continue
            least = floor[here] + (floor[there] if there != here else 0.0)
            least += tiny * (market.spend[node, DL] + market.spend[node, UL])
            gain = _promise(graph, market, node, link)
            is_worthy = gain > max(0.02 if _is_idle(market, node) else least, refused[link], most)
            if is_worthy and _leads_home(graph, branches, market, node, link):
                best = link
                most = gain
        if best != NONE:
            return Move(at, best, most)
    return Move(len(order), NONE, 0.0)


@inner
def _best_follow_up(
    graph: CandidateGraph, branches: Branches, market: NodePrices, node: int, other: int
) -> tuple[int, float]:
    """With `node` already moved: the link for `other` that makes the choice sound again, and what it promises."""
    best = NONE
    most = -np.inf
    old = branches.link[other]
    if graph.is_pinned[other]:
        return best, most
    if old != NONE and branches.children[other] == 0 and not graph.is_ue[other]:
        return NONE, 0.0 if _leads_home(graph, branches, market, node, branches.link[node]) else -np.inf
    for link in range(graph.first_link[other], graph.first_link[other + 1]):
        if link == old or branches.children[graph.parent[link]] >= graph.max_children:
            continue
        gain = 0.0 if _is_idle(market, other) else _promise(graph, market, other, link)
        if gain > most:
            branches.link[other] = link
            is_sound = _leads_home(graph, branches, market, node, branches.link[node])
            if is_sound and _leads_home(graph, branches, market, other, link):
                best = link
                most = gain
            branches.link[other] = old
    return best, most


@kernel
def best_pair(graph: CandidateGraph, branches: Branches, market: NodePrices, node: int, link: int) -> MovePair:
    """A second move that lets a node take a link. If the new parent is full, one of its children makes way.
    Otherwise the new parent moves too: it may have been detached, badly placed, or below the node itself.
    """
    old = branches.link[node]
    up = graph.parent[link]
    best = MovePair(NONE, NONE, NONE, -np.inf)
    gain = _promise(graph, market, node, link)
    relink(graph, branches, node, link)
    is_crowded = branches.children[up] > graph.max_children
    other = branches.next[node] if is_crowded else up
    while other != NONE:
        other_link, more = _best_follow_up(graph, branches, market, node, other)
        if gain + more > best.promise:
            best = MovePair(link, other, other_link, gain + more)
        other = branches.next[other] if is_crowded else NONE
    relink(graph, branches, node, old)
    return best
