"""A component: trees that hear each other, and so are scheduled together."""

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
from dtdd.radio.interference._model import InterferenceModel
from dtdd.radio.interference.kernels._graph import NO_LINK, InterferenceGraph
from dtdd.scheduling.assembly._placing import TreeSchedule
from dtdd.scheduling.coupled._traffic import LinkTraffic, crossing_of


class InterferenceComponent(NamedTuple):
    trees: Sequence[TreeSchedule]  # Their schedules without interference. Stations and flows are theirs, end to end.
    links: Ints  # Each link's number in the model.
    is_on: Ints  # Which of the trees' flows are in the traffic.
    graph: InterferenceGraph
    traffic: LinkTraffic
    grid: FrameGrid
    is_complete: bool  # Whether every pair that interferes is listed.
    default_work: int  # What the trees' work limit would be by default.


class SubbandSchedule(NamedTuple):
    """A component's schedule: its states, and the subbands of the band that make up each segment, in order."""

    state: Masks  # [stations, segments]
    segment: Ints  # [subbands]
    time: Floats  # [subbands] as a part of the frame
    active: Ints  # [subbands, stations]
    carried: Floats  # [subbands, stations] in Mb/s, over the whole frame

    def supply(self, links: int) -> Floats:
        return np.asarray(np.bincount(self.active.ravel() - NO_LINK, self.carried.ravel(), links + 1)[1:], float)

    def taken(self, subbands: Ints) -> "SubbandSchedule":
        return SubbandSchedule(
            self.state, self.segment[subbands], self.time[subbands], self.active[subbands], self.carried[subbands]
        )


def _component(
    forest: Forest,
    trees: Sequence[TreeSchedule],
    model: InterferenceModel,
    near: Interferers,
    pairs: Ints,
    number: Ints,
    usual_work: int,
    station_of: Ints,
) -> InterferenceComponent:
    """`number` gives the model's links by node and way, and `station_of` each node's number within its component."""
    own = [placed.problem.tree for placed in trees]
    weight, least, demand = (
        np.concatenate([getattr(t, n) for t in own]) for n in ("weight", "min_mbps", "demand_mbps")
    )
    is_on = np.flatnonzero(demand > 0)
    flows = np.concatenate([placed.donor_tree.flows for placed in trees])[is_on]
    access = number[forest.flow_node[flows], forest.flow_direction[flows]]
    links = reached = np.unique(access)
    while len(reached):
        reached = np.setdiff1d(number[model.links.parent[reached], model.links.direction[reached]], [-1])
        reached = reached[~np.isin(reached, links)]
        links = np.union1d(links, reached)
    pairs = pairs[np.isin(near.victim[pairs], links) & np.isin(near.interferer[pairs], links)]
    links = links[np.argsort(station_of[model.links.parent[links]], kind="stable")]
    local = dict(zip(links.tolist(), range(len(links)), strict=True))
    above = number[model.links.parent[links], model.links.direction[links]]
    upstream, access = (np.array([local.get(one, -1) for one in part.tolist()], np.int64) for part in (above, access))
    grids = [placed.problem.grid for placed in trees]
    grid = grids[0]._replace(
        rule=np.concatenate([g.rule for g in grids]), allowed=np.vstack([g.allowed for g in grids])
    )
    air = graph_of(model, near, pairs, links, station_of, grid.rule)
    crossing = crossing_of(upstream, access)
    paths = crossing.T.tocsr()
    reach = (
        np.minimum.reduceat(noise_limited_mbps(air)[paths.indices], paths.indptr[:-1]) if len(flows) else np.empty(0)
    )
    traffic = LinkTraffic(crossing, paths, weight[is_on], least[is_on], demand[is_on], reach, trees[0].problem.alpha)
    return InterferenceComponent(trees, links, is_on, air, traffic, grid, near.lists_all(links), usual_work)


def components_of(
    forest: Forest, trees: Sequence[TreeSchedule], model: InterferenceModel, near: Interferers, usual_work: int
) -> list[InterferenceComponent]:
    tree_of = np.zeros(len(forest.nodes), np.int64)
    station_of = np.full(len(forest.nodes), -1)
    for i, placed in enumerate(trees):
        tree_of[placed.donor_tree.nodes] = i
    ends = (tree_of[model.links.parent[near.victim]], tree_of[model.links.parent[near.interferer]])
    group = connected_components(csr_array((np.ones(len(near.victim)), ends), (len(trees),) * 2), directed=False)[1]
    if not near.lists_all():  # The pairs that are not listed may join any two trees.
        group[:] = 0
    members = [[trees[i] for i in np.flatnonzero(group == one).tolist()] for one in range(group.max() + 1)]
    for own in members:
        nodes = np.concatenate([placed.donor_tree.nodes for placed in own])
        station_of[nodes] = np.arange(len(nodes))
    order = np.argsort(group[ends[0]], kind="stable")
    number = model.links.numbers()
    pairs = np.split(order, np.searchsorted(group[ends[0]][order], np.arange(1, len(members))))
    return [
        _component(forest, own, model, near, part, number, usual_work, station_of)
        for own, part in zip(members, pairs, strict=True)
    ]
