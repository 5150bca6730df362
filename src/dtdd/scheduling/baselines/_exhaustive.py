"""The paper's exhaustive search: the inner optimiser on every multiset of state vectors.

A state vector gives every station's state in one slot. The order of the slots does not matter, hence multisets.
"""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from dtdd.core._arrays import Masks
from dtdd.core._errors import InputError
from dtdd.model._names import TDM
from dtdd.model.frame._loads import ACCESS_DL, ACCESS_UL, BACKHAUL_DL, BACKHAUL_UL, RECEIVE, TRANSMIT
from dtdd.scheduling.isolated._leftovers import with_leftovers
from dtdd.scheduling.isolated._max_min import solve_with_fairness
from dtdd.scheduling.isolated._optimal import search_frame
from dtdd.scheduling.isolated._problem import NO_SCHEDULE, TreeOutcome, TreeProblem, solve_fixed_states

MAX_CASES = 500_000


def _station_states(problem: TreeProblem, station: int, parent_state: int) -> list[int]:
    """Return a station's states, given its parent's. A tdm relay can use backhaul only if the parent offers it."""
    if problem.grid.rule[station] != TDM:
        return [TRANSMIT, RECEIVE]
    states = [ACCESS_DL, ACCESS_UL]
    if parent_state & ACCESS_DL:
        states.append(BACKHAUL_DL)
    elif parent_state & ACCESS_UL:
        states.append(BACKHAUL_UL)
    return states


def _count_state_vectors(problem: TreeProblem) -> int:
    """Return how many state vectors a tree has, without listing them."""
    parent = problem.tree.parent.tolist()
    rule = problem.grid.rule.tolist()
    # The combinations of states below each station, while it serves its children and while it does not.
    if_serving = [1] * len(parent)
    if_not_serving = [1] * len(parent)
    for station in range(len(parent) - 1, 0, -1):
        on_backhaul = if_not_serving[station] if rule[station] == TDM else 0
        if_serving[parent[station]] *= 2 * if_serving[station] + on_backhaul
        if_not_serving[parent[station]] *= 2 * if_serving[station]
    return 2 * if_serving[0]


def _state_vectors(problem: TreeProblem) -> Masks:
    """Return every state vector of a tree, as [stations, vectors]."""
    vectors: list[tuple[int, ...]] = [()]
    for station, parent in enumerate(problem.tree.parent.tolist()):
        vectors = [
            (*vector, state)
            for vector in vectors
            for state in _station_states(problem, station, vector[parent] if station else 0)
        ]
    return np.array(vectors, np.uint8).T


def _log10_multisets(vectors: int, slots: int) -> float:
    return sum(math.log10(vectors + i) - math.log10(i + 1) for i in range(slots))


def refuse_if_too_large(problems: Sequence[TreeProblem]) -> None:
    """Raise InputError if the trees together have more than MAX_CASES multisets to try."""
    sizes = [(_count_state_vectors(problem), int(np.count_nonzero(problem.grid.allowed[0]))) for problem in problems]
    digits = max((_log10_multisets(vectors, slots) for vectors, slots in sizes), default=0)
    cases = sum(math.comb(vectors + slots - 1, slots) for vectors, slots in sizes) if digits < 30 else None
    if cases is None or cases > MAX_CASES:
        count = f"about 10^{digits:.0f}" if cases is None else f"{cases:,}"
        raise InputError(
            f"exhaustive would have to try {count} slot multisets, past its limit of {MAX_CASES:,}; "
            "use fewer slots, or the method 'optimal', which proves the same answer."
        )


def exhaustive(problem: TreeProblem) -> TreeOutcome:
    """Schedule one tree by trying every multiset of state vectors. The bound is infinite if time ran out."""
    vectors = _state_vectors(problem)
    usable = np.flatnonzero(problem.grid.allowed[0])
    best = NO_SCHEDULE
    bound = -math.inf
    cases = 0
    for multiset in itertools.combinations_with_replacement(range(vectors.shape[1]), len(usable)):
        if problem.stop_token.expired() and best.layout:
            bound = math.inf
            break
        state = np.zeros_like(problem.grid.allowed)
        state[:, usable] = vectors[:, multiset]
        outcome = solve_with_fairness(problem.with_allowed(state), solve_fixed_states, best.score)
        if outcome.score > best.score:
            best = outcome
        bound = max(bound, outcome.bound)
        cases += 1
    if best.layout:  # Modes whose scores are equal within rounding may leave different room.
        best = with_leftovers(problem, best._replace(is_pareto_efficient=False), search_frame)
    return best._replace(bound=bound, inner_solves=cases)
