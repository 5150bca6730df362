"""From a link's total INR to its SINR and rate.

SINR = SNR / (1 + the sum of INRs). A link carries its stated capacity, scaled by what its rate model gives at that
SINR over what it gives at the stated one.
"""

from typing import NamedTuple

import numpy as np

from dtdd.core._arrays import Floats, Ints
from dtdd.model.network._network import Network, forest_of
from dtdd.model.options._radio import RadioSettings, recorded_tables
from dtdd.radio.capacity._rates import RateModels, implied_sinr_db, without_allowance_db
from dtdd.radio.interference._inr import receiver_noise_dbm
from dtdd.radio.interference._links import LinksInUse


class LinkSinr(NamedTuple):
    """What each link's budget says. A link whose SINR is not known has NaN for it, and must suffer no interference."""

    rates: RateModels
    direction: Ints
    stated_mbps: Floats
    stated_sinr_db: Floats
    snr_db: Floats  # The stated SINR without the budget's allowance for interference.

    @staticmethod
    def of(network: Network, links: LinksInUse, radio: RadioSettings, may_infer: bool = False) -> "LinkSinr":
        """Read the links' budgets. With `may_infer`, a link without an SINR takes the one that its capacity implies."""
        budgets = links.budgets(network)
        sinr_db = np.array([budget.sinr_db for budget in budgets], float)
        allowance_dbm = np.array([budget.interference_dbm for budget in budgets], float)
        stated_mbps = forest_of(network).capacity_mbps[links.child, links.direction]
        if may_infer:
            sinr_db = np.where(np.isnan(sinr_db), implied_sinr_db(radio, stated_mbps), sinr_db)
        return LinkSinr(
            rates=RateModels.between(radio, recorded_tables(network.channel), network.nodes, links.child, links.parent),
            direction=links.direction,
            stated_mbps=stated_mbps,
            stated_sinr_db=sinr_db,
            snr_db=without_allowance_db(sinr_db, allowance_dbm, receiver_noise_dbm(network, links, radio)),
        )

    def sinr_db(self, links: Ints, inr_sum: Floats) -> Floats:
        """The SINR of some links under a linear total INR each."""
        return np.asarray(self.snr_db[links] - 10 * np.log10(1 + inr_sum))

    def rate_mbps(self, links: Ints, inr_sum: Floats) -> Floats:
        """The full-band rate of some links under a linear total INR each."""
        stated_db = np.nan_to_num(self.stated_sinr_db[links])
        sinr_db = np.nan_to_num(self.sinr_db(links, inr_sum))
        return self.rates.of(links).rescaled_mbps(self.stated_mbps[links], stated_db, sinr_db, self.direction[links])


def candidate_rate_mbps(
    rates: RateModels, stated_mbps: Floats, stated_sinr_db: Floats, snr_db: Floats, inr_sum: Floats | float
) -> Floats:
    """The full-band rates [links, 2] of links that are not yet in a network, under a linear total INR each."""
    return rates.rescaled_mbps(stated_mbps, stated_sinr_db, snr_db - 10 * np.log10(1 + inr_sum), np.arange(2))


def noise_rise_nats(snr_db: Floats, rate_kept: Floats) -> Floats:
    """ln(1 + INR) for the steady interference that would leave a link that part of its Shannon rate."""
    snr = 10 ** (0.1 * snr_db)
    return np.asarray(np.log(snr / np.expm1(rate_kept * np.log1p(snr))))


def shannon_rate_kept(snr: Floats, inr: Floats) -> Floats:
    """The part of its Shannon rate that a link keeps under an INR. Both ratios are linear."""
    return np.asarray(np.log1p(snr / (1 + inr)) / np.maximum(np.log1p(snr), 1e-300))
