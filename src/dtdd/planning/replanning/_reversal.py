"""Why a site is built, or is not: plan again with that choice reversed, and compare."""

import dataclasses
import math
import warnings

from dtdd.core._errors import DtddWarning, InfeasibleError, InputError, hint, quote
from dtdd.core._ids import Spelling, as_id
from dtdd.core._spelling import spelt
from dtdd.model.network._changes import stations_added
from dtdd.model.network._network import Network, dependants_of
from dtdd.planning.replanning._extension import extend_build
from dtdd.planning.replanning._start import as_it_stands, starting_from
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


def _select_from(request: SelectionRequest, present: Network) -> ChosenBuild:
    """Choose sites, starting from a plan's network. That is itself a candidate, with any site that it must add."""
    setup = starting_from(set_up(request), present, is_installed=False)
    task = setup.task
    budget = request.options.budget
    selector = SiteSelector(*setup)
    selector.progress.stage = "Reversing the choice"
    outcome = search(task, selector, budget)
    builds = filter(None, (outcome.scheduled, as_it_stands(setup, selector, present)))
    affordable = [build for build in builds if budget is None or task.total_cost(build.deployment) <= budget]
    best = min(
        affordable,
        key=lambda build: (-task.served_mbps(build.deployment), task.total_cost(build.deployment)),
        default=None,
    )
    return chosen_build(request, setup, selector, outcome._replace(scheduled=best))


def _served_ues(network: Network) -> set[str]:
    return {node.id for node in network.nodes if node.role == "ue" and node.parent}


def _is_best_possible(selection: SiteSelection) -> bool:
    return meets_bound(selection.cost, selection.cost_bound) and UNPROVEN_CAUSES.isdisjoint(selection.unserved.values())


def _without_any_build(name: str, present: ChosenBuild, is_proven: bool) -> ReversedChoice:
    """The answer where nothing can be built once the choice is reversed."""
    network = present.state.routed.network
    return ReversedChoice(
        site=name,
        is_built=name in network,
        dependants=dependants_of(network, name) if name in network else (),
        cost=0.0,
        cost_bound=None,
        cost_change=0.0 - present.selection.cost,
        served=0.0,
        served_change=0.0 - present.selection.served,
        added=(),
        removed=tuple(sorted(network.stations)),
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
    )


def reverse_choice(
    request: SelectionRequest, site: int, present: ChosenBuild, earlier: Network | None
) -> ReversedChoice:
    """Plan again without a site that a build has, or with one that it lacks. It may extend an `earlier` network."""
    name = request.channel.nodes[site].id
    network = present.state.routed.network
    costs = _reversed_costs(request.costs, site, name in network)
    if not costs.can_be_donor.any():
        return _without_any_build(name, present, is_proven=True)
    options = request.options
    options = dataclasses.replace(options, curve=0, cheapest=options.budget is None)
    request = request._replace(costs=costs, options=options)
    try:
        with warnings.catch_warnings(action="ignore", category=DtddWarning):
            other = _select_from(request, network) if earlier is None else extend_build(request, earlier)
    except InfeasibleError as error:
        return _without_any_build(name, present, error.proven)
    return _compared(name, present, other)
