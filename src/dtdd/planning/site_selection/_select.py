"""Site selection from start to end: from candidate sites to a scheduled build, with its bound and its cost curve."""

import dataclasses
import functools
import math
from typing import NamedTuple

import numpy as np

from dtdd.core._arrays import Floats
from dtdd.core._errors import InfeasibleError, InputError, some, warn
from dtdd.core._limits import MAX_SELECTION_NODES
from dtdd.core._text import in_digits
from dtdd.model.options._planning import RoutingOptions, SelectionOptions
from dtdd.model.options._scheduling import ScheduleSettings, settings_with
from dtdd.model.schedule._rows import finite
from dtdd.model.schedule._schedule import Schedule
from dtdd.planning.candidates._candidates import Candidates
from dtdd.planning.candidates._coupling import resolve_coupling
from dtdd.planning.candidates._rain import links_in_rain
from dtdd.planning.candidates._sectors import with_panels_all_round
from dtdd.planning.candidates._sources import LinkSources, gather_candidates
from dtdd.planning.candidates._warnings import warn_of_doubtful_links
from dtdd.planning.routing._routing import RoutedNetwork, RoutingState
from dtdd.planning.site_selection._acceptance import ScheduledDeployment
from dtdd.planning.site_selection._causes import unserved_causes
from dtdd.planning.site_selection._costs import SiteCosts
from dtdd.planning.site_selection._deployed_network import NetworkBuilder, depends_on_build
from dtdd.planning.site_selection._derating import initial_derating
from dtdd.planning.site_selection._outcome import CAUSES, CurvePoint, SiteChoice, SiteSelection
from dtdd.planning.site_selection._reach import best_case_capacity_mbps, links_in_reach
from dtdd.planning.site_selection._selector import SiteSelector
from dtdd.planning.site_selection._targets import targets_mbps
from dtdd.planning.site_selection._task import Deployment, SelectionTask
from dtdd.planning.site_selection.kernels._build import DONOR, RELAY, UNBUILT
from dtdd.radio._channel import Channel, UndecidedSites

_ROLE_NAMES = {UNBUILT: None, RELAY: "relay", DONOR: "donor"}
_UNPROVEN_CAUSES = {"budget", "no room", "no second parent"}


class ChosenBuild(NamedTuple):
    """The scheduled network of the sites to build, and an account of their costs and of unserved points."""

    state: RoutingState
    selection: SiteSelection
    schedule_in_rain: Schedule | None


class _SelectionSetup(NamedTuple):
    task: SelectionTask
    selector: SiteSelector
    best_case_mbps: Floats  # [links, 2] the most that each could carry


def _check_size_and_budget(channel: Channel, costs: SiteCosts, budget: float | None) -> None:
    if len(channel.nodes) > MAX_SELECTION_NODES:
        raise InputError(
            f"{len(channel.nodes):,} sites and points are past the limit of {MAX_SELECTION_NODES:,} for choosing "
            "sites; split the area."
        )
    committed = math.fsum(costs.committed)
    if budget is not None and committed > budget:
        raise InfeasibleError(
            f"the required sites cost {in_digits(committed, 10, grouped=True)}, which is past the budget of "
            f"{in_digits(budget, 10, grouped=True)}; raise it.",
            proven=True,
        )


def _before_choosing(channel: Channel, costs: SiteCosts) -> Channel:
    """Return the channel that the search counts on, in which only the sites that stand in any case interfere."""
    if not depends_on_build(channel):
        return channel
    ids = np.array([node.id for node in channel.nodes], object)
    is_absent = ~channel.is_ue & ~costs.has_status("existing", "required")
    channel = channel.with_nodes(
        channel.nodes, UndecidedSites(frozenset(ids[is_absent]), frozenset(ids[costs.can_be_donor]))
    )
    if channel.radio.interference == "beams":  # Where each beam points depends on all that is built.
        return channel.with_radio(dataclasses.replace(channel.radio, interference="none"))
    return channel


def _at_shortest(channel: Channel, links: Candidates) -> Candidates:
    """The links, with the straight line's length if they are reflected. Once aimed, one may take a shorter path."""
    if not channel.paths:
        return links
    budget = links.budget.copy()
    budget.distance_m[:] = np.fmin(budget.distance_m, channel.span(links.child, links.parent).direct_m[:, None])
    return links._replace(budget=budget)


def _set_up(
    channel: Channel,
    sources: LinkSources,
    costs: SiteCosts,
    settings: ScheduleSettings,
    routing_options: RoutingOptions,
    options: SelectionOptions,
) -> _SelectionSetup:
    """Find every link that a build could use, and pose the task on them."""
    # A donor that could be built as a relay instead needs links to parents too.
    pairs = zip(channel.nodes, costs.can_be_relay.tolist(), strict=True)
    nodes = [dataclasses.replace(node, role="relay") if can_be_relay else node for node, can_be_relay in pairs]
    channel = channel.with_nodes(nodes)
    unaimed = _before_choosing(with_panels_all_round(channel), costs)
    target_mbps = targets_mbps(channel)
    find_links = functools.partial(links_in_reach, target_mbps=target_mbps)
    links, is_pinned = gather_candidates(unaimed, sources._replace(rain=None), find_links)
    links, coupling, measured = resolve_coupling(channel, sources, links, settings)
    task = SelectionTask(
        channel=unaimed,
        links=links_in_rain(channel, links, sources.rain),
        costs=costs,
        target_mbps=target_mbps,
        settings=settings_with(settings, coupling=coupling),
        routing_options=routing_options,
        wants_second_parent=options.second_parent,
    )
    builder = NetworkBuilder(task, channel, sources, links, is_pinned, measured)
    if builder.reprices:
        best_case_mbps = best_case_capacity_mbps(
            unaimed, links_in_rain(channel, _at_shortest(channel, links), sources.rain)
        )
    else:
        best_case_mbps = initial_derating(task).capacity_mbps
    return _SelectionSetup(task, SiteSelector(task, builder, best_case_mbps), best_case_mbps)


def _deployment_of(task: SelectionTask, scheduled: ScheduledDeployment | None) -> Deployment:
    return scheduled.deployment if scheduled else Deployment.empty(len(task.channel.nodes))


def _search(
    task: SelectionTask, selector: SiteSelector, budget: float | None
) -> tuple[ScheduledDeployment | None, Deployment]:
    """Return the best deployment within the budget, if any, and a deployment found without a budget.

    Where the budget might serve everyone, the cheapest build is tried first, so that no more is spent than is needed.
    """
    unbudgeted = selector.quick_estimate()
    min_cost = selector.cost_bound(unbudgeted)  # This also lets progress show the gap.
    if budget is None:
        cheapest = selector.find_cheapest()
        return cheapest, _deployment_of(task, cheapest)
    if budget >= min_cost:
        cheapest = selector.find_cheapest()
        if cheapest:
            unbudgeted = cheapest.deployment
            if task.total_cost(unbudgeted) <= budget:
                return cheapest, unbudgeted
    return selector.find_within_budget(budget, unbudgeted), unbudgeted


def _share_served(task: SelectionTask, deployment: Deployment) -> float:
    total_mbps = float(task.target_mbps.sum())
    return task.served_mbps(deployment) / total_mbps if total_mbps else 1.0


def _curve_point(task: SelectionTask, budget: float, deployment: Deployment) -> CurvePoint:
    return CurvePoint(
        budget=budget,
        cost=task.total_cost(deployment),
        served=_share_served(task, deployment),
        points_served=int((deployment.link[task.channel.is_ue] >= 0).sum()),
        donors=int((deployment.role == DONOR).sum()),
        relays=int((deployment.role == RELAY).sum()),
    )


def _cost_curve(
    task: SelectionTask, selector: SiteSelector, chosen: Deployment, unbudgeted: Deployment, steps: int
) -> tuple[CurvePoint, ...]:
    """Plan at even budgets up to the chosen deployment's cost. Each keeps the best build that it can pay for."""
    min_cost = math.fsum(task.costs.committed)
    max_cost = task.total_cost(chosen)
    points = [_curve_point(task, max_cost, chosen)]
    if max_cost > min_cost:
        for step in range(1, steps):
            selector.progress.stage = f"Cost against coverage, step {step} of {steps - 1}"
            budget = min_cost + (max_cost - min_cost) * step / steps
            scheduled = selector.find_within_budget(budget, unbudgeted)
            points.append(_curve_point(task, budget, _deployment_of(task, scheduled)))
    curve = []
    for budget in sorted(point.budget for point in points):
        affordable = [point for point in points if point.cost <= budget]
        curve.append(max(affordable, key=lambda point: (point.served, -point.cost))._replace(budget=budget))
    return tuple(curve)


def _site_choices(task: SelectionTask, deployment: Deployment) -> tuple[SiteChoice, ...]:
    costs = task.costs
    spent = task.site_costs(deployment).tolist()
    return tuple(
        SiteChoice(
            id=node.id,
            role=_ROLE_NAMES[deployment.role[i]],
            status=costs.status[i],
            cost=spent[i],
            relay_cost=finite(float(costs.as_relay[i])),
            donor_cost=finite(float(costs.as_donor[i])),
            x_m=node.x_m,
            y_m=node.y_m,
            latitude=node.latitude,
            longitude=node.longitude,
            height_m=float(task.channel.height_m[i]),
        )
        for i, node in enumerate(task.channel.nodes)
        if node.role != "ue"
    )


def _nothing_built_error(task: SelectionTask, unserved: dict[str, str], budget: float | None) -> InfeasibleError:
    min_donor_cost = float(task.costs.as_donor.min())
    if budget is not None and min_donor_cost > budget:
        return InfeasibleError(
            f"the budget of {in_digits(budget, 10, grouped=True)} pays for no donor, as the cheapest costs "
            f"{in_digits(min_donor_cost, 10, grouped=True)}; raise it.",
            proven=True,
        )
    (name, cause), *_ = unserved.items()
    return InfeasibleError(
        f"no point is served, so there is nothing to build. Of {some([name])}: {CAUSES[cause]}. Lower the targets, add "
        "sites, or allow more money or slots.",
        proven=_UNPROVEN_CAUSES.isdisjoint(unserved.values()),
    )


def select_sites(
    channel: Channel,
    sources: LinkSources,
    costs: SiteCosts,
    settings: ScheduleSettings,
    routing_options: RoutingOptions,
    options: SelectionOptions,
) -> ChosenBuild:
    """Choose which sites to build, so that the targets hold in any rain. Raises InfeasibleError if nothing can be."""
    budget = options.budget
    _check_size_and_budget(channel, costs, budget)
    task, selector, best_case_mbps = _set_up(channel, sources, costs, settings, routing_options, options)
    scheduled, unbudgeted = _search(task, selector, budget)
    deployment = _deployment_of(task, scheduled)
    unserved = unserved_causes(task, best_case_mbps, deployment, unbudgeted)
    if scheduled is None:
        raise _nothing_built_error(task, unserved, budget)
    missed = [name for name, cause in unserved.items() if cause != "budget"]
    if missed:
        warn(f"{len(missed):,} of the points are not served: {some(missed)}. The plan gives the cause for each.")
    selection = SiteSelection(
        cost=task.total_cost(deployment),
        cost_bound=selector.cost_bound(deployment) if budget is None else None,
        budget=None if budget is None else float(budget),
        served=_share_served(task, deployment),
        sites=_site_choices(task, deployment),
        unserved=unserved,
        curve=_cost_curve(task, selector, deployment, unbudgeted, options.curve) if options.curve else (),
    )
    deployed = scheduled.deployed
    links = deployed.router.problem.links.in_use(deployed.choice)
    links = links._replace(child=deployed.task_node[links.child], parent=deployed.task_node[links.parent])
    warn_of_doubtful_links(task.channel, links, sources.rows)
    routed = RoutedNetwork(deployed.choice, deployed.network, scheduled.schedule)
    state = RoutingState(deployed.router, deployed.stated_links, routed, deployed.network_for, deployed.settings)
    return ChosenBuild(state, selection, scheduled.schedule_in_rain)
