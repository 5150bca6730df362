"""Round counts, choose one to branch on, and turn bounds on counts into rows.

A count is the symbols that a station spends in a state. `low` and `high` [stations, states] bound the counts, and
`load` [stations, loads] is in symbols.
"""

from typing import NamedTuple

import numpy as np

from dtdd.core._arrays import Floats, Ints, Masks
from dtdd.core.kernels._tools import fill, has_bit
from dtdd.model._names import SYMBOLS
from dtdd.model.frame._loads import ACCESS_SIDE, MASKS
from dtdd.model.schedule._layout import FrameGrid
from dtdd.runtime.jit._decorators import inner, kernel
from dtdd.scheduling.isolated.kernels._rules import MAX_STATES, StateRules, pool_sum, round_below, round_up, state_load

NO_ROW = -1
NO_STATE = -1
_INTEGRALITY_TOLERANCE = 1e-4  # Symbols.


class BranchCandidate(NamedTuple):
    """A station's fractional count, on which the search can branch."""

    state: int  # NO_STATE if all of the station's counts fit.
    rounded_down: int  # In symbols.
    loss: float  # Times the station's price, an estimate of what rounding costs.
    prefers_up: bool  # Whether rounding up is the cheaper side.


class CountRows(NamedTuple):
    """Up to n rows per station. In each, some loads take at most a part of the frame within some segments."""

    mask: Ints  # [stations, n] the row's loads; 0 for no row
    covers: Masks  # [stations, n, segments] 1 for the row's segments
    limit: Floats  # [stations, n]


@inner
def bounds_conflict(rules: StateRules, low: Ints, high: Ints, station: int) -> bool:
    """Return whether a station's lower bounds on counts exceed its upper bounds, or the time of a pool."""
    for state in range(MAX_STATES):
        if low[station, state] > high[station, state]:
            return True
        if pool_sum(rules, low, station, state, 0) > rules.pool_symbols[station, state]:
            return True
    return False


@inner
def _first_state(states: int) -> int:
    state = 0
    while not has_bit(states, state):
        state += 1
    return state


@inner
def row_limit(rules: StateRules, low: Ints, high: Ints, station: int, states: int) -> int:
    """Return the most symbols that a set of states can have together, or NO_ROW where other rows imply that limit."""
    first = _first_state(states)
    pool_symbols = rules.pool_symbols[station, first]
    joint_limit = pool_symbols - pool_sum(rules, low, station, first, states)
    sum_of_limits = 0
    is_in_wider_row = False
    all_have_low = True
    for state in range(MAX_STATES):
        is_used = rules.mask[station, state] & rules.used_loads[station] != 0
        if has_bit(states, state):
            sum_of_limits += min(high[station, state], pool_symbols - pool_sum(rules, low, station, state, 1 << state))
            all_have_low = all_have_low and low[station, state] > 0
        elif has_bit(rules.pool[station, first], state) and is_used and low[station, state] == 0:
            is_in_wider_row = True
    if states == 1 << first:
        return NO_ROW if is_in_wider_row and sum_of_limits == joint_limit else sum_of_limits
    is_implied = is_in_wider_row or sum_of_limits < joint_limit or (sum_of_limits == joint_limit and all_have_low)
    return NO_ROW if is_implied else int(joint_limit)


@inner
def _cheapest_cut(
    rule: int, rules: StateRules, load: Floats, low: Ints, counts: Ints, station: int, pool: int
) -> tuple[int, float]:
    """Return the state of a pool that loses least at its next smaller count, and that loss: cut^2 / load."""
    cheapest = NO_STATE
    min_loss = np.inf
    for state in range(MAX_STATES):
        if has_bit(pool, state) and counts[station, state] > low[station, state]:
            wanted = state_load(rules.mask[station, state], rule, load, station)
            cut = wanted - round_below(rules, station, state, counts[station, state])
            loss = cut * cut / wanted
            if loss < min_loss:
                cheapest = state
                min_loss = loss
    return cheapest, min_loss


@inner
def round_counts(rule: int, rules: StateRules, load: Floats, low: Ints, counts: Ints, station: int) -> BranchCandidate:
    """Round a station's loads up to whole `counts`, and cut those where it costs least until they fit.

    Returns the first count that was cut, with the loss of all the cuts.
    """
    for state in range(MAX_STATES):
        wanted = state_load(rules.mask[station, state], rule, load, station)
        rounded = round_up(rules, station, state, wanted) if wanted > 0.0 else 0
        counts[station, state] = max(rounded, low[station, state])
    first_cut = NO_STATE
    total_loss = 0.0
    for state in range(MAX_STATES):
        while pool_sum(rules, counts, station, state, 0) > rules.pool_symbols[station, state]:
            cut_state, loss = _cheapest_cut(rule, rules, load, low, counts, station, rules.pool[station, state])
            if cut_state == NO_STATE:
                break
            counts[station, cut_state] = round_below(rules, station, cut_state, counts[station, cut_state])
            if first_cut == NO_STATE:
                first_cut = cut_state
            total_loss += loss
    return BranchCandidate(first_cut, counts[station, first_cut], total_loss, False)


@inner
def costliest_count(rules: StateRules, load: Floats, low: Ints, station: int) -> BranchCandidate:
    """Return the fractional count of a tdm station that costs most to round either way.

    A backhaul's few slots carry all the traffic of its direction, so trimming them costs far more than trimming the
    access side.
    """
    best_state = NO_STATE
    best_below = 0
    max_loss = 0.0
    prefers_up = False
    for state in range(MAX_STATES):
        wanted = load[station, state]
        direction = state % 2
        has_room = pool_sum(rules, low, station, state, 0) < rules.pool_symbols[station, state]
        if wanted > low[station, state] and has_room:
            above = round_up(rules, station, state, wanted)
            below = round_below(rules, station, state, above)
            curvature = 0.5 * (load[station, direction] + load[station, ACCESS_SIDE + direction]) / (wanted * wanted)
            loss_down = curvature * (wanted - below) ** 2
            loss_up = min(curvature * (above - wanted) ** 2, above - wanted)
            loss = min(loss_down, loss_up) + 0.1 * min(max(loss_down, loss_up), SYMBOLS)
            if below >= low[station, state] and above - wanted > _INTEGRALITY_TOLERANCE and loss > max_loss:
                best_state = state
                best_below = below
                max_loss = loss
                prefers_up = loss_up < loss_down
    return BranchCandidate(best_state, best_below, max_loss, prefers_up)


@inner
def fix_counts(rules: StateRules, counts: Ints, low: Ints, station: int) -> None:
    """Raise a station's lower bounds to its rounded counts, which fixes those for a dive."""
    for state in range(MAX_STATES):
        low[station, state] = counts[station, state]
    for state in range(MAX_STATES):  # Short segments can leave a remainder; handing it out leaves nothing open.
        if low[station, state] > 0:
            low[station, state] = rules.pool_symbols[station, state] - pool_sum(rules, low, station, state, 1 << state)


@inner
def _symbols_left(
    grid: FrameGrid, rules: StateRules, low: Ints, high: Ints, station: int, states: int
) -> tuple[int, int]:
    """Return the loads of a set of states, and the symbols that they may have beyond the segments fixed to them."""
    mask = sum_of_highs = 0
    for state in range(MAX_STATES):
        if has_bit(states, state):
            mask |= rules.mask[station, state]
            sum_of_highs += high[station, state]
    first = _first_state(states)
    left = min(sum_of_highs, rules.pool_symbols[station, first] - pool_sum(rules, low, station, first, states))
    for segment in range(len(grid.length)):
        if grid.allowed[station, segment] & mask and not grid.allowed[station, segment] & ~mask:
            left -= grid.length[segment]
    return mask, left


@inner
def _mark_undecided_segments(grid: FrameGrid, station: int, mask: int, symbols_left: int, covers: Masks) -> int:
    """Mark in `covers` the segments that may or may not go to the loads in `mask`, and return their symbols.

    Those loads are removed from any such segment that is longer than `symbols_left`.
    """
    symbols = 0
    for segment in range(len(grid.length)):
        covers[segment] = 0
        if grid.allowed[station, segment] & mask and grid.allowed[station, segment] & ~mask:
            if grid.length[segment] > symbols_left:
                grid.allowed[station, segment] &= ~mask
            else:
                covers[segment] = 1
                symbols += grid.length[segment]
    return symbols


@kernel
def count_rows(grid: FrameGrid, rules: StateRules, low: Ints, high: Ints) -> tuple[bool, CountRows]:
    """Express bounds on counts as rows over the undecided segments of a grid that is narrower than the rules'.

    Removes a state from `grid.allowed` in the segments that it has no time left for.
    Returns whether the bounds can be met, and the rows.
    """
    stations, segments = grid.allowed.shape
    max_rows = MASKS - 1
    rows = CountRows(
        mask=np.empty((stations, max_rows), np.int64),
        covers=np.empty((stations, max_rows, segments), np.uint8),
        limit=np.empty((stations, max_rows)),
    )
    fill(rows.mask, 0)
    for station in range(stations):
        row = 0
        for mask in range(1, MASKS):
            states = rules.row_states[station, mask]
            if states:
                state_loads, left = _symbols_left(grid, rules, low, high, station, states)
                if left < 0 or bounds_conflict(rules, low, high, station):
                    return False, rows
                undecided = _mark_undecided_segments(grid, station, state_loads, left, rows.covers[station, row])
                if 0 < left < undecided:
                    rows.mask[station, row] = mask
                    rows.limit[station, row] = left / grid.frame_symbols
                    row += 1
    return True, rows
