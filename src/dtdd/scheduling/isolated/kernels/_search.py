"""Best-first branch and bound on counts: the time that each station spends in each state."""

from typing import Any, NamedTuple

import numpy as np

from dtdd.core._arrays import Floats, Ints
from dtdd.core.kernels._interior import ACCURACY
from dtdd.core.kernels._tools import copy
from dtdd.model.frame._loads import LOADS, MASKS
from dtdd.model.network._tree import Tree
from dtdd.model.schedule._layout import FrameGrid, Layout
from dtdd.runtime._stop import ABORT, GIVE_UP, KEEP_GOING
from dtdd.runtime.jit._decorators import inner, kernel
from dtdd.scheduling.isolated.kernels._frontier import (
    ROOT,
    apply_branches,
    can_split,
    highest_open_bound,
    new_frontier,
    pop,
    push,
    split,
)
from dtdd.scheduling.isolated.kernels._packing import new_board
from dtdd.scheduling.isolated.kernels._relaxation import new_relaxation
from dtdd.scheduling.isolated.kernels._room import mark_rising
from dtdd.scheduling.isolated.kernels._rules import MAX_STATES, derive_rules, round_up
from dtdd.scheduling.isolated.kernels._search_node import (
    TALLY_DTYPE,
    CountSearch,
    FractionalCounts,
    dive,
    relax_node,
    save_rates_and_prices,
    solve_node,
)

ROOT_ONLY = -1  # As a work limit: return the root relaxation's bound, rates and prices.
_NO_CHILD = ROOT
_MAX_NODES = 4_000_000
_MAX_UNPACKED = 256
_NODES_PER_DIVE = 64
_NODES_BEFORE_WARM_START = 4  # A search that ends sooner would lose more by trying old counts than it could gain.
_PLUNGE_PART = 0.1  # The search stays on its branch while that is within this part of the gap from the highest bound.
_FIRST_SCHEDULE_WORK = 100_000  # Per flow and station: the extra work that may go into finding any schedule.


class SearchResult(NamedTuple):
    """The best schedule and the bound from a search on counts, and the nodes that it left to the slot search."""

    score: float  # -inf if there is no schedule.
    bound: float  # On all nodes but the unpacked ones.
    work: int
    finished: bool  # Whether the search ran to its end.
    is_pareto_efficient: bool  # Whether no flow can rise at no cost to another.
    layout: Layout
    unpacked_bound: Floats  # [n] of the nodes whose counts fit but whose loads would not pack
    unpacked_low: Ints  # [n, stations, states]
    unpacked_high: Ints


@inner
def _set_warm_start(search: CountSearch, warm_counts: Ints) -> None:
    """Have the next dive try given counts, at each station where they hold its guarantees."""
    min_counts = search.rules.min_symbols
    for station in range(len(warm_counts)):
        is_enough = True
        for state in range(MAX_STATES):
            is_enough = is_enough and warm_counts[station, state] >= min_counts[station, state]
        copy(warm_counts[station] if is_enough else min_counts[station], search.dive_low[station])


@inner
def _has_hit_limit(search: CountSearch, tally: Any) -> bool:
    """Return whether work or time has run out. A search that has found nothing yet gets longer."""
    network_size = len(search.incumbent.rate_mbps) + len(search.dive_low)
    if tally.work >= 2 * search.work_limit + _FIRST_SCHEDULE_WORK * network_size:
        return True
    has_result = tally.best_score > -np.inf or tally.unpacked > 0
    should_wrap_up = tally.work >= search.work_limit or search.stop[0] != KEEP_GOING
    return bool(search.stop[0] == GIVE_UP or (has_result and should_wrap_up))


@inner
def _enter_node(search: CountSearch, tally: Any, node: int) -> None:
    """Make a node the current one, and set its bounds on counts."""
    tally.node = node
    copy(search.rules.min_symbols, search.low)
    copy(search.rules.pool_symbols, search.high)
    apply_branches(search.frontier, node, search.low, search.high)


@inner
def _branch(search: CountSearch, tally: Any, fractional: FractionalCounts) -> int:
    """Split the current node on a fractional count. Returns the likelier child, and puts the other on the heap."""
    station = fractional.station
    candidate = fractional.candidate
    rounded_up = round_up(search.rules, station, candidate.state, candidate.rounded_down + 0.5)
    down, up = split(search.frontier, tally.node, station, candidate.state, candidate.rounded_down, rounded_up)
    push(search.frontier, down if candidate.prefers_up else up)
    return up if candidate.prefers_up else down


@inner
def _enter_next_node(search: CountSearch, tally: Any, child: int) -> bool:
    """Plunge into `child` if its bound is near the highest, or else enter the open node that has the highest.

    Returns False if the search is over.
    """
    frontier = search.frontier
    cutoff = tally.best_score + search.tolerance
    highest = highest_open_bound(frontier)
    has_hit_limit = _has_hit_limit(search, tally)
    if child != _NO_CHILD:
        is_near = frontier.bound[child] >= highest - _PLUNGE_PART * (highest - tally.best_score)
        if is_near and frontier.bound[child] > cutoff and not has_hit_limit:
            _enter_node(search, tally, child)
            return True
        push(frontier, child)
        highest = highest_open_bound(frontier)
    if highest > cutoff and not has_hit_limit:
        _enter_node(search, tally, pop(frontier))
        return True
    tally.closed_bound = max(tally.closed_bound, highest)
    tally.finished = tally.finished and highest <= cutoff
    return False


@inner
def _explore(search: CountSearch, tally: Any, warm_counts: Ints) -> None:
    """Solve nodes, highest bound first, with dives for a good schedule: often at first, and then now and again."""
    nodes = 0
    while True:
        bound, fractional = solve_node(search, tally)
        nodes += 1
        child = _NO_CHILD
        if search.stop[0] == ABORT:
            tally.closed_bound = np.inf
            tally.finished = False
            return
        if fractional.stations > 0 and can_split(search.frontier):
            search.frontier.bound[tally.node] = bound
            child = _branch(search, tally, fractional)
            is_dive_useful = fractional.stations > 1 or search.stop[0] != KEEP_GOING
            is_dive_due = tally.best_score == -np.inf or nodes % _NODES_PER_DIVE == 0 or nodes in (6, 16)
            if is_dive_useful and is_dive_due:
                dive(search, tally)
        else:
            tally.closed_bound = max(tally.closed_bound, bound)
            tally.finished = tally.finished and fractional.stations == 0
        if nodes == _NODES_BEFORE_WARM_START and len(warm_counts) > 0:
            _enter_node(search, tally, ROOT)
            _set_warm_start(search, warm_counts)
            dive(search, tally)
        if not _enter_next_node(search, tally, child):
            return


@inner
def _run(search: CountSearch, tallies: Any, warm_counts: Ints, known_score: float) -> None:
    """Start the tally, and search from the root, or under ROOT_ONLY just relax the root."""
    tally = tallies[0]
    tally.best_score = known_score
    tally.closed_bound = -np.inf
    tally.work = tally.unpacked = 0
    tally.finished = search.work_limit != ROOT_ONLY
    _enter_node(search, tally, ROOT)
    if search.work_limit != ROOT_ONLY:
        _explore(search, tally, warm_counts)
        return
    tally.closed_bound = relax_node(search, tally, search.low, -np.inf, ACCURACY)
    if tally.closed_bound > -np.inf:
        save_rates_and_prices(search.relaxation, search.relaxation.program.z, search.incumbent)


@kernel
def search_counts(
    tree: Tree,
    grid: FrameGrid,
    alpha: float,
    tolerance: float,
    work_limit: int,
    warm_counts: Ints,
    split_evenly: bool,
    known_score: float,
    stop: Ints,
) -> SearchResult:
    """Maximise a tree's alpha-fair utility on a frame, by branch and bound on counts.

    `warm_counts` [stations, states], unless it is empty, is a warm start. `split_evenly` is as for `pack`.
    `known_score` is that of a schedule which the caller has. The layout is valid only if the result scores higher.
    """
    stations, segments = grid.allowed.shape
    flows = len(tree.station)
    max_unpacked = max(min(_MAX_UNPACKED, 4096 // stations), 1)
    max_nodes = min(max(work_limit, 0) // (2 * flows + 100) + 64 * stations + 1024, _MAX_NODES)
    layout = Layout(
        rate_mbps=np.empty(flows),
        state=np.empty((stations, segments), np.uint8),
        backhaul=np.empty((stations, segments)),
        price=np.empty((stations, LOADS)),
    )
    search = CountSearch(
        grid=grid,
        alpha=alpha,
        tolerance=tolerance,
        work_limit=work_limit,
        split_evenly=split_evenly,
        stop=stop,
        rules=derive_rules(tree, grid, alpha),
        relaxation=new_relaxation(tree, alpha, (MASKS - 1) * stations),
        board=new_board(stations, segments),
        frontier=new_frontier(max_nodes),
        low=np.empty((stations, MAX_STATES), np.int64),
        high=np.empty((stations, MAX_STATES), np.int64),
        dive_low=np.empty((stations, MAX_STATES), np.int64),
        incumbent=layout,
        unpacked_bound=np.empty(max_unpacked),
        unpacked_low=np.empty((max_unpacked, stations, MAX_STATES), np.int64),
        unpacked_high=np.empty((max_unpacked, stations, MAX_STATES), np.int64),
    )
    tallies = np.empty(1, TALLY_DTYPE)
    _run(search, tallies, warm_counts, known_score)
    board = search.board  # Its arrays are free now to serve as working memory.
    is_rising = np.empty(flows, np.bool_)
    is_pareto_efficient = tallies[0].best_score > known_score and not mark_rising(
        tree, grid, search.rules, layout.rate_mbps, board.load, board.counts, board.packed_part, is_rising
    )
    unpacked = tallies[0].unpacked
    return SearchResult(
        score=tallies[0].best_score,
        bound=tallies[0].closed_bound,
        work=tallies[0].work,
        finished=tallies[0].finished,
        is_pareto_efficient=is_pareto_efficient,
        layout=layout,
        unpacked_bound=search.unpacked_bound[:unpacked],
        unpacked_low=search.unpacked_low[:unpacked],
        unpacked_high=search.unpacked_high[:unpacked],
    )
