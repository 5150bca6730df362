"""Frame by frame on an NR carrier or under interference. `solve` finds the baseline modes once, with all its care."""

import math
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from dtdd.core._arrays import Floats, Ints, Masks
from dtdd.core._errors import InfeasibleError
from dtdd.core._limits import SMALLEST
from dtdd.model._names import TDM
from dtdd.model.frame._loads import ACCESS, ANY_LOAD, BACKHAUL
from dtdd.model.frame._nr_rules import reserved_prbs
from dtdd.model.network._forest import Forest
from dtdd.model.network._network import Network, forest_of, with_forest
from dtdd.model.options._scheduling import ScheduleSettings
from dtdd.model.schedule._schedule import Schedule
from dtdd.nr._signal_placement import choose_options, signal_loads, signal_rotations, with_signal_modes
from dtdd.nr._timing_rules import StationTiming, carrier_of, interleavings
from dtdd.scheduling._request import SolveRequest
from dtdd.scheduling.assembly._modes import allowed_by
from dtdd.scheduling.carrier._overheads import add_overhead_flows, control_symbols, with_overheads
from dtdd.scheduling.dispatch._run import run_as_given, warn_of_rules
from dtdd.scheduling.dispatch._solve import search_trees
from dtdd.scheduling.isolated._optimal import solve_with_leftovers
from dtdd.scheduling.isolated._problem import (
    TreeOutcome,
    TreeProblem,
    group_segments,
    has_fixed_states,
    restrict_flows,
    solve_fixed_states,
)
from dtdd.scheduling.isolated.kernels._order import allocate_and_order
from dtdd.scheduling.isolated.kernels._shares import open_flows
from dtdd.scheduling.online._frames import FrameLoad, FrameSolver, TreeFrame

_COARSE_TOLERANCE = 2e-3  # Guards that the search cannot see cost more than this.
_ORDER_WORK = 20_000
_RATE_TOLERANCE = 1e-3


def baseline_schedule(network: Network, settings: ScheduleSettings, mean: FrameLoad) -> Schedule:
    """The schedule for the mean load. That load is guaranteed, if that costs none of the NR timing rules."""
    forest = forest_of(network)
    weight = mean.weight[: len(forest.flows)]
    wanted = mean.min_mbps[: len(forest.flows)]
    demand = mean.demand_mbps[: len(forest.flows)]

    def solve_with(min_mbps: Floats) -> Schedule:
        loaded = forest.with_traffic(weight, np.minimum(min_mbps, demand), demand)
        return run_as_given(with_forest(network, loaded), SolveRequest(loaded, settings), search_trees)

    try:
        schedule = solve_with(forest.min_mbps)
    except InfeasibleError:
        schedule = solve_with(np.zeros(len(weight)))
    mean_mbps = dict(zip(forest.flows, np.minimum(wanted, demand).tolist(), strict=True))
    if any(flow.rate_mbps < mean_mbps[flow.id] * (1 - _RATE_TOLERANCE) for flow in schedule.flows):
        with suppress(InfeasibleError):
            guaranteed = solve_with(wanted)
            if set(guaranteed.nr_rules) >= set(schedule.nr_rules):
                schedule = guaranteed
    warn_of_rules(schedule)
    return schedule


def states_in(schedule: Schedule, solver: FrameSolver, otherwise: Masks) -> Masks:
    """A tree's states in a schedule's first period. A station that is idle throughout takes them from `otherwise`."""
    donor_tree = solver.donor_tree
    timing = solver.timing
    modes = {name: schedule.modes[name][: timing.slots] for name in donor_tree.ids}
    special = None
    if schedule.special_modes:
        special = {name: schedule.special_modes[name][: timing.slots] for name in donor_tree.ids}
    state = allowed_by(donor_tree, timing, modes, special)
    station = {name: i for i, name in enumerate(donor_tree.ids)}
    on_backhaul = np.zeros((len(donor_tree.ids), timing.slots, 2), bool)
    for allocation in schedule.allocations:
        if allocation.sender in station and allocation.receiver in station:
            sender = station[allocation.sender]
            receiver = station[allocation.receiver]
            on_backhaul[max(sender, receiver), allocation.slot % timing.slots, int(sender > receiver)] = True
    used = (on_backhaul[:, timing.slot] @ np.array([1, 2])).astype(np.uint8) & BACKHAUL
    by_side = np.where(state & used != 0, state & used, state & ACCESS)
    state = np.where((solver.grid.rule == TDM)[:, None], by_side, state)
    return np.where(state.any(axis=1, keepdims=True), state, otherwise)


class Overheads(NamedTuple):
    """What guards and control signals take from each station in each segment."""

    guard: Ints  # [stations, segments] in symbols
    reserved: Ints  # [stations, control periods, segments] the PRBs that the SSB and PRACH take
    keeps_rules: bool


class CarrierSolver(FrameSolver):
    """Plans with guards and control counted, and chooses only among modes that keep a radio's rules."""

    def __init__(self, forest: Forest, plain: FrameSolver, rules: frozenset[str]) -> None:
        super().__init__(plain.donor_tree, plain.problem, plain.timing)
        self.stations = StationTiming.for_tree(forest, self.donor_tree, self.grid.rule, self.timing, rules)

    def _within(self, problem: TreeProblem, state: Masks) -> TreeOutcome:
        """The best shares within given states, after guards and control symbols."""
        guard = self.stations.guards(state)
        efficiency = 1 - guard / self.timing.length
        signal_symbols = control_symbols(self.stations, state, guard)
        with_control, is_real = add_overhead_flows(problem.with_allowed(state), signal_symbols, needs_slots=False)
        is_open = open_flows(with_control.tree, group_segments(with_control.grid, efficiency).classes)
        with_control = with_control._replace(tree=restrict_flows(with_control.tree, is_open))
        outcome = solve_with_leftovers(with_control, lambda step, cutoff: solve_fixed_states(step, cutoff, efficiency))
        if not outcome.layout or not with_control.tree.weight[is_real].any():
            return outcome._replace(layout=None)
        is_whole = np.array_equal(with_control.tree.demand_mbps[is_real], problem.tree.demand_mbps)
        layout = outcome.layout._replace(rate_mbps=outcome.layout.rate_mbps[is_real])
        return outcome._replace(layout=layout, score=outcome.score if is_whole else -math.inf)

    def _fresh_state(self, problem: TreeProblem) -> Masks | None:
        """Search for modes that keep the timing rules, or return None.

        Every link keeps a slot in each direction, for its HARQ feedback and grants, so even a dead one must cost
        something.
        """
        tree = problem.tree._replace(backhaul_cost=np.maximum(problem.tree.backhaul_cost, SMALLEST))
        tree.backhaul_cost[0] = 0.0
        free = problem._replace(tree=tree, tolerance=max(problem.tolerance, _COARSE_TOLERANCE))
        loads = signal_loads(self.stations)
        counted = with_overheads(self.stations, free.with_allowed(free.grid.allowed & loads))
        timing = self.timing.with_fixed(loads[0] != ANY_LOAD)
        layout = super()._best(counted, is_free=True, is_rough=False).layout
        if not layout:
            return None
        state = allocate_and_order(
            counted.tree, counted.grid, layout, timing.span_slots, timing.kind, False, _ORDER_WORK
        )[0]
        state = with_signal_modes(self.stations, state)
        for order in (np.arange(state.shape[1]), *interleavings(timing)):
            interleaved = state.take(order, axis=1)
            for shift in signal_rotations(self.stations, interleaved):
                reordered = np.roll(interleaved, shift, axis=1)
                if not self.stations.breaches(reordered, self.stations.guards(reordered)):
                    return reordered
        return None

    def _best(self, problem: TreeProblem, is_free: bool, is_rough: bool) -> TreeOutcome:
        state: Masks | None = problem.grid.allowed
        if is_free:
            state = self._fresh_state(problem)
        elif not has_fixed_states(problem.grid):  # A tdm relay's sides are chosen as on an ideal frame.
            layout = super()._best(problem, False, is_rough).layout
            state = layout.state if layout else None
        return TreeOutcome(-math.inf, math.inf, None) if state is None else self._within(problem, state)

    def interleaved(self, decided: TreeFrame) -> TreeFrame:
        """Leave the order alone: each switch costs a guard, and a TDD period is short as it is."""
        return decided

    def overheads(self, decided: TreeFrame) -> Overheads:
        """The guards and reserved PRBs of a decided frame, and whether it keeps the timing rules."""
        stations = self.stations
        state = decided.state
        layout = decided.outcome.layout
        guard = stations.guards(state)
        busy = np.zeros(state.shape) if layout is None else layout.backhaul.copy()
        np.add.at(busy, stations.parent[1:], busy[1:].copy())
        reserved = np.zeros((len(state), stations.control_periods, state.shape[1]), np.int64)
        for signal, option in choose_options(stations, state, guard, busy).items():
            has_place = (stations.misplaced_slots(signal, state, guard) == 0).any(axis=1)
            uses = stations.options(signal).uses[option] & has_place[:, None, None]
            reserved[uses] = reserved_prbs(carrier_of(self.timing), signal)
        return Overheads(guard, reserved, not stations.breaches(state, guard))
