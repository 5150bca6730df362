"""From SINR to what a link carries with the whole band."""

from collections.abc import Sequence

import numpy as np

from dtdd.model._arrays import Floats, Ints
from dtdd.model._limits import SMALLEST
from dtdd.model._node import Node
from dtdd.radio._settings import RadioSettings, node_values

# TS 38.214, MCS table 2: code rates in 1024ths, by bits per symbol.
_CODE_RATES = {
    2: (120, 193, 308, 449, 602),
    4: (378, 434, 490, 553, 616, 658),
    6: (466, 517, 567, 616, 666, 719, 772, 822, 873),
    8: (682.5, 711, 754, 797, 841, 885, 916.5, 948),
}
_MCS_BITS = np.array([0, *(bits * rate / 1024 for bits, rates in _CODE_RATES.items() for rate in rates)])
_ELEMENTS_PER_HZ = 264 * 12 * 14 * 8000 / 400e6  # Resource elements a second, as on 400 MHz at 120 kHz.
_THERMAL_DBM_PER_HZ = -174.0
_FR2_OVERHEAD = np.array([0.18, 0.10])  # TS 38.306, downlink and uplink.


def noise_dbm_of(nodes: Sequence[Node], radio: RadioSettings) -> Floats:
    noise_figure_db = np.array(node_values(nodes, radio, "noise_figure_db"), float)
    return np.asarray(_THERMAL_DBM_PER_HZ + 10 * np.log10(radio.bandwidth_mhz * 1e6) + noise_figure_db)


def sinr_steps_db(radio: RadioSettings) -> Floats:
    """The SINRs at which the rate steps up; empty where it rises smoothly."""
    if radio.rate_table:
        return np.array([sinr_db for sinr_db, _ in radio.rate_table])
    if radio.rate == "nr-mcs":
        return np.asarray(10 * np.log10(2 ** _MCS_BITS[1:] - 1) + radio.shannon_loss_db)
    return np.empty(0)


def capacity_mbps(radio: RadioSettings, sinr_db: Floats, direction: Ints) -> Floats:
    if radio.rate_table:
        thresholds_db, rates = np.array(radio.rate_table).T
        return np.maximum.accumulate(np.append(0.0, rates))[np.searchsorted(thresholds_db, sinr_db, side="right")]
    bits = np.log1p(10 ** (0.1 * (sinr_db - radio.shannon_loss_db))) / np.log(2)
    bits = np.minimum(bits, radio.cap_bps_per_hz or np.inf)
    if radio.rate == "nr-mcs":
        bits = _MCS_BITS[np.searchsorted(_MCS_BITS, bits, side="right") - 1]
        capacity = bits * _ELEMENTS_PER_HZ * radio.bandwidth_mhz * (1 - _FR2_OVERHEAD[direction])
    else:
        capacity = bits * radio.efficiency * radio.bandwidth_mhz
    return np.where(capacity >= SMALLEST, capacity, 0.0)


def implied_sinr_db(radio: RadioSettings, capacity: Floats) -> Floats:
    """The SINR at which the paper's formula, without a cap, gives a capacity. For links that have no budget."""
    bits = np.clip(capacity / (radio.efficiency * radio.bandwidth_mhz), 1e-30, 60.0)
    sinr_db: Floats = 10 * np.log10(np.expm1(bits * np.log(2))) + radio.shannon_loss_db
    return sinr_db


def without_allowance_db(sinr_db: Floats, interference_dbm: Floats, noise_dbm: Floats) -> Floats:
    """A budget's SINR with only the noise in it. An allowance that is not stated is NaN."""
    return np.asarray(sinr_db + 10 * np.log10(1 + np.nan_to_num(10 ** (0.1 * (interference_dbm - noise_dbm)))))


def rescaled_mbps(radio: RadioSettings, capacity: Floats, sinr_db: Floats, new_sinr_db: Floats, way: Ints) -> Floats:
    """A stated capacity, changed in the proportion that the rate model gives for a change of SINR."""
    before, after = capacity_mbps(radio, sinr_db, way), capacity_mbps(radio, new_sinr_db, way)
    scaled = capacity * np.divide(after, before, out=(new_sinr_db >= sinr_db).astype(float), where=before > 0)
    return np.where(scaled >= SMALLEST, scaled, 0.0)


def known_sinr_db(nodes: Sequence[Node], capacity_mbps: Floats, radio: RadioSettings) -> Floats:
    """Per node and direction: the budget's, or else what the capacity implies."""
    stated = np.array([[b and b.sinr_db for b in (node.dl_budget, node.ul_budget)] for node in nodes], float)
    return np.where(np.isnan(stated), implied_sinr_db(radio, capacity_mbps), stated)
