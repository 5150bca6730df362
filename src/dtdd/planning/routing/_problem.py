"""The routing problem: the links and limits that a tree is chosen from, and the flows that it could serve."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dtdd.core._arrays import Bools, Floats, Ints
from dtdd.model.network._forest import along_paths, flows_of
from dtdd.model.network._node import Node
from dtdd.planning.candidates._candidates import Candidates
from dtdd.planning.routing.kernels._forest import CandidateGraph


class RoutingProblem(NamedTuple):
    """The candidate links and the limits that a tree is chosen under. The masks are per node."""

    links: Candidates
    is_ue: Bools
    is_donor: Bools
    is_pinned: Bools  # A pinned node has one candidate, which no limit forbids.
    needs: Bools  # [nodes, 2] the directions in which the node's link may have to carry something.
    max_hops: int
    max_children: int


def parents_under(problem: RoutingProblem, choice: Ints) -> Ints:
    """Return each node's parent under a choice of links, or -1."""
    return np.where(choice >= 0, problem.links.parent[choice], -1)


def open_paths(problem: RoutingProblem, choice: Ints) -> Bools:
    """Return [nodes, 2]: whether a node has a path to a donor on which every link has capacity in that direction."""
    attached = np.flatnonzero(choice >= 0)
    has_capacity = np.repeat(problem.is_donor[:, None], 2, axis=1)
    has_capacity[attached] = problem.links.capacity_mbps[choice[attached]] > 0
    parent = np.arange(len(choice))
    parent[attached] = problem.links.parent[choice[attached]]
    return along_paths(has_capacity, parent, len(choice))


def coverage(problem: RoutingProblem, choice: Ints) -> int:
    """Count the pairs of a UE and a direction that need a path to a donor and have one."""
    return int((open_paths(problem, choice) & problem.needs)[problem.is_ue].sum())


class Flows(NamedTuple):
    """The UEs' flows as columns, sorted by node and direction."""

    node: Ints
    direction: Ints
    weight: Floats
    min_mbps: Floats
    demand_mbps: Floats

    @staticmethod
    def from_nodes(nodes: Sequence[Node]) -> "Flows":
        """List the flows of all the UEs among the nodes."""
        rows = [
            (i, flow.direction == "ul", weight, min_mbps, demand_mbps)
            for i, node in enumerate(nodes)
            if node.role == "ue"
            for flow, weight, min_mbps, demand_mbps in flows_of(node)
        ]
        node, direction, weight, min_mbps, demand_mbps = np.array(rows, float).reshape(-1, len(Flows._fields)).T
        return Flows(node.astype(np.int64), direction.astype(np.int64), weight, min_mbps, demand_mbps)

    def served_by(self, problem: RoutingProblem, choice: Ints) -> Bools:
        """Mark the flows that have a path to a donor under a choice of parents."""
        return open_paths(problem, choice)[self.node, self.direction]


def candidate_graph(problem: RoutingProblem, flows: Flows, choice: Ints) -> CandidateGraph:
    """Return the problem as the kernels take it, with only the flows that a choice of parents serves."""
    links = problem.links
    nodes = len(problem.is_ue)
    is_served = flows.served_by(problem, choice)
    served = Flows._make(column[is_served] for column in flows)
    with np.errstate(divide="ignore"):
        return CandidateGraph(
            first_link=np.searchsorted(links.child, np.arange(nodes + 1)),
            parent=links.parent,
            airtime=1 / links.capacity_mbps,
            is_ue=problem.is_ue,
            is_pinned=problem.is_pinned,
            first_flow=np.searchsorted(2 * served.node + served.direction, np.arange(2 * nodes + 1)),
            weight=served.weight,
            min_mbps=served.min_mbps,
            demand_mbps=served.demand_mbps,
            max_hops=problem.max_hops,
            max_children=problem.max_children,
        )
