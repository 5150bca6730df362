"""One move of the annealing, by ruin and recreate: take a small part of a build apart, and insert its nodes again."""

import math

from dtdd.planning.site_selection.kernels._build import (
    DONOR,
    NONE,
    RELAY,
    UNBUILT,
    Build,
    SelectionProblem,
    detach,
    energy,
    set_role,
)
from dtdd.planning.site_selection.kernels._insertion import insert_node
from dtdd.planning.site_selection.kernels._workspace import (
    QUEUE_SIZE,
    WORK,
    ChainWorkspace,
    cost_factor_of,
    enqueue,
    random,
    random_index,
    set_cost_factor,
    shuffle_queue,
)
from dtdd.runtime.jit._decorators import inner

_NEIGHBOURHOOD_SIZE = 16  # Scales how many nodes around one site a move takes up, however many are in its reach.
_CLIMB_CHANCE = 0.3  # That a random walk goes one more hop toward a donor.


@inner
def _close_station(problem: SelectionProblem, build: Build, workspace: ChainWorkspace, station: int) -> None:
    """Detach and queue all of a station's children, which closes it."""
    start = problem.first_by_parent[station]
    end = problem.first_by_parent[station + 1]
    workspace.counters[WORK] += (end - start) // 2
    for link in problem.links_by_parent[start:end]:
        if build.link[problem.child[link]] == link:
            detach(problem, build, problem.child[link])
            enqueue(workspace, problem.child[link])


@inner
def _orphan_station(problem: SelectionProblem, build: Build, workspace: ChainWorkspace, station: int) -> None:
    """Queue a station as a relay that keeps its subtree and has no parent. One that cannot be a relay is closed."""
    if problem.cost[station, RELAY] == math.inf:
        _close_station(problem, build, workspace, station)
    elif build.role[station] != UNBUILT:
        set_role(problem, build, station, RELAY)
        detach(problem, build, station)
        enqueue(workspace, station)


@inner
def _queue_neighbours(
    problem: SelectionProblem, build: Build, workspace: ChainWorkspace, site: int, detach_chance: float
) -> None:
    """Of the nodes that could hang on a site, detach and queue some, and queue some points that are unserved."""
    start = problem.first_by_parent[site]
    end = problem.first_by_parent[site + 1]
    share = _NEIGHBOURHOOD_SIZE / max(end - start, 1)
    workspace.counters[WORK] += (end - start) // 2
    for link in problem.links_by_parent[start:end]:
        node = problem.child[link]
        if build.link[node] != NONE:
            if detach_chance > 0 and random(workspace) < detach_chance * min(1.0, 3 * share):
                detach(problem, build, node)
                enqueue(workspace, node)
        elif problem.is_point[node] and random(workspace) < 2 * share:
            enqueue(workspace, node)


@inner
def _random_candidate_parent(problem: SelectionProblem, workspace: ChainWorkspace, node: int) -> int:
    return int(problem.parent[random_index(workspace, problem.first_link[node], problem.first_link[node + 1])])


@inner
def _random_station_near(problem: SelectionProblem, build: Build, workspace: ChainWorkspace, site: int) -> int:
    """Pick a node that could hang on a site, and return its station or one above that; or else the site itself."""
    index = random_index(workspace, problem.first_by_parent[site], problem.first_by_parent[site + 1])
    node = problem.child[problem.links_by_parent[index]]
    if build.role[node] != UNBUILT:
        site = node
    elif build.link[node] != NONE:
        site = problem.parent[build.link[node]]
    while build.link[site] != NONE and random(workspace) < _CLIMB_CHANCE:
        site = problem.parent[build.link[site]]
    return site


@inner
def ruin(problem: SelectionProblem, build: Build, workspace: ChainWorkspace) -> None:
    """Take apart the build around a random site, and queue the nodes that are to be inserted again.

    One draw decides which of three things are done, with overlaps: the site may be offered for nothing, nodes in its
    reach are detached, and stations near it are orphaned or closed.
    """
    point = problem.points[random_index(workspace, 0, len(problem.points))]
    site = _random_candidate_parent(problem, workspace, point)
    while problem.first_link[site] < problem.first_link[site + 1] and random(workspace) < _CLIMB_CHANCE:
        site = _random_candidate_parent(problem, workspace, site)
    if build.link[point] == NONE:
        enqueue(workspace, point)
    kind = random(workspace)
    if kind < 0.4:
        set_cost_factor(workspace, site, 0.0 if random(workspace) < 0.7 else 1.0)
    detach_chance = random(workspace) if kind < 0.3 else 0.0
    _queue_neighbours(problem, build, workspace, site, detach_chance)
    if kind < 0.2:
        return
    while True:
        station = _random_station_near(problem, build, workspace, site)
        orphan_chance = 0.5 if build.role[station] == DONOR else 0.2
        if random(workspace) < orphan_chance:
            _orphan_station(problem, build, workspace, station)
        else:
            _close_station(problem, build, workspace, station)
            if station != site and random(workspace) < 0.5:
                set_cost_factor(workspace, station, math.inf)
        if random(workspace) < 0.5:
            return


@inner
def _discount_shared_sites(problem: SelectionProblem, build: Build, workspace: ChainWorkspace) -> None:
    """Make each unbuilt site seem cheaper for every queued point that it could serve."""
    for node in workspace.queue[: workspace.counters[QUEUE_SIZE]]:
        if problem.is_point[node] and build.link[node] == NONE:
            workspace.counters[WORK] += problem.first_link[node + 1] - problem.first_link[node]
            for site in problem.parent[problem.first_link[node] : problem.first_link[node + 1]]:
                factor = cost_factor_of(workspace, site)
                if build.role[site] == UNBUILT and factor < math.inf:
                    set_cost_factor(workspace, site, factor / (1 + 0.5 * factor))


@inner
def _insert_orphans(problem: SelectionProblem, build: Build, workspace: ChainWorkspace) -> None:
    """Insert each queued relay with its subtree, or else close it, which adds its children to the queue."""
    # A subtree's depth and peak rates are not known, so where they count it is taken apart.
    if problem.max_hops < len(build.role) or problem.is_oversubscribed:
        keep_chance = 0.0
    elif random(workspace) < 0.7:
        keep_chance = 1.0
    else:
        keep_chance = 0.5
    head = 0
    while head < workspace.counters[QUEUE_SIZE]:
        node = workspace.queue[head]
        head += 1
        if build.role[node] == RELAY and build.link[node] == NONE:
            is_inserted = random(workspace) < keep_chance and insert_node(problem, build, workspace, node, True)
            if not is_inserted:
                _close_station(problem, build, workspace, node)


@inner
def _insert_points(
    problem: SelectionProblem, build: Build, workspace: ChainWorkspace, may_build: bool, max_energy: float
) -> bool:
    """Insert the queued points. Returns False, early, once even serving the rest for free would pass `max_energy`."""
    queue = workspace.queue[: workspace.counters[QUEUE_SIZE]]
    open_prize = 0.0  # Of the points that may yet be served.
    for node in queue:
        if build.link[node] == NONE:
            open_prize += problem.prize[node]
    for node in queue:
        if problem.is_point[node] and build.link[node] == NONE:
            if energy(build) - open_prize > max_energy:
                return False
            is_inserted = insert_node(problem, build, workspace, node, may_build)
            if is_inserted or may_build:  # Otherwise it has another chance, in the pass that may build.
                open_prize -= problem.prize[node]
    return True


@inner
def recreate(problem: SelectionProblem, build: Build, workspace: ChainWorkspace, max_energy: float) -> bool:
    """Insert the queued nodes: relays first, then as a rule the points that need no new station, and then the rest.

    Returns False if it gave up, because the build could not end within `max_energy`.
    """
    shuffle_queue(workspace)
    _insert_orphans(problem, build, workspace)
    shuffle_queue(workspace)
    if random(workspace) >= 0.2 and not _insert_points(problem, build, workspace, False, max_energy):
        return False
    if random(workspace) < 0.7:
        _discount_shared_sites(problem, build, workspace)
    return _insert_points(problem, build, workspace, True, max_energy)
