"""Run the requested method on each donor's tree."""

import math
from typing import Any

from dtdd.model.network._forest import DonorTree
from dtdd.model.network._network import Network, forest_of
from dtdd.model.options._scheduling import ScheduleSettings, settings_with
from dtdd.model.schedule._schedule import Schedule
from dtdd.scheduling._request import SolveRequest
from dtdd.scheduling.assembly._assemble import MethodResult
from dtdd.scheduling.assembly._placing import TreeSchedule, place
from dtdd.scheduling.baselines._exhaustive import exhaustive, refuse_if_too_large
from dtdd.scheduling.baselines._greedy import greedy
from dtdd.scheduling.carrier._best_pattern import solve_best_pattern
from dtdd.scheduling.dispatch._run import run
from dtdd.scheduling.dispatch._static import static
from dtdd.scheduling.isolated._integer import states_for_guarantees
from dtdd.scheduling.isolated._optimal import optimal, optimal_bound, solve_with_leftovers
from dtdd.scheduling.isolated._problem import TreeOutcome, TreeProblem, solve_fixed_states

# With a pattern, "static" is the best use of it.
_METHODS = {"optimal": optimal, "static": optimal, "greedy": greedy, "exhaustive": exhaustive}


def _completed(problem: TreeProblem, found: TreeOutcome, is_exact: bool) -> TreeOutcome:
    """Give a method that proves nothing the exact bound, and the exact method a last resort."""
    if not is_exact and found.bound == math.inf:
        best = optimal_bound(problem)
        return found._replace(bound=best.bound, is_cut_short=found.is_cut_short or best.is_cut_short)
    is_undecided = is_exact and found.layout is None and found.bound > -math.inf
    if is_undecided and (state := states_for_guarantees(problem, 1.001, {})) is not None:
        rescued = solve_with_leftovers(problem.with_allowed(state), solve_fixed_states)
        return found._replace(score=rescued.score, layout=rescued.layout)
    return found


def search_trees(call: SolveRequest) -> MethodResult:
    settings = call.settings
    method = _METHODS[settings.method]
    if method is exhaustive:
        refuse_if_too_large([call.problem(cell) for cell in call.forest.trees])

    def schedule_tree(cell: DonorTree) -> TreeSchedule:
        problem = call.problem(cell)
        found = _completed(problem, method(problem), method is optimal)
        return place(cell, problem, call.timing, found, settings.order)

    trees = call.for_each_tree(schedule_tree)
    solves = None if method is optimal else sum(placed.outcome.inner_solves for placed in trees)
    return MethodResult(call, trees, settings.method, {"inner_solves": solves}, method)


def find_schedule(network: Network, settings: ScheduleSettings, **changes: Any) -> Schedule:
    """Schedule a network by the settings' method. `changes` override their fields. Any coupling file has been read."""
    settings = settings_with(settings, **changes)
    if settings.pattern_for is not None:
        return solve_best_pattern(network, settings, find_schedule)
    if settings.method == "static" and settings.pattern is None:
        return static(network, settings)
    return run(network, SolveRequest(forest_of(network), settings), search_trees)
