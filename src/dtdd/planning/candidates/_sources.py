"""Gather a plan's candidate links: from the user's table, from pinned parents, and from the model."""

import dataclasses
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dtdd.core._arrays import Bools, Ints
from dtdd.core._errors import InputError, naming, quote, raise_all, some, warn
from dtdd.core._spelling import spelt, spelt_apart
from dtdd.geometry.kernels._zone import CLEAR
from dtdd.model._coupling import NO_COUPLING, CouplingTable
from dtdd.model._link_rows import BARE, LinkRows
from dtdd.model.network._network import Network
from dtdd.model.network._node import Node
from dtdd.model.options._scheduling import ScheduleSettings
from dtdd.planning.candidates._candidates import (
    FIGURES,
    LOSS_DB,
    SINR_DB,
    Candidates,
    hops_from,
    joined,
    modelled,
    nearby,
)
from dtdd.planning.candidates._coupling import MeasuredCoupling, coupling_for, with_sinr
from dtdd.planning.candidates._listed import listed
from dtdd.planning.sites._population import free_names
from dtdd.radio._channel import LOS, Channel
from dtdd.radio.propagation._path_loss import RMA_BLOCKED_M, RMA_HIGH_M, VALID_M
from dtdd.radio.propagation._rain import Rain

_NR_MOST_BPS_PER_HZ = 7.4
LinkFinder = Callable[[Channel, Bools], Candidates]  # The model's links for some children.


class LinkSources(NamedTuple):
    site_file: str
    sites_in_file: int  # The nodes after these were scattered.
    rows: LinkRows | None
    negate_loss: bool
    loss_offset_db: float
    rain: Rain | None


def _pins(channel: Channel, known: Candidates) -> tuple[Ints, list[Candidates]]:
    """Each node's pinned parent or -1, and the pinned links that its own row gives or no candidate does."""
    nodes = channel.nodes
    checked = [dataclasses.replace(n, dl_capacity_mbps=1.0, ul_capacity_mbps=1.0) if n.parent else n for n in nodes]
    if not channel.is_donor.any():  # They are yet to be chosen, and a network needs one.
        checked.append(Node(free_names(nodes, "donor", 1)[0], "donor"))
    Network(checked)
    index = {node.id: i for i, node in enumerate(nodes)}
    pin = np.array([index[node.parent] if node.parent else -1 for node in nodes], np.int64)
    capacity = np.array([(n.dl_capacity_mbps, n.ul_capacity_mbps) for n in nodes], float)
    own = np.flatnonzero((pin >= 0) & ~np.isnan(capacity).any(axis=1))
    lacking = np.setdiff1d(np.flatnonzero(pin >= 0), np.union1d(own, known.child[pin[known.child] == known.parent]))
    raise_all(
        [
            f"node {quote(nodes[i].id)} is pinned to {quote(nodes[i].parent)}, but that link is not listed and has no "
            "positions for the model; list it, or clear the parent."
            for i in lacking[~(channel.placed[lacking] & channel.placed[pin[lacking]])].tolist()
        ]
    )
    unknown = np.full((len(own), 2, FIGURES), np.nan)
    given = Candidates(own, pin[own], capacity[own], np.zeros(len(own)), np.full(len(own), -1), unknown)
    return pin, [given, modelled(channel, lacking, pin[lacking])]


def _known(channel: Channel, sources: LinkSources, find: LinkFinder) -> Candidates:
    """A table speaks for all stations, and for the file's UEs if it names any. The model covers the rest."""
    from_model = ~channel.is_donor
    rows = sources.rows
    if rows is not None:
        names_ues = channel.is_ue[rows.sender].any() or channel.is_ue[rows.receiver].any()
        from_model = channel.is_ue & (np.arange(len(from_model)) >= (sources.sites_in_file if names_ues else 0))
    lost = [
        n.id
        for n, needs in zip(channel.nodes, (from_model | (rows is None)) & ~channel.placed, strict=True)
        if needs and not n.parent
    ]
    if lost and (channel.placed.any() or any(not n.parent and n.role != "donor" for n in channel.nodes)):
        raise InputError(
            f"{some(lost)} have no position and no listed link; add coordinates, name their columns with "
            f"{spelt('columns')}, "
            f"or give {spelt('links')}."
        )
    parts = [find(channel, from_model)] + (
        [listed(channel, rows, sources.negate_loss, sources.loss_offset_db)]
        if rows is not None and len(rows.kind)
        else []
    )
    links = joined(*parts)
    if np.isnan(links.rank).any():  # Where losses are not known, the stronger downlink stands in for them.
        links = joined(links._replace(rank=-links.capacity_mbps[:, 0]))
    return links


def weatherproof(channel: Channel, links: Candidates, rain: Rain, is_donor: Bools) -> Bools:
    """Per link, false if rain would cut it and its child can reach a donor by others."""
    loss_db = rain.loss_db(links.budget[:, :, 0], channel.radio.frequency_ghz)
    margin_db = links.budget[:, :, SINR_DB] - loss_db - channel.rates(links.child, links.parent).least_sinr_db()
    is_cut = np.asarray((margin_db < 0).any(axis=1))
    is_safe = np.isfinite(hops_from(is_donor, links.take(~is_cut)))
    return np.asarray(~(is_cut & is_safe[links.child]))


def gathered(channel: Channel, sources: LinkSources, find: LinkFinder = nearby) -> tuple[Candidates, Bools]:
    """The links that a tree may use, and which nodes are pinned to theirs."""
    known = _known(channel, sources, find)
    with naming(sources.site_file):
        pin, (given, priced) = _pins(channel, known)
    known = joined(given, known, priced)
    is_usable = np.where(pin[known.child] < 0, known.capacity_mbps.any(axis=1), pin[known.child] == known.parent)
    known = known.take(is_usable)
    if sources.rain:
        known = known.take(weatherproof(channel, known, sources.rain, channel.is_donor))
    return known, pin >= 0


def warn_of_tree(channel: Channel, links: Candidates, rows: LinkRows | None) -> None:
    """Of links in use whose rates are in doubt."""
    _warn_outside_range(channel, links, rows)
    bits = (
        np.where(np.isnan(links.budget[:, :, LOSS_DB]), 0.0, links.capacity_mbps).max(axis=1)
        / channel.radio.bandwidth_mhz
    )
    if fast := np.count_nonzero(bits > _NR_MOST_BPS_PER_HZ):
        nr_mcs = spelt_apart(command_line="--rate nr-mcs", python='radio={"rate": "nr-mcs"}')
        warn(
            f"{fast:,} of the plan's {len(bits):,} links lean on more than NR's {_NR_MOST_BPS_PER_HZ} b/s/Hz, up to "
            f"{bits.max():.1f}. For rates that radios reach, add {spelt('equipment', 'small-cell')} or {nr_mcs}."
        )
    if channel.sight:
        is_blocked = (channel.sight.obstacles(links.child, links.parent).what != CLEAR) & ~channel.is_ue[links.child]
        if names := [channel.nodes[i].id for i in links.child[is_blocked]]:
            warn(f"the backhauls of {some(names)} are blocked, and are used only as a pin or the link table says so.")


def _warn_outside_range(channel: Channel, links: Candidates, rows: LinkRows | None) -> None:
    model = channel.radio.model
    from_model = np.isfinite(links.budget[:, 0, LOSS_DB]) & channel.placed[links.child] & channel.placed[links.parent]
    if rows is not None:
        given = rows.kind != BARE
        keys = np.concatenate(
            [rows.sender[given] << 32 | rows.receiver[given], rows.receiver[given] << 32 | rows.sender[given]]
        )
        from_model &= ~np.isin(links.child << 32 | links.parent, keys)
    if model not in VALID_M or not from_model.any():
        return
    links = links.take(from_model)
    span = channel.span(links.child, links.parent)
    ranges = list(zip(("length", "lower end's height"), (span.ground_m, span.low_m), VALID_M[model], strict=True))
    if model == "rma":
        blocked_m = np.where(links.state == LOS, np.nan, span.ground_m)
        ranges += [("higher end's height", span.high_m, RMA_HIGH_M), ("blocked length", blocked_m, RMA_BLOCKED_M)]
    for what, values, (low, high) in ranges:
        if (outside := np.flatnonzero((values < low) | (values > high))).size:
            warn(
                f"{model} was fitted for a {what} of {low:g} to {high:g} m, "
                f"and is stretched for {len(outside):,} of the links, "
                f"such as that of {quote(channel.nodes[links.child[outside[0]]].id)} ({values[outside[0]]:.1f} m)."
            )


def _known_losses(channel: Channel, sources: LinkSources, links: Candidates) -> dict[tuple[int, int], float]:
    """By sender and receiver, the losses that a table settles. They stand in for the model's in interference too."""
    if (rows := sources.rows) is None or not channel.placed.all():
        return {}
    loss_db = rows.loss_db * (-1 if sources.negate_loss else 1) + sources.loss_offset_db
    pairs = list(zip(rows.sender.tolist(), rows.receiver.tolist(), strict=True))
    stated = {pair: db for pair, db in zip(pairs, loss_db.tolist(), strict=True) if math.isfinite(db)}
    ends = zip(links.parent.tolist(), links.child.tolist(), strict=True)
    named = set(map(frozenset, pairs))
    priced = {
        pair: db
        for pair, db in zip(ends, links.budget[:, 0, LOSS_DB].tolist(), strict=True)
        if math.isfinite(db) and frozenset(pair) in named
    }
    known = priced | stated
    return {(b, a): db for (a, b), db in known.items()} | known


def with_coupling(
    channel: Channel, sources: LinkSources, links: Candidates, settings: ScheduleSettings
) -> tuple[Candidates, CouplingTable | str | None, MeasuredCoupling]:
    """The links as interference needs them, the coupling in use, and what the user's tables say of it."""
    coupling = coupling_for(settings, channel, links, sources.rows)
    losses = {} if settings.coupling == NO_COUPLING else _known_losses(channel, sources, links)
    measured = MeasuredCoupling(losses, coupling if isinstance(coupling, CouplingTable) else None)
    return (links if coupling is None else with_sinr(links, channel)), coupling, measured
