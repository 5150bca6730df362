"""One network, scheduled again and again as its capacities and traffic change. Everything is arrays."""

import functools
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from dtdd.core._arrays import Floats, Masks
from dtdd.core._errors import DtddError, InputError
from dtdd.core.kernels._interior import ACCURACY
from dtdd.model._names import TDM
from dtdd.model.frame._loads import ACCESS, DOWNLINK, UPLINK
from dtdd.model.frame._lte import data_subframes
from dtdd.model.frame._timing import Timing
from dtdd.model.network._forest import DonorTree, Forest
from dtdd.model.network._tree import Tree
from dtdd.model.options._scheduling import ScheduleSettings, settings_with
from dtdd.model.schedule._layout import FrameGrid
from dtdd.runtime._stop import WRAP_UP, StopToken
from dtdd.scheduling._request import SolveRequest
from dtdd.scheduling.assembly._modes import allowed_by, checked_modes
from dtdd.scheduling.assembly._refusal import refusal
from dtdd.scheduling.baselines._lte import with_lte_frame
from dtdd.scheduling.isolated._admission import admitted_flows
from dtdd.scheduling.isolated._leftovers import TreeMethod
from dtdd.scheduling.isolated._max_min import solve_with_fairness
from dtdd.scheduling.isolated._optimal import search_frame, solve_with_leftovers, state_counts
from dtdd.scheduling.isolated._problem import (
    NO_COUNTS,
    NO_SCHEDULE,
    SegmentGrouping,
    TreeOutcome,
    TreeProblem,
    group_segments,
    has_fixed_states,
    restrict_flows,
    solve_fixed_states,
)
from dtdd.scheduling.isolated.kernels._allocate import write_shares
from dtdd.scheduling.isolated.kernels._interleave import interleaving
from dtdd.scheduling.isolated.kernels._rules import derive_rules, first_overloaded
from dtdd.scheduling.isolated.kernels._shares import open_flows
from dtdd.scheduling.online.kernels._backlog import fill_tree

_WORK_PER_FRAME = 0.01  # A frame cannot wait for a long proof.
_ALL_NEEDED = np.empty(0)
_ROUGH_TOLERANCE = 5e-3
_FEW_STATIONS = 8  # Their search is over before old counts could help it, as is any without tdm relays.
_MIN_WEIGHT = 1e-6  # Beside the heaviest.


class FrameLoad(NamedTuple):
    """One frame's inputs, for the whole network. A link without capacity costs nothing to cross."""

    capacity_mbps: Floats  # [nodes, 2]
    weight: Floats  # [flows]
    min_mbps: Floats
    demand_mbps: Floats  # 0 switches a flow off.
    needed: Floats | None = None  # [2 * nodes] the part of its flows' rates that each link must carry, if not all


def backpressure_weights(weight: Floats, backlog_mbit: Floats) -> Floats:
    """Back-pressure weights: each flow's weight times its backlog, scaled so that the largest is 1.

    They keep every queue bounded whenever any one schedule could.
    """
    scaled = weight * backlog_mbit
    largest = scaled.max(initial=0.0)
    return np.maximum(scaled / largest, _MIN_WEIGHT) if largest > 0 else weight


class TreeFrame(NamedTuple):
    """What was decided for one tree in one frame."""

    tree: Tree
    outcome: TreeOutcome  # Without a layout if the tree is idle.
    state: Masks
    guarantees_met: bool


class _FixedModes(NamedTuple):
    grid: FrameGrid
    grouping: SegmentGrouping
    is_decided: bool


class FrameSolver:
    """Schedules one donor's tree frame after frame.

    A search that does not end at once also tries the last one's counts.
    """

    def __init__(self, donor_tree: DonorTree, problem: TreeProblem, timing: Timing) -> None:
        self.donor_tree = donor_tree
        self.grid = problem.grid
        self.problem = problem
        self.timing = timing
        self._last_counts = NO_COUNTS
        self._sizes = (len(donor_tree.nodes), len(donor_tree.flows))
        self._fixed_modes: _FixedModes | None = None
        self._warm_starts = len(donor_tree.nodes) > _FEW_STATIONS and TDM in self.grid.rule[1:]
        if not timing.nr:  # Spare slots are kept for traffic yet to come, so none goes to a direction that has no flow.
            directions = set(donor_tree.tree.direction.tolist())
            self.grid.allowed[:] &= np.uint8(sum((DOWNLINK, UPLINK)[direction] for direction in directions))
        bare = donor_tree.tree._replace(min_mbps=np.zeros(len(donor_tree.flows)))
        self._rules = derive_rules(bare, self.grid, 1.0)
        if problem.alpha >= 1 and first_overloaded(self._rules) >= 0:
            raise InputError(str(refusal(donor_tree, problem._replace(tree=bare), NO_SCHEDULE)))

    def tree_for(self, load: FrameLoad) -> Tree:
        """This tree with one frame's capacities and traffic."""
        needed = _ALL_NEEDED if load.needed is None else load.needed
        shape = self.donor_tree.tree
        stations, flows = self._sizes
        tree = Tree(
            shape.parent, shape.first_child, np.empty((stations, 2)), shape.station, shape.direction, shape.link,
            np.empty(flows), np.empty(flows), np.empty(flows), np.empty(flows),
        )  # fmt: skip
        capacity_mbps = load.capacity_mbps.reshape(-1)
        donor_tree = self.donor_tree
        fill_tree(
            tree,
            donor_tree.links,
            donor_tree.flows,
            capacity_mbps,
            needed,
            load.weight,
            load.min_mbps,
            load.demand_mbps,
        )
        return tree

    def _search(self, problem: TreeProblem, cutoff: float) -> TreeOutcome:
        return search_frame(problem, cutoff, self._last_counts, True)

    def _idle_state(self, allowed: Masks | None) -> Masks:
        """Given modes stand even when there is nothing to plan. A tdm relay with a choice of side serves its own."""
        if allowed is None:
            return np.zeros_like(self.grid.allowed)
        has_choice = (self.grid.rule == TDM)[:, None] & (allowed & ACCESS != 0)
        return np.where(has_choice, allowed & ACCESS, allowed)

    def _group_once(self, allowed: Masks) -> _FixedModes:
        """Group the segments of given modes.

        The same are mostly given frame after frame, so the last are remembered.
        """
        if self._fixed_modes is None or self._fixed_modes.grid.allowed is not allowed:
            grid = self.grid._replace(allowed=allowed)
            self._fixed_modes = _FixedModes(grid, group_segments(grid), has_fixed_states(grid))
        return self._fixed_modes

    def _best(self, problem: TreeProblem, is_free: bool, is_rough: bool) -> TreeOutcome:
        method: TreeMethod = self._search
        if not is_free:
            fixed_modes = self._group_once(problem.grid.allowed)
            accuracy = _ROUGH_TOLERANCE if is_rough else ACCURACY
            fixed = functools.partial(solve_fixed_states, grouping=fixed_modes.grouping, accuracy=accuracy)
            method = fixed if fixed_modes.is_decided else search_frame
        return solve_with_fairness(problem, method) if is_rough else solve_with_leftovers(problem, method)

    def _with_guarantees_that_fit(
        self, problem: TreeProblem, is_free: bool, is_rough: bool
    ) -> tuple[TreeProblem, TreeOutcome]:
        """Schedule a frame whose guarantees were not all met: with those that are admitted, or else with none."""
        if problem.stop_token.is_on_the_clock:
            problem = problem._replace(stop_token=_wrapping_up())
        tree = problem.tree
        admitted_mbps = tree.min_mbps * admitted_flows(problem)
        if admitted_mbps.any() and not np.array_equal(admitted_mbps, tree.min_mbps):
            reduced = problem._replace(tree=tree._replace(min_mbps=admitted_mbps))
            outcome = self._best(reduced, is_free, is_rough)
            if outcome.layout:
                return reduced, outcome
        reduced = problem._replace(tree=tree._replace(min_mbps=np.zeros(len(tree.link))))
        return reduced, self._best(reduced, is_free, is_rough)

    def decide(
        self, tree: Tree, allowed: Masks | None = None, stop_token: StopToken | None = None, is_rough: bool = False
    ) -> TreeFrame:
        """The best frame, or the best shares within given modes. Guarantees that do not fit are dropped.

        A rough answer is for a simulation that hands out spare band by itself, and changes modes only for a clear gain.
        """
        base = self.problem
        grid = self.grid
        guarantees_met = True
        outcome = NO_SCHEDULE
        has_guarantees = np.count_nonzero(tree.min_mbps) > 0
        flows_waiting = np.count_nonzero(tree.demand_mbps)
        if allowed is not None:
            fixed_modes = self._group_once(allowed)
            grid = fixed_modes.grid
            is_open = open_flows(tree, fixed_modes.grouping.classes)
            served = np.count_nonzero(is_open)
            if served < flows_waiting:
                whole = tree
                tree = restrict_flows(tree, is_open)
                flows_waiting = served
                guarantees_met = not has_guarantees or np.array_equal(tree.min_mbps, whole.min_mbps)
        tolerance = max(base.tolerance, _ROUGH_TOLERANCE) if is_rough else base.tolerance
        problem = TreeProblem(tree, grid, base.alpha, tolerance, base.work_limit, stop_token or StopToken())
        if flows_waiting:
            outcome = self._best(problem, allowed is None, is_rough)
            if not outcome.layout and has_guarantees:
                problem, outcome = self._with_guarantees_that_fit(problem, allowed is None, is_rough)
                guarantees_met = False
        if outcome.layout is None:
            return TreeFrame(problem.tree, outcome, self._idle_state(allowed), guarantees_met)
        if allowed is None and self._warm_starts:
            self._last_counts = state_counts(outcome.layout.state, self._rules, self.grid)
        return TreeFrame(problem.tree, outcome, outcome.layout.state, guarantees_met)

    def interleaved(self, decided: TreeFrame) -> TreeFrame:
        """The same rates, with the slots in an order that keeps each link's waits short."""
        layout = decided.outcome.layout
        if not layout:
            return decided
        order = interleaving(decided.tree.parent, layout.state, self.timing.kind)
        layout = layout._replace(state=layout.state.take(order, axis=1), backhaul=layout.backhaul.take(order, axis=1))
        return TreeFrame(decided.tree, decided.outcome._replace(layout=layout), layout.state, decided.guarantees_met)

    def refusal(self, decided: TreeFrame) -> DtddError:
        """The error that says why a frame got no schedule."""
        return refusal(self.donor_tree, self.problem._replace(tree=decided.tree), decided.outcome)

    def write(self, decided: TreeFrame, rate_mbps: Floats, share: Floats, spread: bool = False) -> None:
        """Enter a frame in the network's zeroed rates [flows] and shares of a slot [2 * nodes, segments]."""
        if layout := decided.outcome.layout:
            write_shares(decided.tree, self.grid, layout, spread, self.donor_tree.links, share)
            rate_mbps[self.donor_tree.flows] = layout.rate_mbps


def _wrapping_up() -> StopToken:
    """For a search that is already late: it ends with its first schedule."""
    stop_token = StopToken()
    stop_token.flag[0] = WRAP_UP
    stop_token.is_on_the_clock = True
    return stop_token


class FrameSolvers:
    """A solver for each tree, including flows that are now in outage but may get a capacity later."""

    def __init__(
        self, forest: Forest, settings: ScheduleSettings, pattern: str | None = None, lte_row: str | None = None
    ) -> None:
        """A pattern or an LTE row fixes the frame. A row is repeated if the settings' slots are a multiple of it."""
        slots = None
        repeats = 1
        if lte_row:
            usable = len(data_subframes(lte_row))
            repeats = settings.slots // usable if settings.slots and settings.slots % usable == 0 else 1
            slots = usable * repeats
        request = SolveRequest(forest, settings_with(settings, pattern=pattern), slots, _WORK_PER_FRAME)
        self.request = request
        is_reached = forest.depth[forest.flow_node] > 0
        donor_trees = forest.trees if np.array_equal(is_reached, forest.served) else forest.trees_for(is_reached)
        self.alpha = request.alpha
        self.timing = request.timing
        self.solvers = [
            FrameSolver(donor_tree, request.problem(donor_tree), request.timing) for donor_tree in donor_trees
        ]
        self.lte_states: list[Masks] = []
        if lte_row:
            self.lte_states = [
                np.tile(with_lte_frame(request.problem(donor_tree), donor_tree, lte_row).grid.allowed, repeats)
                for donor_tree in donor_trees
            ]
            for solver in self.solvers:
                solver.grid.rule[:] = TDM

    def states_of(self, forest: Forest, modes: Mapping[str, str]) -> list[Masks]:
        """A caller's modes for the stations of `forest`, checked, as each solver takes them."""
        letters = checked_modes(forest, modes)
        slots = len(next(iter(letters.values())))
        if slots != self.timing.slots:
            raise InputError(f"it gave modes for {slots} slots; give {self.timing.slots}.")
        return [allowed_by(solver.donor_tree, self.timing, letters, None) for solver in self.solvers]
