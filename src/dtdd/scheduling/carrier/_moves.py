"""Changes to one tree's states on an NR frame: the local search's neighbours, and the repair of broken rules.

A `state` is [stations, segments], the mask of the loads that may run.
"""

from collections.abc import Iterator

import numpy as np

from dtdd.core._arrays import Floats, Masks
from dtdd.model._names import TDM
from dtdd.model.frame._loads import ACCESS, ANY_LOAD, LOADS, RECEIVE, TRANSMIT
from dtdd.nr._timing_rules import StationTiming
from dtdd.scheduling.isolated._problem import TreeProblem, group_segments
from dtdd.scheduling.isolated.kernels._shares import open_flows

# What a neighbour does at a switch, where one run of a state ends and the next begins.
_SWITCH_LATER, _SWITCH_EARLIER, _SWAP_ACROSS_SWITCH, _SWAP_WITH_ANY = _MOVES = range(4)
_MAX_SWAP_ONLY_REPAIRS = 150


class StateMoves:
    """Random moves on one tree's states. The draws are seeded, so a search repeats exactly."""

    def __init__(self, problem: TreeProblem, stations: StationTiming) -> None:
        self._problem = problem
        self._stations = stations
        self._rng = np.random.default_rng(0)

    def options(self, station: int, segment: int) -> list[int]:
        """Return the states that a station may take in a segment: single loads under tdm, and otherwise modes."""
        grid = self._problem.grid
        allowed = int(grid.allowed[station, segment]) & ANY_LOAD
        masks = [RECEIVE, TRANSMIT]
        if grid.rule[station] == TDM:
            masks = [1 << load for load in range(LOADS)]
            if station == 0:  # The donor has no backhaul.
                allowed &= ACCESS
        return [mask & allowed for mask in masks if mask & allowed] or [0]

    def neighbours(self, state: Masks) -> Iterator[Masks]:
        """Yield, in random order, the allowed states that one move at a switch gives, at one station or at all.

        The switch shifts by a segment, or the segment after it trades places with the one before or with any.
        """
        allowed = self._problem.grid.allowed
        switches = np.argwhere(state != np.roll(state, 1, axis=1)).tolist()
        switch_segments = sorted({segment for _, segment in switches})
        moves = [(slice(station, station + 1), segment, move) for station, segment in switches for move in _MOVES]
        moves += [(slice(None), segment, move) for segment in switch_segments for move in _MOVES]
        for i in self._rng.permutation(len(moves)).tolist():
            rows, segment, move = moves[i]
            neighbour = state.copy()
            if move == _SWITCH_LATER:
                neighbour[rows, segment] = state[rows, segment - 1]
            elif move == _SWITCH_EARLIER:
                neighbour[rows, segment - 1] = state[rows, segment]
            else:
                partner = segment - 1 if move == _SWAP_ACROSS_SWITCH else int(self._rng.integers(state.shape[1]))
                neighbour[rows, partner] = state[rows, segment]
                neighbour[rows, segment] = state[rows, partner]
            if not (neighbour & ~allowed).any():
                yield neighbour

    def _random_change(self, state: Masks, station: int, may_flip: bool) -> Masks:
        """Swap two segments of one kind, at a station or at all; or, with `may_flip`, perhaps give one a new state."""
        kind = self._stations.timing.kind
        segment = int(self._rng.integers(state.shape[1]))
        changed = state.copy()
        draw = self._rng.random()
        if may_flip and draw < 0.5:
            changed[station, segment] = self._rng.choice(self.options(station, segment))
        else:
            rows = slice(None) if draw > 0.8 else station
            partner = self._rng.choice(np.flatnonzero(kind == kind[segment]))
            changed[rows, segment] = state[rows, partner]
            changed[rows, partner] = state[rows, segment]
        return changed

    def _open_flows(self, state: Masks) -> Floats:
        """Return [flows]: 1 for each that has a segment on every hop."""
        return open_flows(self._problem.tree, group_segments(self._problem.with_allowed(state).grid).classes)

    def repair(self, state: Masks, max_tries: int) -> Masks:
        """Return states with as few breaches as random changes at the offending stations reach, closing no flow.

        Swaps are tried first, because they keep the number of segments in each state.
        """
        breaches = self._stations.breach_counts(state)
        swap_only_tries = min(_MAX_SWAP_ONLY_REPAIRS, max_tries // 4)
        for attempt in range(max_tries):
            if not breaches.any() or self._problem.stop_token.expired():
                break
            station = int(self._rng.choice(np.flatnonzero(breaches)))
            changed = self._random_change(state, station, may_flip=attempt >= swap_only_tries)
            if np.array_equal(changed, state):
                continue
            new_breaches = self._stations.breach_counts(changed)
            if new_breaches.sum() < breaches.sum() and (self._open_flows(changed) >= self._open_flows(state)).all():
                state = changed
                breaches = new_breaches
        return state
