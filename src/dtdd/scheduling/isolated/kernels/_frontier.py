"""The nodes of the search: each one's bound on a count, and a heap of those that are still open."""

from typing import NamedTuple

import numpy as np

from dtdd.core._arrays import Floats, Ints
from dtdd.runtime.jit._decorators import inner, kernel

ROOT = 0
_ABOVE, _STATION, _STATE, _AT_LEAST, _AT_MOST, _FIELDS = range(6)
_ANY_COUNT = 2**40


class Frontier(NamedTuple):
    node: Ints  # [nodes, fields] the node above, and what this one adds: a count lies between two values
    bound: Floats  # [nodes] a score that no schedule under the node passes
    heap: Ints  # The open nodes, highest bound first.
    size: Ints  # [2] the nodes made, and those open


@kernel
def new_frontier(most_nodes: int) -> Frontier:
    frontier = Frontier(
        np.empty((most_nodes, _FIELDS), np.int64), np.empty(most_nodes), np.empty(most_nodes, np.int64),
        np.empty(2, np.int64),
    )  # fmt: skip
    frontier.size[0] = 1
    frontier.size[1] = 0
    frontier.bound[ROOT] = np.inf
    return frontier


@inner
def can_split(frontier: Frontier) -> bool:
    return bool(frontier.size[0] + 2 <= len(frontier.bound))


@inner
def split(frontier: Frontier, node: int, station: int, state: int, below: int, above: int) -> tuple[int, int]:
    """Make the nodes in which a count is at most `below`, and at least `above`. Neither is put on the heap."""
    fewer = frontier.size[0]
    more = frontier.size[0] + 1
    for new in (fewer, more):
        own = frontier.node[new]
        frontier.bound[new] = frontier.bound[node]
        own[_ABOVE] = node
        own[_STATION] = station
        own[_STATE] = state
        own[_AT_LEAST], own[_AT_MOST] = (0, below) if new == fewer else (above, _ANY_COUNT)
    frontier.size[0] += 2
    return fewer, more


@inner
def narrow(frontier: Frontier, node: int, low: Ints, high: Ints) -> None:
    """Narrow the root's bounds on counts to those of a node."""
    while node != ROOT:
        own = frontier.node[node]
        station = own[_STATION]
        state = own[_STATE]
        node = own[_ABOVE]
        low[station, state] = max(low[station, state], own[_AT_LEAST])
        high[station, state] = min(high[station, state], own[_AT_MOST])


@inner
def highest_open(frontier: Frontier) -> float:
    return float(frontier.bound[frontier.heap[0]]) if frontier.size[1] > 0 else -np.inf


@inner
def _goes_before(frontier: Frontier, one: int, other: int) -> bool:
    return bool(
        frontier.bound[one] > frontier.bound[other] or (frontier.bound[one] == frontier.bound[other] and one > other)
    )


@inner
def push(frontier: Frontier, node: int) -> None:
    heap = frontier.heap
    at = frontier.size[1]
    frontier.size[1] += 1
    while at > 0 and _goes_before(frontier, node, heap[(at - 1) // 2]):
        heap[at] = heap[(at - 1) // 2]
        at = (at - 1) // 2
    heap[at] = node


@inner
def pop(frontier: Frontier) -> int:
    frontier.size[1] -= 1
    heap = frontier.heap
    size = frontier.size[1]
    first = heap[0]
    last = heap[size]
    at = 0
    while 2 * at + 1 < size:
        child = 2 * at + 1
        if child + 1 < size and _goes_before(frontier, heap[child + 1], heap[child]):
            child += 1
        if not _goes_before(frontier, heap[child], last):
            break
        heap[at] = heap[child]
        at = child
    heap[at] = last
    return int(first)
