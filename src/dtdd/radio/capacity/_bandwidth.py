"""A network's capacities on an NR carrier: powers stay, noise follows the bandwidth, and no link passes the peak."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from dtdd.core._arrays import Floats
from dtdd.core._errors import some, warn
from dtdd.core._limits import LARGEST, SMALLEST
from dtdd.core._spelling import spelt
from dtdd.core._text import counted
from dtdd.model._names import DIRECTIONS
from dtdd.model.frame._frame import NrFrame
from dtdd.model.frame._nr_rules import PEAK_RATE
from dtdd.model.network._network import Network, forest_of, plain, with_channel
from dtdd.model.network._node import Alternative, LinkBudget, Node
from dtdd.model.options._radio import RadioSettings, RateTable, RateTables, recorded_radio, recorded_tables
from dtdd.model.schedule._schedule import Schedule, is_from_first_release
from dtdd.radio.capacity._rates import AT_PEAK, budget_figures, capacity_mbps, implied_sinr_db, peak_mbps, tree_rates

_DIRECTIONS = np.arange(2)
_UNDER_PEAK = 1 - 1e-8
_ASSUMED_CHANNEL = {"radio": {"model": "umi"}, "assumed": True}  # For a network that records none.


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


def _scale_tables(tables: RateTables, ratio: float) -> RateTables:
    return {name: scale_table(table, ratio) for name, table in tables.items()}


def radio_on_bandwidth(radio: RadioSettings, bandwidth_mhz: float) -> RadioSettings:
    """The same radio on another bandwidth, with any rate table scaled to it."""
    table = scale_table(radio.rate_table, bandwidth_mhz / radio.bandwidth_mhz)
    return dataclasses.replace(radio, bandwidth_mhz=bandwidth_mhz, rate_table=table)


def radio_on_carrier(radio: RadioSettings, nr: NrFrame) -> RadioSettings:
    """The same radio with a carrier's bandwidth, PRBs and peak."""
    on_bandwidth = radio_on_bandwidth(radio, float(nr.bandwidth_mhz))
    return dataclasses.replace(on_bandwidth, nr_carrier=nr.carrier, nr_layers=nr.layers)


def _budget(budget: LinkBudget | None, sinr_db: float, noise_db: float) -> LinkBudget | None:
    if budget is None or budget.sinr_db is None or noise_db == 0:
        return budget
    noise_dbm = None if budget.noise_dbm is None else budget.noise_dbm + noise_db
    return dataclasses.replace(budget, sinr_db=min(max(sinr_db, -999.0), 999.0), noise_dbm=noise_dbm)


def _links_under(network: Network, old: RadioSettings, new: RadioSettings) -> tuple[Floats, Floats]:
    """The capacity and SINR of each node's link [nodes, 2] under a radio with another bandwidth or carrier."""
    forest = forest_of(network)
    ratio = new.bandwidth_mhz / old.bandwidth_mhz
    tables = recorded_tables(network.channel)
    old_rates = tree_rates(network.nodes, forest.parent, old, tables)
    new_rates = tree_rates(network.nodes, forest.parent, new, _scale_tables(tables, ratio))
    sinr_db = budget_figures(network.nodes, "sinr_db")
    inr_db = budget_figures(network.nodes, "interference_dbm") - budget_figures(network.nodes, "noise_dbm")
    allowance = np.nan_to_num(10 ** (0.1 * inr_db))
    new_db = sinr_db + 10 * np.log10((1 + allowance) / (ratio + allowance))
    is_known = ~np.isnan(sinr_db)
    before = old_rates.uncapped_mbps(np.nan_to_num(sinr_db), _DIRECTIONS)
    after = new_rates.uncapped_mbps(np.nan_to_num(new_db), _DIRECTIONS)
    gain = np.divide(after, before, out=np.full(before.shape, min(ratio, 1.0)), where=before > 0)
    scaled_mbps = gain * old_rates.before_cap_mbps(forest.capacity_mbps, np.nan_to_num(sinr_db), _DIRECTIONS)
    uncapped_mbps = np.where(is_known, scaled_mbps, forest.capacity_mbps)
    # A link at the peak is taken to have its SINR's rate in reserve. One that states less is kept just under it.
    states_less = is_known & (uncapped_mbps < AT_PEAK * after)
    max_mbps = np.minimum(new_rates.peak_mbps * np.where(states_less, _UNDER_PEAK, 1.0), LARGEST)
    capacity = np.minimum(uncapped_mbps, max_mbps)
    return np.where(capacity >= SMALLEST, capacity, 0.0), new_db


def _alternative_under(link: Alternative, old: RadioSettings, new: RadioSettings) -> Alternative:
    """An alternative link has no budget, so its SINR is the one that its capacity implies."""
    ratio = new.bandwidth_mhz / old.bandwidth_mhz
    mbps = np.array([link.dl_capacity_mbps, link.ul_capacity_mbps])
    if ratio != 1:
        sinr_db = implied_sinr_db(old, mbps) - 10 * math.log10(ratio)
        mbps = np.minimum(capacity_mbps(new, sinr_db, _DIRECTIONS), mbps * max(ratio, 1.0))
    return Alternative(link.parent, *np.minimum(mbps, peak_mbps(new)).clip(max=LARGEST).tolist())


def _under_radio(network: Network, old: RadioSettings, new: RadioSettings, record: Mapping[str, Any] | None) -> Network:
    """The network under a radio with another bandwidth or carrier. A link without an SINR only meets any peak.

    `record` is the channel that the new radio is written into, if any.
    """
    ratio = new.bandwidth_mhz / old.bandwidth_mhz
    capacity, sinr_db = _links_under(network, old, new)
    tables = {name: plain(table) for name, table in _scale_tables(recorded_tables(record), ratio).items()}
    channel = record and {**record, "radio": plain(new), "rate_tables": tables}

    def changed(node: Node, mbps: list[float], sinrs_db: list[float]) -> Node:
        changes: dict[str, Any] = {
            "alternatives": tuple(_alternative_under(link, old, new) for link in node.alternatives)
        }
        for direction, new_mbps, link_sinr_db in zip(DIRECTIONS, mbps, sinrs_db, strict=True):
            if getattr(node, f"{direction}_capacity_mbps") is not None:
                changes[f"{direction}_capacity_mbps"] = new_mbps
            budget = getattr(node, f"{direction}_budget")
            changes[f"{direction}_budget"] = _budget(budget, link_sinr_db, 10 * math.log10(ratio))
        return dataclasses.replace(node, **changes)

    has_alternatives = any(node.alternatives for node in network.nodes)
    if ratio == 1 and not has_alternatives and np.array_equal(capacity, forest_of(network).capacity_mbps):
        return with_channel(network, channel)
    return Network(map(changed, network.nodes, capacity.tolist(), sinr_db.tolist()), channel)


def _on_carrier(network: Network, nr: NrFrame, made_for_mhz: float | None) -> Network:
    record = network.channel or _ASSUMED_CHANNEL
    old = dataclasses.replace(recorded_radio(record), bandwidth_mhz=made_for_mhz or nr.bandwidth_mhz)
    return _under_radio(network, old, radio_on_carrier(old, nr), record)


def _warn_of_bandwidth(network: Network, from_mhz: float | None, to_mhz: float) -> None:
    capacity = forest_of(network).capacity_mbps
    if from_mhz is None and capacity.any():
        warn(f"no link budget shows the bandwidth, so the capacities are taken to be for {to_mhz:g} MHz.")
    if from_mhz in (None, to_mhz):
        return
    bare = np.count_nonzero((np.isnan(budget_figures(network.nodes, "sinr_db")) & (capacity > 0)).any(axis=1))
    exceptions = f" {bare:,} links have no budget, and keep theirs." if bare else ""
    warn(
        f"the network was made for {from_mhz:g} MHz, so its capacities are worked out again from the link budgets for "
        f"the carrier's {to_mhz:g} MHz.{exceptions}"
    )


def warn_of_peak(network: Network, nr: NrFrame) -> None:
    """Name the links of a network, already on a carrier, that its peak rate cuts."""
    is_cut = (forest_of(network).capacity_mbps >= _UNDER_PEAK * np.array(nr.peak_mbps)).any(axis=1)
    if children := [network.nodes[i].id for i in np.flatnonzero(is_cut).tolist()]:
        dl_mbps, ul_mbps = nr.peak_mbps
        warn(
            f"the links of {some(children)} are cut to the peak of {counted(nr.layers, 'layer')} on {nr.carrier}, "
            f"which is {dl_mbps:,.0f} Mb/s down and {ul_mbps:,.0f} up (TS 38.306). {spelt('layers')} sets the layers."
        )


def rescale_to_carrier(network: Network, nr: NrFrame) -> tuple[Network, float | None]:
    """Recompute link capacities for a carrier, and tell the user what was done or assumed.

    Also returns the bandwidth that the network was made for, if that is another.
    """
    from_mhz = _made_for_mhz(network)
    _warn_of_bandwidth(network, from_mhz, nr.bandwidth_mhz)
    rescaled = _on_carrier(network, nr, from_mhz)
    warn_of_peak(rescaled, nr)
    return rescaled, None if from_mhz == nr.bandwidth_mhz else from_mhz


def as_scheduled(network: Network, schedule: Schedule) -> Network:
    """The network with the capacities that a schedule's rates must hold on: on an NR frame, those of its carrier.

    A schedule that does not list the rule of the peak was made on the carrier's bandwidth alone.
    """
    if schedule.nr is None or is_from_first_release(schedule):
        return network
    made_for_mhz = _made_for_mhz(network)
    if PEAK_RATE in schedule.nr_rules:
        return _on_carrier(network, schedule.nr, made_for_mhz)
    if made_for_mhz is None or made_for_mhz == schedule.nr.bandwidth_mhz:
        return network
    old = dataclasses.replace(recorded_radio(network.channel), bandwidth_mhz=made_for_mhz)
    return _under_radio(network, old, radio_on_bandwidth(old, schedule.nr.bandwidth_mhz), network.channel)
