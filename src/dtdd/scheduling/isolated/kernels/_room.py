"""Tests for Pareto efficiency: whether any flow's rate could rise at no cost to another."""

import numpy as np

from dtdd.core._arrays import Bools, Floats, Ints
from dtdd.core.kernels._utility import power
from dtdd.model._names import DL, FDM, UL
from dtdd.model.frame._loads import ACCESS_SIDE, LOADS
from dtdd.model.kernels._loads import station_loads
from dtdd.model.network._tree import Tree
from dtdd.model.schedule._layout import FrameGrid
from dtdd.runtime.jit._decorators import inner, kernel
from dtdd.scheduling.isolated.kernels._rules import (
    MAX_STATES,
    StateRules,
    derive_rules,
    pool_sum,
    round_up,
    state_load,
    state_of,
)

RISE_TOLERANCE = 1e-4  # A smaller relative rise in a rate does not count.
_SPARE_TIME_TOLERANCE = 1e-7  # A part of the frame. Less is the solver's own error.


@inner
def gap_rules_out_a_rise(tree: Tree, rate_mbps: Floats, alpha: float, gap: float) -> bool:
    """Return whether an optimality gap is too small for any flow to rise at no cost to another.

    A relative rise adds to the score in proportion to the flow's part of the mean, and the gap bounds that gain.
    """
    min_term = np.inf
    total = 0.0
    for flow in range(len(rate_mbps)):
        if tree.weight[flow] > 0.0:
            term = tree.weight[flow] * (1.0 if alpha == 1.0 else power(rate_mbps[flow], 1.0 - alpha))
            total += term
            if rate_mbps[flow] < tree.demand_mbps[flow]:
                min_term = min(min_term, term)
    return bool(gap * total <= RISE_TOLERANCE * min_term)


@inner
def _find_room(grid: FrameGrid, rules: StateRules, load: Floats, counts: Ints, station: int, room: Floats) -> None:
    """Set the symbols that each of a station's loads could gain, if its other states kept only the slots they need."""
    rule = grid.rule[station]
    for state in range(MAX_STATES):
        wanted = state_load(rules.mask[station, state], rule, load, station)
        counts[station, state] = round_up(rules, station, state, wanted)
    for number in range(LOADS):
        state = state_of(rule, number)
        max_symbols = rules.pool_symbols[station, state] - pool_sum(rules, counts, station, state, 1 << state)
        used = state_load(rules.mask[station, state], rule, load, station) if rule == FDM else load[station, number]
        room[station, number] = max_symbols - used


@inner
def _rise_mbps(room: float, cost: float, frame_symbols: int) -> float:
    """Return the rate that some spare symbols would carry on a link."""
    if cost == 0.0:
        return np.inf
    return room / (cost * frame_symbols) if room > _SPARE_TIME_TOLERANCE * frame_symbols else 0.0


@inner
def mark_rising(
    tree: Tree,
    grid: FrameGrid,
    rules: StateRules,
    rate_mbps: Floats,
    load: Floats,
    counts: Ints,
    room: Floats,
    is_rising: Bools,
) -> bool:
    """Mark in `is_rising` the flows that have room on every hop under some counts. Returns whether any has.

    The others cannot rise under any modes. `load`, `counts` and `room` [stations, 4] are working memory.
    """
    station_loads(tree, rate_mbps, float(grid.frame_symbols), load)
    for station in range(len(load)):
        _find_room(grid, rules, load, counts, station, room)
    path_mbps = load  # The loads are no longer needed.
    any_rising = False
    path_mbps[0, DL] = path_mbps[0, UL] = np.inf
    for station in range(1, len(load)):
        parent = tree.parent[station]
        for direction in range(2):
            spare = min(room[station, direction], room[parent, ACCESS_SIDE + direction])
            hop_mbps = _rise_mbps(spare, tree.backhaul_cost[station, direction], grid.frame_symbols)
            path_mbps[station, direction] = min(path_mbps[parent, direction], hop_mbps)
    for flow in range(len(rate_mbps)):
        station = tree.station[flow]
        direction = tree.direction[flow]
        hop_mbps = _rise_mbps(room[station, ACCESS_SIDE + direction], tree.access_cost[flow], grid.frame_symbols)
        rise_mbps = min(path_mbps[station, direction], hop_mbps, tree.demand_mbps[flow] - rate_mbps[flow])
        is_rising[flow] = rise_mbps > RISE_TOLERANCE * rate_mbps[flow]
        any_rising = any_rising or is_rising[flow]
    return any_rising


@kernel
def rising_flows(tree: Tree, grid: FrameGrid, rate_mbps: Floats) -> Bools:
    """Return for each flow whether it has room on every hop, and so might rise at no cost to another."""
    shape = (len(tree.parent), LOADS)
    is_rising = np.empty(len(rate_mbps), np.bool_)
    rules = derive_rules(tree, grid, 1.0)
    mark_rising(tree, grid, rules, rate_mbps, np.empty(shape), np.empty(shape, np.int64), np.empty(shape), is_rising)
    return is_rising
