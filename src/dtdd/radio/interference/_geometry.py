"""INRs from the nodes' positions and beams."""

from collections.abc import Sequence

import numpy as np

from dtdd.core._arrays import Floats, Ints
from dtdd.core._errors import InputError, some, warn
from dtdd.core._options import setting
from dtdd.core._spelling import spelt
from dtdd.model.network._network import Network, forest_of
from dtdd.model.options._radio import RadioChanges, radio_with
from dtdd.radio._channel import Channel
from dtdd.radio._channel_record import ChannelRecord
from dtdd.radio._gains import stray_gains
from dtdd.radio.interference._inr import BLOCK_PAIRS, InrBlock, InrSource, LinkRoles, receiver_noise_dbm
from dtdd.radio.interference._links import LinksInUse

_MAX_PAIRS = {"clustered": 5_000_000, "ideal": 2_000_000_000, "none": 2_000_000_000}  # By beamforming model.


class TooManyPairsError(InputError):
    """More pairs of links are in range than can be weighed."""


def channel_of(network: Network, radio: RadioChanges) -> Channel:
    """The channel that a network records, with any changes to its radio. The nodes in use must have positions."""
    unplaced = [node.id for node in network.nodes if node.x_m is None and (node.parent or node.role == "donor")]
    if unplaced:
        raise InputError(
            f"{some(unplaced)} have no position, which coupling from geometry needs; give x_m and y_m, use dtdd plan, "
            "or give a coupling table."
        )
    if radio is None and (network.channel is None or "assumed" in network.channel):
        warn("the network does not say which radio model made it, so interference is worked out with umi.")
    recorded = ChannelRecord.from_dict(network.channel or {"radio": {"model": "umi"}})
    return Channel(network.nodes, *recorded._replace(radio=radio_with(recorded.radio, radio)))


def _stated_losses_db(network: Network, with_tree: bool) -> dict[tuple[str, str], float]:
    """By sender and receiver, the path losses that a plan kept of its link table, and perhaps those of its tree."""
    try:
        rows = (network.channel or {}).get("losses", ())
        losses_db = {(str(sender), str(receiver)): float(loss_db) for sender, receiver, loss_db in rows}
    except (TypeError, ValueError):
        raise InputError(
            "the network's channel.losses is not a list of [from, to, dB]; correct or remove it."
        ) from None
    for node in network.nodes:
        if not node.parent or not with_tree:
            continue
        for ends, budget in (((node.parent, node.id), node.dl_budget), ((node.id, node.parent), node.ul_budget)):
            if budget and budget.path_loss_db is not None and budget.state != "outage":
                losses_db[ends] = budget.path_loss_db
    return losses_db


class GeometricInr(InrSource):
    """INR = power x the sender's stray gain x the receiver's stray gain / (path loss x noise).

    Both ends of every link keep their beams on each other, and send at full power. A stated path loss takes the
    place of the model's.
    """

    def __init__(
        self, network: Network, links: LinksInUse, radio: RadioChanges = None, among: LinkRoles | None = None
    ) -> None:
        channel = self._channel = channel_of(network, radio)
        self.links = links
        self.radio = channel.radio
        self.victims, self._interferers = among or LinkRoles.all_of(links)
        self._noise_dbm = receiver_noise_dbm(network, links, channel.radio)
        self._range_m = setting(channel.radio, "range_m")
        self._senders = channel.search_tree(links.sender[self._interferers])
        in_range = self._senders.query_ball_point(
            channel.at(links.receiver[self.victims]), self._range_m, return_length=True
        )
        pairs = int(np.sum(in_range))
        max_pairs = _MAX_PAIRS["ideal" if channel.path_model else setting(channel.radio, "beamforming")]
        if pairs > max_pairs:
            raise TooManyPairsError(
                f"{pairs:,} pairs of links are in range, past the limit of {max_pairs:,}; lower {spelt('range_m')}."
            )
        self._group_size = max(BLOCK_PAIRS // int(np.max(in_range, initial=1) + 1), 1)
        index = forest_of(network).index
        stated_db = {
            index[receiver] * len(network) + index[sender]: loss_db
            for (sender, receiver), loss_db in _stated_losses_db(network, with_tree=not channel.path_model).items()
            if sender in index and receiver in index
        }
        self._stated_key = np.array(sorted(stated_db), np.int64)
        self._stated_db = np.array([stated_db[key] for key in self._stated_key.tolist()])

    def _victim_groups(self) -> Sequence[Ints]:
        """Links whose receivers stand together, and so share their senders in range."""
        receivers, receiver_of = np.unique(self.links.receiver[self.victims], return_inverse=True)
        rank = np.argsort(self._channel.search_tree(receivers).indices)
        order = self.victims[np.argsort(rank[receiver_of], kind="stable")]
        return [order[start : start + self._group_size] for start in range(0, len(order), self._group_size)]

    def _links_in_reach(self, receivers: Ints) -> Ints:
        channel = self._channel
        spread_m = float(channel.span(receivers[:1], receivers).ground_m.max())
        centre_m = channel.at(receivers[:1])[0]
        links = self._senders.query_ball_point(centre_m, self._range_m + spread_m, return_sorted=True)
        return self._interferers[np.array(links, np.int64)]

    def _modelled_loss_db(self, receivers: Ints, senders: Ints) -> Floats:
        """The radio model's loss [receivers, senders] along the straight line; infinite out of range."""
        propagation = self._channel.modelled(receivers[:, None], senders[None, :])
        return np.where(propagation.ground_m > self._range_m, np.inf, propagation.loss_db)

    def _received_mw(self, receivers: Ints, senders: Ints) -> Floats:
        """Received power as [receivers, senders], with no gain at either end."""
        channel = self._channel
        nodes = len(channel.nodes)
        loss_db = self._modelled_loss_db(receivers, senders)
        first, end = np.searchsorted(self._stated_key, [receivers * nodes, (receivers + 1) * nodes])
        for row, stated in enumerate(map(slice, first, end)):
            _, entry, column = np.intersect1d(self._stated_key[stated] % nodes, senders, True, return_indices=True)
            loss_db[row, column] = self._stated_db[stated][entry]
        return np.asarray(np.exp(0.1 * np.log(10) * (channel.power_dbm[senders] - loss_db)))

    def _block(self, victims: Ints) -> InrBlock:
        links = self.links
        receivers, receiver_of = np.unique(links.receiver[victims], return_inverse=True)
        interferers = self._links_in_reach(receivers)
        senders, sender_of = np.unique(links.sender[interferers], return_inverse=True)
        rx_gain = stray_gains(self._channel, links.receiver[victims], links.sender[victims], senders)
        tx_gain = stray_gains(self._channel, links.sender[interferers], links.receiver[interferers], receivers)
        noise_mw = 10 ** (0.1 * self._noise_dbm[victims, None])
        inr_without_tx_gain = rx_gain * self._received_mw(receivers, senders)[receiver_of] / noise_mw
        inr = inr_without_tx_gain[:, sender_of] * tx_gain.T[receiver_of]
        return self._without_meeting_links(InrBlock(victims, interferers, inr))

    def _without_meeting_links(self, block: InrBlock) -> InrBlock:
        """Clear, in place, the INRs of links that meet at a node, and so are never on air together."""
        links = self.links
        victims, interferers, inr = block
        ends = np.union1d(links.parent[victims], links.child[victims])
        meeting = np.flatnonzero(np.isin(links.parent[interferers], ends) | np.isin(links.child[interferers], ends))
        inr[:, meeting] *= links.can_share(victims[:, None], interferers[None, meeting])
        return block
