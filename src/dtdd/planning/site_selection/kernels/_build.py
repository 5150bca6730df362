"""The facility location problem as the kernels take it, a build that answers it, and elementary changes to a build.

Airtime is a share of the frame. Money is in units of a typical station's cost.
"""

import math
from typing import NamedTuple

import numpy as np

from dtdd.core._arrays import Bools, Floats, Ints
from dtdd.model._names import DL, SDM, TDM, UL
from dtdd.runtime.jit._decorators import inner

NONE = -1

# A site's roles.
UNBUILT = 0
RELAY = 1
DONOR = 2

# Indices into a build's totals.
COST = 0
LOST_PRIZE = 1  # Of the points that are not served.
AIRTIME = 2

_AIRTIME_TOLERANCE = 1e-9
_AIRTIME_WEIGHT = 0.25  # In the energy. Time to spare is what lets a later move close a station.


class FrameBudget(NamedTuple):
    """The slots that a station's loads must fit in. The fields for each direction matter only under a TDD pattern."""

    slots: int
    usable_slots: int
    has_pattern: bool
    dl_slots: int  # Those that carry any downlink.
    ul_slots: int
    dl_share: float  # Of the frame's time.
    ul_share: float


class SelectionProblem(NamedTuple):
    """Sites, demand points and the links between them. Arrays are per node unless they say otherwise.

    Links are sorted by child, and `first_link` and `first_by_parent` index them as in compressed sparse rows.
    """

    first_link: Ints  # [nodes + 1]
    child: Ints  # [links]
    parent: Ints  # [links]
    airtime: Floats  # [links, 2] of one Mb/s
    peak_airtime: Floats  # [links, 2] of one Mb/s of a target, when its point alone is busy and wants its peak rate
    move_penalty: Floats  # [links] counted as airtime, where a link would take an installed node off its parent
    first_by_parent: Ints  # [nodes + 1]
    links_by_parent: Ints  # [links]
    points: Ints  # The nodes that ask to be served.
    is_point: Bools
    target_mbps: Floats  # [nodes, 2]
    prize: Floats  # For serving a point.
    cost: Floats  # [nodes, 3] by role, beyond what is paid in any case. Infinite if the site cannot take that role.
    rule: Ints  # Of multiplexing.
    max_utilisation: Floats  # The share of a station's time that the search may fill.
    min_hops: Ints  # To a site that could be a donor.
    max_children: Ints
    max_hops: int
    frame: FrameBudget
    budget: float
    wants_second_parent: bool
    is_oversubscribed: bool


class Build(NamedTuple):
    """A solution under search: each node's role and link, with running sums of their loads and costs.

    A relay without a link is an orphan: it keeps its subtree, and waits for a new parent.
    """

    role: Ints
    link: Ints  # To the parent, or NONE.
    child_count: Ints
    carried_mbps: Floats  # [nodes, 2] a point's targets, or those of all points below a station
    access_airtime: Floats  # [nodes, 2] of the links to a station's children
    totals: Floats  # By COST, LOST_PRIZE and AIRTIME.

    @staticmethod
    def empty(problem: SelectionProblem) -> "Build":
        """Return the build in which nothing is built and no point is served."""
        nodes = len(problem.prize)
        return Build(
            role=np.full(nodes, UNBUILT),
            link=np.full(nodes, NONE),
            child_count=np.zeros(nodes, np.int64),
            carried_mbps=problem.target_mbps.copy(),
            access_airtime=np.zeros((nodes, 2)),
            totals=np.array([0.0, problem.prize.sum(), 0.0]),
        )


@inner
def copy_build(source: Build, target: Build) -> None:
    """Overwrite `target` with `source`."""
    for node in range(len(source.role)):
        target.role[node] = source.role[node]
        target.link[node] = source.link[node]
        target.child_count[node] = source.child_count[node]
        for direction in range(2):
            target.carried_mbps[node, direction] = source.carried_mbps[node, direction]
            target.access_airtime[node, direction] = source.access_airtime[node, direction]
    for total in range(len(source.totals)):
        target.totals[total] = source.totals[total]


@inner
def energy(build: Build) -> float:
    """Return what simulated annealing minimises: cost, plus the prizes of unserved points, plus weighted airtime."""
    totals = build.totals
    return float(totals[COST] + totals[LOST_PRIZE] + _AIRTIME_WEIGHT * totals[AIRTIME])


@inner
def _whole_slots(airtime: float, scale: float) -> float:
    return np.ceil(airtime * scale - _AIRTIME_TOLERANCE)  # type: ignore[no-any-return]


@inner
def loads_fit(
    frame: FrameBudget, rule: int, utilisation: float, backhaul_dl: float, backhaul_ul: float, access_dl: float,
    access_ul: float,
) -> bool:  # fmt: skip
    """Whether a station's four loads, given as airtimes, fit in whole slots that are filled to `utilisation`."""
    scale = frame.slots / utilisation
    if frame.has_pattern:
        return (
            backhaul_dl + access_dl <= frame.dl_share * utilisation + _AIRTIME_TOLERANCE
            and backhaul_ul + access_ul <= frame.ul_share * utilisation + _AIRTIME_TOLERANCE
            and _whole_slots(backhaul_dl, scale) + _whole_slots(access_dl, scale) <= frame.dl_slots
            and _whole_slots(backhaul_ul, scale) + _whole_slots(access_ul, scale) <= frame.ul_slots
        )
    if rule == TDM:  # Each load has slots of its own.
        slots = _whole_slots(backhaul_dl, scale) + _whole_slots(backhaul_ul, scale)
        slots += _whole_slots(access_dl, scale) + _whole_slots(access_ul, scale)
    elif rule == SDM:  # The two loads that it sends run at once, as do the two that it receives.
        slots = _whole_slots(max(backhaul_ul, access_dl), scale) + _whole_slots(max(backhaul_dl, access_ul), scale)
    else:  # Under fdm they share the band.
        slots = _whole_slots(backhaul_ul + access_dl, scale) + _whole_slots(backhaul_dl + access_ul, scale)
    return slots <= frame.usable_slots


@inner
def fits_frame(
    problem: SelectionProblem, station: int, backhaul_dl: float, backhaul_ul: float, access_dl: float, access_ul: float
) -> bool:
    """Whether a station's four loads fit its frame at its allowed utilisation."""
    utilisation = problem.max_utilisation[station]
    return loads_fit(problem.frame, problem.rule[station], utilisation, backhaul_dl, backhaul_ul, access_dl, access_ul)


@inner
def passes_peak(problem: SelectionProblem, point: int, access: int, backhaul: int) -> bool:
    """Whether an idle station could pass a point's peak rates between two of its links. A donor's backhaul is NONE."""
    dl_mbps = problem.target_mbps[point, DL]
    ul_mbps = problem.target_mbps[point, UL]
    backhaul_dl = 0.0 if backhaul == NONE else dl_mbps * problem.peak_airtime[backhaul, DL]
    backhaul_ul = 0.0 if backhaul == NONE else ul_mbps * problem.peak_airtime[backhaul, UL]
    access_dl = dl_mbps * problem.peak_airtime[access, DL]
    access_ul = ul_mbps * problem.peak_airtime[access, UL]
    rule = problem.rule[problem.parent[access]]
    return loads_fit(problem.frame, rule, 1.0, backhaul_dl, backhaul_ul, access_dl, access_ul)


@inner
def path_passes_peak(problem: SelectionProblem, build: Build, point: int, link: int) -> bool:
    """Whether every station from a link's parent upward could pass a point's peak rates."""
    while link != NONE:
        backhaul = build.link[problem.parent[link]]
        if not passes_peak(problem, point, link, backhaul):
            return False
        link = backhaul
    return True


@inner
def _add_traffic(problem: SelectionProblem, build: Build, link: int, dl_mbps: float, ul_mbps: float) -> None:
    """Add rates, which may be negative, to every station from a link's parent upward."""
    while link != NONE:
        station = problem.parent[link]
        dl_airtime = dl_mbps * problem.airtime[link, DL]
        ul_airtime = ul_mbps * problem.airtime[link, UL]
        build.access_airtime[station, DL] += dl_airtime
        build.access_airtime[station, UL] += ul_airtime
        build.totals[AIRTIME] += dl_airtime + ul_airtime
        build.carried_mbps[station, DL] += dl_mbps
        build.carried_mbps[station, UL] += ul_mbps
        link = build.link[station]


@inner
def set_role(problem: SelectionProblem, build: Build, site: int, role: int) -> None:
    """Give a site a role, and update the build's cost."""
    build.totals[COST] += problem.cost[site, role] - problem.cost[site, build.role[site]]
    build.role[site] = role


@inner
def attach(problem: SelectionProblem, build: Build, link: int) -> None:
    """Put a link's child on that link, and add its traffic to the stations above. Nothing is checked."""
    node = problem.child[link]
    build.link[node] = link
    build.child_count[problem.parent[link]] += 1
    build.totals[LOST_PRIZE] -= problem.prize[node]
    build.totals[AIRTIME] += problem.move_penalty[link]
    _add_traffic(problem, build, link, build.carried_mbps[node, DL], build.carried_mbps[node, UL])


@inner
def unlink(problem: SelectionProblem, build: Build, node: int) -> int:
    """Undo `attach`, and return the former parent."""
    link = build.link[node]
    _add_traffic(problem, build, link, -build.carried_mbps[node, DL], -build.carried_mbps[node, UL])
    build.link[node] = NONE
    build.child_count[problem.parent[link]] -= 1
    build.totals[LOST_PRIZE] += problem.prize[node]
    build.totals[AIRTIME] -= problem.move_penalty[link]
    return int(problem.parent[link])


@inner
def close_if_idle(problem: SelectionProblem, build: Build, station: int) -> None:
    """Close a station if it has no children, and then each station above it that is left with none."""
    while build.role[station] != UNBUILT and build.child_count[station] == 0:
        set_role(problem, build, station, UNBUILT)
        for direction in range(2):  # Rounding errors would otherwise gather here.
            build.carried_mbps[station, direction] = 0.0
            build.access_airtime[station, direction] = 0.0
        if build.link[station] != NONE:
            station = unlink(problem, build, station)


@inner
def detach(problem: SelectionProblem, build: Build, node: int) -> None:
    """Take a node off its link, if it has one, and close the stations that this leaves idle."""
    if build.link[node] != NONE:
        close_if_idle(problem, build, unlink(problem, build, node))


@inner
def path_price(problem: SelectionProblem, build: Build, link: int, dl_mbps: float, ul_mbps: float, hops: int) -> float:
    """Return the price of more traffic from a link up to its donor, or infinity if it does not fit or reach one.

    Each hop adds its extra airtime * (1 + the station's load / its allowed utilisation), so fuller stations cost more.
    `hops` have been used to reach the link's parent.
    """
    price = 0.0
    while True:
        station = problem.parent[link]
        dl_airtime = dl_mbps * problem.airtime[link, DL]
        ul_airtime = ul_mbps * problem.airtime[link, UL]
        access_dl = build.access_airtime[station, DL] + dl_airtime
        access_ul = build.access_airtime[station, UL] + ul_airtime
        link = build.link[station]
        backhaul_dl = 0.0
        backhaul_ul = 0.0
        if link != NONE:
            backhaul_dl = (build.carried_mbps[station, DL] + dl_mbps) * problem.airtime[link, DL]
            backhaul_ul = (build.carried_mbps[station, UL] + ul_mbps) * problem.airtime[link, UL]
        if hops > problem.max_hops or not fits_frame(problem, station, backhaul_dl, backhaul_ul, access_dl, access_ul):
            return math.inf
        fullness = (access_dl + access_ul + backhaul_dl + backhaul_ul) / problem.max_utilisation[station]
        price += (dl_airtime + ul_airtime) * (1 + fullness)
        if link == NONE:
            return price if build.role[station] == DONOR else math.inf
        hops += 1
