"""The exact method: search the slot counts, and search slot by slot wherever their loads will not pack."""

import math

import numpy as np

from dtdd.core._arrays import Ints, Masks
from dtdd.model._fairness import pooled_score
from dtdd.model.frame._loads import DOWNLINK, LOADS, UPLINK
from dtdd.model.schedule._layout import FrameGrid, Layout
from dtdd.scheduling.isolated._leftovers import TreeMethod, with_leftovers
from dtdd.scheduling.isolated._max_min import fairly
from dtdd.scheduling.isolated._problem import NO_COUNTS, Outcome, Problem, fixed_states, is_decided, switched_off
from dtdd.scheduling.isolated._slot_search import search_slots
from dtdd.scheduling.isolated.kernels._rules import StateRules, derive
from dtdd.scheduling.isolated.kernels._search import SearchResult, search

# This much work is over in a moment, so it runs on the caller's thread. Only a search that needs more
# pays for a thread, on which it starts again.
_MOMENT = 2_000_000
_GROWTH = 4
_IS_DOWNLINK = [bool(DOWNLINK >> load & 1) for load in range(LOADS)]


def _directions_apart(problem: Problem) -> bool:
    """Whether both directions have traffic, but no segment in common, as under a pattern."""
    tree = problem.tree
    anyone = np.bitwise_or.reduce(problem.grid.allowed, axis=0)
    in_both = (anyone & DOWNLINK != 0) & (anyone & UPLINK != 0)
    return not in_both.any() and len(set(tree.direction[tree.demand_mbps > 0].tolist())) == 2


def _pooled(alpha: float, scores: list[float], weights: list[float]) -> float:
    """A direction whose flows are all held has no weight, and counts only if it cannot be scheduled."""
    if min(scores) == -math.inf:
        return -math.inf
    return pooled_score(alpha, *zip(*((s, w) for s, w in zip(scores, weights, strict=True) if w > 0), strict=True))


def _each_direction(problem: Problem, hedge: bool) -> Outcome:
    """Two searches cost the sum of their sizes, where one over both costs the product."""
    tree = problem.tree
    grid = problem.grid
    parts = []
    weights = []
    for direction, loads in enumerate((DOWNLINK, UPLINK)):
        own = problem._replace(
            tree=switched_off(tree, 1.0 * (tree.direction == direction)), work_limit=problem.work_limit // 2
        )
        parts.append(search_frame(own.with_allowed(grid.allowed & np.uint8(loads)), hedge=hedge))
        weights.append(float(own.tree.weight.sum()))
    (down, up) = (part.layout for part in parts)
    layout = None
    if down and up:
        price = np.where(_IS_DOWNLINK, down.price, up.price)
        layout = Layout(down.rate_mbps + up.rate_mbps, down.state | up.state, down.backhaul + up.backhaul, price)
    return Outcome(
        value=_pooled(problem.alpha, [part.value for part in parts], weights),
        bound=_pooled(problem.alpha, [part.bound for part in parts], weights),
        layout=layout,
        work=sum(part.work for part in parts),
        inner_solves=1,
        is_cut_short=any(part.is_cut_short for part in parts),
    )


def counts_in(state: Masks, rules: StateRules, grid: FrameGrid) -> Ints:
    """The symbols that each station spends in each of its states, as a search's warm start."""
    states = rules.mask[:, :, None]
    return np.asarray(((state[:, None, :] == states) & (states > 0)) @ grid.length)


def _merged(problem: Problem, best: Outcome, found: SearchResult, most_work: int) -> Outcome:
    """What is known after one more search of the counts, and a search of the slots where those did not pack."""
    own = best._replace(bound=found.bound, work=best.work + found.work, inner_solves=1, is_cut_short=not found.finished)
    if found.value > best.value:
        own = own._replace(value=found.value, layout=found.layout, is_full=found.is_full)
    if len(found.unpacked_bound):
        rules = derive(problem.tree, problem.grid, problem.alpha)
        own = search_slots(problem._replace(work_limit=most_work), rules, own, found)
    return own if own.bound <= best.bound else own._replace(bound=best.bound)


def search_frame(problem: Problem, cutoff: float = -math.inf, warm: Ints = NO_COUNTS, hedge: bool = False) -> Outcome:
    """The best schedule that the grid allows, for any finite alpha.

    Where loads will not pack, the counts alone give poor schedules, and so prune little. The two searches then take
    turns, each time with more work, and the counts start again from the best schedule so far.
    """
    tree, grid, alpha, tolerance, work_limit, control = problem
    limit = work_limit if control.is_on_the_clock else min(work_limit, _MOMENT)
    best = Outcome(-math.inf, math.inf, None)

    def run() -> SearchResult:
        return search(tree, grid, alpha, tolerance, limit, warm, hedge, best.value, control.flag)

    found = run() if len(tree.station) < 50_000 else control.run([run])[0]
    is_open = not found.finished or len(found.unpacked_bound)
    if not is_open:
        return Outcome(
            found.value, found.bound, found.layout if found.value > -math.inf else None, found.work, 1, found.is_full
        )
    if not control.is_overdue() and _directions_apart(problem):
        return _each_direction(problem, hedge)
    while not found.finished and best.work + limit < work_limit and not control.is_on_the_clock:
        is_unpacked = len(found.unpacked_bound) > 0
        best = _merged(problem, best, found, min(best.work + found.work + limit, work_limit))
        if best.bound <= best.value + tolerance or (best.layout and control.expired()):
            return best._replace(is_cut_short=best.bound > best.value + tolerance)
        left = max(work_limit - best.work, 0)
        limit = min(_GROWTH * limit, left) if is_unpacked or limit == _MOMENT else left
        found = control.run([run])[0]
    return _merged(problem, best, found, work_limit)


def in_full(problem: Problem, method: TreeMethod) -> Outcome:
    """Run a method under the problem's fairness rule, and hand out what that leaves idle."""
    return with_leftovers(problem, fairly(problem, method), method)


def optimal(problem: Problem) -> Outcome:
    return in_full(problem, search_frame)


def optimal_bound(problem: Problem) -> Outcome:
    """For a caller that needs the proof, and not the schedule."""
    return fairly(problem, search_frame)


def inner_method(grid: FrameGrid) -> TreeMethod:
    """What finds the best allocation on a grid that fixes who transmits. A tdm relay may still choose a side."""
    return fixed_states if is_decided(grid) else search_frame
