"""The lengths that a schedule's cycle may have. A cycle is the whole number of TDD periods over which PRBs repeat."""

from dtdd.core._limits import MAX_SLOTS, MAX_STATION_SLOTS
from dtdd.model.frame._frame import RRC_ONLY_PERIODS_MS
from dtdd.model.frame._timing import Timing
from dtdd.nr._timing_rules import carrier_of

_LONG_CYCLES_MS = (20, 40, 80, 160)  # F1AP can state these as well as the TDD periods.


def allowed_cycles(timing: Timing, stations: int, min_repeats: int) -> list[int]:
    """Return the numbers of periods that a cycle may have: `min_repeats`, and then rising multiples of it.

    The multiples are those that F1AP can state, or doublings if it can state none, within the limits on size.
    """
    nr = carrier_of(timing)
    min_slots = min_repeats * timing.slots
    max_slots = min(MAX_SLOTS, MAX_STATION_SLOTS // max(stations, 1))
    f1ap_slots = [slots for slots in nr.periods_slots if slots * nr.slot_ms not in RRC_ONLY_PERIODS_MS]
    f1ap_slots += [round(cycle_ms / nr.slot_ms) for cycle_ms in _LONG_CYCLES_MS]
    cycle_slots = [slots for slots in f1ap_slots if slots % min_slots == 0]
    if not cycle_slots:
        cycle_slots = [min_slots * 2**doublings for doublings in range(6)]
    return [min_repeats, *(slots // timing.slots for slots in cycle_slots if min_slots < slots <= max_slots)]
