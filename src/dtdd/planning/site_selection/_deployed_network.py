"""Turn a deployment into a network with aimed panels, so that the real scheduler can test it."""

import copy
import dataclasses
import functools
import warnings
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from dtdd.core._arrays import Bools, Floats, Ints
from dtdd.core._errors import DtddWarning
from dtdd.core._options import setting
from dtdd.core._pair_keys import pair_keys
from dtdd.model._coupling import table_among
from dtdd.model.network._network import Network, forest_of
from dtdd.model.network._node import Node
from dtdd.model.options._scheduling import ScheduleSettings, settings_with
from dtdd.planning.candidates._candidates import Candidates, candidates_from_model, merge_candidates
from dtdd.planning.candidates._coupling import MeasuredCoupling, noise_limited_links, with_implied_sinr
from dtdd.planning.candidates._rain import links_in_rain
from dtdd.planning.candidates._sectors import aim_panels, needs_azimuth
from dtdd.planning.candidates._sources import LinkSources, gather_candidates
from dtdd.planning.routing._least_loss import with_idle_relays
from dtdd.planning.routing._problem import RoutingProblem
from dtdd.planning.routing._routing import Router
from dtdd.planning.site_selection._task import Deployment, SelectionTask
from dtdd.planning.site_selection.kernels._build import DONOR, RELAY, UNBUILT
from dtdd.planning.sites._donors import as_donor
from dtdd.radio._channel import Channel, UndecidedSites
from dtdd.radio.capacity._fading import network_in_rain
from dtdd.radio.propagation._rain import Rain


class DeployedNetwork(NamedTuple):
    """A deployment as a network of only its stations and the UEs. The fields after `task_link` use its own indices."""

    deployment: Deployment
    task_node: Ints  # Each node's index in the task.
    task_link: Ints  # Each candidate link's.
    stated_links: Candidates  # With the capacities that a saved network states.
    router: Router  # Under coupling, its links have their noise-limited capacities.
    choice: Ints
    network: Network
    network_for: Callable[[Ints], Network]  # Makes the network for any other choice of parents.
    settings: ScheduleSettings
    rain: Rain | None
    tested_network: Network  # The one that must meet the targets: in the rain, if there is any.
    tested_problem: RoutingProblem  # The router's, likewise.

    def has_dead_link(self) -> bool:
        """Whether an attached point has no path for one of its targets, or for any flow. A schedule would ignore it."""
        forest = forest_of(self.tested_network)
        has_path = np.bincount(forest.flow_node, forest.served, len(self.choice)) > 0
        is_needed = (forest.min_mbps > 0) | ~has_path[forest.flow_node]
        return bool((is_needed & ~forest.served & (self.choice[forest.flow_node] >= 0)).any())


def depends_on_build(channel: Channel) -> bool:
    """Whether links depend on which sites are built: through an allowance for interference, or a nearest donor."""
    clears_nearest_donor = not channel.knows_sight and setting(channel.radio, "line_of_sight") == "donor"
    return bool(clears_nearest_donor or setting(channel.radio, "interference") != "none")


class NetworkBuilder:
    """Makes networks from a task's deployments.

    `channel` has the sites' own antennas, where the task's has panels all round on those that are yet to be aimed.
    `clear_links` are the task's links without rain.
    """

    def __init__(
        self,
        task: SelectionTask,
        channel: Channel,
        sources: LinkSources,
        clear_links: Candidates,
        is_pinned: Bools,
        measured: MeasuredCoupling,
    ) -> None:
        self._task = task
        self._channel = channel
        self._is_pinned = is_pinned
        self._measured = measured
        self._sources = sources._replace(rain=None)
        self._rain = sources.rain
        self._clear_links = clear_links
        self.aims_panels = bool(needs_azimuth(channel).any())
        self.reprices = self.aims_panels or depends_on_build(channel)  # Whether capacities differ from the task's.
        self._start_azimuth_deg = np.full(len(channel.nodes), np.nan)
        self._may_turn = np.ones(len(channel.nodes), bool)

    def starting_from(self, task: SelectionTask, azimuth_deg: Floats) -> "NetworkBuilder":
        """Return a builder for a task with a start. A station keeps its azimuth there for as long as its links."""
        builder = copy.copy(self)
        builder._task = task
        builder._start_azimuth_deg = np.where(needs_azimuth(self._channel), azimuth_deg, np.nan)
        return builder

    def turning_only(self, may_turn: Bools) -> "NetworkBuilder":
        """Return a builder in which all but the marked stations keep their azimuths at the start, come what may."""
        builder = copy.copy(self)
        builder._may_turn = may_turn
        return builder

    def _with_start_azimuths(self, channel: Channel, deployment: Deployment) -> Channel:
        task = self._task
        start = task.start.deployment
        moved = np.flatnonzero(deployment.link != start.link)
        ends = np.concatenate([moved, task.parents(deployment)[moved], task.parents(start)[moved]])
        is_turned = self._may_turn & np.isin(np.arange(len(start.link)), ends)
        nodes = list(channel.nodes)
        kept = np.flatnonzero(~np.isnan(self._start_azimuth_deg) & ~is_turned).tolist()
        for i in kept:
            nodes[i] = dataclasses.replace(nodes[i], azimuth_deg=float(self._start_azimuth_deg[i]))
        return channel.with_nodes(nodes) if kept else channel

    def _with_idle_backhauls(self, deployment: Deployment) -> Deployment:
        """Put each installed relay that serves nobody back on its parent, if the limits allow."""
        task = self._task
        start = task.start.deployment
        start_parent = task.parents(start)
        limits = task.routing_options
        link = deployment.link.copy()
        is_waiting = task.start.is_installed & (deployment.role == RELAY) & (link < 0) & (start.link >= 0)
        is_at_depth = deployment.role == DONOR
        for _ in range(limits.max_hops or len(link)):
            if not (is_waiting.any() and is_at_depth.any()):
                break
            for relay in np.flatnonzero(is_waiting & is_at_depth[start_parent]).tolist():
                siblings = np.count_nonzero(task.links.parent[link[link >= 0]] == start_parent[relay])
                if siblings < (limits.max_children or len(link)):
                    link[relay] = start.link[relay]
            is_at_depth = (link >= 0) & is_at_depth[task.parents(deployment._replace(link=link))]
        return deployment._replace(link=link)

    def _with_fixed_sites(self, deployment: Deployment) -> Deployment:
        """Add the sites that exist or are required, even if they serve nobody."""
        costs = self._task.costs
        is_idle = costs.has_status("existing", "required") & (deployment.role == UNBUILT)
        return deployment._replace(role=np.where(is_idle, np.where(costs.can_be_relay, RELAY, DONOR), deployment.role))

    def _as_built(self, deployment: Deployment) -> Channel:
        """Return the channel of all the task's nodes, with a deployment's roles and azimuths, and its stations on."""
        task = self._task
        channel = self._channel
        if self.aims_panels:
            channel = aim_panels(channel, task.links, deployment.link, task.carried_mbps(deployment))
            channel = self._with_start_azimuths(channel, deployment)
        sites = list(zip(channel.nodes, deployment.role.tolist(), strict=True))
        absent = frozenset(node.id for node, role in sites if role == UNBUILT and node.role != "ue")
        nodes = [as_donor(node) if role == DONOR else node for node, role in sites]
        return channel.with_nodes(nodes, UndecidedSites(absent))

    def _repriced(self, channel: Channel, links: Candidates) -> Candidates:
        """Return the same links, with the capacities that they have in a deployment's channel."""
        task = self._task
        if not self.reprices:
            return links

        def remodel(channel: Channel, is_child: Bools) -> Candidates:
            return candidates_from_model(
                channel, links.child[is_child[links.child]], links.parent[is_child[links.child]]
            )

        with warnings.catch_warnings(action="ignore", category=DtddWarning):
            repriced, _ = gather_candidates(channel, self._sources, remodel)
            if task.settings.coupling is not None:
                repriced = with_implied_sinr(repriced, channel)
        # A link that this channel lacks keeps its place, with no capacity.
        repriced = merge_candidates(repriced, links._replace(capacity_mbps=np.zeros_like(links.capacity_mbps)))
        keys = pair_keys(repriced.child, repriced.parent)
        order = np.argsort(keys)
        same_links = order[np.searchsorted(keys, pair_keys(links.child, links.parent), sorter=order)]
        return repriced.take(same_links)

    def _settings_for(self, nodes: Sequence[Node]) -> ScheduleSettings:
        """Return the task's settings, with any coupling table cut down to the rows among these nodes."""
        table = self._measured.table
        if table is None:
            return self._task.settings
        return settings_with(self._task.settings, coupling=table_among(table, {node.id for node in nodes}))

    def _measured_among(self, task_node: Ints) -> MeasuredCoupling:
        """Return the measured coupling with only the losses among some nodes, in their new indices."""
        index = {node: i for i, node in enumerate(task_node.tolist())}
        losses_db = {
            (index[sender], index[receiver]): loss_db
            for (sender, receiver), loss_db in self._measured.loss_db.items()
            if sender in index and receiver in index
        }
        return MeasuredCoupling(losses_db, self._measured.table)

    def build(self, deployment: Deployment) -> DeployedNetwork | None:
        """Return the network of a deployment and of the sites that stand in any case, or None if it has no donor."""
        task = self._task
        deployment = self._with_idle_backhauls(self._with_fixed_sites(deployment))
        if DONOR not in deployment.role:
            return None
        is_kept = (deployment.role != UNBUILT) | task.channel.is_ue
        can_be_child = (deployment.role == RELAY) | (deployment.link >= 0)
        task_node = np.flatnonzero(is_kept)
        task_link = np.flatnonzero(can_be_child[task.links.child] & is_kept[task.links.parent])
        full_channel = self._as_built(deployment)
        links = self._repriced(full_channel, self._clear_links.take(task_link))
        nodes = [full_channel.nodes[i] for i in task_node.tolist()]
        channel = full_channel.with_nodes(nodes)
        new_index = np.cumsum(is_kept) - 1
        stated_links = links._replace(child=new_index[links.child], parent=new_index[links.parent])
        settings = self._settings_for(nodes)
        router_links = stated_links if settings.coupling is None else noise_limited_links(stated_links, channel)
        router = Router(channel, router_links, self._is_pinned[task_node], settings, task.routing_options)
        choice = np.where(deployment.link >= 0, np.searchsorted(task_link, deployment.link), -1)[task_node]
        choice = with_idle_relays(router.problem, choice)
        network_for = functools.partial(self._measured_among(task_node).build_network, channel, stated_links)
        network = network_for(choice)
        tested_links = links_in_rain(channel, stated_links, self._rain)
        if settings.coupling is not None:
            tested_links = noise_limited_links(tested_links, channel)
        return DeployedNetwork(
            deployment=deployment,
            task_node=task_node,
            task_link=task_link,
            stated_links=stated_links,
            router=router,
            choice=choice,
            network=network,
            network_for=network_for,
            settings=settings,
            rain=self._rain,
            tested_network=network_in_rain(network, self._rain),
            tested_problem=router.problem._replace(links=tested_links),
        )
