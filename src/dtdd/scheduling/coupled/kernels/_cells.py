"""A time-frequency grid whose cells each hold one activation set, and the value of switching a link in a cell.

A link's value is concave in its supply. At its load the slope is its price, and the slope falls steeply with the
supply, so the search is pulled toward every link carrying just its load.
"""

import math
from typing import NamedTuple

import numpy as np

from dtdd.core._arrays import Bools, Floats, Ints, Masks
from dtdd.core.kernels._tools import fill, has_bit
from dtdd.model._names import DL
from dtdd.model.frame._loads import ACCESS_SIDE
from dtdd.radio.interference.kernels._graph import (
    NO_LINK,
    InterferenceGraph,
    inr_of,
    pairs_of,
    rate_mbps,
    sum_inr,
    victim_of,
)
from dtdd.runtime.jit._decorators import inner

LINEAR = 0  # The steepness at which a link's value is its price times its supply.
_KNEE = 0.7  # Below this ratio of supply to load, the slope stops rising.
_MIN_SUPPLY_RATIO = 1e-6


class CellGrid(NamedTuple):
    """The local search's working schedule. A cell is one subband in one slot segment."""

    state: Masks  # [stations, segments]
    first_cell: Ints  # [segments + 1]
    time: Floats  # [cells] as a part of the frame
    useful: Floats  # [cells, stations] the part of that which guards leave
    active: Ints  # [cells, stations] each cell's activation set
    seated: Ints  # [cells, seats] the link in each seat
    carried_mbps: Floats  # [cells, stations] what the active links add to their supply
    inr_sum: Floats  # [cells, links] at every link, whether it is on or not
    is_on: Bools  # [cells, links]
    contiguous_uplink: bool  # Whether an uplink's cells in a segment must be neighbours.


class LinkPrices(NamedTuple):
    """What each link's supply is valued at. All arrays are [links], and the search keeps the last three current."""

    steepness: int  # The slope falls as the supply to this power.
    price: Floats
    load_mbps: Floats
    stake: Floats  # What its flows pay over their whole paths: the utility at stake if it falls short.
    guaranteed_mbps: Floats
    urgency: Floats  # The extra price of each guaranteed Mb/s that it lacks.
    supply_mbps: Floats  # What it carries in all cells.
    value: Floats
    slope: Floats


class FlipJournal(NamedTuple):
    """The flips since the search last committed itself, so that they can be undone."""

    cell: Ints
    link: Ints
    size: Ints  # [1]


@inner
def link_value(prices: LinkPrices, link: int, supply_mbps: float) -> tuple[float, float]:
    """A link's value at some supply, and the slope there.

    With r = supply / load, the slope is price / max(r, knee) ** steepness. Below the load it gains
    stake * (1 / r - 1) / load, and below the guarantee, the urgency.
    """
    price = prices.price[link]
    load_mbps = prices.load_mbps[link]
    steepness = prices.steepness
    if steepness == LINEAR:
        return price * supply_mbps, price
    ratio = max(supply_mbps / load_mbps, _MIN_SUPPLY_RATIO)
    inverse = 1.0 / max(ratio, _KNEE)
    fall = 1.0
    for _ in range(steepness - 1):
        fall *= inverse
    slope = price * fall * inverse
    value = load_mbps * (slope * min(ratio - _KNEE, 0.0) - price * fall / (steepness - 1))
    if ratio < 1.0:
        value += prices.stake[link] * (math.log(ratio) + 1.0 - ratio)
        slope += prices.stake[link] * (1.0 / ratio - 1.0) / load_mbps
    if supply_mbps < prices.guaranteed_mbps[link]:
        urgency = prices.urgency[link]
        value -= urgency * (prices.guaranteed_mbps[link] - supply_mbps)
        slope += urgency
    return value, slope


@inner
def _add_supply(prices: LinkPrices, link: int, mbps: float) -> float:
    """Add to a link's supply, and return the change in its value."""
    before = prices.value[link]
    prices.supply_mbps[link] += mbps
    prices.value[link], prices.slope[link] = link_value(prices, link, prices.supply_mbps[link])
    return float(prices.value[link] - before)


@inner
def useful_time(graph: InterferenceGraph, cells: CellGrid, cell: int, link: int) -> float:
    """The part of the frame that a cell gives a link, after the guards at both of its ends."""
    useful = cells.useful[cell, graph.parent[link]]
    child = graph.child[link]
    return float(cells.time[cell] * (useful if child < 0 else min(useful, cells.useful[cell, child])))


@inner
def is_allowed(graph: InterferenceGraph, state: Masks, segment: int, link: int) -> bool:
    """Whether the states of both ends of a link let it run in a segment."""
    if not has_bit(state[graph.parent[link], segment], ACCESS_SIDE + graph.direction[link]):
        return False
    return bool(graph.child[link] < 0 or has_bit(state[graph.child[link], segment], graph.direction[link]))


@inner
def _neighbours_on(cells: CellGrid, segment: int, cell: int, link: int) -> int:
    """In how many of the two adjacent subbands a link is on."""
    below = cell > cells.first_cell[segment] and cells.is_on[cell - 1, link]
    above = cell + 1 < cells.first_cell[segment + 1] and cells.is_on[cell + 1, link]
    return int(below) + int(above)


@inner
def may_leave(graph: InterferenceGraph, cells: CellGrid, segment: int, cell: int, link: int) -> bool:
    """Whether a link can go off in a cell without cutting a contiguous uplink allocation in two."""
    is_free = not cells.contiguous_uplink or link == NO_LINK or graph.direction[link] == DL
    return is_free or _neighbours_on(cells, segment, cell, link) < 2


@inner
def may_join(graph: InterferenceGraph, cells: CellGrid, segment: int, cell: int, link: int) -> bool:
    """Whether a link can come on in a cell and leave its uplink allocation contiguous."""
    if not cells.contiguous_uplink or graph.direction[link] == DL or _neighbours_on(cells, segment, cell, link):
        return True
    for other_cell in range(cells.first_cell[segment], cells.first_cell[segment + 1]):
        if cells.active[other_cell, graph.parent[link]] == link:
            return False
    return True


@inner
def _carried_mbps(graph: InterferenceGraph, cells: CellGrid, cell: int, link: int, inr_sum: float) -> float:
    return rate_mbps(graph, link, inr_sum) * useful_time(graph, cells, cell, link)


@inner
def _update_carried(
    graph: InterferenceGraph, cells: CellGrid, prices: LinkPrices, cell: int, link: int, is_on: bool
) -> float:
    """Recompute what a link carries in a cell, and return the change in its value."""
    mbps = _carried_mbps(graph, cells, cell, link, cells.inr_sum[cell, link]) if is_on else 0.0
    change_mbps = mbps - cells.carried_mbps[cell, graph.parent[link]]
    cells.carried_mbps[cell, graph.parent[link]] = mbps
    return _add_supply(prices, link, change_mbps)


@inner
def _flip(graph: InterferenceGraph, cells: CellGrid, prices: LinkPrices, cell: int, link: int) -> float:
    are_on = cells.is_on[cell]
    inr_sum = cells.inr_sum[cell]
    parent = graph.parent[link]
    is_on = not are_on[link]
    are_on[link] = is_on
    occupant = link if is_on else NO_LINK
    cells.active[cell, parent] = occupant
    cells.seated[cell, 2 * parent] = occupant
    cells.seated[cell, graph.child_seat[link]] = occupant
    change = _update_carried(graph, cells, prices, cell, link, is_on)
    sign = 1.0 if is_on else -1.0
    first, end = pairs_of(graph, link)
    for pair in range(first, end):
        victim = victim_of(graph, pair)
        inr_sum[victim] += sign * inr_of(graph, pair)
        if are_on[victim]:
            change += _update_carried(graph, cells, prices, cell, int(np.int64(victim)), True)
    return change


@inner
def flip(
    graph: InterferenceGraph, cells: CellGrid, prices: LinkPrices, journal: FlipJournal, cell: int, link: int
) -> float:
    """Switch a link off in a cell if it is on, or else on, and return the change in all links' value.

    To come on, its seats must be free. The flip is entered in the journal.
    """
    journal.cell[journal.size[0]] = cell
    journal.link[journal.size[0]] = link
    journal.size[0] += 1
    return _flip(graph, cells, prices, cell, link)


@inner
def undo(graph: InterferenceGraph, cells: CellGrid, prices: LinkPrices, journal: FlipJournal, size: int) -> None:
    """Take back the latest flips, until the journal has a given size."""
    while journal.size[0] > size:
        journal.size[0] -= 1
        _flip(graph, cells, prices, journal.cell[journal.size[0]], journal.link[journal.size[0]])


@inner
def interference_cost(
    graph: InterferenceGraph, cells: CellGrid, prices: LinkPrices, cell: int, link: int, sign: float, cutoff: float
) -> float:
    """At present slopes, the value that other links lose if a link comes on (`sign` 1), or gain if it goes off (-1).

    The sum stops once it is past `cutoff`.
    """
    are_on = cells.is_on[cell]
    inr_sum = cells.inr_sum[cell]
    cost = 0.0
    first, end = pairs_of(graph, link)
    for pair in range(first, end):
        if are_on[victim_of(graph, pair)]:
            victim = int(np.int64(victim_of(graph, pair)))
            mbps = _carried_mbps(graph, cells, cell, victim, inr_sum[victim] + sign * inr_of(graph, pair))
            cost += sign * prices.slope[victim] * (cells.carried_mbps[cell, graph.parent[victim]] - mbps)
            if cost > cutoff:
                break
    return cost


@inner
def _rebuild_cell(graph: InterferenceGraph, cells: CellGrid, prices: LinkPrices, segment: int, cell: int) -> None:
    active = cells.active[cell]
    fill(cells.is_on[cell], False)
    fill(cells.seated[cell], NO_LINK)
    for station in range(len(active)):
        if active[station] != NO_LINK and not is_allowed(graph, cells.state, segment, active[station]):
            active[station] = NO_LINK
    sum_inr(graph, active, cells.inr_sum[cell])
    for station in range(len(active)):
        link = active[station]
        cells.carried_mbps[cell, station] = 0.0
        if link != NO_LINK:
            cells.seated[cell, 2 * station] = link
            cells.seated[cell, graph.child_seat[link]] = link
            cells.is_on[cell, link] = True
            mbps = _carried_mbps(graph, cells, cell, link, cells.inr_sum[cell, link])
            cells.carried_mbps[cell, station] = mbps
            prices.supply_mbps[link] += mbps


@inner
def rebuild(graph: InterferenceGraph, cells: CellGrid, prices: LinkPrices) -> None:
    """Derive seats, INRs, supplies and values from the activation sets. Links that the states forbid are dropped."""
    fill(prices.supply_mbps, 0.0)
    for segment in range(len(cells.first_cell) - 1):
        for cell in range(cells.first_cell[segment], cells.first_cell[segment + 1]):
            _rebuild_cell(graph, cells, prices, segment, cell)
    for link in range(len(graph.direction)):
        _add_supply(prices, link, 0.0)
