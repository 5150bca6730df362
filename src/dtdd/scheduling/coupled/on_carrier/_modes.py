"""A small component's modes, chosen again with the guards that their order really costs."""

import itertools
import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from dtdd.core._arrays import Masks
from dtdd.scheduling.carrier._moves import StateMoves
from dtdd.scheduling.coupled._grid import CellLayout
from dtdd.scheduling.coupled.on_carrier._cells import NrFeasibleComponent, cells_on_carrier
from dtdd.scheduling.coupled.on_carrier._widths import Widths, WidthSolver, with_fewer_sets

_MAX_SEGMENTS = 40
_TRIALS = 60  # At the default work limit.
_MIN_GAIN = 5e-4
_CLOSE_ENOUGH = 8e-3  # To the bound. Rounding to whole PRBs costs about as much.


class _ValuedModes(NamedTuple):
    state: Masks
    segments: CellLayout
    widths: Widths


def can_fit_exactly(feasible: NrFeasibleComponent) -> bool:
    """Whether `with_best_modes` suits a component whose activation sets can be listed."""
    component = feasible.component
    is_short = feasible.subbands.state.shape[1] <= _MAX_SEGMENTS
    return is_short and component.effort > 0 and not component.traffic.may_leave_idle()


class _ModeClimb:
    """A local search on the states, each valued by the best schedule that it allows."""

    def __init__(self, feasible: NrFeasibleComponent) -> None:
        self._feasible = feasible
        self._solver = WidthSolver(feasible.component)
        self._tried: set[bytes] = set()
        self.best: _ValuedModes | None = None
        self.trials = 0

    def _segments(self, state: Masks) -> CellLayout:
        """One cell for each segment in use, with the mean of what guards and signals leave of it."""
        feasible = self._feasible
        periods = feasible.stations.control_periods
        cells = cells_on_carrier(feasible._replace(subbands=feasible.subbands._replace(state=state)), periods)
        segments, segment_of = np.unique(cells.segment % state.shape[1], return_inverse=True)
        time = np.asarray(np.bincount(segment_of, cells.time), float)
        useful_time = (segment_of == np.arange(len(segments))[:, None]) @ (cells.useful * cells.time[:, None])
        return CellLayout(segments, time, useful_time / time[:, None])

    def try_state(self, state: Masks) -> bool:
        """Whether some states keep the rules and beat all before, in which case they are now the best."""
        stations = self._feasible.stations
        if state.tobytes() in self._tried:
            return False
        self._tried.add(state.tobytes())
        if not state.any() or stations.breaches(state, stations.guards(state)):
            return False
        self.trials += 1
        segments = self._segments(state)
        link_price = self.best.widths.link_price if self.best else self._feasible.link_price
        cutoff = self.best.widths.value + _MIN_GAIN if self.best else -math.inf
        widths = self._solver.solve(state, segments, link_price, cutoff)
        if widths:
            self.best = _ValuedModes(state, segments, widths)
        return widths is not None

    def climb(self, bound: float) -> None:
        """Move to the first better neighbour, until there is none, the bound is near, or the work runs out."""
        component = self._feasible.component
        moves = StateMoves(component.trees[0].problem._replace(grid=component.grid), self._feasible.stations)

        def may_go_on(_: object = None) -> bool:
            has_gap = self.best is not None and bound - self.best.widths.value > _CLOSE_ENOUGH
            return has_gap and self.trials < _TRIALS * component.effort and not component.stop_token.expired()

        while self.best and may_go_on():
            if not any(map(self.try_state, itertools.takewhile(may_go_on, moves.neighbours(self.best.state)))):
                break


def with_best_modes(
    feasible: NrFeasibleComponent, other_states: Iterable[Masks], bound: float | None
) -> NrFeasibleComponent:
    """The component with the best schedule found when guards and signals are charged where they fall.

    Its own states and some others are tried. With a `bound` on the score, a local search then goes on from the best.
    """
    search = _ModeClimb(feasible)
    for state in (feasible.subbands.state, *other_states):
        search.try_state(state)
    if bound is not None:
        search.climb(bound)
    if search.best is None:
        return feasible
    state, segments, widths = search.best
    subbands = with_fewer_sets(feasible.component, widths).as_schedule(state, segments.segment)
    return feasible._replace(subbands=subbands, link_price=widths.link_price, has_best_widths=True)
