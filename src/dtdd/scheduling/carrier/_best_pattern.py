"""Find the best TDD pattern for a network's traffic, among those that a gNB accepts."""

import math
import re
import warnings
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress

from dtdd.core._errors import DtddError, DtddWarning, InputError
from dtdd.core._spelling import spelt
from dtdd.model.frame._frame import TddPattern
from dtdd.model.frame._nr_rules import RULES
from dtdd.model.network._network import Network
from dtdd.model.options._scheduling import ScheduleSettings, nr_of, settings_with, slots_of
from dtdd.model.schedule._schedule import Schedule
from dtdd.nr._gnb_rules import GNB_NAMES, MIN_GAP_SYMBOLS, GnbSettings, accepted_patterns
from dtdd.nr._timing_rules import MAX_K1_SLOTS, MAX_K2_SLOTS
from dtdd.nr._turnaround import max_turnaround_symbols

_MAX_PATTERNS_SCHEDULED = 40


def _meets_k1_and_k2(pattern: TddPattern) -> bool:
    """Return whether a pattern's runs of downlink and of uplink are short enough for HARQ-ACKs and uplink grants."""
    letters = pattern.letters * (2 + MAX_K2_SLOTS // len(pattern.letters))
    without_uplink = "D" if pattern.ul_symbols else "[DS]"
    without_downlink = "U" if pattern.dl_symbols else "[US]"
    long_downlink = f"{without_uplink}{{{MAX_K1_SLOTS + 1}}}"
    long_uplink = f"{without_downlink}{{{MAX_K2_SLOTS + 1}}}"
    return not re.search(f"{long_downlink}|{long_uplink}", letters)


def _rank_by_bound(
    patterns: Iterable[TddPattern], slots: int, bound_of: Callable[[str], float]
) -> list[tuple[float, str]]:
    """Return each pattern's bound on the ideal frame and its text, highest bound first."""
    # The order of slots does not count on the ideal frame, so patterns with the same counts share a bound.
    bound_by_counts: dict[tuple[int, int, int], float] = {}
    ranking = []
    for pattern in patterns:
        dl_slots = pattern.letters.count("D") * slots // len(pattern.letters)
        special_slots = pattern.letters.count("S") * slots // len(pattern.letters)
        counts = (dl_slots, special_slots, pattern.dl_symbols)
        if counts not in bound_by_counts:
            bound_by_counts[counts] = bound_of(str(pattern))
        ranking.append((bound_by_counts[counts], str(pattern)))
    return sorted(ranking, key=lambda entry: -entry[0])


def _best_of(ranking: Sequence[tuple[float, str]], schedule_with: Callable[[str], Schedule]) -> str:
    """Return the pattern whose schedule keeps the most rules, and then has the highest utility."""
    best_pattern = ranking[0][1]
    best_rules = -1
    best_utility = -math.inf
    for bound, pattern in ranking[:_MAX_PATTERNS_SCHEDULED]:
        if bound <= best_utility and best_rules == len(RULES):
            break
        with suppress(DtddError):
            schedule = schedule_with(pattern)
            if (len(schedule.nr_rules), schedule.utility) > (best_rules, best_utility):
                best_pattern = pattern
                best_rules = len(schedule.nr_rules)
                best_utility = schedule.utility
    return best_pattern


def solve_best_pattern(network: Network, settings: ScheduleSettings, solve: Callable[..., Schedule]) -> Schedule:
    """Return the schedule under the best TDD pattern that the gNB of `settings.pattern_for` accepts.

    Patterns are scheduled in the order of their bounds, until none could win. Only the winner is scheduled for
    interference.
    """
    from dtdd.radio.capacity._bandwidth import rescale_to_carrier

    nr = nr_of(settings)
    slots = slots_of(settings)
    kind = settings.pattern_for or ""
    assert nr is not None
    gap_symbols = max(max_turnaround_symbols(network, nr), nr.guard_symbols or 0, MIN_GAP_SYMBOLS)
    patterns = list(accepted_patterns(slots, nr, kind, GnbSettings(), gap_symbols))
    if not patterns:
        raise InputError(
            f"{GNB_NAMES[kind]} accepts no pattern of {slots} slots on {nr.carrier}; use 60 or 120 kHz, and a period "
            f"that divides 10 ms, such as {spelt('slots', 10)} or 20."
        )
    patterns = list(filter(_meets_k1_and_k2, patterns)) or patterns
    noise_limited = settings_with(settings, pattern_for=None, coupling=None, slots=slots)

    def ideal_bound(pattern: str) -> float:
        with suppress(DtddError):
            return solve(rescaled, settings=noise_limited, pattern=pattern, nr=None, work_limit=0).bound
        return -math.inf

    with warnings.catch_warnings(action="ignore", category=DtddWarning):
        rescaled = rescale_to_carrier(network, nr.bandwidth_mhz)[0]
        ranking = _rank_by_bound(patterns, slots, ideal_bound)
        best = _best_of(ranking, lambda pattern: solve(rescaled, settings=noise_limited, pattern=pattern))
    return solve(network, settings=settings, pattern_for=None, pattern=best, slots=slots)
