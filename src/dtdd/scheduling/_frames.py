"""One network, scheduled again and again as its capacities and traffic change. Everything is arrays."""

import math
from typing import NamedTuple

import numpy as np

from dtdd.model._arrays import ACCESS, DOWNLINK, SYMBOLS, TDM, UPLINK, Floats, Masks, Tree
from dtdd.model._errors import InputError
from dtdd.model._forest import Cell, Forest, cost_of
from dtdd.scheduling._control import Control
from dtdd.scheduling._max_min import fairly
from dtdd.scheduling._optimal import counts_in, inner_optimum, search_frame
from dtdd.scheduling._problem import NO_COUNTS, Outcome, Problem, classes_of, grid_for, switched_off
from dtdd.scheduling._refusal import refusal
from dtdd.scheduling._timing import Timing
from dtdd.scheduling.kernels._allocate import allocate
from dtdd.scheduling.kernels._rules import derive, first_overloaded
from dtdd.scheduling.kernels._shares import open_flows


class Load(NamedTuple):
    """One frame's inputs, for the whole network. A link without capacity costs nothing to cross."""

    capacity_mbps: Floats  # [nodes, 2]
    weight: Floats  # [flows]
    min_mbps: Floats
    demand_mbps: Floats  # 0 switches a flow off.


class Decided(NamedTuple):
    """One tree's frame."""

    tree: Tree
    outcome: Outcome  # Without a layout if the tree is idle.
    state: Masks
    guarantees_met: bool


class FrameSolver:
    """One donor's tree. Its last counts are the next search's first try."""

    def __init__(
        self, forest: Forest, cell: Cell, timing: Timing, multiplexing: str, alpha: float, tolerance: float,
        work_limit: int,
    ) -> None:  # fmt: skip
        self.cell, self.grid = cell, grid_for(cell, timing, multiplexing)
        self._settings = (alpha, tolerance, work_limit)
        self._access = 2 * forest.flow_node[cell.flows] + cell.tree.direction
        self._links = np.concatenate([(2 * cell.nodes[:, None] + np.arange(2)).ravel(), self._access])
        self._warm = NO_COUNTS
        # Spare slots are kept for traffic yet to come, so none may go to a direction that never has any.
        ways = np.unique(cell.tree.direction).tolist()
        self.grid.allowed[:] &= np.uint8(sum((DOWNLINK, UPLINK)[way] for way in ways))
        bare = cell.tree._replace(min_mbps=np.zeros(len(cell.flows)))
        rules = derive(bare, self.grid, 1.0)
        if alpha >= 1 and first_overloaded(rules) >= 0:
            raise InputError(str(refusal(cell, self.problem(bare), Outcome(-math.inf, -math.inf, None))))
        self._rules = rules

    def problem(self, tree: Tree) -> Problem:
        return Problem(tree, self.grid, *self._settings, Control())

    def tree_for(self, load: Load) -> Tree:
        cost, flows = cost_of(load.capacity_mbps.ravel()[self._links]), self.cell.flows
        backhaul_cost = cost[: -len(flows)].reshape(-1, 2)
        backhaul_cost[0] = 0.0
        demand = load.demand_mbps[flows]
        return self.cell.tree._replace(
            backhaul_cost=backhaul_cost,
            access_cost=cost[-len(flows) :],
            weight=load.weight[flows] * (demand > 0),
            min_mbps=np.minimum(load.min_mbps[flows], demand),
            demand_mbps=demand,
        )

    def fingerprint(self, load: Load) -> bytes:
        """Equal for loads that differ in neither this tree's capacities nor its demands."""
        return load.capacity_mbps.take(self._links).tobytes() + load.demand_mbps.take(self.cell.flows).tobytes()

    def _search(self, problem: Problem, cutoff: float) -> Outcome:
        return search_frame(problem, cutoff, self._warm, True)

    def _idle_state(self, allowed: Masks | None) -> Masks:
        """Given modes stand even when there is nothing to plan. A tdm relay with a choice of side serves its own."""
        if allowed is None:
            return np.zeros_like(self.grid.allowed)
        torn = (self.grid.rule == TDM)[:, None] & (allowed & ACCESS != 0)
        return np.where(torn, allowed & ACCESS, allowed)

    def decide(self, tree: Tree, allowed: Masks | None = None) -> Decided:
        """The best frame, or the best shares within given modes. Guarantees that do not fit are dropped."""
        problem = self.problem(tree)
        if allowed is not None:
            problem = problem.with_allowed(allowed)
            problem = problem._replace(tree=switched_off(tree, open_flows(tree, classes_of(problem.grid)[0])))
        met = np.array_equal(problem.tree.min_mbps, tree.min_mbps)
        found = Outcome(-math.inf, -math.inf, None)
        while problem.tree.demand_mbps.any():
            found = fairly(problem, self._search) if allowed is None else inner_optimum(problem)
            if found.layout or not problem.tree.min_mbps.any():
                break
            problem, met = problem._replace(tree=problem.tree._replace(min_mbps=np.zeros(len(tree.link)))), False
        if found.layout is None:
            return Decided(problem.tree, found, self._idle_state(allowed), met)
        if allowed is None:
            self._warm = counts_in(found.layout.state, self._rules, self.grid)
        return Decided(problem.tree, found, found.layout.state, met)

    def write(self, decided: Decided, rate_mbps: Floats, share: Floats) -> None:
        """Enter a frame in the network's zeroed rates [flows] and shares of a slot [2 * nodes, pieces]."""
        if layout := decided.outcome.layout:
            link, piece, symbols = allocate(decided.tree, self.grid, layout, False)
            share[self._links[link], piece] = symbols / SYMBOLS
            rate_mbps[self.cell.flows] = layout.rate_mbps
