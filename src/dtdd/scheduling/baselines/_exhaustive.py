"""The paper's brute force: the inner optimiser on every multiset of slot patterns."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from dtdd.core._arrays import Masks
from dtdd.core._errors import InputError
from dtdd.model._names import TDM
from dtdd.model.frame._loads import ACCESS_DL, ACCESS_UL, BACKHAUL_DL, BACKHAUL_UL, RECEIVE, TRANSMIT
from dtdd.scheduling.isolated._leftovers import with_leftovers
from dtdd.scheduling.isolated._max_min import fairly
from dtdd.scheduling.isolated._optimal import search_frame
from dtdd.scheduling.isolated._problem import NOTHING, Outcome, Problem, fixed_states

MAX_CASES = 500_000


def _choices(problem: Problem, s: int, above: int) -> list[int]:
    """A station's states, given its parent's. A tdm relay can use backhaul only if the parent offers it."""
    if problem.grid.rule[s] != TDM:
        return [TRANSMIT, RECEIVE]
    offered = [BACKHAUL_DL] if above & ACCESS_DL else [BACKHAUL_UL] if above & ACCESS_UL else []
    return [ACCESS_DL, ACCESS_UL, *offered]


def _count_patterns(problem: Problem) -> int:
    parent = problem.tree.parent.tolist()
    rule = problem.grid.rule.tolist()
    # Ways below a station that does or does not serve.
    offering = [1] * len(parent)
    silent = [1] * len(parent)
    for s in range(len(parent) - 1, 0, -1):
        offering[parent[s]] *= 2 * offering[s] + (silent[s] if rule[s] == TDM else 0)
        silent[parent[s]] *= 2 * offering[s]
    return 2 * offering[0]


def _patterns(problem: Problem) -> Masks:
    patterns: list[tuple[int, ...]] = [()]
    for s, parent in enumerate(problem.tree.parent.tolist()):
        patterns = [(*p, state) for p in patterns for state in _choices(problem, s, p[parent] if s else 0)]
    return np.array(patterns, np.uint8).T


def refuse_if_too_large(problems: Sequence[Problem]) -> None:
    sizes = [(_count_patterns(p), int(np.count_nonzero(p.grid.allowed[0]))) for p in problems]
    digits = max((sum(math.log10(n + i) - math.log10(i + 1) for i in range(k)) for n, k in sizes), default=0)
    cases = sum(math.comb(n + k - 1, k) for n, k in sizes) if digits < 30 else None
    if cases is None or cases > MAX_CASES:
        count = f"about 10^{digits:.0f}" if cases is None else f"{cases:,}"
        raise InputError(
            f"exhaustive would have to try {count} slot multisets, past its limit of {MAX_CASES:,}; "
            "use fewer slots, or the method 'optimal', which proves the same answer."
        )


def exhaustive(problem: Problem) -> Outcome:
    patterns = _patterns(problem)
    usable = np.flatnonzero(problem.grid.allowed[0])
    best = NOTHING
    bound = -math.inf
    cases = 0
    for chosen in itertools.combinations_with_replacement(range(patterns.shape[1]), len(usable)):
        if problem.stop_token.expired() and best.layout:
            bound = math.inf
            break
        state = np.zeros_like(problem.grid.allowed)
        state[:, usable] = patterns[:, chosen]
        found = fairly(problem.with_allowed(state), fixed_states, best.value)
        best = found if found.value > best.value else best
        bound = max(bound, found.bound)
        cases = cases + 1
    if best.layout:  # Modes whose scores are equal within rounding may leave different room.
        best = with_leftovers(problem, best._replace(is_full=False), search_frame)
    return best._replace(bound=bound, inner_solves=cases)
