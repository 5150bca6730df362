"""Judge what the caller made: modes, with `evaluate`, or a whole schedule."""

import dataclasses
import math
from collections.abc import Mapping

import numpy as np

from dtdd.core._errors import InfeasibleError, InputError, quote
from dtdd.core._spelling import spelt
from dtdd.model._coupling import CouplingTable
from dtdd.model._fairness import score_from, score_of
from dtdd.model.frame._nr_rules import PEAK_RATE
from dtdd.model.network._forest import DonorTree
from dtdd.model.network._network import Network, forest_of
from dtdd.model.options._scheduling import ScheduleSettings, coupling_in, nr_of
from dtdd.model.schedule._schedule import Schedule
from dtdd.radio.capacity._bandwidth import as_scheduled
from dtdd.runtime._interrupts import interruptible
from dtdd.scheduling._request import SolveRequest
from dtdd.scheduling.assembly._assemble import MethodResult, Proof
from dtdd.scheduling.assembly._modes import allowed_by, checked_modes
from dtdd.scheduling.assembly._placing import TreeSchedule, place
from dtdd.scheduling.assembly._refusal import refusal
from dtdd.scheduling.dispatch._run import finalised, run
from dtdd.scheduling.dispatch._solve import find_schedule
from dtdd.scheduling.isolated._optimal import inner_method, optimal_bound, solve_with_leftovers
from dtdd.scheduling.isolated._problem import group_segments, restrict_flows, solve_fixed_states
from dtdd.scheduling.isolated.kernels._shares import open_flows
from dtdd.verification._check import check_schedule, require_valid

Modes = Mapping[str, str]


def _one_period(schedule: Schedule, modes: Modes | None) -> Modes | None:
    return modes and {name: letters[: schedule.period_slots] for name, letters in modes.items()}


def _evaluate_tree(
    request: SolveRequest, donor_tree: DonorTree, modes: Modes, special_modes: Modes | None
) -> TreeSchedule:
    free = request.problem(donor_tree)
    best = optimal_bound(free)
    if best.bound == -math.inf:
        raise refusal(donor_tree, free, best)
    problem = free.with_allowed(allowed_by(donor_tree, request.timing, modes, special_modes))
    served = np.maximum(open_flows(donor_tree.tree, group_segments(problem.grid).classes), donor_tree.tree.min_mbps > 0)
    problem = problem._replace(tree=restrict_flows(donor_tree.tree, served))
    if served.any():
        outcome = solve_with_leftovers(problem, inner_method(problem.grid))
    else:
        outcome = solve_fixed_states(problem._replace(alpha=1.0))
    tree_schedule = place(donor_tree, problem, request.timing, outcome, None, "the given modes")
    return tree_schedule._replace(
        value=score_of(problem.alpha, tree_schedule.rate_mbps, donor_tree.tree.weight, donor_tree.tree.demand_mbps),
        outcome=outcome._replace(bound=best.bound, is_cut_short=outcome.is_cut_short or best.is_cut_short),
    )


def evaluate_modes(network: Network, modes: Modes | Schedule, settings: ScheduleSettings) -> Schedule:
    """The best shares within given modes, or within one period of a schedule's, with the bound for any modes."""
    forest = forest_of(network)
    special = None
    if isinstance(modes, Schedule):
        special = _one_period(modes, modes.special_modes)
        modes = _one_period(modes, modes.modes) or {}
    letters = checked_modes(forest, modes)
    special = special and checked_modes(forest, special)
    slots = len(next(iter(letters.values())))
    if settings.slots not in (None, slots):
        raise InputError(f"{spelt('slots')} is {settings.slots}, but the modes are for {slots}; make them equal.")
    if special and len(next(iter(special.values()))) != slots:
        raise InputError(f"the special modes are not for {slots} slots, as the modes are; make them equal.")

    def method(request: SolveRequest) -> MethodResult:
        trees = request.for_each_tree(lambda donor_tree: _evaluate_tree(request, donor_tree, letters, special))
        return MethodResult(request, trees, "evaluate", {})

    schedule = finalised(run(network, SolveRequest(forest, settings, slots), method))
    repeats = schedule.slots // slots
    return dataclasses.replace(schedule, modes={name: period * repeats for name, period in letters.items()})


def _check_frame(network: Network, schedule: Schedule, request: SolveRequest) -> None:
    """Refuse a schedule that was not made for the request's frame, multiplexing and coupling."""
    settings = request.settings
    period = schedule.period_slots or schedule.slots
    if period != request.timing.slots:
        raise InputError(f"its schedule has {period} slots; give {request.timing.slots}.")
    if settings.nr is not None and schedule.nr != settings.nr:
        raise InputError(f"its schedule has the NR frame {quote(schedule.nr)}; give nr={nr_of(settings)!r}.")
    nr_rules = (*schedule.nr_rules, PEAK_RATE) if schedule.nr else ()
    as_asked = dataclasses.replace(schedule, multiplexing=settings.multiplexing, nr_rules=nr_rules)
    if breaches := check_schedule(network, as_asked, coupling_in(settings)).breaches:
        raise InputError(
            f"its schedule does not hold under {settings.multiplexing} multiplexing and the study's coupling "
            f"({breaches[0]}); solve with the study's settings."
        )


@interruptible
def judge_schedule(network: Network, schedule: Schedule, settings: ScheduleSettings) -> Schedule:
    """Someone's schedule as an answer to a request, with our own utility and bound in place of what it claims."""
    require_valid(network, schedule)
    request = SolveRequest(forest_of(network), settings)
    _check_frame(network, schedule, request)
    forest = request.forest
    if not forest.trees:
        return schedule
    value = request.score_of_schedule(schedule)
    try:
        best = find_schedule(network, settings)
    except InfeasibleError:  # Our search gave up where theirs did not. An easier problem still gives a bound.
        no_pairs = CouplingTable("", (), ())
        best = find_schedule(
            as_scheduled(network, schedule), settings, slots=request.timing.slots, nr=None, coupling=no_pairs
        )
    proof = Proof.of(request, value, score_from(request.alpha, best.bound, forest.total_weight))
    if proof.bound > best.bound + 1e-5 * abs(best.bound):
        raise InputError(
            f"its schedule has the pattern {schedule.pattern}, whose special slots beat any use of "
            f"{request.timing.slots} whole ones; list that pattern as a method of its own."
        )
    return dataclasses.replace(schedule, **proof._asdict(), fairness=settings.fairness, tolerance=settings.tolerance)
