"""The rules of a real radio that an NR schedule can keep, and the resources that the SSB and PRACH take.

docs/nr.md gives each rule's source.
"""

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
    SSB: "each cell keeps room for its SSB",
    PRACH: "each cell keeps room for its PRACH",
}
_PRACH_PRBS = 12
_SSB_PRBS = 20
_MAX_CONTROL_INTERVAL_MS = 20  # A UE looks for an SSB this often.
_MAX_CONTROL_OVERHEAD = 0.015  # The fraction of the frame that the SSB and PRACH should take, at most.


@dataclass(frozen=True, slots=True)
class Reserved:
    """The PRBs (`blocks`) and symbols of one slot that a cell keeps free of data, each as (first, count).

    `signal` is "ssb" or "prach".
    """

    station: str
    signal: str
    slot: int
    blocks: tuple[int, int]
    symbols: tuple[int, int]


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
