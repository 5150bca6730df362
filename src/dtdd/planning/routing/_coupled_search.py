"""Choose among trees by the rates that hold under interference.

A schedule under interference costs a thousand times one without, so few trees get one. Those tried are the best
without interference, the best on capacities that are cut by what that one suffers, the least-loss tree and, in a
small network, each tree that is one move away. A tree is skipped if it would lose even without interference.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from dtdd.core._arrays import Floats, Ints
from dtdd.core._errors import DtddError, InfeasibleError
from dtdd.model.network._network import Network, forest_of
from dtdd.model.options._scheduling import ScheduleSettings
from dtdd.planning.candidates._candidates import SINR_DB, Candidates
from dtdd.planning.candidates._coupling import under_interference
from dtdd.planning.routing._least_loss import TreeChoices, coverage
from dtdd.planning.routing._routing import RoutedNetwork, Routing
from dtdd.radio.interference._sinr import noise_rise_nats
from dtdd.scheduling.dispatch._solve import find_schedule

_SLIGHT_GAP = 2e-3  # Where interference costs less than this, the tree that ignores it stands.
_MOST_NODES_FOR_MOVES = 40
_MOST_NODES_IN_FULL = 500
_MOVES_BY_NODES = 600  # Divided by the number of nodes, how many moves are scheduled.
_QUICK_WORK = 0.1
_QUICK_TOLERANCE = 2e-3


def _heard_at(routed: RoutedNetwork, links: Candidates) -> Floats:
    """Per node, the steady interference, over noise, that would cost the links into it what they really lose."""
    lost = routed.schedule.interference
    index = forest_of(routed.network).index
    sender, receiver = (
        np.array([index[getattr(one, end)] for one in lost], np.int64) for end in ("sender", "receiver")
    )
    is_up = links.parent[routed.choice[sender]] == receiver
    is_up &= routed.choice[sender] >= 0
    snr_db = links.budget[routed.choice[np.where(is_up, sender, receiver)], is_up.astype(int), SINR_DB]
    kept = np.maximum([1 - one.lost for one in lost], 1e-3)
    rise = noise_rise_nats(snr_db, kept)
    count = np.bincount(receiver, minlength=len(index))
    mean = np.bincount(receiver, rise, len(index)) / np.maximum(count, 1)
    return np.expm1(np.where(count > 0, mean, np.median(rise)))


def cut_capacity_mbps(routing: Routing, stated: Candidates, routed: RoutedNetwork) -> Floats:
    """Of every candidate link, if its ends heard what they do in that schedule."""
    heard = _heard_at(routed, stated)
    cut = under_interference(stated, routing.channel, np.column_stack([heard[stated.child], heard[stated.parent]]))
    # No link may die of a guess, or the tree would serve other flows.
    return np.maximum(cut.capacity_mbps, 0.01 * routing.choices.links.capacity_mbps)


def _keeps_limits(choices: TreeChoices, choice: Ints, node: int) -> bool:
    """Whether a node that has moved still leads to a donor, within the limits on hops and children."""
    parent = np.where(choice >= 0, choices.links.parent[choice], -1)
    depth = np.where(choices.is_donor, 0, -1)
    while (is_next := (depth < 0) & (parent >= 0) & (depth[parent] >= 0)).any():
        depth[is_next] = depth[parent[is_next]] + 1
    has_room = np.count_nonzero(parent == parent[node]) <= choices.max_children
    return bool(depth[node] > 0 and has_room and depth.max() <= choices.max_hops)


def _one_move_away(choices: TreeChoices, choice: Ints) -> Iterator[Ints]:
    covered = coverage(choices, choice)
    for link, node in enumerate(choices.links.child.tolist()):
        if choice[node] not in (link, -1):
            other = choice.copy()
            other[node] = link
            if _keeps_limits(choices, other, node) and coverage(choices, other) == covered:
                yield other


class CoupledTreeSearch:
    """`routing` is on noise-only capacities. `build` makes the network that a choice is saved as."""

    def __init__(
        self, routing: Routing, stated: Candidates, build: Callable[[Ints], Network], settings: ScheduleSettings
    ) -> None:
        self._routing = routing
        self._stated = stated
        self._build = build
        self._settings = settings
        self._tried: set[bytes] = set()

    def scheduled(self, choice: Ints, **changes: Any) -> RoutedNetwork:
        network = self._build(choice)
        return RoutedNetwork(choice, network, find_schedule(network, self._settings, **changes))

    def _blind_bound(self, choice: Ints) -> float:
        with suppress(DtddError):
            return find_schedule(self._routing.network(choice), self._routing.settings, work_limit=0).bound
        return -math.inf

    def _better(
        self, best: RoutedNetwork | None, choice: Ints, again: bool = False, **changes: Any
    ) -> RoutedNetwork | None:
        to_beat = best.schedule.utility if best else -math.inf
        if (choice.tobytes() in self._tried and not again) or self._blind_bound(choice) <= to_beat:
            return best
        self._tried.add(choice.tobytes())
        with suppress(InfeasibleError):
            if (found := self.scheduled(choice, **changes)).schedule.utility > to_beat:
                return found
        return best

    def _rerouted(self, best: RoutedNetwork) -> Ints:
        return self._routing.improved(best.choice, cut_capacity_mbps(self._routing, self._stated, best))

    def _moved(self, start: Ints, best: RoutedNetwork | None) -> RoutedNetwork | None:
        """Take the first move that helps, most promising first, until none does or the work is spent."""
        work = _QUICK_WORK * (1.0 if self._settings.work_limit is None else self._settings.work_limit)
        quick: dict[str, Any] = {"work_limit": work, "tolerance": max(_QUICK_TOLERANCE, self._settings.tolerance)}
        most = len(self._tried) + int(self._routing.effort * _MOVES_BY_NODES / len(start))
        found = best
        choice = start
        while len(self._tried) < most:
            before = found
            for other in sorted(_one_move_away(self._routing.choices, choice), key=self._blind_bound, reverse=True):
                if found is before and len(self._tried) < most:
                    found = self._better(found, other, **quick)
            if found is None or found is before:
                break
            choice = found.choice
        return best if found is best else self._better(best, choice, again=True)

    def best(self, blind: Ints) -> RoutedNetwork:
        """`blind` is the best tree without interference. In a large network it first gets only a rough schedule."""
        routing = self._routing
        first = None
        is_large = len(blind) > _MOST_NODES_IN_FULL
        self._tried.add(blind.tobytes())
        with suppress(InfeasibleError):
            first = self.scheduled(blind, work_limit=0) if is_large else self.scheduled(blind)
        best = first
        if first and first.schedule.interference and first.schedule.gap > _SLIGHT_GAP and routing.effort:
            best = self._better(first, self._rerouted(first))
        if best is first and is_large:
            best = self._better(first, blind, again=True)
        if coverage(routing.choices, routing.baseline) == coverage(routing.choices, blind):
            best = self._better(best, routing.baseline)
        if len(blind) <= _MOST_NODES_FOR_MOVES:
            best = self._moved(best.choice if best else blind, best)
        return best or self.scheduled(blind)  # If no tree meets the guarantees, this says why.
