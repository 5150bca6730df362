"""The exact method: branch and bound on counts, and then slot by slot wherever their loads will not pack."""

import math

import numpy as np

from dtdd.core._arrays import Ints, Masks
from dtdd.model._fairness import pooled_score
from dtdd.model.frame._loads import DOWNLINK, LOADS, UPLINK
from dtdd.model.schedule._layout import FrameGrid, Layout
from dtdd.scheduling.isolated._leftovers import TreeMethod, with_leftovers
from dtdd.scheduling.isolated._max_min import solve_with_fairness
from dtdd.scheduling.isolated._problem import (
    NO_COUNTS,
    TreeOutcome,
    TreeProblem,
    has_fixed_states,
    restrict_flows,
    solve_fixed_states,
)
from dtdd.scheduling.isolated._slot_search import search_slots
from dtdd.scheduling.isolated.kernels._rules import StateRules, derive_rules
from dtdd.scheduling.isolated.kernels._search import SearchResult, search_counts

# This much work is over in a moment, so it runs on the caller's thread. Only a search that needs more
# pays for a thread, on which it starts again.
_FIRST_ROUND_WORK = 2_000_000
_WORK_GROWTH = 4  # From one round to the next.
_MIN_FLOWS_FOR_THREAD = 50_000  # With so many, even the first round is too long for the caller's thread.
_IS_DOWNLINK = [bool(DOWNLINK >> load & 1) for load in range(LOADS)]


def _are_directions_separable(problem: TreeProblem) -> bool:
    """Return whether both directions have traffic but no segment in common, as under a TDD pattern."""
    tree = problem.tree
    allowed_anywhere = np.bitwise_or.reduce(problem.grid.allowed, axis=0)
    allows_both = (allowed_anywhere & DOWNLINK != 0) & (allowed_anywhere & UPLINK != 0)
    return not allows_both.any() and len(set(tree.direction[tree.demand_mbps > 0].tolist())) == 2


def _joint_score(alpha: float, scores: list[float], weights: list[float]) -> float:
    """Return the score of both directions together.

    A direction whose flows are all held at their rates has no weight, and counts only if it cannot be scheduled.
    """
    if min(scores) == -math.inf:
        return -math.inf
    weighted = [i for i, weight in enumerate(weights) if weight > 0]
    return pooled_score(alpha, [scores[i] for i in weighted], [weights[i] for i in weighted])


def _search_each_direction(problem: TreeProblem, split_evenly: bool) -> TreeOutcome:
    """Search the downlink and the uplink apart, and join the results.

    Two searches cost the sum of their sizes, where one over both costs the product.
    """
    outcomes = []
    weights = []
    for direction, mask in enumerate((DOWNLINK, UPLINK)):
        tree = restrict_flows(problem.tree, (problem.tree.direction == direction).astype(float))
        subproblem = problem._replace(tree=tree, work_limit=problem.work_limit // 2)
        subproblem = subproblem.with_allowed(problem.grid.allowed & np.uint8(mask))
        outcomes.append(search_frame(subproblem, split_evenly=split_evenly))
        weights.append(float(tree.weight.sum()))
    dl, ul = outcomes
    layout = None
    if dl.layout and ul.layout:
        layout = Layout(
            rate_mbps=dl.layout.rate_mbps + ul.layout.rate_mbps,
            state=dl.layout.state | ul.layout.state,
            backhaul=dl.layout.backhaul + ul.layout.backhaul,
            price=np.where(_IS_DOWNLINK, dl.layout.price, ul.layout.price),
        )
    return TreeOutcome(
        score=_joint_score(problem.alpha, [dl.score, ul.score], weights),
        bound=_joint_score(problem.alpha, [dl.bound, ul.bound], weights),
        layout=layout,
        work=dl.work + ul.work,
        inner_solves=1,
        is_cut_short=dl.is_cut_short or ul.is_cut_short,
    )


def state_counts(state: Masks, rules: StateRules, grid: FrameGrid) -> Ints:
    """Return the symbols that each station spends in each state [stations, states], as a warm start for a search."""
    masks = rules.mask[:, :, None]
    is_in_state = (state[:, None, :] == masks) & (masks > 0)
    return np.asarray(is_in_state @ grid.length)


def _finish_round(problem: TreeProblem, best: TreeOutcome, result: SearchResult, work_limit: int) -> TreeOutcome:
    """Merge one search on counts into `best`, after a slot-by-slot search of the nodes that did not pack."""
    merged = best._replace(
        bound=result.bound, work=best.work + result.work, inner_solves=1, is_cut_short=not result.finished
    )
    if result.score > best.score:
        merged = merged._replace(
            score=result.score, layout=result.layout, is_pareto_efficient=result.is_pareto_efficient
        )
    if len(result.unpacked_bound):
        rules = derive_rules(problem.tree, problem.grid, problem.alpha)
        merged = search_slots(problem._replace(work_limit=work_limit), rules, merged, result)
    return merged if merged.bound <= best.bound else merged._replace(bound=best.bound)


def search_frame(
    problem: TreeProblem, cutoff: float = -math.inf, warm_counts: Ints = NO_COUNTS, split_evenly: bool = False
) -> TreeOutcome:
    """Find the best schedule that the grid allows, with a bound, for any finite alpha.

    Where loads will not pack, the counts alone give poor schedules, and so prune little. The two searches then take
    turns, in rounds of growing work, and the counts start again from the best schedule so far.

    `cutoff` is ignored: it is there to make this a `TreeMethod`. The last two arguments are as for `search_counts`.
    """
    tree, grid, alpha, tolerance, work_limit, stop_token = problem
    round_work = work_limit if stop_token.is_on_the_clock else min(work_limit, _FIRST_ROUND_WORK)
    best = TreeOutcome(-math.inf, math.inf, None)

    def run_round() -> SearchResult:
        return search_counts(
            tree, grid, alpha, tolerance, round_work, warm_counts, split_evenly, best.score, stop_token.flag
        )

    result = run_round() if len(tree.station) < _MIN_FLOWS_FOR_THREAD else stop_token.run([run_round])[0]
    if result.finished and not len(result.unpacked_bound):
        layout = result.layout if result.score > -math.inf else None
        return TreeOutcome(result.score, result.bound, layout, result.work, 1, result.is_pareto_efficient)
    if not stop_token.is_overdue() and _are_directions_separable(problem):
        return _search_each_direction(problem, split_evenly)
    while not result.finished and best.work + round_work < work_limit and not stop_token.is_on_the_clock:
        has_unpacked = len(result.unpacked_bound) > 0
        best = _finish_round(problem, best, result, min(best.work + result.work + round_work, work_limit))
        if best.bound <= best.score + tolerance or (best.layout and stop_token.expired()):
            return best._replace(is_cut_short=best.bound > best.score + tolerance)
        work_left = max(work_limit - best.work, 0)
        if has_unpacked or round_work == _FIRST_ROUND_WORK:
            round_work = min(_WORK_GROWTH * round_work, work_left)
        else:
            round_work = work_left
        result = stop_token.run([run_round])[0]
    return _finish_round(problem, best, result, work_limit)


def solve_with_leftovers(problem: TreeProblem, method: TreeMethod) -> TreeOutcome:
    """Run a method under the problem's fairness rule, and then hand out the airtime that it leaves idle."""
    return with_leftovers(problem, solve_with_fairness(problem, method), method)


def optimal(problem: TreeProblem) -> TreeOutcome:
    """Schedule one tree by the exact method, under any fairness rule."""
    return solve_with_leftovers(problem, search_frame)


def optimal_bound(problem: TreeProblem) -> TreeOutcome:
    """Run the exact method for its bound alone, without handing out idle airtime."""
    return solve_with_fairness(problem, search_frame)


def inner_method(grid: FrameGrid) -> TreeMethod:
    """Return the method that finds the best allocation on a grid that fixes who transmits.

    That is the inner optimiser, unless a tdm relay may still choose a side, which takes a search.
    """
    return solve_fixed_states if has_fixed_states(grid) else search_frame
