"""Hand out the whole units of a segment, which are PRBs or symbols, and place the grants that hold them.

A grant here is one run of units. An fdm IAB-node's backhaul lies wherever its parent put it, which leaves the node's DU
a free range on either side. So each station has two ranges in each segment, and a grant lies within one.
"""

import math
from typing import NamedTuple

from dtdd.core._arrays import Floats, Ints
from dtdd.core.kernels._tools import has_bit
from dtdd.model._names import DL, FDM, UL
from dtdd.model.frame._loads import ACCESS_SIDE
from dtdd.model.network._tree import Tree
from dtdd.model.schedule._layout import FrameGrid
from dtdd.runtime.jit._decorators import inner

BY_SYMBOL = 0  # In place of a number of PRBs: the unit is a symbol of the whole band.
NO_GRANT = -1
# A grant's columns. RANGE is 0 or 1, and PREVIOUS is the grant that its link got before it.
LINK, SEGMENT, RANGE, START, COUNT, PREVIOUS = range(6)
GRANT_COLUMNS = 6
_NEED_TOLERANCE = 1e-12  # Relative. It stops a rounding error from costing a whole unit.


class UnitRules(NamedTuple):
    """What a unit is, and the limits on where units may be given."""

    prbs: int  # In the band, or BY_SYMBOL.
    guard: Ints  # [stations, segments] symbols lost at the start
    floor: Ints  # [stations, segments] the first unit that guards and control signals leave
    min_pdsch_symbols: int
    is_pusch_contiguous: bool  # Whether an uplink must keep to one run in a segment.


class UnitLedger(NamedTuple):
    """The units that are still free, and the grants made so far. Links are numbered as in Grants."""

    rules: UnitRules
    start: Ints  # [stations, segments, 2] the first unit of each range that no grant is yet placed on
    free: Ints  # [stations, segments, 2] how many units of each range are not yet given
    grants: Ints  # [max grants, GRANT_COLUMNS]
    size: Ints  # [1] how many grants there are
    newest: Ints  # [links] each link's newest grant, or NO_GRANT
    carried: Floats  # [links] what each link has been given, in symbols of the whole band


@inner
def _link_ends(tree: Tree, link: int) -> tuple[int, int, int]:
    """Return the station that serves a link, the child IAB-node at its far end (-1 for a UE), and its direction."""
    flow = link - 2 * len(tree.parent)
    if flow < 0:
        return tree.parent[link // 2], link // 2, link % 2
    return tree.station[flow], -1, tree.direction[flow]


@inner
def _room(ledger: UnitLedger, station: int, child: int, segment: int, unit_range: int) -> int:
    """Return how many more units of a range a link could have.

    Backhauls are placed from the top, so each must leave the units that lie below its child's own floor.
    """
    below_floor = ledger.rules.floor[child, segment] - ledger.start[station, segment, unit_range] if child >= 0 else 0
    return int(ledger.free[station, segment, unit_range] - max(below_floor, 0))


@inner
def _grant_to_grow(
    ledger: UnitLedger, link: int, station: int, child: int, segment: int, may_split: bool
) -> tuple[int, int]:
    """Return the grant that a link's next units in a segment should join, or NO_GRANT for a new one, and its range.

    A first grant takes the roomier range. With `may_split`, a link whose range is full starts a grant in the other.
    """
    grant = ledger.newest[link]
    full_range = -1
    while grant != NO_GRANT:
        if ledger.grants[grant, SEGMENT] == segment:
            unit_range = ledger.grants[grant, RANGE]
            if not may_split or full_range >= 0 or _room(ledger, station, child, segment, unit_range) > 0:
                return grant, unit_range
            full_range = unit_range
        grant = ledger.grants[grant, PREVIOUS]
    if full_range >= 0:
        return NO_GRANT, 1 - full_range
    return NO_GRANT, int(_room(ledger, station, child, segment, 1) > _room(ledger, station, child, segment, 0))


@inner
def give_units(
    tree: Tree, grid: FrameGrid, ledger: UnitLedger, link: int, segment: int, need: float, max_units: int
) -> int:
    """Give a link units of one segment, toward `need` symbols of the whole band in all, and return how many.

    It gets at most `max_units`, unless a new PDSCH needs more to reach its least length.
    """
    station, child, direction = _link_ends(tree, link)
    rules = ledger.rules
    if not has_bit(grid.allowed[station, segment], ACCESS_SIDE + direction) or max_units <= 0:
        return 0
    if child >= 0 and not has_bit(grid.allowed[child, segment], direction):
        return 0
    child_guard = rules.guard[child, segment] if child >= 0 else 0
    symbols = grid.length[segment] - max(rules.guard[station, segment], child_guard)
    min_symbols = rules.min_pdsch_symbols if direction == DL else 1
    shortfall = need * (1.0 - _NEED_TOLERANCE) - ledger.carried[link]
    free_units = ledger.free[station, segment, 0] + ledger.free[station, segment, 1]
    if symbols < min_symbols or shortfall <= 0.0 or free_units == 0:
        return 0

    is_by_symbol = rules.prbs == BY_SYMBOL
    may_split = child < 0 and (not rules.is_pusch_contiguous or (direction == DL and not is_by_symbol))
    grant, unit_range = _grant_to_grow(ledger, link, station, child, segment, may_split)
    symbols_per_unit = 1.0 if is_by_symbol else symbols / rules.prbs
    min_units = min_symbols if is_by_symbol and grant == NO_GRANT else 1
    wanted_units = max(min(max_units, math.ceil(shortfall / symbols_per_unit)), min_units)
    count = min(wanted_units, _room(ledger, station, child, segment, unit_range))
    if count < min_units or (grant == NO_GRANT and ledger.size[0] == len(ledger.grants)):
        return 0

    if grant == NO_GRANT:
        grant = ledger.size[0]
        row = ledger.grants[grant]
        row[LINK] = link
        row[SEGMENT] = segment
        row[RANGE] = unit_range
        row[COUNT] = 0
        row[PREVIOUS] = ledger.newest[link]
        ledger.newest[link] = grant
        ledger.size[0] = grant + 1
    ledger.grants[grant, COUNT] += count
    ledger.free[station, segment, unit_range] -= count
    ledger.carried[link] += count * symbols_per_unit
    return count


@inner
def units_in(grid: FrameGrid, rules: UnitRules, segment: int) -> int:
    """Return how many units a segment has: its symbols, or the band's PRBs."""
    return int(grid.length[segment] if rules.prbs == BY_SYMBOL else rules.prbs)


@inner
def _share_a_range(ledger: UnitLedger, grant: int, rival: int) -> bool:
    grants = ledger.grants
    return bool(grants[rival, SEGMENT] == grants[grant, SEGMENT] and grants[rival, RANGE] == grants[grant, RANGE])


@inner
def _stacking_key(ledger: UnitLedger, load: Floats, grant: int, sign: float) -> tuple[int, float, int]:
    """Return the key by which a backhaul grant is stacked: its child's floor, then `sign` times its uplink load."""
    child = ledger.grants[grant, LINK] // 2
    return ledger.rules.floor[child, ledger.grants[grant, SEGMENT]], sign * load[child, ACCESS_SIDE + UL], grant


@inner
def _place_in_stack(ledger: UnitLedger, load: Floats, first_grant: int, grant: int) -> tuple[int, int]:
    """Return the units of the other backhaul grants in a grant's range that lie above it, and how many lie below.

    Higher floors lie higher. Otherwise the two IAB-nodes that receive the most uplink come first and last.
    """
    top = grant
    for rival in range(first_grant, ledger.size[0]):
        if not _share_a_range(ledger, grant, rival):
            continue
        if _stacking_key(ledger, load, rival, 1.0) > _stacking_key(ledger, load, top, 1.0):
            top = rival
    units_above = 0
    grants_below = 0
    for rival in range(first_grant, ledger.size[0]):
        if rival == grant or not _share_a_range(ledger, grant, rival):
            continue
        has_higher_key = _stacking_key(ledger, load, rival, -1.0) > _stacking_key(ledger, load, grant, -1.0)
        if rival == top or (grant != top and has_higher_key):
            units_above += ledger.grants[rival, COUNT]
        else:
            grants_below += 1
    return units_above, grants_below


@inner
def place_backhaul_grants(
    grid: FrameGrid, ledger: UnitLedger, load: Floats, station: int, first_grant: int, range_end: Ints
) -> None:
    """Fix where a station's grants from `first_grant` on lie, and so the free ranges of its fdm children.

    They are stacked down from `range_end`, [segments, 2]. The last goes to the bottom if it can, so that two children
    have the band's edges, and one wide range each. `load` is [stations, LOADS].
    """
    for grant in range(first_grant, ledger.size[0]):
        row = ledger.grants[grant]
        child = row[LINK] // 2
        segment = row[SEGMENT]
        unit_range = row[RANGE]
        units_above, grants_below = _place_in_stack(ledger, load, first_grant, grant)
        floor = ledger.rules.floor[child, segment]
        row[START] = range_end[segment, unit_range] - units_above - row[COUNT]
        if units_above and not grants_below and floor <= ledger.start[station, segment, unit_range]:
            row[START] = ledger.start[station, segment, unit_range]
            ledger.start[station, segment, unit_range] += row[COUNT]
        if grid.rule[child] == FDM:
            end = row[START] + row[COUNT]
            ledger.free[child, segment, 0] = row[START] - floor
            ledger.start[child, segment, 1] = end
            ledger.free[child, segment, 1] = units_in(grid, ledger.rules, segment) - end


@inner
def place_ue_grants(tree: Tree, ledger: UnitLedger) -> None:
    """Fix where the UEs' grants lie: at the top of what the backhauls leave, so that idle symbols come first."""
    for grant in range(ledger.size[0] - 1, -1, -1):
        row = ledger.grants[grant]
        station, child, _ = _link_ends(tree, row[LINK])
        if child < 0:
            segment = row[SEGMENT]
            unit_range = row[RANGE]
            row[START] = ledger.start[station, segment, unit_range] + ledger.free[station, segment, unit_range]
            ledger.free[station, segment, unit_range] += row[COUNT]
