"""Link budgets: from path loss, through beams and the paper's worst-case interference, to SINR."""

from typing import NamedTuple

import numpy as np

from dtdd.core._arrays import Floats, Ints
from dtdd.core._errors import InputError
from dtdd.core._options import setting
from dtdd.core._random import branch
from dtdd.radio._channel import Channel

_MAX_BEAM_PAIRS = 3_000_000


class Budgets(NamedTuple):
    """As [links, 2], downlink then uplink."""

    tx_gain_db: Floats
    rx_gain_db: Floats
    interference_dbm: Floats  # -inf for none.
    noise_dbm: Floats
    sinr_db: Floats


def _omni_mw(channel: Channel, sender: Ints, receiver: Ints) -> Floats:
    """Every other node at full power, with no array gain at either end."""
    everyone = np.flatnonzero(channel.placed)
    receivers = np.unique(receiver)
    total_mw = np.zeros(len(channel.nodes))
    for i, j in channel.within_range(receivers, everyone):
        a = receivers[i]
        b = everyone[j]
        heard_mw = 10 ** (0.1 * (channel.power_dbm[b] - channel.propagation(a, b).loss_db))
        total_mw += np.bincount(a, heard_mw * (a != b), len(total_mw))
    own_mw = 10 ** (0.1 * (channel.power_dbm[sender] - channel.propagation(receiver, sender).loss_db))
    own_mw[channel.span(sender, receiver).ground_m > setting(channel.radio, "range_m")] = 0.0
    return np.asarray(np.maximum(total_mw[receiver] - own_mw, 0.0), float)


def _random_targets(channel: Channel, everyone: Ints) -> Ints:
    """For each node, one that it could send to, or -1."""
    target = np.full(len(channel.nodes), -1)
    for i, j in channel.within_range(everyone, everyone):
        a = everyone[i]
        b = everyone[j]
        fit = (a != b) & ~(channel.is_ue[a] & channel.is_ue[b]) & np.isfinite(channel.propagation(a, b).loss_db)
        a = a[fit]
        b = b[fit]
        order = np.lexsort((branch(channel.keys[a] + np.uint64(3) * channel.keys[b], 3), a))
        senders, first = np.unique(a[order], return_index=True)
        target[senders] = b[order][first]
    return target


def _beams_mw(channel: Channel, sender: Ints, receiver: Ints) -> Floats:
    """Every other node at full power, with its beam on a random node, into the receiver's own beam."""
    everyone = np.flatnonzero(channel.placed)
    near = channel.search_tree(everyone).query_ball_point(
        channel.at(receiver), setting(channel.radio, "range_m"), return_length=True
    )
    if (pairs := int(np.sum(near))) > _MAX_BEAM_PAIRS:
        raise InputError(
            f"interference 'beams' would weigh {pairs:,} pairs of links, past the limit of {_MAX_BEAM_PAIRS:,}; "
            "use omni, or a shorter range_m."
        )
    target = _random_targets(channel, everyone)
    total_mw = np.zeros(len(receiver))
    for link, j in channel.within_range(receiver, everyone):
        other = everyone[j]
        loss_db = channel.propagation(receiver[link], other).loss_db
        heard = (other != sender[link]) & (other != receiver[link]) & (target[other] >= 0) & np.isfinite(loss_db)
        link = link[heard]
        other = other[heard]
        gain = channel.stray_gain(other, target[other], receiver[link]) * channel.stray_gain(
            receiver[link], sender[link], other
        )
        total_mw += np.bincount(link, gain * 10 ** (0.1 * (channel.power_dbm[other] - loss_db[heard])), len(total_mw))
    return total_mw


def budgets(channel: Channel, parent: Ints, child: Ints, loss_db: Floats) -> Budgets:
    """`loss_db` includes any margin."""
    sender = np.column_stack([parent, child])
    receiver = np.column_stack([child, parent])
    tx_gain_db = channel.gain_db(sender.ravel(), receiver.ravel()).reshape(-1, 2)
    interference_mw = np.zeros(sender.shape)
    style = setting(channel.radio, "interference")
    placed = channel.placed[sender] & channel.placed[receiver]
    if style != "none" and placed.any():
        interference_mw[placed] = (_omni_mw if style == "omni" else _beams_mw)(
            channel, sender[placed], receiver[placed]
        )
    noise_dbm = channel.noise_dbm[receiver]
    signal_dbm = channel.power_dbm[sender] + tx_gain_db.sum(axis=1, keepdims=True) - loss_db
    sinr_db = signal_dbm - 10 * np.log10(interference_mw + 10 ** (0.1 * noise_dbm))
    with np.errstate(divide="ignore"):
        return Budgets(tx_gain_db, tx_gain_db[:, ::-1], 10 * np.log10(interference_mw), noise_dbm, sinr_db)
