"""One network, scheduled again and again as its capacities and traffic change. Everything is arrays."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from dtdd.model._arrays import ACCESS, DOWNLINK, UPLINK, Floats, Masks, Tree
from dtdd.model._errors import DtddError, InputError
from dtdd.model._forest import Cell, Forest, cost_of
from dtdd.model._lte import subframes
from dtdd.model._names import SYMBOLS, TDM
from dtdd.model._settings import ScheduleSettings, refuse_others, settings_with
from dtdd.scheduling._call import Call
from dtdd.scheduling._control import Control
from dtdd.scheduling._modes import checked_modes, masks_of
from dtdd.scheduling._refusal import refusal
from dtdd.scheduling.baselines._lte import under_lte
from dtdd.scheduling.exact._optimal import counts_in, in_full, inner_method, search_frame
from dtdd.scheduling.exact._problem import NO_COUNTS, NOTHING, Outcome, Problem, grouped, switched_off
from dtdd.scheduling.exact.kernels._allocate import allocate
from dtdd.scheduling.exact.kernels._rules import derive, first_overloaded
from dtdd.scheduling.exact.kernels._shares import open_flows

_WORK_PER_FRAME = 0.01  # A frame cannot wait for a long proof.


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

    def __init__(self, forest: Forest, cell: Cell, problem: Problem) -> None:
        self.cell, self.grid, self._problem = cell, problem.grid, problem
        self._access = 2 * forest.flow_node[cell.flows] + cell.tree.direction
        self._links = np.concatenate([(2 * cell.nodes[:, None] + np.arange(2)).ravel(), self._access])
        self._warm = NO_COUNTS
        # Spare slots are kept for traffic yet to come, so none may go to a direction that never has any.
        ways = np.unique(cell.tree.direction).tolist()
        self.grid.allowed[:] &= np.uint8(sum((DOWNLINK, UPLINK)[way] for way in ways))
        bare = cell.tree._replace(min_mbps=np.zeros(len(cell.flows)))
        rules = derive(bare, self.grid, 1.0)
        if problem.alpha >= 1 and first_overloaded(rules) >= 0:
            raise InputError(str(refusal(cell, problem._replace(tree=bare), NOTHING)))
        self._rules = rules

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
        problem = self._problem._replace(tree=tree, control=Control())
        if allowed is not None:
            problem = problem.with_allowed(allowed)
            problem = problem._replace(tree=switched_off(tree, open_flows(tree, grouped(problem.grid).classes)))
        met = np.array_equal(problem.tree.min_mbps, tree.min_mbps)
        found = NOTHING
        while problem.tree.demand_mbps.any():
            found = in_full(problem, self._search if allowed is None else inner_method(problem.grid))
            if found.layout or not problem.tree.min_mbps.any():
                break
            problem, met = problem._replace(tree=problem.tree._replace(min_mbps=np.zeros(len(tree.link)))), False
        if found.layout is None:
            return Decided(problem.tree, found, self._idle_state(allowed), met)
        if allowed is None:
            self._warm = counts_in(found.layout.state, self._rules, self.grid)
        return Decided(problem.tree, found, found.layout.state, met)

    def refusal(self, decided: Decided) -> DtddError:
        return refusal(self.cell, self._problem._replace(tree=decided.tree), decided.outcome)

    def write(self, decided: Decided, rate_mbps: Floats, share: Floats) -> None:
        """Enter a frame in the network's zeroed rates [flows] and shares of a slot [2 * nodes, pieces]."""
        if layout := decided.outcome.layout:
            link, piece, symbols = allocate(decided.tree, self.grid, layout, False)
            share[self._links[link], piece] = symbols / SYMBOLS
            rate_mbps[self.cell.flows] = layout.rate_mbps


class Frames:
    """A solver for each tree, including flows that are now in outage but may get a capacity later."""

    SETTINGS = ("slots", "multiplexing", "tolerance", "fairness", "work_limit")

    def __init__(
        self,
        forest: Forest,
        settings: ScheduleSettings,
        user: str,
        pattern: str | None = None,
        lte_row: str | None = None,
    ) -> None:
        """`user` is named in errors. A pattern or an LTE row fixes the frame."""
        refuse_others(settings, self.SETTINGS, user)
        slots = len(subframes(lte_row)) if lte_row else None
        call = Call(forest, settings_with(settings, pattern=pattern), slots, _WORK_PER_FRAME)
        cells = forest.cells_for(forest.depth[forest.flow_node] > 0)
        self.alpha, self.timing = call.alpha, call.timing
        self.solvers = [FrameSolver(forest, cell, call.problem(cell)) for cell in cells]
        self.lte_states = [under_lte(call.problem(cell), cell, lte_row).grid.allowed for cell in cells if lte_row]
        if lte_row:
            for solver in self.solvers:
                solver.grid.rule[:] = TDM

    def states_of(self, forest: Forest, modes: Mapping[str, str]) -> list[Masks]:
        """A caller's modes for the stations of `forest`, checked, as each solver takes them."""
        letters = checked_modes(forest, modes)
        if (slots := len(next(iter(letters.values())))) != self.timing.slots:
            raise InputError(f"it gave modes for {slots} slots; give {self.timing.slots}.")
        return [masks_of(solver.cell, letters) for solver in self.solvers]
