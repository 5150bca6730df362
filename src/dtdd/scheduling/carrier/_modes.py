"""Choose one tree's modes on an NR frame: with guards and control counted, and within a radio's rules."""

import functools
import itertools
import math
from collections.abc import Callable, Iterator

import numpy as np

from dtdd.core._arrays import Floats, Ints, Masks
from dtdd.model._fairness import score_of
from dtdd.model._names import SYMBOLS, TDM
from dtdd.model.frame._loads import ACCESS, ANY_LOAD, LOADS, RECEIVE, TRANSMIT
from dtdd.model.frame._nr_rules import ACK, GRANT, SSB, TURNAROUND
from dtdd.model.frame._timing import Timing, timing_for
from dtdd.model.schedule._layout import FrameGrid
from dtdd.nr._fit import UnroundedSchedule
from dtdd.nr._timing_rules import MOST_ACK_SLOTS, MOST_GRANT_SLOTS, SIGNALS, StationTiming, guard_after, interleavings
from dtdd.scheduling.carrier._overheads import (
    OVERHEAD_RATE_TOLERANCE,
    control_symbols,
    counts_runs,
    fewest_runs,
    least_guard_symbols,
    with_overhead,
)
from dtdd.scheduling.isolated._integer import states_for_guarantees
from dtdd.scheduling.isolated._optimal import in_full, optimal_bound
from dtdd.scheduling.isolated._problem import DEFAULT_WORK, Outcome, Problem, fixed_states, grouped, switched_off
from dtdd.scheduling.isolated.kernels._order import arrange
from dtdd.scheduling.isolated.kernels._shares import open_flows

# Guards can break a guarantee that the counts just met. Modes chosen for this much more leave them room.
_MARGINS = (1.003, 1.01, 1.03, 1.1, 1.25, 1.6, 2.5)
_WORK_PART = 250  # The search on states gets the work limit divided by this.
_TRIAL_WORK = 1_000
_MOST_LISTED = 1_100
_MOST_LISTED_PLACES = 12
_MOST_MENDS = 3_000
_MENDS_WITH_COUNTS = 150
# They are all rounded, which can change their order.
_FINALISTS = 4
_FINALISTS_OF_ALL = 64
_CLOSE = 5e-3
_COARSE = 3e-4


class ModeSearch:
    """Remembers all states that it has tried. `problem` is the tree's on the ideal frame."""

    def __init__(self, problem: Problem, stations: StationTiming) -> None:
        self.problem = problem
        self.stations = stations
        self.timing = stations.timing
        self._control = control_symbols(stations)
        self._tried = dict[bytes, UnroundedSchedule | None]()
        self._work = 0
        self._rng = np.random.default_rng(0)
        self._most_finalists = _FINALISTS

    def with_overheads(self, problem: Problem, scale: float = 1.0, more_runs: int = 0) -> Problem:
        """`more_runs` are the donor's, beyond the fewest."""
        kept = self.stations.kept
        symbols = least_guard_symbols(self.stations, problem.alpha)
        symbols[0] *= 1 + more_runs / fewest_runs(self.stations)
        symbols += self._control
        if not {ACK, GRANT} <= kept:  # Then a link need not run the other way, as these flows would make it.
            symbols[1:] *= self.stations.carries[1:, 0]
        return with_overhead(problem, scale * symbols, kept >= {ACK, GRANT, *SIGNALS}).problem

    def counted(self, free: Problem) -> Outcome:
        """The best counts when what cannot be avoided is lost. Its bound holds for every schedule within the rules.

        The more slots a donor sends in, the more runs they must be cut into. So each number of runs has its own bound.
        """
        tolerance = free.tolerance if self.timing.slots <= MOST_ACK_SLOTS + 1 else max(free.tolerance, _COARSE)
        free = free._replace(work_limit=free.work_limit // 32, tolerance=tolerance)
        stations = self.stations
        found = optimal_bound(self.with_overheads(free))
        has_both = stations.carries[:, 1].any(axis=0).all() and least_guard_symbols(stations, free.alpha)[0].all()
        if has_both and counts_runs(stations):
            rest = found
            bound = -math.inf
            for more in itertools.count():
                most_slots = (fewest_runs(stations) + more) * (MOST_ACK_SLOTS + 1)
                if (
                    rest.layout is None
                    or rest.bound <= bound
                    or np.count_nonzero(rest.layout.state[0] & TRANSMIT) <= most_slots
                ):
                    break
                allowed = free.grid.allowed.copy()
                allowed[0, most_slots:] &= RECEIVE
                bound = max(bound, optimal_bound(self.with_overheads(free.with_allowed(allowed), more_runs=more)).bound)
                rest = optimal_bound(self.with_overheads(free, more_runs=more + 1))
            found = found._replace(bound=min(found.bound, max(bound, rest.bound)))
        return found._replace(bound=found.bound + 2 * OVERHEAD_RATE_TOLERANCE * len(free.grid.rule))

    def shares(self, state: Masks, guard: Ints, control: Floats, cutoff: float = -math.inf) -> UnroundedSchedule | None:
        tree = self.problem.tree
        problem, real = with_overhead(self.problem.with_allowed(state), control, needs_slots=False)
        efficiency = 1 - guard / self.timing.length
        if not {ACK, GRANT} <= self.stations.kept or not tree.demand_mbps.all():  # A path may then run only one way.
            is_on = open_flows(problem.tree, grouped(problem.grid, efficiency).classes)
            is_on[real] = 1.0
            problem = problem._replace(tree=switched_off(problem.tree, is_on))
        solve = functools.partial(fixed_states, efficiency=efficiency)
        is_quick = cutoff > -math.inf and problem.alpha != math.inf
        found = solve(problem, cutoff) if is_quick else in_full(problem, solve)
        self._work += found.work + _TRIAL_WORK
        if found.layout is None:
            return None
        rate_mbps = np.minimum(found.layout.rate_mbps[real], tree.demand_mbps)
        on = tree.demand_mbps > 0
        value = score_of(problem.alpha, rate_mbps[on], tree.weight[on], tree.demand_mbps[on])
        return UnroundedSchedule(tree, self.stations, state, guard, found.layout.backhaul, rate_mbps, value)

    def in_full(self, state: Masks) -> UnroundedSchedule | None:
        return self.shares(state, self.stations.guards(state), self._control)

    def breaches(self, state: Masks) -> frozenset[str]:
        return self.stations.breaches(state, self.stations.guards(state))

    def finalists(self) -> list[UnroundedSchedule]:
        found = sorted(filter(None, self._tried.values()), key=lambda one: -one.value)
        return [one for one in found[: self._most_finalists] if one.value >= found[0].value - _CLOSE]

    @property
    def value(self) -> float:
        return max((one.value for one in self._tried.values() if one), default=-math.inf)

    def tries(self, state: Masks) -> bool:
        """Whether these states keep the rules and beat all before."""
        if (key := state.tobytes()) in self._tried:
            return False
        best = self.value
        guard = self.stations.guards(state)
        is_sound = not self.stations.breaches(state, guard)
        found = self._tried[key] = self.shares(state, guard, self._control, best - _CLOSE) if is_sound else None
        self._work += _TRIAL_WORK
        return found is not None and found.value > best + 1e-7

    def _options(self, station: int, segment: int) -> list[int]:
        grid = self.problem.grid
        is_by_load = grid.rule[station] == TDM
        masks = [1 << load for load in range(LOADS)] if is_by_load else [RECEIVE, TRANSMIT]
        allowed = int(grid.allowed[station, segment]) & (ACCESS if is_by_load and not station else ANY_LOAD)
        return [mask & allowed for mask in masks if mask & allowed] or [0]

    def _neighbours(self, state: Masks) -> Iterator[Masks]:
        """Each change of state moves by a segment, at one station or at all; or two runs trade places."""
        allowed = self.problem.grid.allowed
        segments = state.shape[1]
        edges = np.argwhere(state != np.roll(state, 1, axis=1)).tolist()
        moves = [(slice(s, s + 1), t, kind) for s, t in edges for kind in range(4)]
        moves += [(slice(None), t, kind) for t in sorted({t for _, t in edges}) for kind in range(4)]
        for i in self._rng.permutation(len(moves)).tolist():
            (rows, segment, kind) = moves[i]
            other = state.copy()
            source, target = (segment, segment - 1) if kind % 2 else (segment - 1, segment)
            if kind == 3:
                target = int(self._rng.integers(segments))
            other[rows, target] = state[rows, source]
            if kind >= 2:
                other[rows, source] = state[rows, target]
            if not (other & ~allowed).any():
                yield other

    def _changed(self, state: Masks, station: int, may_flip: bool) -> Masks:
        """Two like segments trade places, at that station or at all; or one takes another state."""
        segment = int(self._rng.integers(state.shape[1]))
        other = state.copy()
        draw = self._rng.random()
        if may_flip and draw < 0.5:
            other[station, segment] = self._rng.choice(self._options(station, segment))
        else:
            rows = slice(None) if draw > 0.8 else station
            source = self._rng.choice(np.flatnonzero(self.timing.kind == self.timing.kind[segment]))
            other[rows, segment] = state[rows, source]
            other[rows, source] = state[rows, segment]
        return other

    def _mended(self, state: Masks, tries: int) -> Masks:
        """By random changes at the stations that break a rule. Those that keep the counts are tried first."""
        faults = self.stations.faults(state)
        for number in range(tries):
            if not faults.any() or self.problem.stop_token.expired():
                break
            station = int(self._rng.choice(np.flatnonzero(faults)))
            other = self._changed(state, station, may_flip=number >= min(_MENDS_WITH_COUNTS, tries // 4))
            if np.array_equal(other, state):
                continue
            if (now := self.stations.faults(other)).sum() < faults.sum() and _is_as_open(other, state, self.problem):
                state = other
                faults = now
        return state

    def ordered(self, problem: Problem, found: Outcome, timing: Timing | None = None) -> Masks:
        assert found.layout is not None
        timing = timing or self.timing
        work = min(self.problem.work_limit, DEFAULT_WORK) // 300
        return arrange(problem.tree, problem.grid, found.layout, timing.span_slots, timing.kind, False, work)[0]

    def _tiled(self) -> Iterator[Masks]:
        """Shorter periods, repeated. The shortest keeps the rules on replies by itself."""
        whole = self.timing.slots
        grid = self.problem.grid
        pattern = self.timing.pattern
        if whole <= MOST_ACK_SLOTS + 1 or not self.stations.kept & {ACK, GRANT}:
            return
        step = len(pattern.letters) if pattern else 1
        lengths = [n for n in range(step, min(whole, MOST_GRANT_SLOTS + 1), step) if whole % n == 0]
        shortest = max((n for n in lengths if n <= MOST_ACK_SLOTS + 1), default=0)
        for slots in (n for n in reversed(lengths) if n >= shortest):
            timing = timing_for(slots, str(pattern) if pattern else None)
            short = FrameGrid(grid.rule, np.tile(timing.allowed, (len(grid.rule), 1)), timing.length, SYMBOLS * slots)
            problem = self.problem._replace(grid=short, work_limit=self.problem.work_limit // 100, tolerance=_COARSE)
            problem = self.with_overheads(problem, slots / whole, max(whole // slots - fewest_runs(self.stations), 0))
            if (found := optimal_bound(problem)).layout:
                yield np.tile(self.ordered(problem, found, timing), whole // slots) & grid.allowed

    def tries_orders(self, state: Masks) -> None:
        """As they are, cut into shorter runs, and turned so that an SSB can fall in place."""
        orders = (
            [state[:, order] for order in interleavings(self.timing)] if self.breaches(state) & {ACK, GRANT} else []
        )
        may_turn = len(set(self.timing.kind.tolist())) == 1
        for one in (state, *orders):
            turns = range(1, 10) if may_turn and self.breaches(one) == {SSB} else ()
            turned = (np.roll(one, turn, axis=1) for turn in turns)
            self.tries(np.ascontiguousarray(next((own for own in turned if not self.breaches(own)), one)))

    def _try_all(self, stations: int, segments: int) -> None:
        options = [self._options(*at) for at in np.ndindex(stations, segments)]
        if math.prod(map(len, options)) <= _MOST_LISTED:
            self._most_finalists = _FINALISTS_OF_ALL
            for masks in itertools.product(*options):
                self.tries(np.array(masks, np.uint8).reshape(stations, segments))

    def choose(self, start: Masks, counted: Outcome, bound: float) -> None:
        """Every choice if they are few. Otherwise climb from the best of some starts."""
        problem = self.problem
        starts = [self.ordered(self.with_overheads(problem), counted)] if counted.layout else []
        for state in (starts := [*starts, start, *self._tiled()]):
            self.tries_orders(state)
        if problem.work_limit and start.size <= _MOST_LISTED_PLACES:
            self._try_all(*start.shape)
        orders = (starts[0], *(starts[0][:, order] for order in interleavings(self.timing)))
        nearest = min(orders, key=lambda state: self.stations.faults(state).sum())
        self.tries(self._mended(nearest, _MOST_MENDS * min(problem.work_limit, DEFAULT_WORK) // DEFAULT_WORK // 4))
        for state in reversed(starts):
            if self.value == -math.inf:
                self.tries(self._mended(state, min(_MOST_MENDS, 20 * state.size)))
        limit = self._work + problem.work_limit // _WORK_PART

        def may_go_on() -> bool:
            return self._work < limit and bound - self.value > problem.tolerance and not problem.stop_token.expired()

        while self.value > -math.inf and may_go_on():
            if not any(
                self.tries(other)
                for other in itertools.takewhile(lambda _: may_go_on(), self._neighbours(self.finalists()[0].state))
            ):
                break

    def for_guarantees(self, method: Callable[[Problem], Outcome]) -> Iterator[Masks]:
        """States for guarantees with ever more margin, and then those that an integer program finds."""
        problem = self.problem
        tree = self.problem.tree
        for margin in _MARGINS if tree.min_mbps.any() else ():
            least = tree.min_mbps * margin
            eager = problem._replace(tree=tree._replace(min_mbps=least, demand_mbps=np.fmax(tree.demand_mbps, least)))
            eager = self.with_overheads(eager) if TURNAROUND in self.stations.kept else eager
            if (found := method(eager)).layout is None:
                break
            yield from (
                state := self.ordered(eager, found),
                *(state[:, order] for order in interleavings(self.timing)),
            )
        if (last := states_for_guarantees(problem, _MARGINS[1], guard_after(self.timing))) is not None:
            yield last


def _is_as_open(state: Masks, before: Masks, problem: Problem) -> bool:
    """Whether every flow that had a slot on each hop still does."""
    now, then = (open_flows(problem.tree, grouped(problem.with_allowed(one).grid).classes) for one in (state, before))
    return bool((now >= then).all())
