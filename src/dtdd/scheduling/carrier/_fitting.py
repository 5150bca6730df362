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
from dtdd.model.frame._nr_rules import GNB_GRANTS, HARQ_ACK, INDEX_RULES, KNOWN_RULES, PEAK_RATE, UL_GRANT
from dtdd.model.schedule._schedule import Schedule
from dtdd.nr._rounding import (
    RoundedSchedule,
    RoundingFailure,
    UnroundedSchedule,
    list_reservations,
    overload_error,
    round_in_shortest_cycle,
    round_tree,
)
from dtdd.nr._timing_rules import RulesMissedError, StationTiming
from dtdd.scheduling._request import SolveRequest
from dtdd.scheduling.assembly._assemble import MethodResult, assemble
from dtdd.scheduling.assembly._placing import TreeSchedule, place
from dtdd.scheduling.carrier._modes import ModeSearch
from dtdd.scheduling.carrier._overheads import control_symbols
from dtdd.scheduling.isolated._problem import TreeProblem
from dtdd.scheduling.isolated.kernels._order import choose_order
from dtdd.scheduling.isolated.kernels._relaxation import rates_for_backhaul_time


class NrModeCandidates(NamedTuple):
    """The modes that one tree could have within the rules."""

    tree_schedule: TreeSchedule  # On the ideal frame, but with the bound that holds under the rules.
    search: ModeSearch
    schedules: Iterator[UnroundedSchedule]  # Best first, and worked out only when asked for.


def _best_rates(problem: TreeProblem, rounded: RoundedSchedule) -> Floats:
    """Return the best rates, in Mb/s, that a rounded schedule's grants carry.

    The fairness rule comes first. One stricter than proportional may leave room, which is then shared in proportion,
    so that fast flows use all that they hold.
    """
    tree = rounded.tree
    stop = problem.stop_token.flag
    rate_mbps = rounded.rate_mbps
    if problem.alpha != math.inf:
        rate_mbps = rates_for_backhaul_time(tree, rounded.backhaul_time, problem.alpha, stop)
    if problem.alpha <= 1:
        return rate_mbps
    guaranteed = tree._replace(min_mbps=rate_mbps, demand_mbps=np.maximum(tree.demand_mbps, rate_mbps))
    return rates_for_backhaul_time(guaranteed, rounded.backhaul_time, 1.0, stop)


def _score(tree_schedule: TreeSchedule, rate_mbps: Floats) -> float:
    tree = tree_schedule.donor_tree.tree
    return score_of(tree_schedule.problem.alpha, rate_mbps, tree.weight, tree.demand_mbps)


def _value_after_rounding(tree_schedule: TreeSchedule, unrounded: UnroundedSchedule) -> float:
    rounded = round_tree(unrounded, unrounded.stations.control_periods)
    if isinstance(rounded, RoundingFailure):
        return -math.inf
    return _score(tree_schedule, _best_rates(tree_schedule.problem, rounded))


def _candidate_schedules(
    attempt: MethodResult, tree_schedule: TreeSchedule, search: ModeSearch
) -> Iterator[UnroundedSchedule]:
    """Yield the finalists, by what rounding leaves of each, and then modes for guarantees that do not survive it."""
    problem = tree_schedule.problem
    finalists = search.finalists()
    if len(finalists) > 1 or (finalists and problem.alpha != 1):
        finalists = list(filter(None, (search.solve_in_full(finalist.state) for finalist in finalists)))
        finalists.sort(key=lambda finalist: -_value_after_rounding(tree_schedule, finalist))
    yield from finalists
    if attempt.search is None:
        return
    reordered = place(tree_schedule.donor_tree, problem, search.timing, tree_schedule.outcome, "switches").state
    for states in ([reordered], search.starts.with_margin(attempt.search)):
        for state in states:
            if not search.breaches(state) and (schedule := search.solve_in_full(state)):
                yield schedule


def _raise_if_missed(missed: frozenset[str], message: str) -> None:
    if missed:
        raise RulesMissedError(message, missed=missed)


def _mode_candidates(attempt: MethodResult, tree_schedule: TreeSchedule) -> NrModeCandidates:
    """Bound one tree under the request's rules, and search for modes that keep them.

    Raises RulesMissedError if a pattern or fixed modes break some, and InfeasibleError if the frame has no room.
    """
    request = attempt.request
    timing = request.timing
    donor_tree = tree_schedule.donor_tree
    ideal_state = tree_schedule.state
    stations = StationTiming.for_tree(
        request.forest, donor_tree, tree_schedule.problem.grid.rule, timing, request.rules
    )
    search = ModeSearch(tree_schedule.problem, stations)
    may_choose = attempt.chooses_modes or attempt.method == "exhaustive"
    keeps_order = request.settings.order == "delay"
    free_problem = request.problem(donor_tree)
    if timing.pattern:
        allowed = free_problem.grid.allowed
        no_guards = np.zeros(allowed.shape, np.int64)
        _raise_if_missed(stations.breaches(allowed, no_guards), "the pattern breaks a radio's rules.")
    relaxation = search.solve_relaxation(free_problem)

    if not may_choose or keeps_order:
        search.try_state(ideal_state)
    if attempt.search and search.best_value == -math.inf:
        search.try_orders(ideal_state)
    if not may_choose and search.best_value == -math.inf:
        _raise_if_missed(search.breaches(ideal_state), "the modes break a radio's rules.")
    if relaxation.bound == -math.inf and request.rules:
        raise InfeasibleError("the frame has no room for a radio's rules.", proven=True)
    bound = min(tree_schedule.outcome.bound, relaxation.bound)
    if may_choose and (not keeps_order or search.best_value == -math.inf):
        search.run(ideal_state, relaxation, bound)
    if search.best_value == -math.inf and timing.pattern:
        _raise_if_missed(search.breaches(ideal_state), "the pattern's guards break a radio's rules.")

    is_cut_short = tree_schedule.outcome.is_cut_short or relaxation.is_cut_short
    bounded = tree_schedule._replace(outcome=tree_schedule.outcome._replace(bound=bound, is_cut_short=is_cut_short))
    return NrModeCandidates(bounded, search, _candidate_schedules(attempt, bounded, search))


def mode_candidates_per_tree(attempt: MethodResult) -> list[NrModeCandidates]:
    """Bound each of a method's trees under the request's rules, and search for modes that keep them."""
    schedule_of_tree = {id(tree_schedule.donor_tree): tree_schedule for tree_schedule in attempt.trees}
    return attempt.request.for_each_tree(
        lambda donor_tree: _mode_candidates(attempt, schedule_of_tree[id(donor_tree)]),
        [tree_schedule.donor_tree for tree_schedule in attempt.trees],
    )


def next_candidate(candidates: NrModeCandidates, failure: RoundingFailure | None = None) -> UnroundedSchedule:
    """Return a tree's next best schedule. If none is left, raise InfeasibleError for `failure`, or for the donor."""
    schedule = next(candidates.schedules, None)
    if schedule is None:
        timing = candidates.search.timing
        failure = failure or RoundingFailure(station=0, cycle_slots=timing.slots)
        raise overload_error(candidates.tree_schedule.donor_tree.ids[failure.station], failure, timing)
    return schedule


def _round_all_trees(
    request: SolveRequest, trees: Sequence[NrModeCandidates]
) -> tuple[list[UnroundedSchedule], list[RoundedSchedule]]:
    """Return each tree's schedule before and after rounding. A tree that does not fit moves to its next candidate."""
    chosen = [next_candidate(candidates) for candidates in trees]
    while True:
        results = round_in_shortest_cycle(chosen, request.timing, request.stop_token.expired)
        rounded = [result for result in results if isinstance(result, RoundedSchedule)]
        if len(rounded) == len(trees):
            return chosen, rounded
        for i, result in enumerate(results):
            if isinstance(result, RoundingFailure):
                chosen[i] = next_candidate(trees[i], result)


def _finish_tree(request: SolveRequest, tree_schedule: TreeSchedule, rounded: RoundedSchedule) -> TreeSchedule:
    """Return a tree's schedule with the rounded grants, and with the rates and delays that they give."""
    problem = tree_schedule.problem
    rate_mbps = _best_rates(problem, rounded)
    span_slots = np.tile(request.timing.span_slots, rounded.repeats)
    kind = np.tile(request.timing.kind, rounded.repeats)
    # With no work allowed, this keeps the order and only measures the delays.
    _, delay_slots = choose_order(
        problem.tree, problem.grid.rule, rounded.state, rounded.grants, span_slots, kind, False, 0
    )
    return tree_schedule._replace(
        value=_score(tree_schedule, rate_mbps),
        rate_mbps=rate_mbps,
        state=rounded.state,
        grants=rounded.grants,
        delay_slots=delay_slots,
        runs=rounded.runs,
    )


def _rate_losses(
    request: SolveRequest,
    trees: Sequence[NrModeCandidates],
    chosen: Sequence[UnroundedSchedule],
    finished: Sequence[TreeSchedule],
) -> dict[str, float] | None:
    """Return the fractions of the rate lost to control signals, guards and rounding, or None if a score is not finite.

    They are charged in that order, with the same modes.
    """
    scores = []
    for candidates, unrounded, tree_schedule in zip(trees, chosen, finished, strict=True):
        signal_symbols = control_symbols(unrounded.stations, unrounded.state, unrounded.guard)
        no_guards = np.zeros_like(unrounded.guard)
        lossless = candidates.search.solve_shares(unrounded.state, no_guards, np.zeros_like(signal_symbols))
        with_control = candidates.search.solve_shares(unrounded.state, no_guards, signal_symbols)
        if lossless is None or with_control is None:
            return None
        scores.append((lossless.value, with_control.value, unrounded.value, tree_schedule.value))
    if not np.isfinite(scores).all():
        return None
    weights = [float(tree_schedule.donor_tree.tree.weight.sum()) for tree_schedule in finished]
    pooled = [pooled_score(request.alpha, stage_scores, weights) for stage_scores in zip(*scores, strict=True)]
    return {
        cause: round(max(-math.expm1(step), 0.0), 6)
        for cause, step in zip(("control", "guards", "rounding"), np.diff(pooled), strict=True)
    }


def rules_kept(request: SolveRequest, lateness: Sequence[dict[str, Ints]]) -> tuple[str, ...]:
    """Return the names of the rules that a schedule keeps: the request's, and k1 and k2 if they hold all the same.

    `lateness` has the counts of late replies, for each tree or group of trees.
    """
    kept = {PEAK_RATE, *request.rules}
    kept |= {INDEX_RULES[signal] for signal in INDEX_RULES if signal in kept}
    if request.rules:
        kept |= {rule for rule in (HARQ_ACK, UL_GRANT) if not any(counts[rule].any() for counts in lateness)}
    if request.timing.gnb:
        kept.add(GNB_GRANTS)
    return tuple(rule for rule in KNOWN_RULES if rule in kept)


def complete_schedule(attempt: MethodResult) -> Schedule:
    """Turn a method's result into a Schedule, on the request's NR carrier if it has one."""
    request = attempt.request
    if not request.timing.nr or not attempt.trees:
        schedule = assemble(attempt)
        return dataclasses.replace(schedule, nr_rules=rules_kept(request, [])) if request.timing.nr else schedule
    trees = mode_candidates_per_tree(attempt)
    chosen, rounded_trees = _round_all_trees(request, trees)
    finished = []
    reservations = []  # The arguments for each tree's rows, which are listed only if they are read.
    for candidates, unrounded, rounded in zip(trees, chosen, rounded_trees, strict=True):
        finished.append(_finish_tree(request, candidates.tree_schedule, rounded))
        ids = candidates.tree_schedule.donor_tree.ids
        reservations.append((ids, unrounded.stations, unrounded.guard, rounded.reserved, rounded.repeats))
    late_replies = [unrounded.stations.late_replies(unrounded.state, unrounded.guard) for unrounded in chosen]
    return dataclasses.replace(
        assemble(attempt._replace(trees=finished)),
        nr_rules=rules_kept(request, late_replies),
        reserved=LazyTuple(lambda: tuple(row for arguments in reservations for row in list_reservations(*arguments))),
        nr_losses=_rate_losses(request, trees, chosen, finished),
    )
