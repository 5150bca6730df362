"""A network's capacities on another bandwidth. Powers stay as they are, so only the noise in each budget changes."""

import dataclasses
import math
from typing import Any

import numpy as np

from dtdd.core._errors import warn
from dtdd.core._limits import LARGEST, SMALLEST
from dtdd.model.network._network import Network, forest_of, plain
from dtdd.model.network._node import Alternative, LinkBudget, Node
from dtdd.model.options._radio import RadioSettings, RateTable, recorded_radio, recorded_tables
from dtdd.model.schedule._schedule import Schedule, is_from_first_release
from dtdd.radio.capacity._rates import budget_figures, capacity_mbps, implied_sinr_db, tree_rates

_DIRECTIONS = np.arange(2)


def _made_for_mhz(network: Network) -> float | None:
    """The bandwidth that a network's capacities are for, if it can be known.

    A CSV file has no record of it, but budgets that follow the default formula give it away.
    """
    sinr_db = budget_figures(network.nodes, "sinr_db")
    stated_mbps = forest_of(network).capacity_mbps
    known = ~np.isnan(sinr_db) & (stated_mbps > 0)
    if not known.any():
        return None
    if network.channel:
        return recorded_radio(network.channel).bandwidth_mhz
    with np.errstate(divide="ignore"):
        implied = stated_mbps[known] / capacity_mbps(RadioSettings(bandwidth_mhz=1), sinr_db[known], _DIRECTIONS[:1])
    is_steady = implied.max() <= 1.01 * implied.min() and 0.1 <= implied.min() <= implied.max() <= 20_000
    return float(f"{np.median(implied):.3g}") if is_steady else None


def scale_table(table: RateTable, ratio: float) -> RateTable:
    """A rate table for a band that is `ratio` times as wide."""
    return tuple((sinr_db, rate_mbps * ratio) for sinr_db, rate_mbps in table)


def radio_on_bandwidth(radio: RadioSettings, bandwidth_mhz: float) -> RadioSettings:
    """The same radio on another bandwidth, with any rate table scaled to it."""
    table = scale_table(radio.rate_table, bandwidth_mhz / radio.bandwidth_mhz)
    return dataclasses.replace(radio, bandwidth_mhz=bandwidth_mhz, rate_table=table)


def _budget(budget: LinkBudget | None, sinr_db: float, noise_db: float) -> LinkBudget | None:
    if budget is None or budget.sinr_db is None:
        return budget
    noise_dbm = None if budget.noise_dbm is None else budget.noise_dbm + noise_db
    return dataclasses.replace(budget, sinr_db=min(max(sinr_db, -999.0), 999.0), noise_dbm=noise_dbm)


def rescale_network(network: Network, from_mhz: float, to_mhz: float) -> Network:
    """The network on another bandwidth. A link without an SINR keeps its capacity."""
    forest = forest_of(network)
    ratio = to_mhz / from_mhz
    old_radio = dataclasses.replace(recorded_radio(network.channel), bandwidth_mhz=from_mhz)
    tables = recorded_tables(network.channel)
    new_radio = radio_on_bandwidth(old_radio, to_mhz)
    new_tables = {name: scale_table(table, ratio) for name, table in tables.items()}
    sinr_db = budget_figures(network.nodes, "sinr_db")
    inr_db = budget_figures(network.nodes, "interference_dbm") - budget_figures(network.nodes, "noise_dbm")
    allowance = np.nan_to_num(10 ** (0.1 * inr_db))
    is_known = ~np.isnan(sinr_db)
    new_db = sinr_db + 10 * np.log10((1 + allowance) / (ratio + allowance))
    before = tree_rates(network.nodes, forest.parent, old_radio, tables).capacity_mbps(
        np.nan_to_num(sinr_db), _DIRECTIONS
    )
    after = tree_rates(network.nodes, forest.parent, new_radio, new_tables).capacity_mbps(
        np.nan_to_num(new_db), _DIRECTIONS
    )
    gain = np.divide(after, before, out=np.full(before.shape, min(ratio, 1.0)), where=before > 0)
    gain[~is_known] = 1.0
    capacity = np.minimum(forest.capacity_mbps * gain, LARGEST)
    capacity[capacity < SMALLEST] = 0.0

    def rescale_alternative(link: Alternative) -> Alternative:
        """It has no budget, so its SINR is the one that its capacity implies."""
        mbps = np.array([link.dl_capacity_mbps, link.ul_capacity_mbps])
        scaled = capacity_mbps(new_radio, implied_sinr_db(old_radio, mbps) - 10 * math.log10(ratio), _DIRECTIONS) * (
            mbps > 0
        )
        return Alternative(link.parent, *np.minimum(scaled, mbps * max(ratio, 1.0)).clip(max=LARGEST).tolist())

    def rescale_node(node: Node, mbps: list[float], sinrs_db: list[float]) -> Node:
        changes: dict[str, Any] = {"alternatives": tuple(map(rescale_alternative, node.alternatives))}
        for direction, new_mbps, link_sinr_db in zip(("dl", "ul"), mbps, sinrs_db, strict=True):
            if getattr(node, f"{direction}_capacity_mbps") is not None:
                changes[f"{direction}_capacity_mbps"] = new_mbps
            changes[f"{direction}_budget"] = _budget(
                getattr(node, f"{direction}_budget"), link_sinr_db, 10 * math.log10(ratio)
            )
        return dataclasses.replace(node, **changes)

    record = {
        **(network.channel or {}),
        "radio": plain(new_radio),
        "rate_tables": {name: plain(table) for name, table in new_tables.items()},
    }
    return Network(map(rescale_node, network.nodes, capacity.tolist(), new_db.tolist()), network.channel and record)


def rescale_to_carrier(network: Network, bandwidth_mhz: float) -> tuple[Network, float | None]:
    """Recompute link capacities for a carrier's bandwidth, and tell the user what was done or assumed.

    Also returns the bandwidth that the network was made for, if that is another.
    """
    from_mhz = _made_for_mhz(network)
    capacity = forest_of(network).capacity_mbps
    if from_mhz is None:
        if capacity.any():
            warn(f"no link budget shows the bandwidth, so the capacities are taken to be for {bandwidth_mhz:g} MHz.")
        return network, None
    if from_mhz == bandwidth_mhz:
        return network, None
    bare = np.count_nonzero((np.isnan(budget_figures(network.nodes, "sinr_db")) & (capacity > 0)).any(axis=1))
    exceptions = f" {bare:,} links have no budget, and keep theirs." if bare else ""
    warn(
        f"the network was made for {from_mhz:g} MHz, so its capacities are worked out again from the link budgets for "
        f"the carrier's {bandwidth_mhz:g} MHz.{exceptions}"
    )
    return rescale_network(network, from_mhz, bandwidth_mhz), from_mhz


def as_scheduled(network: Network, schedule: Schedule) -> Network:
    """The network with the capacities that a schedule's rates must hold on: on an NR frame, those of its carrier."""
    if schedule.nr is None or is_from_first_release(schedule):
        return network
    made_for_mhz = _made_for_mhz(network)
    if made_for_mhz is None or made_for_mhz == schedule.nr.bandwidth_mhz:
        return network
    return rescale_network(network, made_for_mhz, schedule.nr.bandwidth_mhz)
