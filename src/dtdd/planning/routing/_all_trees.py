"""Enumerate every tree of a tiny case that keeps the limits and has the greatest coverage.

A tree is a backbone, which gives each relay's link, together with a link for each UE.
"""

from typing import NamedTuple

import numpy as np

from dtdd.core._arrays import Bools, Ints
from dtdd.planning.routing._problem import RoutingProblem
from dtdd.planning.routing.kernels._forest import NONE

_MAX_NODES = 40
_MAX_BACKBONES = 50_000
_MAX_COMBINATIONS = 10**8  # Of all nodes' links, before any is ruled out.
_MAX_TREES = 500_000


class Backbones(NamedTuple):
    """Choices of the relays' links. Arrays are [backbones, nodes]."""

    link: Ints
    parent: Ints  # A node without a link is its own parent.
    depth: Ints  # NONE where no donor reaches.
    has_path: Bools  # [backbones, nodes, 2] whether a direction has a path to a donor
    is_path_pinned: Bools  # Whether the whole path is pinned, so that no limit applies.
    free_places: Ints  # For more children.


class EnumeratedTrees(NamedTuple):
    """Trees, each as one of the backbones and a link for each UE."""

    backbones: Backbones
    backbone: Ints  # [trees]
    ues: Ints  # The node of each column of `ue_link`.
    ue_link: Ints  # [trees, ues]

    def choice(self, tree: int) -> Ints:
        """Return one tree as a choice: each node's link, or NONE."""
        choice = self.backbones.link[self.backbone[tree]].copy()
        choice[self.ues] = self.ue_link[tree]
        return np.asarray(choice)


def _link_options(problem: RoutingProblem, node: int | np.integer) -> list[int]:
    """List a node's links, and NONE too unless it is pinned."""
    links = np.flatnonzero(problem.links.child == node).tolist()
    return [*links] if problem.is_pinned[node] else [*links, NONE]


def _enumerate_backbones(problem: RoutingProblem, relays: Ints) -> Backbones:
    """Return every combination of the relays' links that keeps the limits and leaves no unpinned link cut off."""
    links = problem.links
    nodes = len(problem.is_ue)
    grids = np.meshgrid(*(_link_options(problem, relay) for relay in relays), indexing="ij")
    count = grids[0].size if len(relays) else 1
    link = np.full((count, nodes), NONE)
    for relay, grid in zip(relays, grids, strict=True):
        link[:, relay] = grid.ravel()
    rows = np.arange(count)[:, None]
    has_link = link != NONE
    parent = np.where(has_link, links.parent[link], np.arange(nodes))
    depth = np.tile(np.where(problem.is_donor, 0, NONE), (count, 1))
    is_path_pinned = np.tile(problem.is_donor, (count, 1))
    has_path = np.repeat(is_path_pinned[:, :, None], 2, axis=2)
    for _ in relays:  # Each round reaches one hop further from the donors.
        depth = np.where(has_link & (depth[rows, parent] != NONE), depth[rows, parent] + 1, depth)
        has_path |= has_link[:, :, None] & has_path[rows, parent] & (links.capacity_mbps[link] > 0)
        is_path_pinned |= problem.is_pinned & is_path_pinned[rows, parent]
    pinned_children = np.bincount(links.parent[problem.is_pinned[links.child]], minlength=nodes)
    free_places = np.tile(np.maximum(problem.max_children - pinned_children, 0), (count, 1))
    np.subtract.at(free_places, (rows, parent), has_link & ~problem.is_pinned)
    is_cut_off = has_link & (depth == NONE) & ~problem.is_pinned
    is_too_deep = (depth > problem.max_hops) & ~is_path_pinned
    is_valid = ~(is_cut_off | (free_places < 0) | is_too_deep).any(axis=1)
    return Backbones(
        link=link[is_valid],
        parent=parent[is_valid],
        depth=depth[is_valid],
        has_path=has_path[is_valid],
        is_path_pinned=is_path_pinned[is_valid],
        free_places=free_places[is_valid],
    )


def _directions_served(problem: RoutingProblem, backbones: Backbones, ue: int | np.integer, link: int) -> Ints:
    """Count, for each backbone, the directions that a link would serve for its UE; NONE where it may not be taken."""
    if link == NONE:
        return np.zeros(len(backbones.link), np.int64)
    station = problem.links.parent[link]
    served = (backbones.has_path[:, station] & (problem.links.capacity_mbps[link] > 0) & problem.needs[ue]).sum(axis=1)
    is_within_hops = backbones.depth[:, station] < problem.max_hops
    if problem.is_pinned[ue]:
        is_allowed = is_within_hops | backbones.is_path_pinned[:, station]
    else:
        is_allowed = is_within_hops & (served > 0)
    return np.where(is_allowed, served, NONE)


def _has_no_idle_relay(problem: RoutingProblem, trees: EnumeratedTrees) -> Bools:
    """Mark the trees in which each attached, unpinned relay has a child. The others are also listed without it."""
    backbones = trees.backbones
    has_link = backbones.link != NONE
    ue_parent = np.where(trees.ue_link != NONE, problem.links.parent[trees.ue_link], NONE)
    is_kept = np.ones(len(trees.backbone), bool)
    for relay in np.flatnonzero(~problem.is_ue & ~problem.is_pinned):
        is_leaf = has_link[:, relay] & ~((backbones.parent == relay) & has_link).any(axis=1)
        is_kept &= ~is_leaf[trees.backbone] | (ue_parent == relay).any(axis=1)
    return is_kept


def _is_tiny(problem: RoutingProblem, relays: Ints, ues: Ints) -> bool:
    if len(problem.is_ue) > _MAX_NODES or not len(problem.links.child):
        return False
    link_count = np.bincount(problem.links.child, minlength=len(problem.is_ue))
    backbones = np.prod(link_count[relays] + 1.0)
    combinations = backbones * np.prod(np.maximum(link_count[ues], 1.0))
    return bool(backbones <= _MAX_BACKBONES and combinations <= _MAX_COMBINATIONS)


def enumerate_trees(problem: RoutingProblem, min_coverage: int) -> EnumeratedTrees | None:
    """List the trees of greatest coverage. Returns None if there are too many, or if none has `min_coverage`."""
    relays = np.flatnonzero(~problem.is_ue & ~problem.is_donor)
    ues = np.flatnonzero(problem.is_ue)
    if not _is_tiny(problem, relays, ues):
        return None
    backbones = _enumerate_backbones(problem, relays)
    served = [
        {link: _directions_served(problem, backbones, ue, link) for link in _link_options(problem, ue)} for ue in ues
    ]
    max_served = [np.max(list(served_by_link.values()), axis=0) for served_by_link in served]
    # Partial trees, a row for each. They take on one UE at a time.
    backbone = np.arange(len(backbones.link))
    max_coverage = np.sum(max_served, axis=0)  # What each could still come to serve.
    free_places = backbones.free_places.astype(np.int8)
    ue_link = np.empty((len(backbone), 0), np.int64)
    for ue, served_by_link, ue_max_served in zip(ues, served, max_served, strict=True):
        branches = []
        for link, directions in served_by_link.items():
            takes_place = np.zeros(len(problem.is_ue), bool)
            if link != NONE and not problem.is_pinned[ue]:
                takes_place[problem.links.parent[link]] = True
            new_max = max_coverage - ue_max_served[backbone] + directions[backbone]
            has_place = (free_places[:, takes_place] > 0).all(axis=1)
            fits = (directions[backbone] != NONE) & (new_max >= min_coverage) & has_place
            new_links = np.hstack([ue_link[fits], np.full((np.count_nonzero(fits), 1), link)])
            branches.append((backbone[fits], new_max[fits], free_places[fits] - takes_place, new_links))
        backbone, max_coverage, free_places, ue_link = map(np.concatenate, zip(*branches, strict=True))
        if not 0 < len(backbone) <= _MAX_TREES:
            return None
    trees = EnumeratedTrees(backbones, backbone, ues, ue_link)
    is_kept = (max_coverage == max_coverage.max()) & _has_no_idle_relay(problem, trees)
    return trees._replace(backbone=backbone[is_kept], ue_link=ue_link[is_kept])
