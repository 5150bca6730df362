"""What links carry once they have lost some signal, as to rain or a blockage."""

import dataclasses

import numpy as np

from dtdd.core._arrays import Floats
from dtdd.core._errors import InputError, some
from dtdd.model.network._network import Network, forest_of
from dtdd.model.network._node import LinkBudget, Node
from dtdd.model.options._radio import RadioSettings, recorded_radio, recorded_tables
from dtdd.radio.capacity._rates import RateModels, budget_figures, implied_sinr_db, tree_rates
from dtdd.radio.propagation._rain import Rain


def faded_mbps(
    rates: RateModels, radio: RadioSettings, capacity_mbps: Floats, sinr_db: Floats, loss_db: Floats | float
) -> Floats:
    """Capacities [links, 2] after a further loss. A link whose SINR is NaN has the one that its capacity implies."""
    sinr_db = np.where(np.isnan(sinr_db), implied_sinr_db(radio, capacity_mbps), sinr_db)
    return rates.rescaled_mbps(capacity_mbps, sinr_db, sinr_db - loss_db, np.arange(2))


def no_length_error(children: list[str]) -> InputError:
    """The error for rain on links whose lengths are not known."""
    return InputError(f"the links of {some(children)} have no length, which rain needs; give positions, or distance_m.")


def link_lengths_m(network: Network) -> Floats:
    """Each node's distance to its parent; 0 if it has none."""
    stated_m = np.fmax(*budget_figures(network.nodes, "distance_m").T)
    position_m = np.array([(node.x_m, node.y_m) for node in network.nodes], float)
    parent = forest_of(network).parent
    distance_m = np.where(np.isnan(stated_m), np.hypot(*(position_m - position_m[parent]).T), stated_m)
    unknown = np.flatnonzero(np.isnan(distance_m) & (parent >= 0))
    if unknown.size:
        raise no_length_error([network.nodes[i].id for i in unknown])
    return np.where(parent >= 0, distance_m, 0.0)


def _faded_budget(budget: LinkBudget | None, loss_db: float) -> LinkBudget | None:
    if budget is None or budget.sinr_db is None:
        return budget
    margin_db = min((budget.margin_db or 0.0) + loss_db, 999.0)
    return dataclasses.replace(budget, sinr_db=max(budget.sinr_db - loss_db, -999.0), margin_db=margin_db)


def _faded_node(node: Node, loss_db: float, dl_mbps: float, ul_mbps: float) -> Node:
    if node.parent is None:
        return node
    return dataclasses.replace(
        node,
        dl_capacity_mbps=dl_mbps,
        ul_capacity_mbps=ul_mbps,
        dl_budget=_faded_budget(node.dl_budget, loss_db),
        ul_budget=_faded_budget(node.ul_budget, loss_db),
        alternatives=(),
    )


def network_in_rain(network: Network, rain: Rain | None) -> Network:
    """The network with every link faded by its own rain loss. What interferes with a link is not faded."""
    if rain is None:
        return network
    forest = forest_of(network)
    radio = recorded_radio(network.channel)
    rates = tree_rates(network.nodes, forest.parent, radio, recorded_tables(network.channel))
    loss_db = rain.loss_db(link_lengths_m(network), radio.frequency_ghz)
    sinr_db = budget_figures(network.nodes, "sinr_db")
    capacity_mbps = faded_mbps(rates, radio, forest.capacity_mbps, sinr_db, loss_db[:, None])
    return Network(map(_faded_node, network.nodes, loss_db.tolist(), *capacity_mbps.T.tolist()), network.channel)
