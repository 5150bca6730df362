"""Max-min fairness, by bisection on the level: the logarithm of the rate / weight that every flow is guaranteed.

Each trial is a proportionally fair problem with those guarantees, so that whatever the weakest flows cannot
use is shared out and not left idle.
"""

import math

import numpy as np

from dtdd.model._fairness import score_of
from dtdd.model.network._tree import Tree
from dtdd.scheduling.isolated._leftovers import TreeMethod
from dtdd.scheduling.isolated._problem import TreeOutcome, TreeProblem
from dtdd.scheduling.isolated.kernels._rules import derive_rules, first_overloaded

_TRIAL_TOLERANCE = 1e-3  # For sharing out what a trial's guarantees leave.
_LEVEL_TOLERANCE = 2e-7  # The finest that the bisection goes.
# Levels past any rate / weight that the limits on input allow.
_MIN_LEVEL = -70.0
_MAX_LEVEL = 50.0


def _guarantee_level(tree: Tree, level: float) -> Tree:
    """Return the tree with every guarantee raised to weight * exp(level), but not past the flow's demand."""
    return tree._replace(min_mbps=np.clip(tree.weight * math.exp(level), tree.min_mbps, tree.demand_mbps))


def _level_bound(problem: TreeProblem) -> float:
    """Return the highest level that every station's counts allow."""

    def fits(level: float) -> bool:
        return first_overloaded(derive_rules(_guarantee_level(problem.tree, level), problem.grid, 1.0)) < 0

    low = _MIN_LEVEL
    high = _MAX_LEVEL
    if fits(high):
        return math.inf
    if not fits(low):
        return -math.inf
    while high - low > 1e-9:
        middle = (low + high) / 2
        if fits(middle):
            low = middle
        else:
            high = middle
    return high


def _trial_problem(problem: TreeProblem, level: float) -> TreeProblem:
    """Return the proportionally fair problem in which a level is guaranteed."""
    tree = _guarantee_level(problem.tree, level)
    return problem._replace(tree=tree, alpha=1.0, tolerance=_TRIAL_TOLERANCE, work_limit=problem.work_limit // 8)


def _solve_max_min(problem: TreeProblem, method: TreeMethod, cutoff: float) -> TreeOutcome:
    """Step down from the bound on the level until a trial succeeds, and then bisect."""
    tree = problem.tree
    is_on = tree.demand_mbps > 0
    bound = ceiling = _level_bound(problem)  # A failed trial lowers the ceiling, but the bound only with a proof.
    best = TreeOutcome(-math.inf, bound, None)
    work = 0
    is_cut_short = False
    floor = cutoff
    step_down = 0.02
    resolution = max(problem.tolerance / 2, _LEVEL_TOLERANCE)
    level = min(ceiling - _LEVEL_TOLERANCE / 2, _MAX_LEVEL)
    while ceiling > floor and level > _MIN_LEVEL:
        trial = method(_trial_problem(problem, level), -math.inf)
        work += trial.work
        if trial.layout:
            score = score_of(math.inf, trial.layout.rate_mbps[is_on], tree.weight[is_on], tree.demand_mbps[is_on])
            if score > best.score:
                best = trial._replace(score=score)
            floor = max(score, level)
        else:
            ceiling = level
            is_cut_short = is_cut_short or trial.is_cut_short
            if trial.bound == -math.inf:
                bound = level
        if floor == math.inf or ceiling - floor <= resolution or (best.layout and problem.stop_token.expired()):
            break
        if ceiling == _MAX_LEVEL:  # Every demand fits the counts but not the slots; start from the largest.
            ceiling = float(np.log(np.max(tree.demand_mbps[is_on] / tree.weight[is_on])))
        if floor == -math.inf:
            level = ceiling - step_down
            step_down *= 4
        elif best.layout:
            level = (floor + ceiling) / 2
        else:  # The floor is the caller's cutoff, so first see whether that can be passed at all.
            level = floor + resolution / 2
    return TreeOutcome(best.score, max(bound, best.score), best.layout, work, inner_solves=1, is_cut_short=is_cut_short)


def solve_with_fairness(problem: TreeProblem, method: TreeMethod, cutoff: float = -math.inf) -> TreeOutcome:
    """Run a method under the problem's fairness rule: once for a finite alpha, and in a bisection for max-min.

    It may end early if it cannot pass `cutoff`.
    """
    if problem.alpha == math.inf:
        return _solve_max_min(problem, method, cutoff)
    return method(problem, cutoff)
