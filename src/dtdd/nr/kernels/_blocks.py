"""Round band shares to whole units: resource blocks, or symbols."""

import math
from typing import NamedTuple

import numpy as np

from dtdd._jit import inner, kernel
from dtdd.kernels._loads import loads
from dtdd.kernels._tools import copy, fill, has, run_start
from dtdd.model._arrays import ACCESS_DL, ACCESS_SIDE, LOADS, Floats, Grid, Ints, Masks, Tree
from dtdd.model._names import FDM

BY_SYMBOL = 0  # As the number of blocks.
ALL_FIT = -1
_ANY_NUMBER = 1 << 20
_MOST_TRIMS = 150
_RETURN_ROUNDS = 20


class Units(NamedTuple):
    """Whole units being handed out. Links are numbered as in Grants."""

    blocks: int  # In the band, or BY_SYMBOL.
    guard: Ints  # [stations, pieces] symbols lost at the start
    free: Ints  # [stations, pieces]
    late: Ints  # [stations, pieces] of the free symbols, those sure to come after every guard
    pledged: Ints  # [stations, pieces] whether any child counts on those
    to_backhaul: Ints  # [2 * stations, pieces]
    ue_grants: Ints  # [1] how many entries of the next three arrays are in use
    ue_link: Ints
    ue_piece: Ints
    ue_units: Ints
    carried: Floats  # [links] symbols of the whole band


@inner
def _room_for(rule: Ints, units: Units, station: int, child: int, piece: int, is_squeezed: bool) -> int:
    """The units that a link from a station to a relay, or to a UE (-1), could still have in a piece."""
    room = min(units.free[station, piece], units.late[station, piece] if is_squeezed else _ANY_NUMBER)
    if child >= 0 and rule[child] == FDM:
        room = min(room, units.free[child, piece])
        if units.blocks == BY_SYMBOL and units.pledged[child, piece]:
            room = min(room, units.late[child, piece])
    return int(room)


@inner
def _give(tree: Tree, grid: Grid, units: Units, link: int, piece: int, wanted: float, most: int) -> int:
    """Give a link up to `most` units of a piece toward carrying `wanted` in all. Returns how many."""
    flow = link - 2 * len(tree.parent)
    child, way = (link // 2, link % 2) if flow < 0 else (-1, tree.direction[flow])
    station = tree.parent[child] if flow < 0 else tree.station[flow]
    if not has(grid.allowed[station, piece], ACCESS_SIDE + way):
        return 0
    if child >= 0 and not has(grid.allowed[child, piece], way):
        return 0
    guard = max(units.guard[station, piece], units.guard[child, piece] if child >= 0 else 0)
    lacking = wanted * (1.0 - 1e-12) - units.carried[link]
    if guard >= grid.length[piece] or lacking <= 0.0:
        return 0
    worth = 1.0 if units.blocks == BY_SYMBOL else (grid.length[piece] - guard) / units.blocks
    is_squeezed = units.blocks == BY_SYMBOL and guard > units.guard[station, piece]
    count = min(most, math.ceil(lacking / worth), _room_for(grid.rule, units, station, child, piece, is_squeezed))
    if count <= 0:
        return 0
    units.carried[link] += count * worth
    units.free[station, piece] -= count
    if is_squeezed:
        units.late[station, piece] -= count
        units.pledged[station, piece] = 1
    if child < 0:
        at = units.ue_grants[0]
        units.ue_link[at], units.ue_piece[at], units.ue_units[at] = link, piece, count
        units.ue_grants[0] += 1
        return count
    units.to_backhaul[link, piece] += count
    if grid.rule[child] == FDM:
        units.free[child, piece] -= count
        units.late[child, piece] -= count
    return count


@inner
def _link_needs(tree: Tree, grid: Grid, rate: Floats, load: Floats, need: Floats) -> None:
    loads(tree, rate, float(grid.frame_symbols), load)
    fill(need, 0.0)
    for link in range(2 * len(load)):
        need[link] = load[link // 2, link % 2]
    for flow in range(len(rate)):
        need[2 * len(load) + tree.link[flow]] += rate[flow] * tree.access_cost[flow] * grid.frame_symbols


@inner
def _take_all_back(grid: Grid, units: Units) -> None:
    fill(units.pledged, 0)
    fill(units.to_backhaul, 0)
    fill(units.carried, 0.0)
    units.ue_grants[0] = 0
    for piece in range(len(grid.length)):
        longest = 0
        for station in range(len(grid.rule)):
            longest = max(longest, units.guard[station, piece])
        for station in range(len(grid.rule)):
            symbols = grid.length[piece] - units.guard[station, piece]
            units.free[station, piece] = symbols if units.blocks == BY_SYMBOL else units.blocks
            units.late[station, piece] = grid.length[piece] - longest


@inner
def _serve_relays(
    tree: Tree, grid: Grid, units: Units, ideal: Floats, need: Floats, station: int, short: Masks
) -> None:
    """First the ideal shares, carrying remainders on; then one more unit in each of those pieces; then any."""
    first, end, pieces = 2 * tree.first_child[station], 2 * tree.first_child[station + 1], len(grid.length)
    for link in range(first, end):
        owed = 0.0
        for piece in range(pieces):
            if ideal[link // 2, piece] > 0.0 and has(grid.allowed[link // 2, piece], link % 2):
                owed += ideal[link // 2, piece] * (units.blocks / grid.length[piece] if units.blocks else 1.0)
                owed -= _give(tree, grid, units, link, piece, need[link], int(owed))
    for link in range(first, end):
        for piece in range(pieces):
            if ideal[link // 2, piece] > 0.0:
                _give(tree, grid, units, link, piece, need[link], 1)
        for piece in range(pieces):
            _give(tree, grid, units, link, piece, need[link], _ANY_NUMBER)
        short[station, link % 2] |= units.carried[link] < need[link] * (1.0 - 1e-11)


@inner
def _serve_ues(tree: Tree, grid: Grid, units: Units, need: Floats, station: int, flow: int, short: Masks) -> int:
    """A station's flows start at `flow`. Returns where the next station's do."""
    pieces, start, tried = len(grid.length), 0, 0
    while flow < len(tree.station) and tree.station[flow] == station:
        link, way = 2 * len(tree.parent) + flow, tree.direction[flow]
        if flow == 0 or tree.station[flow - 1] != station or tree.direction[flow - 1] != way:
            start, tried = run_start(grid.allowed, station, ACCESS_DL << way), 0
        while tried < pieces and units.carried[link] < need[link] * (1.0 - 1e-11):
            if _give(tree, grid, units, link, (start + tried) % pieces, need[link], _ANY_NUMBER) == 0:
                tried += 1
        short[station, way] |= tried == pieces
        flow += 1
    return flow


@inner
def _hand_out(tree: Tree, grid: Grid, units: Units, ideal: Floats, need: Floats, short: Masks) -> None:
    """Give every link its need, rounded up. Marks in `short` the stations and directions that cannot."""
    _take_all_back(grid, units)
    fill(short, 0)
    flow = 0
    for station in range(len(tree.parent)):
        _serve_relays(tree, grid, units, ideal, need, station, short)
        flow = _serve_ues(tree, grid, units, need, station, flow, short)


@inner
def _trim(tree: Tree, rule: Ints, short: Masks, trim: Floats, keep: Floats, rate: Floats) -> int:
    """Lower the flows through each station that is short, by more each time. Returns one such station."""
    failed = ALL_FIT
    for station in range(len(tree.parent)):
        for way in range(2):
            keep[station, way] = keep[tree.parent[station], way] if station > 0 else 1.0
            # Under fdm the other direction's backhaul uses the same slots, so in the end it must give too.
            is_in_the_way = short[station, 1 - way] and rule[station] == FDM and trim[station, 1 - way] > 0.02
            if short[station, way] or is_in_the_way:
                keep[station, way] = min(keep[station, way], 1.0 - trim[station, way])
                trim[station, way], failed = min(1.15 * trim[station, way], 0.3), station
    if failed != ALL_FIT:
        for flow in range(len(rate)):
            least = tree.min_mbps[flow]
            rate[flow] = least + (rate[flow] - least) * keep[tree.station[flow], tree.direction[flow]]
    return failed


@inner
def _return_spare(tree: Tree, grid: Grid, units: Units, ideal_need: Floats) -> None:
    """Trimming leaves units over. Hand them back, a unit a round, to the links furthest below their ideal."""
    for number in range(1, 2 * _RETURN_ROUNDS + 1):
        for link in range(len(ideal_need)):
            is_below = units.carried[link] < ideal_need[link] * min(number / _RETURN_ROUNDS, 1.0)
            if is_below and units.ue_grants[0] < len(units.ue_link):
                for piece in range(len(grid.length)):
                    if _give(tree, grid, units, link, piece, ideal_need[link], 1):
                        break


@kernel
def round_to_units(
    tree: Tree, grid: Grid, guard: Ints, blocks: int, ideal: Floats, ideal_rate: Floats
) -> tuple[int, Units, Floats]:
    """Round every link up, trimming the flows through any station that then overflows.

    The grid allows each station just its state, and `ideal` is the backhaul of a Layout.
    Returns a station that cannot fit even so (or ALL_FIT), the units, and rates that they carry.
    """
    (stations, pieces), flows = guard.shape, len(tree.station)
    links, most = 2 * stations + flows, 4 * flows + stations * pieces
    units = Units(
        blocks, guard, np.empty(guard.shape, np.int64), np.empty(guard.shape, np.int64),
        np.empty(guard.shape, np.int64), np.empty((2 * stations, pieces), np.int64), np.empty(1, np.int64),
        np.empty(most, np.int64), np.empty(most, np.int64), np.empty(most, np.int64), np.empty(links),
    )  # fmt: skip
    rate, need, load = np.empty(flows), np.empty(links), np.empty((stations, LOADS))
    short, trim, keep = np.empty((stations, 2), np.uint8), np.empty((stations, 2)), np.empty((stations, 2))
    copy(ideal_rate, rate)
    fill(trim, 1e-4)
    failed = ALL_FIT
    for _ in range(_MOST_TRIMS):
        _link_needs(tree, grid, rate, load, need)
        _hand_out(tree, grid, units, ideal, need, short)
        failed = _trim(tree, grid.rule, short, trim, keep, rate)
        if failed == ALL_FIT:
            _link_needs(tree, grid, ideal_rate, load, need)
            _return_spare(tree, grid, units, need)
            break
    return failed, units, rate
