"""Hand out what a fairness rule leaves idle.

A fast flow can count for so little, under a large alpha, a small weight or max-min, that a schedule within the
tolerance leaves it a fraction of what it could have. So the flows that may have room are solved again, on their
own and proportionally fair, with every rate held as a guarantee.
"""

import math
from collections.abc import Callable

import numpy as np

from dtdd.core._arrays import Bools, Floats
from dtdd.model._fairness import score_of
from dtdd.scheduling.isolated._problem import Outcome, Problem
from dtdd.scheduling.isolated.kernels._room import NOTICEABLE, rising_flows

TreeMethod = Callable[[Problem, float], Outcome]
_MOST_ROUNDS = 4
_WIDEST_WEIGHTS = 100.0


def _holding(problem: Problem, rate_mbps: Floats, is_rising: Bools) -> Problem:
    tree = problem.tree
    give = min(1e-8, problem.tolerance / 2000)  # A solver needs some room inside its rows.
    least = np.where(rate_mbps >= tree.demand_mbps, rate_mbps, np.maximum(rate_mbps * (1 - give), tree.min_mbps))
    weight = np.where(is_rising, np.maximum(tree.weight, tree.weight[is_rising].max() / _WIDEST_WEIGHTS), 0.0)
    return problem._replace(
        tree=tree._replace(weight=weight, min_mbps=least, demand_mbps=np.where(is_rising, tree.demand_mbps, least)),
        alpha=1.0 if problem.alpha >= 1 else 0.5,  # A rule that may starve a flow need not find room for all.
        tolerance=max(min(problem.tolerance, NOTICEABLE), 1e-6),
        work_limit=problem.work_limit // 16,
    )


def with_leftovers(problem: Problem, found: Outcome, method: TreeMethod) -> Outcome:
    """An outcome of `method`, with no flow left able to rise at no cost to another."""
    tree = problem.tree
    for _ in range(_MOST_ROUNDS):
        if found.is_full or found.layout is None or problem.stop_token.is_overdue():
            break
        before = found.layout.rate_mbps
        is_rising = rising_flows(tree, problem.grid, before)
        if not is_rising.any():
            break
        again = method(_holding(problem, before, is_rising), -math.inf)
        if again.layout is None or np.all(again.layout.rate_mbps <= before * (1 + NOTICEABLE)):
            break
        on = tree.demand_mbps > 0
        value = score_of(problem.alpha, again.layout.rate_mbps[on], tree.weight[on], tree.demand_mbps[on])
        if value < found.value - 1e-6:  # Rounding took a flow off its demand, which max-min cannot overlook.
            break
        found = found._replace(value=value, layout=again.layout, work=found.work + again.work, is_full=again.is_full)
    return found
