"""Link budgets: from path loss, through beams and the paper's worst-case interference, to SINR."""

from typing import NamedTuple

import numpy as np

from dtdd.core._arrays import Floats, Ints
from dtdd.core._errors import InputError
from dtdd.core._options import setting
from dtdd.core._random import branch
from dtdd.core._spelling import spelt
from dtdd.radio._channel import Channel
from dtdd.radio._gains import gain_db, stray_gain

_MAX_BEAM_PAIRS = 3_000_000


class Budgets(NamedTuple):
    """The link budgets of some links. Each array is [links, 2], downlink then uplink."""

    tx_gain_db: Floats
    rx_gain_db: Floats
    interference_dbm: Floats  # -inf for none.
    noise_dbm: Floats
    sinr_db: Floats


def _omni_mw(channel: Channel, sender: Ints, receiver: Ints) -> Floats:
    """Every other node at full power, with no array gain at either end."""
    everyone = np.flatnonzero(channel.placed & channel.is_present)
    receivers = np.unique(receiver)
    total_mw = np.zeros(len(channel.nodes))
    for i, j in channel.within_range(receivers, everyone):
        victim = receivers[i]
        interferer = everyone[j]
        received_mw = 10 ** (0.1 * (channel.power_dbm[interferer] - channel.propagation(victim, interferer).loss_db))
        total_mw += np.bincount(victim, received_mw * (victim != interferer), len(total_mw))
    wanted_mw = 10 ** (0.1 * (channel.power_dbm[sender] - channel.propagation(receiver, sender).loss_db))
    is_in_range = channel.span(sender, receiver).ground_m <= setting(channel.radio, "range_m")
    wanted_mw[~(is_in_range & channel.is_present[sender])] = 0.0  # It is not in the total.
    return np.asarray(np.maximum(total_mw[receiver] - wanted_mw, 0.0), float)


def _random_targets(channel: Channel, everyone: Ints) -> Ints:
    """For each node, one that it could send to, or -1."""
    target = np.full(len(channel.nodes), -1)
    for i, j in channel.within_range(everyone, everyone):
        sender = everyone[i]
        receiver = everyone[j]
        can_link = (
            (sender != receiver)
            & ~(channel.is_ue[sender] & channel.is_ue[receiver])
            & np.isfinite(channel.propagation(sender, receiver).loss_db)
        )
        sender = sender[can_link]
        receiver = receiver[can_link]
        order = np.lexsort((branch(channel.keys[sender] + np.uint64(3) * channel.keys[receiver], 3), sender))
        senders, first = np.unique(sender[order], return_index=True)
        target[senders] = receiver[order][first]
    return target


def _beams_mw(channel: Channel, sender: Ints, receiver: Ints) -> Floats:
    """Every other node at full power, with its beam on a random node, into the receiver's own beam."""
    everyone = np.flatnonzero(channel.placed & channel.is_present)
    pairs = int(channel.pairs_in_range(receiver, everyone).sum())
    if pairs > _MAX_BEAM_PAIRS:
        raise InputError(
            f"interference 'beams' would weigh {pairs:,} pairs of links, past the limit of {_MAX_BEAM_PAIRS:,}; "
            f"use omni, or a shorter {spelt('range_m')}."
        )
    target = _random_targets(channel, everyone)
    total_mw = np.zeros(len(receiver))
    for link, j in channel.within_range(receiver, everyone):
        interferer = everyone[j]
        loss_db = channel.propagation(receiver[link], interferer).loss_db
        interferes = (
            (interferer != sender[link])
            & (interferer != receiver[link])
            & (target[interferer] >= 0)
            & np.isfinite(loss_db)
        )
        link = link[interferes]
        interferer = interferer[interferes]
        tx_gain = stray_gain(channel, interferer, target[interferer], receiver[link])
        gain = tx_gain * stray_gain(channel, receiver[link], sender[link], interferer)
        total_mw += np.bincount(
            link, gain * 10 ** (0.1 * (channel.power_dbm[interferer] - loss_db[interferes])), len(total_mw)
        )
    return total_mw


def budgets(channel: Channel, parent: Ints, child: Ints, loss_db: Floats) -> Budgets:
    """Gains, noise, the interference allowance and SINR for links with given losses, which include any margin."""
    sender = np.column_stack([parent, child])
    receiver = np.column_stack([child, parent])
    tx_gain_db = gain_db(channel, sender.ravel(), receiver.ravel()).reshape(-1, 2)
    interference_mw = np.zeros(sender.shape)
    style = setting(channel.radio, "interference")
    has_positions = channel.placed[sender] & channel.placed[receiver]
    if style != "none" and has_positions.any() and (channel.placed & channel.is_present).any():
        allowance_mw = _omni_mw if style == "omni" else _beams_mw
        interference_mw[has_positions] = allowance_mw(channel, sender[has_positions], receiver[has_positions])
    noise_dbm = channel.noise_dbm[receiver]
    signal_dbm = channel.power_dbm[sender] + tx_gain_db.sum(axis=1, keepdims=True) - loss_db
    sinr_db = signal_dbm - 10 * np.log10(interference_mw + 10 ** (0.1 * noise_dbm))
    with np.errstate(divide="ignore"):
        return Budgets(tx_gain_db, tx_gain_db[:, ::-1], 10 * np.log10(interference_mw), noise_dbm, sinr_db)
