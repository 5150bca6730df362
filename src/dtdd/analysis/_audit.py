"""What a schedule would deliver, under the interference of the transmitters that it really has on air."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from dtdd.core._errors import InputError, check_number
from dtdd.core._result import Facts, Result, Tables
from dtdd.core._scalars import with_native_arguments
from dtdd.core._tables import table_of_items
from dtdd.io.readers._coupling import hearing_for, saved_table
from dtdd.model._coupling import GEOMETRY, NO_COUPLING, TABLE, CouplingTable
from dtdd.model._names import DIRECTIONS
from dtdd.model.network._network import Network, forest_of
from dtdd.model.network._node import FlowId
from dtdd.model.options._radio import RadioSettings
from dtdd.model.options._scheduling import Coupling, alpha_of
from dtdd.model.schedule._derived import carried_mbps
from dtdd.model.schedule._schedule import Schedule
from dtdd.radio.capacity._bandwidth import as_scheduled
from dtdd.radio.interference._geometry import GeometricInr
from dtdd.radio.interference._inr import InrSource
from dtdd.runtime._interrupts import interruptible
from dtdd.scheduling.coupled._delivery import best_rates
from dtdd.verification._check import coupling_of, require_valid
from dtdd.verification._on_air import LinkThroughput, carried_on_air, links_in


@dataclass(frozen=True, slots=True)
class AuditedLink:
    """A link under real interference. The SINR, the interferer and its kind are those of its worst slot.

    needed_mbps: the rate of its flows. carried_mbps: what its shares carry at the SINR of each slot.
    cross_link: the strongest interferer runs the other way, as an uplink into a downlink does.
    """

    sender: str
    receiver: str
    direction: str
    holds: bool
    needed_mbps: float
    carried_mbps: float
    assumed_sinr_db: float
    sinr_db: float
    slot: int
    interferer: str | None
    cross_link: bool


@dataclass(frozen=True, slots=True)
class AuditedFlow:
    """A flow's rate in the schedule, and its rate when the links' real throughput is shared out by the same rule."""

    ue: str
    direction: str
    traffic_class: str | None
    promised_mbps: float
    delivered_mbps: float

    @property
    def id(self) -> FlowId:
        return FlowId(self.ue, self.direction, self.traffic_class)


class Audit(Result, tuple[AuditedLink, ...]):
    """A tuple of every link in use, worst first. Its tables are "links" and "flows".

    flows: what each flow would get. remedy: what to do, or None if every link holds.
    """

    flows: tuple[AuditedFlow, ...]
    remedy: str | None

    def __new__(
        cls, links: Iterable[AuditedLink] = (), flows: Iterable[AuditedFlow] = (), remedy: str | None = None
    ) -> "Audit":
        audit = super().__new__(cls, links)
        audit.flows = tuple(flows)
        audit.remedy = remedy
        return audit

    def __repr__(self) -> str:
        return f"Audit(links={len(self)}, failing={sum(not link.holds for link in self)})"

    def _tables(self) -> Tables:
        return {
            "links": lambda: table_of_items(AuditedLink, self),
            "flows": lambda: table_of_items(AuditedFlow, self.flows),
        }

    def _facts(self) -> Facts:
        holding = f"{sum(link.holds for link in self):,} of {len(self):,} hold their rate under interference"
        return {"links": holding} | ({"remedy": self.remedy} if self.remedy else {})


def _links(
    network: Network, schedule: Schedule, hearing: InrSource, carried: LinkThroughput, margin: float
) -> list[AuditedLink]:
    links = hearing.links
    ids = [node.id for node in network.nodes]
    needed_mbps = carried_mbps(network, schedule)[links.child, links.direction].tolist()
    sinr_db = hearing.quality.sinr_db(np.arange(len(links.direction)), carried.heard).tolist()
    found = [
        AuditedLink(
            sender=ids[links.sender[link]],
            receiver=ids[links.receiver[link]],
            direction=DIRECTIONS[links.direction[link]],
            holds=mbps >= needed_mbps[link] * (1 - margin - 1e-6),
            needed_mbps=needed_mbps[link],
            carried_mbps=mbps,
            assumed_sinr_db=float(hearing.quality.stated_sinr_db[link]),
            sinr_db=sinr_db[link],
            slot=int(carried.slot[link]),
            interferer=ids[links.sender[other]] if other >= 0 else None,
            cross_link=other >= 0 and bool(links.direction[other] != links.direction[link]),
        )
        for link, (mbps, other) in enumerate(zip(carried.mbps.tolist(), carried.loudest.tolist(), strict=True))
    ]
    return sorted(found, key=lambda one: one.carried_mbps / max(one.needed_mbps, 1e-300))


def _flows(network: Network, schedule: Schedule, hearing: InrSource, carried: LinkThroughput) -> list[AuditedFlow]:
    supply_mbps = np.zeros((len(network.nodes), 2))
    supply_mbps[hearing.links.child, hearing.links.direction] = carried.mbps
    rates = best_rates(forest_of(network), supply_mbps, alpha_of(schedule.fairness)).tolist()
    delivered = dict(zip(network.flows, rates, strict=True))
    return [AuditedFlow(*flow.id, flow.rate_mbps, delivered[flow.id]) for flow in schedule.flows]


def _coupling(network: Network, schedule: Schedule, given: Coupling) -> CouplingTable | str:
    coupling = coupling_of(network, schedule, given)
    if coupling == TABLE:
        raise InputError("the schedule was made for a coupling table; give it with --coupling, or --coupling geometry.")
    if coupling is None and given is not None:
        raise InputError(f"coupling is '{NO_COUPLING}', which leaves nothing to audit; use geometry, or a table.")
    return coupling or saved_table(network) or GEOMETRY


@interruptible
@with_native_arguments
def audit(
    network: Network,
    schedule: Schedule,
    margin: float = 0.01,
    *,
    radio: RadioSettings | Mapping[str, Any] | None = None,
    coupling: Coupling = None,
) -> Audit:
    """Work out what a schedule would deliver under real interference, link by link and flow by flow.

    margin: a link holds if it carries its flows' rate to within this part of it.
    radio: for geometry; by default, the settings that made the network.
    coupling: "geometry" or a table. By default the schedule's own, or else the plan's, or else geometry.
    """
    check_number("margin", margin, 0, 1)
    require_valid(network, schedule)
    network = as_scheduled(network, schedule)
    links = links_in(network, schedule)
    source = _coupling(network, schedule, coupling)
    is_table = isinstance(source, CouplingTable)
    hearing = hearing_for(network, source, links) if is_table else GeometricInr(network, links, radio, may_guess=True)
    carried = carried_on_air(network, schedule, hearing, at_random=True)
    found = _links(network, schedule, hearing, carried, margin)
    remedy = f"Solve again with --coupling {'TABLE' if is_table else GEOMETRY}, which schedules around interference."
    return Audit(found, _flows(network, schedule, hearing, carried), None if all(x.holds for x in found) else remedy)
