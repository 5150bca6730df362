"""Site selection from start to end: from candidate sites to a scheduled build, with its bound and its cost curve."""

import math
from typing import NamedTuple

from dtdd.core._errors import InfeasibleError, some, warn
from dtdd.core._spelling import spelt
from dtdd.core._text import in_digits
from dtdd.model.schedule._rows import finite
from dtdd.model.schedule._schedule import Schedule
from dtdd.planning.candidates._warnings import warn_of_doubtful_links
from dtdd.planning.routing._routing import RoutedNetwork, RoutingState
from dtdd.planning.site_selection._acceptance import ScheduledDeployment
from dtdd.planning.site_selection._causes import unserved_causes
from dtdd.planning.site_selection._outcome import CAUSES, UNPROVEN_CAUSES, CurvePoint, SiteChoice, SiteSelection
from dtdd.planning.site_selection._selector import SiteSelector
from dtdd.planning.site_selection._setup import SelectionRequest, SelectionSetup, set_up
from dtdd.planning.site_selection._task import Deployment, SelectionTask
from dtdd.planning.site_selection.kernels._build import DONOR, RELAY, UNBUILT
from dtdd.scheduling.dispatch._run import finalised

_ROLE_NAMES = {UNBUILT: None, RELAY: "relay", DONOR: "donor"}


class ChosenBuild(NamedTuple):
    """The scheduled network of the sites to build, and an account of their costs and of unserved points."""

    state: RoutingState
    selection: SiteSelection
    schedule_in_rain: Schedule | None


def _deployment_of(task: SelectionTask, scheduled: ScheduledDeployment | None) -> Deployment:
    return scheduled.deployment if scheduled else Deployment.empty(len(task.channel.nodes))


class SearchOutcome(NamedTuple):
    """The best deployment that was scheduled within any budget, and one that was found without a budget."""

    scheduled: ScheduledDeployment | None
    unbudgeted: Deployment


def search(task: SelectionTask, selector: SiteSelector, budget: float | None) -> SearchOutcome:
    """Search for the cheapest build, or for the one that serves most within a budget.

    Where the budget might serve everyone, the cheapest build is tried first, so that no more is spent than is needed.
    """
    unbudgeted = selector.quick_estimate
    min_cost = selector.cost_bound(unbudgeted)  # This also lets progress show the gap.
    if budget is None:
        cheapest = selector.find_cheapest()
        return SearchOutcome(cheapest, _deployment_of(task, cheapest))
    if budget >= min_cost:
        cheapest = selector.find_cheapest()
        if cheapest:
            unbudgeted = cheapest.deployment
            if task.total_cost(unbudgeted) <= budget:
                return SearchOutcome(cheapest, unbudgeted)
    return SearchOutcome(selector.find_within_budget(budget, unbudgeted), unbudgeted)


def _share_served(task: SelectionTask, deployment: Deployment) -> float:
    # Exact sums, so that serving everyone gives 1 to the last digit.
    total_mbps = math.fsum(task.target_mbps.flat)
    return math.fsum(task.target_mbps[deployment.link >= 0].flat) / total_mbps if total_mbps else 1.0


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
    remedy = "Lower the targets, add sites, or allow more money or slots."
    if cause == "indoors":
        remedy = f"Add {spelt('mount', 'roof')} to put each subscriber on its roof, or give it an above_roof_m."
    return InfeasibleError(
        f"no point is served, so there is nothing to build. Of {some([name])}: {CAUSES[cause]}. {remedy}",
        proven=UNPROVEN_CAUSES.isdisjoint(unserved.values()),
    )


def _routing_state(request: SelectionRequest, task: SelectionTask, scheduled: ScheduledDeployment) -> RoutingState:
    """Return a build's tree with the links that it could fall back on, and warn of the doubtful ones in use."""
    deployed = scheduled.deployed
    links = deployed.router.problem.links.in_use(deployed.choice)
    links = links._replace(child=deployed.task_node[links.child], parent=deployed.task_node[links.parent])
    warn_of_doubtful_links(task.channel, links, request.sources.rows)
    routed = RoutedNetwork(deployed.choice, deployed.network, finalised(scheduled.schedule))
    return RoutingState(deployed.router, deployed.stated_links, routed, deployed.network_for, deployed.settings)


def chosen_build(
    request: SelectionRequest, setup: SelectionSetup, selector: SiteSelector, outcome: SearchOutcome
) -> ChosenBuild:
    """Give the outcome of a search its bound, its causes and any curve. Raises InfeasibleError if nothing is built."""
    task = setup.task
    options = request.options
    budget = options.budget
    scheduled, unbudgeted = outcome
    deployment = _deployment_of(task, scheduled)
    unserved = unserved_causes(task, setup.best_case_mbps, deployment, unbudgeted)
    if scheduled is None:
        raise _nothing_built_error(task, unserved, budget)
    missed = [name for name, cause in unserved.items() if cause != "budget"]
    if missed:
        warn(
            f"{len(missed):,} of the points {'is' if len(missed) == 1 else 'are'} not served: "
            f"{some(missed)}. The plan gives the cause for each."
        )
    selection = SiteSelection(
        cost=task.total_cost(deployment),
        cost_bound=selector.cost_bound(deployment) if budget is None else None,
        budget=None if budget is None else float(budget),
        served=_share_served(task, deployment),
        sites=_site_choices(task, deployment),
        unserved=unserved,
        curve=_cost_curve(task, selector, deployment, unbudgeted, options.curve) if options.curve else (),
        oversubscription=float(task.oversubscription),
    )
    in_rain = scheduled.schedule_in_rain and finalised(scheduled.schedule_in_rain)
    return ChosenBuild(_routing_state(request, task, scheduled), selection, in_rain)


def select_sites(request: SelectionRequest) -> ChosenBuild:
    """Choose which sites to build, so that the targets hold in any rain. Raises InfeasibleError if nothing can be."""
    setup = set_up(request)
    selector = SiteSelector(*setup)
    return chosen_build(request, setup, selector, search(setup.task, selector, request.options.budget))
