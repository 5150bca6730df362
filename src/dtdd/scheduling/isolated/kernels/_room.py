"""Whether any flow could rise at no cost to another."""

import numpy as np

from dtdd.core._arrays import Bools, Floats, Ints
from dtdd.core.kernels._utility import power
from dtdd.model._names import FDM
from dtdd.model.frame._loads import ACCESS_SIDE, LOADS
from dtdd.model.kernels._loads import loads
from dtdd.model.network._tree import Tree
from dtdd.model.schedule._layout import FrameGrid
from dtdd.runtime.jit._decorators import inner, kernel
from dtdd.scheduling.isolated.kernels._rules import STATES, StateRules, derive, pool_sum, round_up, state_load, state_of

NOTICEABLE = 1e-4  # The least relative rise that counts.
_LEAST_ROOM = 1e-7  # Of the frame. Less is the solver's own error.


@inner
def gap_rules_out_a_rise(tree: Tree, rate: Floats, alpha: float, gap: float) -> bool:
    """A rise would add the flow's part of the mean to the score, and the score can gain no more than the gap."""
    least = np.inf
    total = 0.0
    for flow in range(len(rate)):
        if tree.weight[flow] > 0.0:
            part = tree.weight[flow] * (1.0 if alpha == 1.0 else power(rate[flow], 1.0 - alpha))
            total += part
            least = min(least, part) if rate[flow] < tree.demand_mbps[flow] else least
    return bool(gap * total <= NOTICEABLE * least)


@inner
def _spare_symbols(grid: FrameGrid, rules: StateRules, load: Floats, need: Ints, station: int, room: Floats) -> None:
    """What each of a station's loads could gain, if its other states kept only the whole slots that they need."""
    rule = grid.rule[station]
    for state in range(STATES):
        wanted = state_load(rules.mask[station, state], rule, load, station)
        need[station, state] = round_up(rules, station, state, wanted)
    for number in range(LOADS):
        state = state_of(rule, number)
        time = rules.pool_symbols[station, state] - pool_sum(rules, need, station, state, 1 << state)
        used = state_load(rules.mask[station, state], rule, load, station) if rule == FDM else load[station, number]
        room[station, number] = time - used


@inner
def _rise_mbps(room: float, cost: float, frame_symbols: int) -> float:
    if cost == 0.0:
        return np.inf
    return room / (cost * frame_symbols) if room > _LEAST_ROOM * frame_symbols else 0.0


@inner
def mark_rising(
    tree: Tree,
    grid: FrameGrid,
    rules: StateRules,
    rate: Floats,
    load: Floats,
    need: Ints,
    room: Floats,
    is_rising: Bools,
) -> bool:
    """Mark the flows that have room on every hop under some counts. The others cannot rise under any modes."""
    loads(tree, rate, float(grid.frame_symbols), load)
    for station in range(len(load)):
        _spare_symbols(grid, rules, load, need, station, room)
    # The loads are no longer needed.
    path_mbps = load
    any_rising = False
    path_mbps[0, 0] = path_mbps[0, 1] = np.inf
    for station in range(1, len(load)):
        parent = tree.parent[station]
        for direction in range(2):
            spare = min(room[station, direction], room[parent, ACCESS_SIDE + direction])
            own_mbps = _rise_mbps(spare, tree.backhaul_cost[station, direction], grid.frame_symbols)
            path_mbps[station, direction] = min(path_mbps[parent, direction], own_mbps)
    for flow in range(len(rate)):
        station = tree.station[flow]
        direction = tree.direction[flow]
        own_mbps = _rise_mbps(room[station, ACCESS_SIDE + direction], tree.access_cost[flow], grid.frame_symbols)
        rise_mbps = min(path_mbps[station, direction], own_mbps, tree.demand_mbps[flow] - rate[flow])
        is_rising[flow] = rise_mbps > NOTICEABLE * rate[flow]
        any_rising = any_rising or is_rising[flow]
    return any_rising


@kernel
def rising_flows(tree: Tree, grid: FrameGrid, rate: Floats) -> Bools:
    shape = (len(tree.parent), LOADS)
    is_rising = np.empty(len(rate), np.bool_)
    rules = derive(tree, grid, 1.0)
    mark_rising(tree, grid, rules, rate, np.empty(shape), np.empty(shape, np.int64), np.empty(shape), is_rising)
    return is_rising
