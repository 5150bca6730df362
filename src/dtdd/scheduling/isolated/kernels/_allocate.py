"""Turn a layout into each link's time in each piece."""

import numpy as np

from dtdd.core._arrays import Floats, Ints, Masks
from dtdd.core.kernels._tools import has, run_start, wrapped
from dtdd.model._names import FDM, SYMBOLS
from dtdd.model.frame._loads import ACCESS_DL, ACCESS_SIDE, LOADS
from dtdd.model.kernels._loads import loads
from dtdd.model.network._tree import Tree
from dtdd.model.schedule._layout import Grants, Grid, Layout
from dtdd.runtime.jit._decorators import inner, kernel
from dtdd.scheduling.isolated.kernels._fitting import CRUMB


@inner
def _grant(grants: Grants, count: int, link: int, piece: int, symbols: float) -> int:
    grants.link[count] = link
    grants.piece[count] = piece
    grants.symbols[count] = symbols
    return count + 1


@inner
def _grant_backhauls(tree: Tree, grid: Grid, layout: Layout, load: Floats, room: Floats, grants: Grants) -> int:
    """Scale the layout's backhaul to just its load, and leave in `room` what remains. Returns the grants made."""
    count = 0
    pieces = len(grid.length)
    for station in range(len(tree.parent)):
        for piece in range(pieces):
            room[station, piece] = grid.length[piece]
        for way in range(2):
            if load[station, way] == 0.0:
                continue
            given = 0.0
            for piece in range(pieces):
                given += layout.backhaul[station, piece] if has(layout.state[station, piece], way) else 0.0
            for piece in range(pieces):
                if has(layout.state[station, piece], way) and layout.backhaul[station, piece] > 0.0:
                    part = layout.backhaul[station, piece] * (load[station, way] / given)
                    count = _grant(grants, count, 2 * station + way, piece, part)
                    room[tree.parent[station], piece] -= part
                    room[station, piece] -= part if grid.rule[station] == FDM else 0.0
    return count


@inner
def _list_open_pieces(state: Masks, room: Floats, station: int, way: int, listed: Ints) -> tuple[int, float]:
    """Returns how many pieces have room for a station's UEs in a direction, and that room."""
    start = run_start(state, station, ACCESS_DL << way)
    count = 0
    free = 0.0
    for i in range(len(listed)):
        piece = wrapped(start + i, len(listed))
        if has(state[station, piece], ACCESS_SIDE + way) and room[station, piece] > CRUMB:
            listed[count] = piece
            count = count + 1
            free = free + room[station, piece]
    if count == 0:  # Only a load within rounding of nothing gets here.
        listed[0] = start
        count = 1
    return count, free


@inner
def _grant_in_turn(
    grants: Grants, count: int, link: int, left: float, room: Floats, listed: Ints, at: int
) -> tuple[int, int]:
    """Fill the listed pieces from `at` on. Returns the grants made so far, and where the next link starts."""
    while left > 0.0:
        piece = listed[at]
        is_last = at + 1 == len(listed)
        part = left if is_last or left <= room[piece] + 1e-3 * CRUMB else room[piece]
        count = _grant(grants, count, link, piece, part)
        room[piece] -= part
        left -= part
        if room[piece] <= CRUMB and not is_last:
            at += 1
    return count, at


@inner
def _grant_ues(
    tree: Tree, grid: Grid, layout: Layout, spread: bool, room: Floats, listed: Ints, grants: Grants, count: int
) -> int:
    flows = len(tree.station)
    flow = 0
    open_pieces = 0
    at = 0
    free = 0.0
    while flow < flows:
        station = tree.station[flow]
        way = tree.direction[flow]
        link = 2 * len(tree.parent) + flow
        if flow == 0 or station != tree.station[flow - 1] or way != tree.direction[flow - 1]:
            open_pieces, free = _list_open_pieces(layout.state, room, station, way, listed)
            at = 0
        first = flow
        load = 0.0
        while flow < flows and tree.link[flow] == first:
            load += layout.rate_mbps[flow] * tree.access_cost[flow] * grid.frame_symbols
            flow += 1
        if spread and free > 0.0 and load > 0.0:
            for i in range(open_pieces):
                count = _grant(grants, count, link, listed[i], load * room[station, listed[i]] / free)
        else:
            count, at = _grant_in_turn(grants, count, link, load, room[station], listed[:open_pieces], at)
    return count


@kernel
def allocate(tree: Tree, grid: Grid, layout: Layout, spread: bool) -> Grants:
    """UEs take the room that backhaul leaves: one after another, or with `spread`, each a part of all of it."""
    stations, pieces = layout.state.shape
    most = 2 * stations * pieces + len(tree.station) * (pieces if spread else 1)
    grants = Grants(np.empty(most, np.int64), np.empty(most, np.int64), np.empty(most))
    load = np.empty((stations, LOADS))
    room = np.empty((stations, pieces))
    loads(tree, layout.rate_mbps, float(grid.frame_symbols), load)
    count = _grant_backhauls(tree, grid, layout, load, room, grants)
    count = _grant_ues(tree, grid, layout, spread, room, np.empty(pieces, np.int64), grants, count)
    return Grants(grants.link[:count], grants.piece[:count], grants.symbols[:count])


@kernel
def enter_shares(tree: Tree, grid: Grid, layout: Layout, spread: bool, links: Ints, share: Floats) -> None:
    """Allocate, and enter each grant as its part of a slot in `share`, whose rows `links` gives."""
    grants = allocate(tree, grid, layout, spread)
    for i in range(len(grants.link)):
        share[links[grants.link[i]], grants.piece[i]] = grants.symbols[i] / SYMBOLS
