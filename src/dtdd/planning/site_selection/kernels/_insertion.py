"""Cheapest insertion: join a point or an orphaned relay to a build, by Dijkstra's search through unbuilt sites.

A path's price is what its new stations seem to cost, plus a charge for the airtime that it takes.
"""

import math
from typing import NamedTuple

from dtdd.core.kernels._tools import hash_uniform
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
    detach,
    fits_frame,
    passes_peak,
    path_passes_peak,
    path_price,
    set_role,
)
from dtdd.planning.site_selection.kernels._workspace import (
    FRONTIER_SIZE,
    INSERTION,
    MOVE,
    WORK,
    ChainWorkspace,
    cost_factor_of,
    random,
)
from dtdd.runtime.jit._decorators import inner

_AIRTIME_PRICE = 0.25  # Of a whole frame.
_MAX_EXPANSIONS = 25  # Once a path is known, no more sites are expanded.


class _PathEnd(NamedTuple):
    """How a path ends: on a link to a built station, or at a site that becomes a donor, or both."""

    price: float
    link: int
    new_donor: int


@inner
def _cheaper(best: _PathEnd, price: float, link: int, new_donor: int) -> _PathEnd:
    return _PathEnd(price, link, new_donor) if price < best.price else best


@inner
def _perturbed_cost(workspace: ChainWorkspace, site: int, cost: float) -> float:
    """Return a cost times this move's factor for the site, with noise so that a repeated move ends differently."""
    noise = 0.6 + 0.8 * hash_uniform(workspace.counters[MOVE] & 0xFFFFFFFF, site)
    return math.inf if cost == math.inf else cost * noise * cost_factor_of(workspace, site)


@inner
def _reach_site(
    problem: SelectionProblem, workspace: ChainWorkspace, link: int, price: float, build_cost: float, best_price: float
) -> None:
    """Record a path to a link's unbuilt parent, if it is the cheapest so far and might beat `best_price`."""
    site = problem.parent[link]
    stamp = workspace.counters[INSERTION]
    priority = price + _perturbed_cost(workspace, site, min(problem.cost[site, RELAY], problem.cost[site, DONOR]))
    if priority >= best_price or workspace.reached_stamp[site] == -stamp:
        return
    if workspace.reached_stamp[site] != stamp:
        workspace.reached_stamp[site] = stamp
        workspace.frontier[workspace.counters[FRONTIER_SIZE]] = site
        workspace.counters[FRONTIER_SIZE] += 1
    elif priority >= workspace.priority[site]:
        return
    workspace.priority[site] = priority
    workspace.price[site] = price
    workspace.build_cost[site] = build_cost
    workspace.reached_by[site] = link
    workspace.hops[site] = workspace.hops[problem.child[link]] + 1


@inner
def _pop_cheapest(workspace: ChainWorkspace) -> int:
    """Remove and return the frontier's site of lowest priority. Few are ever removed, so a scan beats a heap."""
    size = workspace.counters[FRONTIER_SIZE]
    cheapest = 0
    for i in range(1, size):
        if workspace.priority[workspace.frontier[i]] < workspace.priority[workspace.frontier[cheapest]]:
            cheapest = i
    site = workspace.frontier[cheapest]
    workspace.frontier[cheapest] = workspace.frontier[size - 1]
    workspace.reached_stamp[site] = -workspace.counters[INSERTION]
    workspace.counters[FRONTIER_SIZE] -= 1
    workspace.counters[WORK] += size // 4
    return int(site)


@inner
def _promotion_price(
    problem: SelectionProblem,
    build: Build,
    workspace: ChainWorkspace,
    station: int,
    dl_airtime: float,
    ul_airtime: float,
    build_cost: float,
) -> float:
    """Return the price of making a relay into a donor that takes more access airtime, or infinity if it cannot be."""
    extra_cost = problem.cost[station, DONOR] - problem.cost[station, RELAY]
    if build.link[station] == NONE or extra_cost == math.inf or build_cost + extra_cost > problem.budget:
        return math.inf
    access_dl = build.access_airtime[station, DL] + dl_airtime
    access_ul = build.access_airtime[station, UL] + ul_airtime
    if not fits_frame(problem, station, 0.0, 0.0, access_dl, access_ul):
        return math.inf
    root = station
    while build.link[root] != NONE:
        root = problem.parent[build.link[root]]
    return _perturbed_cost(workspace, station, max(extra_cost, 0.0)) if build.role[root] == DONOR else math.inf


@inner
def _expand(
    problem: SelectionProblem, build: Build, workspace: ChainWorkspace, node: int, site: int, may_build: bool,
    best: _PathEnd,
) -> _PathEnd:  # fmt: skip
    """Try each step onward from a site, for the traffic of `node`, and return the best path's end so far.

    At first the site is that node itself. Under oversubscription the node is a point.
    """
    dl_mbps = build.carried_mbps[node, DL]
    ul_mbps = build.carried_mbps[node, UL]
    price = workspace.price[site]
    build_cost = workspace.build_cost[site]
    hops = workspace.hops[site] + 1
    access_dl = build.access_airtime[site, DL]
    access_ul = build.access_airtime[site, UL]
    if site != node:
        access_dl = dl_mbps * problem.airtime[workspace.reached_by[site], DL]
        access_ul = ul_mbps * problem.airtime[workspace.reached_by[site], UL]
    if not problem.is_point[site]:  # The path ends here at a new donor, or else goes on from a relay.
        donor_cost = problem.cost[site, DONOR] - problem.cost[site, build.role[site]]
        relay_cost = problem.cost[site, RELAY] - problem.cost[site, build.role[site]]
        may_be_donor = may_build and build_cost + donor_cost <= problem.budget
        if may_be_donor and problem.is_oversubscribed:
            may_be_donor = passes_peak(problem, node, workspace.reached_by[site], NONE)
        if may_be_donor and fits_frame(problem, site, 0.0, 0.0, access_dl, access_ul):
            best = _cheaper(best, price + _perturbed_cost(workspace, site, donor_cost), NONE, site)
        price = price + _perturbed_cost(workspace, site, relay_cost)
        build_cost = build_cost + relay_cost
    if price >= best.price or build_cost > problem.budget:
        return best
    workspace.counters[WORK] += problem.first_link[site + 1] - problem.first_link[site]
    for link in range(problem.first_link[site], problem.first_link[site + 1]):
        parent = problem.parent[link]
        is_built = build.role[parent] != UNBUILT
        if not (is_built or may_build) or hops + problem.min_hops[parent] > problem.max_hops:
            continue
        dl_airtime = dl_mbps * problem.airtime[link, DL]
        ul_airtime = ul_mbps * problem.airtime[link, UL]
        link_price = _AIRTIME_PRICE * (dl_airtime + ul_airtime)
        move_price = _AIRTIME_PRICE * problem.move_penalty[link]
        price_at_parent = price + link_price + move_price
        if price_at_parent >= best.price or build.child_count[parent] >= problem.max_children[parent]:
            continue
        if cost_factor_of(workspace, parent) == math.inf:
            continue
        if not problem.is_point[site] and not fits_frame(problem, site, dl_airtime, ul_airtime, access_dl, access_ul):
            continue
        relays_a_peak = problem.is_oversubscribed and site != node
        if relays_a_peak and not passes_peak(problem, node, workspace.reached_by[site], link):
            continue
        if not is_built:
            _reach_site(problem, workspace, link, price_at_parent + link_price, build_cost, best.price)
            continue
        workspace.counters[WORK] += 4
        upstream = path_price(problem, build, link, dl_mbps, ul_mbps, hops)
        if upstream < math.inf and (not problem.is_oversubscribed or path_passes_peak(problem, build, node, link)):
            upstream_price = _AIRTIME_PRICE * upstream * (0.8 + 0.4 * random(workspace))
            best = _cheaper(best, price + upstream_price + move_price, link, NONE)
        elif may_build and (not problem.is_oversubscribed or passes_peak(problem, node, link, NONE)):
            promotion = _promotion_price(problem, build, workspace, parent, dl_airtime, ul_airtime, build_cost)
            best = _cheaper(best, price_at_parent + promotion, link, parent)
    return best


@inner
def _build_path(problem: SelectionProblem, build: Build, workspace: ChainWorkspace, node: int, end: _PathEnd) -> None:
    """Build the path that the search found for a node. It goes from the top down, so that traffic is added once."""
    if end.new_donor != NONE:
        set_role(problem, build, end.new_donor, DONOR)
    link = end.link
    if link == NONE and end.new_donor != node:
        link = workspace.reached_by[end.new_donor]
    while link != NONE:
        site = problem.child[link]
        if site != node:
            set_role(problem, build, site, RELAY)
        attach(problem, build, link)
        link = NONE if site == node else workspace.reached_by[site]
    if end.new_donor != NONE:  # A relay that was promoted gives up its backhaul.
        detach(problem, build, end.new_donor)


@inner
def insert_node(problem: SelectionProblem, build: Build, workspace: ChainWorkspace, node: int, may_build: bool) -> bool:
    """Join a point or an orphaned relay to the build by the cheapest path found, and return whether there was one.

    Without `may_build`, no station is built or promoted for it.
    """
    workspace.counters[INSERTION] += 1
    workspace.counters[FRONTIER_SIZE] = 0
    workspace.hops[node] = 0
    workspace.price[node] = 0.0
    workspace.build_cost[node] = build.totals[COST]
    best = _PathEnd(math.inf, NONE, NONE)
    site = node
    expansions = 0
    while True:
        best = _expand(problem, build, workspace, node, site, may_build, best)
        expansions += 1
        if workspace.counters[FRONTIER_SIZE] == 0 or (expansions > _MAX_EXPANSIONS and best.price < math.inf):
            break
        site = _pop_cheapest(workspace)
        if workspace.priority[site] >= best.price:
            break
    if best.price < math.inf:
        _build_path(problem, build, workspace, node, best)
    return best.price < math.inf
