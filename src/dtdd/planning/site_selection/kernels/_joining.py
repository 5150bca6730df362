"""Join a point or a drifting relay to a build, by the cheapest way through sites that are not yet built."""

import math
from typing import NamedTuple

import numpy as np

from dtdd.core._arrays import Floats, Ints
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
    fits,
    path_price,
    set_role,
)
from dtdd.runtime.jit._decorators import inner

# Places in the counters. A move is one ruin and repair; a search is one joining.
WORK, MOVE, SEARCH, DRAW, WAITING, OPEN = range(6)
_AIRTIME_PRICE = 0.25  # Of a whole frame.
_MOST_SITES = 25  # Once a way is known, no more are looked at.


class Scratch(NamedTuple):
    """Arrays are per node. A stamp says for which move or search an entry holds."""

    counters: Ints
    waiting: Ints  # A list of the nodes to join.
    queued: Ints  # A stamp.
    discount: Floats  # On a site's cost, in this move; infinite where it may not be used.
    discounted: Ints  # Its stamp.
    open: Ints  # A list of the sites that a search has reached and not yet left.
    reached: Ints  # A stamp, which is negative once the site is left.
    via: Ints  # The link by which a site was reached.
    hops: Ints
    price: Floats
    spent: Floats
    key: Floats  # The price, with the least that the site itself adds.

    @staticmethod
    def empty(nodes: int, seed: int) -> "Scratch":
        is_real = ("discount", "price", "spent", "key")
        arrays = (np.zeros(nodes + OPEN + 1, float if name in is_real else np.int64) for name in Scratch._fields)
        scratch = Scratch._make(arrays)
        scratch.counters[MOVE] = scratch.counters[DRAW] = 1 + (seed << 36)
        return scratch


class _Way(NamedTuple):
    """It ends on a link to a built station, or at a site that becomes a donor, or both."""

    price: float
    link: int
    donor: int


@inner
def _cheaper(way: _Way, price: float, link: int, donor: int) -> _Way:
    return _Way(price, link, donor) if price < way.price else way


@inner
def random(scratch: Scratch) -> float:
    scratch.counters[DRAW] += 1
    return hash_uniform(0, scratch.counters[DRAW])


@inner
def discount_of(scratch: Scratch, site: int) -> float:
    return float(scratch.discount[site]) if scratch.discounted[site] == scratch.counters[MOVE] else 1.0


@inner
def set_discount(scratch: Scratch, site: int, discount: float) -> None:
    scratch.discount[site] = discount
    scratch.discounted[site] = scratch.counters[MOVE]


@inner
def _seeming_cost(scratch: Scratch, site: int, cost: float) -> float:
    """Blurred, so that a move that is repeated ends differently."""
    blur = 0.6 + 0.8 * hash_uniform(scratch.counters[MOVE] & 0xFFFFFFFF, site)
    return math.inf if cost == math.inf else cost * blur * discount_of(scratch, site)


@inner
def _reach(problem: SelectionProblem, scratch: Scratch, link: int, price: float, spent: float, best: float) -> None:
    site = problem.parent[link]
    search = scratch.counters[SEARCH]
    key = price + _seeming_cost(scratch, site, min(problem.cost[site, RELAY], problem.cost[site, DONOR]))
    if key >= best or scratch.reached[site] == -search:
        return
    if scratch.reached[site] != search:
        scratch.reached[site] = search
        scratch.open[scratch.counters[OPEN]] = site
        scratch.counters[OPEN] += 1
    elif key >= scratch.key[site]:
        return
    scratch.key[site] = key
    scratch.price[site] = price
    scratch.spent[site] = spent
    scratch.via[site] = link
    scratch.hops[site] = scratch.hops[problem.child[link]] + 1


@inner
def _next_site(scratch: Scratch) -> int:
    """Few sites are ever left, so a scan beats a heap."""
    count = scratch.counters[OPEN]
    first = 0
    for i in range(1, count):
        if scratch.key[scratch.open[i]] < scratch.key[scratch.open[first]]:
            first = i
    site = scratch.open[first]
    scratch.open[first] = scratch.open[count - 1]
    scratch.reached[site] = -scratch.counters[SEARCH]
    scratch.counters[OPEN] -= 1
    scratch.counters[WORK] += count // 4
    return int(site)


@inner
def _promoted(
    problem: SelectionProblem, build: Build, scratch: Scratch, link: int, down: float, up: float, spent: float
) -> float:
    """The price of making a link's parent, which is a relay, into a donor."""
    station = problem.parent[link]
    extra = problem.cost[station, DONOR] - problem.cost[station, RELAY]
    if build.link[station] == NONE or extra == math.inf or spent + extra > problem.budget:
        return math.inf
    if not fits(problem, station, 0.0, 0.0, build.access[station, DL] + down, build.access[station, UL] + up):
        return math.inf
    top = station
    while build.link[top] != NONE:
        top = problem.parent[build.link[top]]
    return _seeming_cost(scratch, station, max(extra, 0.0)) if build.role[top] == DONOR else math.inf


@inner
def _leave(
    problem: SelectionProblem, build: Build, scratch: Scratch, node: int, site: int, may_build: bool, best: _Way
) -> _Way:
    """Try each way onward from a site, for the traffic of `node`. At first the site is that node itself."""
    dl_mbps = build.carried_mbps[node, DL]
    ul_mbps = build.carried_mbps[node, UL]
    price = scratch.price[site]
    spent = scratch.spent[site]
    hops = scratch.hops[site] + 1
    access_dl = build.access[site, DL]
    access_ul = build.access[site, UL]
    if site != node:
        access_dl = dl_mbps * problem.airtime[scratch.via[site], DL]
        access_ul = ul_mbps * problem.airtime[scratch.via[site], UL]
    if not problem.is_point[site]:
        paid = problem.cost[site, build.role[site]]
        as_donor = problem.cost[site, DONOR] - paid
        as_relay = problem.cost[site, RELAY] - paid
        wired = price + _seeming_cost(scratch, site, as_donor)
        if may_build and spent + as_donor <= problem.budget and fits(problem, site, 0.0, 0.0, access_dl, access_ul):
            best = _cheaper(best, wired, NONE, site)
        price = price + _seeming_cost(scratch, site, as_relay)
        spent = spent + as_relay
    if price >= best.price or spent > problem.budget:
        return best
    scratch.counters[WORK] += problem.first_link[site + 1] - problem.first_link[site]
    for link in range(problem.first_link[site], problem.first_link[site + 1]):
        parent = problem.parent[link]
        is_built = build.role[parent] != UNBUILT
        if not (is_built or may_build) or hops + problem.least_hops[parent] > problem.max_hops:
            continue
        down = dl_mbps * problem.airtime[link, DL]
        up = ul_mbps * problem.airtime[link, UL]
        onward = price + _AIRTIME_PRICE * (down + up)
        if onward >= best.price or build.children[parent] >= problem.most_children[parent]:
            continue
        if discount_of(scratch, parent) == math.inf:
            continue
        if not problem.is_point[site] and not fits(problem, site, down, up, access_dl, access_ul):
            continue
        if not is_built:
            _reach(problem, scratch, link, onward + _AIRTIME_PRICE * (down + up), spent, best.price)
            continue
        scratch.counters[WORK] += 4
        along = path_price(problem, build, link, dl_mbps, ul_mbps, hops)
        if along < math.inf:
            best = _cheaper(best, price + _AIRTIME_PRICE * along * (0.8 + 0.4 * random(scratch)), link, NONE)
        elif may_build:
            best = _cheaper(best, onward + _promoted(problem, build, scratch, link, down, up, spent), link, parent)
    return best


@inner
def _take(problem: SelectionProblem, build: Build, scratch: Scratch, node: int, way: _Way) -> None:
    """From the top down, so that the traffic is added once."""
    if way.donor != NONE:
        set_role(problem, build, way.donor, DONOR)
    link = way.link if way.link != NONE else NONE if way.donor == node else scratch.via[way.donor]
    while link != NONE:
        site = problem.child[link]
        if site != node:
            set_role(problem, build, site, RELAY)
        attach(problem, build, link)
        link = NONE if site == node else scratch.via[site]
    if way.donor != NONE:
        detach(problem, build, way.donor)


@inner
def join(problem: SelectionProblem, build: Build, scratch: Scratch, node: int, may_build: bool) -> bool:
    scratch.counters[SEARCH] += 1
    scratch.counters[OPEN] = scratch.hops[node] = 0
    scratch.price[node] = 0.0
    scratch.spent[node] = build.totals[COST]
    best = _Way(math.inf, NONE, NONE)
    site = node
    sites = 0
    while True:
        best = _leave(problem, build, scratch, node, site, may_build, best)
        sites += 1
        if scratch.counters[OPEN] == 0 or (sites > _MOST_SITES and best.price < math.inf):
            break
        site = _next_site(scratch)
        if scratch.key[site] >= best.price:
            break
    if best.price < math.inf:
        _take(problem, build, scratch, node, best)
    return best.price < math.inf
