"""For each flow, the station whose relief would help it most.

The highest price on a path does not tell: a flow that fills its relay gains nothing from the donor, however dear
that is. So we take the rows that a schedule fills, and find how the flow's rate answers more room in each, with
every other flow answering too. That is one Newton solve, which touches only the rows on the flow's path.
"""

from typing import NamedTuple

import numpy as np

from dtdd.core._arrays import Floats, Ints
from dtdd.core.kernels._tools import has
from dtdd.model._names import DL, FDM
from dtdd.model.frame._loads import ACCESS_DL, ACCESS_SIDE, BACKHAUL_DL, LOADS
from dtdd.model.kernels._loads import loads
from dtdd.model.network._tree import Tree
from dtdd.model.schedule._layout import FrameGrid, Layout
from dtdd.runtime.jit._decorators import inner, kernel
from dtdd.scheduling.isolated.kernels._airtime import (
    NONE,
    Airtime,
    dot,
    factor,
    four,
    passed_down,
    passed_up,
    plus,
    set_row,
)
from dtdd.scheduling.isolated.kernels._relaxation import new_airtime
from dtdd.scheduling.isolated.kernels._rules import SHARED_STATES

_MOST_ROWS = LOADS + 2  # At one station.
_MOST_HOPS = 256  # Further up than this, a station is not considered.
_FULL = 1.0 - 1e-6


class Relief(NamedTuple):
    station: Ints  # [flows]
    mask: Ints  # [flows] loads of the mode in which it lacks time


class _TightRows(NamedTuple):
    system: Airtime
    mask: Ints
    limit: Floats
    answer: Floats  # How much the present flow's price falls with more room in the row.
    path: Ints  # The present flow's stations, from its own up.


@inner
def _time_with(grid: FrameGrid, layout: Layout, station: int, mask: int, parent: int, parent_mask: int) -> int:
    total = 0
    for segment in range(len(grid.length)):
        if layout.state[station, segment] & mask and layout.state[parent, segment] & parent_mask:
            total += grid.length[segment]
    return total


@inner
def _add_if_full(
    grid: FrameGrid, load: Floats, rows: _TightRows, count: int, station: int, mask: int, symbols: int
) -> int:
    used = 0.0
    for number in range(LOADS):
        used += load[station, number] if has(mask, number) else 0.0
    if used == 0.0 or used < _FULL * symbols:
        return count
    set_row(rows.system, count, station, mask)
    rows.mask[count] = mask
    rows.limit[count] = symbols / grid.frame_symbols
    return count + 1


@inner
def _find_full_rows(tree: Tree, grid: FrameGrid, layout: Layout, load: Floats, rows: _TightRows) -> int:
    """A row is a state's time, or the time in which both ends of a backhaul are ready."""
    count = 0
    for station in range(len(load)):
        rows.system.first_row[station] = count
        for number in range(LOADS):
            mask = SHARED_STATES[number] if grid.rule[station] == FDM else 1 << number
            symbols = _time_with(grid, layout, station, mask, station, mask)
            count = _add_if_full(grid, load, rows, count, station, mask, symbols)
        if station == 0:
            continue
        for direction in range(2):
            parent = tree.parent[station]
            backhaul = BACKHAUL_DL << direction
            access = ACCESS_DL << direction
            shared = _time_with(grid, layout, station, backhaul, parent, access)
            offered = _time_with(grid, layout, parent, access, parent, access)
            if shared < min(offered, _time_with(grid, layout, station, backhaul, station, backhaul)):
                count = _add_if_full(grid, load, rows, count, station, backhaul, shared)
    rows.system.first_row[len(load)] = count
    return count


@inner
def _eliminate_up(tree: Tree, rows: _TightRows, flow: int) -> int:
    """Returns the number of stations on the path."""
    system = rows.system
    station = tree.station[flow]
    cost = tree.access_cost[flow]
    totals = (1.0, 0.0, cost, 0.0) if tree.direction[flow] == DL else (0.0, 1.0, 0.0, cost)
    hops = 0
    while station >= 0 and hops < _MOST_HOPS:
        rows.path[hops] = station
        for i in range(system.first_row[station], system.first_row[station + 1]):
            rows.answer[i] = dot(four(system.row, i), totals) * system.per_pivot[i]
            totals = plus(totals, four(system.eliminated, i), -rows.answer[i])
        totals = passed_up(tree.backhaul_cost, station, totals)
        station = tree.parent[station]
        hops = hops + 1
    return hops


@inner
def _most_helpful(tree: Tree, rows: _TightRows, hops: int, direction: int) -> tuple[int, int]:
    """Substitute from the donor down. Returns the station and row, among those the flow is in; or -1."""
    system = rows.system
    price = NONE
    most = 0.0
    best_station = -1
    best_row = -1
    for hop in range(hops - 1, -1, -1):
        station = rows.path[hop]
        price = passed_down(tree.backhaul_cost, station, price)
        for i in range(system.first_row[station + 1] - 1, system.first_row[station] - 1, -1):
            answer = rows.answer[i] - dot(four(system.eliminated, i), price) * system.per_pivot[i]
            price = plus(price, four(system.row, i), answer)
            is_in_row = has(rows.mask[i], ACCESS_SIDE + direction) or (station > 0 and has(rows.mask[i], direction))
            if is_in_row and answer * rows.limit[i] > most:
                most = answer * rows.limit[i]
                best_station = station
                best_row = i
    return best_station, best_row


@inner
def _dearest(tree: Tree, price: Floats, path: Ints, flow: int) -> tuple[int, int]:
    """The station and load that make up most of a path's price."""
    direction = tree.direction[flow]
    cost = tree.access_cost[flow]
    most = -1.0
    best_station = 0
    best_load = 0
    for station in path:
        for number, spent in ((ACCESS_SIDE + direction, cost), (direction, tree.backhaul_cost[station, direction])):
            if price[station, number] * spent > most:
                most = price[station, number] * spent
                best_station = station
                best_load = number
        cost = tree.backhaul_cost[station, direction]
    return best_station, best_load


@kernel
def find_relief(tree: Tree, grid: FrameGrid, layout: Layout) -> Relief:
    stations = len(tree.parent)
    flows = len(tree.station)
    rate = layout.rate_mbps
    most = _MOST_ROWS * stations
    load = np.empty((stations, LOADS))
    rows = _TightRows(
        new_airtime(tree, most),
        np.empty(most, np.int64),
        np.empty(most),
        np.empty(most),
        np.empty(_MOST_HOPS, np.int64),
    )
    loads(tree, rate, float(grid.frame_symbols), load)
    count = _find_full_rows(tree, grid, layout, load, rows)
    response = np.empty(flows)
    heaviest = 1e-300
    for flow in range(flows):
        is_free = tree.min_mbps[flow] < _FULL * rate[flow] and rate[flow] < _FULL * tree.demand_mbps[flow]
        response[flow] = rate[flow] ** 2 / tree.weight[flow] if is_free else 0.0
        heaviest = max(heaviest, tree.weight[flow])
    for i in range(count):  # A little give, for rows that say the same thing.
        rows.answer[i] = 1e-10 * rows.limit[i] ** 2 / heaviest + 1e-300
    factor(rows.system, response, rows.answer)
    relief = Relief(np.empty(flows, np.int64), np.empty(flows, np.int64))
    for flow in range(flows):
        direction = tree.direction[flow]
        hops = _eliminate_up(tree, rows, flow)
        station, row = _most_helpful(tree, rows, hops, direction)
        if row >= 0:
            relief.station[flow] = station
            relief.mask[flow] = rows.mask[row]
        else:  # Several links compete for the same few slots.
            station, number = _dearest(tree, layout.price, rows.path[:hops], flow)
            relief.station[flow] = station
            relief.mask[flow] = 1 << number
    return relief
