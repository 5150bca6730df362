"""A schedule's stations as the cells of a gNB, and what those cells really carry of it."""

from collections import Counter
from collections.abc import Mapping
from typing import NamedTuple

from dtdd.core._errors import InputError, quote
from dtdd.io.ran_config._occupancy import DuMtOccupancy
from dtdd.model._names import DIRECTIONS, DL, SYMBOLS, UL
from dtdd.model.frame._frame import TddPattern
from dtdd.model.frame._nr_rules import PRACH, SSB
from dtdd.model.frame._timing import GnbLimits, timing_for
from dtdd.model.schedule._rows import Allocation, Flow
from dtdd.nr._occasions import occasions_of, signal_options
from dtdd.nr._timing_rules import DU, MT
from dtdd.nr.gnb._cell import SPACING_KHZ, GnbCell
from dtdd.nr.gnb._targets import GnbTarget


class StationCell(NamedTuple):
    """The cell that runs one station's frame on a gNB."""

    cell: GnbCell
    limits: GnbLimits
    ssb_index: int
    prach_index: int
    signal_slots: Mapping[int, set[int]]  # By direction, the slots of the schedule's cycle that its SSB or PRACH takes.

    def grants(self, direction: int, slot: int) -> bool:
        """Return whether the gNB grants data in a direction in a slot of the schedule."""
        return bool((self.limits.k1, self.limits.k2)[direction][slot % self.cell.slots])


def cell_symbols(occupancy: DuMtOccupancy, station: str) -> str:
    """Return a cell's period as a symbol string. Without a pattern, the guard before uplink is a mixed slot's gap."""
    if occupancy.pattern:
        return occupancy.pattern_over_period()
    modes = occupancy.schedule.modes[station][: occupancy.period_slots]
    slots = []
    for slot, mode in enumerate(modes):
        if mode == "T":
            slots.append("D" * SYMBOLS)
        elif mode == "R":
            gap_symbols = occupancy.first_symbol(station, DU, UL, slot) if modes[slot - 1] == "T" else 0
            slots.append("F" * gap_symbols + "U" * (SYMBOLS - gap_symbols))
        else:
            slots.append("F" * SYMBOLS)
    return "".join(slots)


def _usable_prach_indexes(cell: GnbCell, limits: GnbLimits) -> list[int]:
    """Return the indexes that a cell can have: its gNB's own list, or else those with occasions in its uplink."""
    if PRACH in limits.indexes:
        return list(limits.indexes[PRACH])
    letters = "".join(
        "D" * period.dl_slots + "S" * period.mixed_slots + "U" * period.ul_slots for period in cell.periods
    )
    mixed = max(cell.periods, key=lambda period: period.mixed_slots)
    pattern = TddPattern(letters, mixed.dl_symbols, mixed.ul_symbols)
    return list(signal_options(timing_for(None, str(pattern), cell.nr), cell.nr, PRACH).number.tolist())


class CellFinder:
    """Finds the cell of each station of a schedule, or refuses a frame that the gNB would not start with."""

    def __init__(self, occupancy: DuMtOccupancy, target: GnbTarget, gap_symbols: int) -> None:
        self._occupancy = occupancy
        self._target = target
        self._gap_symbols = gap_symbols
        self._known: dict[str, tuple[GnbCell, GnbLimits, list[int]]] = {}
        reserved = occupancy.schedule.reserved
        self._scheduled_index = {(room.station, room.signal): room.index for room in reserved}

    def _slots(self, signal: str, index: int) -> set[int]:
        occasions = next(one for one in occasions_of(signal, SPACING_KHZ) if one.number == index)
        return occasions.slots_within(self._occupancy.schedule.slots)

    def _ssb_index(self, station: str, cell: GnbCell, limits: GnbLimits) -> int:
        """Return the scheduled index if the gNB can use it, or else its own. Only OpenAirInterface takes any."""
        scheduled = self._scheduled_index.get((station, SSB))
        if scheduled is not None and self._target.kind == "oai" and scheduled in cell.ssb_indexes():
            return scheduled
        return limits.indexes[SSB][0]

    def _prach_index(self, station: str, usable: list[int], limits: GnbLimits) -> int:
        """Return the scheduled index if the gNB can use it, or else the one that least upsets the backhaul."""
        scheduled = self._scheduled_index.get((station, PRACH))
        if scheduled is not None and (scheduled in usable or PRACH not in limits.indexes):
            return scheduled

        def cost(index: int) -> tuple[int, int]:
            slots = self._slots(PRACH, index)
            return sum(self._occupancy.prbs(station, MT, UL, slot).bit_count() for slot in slots), len(slots)

        return min(usable, key=cost)

    def cell_of(self, station: str) -> StationCell:
        """Return a station's cell, or raise InputError."""
        occupancy = self._occupancy
        symbols = cell_symbols(occupancy, station)
        if symbols not in self._known:
            subject = f"the pattern {occupancy.pattern}" if occupancy.pattern else f"the frame of {quote(station)}"
            cell = self._target.accepted_cell(symbols, subject, self._gap_symbols)
            limits = self._target.limits(cell)
            usable = _usable_prach_indexes(cell, limits)
            if not usable:
                advice = self._target.advice(symbols, self._gap_symbols)
                raise InputError(f"no PRACH configuration index has an occasion in the uplink of {subject}. {advice}")
            self._known[symbols] = (cell, limits, usable)
        cell, limits, usable = self._known[symbols]
        ssb_index = self._ssb_index(station, cell, limits)
        prach_index = self._prach_index(station, usable, limits)
        signal_slots = {DL: self._slots(SSB, ssb_index), UL: self._slots(PRACH, prach_index)}
        return StationCell(cell, limits, ssb_index, prach_index, signal_slots)


def _resource_elements(item: Allocation) -> int:
    return sum(count for _, count in item.blocks) * sum(count for _, count in item.symbols)


def _has_reply(
    occupancy: DuMtOccupancy, cells: Mapping[str, StationCell], child: str, direction: int, slot: int
) -> bool:
    """Return whether both ends of a link are free for it in a slot that the gNB would use for its HARQ-ACK or grant."""
    parent = occupancy.network[child].parent
    if not occupancy.pattern or parent is None:
        return True
    limits = cells[parent].limits
    in_pattern = slot % len(limits.k1)
    delays = limits.k1[in_pattern] if direction == DL else [-k2 for k2 in limits.k2[in_pattern]]
    back = UL if direction == DL else DL

    def is_free(reply: int) -> bool:
        is_child_busy = child in cells and (
            occupancy.prbs(child, DU, back, reply) or reply in cells[child].signal_slots[back]
        )
        return not is_child_busy and not occupancy.prbs(parent, MT, back, reply)

    return any(is_free((slot + delay) % occupancy.schedule.slots) for delay in delays)


def granted_shares(occupancy: DuMtOccupancy, cells: Mapping[str, StationCell]) -> dict[tuple[str, int], float]:
    """Return, by child and direction, the part of each link's allocations that some stations' cells leave it.

    A link loses what its parent's gNB does not grant or has no reply to, and a backhaul the slots that the relay's own
    signals need.
    """
    total = Counter[tuple[str, int]]()
    kept = Counter[tuple[str, int]]()
    for item in occupancy.schedule.allocations:
        direction = UL if occupancy.network[item.sender].parent == item.receiver else DL
        child, parent = (item.sender, item.receiver) if direction == UL else (item.receiver, item.sender)
        is_granted = parent not in cells or cells[parent].grants(direction, item.slot)
        # Without a pattern, a relay's backhaul runs in its cell's other direction, so it never meets a signal's mode.
        is_away = bool(occupancy.pattern) and child in cells and item.slot in cells[child].signal_slots[direction]
        total[child, direction] += _resource_elements(item)
        if is_granted and not is_away and _has_reply(occupancy, cells, child, direction, item.slot):
            kept[child, direction] += _resource_elements(item)
    return {link: kept[link] / total[link] for link in total}


def carried_mbps(occupancy: DuMtOccupancy, shares: Mapping[tuple[str, int], float], flow: Flow) -> float:
    """Return a flow's rate if each link keeps only some share of what it carries, and its flows lose alike."""
    least = 1.0
    node = occupancy.network[flow.ue]
    while node.parent is not None:
        least = min(least, shares.get((node.id, DIRECTIONS.index(flow.direction)), 1.0))
        node = occupancy.network[node.parent]
    return flow.rate_mbps * least
