"""Why a site is built, or is not: plan again with that choice reversed, and compare."""

import dataclasses
import math
import warnings

from dtdd.core._errors import DtddWarning, InfeasibleError, InputError, hint, quote
from dtdd.core._ids import Spelling, as_id
from dtdd.core._spelling import spelt
from dtdd.model.network._changes import stations_added
from dtdd.model.network._network import Network, dependants_of, forest_of
from dtdd.planning.replanning._extension import extend_build
from dtdd.planning.replanning._start import as_it_stands, starting_from
from dtdd.planning.site_selection._acceptance import ScheduledDeployment
from dtdd.planning.site_selection._costs import SiteCosts
from dtdd.planning.site_selection._outcome import UNPROVEN_CAUSES, ReversedChoice, SiteSelection, meets_bound
from dtdd.planning.site_selection._select import ChosenBuild, chosen_build, search
from dtdd.planning.site_selection._selector import SiteSelector
from dtdd.planning.site_selection._setup import SelectionRequest, set_up


def site_to_reverse(request: SelectionRequest) -> int:
    """Return the index of the site that the option `why` names. It must be one that could be built."""
    nodes = request.channel.nodes
    index = {node.id: i for i, node in enumerate(nodes)}
    name = Spelling(index)(str(as_id(request.options.why)))
    stations = [node.id for node in nodes if node.role != "ue"]
    if name not in stations:
        kind = "a UE, and the plan gives the cause if it is not served" if name in index else "not among the sites"
        raise InputError(
            f"{spelt('why')} names {quote(name)}, which is {kind}; name a station's site.{hint(name, stations)}"
        )
    if request.costs.status[index[name]] == "unavailable":
        raise InputError(
            f"{spelt('why')} names {quote(name)}, which is not built because its status is unavailable; make it a "
            "candidate to see what it is worth."
        )
    return index[name]


def _reversed_costs(costs: SiteCosts, site: int, is_built: bool) -> SiteCosts:
    """Return the costs with a built site unavailable, or with one that is not built required."""
    as_relay = costs.as_relay.copy()
    as_donor = costs.as_donor.copy()
    status = list(costs.status)
    status[site] = "unavailable" if is_built else "required"
    if is_built:
        as_relay[site] = math.inf
        as_donor[site] = math.inf
    return SiteCosts(as_relay, as_donor, status)


def _is_joined(network: Network, name: str) -> bool:
    """Whether a site is left out of a network, or has a way to a donor there."""
    forest = forest_of(network)
    return name not in network or bool(forest.depth[forest.index[name]] >= 0)


def _select_from(request: SelectionRequest, present: Network, name: str) -> ChosenBuild:
    """Choose sites, starting from a plan's network. That is itself a candidate, once the named site is added."""
    setup = starting_from(set_up(request), present, is_installed=False)
    task = setup.task
    budget = math.inf if request.options.budget is None else request.options.budget
    selector = SiteSelector(*setup)
    selector.progress.stage = "Reversing the choice"
    outcome = search(task, selector, request.options.budget)

    def rank(build: ScheduledDeployment) -> tuple[bool, float, float]:
        is_cut_off = not _is_joined(build.deployed.network, name)
        return is_cut_off, -task.served_mbps(build.deployment), task.total_cost(build.deployment)

    builds = filter(None, (outcome.scheduled, as_it_stands(setup, selector, present)))
    best = min((build for build in builds if task.total_cost(build.deployment) <= budget), key=rank, default=None)
    return chosen_build(request, setup, selector, outcome._replace(scheduled=best))


def _served_ues(network: Network) -> set[str]:
    return {node.id for node in network.nodes if node.role == "ue" and node.parent}


def _is_best_possible(selection: SiteSelection) -> bool:
    return meets_bound(selection.cost, selection.cost_bound) and UNPROVEN_CAUSES.isdisjoint(selection.unserved.values())


def _without_any_build(name: str, present: ChosenBuild, earlier: Network | None, is_proven: bool) -> ReversedChoice:
    """The answer where no point can be served without a site that the plan builds."""
    network = present.state.routed.network
    return ReversedChoice(
        site=name,
        is_built=True,
        dependants=dependants_of(network, name),
        cost=0.0,
        cost_bound=None,
        cost_change=0.0 - present.selection.cost,
        served=0.0,
        served_change=0.0 - present.selection.served,
        added=(),
        removed=tuple(sorted({name, *(stations_added(earlier, network) if earlier else network.stations)})),
        gained=(),
        lost=tuple(sorted(_served_ues(network))),
        is_proven=is_proven,
    )


def _compared(name: str, present: ChosenBuild, other: ChosenBuild) -> ReversedChoice:
    network = present.state.routed.network
    other_network = other.state.routed.network
    served = _served_ues(network)
    other_served = _served_ues(other_network)
    selection = other.selection
    if selection.cost_bound is not None and other_served >= served:  # Fewer builds are allowed than in the plan.
        selection = dataclasses.replace(
            selection, cost_bound=max(selection.cost_bound, present.selection.cost_bound or 0.0)
        )
    return ReversedChoice(
        site=name,
        is_built=name in network,
        dependants=dependants_of(network, name) if name in network else (),
        cost=selection.cost,
        cost_bound=selection.cost_bound,
        cost_change=selection.cost - present.selection.cost,
        served=selection.served,
        served_change=selection.served - present.selection.served,
        added=stations_added(network, other_network),
        removed=stations_added(other_network, network),
        gained=tuple(sorted(other_served - served)),
        lost=tuple(sorted(served - other_served)),
        is_proven=_is_best_possible(present.selection) and _is_best_possible(selection),
        obstacle=None if _is_joined(other_network, name) else "no backhaul",
    )


def reverse_choice(
    request: SelectionRequest, site: int, present: ChosenBuild, earlier: Network | None
) -> ReversedChoice:
    """Plan again without a site that a build has, or with one that it lacks. It may extend an `earlier` network."""
    name = request.channel.nodes[site].id
    network = present.state.routed.network
    is_built = name in network
    costs = _reversed_costs(request.costs, site, is_built)
    if not costs.can_be_donor.any():
        return _without_any_build(name, present, earlier, is_proven=True)
    options = dataclasses.replace(request.options, curve=0, cheapest=request.options.budget is None)
    request = request._replace(costs=costs, options=options)
    try:
        with warnings.catch_warnings(action="ignore", category=DtddWarning):
            other = _select_from(request, network, name) if earlier is None else extend_build(request, earlier)
    except InfeasibleError as error:
        if is_built:
            return _without_any_build(name, present, earlier, error.proven)
        return dataclasses.replace(_compared(name, present, present), is_proven=error.proven, obstacle="budget")
    return _compared(name, present, other)
