"""Choose which link has each cell of a slot segment.

A cell is a PRB, a few PRBs or a symbol of one slot segment. Each station in turn gives each of its cells to the link
that has most value there. A link's value per Mbit is the plan's price, times a factor that grows while the link lags
its plan. A station that avoids interference also counts what the link would receive and cause.

Guarantees come first. Each hop is owed its flow's guarantee at the pace of the plan. Data that is owed is worth
more than any other, and the more the longer it has been owed, both to its own link and to those that would harm it.
"""

import math

import numpy as np

from dtdd.model._names import DL
from dtdd.radio.interference.kernels._graph import (
    NO_LINK,
    InterferenceGraph,
    add_interferer,
    inr_of,
    pairs_of,
    rate_mbps,
    sum_inr,
    victim_of,
)
from dtdd.runtime.jit._decorators import inner
from dtdd.scheduling.online.kernels._backlog import QUEUE_TOLERANCE_MBIT
from dtdd.simulation.kernels._band import Band, SegmentWork

_LAG_GAIN = 3.0  # A lag of one period's load multiplies a link's value by e to this power.
_HYSTERESIS = 1.3  # Where grants are runs of cells, another link must be worth this much more to end one.


@inner
def cell_mbit(band: Band, work: SegmentWork, cell: int, i: int, inr_sum: float) -> float:
    """The Mbit that a link carries in one cell, under a total INR."""
    whole = work.unit_mbit[i] * (band.first_unit[cell + 1] - band.first_unit[cell])
    return float(
        whole if inr_sum <= 1e-12 else whole * rate_mbps(band.graph, i, inr_sum) / rate_mbps(band.graph, i, 0.0)
    )


@inner
def _expected_mbit(band: Band, work: SegmentWork, cell: int, i: int) -> float:
    if band.avoids_interference:
        return cell_mbit(band, work, cell, i, work.inr_sum[cell, i])
    return float(cell_mbit(band, work, cell, i, 0.0) / band.noise_limited_gain[i])


@inner
def add_supply(band: Band, work: SegmentWork, i: int, mbit: float) -> None:
    """Add to what a link expects to carry in the segment, and work out the value of its next Mbit."""
    work.supply_mbit[i] += mbit
    lag = _LAG_GAIN * (band.lag[i] - work.supply_mbit[i] / work.planned_mbit[i])
    urge = math.exp(min(lag, 30.0)) if lag > 0.0 else 1.0 / (1.0 - lag)
    work.value[i] = urge * band.price[i] / work.unit_mbit[i]


@inner
def _update_victims(band: Band, work: SegmentWork, cell: int, i: int) -> None:
    """After a link goes on or off in a cell, work out again what each of its victims that is owed data will carry."""
    graph = band.graph
    first, end = pairs_of(graph, i)
    for pair in range(first, end):
        victim = int(np.int64(victim_of(graph, pair)))
        station = graph.parent[victim]
        if work.owed_mbit[victim] > 0.0 and work.active[cell, station] == victim:
            expected_mbit = _expected_mbit(band, work, cell, victim)
            add_supply(band, work, victim, expected_mbit - work.expected_mbit[cell, station])
            work.expected_mbit[cell, station] = expected_mbit


@inner
def _owed_loss(work: SegmentWork, i: int, lost_mbit: float) -> float:
    """The value of the owed data that a link would not carry, if it lost some of its supply."""
    surplus_mbit = max(work.supply_mbit[i] - work.owed_mbit[i], 0.0)
    return float(work.owed_value[i] * max(lost_mbit - surplus_mbit, 0.0))


@inner
def _switch(band: Band, work: SegmentWork, cell: int, i: int, is_on: bool) -> None:
    graph = band.graph
    station = graph.parent[i]
    if is_on:
        work.expected_mbit[cell, station] = _expected_mbit(band, work, cell, i)
    work.active[cell, station] = i if is_on else NO_LINK
    sign = 1.0 if is_on else -1.0
    add_supply(band, work, i, sign * work.expected_mbit[cell, station])
    if band.avoids_interference:
        add_interferer(graph, i, sign, work.inr_sum[cell])
        if band.has_guarantees:
            _update_victims(band, work, cell, i)


@inner
def _displaced(graph: InterferenceGraph, work: SegmentWork, cell: int, i: int) -> int:
    """The link that an fdm relay must give up in a cell, for its backhaul to have it."""
    child = graph.child[i]
    return int(work.active[cell, child]) if child >= 0 and graph.child_seat[i] == 2 * child else NO_LINK


@inner
def _interference_cost(band: Band, work: SegmentWork, cell: int, i: int, cutoff: float) -> float:
    graph = band.graph
    total = 0.0
    first, end = pairs_of(graph, i)
    for pair in range(first, end):
        victim = int(np.int64(victim_of(graph, pair)))
        if work.active[cell, graph.parent[victim]] == victim:
            inr_sum = work.inr_sum[cell, victim]
            lost = cell_mbit(band, work, cell, victim, inr_sum) - cell_mbit(
                band, work, cell, victim, inr_sum + inr_of(graph, pair)
            )
            total += work.value[victim] * max(lost - max(work.supply_mbit[victim] - work.wanted_mbit[victim], 0.0), 0.0)
            total += _owed_loss(work, victim, lost)
            if total > cutoff:
                break
    return total


@inner
def _is_taken(graph: InterferenceGraph, work: SegmentWork, cell: int, station: int, parent_station: int) -> bool:
    """Whether the station's own backhaul has the cell."""
    i = work.active[cell, parent_station] if parent_station >= 0 else NO_LINK
    return bool(i != NO_LINK and graph.child[i] == station and graph.child_seat[i] == 2 * station)


@inner
def _may_have(band: Band, work: SegmentWork, cell: int, i: int, parent_station: int) -> bool:
    graph = band.graph
    continues = work.last_cell[i] == cell - 1 and cell > 0
    if (
        not work.first_cell[i] <= cell < work.end_cell[i]
        or work.wanted_mbit[i] - work.supply_mbit[i] <= QUEUE_TOLERANCE_MBIT
    ):
        return False
    if graph.direction[i] != DL:
        return bool(continues or work.last_cell[i] < 0 or not band.contiguous_uplink or band.by_symbol)
    if continues or not band.by_symbol or band.min_dl_symbols == 1:
        return True
    return bool(cell + 1 < work.end_cell[i] and not _is_taken(graph, work, cell + 1, graph.parent[i], parent_station))


@inner
def _best_link(band: Band, work: SegmentWork, cell: int, station: int, parent_station: int) -> int:
    graph = band.graph
    best = NO_LINK
    best_value = 0.0
    for i in range(graph.first_link[station], graph.first_link[station + 1]):
        if not _may_have(band, work, cell, i, parent_station):
            continue
        expected_mbit = _expected_mbit(band, work, cell, i)
        net_value = work.value[i] * min(expected_mbit, work.wanted_mbit[i] - work.supply_mbit[i])
        net_value += work.owed_value[i] * min(expected_mbit, max(work.owed_mbit[i] - work.supply_mbit[i], 0.0))
        if band.contiguous_uplink and not band.by_symbol and work.last_cell[i] == cell - 1:
            net_value *= _HYSTERESIS
        displaced = _displaced(graph, work, cell, i)
        if displaced != NO_LINK:
            net_value -= work.value[displaced] * work.expected_mbit[cell, graph.child[i]]
            net_value -= _owed_loss(work, displaced, work.expected_mbit[cell, graph.child[i]])
        if net_value > best_value and band.avoids_interference:
            net_value -= _interference_cost(band, work, cell, i, net_value - best_value)
        if net_value > best_value:
            best = i
            best_value = net_value
    return best


@inner
def _reclaim(band: Band, work: SegmentWork, cell: int, station: int, parent_station: int) -> bool:
    """Take a cell from a relay's backhaul, if its own links are owed data of more value. Returns whether it did.

    The parent chose first, and could not know of them. A grant that must be one run gives up only its first cell.
    """
    if not band.has_guarantees:
        return False
    backhaul = int(work.active[cell, parent_station])
    is_one_run = band.by_symbol or (band.contiguous_uplink and band.graph.direction[backhaul] != DL)
    if is_one_run and cell > 0 and work.active[cell - 1, parent_station] == backhaul:
        return False
    i = _best_link(band, work, cell, station, parent_station)
    if i == NO_LINK or work.owed_mbit[i] <= work.supply_mbit[i]:
        return False
    lost_mbit = work.expected_mbit[cell, parent_station]
    gained_mbit = min(_expected_mbit(band, work, cell, i), work.owed_mbit[i] - work.supply_mbit[i])
    if work.owed_value[i] * gained_mbit <= _owed_loss(work, backhaul, lost_mbit):
        return False
    _switch(band, work, cell, backhaul, False)
    return True


@inner
def fill_station(band: Band, work: SegmentWork, station: int, parent_station: int) -> None:
    """Give each of a station's cells to a link. They start as they were a period ago, unless they must form runs.

    `parent_station` is its parent, or -1.
    """
    graph = band.graph
    cells = len(work.active)
    must_go_on = NO_LINK
    if band.contiguous_uplink:
        for cell in range(cells):
            if work.active[cell, station] != NO_LINK:
                _switch(band, work, cell, work.active[cell, station], False)
    for cell in range(cells):
        if work.active[cell, station] != NO_LINK:
            _switch(band, work, cell, work.active[cell, station], False)
        if _is_taken(graph, work, cell, station, parent_station) and not _reclaim(
            band, work, cell, station, parent_station
        ):
            continue
        i = _best_link(band, work, cell, station, parent_station) if must_go_on == NO_LINK else must_go_on
        must_go_on = NO_LINK
        if i == NO_LINK:
            continue
        if _displaced(graph, work, cell, i) != NO_LINK:
            _switch(band, work, cell, _displaced(graph, work, cell, i), False)
        if (
            band.by_symbol
            and band.min_dl_symbols > 1
            and graph.direction[i] == DL
            and (cell == 0 or work.last_cell[i] != cell - 1)
        ):
            must_go_on = i
        _switch(band, work, cell, i, True)
        work.last_cell[i] = cell


@inner
def resume_sets(band: Band, work: SegmentWork) -> None:
    """Keep what still can run of the last period's activation sets."""
    for cell in range(len(work.active)):
        active = work.active[cell]
        for station in range(len(active)):
            i = active[station]
            if i != NO_LINK and not work.first_cell[i] <= cell < work.end_cell[i]:
                active[station] = NO_LINK
        if band.avoids_interference:
            sum_inr(band.graph, active, work.inr_sum[cell])
        for station in range(len(active)):
            if active[station] != NO_LINK:
                work.expected_mbit[cell, station] = _expected_mbit(band, work, cell, active[station])
                add_supply(band, work, active[station], work.expected_mbit[cell, station])
