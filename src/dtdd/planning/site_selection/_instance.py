"""Pose a selection task as the problem that the kernels take, and translate deployments to and from it."""

import math
from typing import NamedTuple

import numpy as np

from dtdd.core._arrays import Bools, Floats, Ints
from dtdd.model._names import MULTIPLEXING, SYMBOLS
from dtdd.model.frame._loads import DOWNLINK, UPLINK
from dtdd.model.frame._timing import timing_for
from dtdd.model.options._scheduling import ScheduleSettings, nr_of
from dtdd.planning.candidates._candidates import hops_from_donors
from dtdd.planning.site_selection._costs import SiteCosts
from dtdd.planning.site_selection._task import Deployment, SelectionTask
from dtdd.planning.site_selection.kernels._build import DONOR, NONE, RELAY, UNBUILT, FrameBudget, SelectionProblem

_MOVE_PENALTY = 0.5  # In frames of airtime. Eight moves then weigh as much as a station.
_MAX_PROMISE_PRIZE = 1e11


class CapacityDerating(NamedTuple):
    """How much the search may count on from each link and each station."""

    capacity_mbps: Floats  # [links, 2]
    max_utilisation: Floats  # [nodes] the share of a station's time that may be filled
    alone_mbps: Floats  # [links, 2] while only one point is busy

    @staticmethod
    def none(task: SelectionTask, capacity_mbps: Floats) -> "CapacityDerating":
        """Return the derating that counts on given capacities, and on all of each station's time."""
        return CapacityDerating(capacity_mbps, np.ones(len(task.channel.nodes)), capacity_mbps)


class SelectionInstance(NamedTuple):
    """A problem for the kernels, with the way back to its task's nodes and links.

    After the task's nodes, the problem has a dummy point for each required relay. That asks for no rate and can hang
    only on its relay, so serving it joins the relay to a donor.
    """

    problem: SelectionProblem
    candidate: Ints  # For each of the problem's links, its index among the task's; NONE for a dummy point's.
    task_nodes: int
    start: Deployment  # In the task's indices.
    new_points: Ints  # The UEs that no installed build serves.

    def to_deployment(self, role: Ints, link: Ints) -> Deployment:
        """Translate roles and links of the problem into a deployment for the task."""
        return Deployment(role[: self.task_nodes].copy(), np.append(self.candidate, NONE)[link[: self.task_nodes]])

    def to_start(self, deployment: Deployment) -> Deployment:
        """Translate a deployment into the problem's indices, without all that hangs on a link which it lacks."""
        problem = self.problem
        nodes = len(problem.prize)
        start = Deployment.empty(nodes)
        no_candidate = np.full(nodes - self.task_nodes, NONE - 1)  # So that the dummy points start unserved.
        is_used = self.candidate == np.append(deployment.link, no_candidate)[problem.child]
        start.link[problem.child[is_used]] = np.flatnonzero(is_used)
        start.role[: self.task_nodes] = deployment.role
        parent = np.append(problem.parent, 0)[start.link]
        is_connected = start.role == DONOR
        while (is_next := ~is_connected & (start.link >= 0) & is_connected[parent]).any():
            is_connected |= is_next
        return Deployment(np.where(is_connected, start.role, UNBUILT), np.where(is_connected, start.link, NONE))


def frame_budget(settings: ScheduleSettings) -> FrameBudget:
    """Count the slots and the time that the settings' frame offers, in all and in each direction."""
    timing = timing_for(settings.slots, settings.pattern, nr_of(settings))
    allows_dl = (timing.allowed & DOWNLINK) != 0  # Per slot segment.
    allows_ul = (timing.allowed & UPLINK) != 0
    return FrameBudget(
        slots=timing.slots,
        usable_slots=len(np.unique(timing.slot[allows_dl | allows_ul])),
        has_pattern=timing.pattern is not None,
        dl_slots=int(allows_dl.sum()),
        ul_slots=int(allows_ul.sum()),
        dl_share=float(timing.length[allows_dl].sum() / SYMBOLS / timing.slots),
        ul_share=float(timing.length[allows_ul].sum() / SYMBOLS / timing.slots),
    )


def multiplexing_rules(task: SelectionTask) -> Ints:
    """Return each node's rule of multiplexing, as the kernels number them."""
    names = (node.multiplexing or task.settings.multiplexing for node in task.channel.nodes)
    return np.array([MULTIPLEXING.index(name) for name in names], np.int64)


def _strongest_links(task: SelectionTask, airtime: Floats, is_usable: Bools, per_node: int) -> Bools:
    """Mark each node's strongest links, a quarter as many that lead toward a donor, and its link at the start."""
    links = task.links
    hops = hops_from_donors(task.costs.can_be_donor, links, is_usable)
    leads_to_donor = is_usable & (hops[links.parent] < hops[links.child])
    is_kept: Bools = task.start.deployment.link[links.child] == np.arange(len(is_usable))
    for is_eligible, count in ((is_usable, per_node), (leads_to_donor, per_node // 4)):
        ranked = np.flatnonzero(is_eligible)
        ranked = ranked[np.lexsort((airtime[ranked].sum(axis=1), links.child[ranked]))]
        rank_at_child = np.arange(len(ranked)) - np.searchsorted(links.child[ranked], links.child[ranked])
        is_kept[ranked[rank_at_child < count]] = True
    return is_kept


def _role_costs(costs: SiteCosts) -> Floats:
    """Return [nodes, 3]: each role's cost beyond what is committed, in units of the typical cost."""
    cost = np.zeros((len(costs.status), 3))
    cost[:, RELAY] = (costs.as_relay - costs.committed) / costs.typical
    cost[:, DONOR] = (costs.as_donor - costs.committed) / costs.typical
    return cost


def _prizes(task: SelectionTask, ues: Ints, dummies: int, cost: Floats) -> Floats:
    """Return the prize for serving each node of the problem. Whole numbers add up without rounding.

    A UE's is in proportion to its targets, and more than any build costs. That of a promised point is more
    than all of those together, and a dummy point's is higher than any that is not promised.
    """
    nodes = len(cost)
    size = task.target_mbps[ues].sum(axis=1) + 1e-9
    if len(size):
        size = np.maximum(size / size.mean(), 1e-3)
    max_cost = min(cost[np.isfinite(cost)].sum() + 1, 1e6)
    prize = np.zeros(nodes + dummies)
    prize[ues] = np.ceil(max(max_cost, 1e3) / size.min(initial=1.0) * size)
    prize[nodes:] = 3 * prize.max(initial=1e6)
    prize[ues[task.is_promised[ues]]] += min(prize.sum(), _MAX_PROMISE_PRIZE)
    return prize


def _pose_problem(
    task: SelectionTask,
    candidates: Ints,
    derating: CapacityDerating,
    required_relays: Ints,
    min_hops: Floats,
    budget: float,
) -> SelectionProblem:
    """Assemble the kernels' arrays for some of the task's links, with a dummy point for each required relay."""
    costs = task.costs
    is_ue = task.channel.is_ue
    dummies = len(is_ue) + np.arange(len(required_relays))
    nodes = len(is_ue) + len(dummies)

    def with_dummies(values: Floats | Ints | Bools, dummy_value: float) -> Floats:
        return np.concatenate([values, np.full((len(dummies), *values.shape[1:]), dummy_value)]).astype(float)

    real_child = task.links.child[candidates]
    child = np.append(real_child, dummies)
    parent = np.append(task.links.parent[candidates], required_relays)
    links_by_parent = np.argsort(parent, kind="stable")
    ues = np.unique(real_child[is_ue[real_child]])
    cost = _role_costs(costs)
    max_children = np.full(nodes, task.routing_options.max_children or nodes)
    max_children[required_relays] += 1
    airtime = with_dummies(task.airtime(derating.capacity_mbps)[candidates], 0)
    peak_airtime = airtime
    if task.oversubscription > 1:
        peak_airtime = with_dummies(task.oversubscription * task.airtime(derating.alone_mbps)[candidates], 0)
    return SelectionProblem(
        first_link=np.searchsorted(child, np.arange(nodes + 1)),
        child=child,
        parent=parent,
        airtime=airtime,
        peak_airtime=peak_airtime,
        move_penalty=with_dummies(np.where(task.moves_a_node()[candidates], _MOVE_PENALTY, 0.0), 0),
        first_by_parent=np.searchsorted(parent[links_by_parent], np.arange(nodes + 1)),
        links_by_parent=links_by_parent,
        points=np.append(ues, dummies),
        is_point=with_dummies(is_ue, 1) > 0,
        target_mbps=with_dummies(task.target_mbps, 0),
        prize=_prizes(task, ues, len(dummies), cost),
        cost=with_dummies(cost, 0),
        rule=with_dummies(multiplexing_rules(task), 0).astype(np.int64),
        max_utilisation=with_dummies(derating.max_utilisation, 1),
        min_hops=with_dummies(np.minimum(min_hops, _max_hops(task)), 0).astype(np.int64),
        max_children=max_children,
        max_hops=_max_hops(task),
        frame=frame_budget(task.settings),
        budget=float((budget * (1 + 1e-12) - costs.committed.sum()) / costs.typical + 1e-10),
        wants_second_parent=task.wants_second_parent,
        is_oversubscribed=task.oversubscription > 1,
    )


def _max_hops(task: SelectionTask) -> int:
    """Return the limit on hops, or else a number that no path reaches."""
    return int(task.routing_options.max_hops or 2 * len(task.channel.nodes) + 2)


def make_instance(
    task: SelectionTask,
    derating: CapacityDerating,
    budget: float = math.inf,
    links_per_node: int | None = None,
    is_wanted: Bools | None = None,
) -> SelectionInstance:
    """Pose a task with what a derating lets the search count on.

    `links_per_node` keeps only each node's strongest links. A point outside `is_wanted` is left out, and a required
    relay outside it need not be joined.
    """
    links = task.links
    costs = task.costs
    nodes = len(task.channel.nodes)
    if is_wanted is None:
        is_wanted = np.ones(nodes, bool)
    is_usable = task.usable_links(derating.capacity_mbps, derating.alone_mbps)
    is_usable &= (is_wanted | ~task.channel.is_ue)[links.child]
    min_hops = hops_from_donors(costs.can_be_donor, links, is_usable)
    can_have_children = min_hops < _max_hops(task)
    is_usable &= can_have_children[links.parent]
    if links_per_node:
        is_usable &= _strongest_links(task, task.airtime(derating.capacity_mbps), is_usable, links_per_node)
    candidates = np.flatnonzero(is_usable)
    required_relays = np.flatnonzero(costs.has_status("required") & is_wanted & costs.can_be_relay & can_have_children)
    problem = _pose_problem(task, candidates, derating, required_relays, min_hops, budget)
    ues = problem.points[problem.points < nodes]
    return SelectionInstance(
        problem=problem,
        candidate=np.append(candidates, np.full(len(required_relays), NONE)),
        task_nodes=nodes,
        start=task.start.deployment,
        new_points=ues[~task.is_promised[ues]],
    )
