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
        way = np.uint64(tree.direction[flow])
        carried[station, way] += rate[flow]
        carried[station, np.uint64(ACCESS_SIDE) + way] += rate[flow] * tree.access_cost[flow]
    for child in range(len(tree.parent) - 1, 0, -1):
        parent = tree.parent[child]
        for direction in range(2):
            carried[parent, direction] += carried[child, direction]
            carried[parent, ACCESS_SIDE + direction] += carried[child, direction] * tree.backhaul_cost[child, direction]


@inner
def loads(tree: Tree, rate: Floats, frame_symbols: float, load: Floats) -> None:
    """Each station's four loads, in symbols."""
    gather(tree, rate, load)
    for station in range(len(tree.parent)):
        for way in range(2):
            load[station, way] *= tree.backhaul_cost[station, way] * frame_symbols
            load[station, ACCESS_SIDE + way] *= frame_symbols
