"""Round band shares to whole units: resource blocks, or symbols."""

import numpy as np

from dtdd.core._arrays import Floats, Ints, Masks
from dtdd.core.kernels._tools import copy, fill, has, run_start
from dtdd.model._names import FDM
from dtdd.model.frame._loads import ACCESS_DL, LOADS
from dtdd.model.kernels._loads import loads
from dtdd.model.network._tree import Tree
from dtdd.model.schedule._layout import FrameGrid
from dtdd.nr.kernels._units import EARLIER, NO_GRANT, Carrier, Units, give, place_relays, place_ues, top_of
from dtdd.runtime.jit._decorators import inner, kernel

ALL_FIT = -1
_ANY_NUMBER = 1 << 20
_MOST_TRIMS = 150
_RETURN_ROUNDS = 20


@inner
def _link_needs(tree: Tree, grid: FrameGrid, rate: Floats, load: Floats, need: Floats) -> None:
    loads(tree, rate, float(grid.frame_symbols), load)
    fill(need, 0.0)
    for link in range(2 * len(load)):
        need[link] = load[link // 2, link % 2]
    for flow in range(len(rate)):
        need[2 * len(load) + tree.link[flow]] += rate[flow] * tree.access_cost[flow] * grid.frame_symbols


@inner
def _take_all_back(grid: FrameGrid, units: Units) -> None:
    fill(units.carried, 0.0)
    fill(units.last, NO_GRANT)
    units.size[0] = 0
    for station in range(len(grid.rule)):
        for segment in range(len(grid.length)):
            floor = units.carrier.floor[station, segment]
            top = top_of(grid, units.carrier, segment)
            units.start[station, segment, 0] = floor
            units.free[station, segment, 0] = top - floor
            units.start[station, segment, 1] = top
            units.free[station, segment, 1] = 0


@inner
def _serve_relays(
    tree: Tree,
    grid: FrameGrid,
    units: Units,
    ideal: Floats,
    need: Floats,
    load: Floats,
    station: int,
    short: Masks,
    ends: Ints,
) -> None:
    """First the ideal shares, carrying remainders on; then one more unit in each of those segments; then any."""
    first = 2 * tree.first_child[station]
    end = 2 * tree.first_child[station + 1]
    segments = len(grid.length)
    blocks = units.carrier.blocks
    first_grant = units.size[0]
    for segment in range(segments):
        for gap in range(2):
            ends[segment, gap] = units.start[station, segment, gap] + units.free[station, segment, gap]
    for link in range(first, end):
        owed = 0.0
        for segment in range(segments):
            if ideal[link // 2, segment] > 0.0 and has(grid.allowed[link // 2, segment], link % 2):
                owed += ideal[link // 2, segment] * (blocks / grid.length[segment] if blocks else 1.0)
                owed -= give(tree, grid, units, link, segment, need[link], int(owed))
    for link in range(first, end):
        for segment in range(segments):
            if ideal[link // 2, segment] > 0.0:
                give(tree, grid, units, link, segment, need[link], 1)
        for segment in range(segments):
            give(tree, grid, units, link, segment, need[link], _ANY_NUMBER)
        short[station, link % 2] |= units.carried[link] < need[link] * (1.0 - 1e-11)
    place_relays(grid, units, load, station, first_grant, ends)


@inner
def _serve_ues(tree: Tree, grid: FrameGrid, units: Units, need: Floats, station: int, flow: int, short: Masks) -> int:
    """A station's flows start at `flow`. Returns where the next station's do."""
    segments = len(grid.length)
    start = 0
    while flow < len(tree.station) and tree.station[flow] == station:
        link = 2 * len(tree.parent) + flow
        direction = tree.direction[flow]
        if flow == 0 or tree.station[flow - 1] != station or tree.direction[flow - 1] != direction:
            start = run_start(grid.allowed, station, ACCESS_DL << direction)
        tried = 0
        while tried < segments and units.carried[link] < need[link] * (1.0 - 1e-11):
            segment = (start + tried) % segments
            if give(tree, grid, units, link, segment, need[link], _ANY_NUMBER) == 0:
                tried += 1
        short[station, direction] |= tried == segments
        flow += 1
    return flow


@inner
def _hand_out(
    tree: Tree, grid: FrameGrid, units: Units, ideal: Floats, need: Floats, load: Floats, short: Masks, ends: Ints
) -> None:
    """Give every link its need, rounded up. Marks in `short` the stations and directions that cannot."""
    _take_all_back(grid, units)
    fill(short, 0)
    flow = 0
    for station in range(len(tree.parent)):
        _serve_relays(tree, grid, units, ideal, need, load, station, short, ends)
        flow = _serve_ues(tree, grid, units, need, station, flow, short)


@inner
def _trim(tree: Tree, rule: Ints, short: Masks, trim: Floats, keep: Floats, rate: Floats) -> int:
    """Lower the flows through each station that is short, by more each time. Returns one such station."""
    failed = ALL_FIT
    for station in range(len(tree.parent)):
        for direction in range(2):
            keep[station, direction] = keep[tree.parent[station], direction] if station > 0 else 1.0
            # Under fdm the other direction's backhaul uses the same slots, so in the end it must give too.
            is_in_the_direction = (
                short[station, 1 - direction] and rule[station] == FDM and trim[station, 1 - direction] > 0.02
            )
            if short[station, direction] or is_in_the_direction:
                keep[station, direction] = min(keep[station, direction], 1.0 - trim[station, direction])
                trim[station, direction] = min(1.15 * trim[station, direction], 0.3)
                failed = station
    if failed != ALL_FIT:
        for flow in range(len(rate)):
            least = tree.min_mbps[flow]
            rate[flow] = least + (rate[flow] - least) * keep[tree.station[flow], tree.direction[flow]]
    return failed


@inner
def _return_spare(tree: Tree, grid: FrameGrid, units: Units, ideal_need: Floats) -> None:
    """Trimming leaves units over. Hand one back a round, to the UEs' links that are furthest below their ideal."""
    for number in range(1, 2 * _RETURN_ROUNDS + 1):
        for link in range(2 * len(tree.parent), len(ideal_need)):
            if units.carried[link] < ideal_need[link] * min(number / _RETURN_ROUNDS, 1.0):
                for segment in range(len(grid.length)):
                    if give(tree, grid, units, link, segment, ideal_need[link], 1):
                        break


@kernel
def round_to_units(
    tree: Tree, grid: FrameGrid, carrier: Carrier, ideal: Floats, ideal_rate: Floats
) -> tuple[int, Units, Floats]:
    """Round every link up, trimming the flows through any station that then overflows.

    The grid allows each station just its state, and `ideal` is the backhaul of a Layout.
    Returns a station that cannot fit even so (or ALL_FIT), the units, and rates that they carry.
    """
    (stations, segments) = grid.allowed.shape
    flows = len(tree.station)
    links = 2 * stations + flows
    most = 6 * flows + 6 * stations * segments
    gaps = (stations, segments, 2)
    units = Units(
        carrier, np.empty(gaps, np.int64), np.empty(gaps, np.int64), np.empty((most, EARLIER + 1), np.int64),
        np.empty(1, np.int64), np.empty(links, np.int64), np.empty(links),
    )  # fmt: skip
    ends = np.empty((segments, 2), np.int64)
    rate = np.empty(flows)
    need = np.empty(links)
    load = np.empty((stations, LOADS))
    short = np.empty((stations, 2), np.uint8)
    trim = np.empty((stations, 2))
    keep = np.empty((stations, 2))
    copy(ideal_rate, rate)
    fill(trim, 1e-4)
    failed = ALL_FIT
    for _ in range(_MOST_TRIMS):
        _link_needs(tree, grid, rate, load, need)
        _hand_out(tree, grid, units, ideal, need, load, short, ends)
        failed = _trim(tree, grid.rule, short, trim, keep, rate)
        if failed == ALL_FIT:
            _link_needs(tree, grid, ideal_rate, load, need)
            _return_spare(tree, grid, units, need)
            place_ues(tree, units)
            break
    return failed, units, rate
