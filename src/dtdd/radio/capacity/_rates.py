"""From SINR to what a link carries with the whole band."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dtdd.core._arrays import Floats, Ints
from dtdd.core._limits import SMALLEST
from dtdd.model.frame._frame import FR2_OVERHEAD
from dtdd.model.network._node import Node
from dtdd.model.options._radio import RadioSettings, RateTable, RateTables, carrier_of_radio, node_values

# TS 38.214, MCS table 2: code rates in 1024ths, by bits per symbol.
_CODE_RATES = {
    2: (120, 193, 308, 449, 602),
    4: (378, 434, 490, 553, 616, 658),
    6: (466, 517, 567, 616, 666, 719, 772, 822, 873),
    8: (682.5, 711, 754, 797, 841, 885, 916.5, 948),
}
_MCS_BITS = np.array([0, *(bits * rate / 1024 for bits, rates in _CODE_RATES.items() for rate in rates)])
_ELEMENTS_PER_HZ = 264 * 12 * 14 * 8000 / 400e6  # Without a carrier: as on 400 MHz at 120 kHz.
AT_PEAK = 1 - 1e-9  # A capacity of this much of the peak counts as cut to it.
_THERMAL_DBM_PER_HZ = -174.0
_DATA_PART = 1 - np.array(FR2_OVERHEAD)  # By direction.


def noise_dbm_of(nodes: Sequence[Node], radio: RadioSettings) -> Floats:
    """The noise power at each node's receiver, over the whole band."""
    noise_figure_db = np.array(node_values(nodes, radio, "noise_figure_db"), float)
    return np.asarray(_THERMAL_DBM_PER_HZ + 10 * np.log10(radio.bandwidth_mhz * 1e6) + noise_figure_db)


def sinr_steps_db(radio: RadioSettings) -> Floats:
    """The SINRs at which the rate steps up; empty where it rises smoothly."""
    if radio.rate_table:
        return np.array([sinr_db for sinr_db, _ in radio.rate_table])
    if radio.rate == "nr-mcs":
        return np.asarray(10 * np.log10(2 ** _MCS_BITS[1:] - 1) + radio.shannon_loss_db)
    return np.empty(0)


def peak_mbps(radio: RadioSettings) -> Floats:
    """The most that any link carries down and up: its NR carrier's peak, and without one infinity."""
    carrier = carrier_of_radio(radio)
    return np.array(carrier.peak_mbps if carrier else (np.inf, np.inf))


def capacity_mbps(radio: RadioSettings, sinr_db: Floats, direction: Ints) -> Floats:
    """What links carry with the whole band at given SINRs: by the radio's rate model, up to any carrier's peak."""
    return np.minimum(uncapped_mbps(radio, sinr_db, direction), peak_mbps(radio)[direction])


def uncapped_mbps(radio: RadioSettings, sinr_db: Floats, direction: Ints) -> Floats:
    """The full-band rates that the radio's rate model gives at some SINRs, whatever a carrier's peak."""
    if radio.rate_table:
        thresholds_db, rates = np.array(radio.rate_table).T
        return np.maximum.accumulate(np.append(0.0, rates))[np.searchsorted(thresholds_db, sinr_db, side="right")]
    bits = np.log1p(10 ** (0.1 * (sinr_db - radio.shannon_loss_db))) / np.log(2)
    bits = np.minimum(bits, radio.cap_bps_per_hz or np.inf)
    if radio.rate == "nr-mcs":
        bits = _MCS_BITS[np.searchsorted(_MCS_BITS, bits, side="right") - 1]
        carrier = carrier_of_radio(radio)
        elements_per_hz = carrier.elements_per_us / radio.bandwidth_mhz if carrier else _ELEMENTS_PER_HZ
        capacity = bits * elements_per_hz * radio.bandwidth_mhz * _DATA_PART[direction]
    else:
        capacity = bits * radio.efficiency * radio.bandwidth_mhz
    return np.where(capacity >= SMALLEST, capacity, 0.0)


def implied_sinr_db(radio: RadioSettings, capacity: Floats) -> Floats:
    """The SINR at which the paper's formula, without a cap, gives a capacity. For links that have no budget."""
    bits = np.clip(capacity / (radio.efficiency * radio.bandwidth_mhz), 1e-30, 60.0)
    sinr_db: Floats = 10 * np.log10(np.expm1(bits * np.log(2))) + radio.shannon_loss_db
    return sinr_db


def without_allowance_db(sinr_db: Floats, interference_dbm: Floats, noise_dbm: Floats) -> Floats:
    """A budget's SNR: its SINR with the interference allowance taken out. An allowance that is not stated is NaN."""
    return np.asarray(sinr_db + 10 * np.log10(1 + np.nan_to_num(10 ** (0.1 * (interference_dbm - noise_dbm)))))


def nr_table(band: RadioSettings, max_bits_per_symbol: int) -> RateTable:
    """The rate model nr-mcs on a radio's band, up to a modulation, with the downlink's overhead: the larger one."""
    radio = RadioSettings(rate="nr-mcs", bandwidth_mhz=band.bandwidth_mhz, nr_carrier=band.nr_carrier)
    entries = sum(len(code_rates) for bits, code_rates in _CODE_RATES.items() if bits <= max_bits_per_symbol)
    steps_db = sinr_steps_db(radio)[:entries]
    rates = capacity_mbps(radio, steps_db + 1e-9, np.zeros(len(steps_db), np.int64))
    return tuple(zip(steps_db.round(4).tolist(), rates.round(4).tolist(), strict=True))


def _slower_of(radio: RadioSettings, first: RateTable | None, second: RateTable | None) -> RadioSettings:
    """A link runs no faster than either end's table allows."""
    models = [replace(radio, rate_table=table) for table in (first, second) if table]
    if len(models) < 2:
        return models[0] if models else radio
    steps_db = np.union1d(*map(sinr_steps_db, models))
    rates = np.minimum(*(uncapped_mbps(model, steps_db, np.zeros(1, np.int64)) for model in models))
    return replace(radio, rate_table=tuple(zip(steps_db.tolist(), rates.tolist(), strict=True)))


class RateModels(NamedTuple):
    """The rate model of each of some links: the radio's own, or that of the equipment at its ends."""

    models: Sequence[RadioSettings]
    model_of: Ints  # Per link, in a shape that broadcasts with the SINRs.

    @staticmethod
    def between(radio: RadioSettings, tables: RateTables, nodes: Sequence[Node], a: Ints, b: Ints) -> "RateModels":
        """The rate models of the links from nodes `a` to nodes `b`, given the equipment's tables."""
        if not tables:
            return RateModels([radio], np.zeros(a.shape, np.int64))
        known = [None, *tables.values()]
        number = {name: i for i, name in enumerate(tables, 1)}
        table_of = np.array([number.get(node.equipment or "", 0) for node in nodes], np.int64)
        pairs, model_of = np.unique(table_of[a] * len(known) + table_of[b], return_inverse=True)
        models = [_slower_of(radio, *(known[i] for i in divmod(pair, len(known)))) for pair in pairs.tolist()]
        return RateModels(models or [radio], model_of.reshape(a.shape))

    def of(self, links: Ints) -> "RateModels":
        """The rate models of some of the links."""
        return RateModels(self.models, self.model_of[links])

    @property
    def peak_mbps(self) -> Floats:
        """The most that any of the links carries, down and up."""
        return peak_mbps(self.models[0])

    def uncapped_mbps(self, sinr_db: Floats, direction: Ints) -> Floats:
        """The full-band rate of each link's rate model at a given SINR, whatever a carrier's peak."""
        capacity = uncapped_mbps(self.models[0], sinr_db, direction)
        for number, model in enumerate(self.models[1:], 1):
            capacity = np.where(self.model_of == number, uncapped_mbps(model, sinr_db, direction), capacity)
        return capacity

    def capacity_mbps(self, sinr_db: Floats, direction: Ints) -> Floats:
        """What each link carries with the whole band at a given SINR."""
        return np.minimum(self.uncapped_mbps(sinr_db, direction), self.peak_mbps[direction])

    def before_cap_mbps(self, capacity: Floats, sinr_db: Floats, direction: Ints) -> Floats:
        """Stated capacities as they would be without a peak. One that is at the peak has its SINR's rate, if higher."""
        is_at_peak = capacity >= AT_PEAK * self.peak_mbps[direction]
        if not is_at_peak.any():
            return capacity
        return np.where(is_at_peak, np.maximum(capacity, self.uncapped_mbps(sinr_db, direction)), capacity)

    def rescaled_mbps(self, capacity: Floats, sinr_db: Floats, new_sinr_db: Floats, direction: Ints) -> Floats:
        """A stated capacity, changed in the proportion that the rate model gives for a change of SINR."""
        before = self.uncapped_mbps(sinr_db, direction)
        after = self.uncapped_mbps(new_sinr_db, direction)
        gain = np.divide(after, before, out=(new_sinr_db >= sinr_db).astype(float), where=before > 0)
        scaled = np.minimum(self.before_cap_mbps(capacity, sinr_db, direction) * gain, self.peak_mbps[direction])
        return np.where(scaled >= SMALLEST, scaled, 0.0)

    def least_sinr_db(self) -> Floats:
        """The lowest SINR at which each link carries anything.

        A smooth rate never ends, so NR's slowest MCS stands in.
        """

        def lowest_step_db(model: RadioSettings) -> float:
            if model.rate_table:
                return min((sinr_db for sinr_db, rate_mbps in model.rate_table if rate_mbps), default=np.inf)
            return float(sinr_steps_db(replace(model, rate="nr-mcs"))[0])

        return np.array([lowest_step_db(model) for model in self.models])[self.model_of]


def tree_rates(nodes: Sequence[Node], parent: Ints, radio: RadioSettings, tables: RateTables) -> RateModels:
    """The rate model of each node's link to its parent, shaped [nodes, 1]."""
    return RateModels.between(radio, tables, nodes, np.arange(len(nodes))[:, None], parent[:, None])


def budget_figures(nodes: Sequence[Node], name: str) -> Floats:
    """One field of every node's link budgets [nodes, 2], and NaN where it is not stated."""
    pairs = ((node.dl_budget, node.ul_budget) for node in nodes)
    return np.array([[budget and getattr(budget, name) for budget in pair] for pair in pairs], float)


def known_sinr_db(nodes: Sequence[Node], capacity_mbps: Floats, radio: RadioSettings) -> Floats:
    """The SINR of each node's link to its parent [nodes, 2]: its budget's, or else what its capacity implies."""
    stated = budget_figures(nodes, "sinr_db")
    return np.where(np.isnan(stated), implied_sinr_db(radio, capacity_mbps), stated)
