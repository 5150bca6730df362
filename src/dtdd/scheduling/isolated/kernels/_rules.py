"""What each station may do in a slot, as data.

A state is a set of loads that may share a slot. Under fdm and sdm a station has two (receive, transmit);
under tdm each load is its own state. States that compete for the same slots form a pool: a free frame has
one pool per station, and a fixed pattern has one per direction. A set of states has a bit for each.
"""

import math
from typing import NamedTuple

import numpy as np

from dtdd.core._arrays import Floats, Ints
from dtdd.core.kernels._tools import has
from dtdd.model._names import FDM, SYMBOLS, TDM
from dtdd.model.frame._loads import LOADS, MASKS, RECEIVE, TRANSMIT
from dtdd.model.kernels._loads import loads
from dtdd.model.network._tree import Tree
from dtdd.model.schedule._layout import FrameGrid
from dtdd.runtime.jit._decorators import inner, kernel

STATES = 4  # The most that a station has.
ROUNDING = 1e-11
SHARED_STATES = (RECEIVE, TRANSMIT, 0, 0)  # Under fdm and sdm.


class StateRules(NamedTuple):
    """Arrays are [stations, states] unless marked."""

    mask: Ints  # The state's loads; 0 where the station has fewer states.
    used: Ints  # [stations] the loads that any flow has
    pool: Ints  # The set of states in the state's pool.
    pool_symbols: Ints  # The pool's time, which is made of ...
    pool_slots: Ints  # ... this many whole slots ...
    pool_shorts: Ints  # ... and this many short segments ...
    short_symbols: Ints  # ... of this length.
    spanned: Ints  # [stations, masks] for each set of loads that add up, the set of their states; else 0
    least: Ints  # Symbols that the state needs for guarantees, and to starve no flow.


@inner
def state_of(rule: int, load: int) -> int:
    """The number of the state in which a load runs."""
    return load if rule == TDM else int(has(TRANSMIT, load))


@inner
def round_up(rules: StateRules, station: int, state: int, symbols: float) -> int:
    """The shortest time, made of the segments of a state's pool, that holds a load."""
    symbols *= 1.0 - ROUNDING
    best = math.ceil(min(symbols, 1e15) / SYMBOLS) * SYMBOLS
    if rules.pool_shorts[station, state] > 0:
        best = max(best, rules.pool_symbols[station, state] + 1)
        for shorts in range(rules.pool_shorts[station, state] + 1):
            in_shorts = shorts * rules.short_symbols[station, state]
            slots = max(math.ceil(min(symbols - in_shorts, 1e15) / SYMBOLS), 0)
            if slots <= rules.pool_slots[station, state]:
                best = min(best, in_shorts + slots * SYMBOLS)
    return best


@inner
def round_below(rules: StateRules, station: int, state: int, symbols: int) -> int:
    """The longest such time that is shorter than `symbols`."""
    total = int(rules.pool_symbols[station, state])
    return total - round_up(rules, station, state, total - symbols + 0.5)


@inner
def state_load(mask: int, rule: int, load: Floats, station: int) -> float:
    """The time that a state needs: its loads add up under fdm, and run side by side under sdm."""
    total = 0.0
    for number in range(LOADS):
        if has(mask, number):
            total = total + load[station, number] if rule == FDM else max(total, load[station, number])
    return total


@inner
def pool_sum(rules: StateRules, counts: Ints, station: int, state: int, without: int) -> int:
    """The sum of counts over a state's pool, less the set of states `without`."""
    total = 0
    for other in range(STATES):
        if has(rules.pool[station, state] & ~without, other):
            total += counts[station, other]
    return total


@inner
def _find_pools(grid: FrameGrid, rules: StateRules, station: int) -> None:
    """States that any one segment allows are in one pool."""
    pool = rules.pool[station]
    seen = 0
    for segment in range(len(grid.length)):
        seen |= 1 << int(np.int64(grid.allowed[station, segment]))
    for state in range(STATES):
        pool[state] = 1 << state
    for allowed in range(1, MASKS):
        if has(seen, allowed):
            merged = 0
            for state in range(STATES):
                if rules.mask[station, state] & allowed:
                    merged |= pool[state]
            for state in range(STATES):
                if has(merged, state):
                    pool[state] = merged


@inner
def _measure_pool(grid: FrameGrid, rules: StateRules, station: int, state: int) -> None:
    mask = slots = shorts = short_symbols = 0
    for other in range(STATES):
        if has(rules.pool[station, state], other):
            mask |= rules.mask[station, other]
    if mask:
        for segment in range(len(grid.length)):
            if grid.allowed[station, segment] & mask:
                if grid.length[segment] == SYMBOLS:
                    slots += 1
                else:
                    shorts = shorts + 1
                    short_symbols = grid.length[segment]
    rules.pool_symbols[station, state] = slots * SYMBOLS + shorts * short_symbols
    rules.pool_slots[station, state] = slots
    rules.pool_shorts[station, state] = shorts
    rules.short_symbols[station, state] = short_symbols


@inner
def _spanned_by(rule: int, rules: StateRules, station: int, mask: int) -> int:
    """Loads add up if they are of one pool, and from each state they are all the loads (fdm) or just one."""
    used = rules.used[station]
    spanned = 0
    if mask & ~used:
        return 0
    for state in range(STATES):
        part = mask & rules.mask[station, state]
        if part:
            adds_up = part == rules.mask[station, state] & used if rule == FDM else part & (part - 1) == 0
            if not adds_up or spanned & ~rules.pool[station, state]:
                return 0
            spanned |= 1 << state
    return spanned


@inner
def _find_needs(
    tree: Tree, grid: FrameGrid, alpha: float, probe: Floats, load: Floats, promised: Floats, used: Ints
) -> None:
    """Which loads are used at all, and what each needs for its guarantees."""
    loads(tree, tree.min_mbps, float(grid.frame_symbols), promised)
    for flow in range(len(probe)):
        probe[flow] = 1.0 if tree.demand_mbps[flow] > 0.0 else 0.0
    loads(tree, probe, 1.0, load)
    for station in range(len(used)):
        used[station] = 0
        for number in range(LOADS):
            used[station] |= 1 << number if load[station, number] > 0.0 else 0
    if alpha < 1.0:  # Such a rule may starve a flow.
        return
    for flow in range(len(probe)):
        probe[flow] = 0.0 if tree.min_mbps[flow] > 0.0 else probe[flow]
    loads(tree, probe, 1.0, load)
    for station in range(len(used)):
        for number in range(LOADS):
            if load[station, number] > 0.0:  # A flow without a guarantee needs a little room beside those with one.
                promised[station, number] += 1e-8 * grid.frame_symbols


@kernel
def derive(tree: Tree, grid: FrameGrid, alpha: float) -> StateRules:
    stations = len(tree.parent)
    shape = (stations, STATES)
    rules = StateRules(
        mask=np.empty(shape, np.int64),
        used=np.empty(stations, np.int64),
        pool=np.empty(shape, np.int64),
        pool_symbols=np.empty(shape, np.int64),
        pool_slots=np.empty(shape, np.int64),
        pool_shorts=np.empty(shape, np.int64),
        short_symbols=np.empty(shape, np.int64),
        spanned=np.empty((stations, MASKS), np.int64),
        least=np.empty(shape, np.int64),
    )
    promised = np.empty((stations, LOADS))
    _find_needs(tree, grid, alpha, np.empty(len(tree.station)), np.empty((stations, LOADS)), promised, rules.used)
    for station in range(stations):
        rule = grid.rule[station]
        for state in range(STATES):
            rules.mask[station, state] = 1 << state if rule == TDM else SHARED_STATES[state]
        _find_pools(grid, rules, station)
        for mask in range(MASKS):
            rules.spanned[station, mask] = _spanned_by(rule, rules, station, mask)
        for state in range(STATES):
            _measure_pool(grid, rules, station, state)
            needed = state_load(rules.mask[station, state], rule, promised, station)
            rules.least[station, state] = round_up(rules, station, state, needed)
    return rules


@kernel
def first_overloaded(rules: StateRules) -> int:
    """A station whose states need more time than it has, or -1."""
    for station in range(len(rules.used)):
        for state in range(STATES):
            if pool_sum(rules, rules.least, station, state, 0) > rules.pool_symbols[station, state]:
                return station
    return -1
