"""States from which the search for one tree's modes on an NR frame can start.

A `state` is [stations, segments], the mask of the loads that may run.
"""

import itertools
from collections.abc import Callable, Iterator

import numpy as np

from dtdd.core._arrays import Bools, Masks
from dtdd.model._names import SYMBOLS
from dtdd.model.frame._loads import ACCESS_UL, ANY_LOAD, UPLINK
from dtdd.model.frame._nr_rules import HARQ_ACK, TURNAROUND, UL_GRANT
from dtdd.model.frame._timing import Timing, timing_for
from dtdd.model.schedule._layout import FrameGrid
from dtdd.nr._gnb_replies import with_gnb_replies
from dtdd.nr._signal_placement import signal_loads, signal_rotations, with_signal_modes
from dtdd.nr._timing_rules import (
    MAX_K1_SLOTS,
    MAX_K2_SLOTS,
    SIGNALS,
    StationTiming,
    interleavings,
    switch_guards,
)
from dtdd.scheduling.carrier._moves import StateMoves
from dtdd.scheduling.carrier._overheads import (
    min_runs,
    with_overheads,
)
from dtdd.scheduling.isolated._integer import states_for_guarantees
from dtdd.scheduling.isolated._optimal import optimal_bound
from dtdd.scheduling.isolated._problem import (
    DEFAULT_WORK,
    TreeOutcome,
    TreeProblem,
)
from dtdd.scheduling.isolated.kernels._order import allocate_and_order

# Guards can break a guarantee that the counts just met. Modes chosen for this much more leave them room.
_GUARANTEE_MARGINS = (1.003, 1.01, 1.03, 1.1, 1.25, 1.6, 2.5)
_MAX_UPLINK_SHIFTS = 3
COARSE_TOLERANCE = 3e-4
SHORT_PERIOD_SLOTS = MAX_K1_SLOTS + 1  # Up to this, a link that runs both ways always meets k1 and k2.


class ModeStarts:
    """Makes states that are likely to keep the timing rules. `problem` is the tree's on the ideal frame."""

    def __init__(self, problem: TreeProblem, stations: StationTiming, moves: StateMoves) -> None:
        self.problem = problem
        self.stations = stations
        self.timing = stations.timing
        self._moves = moves

    def _breaches(self, state: Masks) -> frozenset[str]:
        return self.stations.breaches(state, self.stations.guards(state))

    def interleaved(self, state: Masks) -> list[Masks]:
        """Return some states in orders that cut their runs shorter."""
        return [state[:, order] for order in interleavings(self.timing)]

    def with_room_for_signals(self, state: Masks) -> Masks:
        """Shift states in time until the SSB and PRACH have a place. Failing that, change the modes that they need."""
        if not self._breaches(state) & set(SIGNALS):
            return state
        rotated = [np.roll(state, shift, axis=1) for shift in signal_rotations(self.stations, state)]
        changed = [with_signal_modes(self.stations, candidate) for candidate in rotated]
        has_room = (not self._breaches(candidate) & set(SIGNALS) for candidate in (*rotated, *changed))
        return np.ascontiguousarray(next(itertools.compress((*rotated, *changed), has_room), changed[0]))

    def ordered(self, problem: TreeProblem, outcome: TreeOutcome, timing: Timing) -> Masks:
        """Return an outcome's states, with the segments in an order that has few switches."""
        assert outcome.layout is not None
        work = min(self.problem.work_limit, DEFAULT_WORK) // 300
        return allocate_and_order(
            problem.tree, problem.grid, outcome.layout, timing.span_slots, timing.kind, False, work
        )[0]

    def _best_within(self, loads: Masks, is_fixed: Bools) -> Masks | None:
        """Return the best states that some loads allow, if any, in an order that keeps some segments fixed."""
        problem = self.problem.with_allowed(self.problem.grid.allowed & loads)._replace(
            work_limit=self.problem.work_limit // 32, tolerance=max(self.problem.tolerance, COARSE_TOLERANCE)
        )
        problem = with_overheads(self.stations, problem)
        outcome = optimal_bound(problem)
        if outcome.layout is None:
            return None
        return with_signal_modes(self.stations, self.ordered(problem, outcome, self.timing.with_fixed(is_fixed)))

    def around_signals(self) -> Iterator[Masks]:
        """Yield the best states in which all cells have their PRACH in the same few slots."""
        loads = signal_loads(self.stations)
        is_fixed = loads[0] != ANY_LOAD
        state = self._best_within(loads, is_fixed) if is_fixed.any() else None
        if state is None:
            return
        yield state
        if self.timing.pattern and self._breaches(state):  # Its slots cannot be interleaved to meet k1 and k2.
            yield self._moves.repair(state, state.size)
            yield from self._around_uplinks(state, loads, is_fixed)

    def _around_uplinks(self, state: Masks, loads: Masks, is_fixed: Bools) -> Iterator[Masks]:
        """Yield states under a pattern that keep the uplink slots' use, in a few orders, and then meet k1."""
        is_uplink = self.timing.allowed & UPLINK != 0
        movable = np.flatnonzero(is_uplink & ~is_fixed & (self.timing.length == SYMBOLS))
        for passes in (1, 2, 3):
            uplinks = state.copy()
            uplinks[:, movable] = state[:, movable[np.argsort(np.arange(len(movable)) % passes, kind="stable")]]
            timely = np.where(is_uplink, uplinks, loads & self.stations.timely_downlinks(uplinks))
            best = self._best_within(timely, np.ones(len(is_fixed), bool))
            if best is not None:
                yield np.where(is_uplink, uplinks, best)

    def around_grants(self) -> Iterator[Masks]:
        """Under a gNB, yield states that give the free uplink slots a few uses, and the downlink what then has replies.

        A slot is free if the signals need neither it nor all the slots that could grant it.
        """
        timing = self.timing
        if timing.gnb is None or len(self.stations.parent) == 1 or not self.stations.rules:
            return
        loads = signal_loads(self.stations)
        is_uplink = timing.allowed & UPLINK != 0
        is_open = (loads[0] == ANY_LOAD) & (timing.allowed != 0)
        is_free = is_uplink & is_open & (timing.may_reply & is_open).any(axis=1)
        loads[:, is_uplink & ~is_free] = ACCESS_UL
        best = self._best_within(loads, ~is_free)
        if best is None:
            return
        free = np.flatnonzero(is_free)
        for shift in range(min(len(free), _MAX_UPLINK_SHIFTS)):
            shifted = best.copy()
            shifted[:, free] = best[:, np.roll(free, shift)]
            mended = with_gnb_replies(self.stations, shifted)
            yield mended
            is_grant = timing.may_reply[is_uplink].any(axis=0)
            timely = np.where(is_uplink | is_grant, mended, loads & self.stations.timely_downlinks(mended))
            if (rest := self._best_within(timely, np.ones(len(is_free), bool))) is not None:
                yield np.where(is_uplink | is_grant, mended, rest)

    def tiled(self) -> Iterator[Masks]:
        """Yield the best states for shorter periods, repeated to fill this one. The shortest meets k1 and k2 anyway."""
        period_slots = self.timing.slots
        grid = self.problem.grid
        pattern = self.timing.pattern
        if period_slots <= SHORT_PERIOD_SLOTS or not self.stations.rules & {HARQ_ACK, UL_GRANT}:
            return
        step = len(pattern.letters) if pattern else 1
        lengths = range(step, min(period_slots, MAX_K2_SLOTS + 1), step)
        divisors = [slots for slots in lengths if period_slots % slots == 0]
        min_slots = max((slots for slots in divisors if slots <= SHORT_PERIOD_SLOTS), default=0)
        for slots in reversed(divisors):
            if slots < min_slots:
                break
            tiles = period_slots // slots
            timing = timing_for(slots, str(pattern) if pattern else None)
            allowed = np.tile(timing.allowed, (len(grid.rule), 1))
            problem = self.problem._replace(
                grid=FrameGrid(grid.rule, allowed, timing.length, SYMBOLS * slots),
                work_limit=self.problem.work_limit // 100,
                tolerance=COARSE_TOLERANCE,
            )
            more_runs = max(tiles - min_runs(self.stations), 0)
            problem = with_overheads(self.stations, problem, slots / period_slots, more_runs)
            outcome = optimal_bound(problem)
            if outcome.layout:
                yield np.tile(self.ordered(problem, outcome, timing), tiles) & grid.allowed

    def with_margin(self, method: Callable[[TreeProblem], TreeOutcome]) -> Iterator[Masks]:
        """Yield the states that `method` finds for ever higher guarantees, and then those of an integer program."""
        tree = self.problem.tree
        loads = signal_loads(self.stations)
        if tree.min_mbps.any():
            for margin in _GUARANTEE_MARGINS:
                min_mbps = tree.min_mbps * margin
                raised = tree._replace(min_mbps=min_mbps, demand_mbps=np.fmax(tree.demand_mbps, min_mbps))
                problem = self.problem._replace(tree=raised).with_allowed(self.problem.grid.allowed & loads)
                if TURNAROUND in self.stations.rules:
                    problem = with_overheads(self.stations, problem)
                outcome = method(problem)
                if outcome.layout is None:
                    break
                state = self.ordered(problem, outcome, self.timing.with_fixed(loads[0] != ANY_LOAD))
                for candidate in map(self.with_room_for_signals, (state, *self.interleaved(state))):
                    yield with_gnb_replies(self.stations, candidate)
        around_signals = self.problem.with_allowed(self.problem.grid.allowed & loads)
        last_resort = states_for_guarantees(around_signals, _GUARANTEE_MARGINS[1], switch_guards(self.timing))
        if last_resort is not None:
            yield self.with_room_for_signals(last_resort)
