"""An upper bound on any choice of tree, by Lagrangian relaxation of the problem in which flows may split over paths.

Any prices on the stations' airtime give a bound, with each flow on its cheapest path. Multiplicative subgradient steps
raise the prices where those paths overload a station, and lower them where it is idle. The lowest bound seen is kept.
"""

from typing import NamedTuple

import numpy as np

from dtdd.core._arrays import Bools, Floats, Ints
from dtdd.core.kernels._tools import fill, has_bit
from dtdd.core.kernels._utility import alpha_utility, power, to_score
from dtdd.model.frame._loads import ACCESS, ACCESS_SIDE, ANY_LOAD, BACKHAUL, DOWNLINK, LOADS, UPLINK
from dtdd.planning.routing.kernels._forest import NONE, CandidateGraph
from dtdd.runtime.jit._decorators import inner, kernel

# The constraints that are relaxed: sets of loads that cannot exceed the frame together. An sdm relay has four rows,
# and any other station only the sum of all its loads.
_SDM_ROWS = (BACKHAUL, DOWNLINK, UPLINK, ACCESS)
_OTHER_ROWS = (ANY_LOAD, 0, 0, 0)
_ROWS = 4
_FIRST_STEP = 0.3
_STEP_DECAY = 0.003  # Over all iterations.


class _CheapestPaths(NamedTuple):
    """A shortest-path forest for each direction, and the traffic on it. Arrays are [2, nodes]."""

    price: Floats  # Of one Mb/s between a donor and the node.
    link: Ints  # To the parent.
    pending_children: Ints  # Those whose rate has not yet been carried up.
    rate_mbps: Floats


@inner
def _row_loads(is_sdm: bool, row: int) -> int:
    return _SDM_ROWS[row] if is_sdm else _OTHER_ROWS[row]


@inner
def _set_load_prices(is_sdm: Bools, row_price: Floats, load_price: Floats) -> float:
    """Price each load at the sum over the rows that hold it. Returns the sum of all rows' prices."""
    fill(load_price, 0.0)
    airtime_value = 0.0
    for node in range(len(load_price)):
        for row in range(_ROWS):
            airtime_value += row_price[node, row]
            for load in range(LOADS):
                if has_bit(_row_loads(is_sdm[node], row), load):
                    load_price[node, load] += row_price[node, row]
    return airtime_value


@inner
def _bellman_ford_sweep(
    graph: CandidateGraph, order: Ints, load_price: Floats, paths: _CheapestPaths, direction: int, over_ues: bool
) -> bool:
    """Relax the links of all UEs, or of all relays, once. Returns whether any path got cheaper."""
    changed = False
    for node in order:
        if graph.is_ue[node] == over_ues:
            for link in range(graph.first_link[node], graph.first_link[node + 1]):
                parent = graph.parent[link]
                airtime_price = load_price[parent, ACCESS_SIDE + direction] + load_price[node, direction]
                path_price = paths.price[direction, parent] + airtime_price * graph.airtime[link, direction]
                if path_price < paths.price[direction, node]:
                    paths.price[direction, node] = path_price
                    paths.link[direction, node] = link
                    changed = True
    return changed


@inner
def _find_cheapest_paths(
    graph: CandidateGraph, order: Ints, is_donor: Bools, load_price: Floats, paths: _CheapestPaths
) -> None:
    """Fill in each node's cheapest path from a donor, by Bellman-Ford. That is quick if `order` has parents first."""
    fill(paths.pending_children, 0)
    for direction in range(2):
        for node in range(len(is_donor)):
            paths.price[direction, node] = 0.0 if is_donor[node] else np.inf
        while _bellman_ford_sweep(graph, order, load_price, paths, direction, False):
            pass
        _bellman_ford_sweep(graph, order, load_price, paths, direction, True)
        for link in paths.link[direction]:
            if link != NONE:
                paths.pending_children[direction, graph.parent[link]] += 1


@inner
def _max_min_level(graph: CandidateGraph, path_price: Floats, airtime_value: float) -> float:
    """Return the highest rate / weight that `airtime_value` can buy for all flows, each stopping at its demand."""
    level = 0.0
    while True:
        value_left = airtime_value
        slope = 0.0
        for k in range(path_price.size):
            node = k // 2
            direction = k % 2
            for flow in range(graph.first_flow[k], graph.first_flow[k + 1]):
                if graph.demand_mbps[flow] <= level * graph.weight[flow]:
                    value_left -= graph.demand_mbps[flow] * path_price[direction, node]
                else:
                    slope += graph.weight[flow] * path_price[direction, node]
        if slope == 0.0 or value_left / slope <= level:
            return level
        level = value_left / slope


@inner
def _dual_score(graph: CandidateGraph, paths: _CheapestPaths, airtime_value: float, alpha: float) -> float:
    """Give each flow the rate that is best for it at its path's price. Returns the dual value, as a score."""
    level = _max_min_level(graph, paths.price, airtime_value) if alpha == np.inf else 0.0
    surplus = 0.0
    total_weight = 0.0
    fill(paths.rate_mbps, 0.0)
    for k in range(paths.rate_mbps.size):
        node = k // 2
        direction = k % 2
        if not graph.is_ue[node]:
            continue
        min_airtime = np.inf
        for link in range(graph.first_link[node], graph.first_link[node + 1]):
            min_airtime = min(min_airtime, graph.airtime[link, direction])
        for flow in range(graph.first_flow[k], graph.first_flow[k + 1]):
            weight = graph.weight[flow]
            price = paths.price[direction, node]
            rate_mbps = weight * level if alpha == np.inf else power(weight / price, 1.0 / max(alpha, 1e-300))
            rate_mbps = max(min(rate_mbps, graph.demand_mbps[flow], 1.0 / min_airtime), graph.min_mbps[flow])
            paths.rate_mbps[direction, node] += rate_mbps
            surplus += weight * alpha_utility(rate_mbps, alpha) - rate_mbps * price
            total_weight += weight
    return float(np.log(level)) if alpha == np.inf else to_score(surplus + airtime_value, total_weight, alpha)


@inner
def _sum_loads(graph: CandidateGraph, paths: _CheapestPaths, load_airtime: Floats) -> None:
    """Fill `load_airtime` [nodes, loads], by carrying each node's rate to its parent once its children's are in."""
    fill(load_airtime, 0.0)
    for k in range(paths.rate_mbps.size):
        node = k // 2
        direction = k % 2
        while paths.link[direction, node] != NONE and paths.pending_children[direction, node] == 0:
            link = paths.link[direction, node]
            parent = graph.parent[link]
            airtime = paths.rate_mbps[direction, node] * graph.airtime[link, direction]
            load_airtime[node, direction] += airtime
            load_airtime[parent, ACCESS_SIDE + direction] += airtime
            paths.rate_mbps[direction, parent] += paths.rate_mbps[direction, node]
            paths.pending_children[direction, node] = NONE  # So that it is not carried twice.
            paths.pending_children[direction, parent] -= 1
            node = parent


@inner
def _subgradient_step(is_sdm: Bools, load_airtime: Floats, start_price: Floats, step: float, row_price: Floats) -> None:
    """Multiply each row's price by exp(step * (its airtime - 1)), with a cap on the rise and a floor on the price."""
    for node in range(len(load_airtime)):
        for row in range(_ROWS if is_sdm[node] else 1):
            airtime = 0.0
            for load in range(LOADS):
                if has_bit(_row_loads(is_sdm[node], row), load):
                    airtime += load_airtime[node, load]
            new_price = row_price[node, row] * np.exp(step * min(airtime - 1.0, 3.0))
            row_price[node, row] = max(new_price, 1e-4 * start_price[node])


@kernel
def multipath_bound(
    graph: CandidateGraph,
    order: Ints,
    is_donor: Bools,
    is_sdm: Bools,
    start_price: Floats,
    alpha: float,
    iterations: int,
) -> float:
    """Return, as a score, the lowest dual value that subgradient steps from `start_price` [nodes] find.

    dual value = sum of the rows' prices + sum over flows of max over rate of (weight * U(rate) - rate * path price).
    `order` lists the nodes other than donors, with parents first as far as possible. The masks are [nodes].
    """
    nodes = len(graph.is_ue)
    row_price = np.empty((nodes, _ROWS))
    load_price = np.empty((nodes, LOADS))
    load_airtime = np.empty((nodes, LOADS))
    paths = _CheapestPaths(
        price=np.empty((2, nodes)),
        link=np.empty((2, nodes), np.int64),
        pending_children=np.empty((2, nodes), np.int64),
        rate_mbps=np.empty((2, nodes)),
    )
    fill(paths.link, NONE)
    for node in range(nodes):
        for row in range(_ROWS):
            if is_sdm[node]:
                row_price[node, row] = start_price[node] / 2  # Each load is in two rows.
            else:
                row_price[node, row] = start_price[node] if row == 0 else 0.0
    best = np.inf
    for iteration in range(iterations):
        airtime_value = _set_load_prices(is_sdm, row_price, load_price)
        _find_cheapest_paths(graph, order, is_donor, load_price, paths)
        bound = _dual_score(graph, paths, airtime_value, alpha)
        if bound < best:  # Never true of a NaN.
            best = bound
        _sum_loads(graph, paths, load_airtime)
        step = _FIRST_STEP * _STEP_DECAY ** (iteration / iterations)
        _subgradient_step(is_sdm, load_airtime, start_price, step, row_price)
    return best
