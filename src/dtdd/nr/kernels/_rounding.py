"""Round band shares to whole units, which are PRBs or symbols.

Arrays that recur: `need` is [links] and `load` is [stations, LOADS], both in symbols of the whole band. `is_short` is
[stations, directions], and marks where some link did not get its need.
"""

import numpy as np

from dtdd.core._arrays import Floats, Ints, Masks
from dtdd.core.kernels._tools import copy, fill, has_bit, run_start
from dtdd.model._names import FDM
from dtdd.model.frame._loads import ACCESS_DL, LOADS
from dtdd.model.kernels._loads import station_loads
from dtdd.model.network._tree import Tree
from dtdd.model.schedule._layout import FrameGrid
from dtdd.nr.kernels._units import (
    GRANT_COLUMNS,
    NO_GRANT,
    UnitLedger,
    UnitRules,
    give_units,
    place_backhaul_grants,
    place_ue_grants,
    units_in,
)
from dtdd.runtime.jit._decorators import inner, kernel

ALL_FIT = -1
_UNLIMITED = 1 << 20
_SHORTFALL_TOLERANCE = 1e-11  # Relative.
_MAX_TRIMS = 150
# A trim is the fraction of a rate, above its guarantee, that one round takes off.
_FIRST_TRIM = 1e-4
_TRIM_GROWTH = 1.15
_MAX_TRIM = 0.3
_TRIM_BOTH_DIRECTIONS_ABOVE = 0.02
_SPARE_ROUNDS = 20


@inner
def _link_needs(tree: Tree, grid: FrameGrid, rate_mbps: Floats, load: Floats, need: Floats) -> None:
    """Fill `load` and `need` for the given rates of the flows."""
    station_loads(tree, rate_mbps, float(grid.frame_symbols), load)
    fill(need, 0.0)
    for link in range(2 * len(load)):
        need[link] = load[link // 2, link % 2]
    for flow in range(len(rate_mbps)):
        need[2 * len(load) + tree.link[flow]] += rate_mbps[flow] * tree.access_cost[flow] * grid.frame_symbols


@inner
def _clear_ledger(grid: FrameGrid, ledger: UnitLedger) -> None:
    """Take back every grant. Each station's first range then spans all its units, and its second is empty."""
    fill(ledger.carried, 0.0)
    fill(ledger.newest, NO_GRANT)
    ledger.size[0] = 0
    for station in range(len(grid.rule)):
        for segment in range(len(grid.length)):
            floor = ledger.rules.floor[station, segment]
            top = units_in(grid, ledger.rules, segment)
            ledger.start[station, segment, 0] = floor
            ledger.free[station, segment, 0] = top - floor
            ledger.start[station, segment, 1] = top
            ledger.free[station, segment, 1] = 0


@inner
def _serve_if_tiny(
    tree: Tree, grid: FrameGrid, ledger: UnitLedger, ideal_backhaul: Floats, need: float, link: int
) -> None:
    """Give one unit to a backhaul whose shares would all round down to none, before others fill its segments."""
    child = link // 2
    prbs = ledger.rules.prbs
    widest = -1
    widest_units = 0.0
    for segment in range(len(grid.length)):
        units = ideal_backhaul[child, segment] * (prbs / grid.length[segment] if prbs else 1.0)
        if units > widest_units and has_bit(grid.allowed[child, segment], link % 2):
            widest = segment
            widest_units = units
    if 0.0 < widest_units < 1.0:
        give_units(tree, grid, ledger, link, widest, need, 1)


@inner
def _serve_backhauls(
    tree: Tree,
    grid: FrameGrid,
    ledger: UnitLedger,
    ideal_backhaul: Floats,
    need: Floats,
    load: Floats,
    station: int,
    is_short: Masks,
    range_end: Ints,
) -> None:
    """Give units to the backhauls of a station's children, and place them. `range_end` is scratch, [segments, 2].

    Each first gets its ideal shares rounded down, with the remainders carried on. Then it gets one more unit in each of
    those segments, and then any that are free, until it has its need.
    """
    first_link = 2 * tree.first_child[station]
    end_link = 2 * tree.first_child[station + 1]
    segments = len(grid.length)
    prbs = ledger.rules.prbs
    first_grant = ledger.size[0]
    for segment in range(segments):
        for i in range(2):
            range_end[segment, i] = ledger.start[station, segment, i] + ledger.free[station, segment, i]
    for link in range(first_link, end_link):
        _serve_if_tiny(tree, grid, ledger, ideal_backhaul, need[link], link)
    for link in range(first_link, end_link):
        child = link // 2
        owed_units = 0.0
        for segment in range(segments):
            if ideal_backhaul[child, segment] > 0.0 and has_bit(grid.allowed[child, segment], link % 2):
                owed_units += ideal_backhaul[child, segment] * (prbs / grid.length[segment] if prbs else 1.0)
                owed_units -= give_units(tree, grid, ledger, link, segment, need[link], int(owed_units))
    for link in range(first_link, end_link):
        for segment in range(segments):
            if ideal_backhaul[link // 2, segment] > 0.0:
                give_units(tree, grid, ledger, link, segment, need[link], 1)
        for segment in range(segments):
            give_units(tree, grid, ledger, link, segment, need[link], _UNLIMITED)
        is_short[station, link % 2] |= ledger.carried[link] < need[link] * (1.0 - _SHORTFALL_TOLERANCE)
    place_backhaul_grants(grid, ledger, load, station, first_grant, range_end)


@inner
def _serve_ues(
    tree: Tree, grid: FrameGrid, ledger: UnitLedger, need: Floats, station: int, flow: int, is_short: Masks
) -> int:
    """Give units to a station's UEs, first fit from the start of a run of segments in their direction.

    The station's flows start at `flow`. Returns where the next station's do.
    """
    segments = len(grid.length)
    first_segment = 0
    while flow < len(tree.station) and tree.station[flow] == station:
        link = 2 * len(tree.parent) + flow
        direction = tree.direction[flow]
        if flow == 0 or tree.station[flow - 1] != station or tree.direction[flow - 1] != direction:
            first_segment = run_start(grid.allowed, station, ACCESS_DL << direction)
        exhausted = 0
        while exhausted < segments and ledger.carried[link] < need[link] * (1.0 - _SHORTFALL_TOLERANCE):
            segment = (first_segment + exhausted) % segments
            if give_units(tree, grid, ledger, link, segment, need[link], _UNLIMITED) == 0:
                exhausted += 1
        is_short[station, direction] |= exhausted == segments
        flow += 1
    return flow


@inner
def _serve_all_links(
    tree: Tree,
    grid: FrameGrid,
    ledger: UnitLedger,
    ideal_backhaul: Floats,
    need: Floats,
    load: Floats,
    is_short: Masks,
    range_end: Ints,
) -> None:
    """Start afresh, and give every link its need rounded up, from the donor down. Fills `is_short`."""
    _clear_ledger(grid, ledger)
    fill(is_short, 0)
    flow = 0
    for station in range(len(tree.parent)):
        _serve_backhauls(tree, grid, ledger, ideal_backhaul, need, load, station, is_short, range_end)
        flow = _serve_ues(tree, grid, ledger, need, station, flow, is_short)


@inner
def _trim_rates(tree: Tree, multiplexing: Ints, is_short: Masks, trim: Floats, scale: Floats, rate_mbps: Floats) -> int:
    """Lower the flows through each station that is short, by more each time. Returns one such station, or ALL_FIT.

    rate = guarantee + (rate - guarantee) * scale, where scale is the least 1 - trim of the short stations on the flow's
    path. `trim` and the scratch array `scale` are [stations, directions].
    """
    overloaded = ALL_FIT
    for station in range(len(tree.parent)):
        for direction in range(2):
            scale[station, direction] = scale[tree.parent[station], direction] if station > 0 else 1.0
            # Under fdm the other direction's backhaul uses the same slots, so in the end it must give too.
            crowds_out_opposite = (
                is_short[station, 1 - direction]
                and multiplexing[station] == FDM
                and trim[station, 1 - direction] > _TRIM_BOTH_DIRECTIONS_ABOVE
            )
            if is_short[station, direction] or crowds_out_opposite:
                scale[station, direction] = min(scale[station, direction], 1.0 - trim[station, direction])
                trim[station, direction] = min(_TRIM_GROWTH * trim[station, direction], _MAX_TRIM)
                overloaded = station
    if overloaded != ALL_FIT:
        for flow in range(len(rate_mbps)):
            min_mbps = tree.min_mbps[flow]
            rate_mbps[flow] = min_mbps + (rate_mbps[flow] - min_mbps) * scale[tree.station[flow], tree.direction[flow]]
    return overloaded


@inner
def _give_spare_units(tree: Tree, grid: FrameGrid, ledger: UnitLedger, ideal_need: Floats) -> None:
    """Hand back the units that trimming left over, one a round, to the UEs' links furthest below their ideal."""
    for round_number in range(1, 2 * _SPARE_ROUNDS + 1):
        for link in range(2 * len(tree.parent), len(ideal_need)):
            if ledger.carried[link] < ideal_need[link] * min(round_number / _SPARE_ROUNDS, 1.0):
                for segment in range(len(grid.length)):
                    if give_units(tree, grid, ledger, link, segment, ideal_need[link], 1):
                        break


@kernel
def round_to_units(
    tree: Tree, grid: FrameGrid, rules: UnitRules, ideal_backhaul: Floats, ideal_mbps: Floats
) -> tuple[int, UnitLedger, Floats]:
    """Round every link's share up to whole units, trimming the flows through any station that then overflows.

    The method is greedy first fit, repeated until every link has units worth frame_symbols * sum(rate / capacity) over
    its flows. The grid allows each station just its state. `ideal_backhaul` is [stations, segments] in symbols of the
    whole band, and `ideal_mbps` is [flows].

    Returns a station that cannot fit even so (or ALL_FIT), the grants, and [flows] rates that they carry.
    """
    stations, segments = grid.allowed.shape
    flows = len(tree.station)
    links = 2 * stations + flows
    max_grants = 6 * flows + 6 * stations * segments
    ledger = UnitLedger(
        rules=rules,
        start=np.empty((stations, segments, 2), np.int64),
        free=np.empty((stations, segments, 2), np.int64),
        grants=np.empty((max_grants, GRANT_COLUMNS), np.int64),
        size=np.empty(1, np.int64),
        newest=np.empty(links, np.int64),
        carried=np.empty(links),
    )
    range_end = np.empty((segments, 2), np.int64)
    rate_mbps = np.empty(flows)
    need = np.empty(links)
    load = np.empty((stations, LOADS))
    is_short = np.empty((stations, 2), np.uint8)
    trim = np.empty((stations, 2))
    scale = np.empty((stations, 2))
    copy(ideal_mbps, rate_mbps)
    fill(trim, _FIRST_TRIM)
    overloaded = ALL_FIT
    for _ in range(_MAX_TRIMS):
        _link_needs(tree, grid, rate_mbps, load, need)
        _serve_all_links(tree, grid, ledger, ideal_backhaul, need, load, is_short, range_end)
        overloaded = _trim_rates(tree, grid.rule, is_short, trim, scale, rate_mbps)
        if overloaded == ALL_FIT:
            _link_needs(tree, grid, ideal_mbps, load, need)
            _give_spare_units(tree, grid, ledger, need)
            place_ue_grants(tree, ledger)
            break
    return overloaded, ledger, rate_mbps
