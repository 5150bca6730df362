"""What a frame is worth to each flow, and how ready its modes are for a file that has yet to arrive."""

import math
from typing import NamedTuple

import numpy as np

from dtdd.core._arrays import Bools, Floats, Ints, Masks
from dtdd.core.kernels._tools import has_bit
from dtdd.model.frame._loads import ACCESS_SIDE
from dtdd.model.network._tree import Tree
from dtdd.runtime.jit._decorators import inner, kernel

_SHORT_FRAMES = 3.0  # A queue that its path could clear in this many frames counts as half short.
_LONGEST_WEIGHT = 1 / 30  # Beside a short queue's, until it has grown old.
# The longest queue outweighs a short one once it holds this many of both.
_OLD_FRAMES = 100.0
_OLD_FILES = 50.0
_HASTE = 0.5  # A short queue asks for this much more than it holds, so that it is through before the frame ends.
_NEW_FILE_WEIGHT = 10.0  # A file that arrives in mid-frame is over in a small part of it, so a wait costs it much.
_MIN_WEIGHT = 1e-6
_NO_SLOT = 0.3  # A file whose link has no slot is as late as with this many: it waits for the next frame.


class Outlook(NamedTuple):
    """What is known of each path before the frame."""

    first_hop: Ints
    link: Ints
    weight: Floats
    min_mbps: Floats
    demand_mbps: Floats
    files: Floats  # The mean number in a frame.
    can_age: Bools
    file_mbit: float
    frame_s: float


# The rows of what `weigh` fills in, per path.
WEIGHT, MIN_MBPS, DEMAND_MBPS, SHORT, COMING, FIGURES = range(6)


@inner
def _shortness(frames: float) -> float:
    return 1.0 / (1.0 + (frames / _SHORT_FRAMES) ** 2)


@inner
def _bottleneck_mbps(outlook: Outlook, capacity_mbps: Floats, path: int) -> float:
    bottleneck = np.inf
    for hop in range(outlook.first_hop[path], outlook.first_hop[path + 1]):
        if capacity_mbps[outlook.link[hop]] > 0.0:
            bottleneck = min(bottleneck, capacity_mbps[outlook.link[hop]])
    return float(bottleneck)


@kernel
def weigh(
    outlook: Outlook, capacity_mbps: Floats, waiting_mbit: Floats, expected_mbit: Floats, figures: Floats
) -> None:
    """Write each path's weight, guarantee, demand and stakes to `figures` [FIGURES, paths]. The heaviest weight is 1.

    expected_mbit: what waits, and what should arrive during the frame.
    """
    max_mbit = 1e-300
    age = 0.0
    heaviest = 1e-300
    for path, weight in enumerate(outlook.weight):
        frame_mbit = _bottleneck_mbps(outlook, capacity_mbps, path) * outlook.frame_s
        frames = waiting_mbit[path] / frame_mbit
        figures[SHORT, path] = weight * _shortness(frames) if frames > 0.0 else 0.0
        with_file = _shortness(frames + outlook.file_mbit / frame_mbit)
        figures[COMING, path] = weight * with_file * outlook.files[path] * _NEW_FILE_WEIGHT
        wanted_mbit = expected_mbit[path] + _HASTE * waiting_mbit[path] * _shortness(frames)
        figures[DEMAND_MBPS, path] = min(wanted_mbit / outlook.frame_s, outlook.demand_mbps[path])
        figures[MIN_MBPS, path] = min(waiting_mbit[path] / outlook.frame_s, outlook.min_mbps[path])
        max_mbit = max(max_mbit, expected_mbit[path])
        if outlook.can_age[path]:
            age = max(age, min(frames / _OLD_FRAMES, waiting_mbit[path] / outlook.file_mbit / _OLD_FILES))
    for path, weight in enumerate(outlook.weight):
        longest = _LONGEST_WEIGHT + (age**2 if outlook.can_age[path] else 0.0)
        figures[WEIGHT, path] = figures[SHORT, path] + weight * longest * expected_mbit[path] / max_mbit
        heaviest = max(heaviest, figures[WEIGHT, path])
    for path in range(len(waiting_mbit)):
        figures[WEIGHT, path] = max(figures[WEIGHT, path] / heaviest, _MIN_WEIGHT)
        figures[SHORT, path] /= heaviest
        figures[COMING, path] /= heaviest


@kernel
def readiness(tree: Tree, state: Masks, files: Floats) -> float:
    """The sum over flows of `files` times the logarithm of the rate that the flow would get with the tree to itself."""
    access_slots = np.empty((len(tree.parent), 2))
    path_cost = np.empty((len(tree.parent), 2))
    for station in range(len(tree.parent)):
        above = max(tree.parent[station], 0)
        for direction in range(2):
            access = 0.0
            backhaul = 0.0
            for segment in range(state.shape[1]):
                access += has_bit(state[station, segment], ACCESS_SIDE + direction)
                backhaul += has_bit(state[station, segment], direction) and has_bit(
                    state[above, segment], ACCESS_SIDE + direction
                )
            access_slots[station, direction] = max(access, _NO_SLOT)
            backhaul_cost = tree.backhaul_cost[station, direction] / max(backhaul, _NO_SLOT)
            path_cost[station, direction] = max(path_cost[above, direction], backhaul_cost) if station > 0 else 1e-300
    total = 0.0
    for flow in range(len(tree.station)):
        end = (tree.station[flow], tree.direction[flow])
        total -= files[flow] * math.log(max(path_cost[end], tree.access_cost[flow] / access_slots[end]))
    return total
