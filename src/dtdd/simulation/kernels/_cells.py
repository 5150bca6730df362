"""Move data through the queues when the band comes in whole cells, and links may interfere.

In each slot segment the stations choose a link for each cell. Each link then carries what its SINR allows beside all
that is really on air.
"""

import math

import numpy as np

from dtdd.core._arrays import Floats, Ints
from dtdd.core.kernels._tools import fill
from dtdd.model._names import DL, SYMBOLS
from dtdd.radio.interference.kernels._graph import (
    NO_LINK,
    fade,
    has_interference,
    sum_inr,
)
from dtdd.runtime.jit._decorators import inner, kernel
from dtdd.scheduling.online.kernels._backlog import QUEUE_TOLERANCE_MBIT
from dtdd.simulation.kernels._band import Band, SegmentWork
from dtdd.simulation.kernels._cell_choice import add_supply, cell_mbit, fill_station, resume_sets
from dtdd.simulation.kernels._delivery import deliver, movable_at
from dtdd.simulation.kernels._queues import (
    Events,
    FramePlan,
    Queues,
    RouteArrays,
    advance,
    finish_files,
    link_may_run,
    start_frame,
    take_in,
)

# In periods of the link's load.
_MAX_LAG = 4.0
_MAX_LEAD = 0.5
_OWED_VALUE = 20.0  # Of data that is owed, beside that of a link with the dearest price that keeps to its plan.
_DEBT_GAIN = 8.0  # A debt of one period's guarantee multiplies that by e to this power.
_MAX_DEBT = 1.5  # In periods of the guarantee.


@inner
def _retune(band: Band, i: int, capacity_mbps: float) -> None:
    """A weakened link has the SNR that its capacity implies, and so loses more to the same interference."""
    graph = band.graph
    part = capacity_mbps / band.clear_mbps[i] if band.clear_mbps[i] > 0.0 else 1.0
    fade(graph, i, band.clear_snr[i], part)


@inner
def _open_link(band: Band, work: SegmentWork, frame: FramePlan, segment: int, i: int, capacity_mbps: float) -> None:
    """The cells that guards and control leave a link, and what each unit carries."""
    graph = band.graph
    cells = len(work.active)
    ends = (graph.parent[i], max(graph.child[i], graph.parent[i]))
    period = band.periods[0] % band.control_periods
    guard = max(band.guard[ends[0], segment], band.guard[ends[1], segment])
    reserved = max(band.reserved[ends[0], period, segment], band.reserved[ends[1], period, segment])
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
    band: Band, work: SegmentWork, paths: RouteArrays, queues: Queues, frame: FramePlan, sent_mbit: Floats, segment: int
) -> None:
    """What each link could send, and what the plan owes it."""
    for i in range(len(band.link)):
        link = band.link[i]
        capacity_mbps = queues.capacity_mbps[band.link[i]]
        work.wanted_mbit[i] = 0.0
        work.supply_mbit[i] = 0.0
        work.end_cell[i] = 0
        work.last_cell[i] = -1
        work.owed_mbit[i] = 0.0
        work.owed_value[i] = 0.0
        if capacity_mbps <= 0.0 or not link_may_run(paths, frame, link, segment):
            continue
        periods_owed = 0.0
        for crossing in range(band.first_crossing[i], band.first_crossing[i + 1]):
            available_mbit = movable_at(band, paths, queues, frame, sent_mbit, crossing)
            work.wanted_mbit[i] += available_mbit
            owed_mbit = min(band.debt_mbit[band.crossing_hop[crossing]], available_mbit)
            if owed_mbit > 0.0:
                period_mbit = band.guarantee_mbps[band.crossing_route[crossing]] * frame.start_s[len(frame.symbols)]
                work.owed_mbit[i] += owed_mbit
                periods_owed = max(periods_owed, owed_mbit / period_mbit)
        if work.wanted_mbit[i] > QUEUE_TOLERANCE_MBIT:
            _open_link(band, work, frame, segment, i, capacity_mbps)
        if work.end_cell[i] > 0:
            if has_interference(band.graph):
                _retune(band, i, capacity_mbps)
            work.planned_mbit[i] = max(work.planned_mbit[i], work.unit_mbit[i] * band.first_unit[1])
            add_supply(band, work, i, 0.0)
            if work.owed_mbit[i] > 0.0:
                work.owed_value[i] = _OWED_VALUE * math.exp(_DEBT_GAIN * periods_owed) / work.unit_mbit[i]


@inner
def _transmit(band: Band, work: SegmentWork, carried: Floats, held: Floats) -> None:
    """What each link carries beside all that is on air, and the units that each seat holds."""
    graph = band.graph
    fill(carried, 0.0)
    fill(held, 0.0)
    for cell in range(len(work.active)):
        if has_interference(graph):
            sum_inr(graph, work.active[cell], work.inr_sum[cell])
        for i in work.active[cell]:
            if i != NO_LINK:
                carried[i] += cell_mbit(band, work, cell, i, work.inr_sum[cell, i] if has_interference(graph) else 0.0)
                units = band.first_unit[cell + 1] - band.first_unit[cell]
                held[2 * graph.parent[i]] += units
                held[graph.child_seat[i]] += units if graph.child[i] >= 0 else 0


@inner
def _run_segment(
    band: Band,
    work: SegmentWork,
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
    resume_sets(band, work)
    for station in range(len(band.node)):
        fill_station(band, work, station, parent_station[station])
    _transmit(band, work, carried, held)
    for i in range(len(band.link)):
        if carried[i] > 0.0:
            deliver(band, paths, queues, frame, sent_mbit, i, carried[i])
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


@inner
def _add_debts(band: Band, frame: FramePlan, segment: int) -> None:
    """Add a segment's part of each guarantee to its hops' debts, in step with the shares that the plan gives them."""
    period_s = frame.start_s[len(frame.symbols)]
    for i in range(len(band.link)):
        share = frame.share[band.link[i]]
        total = 1e-300
        for part in share:
            total += part
        for crossing in range(band.first_crossing[i], band.first_crossing[i + 1]):
            hop = band.crossing_hop[crossing]
            period_mbit = band.guarantee_mbps[band.crossing_route[crossing]] * period_s
            if segment == 0:
                band.debt_mbit[hop] = max(band.debt_mbit[hop], 0.0)
            debt_mbit = band.debt_mbit[hop] + period_mbit * share[segment] / total
            band.debt_mbit[hop] = min(debt_mbit, _MAX_DEBT * period_mbit)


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
    real = np.empty((8, links))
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
            work = SegmentWork(
                band.active[segment], expected_mbit, inr_sum, first_cell=whole[0], end_cell=whole[1], unit_mbit=real[0],
                wanted_mbit=real[1], supply_mbit=real[2], planned_mbit=real[3], value=real[4], last_cell=whole[2],
                owed_mbit=real[6], owed_value=real[7],
            )  # fmt: skip
            _add_lag(band, frame, on_link, work.planned_mbit, segment)
            if band.has_guarantees:
                _add_debts(band, frame, segment)
            _run_segment(band, work, paths, queues, frame, sent_mbit, segment, parent_station, real[5], held)
            finish_files(paths, events, queues, now_s + frame.symbols[segment] / SYMBOLS * frame.slot_s)
        band.periods[0] += 1
