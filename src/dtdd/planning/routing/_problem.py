"""The routing problem: the links and limits that a tree is chosen from, and the flows that it could serve."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dtdd.core._arrays import Bools, Floats, Ints
from dtdd.model.network._forest import flows_of
from dtdd.model.network._node import Node
from dtdd.planning.routing._least_loss import RoutingProblem, open_paths
from dtdd.planning.routing.kernels._forest import CandidateGraph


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
