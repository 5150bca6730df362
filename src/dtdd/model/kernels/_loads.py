"""Sum the rates of a tree's flows into the loads of its stations."""

import numpy as np

from dtdd.core._arrays import Floats
from dtdd.core.kernels._tools import fill
from dtdd.model.frame._loads import ACCESS_SIDE
from dtdd.model.network._tree import Tree
from dtdd.runtime.jit._decorators import inner


@inner
def station_totals(tree: Tree, rate_mbps: Floats, totals: Floats) -> None:
    """Sum the flows' rates up the tree into `totals` [stations, 4].

    A station's totals are the DL and UL rates through it in Mb/s, then its DL and UL access loads as parts of the
    frame. An access load is the sum of rate * cost over the links to the station's UEs and child relays.
    """
    fill(totals, 0.0)
    for flow in range(len(tree.station)):
        # Unsigned indices are faster.
        station = np.uint64(tree.station[flow])
        direction = np.uint64(tree.direction[flow])
        totals[station, direction] += rate_mbps[flow]
        totals[station, np.uint64(ACCESS_SIDE) + direction] += rate_mbps[flow] * tree.access_cost[flow]
    for child in range(len(tree.parent) - 1, 0, -1):
        parent = tree.parent[child]
        for load in range(2):
            totals[parent, load] += totals[child, load]
            totals[parent, ACCESS_SIDE + load] += totals[child, load] * tree.backhaul_cost[child, load]


@inner
def station_loads(tree: Tree, rate_mbps: Floats, frame_symbols: float, load: Floats) -> None:
    """Fill `load` [stations, loads] with the symbols that the flows' rates take on each side, in each direction."""
    station_totals(tree, rate_mbps, load)
    for station in range(len(tree.parent)):
        for direction in range(2):
            load[station, direction] *= tree.backhaul_cost[station, direction] * frame_symbols
            load[station, ACCESS_SIDE + direction] *= frame_symbols
