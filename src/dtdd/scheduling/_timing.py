"""A frame cut into the pieces of time that the kernels schedule."""

import functools
from dataclasses import dataclass

import numpy as np

from dtdd.model._arrays import ANY_LOAD, DOWNLINK, SYMBOLS, UPLINK, Floats, Ints, Masks
from dtdd.model._errors import InputError, check_whole, quote
from dtdd.model._frame import NrFrame, Pattern
from dtdd.model._limits import MAX_SLOTS

DEFAULT_SLOTS = 10


@dataclass(frozen=True, eq=False)
class Timing:
    """Arrays are per piece. A special slot always has two pieces; one without symbols allows nothing."""

    slots: int
    pattern: Pattern | None
    nr: NrFrame | None
    slot: Ints
    first_symbol: Ints
    length: Ints
    allowed: Masks
    span_slots: Floats  # To the start of the next piece.
    kind: Ints  # Pieces of one kind can change places.


def _slots_for(slots: int | None, pattern: Pattern | None, nr: NrFrame | None) -> int:
    repeat = len(pattern.letters) if pattern else 1
    valid = [n for n in nr.periods_slots if n % repeat == 0] if nr else range(repeat, MAX_SLOTS + 1, repeat)
    if not valid:
        where = f"divides no period that {nr.carrier} allows" if nr else f"is past the limit of {MAX_SLOTS:,}"
        raise InputError(f"a pattern of {repeat:,} slots {where}; use another length, such as 5 or 10.")
    if slots is None:
        return next((n for n in valid if n >= DEFAULT_SLOTS), valid[-1])
    check_whole("slots", slots, 1, MAX_SLOTS)
    if nr and slots not in valid:
        fitting = f" for a pattern of {repeat} slots" if pattern else ""
        raise InputError(
            f"{slots} slots are not a TDD period that NR allows at {nr.spacing_khz} kHz{fitting}; "
            f"use {', '.join(map(str, valid))}."
        )
    if slots not in valid:
        raise InputError(f"slots is {slots}, but the pattern has {repeat}; use a multiple of {repeat}.")
    return int(slots)


def timing_for(slots: int | None, pattern: str | None = None, nr: NrFrame | str | None = None) -> Timing:
    try:
        return _timing(slots, pattern, nr)
    except TypeError:
        raise InputError(f"slots, pattern or nr has the wrong type: {quote((slots, pattern, nr))}.") from None


@functools.lru_cache(maxsize=64, typed=True)
def _timing(given_slots: int | None, pattern_text: str | None, carrier: NrFrame | str | None) -> Timing:
    pattern = None if pattern_text is None else Pattern.parse(pattern_text)
    nr = carrier if carrier is None or isinstance(carrier, NrFrame) else NrFrame(carrier)
    slots = _slots_for(given_slots, pattern, nr)
    reserved = set(nr.control_slots if nr else ())
    if reserved and max(reserved) >= slots:
        raise InputError(f"control slot {max(reserved)} is outside the period; slots count from 0 to {slots - 1}.")
    pieces = []
    for slot in range(slots):
        letter = pattern.letters[slot % len(pattern.letters)] if pattern else "F"
        parts = [(0, SYMBOLS, {"D": DOWNLINK, "U": UPLINK}.get(letter, ANY_LOAD))]
        if pattern and letter == "S":
            parts = [(0, pattern.dl_symbols, DOWNLINK), (SYMBOLS - pattern.ul_symbols, pattern.ul_symbols, UPLINK)]
        for first, length, allowed in parts:
            pieces.append((slot, first, length or SYMBOLS, allowed if length and slot not in reserved else 0))
    in_slot, first_symbol, lengths, masks = np.array(pieces, np.int64).T.copy()
    span_slots = np.diff(in_slot + first_symbol / SYMBOLS, append=slots)
    kind = np.where(masks == 0, -1 - np.arange(len(masks)), masks + 16 * lengths)
    return Timing(slots, pattern, nr, in_slot, first_symbol, lengths, masks.astype(np.uint8), span_slots, kind)
