"""The check's own way from an SINR to a rate, written from the manual and not shared with the solvers."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dtdd.core._arrays import Floats
from dtdd.core._limits import SMALLEST
from dtdd.model.network._network import Network
from dtdd.model.network._node import LinkBudget, Node
from dtdd.model.options._radio import RadioSettings, RateTable, RateTables, carrier_of_radio

# TS 38.214, Table 5.1.3.1-2: modulation order, and code rate x 1024, for MCS indices 0 to 27.
_MCS = (
    (2, 120), (2, 193), (2, 308), (2, 449), (2, 602), (4, 378), (4, 434), (4, 490), (4, 553), (4, 616), (4, 658),
    (6, 466), (6, 517), (6, 567), (6, 616), (6, 666), (6, 719), (6, 772), (6, 822), (6, 873),
    (8, 682.5), (8, 711), (8, 754), (8, 797), (8, 841), (8, 885), (8, 916.5), (8, 948),
)  # fmt: skip
_MCS_BPS_PER_HZ = [order * code_rate / 1024 for order, code_rate in _MCS]
_RESOURCE_ELEMENTS_PER_HZ_S = 264 * 12 * 14 * 8000 / 400e6  # 264 PRBs in 400 MHz, at 8,000 slots a second.
LinkRates = dict[tuple[str | None, str | None], float]  # What links carry, by sender and receiver, in Mb/s.
_DATA_PART = {"dl": 0.82, "ul": 0.90}  # After FR2's overhead in TS 38.306.


def _highest_step(thresholds: Sequence[float], values: Sequence[float], reached: Floats) -> Floats:
    """The largest value whose threshold is reached, or 0."""
    is_reached = reached[..., None] >= np.array(thresholds)
    return np.asarray(np.where(is_reached, values, 0.0).max(axis=-1))


class RateCurve(NamedTuple):
    """One link's rate as a function of its SINR."""

    radio: RadioSettings
    tables: Sequence[RateTable]  # If there are any, the slowest counts, and the radio's formula does not.
    direction: str

    @property
    def peak_mbps(self) -> float:
        """The most that the link may carry: on an NR carrier, all its layers at the top MCS (TS 38.306, 4.1.2)."""
        if self.radio.nr_carrier is None:
            return math.inf
        return self.radio.nr_layers * _MCS_BPS_PER_HZ[-1] * self._data_elements_per_us

    @property
    def _data_elements_per_us(self) -> float:
        """The resource elements that carry data: of the carrier's own PRBs, or else in proportion to the bandwidth."""
        nr = carrier_of_radio(self.radio)
        if nr is None:
            return _RESOURCE_ELEMENTS_PER_HZ_S * self.radio.bandwidth_mhz * _DATA_PART[self.direction]
        slots_per_us = nr.spacing_khz / 15 / 1000
        return nr.blocks * 12 * 14 * slots_per_us * _DATA_PART[self.direction]

    def before_cap_mbps(self, capacity_mbps: float, sinr_db: float) -> float:
        """A stated capacity as it would be without a peak. One that is at the peak has its SINR's rate, if higher."""
        return max(capacity_mbps, self.at(sinr_db)) if capacity_mbps >= self.peak_mbps * (1 - 1e-9) else capacity_mbps

    def mbps(self, sinr_db: Floats) -> Floats:
        """The full-band rate at each SINR, whatever the peak."""
        radio = self.radio
        if self.tables:
            columns = (tuple(zip(*table, strict=True)) for table in self.tables)
            return np.asarray(np.min([_highest_step(least_db, rates, sinr_db) for least_db, rates in columns], axis=0))
        bps_per_hz = np.log1p(10 ** ((sinr_db - radio.shannon_loss_db) / 10)) / math.log(2)
        if radio.cap_bps_per_hz is not None:
            bps_per_hz = np.minimum(bps_per_hz, radio.cap_bps_per_hz)
        if radio.rate == "nr-mcs":
            rate_mbps = _highest_step(_MCS_BPS_PER_HZ, _MCS_BPS_PER_HZ, bps_per_hz) * self._data_elements_per_us
        else:
            rate_mbps = bps_per_hz * radio.efficiency * radio.bandwidth_mhz
        return np.where(rate_mbps < SMALLEST, 0.0, rate_mbps)

    def at(self, sinr_db: float) -> float:
        """The full-band rate at one SINR, whatever the peak."""
        return float(self.mbps(np.array([sinr_db]))[0])


def rate_curve(network: Network, child: Node, direction: str, radio: RadioSettings, tables: RateTables) -> RateCurve:
    """The curve of a node's link to its parent: from its ends' equipment if they have tables, else from the radio."""
    ends = [child] if child.parent is None else [child, network[child.parent]]
    equipment_tables = [table for end in ends if (table := tables.get(end.equipment or ""))]
    return RateCurve(radio, equipment_tables or ([radio.rate_table] if radio.rate_table else []), direction)


def allowance_of(budget: LinkBudget, default_noise_dbm: float | None = None) -> float:
    """The linear INR that a budget's SINR already allows for; 0 if it does not state one."""
    noise_dbm = default_noise_dbm if budget.noise_dbm is None else budget.noise_dbm
    if budget.interference_dbm is None or noise_dbm is None:
        return 0.0
    return float(10 ** ((budget.interference_dbm - noise_dbm) / 10))
