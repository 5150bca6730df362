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
    score: float
    utility: float
    rate_mbps: Floats  # [flows], NaN in outage


def _outcomes(call: SolveRequest, row: str) -> list[TreeOutcome]:
    return [
        solve_with_leftovers(with_lte_frame(call.problem(cell), cell, row), solve_fixed_states)
        for cell in call.forest.trees
    ]


def _score(call: SolveRequest, outcomes: Sequence[TreeOutcome]) -> float:
    if not outcomes or any(found.layout is None for found in outcomes):
        return -math.inf
    weights = [float(cell.tree.weight.sum()) for cell in call.forest.trees]
    return pooled_score(call.alpha, [found.score for found in outcomes], weights)


def lte_rates(network: Network, settings: ScheduleSettings, row: str) -> LteRates | None:
    """Rates straight from the inner optimiser, with no allocations or bound. None if they miss a guarantee."""
    forest = forest_of(network)
    call = SolveRequest(forest, settings, len(data_subframes(row)))
    if is_coupled(settings):
        return _aware_rates(network, call, row)
    outcomes = _outcomes(call, row)
    rate_mbps = np.full(len(forest.flows), np.nan)
    for cell, found in zip(forest.trees, outcomes, strict=True):
        if found.layout is None:
            return None
        rate_mbps[cell.flows] = found.layout.rate_mbps
    score = _score(call, outcomes)
    return LteRates(score, utility_of(call.alpha, score, forest.total_weight) if outcomes else 0.0, rate_mbps)


def _placed(call: SolveRequest, cell: DonorTree, row: str, found: TreeOutcome) -> TreeSchedule:
    free = call.problem(cell)
    if found.layout:
        best = optimal_bound(free)
        found = found._replace(bound=best.bound, is_cut_short=best.is_cut_short)
    return place(cell, with_lte_frame(free, cell, row), call.timing, found, None, f"LTE configuration {row}")


def _attempt(row: str, rows: int, call: SolveRequest) -> MethodResult:
    trees = [
        _placed(call, cell, row, found) for cell, found in zip(call.forest.trees, _outcomes(call, row), strict=True)
    ]
    return MethodResult(call, trees, "static", {"configuration": row, "inner_solves": rows * len(trees)})


def _aware_rates(network: Network, call: SolveRequest, row: str) -> LteRates | None:
    try:
        schedule = run(network, call, functools.partial(_attempt, row, 1))
    except InfeasibleError:
        return None
    rates = {flow.id: flow.rate_mbps for flow in schedule.flows}
    weight = call.forest.total_weight
    score = score_from(call.alpha, schedule.utility, weight) if weight else -math.inf
    return LteRates(score, schedule.utility, np.array([rates.get(flow, np.nan) for flow in network.flows]))


def static(network: Network, settings: ScheduleSettings) -> Schedule:
    rows = configurations_for(settings.configuration)
    tried = {row: lte_rates(network, settings, row) for row in rows} if len(rows) > 1 else {}
    row = max(rows, key=lambda row: found.score if (found := tried.get(row)) else -math.inf)
    call = SolveRequest(forest_of(network), settings, len(data_subframes(row)))
    if settings.slots not in (None, call.timing.slots, DEFAULT_SLOTS):
        warn(
            f"{spelt('slots')} is {quote(settings.slots)}, but LTE's frame has {call.timing.slots} usable subframes; "
            "those are used."
        )
    return run(network, call, functools.partial(_attempt, row, len(rows)))
