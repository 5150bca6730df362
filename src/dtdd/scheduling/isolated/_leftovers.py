"""Make a schedule Pareto efficient, by handing out the airtime that its fairness rule leaves idle.

A fast flow can count for so little, under a large alpha, a small weight or max-min, that a schedule within the
tolerance leaves it a fraction of what it could have. So the flows that may have room are solved again, on their
own and proportionally fair, with every rate held as a guarantee.
"""

import math
from collections.abc import Callable

import numpy as np

from dtdd.core._arrays import Bools, Floats
from dtdd.model._fairness import score_of
from dtdd.scheduling.isolated._problem import TreeOutcome, TreeProblem
from dtdd.scheduling.isolated.kernels._room import RISE_TOLERANCE, rising_flows

# Schedules a problem whose alpha is finite. It may end early if it cannot pass the cutoff, its second argument.
TreeMethod = Callable[[TreeProblem, float], TreeOutcome]
_MAX_ROUNDS = 4
_MAX_WEIGHT_RATIO = 100.0
_SCORE_TOLERANCE = 1e-6


def _leftover_problem(problem: TreeProblem, rate_mbps: Floats, is_rising: Bools) -> TreeProblem:
    """Return the problem of raising some flows while every flow keeps its rate."""
    tree = problem.tree
    margin = min(1e-8, problem.tolerance / 2000)  # A solver needs some room inside its rows.
    eased_mbps = np.maximum(rate_mbps * (1 - margin), tree.min_mbps)
    min_mbps = np.where(rate_mbps >= tree.demand_mbps, rate_mbps, eased_mbps)
    min_weight = tree.weight[is_rising].max() / _MAX_WEIGHT_RATIO
    return problem._replace(
        tree=tree._replace(
            weight=np.where(is_rising, np.maximum(tree.weight, min_weight), 0.0),
            min_mbps=min_mbps,
            demand_mbps=np.where(is_rising, tree.demand_mbps, min_mbps),
        ),
        alpha=1.0 if problem.alpha >= 1 else 0.5,  # A rule that may starve a flow need not find room for all.
        tolerance=max(min(problem.tolerance, RISE_TOLERANCE), 1e-6),
        work_limit=problem.work_limit // 16,
    )


def with_leftovers(problem: TreeProblem, outcome: TreeOutcome, method: TreeMethod) -> TreeOutcome:
    """Return an outcome with its rates raised by `method`, until no flow can rise at no cost to another.

    It stops after a few rounds in any case.
    """
    tree = problem.tree
    for _ in range(_MAX_ROUNDS):
        if outcome.is_pareto_efficient or outcome.layout is None or problem.stop_token.is_overdue():
            break
        rate_mbps = outcome.layout.rate_mbps
        is_rising = rising_flows(tree, problem.grid, rate_mbps)
        if not is_rising.any():
            break
        raised = method(_leftover_problem(problem, rate_mbps, is_rising), -math.inf)
        if raised.layout is None or np.all(raised.layout.rate_mbps <= rate_mbps * (1 + RISE_TOLERANCE)):
            break
        is_on = tree.demand_mbps > 0
        score = score_of(problem.alpha, raised.layout.rate_mbps[is_on], tree.weight[is_on], tree.demand_mbps[is_on])
        # Rounding can take a flow off its demand, which max-min cannot overlook.
        if score < outcome.score - _SCORE_TOLERANCE:
            break
        work = outcome.work + raised.work
        outcome = outcome._replace(
            score=score, layout=raised.layout, work=work, is_pareto_efficient=raised.is_pareto_efficient
        )
    return outcome
