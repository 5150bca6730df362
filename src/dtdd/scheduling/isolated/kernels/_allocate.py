"""Turn a layout into each link's time in each segment."""

import numpy as np

from dtdd.core._arrays import Floats, Ints, Masks
from dtdd.core.kernels._tools import has, run_start, wrapped
from dtdd.model._names import FDM, SYMBOLS
from dtdd.model.frame._loads import ACCESS_DL, ACCESS_SIDE, LOADS
from dtdd.model.kernels._loads import loads
from dtdd.model.network._tree import Tree
from dtdd.model.schedule._layout import FrameGrid, Grants, Layout
from dtdd.runtime.jit._decorators import inner, kernel
from dtdd.scheduling.isolated.kernels._fitting import CRUMB


@inner
def _grant(grants: Grants, count: int, link: int, segment: int, symbols: float) -> int:
    grants.link[count] = link
    grants.segment[count] = segment
    grants.symbols[count] = symbols
    return count + 1


@inner
def _grant_backhauls(tree: Tree, grid: FrameGrid, layout: Layout, load: Floats, room: Floats, grants: Grants) -> int:
    """Scale the layout's backhaul to just its load, and leave in `room` what remains. Returns the grants made."""
    count = 0
    segments = len(grid.length)
    for station in range(len(tree.parent)):
        for segment in range(segments):
            room[station, segment] = grid.length[segment]
        for direction in range(2):
            if load[station, direction] == 0.0:
                continue
            given = 0.0
            for segment in range(segments):
                given += layout.backhaul[station, segment] if has(layout.state[station, segment], direction) else 0.0
            for segment in range(segments):
                if has(layout.state[station, segment], direction) and layout.backhaul[station, segment] > 0.0:
                    part = layout.backhaul[station, segment] * (load[station, direction] / given)
                    count = _grant(grants, count, 2 * station + direction, segment, part)
                    room[tree.parent[station], segment] -= part
                    room[station, segment] -= part if grid.rule[station] == FDM else 0.0
    return count


@inner
def _list_open_segments(state: Masks, room: Floats, station: int, direction: int, listed: Ints) -> tuple[int, float]:
    """Returns how many segments have room for a station's UEs in a direction, and that room."""
    start = run_start(state, station, ACCESS_DL << direction)
    count = 0
    free = 0.0
    for i in range(len(listed)):
        segment = wrapped(start + i, len(listed))
        if has(state[station, segment], ACCESS_SIDE + direction) and room[station, segment] > CRUMB:
            listed[count] = segment
            count = count + 1
            free = free + room[station, segment]
    if count == 0:  # Only a load within rounding of nothing gets here.
        listed[0] = start
        count = 1
    return count, free


@inner
def _grant_in_turn(
    grants: Grants, count: int, link: int, left: float, room: Floats, listed: Ints, at: int
) -> tuple[int, int]:
    """Fill the listed segments from `at` on. Returns the grants made so far, and where the next link starts."""
    while left > 0.0:
        segment = listed[at]
        is_last = at + 1 == len(listed)
        part = left if is_last or left <= room[segment] + 1e-3 * CRUMB else room[segment]
        count = _grant(grants, count, link, segment, part)
        room[segment] -= part
        left -= part
        if room[segment] <= CRUMB and not is_last:
            at += 1
    return count, at


@inner
def _grant_ues(
    tree: Tree, grid: FrameGrid, layout: Layout, spread: bool, room: Floats, listed: Ints, grants: Grants, count: int
) -> int:
    flows = len(tree.station)
    flow = 0
    open_segments = 0
    at = 0
    free = 0.0
    while flow < flows:
        station = tree.station[flow]
        direction = tree.direction[flow]
        link = 2 * len(tree.parent) + flow
        if flow == 0 or station != tree.station[flow - 1] or direction != tree.direction[flow - 1]:
            open_segments, free = _list_open_segments(layout.state, room, station, direction, listed)
            at = 0
        first = flow
        load = 0.0
        while flow < flows and tree.link[flow] == first:
            load += layout.rate_mbps[flow] * tree.access_cost[flow] * grid.frame_symbols
            flow += 1
        if spread and free > 0.0 and load > 0.0:
            for i in range(open_segments):
                count = _grant(grants, count, link, listed[i], load * room[station, listed[i]] / free)
        else:
            count, at = _grant_in_turn(grants, count, link, load, room[station], listed[:open_segments], at)
    return count


@kernel
def allocate(tree: Tree, grid: FrameGrid, layout: Layout, spread: bool) -> Grants:
    """UEs take the room that backhaul leaves: one after another, or with `spread`, each a part of all of it."""
    stations, segments = layout.state.shape
    most = 2 * stations * segments + len(tree.station) * (segments if spread else 1)
    grants = Grants(np.empty(most, np.int64), np.empty(most, np.int64), np.empty(most))
    load = np.empty((stations, LOADS))
    room = np.empty((stations, segments))
    loads(tree, layout.rate_mbps, float(grid.frame_symbols), load)
    count = _grant_backhauls(tree, grid, layout, load, room, grants)
    count = _grant_ues(tree, grid, layout, spread, room, np.empty(segments, np.int64), grants, count)
    return Grants(grants.link[:count], grants.segment[:count], grants.symbols[:count])


@kernel
def enter_shares(tree: Tree, grid: FrameGrid, layout: Layout, spread: bool, links: Ints, share: Floats) -> None:
    """Allocate, and enter each grant as its part of a slot in `share`, whose rows `links` gives."""
    grants = allocate(tree, grid, layout, spread)
    for i in range(len(grants.link)):
        share[links[grants.link[i]], grants.segment[i]] = grants.symbols[i] / SYMBOLS
