"""The branch-and-bound tree over counts, with a heap of its open nodes."""

from typing import NamedTuple

import numpy as np

from dtdd.core._arrays import Floats, Ints
from dtdd.runtime.jit._decorators import inner, kernel

ROOT = 0
_PARENT, _STATION, _STATE, _LOW, _HIGH, _FIELDS = range(6)  # The columns of `Frontier.branch`.
_CREATED, _OPEN = range(2)  # The entries of `Frontier.size`.
_UNBOUNDED_COUNT = 2**40


class Frontier(NamedTuple):
    """Every node of the search so far, and a binary heap of those that are still open."""

    branch: Ints  # [nodes, fields] the node's parent, and the bounds on one count that the node adds
    bound: Floats  # [nodes] a score that no schedule under the node exceeds
    heap: Ints  # The open nodes, highest bound first.
    size: Ints  # [2] the nodes created, and those open


@kernel
def new_frontier(max_nodes: int) -> Frontier:
    """Allocate a search tree that holds only the root, which is not on the heap."""
    frontier = Frontier(
        branch=np.empty((max_nodes, _FIELDS), np.int64),
        bound=np.empty(max_nodes),
        heap=np.empty(max_nodes, np.int64),
        size=np.empty(2, np.int64),
    )
    frontier.size[_CREATED] = 1
    frontier.size[_OPEN] = 0
    frontier.bound[ROOT] = np.inf
    return frontier


@inner
def can_split(frontier: Frontier) -> bool:
    """Return whether there is memory for two more nodes."""
    return bool(frontier.size[_CREATED] + 2 <= len(frontier.bound))


@inner
def _add_child(frontier: Frontier, parent: int, station: int, state: int, low: int, high: int) -> int:
    child = frontier.size[_CREATED]
    frontier.size[_CREATED] += 1
    frontier.bound[child] = frontier.bound[parent]
    branch = frontier.branch[child]
    branch[_PARENT] = parent
    branch[_STATION] = station
    branch[_STATE] = state
    branch[_LOW] = low
    branch[_HIGH] = high
    return int(child)


@inner
def split(frontier: Frontier, node: int, station: int, state: int, below: int, above: int) -> tuple[int, int]:
    """Return two new children, in which a count is at most `below` and at least `above`. Neither is on the heap."""
    down = _add_child(frontier, node, station, state, 0, below)
    up = _add_child(frontier, node, station, state, above, _UNBOUNDED_COUNT)
    return down, up


@inner
def apply_branches(frontier: Frontier, node: int, low: Ints, high: Ints) -> None:
    """Narrow the root's bounds on counts [stations, states] to those of a node."""
    while node != ROOT:
        branch = frontier.branch[node]
        station = branch[_STATION]
        state = branch[_STATE]
        low[station, state] = max(low[station, state], branch[_LOW])
        high[station, state] = min(high[station, state], branch[_HIGH])
        node = branch[_PARENT]


@inner
def highest_open_bound(frontier: Frontier) -> float:
    """Return the highest bound of any open node, or -inf if none is open."""
    return float(frontier.bound[frontier.heap[0]]) if frontier.size[_OPEN] > 0 else -np.inf


@inner
def _goes_before(frontier: Frontier, node: int, rival: int) -> bool:
    """Order the heap by highest bound, and then by newest node."""
    bound = frontier.bound
    return bool(bound[node] > bound[rival] or (bound[node] == bound[rival] and node > rival))


@inner
def push(frontier: Frontier, node: int) -> None:
    """Add a node to the heap of open nodes."""
    heap = frontier.heap
    i = frontier.size[_OPEN]
    frontier.size[_OPEN] += 1
    while i > 0 and _goes_before(frontier, node, heap[(i - 1) // 2]):
        heap[i] = heap[(i - 1) // 2]
        i = (i - 1) // 2
    heap[i] = node


@inner
def pop(frontier: Frontier) -> int:
    """Remove and return the open node with the highest bound."""
    frontier.size[_OPEN] -= 1
    heap = frontier.heap
    size = frontier.size[_OPEN]
    first = heap[0]
    last = heap[size]
    i = 0
    while 2 * i + 1 < size:
        child = 2 * i + 1
        if child + 1 < size and _goes_before(frontier, heap[child + 1], heap[child]):
            child += 1
        if not _goes_before(frontier, heap[child], last):
            break
        heap[i] = heap[child]
        i = child
    heap[i] = last
    return int(first)
