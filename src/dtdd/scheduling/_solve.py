"""`solve` and `evaluate`: run a scheduler on each tree."""

import dataclasses
import math
from collections.abc import Mapping, Sequence

import numpy as np

from dtdd._interrupts import interruptible
from dtdd.model._arrays import TDM
from dtdd.model._errors import InfeasibleError, InputError, check_choice, quote, warn
from dtdd.model._fairness import pooled_score, score_of
from dtdd.model._forest import Cell
from dtdd.model._frame import NrFrame
from dtdd.model._network import Network
from dtdd.model._schedule import Schedule
from dtdd.scheduling import _lte
from dtdd.scheduling._assemble import Placed, place
from dtdd.scheduling._exhaustive import exhaustive, refuse_if_too_large
from dtdd.scheduling._greedy import greedy
from dtdd.scheduling._max_min import fairly
from dtdd.scheduling._modes import checked_modes, masks_of
from dtdd.scheduling._optimal import inner_optimum, optimal
from dtdd.scheduling._problem import Outcome, Problem, classes_of, fixed_states, switched_off
from dtdd.scheduling._refusal import refusal
from dtdd.scheduling._request import Request
from dtdd.scheduling._timing import Timing, timing_for
from dtdd.scheduling.kernels._shares import open_flows

METHODS = ("optimal", "greedy", "exhaustive", "static")
ORDERS = ("switches", "delay")
_GUARANTEE_MARGINS = (1.03, 1.1, 1.25, 1.6, 2.5)


def _placed(
    cell: Cell, problem: Problem, timing: Timing, found: Outcome, order: str | None, subject: str = "the frame"
) -> Placed:
    if found.layout is None:
        raise refusal(cell, problem, found, subject)
    layout = found.layout
    if order == "delay":  # The inner optimiser spreads each backhaul over all the slots that it may use.
        spread = fairly(problem.with_allowed(layout.state), fixed_states)
        if spread.layout and spread.value >= found.value - 1e-7:
            layout, found = spread.layout, found._replace(value=spread.value)
    return place(cell, problem, timing, layout, order, found.value, found.bound)


def _search(request: Request, timing: Timing, method: str, order: str, margin: float = 1.0) -> Schedule:
    problems = request.problems(timing)
    if method == "exhaustive":
        refuse_if_too_large(problems)

    def schedule_tree(cell: Cell, problem: Problem) -> tuple[Placed, int]:
        asked = problem
        if margin > 1:
            tree = problem.tree
            least = tree.min_mbps * margin
            asked = problem._replace(
                tree=tree._replace(min_mbps=least, demand_mbps=np.maximum(tree.demand_mbps, least))
            )
        found = {"optimal": optimal, "greedy": greedy, "exhaustive": exhaustive}[method](asked)
        if found.layout and (margin > 1 or (found.bound == math.inf and method != "optimal")):
            found = found._replace(bound=optimal(problem).bound)
        if found.layout and margin > 1:
            rate = np.minimum(found.layout.rate_mbps, problem.tree.demand_mbps)
            found = found._replace(layout=found.layout._replace(rate_mbps=rate))
        return _placed(cell, problem, timing, found, order), found.inner_solves

    results = request.each(schedule_tree, problems)
    solves = None if method == "optimal" else sum(count for _, count in results)
    return request.finish([placed for placed, _ in results], problems, timing, method=method, inner_solves=solves)


def _search_with_margins(request: Request, timing: Timing, method: str, order: str) -> Schedule:
    """Guards can break a guarantee that the ideal frame just met. Asking for more first leaves them room."""
    try:
        return _search(request, timing, method, order)
    except InfeasibleError as error:
        for margin in _GUARANTEE_MARGINS if timing.nr and request.forest.min_mbps.any() else ():
            try:
                return _search(request, timing, method, order, margin)
            except InfeasibleError:
                continue
        raise error from None


def lte_outcomes(request: Request, name: str) -> tuple[list[Problem], list[Outcome]]:
    """Each tree under one LTE configuration."""
    problems = []
    for cell, free in zip(request.forest.cells, request.problems(timing_for(_lte.slots_in(name))), strict=True):
        grid = free.grid._replace(rule=np.full_like(free.grid.rule, TDM), allowed=_lte.states_for(cell, name))
        problems.append(free._replace(grid=grid))
    return problems, [fairly(problem, fixed_states) for problem in problems]


def pooled_value(request: Request, outcomes: Sequence[Outcome]) -> float:
    if not outcomes or any(found.layout is None for found in outcomes):
        return -math.inf
    weights = [float(cell.tree.weight.sum()) for cell in request.forest.cells]
    return pooled_score(request.alpha, [found.value for found in outcomes], weights)


def _static(request: Request, slots: int | None, configuration: str | None) -> Schedule:
    tried = {name: lte_outcomes(request, name) for name in _lte.configurations(configuration)}
    name = max(tried, key=lambda name: pooled_value(request, tried[name][1]))
    timing = timing_for(_lte.slots_in(name))
    if slots not in (None, timing.slots, 10):
        warn(f"slots is {quote(slots)}, but LTE's frame has {timing.slots} usable subframes; those are used.")
    trees = [
        _placed(cell, problem, timing, found, None, f"LTE configuration {name}")._replace(bound=optimal(free).bound)
        for cell, free, problem, found in zip(request.forest.cells, request.problems(timing), *tried[name], strict=True)
    ]
    solves = len(tried) * len(trees)
    return request.finish(trees, tried[name][0], timing, method="static", configuration=name, inner_solves=solves)


@interruptible
def solve(
    network: Network,
    slots: int | None = None,
    method: str = "optimal",
    multiplexing: str = "fdm",
    tolerance: float = 1e-4,
    *,
    fairness: str | float = "proportional",
    time_limit_s: float | None = None,
    work_limit: float = 1.0,
    configuration: str | None = None,
    pattern: str | None = None,
    nr: NrFrame | str | None = None,
    order: str = "switches",
) -> Schedule:
    """Schedule a network, and bound how much better any schedule could be.

    slots: in the frame. By default 10, or the next length that `pattern` and `nr` allow.
    method: "optimal", the paper's "greedy" or "exhaustive", or LTE's "static".
    multiplexing: "fdm", "tdm" or "sdm", for relays that do not set their own.
    tolerance: the gap at which a schedule counts as optimal.
    fairness: "proportional", "max-min", or an alpha.
    time_limit_s, work_limit: on reaching either, the best schedule so far is returned with its true gap.
        The work limit is a multiple of the default, and gives the same answer on every run.
    configuration: for "static", a row from "lte-0" to "lte-18", the "best" of the paper's, or of "all".
    pattern: fixes each slot's direction network-wide, such as "DDDSU" or "DDDSU:10:2:2".
    nr: an NR carrier such as "120khz-400mhz", or an NrFrame.
    order: what the order of slots keeps low first: "switches" or "delay".

    Raises InputError for bad input, and InfeasibleError if the guarantees cannot be met.
    """
    request = Request.checked(network, multiplexing, fairness, tolerance, time_limit_s, work_limit)
    check_choice("method", method, METHODS)
    check_choice("order", order, ORDERS)
    timing = timing_for(slots, pattern, nr)
    if configuration is not None and (method != "static" or pattern is not None):
        raise InputError("a configuration names an LTE frame; use it with the method 'static' and no pattern.")
    if pattern is not None and method in ("greedy", "exhaustive"):
        raise InputError(f"the method '{method}' chooses each slot's direction itself; drop it or the pattern.")
    if method != "static":
        return _search_with_margins(request, timing, method, order)
    if pattern is not None:
        return dataclasses.replace(_search_with_margins(request, timing, "optimal", order), method="static")
    if nr is not None:
        raise InputError("the method 'static' uses LTE's frame; for a static NR frame give a pattern such as DDDSU.")
    return _static(request, slots, configuration)


@interruptible
def evaluate(
    network: Network,
    modes: Mapping[str, str],
    multiplexing: str = "fdm",
    tolerance: float = 1e-4,
    *,
    fairness: str | float = "proportional",
    time_limit_s: float | None = None,
    work_limit: float = 1.0,
) -> Schedule:
    """The best allocation for the caller's modes (T, R or - per slot), beside the bound on any modes.

    A flow that the modes leave without a slot on some hop gets rate 0; the others are still optimised.
    """
    request = Request.checked(network, multiplexing, fairness, tolerance, time_limit_s, work_limit)
    letters = checked_modes(request.forest, modes)
    timing = timing_for(len(next(iter(letters.values()))))

    def evaluate_tree(cell: Cell, free: Problem) -> Placed:
        best = optimal(free)
        if best.bound == -math.inf:
            raise refusal(cell, free, best)
        problem = free.with_allowed(masks_of(cell, letters))
        tree = problem.tree
        served = np.maximum(open_flows(tree, classes_of(problem.grid)[0]), tree.min_mbps > 0)
        problem = problem._replace(tree=switched_off(tree, served))
        found = inner_optimum(problem) if served.any() else fixed_states(problem._replace(alpha=1.0))
        placed = _placed(cell, problem, timing, found, None, "the given modes")
        value = score_of(problem.alpha, placed.rate_mbps, tree.weight, tree.demand_mbps)
        return placed._replace(value=value, bound=best.bound)

    problems = request.problems(timing)
    return request.finish(request.each(evaluate_tree, problems), problems, timing, method="evaluate", modes=letters)
