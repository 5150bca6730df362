"""Counts: the symbols that a station spends in each state. The rows that bounds on them give, and their rounding."""

from typing import NamedTuple

import numpy as np

from dtdd.core._arrays import Floats, Ints, Masks
from dtdd.core.kernels._tools import fill, has
from dtdd.model._names import SYMBOLS
from dtdd.model.frame._loads import ACCESS_SIDE, MASKS
from dtdd.model.schedule._layout import FrameGrid
from dtdd.runtime.jit._decorators import inner, kernel
from dtdd.scheduling.isolated.kernels._rules import STATES, StateRules, pool_sum, round_below, round_up, state_load

NO_ROW = -1
NO_STATE = -1


class BranchCandidate(NamedTuple):
    """A count that does not round, and so can be branched on."""

    state: int  # NO_STATE if all of the station's counts fit.
    below: int  # The count, rounded down.
    loss: float  # Times the station's price, an estimate of what rounding costs.
    rises: bool  # Whether rounding up is the cheaper side.


class CountRows(NamedTuple):
    """Up to n rows per station: some loads, over some segments or classes, take at most a part of the frame."""

    mask: Ints  # [stations, n] 0 for no row
    covers: Masks  # [stations, n, segments or classes]
    limit: Floats  # [stations, n]


@inner
def overloaded(rules: StateRules, low: Ints, high: Ints, station: int) -> bool:
    for state in range(STATES):
        if low[station, state] > high[station, state]:
            return True
        if pool_sum(rules, low, station, state, 0) > rules.pool_symbols[station, state]:
            return True
    return False


@inner
def _first_in(states: int) -> int:
    first = 0
    while not has(states, first):
        first += 1
    return first


@inner
def row_limit(rules: StateRules, low: Ints, high: Ints, station: int, spanned: int) -> int:
    """The most symbols that a set of states can have together, or NO_ROW where other rows already say as much."""
    first = _first_in(spanned)
    total = rules.pool_symbols[station, first]
    together = total - pool_sum(rules, low, station, first, spanned)
    apart = 0
    in_wider_row = False
    all_held = True
    for state in range(STATES):
        is_used = rules.mask[station, state] & rules.used[station] != 0
        if has(spanned, state):
            apart += min(high[station, state], total - pool_sum(rules, low, station, state, 1 << state))
            all_held = all_held and low[station, state] > 0
        elif has(rules.pool[station, first], state) and is_used and low[station, state] == 0:
            in_wider_row = True
    if spanned == 1 << first:
        return NO_ROW if in_wider_row and apart == together else apart
    return NO_ROW if in_wider_row or apart < together or (apart == together and all_held) else int(together)


@inner
def _cheapest_cut(
    rule: int, rules: StateRules, load: Floats, low: Ints, need: Ints, station: int, pool: int
) -> tuple[int, float]:
    """The state of a pool that loses least by the next smaller count, and that loss: the cut, squared and relative."""
    cheapest = NO_STATE
    least = np.inf
    for state in range(STATES):
        if has(pool, state) and need[station, state] > low[station, state]:
            wanted = state_load(rules.mask[station, state], rule, load, station)
            cut = wanted - round_below(rules, station, state, need[station, state])
            if cut * cut / wanted < least:
                cheapest = state
                least = cut * cut / wanted
    return cheapest, least


@inner
def round_counts(rule: int, rules: StateRules, load: Floats, low: Ints, need: Ints, station: int) -> BranchCandidate:
    """Set a station's whole counts in `need`, cutting where it costs least if they do not fit."""
    for state in range(STATES):
        wanted = state_load(rules.mask[station, state], rule, load, station)
        need[station, state] = max(round_up(rules, station, state, wanted) if wanted > 0.0 else 0, low[station, state])
    first_cut = NO_STATE
    loss = 0.0
    for state in range(STATES):
        while pool_sum(rules, need, station, state, 0) > rules.pool_symbols[station, state]:
            cut, cost = _cheapest_cut(rule, rules, load, low, need, station, rules.pool[station, state])
            if cut == NO_STATE:
                break
            need[station, cut] = round_below(rules, station, cut, need[station, cut])
            first_cut = cut if first_cut == NO_STATE else first_cut
            loss += cost
    return BranchCandidate(first_cut, need[station, first_cut], loss, False)


@inner
def stiffest_count(rules: StateRules, load: Floats, low: Ints, station: int) -> BranchCandidate:
    """At a tdm station, the fractional count that costs most to round either way.

    A backhaul's few slots carry all that its direction does, so trimming them costs far more than trimming the
    access side.
    """
    best = NO_STATE
    best_below = 0
    most = 0.0
    rises = False
    for state in range(STATES):
        wanted = load[station, state]
        direction = state % 2
        has_room = pool_sum(rules, low, station, state, 0) < rules.pool_symbols[station, state]
        if wanted > low[station, state] and has_room:
            above = round_up(rules, station, state, wanted)
            below = round_below(rules, station, state, above)
            stiffness = 0.5 * (load[station, direction] + load[station, ACCESS_SIDE + direction]) / (wanted * wanted)
            down = stiffness * (wanted - below) ** 2
            up = min(stiffness * (above - wanted) ** 2, above - wanted)
            cost = min(down, up) + 0.1 * min(max(down, up), SYMBOLS)
            if below >= low[station, state] and above - wanted > 1e-4 and cost > most:
                best = state
                best_below = below
                most = cost
                rises = up < down
    return BranchCandidate(best, best_below, most, rises)


@inner
def fix_counts(rules: StateRules, need: Ints, low: Ints, station: int) -> None:
    for state in range(STATES):
        low[station, state] = need[station, state]
    for state in range(STATES):  # Short segments can leave a remainder; handing it out leaves nothing open.
        if low[station, state] > 0:
            low[station, state] = rules.pool_symbols[station, state] - pool_sum(rules, low, station, state, 1 << state)


@inner
def _time_left(
    grid: FrameGrid, rules: StateRules, low: Ints, high: Ints, station: int, spanned: int
) -> tuple[int, int]:
    """The loads of a set of states, and the symbols that they may have beyond the segments that allow nothing else."""
    mask = apart = 0
    for state in range(STATES):
        if has(spanned, state):
            mask = mask | rules.mask[station, state]
            apart = apart + high[station, state]
    first = _first_in(spanned)
    left = min(apart, rules.pool_symbols[station, first] - pool_sum(rules, low, station, first, spanned))
    for segment in range(len(grid.length)):
        if grid.allowed[station, segment] & mask and not grid.allowed[station, segment] & ~mask:
            left -= grid.length[segment]
    return mask, left


@inner
def _open_segments(grid: FrameGrid, station: int, mask: int, left: int, covers: Masks) -> int:
    """Mark the segments that may or may not go to some loads, and return their symbols. Strikes those too long."""
    symbols = 0
    for segment in range(len(grid.length)):
        covers[segment] = 0
        if grid.allowed[station, segment] & mask and grid.allowed[station, segment] & ~mask:
            if grid.length[segment] > left:
                grid.allowed[station, segment] &= ~mask
            else:
                covers[segment] = 1
                symbols = symbols + grid.length[segment]
    return symbols


@kernel
def count_rows(grid: FrameGrid, rules: StateRules, low: Ints, high: Ints) -> tuple[bool, CountRows]:
    """Bounds on counts as rows over the segments that are still open, for a grid narrower than the rules'.

    Strikes a state from the segments that it has no time left for. The flag says whether the counts can be met.
    """
    stations, segments = grid.allowed.shape
    shape = (stations, MASKS - 1)
    rows = CountRows(np.empty(shape, np.int64), np.empty((stations, MASKS - 1, segments), np.uint8), np.empty(shape))
    fill(rows.mask, 0)
    for station in range(stations):
        count = 0
        for mask in range(1, MASKS):
            if rules.spanned[station, mask]:
                state_loads, left = _time_left(grid, rules, low, high, station, rules.spanned[station, mask])
                if left < 0 or overloaded(rules, low, high, station):
                    return False, rows
                undecided = _open_segments(grid, station, state_loads, left, rows.covers[station, count])
                if 0 < left < undecided:
                    rows.mask[station, count] = mask
                    rows.limit[station, count] = left / grid.frame_symbols
                    count += 1
    return True, rows
