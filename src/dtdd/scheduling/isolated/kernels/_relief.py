"""Sensitivity analysis: for each flow, the station at which more airtime would raise its rate most.

The highest price on a path does not tell: a flow that fills its relay gains nothing from the donor, however dear
that is. So we take the rows that a schedule fills, and find the response of the flow's rate to more room in each,
with every other flow responding too. That is one Newton solve, which touches only the rows on the flow's path.
"""

from typing import NamedTuple

import numpy as np

from dtdd.core._arrays import Floats, Ints
from dtdd.core.kernels._tools import has_bit
from dtdd.model._names import DL, FDM
from dtdd.model.frame._loads import ACCESS_DL, ACCESS_SIDE, BACKHAUL_DL, LOADS
from dtdd.model.kernels._loads import station_loads
from dtdd.model.network._tree import Tree
from dtdd.model.schedule._layout import FrameGrid, Layout
from dtdd.runtime.jit._decorators import inner, kernel
from dtdd.scheduling.isolated.kernels._airtime import (
    ZERO4,
    AirtimeSystem,
    add_scaled,
    dot,
    factor,
    new_airtime_system,
    prices_to_child,
    read4,
    set_row,
    totals_to_parent,
)
from dtdd.scheduling.isolated.kernels._rules import FDM_SDM_STATES

_MAX_STATION_ROWS = LOADS + 2
_MAX_HOPS = 256  # Further up than this, a station is not considered.
_TIGHT = 1.0 - 1e-6  # A limit is tight once this part of it is reached.


class FlowBottlenecks(NamedTuple):
    """Where more airtime would help each flow most."""

    station: Ints  # [flows]
    mask: Ints  # [flows] the loads that lack time there


class _TightRows(NamedTuple):
    """The rows that a schedule fills, and working memory for one flow at a time."""

    system: AirtimeSystem
    mask: Ints  # [rows] the loads that each adds up
    limit: Floats  # [rows] as a part of the frame
    price_fall: Floats  # [rows] how much the flow's price falls with more room in the row
    path: Ints  # The flow's stations, from its own up.


@inner
def _shared_symbols(grid: FrameGrid, layout: Layout, station: int, mask: int, peer: int, peer_mask: int) -> int:
    """Return the symbols in which a station allows a load of `mask`, while `peer` allows one of `peer_mask`."""
    total = 0
    for segment in range(len(grid.length)):
        if layout.state[station, segment] & mask and layout.state[peer, segment] & peer_mask:
            total += grid.length[segment]
    return total


@inner
def _symbols_allowing(grid: FrameGrid, layout: Layout, station: int, mask: int) -> int:
    """Return the symbols in which a station allows a load of `mask`."""
    return _shared_symbols(grid, layout, station, mask, station, mask)


@inner
def _add_if_tight(
    grid: FrameGrid, load: Floats, rows: _TightRows, count: int, station: int, mask: int, symbols: int
) -> int:
    """Add a row if a station's loads in `mask` fill `symbols`. Returns how many rows there now are."""
    used = 0.0
    for number in range(LOADS):
        if has_bit(mask, number):
            used += load[station, number]
    if used == 0.0 or used < _TIGHT * symbols:
        return count
    set_row(rows.system, count, station, mask)
    rows.mask[count] = mask
    rows.limit[count] = symbols / grid.frame_symbols
    return count + 1


@inner
def _find_tight_rows(tree: Tree, grid: FrameGrid, layout: Layout, load: Floats, rows: _TightRows) -> int:
    """Set the rows that the loads fill, and return how many.

    A row's limit is a state's time, or the time in which both ends of a backhaul are ready.
    """
    count = 0
    for station in range(len(load)):
        rows.system.first_row[station] = count
        for number in range(LOADS):
            mask = FDM_SDM_STATES[number] if grid.rule[station] == FDM else 1 << number
            symbols = _symbols_allowing(grid, layout, station, mask)
            count = _add_if_tight(grid, load, rows, count, station, mask, symbols)
        if station == 0:
            continue
        for direction in range(2):
            parent = tree.parent[station]
            backhaul = BACKHAUL_DL << direction
            access = ACCESS_DL << direction
            shared = _shared_symbols(grid, layout, station, backhaul, parent, access)
            at_parent = _symbols_allowing(grid, layout, parent, access)
            at_child = _symbols_allowing(grid, layout, station, backhaul)
            if shared < min(at_parent, at_child):
                count = _add_if_tight(grid, load, rows, count, station, backhaul, shared)
    rows.system.first_row[len(load)] = count
    return count


@inner
def _eliminate_up(tree: Tree, rows: _TightRows, flow: int) -> int:
    """Carry one Mb/s of a flow through the forward elimination, listing its path. Returns the path's stations."""
    system = rows.system
    station = tree.station[flow]
    cost = tree.access_cost[flow]
    totals = (1.0, 0.0, cost, 0.0) if tree.direction[flow] == DL else (0.0, 1.0, 0.0, cost)
    hops = 0
    while station >= 0 and hops < _MAX_HOPS:
        rows.path[hops] = station
        for i in range(system.first_row[station], system.first_row[station + 1]):
            rows.price_fall[i] = dot(read4(system.row, i), totals) * system.inv_pivot[i]
            totals = add_scaled(totals, read4(system.row_response, i), -rows.price_fall[i])
        totals = totals_to_parent(tree.backhaul_cost, station, totals)
        station = tree.parent[station]
        hops += 1
    return hops


@inner
def _most_helpful_row(tree: Tree, rows: _TightRows, hops: int, direction: int) -> tuple[int, int]:
    """Substitute from the donor down. Returns the station and the flow's row where room helps most, or (-1, -1)."""
    system = rows.system
    price = ZERO4
    max_gain = 0.0
    best_station = -1
    best_row = -1
    for hop in range(hops - 1, -1, -1):
        station = rows.path[hop]
        price = prices_to_child(tree.backhaul_cost, station, price)
        for i in range(system.first_row[station + 1] - 1, system.first_row[station] - 1, -1):
            price_fall = rows.price_fall[i] - dot(read4(system.row_response, i), price) * system.inv_pivot[i]
            price = add_scaled(price, read4(system.row, i), price_fall)
            is_in_row = has_bit(rows.mask[i], ACCESS_SIDE + direction) or (
                station > 0 and has_bit(rows.mask[i], direction)
            )
            gain = price_fall * rows.limit[i]
            if is_in_row and gain > max_gain:
                max_gain = gain
                best_station = station
                best_row = i
    return best_station, best_row


@inner
def _dearest_load(tree: Tree, price: Floats, path: Ints, flow: int) -> tuple[int, int]:
    """Return the station and the load that make up most of the price of a flow's path."""
    direction = tree.direction[flow]
    access_cost = tree.access_cost[flow]
    max_charge = -1.0
    best_station = 0
    best_load = 0
    for station in path:
        backhaul_cost = tree.backhaul_cost[station, direction]
        for load, cost in ((ACCESS_SIDE + direction, access_cost), (direction, backhaul_cost)):
            charge = price[station, load] * cost
            if charge > max_charge:
                max_charge = charge
                best_station = station
                best_load = load
        access_cost = backhaul_cost  # This backhaul is on the parent's access side.
    return best_station, best_load


@kernel
def find_bottlenecks(tree: Tree, grid: FrameGrid, layout: Layout) -> FlowBottlenecks:
    """Return for each flow the station and the loads for which more airtime would raise its rate most."""
    stations = len(tree.parent)
    flows = len(tree.station)
    rate_mbps = layout.rate_mbps
    max_rows = _MAX_STATION_ROWS * stations
    load = np.empty((stations, LOADS))
    rows = _TightRows(
        system=new_airtime_system(tree, max_rows),
        mask=np.empty(max_rows, np.int64),
        limit=np.empty(max_rows),
        price_fall=np.empty(max_rows),
        path=np.empty(_MAX_HOPS, np.int64),
    )
    station_loads(tree, rate_mbps, float(grid.frame_symbols), load)
    row_count = _find_tight_rows(tree, grid, layout, load, rows)
    sensitivity = np.empty(flows)
    max_weight = 1e-300
    for flow in range(flows):
        is_free = tree.min_mbps[flow] < _TIGHT * rate_mbps[flow] and rate_mbps[flow] < _TIGHT * tree.demand_mbps[flow]
        sensitivity[flow] = rate_mbps[flow] ** 2 / tree.weight[flow] if is_free else 0.0
        max_weight = max(max_weight, tree.weight[flow])
    regularisation = rows.price_fall  # Borrowed. Rows that say the same thing would make the system singular.
    for i in range(row_count):
        regularisation[i] = 1e-10 * rows.limit[i] ** 2 / max_weight + 1e-300
    factor(rows.system, sensitivity, regularisation)
    bottlenecks = FlowBottlenecks(np.empty(flows, np.int64), np.empty(flows, np.int64))
    for flow in range(flows):
        hops = _eliminate_up(tree, rows, flow)
        station, row = _most_helpful_row(tree, rows, hops, tree.direction[flow])
        if row >= 0:
            bottlenecks.station[flow] = station
            bottlenecks.mask[flow] = rows.mask[row]
        else:  # Several links compete for the same few slots.
            station, number = _dearest_load(tree, layout.price, rows.path[:hops], flow)
            bottlenecks.station[flow] = station
            bottlenecks.mask[flow] = 1 << number
    return bottlenecks
