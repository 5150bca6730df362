"""Schedule for a real gNB: under a given TDD pattern, or under the best of those that it starts with."""

import math
import warnings
from collections import defaultdict
from collections.abc import Callable, Collection
from contextlib import suppress
from typing import NamedTuple

from dtdd.core._errors import DtddError, DtddWarning, InfeasibleError, InputError, warn
from dtdd.core._spelling import spelt
from dtdd.model._fairness import pooled_score
from dtdd.model.frame._frame import TddPattern
from dtdd.model.frame._nr_rules import missed_rules
from dtdd.model.network._forest import DonorTree, Forest
from dtdd.model.network._network import Network, forest_of
from dtdd.model.options._scheduling import ScheduleSettings, settings_with, slots_of
from dtdd.model.schedule._schedule import Schedule
from dtdd.nr._signal_placement import signal_loads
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
_MAX_SEARCHED_SLOTS = 20  # A period that grows past this keeps its pattern.
_SHORTLIST = 30
_SPARE_LETTERS = 6  # Beyond those whose splits would fill the shortlist.
_PATTERNS_SCHEDULED = 8
_TRIAL_EFFORT = 0.02  # The work limit for each of those.


def _bound(forest: Forest, settings: ScheduleSettings, pattern: str, signals: Collection[str] = ()) -> float:
    """Return a quick bound on the score under one pattern, with relays in the modes that some signals need."""
    request = SolveRequest(forest, settings_with(settings, pattern=pattern, work_limit=0))

    def tree_bound(donor_tree: DonorTree) -> float:
        problem = request.problem(donor_tree)
        if signals:
            stations = StationTiming.for_tree(forest, donor_tree, problem.grid.rule, request.timing, frozenset(signals))
            problem = problem.with_allowed(problem.grid.allowed & signal_loads(stations, only_unavoidable=True))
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

    by_letters = defaultdict(list)
    for offer in offers:
        by_letters[offer.pattern.letters].append(offer)
    # One split of the special slot stands for the others, until the best letters are known.
    groups = sorted(by_letters.values(), key=lambda group: -shared_bound(group[len(group) // 2]))
    offers = [offer for group in groups[: _SHORTLIST * len(groups) // len(offers) + _SPARE_LETTERS] for offer in group]
    patterns = [str(offer.pattern) for offer in sorted(offers, key=shared_bound, reverse=True)[:_SHORTLIST]]
    ranking = [(_bound(forest, settings, pattern, SIGNALS), pattern) for pattern in patterns]
    return sorted(ranking, key=lambda entry: -entry[0])


def _missed(schedule: Schedule | None) -> float:
    """Return how many of the rules that it was asked to keep a schedule misses; infinity for no schedule."""
    if schedule is None:
        return math.inf
    return len(missed_rules(schedule.nr_rules)) if schedule.nr and schedule.nr.rules == "all" else 0


class _Trial(NamedTuple):
    """The settings of a brief solve without coupling, and its schedule if it found one."""

    settings: ScheduleSettings
    schedule: Schedule | None

    @staticmethod
    def of(network: Network, settings: ScheduleSettings, solve: Solver) -> "_Trial":
        with suppress(DtddError):
            return _Trial(settings, solve(network, settings))
        return _Trial(settings, None)

    def shortfall(self) -> tuple[float, float]:
        """Return a key that is least for the schedule that keeps the most rules, and then has the highest utility."""
        return _missed(self.schedule), -self.schedule.utility if self.schedule else math.inf


def _best_pattern(network: Network, settings: ScheduleSettings, gap_symbols: int, solve: Solver) -> _Trial:
    """Try the most promising patterns for one period, and return the best."""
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
    trials: list[_Trial] = []
    best_score = -math.inf  # Of a schedule that keeps every rule.
    for bound, pattern in _shortlist(forest, settings, offers)[:_PATTERNS_SCHEDULED]:
        if bound < best_score or (trials and request.stop_token.expired()):
            break
        trials.append(_Trial.of(network, settings_with(settings, pattern=pattern), solve))
        schedule = trials[-1].schedule
        if schedule and not _missed(schedule):
            best_score = max(best_score, request.score_of_schedule(schedule))
    return min(trials, key=_Trial.shortfall)


def _slots_to_try(network: Network, settings: ScheduleSettings) -> list[int]:
    """Return the period that was asked for, or else the default one and, for relays, the longer ones that hold it.

    A relay needs slots for its backhaul besides those of its SSB and PRACH, which a short period may not have.
    """
    slots = slots_of(settings)
    if settings.slots or not any(node.role == "relay" for node in network.nodes):
        return [slots]
    return [slots, *(n for n in range(2 * slots, RADIO_FRAME_SLOTS + 1, slots) if RADIO_FRAME_SLOTS % n == 0)]


def _best_frame(network: Network, settings: ScheduleSettings, gap_symbols: int, solve: Solver) -> _Trial:
    """Return the trial of the shortest period that keeps the most rules, with the given pattern or else the best."""
    trials: list[_Trial] = []
    for slots in _slots_to_try(network, settings):
        brief = settings_with(settings, coupling=None, slots=slots, work_limit=_TRIAL_EFFORT)
        if trials and slots > _MAX_SEARCHED_SLOTS:
            brief = settings_with(brief, pattern=trials[-1].settings.pattern)
        is_given = brief.pattern is not None
        trials.append(
            _Trial.of(network, brief, solve) if is_given else _best_pattern(network, brief, gap_symbols, solve)
        )
        if not _missed(trials[-1].schedule):
            break
    # If no period has a schedule, the longest says best what is wrong.
    return min(trials, key=lambda trial: _missed(trial.schedule)) if any(t.schedule for t in trials) else trials[-1]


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
        if len(_slots_to_try(network, settings)) == 1:
            return solve(network, settings)
    with warnings.catch_warnings(action="ignore", category=DtddWarning):
        trial = _best_frame(rescale_to_carrier(network, target.nr)[0], settings, gap_symbols, solve)
    try:
        return solve(network, settings_with(settings, pattern=trial.settings.pattern, slots=trial.settings.slots))
    except InfeasibleError as error:
        if settings.pattern:
            raise
        frame = f"{trial.settings.pattern} over {trial.settings.slots} slots"
        raise InfeasibleError(
            f"no pattern that was tried for {target.gnb.name} will do. Under {frame}, {error}"
        ) from None
