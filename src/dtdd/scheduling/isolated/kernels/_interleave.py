"""A quick order of slots for low delay: each link's turns are spread as evenly as the others allow."""

import numpy as np

from dtdd.core._arrays import Floats, Ints, Masks
from dtdd.core.kernels._tools import has
from dtdd.model.frame._loads import ACCESS_SIDE, LOADS
from dtdd.runtime.jit._decorators import inner, kernel


@inner
def _runs(parent: Ints, state: Masks, station: int, load: int, segment: int) -> bool:
    if not has(state[station, segment], load):
        return False
    return bool(load >= ACCESS_SIDE or (station > 0 and has(state[parent[station], segment], ACCESS_SIDE + load)))


@inner
def _is_like(state: Masks, one: int, other: int) -> bool:
    for station in range(len(state)):
        if state[station, one] != state[station, other]:
            return False
    return True


@inner
def _urgency(parent: Ints, state: Masks, turns: Floats, owed: Floats, segment: int) -> float:
    """How much a segment would lower the sum of squares of the turns owed, each in its link's own spacing."""
    total = 0.0
    for station in range(len(state)):
        for load in range(LOADS):
            if _runs(parent, state, station, load, segment):
                total += (owed[station, load] - 0.5) / turns[station, load]
    return total


@kernel
def interleaving(parent: Ints, state: Masks, kind: Ints) -> Ints:
    """The segment to put at each position. Only segments of one kind change places."""
    stations, segments = state.shape
    turns = np.empty((stations, LOADS))
    owed = np.empty((stations, LOADS))
    for station in range(stations):
        for load in range(LOADS):
            turns[station, load] = owed[station, load] = 0.0
            for segment in range(segments):
                turns[station, load] += _runs(parent, state, station, load, segment)
    order = np.empty(segments, np.int64)
    upcoming = np.empty(segments, np.int64)
    end = np.empty(segments, np.int64)
    stretches = 0  # Of like segments. Only the next of each is a candidate.
    for segment in range(segments):
        if segment == 0 or kind[segment] != kind[segment - 1] or not _is_like(state, segment, segment - 1):
            upcoming[stretches] = segment
            stretches += 1
        end[stretches - 1] = segment + 1
    for at in range(segments):
        for i in range(owed.size):
            owed.flat[i] += turns.flat[i] / segments
        best = 0
        most = -np.inf
        for i in range(stretches):
            if upcoming[i] < end[i] and kind[upcoming[i]] == kind[at]:
                urgency = _urgency(parent, state, turns, owed, upcoming[i])
                if urgency > most + 1e-12:
                    best = i
                    most = urgency
        order[at] = upcoming[best]
        upcoming[best] += 1
        for station in range(stations):
            for load in range(LOADS):
                owed[station, load] -= _runs(parent, state, station, load, order[at])
    return order
