"""A schedule's flows and allocations as columns, straight from each tree's arrays."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dtdd.core._arrays import Floats
from dtdd.core._tables import ColumnTable, objects_of
from dtdd.model._names import DIRECTIONS, SYMBOLS
from dtdd.model.frame._timing import Timing
from dtdd.model.network._forest import Forest
from dtdd.runtime._interrupts import interruptible
from dtdd.scheduling.assembly._placing import TreeSchedule
from dtdd.scheduling.isolated.kernels._limits import LIMITS, list_limits

_DIRECTIONS = np.array(DIRECTIONS)
_LIMITS = objects_of(LIMITS)


def _joined(parts: list[NDArray[Any]], kind: type = np.int64) -> NDArray[Any]:
    return parts[0] if len(parts) == 1 else np.concatenate([np.empty(0, kind), *parts])


def rates_of(forest: Forest, trees: Sequence[TreeSchedule]) -> Floats:
    """Per flow of the network; NaN in outage."""
    rate_mbps = np.full(len(forest.weight), np.nan)
    for placed in trees:
        rate_mbps[placed.donor_tree.flows] = placed.rate_mbps
    return rate_mbps


@interruptible
def flow_table(forest: Forest, trees: Sequence[TreeSchedule]) -> ColumnTable:
    count = len(forest.weight)
    limit = np.full(count, -1)
    limited_by = np.empty(count, object)
    delay_slots = np.empty(count)
    for placed in trees:
        cell = placed.donor_tree
        problem = placed.problem
        own, station = list_limits(problem.tree, problem.grid, placed.ideal, cell.tree, placed.rate_mbps, placed.state)
        limit[cell.flows] = own
        delay_slots[cell.flows] = placed.delay_slots
        limited_by[cell.flows] = objects_of((*cell.ids, None)).take(station)
    served = np.flatnonzero(limit >= 0)
    delay_slots = delay_slots.take(served).round(9)
    delay_slots[delay_slots == np.inf] = np.nan
    return {
        "ue": forest.columns.id_texts.take(forest.flow_node.take(served)),
        "direction": _DIRECTIONS.take(forest.flow_direction.take(served)),
        **({} if forest.flow_class is None else {"class": objects_of(forest.flow_class).take(served)}),
        "rate_mbps": rates_of(forest, trees).take(served),
        "limit": _LIMITS.take(limit.take(served)),
        "limited_by": limited_by.take(served),
        "delay_slots": delay_slots,
    }


def allocation_table(forest: Forest, trees: Sequence[TreeSchedule], timing: Timing) -> ColumnTable:
    """In order of slot."""
    link = _joined([placed.donor_tree.links.take(placed.grants.link) for placed in trees])
    slot = _joined([placed.grants.segment for placed in trees])
    if len(timing.slot) != timing.slots:
        repeat, segment = np.divmod(slot, len(timing.slot))
        slot = repeat * timing.slots + timing.slot[segment]
    is_narrow = timing.nr is None  # NumPy sorts 16 bits in linear time.
    order = (slot.astype(np.uint16) if is_narrow else slot).argsort(kind="stable")
    link = link.take(order)
    ids = forest.columns.id_texts
    table = {
        "from": ids.take(forest.sender.take(link)),
        "to": ids.take(forest.sender.take(link ^ 1)),
        "slot": slot.take(order),
        "share": np.minimum(_joined([placed.grants.symbols for placed in trees], float).take(order) / SYMBOLS, 1.0),
    }
    if runs := [where for placed in trees if placed.runs for where in placed.runs()]:
        blocks, symbols = zip(*runs, strict=True)
        table |= {"blocks": objects_of(blocks).take(order), "symbols": objects_of(symbols).take(order)}
    return table
