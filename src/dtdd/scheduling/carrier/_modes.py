"""Choose one tree's modes on an NR frame, within the timing rules and with guards and control signals counted.

A `state` is [stations, segments], the mask of the loads that may run. A value is a score under the fairness rule.
"""

import functools
import itertools
import math
from collections.abc import Callable, Iterator

import numpy as np

from dtdd.core._arrays import Floats, Ints, Masks
from dtdd.model._fairness import score_of
from dtdd.model._names import SYMBOLS
from dtdd.model.frame._loads import ANY_LOAD, RECEIVE, TRANSMIT
from dtdd.model.frame._nr_rules import HARQ_ACK, TURNAROUND, UL_GRANT
from dtdd.model.frame._timing import Timing, timing_for
from dtdd.model.schedule._layout import FrameGrid
from dtdd.nr._rounding import UnroundedSchedule
from dtdd.nr._timing_rules import (
    DU,
    MAX_K1_SLOTS,
    MAX_K2_SLOTS,
    MT,
    SIGNALS,
    StationTiming,
    interleavings,
    switch_guards,
)
from dtdd.scheduling.carrier._moves import StateMoves
from dtdd.scheduling.carrier._overheads import (
    OVERHEAD_RATE_TOLERANCE,
    add_overhead_flows,
    control_symbols,
    least_control_symbols,
    min_guard_symbols,
    min_runs,
    replies_force_guards,
)
from dtdd.scheduling.isolated._integer import states_for_guarantees
from dtdd.scheduling.isolated._optimal import optimal_bound, solve_with_leftovers
from dtdd.scheduling.isolated._problem import (
    DEFAULT_WORK,
    TreeOutcome,
    TreeProblem,
    group_segments,
    restrict_flows,
    solve_fixed_states,
)
from dtdd.scheduling.isolated.kernels._order import allocate_and_order
from dtdd.scheduling.isolated.kernels._shares import open_flows

# Guards can break a guarantee that the counts just met. Modes chosen for this much more leave them room.
_GUARANTEE_MARGINS = (1.003, 1.01, 1.03, 1.1, 1.25, 1.6, 2.5)
_CLIMB_WORK_DIVISOR = 250  # The local search gets the work limit divided by this.
_TRIAL_WORK = 1_000
# Every state is tried if there are so few, on a grid of so few stations times segments.
_MAX_ENUMERATED_STATES = 1_100
_MAX_ENUMERATED_GRID = 12
_MAX_REPAIR_TRIES = 3_000
# Finalists are all rounded, which can change their order.
_MAX_FINALISTS = 4
_MAX_FINALISTS_IF_ENUMERATED = 64
_FINALIST_TOLERANCE = 5e-3  # How far below the best a finalist's value may be.
_COARSE_TOLERANCE = 3e-4
_IMPROVEMENT_TOLERANCE = 1e-7
_SHORT_PERIOD_SLOTS = MAX_K1_SLOTS + 1  # Up to this, a link that runs both ways always meets k1 and k2.


class ModeSearch:
    """A local search over one tree's states, which remembers all that it has tried.

    `problem` is the tree's on the ideal frame.
    """

    def __init__(self, problem: TreeProblem, stations: StationTiming) -> None:
        self.problem = problem
        self.stations = stations
        self.timing = stations.timing
        self._least_control_symbols = least_control_symbols(stations)
        self._moves = StateMoves(problem, stations)
        self._tried: dict[bytes, UnroundedSchedule | None] = {}
        self._work = 0
        self._max_finalists = _MAX_FINALISTS

    def with_overheads(self, problem: TreeProblem, scale: float = 1.0, more_runs: int = 0) -> TreeProblem:
        """Add flows for the guards and control signals that no modes can avoid, multiplied by `scale`.

        The donor is charged for `more_runs` runs of each mode beyond the fewest.
        """
        rules = self.stations.rules
        symbols = min_guard_symbols(self.stations, problem.alpha)
        symbols[0] *= 1 + more_runs / min_runs(self.stations)
        symbols += self._least_control_symbols
        if not {HARQ_ACK, UL_GRANT} <= rules:
            # A link then need not run in the other direction, as these flows would make it.
            symbols[1:] *= self.stations.has_traffic[1:, MT]
        return add_overhead_flows(problem, scale * symbols, needs_slots=rules >= {HARQ_ACK, UL_GRANT, *SIGNALS}).problem

    def solve_relaxation(self, problem: TreeProblem) -> TreeOutcome:
        """Find the best slot counts when only the unavoidable overheads are lost.

        The bound holds for every schedule within the rules, if `problem` leaves all modes free.
        """
        if self.timing.slots > _SHORT_PERIOD_SLOTS:
            problem = problem._replace(tolerance=max(problem.tolerance, _COARSE_TOLERANCE))
        problem = problem._replace(work_limit=problem.work_limit // 32)
        stations = self.stations
        if self.timing.pattern or self.timing.slots <= _SHORT_PERIOD_SLOTS:  # The bound over runs needs slots alike.
            problem = problem.with_allowed(problem.grid.allowed & stations.signal_loads(only_unavoidable=True))
        outcome = optimal_bound(self.with_overheads(problem))
        bound = outcome.bound
        has_both_directions = stations.has_traffic[:, DU].any(axis=0).all()
        donor_loses_guards = has_both_directions and min_guard_symbols(stations, problem.alpha)[0].all()
        if donor_loses_guards and replies_force_guards(stations):
            bound = min(bound, self._bound_over_donor_runs(problem, outcome))
        return outcome._replace(bound=bound + 2 * OVERHEAD_RATE_TOLERANCE * len(problem.grid.rule))

    def _bound_over_donor_runs(self, problem: TreeProblem, with_fewest_runs: TreeOutcome) -> float:
        """Return a bound from branching on the donor's number of runs.

        The more slots a donor transmits in, the more runs k1 cuts them into, each with its guards. So each number of
        runs has its own bound, with a cap on those slots.
        """
        bound = -math.inf
        uncapped = with_fewest_runs  # It bounds this number of runs and all higher ones.
        for more_runs in itertools.count():
            max_transmit_slots = (min_runs(self.stations) + more_runs) * (MAX_K1_SLOTS + 1)
            if uncapped.layout is None or uncapped.bound <= bound:
                break
            if np.count_nonzero(uncapped.layout.state[0] & TRANSMIT) <= max_transmit_slots:
                break
            allowed = problem.grid.allowed.copy()
            allowed[0, max_transmit_slots:] &= RECEIVE
            capped = optimal_bound(self.with_overheads(problem.with_allowed(allowed), more_runs=more_runs))
            bound = max(bound, capped.bound)
            uncapped = optimal_bound(self.with_overheads(problem, more_runs=more_runs + 1))
        return max(bound, uncapped.bound)

    def solve_shares(
        self, state: Masks, guard: Ints, signal_symbols: Floats, cutoff: float = -math.inf
    ) -> UnroundedSchedule | None:
        """Return the best shares for fixed states, or None if there are none, or none that can beat `cutoff`.

        `guard` is [stations, segments] and `signal_symbols` is [stations, directions], both in symbols.
        """
        tree = self.problem.tree
        problem, traffic_flows = add_overhead_flows(self.problem.with_allowed(state), signal_symbols, needs_slots=False)
        efficiency = 1 - guard / self.timing.length
        if not {HARQ_ACK, UL_GRANT} <= self.stations.rules or not tree.demand_mbps.all():
            # A path may then run in only one direction, so drop the overhead flows that have no way through.
            is_on = open_flows(problem.tree, group_segments(problem.grid, efficiency).classes)
            is_on[traffic_flows] = 1.0
            problem = problem._replace(tree=restrict_flows(problem.tree, is_on))
        solve = functools.partial(solve_fixed_states, efficiency=efficiency)
        is_quick = cutoff > -math.inf and problem.alpha != math.inf
        outcome = solve(problem, cutoff) if is_quick else solve_with_leftovers(problem, solve)
        self._work += outcome.work + _TRIAL_WORK
        if outcome.layout is None:
            return None
        rate_mbps = np.minimum(outcome.layout.rate_mbps[traffic_flows], tree.demand_mbps)
        has_demand = tree.demand_mbps > 0
        return UnroundedSchedule(
            tree=tree,
            stations=self.stations,
            state=state,
            guard=guard,
            backhaul=outcome.layout.backhaul,
            rate_mbps=rate_mbps,
            value=score_of(problem.alpha, rate_mbps[has_demand], tree.weight[has_demand], tree.demand_mbps[has_demand]),
        )

    def solve_in_full(self, state: Masks) -> UnroundedSchedule | None:
        """Return the best shares for fixed states, with their own guards and no cutoff; None if there are none."""
        guard = self.stations.guards(state)
        return self.solve_shares(state, guard, control_symbols(self.stations, state, guard))

    def breaches(self, state: Masks) -> frozenset[str]:
        """Return the names of the rules that these states break."""
        return self.stations.breaches(state, self.stations.guards(state))

    def finalists(self) -> list[UnroundedSchedule]:
        """Return the few best schedules so far that are close in value, best first."""
        ranked = sorted(filter(None, self._tried.values()), key=lambda schedule: -schedule.value)
        leaders = ranked[: self._max_finalists]
        return [schedule for schedule in leaders if schedule.value >= ranked[0].value - _FINALIST_TOLERANCE]

    @property
    def best_value(self) -> float:
        """The best value so far; -inf until some states keep the rules and have a schedule."""
        return max((schedule.value for schedule in self._tried.values() if schedule), default=-math.inf)

    def try_state(self, state: Masks) -> bool:
        """Score and remember some states. Returns whether they keep the rules and beat all before."""
        key = state.tobytes()
        if key in self._tried:
            return False
        best_value = self.best_value
        guard = self.stations.guards(state)
        schedule = None
        if not self.stations.breaches(state, guard):
            signal_symbols = control_symbols(self.stations, state, guard)
            schedule = self.solve_shares(state, guard, signal_symbols, best_value - _FINALIST_TOLERANCE)
        self._tried[key] = schedule
        self._work += _TRIAL_WORK
        return schedule is not None and schedule.value > best_value + _IMPROVEMENT_TOLERANCE

    def try_orders(self, state: Masks) -> None:
        """Try some states as they are and, if they miss k1 or k2, cut into shorter runs."""
        candidates = [state]
        if self.breaches(state) & {HARQ_ACK, UL_GRANT}:
            candidates += self._interleave(state)
        for candidate in candidates:
            self.try_state(np.ascontiguousarray(self._with_room_for_signals(candidate)))

    def _interleave(self, state: Masks) -> list[Masks]:
        return [state[:, order] for order in interleavings(self.timing)]

    def _with_room_for_signals(self, state: Masks) -> Masks:
        """Shift states in time until the SSB and PRACH have a place. Failing that, change the modes that they need."""
        if not self.breaches(state) & set(SIGNALS):
            return state
        rotated = [np.roll(state, shift, axis=1) for shift in self.stations.signal_rotations(state)]
        changed = [self.stations.with_signal_modes(candidate) for candidate in rotated]
        has_room = (not self.breaches(candidate) & set(SIGNALS) for candidate in (*rotated, *changed))
        return np.ascontiguousarray(next(itertools.compress((*rotated, *changed), has_room), changed[0]))

    def _order_segments(self, problem: TreeProblem, outcome: TreeOutcome, timing: Timing) -> Masks:
        """Return an outcome's states, with the segments in an order that has few switches."""
        assert outcome.layout is not None
        work = min(self.problem.work_limit, DEFAULT_WORK) // 300
        return allocate_and_order(
            problem.tree, problem.grid, outcome.layout, timing.span_slots, timing.kind, False, work
        )[0]

    def _starts_around_signals(self) -> Iterator[Masks]:
        """Yield the best states in which all cells have their PRACH in the same few slots."""
        loads = self.stations.signal_loads()
        is_fixed = loads[0] != ANY_LOAD
        if not is_fixed.any():
            return
        problem = self.problem.with_allowed(self.problem.grid.allowed & loads)._replace(
            work_limit=self.problem.work_limit // 32, tolerance=max(self.problem.tolerance, _COARSE_TOLERANCE)
        )
        problem = self.with_overheads(problem)
        outcome = optimal_bound(problem)
        if outcome.layout:
            state = self._order_segments(problem, outcome, self.timing.with_fixed(is_fixed))
            state = self.stations.with_signal_modes(state)
            yield state
            if self.timing.pattern:  # Its slots cannot be interleaved to meet k1 and k2.
                yield self._moves.repair(state, state.size)

    def _tiled_starts(self) -> Iterator[Masks]:
        """Yield the best states for shorter periods, repeated to fill this one. The shortest meets k1 and k2 anyway."""
        period_slots = self.timing.slots
        grid = self.problem.grid
        pattern = self.timing.pattern
        if period_slots <= _SHORT_PERIOD_SLOTS or not self.stations.rules & {HARQ_ACK, UL_GRANT}:
            return
        step = len(pattern.letters) if pattern else 1
        lengths = range(step, min(period_slots, MAX_K2_SLOTS + 1), step)
        divisors = [slots for slots in lengths if period_slots % slots == 0]
        min_slots = max((slots for slots in divisors if slots <= _SHORT_PERIOD_SLOTS), default=0)
        for slots in reversed(divisors):
            if slots < min_slots:
                break
            tiles = period_slots // slots
            timing = timing_for(slots, str(pattern) if pattern else None)
            allowed = np.tile(timing.allowed, (len(grid.rule), 1))
            problem = self.problem._replace(
                grid=FrameGrid(grid.rule, allowed, timing.length, SYMBOLS * slots),
                work_limit=self.problem.work_limit // 100,
                tolerance=_COARSE_TOLERANCE,
            )
            more_runs = max(tiles - min_runs(self.stations), 0)
            problem = self.with_overheads(problem, slots / period_slots, more_runs)
            outcome = optimal_bound(problem)
            if outcome.layout:
                yield np.tile(self._order_segments(problem, outcome, timing), tiles) & grid.allowed

    def _try_all_if_few(self, stations: int, segments: int) -> None:
        options = [self._moves.options(station, segment) for station, segment in np.ndindex(stations, segments)]
        if math.prod(map(len, options)) <= _MAX_ENUMERATED_STATES:
            self._max_finalists = _MAX_FINALISTS_IF_ENUMERATED
            for masks in itertools.product(*options):
                self.try_state(np.array(masks, np.uint8).reshape(stations, segments))

    def _try_repairs(self, starts: list[Masks]) -> None:
        """Repair the first start in its order of fewest breaches, and then the others until one keeps the rules."""
        orders = [starts[0], *self._interleave(starts[0])]
        nearest = min(orders, key=lambda state: self.stations.breach_counts(state).sum())
        max_tries = _MAX_REPAIR_TRIES * min(self.problem.work_limit, DEFAULT_WORK) // DEFAULT_WORK // 4
        self.try_state(self._moves.repair(nearest, max_tries))
        for state in reversed(starts):
            if self.best_value == -math.inf:
                self.try_state(self._moves.repair(state, min(_MAX_REPAIR_TRIES, 20 * state.size)))

    def _climb(self, bound: float) -> None:
        """Move to the first better neighbour, until there is none, the bound is near, or the work or time runs out."""
        problem = self.problem
        work_limit = self._work + problem.work_limit // _CLIMB_WORK_DIVISOR

        def may_go_on() -> bool:
            has_gap = bound - self.best_value > problem.tolerance
            return self._work < work_limit and has_gap and not problem.stop_token.expired()

        while self.best_value > -math.inf and may_go_on():
            neighbours = self._moves.neighbours(self.finalists()[0].state)
            if not any(map(self.try_state, itertools.takewhile(lambda _: may_go_on(), neighbours))):
                break

    def run(self, ideal_state: Masks, relaxation: TreeOutcome, bound: float) -> None:
        """Search for the best states; `finalists` then has them.

        It starts from the relaxation's states, from those of the ideal frame, from the best around the signals'
        slots, and from shorter periods. A tiny frame also tries every state.
        """
        starts = []
        if relaxation.layout:
            starts.append(self._order_segments(self.with_overheads(self.problem), relaxation, self.timing))
        starts += [ideal_state, *self._starts_around_signals(), *self._tiled_starts()]
        for state in starts:
            self.try_orders(state)
        if self.problem.work_limit and ideal_state.size <= _MAX_ENUMERATED_GRID:
            self._try_all_if_few(*ideal_state.shape)
        self._try_repairs(starts)
        self._climb(bound)

    def states_with_margin(self, method: Callable[[TreeProblem], TreeOutcome]) -> Iterator[Masks]:
        """Yield the states that `method` finds for ever higher guarantees, and then those of an integer program."""
        tree = self.problem.tree
        signal_loads = self.stations.signal_loads()
        if tree.min_mbps.any():
            for margin in _GUARANTEE_MARGINS:
                min_mbps = tree.min_mbps * margin
                raised = tree._replace(min_mbps=min_mbps, demand_mbps=np.fmax(tree.demand_mbps, min_mbps))
                problem = self.problem._replace(tree=raised).with_allowed(self.problem.grid.allowed & signal_loads)
                if TURNAROUND in self.stations.rules:
                    problem = self.with_overheads(problem)
                outcome = method(problem)
                if outcome.layout is None:
                    break
                state = self._order_segments(problem, outcome, self.timing.with_fixed(signal_loads[0] != ANY_LOAD))
                yield from map(self._with_room_for_signals, (state, *self._interleave(state)))
        around_signals = self.problem.with_allowed(self.problem.grid.allowed & signal_loads)
        last_resort = states_for_guarantees(around_signals, _GUARANTEE_MARGINS[1], switch_guards(self.timing))
        if last_resort is not None:
            yield self._with_room_for_signals(last_resort)
