"""A frame cut into the segments of time that the kernels schedule."""

import functools
from dataclasses import dataclass

import numpy as np

from dtdd.core._arrays import Floats, Ints, Masks
from dtdd.model._names import SYMBOLS
from dtdd.model.frame._frame import NrFrame, TddPattern, period_slots
from dtdd.model.frame._loads import ANY_LOAD, DOWNLINK, MASKS, UPLINK


@dataclass(frozen=True, eq=False)
class Timing:
    """Arrays are per segment. A special slot always has two segments; one without symbols allows nothing."""

    slots: int
    pattern: TddPattern | None
    nr: NrFrame | None
    slot: Ints
    first_symbol: Ints
    length: Ints
    allowed: Masks
    span_slots: Floats  # To the start of the next segment.
    kind: Ints  # Segments of one kind can change places.


@functools.lru_cache(maxsize=64)
def timing_for(given_slots: int | None, pattern_text: str | None = None, nr: NrFrame | None = None) -> Timing:
    pattern = None if pattern_text is None else TddPattern.parse(pattern_text)
    slots = period_slots(given_slots, pattern, nr)
    reserved = set(nr.control_slots if nr else ())
    segments = []
    for slot in range(slots):
        letter = pattern.letters[slot % len(pattern.letters)] if pattern else "F"
        parts = [(0, SYMBOLS, {"D": DOWNLINK, "U": UPLINK}.get(letter, ANY_LOAD))]
        if pattern and letter == "S":
            parts = [(0, pattern.dl_symbols, DOWNLINK), (SYMBOLS - pattern.ul_symbols, pattern.ul_symbols, UPLINK)]
        for first, length, allowed in parts:
            segments.append((slot, first, length or SYMBOLS, allowed if length and slot not in reserved else 0))
    in_slot, first_symbol, lengths, masks = np.array(segments, np.int64).T.copy()
    span_slots = np.diff(in_slot + first_symbol / SYMBOLS, append=slots)
    kind = np.where(masks == 0, -1 - np.arange(len(masks)), masks + MASKS * lengths)
    return Timing(slots, pattern, nr, in_slot, first_symbol, lengths, masks.astype(np.uint8), span_slots, kind)
