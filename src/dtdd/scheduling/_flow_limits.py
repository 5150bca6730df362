"""What holds each flow's rate down."""

from collections.abc import Iterator

import numpy as np

from dtdd._interrupts import interruptible
from dtdd.model._arrays import ACCESS_SIDE, TRANSMIT, Masks, Tree
from dtdd.scheduling._placing import Placed
from dtdd.scheduling.exact.kernels._relief import find_relief

_OPEN = -1


def without_a_slot(tree: Tree, state: Masks) -> list[int]:
    """Per flow, the first station from the donor at which the states leave it no slot, or -1."""
    closed_at = np.full(len(tree.station), _OPEN)
    for way in range(2):
        serves, on_path = state >> (ACCESS_SIDE + way) & 1, [_OPEN]
        has_backhaul = np.count_nonzero(state >> way & serves[tree.parent], axis=1)
        can_serve = np.count_nonzero(serves, axis=1) > 0
        for station, parent in list(enumerate(tree.parent.tolist()))[1:]:
            own = _OPEN if has_backhaul[station] else station if can_serve[parent] else parent
            on_path.append(own if on_path[parent] == _OPEN else on_path[parent])
        at_station = np.where((np.array(on_path) == _OPEN) & ~can_serve, np.arange(len(state)), on_path)
        closed_at = np.where(tree.direction == way, at_station[tree.station], closed_at)
    return list(closed_at.tolist())


def flow_limits(placed: Placed) -> Iterator[tuple[str, str | None]]:
    """Each flow's `limit` and `limited_by`."""
    tree, ids, rate = placed.cell.tree, placed.cell.ids, placed.rate_mbps
    relief = interruptible(find_relief)(placed.problem.tree, placed.problem.grid, placed.ideal)
    closed_at = [_OPEN] * len(rate) if rate.all() else without_a_slot(tree, placed.state)
    is_met = (rate >= tree.demand_mbps * (1 - 1e-6)).tolist()
    for met, closed, station, mask in zip(
        is_met, closed_at, relief.station.tolist(), relief.mask.tolist(), strict=True
    ):
        if met:
            yield "demand", None
        elif closed != _OPEN:
            yield "no slot", ids[closed]
        else:
            yield "transmit" if mask & TRANSMIT else "receive", ids[station]
