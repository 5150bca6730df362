"""Frame by frame on an NR carrier or under interference. `solve` finds the usual modes once, with all its care."""

import math
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from dtdd.core._arrays import Floats, Ints, Masks
from dtdd.core._errors import InfeasibleError
from dtdd.core._limits import SMALLEST
from dtdd.model._names import TDM
from dtdd.model.frame._loads import ACCESS, BACKHAUL
from dtdd.model.frame._nr_rules import reserved_prbs
from dtdd.model.network._forest import Forest
from dtdd.model.network._network import Network, forest_of, with_forest
from dtdd.model.options._scheduling import ScheduleSettings
from dtdd.model.schedule._schedule import Schedule
from dtdd.nr._timing_rules import StationTiming, carrier_of, interleavings
from dtdd.scheduling._request import SolveRequest
from dtdd.scheduling.assembly._modes import allowed_by
from dtdd.scheduling.carrier._modes import ModeSearch
from dtdd.scheduling.carrier._overheads import add_overhead_flows, control_symbols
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

_COARSE = 2e-3  # Guards that the search cannot see cost more than this.
_ORDER_WORK = 20_000
_SAME = 1e-3


def usual_schedule(network: Network, settings: ScheduleSettings, mean: FrameLoad) -> Schedule:
    """For the mean load, which is guaranteed if that costs none of a radio's rules."""
    forest = forest_of(network)
    weight, wanted, demand = (own[: len(forest.flows)] for own in (mean.weight, mean.min_mbps, mean.demand_mbps))

    def solved(min_mbps: Floats) -> Schedule:
        own = forest.with_traffic(weight, np.minimum(min_mbps, demand), demand)
        return run_as_given(with_forest(network, own), SolveRequest(own, settings), search_trees)

    try:
        schedule = solved(forest.min_mbps)
    except InfeasibleError:
        schedule = solved(np.zeros(len(weight)))
    least = dict(zip(forest.flows, np.minimum(wanted, demand).tolist(), strict=True))
    if any(flow.rate_mbps < least[flow.id] * (1 - _SAME) for flow in schedule.flows):
        with suppress(InfeasibleError):
            other = solved(wanted)
            schedule = other if set(other.nr_rules) >= set(schedule.nr_rules) else schedule
    warn_of_rules(schedule)
    return schedule


def states_in(schedule: Schedule, solver: FrameSolver, otherwise: Masks) -> Masks:
    """A schedule's first period. A station that it leaves idle throughout takes its states from `otherwise`."""
    cell = solver.donor_tree
    timing = solver.timing
    modes, special = (
        own and {name: own[name][: timing.slots] for name in cell.ids}
        for own in (schedule.modes, schedule.special_modes)
    )
    state = allowed_by(cell, timing, modes or {}, special or None)
    station = {name: s for s, name in enumerate(cell.ids)}
    on_backhaul = np.zeros((len(cell.ids), timing.slots, 2), bool)
    for item in schedule.allocations:
        if item.sender in station and item.receiver in station:
            sender = station[item.sender]
            receiver = station[item.receiver]
            on_backhaul[max(sender, receiver), item.slot % timing.slots, int(sender > receiver)] = True
    used = (on_backhaul[:, timing.slot] @ np.array([1, 2])).astype(np.uint8) & BACKHAUL
    by_side = np.where(state & used != 0, state & used, state & ACCESS)
    state = np.where((solver.grid.rule == TDM)[:, None], by_side, state)
    return np.where(state.any(axis=1, keepdims=True), state, otherwise)


class Overheads(NamedTuple):
    """[stations, segments]"""

    guard: Ints  # In symbols.
    reserved: Ints  # The blocks that the SSB and PRACH take, in the periods that have them.
    keeps_rules: bool


class CarrierSolver(FrameSolver):
    """Plans with guards and control counted, and chooses only among modes that keep a radio's rules."""

    def __init__(self, forest: Forest, plain: FrameSolver, rules: frozenset[str]) -> None:
        super().__init__(plain.donor_tree, plain.problem, plain.timing)
        self.stations = StationTiming.for_tree(forest, self.donor_tree, self.grid.rule, self.timing, rules)
        self._control = control_symbols(self.stations)

    def _within(self, problem: TreeProblem, state: Masks) -> TreeOutcome:
        efficiency = 1 - self.stations.guards(state) / self.timing.length
        own, real = add_overhead_flows(problem.with_allowed(state), self._control, needs_slots=False)
        own = own._replace(
            tree=restrict_flows(own.tree, open_flows(own.tree, group_segments(own.grid, efficiency).classes))
        )
        found = solve_with_leftovers(own, lambda one, cutoff: solve_fixed_states(one, cutoff, efficiency))
        if not found.layout or not own.tree.weight[real].any():
            return found._replace(layout=None)
        is_whole = np.array_equal(own.tree.demand_mbps[real], problem.tree.demand_mbps)
        layout = found.layout._replace(rate_mbps=found.layout.rate_mbps[real])
        return found._replace(layout=layout, score=found.score if is_whole else -math.inf)

    def _fresh_state(self, problem: TreeProblem) -> Masks | None:
        """Every link keeps a slot each way, for its replies, so even a dead one must cost something."""
        tree = problem.tree._replace(backhaul_cost=np.maximum(problem.tree.backhaul_cost, SMALLEST))
        tree.backhaul_cost[0] = 0.0
        free = problem._replace(tree=tree, tolerance=max(problem.tolerance, _COARSE))
        counted = ModeSearch(free, self.stations).with_overheads(free)
        timing = self.timing
        if not (layout := super()._best(counted, True, False).layout):
            return None
        state = allocate_and_order(
            counted.tree, counted.grid, layout, timing.span_slots, timing.kind, False, _ORDER_WORK
        )[0]
        turns = range(min(timing.slots, 10)) if len(set(timing.kind.tolist())) == 1 else (0,)
        for order in (np.arange(state.shape[1]), *interleavings(timing)):
            for turn in turns:
                if not self.stations.breaches(
                    own := state.take(np.roll(order, turn), axis=1), self.stations.guards(own)
                ):
                    return own
        return None

    def _best(self, problem: TreeProblem, is_free: bool, is_rough: bool) -> TreeOutcome:
        state: Masks | None = problem.grid.allowed
        if is_free:
            state = self._fresh_state(problem)
        elif not has_fixed_states(problem.grid):  # A tdm relay's sides are chosen as on an ideal frame.
            state = layout.state if (layout := super()._best(problem, False, is_rough).layout) else None
        return TreeOutcome(-math.inf, math.inf, None) if state is None else self._within(problem, state)

    def interleaved(self, decided: TreeFrame) -> TreeFrame:
        """Each switch costs a guard, and a TDD period is short as it is."""
        return decided

    def overheads(self, decided: TreeFrame) -> Overheads:
        stations = self.stations
        state = decided.state
        layout = decided.outcome.layout
        guard = stations.guards(state)
        busy = np.zeros(state.shape) if layout is None else layout.backhaul.copy()
        np.add.at(busy, stations.parent[1:], busy[1:].copy())
        reserved = np.zeros(state.shape, np.int64)
        rows = np.arange(len(state))
        for signal, segment in stations.reserve_segments(state, guard, busy).items():
            has_place = stations.segments_for(signal, state, guard)[rows, segment]
            reserved[rows[has_place], segment[has_place]] = reserved_prbs(carrier_of(self.timing), signal)
        return Overheads(guard, reserved, not stations.breaches(state, guard))
