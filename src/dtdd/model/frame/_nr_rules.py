"""The rules of a real radio that an NR schedule can keep, and the resources that the SSB and PRACH take.

docs/nr.md gives each rule's source.
"""

from collections.abc import Collection
from dataclasses import dataclass

from dtdd.model.frame._frame import NrFrame

CONTIGUOUS_PUSCH = "contiguous-uplink"  # A PUSCH's PRBs.
PDSCH_LENGTH = "downlink-length"  # A PDSCH's symbols.
TURNAROUND = "turnaround"
HARQ_ACK = "acknowledgement"  # The limit on k1, from a PDSCH to its HARQ-ACK.
UL_GRANT = "uplink-grant"  # The limit on k2, from a grant to its PUSCH.
SSB = "ssb"
PRACH = "prach"
RULES = {
    CONTIGUOUS_PUSCH: "an uplink grant is one run of blocks",
    PDSCH_LENGTH: "a downlink grant lasts two symbols or more",
    TURNAROUND: "a turn from downlink to uplink waits for the timing advance and the round trip",
    HARQ_ACK: "each downlink has an uplink slot for its acknowledgement within 15 slots",
    UL_GRANT: "each uplink has a downlink slot for its grant within the 32 slots before",
    SSB: "each cell sends in the slot of its SSB, and keeps room for it",
    PRACH: "each cell receives in the slots of a PRACH configuration, and keeps room for them",
}
# The scheduler never gives up the rules below, but earlier releases did not know them.
PEAK_RATE = "peak-rate"  # No link passes the carrier's peak.
SSB_INDEX = "ssb-index"  # The room for the SSB is at the candidate position that its index names.
PRACH_INDEX = "prach-index"  # The room for the PRACH holds every valid occasion of its configuration index.
INDEX_RULES = {SSB: SSB_INDEX, PRACH: PRACH_INDEX}
GNB_GRANTS = "gnb-grants"  # Data goes only where the gNB of `pattern_for` grants it.
KNOWN_RULES = (*RULES, SSB_INDEX, PRACH_INDEX, PEAK_RATE, GNB_GRANTS)
_PRACH_PRBS = 12
_SSB_PRBS = 20
_MAX_CONTROL_INTERVAL_MS = 20  # A UE looks for an SSB this often.
_MAX_CONTROL_OVERHEAD = 0.015  # The fraction of the frame that the SSB and PRACH should take, at most.


@dataclass(frozen=True, slots=True)
class Reserved:
    """The PRBs (`blocks`) and symbols of one slot that a cell keeps free of data, each as (first, count).

    `signal` is "ssb" or "prach". `index` is the SSB's candidate index, or the PRACH configuration index.
    """

    station: str
    signal: str
    slot: int
    blocks: tuple[int, int]
    symbols: tuple[int, int]
    index: int | None = None


def missed_rules(kept: Collection[str]) -> list[str]:
    """Return the names of the rules for any radio that are not among those that a schedule keeps."""
    index_rules = [INDEX_RULES[signal] for signal in INDEX_RULES if signal in kept]
    return [name for name in (*RULES, *index_rules, PEAK_RATE) if name not in kept]


def reserved_prbs(nr: NrFrame, signal: str) -> int:
    """Return how many PRBs a cell keeps for its SSB or its PRACH."""
    if nr.unit == "symbols":  # A radio that forms one beam at a time gives up the whole band.
        return nr.blocks
    if signal == PRACH:
        return _PRACH_PRBS
    if nr.spacing_khz == 60:  # The SSB still has a subcarrier spacing of 120 kHz.
        return 2 * _SSB_PRBS
    return _SSB_PRBS


def control_periods(nr: NrFrame, period_slots: int) -> int:
    """Return how many TDD periods pass from one SSB, or one PRACH, to the next.

    That is the shortest interval at which the two cost little, or else the longest that is allowed.
    """
    cost_slots = sum(reserved_prbs(nr, signal) for signal in (SSB, PRACH)) / nr.blocks
    max_slots = round(_MAX_CONTROL_INTERVAL_MS / nr.slot_ms)
    intervals = [slots for slots in (*nr.periods_slots, max_slots) if slots % period_slots == 0]
    intervals = [slots for slots in intervals if max_slots % slots == 0]
    # F1AP could not state a cycle of 4 ms.
    intervals = [slots for slots in intervals if slots == period_slots or slots * nr.slot_ms != 4]
    if not intervals:
        intervals = [period_slots * repeats for repeats in (1, 2, 4)]
    cheap_intervals = (slots for slots in intervals if cost_slots / slots <= _MAX_CONTROL_OVERHEAD)
    return next(cheap_intervals, intervals[-1]) // period_slots
