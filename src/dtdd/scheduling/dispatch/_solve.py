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
from dtdd.scheduling.dispatch._run import finalised, run
from dtdd.scheduling.dispatch._static import solve_static
from dtdd.scheduling.isolated._integer import states_for_guarantees
from dtdd.scheduling.isolated._optimal import optimal, optimal_bound, solve_with_leftovers
from dtdd.scheduling.isolated._problem import TreeOutcome, TreeProblem, solve_fixed_states

# With a pattern, "static" is the best use of it.
_METHODS = {"optimal": optimal, "static": optimal, "greedy": greedy, "exhaustive": exhaustive}


def _with_bound_or_rescue(problem: TreeProblem, outcome: TreeOutcome, is_exact: bool) -> TreeOutcome:
    """Give a method that proves nothing the exact bound, and the exact method a last resort."""
    if not is_exact and outcome.bound == math.inf:
        best = optimal_bound(problem)
        return outcome._replace(bound=best.bound, is_cut_short=outcome.is_cut_short or best.is_cut_short)
    is_undecided = is_exact and outcome.layout is None and outcome.bound > -math.inf
    state = states_for_guarantees(problem, 1.001, {}) if is_undecided else None
    if state is None:
        return outcome
    rescued = solve_with_leftovers(problem.with_allowed(state), solve_fixed_states)
    return outcome._replace(score=rescued.score, layout=rescued.layout)


def search_trees(request: SolveRequest) -> MethodResult:
    """Run the settings' method on each donor's tree, on the ideal frame and without interference."""
    settings = request.settings
    method = _METHODS[settings.method]
    if method is exhaustive:
        refuse_if_too_large([request.problem(donor_tree) for donor_tree in request.forest.trees])

    def schedule_tree(donor_tree: DonorTree) -> TreeSchedule:
        problem = request.problem(donor_tree)
        outcome = _with_bound_or_rescue(problem, method(problem), method is optimal)
        return place(donor_tree, problem, request.timing, outcome, settings.order)

    trees = request.for_each_tree(schedule_tree)
    solves = None if method is optimal else sum(tree.outcome.inner_solves for tree in trees)
    return MethodResult(request, trees, settings.method, {"inner_solves": solves}, method)


def _search(network: Network, settings: ScheduleSettings) -> Schedule:
    return run(network, SolveRequest(forest_of(network), settings), search_trees)


def draft_schedule(network: Network, settings: ScheduleSettings, **changes: Any) -> Schedule:
    """Like `find_schedule`, for a schedule that may be thrown away: under coupling, its bound may be weaker."""
    settings = settings_with(settings, **changes)
    if settings.pattern_for is not None:
        from dtdd.scheduling.carrier._best_pattern import solve_for_gnb  # A plain solve need not wait for it.

        return solve_for_gnb(network, settings, _search)
    if settings.method == "static" and settings.pattern is None:
        return solve_static(network, settings)
    return _search(network, settings)


def find_schedule(network: Network, settings: ScheduleSettings, **changes: Any) -> Schedule:
    """Schedule a network by the settings' method. `changes` override their fields. Any coupling file has been read."""
    return finalised(draft_schedule(network, settings, **changes))
