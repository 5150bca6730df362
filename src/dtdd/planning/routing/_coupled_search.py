"""Choose among trees by the rates that hold under interference.

A coupled schedule costs a thousand times a noise-limited one, so few trees get one. Those tried are the best
noise-limited tree, the best on capacities derated by the interference in that one's schedule, a few with parents chosen
for interference, the least-loss tree and, in a small network, each tree that is one move away.
A tree is skipped if it would lose even without interference.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from dtdd.core._arrays import Floats, Ints
from dtdd.core._errors import DtddError, InfeasibleError
from dtdd.model._names import DL, UL
from dtdd.model.network._network import Network, forest_of
from dtdd.model.options._scheduling import ScheduleSettings
from dtdd.planning.candidates._candidates import Candidates
from dtdd.planning.candidates._coupling import capacity_at_inr_mbps
from dtdd.planning.routing._moves import keeps_limits
from dtdd.planning.routing._new_parents import with_new_parents
from dtdd.planning.routing._problem import RoutingProblem, coverage
from dtdd.planning.routing._routing import RoutedNetwork, Router
from dtdd.radio.interference._geometry import TooManyPairsError
from dtdd.radio.interference._sinr import noise_rise_nats
from dtdd.scheduling.dispatch._solve import draft_schedule, find_schedule

_NEGLIGIBLE_GAP = 2e-3  # Where interference costs less than this, the noise-limited tree is not rerouted.
_MAX_NODES_FOR_MOVES = 40
_MAX_NODES_FOR_FULL_SCHEDULE = 500  # Past this, trees are compared by rough schedules.
_ROUGH: dict[str, Any] = {"work_limit": 0}
_GAP_FOR_NEW_PARENTS = 0.05
_ROUNDS = (4, 0.2)  # Of new parents: how many, and the work limit of each one's schedule.
_ROUNDS_IF_LARGE = (3, 0.0)
_FIRST_TRAFFIC_SHARE = 0.25  # The most that moves in one round.
_SHARE_KEPT = 0.8  # From round to round.
_MOVES_TIMES_NODES = 600  # Divided by the number of nodes, how many moves are scheduled.
_MOVE_WORK_SHARE = 0.1
_MOVE_TOLERANCE = 2e-3


def _equivalent_inr(routed: RoutedNetwork, links: Candidates) -> Floats:
    """Return for each node the steady INR that would cost the links into it what they lose in a coupled schedule.

    A node that receives on no link gets the median over the links.
    """
    victims = routed.schedule.interference
    index = forest_of(routed.network).index
    sender = np.array([index[victim.sender] for victim in victims], np.int64)
    receiver = np.array([index[victim.receiver] for victim in victims], np.int64)
    is_uplink = (links.parent[routed.choice[sender]] == receiver) & (routed.choice[sender] >= 0)
    child = np.where(is_uplink, sender, receiver)
    snr_db = links.budget.sinr_db[routed.choice[child], np.where(is_uplink, UL, DL)]
    rate_kept = np.maximum([1 - victim.lost for victim in victims], 1e-3)
    rise_nats = noise_rise_nats(snr_db, rate_kept)
    link_count = np.bincount(receiver, minlength=len(index))
    mean_rise_nats = np.bincount(receiver, rise_nats, len(index)) / np.maximum(link_count, 1)
    return np.expm1(np.where(link_count > 0, mean_rise_nats, np.median(rise_nats)))


def derated_capacity_mbps(router: Router, stated_links: Candidates, routed: RoutedNetwork) -> Floats:
    """Derate every candidate link's capacity [links, 2] by the interference that its ends receive in a schedule."""
    node_inr = _equivalent_inr(routed, stated_links)
    link_inr = np.column_stack([node_inr[stated_links.child], node_inr[stated_links.parent]])
    derated_mbps = capacity_at_inr_mbps(stated_links, router.channel, link_inr)
    # An estimate must not take a link to zero, or the tree would serve other flows.
    return np.maximum(derated_mbps, 0.01 * router.problem.links.capacity_mbps)


def _neighbours(problem: RoutingProblem, choice: Ints) -> Iterator[Ints]:
    """Yield each choice in which one node has another parent, and which keeps the limits and the coverage."""
    start_coverage = coverage(problem, choice)
    for link, node in enumerate(problem.links.child.tolist()):
        if choice[node] not in (link, -1):
            neighbour = choice.copy()
            neighbour[node] = link
            if keeps_limits(problem, neighbour, node) and coverage(problem, neighbour) == start_coverage:
                yield neighbour


class CoupledTreeSearch:
    """Compares a few trees by their schedules under interference.

    `router` has the noise-limited capacities. `network_for` makes the network that a choice is saved as.
    """

    def __init__(
        self,
        router: Router,
        stated_links: Candidates,
        network_for: Callable[[Ints], Network],
        settings: ScheduleSettings,
    ) -> None:
        self._router = router
        self._stated_links = stated_links
        self._network_for = network_for
        self._settings = settings
        self._tried: set[bytes] = set()

    def schedule(self, choice: Ints, **changes: Any) -> RoutedNetwork:
        """Draft a schedule for a choice of parents under interference, with any changes to the settings."""
        network = self._network_for(choice)
        return RoutedNetwork(choice, network, draft_schedule(network, self._settings, **changes))

    def _noise_limited_bound(self, choice: Ints) -> float:
        with suppress(DtddError):
            return find_schedule(self._router.build_network(choice), self._router.settings, work_limit=0).bound
        return -math.inf

    def _challenge(
        self, best: RoutedNetwork | None, choice: Ints, even_if_tried: bool = False, **changes: Any
    ) -> RoutedNetwork | None:
        """Schedule a choice unless it cannot win, and return the better of it and `best`."""
        best_utility = best.schedule.utility if best else -math.inf
        if choice.tobytes() in self._tried and not even_if_tried:
            return best
        if self._noise_limited_bound(choice) <= best_utility:
            return best
        self._tried.add(choice.tobytes())
        with suppress(InfeasibleError):
            challenger = self.schedule(choice, **changes)
            if challenger.schedule.utility > best_utility:
                return challenger
        return best

    def _local_search(self, start: Ints, best: RoutedNetwork | None) -> RoutedNetwork | None:
        """Take the first move that helps, most promising first, until none does or the work is spent.

        Moves get quick schedules. The tree that they end on must then beat `best` with a full one.
        """
        work_limit = _MOVE_WORK_SHARE * (1.0 if self._settings.work_limit is None else self._settings.work_limit)
        tolerance = max(_MOVE_TOLERANCE, self._settings.tolerance)
        max_tried = len(self._tried) + int(self._router.effort * _MOVES_TIMES_NODES / len(start))
        current = best
        choice = start
        while len(self._tried) < max_tried:
            previous = current
            neighbours = _neighbours(self._router.problem, choice)
            for neighbour in sorted(neighbours, key=self._noise_limited_bound, reverse=True):
                current = self._challenge(current, neighbour, work_limit=work_limit, tolerance=tolerance)
                if current is not previous or len(self._tried) >= max_tried:
                    break
            if current is None or current is previous:
                break
            choice = current.choice
        return best if current is best else self._challenge(best, choice, even_if_tried=True)

    def _reparented(self, start: RoutedNetwork, count: int, work_limit: float) -> RoutedNetwork | None:
        """Return the best of some rounds that move nodes and schedule roughly. A bad one may lead to a good one."""
        rounds = []
        current = start
        with suppress(InfeasibleError, TooManyPairsError):
            for number in range(math.ceil(count * min(self._router.effort, 3))):
                share = _FIRST_TRAFFIC_SHARE * _SHARE_KEPT**number
                choice = with_new_parents(self._router, self._stated_links, current, self._settings, share)
                if np.array_equal(choice, current.choice):
                    break
                current = self.schedule(choice, work_limit=work_limit)
                rounds.append(current)
        return max(rounds, key=lambda routed: routed.schedule.utility, default=None)

    def _around_interference(self, first: RoutedNetwork, is_large: bool) -> RoutedNetwork:
        """Return the best among a tree, the one for capacities that it derates, and those with new parents."""
        changes = _ROUGH if is_large else {}
        derated_mbps = derated_capacity_mbps(self._router, self._stated_links, first)
        best = self._challenge(first, self._router.reoptimise(first.choice, derated_mbps), **changes) or first
        if best.schedule.gap < _GAP_FOR_NEW_PARENTS:
            return best
        moved = self._reparented(best, *(_ROUNDS_IF_LARGE if is_large else _ROUNDS))
        if moved is None:
            return best
        best = max(best, moved, key=lambda routed: routed.schedule.utility)
        return best if is_large else self._challenge(best, moved.choice, even_if_tried=True) or best

    def optimise(self, start: Ints) -> RoutedNetwork:
        """Return the best tree found under interference, with a draft schedule.

        `start` is the best noise-limited tree.
        """
        router = self._router
        is_large = len(start) > _MAX_NODES_FOR_FULL_SCHEDULE
        changes = _ROUGH if is_large else {}
        best = None
        self._tried.add(start.tobytes())
        with suppress(InfeasibleError):
            best = self.schedule(start, **changes)
        if best and best.schedule.interference and best.schedule.gap > _NEGLIGIBLE_GAP and router.effort:
            best = self._around_interference(best, is_large)
        if coverage(router.problem, router.least_loss_choice) == coverage(router.problem, start):
            best = self._challenge(best, router.least_loss_choice, **changes)
        if is_large:
            best = self._challenge(best, best.choice if best else start, even_if_tried=True)
        if len(start) <= _MAX_NODES_FOR_MOVES:
            best = self._local_search(best.choice if best else start, best)
        return best or self.schedule(start)  # If no tree meets the guarantees, this says why.
