"""The exact method: search the slot counts, and search slot by slot wherever their loads will not pack."""

import math

import numpy as np

from dtdd.model._arrays import DOWNLINK, LOADS, UPLINK, Grid, Ints, Layout, Masks
from dtdd.model._fairness import pooled_score
from dtdd.scheduling.exact._leftovers import Method, with_leftovers
from dtdd.scheduling.exact._max_min import fairly
from dtdd.scheduling.exact._problem import NO_COUNTS, Outcome, Problem, fixed_states, is_decided, switched_off
from dtdd.scheduling.exact._slot_search import search_slots
from dtdd.scheduling.exact.kernels._rules import Rules, derive
from dtdd.scheduling.exact.kernels._search import Found, search

# This much work is over in a moment, so it runs on the caller's thread. Only a search that needs more
# pays for a thread, on which it starts again.
_MOMENT = 2_000_000
_IS_DOWNLINK = [bool(DOWNLINK >> load & 1) for load in range(LOADS)]


def _directions_apart(problem: Problem) -> bool:
    """Whether both directions have traffic, but no piece in common, as under a pattern."""
    tree, anyone = problem.tree, np.bitwise_or.reduce(problem.grid.allowed, axis=0)
    in_both = (anyone & DOWNLINK != 0) & (anyone & UPLINK != 0)
    return not in_both.any() and len(set(tree.direction[tree.demand_mbps > 0].tolist())) == 2


def _pooled(alpha: float, scores: list[float], weights: list[float]) -> float:
    """A direction whose flows are all held has no weight, and counts only if it cannot be scheduled."""
    if min(scores) == -math.inf:
        return -math.inf
    return pooled_score(alpha, *zip(*((s, w) for s, w in zip(scores, weights, strict=True) if w > 0), strict=True))


def _each_direction(problem: Problem, hedge: bool) -> Outcome:
    """Two searches cost the sum of their sizes, where one over both costs the product."""
    tree, grid = problem.tree, problem.grid
    parts, weights = [], []
    for way, loads in enumerate((DOWNLINK, UPLINK)):
        own = problem._replace(
            tree=switched_off(tree, 1.0 * (tree.direction == way)), work_limit=problem.work_limit // 2
        )
        parts.append(search_frame(own.with_allowed(grid.allowed & np.uint8(loads)), hedge=hedge))
        weights.append(float(own.tree.weight.sum()))
    (down, up), layout = (part.layout for part in parts), None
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


def counts_in(state: Masks, rules: Rules, grid: Grid) -> Ints:
    """The symbols that each station spends in each of its states, as a search's warm start."""
    states = rules.mask[:, :, None]
    return np.asarray(((state[:, None, :] == states) & (states > 0)) @ grid.length)


def search_frame(problem: Problem, cutoff: float = -math.inf, warm: Ints = NO_COUNTS, hedge: bool = False) -> Outcome:
    """The best schedule that the grid allows, for any finite alpha."""
    tree, grid, alpha, tolerance, work_limit, control = problem

    def run(limit: int = work_limit) -> Found:
        return search(tree, grid, alpha, tolerance, limit, warm, hedge, control.stop)

    first_limit = work_limit if control.is_on_the_clock else min(work_limit, _MOMENT)
    found = run(first_limit) if len(tree.station) < 50_000 else None
    is_open = found is None or not found.finished or len(found.unpacked_bound)
    if is_open and not control.is_overdue() and _directions_apart(problem):
        return _each_direction(problem, hedge)
    if found is None or (not found.finished and work_limit > first_limit):
        found = control.run([run])[0]
    layout = found.layout if found.value > -math.inf else None
    best = Outcome(found.value, found.bound, layout, found.work, 1, found.is_full, not found.finished)
    if len(found.unpacked_bound):
        best = search_slots(problem, derive(tree, grid, alpha), best, found)
    return best


def in_full(problem: Problem, method: Method) -> Outcome:
    """Run a method under the problem's fairness rule, and hand out what that leaves idle."""
    return with_leftovers(problem, fairly(problem, method), method)


def optimal(problem: Problem) -> Outcome:
    return in_full(problem, search_frame)


def optimal_bound(problem: Problem) -> Outcome:
    """For a caller that needs the proof, and not the schedule."""
    return fairly(problem, search_frame)


def inner_method(grid: Grid) -> Method:
    """What finds the best allocation on a grid that fixes who transmits. A tdm relay may still choose a side."""
    return fixed_states if is_decided(grid) else search_frame
