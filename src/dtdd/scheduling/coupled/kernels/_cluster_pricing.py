"""The pricing problem within a cluster of stations: which of its activation sets earns most at given link prices.

A set is written as a choice [places]: for each parent, one of its links, or NO_LINK.
"""

from typing import NamedTuple

import numpy as np

from dtdd.core._arrays import Floats, Ints
from dtdd.core.kernels._tools import copy, fill, wrap_index
from dtdd.radio.interference.kernels._graph import NO_LINK, InterferenceGraph, rate_mbps
from dtdd.runtime._stop import KEEP_GOING
from dtdd.runtime.jit._decorators import inner, kernel

_WORK_PER_LEVEL = 4  # A unit of work is about one logarithm.
_MIN_GAIN = 1 + 1e-9


class ClusterLinks(NamedTuple):
    """The links that touch a cluster, sorted by parent. Each parent is a place in an activation set."""

    link: Ints  # [links] its number in the graph
    first_link: Ints  # [places + 1]
    pair_inr: Floats  # [victims, interferers] infinite where the two cannot be on air together


@inner
def _rate_beside(graph: InterferenceGraph, cluster: ClusterLinks, choice: Ints, link: int) -> float:
    """A link's rate while those of a choice are on air."""
    inr_sum = 0.0
    for other in choice:
        if other != NO_LINK:
            inr_sum += cluster.pair_inr[link, other]
    return rate_mbps(graph, cluster.link[link], inr_sum)


@inner
def _revenue(graph: InterferenceGraph, cluster: ClusterLinks, price: Floats, choice: Ints) -> float:
    total = 0.0
    for link in choice:
        if link != NO_LINK:
            total += price[link] * _rate_beside(graph, cluster, choice, link)
    return total


@inner
def _improve_place(
    graph: InterferenceGraph, cluster: ClusterLinks, price: Floats, choice: Ints, place: int, scratch: Ints
) -> bool:
    """Give a place its best link or none, and drop any link that this one excludes. Returns whether that gained."""
    others = scratch[0]
    trial = scratch[1]
    first_revenue = _revenue(graph, cluster, price, choice)
    copy(choice, others)
    others[place] = NO_LINK
    revenue_of_others = _revenue(graph, cluster, price, others)
    best_revenue = first_revenue
    if revenue_of_others >= best_revenue:
        best_revenue = revenue_of_others
        choice[place] = NO_LINK
    for link in range(cluster.first_link[place], cluster.first_link[place + 1]):
        if revenue_of_others + price[link] * rate_mbps(graph, cluster.link[link], 0.0) <= best_revenue:
            continue
        for i, other in enumerate(others):
            trial[i] = other if other != NO_LINK and cluster.pair_inr[link, other] < np.inf else NO_LINK
        if revenue_of_others + price[link] * _rate_beside(graph, cluster, trial, link) <= best_revenue:
            continue
        trial[place] = link
        revenue = _revenue(graph, cluster, price, trial)
        if revenue > best_revenue:
            best_revenue = revenue
            copy(trial, choice)
    return best_revenue > first_revenue * _MIN_GAIN


@kernel
def improve_choices(
    graph: InterferenceGraph, cluster: ClusterLinks, price: Floats, choices: Ints, passes: int
) -> Floats:
    """Improve each of some choices [sets, places] in place by local search, and return the rates in them."""
    places = choices.shape[1]
    scratch = np.empty((2, places), np.int64)
    rates_mbps = np.empty(choices.shape)
    for number, choice in enumerate(choices):
        for _ in range(passes):
            has_gained = False
            for i in range(places):
                place = wrap_index(number % places + i, places)
                has_gained |= _improve_place(graph, cluster, price, choice, place, scratch)
            if not has_gained:
                break
        for place, link in enumerate(choice):
            rates_mbps[number, place] = 0.0 if link == NO_LINK else _rate_beside(graph, cluster, choice, link)
    return rates_mbps


class _Search(NamedTuple):
    """A depth-first search, which has a level for each link that is on air so far."""

    graph: InterferenceGraph
    cluster: ClusterLinks
    price: Floats  # [links]
    alone: Floats  # [links] what each earns by itself
    on_air: Ints  # [levels]
    place: Ints  # [levels] the place that each is trying
    link: Ints  # [levels] and the next link there
    revenue: Floats  # [levels] what the links before it earn
    inr_sum: Floats  # [levels, links] what they give every link
    max_tail: Floats  # [levels, places + 1] the most that the places from each one on can add to them
    best_on_air: Ints  # [places]


@inner
def _earned(search: _Search, link: int, inr_sum: float) -> float:
    if inr_sum == np.inf:
        return 0.0
    return float(search.price[link] * rate_mbps(search.graph, search.cluster.link[link], inr_sum))


@inner
def _revenue_with(search: _Search, level: int, hurdle: float) -> float:
    """What the links up to a level earn, with that level's own; or minus infinity if it plainly misses `hurdle`."""
    link = search.on_air[level]
    inr_sum = search.inr_sum[level]
    revenue = _earned(search, link, inr_sum[link])
    if revenue == 0.0 or search.revenue[level] + revenue <= hurdle:
        return -np.inf
    for other in search.on_air[:level]:
        revenue += _earned(search, other, inr_sum[other] + search.cluster.pair_inr[other, link])
    return revenue


@inner
def _descend(search: _Search, level: int, revenue: float) -> int:
    """Put a level's link on air, and start the next level at the next place. Returns the work."""
    first_link = search.cluster.first_link
    next_place = search.place[level] + 1
    search.revenue[level + 1] = revenue
    search.place[level + 1] = next_place
    search.link[level + 1] = first_link[next_place]
    inr_sum = search.inr_sum[level + 1]
    for victim in range(len(inr_sum)):
        inr_sum[victim] = search.inr_sum[level, victim] + search.cluster.pair_inr[victim, search.on_air[level]]
    work = _WORK_PER_LEVEL
    max_tail = search.max_tail[level + 1]
    for place in range(len(first_link) - 2, next_place - 1, -1):
        most = 0.0
        for link in range(first_link[place], first_link[place + 1]):
            if search.alone[link] <= most or most + max_tail[place + 1] >= search.max_tail[level, place]:
                break
            most = max(most, _earned(search, link, inr_sum[link]))
            work += 1
        max_tail[place] = min(search.max_tail[level, place], most + max_tail[place + 1])
    return work


@inner
def _solve_suffix(search: _Search, first: int, max_work: int) -> int:
    """Find the most that the places from `first` on can earn, given that of each shorter suffix. Returns the work."""
    first_link = search.cluster.first_link
    best = search.max_tail[0, first + 1]
    search.max_tail[0, first] = np.inf
    search.place[0] = first
    search.link[0] = first_link[first]
    level = 0
    work = 0
    while level >= 0 and work < max_work:
        place = search.place[level]
        if search.revenue[level] + search.max_tail[level, place] <= best:
            level -= 1
            continue
        link = search.link[level]
        hurdle = best - search.max_tail[level, place + 1]
        if link == first_link[place + 1] or search.revenue[level] + search.alone[link] <= hurdle:
            search.place[level] = place + 1
            search.link[level] = first_link[place + 1]
            continue
        search.link[level] = link + 1
        search.on_air[level] = link
        revenue = _revenue_with(search, level, hurdle)
        work += 1 if revenue == -np.inf else 1 + level
        if revenue > best:
            best = revenue
            fill(search.best_on_air, NO_LINK)
            copy(search.on_air[: level + 1], search.best_on_air)
        if revenue > hurdle:
            work += _descend(search, level, revenue)
            level += 1
    search.max_tail[0, first] = best
    return work


@kernel
def best_revenue(
    graph: InterferenceGraph, cluster: ClusterLinks, price: Floats, max_work: int, stop: Ints
) -> tuple[float, Ints, int]:
    """A bound on what any set earns, the links of the best one found, and the work: by Russian-doll search.

    Links that join a set only lower the others' rates. So the best of each suffix of the places bounds the tail of
    every longer one. The bound is exact unless the work runs out; each place left then counts for its best link alone.
    Each place's links must be sorted by what they earn alone, most first.
    """
    places = len(cluster.first_link) - 1
    search = _Search(
        graph=graph,
        cluster=cluster,
        price=price,
        alone=np.empty(len(price)),
        on_air=np.empty(places + 1, np.int64),
        place=np.empty(places + 1, np.int64),
        link=np.empty(places + 1, np.int64),
        revenue=np.empty(places + 1),
        inr_sum=np.empty((places + 1, len(price))),
        max_tail=np.empty((places + 1, places + 1)),
        best_on_air=np.empty(places, np.int64),
    )
    for link in range(len(price)):
        search.alone[link] = _earned(search, link, 0.0)
    fill(search.inr_sum[0], 0.0)
    fill(search.max_tail, 0.0)
    fill(search.best_on_air, NO_LINK)
    search.revenue[0] = 0.0
    suffix_best = search.max_tail[0]
    work = 0
    for first in range(places - 1, -1, -1):
        if stop[0] != KEEP_GOING:
            work = max_work
        work += _solve_suffix(search, first, max_work - work)
        if work >= max_work:
            suffix_best[first] = suffix_best[first + 1] + search.alone[cluster.first_link[first]]
    return float(suffix_best[0]), search.best_on_air, work
