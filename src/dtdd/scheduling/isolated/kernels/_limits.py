"""What holds each flow's rate down."""

import numpy as np

from dtdd.core._arrays import Floats, Ints, Masks
from dtdd.core.kernels._tools import has
from dtdd.model.frame._loads import ACCESS_SIDE, TRANSMIT
from dtdd.model.network._tree import Tree
from dtdd.model.schedule._layout import FrameGrid, Layout
from dtdd.runtime.jit._decorators import inner, kernel
from dtdd.scheduling.isolated.kernels._relief import find_relief

LIMITS = ("demand", "no slot", "transmit", "receive")
_DEMAND, _NO_SLOT, _TRANSMIT, _RECEIVE = range(4)
OPEN = -1


@inner
def _close_paths(parent: Ints, state: Masks, direction: int, on_path: Ints, closed_at: Ints) -> None:
    """Per station, the first from the donor at which the states leave its UEs no slot."""
    for station in range(len(parent)):
        above = max(parent[station], 0)
        can_serve = False
        can_be_served = False
        has_backhaul = False
        for t in range(state.shape[1]):
            is_offered = has(state[above, t], ACCESS_SIDE + direction)
            can_serve = can_serve or has(state[station, t], ACCESS_SIDE + direction)
            can_be_served = can_be_served or is_offered
            has_backhaul = has_backhaul or (is_offered and has(state[station, t], direction))
        own = OPEN if has_backhaul or station == 0 else station if can_be_served else above
        on_path[station] = own if station == 0 or on_path[above] == OPEN else on_path[above]
        closed_at[station] = station if on_path[station] == OPEN and not can_serve else on_path[station]


@kernel
def without_a_slot(tree: Tree, state: Masks) -> Ints:
    """Per flow, the first station from the donor at which the states leave it no slot, or OPEN."""
    on_path = np.empty(len(tree.parent), np.int64)
    closed_at = np.empty((2, len(tree.parent)), np.int64)
    for direction in range(2):
        _close_paths(tree.parent, state, direction, on_path, closed_at[direction])
    found = np.empty(len(tree.station), np.int64)
    for flow in range(len(found)):
        found[flow] = closed_at[tree.direction[flow], tree.station[flow]]
    return found


@kernel
def list_limits(
    solved: Tree, grid: FrameGrid, ideal: Layout, tree: Tree, rate_mbps: Floats, state: Masks
) -> tuple[Ints, Ints]:
    """Per flow, an index into LIMITS, and the station there or -1. `solved` is the tree that `ideal` was found for."""
    limit = np.empty(len(rate_mbps), np.int64)
    relief = find_relief(solved, grid, ideal)
    closed_at = without_a_slot(tree, state)
    for flow in range(len(limit)):
        if rate_mbps[flow] >= tree.demand_mbps[flow] * (1.0 - 1e-6):
            limit[flow] = _DEMAND
            relief.station[flow] = -1
        elif closed_at[flow] != OPEN and rate_mbps[flow] == 0.0:
            limit[flow] = _NO_SLOT
            relief.station[flow] = closed_at[flow]
        else:
            limit[flow] = _TRANSMIT if relief.mask[flow] & TRANSMIT else _RECEIVE
    return limit, relief.station
