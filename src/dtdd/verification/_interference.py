"""What each link of a schedule carries under interference, by the check's own SINRs and rates.

Only the INR of each pair of links, which is an input, comes from the same source as the solvers'.
"""

import math
from typing import NamedTuple

import numpy as np

from dtdd.core._arrays import Floats
from dtdd.core._errors import warn
from dtdd.core._spelling import spelt
from dtdd.model._coupling import TABLE, CouplingTable
from dtdd.model._names import DIRECTIONS
from dtdd.model.network._network import Network
from dtdd.model.options._radio import recorded_tables
from dtdd.model.schedule._schedule import Schedule
from dtdd.radio.interference._inr import InrSource, receiver_noise_dbm
from dtdd.radio.interference._links import LinksInUse
from dtdd.radio.interference._sources import inr_source_for
from dtdd.verification._on_air import throughput_on_air
from dtdd.verification._rates import LinkRates, RateCurve, allowance_of, rate_curve


class _StatedLink(NamedTuple):
    """A directed link as its network states it. Its SINRs are NaN if the network gives none."""

    capacity_mbps: float
    curve: RateCurve
    stated_sinr_db: float
    snr_db: float

    def rate_mbps(self, inr_sum: Floats) -> Floats:
        """The full-band rate under each linear total INR: the capacity, scaled as the rate curve says, up to a peak."""
        if math.isnan(self.stated_sinr_db):
            return np.full(inr_sum.shape, self.capacity_mbps)
        sinr_db = self.snr_db - 10 * np.log10(1 + inr_sum)
        stated_mbps = self.curve.at(self.stated_sinr_db)
        if not stated_mbps:
            return np.where(sinr_db >= self.stated_sinr_db, self.capacity_mbps, 0.0)
        uncapped_mbps = self.curve.before_cap_mbps(self.capacity_mbps, self.stated_sinr_db)
        return np.minimum(uncapped_mbps * (self.curve.mbps(sinr_db) / stated_mbps), self.curve.peak_mbps)


def _links_of(network: Network, source: InrSource) -> list[_StatedLink]:
    tables = recorded_tables(network.channel)
    noise_dbm = receiver_noise_dbm(network, source.links, source.radio).tolist()
    links = []
    for number, budget in enumerate(source.links.budgets(network)):
        child = network.nodes[source.links.child[number]]
        direction = DIRECTIONS[source.links.direction[number]]
        sinr_db = math.nan if budget.sinr_db is None else budget.sinr_db
        links.append(
            _StatedLink(
                capacity_mbps=getattr(child, f"{direction}_capacity_mbps") or 0.0,
                curve=rate_curve(network, child, direction, source.radio, tables),
                stated_sinr_db=sinr_db,
                snr_db=sinr_db + 10 * math.log10(1 + allowance_of(budget, noise_dbm[number])),
            )
        )
    return links


def carried_under(network: Network, schedule: Schedule, coupling: CouplingTable | str) -> LinkRates:
    """What each link carries under a table or GEOMETRY. A share without an offset lies in the worst place."""
    if coupling == TABLE:
        warn(
            "the schedule was made for a coupling table, so interference is not checked; "
            f"give it with {spelt('coupling')}."
        )
        coupling = CouplingTable("", (), ())
    source = inr_source_for(network, coupling, LinksInUse.in_schedule(network, schedule))
    links = _links_of(network, source)
    sinr_db = np.array([link.stated_sinr_db for link in links], float)
    is_dead = np.array([link.curve.at(link.stated_sinr_db) == 0 for link in links], bool)
    source.require_sinr(network, sinr_db, is_dead)
    throughput = throughput_on_air(
        network, schedule, source, lambda link, inr_sum: links[link].rate_mbps(inr_sum), at_random=False
    )
    ends = zip(source.links.sender.tolist(), source.links.receiver.tolist(), throughput.mbps.tolist(), strict=True)
    return {(network.nodes[sender].id, network.nodes[receiver].id): mbps for sender, receiver, mbps in ends}
