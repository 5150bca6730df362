"""A network's capacities on another bandwidth. Powers stay as they are, so only the noise in each budget changes."""

import dataclasses
import math
from typing import Any

import numpy as np

from dtdd.core._arrays import Floats
from dtdd.core._errors import warn
from dtdd.core._limits import LARGEST, SMALLEST
from dtdd.model.network._network import Network, forest_of, plain
from dtdd.model.network._node import Alternative, LinkBudget, Node
from dtdd.model.options._radio import RadioSettings, RateTable, recorded_radio, recorded_tables
from dtdd.model.schedule._schedule import Schedule
from dtdd.radio.capacity._rates import capacity_mbps, implied_sinr_db, tree_rates

_DIRECTIONS = np.arange(2)


def _figures(network: Network, name: str) -> Floats:
    return np.array([[b and getattr(b, name) for b in (n.dl_budget, n.ul_budget)] for n in network.nodes], float)


def _made_for_mhz(network: Network) -> float | None:
    """As its record says. A CSV file has none, but budgets that follow the usual formula give the bandwidth away."""
    sinr_db = _figures(network, "sinr_db")
    stated_mbps = forest_of(network).capacity_mbps
    if not (known := ~np.isnan(sinr_db) & (stated_mbps > 0)).any():
        return None
    if network.channel:
        return recorded_radio(network.channel).bandwidth_mhz
    with np.errstate(divide="ignore"):
        implied = stated_mbps[known] / capacity_mbps(RadioSettings(bandwidth_mhz=1), sinr_db[known], _DIRECTIONS[:1])
    is_steady = implied.max() <= 1.01 * implied.min() and 0.1 <= implied.min() <= implied.max() <= 20_000
    return float(f"{np.median(implied):.3g}") if is_steady else None


def _scaled(table: RateTable, ratio: float) -> RateTable:
    return tuple((sinr_db, rate_mbps * ratio) for sinr_db, rate_mbps in table)


def _budget(budget: LinkBudget | None, sinr_db: float, noise_db: float) -> LinkBudget | None:
    if budget is None or budget.sinr_db is None:
        return budget
    noise_dbm = None if budget.noise_dbm is None else budget.noise_dbm + noise_db
    return dataclasses.replace(budget, sinr_db=min(max(sinr_db, -999.0), 999.0), noise_dbm=noise_dbm)


def rescaled(network: Network, from_mhz: float, to_mhz: float) -> Network:
    """A link without an SINR keeps its capacity."""
    forest = forest_of(network)
    ratio = to_mhz / from_mhz
    old = dataclasses.replace(recorded_radio(network.channel), bandwidth_mhz=from_mhz)
    tables = recorded_tables(network.channel)
    new = dataclasses.replace(old, bandwidth_mhz=to_mhz, rate_table=old.rate_table and _scaled(old.rate_table, ratio))
    new_tables = {name: _scaled(table, ratio) for name, table in tables.items()}
    sinr_db = _figures(network, "sinr_db")
    heard = _figures(network, "interference_dbm") - _figures(network, "noise_dbm")
    allowance = np.nan_to_num(10 ** (0.1 * heard))
    is_known = ~np.isnan(sinr_db)
    new_db = sinr_db + 10 * np.log10((1 + allowance) / (ratio + allowance))
    before, after = (
        tree_rates(network.nodes, forest.parent, *own).capacity_mbps(np.nan_to_num(db), _DIRECTIONS)
        for own, db in (((old, tables), sinr_db), ((new, new_tables), new_db))
    )
    gain = np.where(
        is_known, np.divide(after, before, out=np.full(before.shape, min(ratio, 1.0)), where=before > 0), 1.0
    )
    capacity = np.minimum(forest.capacity_mbps * gain, LARGEST)
    capacity[capacity < SMALLEST] = 0.0

    def moved(link: Alternative) -> Alternative:
        """It has no budget, so its SINR is the one that its capacity implies."""
        mbps = np.array([link.dl_capacity_mbps, link.ul_capacity_mbps])
        scaled = capacity_mbps(new, implied_sinr_db(old, mbps) - 10 * math.log10(ratio), _DIRECTIONS) * (mbps > 0)
        return Alternative(link.parent, *np.minimum(scaled, mbps * max(ratio, 1.0)).clip(max=LARGEST).tolist())

    def changed(node: Node, mbps: list[float], db: list[float]) -> Node:
        changes: dict[str, Any] = {"alternatives": tuple(map(moved, node.alternatives))}
        for direction, own_mbps, own_db in zip(("dl", "ul"), mbps, db, strict=True):
            if getattr(node, f"{direction}_capacity_mbps") is not None:
                changes[f"{direction}_capacity_mbps"] = own_mbps
            changes[f"{direction}_budget"] = _budget(
                getattr(node, f"{direction}_budget"), own_db, 10 * math.log10(ratio)
            )
        return dataclasses.replace(node, **changes)

    record = {
        **(network.channel or {}),
        "radio": plain(new),
        "rate_tables": {k: plain(v) for k, v in new_tables.items()},
    }
    return Network(map(changed, network.nodes, capacity.tolist(), new_db.tolist()), network.channel and record)


def rescale_to_carrier(network: Network, bandwidth_mhz: float) -> tuple[Network, float | None]:
    """And the bandwidth that it was made for, if that is another. The user is told what was done or assumed."""
    from_mhz = _made_for_mhz(network)
    capacity = forest_of(network).capacity_mbps
    if from_mhz is None:
        if capacity.any():
            warn(f"no link budget shows the bandwidth, so the capacities are taken to be for {bandwidth_mhz:g} MHz.")
        return network, None
    if from_mhz == bandwidth_mhz:
        return network, None
    bare = np.count_nonzero((np.isnan(_figures(network, "sinr_db")) & (capacity > 0)).any(axis=1))
    warn(
        f"the network was made for {from_mhz:g} MHz, so its capacities are worked out again from the link budgets for "
        f"the carrier's {bandwidth_mhz:g} MHz." + f" {bare:,} links have no budget, and keep theirs." * bool(bare)
    )
    return rescaled(network, from_mhz, bandwidth_mhz), from_mhz


def as_scheduled(network: Network, schedule: Schedule) -> Network:
    """With the capacities that a schedule's rates rest on."""
    if schedule.nr is None or schedule.rescaled_from_mhz is None:
        return network
    made_for_mhz = _made_for_mhz(network)
    return (
        network
        if made_for_mhz in (None, schedule.nr.bandwidth_mhz)
        else rescaled(network, made_for_mhz, schedule.nr.bandwidth_mhz)
    )
