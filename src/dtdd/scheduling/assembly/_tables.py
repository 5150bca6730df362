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


def _rates_mbps(forest: Forest, trees: Sequence[TreeSchedule]) -> Floats:
    """The rate of each of the network's flows, or NaN in outage."""
    rate_mbps = np.full(len(forest.weight), np.nan)
    for tree_schedule in trees:
        rate_mbps[tree_schedule.donor_tree.flows] = tree_schedule.rate_mbps
    return rate_mbps


@interruptible
def flow_table(forest: Forest, trees: Sequence[TreeSchedule]) -> ColumnTable:
    """The columns of a schedule's flows: each served flow's rate, what limits it, and its delay."""
    count = len(forest.weight)
    limit = np.full(count, -1)
    limited_by = np.empty(count, object)
    delay_slots = np.empty(count)
    for tree_schedule in trees:
        donor_tree = tree_schedule.donor_tree
        problem = tree_schedule.problem
        tree_limit, station = list_limits(
            problem.tree,
            problem.grid,
            tree_schedule.ideal,
            donor_tree.tree,
            tree_schedule.rate_mbps,
            tree_schedule.state,
        )
        limit[donor_tree.flows] = tree_limit
        delay_slots[donor_tree.flows] = tree_schedule.delay_slots
        limited_by[donor_tree.flows] = objects_of((*donor_tree.ids, None)).take(station)
    served = np.flatnonzero(limit >= 0)
    delay_slots = delay_slots.take(served).round(9)
    delay_slots[delay_slots == np.inf] = np.nan
    return {
        "ue": forest.columns.id_texts.take(forest.flow_node.take(served)),
        "direction": _DIRECTIONS.take(forest.flow_direction.take(served)),
        **({} if forest.flow_class is None else {"class": objects_of(forest.flow_class).take(served)}),
        "rate_mbps": _rates_mbps(forest, trees).take(served),
        "limit": _LIMITS.take(limit.take(served)),
        "limited_by": limited_by.take(served),
        "delay_slots": delay_slots,
    }


def allocation_table(forest: Forest, trees: Sequence[TreeSchedule], timing: Timing) -> ColumnTable:
    """The columns of a schedule's allocations, in order of slot."""
    link = _joined([tree_schedule.donor_tree.links.take(tree_schedule.grants.link) for tree_schedule in trees])
    slot = _joined([tree_schedule.grants.segment for tree_schedule in trees])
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
        "share": np.minimum(
            _joined([tree_schedule.grants.symbols for tree_schedule in trees], float).take(order) / SYMBOLS, 1.0
        ),
    }
    runs = [run for tree_schedule in trees if tree_schedule.runs for run in tree_schedule.runs()]
    if runs:
        blocks, symbols = zip(*runs, strict=True)
        table |= {"blocks": objects_of(blocks).take(order), "symbols": objects_of(symbols).take(order)}
    return table
