"""The rules of a real radio that an NR schedule can keep. docs/nr.md gives each one's source."""

from dataclasses import dataclass

from dtdd.model.frame._frame import NrFrame

CONTIGUOUS = "contiguous-uplink"
LENGTH = "downlink-length"
TURNAROUND = "turnaround"
ACK = "acknowledgement"
GRANT = "uplink-grant"
SSB = "ssb"
PRACH = "prach"
RULES = {
    CONTIGUOUS: "an uplink grant is one run of blocks",
    LENGTH: "a downlink grant lasts two symbols or more",
    TURNAROUND: "a turn from downlink to uplink waits for the timing advance and the round trip",
    ACK: "each downlink has an uplink slot for its acknowledgement within 15 slots",
    GRANT: "each uplink has a downlink slot for its grant within the 32 slots before",
    SSB: "each cell keeps room for its SSB",
    PRACH: "each cell keeps room for its PRACH",
}
_CONTROL_MS = 20  # A UE looks for an SSB this often.
_CONTROL_PART = 0.015


@dataclass(frozen=True, slots=True)
class Reserved:
    """Blocks and symbols of a cell, as (first, count), that carry no data. `signal` is "ssb" or "prach"."""

    station: str
    signal: str
    slot: int
    blocks: tuple[int, int]
    symbols: tuple[int, int]


def reserved_blocks(nr: NrFrame, signal: str) -> int:
    """A radio that forms one beam at a time gives up the whole band. At 60 kHz the SSB still has 120 kHz spacing."""
    if nr.unit == "symbols":
        return nr.blocks
    return 12 if signal == PRACH else 40 if nr.spacing_khz == 60 else 20


def control_periods(nr: NrFrame, period_slots: int) -> int:
    """Room for the SSB and PRACH is kept once in this many periods: the fewest at which it costs little."""
    slots = sum(reserved_blocks(nr, signal) for signal in (SSB, PRACH)) / nr.blocks
    longest = round(_CONTROL_MS / nr.slot_ms)
    lengths = [n for n in (*nr.periods_slots, longest) if n % period_slots == 0 and longest % n == 0]
    lengths = [n for n in lengths if n == period_slots or n * nr.slot_ms != 4]  # F1AP could not state that cycle.
    lengths = lengths or [period_slots * n for n in (1, 2, 4)]
    return next((n for n in lengths if slots / n <= _CONTROL_PART), lengths[-1]) // period_slots
