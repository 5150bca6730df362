"""What each link's receiver hears of the other links' senders, from positions and beams."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from dtdd.model._arrays import Bools, Floats, Ints
from dtdd.model._errors import InputError, some, warn
from dtdd.model._frame import Pattern
from dtdd.model._names import SYMBOLS
from dtdd.model._network import Network, forest_of
from dtdd.model._schedule import Runs, Schedule
from dtdd.radio._channel import Channel
from dtdd.radio._rates import known_sinr_db, rescaled_mbps
from dtdd.radio._settings import RadioSettings, radio_with, setting

_MAX_PAIRS = {"clustered": 5_000_000, "ideal": 100_000_000, "none": 100_000_000}


class Links(NamedTuple):
    child: Ints
    way: Ints
    sender: Ints
    receiver: Ints


def channel_of(network: Network, radio: RadioSettings | None) -> Channel:
    lost = [node.id for node in network.nodes if node.x_m is None and (node.parent or node.role == "donor")]
    if lost:
        raise InputError(f"{some(lost)} have no position, which an audit needs; give x_m and y_m, or use dtdd plan.")
    if radio is None and network.channel is None:
        warn("the network does not say which radio model made it, so interference is worked out with umi.")
    recorded, seed, wrap_m = Channel.recorded(network.channel or {"radio": {"model": "umi"}})
    return Channel(network.nodes, radio_with(recorded, radio), seed, wrap_m)


def _share_a_band(links: Links, i: Ints, j: Ints, is_sdm: Bools) -> Bools:
    """Links that meet at a node are kept apart by its scheduler, unless they are on the two panels of one."""
    apart = np.zeros(len(i), bool)
    for ends in (links.sender, links.receiver):
        same_side = (links.child[i] == ends[i]) == (links.child[j] == ends[j])
        apart |= (ends[i] == ends[j]) & (same_side | ~is_sdm[ends[i]])
    return ~apart


def _loss_db(network: Network, channel: Channel, a: Ints, b: Ints) -> Floats:
    """From the model, except on the tree's own links, whose loss may have come from the user."""
    parent, loss_db = forest_of(network).parent, channel.propagation(a, b).loss_db
    for k in np.flatnonzero((parent[a] == b) | (parent[b] == a)).tolist():
        budget = network.nodes[a[k] if parent[a[k]] == b[k] else b[k]].dl_budget
        if budget and budget.path_loss_db is not None and budget.state != "outage":
            loss_db[k] = budget.path_loss_db
    return loss_db


def coupling_mw(network: Network, channel: Channel, links: Links, on_air: Bools, is_sdm: Bools) -> csr_array:
    """What each link's receiver hears of each other link's sender, for pairs that are ever on air together."""
    near = channel.search_tree(links.sender).query_ball_point(
        channel.at(links.receiver), setting(channel.radio, "range_m"), return_length=True
    )
    if (pairs := int(np.sum(near))) > (most := _MAX_PAIRS[setting(channel.radio, "beamforming")]):
        raise InputError(f"{pairs:,} pairs of links are in range, past the limit of {most:,}; lower range_m.")
    packed, parts = np.packbits(on_air, axis=1), []
    for i, j in channel.within_range(links.receiver, links.sender):
        keep = (packed[i] & packed[j]).any(axis=1) & _share_a_band(links, i, j, is_sdm)
        i, j = i[keep], j[keep]
        loss_db = _loss_db(network, channel, links.receiver[i], links.sender[j])
        heard = np.isfinite(loss_db)
        i, j, ear, mouth = i[heard], j[heard], links.receiver[i[heard]], links.sender[j[heard]]
        gain = channel.stray_gain(mouth, links.receiver[j], ear) * channel.stray_gain(ear, links.sender[i], mouth)
        parts.append((gain * 10 ** (0.1 * (channel.power_dbm[mouth] - loss_db[heard])), i, j))
    power_mw, rows, columns = (np.concatenate(column) for column in zip(*parts, strict=True))
    return csr_array((power_mw, (rows, columns)), shape=(len(on_air),) * 2)


def _bitmap(runs: Sequence[Runs], size: int) -> Bools:
    held = np.zeros((len(runs), size), bool)
    for row, own in zip(held, runs, strict=True):
        for first, count in own:
            row[first : first + count] = True
    return held


def _overlap(schedule: Schedule, chosen: Ints, i: Ints, j: Ints, length: float) -> Floats:
    """The part of allocation i that j is on air in. Without blocks, shares are taken to lie at random."""
    items = [schedule.allocations[k] for k in chosen.tolist()]
    if schedule.nr is None:
        return np.asarray(np.take([item.share for item in items], j) / length)
    part = np.ones(len(i))
    for runs, size in (([a.blocks for a in items], schedule.nr.blocks), ([a.symbols for a in items], SYMBOLS)):
        held = _bitmap(runs, size)
        packed = np.packbits(held, axis=1)
        part *= np.bitwise_count(packed[i] & packed[j]).sum(axis=1) / held.sum(axis=1)[i]
    return part


def heard_in(schedule: Schedule, coupling: csr_array, link: Ints, piece: Ints) -> tuple[Floats, Ints]:
    """Per allocation: the interference in mW, and the link that adds most to it, or -1."""
    total_mw, worst = np.zeros(len(link)), np.full(len(link), -1)
    pattern = Pattern.parse(schedule.pattern) if schedule.pattern else None
    order = np.argsort(piece, kind="stable")
    for chosen in np.split(order, np.flatnonzero(np.diff(piece[order])) + 1):
        slot, is_tail = divmod(int(piece[chosen[0]]), 2)
        symbols = SYMBOLS
        if pattern and pattern.letters[slot % len(pattern.letters)] == "S":
            symbols = pattern.ul_symbols if is_tail else pattern.dl_symbols
        pairs = coupling[link[chosen]][:, link[chosen]].tocoo()
        i, j = pairs.row.astype(np.int64), pairs.col.astype(np.int64)
        heard_mw = pairs.data * _overlap(schedule, chosen, i, j, symbols / SYMBOLS)
        total_mw[chosen] = np.bincount(i, heard_mw, len(chosen))
        loudest = np.zeros(len(chosen))
        np.maximum.at(loudest, i, heard_mw)
        top = (heard_mw == loudest[i]) & (heard_mw > 0)
        worst[chosen[i[top]]] = link[chosen[j[top]]]
    return total_mw, worst


def under_interference(
    network: Network, channel: Channel, links: Links, link: Ints, heard_mw: Floats
) -> tuple[Floats, Floats, Floats]:
    """Each link's assumed SINR; then, for entries of a link and what it hears, the real SINR and capacity."""
    capacity_mbps = forest_of(network).capacity_mbps
    budgets = [
        (network.nodes[c].dl_budget, network.nodes[c].ul_budget)[d] for c, d in zip(links.child, links.way, strict=True)
    ]
    allowed_dbm, noise_dbm = np.array([(b and b.interference_dbm, b and b.noise_dbm) for b in budgets], float).T
    noise_mw = 10 ** (0.1 * np.where(np.isnan(noise_dbm), channel.noise_dbm[links.receiver], noise_dbm))
    assumed_db = known_sinr_db(network.nodes, capacity_mbps, channel.radio)[links.child, links.way]
    floor_mw = noise_mw + np.nan_to_num(10 ** (0.1 * allowed_dbm))
    sinr_db = assumed_db[link] + 10 * np.log10(floor_mw[link] / (noise_mw[link] + heard_mw))
    stated_mbps = capacity_mbps[links.child, links.way][link]
    return assumed_db, sinr_db, rescaled_mbps(channel.radio, stated_mbps, assumed_db[link], sinr_db, links.way[link])
