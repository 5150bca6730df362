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

from dtdd.model._arrays import SYMBOLS, Floats, Ints, Masks
from dtdd.scheduling._problem import Outcome, Problem, classes_of, fixed_states, solve_classes
from dtdd.scheduling.kernels._rules import Rules, count_rows
from dtdd.scheduling.kernels._search import pack_rates

_NODE_WORK = 10_000


class _Node(NamedTuple):
    allowed: Masks
    low: Ints
    high: Ints


def _without_idle_states(allowed: Masks, rules: Rules) -> Masks:
    """No optimum needs a state that carries nothing while another is on offer."""
    useful = np.where(rules.state & rules.used[:, None], rules.state, 0).sum(axis=1).astype(np.uint8)
    narrowed: Masks = allowed & useful[:, None]
    return narrowed


def _count_branches(node: _Node, rules: Rules, need: Ints, s: int, q: int) -> list[_Node]:
    high, low = node.high.copy(), node.low.copy()
    _, wholes, shorts, short = rules.time[s, q].tolist()
    times = (i * SYMBOLS + j * short for j in range(shorts + 1) for i in range(wholes + 1))
    high[s, q], low[s, q] = need[s, q], min(time for time in times if time > need[s, q])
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


def _slot_branches(node: _Node, rules: Rules, s: int, of_piece: Ints, example: Ints, use: Floats) -> list[_Node]:
    """Either at least j slots of a class have the station's main state there, or fewer do."""
    states = rules.state[s]
    offered = (node.allowed[s, example][None, :] & states[:, None]) != 0
    in_state = np.array([use[[k for k in range(4) if mask >> k & 1]].sum(axis=0) for mask in states]) * offered
    mixed = np.where(offered.sum(axis=0) > 1, in_state.sum(axis=0) - in_state.max(axis=0), -1.0)
    c = int(mixed.argmax())
    if mixed[c] < 0:
        return []
    q = int(np.where(offered[:, c], in_state[:, c], -1.0).argmax())
    pieces = np.flatnonzero(of_piece == c)
    j = min(max(round(len(pieces) * in_state[q, c] / max(in_state[:, c].sum(), 1e-300)), 1), len(pieces))
    enough, fewer = node.allowed.copy(), node.allowed.copy()
    enough[s, pieces[:j]] &= np.uint8(states[q])
    fewer[s, pieces[j - 1 :]] &= ~np.uint8(states[q])
    return [node._replace(allowed=enough), node._replace(allowed=fewer)]


class _Search:
    def __init__(self, problem: Problem, rules: Rules, best: Outcome) -> None:
        self.problem, self.rules, self.best, self.work = problem, rules, best, best.work
        self.tried: set[int] = set()

    @property
    def cutoff(self) -> float:
        return self.best.value + self.problem.tolerance if self.best.layout else -math.inf

    def _try_states(self, state: Masks) -> None:
        if (key := hash(state.tobytes())) not in self.tried:
            self.tried.add(key)
            found = fixed_states(self.problem.with_allowed(state), self.best.value)
            self.work += found.work
            if found.value > self.best.value:
                self.best = found

    def expand(self, node: _Node, bound: float) -> tuple[float, list[_Node]]:
        """A node's bound, and the branches that cover it, if it needs any."""
        tree, grid = self.problem.tree, self.problem.grid._replace(allowed=node.allowed)
        self.work += _NODE_WORK + node.allowed.size
        possible, row_loads, row_pieces, limit = count_rows(grid, self.rules, node.low, node.high)
        if not possible:
            return -math.inf, []
        classes, of_piece, example = classes_of(grid)
        rows = int(np.count_nonzero(row_loads, axis=1).max())
        classes = classes._replace(
            count_loads=row_loads[:, :rows].copy(),
            count_classes=row_pieces[:, :rows].take(example, axis=2),
            count_limit=limit[:, :rows].copy(),
        )
        shares = solve_classes(self.problem, classes, self.cutoff)
        self.work += shares.work
        bound = min(bound, shares.bound)
        if bound <= self.cutoff or shares.work < 0:
            return bound, []
        misfit, state, _, need, doubt = pack_rates(tree, grid, self.rules, shares.rate_mbps, node.low)
        self._try_states(state)
        if bound <= self.cutoff:
            return bound, []
        for s in np.flatnonzero(doubt >= 0).tolist():
            if node.low[s, doubt[s]] <= need[s, doubt[s]] < node.high[s, doubt[s]]:
                return bound, _count_branches(node, self.rules, need, s, doubt[s])
        for s in _suspects(self.problem, misfit, need):
            use = shares.time[s].copy()
            use[2:] += shares.time[tree.first_child[s] : tree.first_child[s + 1], :2].sum(axis=0)
            if branches := _slot_branches(node, self.rules, s, of_piece, example, use):
                return bound, branches
        return bound, []


def search_slots(problem: Problem, rules: Rules, best: Outcome, bounds: Floats, counts: Ints) -> Outcome:
    """Improve on `best`, whose bound covers everything but the given (low, high) counts, within the limits."""
    search, order = _Search(problem, rules, best), itertools.count()
    allowed = _without_idle_states(problem.grid.allowed, rules)
    grain = min(max(problem.tolerance / 4, 1e-8), 1.0)
    heap: list[tuple[float, int, float, _Node]] = []

    def push(bound: float, node: _Node) -> None:
        # Among bounds that hardly differ the newest goes first, so that the search dives.
        heapq.heappush(heap, (-round(min(bound, 1e6) / grain), -next(order), bound, node))

    for i, bound in enumerate(bounds.tolist()):
        push(bound, _Node(allowed.copy(), counts[2 * i], counts[2 * i + 1]))
    settled, expanded = best.bound, 0
    while heap:
        _, _, bound, node = heapq.heappop(heap)
        late = problem.control.expired() and (search.best.layout is not None or expanded > 20)
        if bound > search.cutoff and not late and (search.work < problem.work_limit or not expanded):
            bound, branches = search.expand(node, bound)
            expanded += 1
            for branch in reversed(branches):
                push(bound, branch._replace(allowed=branch.allowed.copy()))
            if branches:
                continue
        settled = max(settled, bound)
    return Outcome(search.best.value, settled, search.best.layout, search.work)
