"""INRs that arrive over every path between two links' ends."""

import numpy as np
from scipy.sparse import csr_array

from dtdd.core._arrays import Floats, Ints
from dtdd.model.network._network import Network
from dtdd.model.options._radio import RadioChanges
from dtdd.radio._channel import LOS
from dtdd.radio.interference._geometry import GeometricInr
from dtdd.radio.interference._inr import InrBlock, LinkRoles
from dtdd.radio.interference._links import LinksInUse
from dtdd.radio.propagation._path_store import each_in


class PathInr(GeometricInr):
    """INR = power x the sum over paths of (its gain x the sender's gain along it x the receiver's) / noise.

    An interferer gets no margin, and sidelobes are an envelope. Where a scene has no walls to trace, or blocked UEs are
    served at the model's loss, a blocked pair also interferes at that loss.
    """

    # A street's walls bring in many strong interferers, and few weak ones. One that is not listed cannot be avoided.
    listed_per_link = 512

    def __init__(
        self, network: Network, links: LinksInUse, radio: RadioChanges = None, among: LinkRoles | None = None
    ) -> None:
        super().__init__(network, links, radio, among)
        channel = self._channel
        assert channel.paths is not None
        model = channel.paths.model
        self._has_modelled_part = not channel.paths.knows_walls or (model.blocked_access == "model" and not model.table)
        self._tx_beams = channel.steering.aimed(links.sender, channel.link_directions(links.sender, links.receiver))
        self._rx_beams = channel.steering.aimed(links.receiver, channel.link_directions(links.receiver, links.sender))
        self._by_sender = self._interferers[np.argsort(links.sender[self._interferers], kind="stable")]
        self._first_by_sender = np.searchsorted(links.sender[self._by_sender], np.arange(len(network) + 1))
        self._paths = channel.paths.among(np.union1d(links.sender, links.receiver))
        # An arrival is a path at one of its ends, as 2 * path + end.
        self._arrivals = np.argsort(self._paths.ends.ravel(), kind="stable")
        self._first_arrival = np.append(0, np.bincount(self._paths.ends.ravel(), minlength=len(network)).cumsum())
        self._path_gain = np.repeat(10 ** (0.1 * self._paths.gain_db), 2)  # By arrival.
        if len(self._stated_key):
            self._apply_stated_losses()

    def _apply_stated_losses(self) -> None:
        """Scale each pair's paths so that its strongest has the loss that a link table gave.

        A pair without a path keeps its stated loss along the straight line.
        """
        nodes = len(self._channel.nodes)
        ends = self._paths.ends
        key = ends.ravel() * nodes + ends[:, ::-1].ravel()
        place = np.minimum(np.searchsorted(self._stated_key, key), len(self._stated_key) - 1)
        stated = np.flatnonzero(self._stated_key[place] == key)
        strongest = np.zeros(len(self._stated_key))
        np.maximum.at(strongest, place[stated], self._path_gain[stated])
        self._path_gain[stated] *= 10 ** (-0.1 * self._stated_db[place[stated]]) / strongest[place[stated]]
        self._stated_key = self._stated_key[strongest == 0]
        self._stated_db = self._stated_db[strongest == 0]

    def _modelled_loss_db(self, receivers: Ints, senders: Ints) -> Floats:
        if not self._has_modelled_part:
            return np.full((len(receivers), len(senders)), np.inf)
        propagation = self._channel.modelled(receivers[:, None], senders[None, :])
        is_left_out = (propagation.state == LOS) | (propagation.ground_m > self._range_m)
        return np.where(is_left_out, np.inf, propagation.loss_db)

    def _heard(self, victims: Ints) -> tuple[Ints, csr_array]:
        """Return the arrivals at some links' receivers, and the INR [victims, those] of each mW that comes that way."""
        receivers, receiver_of = np.unique(self.links.receiver[victims], return_inverse=True)
        _, place = each_in(self._first_arrival[receivers], self._first_arrival[receivers + 1])
        arrival = self._arrivals[place]
        first_column = np.append(0, np.cumsum(np.diff(self._first_arrival)[receivers]))
        victim, column = each_in(first_column[receiver_of], first_column[receiver_of + 1])
        direction = self._paths.direction.reshape(-1, 3)[arrival[column]]
        rx_gain = self._rx_beams.gain(victims[victim], direction, as_envelope=True)
        per_mw = rx_gain * 10 ** (-0.1 * self._noise_dbm[victims])[victim]
        return arrival, csr_array((per_mw, (victim, column)), (len(victims), len(arrival)))

    def _sent_mw(self, arrival: Ints) -> csr_array:
        """The power [arrivals, all links] that each link sends to an isotropic antenna by each of some arrivals."""
        departure = arrival ^ 1  # The same path's other end.
        sender = self._paths.ends.ravel()[departure]
        row, place = each_in(self._first_by_sender[sender], self._first_by_sender[sender + 1])
        interferer = self._by_sender[place]
        direction = self._paths.direction.reshape(-1, 3)[departure[row]]
        tx_gain = self._tx_beams.gain(interferer, direction, as_envelope=True)
        isotropic_mw = 10 ** (0.1 * self._channel.power_dbm[sender]) * self._path_gain[arrival]
        return csr_array((tx_gain * isotropic_mw[row], (row, interferer)), (len(arrival), len(self.links.sender)))

    def _block(self, victims: Ints) -> InrBlock:
        arrival, inr_per_mw = self._heard(victims)
        over_paths = csr_array(inr_per_mw @ self._sent_mw(arrival))
        straight = super()._block(victims) if self._has_modelled_part or len(self._stated_key) else None
        # The victims are listed too, so that no block is empty.
        interferers = np.union1d(over_paths.indices, victims if straight is None else straight.interferers)
        inr = over_paths[:, interferers].toarray()
        if straight:
            inr[:, np.searchsorted(interferers, straight.interferers)] += straight.inr
        return self._without_meeting_links(InrBlock(victims, interferers, inr))
