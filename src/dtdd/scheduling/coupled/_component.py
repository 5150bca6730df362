"""A component: trees that hear each other, and so are scheduled together."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from dtdd.core._arrays import Floats, Ints, Masks
from dtdd.model._names import DL, SDM
from dtdd.model.network._forest import Forest
from dtdd.model.schedule._layout import FrameGrid
from dtdd.radio.capacity._rates import capacity_mbps, sinr_steps_db
from dtdd.radio.interference._inr import InrSource, LinkSinr
from dtdd.radio.interference._neighbours import Interferers
from dtdd.radio.interference.kernels._graph import NO_LINK, InterferenceGraph
from dtdd.scheduling.assembly._placing import TreeSchedule
from dtdd.scheduling.coupled._traffic import LinkTraffic, crossing_of


class InterferenceComponent(NamedTuple):
    trees: Sequence[TreeSchedule]  # Their schedules without interference. Stations and flows are theirs, end to end.
    links: Ints  # Each link's number in the Hearing.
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


def rate_model(quality: LinkSinr, links: Ints) -> dict[str, Floats | Ints | float]:
    rates = quality.rates.of(links)
    radio = rates.models[0]
    steps_db = [sinr_steps_db(model) for model in rates.models]
    first_step = np.cumsum([0, *map(len, steps_db)])
    is_stepped = (np.diff(first_step) > 0)[rates.model_of]
    loss_db = np.where(is_stepped, 0.0, radio.shannon_loss_db)
    stated_db = np.nan_to_num(quality.stated_sinr_db[links])
    snr_db = np.nan_to_num(quality.snr_db[links])
    most_units = (radio.cap_bps_per_hz or math.inf) * math.log(2)
    smooth_units = np.minimum(np.log1p(10 ** (0.1 * (stated_db - loss_db))), most_units)
    units = np.where(is_stepped, rates.capacity_mbps(stated_db, np.full(len(links), DL)), smooth_units)
    step_units = [
        capacity_mbps(m, db + 1e-9, np.full(len(db), DL)) for m, db in zip(rates.models, steps_db, strict=True)
    ]
    return {
        "alone_mbps": quality.capacity_mbps(links, np.zeros(len(links))),
        "snr": 10 ** (0.1 * (snr_db - loss_db)),
        "mbps_per_nat": quality.stated_mbps[links] / np.maximum(units, 1e-300),
        "max_nats": most_units,
        "first_step": first_step[rates.model_of],
        "end_step": first_step[rates.model_of + 1],
        "step_sinr": 10 ** (0.1 * np.concatenate(steps_db)) * (1 + 1e-9),  # So that rounding cannot cost a step.
        "step_nats": np.concatenate(step_units),
    }


def graph_of(
    hearing: InrSource, near: Interferers, pairs: Ints, links: Ints, station_of: Ints, rule: Ints
) -> InterferenceGraph:
    parent = station_of[hearing.links.parent[links]]
    child = station_of[hearing.links.child[links]]
    sorter = np.argsort(links)
    victim, other = (sorter[np.searchsorted(links, ends[pairs], sorter=sorter)] for ends in (near.victim, near.other))
    order = np.lexsort((victim, -near.inr[pairs], other))
    return InterferenceGraph(
        first_link=np.searchsorted(parent, np.arange(len(rule) + 1)),
        parent=parent,
        child=child,
        direction=hearing.links.direction[links],
        child_seat=np.where(child < 0, 2 * parent, 2 * child + (rule[child] == SDM)),
        unlisted_inr=near.unlisted_inr[links],
        first_victim=np.searchsorted(other[order], np.arange(len(links) + 1)),
        victim=victim[order].astype(np.uint32),
        inr=near.inr[pairs][order],
        **rate_model(hearing.quality, links),  # type: ignore[arg-type]
    )


def _component(
    forest: Forest,
    trees: Sequence[TreeSchedule],
    hearing: InrSource,
    near: Interferers,
    pairs: Ints,
    number: Ints,
    usual_work: int,
    station_of: Ints,
) -> InterferenceComponent:
    """`number` gives the Hearing's links by node and way, and `station_of` each node's number within its component."""
    own = [placed.problem.tree for placed in trees]
    weight, least, demand = (
        np.concatenate([getattr(t, n) for t in own]) for n in ("weight", "min_mbps", "demand_mbps")
    )
    is_on = np.flatnonzero(demand > 0)
    flows = np.concatenate([placed.donor_tree.flows for placed in trees])[is_on]
    access = number[forest.flow_node[flows], forest.flow_direction[flows]]
    links = reached = np.unique(access)
    while len(reached):
        reached = np.setdiff1d(number[hearing.links.parent[reached], hearing.links.direction[reached]], [-1])
        reached = reached[~np.isin(reached, links)]
        links = np.union1d(links, reached)
    pairs = pairs[np.isin(near.victim[pairs], links) & np.isin(near.other[pairs], links)]
    links = links[np.argsort(station_of[hearing.links.parent[links]], kind="stable")]
    local = dict(zip(links.tolist(), range(len(links)), strict=True))
    above = number[hearing.links.parent[links], hearing.links.direction[links]]
    upstream, access = (np.array([local.get(one, -1) for one in part.tolist()], np.int64) for part in (above, access))
    grids = [placed.problem.grid for placed in trees]
    grid = grids[0]._replace(
        rule=np.concatenate([g.rule for g in grids]), allowed=np.vstack([g.allowed for g in grids])
    )
    air = graph_of(hearing, near, pairs, links, station_of, grid.rule)
    crossing = crossing_of(upstream, access)
    paths = crossing.T.tocsr()
    reach = np.minimum.reduceat(air.alone_mbps[paths.indices], paths.indptr[:-1]) if len(flows) else np.empty(0)
    traffic = LinkTraffic(crossing, paths, weight[is_on], least[is_on], demand[is_on], reach, trees[0].problem.alpha)
    return InterferenceComponent(
        trees, links, is_on, air, traffic, grid, not near.unlisted_inr[links].any(), usual_work
    )


def components_of(
    forest: Forest, trees: Sequence[TreeSchedule], hearing: InrSource, near: Interferers, usual_work: int
) -> list[InterferenceComponent]:
    tree_of = np.zeros(len(forest.nodes), np.int64)
    station_of = np.full(len(forest.nodes), -1)
    for i, placed in enumerate(trees):
        tree_of[placed.donor_tree.nodes] = i
    ends = (tree_of[hearing.links.parent[near.victim]], tree_of[hearing.links.parent[near.other]])
    group = connected_components(csr_array((np.ones(len(near.inr)), ends), (len(trees),) * 2), directed=False)[1]
    if near.unlisted_inr.any():  # The pairs that are not listed may join any two trees.
        group[:] = 0
    members = [[trees[i] for i in np.flatnonzero(group == one).tolist()] for one in range(group.max() + 1)]
    for own in members:
        nodes = np.concatenate([placed.donor_tree.nodes for placed in own])
        station_of[nodes] = np.arange(len(nodes))
    order = np.argsort(group[ends[0]], kind="stable")
    number = hearing.links.numbers()
    pairs = np.split(order, np.searchsorted(group[ends[0]][order], np.arange(1, len(members))))
    return [
        _component(forest, own, hearing, near, part, number, usual_work, station_of)
        for own, part in zip(members, pairs, strict=True)
    ]
