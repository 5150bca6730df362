"""From candidate links to a network: the choice of tree, and how far from the best it can be."""

import math
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from dtdd.core._arrays import Bools, Floats, Ints
from dtdd.core._errors import DtddError
from dtdd.model._names import MULTIPLEXING, SDM
from dtdd.model.network._network import Network
from dtdd.model.options._planning import RoutingOptions
from dtdd.model.options._scheduling import ScheduleSettings, alpha_of, slots_of
from dtdd.model.schedule._schedule import Schedule
from dtdd.planning.candidates._candidates import Candidates, network_of
from dtdd.planning.routing._exhaustive import best_of_all
from dtdd.planning.routing._graph import Flows, graph_for
from dtdd.planning.routing._least_loss import TreeChoices, coverage, least_loss, with_idle_relays
from dtdd.planning.routing._local_search import TreeSearch
from dtdd.planning.routing.kernels._split import split_bound
from dtdd.radio._channel import Channel
from dtdd.scheduling.dispatch._solve import find_schedule

_QUICK_EFFORT = 0.01


class RoutedNetwork(NamedTuple):
    choice: Ints  # Each node's link, or -1.
    network: Network
    schedule: Schedule


class Routing:
    """A tree is chosen for a free frame with the settings' slots, multiplexing and fairness."""

    def __init__(
        self, channel: Channel, links: Candidates, pinned: Bools, settings: ScheduleSettings, limits: RoutingOptions,
        alternatives: int,
    ) -> None:  # fmt: skip
        self.channel = channel
        self.settings = settings
        self.effort = limits.effort
        self.alternatives = alternatives
        nodes = len(channel.nodes)
        self._traffic = Flows.of(channel.nodes)
        needs = np.zeros((nodes, 2), bool)
        needs[self._traffic.node, self._traffic.direction] = True
        needs[~channel.is_ue] = needs.any(axis=0) | ~needs.any()
        self.choices = TreeChoices(
            links=links,
            is_ue=channel.is_ue,
            is_donor=channel.is_donor,
            pinned=pinned,
            needs=needs,
            max_hops=limits.max_hops or nodes + 1,
            max_children=min(limits.max_children or nodes, nodes),
        )
        self.baseline = least_loss(self.choices)
        self._rule = np.array([MULTIPLEXING.index(n.multiplexing or settings.multiplexing) for n in channel.nodes])
        self._slots = slots_of(settings)
        self._alpha = alpha_of(settings.fairness)

    def _router(self, choice: Ints) -> TreeSearch:
        graph = graph_for(self.choices, self._traffic, self._traffic.served_by(self.choices, choice))
        return TreeSearch(self.choices, graph, self._rule, self._slots, self._alpha)

    def network(self, choice: Ints) -> Network:
        return network_of(self.channel, self.choices.links, choice, self.alternatives)

    def _optimised(self) -> Ints:
        found = self._router(self.baseline).optimise(self.baseline, self.effort)
        best = best_of_all(self.choices, self._traffic, self._rule, self._slots, self._alpha, found, self.effort)
        return with_idle_relays(self.choices, best)

    def improved(self, choice: Ints, capacity_mbps: Floats) -> Ints:
        """The best tree near a given one, if the links had other capacities."""
        choices = self.choices._replace(links=self.choices.links._replace(capacity_mbps=capacity_mbps))
        graph = graph_for(choices, self._traffic, self._traffic.served_by(choices, choice))
        router = TreeSearch(choices, graph, self._rule, self._slots, self._alpha)
        return with_idle_relays(choices, router.optimise(choice, self.effort / 2))

    def rerouted(self, kept: Ints, capacity_mbps: Floats, is_fixed: Bools) -> Ints:
        """A quick tree on some of the links, with those capacities. A fixed node has only one of them."""
        links = self.choices.links._replace(capacity_mbps=capacity_mbps).take(kept)
        choices = self.choices._replace(links=links, pinned=self.choices.pinned | is_fixed)
        choice = least_loss(choices)
        if (served := self._traffic.served_by(choices, choice)).any():
            router = TreeSearch(
                choices, graph_for(choices, self._traffic, served), self._rule, self._slots, self._alpha
            )
            choice = router.optimise(choice, _QUICK_EFFORT * self.effort)
        return np.asarray(np.append(kept, -1)[choice])

    def _routed(self, choice: Ints) -> RoutedNetwork:
        network = self.network(choice)
        return RoutedNetwork(choice, network, find_schedule(network, self.settings))

    def route(self, routing: str) -> RoutedNetwork:
        """The optimised tree is kept only if it serves more than the least-loss tree, or schedules better."""
        choice = self._optimised() if routing == "optimised" else self.baseline
        if np.array_equal(choice, self.baseline):
            return self._routed(choice)
        try:
            found = self._routed(choice)
        except DtddError:
            return self._routed(self.baseline)
        if coverage(self.choices, choice) == coverage(self.choices, self.baseline):
            with suppress(DtddError):  # Perhaps only the optimised tree meets the guarantees.
                plain = self.network(self.baseline)
                utility = found.schedule.utility
                in_doubt = find_schedule(plain, self.settings, work_limit=0).bound > utility
                if in_doubt and (rival := find_schedule(plain, self.settings)).utility >= utility:
                    return RoutedNetwork(self.baseline, plain, rival)
        return found

    def bound_score(self, choice: Ints) -> float:
        """No tree on these links serves the same flows better, whatever the limits and the slots."""
        router = self._router(choice)
        if not len(router.graph.weight):
            return -math.inf
        router.start(choice)
        is_sdm = (self._rule == SDM) & ~self.choices.is_donor & ~self.choices.is_ue
        rounds = 4000 if len(choice) < 200 else 500
        start = router.station_prices()
        return split_bound(router.graph, router.top_down(), self.choices.is_donor, is_sdm, start, self._alpha, rounds)


class RoutingState(NamedTuple):
    """A tree in use, with all the links that it could fall back on."""

    routing: Routing
    stated: Candidates  # The routing's links, with the capacities that a network states.
    routed: RoutedNetwork
    network_for: Callable[[Ints], Network]
    settings: ScheduleSettings
