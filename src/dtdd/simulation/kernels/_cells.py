"""Move data through the queues when the band comes in whole cells, and links may interfere.

A cell is a PRB, a few PRBs or a symbol of one slot segment. Each station in turn gives each of its cells to the link
that has most value there. A link's value per Mbit is the plan's price, times a factor that grows while the link lags
its plan. A station that avoids interference also counts what the link would receive and cause. Each link then carries
what its SINR allows beside all that is really on air.
"""

import math
from typing import NamedTuple

import numpy as np

from dtdd.core._arrays import Floats, Ints
from dtdd.core.kernels._tools import fill
from dtdd.model._names import DL, SYMBOLS
from dtdd.radio.interference.kernels._graph import (
    NO_LINK,
    InterferenceGraph,
    add_interferer,
    fade,
    has_interference,
    inr_of,
    pairs_of,
    rate_mbps,
    sum_inr,
    victim_of,
)
from dtdd.runtime.jit._decorators import inner, kernel
from dtdd.scheduling.online.kernels._backlog import QUEUE_TOLERANCE_MBIT
from dtdd.simulation.kernels._queues import (
    Events,
    FramePlan,
    Queues,
    RouteArrays,
    advance,
    finish_files,
    link_may_run,
    movable_mbit,
    pass_on,
    start_frame,
    take_in,
)

_LAG_GAIN = 3.0  # A lag of one period's load multiplies a link's value by e to this power.
# In periods of the link's load.
_MAX_LAG = 4.0
_MAX_LEAD = 0.5
_HYSTERESIS = 1.3  # Where grants are runs of cells, another link must be worth this much more to end one.
_WINDOWS = 4.0  # A relay may hold what its next link sends in this many periods.
_ROUNDS = 4


class Band(NamedTuple):
    """A run's links and cells. Links and stations are those of `graph`, whose rates are in units of its rate model."""

    graph: InterferenceGraph
    link: Ints  # [links] as 2 * node + direction
    node: Ints  # [stations]
    noise_limited_gain: Floats  # [links] its capacity with only noise, over the stated one
    clear_mbps: Floats  # [links] the stated capacity and the SNR before any blockage
    clear_snr: Floats
    first_crossing: Ints  # [links + 1] a crossing is one hop of one route, over a link
    crossing_hop: Ints  # [crossings]
    crossing_route: Ints  # [crossings]
    crossing_flow: Ints  # [crossings]
    first_unit: Ints  # [cells + 1] in PRBs, subbands or symbols
    by_symbol: bool
    contiguous_uplink: bool  # Whether an uplink's cells must be neighbours.
    min_dl_symbols: int
    control_periods: int
    avoids_interference: bool
    memory: float  # The part of a lag that lasts into the next period.
    guard: Ints  # [stations, segments] from here on, what each decision sets
    reserved: Ints  # [stations, segments] in PRBs
    price: Floats  # [links] of the whole band
    lag: Floats  # [links] from here on, what lasts from frame to frame
    active: Ints  # [segments, cells, stations]
    periods: Ints  # [1] so far


class _Segment(NamedTuple):
    """The work on one slot segment. Arrays are per link, unless marked."""

    active: Ints  # [cells, stations]
    expected_mbit: Floats  # [cells, stations] the Mbit that the link there was expected to carry
    inr_sum: Floats  # [cells, links]
    first_cell: Ints
    end_cell: Ints  # 0 for a link that cannot run.
    unit_mbit: Floats  # What one unit carries with no interference.
    wanted_mbit: Floats
    supply_mbit: Floats
    planned_mbit: Floats  # The plan's Mbit in a period.
    value: Floats  # Of each Mbit that it carries next.
    last_cell: Ints  # Of its present grant, or -1.


@inner
def _retune(band: Band, i: int, capacity_mbps: float) -> None:
    """A weakened link has the SNR that its capacity implies, and so loses more to the same interference."""
    graph = band.graph
    part = capacity_mbps / band.clear_mbps[i] if band.clear_mbps[i] > 0.0 else 1.0
    fade(graph, i, band.clear_snr[i], part)


@inner
def _cell_mbit(band: Band, work: _Segment, cell: int, i: int, inr_sum: float) -> float:
    whole = work.unit_mbit[i] * (band.first_unit[cell + 1] - band.first_unit[cell])
    return float(
        whole if inr_sum <= 1e-12 else whole * rate_mbps(band.graph, i, inr_sum) / rate_mbps(band.graph, i, 0.0)
    )


@inner
def _expected_mbit(band: Band, work: _Segment, cell: int, i: int) -> float:
    if band.avoids_interference:
        return _cell_mbit(band, work, cell, i, work.inr_sum[cell, i])
    return float(_cell_mbit(band, work, cell, i, 0.0) / band.noise_limited_gain[i])


@inner
def _add_supply(band: Band, work: _Segment, i: int, mbit: float) -> None:
    work.supply_mbit[i] += mbit
    lag = _LAG_GAIN * (band.lag[i] - work.supply_mbit[i] / work.planned_mbit[i])
    urge = math.exp(min(lag, 30.0)) if lag > 0.0 else 1.0 / (1.0 - lag)
    work.value[i] = urge * band.price[i] / work.unit_mbit[i]


@inner
def _switch(band: Band, work: _Segment, cell: int, i: int, is_on: bool) -> None:
    graph = band.graph
    station = graph.parent[i]
    if is_on:
        work.expected_mbit[cell, station] = _expected_mbit(band, work, cell, i)
    work.active[cell, station] = i if is_on else NO_LINK
    sign = 1.0 if is_on else -1.0
    _add_supply(band, work, i, sign * work.expected_mbit[cell, station])
    if band.avoids_interference:
        add_interferer(graph, i, sign, work.inr_sum[cell])


@inner
def _displaced(graph: InterferenceGraph, work: _Segment, cell: int, i: int) -> int:
    """The link that an fdm relay must give up in a cell, for its backhaul to have it."""
    child = graph.child[i]
    return int(work.active[cell, child]) if child >= 0 and graph.child_seat[i] == 2 * child else NO_LINK


@inner
def _interference_cost(band: Band, work: _Segment, cell: int, i: int, cutoff: float) -> float:
    graph = band.graph
    total = 0.0
    first, end = pairs_of(graph, i)
    for pair in range(first, end):
        victim = int(np.int64(victim_of(graph, pair)))
        if work.active[cell, graph.parent[victim]] == victim:
            inr_sum = work.inr_sum[cell, victim]
            lost = _cell_mbit(band, work, cell, victim, inr_sum) - _cell_mbit(
                band, work, cell, victim, inr_sum + inr_of(graph, pair)
            )
            total += work.value[victim] * max(lost - max(work.supply_mbit[victim] - work.wanted_mbit[victim], 0.0), 0.0)
            if total > cutoff:
                break
    return total


@inner
def _is_taken(graph: InterferenceGraph, work: _Segment, cell: int, station: int, parent_station: int) -> bool:
    """Whether the station's own backhaul has the cell."""
    i = work.active[cell, parent_station] if parent_station >= 0 else NO_LINK
    return bool(i != NO_LINK and graph.child[i] == station and graph.child_seat[i] == 2 * station)


@inner
def _may_have(band: Band, work: _Segment, cell: int, i: int, parent_station: int) -> bool:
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
def _best_link(band: Band, work: _Segment, cell: int, station: int, parent_station: int) -> int:
    graph = band.graph
    best = NO_LINK
    best_value = 0.0
    for i in range(graph.first_link[station], graph.first_link[station + 1]):
        if not _may_have(band, work, cell, i, parent_station):
            continue
        net_value = work.value[i] * min(_expected_mbit(band, work, cell, i), work.wanted_mbit[i] - work.supply_mbit[i])
        if band.contiguous_uplink and not band.by_symbol and work.last_cell[i] == cell - 1:
            net_value *= _HYSTERESIS
        displaced = _displaced(graph, work, cell, i)
        if displaced != NO_LINK:
            net_value -= work.value[displaced] * work.expected_mbit[cell, graph.child[i]]
        if net_value > best_value and band.avoids_interference:
            net_value -= _interference_cost(band, work, cell, i, net_value - best_value)
        if net_value > best_value:
            best = i
            best_value = net_value
    return best


@inner
def _fill_station(band: Band, work: _Segment, station: int, parent_station: int) -> None:
    """Its cells start as they were a period ago, unless they must form runs. `parent_station` is its parent, or -1."""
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
        if _is_taken(graph, work, cell, station, parent_station):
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
def _open_link(band: Band, work: _Segment, frame: FramePlan, segment: int, i: int, capacity_mbps: float) -> None:
    """The cells that guards and control leave a link, and what each unit carries."""
    graph = band.graph
    cells = len(work.active)
    ends = (graph.parent[i], max(graph.child[i], graph.parent[i]))
    has_control = band.periods[0] % band.control_periods == 0
    guard = max(band.guard[ends[0], segment], band.guard[ends[1], segment])
    reserved = max(band.reserved[ends[0], segment], band.reserved[ends[1], segment]) if has_control else 0
    useful = frame.symbols[segment] - guard
    whole_mbit = capacity_mbps * band.noise_limited_gain[i] * frame.slot_s / SYMBOLS
    if useful < (band.min_dl_symbols if graph.direction[i] == DL else 1) or (band.by_symbol and reserved > 0):
        return
    if band.by_symbol:
        work.first_cell[i] = guard
        work.end_cell[i] = frame.symbols[segment]
        work.unit_mbit[i] = whole_mbit
    else:
        work.first_cell[i] = (reserved + band.first_unit[1] - 1) // band.first_unit[1]
        work.end_cell[i] = cells
        work.unit_mbit[i] = whole_mbit * useful / band.first_unit[cells]


@inner
def _prepare(
    band: Band, work: _Segment, paths: RouteArrays, queues: Queues, frame: FramePlan, sent_mbit: Floats, segment: int
) -> None:
    """What each link could send, and what the plan owes it."""
    for i in range(len(band.link)):
        link = band.link[i]
        capacity_mbps = queues.capacity_mbps[band.link[i]]
        work.wanted_mbit[i] = 0.0
        work.supply_mbit[i] = 0.0
        work.end_cell[i] = 0
        work.last_cell[i] = -1
        if capacity_mbps <= 0.0 or not link_may_run(paths, frame, link, segment):
            continue
        for crossing in range(band.first_crossing[i], band.first_crossing[i + 1]):
            if paths.route[band.crossing_flow[crossing]] == band.crossing_route[crossing]:
                work.wanted_mbit[i] += max(
                    movable_mbit(
                        paths,
                        queues,
                        frame,
                        sent_mbit,
                        band.crossing_flow[crossing],
                        band.crossing_hop[crossing],
                        _WINDOWS,
                    ),
                    0.0,
                )
        if work.wanted_mbit[i] > QUEUE_TOLERANCE_MBIT:
            _open_link(band, work, frame, segment, i, capacity_mbps)
        if work.end_cell[i] > 0:
            if has_interference(band.graph):
                _retune(band, i, capacity_mbps)
            work.planned_mbit[i] = max(work.planned_mbit[i], work.unit_mbit[i] * band.first_unit[1])
            _add_supply(band, work, i, 0.0)


@inner
def _resume(band: Band, work: _Segment) -> None:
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
                _add_supply(band, work, active[station], work.expected_mbit[cell, station])


@inner
def _transmit(band: Band, work: _Segment, carried: Floats, held: Floats) -> None:
    """What each link carries beside all that is on air, and the units that each seat holds."""
    graph = band.graph
    fill(carried, 0.0)
    fill(held, 0.0)
    for cell in range(len(work.active)):
        if has_interference(graph):
            sum_inr(graph, work.active[cell], work.inr_sum[cell])
        for i in work.active[cell]:
            if i != NO_LINK:
                carried[i] += _cell_mbit(band, work, cell, i, work.inr_sum[cell, i] if has_interference(graph) else 0.0)
                units = band.first_unit[cell + 1] - band.first_unit[cell]
                held[2 * graph.parent[i]] += units
                held[graph.child_seat[i]] += units if graph.child[i] >= 0 else 0


@inner
def _deliver(
    band: Band, paths: RouteArrays, queues: Queues, frame: FramePlan, sent_mbit: Floats, i: int, mbit: float
) -> None:
    """Share a link's Mbit among its flows: by their planned rates, then by weight, then first come, first served."""
    for turn in range(_ROUNDS + 1):
        total = 0.0
        left = mbit
        for is_giving in (False, True):
            for crossing in range(band.first_crossing[i], band.first_crossing[i + 1]):
                flow = band.crossing_flow[crossing]
                hop = band.crossing_hop[crossing]
                route = band.crossing_route[crossing]
                available_mbit = (
                    movable_mbit(paths, queues, frame, sent_mbit, flow, hop, _WINDOWS)
                    if paths.route[flow] == route
                    else 0.0
                )
                claim = frame.rate_mbps[route] if turn == 0 else paths.weight[flow]
                if available_mbit > 0.0 and claim > 0.0 and not is_giving:
                    total += claim
                elif available_mbit > 0.0 and claim > 0.0:
                    share_mbit = min(available_mbit, left, mbit * claim / total if turn < _ROUNDS else left)
                    pass_on(paths, queues, frame, sent_mbit, flow, hop, share_mbit)
                    left -= share_mbit
        mbit = left
        if mbit <= 1e-3 * QUEUE_TOLERANCE_MBIT or (total == 0.0 and turn > 0):
            return


@inner
def _run_segment(
    band: Band,
    work: _Segment,
    paths: RouteArrays,
    queues: Queues,
    frame: FramePlan,
    sent_mbit: Floats,
    segment: int,
    parent_station: Ints,
    carried: Floats,
    held: Floats,
) -> None:
    _prepare(band, work, paths, queues, frame, sent_mbit, segment)
    _resume(band, work)
    for station in range(len(band.node)):
        _fill_station(band, work, station, parent_station[station])
    _transmit(band, work, carried, held)
    for i in range(len(band.link)):
        if carried[i] > 0.0:
            _deliver(band, paths, queues, frame, sent_mbit, i, carried[i])
            band.lag[i] -= (
                min(carried[i] if band.avoids_interference else work.supply_mbit[i], work.wanted_mbit[i])
                / work.planned_mbit[i]
            )
    unit_s = (
        frame.slot_s / SYMBOLS * (1.0 if band.by_symbol else frame.symbols[segment] / band.first_unit[len(work.active)])
    )
    for station in range(len(band.node)):
        queues.busy_s[band.node[station]] += max(held[2 * station], held[2 * station + 1]) * unit_s


@inner
def _add_lag(band: Band, frame: FramePlan, on_link: Floats, planned_mbit: Floats, segment: int) -> None:
    """Add a segment's part of the plan to each link's lag."""
    for i in range(len(band.link)):
        share = frame.share[band.link[i]]
        total = 0.0
        if segment == 0:
            band.lag[i] = min(max(band.lag[i], -_MAX_LEAD), _MAX_LAG) * band.memory
            planned_mbit[i] = on_link[band.link[i]] * frame.start_s[len(share)]
        if share[segment] > 0.0:
            for part in share:
                total += part
            band.lag[i] += share[segment] / total * on_link[band.link[i]] * frame.start_s[len(share)] / planned_mbit[i]


@kernel
def run_cells(
    paths: RouteArrays, events: Events, queues: Queues, frame: FramePlan, band: Band, start_s: float, periods: int
) -> None:
    """Move data through the queues for some TDD periods, giving out the band cell by cell."""
    segments, cells, stations = band.active.shape
    links = len(band.link)
    sent_mbit = np.empty(len(paths.link))
    on_link = np.empty(2 * len(paths.parent))
    parent_station = np.empty(stations, np.int64)
    expected_mbit = np.empty((cells, stations))
    inr_sum = np.empty((cells, links if has_interference(band.graph) else 0))
    whole = np.empty((3, links), np.int64)
    real = np.empty((6, links))
    held = np.empty(2 * stations)
    fill(parent_station, -1)
    for i in range(links):
        if band.graph.child[i] >= 0:
            parent_station[band.graph.child[i]] = band.graph.parent[i]
    for period in range(periods):
        start_frame(paths, frame, sent_mbit, on_link)
        for segment in range(segments):
            now_s = start_s + period * frame.start_s[segments] + frame.start_s[segment]
            advance(paths, events, queues, now_s)
            for flow in range(len(paths.route)):
                if paths.route[flow] >= 0:
                    take_in(paths, queues, flow, frame.start_s[segment + 1] - frame.start_s[segment])
            work = _Segment(
                band.active[segment], expected_mbit, inr_sum, first_cell=whole[0], end_cell=whole[1], unit_mbit=real[0],
                wanted_mbit=real[1], supply_mbit=real[2], planned_mbit=real[3], value=real[4], last_cell=whole[2],
            )  # fmt: skip
            _add_lag(band, frame, on_link, work.planned_mbit, segment)
            _run_segment(band, work, paths, queues, frame, sent_mbit, segment, parent_station, real[5], held)
            finish_files(paths, events, queues, now_s + frame.symbols[segment] / SYMBOLS * frame.slot_s)
        band.periods[0] += 1
