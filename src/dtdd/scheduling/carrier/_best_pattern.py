"""Schedule for a real gNB: under a given TDD pattern, or under the best of those that it starts with."""

import math
import warnings
from collections import defaultdict
from collections.abc import Callable, Collection
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from dtdd.core._errors import DtddError, DtddWarning, InfeasibleError, InputError, warn
from dtdd.model._fairness import pooled_score
from dtdd.model._names import DL, UL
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
from dtdd.nr.gnb._cell import RADIO_FRAME_SLOTS, GnbCell
from dtdd.nr.gnb._channel import nr_channel
from dtdd.nr.gnb._targets import GnbTarget, OfferedPattern, target_of
from dtdd.radio.capacity._bandwidth import rescale_to_carrier
from dtdd.scheduling._request import SolveRequest
from dtdd.scheduling.isolated._optimal import optimal_bound

Solver = Callable[[Network, ScheduleSettings], Schedule]
_SEARCHED_SLOTS = (20, 16)  # After the default period.
_SHORTLIST = 30
_MIN_LETTERS = 6  # So many more strings of letters have all their splits ranked than would fill the shortlist.
_SPLITS_FIRST = 3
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


def _best_letters(offers: list[OfferedPattern], bound_of: Callable[[OfferedPattern], float]) -> list[OfferedPattern]:
    """Return the offers with the most promising letters. One split of the special slot stands for the others."""
    splits_by_letters = defaultdict(list)
    for offer in offers:
        splits_by_letters[offer.pattern.letters].append(offer)

    def letters_bound(splits: list[OfferedPattern]) -> float:
        bound = bound_of(splits[len(splits) // 2])
        # A guarantee may need the most of one direction.
        return bound if bound > -math.inf else max(bound_of(splits[0]), bound_of(splits[-1]))

    splits_each = len(offers) / len(splits_by_letters)
    ranked = sorted(splits_by_letters.values(), key=letters_bound, reverse=True)
    return [offer for splits in ranked[: int(_SHORTLIST / splits_each) + _MIN_LETTERS] for offer in splits]


def _nearest_to_guarantees(forest: Forest, offers: list[OfferedPattern]) -> str:
    """Return the pattern that comes nearest to giving each direction the time that its guarantees need."""
    needed = np.zeros(2)
    for tree in (own.tree for own in forest.trees):
        needed += np.bincount(tree.direction, tree.min_mbps * tree.access_cost, 2)

    def load(offer: OfferedPattern) -> float:
        return float(
            np.max(needed * len(offer.pattern.letters) / np.array([sum(offer.dl_symbols), sum(offer.ul_symbols)]))
        )

    return str(min(offers, key=load).pattern)


def _shortlist(forest: Forest, settings: ScheduleSettings, offers: list[OfferedPattern]) -> list[tuple[float, str]]:
    """Return the bounds and the texts of the most promising patterns, in the order in which to try them."""
    # Without signals the order of slots does not count, so patterns that grant the same share a bound.
    known: dict[tuple[tuple[int, ...], ...], float] = {}

    def quick_bound(offer: OfferedPattern) -> float:
        repeats = slots_of(settings) // len(offer.pattern.letters)
        key = tuple(tuple(sorted(granted * repeats)) for granted in (offer.dl_symbols, offer.ul_symbols))
        if key not in known:
            known[key] = _bound(forest, settings, str(offer.pattern))
        return known[key]

    best = sorted(_best_letters(offers, quick_bound), key=quick_bound, reverse=True)[:_SHORTLIST]
    if quick_bound(best[0]) == -math.inf:
        return [(-math.inf, _nearest_to_guarantees(forest, offers))]
    ranking = [(_bound(forest, settings, str(offer.pattern), SIGNALS), str(offer.pattern)) for offer in best]
    ranking.sort(key=lambda entry: -entry[0])
    # The bound leaves out the slots that grants tie together, so other letters get a turn before more splits do.
    letters = [pattern.partition(":")[0] for _, pattern in ranking]
    is_later = [letters[:place].count(own) >= _SPLITS_FIRST for place, own in enumerate(letters)]
    return [ranking[place] for place in np.argsort(is_later, kind="stable")]


def _missed(schedule: Schedule | None) -> float:
    """Return how many of the rules that it was asked to keep a schedule misses; infinity for no schedule."""
    if schedule is None:
        return math.inf
    return len(missed_rules(schedule.nr_rules)) if schedule.nr and schedule.nr.rules == "all" else 0


class _PatternTrial(NamedTuple):
    """The settings of a brief solve without coupling, and its schedule if it found one."""

    settings: ScheduleSettings
    schedule: Schedule | None

    @staticmethod
    def of(network: Network, settings: ScheduleSettings, solve: Solver) -> "_PatternTrial":
        with suppress(DtddError):
            return _PatternTrial(settings, solve(network, settings))
        return _PatternTrial(settings, None)

    def shortfall(self) -> tuple[float, float]:
        """Return a key that is least for the schedule that keeps the most rules, and then has the highest utility."""
        return _missed(self.schedule), -self.schedule.utility if self.schedule else math.inf


def _best_pattern(
    network: Network, settings: ScheduleSettings, gap_symbols: int, solve: Solver
) -> _PatternTrial | None:
    """Try the most promising patterns for one period, and return the best; None if the gNB starts with none."""
    target = target_of(settings)
    slots = slots_of(settings)
    offers = list(target.patterns(slots, gap_symbols))
    if not offers:
        return None
    forest = forest_of(network)
    request = SolveRequest(forest, settings_with(settings, pattern_for=None, gnb=None))
    trials: list[_PatternTrial] = []
    best_score = -math.inf  # Of a schedule that keeps every rule.
    for bound, pattern in _shortlist(forest, settings, offers)[:_PATTERNS_SCHEDULED]:
        if trials and request.stop_token.expired():
            break
        if bound < best_score:
            continue
        trials.append(_PatternTrial.of(network, settings_with(settings, pattern=pattern), solve))
        schedule = trials[-1].schedule
        if schedule and schedule.flows and not _missed(schedule):
            best_score = max(best_score, request.score_of_schedule(schedule))
    return min(trials, key=_PatternTrial.shortfall)


def _slots_to_try(network: Network, settings: ScheduleSettings) -> list[int]:
    """Return the period that was asked for, or else the default one and the others that may keep more rules.

    A relay needs slots for its backhaul besides those of its SSB and PRACH, which a short period may not have. A
    guarantee may need a pattern that only a longer period holds.
    """
    slots = slots_of(settings)
    has_relay = any(node.role == "relay" for node in network.nodes)
    if settings.slots or (settings.pattern and not has_relay):
        return [slots]
    longer = [n for n in range(2 * slots, RADIO_FRAME_SLOTS + 1, slots) if RADIO_FRAME_SLOTS % n == 0]
    if settings.pattern:
        return [slots, *longer]
    return [slots, *_SEARCHED_SLOTS, *(n for n in longer if has_relay and n > max(_SEARCHED_SLOTS))]


def _best_frame(network: Network, settings: ScheduleSettings, gap_symbols: int, solve: Solver) -> _PatternTrial:
    """Return the trial of the first period that keeps the most rules, with the given pattern or else the best."""
    trials: list[_PatternTrial] = []
    for slots in _slots_to_try(network, settings):
        brief = settings_with(settings, coupling=None, slots=slots, work_limit=_TRIAL_EFFORT)
        dividing = [trial for trial in reversed(trials) if slots % slots_of(trial.settings) == 0]
        if dividing and slots > max(_SEARCHED_SLOTS):  # A period that grows so long keeps its pattern.
            brief = settings_with(brief, pattern=min(dividing, key=_PatternTrial.shortfall).settings.pattern)
        if brief.pattern:
            trials.append(_PatternTrial.of(network, brief, solve))
        elif trial := _best_pattern(network, brief, gap_symbols, solve):
            trials.append(trial)
        if trials and not _missed(trials[-1].schedule):
            break
    if not trials:
        target = target_of(settings)
        slots = slots_of(settings)
        raise InputError(f"{target.gnb.name} accepts no pattern of {slots} slots: {target.why_no_pattern(slots)}")
    # If no period has a schedule, the longest says best what is wrong.
    if not any(trial.schedule for trial in trials):
        return max(trials, key=lambda trial: slots_of(trial.settings))
    return min(trials, key=lambda trial: _missed(trial.schedule))


def _check_grants_both_ways(network: Network, target: GnbTarget, cell: GnbCell, gap_symbols: int) -> None:
    """Refuse a pattern in which the gNB grants nothing in a direction that has traffic."""
    grants = target.gnb.grants(cell)
    directions = {direction for own in forest_of(network).trees for direction in own.tree.direction.tolist()}
    for direction, delays, name in ((DL, grants.k1, "downlink"), (UL, grants.k2, "uplink")):
        if direction in directions and not any(delays):
            symbols = "".join(period.symbols() for period in cell.periods)
            raise InputError(
                f"{target.gnb.name} grants no {name} under this pattern, as no slot with room for it is within k1 or "
                f"k2 of one for its reply. {target.advice(symbols, gap_symbols)}"
            )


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
        _check_grants_both_ways(network, target, cell, gap_symbols)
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
            f"no pattern that was tried for {target.gnb.name} will do. Under the nearest, {frame}, {error}"
        ) from None
