"""A frame cut into the slot segments that the kernels schedule."""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from dtdd.core._arrays import Bools, Floats, Ints, Masks
from dtdd.model._names import SYMBOLS
from dtdd.model.frame._frame import NrFrame, TddPattern, period_slots
from dtdd.model.frame._loads import ACCESS, ANY_LOAD, DOWNLINK, MASKS, UPLINK


class GnbLimits(NamedTuple):
    """What one gNB makes of a TDD pattern. For each of its slots, it has the delays that the gNB can use for data."""

    k1: Sequence[tuple[int, ...]]  # From a PDSCH to its HARQ-ACK. With none, the gNB grants no downlink there.
    k2: Sequence[tuple[int, ...]]  # To a PUSCH from its grant.
    indexes: Mapping[str, tuple[int, ...]]  # By signal, the SSB or PRACH indexes that it can use, if not all.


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
    permitted: Masks  # The loads that suit the pattern's direction.
    allowed: Masks  # Those that may carry data: none in a control slot, or where a gNB grants nothing.
    span_slots: Floats  # The time to the start of the next segment.
    kind: Ints  # Segments of one kind can change places.
    gnb: GnbLimits | None = None

    @functools.cached_property
    def idle_loads(self) -> Masks:
        """What every cell does where its gNB grants no data: it still sends or receives, for its SSB and PRACH."""
        is_idle = (self.allowed == 0) & (self.first_symbol == 0) & (self.gnb is not None)
        return np.asarray(np.where(is_idle, self.permitted & ACCESS, 0), np.uint8)

    @functools.cached_property
    def may_reply(self) -> Bools:
        """Under a gNB, [segments, segments]: whether the second can hold the first's HARQ-ACK or grant."""
        assert self.gnb is not None
        is_downlink = self.permitted & DOWNLINK != 0
        may_reply = np.zeros((len(self.slot), len(self.slot)), bool)
        for segment, slot in enumerate(self.slot.tolist()):
            in_pattern = slot % len(self.gnb.k1)
            delays = self.gnb.k1[in_pattern] if is_downlink[segment] else [-k2 for k2 in self.gnb.k2[in_pattern]]
            may_reply[segment] = np.isin(self.slot, [(slot + delay) % self.slots for delay in delays])
        has_symbols = self.permitted != 0
        return np.asarray(may_reply & (is_downlink[:, None] != is_downlink) & has_symbols[:, None] & has_symbols)

    def with_fixed(self, is_fixed: Bools) -> "Timing":
        """The same frame, in which some more segments may not change places."""
        return replace(self, kind=np.where(is_fixed, -1 - np.arange(len(is_fixed)), self.kind))

    def under_gnb(self, gnb: GnbLimits) -> "Timing":
        """The same frame, which has a pattern, with data only in the segments that a gNB grants."""
        slot = self.slot % len(gnb.k1)
        grants_dl, grants_ul = (np.array([bool(of_slot) for of_slot in delays]) for delays in (gnb.k1, gnb.k2))
        is_granted = np.where(self.permitted & DOWNLINK, grants_dl[slot], grants_ul[slot])
        return replace(self.with_fixed(~is_granted), allowed=self.allowed * is_granted, gnb=gnb)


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
    segments = [
        (slot, first, length or SYMBOLS, loads if length else 0)
        for slot in range(slots)
        for first, length, loads in _segments_of_slot(pattern, slot)
    ]
    in_slot, first_symbol, lengths, permitted = np.array(segments, np.int64).T.copy()
    masks = permitted * ~np.isin(in_slot, nr.control_slots if nr else ())
    unique_kind = -1 - np.arange(len(masks))  # A segment without data must stay where it is.
    return Timing(
        slots=slots,
        pattern=pattern,
        nr=nr,
        slot=in_slot,
        first_symbol=first_symbol,
        length=lengths,
        permitted=permitted.astype(np.uint8),
        allowed=masks.astype(np.uint8),
        span_slots=np.diff(in_slot + first_symbol / SYMBOLS, append=slots),
        kind=np.where(masks == 0, unique_kind, masks + MASKS * lengths),
    )
