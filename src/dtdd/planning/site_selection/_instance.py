"""The kernels' view of a brief, and the trees that they return."""

import math
from typing import NamedTuple

import numpy as np

from dtdd.core._arrays import Bools, Floats, Ints
from dtdd.model._names import MULTIPLEXING, SYMBOLS
from dtdd.model.frame._loads import DOWNLINK, UPLINK
from dtdd.model.frame._timing import timing_for
from dtdd.model.options._planning import RoutingOptions
from dtdd.model.options._scheduling import ScheduleSettings, nr_of
from dtdd.planning.candidates._candidates import Candidates, hops_from
from dtdd.planning.site_selection._costs import Costs
from dtdd.planning.site_selection._reach import airtime_of, could_serve
from dtdd.planning.site_selection.kernels._build import (
    DONOR,
    NONE,
    RELAY,
    UNBUILT,
    Build,
    FrameBudget,
    SelectionProblem,
)
from dtdd.radio._channel import Channel


class Deployment(NamedTuple):
    """Per node. `link` is a place among the candidates, or -1."""

    role: Ints
    link: Ints

    @staticmethod
    def none(nodes: int) -> "Deployment":
        return Deployment(np.full(nodes, UNBUILT), np.full(nodes, NONE))


class SelectionTask(NamedTuple):
    """All that stays the same from one search to the next."""

    channel: Channel
    links: Candidates
    costs: Costs
    target_mbps: Floats
    settings: ScheduleSettings
    limits: RoutingOptions
    second_parent: bool

    def costs_in(self, tree: Deployment) -> Floats:
        by_role = [self.costs.committed, self.costs.as_relay, self.costs.as_donor]
        return np.asarray(np.choose(tree.role, by_role))

    def cost_of(self, tree: Deployment) -> float:
        return math.fsum(self.costs_in(tree))

    def served_mbps(self, tree: Deployment) -> float:
        return float(self.target_mbps[tree.link >= 0].sum())


def frame_of(settings: ScheduleSettings) -> FrameBudget:
    timing = timing_for(settings.slots, settings.pattern, nr_of(settings))
    down, up = (timing.allowed & loads != 0 for loads in (DOWNLINK, UPLINK))
    dl_part, ul_part = (float(timing.length[segments].sum() / SYMBOLS / timing.slots) for segments in (down, up))
    usable = len(np.unique(timing.slot[down | up]))
    return FrameBudget(
        timing.slots, usable, timing.pattern is not None, int(down.sum()), int(up.sum()), dl_part, ul_part
    )


class SelectionInstance(NamedTuple):
    """A problem has a further point for each required relay, which asks for nothing and can hang only on that one."""

    problem: SelectionProblem
    candidate: Ints  # For each of the problem's links, its place among the candidates; -1 for such a point's.
    nodes: int

    def tree_of(self, build: Build) -> Deployment:
        return self.tree_from(build.role, build.link)

    def tree_from(self, role: Ints, link: Ints) -> Deployment:
        return Deployment(role[: self.nodes].copy(), np.append(self.candidate, NONE)[link[: self.nodes]])

    def start_from(self, tree: Deployment) -> Deployment:
        """In the problem's own numbers, less all that hangs on a link which it lacks."""
        problem = self.problem
        start = Deployment.none(len(self.problem.worth))
        is_used = self.candidate == np.append(tree.link, start.link[self.nodes :] - 1)[problem.child]
        start.link[problem.child[is_used]] = np.flatnonzero(is_used)
        start.role[: self.nodes] = tree.role
        parent = np.append(problem.parent, 0)[start.link]
        is_wired = start.role == DONOR
        while (is_next := ~is_wired & (start.link >= 0) & is_wired[parent]).any():
            is_wired |= is_next
        return Deployment(np.where(is_wired, start.role, UNBUILT), np.where(is_wired, start.link, NONE))


def usable_links(task: SelectionTask, capacity_mbps: Floats) -> Bools:
    links = task.links
    costs = task.costs
    is_ue = task.channel.is_ue
    may_hang = (is_ue | np.isfinite(costs.as_relay))[links.child]
    may_serve = np.isfinite(np.minimum(costs.as_relay, costs.as_donor))[links.parent]
    return np.asarray(may_hang & may_serve & could_serve(capacity_mbps, links.child, task.target_mbps, is_ue))


def _backhaul_hops(task: SelectionTask, is_usable: Bools) -> Floats:
    return hops_from(np.isfinite(task.costs.as_donor), task.links.take(is_usable))


def _strongest(task: SelectionTask, airtime: Floats, is_usable: Bools, most: int) -> Bools:
    """Each node's strongest links, and its strongest of those that lead toward a donor."""
    links = task.links
    hops = _backhaul_hops(task, is_usable)
    is_kept = np.zeros(len(is_usable), bool)
    for is_open, count in ((is_usable, most), (is_usable & (hops[links.parent] < hops[links.child]), most // 4)):
        chosen = np.flatnonzero(is_open)
        chosen = chosen[np.lexsort((airtime[chosen].sum(axis=1), links.child[chosen]))]
        place = np.arange(len(chosen)) - np.searchsorted(links.child[chosen], links.child[chosen])
        is_kept[chosen[place < count]] = True
    return is_kept


def _worth(task: SelectionTask, points: Ints, cost: Floats) -> Floats:
    """In proportion to the targets, and more than any build costs. Whole numbers add up without rounding."""
    size = task.target_mbps[points].sum(axis=1) + 1e-9
    size = np.maximum(size / size.mean(), 1e-3) if len(size) else size
    most = min(cost[np.isfinite(cost)].sum() + 1, 1e6)
    return np.asarray(np.ceil(max(most, 1e3) / size.min(initial=1.0) * size))


def instance_of(
    task: SelectionTask,
    capacity_mbps: Floats,
    room: Floats,
    budget: float = math.inf,
    most_links: int | None = None,
    is_wanted: Bools | None = None,
) -> SelectionInstance:
    """`most_links` is per node. `is_wanted` leaves out the other points, and frees the other required relays."""
    links = task.links
    costs = task.costs
    nodes = len(task.channel.nodes)
    airtime = airtime_of(capacity_mbps)
    is_usable = usable_links(task, capacity_mbps)
    is_wanted = np.ones(nodes, bool) if is_wanted is None else is_wanted
    is_usable &= (is_wanted | ~task.channel.is_ue)[links.child]
    max_hops = task.limits.max_hops or 2 * nodes + 2
    hops = _backhaul_hops(task, is_usable)
    is_usable &= hops[links.parent] < max_hops
    if most_links:
        is_usable &= _strongest(task, airtime, is_usable, most_links)
    kept = np.flatnonzero(is_usable)
    required = np.flatnonzero(costs.has("required") & is_wanted & np.isfinite(costs.as_relay) & (hops < max_hops))
    marks = nodes + np.arange(len(required))

    def padded(values: Floats | Ints, value: float) -> Floats:
        return np.concatenate([values, np.full((len(required), *values.shape[1:]), value)]).astype(float)

    child = np.append(links.child[kept], marks)
    parent = np.append(links.parent[kept], required)
    cost = np.zeros((nodes, 3))
    cost[:, RELAY], cost[:, DONOR] = ((own - costs.committed) / costs.usual for own in (costs.as_relay, costs.as_donor))
    ues = np.unique(links.child[kept][task.channel.is_ue[links.child[kept]]])
    worth = np.zeros(nodes + len(required))
    worth[ues] = _worth(task, ues, cost)
    worth[marks] = 3 * worth.max(initial=1e6)
    below = np.argsort(parent, kind="stable")
    bounds = np.arange(len(worth) + 1)
    most_children = np.full(len(worth), task.limits.max_children or len(worth))
    most_children[required] += 1
    rules = [MULTIPLEXING.index(node.multiplexing or task.settings.multiplexing) for node in task.channel.nodes]
    problem = SelectionProblem(
        first_link=np.searchsorted(child, bounds),
        child=child,
        parent=parent,
        airtime=padded(airtime[kept], 0),
        first_below=np.searchsorted(parent[below], bounds),
        below=below,
        points=np.append(ues, marks),
        is_point=padded(task.channel.is_ue.astype(float), 1) > 0,
        target_mbps=padded(task.target_mbps, 0),
        worth=worth,
        cost=padded(cost, 0),
        rule=padded(np.array(rules), 0).astype(np.int64),
        room=padded(room, 1),
        least_hops=padded(np.minimum(hops, max_hops), 0).astype(np.int64),
        most_children=most_children,
        max_hops=int(max_hops),
        frame=frame_of(task.settings),
        budget=float((budget * (1 + 1e-12) - costs.committed.sum()) / costs.usual + 1e-10),
        wants_second_parent=task.second_parent,
    )
    return SelectionInstance(problem, np.append(kept, np.full(len(required), NONE)), nodes)
