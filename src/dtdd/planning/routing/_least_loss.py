"""Least-loss routing, the paper's rule at any depth: relays join by the fewest hops, and each node by least loss."""

import numpy as np

from dtdd.core._arrays import Bools, Floats, Ints
from dtdd.planning.routing._max_coverage import maximise_coverage
from dtdd.planning.routing._problem import RoutingProblem, coverage, open_paths

_MIN_PREFERRED_SHARE = 0.1  # A link with less than this share of its relay's best capacity is a last resort.
_MIN_RETRIES = 10
_MAX_RETRIES = 400
_RETRIES_TIMES_LINKS = 400_000


class _GreedyForest:
    """A choice of parents that grows outward from the donors, each node taking its link of lowest rank.

    With `all_directions`, a link must give its child a path in every direction that it needs; otherwise in any.
    """

    def __init__(self, problem: RoutingProblem, rank: Floats) -> None:
        links = problem.links
        nodes = len(problem.is_ue)
        self.problem = problem
        self.by_rank = np.argsort(rank, kind="stable")
        self.link_child = links.child.tolist()
        self.link_parent = links.parent.tolist()
        self.has_capacity = links.capacity_mbps > 0
        self.choice = np.full(nodes, -1)
        self.depth = np.where(problem.is_donor, 0, -1)
        self.has_path = np.repeat(problem.is_donor[:, None], 2, axis=1)  # To a donor, by direction.
        pinned_children = np.bincount(links.parent[problem.is_pinned[links.child]], minlength=nodes)
        self.free_places = problem.max_children - pinned_children

    def _ranked(self, is_wanted: Bools) -> Ints:
        """Return the marked links, best first."""
        return self.by_rank[is_wanted[self.by_rank]]

    def _gives_path(self, links: Ints, all_directions: bool) -> Bools:
        """Mark which of the links would give their children a path to a donor."""
        candidates = self.problem.links
        has_path = self.has_capacity[links] & self.has_path[candidates.parent[links]]
        needs = self.problem.needs[candidates.child[links]]
        gives_path = (has_path | ~needs).all(axis=1)
        if not all_directions:
            gives_path |= (has_path & needs).any(axis=1)
        return np.asarray(gives_path)

    def add_relays(self, is_usable: Bools, all_directions: bool, max_depth: int) -> None:
        """Attach relays breadth first, by the usable links. A pinned relay takes its link whatever the limits."""
        candidates = self.problem.links
        is_pinned = self.problem.is_pinned
        waiting = self._ranked((is_usable | is_pinned[candidates.child]) & ~self.problem.is_ue[candidates.child])
        depth = 0
        while len(waiting) and depth <= self.depth.max():
            waiting = waiting[self.choice[candidates.child[waiting]] < 0]
            links = waiting[self.depth[candidates.parent[waiting]] == depth]
            is_allowed = is_pinned[candidates.child[links]]
            if depth < max_depth:
                is_allowed |= self._gives_path(links, all_directions)
            for link in links[is_allowed].tolist():
                child = self.link_child[link]
                parent = self.link_parent[link]
                if self.choice[child] < 0 and (is_pinned[child] or self.free_places[parent] > 0):
                    self.choice[child] = link
                    self.depth[child] = depth + 1
                    self.has_path[child] = self.has_path[parent] & self.has_capacity[link]
                    if not is_pinned[child]:
                        self.free_places[parent] -= 1
            depth += 1

    def add_ues(self, all_directions: bool) -> None:
        """Attach each unpinned UE to its best station with a free place, shifting other UEs where all are full."""
        candidates = self.problem.links
        parent_depth = self.depth[candidates.parent]
        is_unpinned_ue = self.problem.is_ue[candidates.child] & ~self.problem.is_pinned[candidates.child]
        links = self._ranked(is_unpinned_ue & (parent_depth >= 0) & (parent_depth < self.problem.max_hops))
        links_of: dict[int, list[int]] = {}  # For each UE that may move.
        for link in links[self._gives_path(links, all_directions)].tolist():
            ue = self.link_child[link]
            station = self.link_parent[link]
            if self.choice[ue] < 0 or ue in links_of or all_directions:
                links_of.setdefault(ue, []).append(link)
            if self.choice[ue] < 0 and self.free_places[station] > 0:
                self.choice[ue] = link
                self.free_places[station] -= 1
        ues_at: dict[int, list[int]] = {}
        for ue in links_of:
            if self.choice[ue] >= 0:
                ues_at.setdefault(self.link_parent[self.choice[ue]], []).append(ue)
        dead_ends: set[int] = set()
        for ue in links_of:
            if self.choice[ue] < 0:
                self._augment(ue, links_of, ues_at, dead_ends)

    def _augment(
        self, ue: int, links_of: dict[int, list[int]], ues_at: dict[int, list[int]], dead_ends: set[int]
    ) -> None:
        """Attach a UE by an augmenting path, as in bipartite matching: shift UEs until a station has a free place.

        Stations that lead to no free place are added to `dead_ends`.
        """
        reached_by: dict[int, int] = {}  # The link to each station.
        queue = [ue]
        for mover in queue:
            for link in links_of[mover]:
                station = self.link_parent[link]
                if station in reached_by or station in dead_ends:
                    continue
                reached_by[station] = link
                if self.free_places[station] > 0:
                    self._shift_ues(station, reached_by, ues_at)
                    return
                queue += ues_at.get(station, ())
        dead_ends.update(reached_by)

    def _shift_ues(self, station: int, reached_by: dict[int, int], ues_at: dict[int, list[int]]) -> None:
        """Move each UE along an augmenting path that ends at a station with a free place."""
        self.free_places[station] -= 1
        while station >= 0:
            ue = self.link_child[reached_by[station]]
            vacated = self.link_parent[self.choice[ue]] if self.choice[ue] >= 0 else -1
            self.choice[ue] = reached_by[station]
            ues_at.setdefault(station, []).append(ue)
            if vacated >= 0:
                ues_at[vacated].remove(ue)
            station = vacated

    def drop_idle_relays(self) -> None:
        """Detach the unpinned relays that have no children, deepest first."""
        parents = self.problem.links.parent[self.choice[self.choice >= 0]]
        child_count = np.bincount(parents, minlength=len(self.choice))
        for relay in np.argsort(-self.depth, kind="stable").tolist():
            if self.depth[relay] > 0 and not child_count[relay] and not self.problem.is_pinned[relay]:
                parent = self.link_parent[self.choice[relay]]
                child_count[parent] -= 1
                self.free_places[parent] += 1
                self.choice[relay] = -1
                self.depth[relay] = -1


def greedy_choice(problem: RoutingProblem, rank: Floats, is_preferred: Bools) -> Ints:
    """Grow a choice of parents from the donors, in which each node takes its link of lowest rank.

    A relay uses a link that is not preferred only where nothing else reaches it.
    """
    forest = _GreedyForest(problem, rank)
    links = problem.links
    any_link = np.ones(len(rank), bool)
    pinned_ue_links = np.flatnonzero((problem.is_pinned & problem.is_ue)[links.child])
    forest.choice[links.child[pinned_ue_links]] = pinned_ue_links
    max_serving_depth = problem.max_hops - 1  # Leaves a hop for the UEs.
    forest.add_relays(is_preferred, all_directions=True, max_depth=max_serving_depth)
    forest.add_relays(any_link, all_directions=True, max_depth=max_serving_depth)
    forest.add_relays(any_link, all_directions=False, max_depth=max_serving_depth)
    forest.add_ues(all_directions=True)
    if problem.max_children < len(problem.is_ue):  # Relays that serve nobody may hold places that UEs need.
        forest.drop_idle_relays()
        forest.add_ues(all_directions=True)
    forest.add_ues(all_directions=False)
    forest.add_relays(any_link, all_directions=False, max_depth=problem.max_hops)
    pinned_links = np.flatnonzero(problem.is_pinned[links.child])  # A pin holds even where no donor reaches it.
    forest.choice[links.child[pinned_links]] = pinned_links
    return forest.choice


def with_idle_relays(problem: RoutingProblem, choice: Ints) -> Ints:
    """Return a choice with the relays that it leaves out attached, wherever the limits allow."""
    forest = _GreedyForest(problem, problem.links.rank)
    links = problem.links
    attached = np.flatnonzero(choice >= 0)
    parent = links.parent[choice[attached]]
    forest.choice = choice.copy()
    forest.has_path = open_paths(problem, choice)
    forest.free_places -= np.bincount(parent[~problem.is_pinned[attached]], minlength=len(choice))
    while (is_next := (forest.depth[attached] < 0) & (forest.depth[parent] >= 0)).any():
        forest.depth[attached[is_next]] = forest.depth[parent[is_next]] + 1
    # A relay that others hang on stays out, as they could break the limit on hops or be served unevenly.
    forest.add_relays(~np.isin(links.child, parent), all_directions=False, max_depth=problem.max_hops)
    return forest.choice


def _near_unserved_ues(problem: RoutingProblem, choice: Ints, hops: int) -> Bools:
    """Mark the links whose child is a station within some hops of a UE that lacks a direction."""
    links = problem.links
    is_near = problem.is_ue & (problem.needs & ~open_paths(problem, choice)).any(axis=1)
    for _ in range(hops):
        is_near[links.parent[is_near[links.child]]] = True
    return np.asarray((is_near & ~problem.is_ue)[links.child])


def _retry_with_random_ranks(problem: RoutingProblem, best: Ints, is_preferred: Bools, max_coverage: int) -> Ints:
    """Grow other choices from random ranks, until one has `max_coverage`. Returns the one that covers most."""
    link_count = len(is_preferred)
    best_coverage = coverage(problem, best)
    rng = np.random.default_rng(0)
    rank = np.argsort(np.argsort(problem.links.rank, kind="stable")) / max(link_count, 1)  # Scaled to [0, 1).
    for attempt in range(min(_MAX_RETRIES, _MIN_RETRIES + _RETRIES_TIMES_LINKS // (link_count + 1))):
        if best_coverage >= max_coverage:
            break
        if attempt == 0:
            trial_rank = rank
            trial_preferred = np.ones(link_count, bool)
        elif attempt % 2:  # Change only what is near the trouble, so that a large network keeps what it has won.
            is_redrawn = _near_unserved_ues(problem, best, int(rng.integers(1, 4)))
            is_redrawn &= rng.random(link_count) < rng.random()
            trial_rank = np.where(is_redrawn, 2 * rng.random(link_count) - 1, rank)
            trial_preferred = is_preferred | is_redrawn
        else:
            trial_rank = rng.random(link_count)
            trial_preferred = rng.random(link_count) <= rng.random()
        trial = greedy_choice(problem, trial_rank, trial_preferred)
        trial_coverage = coverage(problem, trial)
        if trial_coverage > best_coverage:
            best = trial
            best_coverage = trial_coverage
            rank = trial_rank
            is_preferred = trial_preferred
    return best


def route_least_loss(problem: RoutingProblem) -> Ints:
    """Return the least-loss choice of parents.

    Under tight limits the plain rule can strand UEs. Then other greedy trees are tried, and after them an integer
    program, and the tree that covers most is kept.
    """
    links = problem.links
    nodes = len(problem.is_ue)
    capacity_mbps = links.capacity_mbps.sum(axis=1)
    best_capacity_mbps = np.zeros(nodes)
    np.maximum.at(best_capacity_mbps, links.child, capacity_mbps * ~problem.is_ue[links.parent])
    is_preferred = capacity_mbps >= _MIN_PREFERRED_SHARE * best_capacity_mbps[links.child]
    choice = greedy_choice(problem, links.rank, is_preferred)
    if min(problem.max_hops, problem.max_children) >= nodes:
        return choice
    unlimited = problem._replace(max_hops=nodes + 1, max_children=nodes)
    max_coverage = coverage(problem, greedy_choice(unlimited, links.rank, is_preferred))
    choice = _retry_with_random_ranks(problem, choice, is_preferred, max_coverage)
    rearranged = maximise_coverage(problem, choice)
    return choice if np.array_equal(rearranged, choice) else with_idle_relays(problem, rearranged)
