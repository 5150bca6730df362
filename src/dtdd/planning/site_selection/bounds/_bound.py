"""A lower bound on the cost of any build that serves given points. Interference can only add to that cost."""

import math
from collections.abc import Sequence

import numpy as np

from dtdd.core._arrays import Bools, Floats, Ints
from dtdd.planning.site_selection._costs import SiteCosts
from dtdd.planning.site_selection._instance import CapacityDerating, SelectionInstance, make_instance
from dtdd.planning.site_selection._task import SelectionTask
from dtdd.planning.site_selection.bounds._lagrangian import lagrangian_bound
from dtdd.planning.site_selection.bounds._milp import FacilityLocationProgram

_MAX_LINKS_FOR_MILP = 150
_MAX_LINKS_FOR_LP = 4_000
_BOUND_TOLERANCE = 1e-6  # Relative. It covers the solvers' rounding.


def is_tiny(instance: SelectionInstance) -> bool:
    """Whether an instance has links, and few enough for the integer program."""
    return 0 < len(instance.candidate) <= _MAX_LINKS_FOR_MILP


def program_with_cuts(instance: SelectionInstance, no_goods: Sequence[Ints]) -> FacilityLocationProgram:
    """Return the integer program, with a no-good cut for each set of the task's links that cannot work together."""
    program = FacilityLocationProgram(instance.problem, is_integer=True)
    for task_links in no_goods:
        links = np.flatnonzero(np.isin(instance.candidate, task_links))
        if len(links) == len(task_links):
            program.add_no_good_cut(links.tolist())
    return program


def _round_up(costs: SiteCosts, bound: float) -> float:
    """Raise a bound to a multiple of the costs' greatest common divisor, as every sum of costs is one."""
    role_costs = np.concatenate([costs.as_relay, costs.as_donor])
    cents = 100 * role_costs[np.isfinite(role_costs)]
    bound = max(bound - _BOUND_TOLERANCE * (bound + costs.typical), 0.0)
    if not cents.any() or not np.allclose(cents, cents.round(), rtol=1e-14, atol=0):
        return bound
    divisor_cents = math.gcd(*map(int, cents.round()))
    return math.ceil(100 * bound / divisor_cents) * divisor_cents / 100


def cost_lower_bound(
    task: SelectionTask, capacity_mbps: Floats, is_served: Bools, known_cost: float, no_goods: Sequence[Ints]
) -> float:
    """Return a lower bound on the cost of serving the marked nodes, if no link carries more than `capacity_mbps`.

    It is the better of the Lagrangian bound and, by size, that of the integer program, its linear relaxation or the
    flow bound. `known_cost` is that of some build, and only guides the subgradient steps.
    """
    best_case = CapacityDerating.none(task, capacity_mbps)
    instance = make_instance(task.relaxed(capacity_mbps), best_case, is_wanted=is_served)
    committed = math.fsum(task.costs.committed)
    unit = task.costs.typical
    bound = lagrangian_bound(instance.problem, (known_cost - committed) / unit)
    if is_tiny(instance):
        bound = max(bound, program_with_cuts(instance, no_goods).solve().bound)
    elif 0 < len(instance.candidate) <= _MAX_LINKS_FOR_LP:
        bound = max(bound, FacilityLocationProgram(instance.problem, is_integer=False).solve().bound)
    elif len(instance.candidate) and bound < (known_cost - committed) / unit:
        from dtdd.planning.site_selection.bounds._flow import flow_bound  # It loads SciPy's optimisers.

        bound = max(bound, flow_bound(instance.problem))
    return _round_up(task.costs, committed + unit * bound)
