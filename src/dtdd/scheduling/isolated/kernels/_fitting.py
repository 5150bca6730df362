"""Fit one backhaul's load into the room that its parent's slot segments have left."""

from typing import NamedTuple

from dtdd.core._arrays import Floats, Ints, Masks
from dtdd.core.kernels._tools import sort_by
from dtdd.model._names import SYMBOLS
from dtdd.runtime.jit._decorators import inner

ROOM_TOLERANCE = 1e-9  # Symbols. A segment with no more room than this is full.


class ParentSlots(NamedTuple):
    """The parent's segments, as bins for one child's backhaul."""

    length: Ints  # [segments] in symbols
    room: Floats  # [segments] in symbols of the whole band
    usable: Ints  # The segments that the child may use, in the order to fill them.


class BackhaulLoad(NamedTuple):
    """One direction of a child's backhaul, and the arrays in which its placement is written."""

    symbols: float  # The load.
    max_symbols: int  # The total length of the segments that the child can spare for it.
    tolerance: float  # What rounding may have added to the load.
    mask: int  # The child's state in the segments that it gets.
    state: Masks  # [segments] out: the child's states
    backhaul: Floats  # [segments] out: the load in each segment


@inner
def _fill_in_turn(parent: ParentSlots, load: BackhaulLoad, start: int, end: int, left: float, slack: float) -> float:
    """Place `left` symbols in usable[start:end] in turn, overfilling by at most `slack`. Returns what is left over."""
    for i in range(start, end):
        segment = parent.usable[i]
        room = parent.room[segment]
        if left <= room + slack:
            symbols = left
        elif room > ROOM_TOLERANCE:
            symbols = room
        else:
            continue
        if symbols > 0.0:
            load.state[segment] = load.mask
            load.backhaul[segment] = symbols
            parent.room[segment] = max(room - symbols, 0.0)
            left -= symbols
    return left


@inner
def _first_run(parent: ParentSlots, load: BackhaulLoad, unbroken: bool) -> tuple[int, int]:
    """Return the start and end of the earliest run of usable segments that holds the load, or (0, 0).

    The run must fit in the time that the child can spare. Unless `unbroken`, it may skip full segments.
    """
    start = 0
    run_room = 0.0
    run_symbols = 0
    for end in range(len(parent.usable)):
        segment = parent.usable[end]
        if parent.room[segment] > ROOM_TOLERANCE:
            run_room += parent.room[segment]
            run_symbols += parent.length[segment]
        elif unbroken:
            start = end + 1
            run_room = 0.0
            run_symbols = 0
        while run_symbols > load.max_symbols:
            segment = parent.usable[start]
            if parent.room[segment] > ROOM_TOLERANCE:
                run_room -= parent.room[segment]
                run_symbols -= parent.length[segment]
            start += 1
        if run_room >= load.symbols - load.tolerance and run_symbols > 0:
            return start, end + 1
    return 0, 0


@inner
def _sort_fullest_first(parent: ParentSlots) -> int:
    """Sort the usable whole slots by room, and after them the short segments. Returns how many whole slots."""
    usable = parent.usable
    slots = 0
    for i in range(len(usable)):
        if parent.length[usable[i]] == SYMBOLS:
            usable[i], usable[slots] = usable[slots], usable[i]
            slots += 1
    sort_by(usable, 0, slots, parent.room)
    sort_by(usable, slots, len(usable), parent.room)
    return slots


@inner
def _slide_window(parent: ParentSlots, slots: int, width: int, room: float, wanted: float) -> tuple[float, int]:
    """Slide a window over the sorted slots until it brings `room` up to `wanted`. Returns that room, and its end."""
    end = 0
    while end < slots and (end < width or room < wanted):
        dropped = parent.room[parent.usable[end - width]] if end >= width else 0.0
        room += parent.room[parent.usable[end]] - dropped
        end += 1
    return room, end


@inner
def _best_fit(parent: ParentSlots, load: BackhaulLoad) -> float:
    """Place a load in the fullest slots that still hold it, or else the emptiest. Returns what found no room.

    It takes as few short segments as will do.
    """
    usable_count = len(parent.usable)
    slots = _sort_fullest_first(parent)
    wanted = load.symbols - load.tolerance
    spare_symbols = load.max_symbols
    room_in_shorts = 0.0
    best_room = -1.0
    best_shorts = 0
    best_start = 0
    best_end = 0
    for shorts in range(usable_count - slots + 1):
        if shorts > 0:
            segment = parent.usable[usable_count - shorts]
            room_in_shorts += parent.room[segment]
            spare_symbols -= parent.length[segment]
        if spare_symbols < 0 or best_room >= wanted:
            break
        width = min(spare_symbols // SYMBOLS, slots)
        room, end = _slide_window(parent, slots, width, room_in_shorts, wanted)
        if room > best_room:
            best_room = room
            best_shorts = shorts
            best_start = end - width
            best_end = end
    left = _fill_in_turn(parent, load, usable_count - best_shorts, usable_count, load.symbols, load.tolerance)
    left = _fill_in_turn(parent, load, best_start, best_end, left, load.tolerance)
    if left == load.symbols and best_end > best_start:  # Even without room, a slot lets a later solve rebalance.
        load.state[parent.usable[best_end - 1]] = load.mask
    return left


@inner
def fit_backhaul(parent: ParentSlots, load: BackhaulLoad, in_one_run: bool) -> float:
    """Place a backhaul's load in its parent's segments. Returns the symbols that found no room.

    With `in_one_run` it first looks for consecutive segments. Otherwise, or failing that, it takes the best fit.
    """
    if in_one_run:
        for unbroken in (True, False):
            start, end = _first_run(parent, load, unbroken)
            if end > 0:
                return _fill_in_turn(parent, load, start, end, load.symbols, 2.0 * load.tolerance)
    return _best_fit(parent, load)
