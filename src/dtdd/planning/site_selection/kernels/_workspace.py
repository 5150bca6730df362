"""The scratch arrays, counters and random numbers of one annealing chain."""

from typing import NamedTuple

import numpy as np

from dtdd.core._arrays import Floats, Ints
from dtdd.core.kernels._tools import hash_uniform
from dtdd.runtime.jit._decorators import inner

# Indices into the counters.
WORK = 0  # Done so far.
MOVE = 1  # The number of this move, which is one ruin and recreate.
INSERTION = 2  # The number of this insertion of a node.
DRAW = 3  # The number of the last random draw.
QUEUE_SIZE = 4
FRONTIER_SIZE = 5
_COUNTERS = 6


class ChainWorkspace(NamedTuple):
    """Scratch arrays, indexed by node unless they are lists.

    A stamp is the number of the move or insertion for which an entry holds, so that nothing needs to be cleared.
    """

    counters: Ints
    # For one move.
    queue: Ints  # A list of the nodes to insert.
    queued_stamp: Ints
    cost_factor: Floats  # On a site's cost; infinite where it may not be used.
    cost_factor_stamp: Ints
    # For one insertion's shortest-path search.
    frontier: Ints  # A list of the sites that are reached and not yet expanded.
    reached_stamp: Ints  # Negated once the site is expanded.
    reached_by: Ints  # A link.
    hops: Ints
    price: Floats  # Of the path to the site.
    build_cost: Floats  # The true cost of the whole build, with the path to the site.
    priority: Floats  # The price, with the least that the site itself adds.

    @staticmethod
    def empty(nodes: int, seed: int) -> "ChainWorkspace":
        """Return a fresh workspace, whose random numbers follow from the seed."""
        size = nodes + _COUNTERS  # One size that is enough for every array.
        workspace = ChainWorkspace(
            counters=np.zeros(size, np.int64),
            queue=np.zeros(size, np.int64),
            queued_stamp=np.zeros(size, np.int64),
            cost_factor=np.zeros(size),
            cost_factor_stamp=np.zeros(size, np.int64),
            frontier=np.zeros(size, np.int64),
            reached_stamp=np.zeros(size, np.int64),
            reached_by=np.zeros(size, np.int64),
            hops=np.zeros(size, np.int64),
            price=np.zeros(size),
            build_cost=np.zeros(size),
            priority=np.zeros(size),
        )
        workspace.counters[[MOVE, DRAW]] = 1 + (seed << 36)
        return workspace


@inner
def random(workspace: ChainWorkspace) -> float:
    """Draw the chain's next random number, uniform between 0 and 1."""
    workspace.counters[DRAW] += 1
    return hash_uniform(0, workspace.counters[DRAW])


@inner
def random_index(workspace: ChainWorkspace, start: int, end: int) -> int:
    """Draw a whole number from `start` up to, but not including, `end`."""
    return start + int(random(workspace) * (end - start))


@inner
def cost_factor_of(workspace: ChainWorkspace, site: int) -> float:
    """Return the factor on a site's cost in this move, which is 1 unless it was set."""
    is_set = workspace.cost_factor_stamp[site] == workspace.counters[MOVE]
    return float(workspace.cost_factor[site]) if is_set else 1.0


@inner
def set_cost_factor(workspace: ChainWorkspace, site: int, factor: float) -> None:
    """Scale what a site seems to cost, for this move only. 0 makes it free, and infinity bars it."""
    workspace.cost_factor[site] = factor
    workspace.cost_factor_stamp[site] = workspace.counters[MOVE]


@inner
def enqueue(workspace: ChainWorkspace, node: int) -> None:
    """Queue a node to be inserted, at most once in a move."""
    if workspace.queued_stamp[node] != workspace.counters[MOVE]:
        workspace.queued_stamp[node] = workspace.counters[MOVE]
        workspace.queue[workspace.counters[QUEUE_SIZE]] = node
        workspace.counters[QUEUE_SIZE] += 1


@inner
def shuffle_queue(workspace: ChainWorkspace) -> None:
    """Put the queue in random order, by Fisher-Yates."""
    queue = workspace.queue
    for i in range(workspace.counters[QUEUE_SIZE] - 1, 0, -1):
        j = random_index(workspace, 0, i + 1)
        queue[i], queue[j] = queue[j], queue[i]
