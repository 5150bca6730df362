"""Branch and bound on how many slots each station spends in each state."""

from typing import Any, NamedTuple

import numpy as np

from dtdd.core._arrays import Floats, Ints
from dtdd.core.kernels._interior import ACCURACY
from dtdd.core.kernels._tools import copy
from dtdd.core.kernels._utility import score
from dtdd.model._names import TDM
from dtdd.model.frame._loads import ANY_LOAD, LOADS, MASKS
from dtdd.model.kernels._loads import loads
from dtdd.model.network._tree import Tree
from dtdd.model.schedule._layout import FrameGrid, Layout
from dtdd.runtime._stop import ABORT, GIVE_UP, KEEP_GOING
from dtdd.runtime.jit._decorators import inner, kernel
from dtdd.scheduling.isolated.kernels._counts import (
    NO_ROW,
    NO_STATE,
    BranchCandidate,
    fix_counts,
    overloaded,
    round_counts,
    row_limit,
    stiffest_count,
)
from dtdd.scheduling.isolated.kernels._frontier import (
    ROOT,
    Frontier,
    can_split,
    highest_open,
    narrow,
    new_frontier,
    pop,
    push,
    split,
)
from dtdd.scheduling.isolated.kernels._packing import ALL_FIT, ATTEMPTS, Board, kept_rates, new_board, pack
from dtdd.scheduling.isolated.kernels._relaxation import Relaxation, add_row, new_relaxation, solve_rows, station_price
from dtdd.scheduling.isolated.kernels._room import mark_rising
from dtdd.scheduling.isolated.kernels._rules import STATES, StateRules, derive, round_up

ROOT_ONLY = -1  # As a work limit: return the first relaxation's bound, rates and prices.
_MAX_UNPACKED = 256
_ROUGH = 1e-2
_ROUGH_PART = 0.02  # Of the gap that is left.
_FEW_SEGMENTS = 120
_DIVE_EVERY = 64
_WARM_AFTER = 4  # Nodes. A search that ends sooner would lose more by trying old counts than it could gain.
_PLUNGE = 0.1  # The search stays on its branch while that is within this part of the gap from the highest bound.
_MOST_NODES = 4_000_000
_PATIENCE = 100_000  # Work per node of the tree that may go into finding a first schedule.

# The figures that change as the search goes: the best score, a bound on all that is settled or given up, and so on.
_TALLY = np.dtype((np.record, [
    ("value", "f8"), ("settled", "f8"), ("work", "i8"), ("node", "i8"), ("unpacked", "i8"), ("finished", "?"),
]), align=True)  # fmt: skip


class SearchResult(NamedTuple):
    value: float  # The best score; -inf if there is no schedule.
    bound: float  # On all nodes but the unpacked ones.
    work: int
    finished: bool  # Whether the search ran to its end.
    is_full: bool  # Whether no flow can rise at no cost to another.
    layout: Layout
    unpacked_bound: Floats  # [n] of the nodes whose counts fit but whose loads would not pack
    unpacked_low: Ints  # [n, stations, states]
    unpacked_high: Ints


class _Misfits(NamedTuple):
    """The stations whose counts do not round to fit, and the count among them whose rounding costs most."""

    stations: int
    station: int
    doubt: BranchCandidate


class _CountSearch(NamedTuple):
    grid: FrameGrid
    alpha: float
    tolerance: float
    work_limit: int
    hedge: bool
    stop: Ints
    rules: StateRules
    relaxation: Relaxation
    board: Board
    frontier: Frontier
    low: Ints  # [stations, states] the present node's bounds on counts
    high: Ints
    dive_low: Ints  # [stations, states] the counts that a dive has fixed
    best: Layout
    unpacked_bound: Floats
    unpacked_low: Ints
    unpacked_high: Ints


@inner
def _set_rows(grid: FrameGrid, rules: StateRules, relaxation: Relaxation, low: Ints, high: Ints) -> bool:
    """Returns whether the counts can be met at all."""
    rows = 0
    for station in range(len(low)):
        if overloaded(rules, low, high, station):
            return False
        relaxation.system.first_row[station] = rows
        for mask in range(1, MASKS):
            if rules.spanned[station, mask]:
                limit = row_limit(rules, low, high, station, rules.spanned[station, mask])
                if limit != NO_ROW:
                    add_row(relaxation, rows, station, mask, limit / grid.frame_symbols)
                    rows += 1
    relaxation.system.first_row[len(low)] = rows
    return True


@inner
def _relax(job: _CountSearch, tally: Any, low: Ints, cutoff: float, accuracy: float) -> float:
    """The bound under some counts. If it passes the cutoff, the board gets the loads that reach it."""
    relaxation = job.relaxation
    if not _set_rows(job.grid, job.rules, relaxation, low, job.high):
        return -np.inf
    bound, work = solve_rows(relaxation, job.alpha, cutoff, accuracy, job.stop)
    tally.work += work
    bound = min(bound, job.frontier.bound[tally.node])
    if bound > cutoff:
        loads(relaxation.system.tree, relaxation.program.z, float(job.grid.frame_symbols), job.board.load)
    return bound


@inner
def _round(job: _CountSearch, is_diving: bool) -> _Misfits:
    """Round every station's counts. Where they do not fit, a dive would fix them as rounded."""
    rules = job.rules
    board = job.board
    misfits = 0
    worst = -1.0
    worst_station = 0
    worst_doubt = BranchCandidate(NO_STATE, 0, 0.0, False)
    for station in range(len(board.need)):
        doubt = round_counts(job.grid.rule[station], rules, board.load, job.dive_low, board.need, station)
        if doubt.state == NO_STATE:
            continue
        misfits += 1
        fix_counts(rules, board.need, job.dive_low, station)
        if is_diving:
            continue
        if job.grid.rule[station] == TDM and station > 0:
            stiffest = stiffest_count(rules, board.load, job.low, station)
            doubt = doubt if stiffest.state == NO_STATE else stiffest
        loss = doubt.loss * station_price(job.relaxation, station, ANY_LOAD)
        if loss > worst:
            worst = loss
            worst_station = station
            worst_doubt = doubt
    return _Misfits(misfits, worst_station, worst_doubt)


@inner
def _keep_rates(relaxation: Relaxation, rate: Floats, best: Layout) -> None:
    copy(rate, best.rate_mbps)
    for station in range(len(best.price)):
        for load in range(LOADS):
            best.price[station, load] = station_price(relaxation, station, 1 << load)


@inner
def _score_if_valid(tree: Tree, rate: Floats, alpha: float) -> float:
    for flow in range(len(rate)):
        if rate[flow] < tree.min_mbps[flow] * (1.0 - 1e-9):
            return -np.inf
    return score(tree.weight, rate, alpha)


@inner
def _pack(job: _CountSearch, tally: Any) -> bool:
    """Lay the board's loads out, keeping any attempt that beats the best schedule. Returns whether all fitted."""
    tree = job.relaxation.system.tree
    board = job.board
    rate = job.relaxation.base_mbps
    attempts = 0
    all_fit = False
    while attempts < ATTEMPTS and not all_fit:
        all_fit = pack(tree, job.grid, job.rules, board, attempts, job.hedge) == ALL_FIT
        attempts += 1
        kept_rates(tree, board.kept, job.relaxation.program.z, rate)
        value = _score_if_valid(tree, rate, job.alpha)
        if value > tally.value:
            tally.value = value
            _keep_rates(job.relaxation, rate, job.best)
            copy(board.state, job.best.state)
            copy(board.backhaul, job.best.backhaul)
    tally.work += (attempts if all_fit else attempts + 1) * board.state.size // 2
    return all_fit


@inner
def _must_stop(job: _CountSearch, tally: Any) -> bool:
    return bool(job.stop[0] != KEEP_GOING and (job.stop[0] in (GIVE_UP, ABORT) or tally.value > -np.inf))


@inner
def _dive(job: _CountSearch, tally: Any) -> None:
    """Look for a good schedule by fixing rounded counts and solving again, until all fit. Proves nothing."""
    for _ in range(2 * len(job.dive_low) + 3):
        if _must_stop(job, tally) or _relax(job, tally, job.dive_low, tally.value, ACCURACY) <= tally.value:
            return
        if job.stop[0] != ABORT and _round(job, True).stations == 0:
            _pack(job, tally)
            return


@inner
def _start_from(job: _CountSearch, warm: Ints) -> None:
    """Have the next dive try given counts, at each station where they hold its guarantees."""
    for station in range(len(warm)):
        is_enough = True
        for state in range(STATES):
            is_enough = is_enough and warm[station, state] >= job.rules.least[station, state]
        copy(warm[station] if is_enough else job.rules.least[station], job.dive_low[station])


@inner
def _set_aside(job: _CountSearch, tally: Any, bound: float) -> bool:
    """Leave a node that would not pack to the slot-by-slot search, if there is room on the list."""
    if tally.unpacked == len(job.unpacked_bound):
        return False
    job.unpacked_bound[tally.unpacked] = bound
    copy(job.low, job.unpacked_low[tally.unpacked])
    copy(job.high, job.unpacked_high[tally.unpacked])
    tally.unpacked += 1
    return True


@inner
def _accuracy(job: _CountSearch, tally: Any) -> float:
    """A node that will branch needs no fine answer: on a small grid, whole slots cost far more than the tolerance."""
    if job.work_limit == 0:
        return ACCURACY
    if job.board.state.size <= _FEW_SEGMENTS and job.tolerance < 0.1 * _ROUGH:
        return _ROUGH
    gap = job.frontier.bound[tally.node] - tally.value
    return max(min(_ROUGH_PART * gap, _ROUGH), ACCURACY) if gap < np.inf else 1e-4


@inner
def _visit(job: _CountSearch, tally: Any) -> tuple[float, _Misfits]:
    """Returns the present node's bound, and the stations that call for a branch."""
    cutoff = tally.value + job.tolerance
    accuracy = _accuracy(job, tally)
    while True:
        bound = _relax(job, tally, job.low, cutoff, accuracy)
        if bound <= cutoff or job.stop[0] == ABORT:
            return bound, _Misfits(0, 0, BranchCandidate(NO_STATE, 0, 0.0, False))
        copy(job.low, job.dive_low)
        misfits = _round(job, False)
        if misfits.stations > 0:
            return bound, misfits
        if accuracy == ACCURACY:
            return -np.inf if not _pack(job, tally) and _set_aside(job, tally, bound) else bound, misfits
        accuracy = ACCURACY


@inner
def _is_tired(job: _CountSearch, tally: Any) -> bool:
    if tally.work >= 2 * job.work_limit + _PATIENCE * (len(job.best.rate_mbps) + len(job.dive_low)):
        return True
    has_something = tally.value > -np.inf or tally.unpacked > 0
    is_told = job.stop[0] != KEEP_GOING
    return bool(job.stop[0] == GIVE_UP or (has_something and (tally.work >= job.work_limit or is_told)))


@inner
def _enter(job: _CountSearch, tally: Any, node: int) -> None:
    tally.node = node
    copy(job.rules.least, job.low)
    copy(job.rules.pool_symbols, job.high)
    narrow(job.frontier, node, job.low, job.high)


@inner
def _branch(job: _CountSearch, tally: Any, misfits: _Misfits) -> int:
    """Leave one side of a count open, and return the likelier."""
    station = misfits.station
    doubt = misfits.doubt
    above = round_up(job.rules, station, doubt.state, doubt.below + 0.5)
    fewer, more = split(job.frontier, tally.node, station, doubt.state, doubt.below, above)
    push(job.frontier, fewer if doubt.rises else more)
    return more if doubt.rises else fewer


@inner
def _next_node(job: _CountSearch, tally: Any, child: int) -> bool:
    """Go on to `child` (ROOT for none) while its bound is near the highest, or else to the open node that has that."""
    frontier = job.frontier
    cutoff = tally.value + job.tolerance
    highest = highest_open(frontier)
    is_tired = _is_tired(job, tally)
    if child != ROOT:
        is_near = frontier.bound[child] >= highest - _PLUNGE * (highest - tally.value)
        if is_near and frontier.bound[child] > cutoff and not is_tired:
            _enter(job, tally, child)
            return True
        push(frontier, child)
        highest = highest_open(frontier)
    if highest > cutoff and not is_tired:
        _enter(job, tally, pop(frontier))
        return True
    tally.settled = max(tally.settled, highest)
    tally.finished = tally.finished and highest <= cutoff
    return False


@inner
def _explore(job: _CountSearch, tally: Any, warm: Ints) -> None:
    """Highest bound first, with dives for a good schedule: often at first, and then now and again."""
    nodes = 0
    while True:
        bound, misfits = _visit(job, tally)
        nodes = nodes + 1
        child = ROOT
        if job.stop[0] == ABORT:
            tally.settled = np.inf
            tally.finished = False
            return
        if misfits.stations > 0 and can_split(job.frontier):
            job.frontier.bound[tally.node] = bound
            child = _branch(job, tally, misfits)
            is_due = nodes % _DIVE_EVERY == 0 or nodes in (6, 16)
            if (misfits.stations > 1 or job.stop[0] != KEEP_GOING) and (tally.value == -np.inf or is_due):
                _dive(job, tally)
        else:
            tally.settled = max(tally.settled, bound)
            tally.finished = tally.finished and misfits.stations == 0
        if nodes == _WARM_AFTER and len(warm) > 0:
            _enter(job, tally, ROOT)
            _start_from(job, warm)
            _dive(job, tally)
        if not _next_node(job, tally, child):
            return


@inner
def _run(job: _CountSearch, tallies: Any, warm: Ints, known: float) -> None:
    tally = tallies[0]
    tally.value = known
    tally.settled = -np.inf
    tally.work = tally.unpacked = 0
    tally.finished = job.work_limit != ROOT_ONLY
    _enter(job, tally, ROOT)
    if job.work_limit != ROOT_ONLY:
        _explore(job, tally, warm)
        return
    tally.settled = _relax(job, tally, job.low, -np.inf, ACCURACY)
    if tally.settled > -np.inf:
        _keep_rates(job.relaxation, job.relaxation.program.z, job.best)


@kernel
def search(
    tree: Tree, grid: FrameGrid, alpha: float, tolerance: float, work_limit: int, warm: Ints, hedge: bool, known: float,
    stop: Ints,
) -> SearchResult:  # fmt: skip
    """`warm`, unless it is empty, holds counts to try first. `hedge` is as for `pack`.

    `known` is the score of a schedule that the caller has. Unless the value found is higher, there is no layout.
    """
    stations, segments = grid.allowed.shape
    most = max(min(_MAX_UNPACKED, 4096 // stations), 1)
    bounds = np.empty(most)
    lows = np.empty((most, stations, STATES), np.int64)
    highs = np.empty((most, stations, STATES), np.int64)
    dive_low = np.empty((stations, STATES), np.int64)
    best = Layout(
        rate_mbps=np.empty(len(tree.station)),
        state=np.empty((stations, segments), np.uint8),
        backhaul=np.empty((stations, segments)),
        price=np.empty((stations, LOADS)),
    )
    low = np.empty((stations, STATES), np.int64)
    high = np.empty((stations, STATES), np.int64)
    frontier = new_frontier(
        min(max(work_limit, 0) // (2 * len(tree.station) + 100) + 64 * stations + 1024, _MOST_NODES)
    )
    job = _CountSearch(
        grid, alpha, tolerance, work_limit, hedge, stop, derive(tree, grid, alpha),
        new_relaxation(tree, alpha, (MASKS - 1) * stations), new_board(stations, segments), frontier,
        low, high, dive_low, best, bounds, lows, highs,
    )  # fmt: skip
    tallies = np.empty(1, _TALLY)
    _run(job, tallies, warm, known)
    board = job.board
    rate = best.rate_mbps
    is_rising = np.empty(len(tree.station), np.bool_)
    is_full = tallies[0].value > known and not mark_rising(
        tree, grid, job.rules, rate, board.load, board.need, board.kept, is_rising
    )
    value = tallies[0].value
    bound = tallies[0].settled
    work = tallies[0].work
    n = tallies[0].unpacked
    return SearchResult(value, bound, work, tallies[0].finished, is_full, best, bounds[:n], lows[:n], highs[:n])
