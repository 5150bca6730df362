"""The lengths that a schedule's cycle may have. A cycle is the whole number of TDD periods over which PRBs repeat."""

from dtdd.core._limits import MAX_SLOTS, MAX_STATION_SLOTS
from dtdd.model._names import SYMBOLS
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


# The first cycle that is tried has this many PRBs or symbols: for each link of the busiest station, and in all.
_MIN_UNITS_PER_LINK = 16
_MIN_UNITS = 500


def cycles_to_try(timing: Timing, stations: int, min_repeats: int, max_links: int) -> list[int]:
    """Return up to three cycles to try under interference, in periods, each at least four times the one before.

    They are multiples of `min_repeats`. `max_links` is the number of links at the busiest station.
    """
    nr = carrier_of(timing)
    cycles = allowed_cycles(timing, stations, min_repeats)
    units_per_period = timing.slots * (nr.blocks if nr.unit == "blocks" else SYMBOLS)
    min_units = max(_MIN_UNITS, _MIN_UNITS_PER_LINK * max_links)
    long_enough = (repeats for repeats in cycles if repeats * units_per_period >= min_units)
    chosen = [next(long_enough, cycles[-1])]
    for repeats in cycles:
        if repeats >= 4 * chosen[-1] and len(chosen) < 3:
            chosen.append(repeats)
    return chosen
