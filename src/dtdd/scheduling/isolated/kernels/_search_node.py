"""The work at one node of the branch and bound on counts: relax, round, pack and dive. `_search` picks the nodes."""

from typing import Any, NamedTuple

import numpy as np

from dtdd.core._arrays import Floats, Ints
from dtdd.core.kernels._interior import ACCURACY
from dtdd.core.kernels._tools import copy
from dtdd.core.kernels._utility import score_rates
from dtdd.model._names import TDM
from dtdd.model.frame._loads import ANY_LOAD, LOADS, MASKS
from dtdd.model.kernels._loads import station_loads
from dtdd.model.network._tree import Tree
from dtdd.model.schedule._layout import FrameGrid, Layout
from dtdd.runtime._stop import ABORT, GIVE_UP, KEEP_GOING
from dtdd.runtime.jit._decorators import inner
from dtdd.scheduling.isolated.kernels._counts import (
    NO_ROW,
    NO_STATE,
    BranchCandidate,
    bounds_conflict,
    costliest_count,
    fix_counts,
    round_counts,
    row_limit,
)
from dtdd.scheduling.isolated.kernels._frontier import Frontier
from dtdd.scheduling.isolated.kernels._packing import ALL_FIT, MAX_ATTEMPTS, PackingBoard, pack, packed_rates
from dtdd.scheduling.isolated.kernels._relaxation import Relaxation, add_row, solve_relaxation, station_price
from dtdd.scheduling.isolated.kernels._rules import StateRules

_ROUGH_ACCURACY = 1e-2
_ACCURACY_PER_GAP = 0.02
_SMALL_GRID = 120  # Stations times segments.
_GUARANTEE_TOLERANCE = 1e-9  # Relative.

# The scalars that change as the search goes. A named tuple cannot change, so they are in a record, the `tally`.
TALLY_DTYPE = np.dtype((np.record, [
    ("best_score", "f8"),
    ("closed_bound", "f8"),  # The highest bound of the nodes that are settled or given up.
    ("work", "i8"),
    ("node", "i8"),  # The current node.
    ("unpacked", "i8"),  # How many nodes were set aside.
    ("finished", "?"),  # False once a node is given up.
]), align=True)  # fmt: skip


class CountSearch(NamedTuple):
    """The inputs and working arrays of one branch and bound on counts."""

    grid: FrameGrid
    alpha: float
    tolerance: float
    work_limit: int
    split_evenly: bool  # As for `pack`.
    stop: Ints
    rules: StateRules
    relaxation: Relaxation
    board: PackingBoard
    frontier: Frontier
    low: Ints  # [stations, states] the current node's bounds on counts
    high: Ints
    dive_low: Ints  # [stations, states] the counts that a dive has fixed
    incumbent: Layout  # The best schedule so far.
    unpacked_bound: Floats  # [n] the nodes that were set aside, as in `SearchResult`
    unpacked_low: Ints
    unpacked_high: Ints


class FractionalCounts(NamedTuple):
    """How many stations' counts do not round to fit, and the count among them whose rounding costs most."""

    stations: int
    station: int
    candidate: BranchCandidate


@inner
def _set_rows(grid: FrameGrid, rules: StateRules, relaxation: Relaxation, low: Ints, high: Ints) -> bool:
    """Give the relaxation the rows that some bounds on counts imply. Returns whether the bounds can be met at all."""
    rows = 0
    for station in range(len(low)):
        if bounds_conflict(rules, low, high, station):
            return False
        relaxation.system.first_row[station] = rows
        for mask in range(1, MASKS):
            if rules.row_states[station, mask]:
                limit = row_limit(rules, low, high, station, rules.row_states[station, mask])
                if limit != NO_ROW:
                    add_row(relaxation, rows, station, mask, limit / grid.frame_symbols)
                    rows += 1
    relaxation.system.first_row[len(low)] = rows
    return True


@inner
def relax_node(search: CountSearch, tally: Any, low: Ints, cutoff: float, accuracy: float) -> float:
    """Solve the current node's relaxation with the lower bounds `low`, and return its bound.

    If that passes the cutoff, the board gets the solution's loads.
    """
    relaxation = search.relaxation
    if not _set_rows(search.grid, search.rules, relaxation, low, search.high):
        return -np.inf
    bound, work = solve_relaxation(relaxation, search.alpha, cutoff, accuracy, search.stop)
    tally.work += work
    bound = min(bound, search.frontier.bound[tally.node])
    if bound > cutoff:
        station_loads(relaxation.system.tree, relaxation.program.z, float(search.grid.frame_symbols), search.board.load)
    return bound


@inner
def _round_stations(search: CountSearch, is_diving: bool) -> FractionalCounts:
    """Round the board's loads to counts, and fix in `dive_low` those of each station where they had to be cut.

    Returns how many such stations there are and, unless diving, the count to branch on.
    """
    rules = search.rules
    board = search.board
    fractional_stations = 0
    max_loss = -1.0
    branch_station = 0
    branch_candidate = BranchCandidate(NO_STATE, 0, 0.0, False)
    for station in range(len(board.counts)):
        candidate = round_counts(search.grid.rule[station], rules, board.load, search.dive_low, board.counts, station)
        if candidate.state == NO_STATE:
            continue
        fractional_stations += 1
        fix_counts(rules, board.counts, search.dive_low, station)
        if is_diving:
            continue
        if search.grid.rule[station] == TDM and station > 0:
            costliest = costliest_count(rules, board.load, search.low, station)
            if costliest.state != NO_STATE:
                candidate = costliest
        loss = candidate.loss * station_price(search.relaxation, station, ANY_LOAD)
        if loss > max_loss:
            max_loss = loss
            branch_station = station
            branch_candidate = candidate
    return FractionalCounts(fractional_stations, branch_station, branch_candidate)


@inner
def save_rates_and_prices(relaxation: Relaxation, rate_mbps: Floats, layout: Layout) -> None:
    """Copy some rates into a layout, with the relaxation's price for each load."""
    copy(rate_mbps, layout.rate_mbps)
    for station in range(len(layout.price)):
        for load in range(LOADS):
            layout.price[station, load] = station_price(relaxation, station, 1 << load)


@inner
def _score_if_feasible(tree: Tree, rate_mbps: Floats, alpha: float) -> float:
    """Return the score of some rates, or -inf if they miss a guarantee."""
    for flow in range(len(rate_mbps)):
        if rate_mbps[flow] < tree.min_mbps[flow] * (1.0 - _GUARANTEE_TOLERANCE):
            return -np.inf
    return score_rates(tree.weight, rate_mbps, alpha)


@inner
def _try_packing(search: CountSearch, tally: Any) -> bool:
    """Pack the board's loads, keeping any attempt that beats the incumbent. Returns whether they all fitted."""
    tree = search.relaxation.system.tree
    board = search.board
    rate_mbps = search.relaxation.base_mbps
    attempts = 0
    all_fit = False
    while attempts < MAX_ATTEMPTS and not all_fit:
        all_fit = pack(tree, search.grid, search.rules, board, attempts, search.split_evenly) == ALL_FIT
        attempts += 1
        packed_rates(tree, board.packed_part, search.relaxation.program.z, rate_mbps)
        score = _score_if_feasible(tree, rate_mbps, search.alpha)
        if score > tally.best_score:
            tally.best_score = score
            save_rates_and_prices(search.relaxation, rate_mbps, search.incumbent)
            copy(board.state, search.incumbent.state)
            copy(board.backhaul, search.incumbent.backhaul)
    tally.work += (attempts if all_fit else attempts + 1) * board.state.size // 2
    return all_fit


@inner
def _must_stop_diving(search: CountSearch, tally: Any) -> bool:
    stop = search.stop
    return bool(stop[0] != KEEP_GOING and (stop[0] in (GIVE_UP, ABORT) or tally.best_score > -np.inf))


@inner
def dive(search: CountSearch, tally: Any) -> None:
    """Look for a good schedule by fixing rounded counts and solving again, until all fit. This proves nothing."""
    for _ in range(2 * len(search.dive_low) + 3):
        if _must_stop_diving(search, tally):
            return
        if relax_node(search, tally, search.dive_low, tally.best_score, ACCURACY) <= tally.best_score:
            return
        if search.stop[0] != ABORT and _round_stations(search, True).stations == 0:
            _try_packing(search, tally)
            return


@inner
def _set_aside(search: CountSearch, tally: Any, bound: float) -> bool:
    """List a node that would not pack for the slot-by-slot search. Returns False if the list is full."""
    if tally.unpacked == len(search.unpacked_bound):
        return False
    search.unpacked_bound[tally.unpacked] = bound
    copy(search.low, search.unpacked_low[tally.unpacked])
    copy(search.high, search.unpacked_high[tally.unpacked])
    tally.unpacked += 1
    return True


@inner
def _first_accuracy(search: CountSearch, tally: Any) -> float:
    """Return the accuracy for a node's first solve.

    A node that will branch needs no fine answer: on a small grid, whole slots cost far more than the tolerance.
    """
    if search.work_limit == 0:
        return ACCURACY
    if search.board.state.size <= _SMALL_GRID and search.tolerance < 0.1 * _ROUGH_ACCURACY:
        return _ROUGH_ACCURACY
    gap = search.frontier.bound[tally.node] - tally.best_score
    return max(min(_ACCURACY_PER_GAP * gap, _ROUGH_ACCURACY), ACCURACY) if gap < np.inf else 1e-4


@inner
def solve_node(search: CountSearch, tally: Any) -> tuple[float, FractionalCounts]:
    """Bound the current node, and pack it if its counts round to fit. Returns its bound and its fractional counts.

    The bound is -inf for a node that was set aside, since the list of unpacked nodes then carries it.
    """
    cutoff = tally.best_score + search.tolerance
    accuracy = _first_accuracy(search, tally)
    while True:
        bound = relax_node(search, tally, search.low, cutoff, accuracy)
        if bound <= cutoff or search.stop[0] == ABORT:
            return bound, FractionalCounts(0, 0, BranchCandidate(NO_STATE, 0, 0.0, False))
        copy(search.low, search.dive_low)
        fractional = _round_stations(search, False)
        if fractional.stations > 0:
            return bound, fractional
        if accuracy == ACCURACY:
            if not _try_packing(search, tally) and _set_aside(search, tally, bound):
                return -np.inf, fractional
            return bound, fractional
        accuracy = ACCURACY
