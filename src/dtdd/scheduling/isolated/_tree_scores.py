"""Quick scores of candidate trees, for a planner that tries many."""

import math
from typing import NamedTuple

import numpy as np

from dtdd.core._arrays import Floats, Ints
from dtdd.model._names import SYMBOLS
from dtdd.model.frame._loads import ANY_LOAD
from dtdd.model.network._tree import Tree
from dtdd.model.schedule._layout import FrameGrid
from dtdd.runtime._stop import StopToken
from dtdd.scheduling.isolated._max_min import solve_with_fairness
from dtdd.scheduling.isolated._optimal import search_frame
from dtdd.scheduling.isolated._problem import NO_COUNTS, TreeProblem
from dtdd.scheduling.isolated.kernels._rules import derive_rules
from dtdd.scheduling.isolated.kernels._search import ROOT_ONLY, search_counts

_CALL_WORK = 4_000  # What the interpreter adds to each solve.
_SEARCH_WORK = 300_000
_SCORE_TOLERANCE = 2e-5
_MIN_FALLBACK_SLOTS = 8  # For an overloaded tree: enough for every state to have a slot.


class RelaxedScore(NamedTuple):
    """The solution of a tree's root relaxation."""

    score: float  # No schedule of the tree exceeds it.
    rate_mbps: Floats  # [flows]
    price: Floats  # [stations, loads]
    overload_symbols: float  # Symbols that the guarantees lack. If any, the rest is for the tree without guarantees.


def _free_grid(rule: Ints, slots: int) -> FrameGrid:
    """Return a frame of whole slots in which every station may do anything."""
    allowed = np.full((len(rule), slots), ANY_LOAD, np.uint8)
    return FrameGrid(rule, allowed, np.full(slots, SYMBOLS), slots * SYMBOLS)


class TreeScorer:
    """Scores trees on a frame without a TDD pattern, and counts in `work` all the work that this takes.

    In its methods, `rule` [stations] is each station's multiplexing rule.
    """

    def __init__(self, slots: int) -> None:
        self._slots = slots
        self._stop_token = StopToken()
        self.work = 0

    def _relax_root(self, tree: Tree, grid: FrameGrid, alpha: float, overload_symbols: float) -> RelaxedScore:
        root = search_counts(tree, grid, alpha, 0.0, ROOT_ONLY, NO_COUNTS, False, -np.inf, self._stop_token.flag)
        self.work += root.work + _CALL_WORK
        return RelaxedScore(root.bound, root.layout.rate_mbps, root.layout.price, overload_symbols)

    def solve_relaxation(self, tree: Tree, rule: Ints, alpha: float) -> RelaxedScore:
        """Solve a tree's root relaxation, for a finite alpha. If that is infeasible, solve it without guarantees."""
        grid = _free_grid(rule, self._slots)
        root = self._relax_root(tree, grid, alpha, 0.0)
        if root.score > -math.inf:
            return root
        lacking_symbols = np.maximum(derive_rules(tree, grid, alpha).min_symbols.sum(axis=1) - grid.frame_symbols, 0)
        overload_symbols = max(float(lacking_symbols.sum()), 1.0)
        best_effort_tree = tree._replace(min_mbps=np.zeros(len(tree.min_mbps)))
        fallback_grid = _free_grid(rule, max(self._slots, _MIN_FALLBACK_SLOTS))
        return self._relax_root(best_effort_tree, fallback_grid, alpha, overload_symbols)

    def schedule_score(self, tree: Tree, rule: Ints, alpha: float, cutoff: float = -math.inf) -> float:
        """Return the score of a real schedule from a brief search, or -inf if none was found.

        The search may end early, with a lower score, once it cannot pass `cutoff`.
        """
        work_limit = _SEARCH_WORK * (8 if alpha == math.inf else 1)
        problem = TreeProblem(
            tree, _free_grid(rule, self._slots), alpha, _SCORE_TOLERANCE, work_limit, self._stop_token
        )
        outcome = solve_with_fairness(problem, search_frame, cutoff)
        self.work += outcome.work + _CALL_WORK
        return outcome.score
