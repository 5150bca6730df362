"""Gather a plan's candidate links: from the user's table, from pinned parents, and from the radio model."""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dtdd.core._arrays import Bools, Ints
from dtdd.core._errors import InputError, naming, quote, raise_all, some
from dtdd.core._spelling import spelt
from dtdd.model._link_rows import LinkRows
from dtdd.model._names import DL
from dtdd.model.network._network import Network
from dtdd.model.network._node import Node
from dtdd.planning.candidates._budgets import CandidateBudgets
from dtdd.planning.candidates._candidates import Candidates, candidates_from_model, hops_from_donors, merge_candidates
from dtdd.planning.candidates._link_table import candidates_from_table
from dtdd.planning.candidates._nearby import nearby_candidates
from dtdd.planning.sites._site_list import unused_ids
from dtdd.radio._channel import Channel
from dtdd.radio.propagation._rain import Rain

LinkFinder = Callable[[Channel, Bools], Candidates]  # Returns the radio model's links for the marked children.


class LinkSources(NamedTuple):
    """What the user gave, beside the channel, that decides a plan's candidate links."""

    site_file: str  # Its name, for messages.
    sites_in_file: int  # The nodes after these were scattered.
    rows: LinkRows | None  # The link table.
    negate_loss: bool
    loss_offset_db: float
    rain: Rain | None


def _pinned_parents(channel: Channel) -> Ints:
    """Return each node's pinned parent, or -1. Raises an error if the pins could not be part of a valid network."""
    nodes = channel.nodes
    stand_ins = [
        dataclasses.replace(node, dl_capacity_mbps=1.0, ul_capacity_mbps=1.0) if node.parent else node for node in nodes
    ]
    if not channel.is_donor.any():  # They are yet to be chosen, and a network needs one.
        stand_ins.append(Node(unused_ids(nodes, "donor", 1)[0], "donor"))
    Network(stand_ins)  # For its checks alone.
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
        is_scattered = np.arange(len(channel.nodes)) >= sources.sites_in_file
        return np.asarray(channel.is_ue & is_scattered)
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


def allowed_in_rain(channel: Channel, links: Candidates, rain: Rain, is_donor: Bools) -> Bools:
    """Mark the links to keep: all but those that rain would cut and whose child can reach a donor by others."""
    rain_loss_db = rain.loss_db(links.budget.distance_m, channel.radio.frequency_ghz)
    margin_db = links.budget.sinr_db - rain_loss_db - channel.rates(links.child, links.parent).least_sinr_db()
    is_cut = np.asarray((margin_db < 0).any(axis=1))
    has_safe_path = np.isfinite(hops_from_donors(is_donor, links, ~is_cut))
    return np.asarray(~(is_cut & has_safe_path[links.child]))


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
        links = links.take(allowed_in_rain(channel, links, sources.rain, channel.is_donor))
    return links, is_pinned
