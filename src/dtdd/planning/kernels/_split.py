"""An upper bound on any choice of tree: the airtime problem in which flows may split over paths.

Any prices on the stations' airtime give a bound, with each flow on its cheapest path. Prices rise where
those paths overload a station and fall where they leave it idle; the lowest bound seen is kept.
"""

import numpy as np

from dtdd._jit import inner, kernel
from dtdd.model._arrays import Bools, Floats, Ints
from dtdd.planning.kernels._moves import Graph
from dtdd.scheduling.kernels._interior import power, to_score, worth

# Sets of loads that cannot exceed the frame together. An sdm relay has all four rows; others only the sum.
_SDM_ROWS = (3, 5, 10, 12)
_WIRED = -2


@inner
def _cheapest_paths(graph: Graph, order: Ints, price: Floats, d: int, path: Floats, via: Ints, children: Ints) -> None:
    """Bellman-Ford, which needs few sweeps when `order` has parents first. Counts each node's children."""
    for node in range(len(path)):
        path[node] = 0.0 if via[node] == _WIRED else np.inf
    changed = True
    for ues in range(2):
        while changed:
            changed = False
            for node in order:
                if graph.is_ue[node] == (ues == 1):
                    for link in range(graph.first_link[node], graph.first_link[node + 1]):
                        up = graph.parent[link]
                        total = path[up] + (price[up, 2 + d] + price[node, d]) * graph.cost[link, d]
                        if total < path[node]:
                            path[node], via[node], changed = total, link, ues == 0
        changed = True
    for node in range(len(path)):
        children[node] = 0
    for node in range(len(path)):
        if via[node] >= 0:
            children[graph.parent[via[node]]] += 1


@inner
def _level(graph: Graph, path: Floats, paid: float) -> float:
    """The highest rate / weight that the prices can pay for, with flows stopping at their demands."""
    level = 0.0
    while True:
        left, slope = paid, 0.0
        for k in range(2 * path.shape[1]):
            for f in range(graph.first_flow[k], graph.first_flow[k + 1]):
                if graph.traffic[2, f] <= level * graph.traffic[0, f]:
                    left -= graph.traffic[2, f] * path[k & 1, k >> 1]
                else:
                    slope += graph.traffic[0, f] * path[k & 1, k >> 1]
        if slope == 0.0 or left / slope <= level:
            return level
        level = left / slope


@kernel
def split_bound(
    graph: Graph, order: Ints, is_donor: Bools, is_sdm: Bools, start: Floats, alpha: float, rounds: int
) -> float:
    """The bound, as a score. `order` lists the nodes that can be reached; `start` is a price per station."""
    nodes = len(graph.is_ue)
    row_price, price, load = np.empty((nodes, 4)), np.empty((nodes, 4)), np.empty((nodes, 4))
    path, rate, via, waiting = (
        np.empty((2, nodes)),
        np.empty((2, nodes)),
        np.empty((2, nodes), np.int64),
        np.empty((2, nodes), np.int64),
    )
    for node in range(nodes):
        via[0, node] = via[1, node] = _WIRED if is_donor[node] else -1
        for r in range(4):
            row_price[node, r] = start[node] / 2 if is_sdm[node] else start[node] if r == 0 else 0.0
    best = np.inf
    for number in range(rounds):
        paid = utility = total = 0.0
        for node in range(nodes):
            for k in range(4):
                paid += row_price[node, k]
                price[node, k] = load[node, k] = 0.0
                for r in range(4):
                    price[node, k] += row_price[node, r] if not is_sdm[node] or _SDM_ROWS[r] >> k & 1 else 0.0
        for d in range(2):
            _cheapest_paths(graph, order, price, d, path[d], via[d], waiting[d])
        level = _level(graph, path, paid) if alpha == np.inf else 0.0
        for k in range(2 * nodes):
            node, d, fastest = k >> 1, k & 1, np.inf
            rate[d, node] = 0.0
            for link in range(graph.first_link[node], graph.first_link[node + 1] if graph.is_ue[node] else 0):
                fastest = min(fastest, graph.cost[link, d])
            for f in range(graph.first_flow[k], graph.first_flow[k + 1]):
                weight, most = graph.traffic[0, f], min(graph.traffic[2, f], 1.0 / fastest)
                wanted = weight * level if alpha == np.inf else power(weight / path[d, node], 1.0 / max(alpha, 1e-300))
                wanted = max(min(wanted, most), graph.traffic[1, f])
                rate[d, node] += wanted
                utility += weight * worth(wanted, alpha) - wanted * path[d, node]
                total += weight
        bound = np.log(level) if alpha == np.inf else to_score(utility + paid, total, alpha)
        best = bound if bound < best else best

        for k in range(2 * nodes):  # Carry each leaf's rate up as far as all below is in.
            node, d = k >> 1, k & 1
            while via[d, node] >= 0 and waiting[d, node] == 0:
                up, time = graph.parent[via[d, node]], rate[d, node] * graph.cost[via[d, node], d]
                load[node, d] += time
                load[up, 2 + d] += time
                rate[d, up] += rate[d, node]
                waiting[d, node], waiting[d, up] = -1, waiting[d, up] - 1
                node = up
        step = 0.3 * 0.003 ** (number / rounds)
        for node in range(nodes):
            for r in range(4 if is_sdm[node] else 1):
                used = 0.0
                for k in range(4):
                    used += load[node, k] if not is_sdm[node] or _SDM_ROWS[r] >> k & 1 else 0.0
                moved = row_price[node, r] * np.exp(step * min(used - 1.0, 3.0))
                row_price[node, r] = max(moved, 1e-4 * start[node])
    return best
