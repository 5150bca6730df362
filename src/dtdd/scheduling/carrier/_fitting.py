"""Put a method's trees on an NR carrier: choose their modes again for it, if the method may, and round their shares."""

import dataclasses
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from dtdd.core._arrays import Floats, Ints
from dtdd.core._errors import InfeasibleError
from dtdd.core._tables import LazyTuple
from dtdd.model._fairness import pooled_score, score_of
from dtdd.model.frame._nr_rules import ACK, GRANT, RULES
from dtdd.model.network._tree import Tree
from dtdd.model.schedule._schedule import Schedule
from dtdd.nr._fit import (
    RoundedSchedule,
    RoundingFailure,
    UnroundedSchedule,
    fit_cycle,
    not_fitted,
    reserved_in,
    rounded,
)
from dtdd.nr._timing_rules import RulesMissedError, StationTiming
from dtdd.scheduling._request import SolveRequest
from dtdd.scheduling.assembly._assemble import MethodResult, assemble
from dtdd.scheduling.assembly._placing import TreeSchedule, place
from dtdd.scheduling.carrier._modes import ModeSearch
from dtdd.scheduling.carrier._overheads import control_symbols
from dtdd.scheduling.isolated._problem import Problem
from dtdd.scheduling.isolated.kernels._order import choose_order
from dtdd.scheduling.isolated.kernels._relaxation import rates_within


class NrModeCandidates(NamedTuple):
    """A tree with its bound under the rules, and modes that keep them, best first."""

    placed: TreeSchedule
    search: ModeSearch
    choices: Iterator[UnroundedSchedule]


def _rates(problem: Problem, tree: Tree, backhaul_time: Floats, fitting_mbps: Floats) -> Floats:
    """Under the fairness rule first, and then proportionally fair, so that fast flows use all that they hold."""
    stop = problem.stop_token.flag
    if problem.alpha != math.inf:
        fitting_mbps = rates_within(tree, backhaul_time, problem.alpha, stop)
    if problem.alpha <= 1:
        return fitting_mbps
    held = tree._replace(min_mbps=fitting_mbps, demand_mbps=np.maximum(tree.demand_mbps, fitting_mbps))
    return rates_within(held, backhaul_time, 1.0, stop)


def _value(placed: TreeSchedule, fitted: RoundedSchedule | RoundingFailure) -> float:
    if isinstance(fitted, RoundingFailure):
        return -math.inf
    rate_mbps = _rates(placed.problem, fitted.tree, fitted.backhaul_time, fitted.rate_mbps)
    own = placed.donor_tree.tree
    return score_of(placed.problem.alpha, rate_mbps, own.weight, own.demand_mbps)


def _choices(attempt: MethodResult, placed: TreeSchedule, search: ModeSearch) -> Iterator[UnroundedSchedule]:
    """The finalists, by what rounding leaves of each. Then other modes, for guarantees that do not survive it."""
    finalists = search.finalists()
    if len(finalists) > 1 or (finalists and placed.problem.alpha != 1):
        finalists = list(filter(None, (search.in_full(one.state) for one in finalists)))
        finalists.sort(key=lambda one: -_value(placed, rounded(one, search.stations.control_periods)))
    yield from finalists
    if attempt.search is None:
        return
    reordered = place(placed.donor_tree, placed.problem, search.timing, placed.outcome, "switches").state
    for states in ([reordered], search.for_guarantees(attempt.search)):
        for state in states:
            if not search.breaches(state) and (found := search.in_full(state)):
                yield found


def mode_candidates(attempt: MethodResult, placed: TreeSchedule) -> NrModeCandidates:
    call = attempt.request
    stations = StationTiming.of(call.forest, placed.donor_tree, placed.problem.grid.rule, call.timing, call.rules)
    search = ModeSearch(placed.problem, stations)
    may_choose = attempt.chooses_modes or attempt.method == "exhaustive"
    allowed = call.problem(placed.donor_tree).grid.allowed
    if call.timing.pattern and (missed := stations.breaches(allowed, np.zeros(allowed.shape, np.int64))):
        raise RulesMissedError("the pattern breaks a radio's rules.", missed=missed)
    counted = search.counted(call.problem(placed.donor_tree))
    if not may_choose or call.settings.order == "delay":
        search.tries(placed.state)
    if attempt.search and search.value == -math.inf:
        search.tries_orders(placed.state)
    if not may_choose and search.value == -math.inf and (missed := search.breaches(placed.state)):
        raise RulesMissedError("the modes break a radio's rules.", missed=missed)
    if counted.bound == -math.inf and call.rules:
        raise InfeasibleError("the frame has no room for a radio's rules.", proven=True)
    bound = min(placed.outcome.bound, counted.bound)
    if may_choose and (call.settings.order != "delay" or search.value == -math.inf):
        search.choose(placed.state, counted, bound)
    if search.value == -math.inf and call.timing.pattern and (missed := search.breaches(placed.state)):
        raise RulesMissedError("the pattern's guards break a radio's rules.", missed=missed)
    is_cut_short = placed.outcome.is_cut_short or counted.is_cut_short
    placed = placed._replace(outcome=placed.outcome._replace(bound=bound, is_cut_short=is_cut_short))
    return NrModeCandidates(placed, search, _choices(attempt, placed, search))


def mode_candidates_per_tree(attempt: MethodResult) -> list[NrModeCandidates]:
    by_cell = {id(placed.donor_tree): placed for placed in attempt.trees}
    return attempt.request.for_each_tree(
        lambda cell: mode_candidates(attempt, by_cell[id(cell)]), [one.donor_tree for one in attempt.trees]
    )


def next_choice(one: NrModeCandidates, misfit: RoundingFailure | None = None) -> UnroundedSchedule:
    if (found := next(one.choices, None)) is None:
        misfit = misfit or RoundingFailure(0, one.search.timing.slots)
        raise not_fitted(one.placed.donor_tree.ids[misfit.station], misfit, one.search.timing)
    return found


def _finished(call: SolveRequest, placed: TreeSchedule, fitted: RoundedSchedule) -> TreeSchedule:
    problem = placed.problem
    own = placed.donor_tree.tree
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


def _fitted(
    call: SolveRequest, trees: Sequence[NrModeCandidates]
) -> tuple[list[UnroundedSchedule], list[RoundedSchedule]]:
    ideals = [next_choice(one) for one in trees]
    while True:
        results = fit_cycle(ideals, call.timing, call.stop_token.expired)
        if len(fitted := [one for one in results if isinstance(one, RoundedSchedule)]) == len(trees):
            return ideals, fitted
        for i, result in enumerate(results):
            if isinstance(result, RoundingFailure):
                ideals[i] = next_choice(trees[i], result)


def _losses(
    call: SolveRequest,
    trees: Sequence[NrModeCandidates],
    ideals: Sequence[UnroundedSchedule],
    done: Sequence[TreeSchedule],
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
    weights = [float(placed.donor_tree.tree.weight.sum()) for placed in done]
    steps = np.diff([pooled_score(call.alpha, own, weights) for own in zip(*scores, strict=True)])
    return {
        name: round(max(-math.expm1(step), 0.0), 6)
        for name, step in zip(("control", "guards", "rounding"), steps, strict=True)
    }


def rules_kept(call: SolveRequest, lateness: Sequence[dict[str, Ints]]) -> tuple[str, ...]:
    """Those that were to be kept, and those on replies if they hold all the same."""
    timely = {name for name in (ACK, GRANT) if call.rules and not any(one[name].any() for one in lateness)}
    return tuple(name for name in RULES if name in call.rules | timely)


def completed(attempt: MethodResult) -> Schedule:
    """The schedule, on the request's NR frame if it has one."""
    call = attempt.request
    if not call.timing.nr or not attempt.trees:
        return (
            dataclasses.replace(assemble(attempt), nr_rules=rules_kept(call, [])) if call.rules else assemble(attempt)
        )
    trees = mode_candidates_per_tree(attempt)
    ideals, fitted = _fitted(call, trees)
    done = [_finished(call, one.placed, own) for one, own in zip(trees, fitted, strict=True)]
    parts = [
        (placed.donor_tree.ids, ideal.stations, ideal.guard, own.reserved, own.repeats)
        for placed, ideal, own in zip(done, ideals, fitted, strict=True)
    ]
    return dataclasses.replace(
        assemble(attempt._replace(trees=done)),
        nr_rules=rules_kept(call, [one.stations.lateness(one.state, one.guard) for one in ideals]),
        reserved=LazyTuple(lambda: tuple(one for part in parts for one in reserved_in(*part))),
        nr_losses=_losses(call, trees, ideals, done),
    )
