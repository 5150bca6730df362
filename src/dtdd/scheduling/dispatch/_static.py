"""The method "static": the best of LTE's frames."""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dtdd.core._arrays import Floats
from dtdd.core._errors import InfeasibleError, quote, warn
from dtdd.core._spelling import spelt
from dtdd.model._fairness import pooled_score, score_from, utility_of
from dtdd.model.frame._frame import DEFAULT_SLOTS
from dtdd.model.frame._lte import configurations_for, data_subframes
from dtdd.model.network._forest import DonorTree
from dtdd.model.network._network import Network, forest_of
from dtdd.model.options._scheduling import ScheduleSettings, is_coupled
from dtdd.model.schedule._schedule import Schedule
from dtdd.scheduling._request import SolveRequest
from dtdd.scheduling.assembly._assemble import MethodResult
from dtdd.scheduling.assembly._placing import TreeSchedule, place
from dtdd.scheduling.baselines._lte import with_lte_frame
from dtdd.scheduling.dispatch._run import run
from dtdd.scheduling.isolated._optimal import optimal_bound, solve_with_leftovers
from dtdd.scheduling.isolated._problem import TreeOutcome, solve_fixed_states


class LteRates(NamedTuple):
    """The best rates under one LTE configuration, with their score and utility."""

    score: float
    utility: float
    rate_mbps: Floats  # [flows], NaN in outage


def _outcomes(request: SolveRequest, configuration: str) -> list[TreeOutcome]:
    return [
        solve_with_leftovers(with_lte_frame(request.problem(donor_tree), donor_tree, configuration), solve_fixed_states)
        for donor_tree in request.forest.trees
    ]


def _score(request: SolveRequest, outcomes: Sequence[TreeOutcome]) -> float:
    if not outcomes or any(outcome.layout is None for outcome in outcomes):
        return -math.inf
    weights = [float(donor_tree.tree.weight.sum()) for donor_tree in request.forest.trees]
    return pooled_score(request.alpha, [outcome.score for outcome in outcomes], weights)


def lte_rates(network: Network, settings: ScheduleSettings, configuration: str) -> LteRates | None:
    """The best rates under one LTE configuration, with no allocations or bound. None if they miss a guarantee."""
    forest = forest_of(network)
    request = SolveRequest(forest, settings, len(data_subframes(configuration)))
    if is_coupled(settings):
        return _coupled_rates(network, request, configuration)
    outcomes = _outcomes(request, configuration)
    rate_mbps = np.full(len(forest.flows), np.nan)
    for donor_tree, outcome in zip(forest.trees, outcomes, strict=True):
        if outcome.layout is None:
            return None
        rate_mbps[donor_tree.flows] = outcome.layout.rate_mbps
    score = _score(request, outcomes)
    return LteRates(score, utility_of(request.alpha, score, forest.total_weight) if outcomes else 0.0, rate_mbps)


def _schedule_tree(
    request: SolveRequest, donor_tree: DonorTree, configuration: str, outcome: TreeOutcome
) -> TreeSchedule:
    free = request.problem(donor_tree)
    if outcome.layout:
        best = optimal_bound(free)
        outcome = outcome._replace(bound=best.bound, is_cut_short=best.is_cut_short)
    return place(
        donor_tree,
        with_lte_frame(free, donor_tree, configuration),
        request.timing,
        outcome,
        None,
        f"LTE configuration {configuration}",
    )


def _method_result(configuration: str, tried_count: int, request: SolveRequest) -> MethodResult:
    pairs = zip(request.forest.trees, _outcomes(request, configuration), strict=True)
    trees = [_schedule_tree(request, donor_tree, configuration, outcome) for donor_tree, outcome in pairs]
    return MethodResult(
        request, trees, "static", {"configuration": configuration, "inner_solves": tried_count * len(trees)}
    )


def _coupled_rates(network: Network, request: SolveRequest, configuration: str) -> LteRates | None:
    try:
        schedule = run(network, request, functools.partial(_method_result, configuration, 1))
    except InfeasibleError:
        return None
    rates = {flow.id: flow.rate_mbps for flow in schedule.flows}
    weight = request.forest.total_weight
    score = score_from(request.alpha, schedule.utility, weight) if weight else -math.inf
    return LteRates(score, schedule.utility, np.array([rates.get(flow, np.nan) for flow in network.flows]))


def solve_static(network: Network, settings: ScheduleSettings) -> Schedule:
    """Schedule a network on the best of the LTE configurations that the settings allow."""
    configurations = configurations_for(settings.configuration)
    tried = (
        {configuration: lte_rates(network, settings, configuration) for configuration in configurations}
        if len(configurations) > 1
        else {}
    )
    scores = {configuration: rates.score for configuration, rates in tried.items() if rates}
    configuration = max(configurations, key=lambda configuration: scores.get(configuration, -math.inf))
    request = SolveRequest(forest_of(network), settings, len(data_subframes(configuration)))
    if settings.slots not in (None, request.timing.slots, DEFAULT_SLOTS):
        warn(
            f"{spelt('slots')} is {quote(settings.slots)}, but LTE's frame has {request.timing.slots} usable "
            "subframes; those are used."
        )
    return run(network, request, functools.partial(_method_result, configuration, len(configurations)))
