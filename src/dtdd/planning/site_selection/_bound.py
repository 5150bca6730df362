"""The least that any build could cost, if it serves given points. Interference can only add to that."""

import math
from collections.abc import Sequence

import numpy as np

from dtdd.core._arrays import Bools, Floats, Ints
from dtdd.planning.site_selection._dual import dual_bound
from dtdd.planning.site_selection._instance import SelectionInstance, SelectionTask, instance_of
from dtdd.planning.site_selection._integer import IntegerProgram

# For the integer program, and for its relaxation.
_MOST_LINKS_IN_WHOLE = 150
_MOST_LINKS_IN_PARTS = 4_000


def is_tiny(problem: SelectionInstance) -> bool:
    return 0 < len(problem.candidate) <= _MOST_LINKS_IN_WHOLE


def whole_program(problem: SelectionInstance, impossible: Sequence[Ints]) -> IntegerProgram:
    """`impossible` are sets of candidates that are proven not to work together."""
    program = IntegerProgram(problem.problem, is_whole=True)
    for links in impossible:
        if len(own := np.flatnonzero(np.isin(problem.candidate, links))) == len(links):
            program.forbid(own.tolist())
    return program


def _rounded_up(task: SelectionTask, bound: float) -> float:
    """Every sum of costs is a multiple of their greatest common divisor."""
    costs = np.concatenate([task.costs.as_relay, task.costs.as_donor])
    cents = 100 * costs[np.isfinite(costs)]
    bound = max(bound - 1e-6 * (bound + task.costs.usual), 0.0)
    if not cents.any() or not np.allclose(cents, cents.round(), rtol=1e-14, atol=0):
        return bound
    step = math.gcd(*map(int, cents.round()))
    return math.ceil(100 * bound / step) * step / 100


def cost_bound(
    task: SelectionTask, capacity_mbps: Floats, is_served: Bools, known_cost: float, impossible: Sequence[Ints] = ()
) -> float:
    """No link may carry more than `capacity_mbps`. `known_cost` is that of some build, and only guides the search."""
    problem = instance_of(task, capacity_mbps, np.ones(len(is_served)), is_wanted=is_served)
    paid = math.fsum(task.costs.committed)
    usual = task.costs.usual
    bound = dual_bound(problem.problem, (known_cost - paid) / usual)
    if is_tiny(problem):
        bound = max(bound, whole_program(problem, impossible).solved().bound)
    elif 0 < len(problem.candidate) <= _MOST_LINKS_IN_PARTS:
        bound = max(bound, IntegerProgram(problem.problem, is_whole=False).solved().bound)
    return _rounded_up(task, paid + usual * bound)
