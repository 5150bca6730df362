"""A build, the problem that it answers, and the small changes from which every move is made."""

import math
from typing import NamedTuple

import numpy as np

from dtdd.core._arrays import Bools, Floats, Ints
from dtdd.model._names import DL, SDM, TDM, UL
from dtdd.runtime.jit._decorators import inner

NONE = -1
UNBUILT = 0
RELAY = 1
DONOR = 2
# Places in a build's totals.
COST = 0
UNSERVED = 1
AIRTIME = 2
_SLACK = 1e-9
_AIRTIME_WEIGHT = 0.25  # Time to spare is what lets a later move close a station.


class FrameBudget(NamedTuple):
    slots: int
    usable_slots: int
    has_pattern: bool
    dl_slots: int  # Under a pattern, those that carry any downlink.
    ul_slots: int
    dl_part: float  # And the part of the frame's time that does.
    ul_part: float


class SelectionProblem(NamedTuple):
    """Arrays are per node, or else per link. Links are sorted by child. Money is in units of a usual station's cost."""

    first_link: Ints
    child: Ints
    parent: Ints
    airtime: Floats  # [links, 2] the part of the frame that one Mb/s takes
    first_below: Ints
    below: Ints  # The links, sorted by parent.
    points: Ints  # The nodes that ask to be served.
    is_point: Bools
    target_mbps: Floats  # [nodes, 2]
    worth: Floats  # Of serving a point.
    cost: Floats  # [nodes, 3] by role, beyond what is paid in any case. Infinite if the site cannot take that role.
    rule: Ints
    room: Floats  # The part of a station's time that the search may fill.
    least_hops: Ints  # To a site that could be a donor.
    most_children: Ints
    max_hops: int
    frame: FrameBudget
    budget: float
    wants_second_parent: bool


class Build(NamedTuple):
    """A relay without a link is adrift, with all that hangs on it."""

    role: Ints
    link: Ints
    children: Ints
    carried_mbps: Floats  # [nodes, 2]
    access: Floats  # [nodes, 2] the airtime of the links to a station's children
    totals: Floats

    @staticmethod
    def empty(problem: SelectionProblem) -> "Build":
        nodes = len(problem.worth)
        return Build(
            role=np.zeros(nodes, np.int64),
            link=np.full(nodes, NONE),
            children=np.zeros(nodes, np.int64),
            carried_mbps=problem.target_mbps.copy(),
            access=np.zeros((nodes, 2)),
            totals=np.array([0.0, problem.worth.sum(), 0.0]),
        )


@inner
def copy_build(source: Build, target: Build) -> None:
    for node in range(len(source.role)):
        target.role[node] = source.role[node]
        target.link[node] = source.link[node]
        target.children[node] = source.children[node]
        for way in range(2):
            target.carried_mbps[node, way] = source.carried_mbps[node, way]
            target.access[node, way] = source.access[node, way]
    for total in range(len(source.totals)):
        target.totals[total] = source.totals[total]


@inner
def energy(build: Build) -> float:
    totals = build.totals
    return float(totals[COST] + totals[UNSERVED] + _AIRTIME_WEIGHT * totals[AIRTIME])


@inner
def _slots(airtime: float, scale: float) -> float:
    return np.ceil(airtime * scale - _SLACK)  # type: ignore[no-any-return]


@inner
def fits(
    problem: SelectionProblem, station: int, backhaul_dl: float, backhaul_ul: float, access_dl: float, access_ul: float
) -> bool:
    """Whether a station's four loads fit its frame in whole slots."""
    frame = problem.frame
    room = problem.room[station]
    rule = problem.rule[station]
    scale = frame.slots / room
    if frame.has_pattern:
        return (
            backhaul_dl + access_dl <= frame.dl_part * room + _SLACK
            and backhaul_ul + access_ul <= frame.ul_part * room + _SLACK
            and _slots(backhaul_dl, scale) + _slots(access_dl, scale) <= frame.dl_slots
            and _slots(backhaul_ul, scale) + _slots(access_ul, scale) <= frame.ul_slots
        )
    if rule == TDM:
        needed = _slots(backhaul_dl, scale) + _slots(backhaul_ul, scale)
        needed += _slots(access_dl, scale) + _slots(access_ul, scale)
    elif rule == SDM:
        needed = _slots(max(backhaul_ul, access_dl), scale) + _slots(max(backhaul_dl, access_ul), scale)
    else:
        needed = _slots(backhaul_ul + access_dl, scale) + _slots(backhaul_dl + access_ul, scale)
    return needed <= frame.usable_slots


@inner
def _add_traffic(problem: SelectionProblem, build: Build, link: int, dl_mbps: float, ul_mbps: float) -> None:
    while link != NONE:
        station = problem.parent[link]
        down = dl_mbps * problem.airtime[link, DL]
        up = ul_mbps * problem.airtime[link, UL]
        build.access[station, DL] += down
        build.access[station, UL] += up
        build.totals[AIRTIME] += down + up
        build.carried_mbps[station, DL] += dl_mbps
        build.carried_mbps[station, UL] += ul_mbps
        link = build.link[station]


@inner
def set_role(problem: SelectionProblem, build: Build, site: int, role: int) -> None:
    build.totals[COST] += problem.cost[site, role] - problem.cost[site, build.role[site]]
    build.role[site] = role


@inner
def attach(problem: SelectionProblem, build: Build, link: int) -> None:
    node = problem.child[link]
    build.link[node] = link
    build.children[problem.parent[link]] += 1
    build.totals[UNSERVED] -= problem.worth[node]
    _add_traffic(problem, build, link, build.carried_mbps[node, DL], build.carried_mbps[node, UL])


@inner
def _unlink(problem: SelectionProblem, build: Build, node: int) -> int:
    link = build.link[node]
    _add_traffic(problem, build, link, -build.carried_mbps[node, DL], -build.carried_mbps[node, UL])
    build.link[node] = NONE
    build.children[problem.parent[link]] -= 1
    build.totals[UNSERVED] += problem.worth[node]
    return int(problem.parent[link])


@inner
def close_if_idle(problem: SelectionProblem, build: Build, station: int) -> None:
    """And so on upward."""
    while build.role[station] != UNBUILT and build.children[station] == 0:
        set_role(problem, build, station, UNBUILT)
        for way in range(2):  # Rounding would otherwise gather here.
            build.carried_mbps[station, way] = build.access[station, way] = 0.0
        if build.link[station] != NONE:
            station = _unlink(problem, build, station)


@inner
def detach(problem: SelectionProblem, build: Build, node: int) -> None:
    if build.link[node] != NONE:
        close_if_idle(problem, build, _unlink(problem, build, node))


@inner
def path_price(problem: SelectionProblem, build: Build, link: int, dl_mbps: float, ul_mbps: float, hops: int) -> float:
    """The airtime that more traffic takes from a link up to its donor, counted higher at a fuller station.

    It is infinite if the traffic does not fit. `hops` have been used to reach the link's parent.
    """
    price = 0.0
    while True:
        station = problem.parent[link]
        down = dl_mbps * problem.airtime[link, DL]
        up = ul_mbps * problem.airtime[link, UL]
        access_dl = build.access[station, DL] + down
        access_ul = build.access[station, UL] + up
        link = build.link[station]
        backhaul_dl = 0.0
        backhaul_ul = 0.0
        if link != NONE:
            backhaul_dl = (build.carried_mbps[station, DL] + dl_mbps) * problem.airtime[link, DL]
            backhaul_ul = (build.carried_mbps[station, UL] + ul_mbps) * problem.airtime[link, UL]
        if hops > problem.max_hops or not fits(problem, station, backhaul_dl, backhaul_ul, access_dl, access_ul):
            return math.inf
        price += (down + up) * (1 + (access_dl + access_ul + backhaul_dl + backhaul_ul) / problem.room[station])
        if link == NONE:
            return price if build.role[station] == DONOR else math.inf
        hops += 1
