"""The method "static": the best of LTE's frames."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dtdd.model._arrays import Floats
from dtdd.model._errors import quote, warn
from dtdd.model._fairness import pooled_score, utility_of
from dtdd.model._forest import Cell, Forest
from dtdd.model._frame import USUAL_SLOTS
from dtdd.model._lte import configurations, subframes
from dtdd.model._schedule import Schedule
from dtdd.model._settings import ScheduleSettings
from dtdd.scheduling._assemble import assemble
from dtdd.scheduling._call import Call
from dtdd.scheduling._placing import Placed, place
from dtdd.scheduling.baselines._lte import under_lte
from dtdd.scheduling.exact._optimal import in_full, optimal_bound
from dtdd.scheduling.exact._problem import Outcome, fixed_states


class LteRates(NamedTuple):
    score: float
    utility: float
    rate_mbps: Floats  # [flows], NaN in outage


def _outcomes(call: Call, row: str) -> list[Outcome]:
    return [in_full(under_lte(call.problem(cell), cell, row), fixed_states) for cell in call.forest.cells]


def _score(call: Call, outcomes: Sequence[Outcome]) -> float:
    if not outcomes or any(found.layout is None for found in outcomes):
        return -math.inf
    weights = [float(cell.tree.weight.sum()) for cell in call.forest.cells]
    return pooled_score(call.alpha, [found.value for found in outcomes], weights)


def lte_rates(forest: Forest, settings: ScheduleSettings, row: str) -> LteRates | None:
    """Rates straight from the inner optimiser, with no allocations or bound. None if they miss a guarantee."""
    call = Call(forest, settings, len(subframes(row)))
    outcomes, rate_mbps = _outcomes(call, row), np.full(len(forest.flows), np.nan)
    for cell, found in zip(forest.cells, outcomes, strict=True):
        if found.layout is None:
            return None
        rate_mbps[cell.flows] = found.layout.rate_mbps
    score = _score(call, outcomes)
    return LteRates(score, utility_of(call.alpha, score, forest.total_weight) if outcomes else 0.0, rate_mbps)


def _placed(call: Call, cell: Cell, row: str, found: Outcome) -> Placed:
    free = call.problem(cell)
    if found.layout:
        best = optimal_bound(free)
        found = found._replace(bound=best.bound, is_cut_short=best.is_cut_short)
    return place(cell, under_lte(free, cell, row), call.timing, found, None, f"LTE configuration {row}")


def static(forest: Forest, settings: ScheduleSettings) -> Schedule:
    calls = {row: Call(forest, settings, len(subframes(row))) for row in configurations(settings.configuration)}
    tried = {row: _outcomes(call, row) for row, call in calls.items()}
    row = max(tried, key=lambda row: _score(calls[row], tried[row]))
    call = calls[row]
    if settings.slots not in (None, call.timing.slots, USUAL_SLOTS):
        warn(
            f"slots is {quote(settings.slots)}, but LTE's frame has {call.timing.slots} usable subframes; "
            "those are used."
        )
    trees = [_placed(call, cell, row, found) for cell, found in zip(forest.cells, tried[row], strict=True)]
    return assemble(call, trees, method="static", configuration=row, inner_solves=len(tried) * len(trees))
