"""Quick scores of bare trees, for a planner that tries many."""

import math
from typing import NamedTuple

import numpy as np

from dtdd.core._arrays import Floats, Ints
from dtdd.model._names import SYMBOLS
from dtdd.model.frame._loads import ANY_LOAD
from dtdd.model.network._tree import Tree
from dtdd.model.schedule._layout import FrameGrid
from dtdd.runtime._stop import StopToken
from dtdd.scheduling.isolated._max_min import fairly
from dtdd.scheduling.isolated._optimal import search_frame
from dtdd.scheduling.isolated._problem import NO_COUNTS, Problem
from dtdd.scheduling.isolated.kernels._rules import derive
from dtdd.scheduling.isolated.kernels._search import ROOT_ONLY, search

_CALL_WORK = 4_000  # What the interpreter adds to each solve.
_SEARCH_WORK = 300_000
_TOLERANCE = 2e-5
_ROOMY_SLOTS = 8


class RelaxedScore(NamedTuple):
    score: float  # No schedule of the tree passes it.
    rate_mbps: Floats  # [flows]
    price: Floats  # [stations, loads]
    overload: float  # Symbols that the guarantees lack. If any, the rest is for the tree without guarantees.


class TreeScorer:
    """On a free frame. `work` counts all that it has done."""

    def __init__(self, slots: int) -> None:
        self._slots = slots
        self._control = StopToken()
        self.work = 0

    @staticmethod
    def _grid(rule: Ints, slots: int) -> FrameGrid:
        return FrameGrid(
            rule, np.full((len(rule), slots), ANY_LOAD, np.uint8), np.full(slots, SYMBOLS), slots * SYMBOLS
        )

    def _root(self, tree: Tree, grid: FrameGrid, alpha: float, overload: float) -> RelaxedScore:
        found = search(tree, grid, alpha, 0.0, ROOT_ONLY, NO_COUNTS, False, -np.inf, self._control.flag)
        self.work += found.work + _CALL_WORK
        return RelaxedScore(found.bound, found.layout.rate_mbps, found.layout.price, overload)

    def relaxed(self, tree: Tree, rule: Ints, alpha: float) -> RelaxedScore:
        """The first relaxation, for a finite alpha."""
        grid = self._grid(rule, self._slots)
        if (found := self._root(tree, grid, alpha, 0.0)).score > -math.inf:
            return found
        lacking = np.maximum(derive(tree, grid, alpha).least.sum(axis=1) - grid.frame_symbols, 0)
        eased = tree._replace(min_mbps=np.zeros(len(tree.min_mbps)))
        return self._root(
            eased, self._grid(rule, max(self._slots, _ROOMY_SLOTS)), alpha, max(float(lacking.sum()), 1.0)
        )

    def scheduled(self, tree: Tree, rule: Ints, alpha: float, cutoff: float = -math.inf) -> float:
        """The score of a real schedule; -inf if none was found. It may be left short once it cannot pass `cutoff`."""
        work_limit = _SEARCH_WORK * (8 if alpha == math.inf else 1)
        problem = Problem(tree, self._grid(rule, self._slots), alpha, _TOLERANCE, work_limit, self._control)
        found = fairly(problem, search_frame, cutoff)
        self.work += found.work + _CALL_WORK
        return found.value
