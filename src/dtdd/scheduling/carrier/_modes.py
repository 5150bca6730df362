"""Choose one tree's modes on an NR frame, within the timing rules and with guards and control signals counted.

A `state` is [stations, segments], the mask of the loads that may run. A value is a score under the fairness rule.
"""

import functools
import itertools
import math

import numpy as np

from dtdd.core._arrays import Floats, Ints, Masks
from dtdd.model._fairness import score_of
from dtdd.model.frame._loads import RECEIVE, TRANSMIT
from dtdd.model.frame._nr_rules import HARQ_ACK, PRACH, UL_GRANT
from dtdd.nr._gnb_replies import with_gnb_replies
from dtdd.nr._rounding import UnroundedSchedule
from dtdd.nr._signal_placement import order_for_prach, signal_loads, signal_rotations
from dtdd.nr._timing_rules import (
    DU,
    MAX_K1_SLOTS,
    StationTiming,
)
from dtdd.scheduling.carrier._moves import StateMoves
from dtdd.scheduling.carrier._overheads import (
    OVERHEAD_RATE_TOLERANCE,
    add_overhead_flows,
    control_symbols,
    min_guard_symbols,
    min_runs,
    replies_force_guards,
    with_overheads,
)
from dtdd.scheduling.carrier._starts import COARSE_TOLERANCE, SHORT_PERIOD_SLOTS, ModeStarts
from dtdd.scheduling.isolated._optimal import optimal_bound, solve_with_leftovers
from dtdd.scheduling.isolated._problem import (
    DEFAULT_WORK,
    TreeOutcome,
    TreeProblem,
    group_segments,
    restrict_flows,
    solve_fixed_states,
)
from dtdd.scheduling.isolated.kernels._shares import open_flows

_CLIMB_WORK_DIVISOR = 250  # The local search gets the work limit divided by this.
_TRIAL_WORK = 1_000
# Every state is tried if there are so few, on a grid of so few stations times segments.
_MAX_ENUMERATED_STATES = 1_100
_MAX_ENUMERATED_GRID = 12
_MAX_REPAIR_TRIES = 3_000
_MAX_GNB_REPAIR_TRIES = 40  # Its replies tie slots in pairs, which random changes seldom mend.
# Finalists are all rounded, which can change their order.
_MAX_FINALISTS = 4
_MAX_FINALISTS_IF_ENUMERATED = 64
_FINALIST_TOLERANCE = 5e-3  # How far below the best a finalist's value may be.
_IMPROVEMENT_TOLERANCE = 1e-7


class ModeSearch:
    """A local search over one tree's states, which remembers all that it has tried.

    `problem` is the tree's on the ideal frame.
    """

    def __init__(self, problem: TreeProblem, stations: StationTiming) -> None:
        self.problem = problem
        self.stations = stations
        self.timing = stations.timing
        self._moves = StateMoves(problem, stations)
        self.starts = ModeStarts(problem, stations, self._moves)
        self._tried: dict[bytes, UnroundedSchedule | None] = {}
        self._work = 0
        self._max_finalists = _MAX_FINALISTS

    def solve_relaxation(self, problem: TreeProblem) -> TreeOutcome:
        """Find the best slot counts when only the unavoidable overheads are lost.

        The bound holds for every schedule within the rules, if `problem` leaves all modes free.
        """
        if self.timing.slots > SHORT_PERIOD_SLOTS:
            problem = problem._replace(tolerance=max(problem.tolerance, COARSE_TOLERANCE))
        problem = problem._replace(work_limit=problem.work_limit // 32)
        stations = self.stations
        if self.timing.pattern or self.timing.slots <= SHORT_PERIOD_SLOTS:  # The bound over runs needs slots alike.
            problem = problem.with_allowed(problem.grid.allowed & signal_loads(stations, only_unavoidable=True))
        outcome = optimal_bound(with_overheads(self.stations, problem))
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
            capped = optimal_bound(with_overheads(self.stations, problem.with_allowed(allowed), more_runs=more_runs))
            bound = max(bound, capped.bound)
            uncapped = optimal_bound(with_overheads(self.stations, problem, more_runs=more_runs + 1))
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
        """Try some states as they are and, if they miss k1 or k2, cut into shorter runs; each with room for signals."""
        candidates = [state]
        if self.breaches(state) & {HARQ_ACK, UL_GRANT}:
            candidates += self.starts.interleaved(state)
        for candidate in candidates:
            self.try_state(np.ascontiguousarray(self.starts.with_room_for_signals(candidate)))
        if self.timing.gnb:
            self.try_state(with_gnb_replies(self.stations, self.starts.with_room_for_signals(state)))
        if PRACH in self.breaches(state):
            rotated = np.roll(candidates[-1], signal_rotations(self.stations, candidates[-1])[0], axis=1)
            self.try_state(np.ascontiguousarray(rotated[:, order_for_prach(self.stations, rotated)]))

    def _try_all_if_few(self, stations: int, segments: int) -> None:
        options = [self._moves.options(station, segment) for station, segment in np.ndindex(stations, segments)]
        if math.prod(map(len, options)) <= _MAX_ENUMERATED_STATES:
            self._max_finalists = _MAX_FINALISTS_IF_ENUMERATED
            for masks in itertools.product(*options):
                self.try_state(np.array(masks, np.uint8).reshape(stations, segments))

    def _try_repairs(self, starts: list[Masks]) -> None:
        """Repair the first start in its order of fewest breaches, and then the others until one keeps the rules."""
        orders = [starts[0], *self.starts.interleaved(starts[0])]
        nearest = min(orders, key=lambda state: self.stations.breach_counts(state).sum())
        most_tries = _MAX_GNB_REPAIR_TRIES if self.timing.gnb else _MAX_REPAIR_TRIES
        max_tries = _MAX_REPAIR_TRIES * min(self.problem.work_limit, DEFAULT_WORK) // DEFAULT_WORK // 4
        self.try_state(self._moves.repair(nearest, min(max_tries, most_tries)))
        for state in reversed(starts):
            if self.best_value == -math.inf:
                self.try_state(self._moves.repair(state, min(most_tries, 20 * state.size)))

    def _climb(self, bound: float) -> None:
        """Move to the first better neighbour, until there is none, the bound is near, or the work or time runs out."""
        problem = self.problem
        work_limit = self._work + problem.work_limit // _CLIMB_WORK_DIVISOR

        def may_go_on() -> bool:
            has_gap = bound - self.best_value > problem.tolerance
            return self._work < work_limit and has_gap and not problem.stop_token.expired()

        while self.best_value > -math.inf and may_go_on():
            moved = self._moves.neighbours(self.finalists()[0].state)
            neighbours = (with_gnb_replies(self.stations, state) for state in moved)
            if not any(map(self.try_state, itertools.takewhile(lambda _: may_go_on(), neighbours))):
                break

    def run(self, ideal_state: Masks, relaxation: TreeOutcome, bound: float) -> None:
        """Search for the best states; `finalists` then has them.

        It starts from the relaxation's states, from those of the ideal frame, from the best around the signals'
        slots, and from shorter periods. A tiny frame also tries every state.
        """
        starts = []
        if relaxation.layout:
            starts.append(self.starts.ordered(with_overheads(self.stations, self.problem), relaxation, self.timing))
        starts += [ideal_state, *self.starts.around_signals(), *self.starts.tiled()]
        starts += self.starts.around_grants()
        for state in starts:
            self.try_orders(state)
        if self.problem.work_limit and ideal_state.size <= _MAX_ENUMERATED_GRID:
            self._try_all_if_few(*ideal_state.shape)
        self._try_repairs(starts)
        self._climb(bound)
