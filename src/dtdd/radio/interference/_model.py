"""The interference model that every solver is given: who disturbs whom, and what each link then carries."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from dtdd.core._arrays import Floats, Ints
from dtdd.model._coupling import CouplingTable
from dtdd.model.network._network import Network
from dtdd.radio.interference._inr import InrBlock, InrSource
from dtdd.radio.interference._links import LinksInUse
from dtdd.radio.interference._sinr import LinkSinr
from dtdd.radio.interference._sources import inr_source_for


class InterferenceModel(NamedTuple):
    """A source of INRs among some links, and those links' SINRs and rates."""

    source: InrSource
    sinr: LinkSinr

    @staticmethod
    def of(network: Network, coupling: CouplingTable | str, links: LinksInUse) -> "InterferenceModel":
        """For a coupling table or GEOMETRY. Raises InputError if a link that can be disturbed has no usable SINR."""
        source = inr_source_for(network, coupling, links)
        sinr = LinkSinr.of(network, links, source.radio)
        stated_rate_mbps = sinr.rates.capacity_mbps(np.nan_to_num(sinr.stated_sinr_db), links.direction)
        source.require_sinr(network, sinr.stated_sinr_db, is_dead=stated_rate_mbps == 0)
        return InterferenceModel(source, sinr)

    @property
    def links(self) -> LinksInUse:
        """The links that the model covers."""
        return self.source.links

    def rates_mbps(self, inr_sum: Floats | float) -> Floats:
        """Every link's full-band rate under a linear total INR, which may be one for all."""
        links = np.arange(len(self.links.child))
        return self.sinr.rate_mbps(links, np.broadcast_to(inr_sum, links.shape))

    def loud_interferers(self, airtime: Floats) -> float:
        """How many links a receiver hears above its noise at a time, on average, if each is on air for `airtime`."""
        counts = self.source.map_blocks(lambda block: float(((block.inr > 1) @ airtime[block.interferers]).sum()))
        return sum(counts) / max(len(airtime), 1)

    def rates_in_sets(self, is_active: csr_array, column_of: Ints, rate_mbps: Floats) -> None:
        """Write the rate of each disturbed link in each activation set, with every pair counted.

        is_active: [links, sets], 1 where a link is on air.
        rate_mbps: [sets, columns]. A link's rate goes to its column, `column_of[link]`.
        """

        def write_block(block: InrBlock) -> None:
            inr_sum = is_active[block.interferers].T @ block.inr.T
            on_air = is_active[block.victims].tocoo()
            victim = block.victims[on_air.row]
            rounded_up = inr_sum[on_air.col, on_air.row] * (1 + 1e-9)  # So that another order of summing agrees.
            rate_mbps[on_air.col, column_of[victim]] = self.sinr.rate_mbps(victim, rounded_up)

        self.source.map_blocks(write_block)
