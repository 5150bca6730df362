"""Fit one backhaul into the room that its parent's segments have left."""

from typing import NamedTuple

from dtdd.core._arrays import Floats, Ints, Masks
from dtdd.core.kernels._tools import sort_by
from dtdd.model._names import SYMBOLS
from dtdd.runtime.jit._decorators import inner

CRUMB = 1e-9


class ParentSlots(NamedTuple):
    """The parent's side."""

    length: Ints  # [segments] in symbols
    room: Floats  # [segments]
    listed: Ints  # The segments that the child may use, in the order to fill them.


class BackhaulLoad(NamedTuple):
    """The child's side."""

    symbols: float  # Its load.
    most: int  # The time that it can spare, in symbols.
    slop: float  # What rounding may add to the load.
    mask: int  # Its state in the segments that it gets.
    state: Masks  # [segments] where that is written ...
    backhaul: Floats  # ... and its part of each.


@inner
def _pour(shelf: ParentSlots, parcel: BackhaulLoad, start: int, end: int, left: float, slop: float) -> float:
    """Fill listed segments in turn. Returns what is left over."""
    for i in range(start, end):
        segment = shelf.listed[i]
        room = shelf.room[segment]
        part = left if left <= room + slop else room if room > CRUMB else 0.0
        if part > 0.0:
            parcel.state[segment] = parcel.mask
            parcel.backhaul[segment] = part
            shelf.room[segment] = max(room - part, 0.0)
            left -= part
    return left


@inner
def _first_run(shelf: ParentSlots, parcel: BackhaulLoad, unbroken: bool) -> tuple[int, int]:
    """The earliest run of listed segments that holds the load in the time allowed; empty if none does."""
    start = 0
    held = 0.0
    time = 0
    for end in range(len(shelf.listed)):
        segment = shelf.listed[end]
        if shelf.room[segment] > CRUMB:
            held = held + shelf.room[segment]
            time = time + shelf.length[segment]
        elif unbroken:
            start = end + 1
            held = 0.0
            time = 0
        while time > parcel.most:
            segment = shelf.listed[start]
            if shelf.room[segment] > CRUMB:
                held = held - shelf.room[segment]
                time = time - shelf.length[segment]
            start += 1
        if held >= parcel.symbols - parcel.slop and time > 0:
            return start, end + 1
    return 0, 0


@inner
def _sort_fullest_first(shelf: ParentSlots) -> int:
    """Whole slots come before short segments. Returns how many there are."""
    listed = shelf.listed
    slots = 0
    for i in range(len(listed)):
        if shelf.length[listed[i]] == SYMBOLS:
            listed[i], listed[slots] = listed[slots], listed[i]
            slots += 1
    sort_by(listed, 0, slots, shelf.room)
    sort_by(listed, slots, len(listed), shelf.room)
    return slots


@inner
def _slide_window(shelf: ParentSlots, slots: int, width: int, held: float, wanted: float) -> tuple[float, int]:
    """Slide a window over the sorted slots until it holds enough. Returns what it then holds, and its end."""
    end = 0
    while end < slots and (end < width or held < wanted):
        held += shelf.room[shelf.listed[end]] - (shelf.room[shelf.listed[end - width]] if end >= width else 0.0)
        end += 1
    return held, end


@inner
def _best_fit(shelf: ParentSlots, parcel: BackhaulLoad) -> float:
    """Use the fullest slots that still hold the load, or else the emptiest, with as few short segments as will do."""
    count = len(shelf.listed)
    slots = _sort_fullest_first(shelf)
    wanted = parcel.symbols - parcel.slop
    most = parcel.most
    in_shorts = 0.0
    best = -1.0
    best_shorts = 0
    best_start = 0
    best_end = 0
    for shorts in range(count - slots + 1):
        if shorts > 0:
            in_shorts += shelf.room[shelf.listed[count - shorts]]
            most -= shelf.length[shelf.listed[count - shorts]]
        if most < 0 or best >= wanted:
            break
        width = min(most // SYMBOLS, slots)
        held, end = _slide_window(shelf, slots, width, in_shorts, wanted)
        if held > best:
            best = held
            best_shorts = shorts
            best_start = end - width
            best_end = end
    left = _pour(shelf, parcel, count - best_shorts, count, parcel.symbols, parcel.slop)
    left = _pour(shelf, parcel, best_start, best_end, left, parcel.slop)
    if left == parcel.symbols and best_end > best_start:  # Even without room, a slot lets a later solve rebalance.
        parcel.state[shelf.listed[best_end - 1]] = parcel.mask
    return left


@inner
def fit(shelf: ParentSlots, parcel: BackhaulLoad, in_one_run: bool) -> float:
    """Returns the load that found no room."""
    if in_one_run:
        for unbroken in (True, False):
            start, end = _first_run(shelf, parcel, unbroken)
            if end > 0:
                return _pour(shelf, parcel, start, end, parcel.symbols, 2.0 * parcel.slop)
    return _best_fit(shelf, parcel)
