"""What a schedule would deliver, under the interference of the transmitters that it really has on air."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from dtdd.analysis._traced_world import in_traced_world, traced_snr_db
from dtdd.core._arrays import Floats
from dtdd.core._result import Facts, Result, Tables
from dtdd.core._spelling import spelt
from dtdd.core._tables import table_of_items
from dtdd.model._coupling import GEOMETRY, CouplingTable
from dtdd.model._names import DIRECTIONS
from dtdd.model._paths import PathTable
from dtdd.model.network._network import Network, forest_of
from dtdd.model.network._node import FlowId
from dtdd.model.options._radio import RadioChanges
from dtdd.model.options._scheduling import alpha_of
from dtdd.model.schedule._derived import carried_mbps
from dtdd.model.schedule._schedule import Schedule
from dtdd.radio.capacity._bandwidth import as_scheduled
from dtdd.radio.interference._links import LinksInUse
from dtdd.radio.interference._model import InterferenceModel
from dtdd.radio.interference._sinr import LinkSinr
from dtdd.radio.interference._sources import inr_source_for
from dtdd.scheduling.coupled._delivery import best_rates
from dtdd.verification._on_air import LinkThroughput, throughput_on_air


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
        """The flow's name."""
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
    network: Network, schedule: Schedule, model: InterferenceModel, carried: LinkThroughput, margin: float
) -> list[AuditedLink]:
    links = model.links
    ids = [node.id for node in network.nodes]
    needed_mbps = carried_mbps(network, schedule)[links.child, links.direction].tolist()
    sinr_db = model.sinr.sinr_db(np.arange(len(links.direction)), carried.inr_sum).tolist()
    audited = [
        AuditedLink(
            sender=ids[links.sender[link]],
            receiver=ids[links.receiver[link]],
            direction=DIRECTIONS[links.direction[link]],
            holds=throughput_mbps >= needed_mbps[link] * (1 - margin - 1e-6),
            needed_mbps=needed_mbps[link],
            carried_mbps=throughput_mbps,
            assumed_sinr_db=float(model.sinr.stated_sinr_db[link]),
            sinr_db=sinr_db[link],
            slot=int(carried.slot[link]),
            interferer=ids[links.sender[interferer]] if interferer >= 0 else None,
            cross_link=interferer >= 0 and bool(links.direction[interferer] != links.direction[link]),
        )
        for link, (throughput_mbps, interferer) in enumerate(
            zip(carried.mbps.tolist(), carried.loudest.tolist(), strict=True)
        )
    ]
    return sorted(audited, key=lambda audited_link: audited_link.carried_mbps / max(audited_link.needed_mbps, 1e-300))


def _flows(
    network: Network, schedule: Schedule, model: InterferenceModel, carried: LinkThroughput
) -> list[AuditedFlow]:
    supply_mbps = np.zeros((len(network.nodes), 2))
    supply_mbps[model.links.child, model.links.direction] = carried.mbps
    rates = best_rates(forest_of(network), supply_mbps, alpha_of(schedule.fairness)).tolist()
    delivered = dict(zip(network.flows, rates, strict=True))
    return [AuditedFlow(*flow.id, flow.rate_mbps, delivered[flow.id]) for flow in schedule.flows]


def audit_schedule(
    network: Network,
    schedule: Schedule,
    coupling: CouplingTable | str,
    margin: float,
    radio: RadioChanges,
    paths: PathTable | None,
) -> Audit:
    """What a valid schedule delivers under a table or GEOMETRY. Shares without an offset lie at random.

    With `paths`, every signal and all interference come over those.
    """
    network = as_scheduled(network, schedule)
    links = LinksInUse.in_schedule(network, schedule)
    if paths:
        network = in_traced_world(network, paths)
    is_table = isinstance(coupling, CouplingTable)
    if is_table:
        model = InterferenceModel.of(network, coupling, links)
    else:
        source = inr_source_for(network, coupling, links, radio)
        model = InterferenceModel(source, LinkSinr.of(network, links, source.radio, may_infer=True))
    if paths:
        model = model._replace(sinr=model.sinr._replace(snr_db=traced_snr_db(network, links, radio)))

    def rate_mbps(link: int, inr_sum: Floats) -> Floats:
        return model.sinr.rate_mbps(np.full(inr_sum.shape, link), inr_sum)

    carried = throughput_on_air(network, schedule, model.source, rate_mbps, at_random=True)
    audited = _links(network, schedule, model, carried, margin)
    remedy = None
    if not all(link.holds for link in audited):
        advice = spelt("coupling", placeholder="TABLE") if is_table else spelt("coupling", GEOMETRY)
        remedy = f"Solve again with {advice}, which schedules around interference."
        if paths:
            remedy = f"Plan again with {spelt('paths', placeholder='FILE')}, which serves UEs only over those paths."
    return Audit(audited, _flows(network, schedule, model, carried), remedy)
