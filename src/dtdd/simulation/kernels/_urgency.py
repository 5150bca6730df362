"""What a frame is worth to each flow, and how ready its modes are for a file that has yet to arrive."""

import math

import numpy as np

from dtdd._jit import kernel
from dtdd.kernels._tools import has
from dtdd.model._arrays import ACCESS_SIDE, Floats, Ints, Masks, Tree

_SHORT_FRAMES = 3.0  # A queue that its path could clear in this many frames counts as half short.
_LONGEST_WEIGHT = 1 / 30  # Beside a short queue's, until it has grown old.
_OLD_FRAMES = 500.0  # The longest queue outweighs a short one once its path would need this many frames for it.
_NO_SLOT = 0.3  # A file whose link has no slot is as late as with this many: it waits for the next frame.


@kernel
def urgencies(
    first_hop: Ints, link: Ints, capacity_mbit: Floats, waiting_mbit: Floats, expected_mbit: Floats, old_mbit: float
) -> tuple[Floats, Floats]:
    """Per path, the weight of its backlog, and how short its queue is, from 0 to 1.

    Capacities are per frame. A queue of less than `old_mbit` is not old, however slow its path.
    """
    weight, shortness = np.empty(len(waiting_mbit)), np.empty(len(waiting_mbit))
    most_mbit, age = 1e-300, 0.0
    for path in range(len(waiting_mbit)):
        least_mbit = np.inf
        for hop in range(first_hop[path], first_hop[path + 1]):
            if capacity_mbit[link[hop]] > 0.0:
                least_mbit = min(least_mbit, capacity_mbit[link[hop]])
        frames = waiting_mbit[path] / least_mbit
        shortness[path] = 1.0 / (1.0 + (frames / _SHORT_FRAMES) ** 2)
        most_mbit = max(most_mbit, expected_mbit[path])
        age = max(age, min(frames / _OLD_FRAMES, waiting_mbit[path] / old_mbit))
    longest = _LONGEST_WEIGHT + age**2
    for path in range(len(waiting_mbit)):
        weight[path] = longest * expected_mbit[path] / most_mbit
    return weight, shortness


@kernel
def readiness(tree: Tree, state: Masks, files: Floats) -> float:
    """The sum over flows of `files` times the logarithm of the rate that the flow would get with the tree to itself."""
    access_slots, path_cost = np.empty((len(tree.parent), 2)), np.empty((len(tree.parent), 2))
    for station in range(len(tree.parent)):
        above = max(tree.parent[station], 0)
        for way in range(2):
            access = backhaul = 0.0
            for t in range(state.shape[1]):
                access += has(state[station, t], ACCESS_SIDE + way)
                backhaul += has(state[station, t], way) and has(state[above, t], ACCESS_SIDE + way)
            access_slots[station, way] = max(access, _NO_SLOT)
            own = tree.backhaul_cost[station, way] / max(backhaul, _NO_SLOT)
            path_cost[station, way] = max(path_cost[above, way], own) if station > 0 else 1e-300
    total = 0.0
    for f in range(len(tree.station)):
        at = (tree.station[f], tree.direction[f])
        total -= files[f] * math.log(max(path_cost[at], tree.access_cost[f] / access_slots[at]))
    return total
