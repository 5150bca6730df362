"""Put a method's trees on an NR carrier: choose their modes again for it, if the method may, and round their shares."""

import dataclasses
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from dtdd.core._arrays import Floats, Ints
from dtdd.core._errors import InfeasibleError
from dtdd.core._tables import Lazy
from dtdd.model._fairness import pooled_score, score_of
from dtdd.model.frame._nr_rules import ACK, GRANT, RULES
from dtdd.model.network._tree import Tree
from dtdd.model.schedule._schedule import Schedule
from dtdd.nr._fit import Fitted, Ideal, Misfit, fit_cycle, not_fitted, reserved_in, rounded
from dtdd.nr._timing_rules import RulesMissedError, Stations
from dtdd.scheduling._request import Call
from dtdd.scheduling.assembly._assemble import Attempt, assemble
from dtdd.scheduling.assembly._placing import Placed, place
from dtdd.scheduling.carrier._modes import ModeSearch
from dtdd.scheduling.carrier._overheads import control_symbols
from dtdd.scheduling.isolated._problem import Problem
from dtdd.scheduling.isolated.kernels._order import choose_order
from dtdd.scheduling.isolated.kernels._relaxation import rates_within


class Ruled(NamedTuple):
    """A tree with its bound under the rules, and modes that keep them, best first."""

    placed: Placed
    search: ModeSearch
    choices: Iterator[Ideal]


def _rates(problem: Problem, tree: Tree, backhaul_time: Floats, fitting_mbps: Floats) -> Floats:
    """Under the fairness rule first, and then proportionally fair, so that fast flows use all that they hold."""
    stop = problem.control.stop
    if problem.alpha != math.inf:
        fitting_mbps = rates_within(tree, backhaul_time, problem.alpha, stop)
    if problem.alpha <= 1:
        return fitting_mbps
    held = tree._replace(min_mbps=fitting_mbps, demand_mbps=np.maximum(tree.demand_mbps, fitting_mbps))
    return rates_within(held, backhaul_time, 1.0, stop)


def _value(placed: Placed, fitted: Fitted | Misfit) -> float:
    if isinstance(fitted, Misfit):
        return -math.inf
    rate_mbps = _rates(placed.problem, fitted.tree, fitted.backhaul_time, fitted.rate_mbps)
    own = placed.cell.tree
    return score_of(placed.problem.alpha, rate_mbps, own.weight, own.demand_mbps)


def _choices(attempt: Attempt, placed: Placed, search: ModeSearch) -> Iterator[Ideal]:
    """The finalists, by what rounding leaves of each. Then other modes, for guarantees that do not survive it."""
    finalists = search.finalists()
    if len(finalists) > 1 or (finalists and placed.problem.alpha != 1):
        finalists = list(filter(None, (search.in_full(one.state) for one in finalists)))
        finalists.sort(key=lambda one: -_value(placed, rounded(one, search.stations.control_periods)))
    yield from finalists
    if attempt.search is None:
        return
    reordered = place(placed.cell, placed.problem, search.timing, placed.found, "switches").state
    for states in ([reordered], search.for_guarantees(attempt.search)):
        for state in states:
            if not search.breaches(state) and (found := search.in_full(state)):
                yield found


def ruled(attempt: Attempt, placed: Placed) -> Ruled:
    call = attempt.call
    stations = Stations.of(call.forest, placed.cell, placed.problem.grid.rule, call.timing, call.rules)
    search = ModeSearch(placed.problem, stations)
    may_choose = attempt.chooses_modes or attempt.method == "exhaustive"
    allowed = call.problem(placed.cell).grid.allowed
    if call.timing.pattern and (missed := stations.breaches(allowed, np.zeros(allowed.shape, np.int64))):
        raise RulesMissedError("the pattern breaks a radio's rules.", missed=missed)
    counted = search.counted(call.problem(placed.cell))
    if not may_choose or call.settings.order == "delay":
        search.tries(placed.state)
    if attempt.search and search.value == -math.inf:
        search.tries_orders(placed.state)
    if not may_choose and search.value == -math.inf and (missed := search.breaches(placed.state)):
        raise RulesMissedError("the modes break a radio's rules.", missed=missed)
    if counted.bound == -math.inf and call.rules:
        raise InfeasibleError("the frame has no room for a radio's rules.", proven=True)
    bound = min(placed.found.bound, counted.bound)
    if may_choose and (call.settings.order != "delay" or search.value == -math.inf):
        search.choose(placed.state, counted, bound)
    if search.value == -math.inf and call.timing.pattern and (missed := search.breaches(placed.state)):
        raise RulesMissedError("the pattern's guards break a radio's rules.", missed=missed)
    is_cut_short = placed.found.is_cut_short or counted.is_cut_short
    placed = placed._replace(found=placed.found._replace(bound=bound, is_cut_short=is_cut_short))
    return Ruled(placed, search, _choices(attempt, placed, search))


def ruled_trees(attempt: Attempt) -> list[Ruled]:
    by_cell = {id(placed.cell): placed for placed in attempt.trees}
    return attempt.call.each(lambda cell: ruled(attempt, by_cell[id(cell)]), [one.cell for one in attempt.trees])


def next_choice(one: Ruled, misfit: Misfit | None = None) -> Ideal:
    if (found := next(one.choices, None)) is None:
        misfit = misfit or Misfit(0, one.search.timing.slots)
        raise not_fitted(one.placed.cell.ids[misfit.station], misfit, one.search.timing)
    return found


def _finished(call: Call, placed: Placed, fitted: Fitted) -> Placed:
    problem = placed.problem
    own = placed.cell.tree
    timing = call.timing
    rate_mbps = _rates(problem, fitted.tree, fitted.backhaul_time, fitted.rate_mbps)
    span = np.tile(timing.span_slots, fitted.repeats)
    kind = np.tile(timing.kind, fitted.repeats)
    _, delay_slots = choose_order(problem.tree, problem.grid.rule, fitted.state, fitted.grants, span, kind, False, 0)
    return placed._replace(
        value=score_of(problem.alpha, rate_mbps, own.weight, own.demand_mbps),
        rate_mbps=rate_mbps,
        state=fitted.state,
        grants=fitted.grants,
        delay_slots=delay_slots,
        runs=fitted.runs,
    )


def _fitted(call: Call, trees: Sequence[Ruled]) -> tuple[list[Ideal], list[Fitted]]:
    ideals = [next_choice(one) for one in trees]
    while True:
        results = fit_cycle(ideals, call.timing, call.control.expired)
        if len(fitted := [one for one in results if isinstance(one, Fitted)]) == len(trees):
            return ideals, fitted
        for i, result in enumerate(results):
            if isinstance(result, Misfit):
                ideals[i] = next_choice(trees[i], result)


def _losses(
    call: Call, trees: Sequence[Ruled], ideals: Sequence[Ideal], done: Sequence[Placed]
) -> dict[str, float] | None:
    """With the same modes, each is charged in turn."""
    scores = []
    for one, ideal, placed in zip(trees, ideals, done, strict=True):
        control = control_symbols(ideal.stations)
        free, unguarded = (one.search.shares(ideal.state, 0 * ideal.guard, own) for own in (0 * control, control))
        if free is None or unguarded is None:
            return None
        scores.append((free.value, unguarded.value, ideal.value, placed.value))
    if not np.isfinite(scores).all():
        return None
    weights = [float(placed.cell.tree.weight.sum()) for placed in done]
    steps = np.diff([pooled_score(call.alpha, own, weights) for own in zip(*scores, strict=True)])
    return {
        name: round(max(-math.expm1(step), 0.0), 6)
        for name, step in zip(("control", "guards", "rounding"), steps, strict=True)
    }


def rules_kept(call: Call, lateness: Sequence[dict[str, Ints]]) -> tuple[str, ...]:
    """Those that were to be kept, and those on replies if they hold all the same."""
    timely = {name for name in (ACK, GRANT) if call.rules and not any(one[name].any() for one in lateness)}
    return tuple(name for name in RULES if name in call.rules | timely)


def completed(attempt: Attempt) -> Schedule:
    """The schedule, on the request's NR frame if it has one."""
    call = attempt.call
    if not call.timing.nr or not attempt.trees:
        return (
            dataclasses.replace(assemble(attempt), nr_rules=rules_kept(call, [])) if call.rules else assemble(attempt)
        )
    trees = ruled_trees(attempt)
    ideals, fitted = _fitted(call, trees)
    done = [_finished(call, one.placed, own) for one, own in zip(trees, fitted, strict=True)]
    parts = [
        (placed.cell.ids, ideal.stations, ideal.guard, own.reserved, own.repeats)
        for placed, ideal, own in zip(done, ideals, fitted, strict=True)
    ]
    return dataclasses.replace(
        assemble(attempt._replace(trees=done)),
        nr_rules=rules_kept(call, [one.stations.lateness(one.state, one.guard) for one in ideals]),
        reserved=Lazy(lambda: tuple(one for part in parts for one in reserved_in(*part))),
        nr_losses=_losses(call, trees, ideals, done),
    )
