"""The paths that data can take, and handover between them.

A UE that may hand over stands in the tree once more under each alternative station, with traffic on one copy
at a time. So the tree never changes, and neither do the scheduler's arrays.
"""

import dataclasses
from typing import Any

import numpy as np

from dtdd.core._arrays import Bools, Floats, Ints
from dtdd.core._errors import warn
from dtdd.model.network._columns import NodeColumns
from dtdd.model.network._forest import Forest
from dtdd.model.network._network import Network, forest_of
from dtdd.simulation.kernels._queues import Queues


class Routes:
    """Every path that a flow may take.

    `forest` has the network's nodes and then the copies, and its flows are the routes.
    """

    def __init__(self, network: Network, handover: bool) -> None:
        home = forest_of(network)
        nodes = list(network.nodes)
        self.owner = list(range(len(nodes)))
        self.names = [node.id for node in nodes]
        for i, node in enumerate(network.nodes):
            if not handover or home.depth[i] <= 0:
                continue
            for k, alternative in enumerate(node.alternatives):
                if home.depth[home.index[alternative.parent]] >= 0:
                    link: dict[str, Any] = dataclasses.asdict(alternative) | {"dl_budget": None, "ul_budget": None}
                    nodes.append(dataclasses.replace(node, id=f"{node.id}\0{k}", **link))
                    self.owner.append(i)
                    self.names.append(f"{node.id} at {alternative.parent}")
        if handover and len(nodes) == len(network.nodes):
            warn("no UE lists alternatives, so there will be no handover; dtdd drop and dtdd plan list some.")
        forest = Forest(NodeColumns.of(nodes)) if len(nodes) > len(network.nodes) else home
        self.forest = forest
        index = {flow: number for number, flow in enumerate(home.flows)}
        owners = (nodes[self.owner[node]].id for node in forest.flow_node.tolist())
        self.flow = np.array(
            [index[route._replace(ue=ue)] for route, ue in zip(forest.flows, owners, strict=True)], np.int64
        )
        self.first_hop, self.link = forest.hops()

    def min_on_path(self, per_link: Floats) -> Floats:
        """The least of some per-link values along each route, or 0 where there is no path."""
        bottleneck = np.minimum.reduceat(np.append(per_link[self.link], np.inf), self.first_hop)[:-1]
        return np.where(np.diff(self.first_hop) > 0, bottleneck, 0.0)


class Handover:
    """Moves a UE to a better station while its own path has under half its capacity, and back when that recovers."""

    def __init__(self, routes: Routes, served: Bools, delay_s: float) -> None:
        self.routes = routes
        self.delay_s = delay_s
        self.count = 0
        self.counted = served[routes.flow]
        self.owner = np.array(routes.owner)
        self.current = np.arange(self.owner.max() + 1)
        self.wanted = self.current.copy()
        self.since_s = np.zeros(len(self.current))
        self.clear_mbps = self._path_mbps(routes.forest.capacity_mbps.ravel())
        self.changes_seen = -1

    def _path_mbps(self, capacity_mbps: Floats) -> Floats:
        bottleneck = self.routes.min_on_path(capacity_mbps) * self.counted
        return np.bincount(self.routes.forest.flow_node, bottleneck, len(self.owner)).astype(float)

    def _choose_stations(self, capacity_mbps: Floats, now_s: float) -> None:
        path_mbps = self._path_mbps(capacity_mbps)
        nodes = len(self.current)
        path_mbps[:nodes][path_mbps[:nodes] > self.clear_mbps[:nodes] / 2] = np.inf
        elsewhere = self.current[self.owner] != np.arange(len(path_mbps))  # A tie is no reason to move.
        order = np.lexsort((elsewhere, -path_mbps, self.owner))
        wanted = order[np.unique(self.owner[order], return_index=True)[1]]
        self.since_s[wanted != self.wanted] = now_s
        self.wanted = wanted

    def update(self, route: Ints, queues: Queues, now_s: float) -> None:
        """Hand over the UEs whose delay has passed. Data that is left on the old path is sent again from its source."""
        if queues.next_change[0] != self.changes_seen:
            self.changes_seen = queues.next_change[0]
            self._choose_stations(queues.capacity_mbps, now_s)
        routes = self.routes
        queue = queues.hops.queue_mbit
        for ue in np.flatnonzero((self.wanted != self.current) & (now_s - self.since_s >= self.delay_s - 1e-10)):
            self.current[ue] = self.wanted[ue]
            self.count += 1
            for new in np.flatnonzero((routes.forest.flow_node == self.wanted[ue]) & self.counted).tolist():
                old = route[routes.flow[new]]
                left = queue[routes.first_hop[old] : routes.first_hop[old + 1]]
                queue[routes.first_hop[new]] = left.sum()
                left[:] = 0.0
                route[routes.flow[new]] = new
