"""Give every relay a second parent in reach: another station, which does not itself hang on that relay.

A spare is a station that is built only to be a second parent, and so has no children.
"""

import math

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
    set_role,
)
from dtdd.planning.site_selection.kernels._workspace import WORK, ChainWorkspace, random
from dtdd.runtime.jit._decorators import inner


@inner
def _depth_avoiding(problem: SelectionProblem, build: Build, station: int, relay: int) -> float:
    """Return a station's hops to its donor; infinite if it is not built, or if they pass through the relay."""
    depth = 0
    while station != relay and build.link[station] != NONE:
        station = problem.parent[build.link[station]]
        depth = depth + 1
    return float(depth) if build.role[station] == DONOR else math.inf


@inner
def _could_carry(problem: SelectionProblem, build: Build, link: int) -> bool:
    """Whether a link, given the whole frame, could carry its child's traffic."""
    carried_mbps = build.carried_mbps[problem.child[link]]
    airtime = problem.airtime[link]
    return bool(carried_mbps[DL] * airtime[DL] + carried_mbps[UL] * airtime[UL] <= 1)


@inner
def _has_second_parent(problem: SelectionProblem, build: Build, workspace: ChainWorkspace, relay: int) -> bool:
    for link in range(problem.first_link[relay], problem.first_link[relay + 1]):
        workspace.counters[WORK] += 1
        is_other_station = link != build.link[relay] and build.role[problem.parent[link]] != UNBUILT
        is_usable = is_other_station and _could_carry(problem, build, link)
        if is_usable and _depth_avoiding(problem, build, problem.parent[link], relay) < math.inf:
            return True
    return False


@inner
def _backhaul_for_spare(
    problem: SelectionProblem, build: Build, workspace: ChainWorkspace, spare: int, relay: int
) -> int:
    """Return a link that takes a spare to a donor without passing through the relay, or NONE.

    The spare needs a second parent too, so two stations must be in its reach. As a rule, the relay is one.
    """
    backhaul = NONE
    stations_in_reach = 0
    workspace.counters[WORK] += problem.first_link[spare + 1] - problem.first_link[spare]
    for link in range(problem.first_link[spare], problem.first_link[spare + 1]):
        parent = problem.parent[link]
        if build.role[parent] != UNBUILT:
            stations_in_reach += 1
            has_place = build.child_count[parent] < problem.max_children[parent]
            if has_place and _depth_avoiding(problem, build, parent, relay) < problem.max_hops:
                backhaul = link
    return backhaul if stations_in_reach > 1 else NONE


@inner
def _protect(problem: SelectionProblem, build: Build, workspace: ChainWorkspace, relay: int) -> bool:
    """Build a spare for a relay, or make the relay a donor, whichever costs least. Returns whether either could be."""
    budget_left = problem.budget - build.totals[COST]
    best_cost = problem.cost[relay, DONOR] - problem.cost[relay, RELAY]
    best_site = relay
    best_backhaul = NONE  # While this is NONE, the site is to be a donor.
    for link in range(problem.first_link[relay], problem.first_link[relay + 1]):
        spare = problem.parent[link]
        if build.role[spare] != UNBUILT or not _could_carry(problem, build, link):
            continue
        if problem.cost[spare, DONOR] < best_cost:
            best_cost = problem.cost[spare, DONOR]
            best_site = spare
            best_backhaul = NONE
        cost = problem.cost[spare, RELAY]
        if cost < best_cost or (cost == best_cost and random(workspace) < 0.3):
            backhaul = _backhaul_for_spare(problem, build, workspace, spare, relay)
            if backhaul != NONE:
                best_cost = cost
                best_site = spare
                best_backhaul = backhaul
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
