"""The cluster relaxation: each cluster supplies its links from its own activation sets, and hears nothing outside.

A real schedule gives every cluster such sets, at rates that are no higher, so the relaxation's dual bounds it.
"""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_array

from dtdd.core._arrays import Bools, Floats, Ints
from dtdd.radio.interference._graph import noise_limited_mbps
from dtdd.radio.interference.kernels._graph import NO_LINK, InterferenceGraph
from dtdd.scheduling.coupled._component import InterferenceComponent, SubbandSchedule
from dtdd.scheduling.coupled._enumeration import links_allowed
from dtdd.scheduling.coupled._first_order_master import FirstOrderMaster, SetPool
from dtdd.scheduling.coupled._traffic import for_kernel, load_matrix
from dtdd.scheduling.coupled.kernels._cluster_pricing import ClusterLinks, best_revenue, improve_choices

_PASSES = 2
_RESTARTS_PER_ROUND = 2
_STEPS_PER_WORK = 8  # Passes over one entry of the master that take as long as one unit of pricing.
_PYTHON_WORK_PER_ROUND = 50_000
_FRESH_STRIDE = 4  # Each round also starts from one in this many links, alone on air.
_KEPT_REVENUE = 0.95  # A set without time stays if it earns this part of its group's price.
_SMOOTHING = 0.6
_SHARES_PER_GROUP = 4
_ROUNDING_MARGIN = 1 + 1e-8


class _Group(NamedTuple):
    """One cluster in the segments that allow the same links. The master has a row for each cluster's copy of a link."""

    cluster: ClusterLinks
    first_copy: int
    is_allowed: Bools  # [its links]
    time: float  # As a part of the frame.

    def prices(self, copy_price: Floats) -> Floats:
        """The prices of its links; 0 for one that cannot run."""
        return np.asarray(copy_price[self.first_copy : self.first_copy + len(self.is_allowed)] * self.is_allowed)


class ExactPricing(NamedTuple):
    """A bound on the score, and whether a cluster's search was cut short."""

    bound: float
    is_cut_short: bool


def _alone(cluster: ClusterLinks, links: Ints) -> Ints:
    """For each of some of a cluster's links, the choice that has only that one."""
    choices = np.full((len(links), len(cluster.first_link) - 1), NO_LINK)
    choices[np.arange(len(links)), np.searchsorted(cluster.first_link, links, side="right") - 1] = links
    return choices


def _by_revenue(graph: InterferenceGraph, cluster: ClusterLinks, price: Floats) -> tuple[ClusterLinks, Ints]:
    """The cluster with only links that earn something, in the order that prunes best; and where those links were.

    Places go by the dearest link that touches their station, which keeps a backhaul's two ends together.
    """
    alone = price * noise_limited_mbps(graph)[cluster.link]
    place = graph.parent[cluster.link]
    dearest = np.zeros(len(graph.first_link))  # The last is for the UEs.
    np.maximum.at(dearest, np.append(place, graph.child[cluster.link]), np.tile(alone, 2))
    order = np.lexsort((-alone, place, -dearest[place]))
    order = order[alone[order] > 0]
    first_link = np.flatnonzero(np.diff(place[order], prepend=-1, append=-2))
    return ClusterLinks(cluster.link[order], first_link, cluster.pair_inr[np.ix_(order, order)]), order


class ClusterRelaxation:
    """Column generation on the relaxation for one division into clusters."""

    def __init__(
        self,
        component: InterferenceComponent,
        clusters: Sequence[ClusterLinks],
        start: SubbandSchedule,
        link_price: Floats,
    ) -> None:
        """The first sets are those of a real schedule."""
        self._component = component
        self._link = np.concatenate([cluster.link for cluster in clusters])  # Of each copy.
        self._places = max(len(cluster.first_link) - 1 for cluster in clusters)
        grid = component.grid
        allows_link, segment_class = np.unique(
            links_allowed(component.graph, grid.allowed.T), axis=0, return_inverse=True
        )
        class_time = (np.bincount(segment_class, grid.length) / grid.frame_symbols).tolist()
        first_copies = np.cumsum([0, *(len(cluster.link) for cluster in clusters)]).tolist()
        self._groups = [
            _Group(cluster, first_copy, is_allowed[cluster.link], time)
            for cluster, first_copy in zip(clusters, first_copies, strict=False)
            for is_allowed, time in zip(allows_link, class_time, strict=True)
        ]
        self.work = 0
        self._rounds = 0
        self._master = self._first_master(start, segment_class[start.segment], len(class_time), link_price)
        self._copy_price = self._master.link_price.copy()  # Smoothed over the rounds.

    def _first_master(
        self, start: SubbandSchedule, subband_class: Ints, classes: int, link_price: Floats
    ) -> FirstOrderMaster:
        graph = self._component.graph
        traffic = self._component.traffic
        links = len(graph.parent)
        pools = []
        times = []
        for number, group in enumerate(self._groups):
            cluster = group.cluster
            subbands = np.flatnonzero(subband_class == number % classes)
            local = np.full(links + 1, NO_LINK)
            local[cluster.link] = np.arange(len(cluster.link))
            on_air = local[start.active[np.ix_(subbands, graph.parent[cluster.link[cluster.first_link[:-1]]])]]
            choices = np.vstack([on_air, np.full(on_air.shape[1], NO_LINK)])  # So that no group is empty.
            pools.append(self._improved(number, choices, np.zeros(len(self._link)), passes=0))
            times.append(np.append(start.time[subbands], 0.0))
        supply_mbps = start.supply_mbps(links)
        demand = traffic.demand_columns(traffic.score(supply_mbps))
        on_copies = csc_array(load_matrix(demand)[self._link])
        return FirstOrderMaster(
            demand._replace(on_links=for_kernel(on_copies), fixed_mbps=demand.fixed_mbps[self._link]),
            np.array([group.time for group in self._groups]),
            SetPool.joined(pools),
            np.concatenate(times),
            traffic.column_values(supply_mbps),
            (link_price / np.bincount(self._link))[self._link],
        )

    def _improved(self, number: int, choices: Ints, copy_price: Floats, passes: int = _PASSES) -> SetPool:
        """The sets that local search reaches from some choices in a group."""
        group = self._groups[number]
        places = choices.shape[1]
        pool = SetPool(
            group=np.full(len(choices), number),
            active=np.full((len(choices), self._places), NO_LINK),
            rate_mbps=np.zeros((len(choices), self._places)),
        )
        price = group.prices(copy_price)
        pool.rate_mbps[:, :places] = improve_choices(self._component.graph, group.cluster, price, choices, passes)
        pool.active[:, :places] = np.where(choices == NO_LINK, NO_LINK, choices + group.first_copy)
        return pool

    def _renew(self, new_pools: Sequence[SetPool]) -> None:
        master = self._master
        pool = master.pool
        is_kept = pool.revenue(master.link_price) >= _KEPT_REVENUE * master.group_price[pool.group]
        is_kept[master.sets_in_use()] = True
        master.renew(np.flatnonzero(is_kept), *new_pools)

    def _starts(self, number: int, in_use: SetPool) -> Ints:
        """The choices that a group's local search starts from: its sets in use, and a few single links in turn."""
        group = self._groups[number]
        active = in_use.active[in_use.group == number, : len(group.cluster.first_link) - 1]
        links = np.arange(self._rounds % _FRESH_STRIDE, len(group.is_allowed), _FRESH_STRIDE)
        return np.vstack(
            [np.where(active == NO_LINK, NO_LINK, active - group.first_copy), _alone(group.cluster, links)]
        )

    def generate(self) -> None:
        """One round: improve the master's answer, and add the sets that local search finds at its prices."""
        master = self._master
        self.work += master.improve(_RESTARTS_PER_ROUND) // _STEPS_PER_WORK
        self.work += _PYTHON_WORK_PER_ROUND
        self._rounds += 1
        self._copy_price += max(1 - _SMOOTHING, 1 / self._rounds) * (master.link_price - self._copy_price)
        in_use = master.pool.take(master.sets_in_use())
        jobs = []
        for number, group in enumerate(self._groups):
            choices = self._starts(number, in_use)
            jobs.append(functools.partial(self._improved, number, choices, master.link_price))
            self.work += len(choices) * len(group.is_allowed) * (_PASSES + 1)
        self._renew(self._component.stop_token.run(jobs))

    def _price_exactly(self, number: int, max_work: int) -> tuple[float, SetPool, int]:
        """A bound on what a group's sets earn, its best set, and the work."""
        component = self._component
        group = self._groups[number]
        cluster = group.cluster
        price = group.prices(self._copy_price)
        ordered, order = _by_revenue(component.graph, cluster, price)
        revenue, on_air, work = best_revenue(
            component.graph, ordered, price[order], max_work, component.stop_token.flag
        )
        choice = _alone(cluster, order[on_air[on_air != NO_LINK]]).max(axis=0, initial=NO_LINK, keepdims=True)
        return revenue, self._improved(number, choice, self._copy_price, passes=0), work

    @property
    def link_price(self) -> Floats:
        """Each link's smoothed price: the sum over its copies."""
        return np.asarray(np.bincount(self._link, self._copy_price), float)

    @property
    def load_mbps(self) -> Floats:
        """What the master's flows put on each link."""
        return np.asarray(np.bincount(self._link, self._master.load_mbps) / np.bincount(self._link))

    def _bound(self, revenues: Sequence[float]) -> float:
        max_revenue = math.fsum(group.time * revenue for group, revenue in zip(self._groups, revenues, strict=True))
        return self._component.traffic.bound_at_best_scale(self.link_price, max_revenue * _ROUNDING_MARGIN)

    def prove(self, max_work: int) -> ExactPricing:
        """Bound the score at the smoothed prices, and add each group's best set to the master.

        max_work: about the most to spend. A few groups take most of it, so each may have several times its share.
        """
        groups = len(self._groups)
        max_work_each = max(min(_SHARES_PER_GROUP * max_work // groups, max_work), 1)
        jobs = [functools.partial(self._price_exactly, number, max_work_each) for number in range(groups)]
        revenues, pools, works = zip(*self._component.stop_token.run(jobs), strict=True)
        self._renew(pools)
        self.work += sum(works)
        return ExactPricing(self._bound(revenues), max(works) >= max_work_each)

    def estimate(self) -> float:
        """What `prove` would give if the master had each group's best set already. This proves nothing."""
        pool = self._master.pool
        revenues = np.zeros(len(self._groups))
        np.maximum.at(revenues, pool.group, pool.revenue(self._copy_price))
        return self._bound(revenues.tolist())
