"""One plan for one seed: add the UEs, choose the sites or take them all, and work out the failures."""

import dataclasses
import math
from collections.abc import Collection
from typing import TYPE_CHECKING, Any, NamedTuple

from dtdd.analysis._failures import check_size, failures_of
from dtdd.analysis._rain_availability import in_rain
from dtdd.api._plan_demand import PlanDemand, demand_of
from dtdd.api._plan_result import Plan
from dtdd.core._errors import naming, warn
from dtdd.core._options import setting
from dtdd.core._spelling import spelt
from dtdd.io.readers.planning._earlier_plan import EarlierPlan
from dtdd.io.readers.planning._inputs import PlanningInputs
from dtdd.io.readers.planning._sites import MOUNTED
from dtdd.io.readers.planning._surroundings import warn_of_indoors
from dtdd.io.writers._plan_inputs import (
    coupling_record,
    derived_record,
    equipment_record,
    links_record,
    options_record,
    pinned_record,
    selection_record,
    settings_record,
)
from dtdd.model._coupling import GEOMETRY, CouplingTable
from dtdd.model._fairness import score_from, utility_of
from dtdd.model.frame._frame import check_station_slots
from dtdd.model.network._network import Network, forest_of, with_channel
from dtdd.model.options._planning import PlanRequest
from dtdd.model.options._scheduling import ScheduleSettings, alpha_of, slots_of
from dtdd.planning.candidates._sources import LinkSources
from dtdd.planning.candidates._warnings import warn_of_unknown_links
from dtdd.planning.routing._every_site import plan_on_every_site
from dtdd.planning.routing._routing import RoutingState
from dtdd.planning.site_selection._costs import log_assumptions, read_site_costs
from dtdd.planning.site_selection._outcome import ReversedChoice
from dtdd.planning.sites._donors import check_donors, with_donors
from dtdd.radio._channel import Channel
from dtdd.radio.propagation._rain import Rain
from dtdd.scheduling.dispatch._run import warn_of_rules

if TYPE_CHECKING:
    from dtdd.planning.site_selection._select import ChosenBuild


def _plan_of(state: RoutingState, routing: str) -> Plan:
    """A plan with the bound on what any other tree on the same links could give."""
    choice, network, schedule = state.routed
    if not schedule.flows:
        return Plan(network, schedule, routing, 0.0, 0.0)
    alpha = alpha_of(schedule.fairness)
    weight = forest_of(network).total_weight
    score = score_from(alpha, schedule.utility, weight)
    bound = max(state.router.score_upper_bound(choice), score)
    return Plan(network, schedule, routing, utility_of(alpha, bound, weight), math.expm1(min(bound - score, 700)))


class _Chosen(NamedTuple):
    build: "ChosenBuild"
    why: ReversedChoice | None
    account: str  # Of what was assumed.


class PlanJob:
    """All that a plan needs but its seed."""

    def __init__(
        self, request: PlanRequest, inputs: PlanningInputs, scheduling: ScheduleSettings, earlier: EarlierPlan | None
    ) -> None:
        self._earlier = earlier
        self._request = request
        self._inputs = inputs
        self._scheduling = scheduling
        self._source = inputs.sites.source
        with naming(self._source):
            self._nodes = with_donors(inputs.sites.nodes, request.donors)
        self._rain = Rain.of(request)

    def _link_sources(self, added_ues: Collection[str]) -> LinkSources:
        return LinkSources(
            site_file=self._source,
            added_ues=added_ues,
            rows=self._inputs.link_rows,
            negate_loss=self._request.negate_loss,
            loss_offset_db=self._request.loss_offset_db,
            rain=self._rain,
        )

    def _with_inputs(self, network: Network, demand: PlanDemand, sources: LinkSources, cost: float) -> Network:
        """The network with all else that the plan was given, so that planning from it gives the same."""
        inputs = self._inputs
        coupling = self._scheduling.coupling
        record: dict[str, Any] = {
            "derived": derived_record(demand.given, network, setting(self._request, "oversubscription")),
            "pinned": pinned_record(demand.given),
            "equipment": equipment_record(inputs.equipment),
        }
        if sources.rows is not None:
            band = {**sources.rows.band, "frequency_ghz": inputs.channel_record.radio.frequency_ghz}
            record["links"] = links_record(sources.rows._replace(band=band), demand.given, sources)
        if isinstance(coupling, CouplingTable) or (coupling == GEOMETRY and sources.rows is not None):
            record["coupling"] = coupling_record(coupling)
        earlier_cost = self._earlier.total_cost() if self._earlier else None
        total_cost = None if earlier_cost is None else earlier_cost + cost
        notes = inputs.sites.notes
        record["selection"] = selection_record(demand.given, network, notes, demand.grid, self._request, total_cost)
        record["options"] = options_record(self._request)
        record["settings"] = settings_record(self._scheduling)
        record = {name: part for name, part in record.items() if part}
        return with_channel(network, {**(network.channel or {}), "plan": record}) if record else network

    def _select_sites(self, channel: Channel, sources: LinkSources, assumed: list[str], explains: bool) -> _Chosen:
        """Choose the sites or extend the earlier build, and reverse any choice that is asked about."""
        # These load SciPy's optimisers.
        from dtdd.planning.replanning._extension import extend_build
        from dtdd.planning.replanning._reversal import reverse_choice, site_to_reverse
        from dtdd.planning.site_selection._select import select_sites
        from dtdd.planning.site_selection._setup import SelectionRequest

        request = self._request
        earlier = self._earlier
        with naming(self._source):
            installed = earlier.station_roles if earlier else {}
            costs, assumed_of_costs = read_site_costs(channel.nodes, self._inputs.sites.notes, request, installed)
        by_role = self._inputs.equipment.by_role
        if by_role.get("donor") != by_role.get("relay"):
            warn("each site has the equipment of the role that the file gives it, whichever it is built as.")
        account = log_assumptions(assumed + assumed_of_costs)
        asked = SelectionRequest(channel, sources, costs, self._scheduling, request, request)
        site = site_to_reverse(asked) if explains and request.why is not None else None
        build = extend_build(asked, earlier.network) if earlier else select_sites(asked)
        warn_of_rules(build.state.routed.schedule)  # The search schedules its builds in silence.
        why = None if site is None else reverse_choice(asked, site, build, earlier.network if earlier else None)
        selection = dataclasses.replace(build.selection, mounted=len(self._inputs.sites.notes.get(MOUNTED, ())))
        return _Chosen(build._replace(selection=selection), why, account)

    def _build_all(self, channel: Channel, sources: LinkSources, with_failures: bool) -> RoutingState:
        stations = int((~channel.is_ue).sum())
        check_station_slots(stations, slots_of(self._scheduling))
        if with_failures:
            check_size(stations, len(channel.nodes))
        if not channel.is_ue.any():
            warn(
                f"{self._source} has no UEs, so there is no traffic to schedule; scatter some with "
                f"{spelt('ues', placeholder='N')}."
            )
        return plan_on_every_site(channel, sources, self._scheduling, self._request)

    def run(self, seed: int, with_analyses: bool) -> Plan:
        """Make the plan for one seed, with or without any rain, failures and reversed choice that were asked for."""
        request = self._request
        with_failures = with_analyses and (request.failures or request.exact_failures)
        with naming(self._source):
            demand = demand_of(request, self._inputs, self._nodes, self._earlier, seed)
            if not request.selects_sites:
                check_donors(demand.nodes)
            channel = self._inputs.channel(demand.nodes, seed)
        warn_of_indoors(channel, self._source, can_mount=True)
        warn_of_unknown_links(channel)
        added = demand.nodes[len(self._nodes) :]
        sources = self._link_sources({*self._inputs.saved.added_ues, *(node.id for node in added)})
        if request.selects_sites:
            build, why, selection_account = self._select_sites(channel, sources, demand.assumed, with_analyses)
            state, selection, schedule_in_rain = build
            account = f"{self._inputs.account}\n{selection_account}".strip()
        else:
            state = self._build_all(channel, sources, with_failures)
            selection = None
            why = None
            schedule_in_rain = None
            account = self._inputs.account
        failures = failures_of(state, request.exact_failures) if with_failures else ()
        network = self._with_inputs(state.routed.network, demand, sources, selection.cost if selection else 0.0)
        rain = self._rain if with_analyses else None
        return dataclasses.replace(
            _plan_of(state, request.routing),
            network=network,
            rain=in_rain(network, state.routed.schedule, rain, schedule_in_rain) if rain else None,
            coverage_mbps=request.coverage_mbps,
            reading=account,
            selection=selection,
            failures=failures,
            why=why,
        )
