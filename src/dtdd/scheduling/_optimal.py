"""The exact method: search the slot counts, and search slot by slot wherever their loads will not pack."""

import math

from dtdd.model._arrays import Floats, Ints
from dtdd.scheduling._max_min import fairly
from dtdd.scheduling._problem import NO_COUNTS, Outcome, Problem, fixed_states, is_decided
from dtdd.scheduling._slot_search import search_slots
from dtdd.scheduling.kernels._rules import derive
from dtdd.scheduling.kernels._search import Layout, search

# This much work is over in a moment, so it runs on the caller's thread. Only a search that needs more
# pays for a thread, on which it starts again.
_MOMENT = 2_000_000


def search_frame(problem: Problem, cutoff: float = -math.inf, warm: Ints = NO_COUNTS, hedge: bool = False) -> Outcome:
    """The best schedule that the grid allows, for any finite alpha."""
    tree, grid, alpha, tolerance, work_limit, control = problem
    rules = derive(tree, grid, alpha)

    def run(limit: int = work_limit) -> tuple[float, float, int, bool, Layout, Floats, Ints]:
        return search(tree, grid, rules, alpha, tolerance, limit, warm, hedge, control.stop)

    result = run(min(work_limit, _MOMENT)) if len(tree.station) < 50_000 else None
    if result is None or (not result[3] and work_limit > _MOMENT):
        result = control.run([run])[0]
    value, bound, work, _, layout, unpacked_bounds, unpacked_counts = result
    best = Outcome(value, bound, layout if value > -math.inf else None, work, 1)
    if len(unpacked_bounds):
        return search_slots(problem, rules, best, unpacked_bounds, unpacked_counts)._replace(inner_solves=1)
    return best


def optimal(problem: Problem) -> Outcome:
    return fairly(problem, search_frame)


def inner_optimum(problem: Problem, cutoff: float = -math.inf) -> Outcome:
    """The best allocation on a grid that fixes who transmits. A tdm relay may still have to choose a side."""
    return fairly(problem, fixed_states if is_decided(problem.grid) else search_frame, cutoff)
