"""Pose a selection: find every link that a build could use, and the most that each could carry."""

import dataclasses
import functools
import math
from typing import NamedTuple

import numpy as np

from dtdd.core._arrays import Floats
from dtdd.core._errors import InfeasibleError, InputError
from dtdd.core._limits import MAX_SELECTION_NODES
from dtdd.core._options import setting
from dtdd.core._text import in_digits
from dtdd.model.options._planning import RoutingOptions, SelectionOptions
from dtdd.model.options._scheduling import ScheduleSettings, settings_with
from dtdd.planning.candidates._candidates import Candidates
from dtdd.planning.candidates._coupling import resolve_coupling
from dtdd.planning.candidates._rain import links_in_rain
from dtdd.planning.candidates._sectors import with_panels_all_round
from dtdd.planning.candidates._sources import LinkSources, gather_candidates
from dtdd.planning.site_selection._costs import SiteCosts
from dtdd.planning.site_selection._deployed_network import NetworkBuilder, depends_on_build
from dtdd.planning.site_selection._derating import initial_derating
from dtdd.planning.site_selection._reach import best_case_capacity_mbps, links_in_reach
from dtdd.planning.site_selection._targets import targets_mbps, without_nominal
from dtdd.planning.site_selection._task import Deployment, SelectionTask, WarmStart
from dtdd.radio._channel import Channel, UndecidedSites


class SelectionRequest(NamedTuple):
    """All that sites are chosen from and for. The UEs' guarantees are the rates that all must get at once."""

    channel: Channel
    sources: LinkSources
    costs: SiteCosts
    settings: ScheduleSettings
    routing_options: RoutingOptions
    options: SelectionOptions


class SelectionSetup(NamedTuple):
    """A task, and what its searches need."""

    task: SelectionTask
    builder: NetworkBuilder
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


def set_up(request: SelectionRequest) -> SelectionSetup:
    """Find every link that a build could use, and pose the task on them."""
    channel, sources, costs, settings, routing_options, options = request
    _check_size_and_budget(channel, costs, options.budget)
    # A donor that could be built as a relay instead needs links to parents too.
    pairs = zip(channel.nodes, costs.can_be_relay.tolist(), strict=True)
    nodes = [dataclasses.replace(node, role="relay") if can_be_relay else node for node, can_be_relay in pairs]
    channel = channel.with_nodes(nodes)
    unaimed = _before_choosing(with_panels_all_round(channel), costs)
    target_mbps = targets_mbps(channel)
    oversubscription = setting(options, "oversubscription")
    find_links = functools.partial(links_in_reach, target_mbps=oversubscription * without_nominal(target_mbps))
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
        oversubscription=oversubscription,
        start=WarmStart(Deployment.empty(len(nodes)), is_installed=np.zeros(len(nodes), bool)),
    )
    builder = NetworkBuilder(task, channel, sources, links, is_pinned, measured)
    if builder.reprices:
        best_case_mbps = best_case_capacity_mbps(
            unaimed, links_in_rain(channel, _at_shortest(channel, links), sources.rain)
        )
    else:
        best_case_mbps = initial_derating(task).capacity_mbps
    return SelectionSetup(task, builder, best_case_mbps)
