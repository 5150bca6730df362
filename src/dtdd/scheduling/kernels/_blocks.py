"""Round band shares to whole resource blocks or whole symbols."""

import math
from typing import NamedTuple

import numpy as np

from dtdd._jit import inner, kernel
from dtdd.model._arrays import FDM, Floats, Ints, Masks, Tree
from dtdd.scheduling.kernels._airtime import loads
from dtdd.scheduling.kernels._interior import ACCURACY
from dtdd.scheduling.kernels._packing import run_start
from dtdd.scheduling.kernels._rules import Grid
from dtdd.scheduling.kernels._search import add_row, new_relaxation, solve_rows


class Units(NamedTuple):
    """Whole units being handed out. Links are numbered as in Grants."""

    blocks: int  # In the band; 0 when the unit is a symbol.
    state: Masks  # [stations, pieces]
    guard: Ints  # [stations, pieces] symbols lost at the start
    free: Ints  # [stations, pieces]
    late: Ints  # [stations, pieces] of the free symbols, those sure to come after every guard
    pledged: Ints  # [stations, pieces] whether any child counts on those
    given: Ints  # [2 * stations, pieces] to backhaul links
    record: Ints  # [n, 3] link, piece and units given to UEs; row 0 counts the rows in use
    carried: Floats  # [links] symbols of the whole band


@inner
def _give(tree: Tree, grid: Grid, units: Units, link: int, t: int, wanted: float, most: int) -> int:
    """Give a link up to `most` units of a piece toward carrying `wanted` in all. Returns how many."""
    stations = len(tree.parent)
    child = link >> 1 if link < 2 * stations else -1
    s = tree.parent[child] if child >= 0 else tree.station[link - 2 * stations]
    d = link & 1 if child >= 0 else tree.direction[link - 2 * stations]
    if not units.state[s, t] >> (2 + d) & 1 or (child >= 0 and not units.state[child, t] >> d & 1):
        return 0
    guard = max(units.guard[s, t], units.guard[child, t]) if child >= 0 else units.guard[s, t]
    if guard >= grid.length[t] or wanted * (1.0 - 1e-12) <= units.carried[link]:
        return 0
    worth = (grid.length[t] - guard) / units.blocks if units.blocks else 1.0
    squeezed = units.blocks == 0 and guard > units.guard[s, t]
    shares_band = child >= 0 and grid.rule[child] == FDM
    count = min(most, units.free[s, t], math.ceil((wanted * (1.0 - 1e-12) - units.carried[link]) / worth))
    count = min(count, units.late[s, t]) if squeezed else count
    count = min(count, units.free[child, t]) if shares_band else count
    if shares_band and units.blocks == 0 and units.pledged[child, t]:
        count = min(count, units.late[child, t])
    if count <= 0:
        return 0
    units.free[s, t] -= count
    if squeezed:
        units.late[s, t] -= count
        units.pledged[s, t] = 1
    units.carried[link] += count * worth
    if shares_band:
        units.free[child, t] -= count
        units.late[child, t] -= count
    if child >= 0:
        units.given[link, t] += count
    else:
        units.record[0, 0] += 1
        row = units.record[units.record[0, 0]]
        row[0], row[1], row[2] = link, t, count
    return int(count)


@inner
def _link_needs(tree: Tree, grid: Grid, rate: Floats, load: Floats, need: Floats) -> None:
    stations = len(tree.parent)
    loads(tree, rate, float(grid.frame_symbols), load)
    for link in range(len(need)):
        need[link] = load[link >> 1, link & 1] if link < 2 * stations else 0.0
    for f in range(len(rate)):
        need[2 * stations + tree.link[f]] += rate[f] * tree.access_cost[f] * grid.frame_symbols


@inner
def _hand_out(tree: Tree, grid: Grid, units: Units, ideal: Floats, need: Floats, short: Masks) -> None:
    """Give every link its need, rounded up, following the ideal backhaul. Marks in `short` who cannot."""
    stations, pieces = len(tree.parent), len(grid.length)
    for t in range(pieces):
        longest = 0
        for s in range(stations):
            longest = max(longest, units.guard[s, t])
        for s in range(stations):
            units.free[s, t] = units.blocks if units.blocks else grid.length[t] - units.guard[s, t]
            units.late[s, t] = grid.length[t] - longest
            units.given[2 * s, t] = units.given[2 * s + 1, t] = units.pledged[s, t] = 0
    for link in range(len(need)):
        units.carried[link] = 0.0
    units.record[0, 0] = f = 0
    for s in range(stations):
        short[s, 0] = short[s, 1] = 0
        first, end = 2 * tree.first_child[s], 2 * tree.first_child[s + 1]
        for link in range(first, end):
            for t in range(pieces):
                share = ideal[link >> 1, t] * (units.blocks / grid.length[t] if units.blocks else 1.0)
                _give(tree, grid, units, link, t, need[link], int(share))
        for link in range(first, end):
            for anywhere in range(2):
                for t in range(pieces):
                    if anywhere or ideal[link >> 1, t] > 0.0:
                        _give(tree, grid, units, link, t, need[link], 1 << 20 if anywhere else 1)
            short[s, link & 1] |= units.carried[link] < need[link] * (1.0 - 1e-11)
        start = tried = 0
        while f < len(tree.station) and tree.station[f] == s:
            link, d = 2 * stations + f, tree.direction[f]
            if f == 0 or tree.station[f - 1] != s or tree.direction[f - 1] != d:
                start, tried = run_start(units.state, s, 4 << d), 0
            while tried < pieces and units.carried[link] < need[link] * (1.0 - 1e-11):
                if _give(tree, grid, units, link, (start + tried) % pieces, need[link], 1 << 20) == 0:
                    tried += 1
            short[s, d] |= tried == pieces
            f += 1


@kernel
def round_to_units(
    tree: Tree, grid: Grid, state: Masks, guard: Ints, blocks: int, ideal: Floats, ideal_rate: Floats
) -> tuple[int, Units, Floats]:
    """Round every link up, trimming the flows through any station that then overflows.

    Returns a station that cannot fit even so (or -1), the units, and rates that they carry.
    """
    stations, flows, pieces = len(tree.parent), len(tree.station), len(grid.length)
    links = 2 * stations + flows
    units = Units(
        blocks, state, guard, np.empty((stations, pieces), np.int64), np.empty((stations, pieces), np.int64),
        np.empty((stations, pieces), np.int64), np.empty((2 * stations, pieces), np.int64),
        np.empty((1 + 4 * flows + stations * pieces, 3), np.int64),
        np.empty(links),
    )  # fmt: skip
    rate, need, load = np.empty(flows), np.empty(links), np.empty((stations, 4))
    short, trim, keep = np.empty((stations, 2), np.uint8), np.empty((stations, 2)), np.empty((stations, 2))
    for f in range(flows):
        rate[f] = ideal_rate[f]
    for s in range(stations):
        trim[s, 0] = trim[s, 1] = 1e-4
    failed = -1
    for _ in range(150):
        _link_needs(tree, grid, rate, load, need)
        _hand_out(tree, grid, units, ideal, need, short)
        failed = -1
        for s in range(stations):
            for d in range(2):
                keep[s, d] = keep[tree.parent[s], d] if s > 0 else 1.0
                # Under fdm the other direction's backhaul uses the same slots, so in the end it must give too.
                if short[s, d] or (short[s, 1 - d] and grid.rule[s] == FDM and trim[s, 1 - d] > 0.02):
                    keep[s, d] = min(keep[s, d], 1.0 - trim[s, d])
                    trim[s, d], failed = min(1.15 * trim[s, d], 0.3), s
        if failed < 0:
            break
        for f in range(flows):
            rate[f] = tree.min_mbps[f] + (rate[f] - tree.min_mbps[f]) * keep[tree.station[f], tree.direction[f]]

    # Trimming leaves units over. Hand them back, a unit a round, to the links furthest below their ideal.
    _link_needs(tree, grid, ideal_rate, load, need)
    for round_number in range(1, 41 if failed < 0 else 0):
        for link in range(links):
            below = units.carried[link] < need[link] * min(round_number / 20.0, 1.0)
            for t in range(pieces if below and units.record[0, 0] + 1 < len(units.record) else 0):
                if _give(tree, grid, units, link, t, need[link], 1):
                    break
    return failed, units, rate


@kernel
def rates_within(tree: Tree, backhaul_time: Floats, alpha: float, stop: Ints) -> Floats:
    """The best rates when each backhaul has a fixed part of the frame, and demands cap every flow."""
    stations = len(tree.parent)
    work = new_relaxation(tree, alpha, 3 * stations)
    rows = 0
    for s in range(stations):
        work.rows.first_row[s] = rows
        for d in range(2 if s > 0 else 0):
            add_row(work, rows, s, 1 << d, backhaul_time[s, d])
            rows += 1
        add_row(work, rows, s, 12, 2.0)  # Never binds, but gives every flow a price.
        rows += 1
    work.rows.first_row[stations] = rows
    solve_rows(work, alpha, -np.inf, ACCURACY, stop)
    return work.program.z
