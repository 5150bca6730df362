"""From a tree's layout to each link's time in each segment, in the final order of segments."""

from collections.abc import Callable
from typing import NamedTuple

from dtdd.core._arrays import Floats, Masks
from dtdd.model.frame._timing import Timing
from dtdd.model.network._forest import DonorTree
from dtdd.model.schedule._layout import Grants, Layout
from dtdd.model.schedule._rows import Runs
from dtdd.scheduling.assembly._refusal import refusal
from dtdd.scheduling.isolated._optimal import solve_with_leftovers
from dtdd.scheduling.isolated._problem import DEFAULT_WORK, TreeOutcome, TreeProblem, solve_fixed_states
from dtdd.scheduling.isolated.kernels._order import allocate_and_order


class TreeSchedule(NamedTuple):
    """One tree's finished schedule, in arrays."""

    donor_tree: DonorTree
    problem: TreeProblem
    outcome: TreeOutcome  # On the ideal frame, with the bound for the caller's request.
    ideal: Layout  # Before its segments were ordered.
    value: float
    rate_mbps: Floats
    state: Masks
    grants: Grants
    delay_slots: Floats
    runs: Callable[[], list[tuple[Runs, Runs]]] | None = None  # On NR, the PRBs and symbols of each grant.


def place(
    donor_tree: DonorTree,
    problem: TreeProblem,
    timing: Timing,
    outcome: TreeOutcome,
    order: str | None,
    subject: str = "the frame",
) -> TreeSchedule:
    """Order a tree's segments and give each link its time in them.

    An `order` of None keeps the segments as they are. An outcome without a layout is refused, with an error that names
    the `subject`.
    """
    if outcome.layout is None:
        raise refusal(donor_tree, problem, outcome, subject)
    layout = outcome.layout
    value = outcome.score
    if order == "delay":  # The inner optimiser spreads each backhaul over all the slots that it may use.
        spread = solve_with_leftovers(problem.with_allowed(layout.state), solve_fixed_states)
        if spread.layout and spread.score >= value - 1e-7:
            layout = spread.layout
            value = spread.score
    # The packer's order is already good, so the default search is brief beside the solve itself.
    if order == "delay":
        divisor = 10
    elif timing.nr:
        divisor = 100
    else:
        divisor = 30_000
    work_limit = 0 if order is None else min(problem.work_limit, DEFAULT_WORK) // divisor
    state, grants, delay_slots = allocate_and_order(
        problem.tree, problem.grid, layout, timing.span_slots, timing.kind, order == "delay", work_limit
    )
    return TreeSchedule(donor_tree, problem, outcome, layout, value, layout.rate_mbps, state, grants, delay_slots)
