"""Interference components: groups of donor trees that interfere with each other, and so are scheduled together."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from dtdd.core._arrays import Floats, Ints, Masks
from dtdd.model.network._forest import Forest
from dtdd.model.schedule._layout import FrameGrid
from dtdd.radio.interference._graph import graph_of, noise_limited_mbps
from dtdd.radio.interference._interferers import Interferers
from dtdd.radio.interference._links import LinksInUse
from dtdd.radio.interference._model import InterferenceModel
from dtdd.radio.interference.kernels._graph import NO_LINK, InterferenceGraph
from dtdd.runtime._stop import StopToken
from dtdd.scheduling.assembly._placing import TreeSchedule
from dtdd.scheduling.coupled._traffic import LinkTraffic, crossing_of


class InterferenceComponent(NamedTuple):
    """Trees that are scheduled together. Its stations and flows are theirs, end to end."""

    trees: Sequence[TreeSchedule]  # Their noise-limited schedules.
    links: Ints  # Each link's number in the interference model.
    served_flows: Ints  # Which of the trees' flows are in the traffic.
    graph: InterferenceGraph
    traffic: LinkTraffic
    grid: FrameGrid
    lists_all_pairs: bool  # Whether the graph has every pair that interferes.
    default_work: int  # What the trees' work limit would be by default.
    overhead: Floats | None = None  # [stations, directions] the part of the frame that a carrier takes in any modes

    @property
    def station_ids(self) -> list[str]:
        """The ids of its stations, in order."""
        return [name for tree in self.trees for name in tree.donor_tree.ids]

    @property
    def flows(self) -> Ints:
        """The network's number for each of the trees' flows, served or not."""
        return np.concatenate([tree.donor_tree.flows for tree in self.trees])

    @property
    def noise_limited_state(self) -> Masks:
        """The states [stations, segments] that the trees were given without interference."""
        return np.vstack([tree.state for tree in self.trees])

    @property
    def max_links_per_station(self) -> int:
        """How many links to children the busiest station has."""
        return int(np.diff(self.graph.first_link).max())

    @property
    def effort(self) -> float:
        """The work limit, as a multiple of the default."""
        return self.trees[0].problem.work_limit / self.default_work

    @property
    def stop_token(self) -> StopToken:
        """The request's clock and stop flag."""
        return self.trees[0].problem.stop_token

    def restricted(self, loads: Masks, start: Masks) -> "InterferenceComponent":
        """The component with only some loads allowed, and states within them to start from: [stations, segments]."""
        allowed = self.grid.allowed & loads
        ends = np.cumsum([len(tree.state) for tree in self.trees])[:-1]
        parts = zip(self.trees, np.split(allowed, ends), np.split(start & allowed, ends), strict=True)
        trees = [tree._replace(problem=tree.problem.with_allowed(mask), state=state) for tree, mask, state in parts]
        return self._replace(trees=trees, grid=self.grid._replace(allowed=allowed))


class SubbandSchedule(NamedTuple):
    """A component's schedule: its states, and the subbands that make up each slot segment, in order."""

    state: Masks  # [stations, segments]
    segment: Ints  # [subbands]
    time: Floats  # [subbands] as a part of the frame
    active: Ints  # [subbands, stations] each one's activation set
    carried_mbps: Floats  # [subbands, stations] averaged over the whole frame

    def sum_per_link(self, values: Floats, links: int) -> Floats:
        """Add up values [subbands, stations] by the link that each station has on."""
        return np.asarray(np.bincount(self.active.ravel() - NO_LINK, values.ravel(), links + 1)[1:], float)

    def supply_mbps(self, links: int) -> Floats:
        """What each link carries over all subbands."""
        return self.sum_per_link(self.carried_mbps, links)

    def take(self, subbands: Ints) -> "SubbandSchedule":
        """Some of the subbands, in the given order."""
        return SubbandSchedule(
            self.state, self.segment[subbands], self.time[subbands], self.active[subbands], self.carried_mbps[subbands]
        )

    def reordered(self, state: Masks, new_segment: Ints) -> "SubbandSchedule":
        """The schedule with each segment moved to a new place [segments], and the states that go with that."""
        moved = self._replace(state=state, segment=new_segment[self.segment])
        return moved.take(np.argsort(moved.segment, kind="stable"))


class _Numbering(NamedTuple):
    link_of: Ints  # [nodes, 2] the model's number for the link to each node's parent, or -1
    station_of: Ints  # [nodes] each station's number within its component


def _links_to_donors(in_use: LinksInUse, link_of: Ints, access: Ints) -> Ints:
    """Some access links, and all links between them and their donors, sorted."""
    links = np.unique(access)
    reached = links
    while len(reached):
        reached = np.setdiff1d(link_of[in_use.parent[reached], in_use.direction[reached]], [-1])
        reached = reached[~np.isin(reached, links)]
        links = np.union1d(links, reached)
    return links


def _positions(wanted: Ints, links: Ints) -> Ints:
    """Where each wanted link is among `links`, or -1."""
    position = dict(zip(links.tolist(), range(len(links)), strict=True))
    return np.array([position.get(link, -1) for link in wanted.tolist()], np.int64)


def _traffic_of(
    trees: Sequence[TreeSchedule], served_flows: Ints, crossing: csr_array, graph: InterferenceGraph
) -> LinkTraffic:
    paths = crossing.T.tocsr()
    bottleneck_mbps = np.empty(0)
    if len(served_flows):
        bottleneck_mbps = np.minimum.reduceat(noise_limited_mbps(graph)[paths.indices], paths.indptr[:-1])
    return LinkTraffic(
        crossing=crossing,
        paths=paths,
        weight=np.concatenate([tree.problem.tree.weight for tree in trees])[served_flows],
        min_mbps=np.concatenate([tree.problem.tree.min_mbps for tree in trees])[served_flows],
        demand_mbps=np.concatenate([tree.problem.tree.demand_mbps for tree in trees])[served_flows],
        bottleneck_mbps=bottleneck_mbps,
        alpha=trees[0].problem.alpha,
        fixed_mbps=np.zeros(len(graph.parent)),
    )


def _component_of(
    forest: Forest,
    trees: Sequence[TreeSchedule],
    model: InterferenceModel,
    interferers: Interferers,
    pairs: Ints,
    numbering: _Numbering,
    default_work: int,
) -> InterferenceComponent:
    in_use = model.links
    link_of, station_of = numbering
    served_flows = np.flatnonzero(np.concatenate([tree.problem.tree.demand_mbps for tree in trees]) > 0)
    flows = np.concatenate([tree.donor_tree.flows for tree in trees])[served_flows]
    access = link_of[forest.flow_node[flows], forest.flow_direction[flows]]
    links = _links_to_donors(in_use, link_of, access)
    pairs = pairs[np.isin(interferers.victim[pairs], links) & np.isin(interferers.interferer[pairs], links)]
    links = links[np.argsort(station_of[in_use.parent[links]], kind="stable")]
    upstream = link_of[in_use.parent[links], in_use.direction[links]]
    grids = [tree.problem.grid for tree in trees]
    grid = grids[0]._replace(
        rule=np.concatenate([grid.rule for grid in grids]), allowed=np.vstack([grid.allowed for grid in grids])
    )
    graph = graph_of(model, interferers, pairs, links, station_of, grid.rule)
    crossing = crossing_of(_positions(upstream, links), _positions(access, links))
    return InterferenceComponent(
        trees=trees,
        links=links,
        served_flows=served_flows,
        graph=graph,
        traffic=_traffic_of(trees, served_flows, crossing, graph),
        grid=grid,
        lists_all_pairs=interferers.lists_all(links),
        default_work=default_work,
    )


def components_of(
    forest: Forest, trees: Sequence[TreeSchedule], model: InterferenceModel, interferers: Interferers, default_work: int
) -> list[InterferenceComponent]:
    """Split the trees into the connected components of the graph in which two are joined if their links interfere."""
    tree_of = np.zeros(len(forest.nodes), np.int64)
    for i, tree in enumerate(trees):
        tree_of[tree.donor_tree.nodes] = i
    victim_tree = tree_of[model.links.parent[interferers.victim]]
    interferer_tree = tree_of[model.links.parent[interferers.interferer]]
    joined = csr_array((np.ones(len(victim_tree)), (victim_tree, interferer_tree)), (len(trees), len(trees)))
    label = connected_components(joined, directed=False)[1]
    if not interferers.lists_all():  # The pairs that are not listed may join any two trees.
        label[:] = 0
    groups = [[trees[i] for i in np.flatnonzero(label == number).tolist()] for number in range(label.max() + 1)]
    station_of = np.full(len(forest.nodes), -1)
    for group in groups:
        nodes = np.concatenate([tree.donor_tree.nodes for tree in group])
        station_of[nodes] = np.arange(len(nodes))
    numbering = _Numbering(model.links.numbers(), station_of)
    order = np.argsort(label[victim_tree], kind="stable")
    pairs_per_group = np.split(order, np.searchsorted(label[victim_tree][order], np.arange(1, len(groups))))
    return [
        _component_of(forest, group, model, interferers, pairs, numbering, default_work)
        for group, pairs in zip(groups, pairs_per_group, strict=True)
    ]
