"""The path from the root of the search to the present node, and the bounds on counts that it has set."""

from typing import NamedTuple

import numpy as np

from dtdd._jit import inner, kernel
from dtdd.model._arrays import Floats, Ints
from dtdd.scheduling.exact.kernels._counts import Doubt
from dtdd.scheduling.exact.kernels._rules import STATES

_FEWER, _MORE = 0, 1  # The sides of a branch.
SIDES = 2


class Trail(NamedTuple):
    """Arrays are per depth unless marked. Each branch is on one count: at most `below`, or at least `above`."""

    low: Ints  # [stations, states] the present node's bounds on counts
    high: Ints
    station: Ints
    state: Ints
    below: Ints
    above: Ints
    old_low: Ints  # The count's bounds before the branch.
    old_high: Ints
    first_side: Ints
    tried: Ints  # How many sides were entered.
    bound: Floats  # A score that holds for both sides.


@kernel
def new_trail(stations: int) -> Trail:
    deepest = 16 * stations + 64
    return Trail(
        np.empty((stations, STATES), np.int64), np.empty((stations, STATES), np.int64),
        np.empty(deepest, np.int64), np.empty(deepest, np.int64), np.empty(deepest, np.int64),
        np.empty(deepest, np.int64), np.empty(deepest, np.int64), np.empty(deepest, np.int64),
        np.empty(deepest, np.int64), np.empty(deepest, np.int64), np.empty(deepest),
    )  # fmt: skip


@inner
def note_branch(trail: Trail, depth: int, station: int, doubt: Doubt, above: int) -> None:
    trail.station[depth], trail.state[depth] = station, doubt.state
    trail.below[depth], trail.above[depth] = doubt.below, above
    trail.old_low[depth], trail.old_high[depth] = trail.low[station, doubt.state], trail.high[station, doubt.state]
    trail.first_side[depth], trail.tried[depth] = _MORE if doubt.rises else _FEWER, 0


@inner
def leave_side(trail: Trail, depth: int) -> None:
    station, state = trail.station[depth], trail.state[depth]
    trail.low[station, state], trail.high[station, state] = trail.old_low[depth], trail.old_high[depth]


@inner
def enter_next_side(trail: Trail, depth: int) -> None:
    station, state = trail.station[depth], trail.state[depth]
    side = trail.first_side[depth] if trail.tried[depth] == 0 else 1 - trail.first_side[depth]
    if side == _FEWER:
        trail.high[station, state] = trail.below[depth]
    else:
        trail.low[station, state] = trail.above[depth]
    trail.tried[depth] += 1
