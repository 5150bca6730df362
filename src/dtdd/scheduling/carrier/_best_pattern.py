"""The best pattern for a network's traffic, among those that a gNB accepts."""

import math
import re
import warnings
from collections.abc import Callable, Iterable
from contextlib import suppress

from dtdd.core._errors import DtddError, DtddWarning, InputError
from dtdd.model.frame._frame import TddPattern
from dtdd.model.frame._nr_rules import RULES
from dtdd.model.network._network import Network
from dtdd.model.options._scheduling import ScheduleSettings, nr_of, settings_with, slots_of
from dtdd.model.schedule._schedule import Schedule
from dtdd.nr._gnb_rules import NAMES, GnbSettings, accepted
from dtdd.nr._timing_rules import MOST_ACK_SLOTS, MOST_GRANT_SLOTS, longest_turnaround

_MOST_FITTED = 40


def _is_timely(pattern: TddPattern) -> bool:
    """Whether every direction's run is short enough for replies. Few patterns that fail this need a schedule."""
    twice = pattern.letters * (2 + MOST_GRANT_SLOTS // len(pattern.letters))
    down = "D" if pattern.ul_symbols else "[DS]"
    up = "U" if pattern.dl_symbols else "[US]"
    return not re.search(f"{down}{{{MOST_ACK_SLOTS + 1}}}|{up}{{{MOST_GRANT_SLOTS + 1}}}", twice)


def _by_bound(patterns: Iterable[TddPattern], slots: int, bound: Callable[[str], float]) -> list[tuple[float, str]]:
    """On the ideal frame, order does not count."""
    bounds: dict[tuple[int, ...], float] = {}
    found = []
    for pattern in patterns:
        key = (*(pattern.letters.count(letter) * slots // len(pattern.letters) for letter in "DS"), pattern.dl_symbols)
        if key not in bounds:
            bounds[key] = bound(str(pattern))
        found.append((bounds[key], str(pattern)))
    return sorted(found, key=lambda one: -one[0])


def with_best_pattern(network: Network, settings: ScheduleSettings, solve: Callable[..., Schedule]) -> Schedule:
    """Patterns are fitted in the order of their bounds, until none could win. Interference is left to the winner."""
    from dtdd.radio.capacity._bandwidth import rescale_to_carrier

    nr = nr_of(settings)
    slots = slots_of(settings)
    kind = settings.pattern_for or ""
    assert nr is not None
    gap = max(longest_turnaround(network, nr), nr.guard_symbols or 0, 2)
    if not (patterns := list(accepted(slots, nr, kind, GnbSettings(), gap))):
        raise InputError(
            f"{NAMES[kind]} accepts no pattern of {slots} slots on {nr.carrier}; use 60 or 120 kHz, and a period that "
            "divides 10 ms, such as --slots 10 or 20."
        )
    blind = settings_with(settings, pattern_for=None, coupling=None, slots=slots)

    def bound(pattern: str) -> float:
        with suppress(DtddError):
            return solve(own, settings=blind, pattern=pattern, nr=None, work_limit=0).bound
        return -math.inf

    with warnings.catch_warnings(action="ignore", category=DtddWarning):
        own = rescale_to_carrier(network, nr.bandwidth_mhz)[0]
        ranked = _by_bound(list(filter(_is_timely, patterns)) or patterns, slots, bound)
        best = ranked[0][1]
        standing = (-1, -math.inf)
        for most, pattern in ranked[:_MOST_FITTED]:
            if most <= standing[1] and standing[0] == len(RULES):
                break
            with suppress(DtddError):
                found = solve(own, settings=blind, pattern=pattern)
                if (len(found.nr_rules), found.utility) > standing:
                    best = pattern
                    standing = (len(found.nr_rules), found.utility)
    return solve(network, settings=settings, pattern_for=None, pattern=best, slots=slots)
