"""Move data through the queues when the band comes in whole cells, and links hear each other.

A cell is a block, a few blocks or a symbol of one segment. Each station in turn gives each of its cells to the link
that is worth most there. A link's worth per Mbit is the plan's price, times a factor that grows while the link lags
its plan; an aware station also counts what the link would hear, and the harm that it would do. Each link then carries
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
    movable,
    pass_on,
    runs,
    start_frame,
    take_in,
)

_EAGERNESS = 3.0  # A lag of one period's load multiplies a link's worth by e to this power.
# In periods of the link's load.
_MOST_LAG = 4.0
_MOST_LEAD = 0.5
_STAYING = 1.3  # Where grants are runs of cells, another link must be worth this much more to end one.
_WINDOWS = 4.0
_ROUNDS = 4


class Band(NamedTuple):
    """Links and stations are those of `air`, whose rates are in units of its rate model."""

    graph: InterferenceGraph
    link: Ints  # [links] as 2 * node + direction
    node: Ints  # [stations]
    gain: Floats  # [links] its capacity with only noise, over the stated one
    clear_mbps: Floats  # [links] the stated capacity and the SNR before any blockage
    clear_snr: Floats
    first_user: Ints  # [links + 1] the hops that cross each link ...
    user_hop: Ints
    user_route: Ints
    user_flow: Ints
    first_unit: Ints  # [cells + 1] in blocks, strips or symbols
    by_symbol: bool
    keeps_runs: bool  # Whether an uplink's cells must be neighbours.
    least_dl_symbols: int
    control_periods: int
    is_aware: bool
    memory: float  # The part of a lag that lasts into the next period.
    guard: Ints  # [stations, segments] from here on, what each decision sets
    reserved: Ints  # [stations, segments] in blocks
    price: Floats  # [links] of the whole band
    lag: Floats  # [links] from here on, what lasts from frame to frame
    pattern: Ints  # [segments, cells, stations]
    periods: Ints  # [1] so far


class _Piece(NamedTuple):
    """Per link, unless marked."""

    pattern: Ints  # [cells, stations]
    counted: Floats  # [cells, stations] the Mbit that the link there was expected to carry
    heard: Floats  # [cells, links]
    first_cell: Ints
    end_cell: Ints  # 0 for a link that cannot run.
    unit_mbit: Floats  # What one unit carries with no interference.
    wanted: Floats
    supply: Floats
    scale: Floats  # The plan's Mbit in a period.
    worth: Floats
    last_cell: Ints  # Of its present grant, or -1.


@inner
def _retune(band: Band, i: int, capacity_mbps: float) -> None:
    """A weakened link has the SNR that its capacity implies, and so loses more to the same interference."""
    air = band.graph
    part = capacity_mbps / band.clear_mbps[i] if band.clear_mbps[i] > 0.0 else 1.0
    fade(air, i, band.clear_snr[i], part)


@inner
def _mbit(band: Band, now: _Piece, cell: int, i: int, heard: float) -> float:
    whole = now.unit_mbit[i] * (band.first_unit[cell + 1] - band.first_unit[cell])
    return float(whole if heard <= 1e-12 else whole * rate_mbps(band.graph, i, heard) / rate_mbps(band.graph, i, 0.0))


@inner
def _expected_mbit(band: Band, now: _Piece, cell: int, i: int) -> float:
    return (
        _mbit(band, now, cell, i, now.heard[cell, i])
        if band.is_aware
        else _mbit(band, now, cell, i, 0.0) / band.gain[i]
    )


@inner
def _add_supply(band: Band, now: _Piece, i: int, mbit: float) -> None:
    now.supply[i] += mbit
    lag = _EAGERNESS * (band.lag[i] - now.supply[i] / now.scale[i])
    urge = math.exp(min(lag, 30.0)) if lag > 0.0 else 1.0 / (1.0 - lag)
    now.worth[i] = urge * band.price[i] / now.unit_mbit[i]


@inner
def _switch(band: Band, now: _Piece, cell: int, i: int, is_on: bool) -> None:
    air = band.graph
    station = band.graph.parent[i]
    if is_on:
        now.counted[cell, station] = _expected_mbit(band, now, cell, i)
    now.pattern[cell, station] = i if is_on else NO_LINK
    sign = 1.0 if is_on else -1.0
    _add_supply(band, now, i, sign * now.counted[cell, station])
    if band.is_aware:
        add_interferer(air, i, sign, now.heard[cell])


@inner
def _displaced(air: InterferenceGraph, now: _Piece, cell: int, i: int) -> int:
    """The link that an fdm relay must give up in a cell, for its backhaul to have it."""
    child = air.child[i]
    return int(now.pattern[cell, child]) if child >= 0 and air.child_seat[i] == 2 * child else NO_LINK


@inner
def _harm(band: Band, now: _Piece, cell: int, i: int, enough: float) -> float:
    air = band.graph
    total = 0.0
    first, end = pairs_of(air, i)
    for pair in range(first, end):
        victim = int(np.int64(victim_of(air, pair)))
        if now.pattern[cell, air.parent[victim]] == victim:
            heard = now.heard[cell, victim]
            lost = _mbit(band, now, cell, victim, heard) - _mbit(band, now, cell, victim, heard + inr_of(air, pair))
            total += now.worth[victim] * max(lost - max(now.supply[victim] - now.wanted[victim], 0.0), 0.0)
            if total > enough:
                break
    return total


@inner
def _is_taken(air: InterferenceGraph, now: _Piece, cell: int, station: int, above: int) -> bool:
    """Whether the station's own backhaul has the cell."""
    i = now.pattern[cell, above] if above >= 0 else NO_LINK
    return bool(i != NO_LINK and air.child[i] == station and air.child_seat[i] == 2 * station)


@inner
def _may_have(band: Band, now: _Piece, cell: int, i: int, above: int) -> bool:
    air = band.graph
    continues = now.last_cell[i] == cell - 1 and cell > 0
    if not now.first_cell[i] <= cell < now.end_cell[i] or now.wanted[i] - now.supply[i] <= QUEUE_TOLERANCE_MBIT:
        return False
    if air.direction[i] != DL:
        return bool(continues or now.last_cell[i] < 0 or not band.keeps_runs or band.by_symbol)
    if continues or not band.by_symbol or band.least_dl_symbols == 1:
        return True
    return bool(cell + 1 < now.end_cell[i] and not _is_taken(air, now, cell + 1, air.parent[i], above))


@inner
def _best_link(band: Band, now: _Piece, cell: int, station: int, above: int) -> int:
    air = band.graph
    best = NO_LINK
    most = 0.0
    for i in range(air.first_link[station], air.first_link[station + 1]):
        if not _may_have(band, now, cell, i, above):
            continue
        net = now.worth[i] * min(_expected_mbit(band, now, cell, i), now.wanted[i] - now.supply[i])
        if band.keeps_runs and not band.by_symbol and now.last_cell[i] == cell - 1:
            net *= _STAYING
        other = _displaced(air, now, cell, i)
        if other != NO_LINK:
            net -= now.worth[other] * now.counted[cell, air.child[i]]
        if net > most and band.is_aware:
            net -= _harm(band, now, cell, i, net - most)
        if net > most:
            best = i
            most = net
    return best


@inner
def _fill_station(band: Band, now: _Piece, station: int, above: int) -> None:
    """Its cells start as they were a period ago, unless they must form runs. `above` is its parent, or -1."""
    air = band.graph
    cells = len(now.pattern)
    must_go_on = NO_LINK
    if band.keeps_runs:
        for cell in range(cells):
            if now.pattern[cell, station] != NO_LINK:
                _switch(band, now, cell, now.pattern[cell, station], False)
    for cell in range(cells):
        if now.pattern[cell, station] != NO_LINK:
            _switch(band, now, cell, now.pattern[cell, station], False)
        if _is_taken(air, now, cell, station, above):
            continue
        i = _best_link(band, now, cell, station, above) if must_go_on == NO_LINK else must_go_on
        must_go_on = NO_LINK
        if i == NO_LINK:
            continue
        if _displaced(air, now, cell, i) != NO_LINK:
            _switch(band, now, cell, _displaced(air, now, cell, i), False)
        if (
            band.by_symbol
            and band.least_dl_symbols > 1
            and air.direction[i] == DL
            and (cell == 0 or now.last_cell[i] != cell - 1)
        ):
            must_go_on = i
        _switch(band, now, cell, i, True)
        now.last_cell[i] = cell


@inner
def _open_link(band: Band, now: _Piece, frame: FramePlan, t: int, i: int, capacity_mbps: float) -> None:
    """The cells that guards and control leave a link, and what each unit carries."""
    air = band.graph
    cells = len(now.pattern)
    ends = (air.parent[i], max(air.child[i], air.parent[i]))
    has_control = band.periods[0] % band.control_periods == 0
    guard = max(band.guard[ends[0], t], band.guard[ends[1], t])
    reserved = max(band.reserved[ends[0], t], band.reserved[ends[1], t]) if has_control else 0
    useful = frame.symbols[t] - guard
    whole_mbit = capacity_mbps * band.gain[i] * frame.slot_s / SYMBOLS
    if useful < (band.least_dl_symbols if air.direction[i] == DL else 1) or (band.by_symbol and reserved > 0):
        return
    if band.by_symbol:
        now.first_cell[i] = guard
        now.end_cell[i] = frame.symbols[t]
        now.unit_mbit[i] = whole_mbit
    else:
        now.first_cell[i] = (reserved + band.first_unit[1] - 1) // band.first_unit[1]
        now.end_cell[i] = cells
        now.unit_mbit[i] = whole_mbit * useful / band.first_unit[cells]


@inner
def _prepare(
    band: Band, now: _Piece, paths: RouteArrays, queues: Queues, frame: FramePlan, sent: Floats, t: int
) -> None:
    """What each link could send, and what the plan owes it."""
    for i in range(len(band.link)):
        link = band.link[i]
        capacity_mbps = queues.capacity_mbps[band.link[i]]
        now.wanted[i] = now.supply[i] = 0.0
        now.end_cell[i] = 0
        now.last_cell[i] = -1
        if capacity_mbps <= 0.0 or not runs(paths, frame, link, t):
            continue
        for user in range(band.first_user[i], band.first_user[i + 1]):
            if paths.route[band.user_flow[user]] == band.user_route[user]:
                now.wanted[i] += max(
                    movable(paths, queues, frame, sent, band.user_flow[user], band.user_hop[user], _WINDOWS), 0.0
                )
        if now.wanted[i] > QUEUE_TOLERANCE_MBIT:
            _open_link(band, now, frame, t, i, capacity_mbps)
        if now.end_cell[i] > 0:
            if has_interference(band.graph):
                _retune(band, i, capacity_mbps)
            now.scale[i] = max(now.scale[i], now.unit_mbit[i] * band.first_unit[1])
            _add_supply(band, now, i, 0.0)


@inner
def _resume(band: Band, now: _Piece) -> None:
    """Keep what still can run of the last period's patterns."""
    for cell in range(len(now.pattern)):
        pattern = now.pattern[cell]
        for station in range(len(pattern)):
            i = pattern[station]
            if i != NO_LINK and not now.first_cell[i] <= cell < now.end_cell[i]:
                pattern[station] = NO_LINK
        if band.is_aware:
            sum_inr(band.graph, pattern, now.heard[cell])
        for station in range(len(pattern)):
            if pattern[station] != NO_LINK:
                now.counted[cell, station] = _expected_mbit(band, now, cell, pattern[station])
                _add_supply(band, now, pattern[station], now.counted[cell, station])


@inner
def _transmit(band: Band, now: _Piece, carried: Floats, held: Floats) -> None:
    """What each link carries beside all that is on air, and the units that each seat holds."""
    air = band.graph
    fill(carried, 0.0)
    fill(held, 0.0)
    for cell in range(len(now.pattern)):
        if has_interference(air):
            sum_inr(air, now.pattern[cell], now.heard[cell])
        for i in now.pattern[cell]:
            if i != NO_LINK:
                carried[i] += _mbit(band, now, cell, i, now.heard[cell, i] if has_interference(air) else 0.0)
                units = band.first_unit[cell + 1] - band.first_unit[cell]
                held[2 * air.parent[i]] += units
                held[air.child_seat[i]] += units if air.child[i] >= 0 else 0


@inner
def _deliver(
    band: Band, paths: RouteArrays, queues: Queues, frame: FramePlan, sent: Floats, i: int, mbit: float
) -> None:
    """Share a link's Mbit among its flows: by their planned rates, then by weight, then first come, first served."""
    for turn in range(_ROUNDS + 1):
        total = 0.0
        left = mbit
        for is_giving in (False, True):
            for user in range(band.first_user[i], band.first_user[i + 1]):
                f = band.user_flow[user]
                h = band.user_hop[user]
                r = band.user_route[user]
                most = movable(paths, queues, frame, sent, f, h, _WINDOWS) if paths.route[f] == r else 0.0
                claim = frame.rate_mbps[r] if turn == 0 else paths.weight[f]
                if most > 0.0 and claim > 0.0 and not is_giving:
                    total += claim
                elif most > 0.0 and claim > 0.0:
                    part = min(most, left, mbit * claim / total if turn < _ROUNDS else left)
                    pass_on(paths, queues, frame, sent, f, h, part)
                    left -= part
        mbit = left
        if mbit <= 1e-3 * QUEUE_TOLERANCE_MBIT or (total == 0.0 and turn > 0):
            return


@inner
def _run_segment(
    band: Band, now: _Piece, paths: RouteArrays, queues: Queues, frame: FramePlan, sent: Floats, t: int, above: Ints,
    carried: Floats, held: Floats,
) -> None:  # fmt: skip
    _prepare(band, now, paths, queues, frame, sent, t)
    _resume(band, now)
    for station in range(len(band.node)):
        _fill_station(band, now, station, above[station])
    _transmit(band, now, carried, held)
    for i in range(len(band.link)):
        if carried[i] > 0.0:
            _deliver(band, paths, queues, frame, sent, i, carried[i])
            band.lag[i] -= min(carried[i] if band.is_aware else now.supply[i], now.wanted[i]) / now.scale[i]
    unit_s = frame.slot_s / SYMBOLS * (1.0 if band.by_symbol else frame.symbols[t] / band.first_unit[len(now.pattern)])
    for station in range(len(band.node)):
        queues.busy_s[band.node[station]] += max(held[2 * station], held[2 * station + 1]) * unit_s


@inner
def _owe(band: Band, frame: FramePlan, on_link: Floats, scale: Floats, t: int) -> None:
    """Add a segment's part of the plan to each link's lag."""
    for i in range(len(band.link)):
        share = frame.share[band.link[i]]
        total = 0.0
        if t == 0:
            band.lag[i] = min(max(band.lag[i], -_MOST_LEAD), _MOST_LAG) * band.memory
            scale[i] = on_link[band.link[i]] * frame.start_s[len(share)]
        if share[t] > 0.0:
            for part in share:
                total += part
            band.lag[i] += share[t] / total * on_link[band.link[i]] * frame.start_s[len(share)] / scale[i]


@kernel
def run_cells(
    paths: RouteArrays, events: Events, queues: Queues, frame: FramePlan, band: Band, start_s: float, periods: int
) -> None:
    segments, cells, stations = band.pattern.shape
    links = len(band.link)
    sent = np.empty(len(paths.link))
    on_link = np.empty(2 * len(paths.parent))
    above = np.empty(stations, np.int64)
    counted = np.empty((cells, stations))
    heard = np.empty((cells, links if has_interference(band.graph) else 0))
    whole = np.empty((3, links), np.int64)
    real = np.empty((6, links))
    held = np.empty(2 * stations)
    fill(above, -1)
    for i in range(links):
        if band.graph.child[i] >= 0:
            above[band.graph.child[i]] = band.graph.parent[i]
    for period in range(periods):
        start_frame(paths, frame, sent, on_link)
        for t in range(segments):
            now_s = start_s + period * frame.start_s[segments] + frame.start_s[t]
            advance(paths, events, queues, now_s)
            for f in range(len(paths.route)):
                if paths.route[f] >= 0:
                    take_in(paths, queues, f, frame.start_s[t + 1] - frame.start_s[t])
            now = _Piece(
                band.pattern[t], counted, heard, first_cell=whole[0], end_cell=whole[1], unit_mbit=real[0],
                wanted=real[1], supply=real[2], scale=real[3], worth=real[4], last_cell=whole[2],
            )  # fmt: skip
            _owe(band, frame, on_link, now.scale, t)
            _run_segment(band, now, paths, queues, frame, sent, t, above, real[5], held)
            finish_files(paths, events, queues, now_s + frame.symbols[t] / SYMBOLS * frame.slot_s)
        band.periods[0] += 1
