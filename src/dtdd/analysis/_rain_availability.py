"""A plan in rain: each link's margin, and the same tree scheduled again on what its links then carry."""

import dataclasses
import warnings
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from dtdd.core._arrays import Floats
from dtdd.core._errors import DtddWarning, InfeasibleError, InputError, some
from dtdd.model.network._network import Network, forest_of, without_guarantees
from dtdd.model.network._node import FlowId, LinkBudget, Node
from dtdd.model.options._radio import recorded_radio, recorded_tables
from dtdd.model.options._scheduling import settings_with
from dtdd.model.schedule._derived import rate_summary
from dtdd.model.schedule._rows import finite
from dtdd.model.schedule._schedule import Schedule
from dtdd.radio.capacity._rates import known_sinr_db, tree_rates
from dtdd.radio.propagation._rain import Rain
from dtdd.scheduling.dispatch._solve import find_schedule


class LinkInRain(NamedTuple):
    """One link of a plan in rain.

    A margin is how far the weaker direction's SINR, without interference, is above the least that carries data.
    """

    parent: str
    child: str
    distance_m: float
    rain_loss_db: float
    clear_margin_db: float
    margin_db: float
    dl_capacity_mbps: float
    ul_capacity_mbps: float


@dataclass(frozen=True)
class PlanInRain:
    """A plan's tree, scheduled again in rain.

    Every link suffers its own rain loss at once, and what interferes suffers none.

    links: least margin first. keeps_guarantees: if false, the schedule was made without them.
    lost: the flows that the rain cuts off. The summary's rates count them as 0.
    """

    mm_per_h: float
    availability: float
    polarisation: str
    network: Network
    schedule: Schedule
    links: tuple[LinkInRain, ...] = dataclasses.field(repr=False)
    keeps_guarantees: bool
    lost: tuple[FlowId, ...] = dataclasses.field(repr=False)

    def to_dict(self) -> dict[str, Any]:
        """The part of a plan's summary that concerns rain."""
        return {
            **{name: getattr(self, name) for name in ("mm_per_h", "availability", "polarisation", "keeps_guarantees")},
            "rates_mbps": rate_summary(self.network, self.schedule, self.lost),
            "cut_off": sorted({flow.ue for flow in self.lost}),
            "links": [
                {name: value if isinstance(value, str) else finite(value) for name, value in link._asdict().items()}
                for link in self.links
            ],
        }


def _distances_m(network: Network) -> Floats:
    """Each node's distance to its parent; 0 if it has none."""
    stated = [
        next((budget.distance_m for budget in (node.dl_budget, node.ul_budget) if budget), None)
        for node in network.nodes
    ]
    at_m = np.array([(node.x_m, node.y_m) for node in network.nodes], float)
    parent = forest_of(network).parent
    stated_m = np.array(stated, float)
    distance_m = np.where(np.isnan(stated_m), np.hypot(*(at_m - at_m[parent]).T), stated_m)
    if lost := [network.nodes[i].id for i in np.flatnonzero(np.isnan(distance_m) & (parent >= 0))]:
        raise InputError(f"the links of {some(lost)} have no length, which rain needs; give positions, or distance_m.")
    return np.where(parent >= 0, distance_m, 0.0)


def _faded(budget: LinkBudget | None, loss_db: float) -> LinkBudget | None:
    if budget is None or budget.sinr_db is None:
        return budget
    return dataclasses.replace(
        budget, sinr_db=max(budget.sinr_db - loss_db, -999.0), margin_db=min((budget.margin_db or 0.0) + loss_db, 999.0)
    )


def _wet(node: Node, loss_db: float, dl_mbps: float, ul_mbps: float) -> Node:
    if node.parent is None:
        return node
    return dataclasses.replace(
        node, dl_capacity_mbps=dl_mbps, ul_capacity_mbps=ul_mbps, dl_budget=_faded(node.dl_budget, loss_db),
        ul_budget=_faded(node.ul_budget, loss_db), alternatives=(),
    )  # fmt: skip


def _scheduled(wet: Network, clear: Schedule) -> tuple[Network, Schedule, bool]:
    """The network in rain, its schedule, and whether that keeps the guarantees, without which it is otherwise made."""
    with warnings.catch_warnings(action="ignore", category=DtddWarning):
        try:
            schedule = find_schedule(wet, settings_with(clear.settings))
        except InfeasibleError:
            wet = without_guarantees(wet)
            return wet, find_schedule(wet, settings_with(clear.settings)), False
    guaranteed = {flow for flow, min_mbps in zip(wet.flows, forest_of(wet).min_mbps, strict=True) if min_mbps}
    return wet, schedule, not guaranteed & set(schedule.outage) - set(clear.outage)


def in_rain(network: Network, schedule: Schedule, rain: Rain) -> PlanInRain:
    """Fade every link of a scheduled network by its rain attenuation, and schedule it again."""
    forest = forest_of(network)
    radio = recorded_radio(network.channel)
    distance_m = _distances_m(network)
    rates = tree_rates(network.nodes, forest.parent, radio, recorded_tables(network.channel))
    loss_db = rain.loss_db(distance_m, radio.frequency_ghz)
    sinr_db = known_sinr_db(network.nodes, forest.capacity_mbps, radio)
    capacity = rates.rescaled_mbps(forest.capacity_mbps, sinr_db, sinr_db - loss_db[:, None], np.arange(2))
    margin_db = (sinr_db - rates.least_sinr_db()).min(axis=1)
    figures = np.column_stack([distance_m, loss_db, margin_db, margin_db - loss_db, capacity]).tolist()
    links = [
        LinkInRain(node.parent, node.id, *link_figures)
        for node, link_figures in zip(network.nodes, figures, strict=True)
        if node.parent
    ]
    wet = Network(map(_wet, network.nodes, loss_db.tolist(), *capacity.T.tolist()), network.channel)
    wet, wet_schedule, is_kept = _scheduled(wet, schedule)
    links.sort(key=lambda link: link.margin_db)
    served = {flow.id for flow in wet_schedule.flows}
    lost = tuple(flow.id for flow in schedule.flows if flow.id not in served)
    return PlanInRain(
        rain.mm_per_h, rain.availability, rain.polarisation, wet, wet_schedule, tuple(links), is_kept, lost
    )
