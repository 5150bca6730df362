"""Start a selection from a known network."""

import math

import numpy as np

from dtdd.core._arrays import Ints
from dtdd.core._errors import InfeasibleError
from dtdd.core._pair_keys import pair_keys
from dtdd.model.network._network import Network, forest_of
from dtdd.planning.site_selection._acceptance import ScheduledDeployment
from dtdd.planning.site_selection._deployed_network import NetworkBuilder
from dtdd.planning.site_selection._selector import SiteSelector
from dtdd.planning.site_selection._setup import SelectionSetup
from dtdd.planning.site_selection._task import Deployment, SelectionTask, WarmStart
from dtdd.planning.site_selection.kernels._build import DONOR, NONE, RELAY, UNBUILT


def _roles_in(task: SelectionTask, network: Network) -> Ints:
    """Return each node's role in a network, or UNBUILT where the task does not allow it that role."""
    role = np.array([network[node.id].role if node.id in network else "" for node in task.channel.nodes])
    is_relay = (role == "relay") & task.costs.can_be_relay
    is_donor = (role == "donor") & task.costs.can_be_donor
    return np.select([is_relay, is_donor], [RELAY, DONOR], UNBUILT)


def _deployment_of(task: SelectionTask, network: Network) -> Deployment:
    """Return as much of a network as the task's sites and links can make. Some of it may lead to no donor."""
    index = {node.id: i for i, node in enumerate(task.channel.nodes)}
    pairs = [(index[node.id], index[node.parent]) for node in network.nodes if node.parent]
    child, parent = np.array(pairs, np.int64).reshape(-1, 2).T
    role = _roles_in(task, network)
    links = task.links
    has_ends = (role[links.parent] != UNBUILT) & ((role == RELAY) | task.channel.is_ue)[links.child]
    used = np.flatnonzero(np.isin(pair_keys(links.child, links.parent), pair_keys(child, parent)) & has_ends)
    link = np.full(len(role), NONE)
    link[links.child[used]] = used
    return Deployment(role, link)


def starting_from(setup: SelectionSetup, network: Network, is_installed: bool) -> SelectionSetup:
    """Return a set-up whose searches start from a network, which may be on the air already, or only a plan."""
    by_id = {node.id: node for node in network.nodes}
    known = [by_id.get(node.id) for node in setup.task.channel.nodes]
    is_on_air = np.array([bool(node and (node.parent or node.role != "ue")) for node in known])
    task = setup.task._replace(start=WarmStart(_deployment_of(setup.task, network), is_on_air & is_installed))
    azimuth_deg = np.array(
        [math.nan if node is None or node.azimuth_deg is None else node.azimuth_deg for node in known]
    )
    return setup._replace(task=task, builder=setup.builder.starting_from(task, azimuth_deg))


def tested(selector: SiteSelector, builder: NetworkBuilder, deployment: Deployment) -> ScheduledDeployment | None:
    """Return a deployment with the schedules that meet its targets, or None if it fails the test."""
    deployed = builder.build(deployment)
    try:
        return selector.schedule(deployed) if deployed else None
    except InfeasibleError:
        return None


def as_it_stands(setup: SelectionSetup, selector: SiteSelector, network: Network) -> ScheduledDeployment | None:
    """Schedule the start, if it has every link of its network, keeps the limits and meets its targets."""
    limits = setup.task.routing_options
    forest = forest_of(network)
    if forest.depth.max() > (limits.max_hops or math.inf) or max(map(len, forest.children)) > (
        limits.max_children or math.inf
    ):
        return None
    start = setup.task.start.deployment
    if np.count_nonzero(start.link >= 0) < sum(node.parent is not None for node in network.nodes):
        return None
    return tested(selector, setup.builder, start)
