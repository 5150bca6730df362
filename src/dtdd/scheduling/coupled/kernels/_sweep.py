"""Local search on the grid: better patterns for given modes, and better modes."""

from typing import NamedTuple

import numpy as np

from dtdd.core._arrays import Floats, Ints, Masks
from dtdd.core.kernels._tools import fill, hash_uniform, wrap_index
from dtdd.radio.interference.kernels._graph import NO_LINK, InterferenceGraph, rate_mbps
from dtdd.runtime._stop import ABORT, KEEP_GOING
from dtdd.runtime.jit._decorators import inner, kernel
from dtdd.scheduling.coupled.kernels._cells import (
    CellGrid,
    Journal,
    LinkPrices,
    appraise,
    harm,
    is_allowed,
    may_join,
    may_leave,
    noted_flip,
    rebuild,
    undo,
    useful_time,
)

_SURE = 1e-7  # A change counts if it passes this part of the gain that it was made for.
NO_SEGMENT = -1


class Moves(NamedTuple):
    """Changes of mode to try, in turn. A station takes a new state in a segment, or swaps its states in two."""

    station: Ints
    segment: Ints
    other_segment: Ints  # NO_PIECE unless it is a swap.
    state: Masks
    first_near: Ints  # [stations + 1] the stations whose links a move there affects
    near: Ints
    slack: Floats  # [moves] the loss of worth that is accepted, to leave a local optimum
    switch_cost: Floats  # [stations] the worth lost to guards at each switch


class _Sweep(NamedTuple):
    air: InterferenceGraph
    cells: CellGrid
    market: LinkPrices
    journal: Journal
    net: Floats  # [stations] in the present cell, what each link that is on adds, less the harm that it does ...
    known_at: Ints  # ... and the visit in which that was worked out
    visit: Ints  # [1] counts the visits to cells


@inner
def _net_worth(job: _Sweep, cell: int, link: int) -> float:
    if link == NO_LINK:
        return 0.0
    parent = job.air.parent[link]
    market = job.market
    if job.known_at[parent] != job.visit[0]:
        job.known_at[parent] = job.visit[0]
        without = appraise(market, link, market.supply[link] - job.cells.carried[cell, parent])[0]
        job.net[parent] = market.worth[link] - without - harm(job.air, job.cells, market, cell, link, -1.0, np.inf)
    return float(job.net[parent])


@inner
def _best_addition(job: _Sweep, segment: int, cell: int, station: int) -> tuple[int, float]:
    """The link from a station that promises most, once it has pushed others from its seats. Also its own gain."""
    air = job.air
    cells = job.cells
    market = job.market
    sitting = cells.seated[cell, 2 * station]
    best = NO_LINK
    most = 0.0
    best_gain = 0.0
    for link in range(air.first_link[station], air.first_link[station + 1]):
        if link == sitting or not is_allowed(air, cells.state, segment, link):
            continue
        other = cells.seated[cell, air.child_seat[link]]
        time = useful_time(air, cells, cell, link)
        hurdle = most + _net_worth(job, cell, sitting) + (_net_worth(job, cell, other) if other != sitting else 0.0)
        if market.slope[link] * rate_mbps(air, link, 0.0) * time <= hurdle:
            continue
        if not (may_leave(air, cells, segment, cell, other) and may_join(air, cells, segment, cell, link)):
            continue
        mbps = rate_mbps(air, link, cells.heard[cell, link]) * time
        gain = appraise(market, link, market.supply[link] + mbps)[0] - market.worth[link]
        if gain > max(hurdle, 0.0):
            margin = gain - hurdle - harm(air, cells, market, cell, link, 1.0, gain - hurdle)
            if margin > 0.0:
                best = link
                most = most + margin
                best_gain = gain
    return best, best_gain


@inner
def _vacate(job: _Sweep, cell: int, seat: int) -> float:
    link = job.cells.seated[cell, seat]
    return 0.0 if link == NO_LINK else noted_flip(job.air, job.cells, job.market, job.journal, cell, link)


@inner
def _improve_station(job: _Sweep, segment: int, cell: int, station: int) -> float:
    """Put the station's best link in a cell, or take out one that does more harm than good. Returns the gain."""
    air = job.air
    size = job.journal.size[0]
    if not may_leave(air, job.cells, segment, cell, job.cells.seated[cell, 2 * station]):
        return 0.0
    link, gain = _best_addition(job, segment, cell, station)
    if link == NO_LINK and _net_worth(job, cell, job.cells.pattern[cell, station]) >= 0.0:
        return 0.0
    change = _vacate(job, cell, 2 * station)
    if link != NO_LINK:
        change += _vacate(job, cell, air.child_seat[link])
        change += noted_flip(air, job.cells, job.market, job.journal, cell, link)
    if change <= _SURE * gain:
        undo(air, job.cells, job.market, job.journal, size)
        return 0.0
    job.known_at[station] = 0
    return change


@inner
def _sweep(job: _Sweep, turn: int, stop: Ints) -> None:
    """Visit every station in every cell. The segments take turns, so that none gets first pick of the load."""
    first_cell = job.cells.first_cell
    stations = len(job.net)
    most = 0
    for segment in range(len(first_cell) - 1):
        most = max(most, first_cell[segment + 1] - first_cell[segment])
    for place in range(most):
        for segment in range(len(first_cell) - 1):
            cell = first_cell[segment] + place
            if cell < first_cell[segment + 1] and stop[0] != ABORT:
                job.visit[0] += 1
                start = int(hash_uniform(turn, cell) * stations)
                for i in range(stations):
                    job.journal.size[0] = 0
                    _improve_station(job, segment, cell, wrap_index(start + i, stations))


@inner
def _switches(state: Masks, station: int) -> int:
    total = 0
    before = state[station, state.shape[1] - 1]
    for now in state[station]:
        total = total + (now != before and now != 0 and before != 0)
        before = now
    return total


@inner
def _clear_segment(job: _Sweep, segment: int, station: int) -> float:
    """Take off the links that a station's new state does not allow."""
    change = 0.0
    for cell in range(job.cells.first_cell[segment], job.cells.first_cell[segment + 1]):
        for seat in (2 * station, 2 * station + 1):
            link = job.cells.seated[cell, seat]
            if link != NO_LINK and not is_allowed(job.air, job.cells.state, segment, link):
                change += _vacate(job, cell, seat)
    return change


@inner
def _refill(job: _Sweep, segments: tuple[int, int], near: Ints) -> float:
    change = 0.0
    first_cell = job.cells.first_cell
    for segment in segments:
        if segment != NO_SEGMENT:
            for cell in range(first_cell[segment], first_cell[segment + 1]):
                job.visit[0] += 1
                for station in near:
                    change += _improve_station(job, segment, cell, station)
    return change


@inner
def _try_move(job: _Sweep, moves: Moves, i: int) -> None:
    state = job.cells.state
    station = moves.station[i]
    segment = moves.segment[i]
    other = moves.other_segment[i]
    old = state[station, segment]
    new = moves.state[i] if other == NO_SEGMENT else state[station, other]
    if old == new:
        return
    job.journal.size[0] = 0
    switches = _switches(state, station)
    state[station, segment] = new
    change = _clear_segment(job, segment, station)
    if other != NO_SEGMENT:
        state[station, other] = old
        change += _clear_segment(job, other, station)
    lost = -change
    near = moves.near[moves.first_near[station] : moves.first_near[station + 1]]
    change += moves.slack[i] - moves.switch_cost[station] * (_switches(state, station) - switches)
    change += _refill(job, (segment, other), near)
    if -0.1 * abs(lost) < change <= 0.0:  # Close enough for a second pass to decide.
        change += _refill(job, (segment, other), near)
    if change > 1e-3 * abs(lost):
        return
    undo(job.air, job.cells, job.market, job.journal, 0)
    state[station, segment] = old
    if other != NO_SEGMENT:
        state[station, other] = new


@kernel
def improve(air: InterferenceGraph, cells: CellGrid, market: LinkPrices, moves: Moves, turn: int, stop: Ints) -> None:
    """One sweep of the cells, and then the moves."""
    stations = len(air.first_link) - 1
    most_cells = 1
    most_near = 1
    for segment in range(len(cells.first_cell) - 1):
        most_cells = max(most_cells, cells.first_cell[segment + 1] - cells.first_cell[segment])
    for station in range(len(moves.first_near) - 1):
        most_near = max(most_near, moves.first_near[station + 1] - moves.first_near[station])
    size = 2 * most_cells * (2 + 2 * 3 * most_near)  # Two segments, cleared, then twice refilled at three flips a time.
    journal = Journal(np.empty(size, np.int64), np.empty(size, np.int64), np.empty(1, np.int64))
    job = _Sweep(air, cells, market, journal, np.empty(stations), np.empty(stations, np.int64), np.empty(1, np.int64))
    fill(job.known_at, 0)
    fill(job.visit, 0)
    rebuild(air, cells, market)
    _sweep(job, turn, stop)
    for i in range(len(moves.station)):
        if stop[0] == KEEP_GOING:
            _try_move(job, moves, i)
