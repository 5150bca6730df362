"""The local search's moves of nodes to other parents: which are allowed, and which the dual prices favour."""

from typing import NamedTuple

import numpy as np

from dtdd.core._arrays import Floats, Ints
from dtdd.model._names import DL, UL
from dtdd.model.frame._loads import ACCESS_SIDE, LOADS
from dtdd.model.network._tree import Tree
from dtdd.planning.routing.kernels._forest import NONE, CandidateGraph, LinkedForest, relink
from dtdd.runtime.jit._decorators import inner, kernel

_MIN_IDLE_GAIN = 0.02  # The relative fall in its path's price for which an idle relay moves.


class NodePrices(NamedTuple):
    """Each node's dual prices and traffic, from the last solve of its tree. A station's traffic is all below it."""

    donor: Ints  # NONE if no donor reaches it.
    depth: Ints  # For stations only.
    height: Ints  # The most hops below it.
    load_price: Floats  # [nodes, loads] the dual price of airtime for each of a station's loads
    path_price: Floats  # [nodes, 2] the price of one Mb/s between the donor and the node
    rate_mbps: Floats  # [nodes, 2]
    spend: Floats  # [nodes, 2] the sum over its flows of rate times path price
    flow_count: Floats  # [nodes, 2]

    @staticmethod
    def empty(nodes: int) -> "NodePrices":
        """Return the prices of nodes that no donor reaches."""
        return NodePrices(
            donor=np.full(nodes, NONE),
            depth=np.full(nodes, NONE),
            height=np.zeros(nodes, np.int64),
            load_price=np.zeros((nodes, LOADS)),
            path_price=np.zeros((nodes, 2)),
            rate_mbps=np.zeros((nodes, 2)),
            spend=np.zeros((nodes, 2)),
            flow_count=np.zeros((nodes, 2)),
        )


class Move(NamedTuple):
    """A node's move to another link, with the gain in utility that the prices promise."""

    position: int  # The node's, in the order that was searched.
    link: int  # NONE if there is no move.
    gain: float


class MovePair(NamedTuple):
    """Two moves that are allowed, or that pay, only together."""

    link: int  # The first node's. NONE if there is no pair.
    second_node: int
    second_link: int  # NONE detaches an idle relay.
    gain: float


@inner
def _clear_traffic(prices: NodePrices, node: int) -> None:
    prices.height[node] = 0
    for direction in range(2):
        prices.path_price[node, direction] = 0.0
        prices.rate_mbps[node, direction] = 0.0
        prices.spend[node, direction] = 0.0
        prices.flow_count[node, direction] = 0.0


@kernel
def update_prices(
    tree: Tree, station_nodes: Ints, flow_nodes: Ints, rate_mbps: Floats, load_price: Floats, prices: NodePrices
) -> None:
    """Write a solved tree's rates [flows] and dual prices [stations, loads] into `prices`.

    A node's path price is its parent's, plus the link's airtime times the prices of the loads at both its ends.
    """
    for node in flow_nodes:
        _clear_traffic(prices, node)
    for station in range(len(station_nodes)):
        node = station_nodes[station]
        parent = station_nodes[max(tree.parent[station], 0)]
        _clear_traffic(prices, node)
        prices.donor[node] = station_nodes[0]
        prices.depth[node] = prices.depth[parent] + 1 if station else 0
        for load in range(LOADS):
            prices.load_price[node, load] = load_price[station, load]
        for direction in range(2):
            airtime_price = prices.load_price[parent, ACCESS_SIDE + direction] + load_price[station, direction]
            link_price = airtime_price * tree.backhaul_cost[station, direction]
            prices.path_price[node, direction] = prices.path_price[parent, direction] + link_price
    for flow in range(len(flow_nodes)):
        ue = flow_nodes[flow]
        parent = station_nodes[tree.station[flow]]
        direction = tree.direction[flow]
        link_price = prices.load_price[parent, ACCESS_SIDE + direction] * tree.access_cost[flow]
        prices.path_price[ue, direction] = prices.path_price[parent, direction] + link_price
        prices.donor[ue] = station_nodes[0]
        prices.height[parent] = 1
        for node in (ue, parent):
            prices.rate_mbps[node, direction] += rate_mbps[flow]
            prices.spend[node, direction] += rate_mbps[flow] * prices.path_price[ue, direction]
            prices.flow_count[node, direction] += 1.0
    for station in range(len(station_nodes) - 1, 0, -1):
        node = station_nodes[station]
        parent = station_nodes[tree.parent[station]]
        prices.height[parent] = max(prices.height[parent], prices.height[node] + 1)
        for direction in range(2):
            prices.rate_mbps[parent, direction] += prices.rate_mbps[node, direction]
            prices.spend[parent, direction] += prices.spend[node, direction]
            prices.flow_count[parent, direction] += prices.flow_count[node, direction]


@inner
def _is_idle(prices: NodePrices, node: int) -> bool:
    return bool(prices.flow_count[node, DL] + prices.flow_count[node, UL] == 0.0)


@inner
def _reaches_donor(graph: CandidateGraph, forest: LinkedForest, prices: NodePrices, node: int, link: int) -> bool:
    """Whether a link takes a node to a donor, with no cycle, within the hops and with capacity for its flows."""
    hops = prices.height[node]
    ancestor = node
    while link != NONE:
        for direction in range(2):
            if prices.flow_count[node, direction] > 0.0 and graph.airtime[link, direction] == np.inf:
                return False
        ancestor = graph.parent[link]
        hops = hops + 1
        if ancestor == node or hops > graph.max_hops:
            return False
        link = forest.link[ancestor]
    return bool(prices.donor[ancestor] == ancestor)


@inner
def _path_price_over(graph: CandidateGraph, prices: NodePrices, node: int, link: int, direction: int) -> float:
    parent = graph.parent[link]
    airtime_price = prices.load_price[parent, ACCESS_SIDE + direction] + prices.load_price[node, direction]
    return float(prices.path_price[parent, direction] + airtime_price * graph.airtime[link, direction])


@inner
def _estimated_gain(graph: CandidateGraph, prices: NodePrices, node: int, link: int) -> float:
    """Return the utility that a move would gain if prices stood still. They move against it, so this is optimistic.

    If the node's rates grow by a factor g, each direction gains spend * (ln g + 1) - g * new_spend, where new_spend is
    what the old rates would cost on the new path. The best g is spend / new_spend, within the link's capacity.
    For an idle relay, the result is the relative fall in the price of its path.
    """
    gain = 0.0
    is_idle = _is_idle(prices, node)
    for direction in range(2):
        new_price = _path_price_over(graph, prices, node, link, direction)
        old_price = prices.path_price[node, direction]
        rate_mbps = prices.rate_mbps[node, direction]
        spend = prices.spend[node, direction]
        if is_idle and graph.airtime[link, direction] < np.inf:
            gain += (old_price - new_price) / (old_price + new_price + 1e-300)
        elif spend > 0.0:
            new_spend = max(spend + rate_mbps * (new_price - old_price), 1e-3 * spend)
            growth = min(spend / new_spend, 1.0 / (rate_mbps * graph.airtime[link, direction]))
            gain += spend * (np.log(growth) + 1.0) - growth * new_spend
    return gain


@kernel
def next_move(
    graph: CandidateGraph,
    forest: LinkedForest,
    prices: NodePrices,
    order: Ints,
    start: int,
    min_gain: Floats,
    retry_gain: Floats,
    gain_share: float,
) -> Move:
    """Return the best move of the first node, from `start` in `order`, that has one worth trying.

    Its estimated gain must pass `retry_gain` [links]. It must also pass the sum of `min_gain` [nodes] over the donors
    concerned, plus `gain_share` times the node's spend.
    """
    for position in range(start, len(order)):
        node = order[position]
        best_link = NONE
        best_gain = -np.inf
        old_donor = prices.donor[node]
        if old_donor == NONE:
            continue
        for link in range(graph.first_link[node], graph.first_link[node + 1]):
            parent = graph.parent[link]
            new_donor = prices.donor[parent]
            if link == forest.link[node] or new_donor == NONE or forest.child_count[parent] >= graph.max_children:
                continue
            if _is_idle(prices, node):
                threshold = _MIN_IDLE_GAIN
            else:
                threshold = min_gain[old_donor]
                if new_donor != old_donor:
                    threshold += min_gain[new_donor]
                threshold += gain_share * (prices.spend[node, DL] + prices.spend[node, UL])
            gain = _estimated_gain(graph, prices, node, link)
            if gain > max(threshold, retry_gain[link], best_gain) and _reaches_donor(graph, forest, prices, node, link):
                best_link = link
                best_gain = gain
        if best_link != NONE:
            return Move(position, best_link, best_gain)
    return Move(len(order), NONE, 0.0)


@inner
def _best_second_move(
    graph: CandidateGraph, forest: LinkedForest, prices: NodePrices, moved_node: int, node: int
) -> tuple[int, float]:
    """Return the link for `node` that best makes the forest valid again after another's move, and its gain.

    A relay without children is detached instead. The gain is -inf if nothing will do.
    """
    best_link = NONE
    best_gain = -np.inf
    old_link = forest.link[node]
    if graph.is_pinned[node]:
        return best_link, best_gain
    if old_link != NONE and forest.child_count[node] == 0 and not graph.is_ue[node]:
        is_valid = _reaches_donor(graph, forest, prices, moved_node, forest.link[moved_node])
        return NONE, 0.0 if is_valid else -np.inf
    for link in range(graph.first_link[node], graph.first_link[node + 1]):
        if link == old_link or forest.child_count[graph.parent[link]] >= graph.max_children:
            continue
        gain = 0.0 if _is_idle(prices, node) else _estimated_gain(graph, prices, node, link)
        if gain > best_gain:
            forest.link[node] = link
            is_valid = _reaches_donor(graph, forest, prices, moved_node, forest.link[moved_node])
            if is_valid and _reaches_donor(graph, forest, prices, node, link):
                best_link = link
                best_gain = gain
            forest.link[node] = old_link
    return best_link, best_gain


@kernel
def best_move_pair(graph: CandidateGraph, forest: LinkedForest, prices: NodePrices, node: int, link: int) -> MovePair:
    """Return the best pair of moves in which a node takes a given link. Every node keeps its parent for now.

    If the new parent is full, one of its children makes way. Otherwise the new parent moves too: it may have been
    detached, badly placed, or below the node itself.
    """
    old_link = forest.link[node]
    parent = graph.parent[link]
    best = MovePair(NONE, NONE, NONE, -np.inf)
    first_gain = _estimated_gain(graph, prices, node, link)
    relink(graph, forest, node, link)
    is_overfull = forest.child_count[parent] > graph.max_children
    second_node = forest.next_sibling[node] if is_overfull else parent
    while second_node != NONE:
        second_link, second_gain = _best_second_move(graph, forest, prices, node, second_node)
        if first_gain + second_gain > best.gain:
            best = MovePair(link, second_node, second_link, first_gain + second_gain)
        second_node = forest.next_sibling[second_node] if is_overfull else NONE
    relink(graph, forest, node, old_link)
    return best
