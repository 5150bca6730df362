"""Branch and bound over the states of single slots, for loads that meet the counts but will not pack.

Slots that look alike are interchangeable, so a branch is on how many of them have a state, never on which.
Each node's loads go to the packer, and the branch is taken where the packer failed.
"""

import heapq
import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from dtdd.core._arrays import Floats, Ints, Masks
from dtdd.model._names import SYMBOLS
from dtdd.model.frame._loads import ACCESS_SIDE, LOADS
from dtdd.runtime._stop import GIVE_UP
from dtdd.scheduling.isolated._problem import Grouping, Outcome, Problem, fixed_states, grouped, solve_classes
from dtdd.scheduling.isolated.kernels._counts import NO_STATE, CountRows, count_rows
from dtdd.scheduling.isolated.kernels._packing import Packed, pack_rates
from dtdd.scheduling.isolated.kernels._rules import StateRules
from dtdd.scheduling.isolated.kernels._search import SearchResult
from dtdd.scheduling.isolated.kernels._share_model import Classes
from dtdd.scheduling.isolated.kernels._shares import TOO_LARGE, Shares

_NODE_WORK = 10_000


class _SlotNode(NamedTuple):
    allowed: Masks
    low: Ints
    high: Ints


def _without_idle_states(allowed: Masks, rules: StateRules) -> Masks:
    """No optimum needs a state that carries nothing while another is on offer."""
    useful = np.where(rules.mask & rules.used[:, None], rules.mask, 0).sum(axis=1).astype(np.uint8)
    narrowed: Masks = allowed & useful[:, None]
    return narrowed


def _count_branches(node: _SlotNode, rules: StateRules, need: Ints, s: int, q: int) -> list[_SlotNode]:
    high = node.high.copy()
    low = node.low.copy()
    wholes, shorts, short = (int(part[s, q]) for part in (rules.pool_slots, rules.pool_shorts, rules.short_symbols))
    times = (i * SYMBOLS + j * short for j in range(shorts + 1) for i in range(wholes + 1))
    high[s, q] = need[s, q]
    low[s, q] = min(time for time in times if time > need[s, q])
    return [node._replace(high=high), node._replace(low=low)]


def _suspects(problem: Problem, misfit: int, need: Ints) -> Iterator[int]:
    """Stations, most likely first to be the cause: the misfit's parent, its busiest siblings, and so on up."""
    tree = problem.tree
    s = max(int(tree.parent[misfit]), 0) if misfit >= 0 else 0
    while s >= 0:
        yield s
        children = np.arange(tree.first_child[s], tree.first_child[s + 1])
        busiest = np.argsort(-need[children].sum(axis=1) - 0.5 * (children == misfit), kind="stable")
        yield from children[busiest].tolist()
        s = int(tree.parent[s])
    yield from range(len(need))


def _slot_branches(node: _SlotNode, rules: StateRules, s: int, grouping: Grouping, use: Floats) -> list[_SlotNode]:
    """Either at least j slots of a class have the station's main state there, or fewer do."""
    states = rules.mask[s]
    offered = (node.allowed[s, grouping.example][None, :] & states[:, None]) != 0
    in_state = np.array([use[[k for k in range(LOADS) if mask >> k & 1]].sum(axis=0) for mask in states]) * offered
    mixed = np.where(offered.sum(axis=0) > 1, in_state.sum(axis=0) - in_state.max(axis=0), -1.0)
    c = int(mixed.argmax())
    if mixed[c] < 0:
        return []
    q = int(np.where(offered[:, c], in_state[:, c], -1.0).argmax())
    segments = np.flatnonzero(grouping.class_of == c)
    j = min(max(round(len(segments) * in_state[q, c] / max(in_state[:, c].sum(), 1e-300)), 1), len(segments))
    enough = node.allowed.copy()
    fewer = node.allowed.copy()
    enough[s, segments[:j]] &= np.uint8(states[q])
    fewer[s, segments[j - 1 :]] &= ~np.uint8(states[q])
    return [node._replace(allowed=enough), node._replace(allowed=fewer)]


def _with_rows(grouping: Grouping, rows: CountRows) -> Classes:
    used = int(np.count_nonzero(rows.mask, axis=1).max())
    return grouping.classes._replace(
        count_mask=rows.mask[:, :used].copy(),
        count_covers=rows.covers[:, :used].take(grouping.example, axis=2),
        count_limit=rows.limit[:, :used].copy(),
    )


class _SlotSearch:
    def __init__(self, problem: Problem, rules: StateRules, best: Outcome) -> None:
        self.problem = problem
        self.rules = rules
        self.best = best
        self.work = best.work
        self.tried: set[int] = set()

    @property
    def cutoff(self) -> float:
        return self.best.value + self.problem.tolerance if self.best.layout else -math.inf

    def try_states(self, state: Masks) -> None:
        if (key := hash(state.tobytes())) not in self.tried:
            self.tried.add(key)
            found = fixed_states(self.problem.with_allowed(state), self.best.value)
            self.work += found.work
            if found.value > self.best.value:
                self.best = found._replace(is_full=False)  # Full only within these states.

    def expand(self, node: _SlotNode, bound: float) -> tuple[float, list[_SlotNode]]:
        """A node's bound, and the branches that cover it, if it needs any."""
        tree = self.problem.tree
        grid = self.problem.grid._replace(allowed=node.allowed)
        self.work += _NODE_WORK + node.allowed.size
        is_possible, rows = count_rows(grid, self.rules, node.low, node.high)
        if not is_possible:
            return -math.inf, []
        grouping = grouped(grid)
        shares = solve_classes(self.problem, _with_rows(grouping, rows), self.cutoff)
        self.work += shares.work
        bound = min(bound, shares.bound)
        if bound <= self.cutoff or shares.work == TOO_LARGE:
            return bound, []
        packed = pack_rates(tree, grid, self.rules, shares.rate_mbps, node.low)
        self.try_states(packed.state)
        return bound, self._branches(node, grouping, shares, packed) if bound > self.cutoff else []

    def _branches(self, node: _SlotNode, grouping: Grouping, shares: Shares, packed: Packed) -> list[_SlotNode]:
        """On a count that does not round, or else on slots near where the packing failed."""
        first_child = self.problem.tree.first_child
        for s in np.flatnonzero(packed.doubt != NO_STATE).tolist():
            state = packed.doubt[s]
            if node.low[s, state] <= packed.need[s, state] < node.high[s, state]:
                return _count_branches(node, self.rules, packed.need, s, state)
        for s in _suspects(self.problem, packed.misfit, packed.need):
            use = shares.time[s].copy()
            use[ACCESS_SIDE:] += shares.time[first_child[s] : first_child[s + 1], :ACCESS_SIDE].sum(axis=0)
            if branches := _slot_branches(node, self.rules, s, grouping, use):
                return branches
        return []


def search_slots(problem: Problem, rules: StateRules, best: Outcome, found: SearchResult) -> Outcome:
    """Improve on `best`, whose bound covers everything but the unpacked nodes, within the limits."""
    search = _SlotSearch(problem, rules, best)
    order = itertools.count()
    if best.layout and not problem.stop_token.is_overdue():  # Its rates were only trimmed to what found room.
        search.try_states(best.layout.state)
    allowed = _without_idle_states(problem.grid.allowed, rules)
    grain = min(max(problem.tolerance / 4, 1e-8), 1.0)
    heap: list[tuple[float, int, float, _SlotNode]] = []

    def push(bound: float, node: _SlotNode) -> None:
        # Among bounds that hardly differ the newest goes first, so that the search dives.
        heapq.heappush(heap, (-round(min(bound, 1e6) / grain), -next(order), bound, node))

    for bound, low, high in zip(found.unpacked_bound.tolist(), found.unpacked_low, found.unpacked_high, strict=True):
        push(bound, _SlotNode(allowed.copy(), low, high))
    settled = best.bound
    expanded = 0
    is_cut_short = best.is_cut_short
    while heap:
        _, _, bound, node = heapq.heappop(heap)
        late = problem.stop_token.expired() and (search.best.layout is not None or expanded > 20)
        is_tired = late or problem.stop_token.flag[0] == GIVE_UP or (search.work >= problem.work_limit and expanded > 0)
        is_cut_short = is_cut_short or (is_tired and bound > search.cutoff)
        if bound > search.cutoff and not is_tired:
            bound, branches = search.expand(node, bound)
            expanded += 1
            for branch in reversed(branches):
                push(bound, branch._replace(allowed=branch.allowed.copy()))
            if branches:
                continue
        settled = max(settled, bound)
    return search.best._replace(bound=settled, work=search.work, inner_solves=1, is_cut_short=is_cut_short)
