"""One plan for one seed: add the UEs, choose the sites or take them all, and work out the failures."""

import dataclasses
import math

from dtdd.analysis._failures import check_size, failures_of
from dtdd.api._plan_result import Plan
from dtdd.core._errors import naming, warn
from dtdd.core._options import setting
from dtdd.core._spelling import spelt
from dtdd.io.readers.planning._inputs import PlanningInputs, warn_of_indoors
from dtdd.model._fairness import score_from, utility_of
from dtdd.model.network._network import forest_of
from dtdd.model.network._node import Node
from dtdd.model.options._planning import PlanRequest
from dtdd.model.options._scheduling import ScheduleSettings, alpha_of
from dtdd.planning.candidates._sources import LinkSources
from dtdd.planning.routing._every_site import plan_on_every_site
from dtdd.planning.routing._routing import RoutingState
from dtdd.planning.site_selection._costs import log_assumptions, read_site_costs
from dtdd.planning.site_selection._outcome import SiteSelection
from dtdd.planning.site_selection._targets import with_targets
from dtdd.planning.sites._donors import check_donors, with_donors
from dtdd.planning.sites._ues import scattered_ues, ues_on_grid
from dtdd.radio._channel import Channel
from dtdd.radio.propagation._rain import Rain
from dtdd.scheduling.dispatch._run import warn_of_rules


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


class PlanJob:
    """All that a plan needs but its seed."""

    def __init__(self, request: PlanRequest, inputs: PlanningInputs, scheduling: ScheduleSettings) -> None:
        self._request = request
        self._inputs = inputs
        self._scheduling = scheduling
        self._source = inputs.sites.source
        with naming(self._source):
            self._nodes = with_donors(inputs.sites.nodes, request.donors)
        self.rain = Rain.of(request)
        self._link_sources = LinkSources(
            site_file=self._source,
            sites_in_file=len(self._nodes),
            rows=inputs.link_rows,
            negate_loss=request.negate_loss,
            loss_offset_db=request.loss_offset_db,
            rain=self.rain,
        )

    def _with_ues(self, seed: int) -> tuple[list[Node], list[str]]:
        """The nodes with any scattered UEs, demand grid and targets; and a line for each thing that was assumed."""
        request = self._request
        scene = self._inputs.channel_record.scene
        nodes = self._nodes + scattered_ues(self._nodes, request.ues, request.ue_radius_m, seed, scene)
        if not request.selects_sites:
            return nodes, []
        assumed = []
        if request.grid_m or not any(node.role == "ue" for node in nodes):
            step_m = setting(request, "grid_m")
            grid = ues_on_grid(nodes, step_m, request.ue_radius_m, scene)
            nodes += grid
            assumed.append(
                f"demand is {len(grid):,} points{' outdoors' if scene else ''}, {step_m:g} m apart and within "
                f"{request.ue_radius_m:g} m of a site; {spelt('grid_m')} and {spelt('ue_radius_m')} set that"
            )
        nodes, assumed_of_targets = with_targets(nodes, request)
        return nodes, assumed + assumed_of_targets

    def _select_sites(self, channel: Channel, assumed: list[str]) -> tuple[RoutingState, SiteSelection, str]:
        """The chosen build, and an account of what was assumed for it."""
        from dtdd.planning.site_selection._select import select_sites  # It loads SciPy's optimisers.

        request = self._request
        with naming(self._source):
            costs, assumed_of_costs = read_site_costs(channel.nodes, self._inputs.sites.notes, request)
        by_role = self._inputs.equipment.by_role
        if by_role.get("donor") != by_role.get("relay"):
            warn("each site has the equipment of the role that the file gives it, whichever it is built as.")
        account = log_assumptions(assumed + assumed_of_costs)
        state, selection = select_sites(channel, self._link_sources, costs, self._scheduling, request, request)
        warn_of_rules(state.routed.schedule)  # The search schedules its builds in silence.
        return state, selection, account

    def _build_all(self, channel: Channel, with_failures: bool) -> RoutingState:
        if with_failures:
            check_size(int((~channel.is_ue).sum()), len(channel.nodes))
        if not channel.is_ue.any():
            warn(
                f"{self._source} has no UEs, so there is no traffic to schedule; scatter some with "
                f"{spelt('ues', placeholder='N')}."
            )
        return plan_on_every_site(channel, self._link_sources, self._scheduling, self._request)

    def run(self, seed: int, with_failures: bool) -> Plan:
        """Make the plan for one seed."""
        request = self._request
        with naming(self._source):
            nodes, assumed = self._with_ues(seed)
            if not request.selects_sites:
                check_donors(nodes)
            channel = self._inputs.channel(nodes, seed)
        warn_of_indoors(channel, self._source)
        if request.selects_sites:
            state, selection, selection_account = self._select_sites(channel, assumed)
            account = f"{self._inputs.account}\n{selection_account}".strip()
        else:
            state = self._build_all(channel, with_failures)
            selection = None
            account = self._inputs.account
        failures = failures_of(state, request.exact_failures) if with_failures else ()
        return dataclasses.replace(
            _plan_of(state, request.routing),
            coverage_mbps=request.coverage_mbps,
            reading=account,
            selection=selection,
            failures=failures,
        )
