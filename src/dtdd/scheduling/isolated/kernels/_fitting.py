"""Fit one backhaul into the room that its parent's pieces have left."""

from typing import NamedTuple

from dtdd.core._arrays import Floats, Ints, Masks
from dtdd.core.kernels._tools import sort_by
from dtdd.model._names import SYMBOLS
from dtdd.runtime.jit._decorators import inner

CRUMB = 1e-9


class Shelf(NamedTuple):
    """The parent's side."""

    length: Ints  # [pieces] in symbols
    room: Floats  # [pieces]
    listed: Ints  # The pieces that the child may use, in the order to fill them.


class Parcel(NamedTuple):
    """The child's side."""

    symbols: float  # Its load.
    most: int  # The time that it can spare, in symbols.
    slop: float  # What rounding may add to the load.
    mask: int  # Its state in the pieces that it gets.
    state: Masks  # [pieces] where that is written ...
    backhaul: Floats  # ... and its part of each.


@inner
def _pour(shelf: Shelf, parcel: Parcel, start: int, end: int, left: float, slop: float) -> float:
    """Fill listed pieces in turn. Returns what is left over."""
    for i in range(start, end):
        piece = shelf.listed[i]
        room = shelf.room[piece]
        part = left if left <= room + slop else room if room > CRUMB else 0.0
        if part > 0.0:
            parcel.state[piece] = parcel.mask
            parcel.backhaul[piece] = part
            shelf.room[piece] = max(room - part, 0.0)
            left -= part
    return left


@inner
def _first_run(shelf: Shelf, parcel: Parcel, unbroken: bool) -> tuple[int, int]:
    """The earliest run of listed pieces that holds the load in the time allowed; empty if none does."""
    start = 0
    held = 0.0
    time = 0
    for end in range(len(shelf.listed)):
        piece = shelf.listed[end]
        if shelf.room[piece] > CRUMB:
            held = held + shelf.room[piece]
            time = time + shelf.length[piece]
        elif unbroken:
            start = end + 1
            held = 0.0
            time = 0
        while time > parcel.most:
            piece = shelf.listed[start]
            if shelf.room[piece] > CRUMB:
                held = held - shelf.room[piece]
                time = time - shelf.length[piece]
            start += 1
        if held >= parcel.symbols - parcel.slop and time > 0:
            return start, end + 1
    return 0, 0


@inner
def _sort_fullest_first(shelf: Shelf) -> int:
    """Whole slots come before short pieces. Returns how many there are."""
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
def _slide_window(shelf: Shelf, slots: int, width: int, held: float, wanted: float) -> tuple[float, int]:
    """Slide a window over the sorted slots until it holds enough. Returns what it then holds, and its end."""
    end = 0
    while end < slots and (end < width or held < wanted):
        held += shelf.room[shelf.listed[end]] - (shelf.room[shelf.listed[end - width]] if end >= width else 0.0)
        end += 1
    return held, end


@inner
def _best_fit(shelf: Shelf, parcel: Parcel) -> float:
    """Use the fullest slots that still hold the load, or else the emptiest, with as few short pieces as will do."""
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
def fit(shelf: Shelf, parcel: Parcel, in_one_run: bool) -> float:
    """Returns the load that found no room."""
    if in_one_run:
        for unbroken in (True, False):
            start, end = _first_run(shelf, parcel, unbroken)
            if end > 0:
                return _pour(shelf, parcel, start, end, parcel.symbols, 2.0 * parcel.slop)
    return _best_fit(shelf, parcel)
