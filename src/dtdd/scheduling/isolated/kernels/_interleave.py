"""A one-pass order of the slot segments for low delay: each link's turns are spread as evenly as the others allow."""

import numpy as np

from dtdd.core._arrays import Floats, Ints, Masks
from dtdd.core.kernels._tools import has_bit
from dtdd.model.frame._loads import ACCESS_SIDE, LOADS
from dtdd.runtime.jit._decorators import inner, kernel


@inner
def _can_run(parent: Ints, state: Masks, station: int, load: int, segment: int) -> bool:
    """Return whether a station's state allows a load in a segment, and for a backhaul, its parent's does too."""
    if not has_bit(state[station, segment], load):
        return False
    return bool(load >= ACCESS_SIDE or (station > 0 and has_bit(state[parent[station], segment], ACCESS_SIDE + load)))


@inner
def _repeats_previous(state: Masks, segment: int) -> bool:
    """Return whether every station has the same state in a segment as in the one before."""
    for station in range(len(state)):
        if state[station, segment] != state[station, segment - 1]:
            return False
    return True


@inner
def _urgency(parent: Ints, state: Masks, turns: Floats, deficit: Floats, segment: int) -> float:
    """Return how much running a segment next would lower the sum over loads of deficit^2 / (2 * turns)."""
    total = 0.0
    for station in range(len(state)):
        for load in range(LOADS):
            if _can_run(parent, state, station, load, segment):
                total += (deficit[station, load] - 0.5) / turns[station, load]
    return total


@kernel
def interleaving(parent: Ints, state: Masks, kind: Ints) -> Ints:
    """Return the segment to put at each position, picking greedily the one whose loads are most overdue.

    `state` is [stations, segments]. Only segments of one `kind` change places.
    """
    stations, segments = state.shape
    turns = np.empty((stations, LOADS))  # The segments in which each load can run.
    deficit = np.empty((stations, LOADS))  # The turns that it is owed, had they been evenly spaced.
    for station in range(stations):
        for load in range(LOADS):
            turns[station, load] = deficit[station, load] = 0.0
            for segment in range(segments):
                turns[station, load] += _can_run(parent, state, station, load, segment)
    order = np.empty(segments, np.int64)
    run_next = np.empty(segments, np.int64)
    run_end = np.empty(segments, np.int64)
    runs = 0  # Of identical segments. Only the next of each run is a candidate.
    for segment in range(segments):
        if segment == 0 or kind[segment] != kind[segment - 1] or not _repeats_previous(state, segment):
            run_next[runs] = segment
            runs += 1
        run_end[runs - 1] = segment + 1
    for position in range(segments):
        for i in range(deficit.size):
            deficit.flat[i] += turns.flat[i] / segments
        best_run = 0
        max_urgency = -np.inf
        for run in range(runs):
            if run_next[run] < run_end[run] and kind[run_next[run]] == kind[position]:
                urgency = _urgency(parent, state, turns, deficit, run_next[run])
                if urgency > max_urgency + 1e-12:
                    best_run = run
                    max_urgency = urgency
        order[position] = run_next[best_run]
        run_next[best_run] += 1
        for station in range(stations):
            for load in range(LOADS):
                deficit[station, load] -= _can_run(parent, state, station, load, order[position])
    return order
