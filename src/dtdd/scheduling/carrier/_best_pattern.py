"""Schedule for a real gNB: under a given TDD pattern, or under the best of those that it starts with."""

import math
import warnings
from collections.abc import Callable, Collection
from contextlib import suppress

from dtdd.core._errors import DtddError, DtddWarning, InputError, warn
from dtdd.core._spelling import spelt
from dtdd.model._fairness import pooled_score
from dtdd.model.frame._frame import TddPattern
from dtdd.model.frame._nr_rules import missed_rules
from dtdd.model.network._forest import DonorTree, Forest
from dtdd.model.network._network import Network, forest_of
from dtdd.model.options._scheduling import ScheduleSettings, settings_with, slots_of
from dtdd.model.schedule._schedule import Schedule
from dtdd.nr._tdd import pattern_symbols
from dtdd.nr._timing_rules import SIGNALS, StationTiming
from dtdd.nr._turnaround import max_turnaround_symbols
from dtdd.nr.gnb._cell import RADIO_FRAME_SLOTS
from dtdd.nr.gnb._channel import nr_channel
from dtdd.nr.gnb._targets import OfferedPattern, target_of
from dtdd.radio.capacity._bandwidth import rescale_to_carrier
from dtdd.scheduling._request import SolveRequest
from dtdd.scheduling.isolated._optimal import optimal_bound

Solver = Callable[[Network, ScheduleSettings], Schedule]
_SHORTLIST = 40
_PATTERNS_SCHEDULED = 12  # Of the shortlist; or more, while none keeps every rule.
_TRIAL_EFFORT = 0.02  # The work limit for each of those.


def _bound(forest: Forest, settings: ScheduleSettings, pattern: str, signals: Collection[str] = ()) -> float:
    """Return a quick bound on the score under one pattern, with relays in the modes that some signals need."""
    request = SolveRequest(forest, settings_with(settings, pattern=pattern, work_limit=0))

    def tree_bound(donor_tree: DonorTree) -> float:
        problem = request.problem(donor_tree)
        if signals:
            stations = StationTiming.for_tree(forest, donor_tree, problem.grid.rule, request.timing, frozenset(signals))
            problem = problem.with_allowed(problem.grid.allowed & stations.signal_loads(only_unavoidable=True))
        return optimal_bound(problem).bound

    bounds = request.for_each_tree(tree_bound)
    if not bounds or -math.inf in bounds:
        return -math.inf
    return pooled_score(request.alpha, bounds, [float(donor_tree.tree.weight.sum()) for donor_tree in forest.trees])


def _shortlist(forest: Forest, settings: ScheduleSettings, offers: list[OfferedPattern]) -> list[tuple[float, str]]:
    """Return the bounds and the texts of the most promising patterns, highest bound first."""
    # Without signals the order of slots does not count, so patterns that grant the same share a bound.
    bound_of: dict[tuple[tuple[int, ...], ...], float] = {}

    def shared_bound(offer: OfferedPattern) -> float:
        repeats = slots_of(settings) // len(offer.pattern.letters)
        key = tuple(tuple(sorted(granted * repeats)) for granted in (offer.dl_symbols, offer.ul_symbols))
        if key not in bound_of:
            bound_of[key] = _bound(forest, settings, str(offer.pattern))
        return bound_of[key]

    patterns = [str(offer.pattern) for offer in sorted(offers, key=shared_bound, reverse=True)[:_SHORTLIST]]
    ranking = [(_bound(forest, settings, pattern, SIGNALS), pattern) for pattern in patterns]
    return sorted(ranking, key=lambda entry: -entry[0])


def _merit(schedule: Schedule) -> tuple[int, float]:
    return -len(missed_rules(schedule.nr_rules)), schedule.utility


def _keeps_all(schedule: Schedule) -> bool:
    """Whether a schedule keeps every rule that it was asked to."""
    return not missed_rules(schedule.nr_rules) or (schedule.nr is not None and schedule.nr.rules == "none")


def _best_pattern(network: Network, settings: ScheduleSettings, gap_symbols: int, solve: Solver) -> str:
    """Return the pattern whose schedule keeps the most rules, and then has the highest utility."""
    target = target_of(settings)
    slots = slots_of(settings)
    offers = list(target.patterns(slots, gap_symbols))
    if not offers:
        raise InputError(
            f"{target.gnb.name} accepts no pattern of {slots} slots on {target.nr.carrier}; use 120 kHz, its "
            f"default settings, and a period that divides 10 ms, such as {spelt('slots', 10)} or 20."
        )
    forest = forest_of(network)
    request = SolveRequest(forest, settings_with(settings, pattern_for=None, gnb=None))
    ranking = _shortlist(forest, settings, offers)
    best: Schedule | None = None
    for tried, (bound, pattern) in enumerate(ranking):
        if best and _keeps_all(best) and (tried >= _PATTERNS_SCHEDULED or bound <= request.score_of_schedule(best)):
            break
        with suppress(DtddError):
            schedule = solve(network, settings_with(settings, pattern=pattern))
            best = max(best or schedule, schedule, key=_merit)
    return (best and best.pattern) or ranking[0][1]


def _slots_to_try(settings: ScheduleSettings) -> list[int]:
    """Return the period that was asked for, or else the default one and the longer ones that hold it."""
    slots = slots_of(settings)
    if settings.slots:
        return [slots]
    return [
        slots,
        *(longer for longer in range(2 * slots, RADIO_FRAME_SLOTS + 1, slots) if RADIO_FRAME_SLOTS % longer == 0),
    ]


def _frame_for(network: Network, settings: ScheduleSettings, gap_symbols: int, solve: Solver) -> tuple[int, str]:
    """Return the shortest period that keeps the most rules, with the given pattern or else the best for that period.

    A relay needs slots for its backhaul besides those of its SSB and PRACH, which a short period may not have.
    """
    frames = []
    has_relays = any(node.role == "relay" for node in network.nodes)
    for slots in _slots_to_try(settings):
        trial = settings_with(settings, coupling=None, slots=slots, work_limit=_TRIAL_EFFORT)
        pattern = settings.pattern or _best_pattern(network, trial, gap_symbols, solve)
        missed = math.inf
        with suppress(DtddError):
            schedule = solve(network, settings_with(trial, pattern=pattern))
            missed = 0 if _keeps_all(schedule) else len(missed_rules(schedule.nr_rules))
        frames.append((missed, slots, pattern))
        if not missed or not has_relays:
            break
    return min(frames)[1:]


def solve_for_gnb(network: Network, settings: ScheduleSettings, solve: Solver) -> Schedule:
    """Return a schedule that the gNB of `settings.pattern_for` starts with and grants, or raise InputError."""
    target = target_of(settings)
    nr_channel(network, target)
    gap_symbols = max(max_turnaround_symbols(network, target.nr), target.nr.guard_symbols or 0)
    if settings.pattern:
        symbols = pattern_symbols(TddPattern.parse(settings.pattern))
        cell = target.accepted_cell(symbols, f"the pattern {settings.pattern}", gap_symbols)
        if message := target.late_stop(cell, gap_symbols):
            warn(message)
    with warnings.catch_warnings(action="ignore", category=DtddWarning):
        slots, pattern = _frame_for(rescale_to_carrier(network, target.nr)[0], settings, gap_symbols, solve)
    return solve(network, settings_with(settings, pattern=pattern, slots=slots))
