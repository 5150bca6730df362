"""One plan for one seed: add the UEs, choose the sites or take them all, and work out the failures."""

import dataclasses
import math
from collections.abc import Collection
from typing import TYPE_CHECKING, Any, NamedTuple

from dtdd.analysis._failures import check_size, failures_of
from dtdd.analysis._rain_availability import in_rain
from dtdd.api._plan_result import Plan
from dtdd.core._errors import InputError, naming, some, warn
from dtdd.core._options import setting
from dtdd.core._spelling import spelt
from dtdd.core._text import in_digits
from dtdd.io.readers.planning._inputs import PlanningInputs, warn_of_indoors
from dtdd.io.writers._plan_inputs import (
    coupling_record,
    derived_record,
    equipment_record,
    links_record,
    pinned_record,
    selection_record,
)
from dtdd.model._coupling import GEOMETRY, CouplingTable
from dtdd.model._fairness import score_from, utility_of
from dtdd.model.frame._frame import check_station_slots
from dtdd.model.network._network import Network, forest_of, with_channel
from dtdd.model.network._node import Node
from dtdd.model.options._planning import PlanRequest
from dtdd.model.options._scheduling import ScheduleSettings, alpha_of, slots_of
from dtdd.planning.candidates._sources import LinkSources
from dtdd.planning.candidates._warnings import warn_of_unknown_links
from dtdd.planning.routing._every_site import plan_on_every_site
from dtdd.planning.routing._routing import RoutingState
from dtdd.planning.site_selection._costs import log_assumptions, read_site_costs
from dtdd.planning.site_selection._targets import with_targets
from dtdd.planning.sites._donors import check_donors, with_donors
from dtdd.planning.sites._ues import scattered_ues, stray_stations, ues_on_grid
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


class _Demand(NamedTuple):
    """A plan's nodes with the UEs that were added to them."""

    given: list[Node]  # Before targets were filled in.
    nodes: list[Node]
    grid: list[Node]
    assumed: list[str]  # A line for each thing that was assumed.


class PlanJob:
    """All that a plan needs but its seed."""

    def __init__(self, request: PlanRequest, inputs: PlanningInputs, scheduling: ScheduleSettings) -> None:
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

    def _refuse_untraced_ues(self, remedy: str) -> None:
        path_model = self._inputs.channel_record.path_model
        if path_model and path_model.table:
            raise InputError(
                f"UEs that are added would have no path in the table of paths; list them among the sites, trace them "
                f"too, and {remedy}."
            )

    def _demand(self, seed: int) -> _Demand:
        """Add any scattered UEs, demand grid and targets."""
        request = self._request
        scene = self._inputs.channel_record.scene
        given = self._nodes + scattered_ues(self._nodes, request.ues, request.ue_radius_m, seed, scene)
        if request.ues:
            self._refuse_untraced_ues(f"drop {spelt('ues')}")
        if not request.selects_sites:
            return _Demand(given, given, [], [])
        grid = []
        assumed = []
        if request.grid_m or not any(node.role == "ue" for node in given):
            self._refuse_untraced_ues(f"drop any {spelt('grid_m')}")
            step_m = setting(request, "grid_m")
            grid = ues_on_grid(given, step_m, request.ue_radius_m, scene)
            assumed.append(
                f"demand is {len(grid):,} points{' outdoors' if scene else ''}, {in_digits(step_m)} m apart and within "
                f"{in_digits(request.ue_radius_m)} m of a site; {spelt('grid_m')} and {spelt('ue_radius_m')} set that"
            )
            if strays := stray_stations(given):
                assumed.append(f"there is no demand around {some(strays)}, alone and far from the other sites")
        nodes, assumed_of_targets = with_targets(given + grid, request)
        return _Demand(given + grid, nodes, grid, assumed + assumed_of_targets)

    def _with_inputs(self, network: Network, demand: _Demand, sources: LinkSources) -> Network:
        """The network with all else that the plan was given, so that planning from it gives the same."""
        inputs = self._inputs
        coupling = self._scheduling.coupling
        record: dict[str, Any] = {
            "derived": derived_record(demand.given, network),
            "pinned": pinned_record(demand.given),
            "equipment": equipment_record(inputs.equipment),
        }
        if sources.rows is not None:
            band = {**sources.rows.band, "frequency_ghz": inputs.channel_record.radio.frequency_ghz}
            record["links"] = links_record(sources.rows._replace(band=band), demand.given, sources)
        if isinstance(coupling, CouplingTable) or (coupling == GEOMETRY and sources.rows is not None):
            record["coupling"] = coupling_record(coupling)
        record["selection"] = selection_record(demand.given, network, inputs.sites.notes, demand.grid, self._request)
        record = {name: part for name, part in record.items() if part}
        return with_channel(network, {**(network.channel or {}), "plan": record}) if record else network

    def _select_sites(self, channel: Channel, sources: LinkSources, assumed: list[str]) -> tuple["ChosenBuild", str]:
        """The chosen build, and an account of what was assumed for it."""
        from dtdd.planning.site_selection._select import select_sites  # It loads SciPy's optimisers.

        request = self._request
        with naming(self._source):
            costs, assumed_of_costs = read_site_costs(channel.nodes, self._inputs.sites.notes, request)
        by_role = self._inputs.equipment.by_role
        if by_role.get("donor") != by_role.get("relay"):
            warn("each site has the equipment of the role that the file gives it, whichever it is built as.")
        account = log_assumptions(assumed + assumed_of_costs)
        build = select_sites(channel, sources, costs, self._scheduling, request, request)
        warn_of_rules(build.state.routed.schedule)  # The search schedules its builds in silence.
        return build, account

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
        """Make the plan for one seed, with or without any rain and failures that were asked for."""
        request = self._request
        with_failures = with_analyses and (request.failures or request.exact_failures)
        with naming(self._source):
            demand = self._demand(seed)
            if not request.selects_sites:
                check_donors(demand.nodes)
            channel = self._inputs.channel(demand.nodes, seed)
        warn_of_indoors(channel, self._source)
        warn_of_unknown_links(channel)
        added = demand.nodes[len(self._nodes) :]
        sources = self._link_sources({*self._inputs.saved.added_ues, *(node.id for node in added)})
        if request.selects_sites:
            build, selection_account = self._select_sites(channel, sources, demand.assumed)
            state, selection, schedule_in_rain = build
            account = f"{self._inputs.account}\n{selection_account}".strip()
        else:
            state = self._build_all(channel, sources, with_failures)
            selection = None
            schedule_in_rain = None
            account = self._inputs.account
        failures = failures_of(state, request.exact_failures) if with_failures else ()
        network = self._with_inputs(state.routed.network, demand, sources)
        rain = self._rain if with_analyses else None
        return dataclasses.replace(
            _plan_of(state, request.routing),
            network=network,
            rain=in_rain(network, state.routed.schedule, rain, schedule_in_rain) if rain else None,
            coverage_mbps=request.coverage_mbps,
            reading=account,
            selection=selection,
            failures=failures,
        )
