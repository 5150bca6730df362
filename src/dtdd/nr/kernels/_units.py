"""Whole units of a segment, which are resource blocks or symbols, and the grants that hold them.

A grant is one run of units. An fdm relay's backhaul lies wherever its parent put it, which leaves the relay a gap on
either side. So each station has two gaps in each segment, and a grant lies within one.
"""

import math
from typing import NamedTuple

from dtdd.core._arrays import Floats, Ints
from dtdd.core.kernels._tools import has
from dtdd.model._names import DL, FDM, UL
from dtdd.model.frame._loads import ACCESS_SIDE
from dtdd.model.network._tree import Tree
from dtdd.model.schedule._layout import FrameGrid
from dtdd.runtime.jit._decorators import inner

BY_SYMBOL = 0  # As the number of blocks.
NO_GRANT = -1
LINK, SEGMENT, GAP, START, COUNT, EARLIER = range(6)  # A grant's columns. The last is its link's grant before.


class Carrier(NamedTuple):
    blocks: int  # In the band, or BY_SYMBOL.
    guard: Ints  # [stations, segments] symbols lost at the start
    floor: Ints  # [stations, segments] the first unit that guards and control signals leave
    least_dl_symbols: int
    is_contiguous: bool  # Whether an uplink must keep to one run in a segment.


class Units(NamedTuple):
    """Links are numbered as in Grants."""

    carrier: Carrier
    start: Ints  # [stations, segments, 2] of what is still unplaced in each gap
    free: Ints  # [stations, segments, 2]
    grants: Ints  # [most, columns]
    size: Ints  # [1] how many grants there are
    last: Ints  # [links] each one's newest grant
    carried: Floats  # [links] symbols of the whole band


@inner
def ends_of(tree: Tree, link: int) -> tuple[int, int, int]:
    """Its station, the relay that it leads to or -1, and its direction."""
    flow = link - 2 * len(tree.parent)
    if flow < 0:
        return tree.parent[link // 2], link // 2, link % 2
    return tree.station[flow], -1, tree.direction[flow]


@inner
def _room(units: Units, station: int, child: int, segment: int, gap: int) -> int:
    """Relays are placed from the top, latest first, so each must leave what lies below its own floor."""
    below = units.carrier.floor[child, segment] - units.start[station, segment, gap] if child >= 0 else 0
    return int(units.free[station, segment, gap] - max(below, 0))


@inner
def _where(units: Units, link: int, station: int, child: int, segment: int, may_split: bool) -> tuple[int, int]:
    """The link's grant that can grow, or NO_GRANT, and the gap to use; -1 if there is none."""
    grant = units.last[link]
    taken = -1
    while grant != NO_GRANT:
        if units.grants[grant, SEGMENT] == segment:
            gap = units.grants[grant, GAP]
            if not may_split or taken >= 0 or _room(units, station, child, segment, gap) > 0:
                return grant, gap
            taken = gap
        grant = units.grants[grant, EARLIER]
    if taken >= 0:
        return NO_GRANT, 1 - taken
    return NO_GRANT, int(_room(units, station, child, segment, 1) > _room(units, station, child, segment, 0))


@inner
def give(tree: Tree, grid: FrameGrid, units: Units, link: int, segment: int, wanted: float, most: int) -> int:
    """Give a link about `most` units of a segment at most, toward carrying `wanted` in all. Returns how many."""
    (station, child, direction) = ends_of(tree, link)
    carrier = units.carrier
    if not has(grid.allowed[station, segment], ACCESS_SIDE + direction) or most <= 0:
        return 0
    if child >= 0 and not has(grid.allowed[child, segment], direction):
        return 0
    symbols = grid.length[segment] - max(
        carrier.guard[station, segment], carrier.guard[child, segment] if child >= 0 else 0
    )
    least = carrier.least_dl_symbols if direction == DL else 1
    lacking = wanted * (1.0 - 1e-12) - units.carried[link]
    if symbols < least or lacking <= 0.0 or units.free[station, segment, 0] + units.free[station, segment, 1] == 0:
        return 0
    is_by_symbol = carrier.blocks == BY_SYMBOL
    may_split = child < 0 and (not carrier.is_contiguous or (direction == DL and not is_by_symbol))
    grant, gap = _where(units, link, station, child, segment, may_split)
    worth = 1.0 if is_by_symbol else symbols / carrier.blocks
    least = least if is_by_symbol and grant == NO_GRANT else 1
    count = min(max(min(most, math.ceil(lacking / worth)), least), _room(units, station, child, segment, gap))
    if count < least or (grant == NO_GRANT and units.size[0] == len(units.grants)):
        return 0
    if grant == NO_GRANT:
        grant = units.size[0]
        row = units.grants[units.size[0]]
        row[LINK] = link
        row[SEGMENT] = segment
        row[GAP] = gap
        row[COUNT] = 0
        row[EARLIER] = units.last[link]
        units.last[link] = grant
        units.size[0] = grant + 1
    units.grants[grant, COUNT] += count
    units.free[station, segment, gap] -= count
    units.carried[link] += count * worth
    return count


@inner
def top_of(grid: FrameGrid, carrier: Carrier, segment: int) -> int:
    return int(grid.length[segment] if carrier.blocks == BY_SYMBOL else carrier.blocks)


@inner
def _shares_gap(units: Units, grant: int, other: int) -> bool:
    grants = units.grants
    return bool(grants[other, SEGMENT] == grants[grant, SEGMENT] and grants[other, GAP] == grants[grant, GAP])


@inner
def _rank(units: Units, load: Floats, grant: int, sign: float) -> tuple[int, float, int]:
    child = units.grants[grant, LINK] // 2
    return units.carrier.floor[child, units.grants[grant, SEGMENT]], sign * load[child, ACCESS_SIDE + UL], grant


@inner
def _laid_above(units: Units, load: Floats, first: int, grant: int) -> tuple[int, int]:
    """The units of the other relays in a grant's gap that lie above it, and how many such relays lie below.

    Higher floors lie higher. Otherwise the two relays that hear the most uplink come first and last.
    """
    top = grant
    above = 0
    below = 0
    for other in range(first, units.size[0]):
        if _shares_gap(units, grant, other) and _rank(units, load, other, 1.0) > _rank(units, load, top, 1.0):
            top = other
    for other in range(first, units.size[0]):
        if other != grant and _shares_gap(units, grant, other):
            if other == top or (grant != top and _rank(units, load, other, -1.0) > _rank(units, load, grant, -1.0)):
                above += units.grants[other, COUNT]
            else:
                below += 1
    return above, below


@inner
def place_relays(grid: FrameGrid, units: Units, load: Floats, station: int, first: int, ends: Ints) -> None:
    """Fix where a station's newest grants lie, and so its fdm relays' gaps. `ends` are those of its own gaps.

    The last relay goes to the bottom if it can, so that two have the band's edges and one wide gap each.
    """
    for grant in range(first, units.size[0]):
        row = units.grants[grant]
        child = row[LINK] // 2
        segment = row[SEGMENT]
        gap = row[GAP]
        (above, below) = _laid_above(units, load, first, grant)
        floor = units.carrier.floor[child, segment]
        row[START] = ends[segment, gap] - above - row[COUNT]
        if above and not below and floor <= units.start[station, segment, gap]:
            row[START] = units.start[station, segment, gap]
            units.start[station, segment, gap] += row[COUNT]
        if grid.rule[child] == FDM:
            end = row[START] + row[COUNT]
            units.free[child, segment, 0] = row[START] - floor
            units.start[child, segment, 1], units.free[child, segment, 1] = (
                end,
                top_of(grid, units.carrier, segment) - end,
            )


@inner
def place_ues(tree: Tree, units: Units) -> None:
    """From the top of what the relays leave, so that idle symbols come first."""
    for grant in range(units.size[0] - 1, -1, -1):
        row = units.grants[grant]
        station, child, _ = ends_of(tree, row[LINK])
        if child < 0:
            row[START] = units.start[station, row[SEGMENT], row[GAP]] + units.free[station, row[SEGMENT], row[GAP]]
            units.free[station, row[SEGMENT], row[GAP]] += row[COUNT]
