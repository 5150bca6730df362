"""Which blocks or symbols each link holds."""

import numpy as np

from dtdd.model._arrays import Grants, Grid, Ints, Tree
from dtdd.model._names import FDM
from dtdd.model._schedule import Runs
from dtdd.nr.kernels._blocks import Units


def _as_runs(taken: int) -> Runs:
    runs = []
    while taken:
        first = (taken & -taken).bit_length() - 1
        count = (~(taken >> first) & ((taken >> first) + 1)).bit_length() - 1
        runs.append((first, count))
        taken &= -1 << (first + count)
    return tuple(runs)


def positions(
    tree: Tree, grid: Grid, units: Units, grants: Grants, count: Ints, first_symbol: Ints, blocks: int
) -> list[tuple[Runs, Runs]]:
    """Each grant's blocks and symbols. Stations fill from the top, around what their own backhaul holds."""
    link, piece = grants.link, grants.piece
    child = np.where(link < 2 * len(tree.parent), link // 2, -1)
    station = np.concatenate([np.repeat(tree.parent, 2), tree.station])[link]
    guard = np.maximum(units.guard[station, piece], np.where(child >= 0, units.guard[child, piece], 0))
    held: dict[tuple[int, int], int] = {}
    found: list[tuple[Runs, Runs]] = [((), ())] * len(link)
    order = np.lexsort((link, -guard, station))
    rows = np.column_stack([order, *(c[order] for c in (station, child, piece, count, guard))]).tolist()
    for i, s, c, t, wanted, lost in rows:
        first, length = int(first_symbol[t]), int(grid.length[t])
        free = ((1 << blocks) - 1 if units.blocks else ((1 << length) - 1) << first) & ~held.get((s, t), 0)
        taken = 0
        for start, size in reversed(_as_runs(free)):
            part = min(size, wanted - taken.bit_count())
            taken |= ((1 << part) - 1) << (start + size - part)
        held[s, t] = held.get((s, t), 0) | taken
        if c >= 0 and grid.rule[c] == FDM:
            held[c, t] = taken
        found[i] = (
            (_as_runs(taken), ((first + lost, length - lost),)) if units.blocks else (((0, blocks),), _as_runs(taken))
        )
    return found
