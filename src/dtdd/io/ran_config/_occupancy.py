"""What each station's two halves do in each slot of an NR schedule: the DU serves children, the MT the backhaul."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

from dtdd.core._errors import some, warn
from dtdd.model._names import SYMBOLS
from dtdd.model.frame._frame import NrFrame, TddPattern
from dtdd.model.frame._nr_rules import SSB
from dtdd.model.network._network import Network
from dtdd.model.schedule._schedule import Schedule

DU = 0
MT = 1
DOWN = 0
UP = 1


@dataclass(slots=True)
class SlotOccupancy:
    """The blocks that some links hold in a slot, as bits, and the first symbol that any of them uses."""

    blocks: int = 0
    first_symbol: int = SYMBOLS


def period_name(slots: int, nr: NrFrame) -> str:
    return f"ms{slots * nr.slot_ms:g}".replace(".", "p")


def warn_unmarked(stations: Iterable[str]) -> None:
    if names := list(stations):
        warn(
            f"lost in export: a slot format cannot put idle symbols before a special slot's downlink, so at "
            f"{some(names)} they are marked downlink. The station must leave them unused."
        )


class DuMtOccupancy:
    def __init__(self, network: Network, schedule: Schedule, nr: NrFrame) -> None:
        self.network = network
        self.schedule = schedule
        self.nr = nr
        self.period = schedule.period_slots or schedule.slots
        self.pattern = TddPattern.parse(schedule.pattern) if schedule.pattern else None
        self._held: dict[tuple[str, int, int, int], SlotOccupancy] = defaultdict(SlotOccupancy)
        for item in schedule.allocations:
            direction = UP if network[item.sender].parent == item.receiver else DOWN
            ends = (item.receiver, item.sender) if direction == UP else (item.sender, item.receiver)
            for half, name in enumerate(ends):
                held = self._held[name, half, direction, item.slot]
                held.blocks |= sum(((1 << count) - 1) << first for first, count in item.blocks)
                held.first_symbol = min(held.first_symbol, *(first for first, _ in item.symbols))
        for one in schedule.reserved:
            held = self._held[one.station, DU, DOWN if one.signal == SSB else UP, one.slot]
            held.blocks |= ((1 << one.blocks[1]) - 1) << one.blocks[0]
            held.first_symbol = min(held.first_symbol, one.symbols[0])

    def blocks(self, name: str, half: int, direction: int, slot: int) -> int:
        held = self._held.get((name, half, direction, slot))
        return held.blocks if held else 0

    def first_symbol(self, name: str, half: int, direction: int, slot: int) -> int:
        """Over every repeat of a slot of the period. 14 if the half never runs that way there."""
        repeats = (self._held.get((name, half, direction, t)) for t in range(slot, self.schedule.slots, self.period))
        return min((held.first_symbol for held in repeats if held), default=SYMBOLS)

    def letter(self, slot: int) -> str | None:
        """The slot's letter in the network-wide pattern, if there is one and the slot carries data."""
        if not self.pattern or slot % self.period in self.nr.control_slots:
            return None
        return self.pattern.letters[slot % len(self.pattern.letters)]
