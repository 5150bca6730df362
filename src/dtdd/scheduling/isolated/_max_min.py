"""Max-min fairness, as a search for the highest level at which rate / weight can be guaranteed to every flow.

Each trial is a proportionally fair problem with those guarantees, so that whatever the weakest flows cannot
use is shared out and not left idle.
"""

import math
from collections.abc import Callable

import numpy as np

from dtdd.model._fairness import score_of
from dtdd.model.network._tree import Tree
from dtdd.scheduling.isolated._problem import Outcome, Problem
from dtdd.scheduling.isolated.kernels._rules import derive, first_overloaded

_LEFTOVER_TOLERANCE = 1e-3
_FINEST = 2e-7
# Scores past any rate / weight that the limits on input allow.
_LOWEST = -70.0
_HIGHEST = 50.0


def _at_level(tree: Tree, score: float) -> Tree:
    return tree._replace(min_mbps=np.clip(tree.weight * math.exp(score), tree.min_mbps, tree.demand_mbps))


def _count_bound(problem: Problem) -> float:
    """The highest level that every station's slot counts allow."""

    def fits(score: float) -> bool:
        return first_overloaded(derive(_at_level(problem.tree, score), problem.grid, 1.0)) < 0

    low = _LOWEST
    high = _HIGHEST
    if fits(high):
        return math.inf
    if not fits(low):
        return -math.inf
    while high - low > 1e-9:
        middle = (low + high) / 2
        low, high = (middle, high) if fits(middle) else (low, middle)
    return high


def fairly(problem: Problem, method: Callable[[Problem, float], Outcome], cutoff: float = -math.inf) -> Outcome:
    """Run a method under the problem's fairness rule. It may end early if it cannot pass `cutoff`."""
    if problem.alpha != math.inf:
        return method(problem, cutoff)
    tree = problem.tree
    on = tree.demand_mbps > 0
    bound = ceiling = _count_bound(problem)
    best = Outcome(-math.inf, bound, None)
    work = 0
    is_cut_short = False
    floor = cutoff
    drop = 0.02
    trial = min(ceiling - _FINEST / 2, _HIGHEST)
    while ceiling > floor and trial > _LOWEST:
        level = problem._replace(
            tree=_at_level(tree, trial), alpha=1.0, tolerance=_LEFTOVER_TOLERANCE, work_limit=problem.work_limit // 8
        )
        found = method(level, -math.inf)
        work += found.work
        if found.layout:
            value = score_of(math.inf, found.layout.rate_mbps[on], tree.weight[on], tree.demand_mbps[on])
            best = max(best, found._replace(value=value), key=lambda o: o.value)
            floor = max(value, trial)
        else:
            ceiling = trial
            is_cut_short = is_cut_short or found.is_cut_short
            bound = trial if found.bound == -math.inf else bound
        step = max(problem.tolerance / 2, _FINEST)
        if floor == math.inf or ceiling - floor <= step or (best.layout and problem.stop_token.expired()):
            break
        if ceiling == _HIGHEST:  # Every demand fits the counts but not the slots; start from the largest.
            ceiling = float(np.log(np.max(tree.demand_mbps[on] / tree.weight[on])))
        if floor == -math.inf:
            trial = ceiling - drop
            drop = 4 * drop
        else:
            trial = (floor + ceiling) / 2 if best.layout else floor + step / 2
    return Outcome(best.value, max(bound, best.value), best.layout, work, inner_solves=1, is_cut_short=is_cut_short)
