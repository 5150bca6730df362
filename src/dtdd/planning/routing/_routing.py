"""Choose and schedule a tree on given candidate links, and bound what any other tree could give."""

import functools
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
from dtdd.planning.candidates._candidates import Candidates
from dtdd.planning.candidates._network import build_network
from dtdd.planning.routing._exhaustive import search_exhaustively
from dtdd.planning.routing._least_loss import route_least_loss, with_idle_relays
from dtdd.planning.routing._local_search import TreeSearch
from dtdd.planning.routing._problem import Flows, RoutingProblem, candidate_graph, coverage
from dtdd.planning.routing.kernels._lagrangian_bound import multipath_bound
from dtdd.radio._channel import Channel
from dtdd.scheduling.dispatch._solve import find_schedule

_REROUTE_EFFORT = 0.01  # As a share of the plan's.


class RoutedNetwork(NamedTuple):
    """A choice of parents, the network that it makes, and that network's schedule."""

    choice: Ints  # Each node's link, or -1.
    network: Network
    schedule: Schedule


class Router:
    """Chooses trees on one set of candidate links.

    A tree is chosen for a frame without a TDD pattern, with the settings' slots, multiplexing and fairness.
    """

    def __init__(
        self,
        channel: Channel,
        links: Candidates,
        is_pinned: Bools,
        settings: ScheduleSettings,
        options: RoutingOptions,
        max_alternatives: int = 0,
    ) -> None:
        self.channel = channel
        self.settings = settings
        self.effort = options.effort
        self._max_alternatives = max_alternatives
        self._flows = Flows.from_nodes(channel.nodes)
        nodes = len(channel.nodes)
        needs = np.zeros((nodes, 2), bool)
        needs[self._flows.node, self._flows.direction] = True
        # A station needs each direction that any UE does, or both if there is no traffic.
        needs[~channel.is_ue] = needs.any(axis=0) if needs.any() else True
        self.problem = RoutingProblem(
            links=links,
            is_ue=channel.is_ue,
            is_donor=channel.is_donor,
            is_pinned=is_pinned,
            needs=needs,
            max_hops=options.max_hops or nodes + 1,
            max_children=min(options.max_children or nodes, nodes),
        )
        self._rule = np.array(
            [MULTIPLEXING.index(node.multiplexing or settings.multiplexing) for node in channel.nodes]
        )
        self._slots = slots_of(settings)
        self._alpha = alpha_of(settings.fairness)

    @functools.cached_property
    def least_loss_choice(self) -> Ints:
        """The tree that the paper's rule gives."""
        return route_least_loss(self.problem)

    def _local_search(self, problem: RoutingProblem, choice: Ints) -> TreeSearch:
        """Set up a local search among the trees that serve the same flows as a choice."""
        return TreeSearch(problem, candidate_graph(problem, self._flows, choice), self._rule, self._slots, self._alpha)

    def build_network(self, choice: Ints) -> Network:
        """Return the network that a choice of parents makes, with this router's capacities."""
        return build_network(self.channel, self.problem.links, choice, self._max_alternatives)

    def _optimise(self) -> Ints:
        """Improve the least-loss tree by local search, and then exhaustively if the case is tiny."""
        problem = self.problem
        choice = self._local_search(problem, self.least_loss_choice).optimise(self.least_loss_choice, self.effort)
        choice = search_exhaustively(problem, self._flows, self._rule, self._slots, self._alpha, choice, self.effort)
        return with_idle_relays(problem, choice)

    def reoptimise(self, choice: Ints, capacity_mbps: Floats) -> Ints:
        """Improve a choice by local search, as if the links had other capacities."""
        problem = self.problem._replace(links=self.problem.links._replace(capacity_mbps=capacity_mbps))
        return with_idle_relays(problem, self._local_search(problem, choice).optimise(choice, self.effort / 2))

    def reroute(self, usable_links: Ints, capacity_mbps: Floats, is_fixed: Bools) -> Ints:
        """Quickly choose a tree that has only some of the links, at other capacities. Returns the choice.

        A fixed node is treated as pinned, so only one of its links may be usable.
        """
        links = self.problem.links._replace(capacity_mbps=capacity_mbps).take(usable_links)
        problem = self.problem._replace(links=links, is_pinned=self.problem.is_pinned | is_fixed)
        choice = route_least_loss(problem)
        if self._flows.served_by(problem, choice).any():
            choice = self._local_search(problem, choice).optimise(choice, _REROUTE_EFFORT * self.effort)
        return np.asarray(np.append(usable_links, -1)[choice])

    def _schedule(self, choice: Ints) -> RoutedNetwork:
        network = self.build_network(choice)
        return RoutedNetwork(choice, network, find_schedule(network, self.settings))

    def route(self, method: str) -> RoutedNetwork:
        """Choose a tree by the "optimised" or the "least-loss" method, and schedule it.

        The optimised tree is kept only if it serves more than the least-loss tree, or has a better schedule.
        """
        baseline = self.least_loss_choice
        choice = self._optimise() if method == "optimised" else baseline
        if np.array_equal(choice, baseline):
            return self._schedule(choice)
        try:
            optimised = self._schedule(choice)
        except DtddError:
            return self._schedule(baseline)
        if coverage(self.problem, choice) == coverage(self.problem, baseline):
            with suppress(DtddError):  # Perhaps only the optimised tree meets the guarantees.
                network = self.build_network(baseline)
                if find_schedule(network, self.settings, work_limit=0).bound > optimised.schedule.utility:
                    schedule = find_schedule(network, self.settings)
                    if schedule.utility >= optimised.schedule.utility:
                        return RoutedNetwork(baseline, network, schedule)
        return optimised

    def score_upper_bound(self, choice: Ints) -> float:
        """Return an upper bound on the score of any tree on these links that serves the same flows as a choice.

        It holds whatever the limits and the number of slots.
        """
        search = self._local_search(self.problem, choice)
        if not len(search.graph.weight):
            return -math.inf
        search.reset(choice)
        is_donor = self.problem.is_donor
        is_sdm_relay = (self._rule == SDM) & ~is_donor & ~self.problem.is_ue
        iterations = 4000 if len(choice) < 200 else 500
        return multipath_bound(
            search.graph, search.nodes_by_depth(), is_donor, is_sdm_relay, search.station_prices(), self._alpha,
            iterations,
        )  # fmt: skip


class RoutingState(NamedTuple):
    """A scheduled tree, with all the links that it could fall back on."""

    router: Router  # Under coupling, its links have their noise-limited capacities.
    stated_links: Candidates  # The router's links, with the capacities that a saved network states.
    routed: RoutedNetwork
    network_for: Callable[[Ints], Network]  # Makes the network that any choice of parents is saved as.
    settings: ScheduleSettings
