"""A grid of cells that each hold one pattern, and what it is worth to switch one link on or off in a cell.

A link's worth is concave in what it carries. Around its load the slope is its price, and it falls off steeply on
both sides, so the search is pulled toward every link carrying just its load.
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

LINEAR = 0  # As the steepness: a link is worth its price times what it carries.
_KNEE = 0.7  # Below this part of its load, the slope stops rising.
_LEAST_PART = 1e-6


class CellGrid(NamedTuple):
    state: Masks  # [stations, segments]
    first_cell: Ints  # [segments + 1]
    time: Floats  # [cells] as a part of the frame
    useful: Floats  # [cells, stations] the part of that which guards leave
    pattern: Ints  # [cells, stations]
    seated: Ints  # [cells, seats] the link in each seat
    carried: Floats  # [cells, stations] what the pattern's links add to their supply, in Mb/s
    heard: Floats  # [cells, links] by every link, whether it is on or not
    is_on: Bools  # [cells, links]
    keeps_runs: bool  # Whether an uplink's cells in a segment must be neighbours.


class LinkPrices(NamedTuple):
    """Per link."""

    steepness: int
    price: Floats
    load: Floats  # In Mb/s.
    spend: Floats  # What its flows pay over their whole paths. That is the utility at stake if it falls short.
    promised: Floats  # The part of the load that is guaranteed.
    urgency: Floats  # The price of each Mb/s of that which it lacks.
    supply: Floats  # What it carries in all cells.
    worth: Floats
    slope: Floats


class Journal(NamedTuple):
    """The switches since the search last committed itself."""

    cell: Ints
    link: Ints
    size: Ints  # [1]


@inner
def appraise(market: LinkPrices, link: int, supply: float) -> tuple[float, float]:
    """A link's worth at some supply, and the slope there."""
    price = market.price[link]
    load = market.load[link]
    steepness = market.steepness
    if steepness == LINEAR:
        return price * supply, price
    part = max(supply / load, _LEAST_PART)
    per_part = 1.0 / max(part, _KNEE)
    fall = 1.0
    for _ in range(steepness - 1):
        fall *= per_part
    slope = price * fall * per_part
    worth = load * (slope * min(part - _KNEE, 0.0) - price * fall / (steepness - 1))
    if part < 1.0:
        worth += market.spend[link] * (math.log(part) + 1.0 - part)
        slope += market.spend[link] * (1.0 / part - 1.0) / load
    if supply < market.promised[link]:
        urgency = market.urgency[link]
        worth = worth - urgency * (market.promised[link] - supply)
        slope = slope + urgency
    return worth, slope


@inner
def _add_supply(market: LinkPrices, link: int, mbps: float) -> float:
    """Returns the change of worth."""
    before = market.worth[link]
    market.supply[link] += mbps
    market.worth[link], market.slope[link] = appraise(market, link, market.supply[link])
    return float(market.worth[link] - before)


@inner
def useful_time(air: InterferenceGraph, cells: CellGrid, cell: int, link: int) -> float:
    useful = cells.useful[cell, air.parent[link]]
    child = air.child[link]
    return float(cells.time[cell] * (useful if child < 0 else min(useful, cells.useful[cell, child])))


@inner
def is_allowed(air: InterferenceGraph, state: Masks, segment: int, link: int) -> bool:
    if not has_bit(state[air.parent[link], segment], ACCESS_SIDE + air.direction[link]):
        return False
    return bool(air.child[link] < 0 or has_bit(state[air.child[link], segment], air.direction[link]))


@inner
def _neighbours_on(cells: CellGrid, segment: int, cell: int, link: int) -> int:
    before = cell > cells.first_cell[segment] and cells.is_on[cell - 1, link]
    return int(before) + int(cell + 1 < cells.first_cell[segment + 1] and cells.is_on[cell + 1, link])


@inner
def may_leave(air: InterferenceGraph, cells: CellGrid, segment: int, cell: int, link: int) -> bool:
    is_free = not cells.keeps_runs or link == NO_LINK or air.direction[link] == DL
    return is_free or _neighbours_on(cells, segment, cell, link) < 2


@inner
def may_join(air: InterferenceGraph, cells: CellGrid, segment: int, cell: int, link: int) -> bool:
    if not cells.keeps_runs or air.direction[link] == DL or _neighbours_on(cells, segment, cell, link):
        return True
    for other in range(cells.first_cell[segment], cells.first_cell[segment + 1]):
        if cells.pattern[other, air.parent[link]] == link:
            return False
    return True


@inner
def _recarry(air: InterferenceGraph, cells: CellGrid, market: LinkPrices, cell: int, link: int, is_on: bool) -> float:
    mbps = rate_mbps(air, link, cells.heard[cell, link]) * useful_time(air, cells, cell, link) if is_on else 0.0
    change = mbps - cells.carried[cell, air.parent[link]]
    cells.carried[cell, air.parent[link]] = mbps
    return _add_supply(market, link, change)


@inner
def flip(air: InterferenceGraph, cells: CellGrid, market: LinkPrices, cell: int, link: int) -> float:
    """Switch a link off if it is on, or else on; its seats must then be free. Returns the change of all worth."""
    are_on = cells.is_on[cell]
    heard = cells.heard[cell]
    parent = air.parent[link]
    is_on = are_on[link] = not are_on[link]
    cells.pattern[cell, parent] = cells.seated[cell, 2 * parent] = cells.seated[cell, air.child_seat[link]] = (
        link if is_on else NO_LINK
    )
    change = _recarry(air, cells, market, cell, link, is_on)
    sign = 1.0 if is_on else -1.0
    first, end = pairs_of(air, link)
    for pair in range(first, end):
        victim = victim_of(air, pair)
        heard[victim] += sign * inr_of(air, pair)
        if are_on[victim]:
            change += _recarry(air, cells, market, cell, int(np.int64(victim)), True)
    return change


@inner
def noted_flip(
    air: InterferenceGraph, cells: CellGrid, market: LinkPrices, journal: Journal, cell: int, link: int
) -> float:
    journal.cell[journal.size[0]] = cell
    journal.link[journal.size[0]] = link
    journal.size[0] += 1
    return flip(air, cells, market, cell, link)


@inner
def undo(air: InterferenceGraph, cells: CellGrid, market: LinkPrices, journal: Journal, size: int) -> None:
    """Go back to when the journal had a size."""
    while journal.size[0] > size:
        journal.size[0] -= 1
        flip(air, cells, market, journal.cell[journal.size[0]], journal.link[journal.size[0]])


@inner
def harm(
    air: InterferenceGraph, cells: CellGrid, market: LinkPrices, cell: int, link: int, sign: float, enough: float
) -> float:
    """At present slopes, the worth that others lose if a link comes on (1), or gain if it goes off (-1).

    The sum stops once it is past `enough`.
    """
    are_on = cells.is_on[cell]
    heard = cells.heard[cell]
    total = 0.0
    first, end = pairs_of(air, link)
    for pair in range(first, end):
        if are_on[victim_of(air, pair)]:
            victim = int(np.int64(victim_of(air, pair)))
            mbps = rate_mbps(air, victim, heard[victim] + sign * inr_of(air, pair)) * useful_time(
                air, cells, cell, victim
            )
            total += sign * market.slope[victim] * (cells.carried[cell, air.parent[victim]] - mbps)
            if total > enough:
                break
    return total


@inner
def rebuild(air: InterferenceGraph, cells: CellGrid, market: LinkPrices) -> None:
    """Work out all else from the patterns, dropping the links that the states do not allow."""
    for link in range(len(air.direction)):
        market.supply[link] = 0.0
    for segment in range(len(cells.first_cell) - 1):
        for cell in range(cells.first_cell[segment], cells.first_cell[segment + 1]):
            pattern = cells.pattern[cell]
            fill(cells.is_on[cell], False)
            for station in range(len(pattern)):
                cells.seated[cell, 2 * station] = cells.seated[cell, 2 * station + 1] = NO_LINK
                if pattern[station] != NO_LINK and not is_allowed(air, cells.state, segment, pattern[station]):
                    pattern[station] = NO_LINK
            sum_inr(air, pattern, cells.heard[cell])
            for station in range(len(pattern)):
                link = pattern[station]
                cells.carried[cell, station] = 0.0
                if link != NO_LINK:
                    cells.seated[cell, 2 * station] = cells.seated[cell, air.child_seat[link]] = link
                    cells.is_on[cell, link] = True
                    mbps = rate_mbps(air, link, cells.heard[cell, link]) * useful_time(air, cells, cell, link)
                    cells.carried[cell, station] = mbps
                    market.supply[link] += mbps
    for link in range(len(air.direction)):
        _add_supply(market, link, 0.0)
