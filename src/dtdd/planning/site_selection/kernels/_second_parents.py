"""Give every relay a second parent in reach: another station, which does not itself hang on that relay."""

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
from dtdd.planning.site_selection.kernels._joining import WORK, Scratch, random
from dtdd.runtime.jit._decorators import inner


@inner
def _depth_clear_of(problem: SelectionProblem, build: Build, station: int, relay: int) -> float:
    """A station's hops to its donor; infinite if it is not built, or if they pass the relay."""
    depth = 0
    while station != relay and build.link[station] != NONE:
        station = problem.parent[build.link[station]]
        depth = depth + 1
    return float(depth) if build.role[station] == DONOR else math.inf


@inner
def _could_carry(problem: SelectionProblem, build: Build, link: int) -> bool:
    carried = build.carried_mbps[problem.child[link]]
    airtime = problem.airtime[link]
    return bool(carried[DL] * airtime[DL] + carried[UL] * airtime[UL] <= 1)


@inner
def _is_exposed(problem: SelectionProblem, build: Build, scratch: Scratch, relay: int) -> bool:
    for link in range(problem.first_link[relay], problem.first_link[relay + 1]):
        scratch.counters[WORK] += 1
        is_other = link != build.link[relay] and build.role[problem.parent[link]] != UNBUILT
        is_usable = is_other and _could_carry(problem, build, link)
        if is_usable and _depth_clear_of(problem, build, problem.parent[link], relay) < math.inf:
            return False
    return True


@inner
def _link_for_spare(problem: SelectionProblem, build: Build, scratch: Scratch, site: int, relay: int) -> int:
    """The spare's own second parent must be in reach too; as a rule that is the relay."""
    found = NONE
    stations = 0
    scratch.counters[WORK] += problem.first_link[site + 1] - problem.first_link[site]
    for link in range(problem.first_link[site], problem.first_link[site + 1]):
        parent = problem.parent[link]
        if build.role[parent] != UNBUILT:
            stations += 1
            has_room = build.children[parent] < problem.most_children[parent]
            if has_room and _depth_clear_of(problem, build, parent, relay) < problem.max_hops:
                found = link
    return found if stations > 1 else NONE


@inner
def _protect(problem: SelectionProblem, build: Build, scratch: Scratch, relay: int) -> bool:
    """By a spare station, or by making the relay a donor, whichever costs least."""
    money = problem.budget - build.totals[COST]
    least = problem.cost[relay, DONOR] - problem.cost[relay, RELAY]
    site = relay
    site_link = NONE
    for link in range(problem.first_link[relay], problem.first_link[relay + 1]):
        spare = problem.parent[link]
        if build.role[spare] != UNBUILT or not _could_carry(problem, build, link):
            continue
        if problem.cost[spare, DONOR] < least:
            least = problem.cost[spare, DONOR]
            site = spare
            site_link = NONE
        cost = problem.cost[spare, RELAY]
        if cost < least or (cost == least and random(scratch) < 0.3):
            own = _link_for_spare(problem, build, scratch, spare, relay)
            if own != NONE:
                least = cost
                site = spare
                site_link = own
    if least == math.inf or least > money:
        return False
    set_role(problem, build, site, DONOR if site_link == NONE else RELAY)
    if site_link != NONE:
        attach(problem, build, site_link)
    elif site == relay:
        detach(problem, build, relay)
    return True


@inner
def _abandon(problem: SelectionProblem, build: Build, relay: int) -> None:
    for point in problem.points:
        node = point
        while node != relay and build.link[node] != NONE:
            node = problem.parent[build.link[node]]
        if node == relay:
            detach(problem, build, point)


@inner
def drop_spares(problem: SelectionProblem, build: Build) -> None:
    for station in range(len(build.role)):
        close_if_idle(problem, build, station)


@inner
def protect_all(problem: SelectionProblem, build: Build, scratch: Scratch) -> bool:
    """A relay that cannot be protected is given up, with its points. False if that does not settle."""
    for _ in range(len(build.role)):
        is_settled = True
        for relay in range(len(build.role)):
            if build.role[relay] == RELAY and _is_exposed(problem, build, scratch, relay):
                is_settled = False
                if not _protect(problem, build, scratch, relay):
                    drop_spares(problem, build)
                    if build.role[relay] == UNBUILT:
                        return False
                    _abandon(problem, build, relay)
        scratch.counters[WORK] += len(build.role) // 2
        if is_settled:
            return True
    return False
