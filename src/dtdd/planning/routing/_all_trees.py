"""List every tree of a tiny case that keeps the limits and serves the most."""

from typing import NamedTuple

import numpy as np

from dtdd.core._arrays import Bools, Ints
from dtdd.planning.routing._least_loss import TreeChoices
from dtdd.planning.routing.kernels._branches import NONE

_MOST_NODES = 40
_MOST_BACKBONES = 50_000
_MOST_CHOICES = 10**8
_MOST_TREES = 500_000


class Backbones(NamedTuple):
    """Choices of the relays' links. Arrays are [backbones, nodes]."""

    link: Ints
    parent: Ints  # A node without a link is its own parent.
    depth: Ints  # NONE where no donor reaches.
    is_open: Bools  # [backbones, nodes, 2] whether a direction has a path to a donor
    is_rigid: Bools  # Whether the whole path is pinned, so that no limit applies.
    room: Ints  # For more children.


class Trees(NamedTuple):
    backbones: Backbones
    backbone: Ints  # [trees]
    ues: Ints  # The nodes of the columns of ...
    ue_link: Ints  # ... [trees, ues]

    def choice(self, tree: int) -> Ints:
        choice = self.backbones.link[self.backbone[tree]].copy()
        choice[self.ues] = self.ue_link[tree]
        return np.asarray(choice)


def _options(choices: TreeChoices, node: int | np.integer) -> list[int]:
    return [*np.flatnonzero(choices.links.child == node).tolist(), *([] if choices.pinned[node] else [NONE])]


def _backbones(choices: TreeChoices, relays: Ints) -> Backbones:
    links = choices.links
    nodes = len(choices.is_ue)
    picked = [column.ravel() for column in np.meshgrid(*(_options(choices, relay) for relay in relays), indexing="ij")]
    link = np.full((len(picked[0]) if picked else 1, nodes), NONE)
    for relay, column in zip(relays, picked, strict=True):
        link[:, relay] = column
    rows = np.arange(len(link))[:, None]
    has_link = link != NONE
    parent = np.where(has_link, links.parent[link], np.arange(nodes))
    depth = np.tile(np.where(choices.is_donor, 0, NONE), (len(link), 1))
    is_rigid = np.tile(choices.is_donor, (len(link), 1))
    is_open = np.repeat(is_rigid[:, :, None], 2, axis=2)
    for _ in relays:
        depth = np.where(has_link & (depth[rows, parent] != NONE), depth[rows, parent] + 1, depth)
        is_open |= has_link[:, :, None] & is_open[rows, parent] & (links.capacity_mbps[link] > 0)
        is_rigid |= choices.pinned & is_rigid[rows, parent]
    pins = np.bincount(links.parent[choices.pinned[links.child]], minlength=nodes)
    room = np.tile(np.maximum(choices.max_children - pins, 0), (len(link), 1))
    np.subtract.at(room, (rows, parent), has_link & ~choices.pinned)
    is_adrift = has_link & (depth == NONE) & ~choices.pinned
    is_sound = ~(is_adrift | (room < 0) | ((depth > choices.max_hops) & ~is_rigid)).any(axis=1)
    return Backbones._make(part[is_sound] for part in (link, parent, depth, is_open, is_rigid, room))


def _directions_served(choices: TreeChoices, backbones: Backbones, ue: int | np.integer, link: int) -> Ints:
    """Per backbone; NONE where the UE may not take the link."""
    if link == NONE:
        return np.zeros(len(backbones.link), np.int64)
    up = choices.links.parent[link]
    served = (backbones.is_open[:, up] & (choices.links.capacity_mbps[link] > 0) & choices.needs[ue]).sum(axis=1)
    is_near = backbones.depth[:, up] < choices.max_hops
    is_allowed = is_near | backbones.is_rigid[:, up] if choices.pinned[ue] else is_near & (served > 0)
    return np.where(is_allowed, served, NONE)


def _without_idle_relays(choices: TreeChoices, trees: Trees) -> Bools:
    """A tree with a relay that serves nobody is listed without it too."""
    backbones = trees.backbones
    stations = np.flatnonzero(~choices.is_ue)
    has_link = backbones.link != NONE
    parents = np.where(trees.ue_link != NONE, choices.links.parent[trees.ue_link], NONE)
    is_kept = np.ones(len(trees.backbone), bool)
    for relay in stations[~choices.pinned[stations]]:
        needs_ue = has_link[:, relay] & ~((backbones.parent == relay) & has_link).any(axis=1)
        is_kept &= ~needs_ue[trees.backbone] | (parents == relay).any(axis=1)
    return is_kept


def all_trees(choices: TreeChoices, least_covered: int) -> Trees | None:
    """None if there are too many, or if none serves `least_covered` directions of UEs."""
    if len(choices.is_ue) > _MOST_NODES or not len(choices.links.child):
        return None
    relays = np.flatnonzero(~choices.is_ue & ~choices.is_donor)
    ues = np.flatnonzero(choices.is_ue)
    sizes = np.bincount(choices.links.child, minlength=len(choices.is_ue))
    count = np.prod(sizes[relays] + 1.0)
    if count > _MOST_BACKBONES or count * np.prod(np.maximum(sizes[ues], 1.0)) > _MOST_CHOICES:
        return None
    backbones = _backbones(choices, relays)
    served = [{link: _directions_served(choices, backbones, ue, link) for link in _options(choices, ue)} for ue in ues]
    most = [np.max(list(by_link.values()), axis=0) for by_link in served]
    # What a tree could still come to serve.
    backbone = np.arange(len(backbones.link))
    hope = np.sum(most, axis=0)
    room = backbones.room.astype(np.int8)
    ue_link = np.empty((len(backbone), 0), np.int64)
    for ue, by_link, best in zip(ues, served, most, strict=True):
        parts = []
        for link, directions in by_link.items():
            taken = (np.arange(room.shape[1]) == choices.links.parent[link]) & (link != NONE and not choices.pinned[ue])
            left = hope - best[backbone] + directions[backbone]
            fits = (directions[backbone] != NONE) & (left >= least_covered) & (room[:, taken] > 0).all(axis=1)
            column = np.full((np.count_nonzero(fits), 1), link)
            parts.append((backbone[fits], left[fits], room[fits] - taken, np.hstack([ue_link[fits], column])))
        backbone, hope, room, ue_link = (np.concatenate(column) for column in zip(*parts, strict=True))
        if not 0 < len(backbone) <= _MOST_TREES:
            return None
    is_kept = (hope == hope.max()) & _without_idle_relays(choices, Trees(backbones, backbone, ues, ue_link))
    return Trees(backbones, backbone[is_kept], ues, ue_link[is_kept])
