"""The interior-point method on a tree's airtime rows, with each Newton step in time linear in the tree's size.

Each row limits the sum of some of one station's four loads. It is written on the station's four totals, which are
those of `station_totals`: two backhaul rates, then two access loads. A subtree meets the rest of the tree only
through the two rates on its backhaul. So eliminating rows from the leaves up leaves a 4 x 4 matrix per station: the
response of its totals to their prices.
"""

from typing import NamedTuple

import numpy as np

from dtdd.core._arrays import Floats, Ints
from dtdd.core.kernels._interior import interior_point
from dtdd.core.kernels._tools import fill, has_bit
from dtdd.core.kernels._utility import power
from dtdd.model._names import DL, UL
from dtdd.model.frame._loads import ACCESS_SIDE, LOADS
from dtdd.model.kernels._loads import station_totals
from dtdd.model.network._tree import Tree
from dtdd.runtime.jit._decorators import inner, kernel

Vector4 = tuple[float, float, float, float]  # One figure for each total. As a tuple it stays in registers.
ZERO4 = (0.0, 0.0, 0.0, 0.0)


class AirtimeSystem(NamedTuple):
    """The matrix A of a tree's airtime rows, and the factorisation of its normal equations."""

    tree: Tree
    first_row: Ints  # [stations + 1]
    row: Floats  # [rows, 4] coefficients on the station's totals
    row_response: Floats  # [rows, 4] the totals' response to the row's price, at the time that it was eliminated
    inv_pivot: Floats  # [rows]
    response: Floats  # [stations, 4, 4]
    totals: Floats  # [stations, 4] working memory, for totals or their prices


@kernel
def new_airtime_system(tree: Tree, max_rows: int) -> AirtimeSystem:
    """Allocate a system for a tree, with its rows not yet set."""
    stations = len(tree.parent)
    return AirtimeSystem(
        tree=tree,
        first_row=np.empty(stations + 1, np.int64),
        row=np.empty((max_rows, LOADS)),
        row_response=np.empty((max_rows, LOADS)),
        inv_pivot=np.empty(max_rows),
        response=np.empty((stations, LOADS, LOADS)),
        totals=np.empty((stations, LOADS)),
    )


@inner
def read4(table: Floats, i: int) -> Vector4:
    """Return row i of a table [n, 4] as a tuple."""
    return table[i, 0], table[i, 1], table[i, 2], table[i, 3]


@inner
def _write4(table: Floats, i: int, values: Vector4) -> None:
    table[i, 0], table[i, 1], table[i, 2], table[i, 3] = values


@inner
def dot(u: Vector4, v: Vector4) -> float:
    """Return the dot product u . v."""
    return u[0] * v[0] + u[1] * v[1] + u[2] * v[2] + u[3] * v[3]


@inner
def add_scaled(u: Vector4, v: Vector4, scale: float) -> Vector4:
    """Return u + v * scale."""
    return u[0] + v[0] * scale, u[1] + v[1] * scale, u[2] + v[2] * scale, u[3] + v[3] * scale


@inner
def totals_to_parent(backhaul_cost: Floats, child: int, totals: Vector4) -> Vector4:
    """Return what a child's totals add to its parent's."""
    return totals[DL], totals[UL], totals[DL] * backhaul_cost[child, DL], totals[UL] * backhaul_cost[child, UL]


@inner
def prices_to_child(backhaul_cost: Floats, child: int, price: Vector4) -> Vector4:
    """Return the prices that a child's totals inherit from the prices on its parent's."""
    dl_price = price[DL] + price[ACCESS_SIDE + DL] * backhaul_cost[child, DL]
    ul_price = price[UL] + price[ACCESS_SIDE + UL] * backhaul_cost[child, UL]
    return dl_price, ul_price, 0.0, 0.0


@inner
def _inherited_prices(tree: Tree, total_price: Floats, station: int) -> Vector4:
    """Return the prices that a station inherits from its parent's row of `total_price`. The donor inherits none."""
    if station > 0:
        return prices_to_child(tree.backhaul_cost, station, read4(total_price, tree.parent[station]))
    return ZERO4


@inner
def set_row(system: AirtimeSystem, i: int, station: int, mask: int) -> None:
    """Make row i the sum of a station's loads in `mask`, as a part of the frame."""
    for direction in range(2):
        system.row[i, direction] = system.tree.backhaul_cost[station, direction] if has_bit(mask, direction) else 0.0
        system.row[i, ACCESS_SIDE + direction] = 1.0 if has_bit(mask, ACCESS_SIDE + direction) else 0.0


@inner
def guess_rates(tree: Tree, alpha: float, max_cost: Floats, guess: Floats, bottleneck_mbps: Floats) -> None:
    """Fill `bottleneck_mbps` with the capacity of each flow's weakest link, and `guess` with rates up to scale.

    guess = (weight * bottleneck)^(1 / max(alpha, 1)). `max_cost` [stations, 2 or more] is working memory.
    """
    max_cost[0, DL] = max_cost[0, UL] = 0.0
    for station in range(1, len(tree.parent)):
        parent = tree.parent[station]
        for direction in range(2):
            max_cost[station, direction] = max(max_cost[parent, direction], tree.backhaul_cost[station, direction])
    for flow in range(len(tree.station)):
        cost = max(max_cost[tree.station[flow], tree.direction[flow]], tree.access_cost[flow])
        bottleneck_mbps[flow] = 1.0 / cost if cost > 0.0 else 0.0
        # A flow that is held at its guarantee has no weight, but still needs a positive guess.
        weight = tree.weight[flow] if tree.weight[flow] > 0.0 or tree.min_mbps[flow] == 0.0 else 1.0
        guess[flow] = power(weight * bottleneck_mbps[flow], 1.0 / max(alpha, 1.0))


@inner
def row_usage(system: AirtimeSystem, rate_mbps: Floats, out: Floats) -> None:
    """Set out [rows] = A rate: the part of the frame that each row's loads take."""
    station_totals(system.tree, rate_mbps, system.totals)
    for station in range(len(system.totals)):
        totals = read4(system.totals, station)
        for i in range(np.uint64(system.first_row[station]), np.uint64(system.first_row[station + 1])):
            out[i] = dot(read4(system.row, i), totals)


@inner
def path_prices(system: AirtimeSystem, row_price: Floats, out: Floats) -> None:
    """Set out [flows] = A' row_price: what one Mb/s of each flow pays along its path."""
    tree = system.tree
    total_price = system.totals
    for station in range(len(tree.parent)):
        price = _inherited_prices(tree, total_price, station)
        for i in range(np.uint64(system.first_row[station]), np.uint64(system.first_row[station + 1])):
            price = add_scaled(price, read4(system.row, i), row_price[i])
        _write4(total_price, station, price)
    for flow in range(len(tree.station)):
        serving = np.uint64(tree.station[flow])
        direction = np.uint64(tree.direction[flow])
        access_price = total_price[serving, np.uint64(ACCESS_SIDE) + direction]
        out[flow] = total_price[serving, direction] + access_price * tree.access_cost[flow]


@inner
def _eliminate_rows(system: AirtimeSystem, station: int, slack_per_price: Floats) -> None:
    """Eliminate a station's rows one by one, each with a rank-one update of its response matrix."""
    response = system.response[station]
    diagonal = (response[0, 0], response[1, 1], response[2, 2], response[3, 3])
    for i in range(np.uint64(system.first_row[station]), np.uint64(system.first_row[station + 1])):
        row = read4(system.row, i)
        row_response = (
            dot(read4(response, 0), row),
            dot(read4(response, 1), row),
            dot(read4(response, 2), row),
            dot(read4(response, 3), row),
        )
        # Rows that repeat each other leave only rounding noise here; the floor keeps that harmless.
        floor = 1e-15 * dot((diagonal[0] * row[0], diagonal[1] * row[1], diagonal[2], diagonal[3]), row)
        inv_pivot = system.inv_pivot[i] = 1.0 / (max(dot(row_response, row), 0.0) + floor + slack_per_price[i])
        for j in range(LOADS):
            system.row_response[i, j] = row_response[j]
            for k in range(LOADS):
                response[j, k] -= row_response[j] * inv_pivot * row_response[k]


@inner
def _add_response(response: Floats, station: int, j: int, k: int, value: float, cost_j: float, cost_k: float) -> None:
    """Add the response of a rate in direction j to a price in direction k, on links with the given costs."""
    response[station, j, k] += value
    response[station, j, ACCESS_SIDE + k] += value * cost_k
    response[station, ACCESS_SIDE + j, k] += value * cost_j
    response[station, ACCESS_SIDE + j, ACCESS_SIDE + k] += value * cost_j * cost_k


@inner
def factor(system: AirtimeSystem, sensitivity: Floats, slack_per_price: Floats) -> None:
    """Factorise A diag(sensitivity [flows]) A' + diag(slack_per_price [rows]), from the leaves up."""
    tree = system.tree
    response = system.response
    fill(response, 0.0)
    for flow in range(len(tree.station)):
        direction = tree.direction[flow]
        access_cost = tree.access_cost[flow]
        _add_response(response, tree.station[flow], direction, direction, sensitivity[flow], access_cost, access_cost)
    for station in range(len(tree.parent) - 1, -1, -1):
        _eliminate_rows(system, station, slack_per_price)
        if station > 0:
            cost = tree.backhaul_cost[station]
            for j in range(2):
                for k in range(2):
                    value = max(response[station, j, k], 0.0) if j == k else response[station, j, k]
                    _add_response(response, tree.parent[station], j, k, value, cost[j], cost[k])


@inner
def _solve(system: AirtimeSystem, rhs: Floats) -> None:
    """Solve the factorised system in place: eliminate from the leaves up, then substitute from the donor down."""
    tree = system.tree
    first_row = system.first_row
    fill(system.totals, 0.0)
    for station in range(len(tree.parent) - 1, -1, -1):
        totals = read4(system.totals, station)
        for i in range(np.uint64(first_row[station]), np.uint64(first_row[station + 1])):
            rhs[i] = (rhs[i] - dot(read4(system.row, i), totals)) * system.inv_pivot[i]
            totals = add_scaled(totals, read4(system.row_response, i), rhs[i])
        if station > 0:
            parent = tree.parent[station]
            added = totals_to_parent(tree.backhaul_cost, station, totals)
            _write4(system.totals, parent, add_scaled(read4(system.totals, parent), added, 1.0))
    total_price = system.totals
    for station in range(len(tree.parent)):
        price = _inherited_prices(tree, total_price, station)
        for k in range(first_row[station + 1] - 1, first_row[station] - 1, -1):
            rhs[k] -= dot(read4(system.row_response, k), price) * system.inv_pivot[k]
            price = add_scaled(price, read4(system.row, k), rhs[k])
        _write4(total_price, station, price)


maximise = interior_point(row_usage, path_prices, factor, _solve)
