"""Coupling from positions and beams."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from dtdd.core._arrays import Floats, Ints
from dtdd.core._errors import InputError, some, warn
from dtdd.model.network._network import Network
from dtdd.model.options._radio import RadioSettings, radio_with, setting
from dtdd.radio._channel import Channel
from dtdd.radio.interference._inr import BLOCK_PAIRS, InrBlock, InrSource, LinksInUse, link_sinr_of

_MOST_PAIRS = {"clustered": 5_000_000, "ideal": 2_000_000_000, "none": 2_000_000_000}


class TooManyPairsError(InputError):
    """More pairs of links are in range than can be weighed."""


def _channel_of(network: Network, radio: RadioSettings | Mapping[str, Any] | None) -> Channel:
    lost = [node.id for node in network.nodes if node.x_m is None and (node.parent or node.role == "donor")]
    if lost:
        raise InputError(
            f"{some(lost)} have no position, which coupling from geometry needs; give x_m and y_m, use dtdd plan, "
            "or give a coupling table."
        )
    if radio is None and network.channel is None:
        warn("the network does not say which radio model made it, so interference is worked out with umi.")
    recorded = Channel.recorded(network.channel or {"radio": {"model": "umi"}})
    return Channel(network.nodes, *recorded._replace(radio=radio_with(recorded.radio, radio)))


def _measured_losses(network: Network) -> dict[tuple[str, str], float]:
    """Losses that may have come from the user: those that a plan kept of its link table, and the tree's own."""
    try:
        known = {(str(a), str(b)): float(loss_db) for a, b, loss_db in (network.channel or {}).get("losses", ())}
    except (TypeError, ValueError):
        raise InputError(
            "the network's channel.losses is not a list of [from, to, dB]; correct or remove it."
        ) from None
    for node in network.nodes:
        for ends, budget in (((node.parent, node.id), node.dl_budget), ((node.id, node.parent), node.ul_budget)):
            if node.parent and budget and budget.path_loss_db is not None and budget.state != "outage":
                known[str(ends[0]), str(ends[1])] = budget.path_loss_db
    return known


class GeometricInr(InrSource):
    """Both ends of every link keep their beams on each other, and send at full power."""

    def __init__(
        self,
        network: Network,
        links: LinksInUse,
        radio: RadioSettings | Mapping[str, Any] | None = None,
        may_guess: bool = False,
    ) -> None:
        channel = self._channel = _channel_of(network, radio)
        self.links = links
        self.quality = link_sinr_of(network, links, channel.radio, may_guess)
        if not may_guess:
            self._require_sinr(network, np.arange(len(links.child)))
        self._range_m = setting(channel.radio, "range_m")
        self._senders = channel.search_tree(links.sender)
        near = self._senders.query_ball_point(channel.at(links.receiver), self._range_m, return_length=True)
        if (pairs := int(np.sum(near))) > (most := _MOST_PAIRS[setting(channel.radio, "beamforming")]):
            raise TooManyPairsError(
                f"{pairs:,} pairs of links are in range, past the limit of {most:,}; lower range_m."
            )
        self._step = max(BLOCK_PAIRS // int(np.max(near, initial=1) + 1), 1)
        index = {node.id: i for i, node in enumerate(network.nodes)}
        nodes = len(network.nodes)
        known = {
            index[b] * nodes + index[a]: db
            for (a, b), db in _measured_losses(network).items()
            if {a, b} <= index.keys()
        }
        self._known_key = np.array(sorted(known), np.int64)
        self._known_db = np.array([known[key] for key in self._known_key.tolist()])

    def _chunks(self) -> Sequence[Ints]:
        """Receivers that stand together, so that they share their senders in range."""
        receivers, of_link = np.unique(self.links.receiver, return_inverse=True)
        rank = np.argsort(self._channel.search_tree(receivers).indices)
        order = np.argsort(rank[of_link], kind="stable")
        return [order[start : start + self._step] for start in range(0, len(order), self._step)]

    def _in_reach(self, receivers: Ints) -> Ints:
        channel = self._channel
        spread_m = float(channel.span(receivers[:1], receivers).ground_m.max())
        found = self._senders.query_ball_point(
            channel.at(receivers[:1])[0], self._range_m + spread_m, return_sorted=True
        )
        return np.array(found, np.int64)

    def _received_mw(self, receivers: Ints, senders: Ints) -> Floats:
        """[receivers, senders], with no gain at either end."""
        channel = self._channel
        nodes = len(self._channel.nodes)
        found = channel.propagation(receivers[:, None], senders[None, :])
        loss_db = np.where(found.ground_m > self._range_m, np.inf, found.loss_db)
        first, end = np.searchsorted(self._known_key, [receivers * nodes, (receivers + 1) * nodes])
        for row, known in enumerate(map(slice, first, end)):
            _, own, column = np.intersect1d(self._known_key[known] % nodes, senders, True, return_indices=True)
            loss_db[row, column] = self._known_db[known][own]
        return np.asarray(np.exp(0.1 * np.log(10) * (channel.power_dbm[senders] - loss_db)))

    def _block(self, victims: Ints) -> InrBlock:
        links = self.links
        channel = self._channel
        receivers, ear = np.unique(links.receiver[victims], return_inverse=True)
        others = self._in_reach(receivers)
        senders, mouth = np.unique(links.sender[others], return_inverse=True)
        listened = channel.stray_gains(links.receiver[victims], links.sender[victims], senders)
        listened = (
            listened * self._received_mw(receivers, senders)[ear] / 10 ** (0.1 * self.quality.noise_dbm[victims, None])
        )
        sent = channel.stray_gains(links.sender[others], links.receiver[others], receivers)
        inr = listened[:, mouth] * sent.T[ear]
        ends = np.union1d(links.parent[victims], links.child[victims])
        meeting = np.flatnonzero(np.isin(links.parent[others], ends) | np.isin(links.child[others], ends))
        inr[:, meeting] *= links.can_share(victims[:, None], others[None, meeting])
        return InrBlock(victims, others, inr)
