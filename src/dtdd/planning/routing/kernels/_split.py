"""An upper bound on any choice of tree: the airtime problem in which flows may split over paths.

Any prices on the stations' airtime give a bound, with each flow on its cheapest path. Prices rise where
those paths overload a station and fall where they leave it idle; the lowest bound seen is kept.
"""

from typing import NamedTuple

import numpy as np

from dtdd.core._arrays import Bools, Floats, Ints
from dtdd.core.kernels._tools import fill, has_bit
from dtdd.core.kernels._utility import alpha_utility, power, to_score
from dtdd.model.frame._loads import ACCESS, ACCESS_SIDE, ANY_LOAD, BACKHAUL, DOWNLINK, LOADS, UPLINK
from dtdd.planning.routing.kernels._branches import NONE, CandidateGraph
from dtdd.runtime.jit._decorators import inner, kernel

# Sets of loads that cannot exceed the frame together. An sdm relay has all four rows; others only the sum.
_SDM_ROWS = (BACKHAUL, DOWNLINK, UPLINK, ACCESS)
_OTHER_ROWS = (ANY_LOAD, 0, 0, 0)
_ROWS = 4


class _CheapestPaths(NamedTuple):
    """[2, nodes]"""

    price: Floats
    via: Ints  # The link to the parent.
    waiting: Ints  # Children whose rate has not yet been carried up.
    rate: Floats


@inner
def _row_loads(is_sdm: bool, row: int) -> int:
    return _SDM_ROWS[row] if is_sdm else _OTHER_ROWS[row]


@inner
def _load_prices(is_sdm: Bools, row_price: Floats, price: Floats) -> float:
    """Returns what the prices collect."""
    fill(price, 0.0)
    paid = 0.0
    for node in range(len(price)):
        for row in range(_ROWS):
            paid += row_price[node, row]
            for load in range(LOADS):
                price[node, load] += row_price[node, row] if has_bit(_row_loads(is_sdm[node], row), load) else 0.0
    return paid


@inner
def _shorten(
    graph: CandidateGraph, order: Ints, price: Floats, paths: _CheapestPaths, direction: int, of_ues: bool
) -> bool:
    """One sweep of Bellman-Ford. Returns whether any path got cheaper."""
    changed = False
    for node in order:
        if graph.is_ue[node] == of_ues:
            for link in range(graph.first_link[node], graph.first_link[node + 1]):
                up = graph.parent[link]
                total = (
                    paths.price[direction, up]
                    + (price[up, ACCESS_SIDE + direction] + price[node, direction]) * graph.cost[link, direction]
                )
                if total < paths.price[direction, node]:
                    paths.price[direction, node] = total
                    paths.via[direction, node] = link
                    changed = True
    return changed


@inner
def _cheapest_paths(graph: CandidateGraph, order: Ints, is_donor: Bools, price: Floats, paths: _CheapestPaths) -> None:
    """Few sweeps are needed when `order` has parents first."""
    fill(paths.waiting, 0)
    for direction in range(2):
        for node in range(len(is_donor)):
            paths.price[direction, node] = 0.0 if is_donor[node] else np.inf
        while _shorten(graph, order, price, paths, direction, False):
            pass
        _shorten(graph, order, price, paths, direction, True)
        for link in paths.via[direction]:
            if link != NONE:
                paths.waiting[direction, graph.parent[link]] += 1


@inner
def _level(graph: CandidateGraph, path: Floats, paid: float) -> float:
    """The highest rate / weight that the prices can pay for, with flows stopping at their demands."""
    level = 0.0
    while True:
        left = paid
        slope = 0.0
        for k in range(path.size):
            for flow in range(graph.first_flow[k], graph.first_flow[k + 1]):
                if graph.demand_mbps[flow] <= level * graph.weight[flow]:
                    left -= graph.demand_mbps[flow] * path[k % 2, k // 2]
                else:
                    slope += graph.weight[flow] * path[k % 2, k // 2]
        if slope == 0.0 or left / slope <= level:
            return level
        level = left / slope


@inner
def _buy(graph: CandidateGraph, paths: _CheapestPaths, paid: float, alpha: float) -> float:
    """Let each flow buy what it wants at its path's price. Returns the bound that this proves."""
    level = _level(graph, paths.price, paid) if alpha == np.inf else 0.0
    surplus = total = 0.0
    fill(paths.rate, 0.0)
    for k in range(paths.rate.size):
        node = k // 2
        direction = k % 2
        least_cost = np.inf
        if not graph.is_ue[node]:
            continue
        for link in range(graph.first_link[node], graph.first_link[node + 1]):
            least_cost = min(least_cost, graph.cost[link, direction])
        for flow in range(graph.first_flow[k], graph.first_flow[k + 1]):
            weight = graph.weight[flow]
            price = paths.price[direction, node]
            wanted = weight * level if alpha == np.inf else power(weight / price, 1.0 / max(alpha, 1e-300))
            wanted = max(min(wanted, graph.demand_mbps[flow], 1.0 / least_cost), graph.min_mbps[flow])
            paths.rate[direction, node] += wanted
            surplus += weight * alpha_utility(wanted, alpha) - wanted * price
            total += weight
    return float(np.log(level)) if alpha == np.inf else to_score(surplus + paid, total, alpha)


@inner
def _carry_up(graph: CandidateGraph, paths: _CheapestPaths, load: Floats) -> None:
    """Carry each leaf's rate up as far as all below is in."""
    fill(load, 0.0)
    for k in range(paths.rate.size):
        node = k // 2
        direction = k % 2
        while paths.via[direction, node] != NONE and paths.waiting[direction, node] == 0:
            link = paths.via[direction, node]
            up = graph.parent[link]
            time = paths.rate[direction, node] * graph.cost[link, direction]
            load[node, direction] += time
            load[up, ACCESS_SIDE + direction] += time
            paths.rate[direction, up] += paths.rate[direction, node]
            paths.waiting[direction, node] = NONE
            paths.waiting[direction, up] -= 1
            node = up


@inner
def _move_prices(is_sdm: Bools, load: Floats, start: Floats, step: float, row_price: Floats) -> None:
    for node in range(len(load)):
        for row in range(_ROWS if is_sdm[node] else 1):
            used = 0.0
            for number in range(LOADS):
                used += load[node, number] if has_bit(_row_loads(is_sdm[node], row), number) else 0.0
            row_price[node, row] = max(row_price[node, row] * np.exp(step * min(used - 1.0, 3.0)), 1e-4 * start[node])


@kernel
def split_bound(
    graph: CandidateGraph, order: Ints, is_donor: Bools, is_sdm: Bools, start: Floats, alpha: float, rounds: int
) -> float:
    """The bound, as a score. `order` lists the nodes that can be reached; `start` is a price per station."""
    nodes = len(graph.is_ue)
    row_price = np.empty((nodes, _ROWS))
    price = np.empty((nodes, LOADS))
    load = np.empty((nodes, LOADS))
    shape = (2, nodes)
    paths = _CheapestPaths(np.empty(shape), np.empty(shape, np.int64), np.empty(shape, np.int64), np.empty(shape))
    fill(paths.via, NONE)
    for node in range(nodes):
        for row in range(_ROWS):
            row_price[node, row] = start[node] / 2 if is_sdm[node] else start[node] if row == 0 else 0.0
    best = np.inf
    for number in range(rounds):
        paid = _load_prices(is_sdm, row_price, price)
        _cheapest_paths(graph, order, is_donor, price, paths)
        bound = _buy(graph, paths, paid, alpha)
        best = bound if bound < best else best  # Never a NaN.
        _carry_up(graph, paths, load)
        _move_prices(is_sdm, load, start, 0.3 * 0.003 ** (number / rounds), row_price)
    return best
