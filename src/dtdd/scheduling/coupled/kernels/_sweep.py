"""Local search on the time-frequency grid: better activation sets for given modes, and better modes."""

from typing import NamedTuple

import numpy as np

from dtdd.core._arrays import Floats, Ints, Masks
from dtdd.core.kernels._tools import fill, hash_uniform, wrap_index
from dtdd.radio.interference.kernels._graph import NO_LINK, InterferenceGraph, rate_mbps
from dtdd.runtime._stop import ABORT, KEEP_GOING
from dtdd.runtime.jit._decorators import inner, kernel
from dtdd.scheduling.coupled.kernels._cells import (
    CellGrid,
    FlipJournal,
    LinkPrices,
    flip,
    interference_cost,
    is_allowed,
    link_value,
    may_join,
    may_leave,
    rebuild,
    undo,
    useful_time,
)

_GAIN_TOLERANCE = 1e-7  # A change counts if it passes this part of the gain that it was made for.
NO_SEGMENT = -1


class ModeMoves(NamedTuple):
    """Changes of mode to try, in turn. A station takes a new state in a segment, or swaps its states in two."""

    station: Ints  # [moves]
    segment: Ints  # [moves]
    swap_segment: Ints  # [moves] NO_SEGMENT unless it is a swap
    state: Masks  # [moves]
    first_neighbour: Ints  # [stations + 1]
    neighbours: Ints  # The stations whose links a move at each station affects.
    slack: Floats  # [moves] the loss of value that is accepted, to leave a local optimum
    switch_cost: Floats  # [stations] the value lost to guards at each switch


class _Sweep(NamedTuple):
    graph: InterferenceGraph
    cells: CellGrid
    prices: LinkPrices
    journal: FlipJournal
    net_value: Floats  # [stations] in the present cell, what each link that is on adds, less what it costs others
    valued_in_visit: Ints  # [stations] when that was worked out
    visit: Ints  # [1] counts the visits to cells


@inner
def _net_value(sweep: _Sweep, cell: int, link: int) -> float:
    """What a link that is on in a cell adds to the total value. It is remembered for the rest of the visit."""
    if link == NO_LINK:
        return 0.0
    parent = sweep.graph.parent[link]
    prices = sweep.prices
    if sweep.valued_in_visit[parent] != sweep.visit[0]:
        sweep.valued_in_visit[parent] = sweep.visit[0]
        without = link_value(prices, link, prices.supply_mbps[link] - sweep.cells.carried_mbps[cell, parent])[0]
        cost = interference_cost(sweep.graph, sweep.cells, prices, cell, link, -1.0, np.inf)
        sweep.net_value[parent] = prices.value[link] - without - cost
    return float(sweep.net_value[parent])


@inner
def _best_addition(sweep: _Sweep, segment: int, cell: int, station: int) -> tuple[int, float]:
    """The link from a station that promises most, once it has pushed others from its seats, and its own gain."""
    graph = sweep.graph
    cells = sweep.cells
    prices = sweep.prices
    at_parent = cells.seated[cell, 2 * station]
    best = NO_LINK
    best_margin = 0.0
    best_gain = 0.0
    for link in range(graph.first_link[station], graph.first_link[station + 1]):
        if link == at_parent or not is_allowed(graph, cells.state, segment, link):
            continue
        at_child = cells.seated[cell, graph.child_seat[link]]
        time = useful_time(graph, cells, cell, link)
        hurdle = best_margin + _net_value(sweep, cell, at_parent)
        if at_child != at_parent:
            hurdle += _net_value(sweep, cell, at_child)
        if prices.slope[link] * rate_mbps(graph, link, 0.0) * time <= hurdle:
            continue
        if not (may_leave(graph, cells, segment, cell, at_child) and may_join(graph, cells, segment, cell, link)):
            continue
        mbps = rate_mbps(graph, link, cells.inr_sum[cell, link]) * time
        gain = link_value(prices, link, prices.supply_mbps[link] + mbps)[0] - prices.value[link]
        if gain > max(hurdle, 0.0):
            margin = gain - hurdle - interference_cost(graph, cells, prices, cell, link, 1.0, gain - hurdle)
            if margin > 0.0:
                best = link
                best_margin += margin
                best_gain = gain
    return best, best_gain


@inner
def _vacate(sweep: _Sweep, cell: int, seat: int) -> float:
    """Switch off the link in a seat, if there is one, and return the change of value."""
    link = sweep.cells.seated[cell, seat]
    return 0.0 if link == NO_LINK else flip(sweep.graph, sweep.cells, sweep.prices, sweep.journal, cell, link)


@inner
def _improve_station(sweep: _Sweep, segment: int, cell: int, station: int) -> float:
    """Put the station's best link in a cell, or take out one that does more harm than good. Returns the gain."""
    graph = sweep.graph
    journal_size = sweep.journal.size[0]
    if not may_leave(graph, sweep.cells, segment, cell, sweep.cells.seated[cell, 2 * station]):
        return 0.0
    link, gain = _best_addition(sweep, segment, cell, station)
    if link == NO_LINK and _net_value(sweep, cell, sweep.cells.active[cell, station]) >= 0.0:
        return 0.0
    change = _vacate(sweep, cell, 2 * station)
    if link != NO_LINK:
        change += _vacate(sweep, cell, graph.child_seat[link])
        change += flip(graph, sweep.cells, sweep.prices, sweep.journal, cell, link)
    if change <= _GAIN_TOLERANCE * gain:
        undo(graph, sweep.cells, sweep.prices, sweep.journal, journal_size)
        return 0.0
    sweep.valued_in_visit[station] = 0
    return change


@inner
def _longest_span(first: Ints) -> int:
    """The largest difference between neighbours in a list of starts, and at least 1."""
    longest = 1
    for i in range(len(first) - 1):
        longest = max(longest, first[i + 1] - first[i])
    return longest


@inner
def _visit_cells(sweep: _Sweep, seed: int, stop: Ints) -> None:
    """Visit every station in every cell. The segments take turns, so that none gets first pick of the load."""
    first_cell = sweep.cells.first_cell
    stations = len(sweep.net_value)
    for subband in range(_longest_span(first_cell)):
        for segment in range(len(first_cell) - 1):
            cell = first_cell[segment] + subband
            if cell < first_cell[segment + 1] and stop[0] != ABORT:
                sweep.visit[0] += 1
                start = int(hash_uniform(seed, cell) * stations)
                for i in range(stations):
                    sweep.journal.size[0] = 0
                    _improve_station(sweep, segment, cell, wrap_index(start + i, stations))


@inner
def _count_switches(state: Masks, station: int) -> int:
    """How often a station goes straight from one state to another, round the frame."""
    switches = 0
    before = state[station, state.shape[1] - 1]
    for now in state[station]:
        if now != before and now != 0 and before != 0:
            switches += 1
        before = now
    return switches


@inner
def _clear_segment(sweep: _Sweep, segment: int, station: int) -> float:
    """Switch off the links that a station's new state does not allow, and return the change of value."""
    change = 0.0
    for cell in range(sweep.cells.first_cell[segment], sweep.cells.first_cell[segment + 1]):
        for seat in (2 * station, 2 * station + 1):
            link = sweep.cells.seated[cell, seat]
            if link != NO_LINK and not is_allowed(sweep.graph, sweep.cells.state, segment, link):
                change += _vacate(sweep, cell, seat)
    return change


@inner
def _refill(sweep: _Sweep, segments: tuple[int, int], stations: Ints) -> float:
    """Improve some stations in every cell of one or two segments, and return the gain."""
    change = 0.0
    first_cell = sweep.cells.first_cell
    for segment in segments:
        if segment != NO_SEGMENT:
            for cell in range(first_cell[segment], first_cell[segment + 1]):
                sweep.visit[0] += 1
                for station in stations:
                    change += _improve_station(sweep, segment, cell, station)
    return change


@inner
def _try_move(sweep: _Sweep, moves: ModeMoves, move: int) -> None:
    """Change a station's modes and refill the cells around it. Take it all back unless the value rises."""
    state = sweep.cells.state
    station = moves.station[move]
    segment = moves.segment[move]
    swap_segment = moves.swap_segment[move]
    old_state = state[station, segment]
    new_state = moves.state[move] if swap_segment == NO_SEGMENT else state[station, swap_segment]
    if old_state == new_state:
        return
    sweep.journal.size[0] = 0
    switches = _count_switches(state, station)
    state[station, segment] = new_state
    change = _clear_segment(sweep, segment, station)
    if swap_segment != NO_SEGMENT:
        state[station, swap_segment] = old_state
        change += _clear_segment(sweep, swap_segment, station)
    cleared_value = abs(change)
    neighbours = moves.neighbours[moves.first_neighbour[station] : moves.first_neighbour[station + 1]]
    change += moves.slack[move] - moves.switch_cost[station] * (_count_switches(state, station) - switches)
    change += _refill(sweep, (segment, swap_segment), neighbours)
    if -0.1 * cleared_value < change <= 0.0:  # Close enough for a second pass to decide.
        change += _refill(sweep, (segment, swap_segment), neighbours)
    if change > 1e-3 * cleared_value:
        return
    undo(sweep.graph, sweep.cells, sweep.prices, sweep.journal, 0)
    state[station, segment] = old_state
    if swap_segment != NO_SEGMENT:
        state[station, swap_segment] = new_state


@kernel
def improve_grid(
    graph: InterferenceGraph, cells: CellGrid, prices: LinkPrices, moves: ModeMoves, seed: int, stop: Ints
) -> None:
    """One sweep of local search, in place: improve each station in each cell, and then try the mode moves."""
    stations = len(graph.first_link) - 1
    # A move clears two segments, and refills them twice at three flips for each neighbour.
    max_flips = 2 * _longest_span(cells.first_cell) * (2 + 2 * 3 * _longest_span(moves.first_neighbour))
    journal = FlipJournal(np.empty(max_flips, np.int64), np.empty(max_flips, np.int64), np.empty(1, np.int64))
    sweep = _Sweep(
        graph, cells, prices, journal, np.empty(stations), np.empty(stations, np.int64), np.empty(1, np.int64)
    )
    fill(sweep.valued_in_visit, 0)
    fill(sweep.visit, 0)
    rebuild(graph, cells, prices)
    _visit_cells(sweep, seed, stop)
    for move in range(len(moves.station)):
        if stop[0] == KEEP_GOING:
            _try_move(sweep, moves, move)
