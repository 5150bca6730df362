"""From a channel to a plan: aim the sectors, choose a tree, schedule it, and bound what any other could do."""

import dataclasses
import functools
import math
import warnings

import numpy as np

from dtdd.api._plan_result import Plan
from dtdd.core._errors import DtddError, DtddWarning, warn
from dtdd.model._fairness import score_from, utility_of
from dtdd.model.network._network import forest_of
from dtdd.model.options._scheduling import ScheduleSettings, alpha_of, settings_with, slots_of
from dtdd.model.schedule._derived import carried_mbps
from dtdd.planning.candidates._coupling import under_interference
from dtdd.planning.candidates._sectors import aimed, facing_every_way, unaimed
from dtdd.planning.candidates._sources import LinkSources, gathered, warn_of_tree, with_coupling
from dtdd.planning.routing._coupled_search import CoupledTreeSearch
from dtdd.planning.routing._routing import Routing, RoutingState, TreeLimits
from dtdd.radio._channel import Channel
from dtdd.radio.interference._geometry import TooManyPairsError


def _aimed(
    channel: Channel, sources: LinkSources, settings: ScheduleSettings, limits: TreeLimits, routing: str
) -> Channel:
    """With an azimuth for every sectored station, chosen for a tree that is routed as if it could face every way."""
    if not unaimed(channel).any():
        return channel
    trial = channel.with_nodes(facing_every_way(channel))
    with warnings.catch_warnings(action="ignore", category=DtddWarning):  # They come again with the real links.
        links, pinned = gathered(trial, sources)
    frame = ScheduleSettings(slots=slots_of(settings), multiplexing=settings.multiplexing, fairness=settings.fairness)
    router = Routing(trial, links, pinned, frame, dataclasses.replace(limits, effort=limits.effort / 4), 0)
    try:
        choice, network, schedule = router.route(routing)
        load_mbps = carried_mbps(network, schedule)
    except DtddError:  # The real tree may fare better, and is the one to report on.
        choice = router.baseline
        load_mbps = np.ones((len(channel.nodes), 2))
    return channel.with_nodes(aimed(channel, links, choice, load_mbps))


def _routed(
    channel: Channel, sources: LinkSources, settings: ScheduleSettings, limits: TreeLimits, routing: str
) -> RoutingState:
    links, pinned = gathered(channel, sources)
    links, coupling, measured = with_coupling(channel, sources, links, settings.coupling)
    build = functools.partial(measured.network, channel, links)
    if coupling is not None:
        blind, aware = (settings_with(settings, coupling=one) for one in (None, coupling))
        router = Routing(channel, under_interference(links, channel), pinned, blind, limits, 0)
        holding = CoupledTreeSearch(router, links, build, aware)
        try:
            choice = router.route(routing).choice
            found = holding.best(choice) if routing == "optimised" else holding.scheduled(choice)
            return RoutingState(router, links, found, build, aware)
        except TooManyPairsError as error:
            if settings.coupling is not None:
                raise
            warn(f"links are taken not to interfere, as {error}")
    router = Routing(channel, links, pinned, settings, limits, 0)
    found = router.route(routing)
    return RoutingState(router, links, found._replace(network=build(found.choice)), build, settings)


def plan_of(standing: RoutingState, routing: str) -> Plan:
    router = standing.routing
    (choice, network, schedule) = standing.routed
    if not schedule.flows:
        return Plan(network, schedule, routing, 0.0, 0.0)
    alpha = alpha_of(schedule.fairness)
    weight = forest_of(network).total_weight
    score = score_from(alpha, schedule.utility, weight)
    bound = max(router.bound_score(choice), score)
    return Plan(network, schedule, routing, utility_of(alpha, bound, weight), math.expm1(min(bound - score, 700)))


def on_every_site(
    channel: Channel, sources: LinkSources, settings: ScheduleSettings, limits: TreeLimits, routing: str
) -> RoutingState:
    standing = _routed(_aimed(channel, sources, settings, limits, routing), sources, settings, limits, routing)
    choice = standing.routed.choice
    forest = forest_of(standing.routed.network)
    warn_of_tree(standing.routing.channel, standing.routing.choices.links.take(choice[choice >= 0]), sources.rows)
    is_too_deep = forest.depth.max() > (limits.max_hops or math.inf)
    if is_too_deep or max(map(len, forest.children)) > (limits.max_children or math.inf):
        warn("pinned parents are kept, though they break the limit on hops or children.")
    return standing
