"""The flows that a tree could serve, and the kernels' view of the candidate links."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dtdd.core._arrays import Bools, Floats, Ints
from dtdd.model.network._forest import flows_of
from dtdd.model.network._node import Node
from dtdd.planning.routing._least_loss import TreeChoices, open_paths
from dtdd.planning.routing.kernels._branches import CandidateGraph


class Flows(NamedTuple):
    """Per flow, sorted by node and direction."""

    node: Ints
    direction: Ints
    weight: Floats
    min_mbps: Floats
    demand_mbps: Floats

    @staticmethod
    def of(nodes: Sequence[Node]) -> "Flows":
        rows = [
            (i, flow.direction == "ul", *figures)
            for i, node in enumerate(nodes)
            if node.role == "ue"
            for flow, *figures in flows_of(node)
        ]
        node, direction, *figures = np.array(rows, float).reshape(-1, len(Flows._fields)).T
        return Flows(node.astype(np.int64), direction.astype(np.int64), *figures)

    def served_by(self, choices: TreeChoices, choice: Ints) -> Bools:
        return open_paths(choices, choice)[self.node, self.direction]


def graph_for(choices: TreeChoices, traffic: Flows, served: Bools) -> CandidateGraph:
    links = choices.links
    nodes = len(choices.is_ue)
    flows = Flows._make(column[served] for column in traffic)
    with np.errstate(divide="ignore"):
        return CandidateGraph(
            first_link=np.searchsorted(links.child, np.arange(nodes + 1)),
            parent=links.parent,
            cost=1 / links.capacity_mbps,
            is_ue=choices.is_ue,
            is_pinned=choices.pinned,
            first_flow=np.searchsorted(2 * flows.node + flows.direction, np.arange(2 * nodes + 1)),
            weight=flows.weight,
            min_mbps=flows.min_mbps,
            demand_mbps=flows.demand_mbps,
            max_hops=choices.max_hops,
            max_children=choices.max_children,
        )
