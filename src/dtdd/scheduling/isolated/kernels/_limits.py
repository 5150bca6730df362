"""What limits each flow's rate: its demand, a hop without a slot, or a station's time to transmit or receive."""

import numpy as np

from dtdd.core._arrays import Floats, Ints, Masks
from dtdd.core.kernels._tools import has_bit
from dtdd.model.frame._loads import ACCESS_SIDE, TRANSMIT
from dtdd.model.network._tree import Tree
from dtdd.model.schedule._layout import FrameGrid, Layout
from dtdd.runtime.jit._decorators import inner, kernel
from dtdd.scheduling.isolated.kernels._relief import find_bottlenecks

LIMITS = ("demand", "no slot", "transmit", "receive")
_DEMAND, _NO_SLOT, _TRANSMIT, _RECEIVE = range(4)
_NO_STATION = -1
_DEMAND_TOLERANCE = 1e-6  # Relative.


@inner
def _find_blockers(parent: Ints, state: Masks, direction: int, path_blocker: Ints, ue_blocker: Ints) -> None:
    """Find the first station from the donor that leaves no slot on the path to each station, and to its UEs."""
    for station in range(len(parent)):
        upstream = max(parent[station], 0)
        can_serve = False
        parent_can_serve = False
        has_backhaul = False
        for segment in range(state.shape[1]):
            is_offered = has_bit(state[upstream, segment], ACCESS_SIDE + direction)
            can_serve = can_serve or has_bit(state[station, segment], ACCESS_SIDE + direction)
            parent_can_serve = parent_can_serve or is_offered
            has_backhaul = has_backhaul or (is_offered and has_bit(state[station, segment], direction))
        if station > 0 and path_blocker[upstream] != _NO_STATION:
            path_blocker[station] = path_blocker[upstream]
        elif station == 0 or has_backhaul:
            path_blocker[station] = _NO_STATION
        else:
            path_blocker[station] = station if parent_can_serve else upstream
        is_first_blocker = path_blocker[station] == _NO_STATION and not can_serve
        ue_blocker[station] = station if is_first_blocker else path_blocker[station]


@kernel
def blocking_stations(tree: Tree, state: Masks) -> Ints:
    """Return for each flow the first station from the donor whose states [stations, segments] leave it no slot.

    It is -1 for a flow that has a slot on every hop.
    """
    path_blocker = np.empty(len(tree.parent), np.int64)
    ue_blocker = np.empty((2, len(tree.parent)), np.int64)
    for direction in range(2):
        _find_blockers(tree.parent, state, direction, path_blocker, ue_blocker[direction])
    blocker = np.empty(len(tree.station), np.int64)
    for flow in range(len(blocker)):
        blocker[flow] = ue_blocker[tree.direction[flow], tree.station[flow]]
    return blocker


@kernel
def list_limits(
    solved_tree: Tree, grid: FrameGrid, ideal: Layout, tree: Tree, rate_mbps: Floats, state: Masks
) -> tuple[Ints, Ints]:
    """Return for each flow what limits it, as an index into LIMITS, and the station where that happens, or -1.

    `ideal` is the solver's layout for `solved_tree`. `rate_mbps` and `state` are those of `tree`'s final schedule.
    """
    limit = np.empty(len(rate_mbps), np.int64)
    bottlenecks = find_bottlenecks(solved_tree, grid, ideal)
    blocker = blocking_stations(tree, state)
    for flow in range(len(limit)):
        if rate_mbps[flow] >= tree.demand_mbps[flow] * (1.0 - _DEMAND_TOLERANCE):
            limit[flow] = _DEMAND
            bottlenecks.station[flow] = _NO_STATION
        elif blocker[flow] != _NO_STATION and rate_mbps[flow] == 0.0:
            limit[flow] = _NO_SLOT
            bottlenecks.station[flow] = blocker[flow]
        else:
            limit[flow] = _TRANSMIT if bottlenecks.mask[flow] & TRANSMIT else _RECEIVE
    return limit, bottlenecks.station
