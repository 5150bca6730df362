"""A plan in rain: each link's margin, and the same tree scheduled again on what its links then carry."""

import dataclasses
import warnings
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from dtdd.core._errors import DtddWarning
from dtdd.model.network._network import Network, forest_of
from dtdd.model.network._node import FlowId
from dtdd.model.options._radio import recorded_radio, recorded_tables
from dtdd.model.options._scheduling import settings_with
from dtdd.model.schedule._derived import rate_summary
from dtdd.model.schedule._rows import finite
from dtdd.model.schedule._schedule import Schedule
from dtdd.radio.capacity._fading import link_lengths_m, network_in_rain
from dtdd.radio.capacity._rates import known_sinr_db, tree_rates
from dtdd.radio.propagation._rain import Rain
from dtdd.scheduling.dispatch._best_effort import meets_guarantee, schedule_best_effort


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

    links: least margin first. keeps_guarantees: if false, `network` has only those that fit.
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


def _keeps_guarantees(wet: Network, wet_schedule: Schedule, clear_schedule: Schedule) -> bool:
    """Whether every guarantee that is met in clear weather is met in rain."""
    return bool(np.all(meets_guarantee(wet, wet_schedule) >= meets_guarantee(wet, clear_schedule)))


def _links_of(clear: Network, wet: Network, rain: Rain) -> tuple[LinkInRain, ...]:
    forest = forest_of(clear)
    radio = recorded_radio(clear.channel)
    distance_m = link_lengths_m(clear)
    loss_db = rain.loss_db(distance_m, radio.frequency_ghz)
    min_sinr_db = tree_rates(clear.nodes, forest.parent, radio, recorded_tables(clear.channel)).least_sinr_db()
    margin_db = (known_sinr_db(clear.nodes, forest.capacity_mbps, radio) - min_sinr_db).min(axis=1)
    figures = np.column_stack([distance_m, loss_db, margin_db, margin_db - loss_db, forest_of(wet).capacity_mbps])
    links = [
        LinkInRain(node.parent, node.id, *link_figures)
        for node, link_figures in zip(clear.nodes, figures.tolist(), strict=True)
        if node.parent
    ]
    return tuple(sorted(links, key=lambda link: link.margin_db))


def in_rain(network: Network, schedule: Schedule, rain: Rain, wet_schedule: Schedule | None = None) -> PlanInRain:
    """Fade every link of a scheduled network by its rain loss, and schedule it again, unless that has been done."""
    wet = network_in_rain(network, rain)
    scheduled = wet
    if wet_schedule is None:
        with warnings.catch_warnings(action="ignore", category=DtddWarning):
            scheduled, wet_schedule, _ = schedule_best_effort(wet, settings_with(schedule.settings))
    served = {flow.id for flow in wet_schedule.flows}
    return PlanInRain(
        mm_per_h=rain.mm_per_h,
        availability=rain.availability,
        polarisation=rain.polarisation,
        network=scheduled,
        schedule=wet_schedule,
        links=_links_of(network, wet, rain),
        keeps_guarantees=_keeps_guarantees(wet, wet_schedule, schedule),
        lost=tuple(flow.id for flow in schedule.flows if flow.id not in served),
    )
