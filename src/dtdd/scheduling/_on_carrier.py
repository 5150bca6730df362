"""Lend the NR fitting its solvers, and offer it other modes for a tree whose guarantees do not survive it."""

import functools
import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from dtdd.model._arrays import Floats, Layout, Masks, Tree
from dtdd.model._fairness import score_of
from dtdd.model._schedule import Schedule
from dtdd.nr._fit import MARGINS, Fitted, Ideal, Misfit, fit_cycle, guarded, not_fitted
from dtdd.nr._guards import guard_after
from dtdd.scheduling._assemble import Attempt, assemble
from dtdd.scheduling._call import Call
from dtdd.scheduling._placing import Placed, place
from dtdd.scheduling.exact._integer import states_for_guarantees
from dtdd.scheduling.exact._optimal import in_full
from dtdd.scheduling.exact._problem import Outcome, Problem, fixed_states
from dtdd.scheduling.exact.kernels._order import choose_order
from dtdd.scheduling.exact.kernels._relaxation import rates_within

_Method = Callable[[Problem], Outcome]


def _shares(problem: Problem, state: Masks, efficiency: Floats) -> Layout | None:
    return in_full(problem.with_allowed(state), functools.partial(fixed_states, efficiency=efficiency)).layout


def _rates(problem: Problem, tree: Tree, backhaul_time: Floats, fitting_mbps: Floats) -> Floats:
    """Under the fairness rule first, and then proportionally fair, so that fast flows use all that they hold."""
    stop = problem.control.stop
    if problem.alpha != math.inf:
        fitting_mbps = rates_within(tree, backhaul_time, problem.alpha, stop)
    if problem.alpha <= 1:
        return fitting_mbps
    held = tree._replace(min_mbps=fitting_mbps, demand_mbps=np.maximum(tree.demand_mbps, fitting_mbps))
    return rates_within(held, backhaul_time, 1.0, stop)


def _ideal(call: Call, placed: Placed) -> Ideal:
    problem = placed.problem
    grid, shares = problem.grid._replace(allowed=placed.state), functools.partial(_shares, problem)
    return guarded(problem.tree, grid, placed.rate_mbps, placed.grants, call.timing, shares)


def _other_modes(call: Call, first: Placed, method: _Method) -> Iterator[Placed]:
    """Fewer switches, then the modes for guarantees with a margin, then modes chosen with the guards counted."""
    cell, problem, tree = first.cell, first.problem, first.problem.tree

    def placed(found: Outcome, layout: Layout, order: str | None) -> Placed:
        layout = layout._replace(rate_mbps=np.minimum(layout.rate_mbps, tree.demand_mbps))
        return place(cell, problem, call.timing, first.found._replace(value=found.value, layout=layout), order)

    if call.settings.order != "switches":
        yield place(cell, problem, call.timing, first.found, "switches")
    for margin in MARGINS if tree.min_mbps.any() else ():
        least = tree.min_mbps * margin
        found = method(
            problem._replace(tree=tree._replace(min_mbps=least, demand_mbps=np.fmax(tree.demand_mbps, least)))
        )
        if found.layout is None:
            break
        yield placed(found, found.layout, "switches")
    state = states_for_guarantees(problem, MARGINS[1], guard_after(call.timing))
    if state is not None and (found := in_full(problem.with_allowed(state), fixed_states)).layout:
        yield placed(found, found.layout, None)


def _finished(call: Call, placed: Placed, fitted: Fitted) -> Placed:
    problem, own, timing = placed.problem, placed.cell.tree, call.timing
    rate_mbps = _rates(problem, fitted.tree, fitted.backhaul_time, fitted.rate_mbps)
    span, kind = np.tile(timing.span_slots, fitted.repeats), np.tile(timing.kind, fitted.repeats)
    _, delay_slots = choose_order(problem.tree, problem.grid.rule, fitted.state, fitted.grants, span, kind, False, 0)
    return placed._replace(
        value=score_of(problem.alpha, rate_mbps, own.weight, own.demand_mbps),
        rate_mbps=rate_mbps,
        state=fitted.state,
        grants=fitted.grants,
        delay_slots=delay_slots,
        runs=fitted.runs,
    )


def _fitted(call: Call, trees: Sequence[Placed], method: _Method | None) -> Sequence[Placed]:
    """Without a `method`, the modes may not change."""
    trees, ideals = list(trees), [_ideal(call, placed) for placed in trees]
    others = [_other_modes(call, placed, method) if method else iter(()) for placed in trees]
    while True:
        results = fit_cycle(ideals, call.timing, call.control.expired)
        misfits = {i: result for i, result in enumerate(results) if isinstance(result, Misfit)}
        if not misfits:
            return [_finished(call, *pair) for pair in zip(trees, results, strict=True)]  # type: ignore[arg-type]
        for i, misfit in misfits.items():
            if (other := next(others[i], None)) is None:
                raise not_fitted(trees[i].cell.ids[misfit.station], misfit, call.timing)
            trees[i], ideals[i] = other, _ideal(call, other)


def completed(attempt: Attempt) -> Schedule:
    """The schedule, on the request's NR frame if it has one."""
    if attempt.call.timing.nr:
        attempt = attempt._replace(trees=_fitted(attempt.call, attempt.trees, attempt.search))
    return assemble(attempt)
