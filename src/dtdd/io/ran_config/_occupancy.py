"""What each station uses in each slot of an NR schedule: its DU serves its children, and its MT runs its backhaul."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

from dtdd.core._errors import some, warn
from dtdd.model._names import DL, SYMBOLS, UL
from dtdd.model.frame._frame import NrFrame, TddPattern
from dtdd.model.frame._nr_rules import SSB
from dtdd.model.network._network import Network
from dtdd.model.schedule._rows import Runs
from dtdd.model.schedule._schedule import Schedule
from dtdd.nr._tdd import pattern_symbols
from dtdd.nr._timing_rules import DU, MT


def prb_mask(first: int, count: int) -> int:
    """Return a run of PRBs as an integer with a bit for each."""
    return ((1 << count) - 1) << first


def periodicity_name(slots: int, nr: NrFrame) -> str:
    """Return ASN.1's name for the duration of some slots, such as "ms1p25"."""
    return f"ms{slots * nr.slot_ms:g}".replace(".", "p")


def warn_of_unmarked_guards(stations: Sequence[str]) -> None:
    """Warn of the stations, if any, whose guard before a special slot's downlink is exported as downlink."""
    if stations:
        warn(
            f"lost in export: a slot format cannot put idle symbols before a special slot's downlink, so at "
            f"{some(stations)} they are marked downlink. The station must leave them unused."
        )


@dataclass(slots=True)
class _SlotOccupancy:
    """The PRBs that some links hold in a slot, as a mask, and the first symbol that any of them uses."""

    prbs: int = 0
    first_symbol: int = SYMBOLS

    def add(self, prbs: Runs, symbols: Runs) -> None:
        self.prbs |= sum(prb_mask(first, count) for first, count in prbs)
        self.first_symbol = min(self.first_symbol, *(first for first, _ in symbols))


class DuMtOccupancy:
    """A schedule's allocations and reservations, by station, side (DU or MT), direction (DL or UL) and slot."""

    def __init__(self, network: Network, schedule: Schedule, nr: NrFrame) -> None:
        self.network = network
        self.schedule = schedule
        self.nr = nr
        self.period_slots = schedule.period_slots or schedule.slots
        self.pattern = TddPattern.parse(schedule.pattern) if schedule.pattern else None
        self._slots: dict[tuple[str, int, int, int], _SlotOccupancy] = defaultdict(_SlotOccupancy)
        for item in schedule.allocations:
            direction = UL if network[item.sender].parent == item.receiver else DL
            parent = item.receiver if direction == UL else item.sender
            child = item.sender if direction == UL else item.receiver
            self._slots[parent, DU, direction, item.slot].add(item.blocks, item.symbols)
            self._slots[child, MT, direction, item.slot].add(item.blocks, item.symbols)
        for reserved in schedule.reserved:
            direction = DL if reserved.signal == SSB else UL
            self._slots[reserved.station, DU, direction, reserved.slot].add((reserved.blocks,), (reserved.symbols,))

    def prbs(self, station: str, side: int, direction: int, slot: int) -> int:
        """Return the mask of the PRBs in use in one slot of the cycle."""
        held = self._slots.get((station, side, direction, slot))
        return held.prbs if held else 0

    def first_symbol(self, station: str, side: int, direction: int, slot: int) -> int:
        """Return the first symbol in use in any repeat of a slot of the period, or 14 if there is none."""
        repeats = range(slot, self.schedule.slots, self.period_slots)
        held_by_repeat = (self._slots.get((station, side, direction, repeat)) for repeat in repeats)
        return min((held.first_symbol for held in held_by_repeat if held), default=SYMBOLS)

    def is_control_slot(self, slot: int) -> bool:
        """Return whether a slot of the cycle is kept free of data."""
        return slot % self.period_slots in self.nr.control_slots

    def pattern_letter(self, slot: int) -> str | None:
        """Return a slot's letter in the network-wide TDD pattern; None without a pattern, or for a control slot."""
        if not self.pattern or self.is_control_slot(slot):
            return None
        return self.pattern.letters[slot % len(self.pattern.letters)]

    def pattern_over_period(self) -> str:
        """Return the TDD pattern, which there must be, as a symbol string that spans one period."""
        assert self.pattern is not None
        return pattern_symbols(self.pattern) * (self.period_slots // len(self.pattern.letters))
