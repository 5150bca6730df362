"""Gather a plan's candidate links: from the user's table, from pinned parents, and from the radio model."""

from collections.abc import Callable, Collection
from typing import NamedTuple

import numpy as np

from dtdd.core._arrays import Bools, Ints
from dtdd.core._errors import InputError, naming, quote, raise_all, some
from dtdd.core._spelling import spelt
from dtdd.model._link_rows import LinkRows
from dtdd.model._names import DL
from dtdd.planning.candidates._budgets import CandidateBudgets
from dtdd.planning.candidates._candidates import Candidates, candidates_from_model, merge_candidates
from dtdd.planning.candidates._link_table import candidates_from_table
from dtdd.planning.candidates._nearby import nearby_candidates
from dtdd.planning.candidates._rain import allowed_in_rain
from dtdd.planning.sites._site_list import check_sites
from dtdd.radio._channel import Channel
from dtdd.radio.propagation._rain import Rain

LinkFinder = Callable[[Channel, Bools], Candidates]  # Returns the radio model's links for the marked children.


class LinkSources(NamedTuple):
    """What the user gave, beside the channel, that decides a plan's candidate links."""

    site_file: str  # Its name, for messages.
    added_ues: Collection[str]  # Those that were scattered or laid on a grid, and are in no file.
    rows: LinkRows | None  # The link table.
    negate_loss: bool
    loss_offset_db: float
    rain: Rain | None


def _pinned_parents(channel: Channel) -> Ints:
    """Return each node's pinned parent, or -1. Raises an error if the pins could not be part of a valid network."""
    nodes = channel.nodes
    check_sites(nodes)
    index = {node.id: i for i, node in enumerate(nodes)}
    return np.array([index[node.parent] if node.parent else -1 for node in nodes], np.int64)


def _with_pinned_links(channel: Channel, links: Candidates, pinned_parent: Ints) -> Candidates:
    """Add the links to pinned parents. Capacities in a node's own row come first, and the radio model's last."""
    nodes = channel.nodes
    capacity_mbps = np.array([(node.dl_capacity_mbps, node.ul_capacity_mbps) for node in nodes], float)
    with_capacity = np.flatnonzero((pinned_parent >= 0) & ~np.isnan(capacity_mbps).any(axis=1))
    with_candidate = links.child[pinned_parent[links.child] == links.parent]
    without_link = np.setdiff1d(np.flatnonzero(pinned_parent >= 0), np.union1d(with_capacity, with_candidate))
    is_placed = channel.placed[without_link] & channel.placed[pinned_parent[without_link]]
    raise_all(
        [
            f"node {quote(nodes[i].id)} is pinned to {quote(nodes[i].parent)}, but that link is not listed and has no "
            "positions for the model; list it, or clear the parent."
            for i in without_link[~is_placed].tolist()
        ]
    )
    from_site_rows = Candidates(
        child=with_capacity,
        parent=pinned_parent[with_capacity],
        capacity_mbps=capacity_mbps[with_capacity],
        rank=np.zeros(len(with_capacity)),
        state=np.full(len(with_capacity), -1),
        budget=CandidateBudgets.unknown(len(with_capacity)),
    )
    return merge_candidates(
        from_site_rows, links, candidates_from_model(channel, without_link, pinned_parent[without_link])
    )


def _modelled_children(channel: Channel, sources: LinkSources) -> Bools:
    """Mark the nodes whose links come from the radio model.

    A link table speaks for all stations, and for the site file's UEs if it names any UE.
    """
    rows = sources.rows
    if rows is None:
        return ~channel.is_donor
    if channel.is_ue[rows.sender].any() or channel.is_ue[rows.receiver].any():
        return np.array([node.id in sources.added_ues for node in channel.nodes], bool)
    return channel.is_ue


def _check_positions(channel: Channel, needs_position: Bools) -> None:
    """Raise an error if unpinned nodes lack a position that they need, unless no node has one and all are pinned."""
    is_missing = needs_position & ~channel.placed
    ids = [node.id for node, missing in zip(channel.nodes, is_missing, strict=True) if missing and not node.parent]
    if ids and (channel.placed.any() or any(not node.parent and node.role != "donor" for node in channel.nodes)):
        raise InputError(
            f"{some(ids)} have no position and no listed link; add coordinates, name their columns with "
            f"{spelt('columns')}, or give {spelt('links')}."
        )


def _model_and_table_links(channel: Channel, sources: LinkSources, find_links: LinkFinder) -> Candidates:
    rows = sources.rows
    is_modelled = _modelled_children(channel, sources)
    _check_positions(channel, is_modelled | (rows is None))
    parts = [find_links(channel, is_modelled)]
    if rows is not None and len(rows.kind):
        parts.append(candidates_from_table(channel, rows, sources.negate_loss, sources.loss_offset_db))
    links = merge_candidates(*parts)
    if np.isnan(links.rank).any():  # Where losses are not known, the stronger downlink stands in for them.
        links = merge_candidates(links._replace(rank=-links.capacity_mbps[:, DL]))
    return links


def gather_candidates(
    channel: Channel, sources: LinkSources, find_links: LinkFinder = nearby_candidates
) -> tuple[Candidates, Bools]:
    """Return the links that a tree may use, and which nodes are pinned. A pinned node keeps only its pinned link."""
    links = _model_and_table_links(channel, sources, find_links)
    with naming(sources.site_file):
        pinned_parent = _pinned_parents(channel)
        links = _with_pinned_links(channel, links, pinned_parent)
    is_pinned = pinned_parent >= 0
    is_pinned_link = pinned_parent[links.child] == links.parent
    links = links.take(np.where(is_pinned[links.child], is_pinned_link, links.capacity_mbps.any(axis=1)))
    if sources.rain:
        links = links.take(allowed_in_rain(channel, links, sources.rain))
    return links, is_pinned
