"""A frame cut into the slot segments that the kernels schedule."""

import functools
from dataclasses import dataclass

import numpy as np

from dtdd.core._arrays import Floats, Ints, Masks
from dtdd.model._names import SYMBOLS
from dtdd.model.frame._frame import NrFrame, TddPattern, period_slots
from dtdd.model.frame._loads import ANY_LOAD, DOWNLINK, MASKS, UPLINK


@dataclass(frozen=True, eq=False)
class Timing:
    """One period of a frame as segments. A segment is a slot, or one direction's part of a special slot.

    Every array is [segments]. A special slot always has two segments; one without symbols allows no load.
    """

    slots: int
    pattern: TddPattern | None
    nr: NrFrame | None
    slot: Ints  # The slot that holds the segment.
    first_symbol: Ints  # Within that slot.
    length: Ints  # In symbols.
    allowed: Masks  # The loads that may run.
    span_slots: Floats  # The time to the start of the next segment.
    kind: Ints  # Segments of one kind can change places.


def _segments_of_slot(pattern: TddPattern | None, slot: int) -> list[tuple[int, int, int]]:
    """Return the first symbol, the length and the allowed loads of each segment of a slot."""
    if pattern is None:
        return [(0, SYMBOLS, ANY_LOAD)]
    letter = pattern.letters[slot % len(pattern.letters)]
    if letter == "S":
        return [(0, pattern.dl_symbols, DOWNLINK), (SYMBOLS - pattern.ul_symbols, pattern.ul_symbols, UPLINK)]
    return [(0, SYMBOLS, DOWNLINK if letter == "D" else UPLINK)]


@functools.lru_cache(maxsize=64)
def timing_for(given_slots: int | None, pattern_text: str | None = None, nr: NrFrame | None = None) -> Timing:
    """Cut a period into segments, after checking its length against the TDD pattern and the carrier.

    `given_slots` is None for the default length. The result is cached, so its arrays must not be changed.
    """
    pattern = None if pattern_text is None else TddPattern.parse(pattern_text)
    slots = period_slots(given_slots, pattern, nr)
    control_slots = set(nr.control_slots if nr else ())
    segments = []
    for slot in range(slots):
        for first, length, allowed in _segments_of_slot(pattern, slot):
            carries_data = length > 0 and slot not in control_slots
            segments.append((slot, first, length or SYMBOLS, allowed if carries_data else 0))
    in_slot, first_symbol, lengths, masks = np.array(segments, np.int64).T.copy()
    unique_kind = -1 - np.arange(len(masks))  # A segment without data must stay where it is.
    return Timing(
        slots=slots,
        pattern=pattern,
        nr=nr,
        slot=in_slot,
        first_symbol=first_symbol,
        length=lengths,
        allowed=masks.astype(np.uint8),
        span_slots=np.diff(in_slot + first_symbol / SYMBOLS, append=slots),
        kind=np.where(masks == 0, unique_kind, masks + MASKS * lengths),
    )
