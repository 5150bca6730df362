"""From flows' rates to stations' loads."""

import numpy as np

from dtdd.core._arrays import Floats
from dtdd.core.kernels._tools import fill
from dtdd.model.frame._loads import ACCESS_SIDE
from dtdd.model.network._tree import Tree
from dtdd.runtime.jit._decorators import inner


@inner
def gather(tree: Tree, rate: Floats, carried: Floats) -> None:
    """Per station: the rate in each direction on its backhaul, then its two access loads as parts of the frame."""
    fill(carried, 0.0)
    for flow in range(len(tree.station)):
        # Unsigned indices are faster.
        station = np.uint64(tree.station[flow])
        direction = np.uint64(tree.direction[flow])
        carried[station, direction] += rate[flow]
        carried[station, np.uint64(ACCESS_SIDE) + direction] += rate[flow] * tree.access_cost[flow]
    for child in range(len(tree.parent) - 1, 0, -1):
        parent = tree.parent[child]
        for load in range(2):
            carried[parent, load] += carried[child, load]
            carried[parent, ACCESS_SIDE + load] += carried[child, load] * tree.backhaul_cost[child, load]


@inner
def loads(tree: Tree, rate: Floats, frame_symbols: float, load: Floats) -> None:
    """Each station's four loads, in symbols."""
    gather(tree, rate, load)
    for station in range(len(tree.parent)):
        for direction in range(2):
            load[station, direction] *= tree.backhaul_cost[station, direction] * frame_symbols
            load[station, ACCESS_SIDE + direction] *= frame_symbols
