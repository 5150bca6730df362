"""Turn a layout into grants: each link's time in each slot segment."""

import numpy as np

from dtdd.core._arrays import Floats, Ints, Masks
from dtdd.core.kernels._tools import has_bit, run_start, wrap_index
from dtdd.model._names import FDM, SYMBOLS
from dtdd.model.frame._loads import ACCESS_DL, ACCESS_SIDE, LOADS
from dtdd.model.kernels._loads import station_loads
from dtdd.model.network._tree import Tree
from dtdd.model.schedule._layout import FrameGrid, Grants, Layout
from dtdd.runtime.jit._decorators import inner, kernel
from dtdd.scheduling.isolated.kernels._fitting import ROOM_TOLERANCE


@inner
def _add_grant(grants: Grants, count: int, link: int, segment: int, symbols: float) -> int:
    """Write a grant after the first `count`, and return how many there now are."""
    grants.link[count] = link
    grants.segment[count] = segment
    grants.symbols[count] = symbols
    return count + 1


@inner
def _grant_backhauls(tree: Tree, grid: FrameGrid, layout: Layout, load: Floats, room: Floats, grants: Grants) -> int:
    """Grant each backhaul its time in the layout, scaled to just its load. Returns the number of grants.

    Leaves in `room` [stations, segments] the symbols that remain for UEs.
    """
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
                if has_bit(layout.state[station, segment], direction):
                    given += layout.backhaul[station, segment]
            for segment in range(segments):
                if has_bit(layout.state[station, segment], direction) and layout.backhaul[station, segment] > 0.0:
                    symbols = layout.backhaul[station, segment] * (load[station, direction] / given)
                    count = _add_grant(grants, count, 2 * station + direction, segment, symbols)
                    room[tree.parent[station], segment] -= symbols
                    if grid.rule[station] == FDM:
                        room[station, segment] -= symbols
    return count


@inner
def _list_usable_segments(state: Masks, room: Floats, station: int, direction: int, usable: Ints) -> tuple[int, float]:
    """List the segments that have room for a station's UEs in a direction. Returns how many, and their room."""
    start = run_start(state, station, ACCESS_DL << direction)
    usable_count = 0
    total_room = 0.0
    for i in range(len(usable)):
        segment = wrap_index(start + i, len(usable))
        if has_bit(state[station, segment], ACCESS_SIDE + direction) and room[station, segment] > ROOM_TOLERANCE:
            usable[usable_count] = segment
            usable_count += 1
            total_room += room[station, segment]
    if usable_count == 0:  # Only a load within rounding of nothing gets here.
        usable[0] = start
        usable_count = 1
    return usable_count, total_room


@inner
def _grant_in_turn(
    grants: Grants, count: int, link: int, left: float, room: Floats, usable: Ints, cursor: int
) -> tuple[int, int]:
    """Grant a link `left` symbols, from usable[cursor] on. Returns the number of grants, and the next link's cursor."""
    while left > 0.0:
        segment = usable[cursor]
        is_last = cursor + 1 == len(usable)
        symbols = left if is_last or left <= room[segment] + 1e-3 * ROOM_TOLERANCE else room[segment]
        count = _add_grant(grants, count, link, segment, symbols)
        room[segment] -= symbols
        left -= symbols
        if room[segment] <= ROOM_TOLERANCE and not is_last:
            cursor += 1
    return count, cursor


@inner
def _grant_ues(
    tree: Tree, grid: FrameGrid, layout: Layout, spread: bool, room: Floats, usable: Ints, grants: Grants, count: int
) -> int:
    """Grant each link to a UE the load of all its flows. Returns the number of grants. `usable` is working memory."""
    flows = len(tree.station)
    flow = 0
    usable_count = 0
    cursor = 0
    total_room = 0.0
    while flow < flows:
        station = tree.station[flow]
        direction = tree.direction[flow]
        link = 2 * len(tree.parent) + flow
        if flow == 0 or station != tree.station[flow - 1] or direction != tree.direction[flow - 1]:
            usable_count, total_room = _list_usable_segments(layout.state, room, station, direction, usable)
            cursor = 0
        first_flow = flow
        load = 0.0
        while flow < flows and tree.link[flow] == first_flow:
            load += layout.rate_mbps[flow] * tree.access_cost[flow] * grid.frame_symbols
            flow += 1
        if spread and total_room > 0.0 and load > 0.0:
            for i in range(usable_count):
                count = _add_grant(grants, count, link, usable[i], load * room[station, usable[i]] / total_room)
        else:
            count, cursor = _grant_in_turn(grants, count, link, load, room[station], usable[:usable_count], cursor)
    return count


@kernel
def allocate(tree: Tree, grid: FrameGrid, layout: Layout, spread: bool) -> Grants:
    """Return the grants that carry a layout's rates.

    UEs take the room that backhaul leaves: one after another, or with `spread`, each a part of all of it.
    """
    stations, segments = layout.state.shape
    max_grants = 2 * stations * segments + len(tree.station) * (segments if spread else 1)
    grants = Grants(np.empty(max_grants, np.int64), np.empty(max_grants, np.int64), np.empty(max_grants))
    load = np.empty((stations, LOADS))
    room = np.empty((stations, segments))
    station_loads(tree, layout.rate_mbps, float(grid.frame_symbols), load)
    count = _grant_backhauls(tree, grid, layout, load, room, grants)
    count = _grant_ues(tree, grid, layout, spread, room, np.empty(segments, np.int64), grants, count)
    return Grants(grants.link[:count], grants.segment[:count], grants.symbols[:count])


@kernel
def write_shares(tree: Tree, grid: FrameGrid, layout: Layout, spread: bool, links: Ints, share: Floats) -> None:
    """Allocate a layout, and write each grant as a part of a slot into `share` [network's links, segments].

    `links` gives the network's number for each of the tree's links.
    """
    grants = allocate(tree, grid, layout, spread)
    for i in range(len(grants.link)):
        share[links[grants.link[i]], grants.segment[i]] = grants.symbols[i] / SYMBOLS
