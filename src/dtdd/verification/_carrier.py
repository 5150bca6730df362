"""The check's own scaling of a network to an NR carrier: powers stay, noise follows the bandwidth, and rates peak."""

import dataclasses
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from dtdd.core._errors import warn
from dtdd.core._limits import LARGEST, SMALLEST
from dtdd.core._text import in_digits
from dtdd.model._names import DIRECTIONS
from dtdd.model.frame._nr_rules import PEAK_RATE
from dtdd.model.network._network import Network, plain
from dtdd.model.network._node import LinkBudget, Node
from dtdd.model.options._radio import RadioSettings, RateTable, recorded_radio, recorded_tables
from dtdd.model.schedule._schedule import Schedule, is_from_first_release
from dtdd.verification._rates import RateCurve, allowance_of, rate_curve

_MAX_SPREAD = 1.01  # Of the bandwidths that a network's links imply, if they are to count as one.


def _budgeted_links(network: Network) -> Iterator[tuple[float, float]]:
    """The capacity and SINR of each link that has both."""
    for node in network.nodes:
        for capacity_mbps, budget in ((node.dl_capacity_mbps, node.dl_budget), (node.ul_capacity_mbps, node.ul_budget)):
            if capacity_mbps and budget and budget.sinr_db is not None:
                yield capacity_mbps, budget.sinr_db


def _bandwidth_mhz(network: Network) -> float | None:
    """The bandwidth that the capacities are for: as recorded, or as they imply under the default radio."""
    links = list(_budgeted_links(network))
    if not links:
        return None
    if network.channel:
        return recorded_radio(network.channel).bandwidth_mhz
    capacity_mbps, sinr_db = np.array(links).T
    with np.errstate(divide="ignore"):
        implied_mhz = capacity_mbps / RateCurve(RadioSettings(bandwidth_mhz=1), (), "dl").mbps(sinr_db)
    if implied_mhz.max() > _MAX_SPREAD * implied_mhz.min() or implied_mhz.min() < 0.1 or implied_mhz.max() > 20_000:
        return None
    return float(f"{np.median(implied_mhz):.3g}")


def _scaled_table(table: RateTable, ratio: float) -> RateTable:
    return tuple((sinr_db, rate_mbps * ratio) for sinr_db, rate_mbps in table)


def _scaled_link(
    capacity_mbps: float, budget: LinkBudget, sinr_db: float, before: RateCurve, after: RateCurve
) -> tuple[float, LinkBudget]:
    ratio = after.radio.bandwidth_mhz / before.radio.bandwidth_mhz
    allowance = allowance_of(budget)
    new_sinr_db = sinr_db + 10 * math.log10((1 + allowance) / (ratio + allowance))
    stated_mbps = before.at(sinr_db)
    gain = after.at(new_sinr_db) / stated_mbps if stated_mbps else min(ratio, 1.0)
    new_mbps = min(before.before_cap_mbps(capacity_mbps, sinr_db) * gain, LARGEST)
    new_budget = dataclasses.replace(
        budget,
        sinr_db=min(max(new_sinr_db, -999.0), 999.0),
        noise_dbm=None if budget.noise_dbm is None else budget.noise_dbm + 10 * math.log10(ratio),
    )
    return (new_mbps if new_mbps >= SMALLEST else 0.0), new_budget


def _limit_mbps(capacity_mbps: float, budget: LinkBudget | None, curve: RateCurve) -> float:
    """The peak. A link that states less than its SINR's rate stays just under it, so as to claim no reserve."""
    states_less = budget and budget.sinr_db is not None and capacity_mbps < curve.at(budget.sinr_db) * (1 - 1e-9)
    return curve.peak_mbps * (1 - 1e-8 if states_less else 1)


def _under_radio(network: Network, radio: RadioSettings, new_radio: RadioSettings, record: Any) -> Network:
    """The network under a radio with another bandwidth or carrier, which is written into the channel `record`."""
    tables = recorded_tables(network.channel)
    ratio = new_radio.bandwidth_mhz / radio.bandwidth_mhz
    new_tables = {name: _scaled_table(table, ratio) for name, table in tables.items()}

    def scaled(node: Node) -> Node:
        changes: dict[str, Any] = {}
        for direction in DIRECTIONS:
            capacity_mbps = getattr(node, f"{direction}_capacity_mbps")
            budget = getattr(node, f"{direction}_budget")
            if capacity_mbps is None:
                continue
            after = rate_curve(network, node, direction, new_radio, new_tables)
            if budget and budget.sinr_db is not None:
                before = rate_curve(network, node, direction, radio, tables)
                capacity_mbps, budget = _scaled_link(capacity_mbps, budget, budget.sinr_db, before, after)
            changes[f"{direction}_capacity_mbps"] = min(capacity_mbps, _limit_mbps(capacity_mbps, budget, after))
            changes[f"{direction}_budget"] = budget
        return dataclasses.replace(node, **changes)

    channel = record and {**record, "radio": plain(new_radio), "rate_tables": new_tables}
    return Network(map(scaled, network.nodes), channel)


def on_carrier(network: Network, schedule: Schedule) -> Network:
    """The network with each link's SINR and capacity on a schedule's carrier, if it has one.

    A link without a budget keeps its capacity. If the schedule lists the rule of the peak, no link passes that.
    """
    nr = schedule.nr
    if nr is None:
        return network
    has_peak = PEAK_RATE in schedule.nr_rules
    made_for_mhz = _bandwidth_mhz(network) or nr.bandwidth_mhz
    if made_for_mhz == nr.bandwidth_mhz and not has_peak:
        return network
    if is_from_first_release(schedule):
        warn(
            f"release 0.1.0 made this schedule for the network's {in_digits(made_for_mhz)} MHz, and it is checked for "
            f"that. Its rates are not those of the carrier's {in_digits(nr.bandwidth_mhz)} MHz; solve again."
        )
        return network
    record = network.channel or ({"radio": {"model": "umi"}, "assumed": True} if has_peak else None)
    radio = dataclasses.replace(recorded_radio(record), bandwidth_mhz=made_for_mhz)
    new_radio = dataclasses.replace(
        radio,
        bandwidth_mhz=nr.bandwidth_mhz,
        rate_table=_scaled_table(radio.rate_table, nr.bandwidth_mhz / made_for_mhz),
        nr_carrier=nr.carrier if has_peak else None,
        nr_layers=nr.layers,
    )
    return _under_radio(network, radio, new_radio, record)
