"""Plan a network that uses every site: aim the panels, choose a tree and schedule it."""

import dataclasses
import functools
import math
import warnings

import numpy as np

from dtdd.core._errors import DtddError, DtddWarning, warn
from dtdd.model.network._network import forest_of
from dtdd.model.options._planning import RoutingOptions
from dtdd.model.options._scheduling import ScheduleSettings, nr_of, settings_with, slots_of
from dtdd.model.schedule._derived import carried_mbps
from dtdd.planning.candidates._coupling import noise_limited_links, resolve_coupling
from dtdd.planning.candidates._sectors import aim_panels, needs_azimuth, with_panels_all_round
from dtdd.planning.candidates._sources import LinkSources, gather_candidates
from dtdd.planning.candidates._warnings import warn_of_doubtful_links
from dtdd.planning.routing._coupled_search import CoupledTreeSearch
from dtdd.planning.routing._routing import Router, RoutingState
from dtdd.radio._channel import Channel
from dtdd.radio.capacity._bandwidth import warn_of_peak
from dtdd.radio.interference._geometry import TooManyPairsError
from dtdd.scheduling.dispatch._run import finalised


def _with_azimuths(
    channel: Channel, sources: LinkSources, settings: ScheduleSettings, options: RoutingOptions
) -> Channel:
    """Give every sectored station an azimuth, chosen for a trial tree that is routed as if it faced every way."""
    if not needs_azimuth(channel).any():
        return channel
    trial_channel = with_panels_all_round(channel)
    with warnings.catch_warnings(action="ignore", category=DtddWarning):  # They come again with the real links.
        links, is_pinned = gather_candidates(trial_channel, sources)
    frame = ScheduleSettings(slots=slots_of(settings), multiplexing=settings.multiplexing, fairness=settings.fairness)
    router = Router(trial_channel, links, is_pinned, frame, dataclasses.replace(options, effort=options.effort / 4))
    try:
        choice, network, schedule = router.route(options.routing)
        load_mbps = carried_mbps(network, schedule)
    except DtddError:  # The real tree may fare better, and is the one to report on.
        choice = router.least_loss_choice
        load_mbps = np.ones((len(channel.nodes), 2))
    return aim_panels(channel, links, choice, load_mbps)


def _route(channel: Channel, sources: LinkSources, settings: ScheduleSettings, options: RoutingOptions) -> RoutingState:
    """Choose and schedule a tree. Coupling that was not asked for is dropped if it has too many pairs of links."""
    links, is_pinned = gather_candidates(channel, sources)
    links, coupling, measured = resolve_coupling(channel, sources, links, settings)
    network_for = functools.partial(measured.build_network, channel, links)
    if coupling is not None:
        isolated_settings = settings_with(settings, coupling=None)
        coupled_settings = settings_with(settings, coupling=coupling)
        router = Router(channel, noise_limited_links(links, channel), is_pinned, isolated_settings, options)
        search = CoupledTreeSearch(router, links, network_for, coupled_settings)
        try:
            choice = router.route(options.routing).choice
            routed = search.optimise(choice) if options.routing == "optimised" else search.schedule(choice)
            routed = routed._replace(schedule=finalised(routed.schedule))
            return RoutingState(router, links, routed, network_for, coupled_settings)
        except TooManyPairsError as error:
            if settings.coupling is not None:
                raise
            warn(f"links are taken not to interfere, as {error}")
    router = Router(channel, links, is_pinned, settings, options)
    routed = router.route(options.routing)
    return RoutingState(router, links, routed._replace(network=network_for(routed.choice)), network_for, settings)


def plan_on_every_site(
    channel: Channel, sources: LinkSources, settings: ScheduleSettings, options: RoutingOptions
) -> RoutingState:
    """Return a scheduled tree on all of a channel's sites, and warn of doubtful links and of pins that break limits."""
    channel = _with_azimuths(channel, sources, settings, options)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".* are cut to the peak", DtddWarning)  # Each tree that is tried has its own.
        state = _route(channel, sources, settings, options)
    if nr := nr_of(settings):
        warn_of_peak(state.routed.network, nr)
    forest = forest_of(state.routed.network)
    warn_of_doubtful_links(channel, state.router.problem.links.in_use(state.routed.choice), sources.rows)
    is_too_deep = forest.depth.max() > (options.max_hops or math.inf)
    if is_too_deep or max(map(len, forest.children)) > (options.max_children or math.inf):
        warn("pinned parents are kept, though they break the limit on hops or children.")
    return state
