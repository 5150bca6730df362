"""The order of slots: how long it makes each flow wait, and a search for a better one."""

import numpy as np

from dtdd._jit import inner, kernel
from dtdd.model._arrays import BACKHAUL, TDM, TRANSMIT, Floats, Ints, Masks, Tree
from dtdd.scheduling.kernels._allocate import allocate
from dtdd.scheduling.kernels._packing import noise
from dtdd.scheduling.kernels._rules import Grid
from dtdd.scheduling.kernels._search import Layout


@inner
def _delays(
    tree: Tree, link: Ints, piece: Ints, span: Floats, place: Ints, index: Ints, elapsed: Floats, delay: Floats
) -> None:
    """Worst time from arriving to being delivered, when a bit waits on each hop for the link's next piece.

    `place` gives each piece's position. Row 2s + d of `index` and `elapsed` maps a starting position to where
    and when a bit has crossed the backhaul between the donor and station s. The last row is for one link.
    """
    stations, pieces = len(tree.parent), len(span)
    step, took = index[2 * stations], elapsed[2 * stations]
    e = 0
    for number in range(2 * stations + len(tree.station)):
        f = number - 2 * stations
        if f >= 0 and tree.link[f] != f:
            delay[f] = delay[f - 1]
            continue
        for t in range(pieces):
            step[t] = -1
        last, ahead, wait = pieces - 1, 0, np.inf
        while e < len(link) and link[e] == number:
            last = place[piece[e]]
            step[last] = 0
            e += 1
        for i in range(pieces):
            t = last - i + (pieces if i > last else 0)
            if step[t] == 0:
                ahead, wait = t + 1 if t + 1 < pieces else 0, 0.0
            wait += span[t]
            step[t], took[t] = ahead, wait
        d = number & 1 if f < 0 else tree.direction[f]
        above = 2 * (tree.parent[number >> 1] if f < 0 else tree.station[f]) + d
        worst = 0.0
        for t in range(pieces):
            if above < 0:
                end, total = t, 0.0
            elif d == 0:
                end, total = step[index[above, t]], elapsed[above, t] + took[index[above, t]]
            else:
                end, total = index[above, step[t]], took[t] + elapsed[above, step[t]]
            if f < 0:
                index[number, t], elapsed[number, t] = end, total
            worst = max(worst, total + span[t - 1])  # The worst arrival has just missed the piece before.
        if f >= 0:
            delay[f] = worst


@inner
def _switches(grid: Grid, state: Masks, at: Ints, first: int, last: int) -> int:
    """Changes between transmit and receive (and under tdm, of side) into positions first to last."""
    total = 0
    for s in range(len(state)):
        side = BACKHAUL if grid.rule[s] == TDM else 0
        before = state[s, at[first - 1]]
        for i in range(first, last + 1):
            now = state[s, at[i if i < len(at) else 0]]
            turned = (now & TRANSMIT != 0) != (before & TRANSMIT != 0) or (now & side != 0) != (before & side != 0)
            total += 1 if turned and now != 0 and before != 0 else 0
            before = now
    return total


@inner
def _mirror(kind: Ints, at: Ints, first: int, last: int, ends_only: bool) -> None:
    """Reverse, between two positions, the pieces of the same kind as the first. Its own inverse."""
    moved = kind[first]
    while first < last:
        if kind[first] == moved and kind[last] == moved:
            at[first], at[last] = at[last], at[first]
            if ends_only:
                return
            first, last = first + 1, last - 1
        elif kind[first] != moved:
            first += 1
        else:
            last -= 1


@kernel
def choose_order(
    tree: Tree, grid: Grid, state: Masks, link: Ints, piece: Ints, span: Floats, kind: Ints, delay_first: bool,
    work_limit: int,
) -> tuple[Ints, Floats]:  # fmt: skip
    """Climb by swapping and reversing pieces of one kind. Returns each piece's position, and the delays.

    The aim is the fewest switches and then the least weighted delay, or with `delay_first`, the reverse.
    """
    stations, flows, pieces = len(tree.parent), len(tree.station), len(span)
    index, elapsed = np.empty((2 * stations + 1, pieces), np.int64), np.empty((2 * stations + 1, pieces))
    at, place = np.empty(pieces, np.int64), np.empty(pieces, np.int64)
    delay, best = np.empty(flows), np.empty(flows)
    for t in range(pieces):
        at[t] = t
    least, spent, move = np.inf, 0, 0
    while move == 0 or (spent < work_limit and move <= 20 * pieces * pieces):
        first, last = int(noise(move, 0) * pieces), int(noise(move, 1) * pieces)
        first, last = (0, 0) if move == 0 else (0, pieces - 1) if move == 1 else (min(first, last), max(first, last))
        ends_only = move > 1 and move & 1 == 1
        move += 1
        end = min(last + 1, first + pieces - 1)
        added = -_switches(grid, state, at, first, end)
        _mirror(kind, at, first, last, ends_only)
        added += _switches(grid, state, at, first, end)
        spent += stations * (end - first + 1)
        total = np.inf
        if (delay_first or added <= 0) and (first < last or move == 1):
            for t in range(pieces):
                place[at[t]] = t
            _delays(tree, link, piece, span, place, index, elapsed, delay)
            spent += 2 * (2 * stations + flows) * pieces
            total = 0.0
            for f in range(flows):
                total += tree.weight[f] * delay[f] if delay[f] < np.inf else 0.0
        if total < least * (1.0 - 1e-12) or (added < 0 and (not delay_first or total <= least)):
            least = total
            delay, best = best, delay
        else:
            _mirror(kind, at, first, last, ends_only)
    for t in range(pieces):
        place[at[t]] = t
    return place, best


@kernel
def arrange(
    tree: Tree, grid: Grid, layout: Layout, span: Floats, kind: Ints, delay_first: bool, work_limit: int
) -> tuple[Masks, Ints, Ints, Floats, Floats]:
    """Allocate and order in one call. Returns the states, the three arrays of the grants, and the delays."""
    link, piece, symbols = allocate(tree, grid, layout, delay_first)
    place, delay = choose_order(tree, grid, layout.state, link, piece, span, kind, delay_first, work_limit)
    state = np.empty(layout.state.shape, np.uint8)
    for s in range(len(state)):
        for t in range(len(span)):
            state[s, place[t]] = layout.state[s, t]
    for e in range(len(piece)):
        piece[e] = place[piece[e]]
    return state, link, piece, symbols, delay
