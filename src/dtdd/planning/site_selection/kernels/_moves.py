"""One move: ruin a small part of a build, and repair it."""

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
from dtdd.planning.site_selection.kernels._joining import (
    MOVE,
    WAITING,
    WORK,
    Scratch,
    discount_of,
    join,
    random,
    set_discount,
)
from dtdd.runtime.jit._decorators import inner

_MOST_TAKEN = 16  # Nodes round one site.


@inner
def _pick(scratch: Scratch, start: int, end: int) -> int:
    return start + int(random(scratch) * (end - start))


@inner
def enqueue(scratch: Scratch, node: int) -> None:
    if scratch.queued[node] != scratch.counters[MOVE]:
        scratch.queued[node] = scratch.counters[MOVE]
        scratch.waiting[scratch.counters[WAITING]] = node
        scratch.counters[WAITING] += 1


@inner
def close(problem: SelectionProblem, build: Build, scratch: Scratch, station: int) -> None:
    """Its children are left waiting."""
    scratch.counters[WORK] += (problem.first_below[station + 1] - problem.first_below[station]) // 2
    for link in problem.below[problem.first_below[station] : problem.first_below[station + 1]]:
        if build.link[problem.child[link]] == link:
            detach(problem, build, problem.child[link])
            enqueue(scratch, problem.child[link])


@inner
def _set_adrift(problem: SelectionProblem, build: Build, scratch: Scratch, station: int) -> None:
    if problem.cost[station, RELAY] == math.inf:
        close(problem, build, scratch, station)
    elif build.role[station] != UNBUILT:
        set_role(problem, build, station, RELAY)
        detach(problem, build, station)
        enqueue(scratch, station)


@inner
def _take_round(problem: SelectionProblem, build: Build, scratch: Scratch, site: int, chance: float) -> None:
    """Of the nodes that could hang on a site, free some, and call up some that are unserved."""
    start = problem.first_below[site]
    end = problem.first_below[site + 1]
    few = _MOST_TAKEN / max(end - start, 1)
    scratch.counters[WORK] += (end - start) // 2
    for link in problem.below[start:end]:
        node = problem.child[link]
        if build.link[node] != NONE:
            if chance > 0 and random(scratch) < chance * min(1.0, 3 * few):
                detach(problem, build, node)
                enqueue(scratch, node)
        elif problem.is_point[node] and random(scratch) < 2 * few:
            enqueue(scratch, node)


@inner
def _station_near(problem: SelectionProblem, build: Build, scratch: Scratch, site: int) -> int:
    """One that serves a node which could hang on the site, or a station above that one; or else the site."""
    link = problem.below[_pick(scratch, problem.first_below[site], problem.first_below[site + 1])]
    node = problem.child[link]
    if build.role[node] != UNBUILT:
        site = node
    elif build.link[node] != NONE:
        site = problem.parent[build.link[node]]
    while build.link[site] != NONE and random(scratch) < 0.3:
        site = problem.parent[build.link[site]]
    return site


@inner
def ruin(problem: SelectionProblem, build: Build, scratch: Scratch) -> None:
    point = problem.points[_pick(scratch, 0, len(problem.points))]
    site = problem.parent[_pick(scratch, problem.first_link[point], problem.first_link[point + 1])]
    while problem.first_link[site] < problem.first_link[site + 1] and random(scratch) < 0.3:
        site = problem.parent[_pick(scratch, problem.first_link[site], problem.first_link[site + 1])]
    if build.link[point] == NONE:
        enqueue(scratch, point)
    kind = random(scratch)
    if kind < 0.4:  # Offer the site for nothing.
        set_discount(scratch, site, 0.0 if random(scratch) < 0.7 else 1.0)
    _take_round(problem, build, scratch, site, random(scratch) if kind < 0.3 else 0.0)
    while kind >= 0.2:
        station = _station_near(problem, build, scratch, site)
        if random(scratch) < (0.5 if build.role[station] == DONOR else 0.2):
            _set_adrift(problem, build, scratch, station)
        else:
            close(problem, build, scratch, station)
            if station != site and random(scratch) < 0.5:
                set_discount(scratch, station, math.inf)
        if random(scratch) < 0.5:
            break


@inner
def _shuffle(scratch: Scratch) -> None:
    waiting = scratch.waiting
    for i in range(scratch.counters[WAITING] - 1, 0, -1):
        j = _pick(scratch, 0, i + 1)
        waiting[i], waiting[j] = waiting[j], waiting[i]


@inner
def _share_costs(problem: SelectionProblem, build: Build, scratch: Scratch) -> None:
    """A site seems cheaper for each waiting point that it could serve."""
    for node in scratch.waiting[: scratch.counters[WAITING]]:
        if problem.is_point[node] and build.link[node] == NONE:
            scratch.counters[WORK] += problem.first_link[node + 1] - problem.first_link[node]
            for site in problem.parent[problem.first_link[node] : problem.first_link[node + 1]]:
                discount = discount_of(scratch, site)
                if build.role[site] == UNBUILT and discount < math.inf:
                    set_discount(scratch, site, discount / (1 + 0.5 * discount))


@inner
def _join_points(
    problem: SelectionProblem, build: Build, scratch: Scratch, may_build: bool, most_energy: float
) -> bool:
    """Gives up once the build would pass that energy even if the points still waiting were served for nothing."""
    waiting = scratch.waiting[: scratch.counters[WAITING]]
    hoped = 0.0
    for node in waiting:
        hoped += problem.worth[node] * (build.link[node] == NONE)
    for node in waiting:
        if problem.is_point[node] and build.link[node] == NONE:
            if energy(build) - hoped > most_energy:
                return False
            if join(problem, build, scratch, node, may_build) or may_build:
                hoped -= problem.worth[node]
    return True


@inner
def repair(problem: SelectionProblem, build: Build, scratch: Scratch, most_energy: float) -> bool:
    """Relays first. Then the points that need nothing new, and last those that do. False if it gave up."""
    _shuffle(scratch)
    # A drifting tree's depth is not known, so under a limit on hops it is taken apart.
    chance_to_keep = 0.0 if problem.max_hops < len(build.role) else 1.0 if random(scratch) < 0.7 else 0.5
    done = 0
    while done < scratch.counters[WAITING]:
        node = scratch.waiting[done]
        done += 1
        is_adrift = build.role[node] == RELAY and build.link[node] == NONE
        if is_adrift and not (random(scratch) < chance_to_keep and join(problem, build, scratch, node, True)):
            close(problem, build, scratch, node)
    _shuffle(scratch)
    if random(scratch) >= 0.2 and not _join_points(problem, build, scratch, False, most_energy):
        return False
    if random(scratch) < 0.7:
        _share_costs(problem, build, scratch)
    return _join_points(problem, build, scratch, True, most_energy)
