"""The paper's rule at any depth: relays join by the fewest hops, and every node takes the least loss."""

from typing import NamedTuple

import numpy as np

from dtdd.core._arrays import Bools, Floats, Ints
from dtdd.model.network._forest import along_paths
from dtdd.planning.candidates._candidates import Candidates

_GOOD = 0.1  # A link with less than this part of its relay's best capacity is a last resort.


class TreeChoices(NamedTuple):
    """What a tree is chosen from. Other arrays are per node."""

    links: Candidates
    is_ue: Bools
    is_donor: Bools
    pinned: Bools  # A pinned node has one candidate, which no limit forbids.
    needs: Bools  # [nodes, 2] the directions in which the node's link may have to carry something.
    max_hops: int
    max_children: int


class _Growth:
    def __init__(self, choices: TreeChoices, rank: Floats) -> None:
        links = choices.links
        nodes = len(choices.is_ue)
        self.choices = choices
        self.by_rank = np.argsort(rank, kind="stable")
        self.child = links.child.tolist()
        self.parent = links.parent.tolist()
        self.choice = np.full(nodes, -1)
        self.depth = np.where(choices.is_donor, 0, -1)
        self.clear = np.repeat(choices.is_donor[:, None], 2, axis=1)  # Directions with a path to a donor.
        self.room = choices.max_children - np.bincount(links.parent[choices.pinned[links.child]], minlength=nodes)
        self.live = links.capacity_mbps > 0

    def _open(self, links: Ints, whole: bool) -> Bools:
        """Whether links lead to a donor in every direction that their child needs, or else in any."""
        candidates = self.choices.links
        carried = self.live[links] & self.clear[candidates.parent[links]]
        needs = self.choices.needs[candidates.child[links]]
        return np.asarray((carried & needs).any(axis=1) & (not whole) | (carried | ~needs).all(axis=1))

    def add_relays(self, usable: Bools, whole: bool, deepest: int) -> None:
        candidates = self.choices.links
        pinned = self.choices.pinned
        waiting = self.by_rank[
            ((usable | pinned[candidates.child]) & ~self.choices.is_ue[candidates.child])[self.by_rank]
        ]
        depth = 0
        while len(waiting) and depth <= self.depth.max():
            waiting = waiting[self.choice[candidates.child[waiting]] < 0]
            links = waiting[self.depth[candidates.parent[waiting]] == depth]
            for link in links[
                pinned[candidates.child[links]] | (self._open(links, whole) & (depth < deepest))
            ].tolist():
                child = self.child[link]
                parent = self.parent[link]
                if self.choice[child] < 0 and (pinned[child] or self.room[parent] > 0):
                    self.choice[child] = link
                    self.depth[child] = depth + 1
                    self.clear[child] = self.clear[parent] & self.live[link]
                    self.room[parent] -= not pinned[child]
            depth += 1

    def add_ues(self, whole: bool) -> None:
        candidates = self.choices.links
        depth = self.depth[candidates.parent]
        fit = self.choices.is_ue[candidates.child] & ~self.choices.pinned[candidates.child]
        links = self.by_rank[(fit & (depth >= 0) & (depth < self.choices.max_hops))[self.by_rank]]
        options: dict[int, list[int]] = {}
        for link in links[self._open(links, whole)].tolist():
            child = self.child[link]
            parent = self.parent[link]
            if self.choice[child] < 0 or child in options or whole:
                options.setdefault(child, []).append(link)
            if self.choice[child] < 0 and self.room[parent] > 0:
                self.choice[child] = link
                self.room[parent] -= 1
        members: dict[int, list[int]] = {}
        for child in options:
            if self.choice[child] >= 0:
                members.setdefault(self.parent[self.choice[child]], []).append(child)
        full: set[int] = set()
        for child in options:
            if self.choice[child] < 0:
                self._make_room(child, options, members, full)

    def _make_room(self, ue: int, options: dict[int, list[int]], members: dict[int, list[int]], full: set[int]) -> None:
        """Shift UEs along a chain of stations until one has room. Stations that lead to none become `full`."""
        reached: dict[int, int] = {}
        queue = [ue]
        for mover in queue:
            for link in options[mover]:
                station = self.parent[link]
                if station in reached or station in full:
                    continue
                reached[station] = link
                if self.room[station] > 0:
                    self.room[station] -= 1
                    while station >= 0:
                        child = self.child[reached[station]]
                        left = self.parent[self.choice[child]] if self.choice[child] >= 0 else -1
                        self.choice[child] = reached[station]
                        members.setdefault(station, []).append(child)
                        if left >= 0:
                            members[left].remove(child)
                        station = left
                    return
                queue += members.get(station, ())
        full.update(reached)

    def drop_idle_relays(self) -> None:
        parents = self.choices.links.parent
        pinned = self.choices.pinned
        children = np.bincount(parents[self.choice[self.choice >= 0]], minlength=len(self.choice))
        for relay in np.argsort(-self.depth, kind="stable").tolist():
            if self.depth[relay] > 0 and not children[relay] and not pinned[relay]:
                parent = self.parent[self.choice[relay]]
                children[parent] -= 1
                self.room[parent] += 1
                self.choice[relay] = self.depth[relay] = -1


def grow(choices: TreeChoices, rank: Floats, preferred: Bools) -> Ints:
    """Each node's link, or -1. Relays use links that are not `preferred` only where nothing else reaches them."""
    growth = _Growth(choices, rank)
    links = choices.links
    every = np.ones(len(rank), bool)
    fixed = np.flatnonzero((choices.pinned & choices.is_ue)[links.child])
    growth.choice[links.child[fixed]] = fixed
    for usable, whole in ((preferred, True), (every, True), (every, False)):
        growth.add_relays(usable, whole, choices.max_hops - 1)
    growth.add_ues(True)
    if choices.max_children < len(choices.is_ue):  # Relays that serve nobody may hold places that UEs need.
        growth.drop_idle_relays()
        growth.add_ues(True)
    growth.add_ues(False)
    growth.add_relays(every, False, choices.max_hops)
    stranded = np.flatnonzero(choices.pinned[links.child])
    growth.choice[links.child[stranded]] = stranded
    return growth.choice


def open_paths(choices: TreeChoices, choice: Ints) -> Bools:
    """Per node and direction, whether every link up to a donor carries something."""
    attached = np.flatnonzero(choice >= 0)
    clear = np.repeat(choices.is_donor[:, None], 2, axis=1)
    above = np.arange(len(choice))
    clear[attached] = choices.links.capacity_mbps[choice[attached]] > 0
    above[attached] = choices.links.parent[choice[attached]]
    return along_paths(clear, above, len(choice))


def coverage(choices: TreeChoices, choice: Ints) -> int:
    return int((open_paths(choices, choice) & choices.needs)[choices.is_ue].sum())


def with_idle_relays(choices: TreeChoices, choice: Ints) -> Ints:
    """Attach the relays that a choice leaves out, wherever there is room for them."""
    growth = _Growth(choices, choices.links.rank)
    links = choices.links
    attached = np.flatnonzero(choice >= 0)
    above = links.parent[choice[attached]]
    growth.choice = choice.copy()
    growth.clear = open_paths(choices, choice)
    growth.room -= np.bincount(above[~choices.pinned[attached]], minlength=len(choice))
    while (is_next := (growth.depth[attached] < 0) & (growth.depth[above] >= 0)).any():
        growth.depth[attached[is_next]] = growth.depth[above[is_next]] + 1
    # A relay that others hang on stays out, as they could break the limit on hops or be served unevenly.
    growth.add_relays(~np.isin(links.child, above), False, choices.max_hops)
    return growth.choice


def _near_the_unserved(choices: TreeChoices, choice: Ints, hops: int) -> Bools:
    """Per link, whether its child is a station within some hops of a UE that lacks a direction."""
    links = choices.links
    is_near = choices.is_ue & (choices.needs & ~open_paths(choices, choice)).any(axis=1)
    for _ in range(hops):
        is_near[links.parent[is_near[links.child]]] = True
    return np.asarray((is_near & ~choices.is_ue)[links.child])


def least_loss(choices: TreeChoices) -> Ints:
    """Under tight limits the plain rule can strand UEs. Then other trees are tried, and the widest is kept."""
    links = choices.links
    nodes = len(choices.is_ue)
    capacity = links.capacity_mbps.sum(axis=1)
    best_capacity = np.zeros(nodes)
    np.maximum.at(best_capacity, links.child, capacity * ~choices.is_ue[links.parent])
    good = capacity >= _GOOD * best_capacity[links.child]
    best = grow(choices, links.rank, good)
    if min(choices.max_hops, choices.max_children) >= nodes:
        return best
    unlimited = choices._replace(max_hops=nodes + 1, max_children=nodes)
    most = coverage(choices, grow(unlimited, links.rank, good))
    covered = coverage(choices, best)
    rng = np.random.default_rng(0)
    rank = np.argsort(np.argsort(links.rank, kind="stable")) / max(len(good), 1)
    for attempt in range(min(400, 10 + 400_000 // (len(good) + 1))):
        if covered >= most:
            break
        if attempt % 2:  # Change only what is near the trouble, so that a large network keeps what it has won.
            is_redrawn = _near_the_unserved(choices, best, int(rng.integers(1, 4))) & (
                rng.random(len(good)) < rng.random()
            )
            trial = np.where(is_redrawn, 2 * rng.random(len(good)) - 1, rank), good | is_redrawn
        else:
            trial = (rng.random(len(good)), rng.random(len(good)) <= rng.random()) if attempt else (rank, good | True)
        other = grow(choices, *trial)
        if (found := coverage(choices, other)) > covered:
            best = other
            covered = found
            rank, good = trial
    return best
