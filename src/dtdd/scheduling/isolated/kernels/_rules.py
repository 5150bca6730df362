"""Multiplexing rules and TDD patterns as tables of what each station may do in a slot.

A state is a set of loads that may share a slot. Under fdm and sdm a station has two (receive, transmit);
under tdm each load is its own state. States that compete for the same slots form a pool: a free frame has
one pool per station, and a TDD pattern has one per direction. A set of states has a bit for each.
"""

import math
from typing import NamedTuple

import numpy as np

from dtdd.core._arrays import Floats, Ints
from dtdd.core.kernels._tools import has_bit
from dtdd.model._names import FDM, SYMBOLS, TDM
from dtdd.model.frame._loads import LOADS, MASKS, RECEIVE, TRANSMIT
from dtdd.model.kernels._loads import station_loads
from dtdd.model.network._tree import Tree
from dtdd.model.schedule._layout import FrameGrid
from dtdd.runtime.jit._decorators import inner, kernel

MAX_STATES = 4  # At one station.
ROUNDING_TOLERANCE = 1e-11  # The part of a load that may overhang whole slots without taking another.
FDM_SDM_STATES = (RECEIVE, TRANSMIT, 0, 0)


class StateRules(NamedTuple):
    """Each station's states, their pools, and the time that they need. Arrays are [stations, states] unless marked."""

    mask: Ints  # The state's loads; 0 where the station has fewer states.
    used_loads: Ints  # [stations] the mask of loads that any flow has
    pool: Ints  # The set of states in the state's pool.
    pool_symbols: Ints  # The pool's time, which is made of ...
    pool_slots: Ints  # ... this many whole slots ...
    pool_shorts: Ints  # ... and this many short segments ...
    short_symbols: Ints  # ... of this length.
    row_states: Ints  # [stations, masks] for each set of loads that add up in one row, the set of their states; else 0
    min_symbols: Ints  # Symbols that the state needs for guarantees, and to starve no flow.


@inner
def state_of(rule: int, load: int) -> int:
    """Return the number of the state in which a load runs under a multiplexing rule."""
    return load if rule == TDM else int(has_bit(TRANSMIT, load))


@inner
def round_up(rules: StateRules, station: int, state: int, symbols: float) -> int:
    """Return the fewest symbols that hold a load, in whole segments of a state's pool.

    If the pool cannot hold the load, the result is more than the pool has.
    """
    symbols *= 1.0 - ROUNDING_TOLERANCE
    rounded = math.ceil(min(symbols, 1e15) / SYMBOLS) * SYMBOLS
    if rules.pool_shorts[station, state] > 0:
        rounded = max(rounded, rules.pool_symbols[station, state] + 1)
        for shorts in range(rules.pool_shorts[station, state] + 1):
            in_shorts = shorts * rules.short_symbols[station, state]
            slots = max(math.ceil(min(symbols - in_shorts, 1e15) / SYMBOLS), 0)
            if slots <= rules.pool_slots[station, state]:
                rounded = min(rounded, in_shorts + slots * SYMBOLS)
    return rounded


@inner
def round_below(rules: StateRules, station: int, state: int, symbols: int) -> int:
    """Return the longest time, in whole segments of a state's pool, that is strictly shorter than `symbols`."""
    pool_symbols = int(rules.pool_symbols[station, state])
    return pool_symbols - round_up(rules, station, state, pool_symbols - symbols + 0.5)


@inner
def state_load(mask: int, rule: int, load: Floats, station: int) -> float:
    """Return the time that the loads in `mask` need together: their sum under fdm, and else the largest."""
    total = 0.0
    for number in range(LOADS):
        if has_bit(mask, number):
            total = total + load[station, number] if rule == FDM else max(total, load[station, number])
    return total


@inner
def pool_sum(rules: StateRules, counts: Ints, station: int, state: int, excluded: int) -> int:
    """Return the sum of a station's counts over a state's pool, leaving out the set of states `excluded`."""
    total = 0
    for member in range(MAX_STATES):
        if has_bit(rules.pool[station, state] & ~excluded, member):
            total += counts[station, member]
    return total


@inner
def _find_pools(grid: FrameGrid, rules: StateRules, station: int) -> None:
    """Group a station's states into pools. States that any one segment allows are in the same pool."""
    pool = rules.pool[station]
    seen_masks = 0
    for segment in range(len(grid.length)):
        seen_masks |= 1 << int(np.int64(grid.allowed[station, segment]))
    for state in range(MAX_STATES):
        pool[state] = 1 << state
    for allowed in range(1, MASKS):
        if has_bit(seen_masks, allowed):
            merged = 0
            for state in range(MAX_STATES):
                if rules.mask[station, state] & allowed:
                    merged |= pool[state]
            for state in range(MAX_STATES):
                if has_bit(merged, state):
                    pool[state] = merged


@inner
def _measure_pool(grid: FrameGrid, rules: StateRules, station: int, state: int) -> None:
    """Record the whole slots and the short segments that a state's pool has."""
    pool_loads = slots = shorts = short_symbols = 0
    for member in range(MAX_STATES):
        if has_bit(rules.pool[station, state], member):
            pool_loads |= rules.mask[station, member]
    if pool_loads:
        for segment in range(len(grid.length)):
            if grid.allowed[station, segment] & pool_loads:
                if grid.length[segment] == SYMBOLS:
                    slots += 1
                else:
                    shorts += 1
                    short_symbols = grid.length[segment]
    rules.pool_symbols[station, state] = slots * SYMBOLS + shorts * short_symbols
    rules.pool_slots[station, state] = slots
    rules.pool_shorts[station, state] = shorts
    rules.short_symbols[station, state] = short_symbols


@inner
def _row_states(rule: int, rules: StateRules, station: int, mask: int) -> int:
    """Return the set of states of the loads in `mask` if their times add up, and else 0.

    They add up if they are in one pool, and take from each state all its used loads (fdm) or just one (tdm, sdm).
    """
    used_loads = rules.used_loads[station]
    states = 0
    if mask & ~used_loads:
        return 0
    for state in range(MAX_STATES):
        in_state = mask & rules.mask[station, state]
        if in_state:
            is_whole_state = in_state == rules.mask[station, state] & used_loads
            is_single_load = in_state & (in_state - 1) == 0
            adds_up = is_whole_state if rule == FDM else is_single_load
            if not adds_up or states & ~rules.pool[station, state]:
                return 0
            states |= 1 << state
    return states


@inner
def _find_min_loads(
    tree: Tree, grid: FrameGrid, alpha: float, probe_mbps: Floats, probe_load: Floats, min_load: Floats, used: Ints
) -> None:
    """Fill `min_load` with the symbols that each load must have, and `used` with the loads that any flow has.

    `probe_mbps` [flows] and `probe_load` [stations, loads] are working memory.
    """
    station_loads(tree, tree.min_mbps, float(grid.frame_symbols), min_load)
    for flow in range(len(probe_mbps)):
        probe_mbps[flow] = 1.0 if tree.demand_mbps[flow] > 0.0 else 0.0
    station_loads(tree, probe_mbps, 1.0, probe_load)
    for station in range(len(used)):
        used[station] = 0
        for number in range(LOADS):
            if probe_load[station, number] > 0.0:
                used[station] |= 1 << number
    if alpha < 1.0:  # Such a fairness rule may starve a flow.
        return
    for flow in range(len(probe_mbps)):
        if tree.min_mbps[flow] > 0.0:
            probe_mbps[flow] = 0.0
    station_loads(tree, probe_mbps, 1.0, probe_load)
    for station in range(len(used)):
        for number in range(LOADS):
            # A flow without a guarantee needs a little room beside those with one.
            if probe_load[station, number] > 0.0:
                min_load[station, number] += 1e-8 * grid.frame_symbols


@kernel
def derive_rules(tree: Tree, grid: FrameGrid, alpha: float) -> StateRules:
    """Tabulate every station's states and pools on a frame, and the fewest symbols that each state needs."""
    stations = len(tree.parent)
    shape = (stations, MAX_STATES)
    rules = StateRules(
        mask=np.empty(shape, np.int64),
        used_loads=np.empty(stations, np.int64),
        pool=np.empty(shape, np.int64),
        pool_symbols=np.empty(shape, np.int64),
        pool_slots=np.empty(shape, np.int64),
        pool_shorts=np.empty(shape, np.int64),
        short_symbols=np.empty(shape, np.int64),
        row_states=np.empty((stations, MASKS), np.int64),
        min_symbols=np.empty(shape, np.int64),
    )
    min_load = np.empty((stations, LOADS))
    probe_mbps = np.empty(len(tree.station))
    probe_load = np.empty((stations, LOADS))
    _find_min_loads(tree, grid, alpha, probe_mbps, probe_load, min_load, rules.used_loads)
    for station in range(stations):
        rule = grid.rule[station]
        for state in range(MAX_STATES):
            rules.mask[station, state] = 1 << state if rule == TDM else FDM_SDM_STATES[state]
        _find_pools(grid, rules, station)
        for mask in range(MASKS):
            rules.row_states[station, mask] = _row_states(rule, rules, station, mask)
        for state in range(MAX_STATES):
            _measure_pool(grid, rules, station, state)
            needed = state_load(rules.mask[station, state], rule, min_load, station)
            rules.min_symbols[station, state] = round_up(rules, station, state, needed)
    return rules


@kernel
def first_overloaded(rules: StateRules) -> int:
    """Return the first station whose states need more time than their pool has, or -1."""
    for station in range(len(rules.used_loads)):
        for state in range(MAX_STATES):
            if pool_sum(rules, rules.min_symbols, station, state, 0) > rules.pool_symbols[station, state]:
                return station
    return -1
