"""Give every relay a second parent: another station to which it could take its whole subtree.

That must keep the limits on hops and children, and fit the frame of every station on the new way to a donor.
A spare is a station that is built only to be a second parent, and so has no children.
"""

import math

from dtdd.core.kernels._tools import fill
from dtdd.model._names import DL, UL
from dtdd.planning.site_selection.kernels._build import (
    COST,
    DONOR,
    NONE,
    RELAY,
    UNBUILT,
    Build,
    SelectionProblem,
    attach,
    close_if_idle,
    detach,
    fits_frame,
    path_price,
    set_role,
    unlink,
)
from dtdd.planning.site_selection.kernels._workspace import WORK, ChainWorkspace, random
from dtdd.runtime.jit._decorators import inner


@inner
def _note_heights(problem: SelectionProblem, build: Build, workspace: ChainWorkspace) -> None:
    """Write to `workspace.hops` the most hops below each node. Without a limit on hops, all count as 0."""
    height = workspace.hops
    fill(height, 0)
    if problem.max_hops >= len(build.role):
        return
    workspace.counters[WORK] += len(build.role) // 2
    for leaf in range(len(build.role)):
        node = leaf
        while build.link[node] != NONE and height[problem.parent[build.link[node]]] <= height[node]:
            height[problem.parent[build.link[node]]] = height[node] + 1
            node = problem.parent[build.link[node]]


@inner
def _fits_backhaul(problem: SelectionProblem, build: Build, link: int) -> bool:
    """Whether a relay's own frame has time for its traffic, with this link as its backhaul."""
    relay = problem.child[link]
    backhaul_dl = build.carried_mbps[relay, DL] * problem.airtime[link, DL]
    backhaul_ul = build.carried_mbps[relay, UL] * problem.airtime[link, UL]
    access = build.access_airtime[relay]
    return fits_frame(problem, relay, backhaul_dl, backhaul_ul, access[DL], access[UL])


@inner
def _has_room(
    problem: SelectionProblem, build: Build, workspace: ChainWorkspace, link: int, relay: int, hops: int
) -> bool:
    """Whether a relay's traffic could reach a donor from a link's parent, `hops` above its farthest point.

    The relay must be off its own link.
    """
    parent = problem.parent[link]
    if build.role[parent] == UNBUILT or build.child_count[parent] >= problem.max_children[parent]:
        return False
    workspace.counters[WORK] += 4
    carried_mbps = build.carried_mbps[relay]
    return path_price(problem, build, link, carried_mbps[DL], carried_mbps[UL], hops) < math.inf


@inner
def _has_second_parent(problem: SelectionProblem, build: Build, workspace: ChainWorkspace, relay: int) -> bool:
    backhaul = build.link[relay]
    unlink(problem, build, relay)
    has_one = False
    for link in range(problem.first_link[relay], problem.first_link[relay + 1]):
        workspace.counters[WORK] += 1
        if link != backhaul and _has_room(problem, build, workspace, link, relay, workspace.hops[relay] + 1):
            has_one = _fits_backhaul(problem, build, link)
            if has_one:
                break
    attach(problem, build, backhaul)
    return has_one


@inner
def _backhaul_for_spare(problem: SelectionProblem, build: Build, workspace: ChainWorkspace, to_spare: int) -> int:
    """Return a link that would take a relay's traffic on from a spare to a donor, or NONE. The relay is off its link.

    The spare needs a second parent too, so two stations must be in its reach. As a rule, the relay is one.
    """
    relay = problem.child[to_spare]
    spare = problem.parent[to_spare]
    dl_mbps = build.carried_mbps[relay, DL]
    ul_mbps = build.carried_mbps[relay, UL]
    access_dl = dl_mbps * problem.airtime[to_spare, DL]
    access_ul = ul_mbps * problem.airtime[to_spare, UL]
    backhaul = NONE
    stations_in_reach = 0
    workspace.counters[WORK] += problem.first_link[spare + 1] - problem.first_link[spare]
    for link in range(problem.first_link[spare], problem.first_link[spare + 1]):
        if build.role[problem.parent[link]] == UNBUILT:
            continue
        stations_in_reach += 1
        backhaul_dl = dl_mbps * problem.airtime[link, DL]
        backhaul_ul = ul_mbps * problem.airtime[link, UL]
        fits = fits_frame(problem, spare, backhaul_dl, backhaul_ul, access_dl, access_ul)
        if fits and _has_room(problem, build, workspace, link, relay, workspace.hops[relay] + 2):
            backhaul = link
    return backhaul if stations_in_reach > 1 else NONE


@inner
def _protect(problem: SelectionProblem, build: Build, workspace: ChainWorkspace, relay: int) -> bool:
    """Build a spare for a relay, or make the relay a donor, whichever costs least. Returns whether either could be."""
    budget_left = problem.budget - build.totals[COST]
    best_cost = problem.cost[relay, DONOR] - problem.cost[relay, RELAY]
    best_site = relay
    best_backhaul = NONE  # While this is NONE, the site is to be a donor.
    own_backhaul = build.link[relay]
    unlink(problem, build, relay)
    for link in range(problem.first_link[relay], problem.first_link[relay + 1]):
        spare = problem.parent[link]
        if build.role[spare] != UNBUILT or not _fits_backhaul(problem, build, link):
            continue
        access_dl = build.carried_mbps[relay, DL] * problem.airtime[link, DL]
        access_ul = build.carried_mbps[relay, UL] * problem.airtime[link, UL]
        if problem.cost[spare, DONOR] < best_cost and fits_frame(problem, spare, 0.0, 0.0, access_dl, access_ul):
            best_cost = problem.cost[spare, DONOR]
            best_site = spare
            best_backhaul = NONE
        cost = problem.cost[spare, RELAY]
        if cost < best_cost or (cost == best_cost and random(workspace) < 0.3):
            backhaul = _backhaul_for_spare(problem, build, workspace, link)
            if backhaul != NONE:
                best_cost = cost
                best_site = spare
                best_backhaul = backhaul
    attach(problem, build, own_backhaul)
    if best_cost == math.inf or best_cost > budget_left:
        return False
    set_role(problem, build, best_site, DONOR if best_backhaul == NONE else RELAY)
    if best_backhaul != NONE:
        attach(problem, build, best_backhaul)
    elif best_site == relay:
        detach(problem, build, relay)
    return True


@inner
def _detach_points_below(problem: SelectionProblem, build: Build, relay: int) -> None:
    for point in problem.points:
        node = point
        while node != relay and build.link[node] != NONE:
            node = problem.parent[build.link[node]]
        if node == relay:
            detach(problem, build, point)


@inner
def close_idle_stations(problem: SelectionProblem, build: Build) -> None:
    """Close every station that serves no point, such as a spare."""
    for station in range(len(build.role)):
        close_if_idle(problem, build, station)


@inner
def add_second_parents(problem: SelectionProblem, build: Build, workspace: ChainWorkspace) -> bool:
    """Change a build until every relay has a second parent. Returns False if that does not settle.

    A relay that cannot be protected is given up, with its points.
    """
    for _ in range(len(build.role)):
        is_settled = True
        _note_heights(problem, build, workspace)
        for relay in range(len(build.role)):
            if build.role[relay] == RELAY and not _has_second_parent(problem, build, workspace, relay):
                is_settled = False
                if not _protect(problem, build, workspace, relay):
                    close_idle_stations(problem, build)
                    if build.role[relay] == UNBUILT:
                        return False
                    _detach_points_below(problem, build, relay)
        workspace.counters[WORK] += len(build.role) // 2
        if is_settled:
            return True
    return False
