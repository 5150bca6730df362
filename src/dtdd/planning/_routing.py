"""From candidate links to a network: the choice of tree, and how far from the best it can be."""

import math
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from dtdd.model._arrays import MULTIPLEXING, SDM, Bools, Ints
from dtdd.model._errors import DtddError, check_choice, check_number, check_whole
from dtdd.model._fairness import alpha_of
from dtdd.model._forest import flows_of
from dtdd.model._limits import MAX_NODES, MAX_SLOTS
from dtdd.model._network import Network
from dtdd.model._schedule import Schedule
from dtdd.planning._candidates import Candidates, network_of
from dtdd.planning._least_loss import Choices, least_loss, open_paths
from dtdd.planning._optimise import Router
from dtdd.planning.kernels._moves import Graph
from dtdd.planning.kernels._split import split_bound
from dtdd.radio._channel import Channel
from dtdd.scheduling._solve import solve

ROUTINGS = ("optimised", "least-loss")


@dataclass(frozen=True)
class Goal:
    """The schedule that a tree is chosen for, and the limits on the tree."""

    slots: int = 10
    multiplexing: str = "fdm"
    fairness: str | float = "proportional"
    max_hops: int | None = None
    max_children: int | None = None
    effort: float = 1.0

    def __post_init__(self) -> None:
        check_whole("slots", self.slots, 1, MAX_SLOTS)
        check_choice("multiplexing", self.multiplexing, MULTIPLEXING)
        alpha_of(self.fairness)
        check_number("effort", self.effort, 0, 1000)
        for name in ("max_hops", "max_children"):
            if getattr(self, name) is not None:
                check_whole(name, getattr(self, name), 1, MAX_NODES)


class Routing:
    def __init__(self, channel: Channel, links: Candidates, pinned: Bools, goal: Goal, alternatives: int) -> None:
        self.channel, self.goal, self.alternatives = channel, goal, alternatives
        nodes = channel.nodes
        rows = [
            (2 * i + (f.direction == "ul"), *rest)
            for i in np.flatnonzero(channel.is_ue).tolist()
            for f, *rest in flows_of(nodes[i])
        ]
        self._flows = np.array(rows, float).reshape(-1, 4)
        needs = np.bincount(self._flows[:, 0].astype(int), minlength=2 * len(nodes)).reshape(-1, 2) > 0
        needs[~channel.is_ue] = needs.any(axis=0) | ~needs.any()
        self.choices = Choices(
            links,
            channel.is_ue,
            channel.is_donor,
            pinned,
            needs,
            goal.max_hops or len(nodes) + 1,
            goal.max_children or len(nodes),
        )
        self.baseline = least_loss(self.choices)
        self._rule = np.array([MULTIPLEXING.index(node.multiplexing or goal.multiplexing) for node in nodes])

    def _router(self) -> Router:
        """For the flows that the baseline serves. Every move keeps them all."""
        links, slots = self.choices.links, 2 * len(self._rule)
        served = self._flows[open_paths(self.choices, self.baseline).ravel()[self._flows[:, 0].astype(int)]]
        with np.errstate(divide="ignore"):
            graph = Graph(
                np.searchsorted(links.child, np.arange(len(self._rule) + 1)),
                links.parent,
                1 / links.capacity_mbps,
                self.choices.is_ue,
                np.searchsorted(served[:, 0], np.arange(slots + 1)),
                served[:, 1:].T.copy(),
                self.choices.max_hops,
                self.choices.max_children,
            )
        return Router(self.choices, graph, self._rule, self.goal.slots, alpha_of(self.goal.fairness))

    def network(self, choice: Ints) -> Network:
        return network_of(self.channel, self.choices.links, choice, self.alternatives)

    def _solve(self, network: Network, work_limit: float = 1.0) -> Schedule:
        goal = self.goal
        return solve(network, goal.slots, multiplexing=goal.multiplexing, fairness=goal.fairness, work_limit=work_limit)

    def route(self, routing: str) -> tuple[Ints, Network, Schedule]:
        """The optimised tree is kept only if its real schedule beats that of the least-loss tree."""
        plain = self.network(self.baseline)
        choice = self._router().optimise(self.baseline, self.goal.effort) if routing == "optimised" else self.baseline
        if not np.array_equal(choice, self.baseline):
            network = self.network(choice)
            with suppress(DtddError):
                schedule = self._solve(network)
                with suppress(DtddError):  # Perhaps only the optimised tree meets the guarantees.
                    in_doubt = self._solve(plain, 0).bound > schedule.utility
                    if in_doubt and (rival := self._solve(plain)).utility >= schedule.utility:
                        return self.baseline, plain, rival
                return choice, network, schedule
        return self.baseline, plain, self._solve(plain)

    def bound_score(self, choice: Ints) -> float:
        """No tree on these links serves the same flows better, whatever the limits and the slots."""
        router = self._router()
        if not router.graph.traffic.size:
            return -math.inf
        router.start(choice)
        is_sdm = (self._rule == SDM) & ~self.choices.is_donor & ~self.choices.is_ue
        rounds = 4000 if len(choice) < 200 else 500
        start, alpha = router.station_prices(), alpha_of(self.goal.fairness)
        return split_bound(router.graph, router.top_down(), self.choices.is_donor, is_sdm, start, alpha, rounds)
