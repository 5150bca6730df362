"""What a link would cost a schedule under interference, for each Mb/s that it carried.

The link is tried in each of the schedule's activation sets. It costs what the links that it pushes out earn there,
and what it takes from the others. A scheduler would put it where that is cheapest for its rate.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from dtdd.core._arrays import Floats
from dtdd.core._options import setting
from dtdd.model._coupling import CouplingTable
from dtdd.model._names import DL, UL
from dtdd.model.network._network import Network
from dtdd.model.options._radio import RadioChanges
from dtdd.planning.candidates._candidates import Candidates
from dtdd.planning.candidates._coupling import capacity_at_inr_mbps
from dtdd.radio._channel import Channel
from dtdd.radio.interference._inr import InrBlock, InrSource, LinkRoles
from dtdd.radio.interference._links import LinksInUse
from dtdd.radio.interference._sinr import noise_rise_nats, shannon_rate_kept
from dtdd.radio.interference._sources import inr_source_for
from dtdd.radio.interference.kernels._graph import NO_LINK
from dtdd.scheduling.coupled._draft import CoupledSearch

_SETS = 100  # How many activation sets are drawn, evenly through the frame.
_NEGLIGIBLE_RISE = 0.02  # Of what a receiver hears already.
_LINKS_IN_RANGE = 400
_MIN_RANGE_M = 100.0
_QUANTILE = 0.05  # A link needs some airtime, and so pays more than in its very cheapest set.


class Activity(NamedTuple):
    """A sample of a schedule's activation sets, and its links' prices. Arrays are for the links in use."""

    links: LinksInUse
    carried_mbps: csr_array  # [links, sets] the full-band rate of each that is on air
    price: Floats
    load_mbps: Floats
    alone_mbps: Floats
    snr_db: Floats

    @staticmethod
    def of(search: CoupledSearch) -> "Activity":
        """Sample a search's schedules. Its components do not interfere, so their sets pair off in any order."""
        model = search.model
        links = len(model.links.child)
        carried_mbps = csr_array((links, _SETS))
        price = np.zeros(links)
        load_mbps = np.zeros(links)
        for component, result in search.searched:
            subbands = result.subbands
            if subbands is None or not len(subbands.time):
                continue
            moments = (np.arange(_SETS) + 0.5) / _SETS * subbands.time.sum()
            drawn = subbands.take(np.searchsorted(np.cumsum(subbands.time), moments))
            column, station = np.nonzero(drawn.active != NO_LINK)
            rate_mbps = drawn.carried_mbps[column, station] / drawn.time[column]
            carried_mbps = carried_mbps + csr_array(
                (rate_mbps, (component.links[drawn.active[column, station]], column)), (links, _SETS)
            )
            price[component.links] = result.link_price
            load_mbps[component.links] = component.traffic.load_mbps(subbands.supply_mbps(len(component.links)))
        return Activity(
            model.links, carried_mbps, price, load_mbps, model.rates_mbps(0.0), np.nan_to_num(model.sinr.snr_db)
        )

    def by_node(self, values: Floats) -> Floats:
        """Values for the links in use as [nodes, 2], with 0 for a link that is not."""
        table = np.zeros((len(self.links.is_sdm), 2))
        table[self.links.child, self.links.direction] = values
        return table

    def typical_inr(self) -> Floats:
        """The steady INR at which each link would have the mean rate that it has on air."""
        sets_on = np.maximum(np.diff(self.carried_mbps.indptr), 1)
        rate_kept = np.clip(self.carried_mbps.sum(axis=1) / sets_on / self.alone_mbps, 1e-3, 1.0)
        return np.expm1(noise_rise_nats(self.snr_db, rate_kept))


def _with_candidates(in_use: LinksInUse, candidates: Candidates) -> LinksInUse:
    """The links in use, and then each candidate's downlink and uplink."""
    child = np.append(in_use.child, np.repeat(candidates.child, 2))
    parent = np.append(in_use.parent, np.repeat(candidates.parent, 2))
    direction = np.append(in_use.direction, np.tile([DL, UL], len(candidates.child)))
    sender = np.where(direction == UL, child, parent)
    receiver = np.where(direction == UL, parent, child)
    return LinksInUse(child, direction, parent, sender, receiver, in_use.is_sdm)


def _with_short_range(channel: Channel, in_use: LinksInUse) -> RadioChanges:
    """In a large network, a radio that hears only the nearest links. Far ones cost every parent about alike."""
    if len(in_use.sender) <= 2 * _LINKS_IN_RANGE or channel.paths is not None or not channel.placed.all():
        return None
    distance_m = channel.search_tree(in_use.sender).query(channel.at(in_use.receiver), [_LINKS_IN_RANGE])[0]
    return {"range_m": float(np.clip(np.median(distance_m), _MIN_RANGE_M, setting(channel.radio, "range_m")))}


class LinkCosts:
    """Prices candidate links against one schedule's activity."""

    def __init__(
        self,
        network: Network,
        channel: Channel,
        coupling: CouplingTable | str,
        activity: Activity,
        candidates: Candidates,
    ) -> None:
        self._network = network
        self._channel = channel
        self._radio = _with_short_range(channel, activity.links)
        self._coupling = coupling
        self._activity = activity
        self._candidates = candidates
        self._links = _with_candidates(activity.links, candidates)
        self._in_use = np.arange(len(activity.price))
        self._tried = np.arange(len(activity.price), len(self._links.child))
        self._earned = csr_array(activity.carried_mbps.multiply(activity.price[:, None]))  # [links in use, sets]

    def _inr_source(self, roles: LinkRoles) -> InrSource:
        return inr_source_for(self._network, self._coupling, self._links, self._radio, roles)

    def _suffered_inr(self) -> Floats:
        """[tried links, sets] the INR at each one's receiver."""
        is_on = self._activity.carried_mbps.astype(bool).astype(float)
        inr_sum = np.zeros((len(self._tried), _SETS))

        def add_block(block: InrBlock) -> None:
            victims, interferers, inr = block
            is_in_use = interferers < len(self._in_use)
            inr_sum[victims - len(self._in_use)] = (is_on[interferers[is_in_use]].T @ inr[:, is_in_use].T).T

        roles = LinkRoles(victims=self._tried, interferers=self._in_use)
        self._inr_source(roles).map_blocks(add_block)
        return inr_sum

    def _harm(self) -> Floats:
        """[tried links, sets] what each takes from the links that stay on air, as if they had their typical SINRs."""
        activity = self._activity
        noise_rise = 1 + activity.typical_inr()
        sinr = 10 ** (0.1 * (activity.snr_db - 10 * np.log10(noise_rise)))

        def lost_in_block(block: InrBlock) -> csr_array:
            victims, interferers, over_noise = block
            inr = over_noise / noise_rise[victims, None]
            row, column = np.nonzero((inr > _NEGLIGIBLE_RISE) & (interferers >= len(self._in_use)))
            kept = shannon_rate_kept(sinr[victims[row]], inr[row, column])
            entries = (interferers[column] - len(self._in_use), row)
            lost = csr_array((1 - kept, entries), (len(self._tried), len(victims)))
            return csr_array(lost @ self._earned[victims])

        harm = np.zeros((len(self._tried), _SETS))
        roles = LinkRoles(victims=self._in_use, interferers=self._tried)
        for part in self._inr_source(roles).map_blocks(lost_in_block):
            entries = part.tocoo()
            harm[entries.row, entries.col] += entries.data
        return harm

    def _evicted(self) -> Floats:
        """[tried links, sets] what the links earn that each would push out, as they need one of its nodes."""
        links = self._links
        count = len(links.child)
        ends = csr_array((np.ones(2 * count), (np.tile(np.arange(count), 2), np.append(links.child, links.parent))))
        meeting = (ends[self._tried] @ ends[self._in_use].T).tocoo()
        tried = self._tried[meeting.row]
        in_use = self._in_use[meeting.col]
        is_evicted = ~links.can_share(tried, in_use) | (links.child[tried] == links.child[in_use])
        evicts = csr_array((is_evicted.astype(float), (meeting.row, meeting.col)), meeting.shape)
        return np.asarray((evicts @ self._earned).toarray())

    def price_per_mbps(self) -> Floats:
        """[candidates, 2] the price of each one's downlink and uplink; infinite where it would carry nothing."""
        cost = (self._evicted() + self._harm()).reshape(-1, 2, _SETS)
        inr_sum = self._suffered_inr().reshape(-1, 2, _SETS)
        rate_mbps = np.stack(
            [capacity_at_inr_mbps(self._candidates, self._channel, inr_sum[:, :, i]) for i in range(_SETS)], 2
        )
        price = np.divide(cost, rate_mbps, out=np.full(cost.shape, math.inf), where=rate_mbps > 0)
        return np.asarray(np.quantile(price, _QUANTILE, axis=2, method="lower"))
