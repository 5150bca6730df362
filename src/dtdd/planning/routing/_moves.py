"""The trees that differ from a given one in one node's parent."""

from collections.abc import Iterator

import numpy as np

from dtdd.core._arrays import Ints
from dtdd.planning.routing._problem import RoutingProblem, parents_under


def keeps_limits(problem: RoutingProblem, choice: Ints, node: int) -> bool:
    """Whether a node that has moved still leads to a donor, within the limits on hops and children."""
    parent = parents_under(problem, choice)
    depth = np.where(problem.is_donor, 0, -1)
    is_moved = np.arange(len(choice)) == node
    while (is_next := (depth < 0) & (parent >= 0) & (depth[parent] >= 0)).any():
        depth[is_next] = depth[parent[is_next]] + 1
        is_moved[is_next] |= is_moved[parent[is_next]]
    has_place = np.count_nonzero(parent == parent[node]) <= problem.max_children
    return bool(depth[node] > 0 and has_place and depth[is_moved].max() <= problem.max_hops)


def with_other_parents(problem: RoutingProblem, choice: Ints, node: int) -> Iterator[Ints]:
    """Yield each choice in which a node takes its subtree to another parent within the limits, fastest link first."""
    links = problem.links
    spare = np.flatnonzero((links.child == node) & links.capacity_mbps.any(axis=1))
    for link in spare[np.argsort(-links.capacity_mbps[spare].sum(axis=1), kind="stable")].tolist():
        moved = choice.copy()
        moved[node] = link
        if link != choice[node] and keeps_limits(problem, moved, node):
            yield moved
