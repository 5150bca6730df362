"""Branch and bound on how many slots each station spends in each state."""

from typing import NamedTuple

import numpy as np

from dtdd._jit import inner, kernel
from dtdd.model._arrays import TDM, Floats, Ints, Masks, Tree
from dtdd.scheduling.kernels._airtime import Rows, first_guess, loads, maximise, prices, usage
from dtdd.scheduling.kernels._interior import ABORT, ACCURACY, COLUMN_WORK, ROW_WORK, Program, score
from dtdd.scheduling.kernels._packing import ATTEMPTS, Board, kept_rates, new_board, pack
from dtdd.scheduling.kernels._rules import (
    Grid,
    Rules,
    derive,
    overloaded,
    pool_sum,
    round_counts,
    round_up,
    row_limit,
    stiffest_count,
)

ROOT_ONLY = -1  # As a work limit: return the first relaxation's bound, rates and prices.
_MAX_UNPACKED = 256
_ROUGH = 1e-2
_FEW_PIECES = 120
_DIVE_EVERY = 64
_PATIENCE = 100_000  # Work per node of the tree that may go into finding a first schedule.


class Layout(NamedTuple):
    """A schedule for one tree, short of placing the links to UEs."""

    rate_mbps: Floats  # [flows]
    state: Masks  # [stations, pieces]
    backhaul: Floats  # [stations, pieces] in symbols of the whole band
    price: Floats  # [stations, 4] what each load costs in utility


class Relaxation(NamedTuple):
    rows: Rows
    program: Program
    row_loads: Ints  # [rows] the loads that each row adds up
    guess: Floats  # [flows]
    load: Floats  # [stations, 4] at the solution, in symbols


@kernel
def new_relaxation(tree: Tree, alpha: float, most_rows: int) -> Relaxation:
    stations, flows = len(tree.parent), len(tree.station)
    rows = Rows(
        tree,
        np.empty(stations + 1, np.int64),
        np.empty((most_rows, 4)),
        np.empty((most_rows, 5)),
        np.empty((stations, 4, 4)),
        np.empty((stations, 4)),
    )
    program = Program(
        tree.weight,
        tree.min_mbps,
        np.empty(flows),
        np.empty(flows),
        np.empty(flows),
        np.empty(most_rows),
        np.empty(most_rows),
        np.empty((COLUMN_WORK, flows)),
        np.empty((ROW_WORK, most_rows)),
    )
    guess = np.empty(flows)
    first_guess(tree, alpha, rows.carried, guess, program.reach)
    return Relaxation(rows, program, np.empty(most_rows, np.int64), guess, np.empty((stations, 4)))


@inner
def add_row(work: Relaxation, i: int, s: int, mask: int, limit: float) -> None:
    row, cost = work.rows.row, work.rows.tree.backhaul_cost
    for d in range(2):
        row[i, d] = cost[s, d] * (mask >> d & 1)
        row[i, 2 + d] = mask >> (2 + d) & 1
    work.row_loads[i], work.program.limit[i] = mask, limit


@inner
def _pull_inside(work: Relaxation, count: int) -> None:
    """A linear utility can end a hair past a row, which would round up to a whole slot too many."""
    least, program = work.rows.tree.min_mbps, work.program
    fixed, used, part = program.row_work[0], program.row_work[1], 1.0
    usage(work.rows, least, fixed)
    usage(work.rows, program.z, used)
    for i in range(count):
        if used[i] > program.limit[i]:
            part = min(part, (program.limit[i] - fixed[i]) / (used[i] - fixed[i]))
    for f in range(len(least) if part < 1.0 else 0):
        program.z[f] = least[f] + part * (program.z[f] - least[f])


@inner
def _meet_demands(work: Relaxation, count: int) -> None:
    """Move rates that are within rounding of their demand onto it, at a hair's cost to the others."""
    tree, program = work.rows.tree, work.program
    z, base, extra = program.z, program.column_work[0], program.column_work[1]
    found = False
    for f in range(len(z)):
        met = program.high[f] - z[f] <= 1e-6 * z[f]
        found = found or met
        base[f] = program.high[f] if met else tree.min_mbps[f]
        extra[f] = 0.0 if met else z[f] - base[f]
    if found:
        fixed, movable = program.row_work[0], program.row_work[1]
        usage(work.rows, base, fixed)
        usage(work.rows, extra, movable)
        part = 1.0
        for i in range(count):
            if fixed[i] + movable[i] > program.limit[i] * (1.0 + 1e-14):
                part = min(part, (program.limit[i] - fixed[i]) / movable[i])
        if part > 1.0 - 1e-7:
            for f in range(len(z)):
                z[f] = base[f] + part * extra[f]


@inner
def solve_rows(work: Relaxation, alpha: float, cutoff: float, accuracy: float, stop: Ints) -> tuple[float, int]:
    """Maximise under the rows that are set, which the guarantees must fit. Returns a bound and the work."""
    tree, program = work.rows.tree, work.program
    count, flows = work.rows.first_row[len(tree.parent)], len(tree.station)
    # A row that the guarantees fill has no interior. Pin its flows, and lift it out of the way.
    full, pinned = program.row_work[0], program.column_work[0]
    usage(work.rows, tree.min_mbps, full)
    for i in range(count):
        full[i] = 1.0 if full[i] >= program.limit[i] * (1.0 - 1e-10) else 0.0
        program.limit[i] += full[i]
    prices(work.rows, full, pinned)
    for f in range(flows):
        program.high[f] = tree.min_mbps[f] if pinned[f] > 0.0 else tree.demand_mbps[f]
        program.z[f] = work.guess[f]
    bound, steps = maximise(work.rows, program, flows, count, alpha, cutoff, accuracy, stop)
    if bound > cutoff:
        _pull_inside(work, count)
        _meet_demands(work, count)
    return bound, (steps + 1) * (flows + 2 * count + 20)


@inner
def _set_rows(grid: Grid, rules: Rules, work: Relaxation, low: Ints, high: Ints) -> bool:
    count = 0
    for s in range(len(low)):
        if overloaded(rules, low, high, s):
            return False
        work.rows.first_row[s] = count
        for mask in range(1, 16):
            if rules.budget[s, mask]:
                limit = row_limit(rules, low, high, s, rules.budget[s, mask])
                if limit >= 0:
                    add_row(work, count, s, mask, limit / grid.frame_symbols)
                    count += 1
    work.rows.first_row[len(low)] = count
    return True


@inner
def _station_price(work: Relaxation, s: int, mask: int) -> float:
    total = 0.0
    for i in range(work.rows.first_row[s], work.rows.first_row[s + 1]):
        if work.row_loads[i] & mask:
            total += work.program.price[i]
    return total


@inner
def _copy(source: Ints, target: Ints) -> None:
    for s in range(len(source)):
        for q in range(4):
            target[s, q] = source[s, q]


@inner
def _fix_counts(rules: Rules, need: Ints, low: Ints, s: int) -> None:
    for q in range(4):
        low[s, q] = need[s, q]
    for q in range(4):  # Short pieces can leave a remainder; handing it out leaves nothing open.
        if low[s, q] > 0:
            low[s, q] = rules.time[s, q, 0] - pool_sum(rules, low, s, q, 1 << q)


@inner
def _keep_prices(work: Relaxation, best: Layout) -> None:
    for s in range(len(best.price)):
        for k in range(4):
            best.price[s, k] = _station_price(work, s, 1 << k)


@inner
def _keep_if_better(
    grid: Grid, rules: Rules, work: Relaxation, need: Ints, board: Board, best: Layout, value: float,
    alpha: float, hedge: bool,
) -> tuple[float, int]:  # fmt: skip
    """Pack the relaxation's loads. Returns the best score so far, and the attempts that failed."""
    tree, rate = work.rows.tree, work.program.column_work[0]
    for attempt in range(ATTEMPTS):
        misfit = pack(tree, grid, rules, work.load, need, board, attempt, hedge)
        kept_rates(tree, board, work.program.z, rate)
        found = score(tree.weight, rate, len(rate), alpha)
        for f in range(len(rate)):
            if rate[f] < tree.min_mbps[f] * (1.0 - 1e-9):
                found = -np.inf
        if found > value:
            value = found
            for f in range(len(rate)):
                best.rate_mbps[f] = rate[f]
            for s in range(len(tree.parent)):
                for t in range(len(grid.length)):
                    best.state[s, t], best.backhaul[s, t] = board.state[s, t], board.backhaul[s, t]
            _keep_prices(work, best)
        if misfit < 0:
            return value, attempt
    return value, ATTEMPTS


@kernel
def search(
    tree: Tree, grid: Grid, alpha: float, tolerance: float, work_limit: int, warm: Ints, hedge: bool, stop: Ints
) -> tuple[float, float, int, bool, Layout, Floats, Ints]:
    """Depth first, with a rounding dive now and then for a good schedule.

    `warm`, unless it is empty, holds counts to try first. Returns the best score, a bound on all that was
    settled or left, the work done, whether the search ran to its end, and the layout. Last come the bounds and
    the (low, high) counts of the nodes whose loads would not pack; the bound does not cover those.
    """
    stations, flows, pieces = len(tree.parent), len(tree.station), len(grid.length)
    rules, work = derive(tree, grid, alpha), new_relaxation(tree, alpha, 15 * stations)
    board = new_board(stations, pieces)
    best = Layout(
        np.empty(flows), np.empty((stations, pieces), np.uint8), np.empty((stations, pieces)), np.empty((stations, 4))
    )
    most_unpacked = max(min(_MAX_UNPACKED, 4096 // stations), 1)
    counts = np.empty((5, stations, 4), np.int64)
    low, high, need, dive_low = counts[0], counts[1], counts[2], counts[3]
    unpacked, unpacked_bound = np.empty((2 * most_unpacked, stations, 4), np.int64), np.empty(most_unpacked)
    # Per level: station, state, the two sides' counts, the counts to restore, the sides tried, and the first side.
    trail, trail_bound = np.empty((16 * stations + 64, 8), np.int64), np.empty(16 * stations + 64)
    for s in range(stations):
        for q in range(4):
            low[s, q], high[s, q] = rules.least[s, q], rules.time[s, q, 0]
    diving = len(warm) > 0
    for s in range(len(warm)):
        _copy(warm[s : s + 1], dive_low[s : s + 1])
        for q in range(4):
            if warm[s, q] < low[s, q]:
                _copy(low[s : s + 1], dive_low[s : s + 1])

    value = settled = -np.inf
    depth = spent = nodes = misfits = rounds = 0
    finished, again = True, False
    # On a small grid whole slots cost far more than the tolerance, so a node that will branch needs no fine answer.
    is_small = stations * pieces <= _FEW_PIECES and tolerance < 0.1 * _ROUGH and work_limit > 0
    while True:
        rough, again = is_small and not diving and not again, False
        floor = dive_low if diving else low
        cutoff = value if diving or value == -np.inf else value + tolerance
        bound, violators = -np.inf, 0
        if _set_rows(grid, rules, work, floor, high):
            bound, cost = solve_rows(work, alpha, cutoff, _ROUGH if rough else ACCURACY, stop)
            spent += cost
        if work_limit == ROOT_ONLY:
            for f in range(flows if bound > -np.inf else 0):
                best.rate_mbps[f] = work.program.z[f]
            if bound > -np.inf:
                _keep_prices(work, best)
            return value, bound, spent, False, best, unpacked_bound[:0], unpacked[:0]
        if stop[0] == ABORT:
            return value, np.inf, spent, False, best, unpacked_bound[:0], unpacked[:0]
        if depth > 0:
            bound = min(bound, trail_bound[depth - 1])
        if bound > cutoff:
            loads(tree, work.program.z, float(grid.frame_symbols), work.load)
            worst = -1.0
            if not diving:
                _copy(low, dive_low)
            for s in range(stations):
                q, loss = round_counts(grid, rules, work.load, floor, need, s)
                if q >= 0:
                    violators += 1
                    below, rise = need[s, q], False
                    if grid.rule[s] == TDM and s > 0 and not diving:
                        choice = stiffest_count(rules, work.load, low, s)
                        if choice[0] >= 0:
                            q, below, loss, rise = choice
                    loss *= _station_price(work, s, 15)
                    if loss > worst and not diving and depth < len(trail):
                        worst, level = loss, trail[depth]
                        level[0], level[1], level[2], level[3] = s, q, below, round_up(rules, s, q, below + 0.5)
                        level[4], level[5], level[6], level[7] = low[s, q], high[s, q], 0, 1 if rise else 0
                    _fix_counts(rules, need, dive_low, s)
            if violators == 0 and rough:
                again = True
                continue
            if violators == 0:
                value, failures = _keep_if_better(grid, rules, work, need, board, best, value, alpha, hedge)
                spent += (failures + 1) * stations * pieces // 2
                if failures == ATTEMPTS and not diving and misfits < most_unpacked:
                    _copy(low, unpacked[2 * misfits])
                    _copy(high, unpacked[2 * misfits + 1])
                    unpacked_bound[misfits], bound = bound, -np.inf
                    misfits += 1
        if diving:
            rounds += 1
            if violators > 0 and rounds <= 2 * stations + 2:
                continue
            diving, rounds = False, 0
            if nodes == 0:
                continue
        else:
            nodes += 1
            if violators > 0 and depth < len(trail):
                trail_bound[depth] = bound
                depth += 1
                if violators > 1 and (value == -np.inf or nodes % _DIVE_EVERY == 0):
                    diving = True
                    continue
            else:
                settled = max(settled, bound)

        # Step to the next side that is still open, giving up those that cannot or may not be searched.
        tired = (spent >= work_limit or stop[0] != 0) and (value > -np.inf or misfits > 0)
        tired = tired or spent >= 2 * work_limit + _PATIENCE * (flows + stations)
        while depth > 0:
            level = trail[depth - 1]
            s, q = level[0], level[1]
            low[s, q], high[s, q] = level[4], level[5]
            promising = value == -np.inf or trail_bound[depth - 1] > value + tolerance
            if level[6] < 2 and promising and not tired:
                if level[6] == level[7]:
                    high[s, q] = level[2]
                else:
                    low[s, q] = level[3]
                level[6] += 1
                break
            if level[6] < 2:
                settled = max(settled, trail_bound[depth - 1])
                finished = finished and not promising
            depth -= 1
        if depth == 0:
            return value, settled, spent, finished, best, unpacked_bound[:misfits], unpacked[: 2 * misfits]


@kernel
def pack_rates(tree: Tree, grid: Grid, rules: Rules, rate: Floats, low: Ints) -> tuple[int, Masks, Floats, Ints, Ints]:
    """Round and pack given rates.

    Returns a station that did not fit (or -1), the states of the best attempt, the loads, the rounded
    counts, and for each station the state whose count is in doubt (or -1).
    """
    stations = len(tree.parent)
    board, chosen = new_board(stations, len(grid.length)), np.empty((stations, len(grid.length)), np.uint8)
    load, need, doubt = np.empty((stations, 4)), np.empty((stations, 4), np.int64), np.empty(stations, np.int64)
    loads(tree, rate, float(grid.frame_symbols), load)
    for s in range(stations):
        doubt[s] = round_counts(grid, rules, load, low, need, s)[0]
    least_lost, failed = np.inf, -1
    for attempt in range(ATTEMPTS):
        misfit = pack(tree, grid, rules, load, need, board, attempt, False)
        lost = 0.0
        for s in range(stations):
            for k in range(4):
                lost += 1.0 / (board.kept[s, k] + 1e-3) - 1.0 / (1.0 + 1e-3)
        if lost < least_lost:
            least_lost, failed = lost, misfit
            for s in range(stations):
                for t in range(len(grid.length)):
                    chosen[s, t] = board.state[s, t]
        if misfit < 0:
            break
    return failed, chosen, load, need, doubt
