"""From a channel to a plan: aim the sectors, choose a tree, schedule it, and bound what any other could do."""

import dataclasses
import functools
import math
import warnings

import numpy as np

from dtdd.core._errors import DtddError, DtddWarning, warn
from dtdd.model.network._network import forest_of
from dtdd.model.options._planning import RoutingOptions
from dtdd.model.options._scheduling import ScheduleSettings, settings_with, slots_of
from dtdd.model.schedule._derived import carried_mbps
from dtdd.planning.candidates._coupling import under_interference
from dtdd.planning.candidates._sectors import aimed, facing_every_way, unaimed
from dtdd.planning.candidates._sources import LinkSources, gathered, warn_of_tree, with_coupling
from dtdd.planning.routing._coupled_search import CoupledTreeSearch
from dtdd.planning.routing._routing import Routing, RoutingState
from dtdd.radio._channel import Channel
from dtdd.radio.interference._geometry import TooManyPairsError


def _aimed(channel: Channel, sources: LinkSources, settings: ScheduleSettings, limits: RoutingOptions) -> Channel:
    """With an azimuth for every sectored station, chosen for a tree that is routed as if it could face every way."""
    if not unaimed(channel).any():
        return channel
    trial = channel.with_nodes(facing_every_way(channel))
    with warnings.catch_warnings(action="ignore", category=DtddWarning):  # They come again with the real links.
        links, pinned = gathered(trial, sources)
    frame = ScheduleSettings(slots=slots_of(settings), multiplexing=settings.multiplexing, fairness=settings.fairness)
    router = Routing(trial, links, pinned, frame, dataclasses.replace(limits, effort=limits.effort / 4), 0)
    try:
        choice, network, schedule = router.route(limits.routing)
        load_mbps = carried_mbps(network, schedule)
    except DtddError:  # The real tree may fare better, and is the one to report on.
        choice = router.baseline
        load_mbps = np.ones((len(channel.nodes), 2))
    return channel.with_nodes(aimed(channel, links, choice, load_mbps))


def _routed(channel: Channel, sources: LinkSources, settings: ScheduleSettings, limits: RoutingOptions) -> RoutingState:
    links, pinned = gathered(channel, sources)
    links, coupling, measured = with_coupling(channel, sources, links, settings)
    build = functools.partial(measured.network, channel, links)
    if coupling is not None:
        blind, aware = (settings_with(settings, coupling=one) for one in (None, coupling))
        router = Routing(channel, under_interference(links, channel), pinned, blind, limits, 0)
        holding = CoupledTreeSearch(router, links, build, aware)
        try:
            choice = router.route(limits.routing).choice
            found = holding.best(choice) if limits.routing == "optimised" else holding.scheduled(choice)
            return RoutingState(router, links, found, build, aware)
        except TooManyPairsError as error:
            if settings.coupling is not None:
                raise
            warn(f"links are taken not to interfere, as {error}")
    router = Routing(channel, links, pinned, settings, limits, 0)
    found = router.route(limits.routing)
    return RoutingState(router, links, found._replace(network=build(found.choice)), build, settings)


def on_every_site(
    channel: Channel, sources: LinkSources, settings: ScheduleSettings, limits: RoutingOptions
) -> RoutingState:
    standing = _routed(_aimed(channel, sources, settings, limits), sources, settings, limits)
    choice = standing.routed.choice
    forest = forest_of(standing.routed.network)
    warn_of_tree(standing.routing.channel, standing.routing.choices.links.take(choice[choice >= 0]), sources.rows)
    is_too_deep = forest.depth.max() > (limits.max_hops or math.inf)
    if is_too_deep or max(map(len, forest.children)) > (limits.max_children or math.inf):
        warn("pinned parents are kept, though they break the limit on hops or children.")
    return standing
