"""Airtime rows on a tree, and Newton steps on them in time linear in the size of the tree.

Each row limits the sum of some of one station's four loads. A subtree meets the rest of the tree only through
the two rates on its backhaul, so eliminating rows from the leaves up leaves a 4 x 4 matrix per station: how its
four totals answer their prices. The totals are those of `gather`: two backhaul rates, then two access loads.
"""

from typing import NamedTuple

import numpy as np

from dtdd.core._arrays import Floats, Ints
from dtdd.core.kernels._interior import interior_point
from dtdd.core.kernels._tools import fill, has
from dtdd.core.kernels._utility import power
from dtdd.model._names import DL, UL
from dtdd.model.frame._loads import ACCESS_SIDE, LOADS
from dtdd.model.kernels._loads import gather
from dtdd.model.network._tree import Tree
from dtdd.runtime.jit._decorators import inner

Four = tuple[float, float, float, float]  # One figure for each total. As a tuple it stays in registers.
NONE = (0.0, 0.0, 0.0, 0.0)


class Airtime(NamedTuple):
    tree: Tree
    first_row: Ints  # [stations + 1]
    row: Floats  # [rows, 4] coefficients on the station's totals
    eliminated: Floats  # [rows, 4] how the totals answered the row's price when it was eliminated
    per_pivot: Floats  # [rows]
    response: Floats  # [stations, 4, 4]
    totals: Floats  # [stations, 4] working memory, for totals or their prices


@inner
def four(table: Floats, i: int) -> Four:
    return table[i, 0], table[i, 1], table[i, 2], table[i, 3]


@inner
def _store(table: Floats, i: int, values: Four) -> None:
    table[i, 0], table[i, 1], table[i, 2], table[i, 3] = values


@inner
def dot(a: Four, b: Four) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2] + a[3] * b[3]


@inner
def plus(a: Four, b: Four, times: float) -> Four:
    return a[0] + b[0] * times, a[1] + b[1] * times, a[2] + b[2] * times, a[3] + b[3] * times


@inner
def passed_up(backhaul_cost: Floats, child: int, totals: Four) -> Four:
    """What a child's totals add to its parent's."""
    return totals[DL], totals[UL], totals[DL] * backhaul_cost[child, DL], totals[UL] * backhaul_cost[child, UL]


@inner
def passed_down(backhaul_cost: Floats, child: int, price: Four) -> Four:
    """What the prices on a parent's totals charge a child's."""
    down = price[DL] + price[ACCESS_SIDE + DL] * backhaul_cost[child, DL]
    return down, price[UL] + price[ACCESS_SIDE + UL] * backhaul_cost[child, UL], 0.0, 0.0


@inner
def set_row(system: Airtime, i: int, station: int, mask: int) -> None:
    """Make a row add up some of a station's loads."""
    for direction in range(2):
        system.row[i, direction] = system.tree.backhaul_cost[station, direction] if has(mask, direction) else 0.0
        system.row[i, ACCESS_SIDE + direction] = 1.0 if has(mask, ACCESS_SIDE + direction) else 0.0


@inner
def first_guess(tree: Tree, alpha: float, worst_cost: Floats, guess: Floats, reach: Floats) -> None:
    """Rates in proportion to what each flow's weakest link allows, and that link's capacity."""
    worst_cost[0, DL] = worst_cost[0, UL] = 0.0
    for station in range(1, len(tree.parent)):
        for direction in range(2):
            worst_cost[station, direction] = max(
                worst_cost[tree.parent[station], direction], tree.backhaul_cost[station, direction]
            )
    for flow in range(len(tree.station)):
        cost = max(worst_cost[tree.station[flow], tree.direction[flow]], tree.access_cost[flow])
        reach[flow] = 1.0 / cost if cost > 0.0 else 0.0
        weight = tree.weight[flow] if tree.weight[flow] > 0.0 or tree.min_mbps[flow] == 0.0 else 1.0  # A held flow.
        guess[flow] = power(weight * reach[flow], 1.0 / max(alpha, 1.0))


@inner
def usage(system: Airtime, rate: Floats, out: Floats) -> None:
    gather(system.tree, rate, system.totals)
    for station in range(len(system.totals)):
        totals = four(system.totals, station)
        for i in range(np.uint64(system.first_row[station]), np.uint64(system.first_row[station + 1])):
            out[i] = dot(four(system.row, i), totals)


@inner
def prices(system: Airtime, price: Floats, out: Floats) -> None:
    tree = system.tree
    charged = system.totals
    for station in range(len(tree.parent)):
        own = passed_down(tree.backhaul_cost, station, four(charged, tree.parent[station])) if station > 0 else NONE
        for i in range(np.uint64(system.first_row[station]), np.uint64(system.first_row[station + 1])):
            own = plus(own, four(system.row, i), price[i])
        _store(charged, station, own)
    for flow in range(len(tree.station)):
        at = np.uint64(tree.station[flow])
        direction = np.uint64(tree.direction[flow])
        out[flow] = charged[at, direction] + charged[at, np.uint64(ACCESS_SIDE) + direction] * tree.access_cost[flow]


@inner
def _eliminate_rows(system: Airtime, station: int, ratio: Floats) -> None:
    response = system.response[station]
    own = (response[0, 0], response[1, 1], response[2, 2], response[3, 3])
    for i in range(np.uint64(system.first_row[station]), np.uint64(system.first_row[station + 1])):
        row = four(system.row, i)
        answer = (
            dot(four(response, 0), row), dot(four(response, 1), row),
            dot(four(response, 2), row), dot(four(response, 3), row),
        )  # fmt: skip
        # Rows that repeat each other leave only rounding noise here; the floor keeps that harmless.
        floor = 1e-15 * dot((own[0] * row[0], own[1] * row[1], own[2], own[3]), row)
        per_pivot = system.per_pivot[i] = 1.0 / (max(dot(answer, row), 0.0) + floor + ratio[i])
        for a in range(LOADS):
            system.eliminated[i, a] = answer[a]
            for b in range(LOADS):
                response[a, b] -= answer[a] * per_pivot * answer[b]


@inner
def _add_response(response: Floats, station: int, a: int, b: int, value: float, cost_a: float, cost_b: float) -> None:
    """Add how a rate in direction a answers a price in direction b, on links with the given costs."""
    response[station, a, b] += value
    response[station, a, ACCESS_SIDE + b] += value * cost_b
    response[station, ACCESS_SIDE + a, b] += value * cost_a
    response[station, ACCESS_SIDE + a, ACCESS_SIDE + b] += value * cost_a * cost_b


@inner
def factor(system: Airtime, scale: Floats, ratio: Floats) -> None:
    tree = system.tree
    response = system.response
    fill(response, 0.0)
    for flow in range(len(tree.station)):
        direction = tree.direction[flow]
        cost = tree.access_cost[flow]
        _add_response(response, tree.station[flow], direction, direction, scale[flow], cost, cost)
    for station in range(len(tree.parent) - 1, -1, -1):
        _eliminate_rows(system, station, ratio)
        if station > 0:
            cost = tree.backhaul_cost[station]
            for a in range(2):
                for b in range(2):
                    value = max(response[station, a, b], 0.0) if a == b else response[station, a, b]
                    _add_response(response, tree.parent[station], a, b, value, cost[a], cost[b])


@inner
def _solve(system: Airtime, h: Floats) -> None:
    """Eliminate from the leaves up, then substitute from the donor down."""
    tree = system.tree
    totals = system.totals
    first_row = system.first_row
    fill(totals, 0.0)
    for station in range(len(tree.parent) - 1, -1, -1):
        own = four(totals, station)
        for i in range(np.uint64(first_row[station]), np.uint64(first_row[station + 1])):
            h[i] = (h[i] - dot(four(system.row, i), own)) * system.per_pivot[i]
            own = plus(own, four(system.eliminated, i), h[i])
        if station > 0:
            parent = tree.parent[station]
            _store(totals, parent, plus(four(totals, parent), passed_up(tree.backhaul_cost, station, own), 1.0))
    for station in range(len(tree.parent)):
        own = passed_down(tree.backhaul_cost, station, four(totals, tree.parent[station])) if station > 0 else NONE
        for k in range(first_row[station + 1] - 1, first_row[station] - 1, -1):
            h[k] -= dot(four(system.eliminated, k), own) * system.per_pivot[k]
            own = plus(own, four(system.row, k), h[k])
        _store(totals, station, own)


maximise = interior_point(usage, prices, factor, _solve)
