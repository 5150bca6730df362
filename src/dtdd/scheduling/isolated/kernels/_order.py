"""A local search over the order of the slot segments, for fewer switches and less delay."""

import numpy as np

from dtdd.core._arrays import Floats, Ints, Masks
from dtdd.core.kernels._tools import hash_uniform, wrap_index
from dtdd.model._names import TDM
from dtdd.model.frame._loads import BACKHAUL, TRANSMIT
from dtdd.model.network._tree import Tree
from dtdd.model.schedule._layout import FrameGrid, Grants, Layout
from dtdd.runtime.jit._decorators import inner, kernel
from dtdd.scheduling.isolated.kernels._allocate import allocate
from dtdd.scheduling.isolated.kernels._delay import WaitTables, weighted_delay


@inner
def _count_switches(rule: Ints, state: Masks, order: Ints, first: int, last: int) -> int:
    """Count the changes between transmit and receive, and under tdm of side, into positions `first` to `last`."""
    switches = 0
    for station in range(len(state)):
        side = BACKHAUL if rule[station] == TDM else 0
        previous = state[station, order[first - 1]]
        for position in range(first, last + 1):
            current = state[station, order[wrap_index(position, len(order))]]
            changes_mode = (current & TRANSMIT != 0) != (previous & TRANSMIT != 0)
            changes_side = (current & side != 0) != (previous & side != 0)
            if (changes_mode or changes_side) and current != 0 and previous != 0:
                switches += 1
            previous = current
    return switches


@inner
def _reverse(kind: Ints, order: Ints, first: int, last: int, ends_only: bool) -> None:
    """Reverse, between two positions, the segments of the same kind as the first, or swap only the outermost two.

    Doing it again undoes it.
    """
    moved_kind = kind[first]
    while first < last:
        if kind[first] == moved_kind and kind[last] == moved_kind:
            order[first], order[last] = order[last], order[first]
            if ends_only:
                return
            first += 1
            last -= 1
        elif kind[first] != moved_kind:
            first += 1
        else:
            last -= 1


@inner
def _move_range(move: int, segments: int) -> tuple[int, int]:
    """Return a move's first and last position: an empty stretch for move 0, then the whole frame, then random."""
    if move == 0:
        return 0, 0
    if move == 1:
        return 0, segments - 1
    i = int(hash_uniform(move, 0) * segments)
    j = int(hash_uniform(move, 1) * segments)
    return min(i, j), max(i, j)


@kernel
def choose_order(
    tree: Tree,
    rule: Ints,
    state: Masks,
    grants: Grants,
    span_slots: Floats,
    kind: Ints,
    delay_first: bool,
    work_limit: int,
) -> tuple[Ints, Floats]:
    """Improve the order of the segments by hill climbing, swapping and reversing those of one `kind`.

    The aim is the fewest switches and then the least weighted delay, or with `delay_first`, the reverse. A work limit
    of 0 keeps the order. Returns each segment's position, and each flow's worst-case delay in slots.
    """
    stations = len(tree.parent)
    flows = len(tree.station)
    segments = len(span_slots)
    waits = WaitTables(
        span_slots=span_slots,
        start_slots=np.empty(segments + 1),
        position_of=np.empty(segments, np.int64),
        link_end=np.empty(segments, np.int64),
        link_slots=np.empty(segments),
        path_end=np.empty((2 * stations, segments), np.int64),
        path_slots=np.empty((2 * stations, segments)),
    )
    order = np.empty(segments, np.int64)
    delay_slots = np.empty(flows)
    best_delay_slots = np.empty(flows)
    waits.start_slots[0] = 0.0
    for position in range(segments):
        order[position] = position
        waits.start_slots[position + 1] = waits.start_slots[position] + span_slots[position]
    best_total = np.inf
    work = 0
    move = 0
    while move == 0 or (work < work_limit and move <= 20 * segments * segments):
        first, last = _move_range(move, segments)
        is_swap = move > 1 and move % 2 == 1  # Random reversals and random swaps take turns.
        last_affected = min(last + 1, first + segments - 1)
        switches_before = _count_switches(rule, state, order, first, last_affected)
        _reverse(kind, order, first, last, is_swap)
        added_switches = _count_switches(rule, state, order, first, last_affected) - switches_before
        work += stations * (last_affected - first + 1)
        total = np.inf
        if (delay_first or added_switches <= 0) and (first < last or move == 0):
            total = weighted_delay(tree, grants, waits, order, delay_slots)
            work += 2 * (2 * stations + flows) * segments
        if total < best_total * (1.0 - 1e-12) or (added_switches < 0 and (not delay_first or total <= best_total)):
            best_total = total
            delay_slots, best_delay_slots = best_delay_slots, delay_slots
        else:
            _reverse(kind, order, first, last, is_swap)
        move += 1
    for position in range(segments):
        waits.position_of[order[position]] = position
    return waits.position_of, best_delay_slots


@kernel
def allocate_and_order(
    tree: Tree, grid: FrameGrid, layout: Layout, span_slots: Floats, kind: Ints, delay_first: bool, work_limit: int
) -> tuple[Masks, Grants, Floats]:
    """Allocate a layout's grants and choose the order of its segments, in one call.

    Returns the states [stations, segments] and the grants in the new order, and each flow's delay in slots.
    """
    grants = allocate(tree, grid, layout, delay_first)
    position_of, delay_slots = choose_order(
        tree, grid.rule, layout.state, grants, span_slots, kind, delay_first, work_limit
    )
    state = np.empty(layout.state.shape, np.uint8)
    for station in range(len(state)):
        for segment in range(len(span_slots)):
            state[station, position_of[segment]] = layout.state[station, segment]
    for grant in range(len(grants.segment)):
        grants.segment[grant] = position_of[grants.segment[grant]]
    return state, grants, delay_slots
