"""One plan for one seed: add the users, choose the sites or take them all, and work out the failures."""

import dataclasses

from dtdd.analysis._failures import check_size, failures_of
from dtdd.api._plan_result import Plan
from dtdd.core._errors import naming, warn
from dtdd.io.readers._planning_inputs import PlanningInputs, warn_of_indoors
from dtdd.model.frame._nr_rules import RULES
from dtdd.model.network._node import Node
from dtdd.model.options._scheduling import ScheduleSettings
from dtdd.model.schedule._schedule import Schedule
from dtdd.planning.candidates._sources import LinkSources
from dtdd.planning.routing._every_site import on_every_site, plan_of
from dtdd.planning.routing._routing import RoutingState, TreeLimits
from dtdd.planning.site_selection._costs import USUAL_GRID_M, SelectionOptions, costs_of, told, with_targets
from dtdd.planning.site_selection._outcome import SiteSelection
from dtdd.planning.sites._population import check_donors, scattered_ues, ues_on_grid
from dtdd.radio._channel import Channel


def _warn_of_rules(schedule: Schedule) -> None:
    """The search schedules many builds in silence, so this is said of the one that it chose."""
    missed = [name for name in RULES if name not in schedule.nr_rules]
    if schedule.nr and schedule.nr.rules == "all" and missed:
        warn(f"the frame has no room for some of a radio's rules, so the schedule does without {', '.join(missed)}.")


@dataclasses.dataclass(frozen=True)
class Job:
    """All that a plan needs but its seed."""

    survey: PlanningInputs
    nodes: list[Node]
    sources: LinkSources
    settings: ScheduleSettings
    limits: TreeLimits
    routing: str
    brief: SelectionOptions
    ues: int
    ue_radius_m: float
    coverage_mbps: float

    def _with_ues(self, seed: int) -> tuple[list[Node], list[str]]:
        """And what was assumed."""
        brief = self.brief
        scene = self.survey.recorded.scene
        assumed = []
        nodes = self.nodes + scattered_ues(self.nodes, self.ues, self.ue_radius_m, seed, scene)
        if not brief.selects:
            return nodes, []
        if brief.grid_m or not any(node.role == "ue" for node in nodes):
            grid = ues_on_grid(nodes, step_m := brief.grid_m or USUAL_GRID_M, self.ue_radius_m, scene)
            nodes += grid
            assumed.append(
                f"demand is {len(grid):,} points{' outdoors' * bool(scene)}, {step_m:g} m apart and within "
                f"{self.ue_radius_m:g} m of a site; --grid-m and --ue-radius-m set that"
            )
        nodes, more = with_targets(nodes, brief)
        return nodes, assumed + more

    def _selected(self, channel: Channel, assumed: list[str]) -> tuple[RoutingState, SiteSelection, str]:
        from dtdd.planning.site_selection._select import select

        with naming(self.sources.site_file):
            costs, more = costs_of(channel.nodes, self.survey.sites.notes, self.brief)
        if self.survey.fitting.by_role.get("donor") != self.survey.fitting.by_role.get("relay"):
            warn("each site has the equipment of the role that the file gives it, whichever it is built as.")
        account = told(assumed + more)
        return *select(channel, self.sources, costs, self.settings, self.limits, self.brief), account

    def planned(self, seed: int, failures: bool = False, exact_failures: bool = False) -> Plan:
        source = self.sources.site_file
        selection = None
        account = self.survey.account
        with naming(source):
            nodes, assumed = self._with_ues(seed)
            if not self.brief.selects:
                check_donors(nodes)
            channel = self.survey.channel(nodes, seed)
        warn_of_indoors(channel, source)
        if self.brief.selects:
            standing, selection, more = self._selected(channel, assumed)
            account = f"{account}\n{more}".strip()
            _warn_of_rules(standing.routed.schedule)
        else:
            if failures:
                check_size(int((~channel.is_ue).sum()), len(nodes))
            if not channel.is_ue.any():
                warn(f"{source} has no UEs, so there is no traffic to schedule; scatter some with --ues N.")
            standing = on_every_site(channel, self.sources, self.settings, self.limits, self.routing)
        lost = failures_of(standing, exact_failures) if failures else ()
        found = plan_of(standing, self.routing)
        return dataclasses.replace(
            found, coverage_mbps=self.coverage_mbps, reading=account, selection=selection, failures=lost
        )
