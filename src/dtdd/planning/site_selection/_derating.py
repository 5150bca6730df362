"""Derating: count on less from links and stations each time that the real scheduler cannot meet a build's targets."""

import dataclasses
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from dtdd.core._arrays import Floats, Ints
from dtdd.core._errors import DtddError
from dtdd.model._names import DIRECTIONS, DL, UL
from dtdd.model.network._network import Network, forest_of
from dtdd.model.network._node import Node
from dtdd.model.schedule._derived import carried_mbps
from dtdd.planning.candidates._coupling import capacity_at_inr_mbps
from dtdd.planning.routing._problem import open_paths
from dtdd.planning.site_selection._deployed_network import DeployedNetwork
from dtdd.planning.site_selection._instance import CapacityDerating, frame_budget, multiplexing_rules
from dtdd.planning.site_selection._targets import without_nominal
from dtdd.planning.site_selection._task import Deployment, SelectionTask
from dtdd.planning.site_selection.kernels._build import loads_fit
from dtdd.scheduling.coupled._near_miss import NearMiss, NearMissError
from dtdd.scheduling.coupled._solve import model_of
from dtdd.scheduling.dispatch._solve import draft_schedule

_MIN_LOAD_KEPT = 0.7  # Of a station's load in one round, before the safety factor.
_FIRST_SAFETY_FACTOR = 0.99
_SAFETY_FACTOR_STEP = 0.02  # By which it falls in each round.
_PROBE_FACTOR = 1.001  # A schedule that is to show who falls short asks for this much of each target.
# Of a weak link's rate, whatever the allowance: the scheduler can keep its neighbours off its band.
_MIN_RATE_KEPT = 0.3
_SPARE_RATE_KEPT = 0.6
_EASING_STEP = 1.005
_MAX_EASED_UTILISATION = 4.0  # Over 1, it makes up for capacities that were derated too far.


def initial_derating(task: SelectionTask, inr: float = 0.0, utilisation: float = 1.0) -> CapacityDerating:
    """Return the derating in which every station is filled to `utilisation`, and every receiver allows for an INR."""
    links = task.links
    max_utilisation = np.full(len(task.channel.nodes), utilisation)
    if task.settings.coupling is None:
        return CapacityDerating(links.capacity_mbps, max_utilisation, links.capacity_mbps)
    noise_limited_mbps = capacity_at_inr_mbps(links, task.channel, 0.0)
    capacity_mbps = np.maximum(capacity_at_inr_mbps(links, task.channel, inr), _MIN_RATE_KEPT * noise_limited_mbps)
    # A point that only a weak link reaches is not ruled out by a guess, so its links are not derated.
    target_airtime = (task.target_mbps[links.child] * task.airtime(capacity_mbps)).sum(axis=1)
    min_airtime = np.full(len(max_utilisation), np.inf)
    np.minimum.at(min_airtime, links.child, target_airtime)
    is_exempt = (task.channel.is_ue & (min_airtime > utilisation / 2))[links.child]
    capacity_mbps = np.where(is_exempt[:, None], noise_limited_mbps / utilisation, capacity_mbps)
    return CapacityDerating(capacity_mbps, max_utilisation, noise_limited_mbps)


def crowding(deployed: DeployedNetwork) -> float:
    """Return how many links a receiver would hear above its noise at a time, if the targets were sent at random."""
    model = model_of(deployed.tested_network, deployed.settings)
    forest = forest_of(deployed.tested_network)
    links = (model.links.child, model.links.direction)
    return model.loud_interferers(forest.totals_below(forest.min_mbps)[links] / forest.capacity_mbps[links])


def _airtimes(task: SelectionTask, deployment: Deployment, capacity_mbps: Floats) -> tuple[Floats, Floats]:
    """Return the airtimes [nodes, 2] that the targets take on the link to each node's parent, and to its children."""
    attached = np.flatnonzero(deployment.link >= 0)
    links = deployment.link[attached]
    backhaul = np.zeros((len(deployment.link), 2))
    access = np.zeros((len(deployment.link), 2))
    load_mbps = task.carried_mbps(deployment)[attached]
    backhaul[attached] = np.minimum(load_mbps * task.airtime(capacity_mbps)[links], 1.0)
    np.add.at(access, task.links.parent[links], backhaul[attached])
    return backhaul, access


def with_room_for_start(task: SelectionTask, derating: CapacityDerating) -> CapacityDerating:
    """Return a derating that is eased, where it must be, until the deployment at the start fits."""
    start = task.start.deployment
    links = start.link[start.link >= 0]
    if not links.size:
        return derating
    capacity_mbps = derating.capacity_mbps.copy()
    airtime = task.carried_mbps(start)[task.links.child[links]] * task.airtime(capacity_mbps)[links]
    overfull = links[airtime.sum(axis=1) >= 1]
    capacity_mbps[overfull] = np.maximum(capacity_mbps, derating.alone_mbps)[overfull]
    loads = np.hstack(_airtimes(task, start, capacity_mbps))
    frame = frame_budget(task.settings)
    rules = multiplexing_rules(task)
    max_utilisation = derating.max_utilisation.copy()
    for station in np.flatnonzero(start.role).tolist():
        while not loads_fit(frame, rules[station], max_utilisation[station], *loads[station]):
            if max_utilisation[station] > _MAX_EASED_UTILISATION:
                break
            max_utilisation[station] *= _EASING_STEP
    return derating._replace(capacity_mbps=capacity_mbps, max_utilisation=max_utilisation)


def _utilisation(task: SelectionTask, deployment: Deployment, capacity_mbps: Floats) -> Floats:
    """Return the share of each station's frame that the targets take."""
    backhaul, access = _airtimes(task, deployment, capacity_mbps)
    frame = frame_budget(task.settings)
    if frame.has_pattern:
        return np.asarray(((backhaul + access) / np.maximum([frame.dl_share, frame.ul_share], 1e-9)).max(axis=1))
    is_sdm = np.array([(node.multiplexing or task.settings.multiplexing) == "sdm" for node in task.channel.nodes])
    return np.asarray(np.where(is_sdm[:, None], np.maximum(backhaul[:, ::-1], access), backhaul + access).sum(axis=1))


def _with_demands(network: Network, demand_mbps: Floats) -> Network:
    """Return a network without guarantees, in which each UE has the given rates [nodes, 2] as demands and weights."""

    def with_demand(node: Node, node_demand_mbps: Sequence[float]) -> Node:
        if node.role != "ue":
            return node
        changes: dict[str, Any] = {"classes": ()}
        for direction, rate_mbps in zip(DIRECTIONS, node_demand_mbps, strict=True):
            changes[f"{direction}_weight"] = rate_mbps
            changes[f"{direction}_demand_mbps"] = rate_mbps or None
            changes[f"{direction}_min_mbps"] = 0.0
        return dataclasses.replace(node, **changes)

    return Network(map(with_demand, network.nodes, np.minimum(demand_mbps, 1e9).tolist()), network.channel)


def find_shortfall(task: SelectionTask, deployed: DeployedNetwork, error: DtddError) -> NearMiss:
    """Return by how much each link of a deployed network fell short, when the scheduler raised that error.

    Where the error does not say, a schedule that has the targets as demands, and not as guarantees, shows it.
    """
    if isinstance(error, NearMissError) and error.miss is not None:
        return error.miss
    load_mbps = task.carried_mbps(deployed.deployment)[deployed.task_node]
    guaranteed_mbps = task._replace(target_mbps=without_nominal(task.target_mbps)).carried_mbps(deployed.deployment)
    is_open = open_paths(deployed.tested_problem, deployed.choice)
    has_load = (guaranteed_mbps[deployed.task_node] > 0) | ((load_mbps > 0) & is_open)
    share_met = np.where(has_load, 0.9, np.inf)  # In case even that schedule fails.
    rate_kept = np.full(load_mbps.shape, np.nan)
    with suppress(DtddError):
        network = _with_demands(deployed.tested_network, _PROBE_FACTOR * load_mbps)
        schedule = draft_schedule(network, deployed.settings, fairness="proportional", tolerance=1e-4)
        np.divide(carried_mbps(network, schedule), load_mbps, out=share_met, where=has_load)
        if not (share_met < 1).any():  # Nobody is to blame, so all give up a little.
            share_met = np.where(has_load, 0.999, np.inf)
        index = {name: i for i, name in enumerate(network)}
        for link in schedule.interference:
            if network[link.sender].parent == link.receiver:
                rate_kept[index[link.sender], UL] = 1 - link.lost
            else:
                rate_kept[index[link.receiver], DL] = 1 - link.lost
    return NearMiss(share_met, rate_kept)


def _at_most_real(derating: CapacityDerating, deployed: DeployedNetwork) -> Floats:
    """Return the capacities, with none above what its link has in a deployed network."""
    capacity_mbps = derating.capacity_mbps.copy()
    real_mbps = deployed.tested_problem.links.capacity_mbps
    capacity_mbps[deployed.task_link] = np.minimum(capacity_mbps[deployed.task_link], real_mbps)
    return capacity_mbps


def derate_spare_links(derating: CapacityDerating, deployed: DeployedNetwork, relays: Ints) -> CapacityDerating:
    """Return a stricter derating of the unused links of some of a network's relays, none of which could stand in."""
    child = deployed.stated_links.child
    is_spare = np.isin(child, relays) & (deployed.choice[child] != np.arange(len(child)))
    capacity_mbps = _at_most_real(derating, deployed)
    capacity_mbps[deployed.task_link[is_spare]] *= _SPARE_RATE_KEPT
    return derating._replace(capacity_mbps=capacity_mbps)


def tighten_derating(
    task: SelectionTask, derating: CapacityDerating, deployed: DeployedNetwork, miss: NearMiss, failed_rounds: int
) -> CapacityDerating:
    """Return a stricter derating, after a deployed network fell short and `failed_rounds` others did before it.

    Links are counted on for no more than they gave. A station whose links fell short must shed that much load.
    """
    deployment = deployed.deployment
    real_mbps = deployed.tested_problem.links.capacity_mbps
    capacity_mbps = _at_most_real(derating, deployed)
    # The nodes whose links fell short: in the network's indices, and then in the task's.
    short = np.flatnonzero((deployment.link[deployed.task_node] >= 0) & (miss.met < 1).any(axis=1))
    short_nodes = deployed.task_node[short]
    short_links = deployment.link[short_nodes]
    achieved_mbps = real_mbps[deployed.choice[short]] * np.maximum(np.nan_to_num(miss.kept[short], nan=1.0), 0.1)
    capacity_mbps[short_links] = np.minimum(capacity_mbps[short_links], achieved_mbps)

    nodes = len(deployment.link)
    load_mbps = task.carried_mbps(deployment)
    link_deficit_mbps = (load_mbps[short_nodes] * (1 - np.minimum(miss.met[short], 1.0))).sum(axis=1)
    access_deficit_mbps = np.bincount(task.links.parent[short_links], link_deficit_mbps, nodes)
    backhaul_deficit_mbps = np.bincount(short_nodes, link_deficit_mbps, nodes)
    deficit_mbps = np.maximum(access_deficit_mbps, backhaul_deficit_mbps)
    must_shed = (deficit_mbps > 0) & ~task.channel.is_ue
    load_kept = np.maximum(1 - deficit_mbps[must_shed] / load_mbps[must_shed].sum(axis=1), _MIN_LOAD_KEPT)
    reduced = _utilisation(task, deployment, capacity_mbps)[must_shed] * load_kept
    safety_factor = _FIRST_SAFETY_FACTOR - _SAFETY_FACTOR_STEP * failed_rounds
    max_utilisation = derating.max_utilisation.copy()
    max_utilisation[must_shed] = np.minimum(max_utilisation[must_shed], reduced) * safety_factor
    return derating._replace(capacity_mbps=capacity_mbps, max_utilisation=np.maximum(max_utilisation, 1e-6))
