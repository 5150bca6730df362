"""Turn a layout into each link's time in each piece."""

from typing import NamedTuple

import numpy as np

from dtdd._jit import kernel
from dtdd.model._arrays import FDM, Floats, Ints, Tree
from dtdd.scheduling.kernels._airtime import loads
from dtdd.scheduling.kernels._packing import run_start
from dtdd.scheduling.kernels._rules import Grid
from dtdd.scheduling.kernels._search import Layout

_CRUMB = 1e-9


class Grants(NamedTuple):
    """Sorted by link. Station s has backhaul links 2s and 2s + 1; the links to UEs follow, by flow."""

    link: Ints
    piece: Ints
    symbols: Floats  # Of the whole band.


@kernel
def allocate(tree: Tree, grid: Grid, layout: Layout, spread: bool) -> Grants:
    """UEs take the room that backhaul leaves: one after another, or with `spread`, each a part of all of it."""
    stations, flows, pieces = len(tree.parent), len(tree.station), len(grid.length)
    size = 2 * stations * pieces + flows * (pieces if spread else 1)
    link, piece, symbols = np.empty(size, np.int64), np.empty(size, np.int64), np.empty(size)
    load, room = np.empty((stations, 4)), np.empty((stations, pieces))
    loads(tree, layout.rate_mbps, float(grid.frame_symbols), load)
    count = 0
    for s in range(stations):
        for t in range(pieces):
            room[s, t] = grid.length[t]
        for d in range(2 if s > 0 else 0):
            given = 0.0
            for t in range(pieces):
                if layout.state[s, t] >> d & 1:
                    given += layout.backhaul[s, t]
            for t in range(pieces if load[s, d] > 0.0 else 0):
                if layout.state[s, t] >> d & 1 and layout.backhaul[s, t] > 0.0:
                    part = layout.backhaul[s, t] * (load[s, d] / given)
                    link[count], piece[count], symbols[count] = 2 * s + d, t, part
                    count += 1
                    room[tree.parent[s], t] -= part
                    room[s, t] -= part if grid.rule[s] == FDM else 0.0

    open_pieces = np.empty(pieces, np.int64)
    f = listed = at = 0
    free = 0.0
    while f < flows:
        s, d, first = tree.station[f], tree.direction[f], f
        if f == 0 or s != tree.station[f - 1] or d != tree.direction[f - 1]:
            start, listed, at, free = run_start(layout.state, s, 4 << d), 0, 0, 0.0
            for i in range(pieces):
                t = start + i - (pieces if start + i >= pieces else 0)
                if layout.state[s, t] >> (2 + d) & 1 and room[s, t] > _CRUMB:
                    open_pieces[listed] = t
                    listed, free = listed + 1, free + room[s, t]
            if listed == 0:  # Only a load within rounding of nothing gets here.
                open_pieces[0], listed = start, 1
        left = 0.0
        while f < flows and tree.link[f] == first:
            left += layout.rate_mbps[f] * tree.access_cost[f] * grid.frame_symbols
            f += 1
        if spread and free > 0.0:
            for i in range(listed if left > 0.0 else 0):
                t = open_pieces[i]
                link[count], piece[count], symbols[count] = 2 * stations + first, t, left * room[s, t] / free
                count += 1
            continue
        while left > 0.0:
            t = open_pieces[at]
            last = at + 1 == listed
            part = left if last or left <= room[s, t] + 1e-3 * _CRUMB else room[s, t]
            link[count], piece[count], symbols[count] = 2 * stations + first, t, part
            count += 1
            room[s, t] -= part
            left -= part
            if room[s, t] <= _CRUMB and not last:
                at += 1
    return Grants(link[:count], piece[:count], symbols[:count])
