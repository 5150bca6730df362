"""The part of `verify` that checks each rule of a radio that an NR schedule says it keeps."""

import bisect
import math
from collections import defaultdict
from collections.abc import Iterator

from dtdd.core._errors import quote
from dtdd.model.frame._frame import NrFrame
from dtdd.model.frame._nr_rules import (
    ACK,
    CONTIGUOUS,
    GRANT,
    LENGTH,
    PRACH,
    RULES,
    SSB,
    TURNAROUND,
    Reserved,
    control_periods,
)
from dtdd.model.schedule._rows import Allocation, Runs
from dtdd.verification._frame_rules import FrameRules

_Found = Iterator[tuple[str, str]]
_Link = tuple[str, str]  # Parent and child.
_SLOTS_ALLOWED = {ACK: 15, GRANT: 32}
_BLOCKS_AT_120_KHZ = {SSB: 20, PRACH: 12}


def _joined(runs: list[tuple[int, int]]) -> Runs:
    found: list[tuple[int, int]] = []
    for first, count in sorted(set(runs)):
        if found and first <= sum(found[-1]):
            found[-1] = (found[-1][0], max(found[-1][1], first + count - found[-1][0]))
        else:
            found.append((first, count))
    return tuple(found)


def _meet(one: tuple[int, int], runs: Runs) -> bool:
    return any(first < sum(one) and one[0] < first + count for first, count in runs)


class RadioRules:
    def __init__(self, frame: FrameRules, nr: NrFrame) -> None:
        self.frame = frame
        self.nr = nr
        self.network = frame.network
        self.schedule = frame.schedule
        self.by_link: dict[tuple[_Link, bool], dict[int, list[Allocation]]] = defaultdict(lambda: defaultdict(list))
        self.at: dict[tuple[str, int], list[Allocation]] = defaultdict(list)
        for item in self.schedule.allocations:
            is_up = frame.is_backhaul(item, item.sender)
            link = (item.receiver, item.sender) if is_up else (item.sender, item.receiver)
            self.by_link[link, is_up][item.slot].append(item)
            for name in link:
                self.at[name, item.slot].append(item)

    def check(self) -> _Found:
        kept = self.schedule.nr_rules
        for name in (name for name in kept if name not in RULES):
            yield "format", f"{quote(name)} is not a rule that this version knows; upgrade dtdd"
        checks = {CONTIGUOUS: self._split_uplinks(), LENGTH: self._short_downlinks(), TURNAROUND: self._early_turns()}
        checks |= {name: self._late(name) for name in (ACK, GRANT)} | {
            name: self._no_room(name) for name in (SSB, PRACH)
        }
        yield from ((name, message) for name, found in checks.items() if name in kept for message in found)

    def _grants(self, is_up: bool) -> Iterator[tuple[str, list[Allocation]]]:
        for ((parent, child), direction), slots in self.by_link.items():
            for slot, items in slots.items() if direction == is_up else ():
                yield f"the link between {quote(parent)} and {quote(child)} in slot {slot}", items

    def _split_uplinks(self) -> Iterator[str]:
        for name, items in self._grants(is_up=True):
            if len(runs := _joined([run for item in items for run in item.blocks])) > 1:
                yield f"{name} sends up on {len(runs)} runs of blocks"

    def _short_downlinks(self) -> Iterator[str]:
        for name, items in self._grants(is_up=False):
            if any(count < 2 for item in items for _, count in _joined(list(item.symbols))):
                yield f"{name} sends down for a single symbol"

    def _turn_symbols(self, link: _Link) -> int:
        """The uplink runs early by 7.0 us and the round trip, and the radio takes 7.0 us more to turn."""
        parent, child = (self.network[name] for name in link)
        stated = [b.distance_m for b in (child.dl_budget, child.ul_budget) if b and b.distance_m is not None]
        ends = [(node.x_m, node.y_m) for node in (parent, child) if node.x_m is not None and node.y_m is not None]
        metres = stated[0] if stated else math.dist(*ends) if len(ends) == 2 else 0.0
        return math.ceil((14.03 + 2 * metres / 299.792458) / (1000 * self.nr.slot_ms / 14) - 1e-9)

    def _is_by_side(self, name: str) -> bool:
        return self.frame.pattern is not None or self.frame.rule(name) == "tdm"

    def _spans(self) -> dict[str, dict[tuple[bool, bool | None], list[tuple[int, int]]]]:
        """By station, by whether it sends, and under tdm by side. A guard leads a slot, so a span lasts to its end."""
        spans: dict[str, dict[tuple[bool, bool | None], list[tuple[int, int]]]] = defaultdict(lambda: defaultdict(list))
        for item in self.schedule.allocations:
            end = sum(self.frame.window(item.slot, self.frame.part(item)))
            for name in (name for name in (item.sender, item.receiver) if self.network[name].role != "ue"):
                side = self.frame.is_backhaul(item, name) if self._is_by_side(name) else None
                spans[name][name == item.sender, side].append(
                    (14 * item.slot + min(item.symbols)[0], 14 * item.slot + end)
                )
        for one in (one for one in self.schedule.reserved if one.station in spans):
            span = (14 * one.slot + one.symbols[0], 14 * one.slot + sum(one.symbols))
            spans[one.station][one.signal == SSB, False if self._is_by_side(one.station) else None].append(span)
        return spans

    def _early_turns(self) -> Iterator[str]:
        own: dict[str, int] = defaultdict(int)
        below: dict[str, int] = defaultdict(int)
        for link in {link for link, _ in self.by_link}:
            own[link[1]] = self._turn_symbols(link)
            below[link[0]] = max(below[link[0]], own[link[1]])
        cycle = 14 * self.schedule.slots
        for name, spans in self._spans().items():
            for before, after in ((a, b) for a in spans for b in spans if a != b):
                needed = self.nr.guard_symbols or 0
                if before[0] != after[0] and before[1] == after[1] and before[1] != before[0]:
                    needed = max(needed, below[name] if before[0] else own[name])
                ends = sorted(end for _, end in spans[before])
                for start in sorted({start for start, _ in spans[after]}):
                    if (gap := (start - ends[bisect.bisect(ends, start) - 1]) % cycle) < needed:
                        yield f"{quote(name)} turns in slot {start // 14} after {gap} idle symbols, not {needed}"

    def _is_free_for(self, link: _Link, is_up: bool, slot: int) -> bool:
        """Whether the link could carry a control message that way."""
        letter = self.frame.letter(slot)
        period = self.schedule.period_slots or self.schedule.slots
        part = int(is_up and letter == "S")
        if slot % period in self.nr.control_slots or letter == "DU"[not is_up] or not self.frame.window(slot, part)[1]:
            return False
        for name, is_child in zip(link, (False, True), strict=True):
            if self.network[name].role == "ue":
                continue
            items = [item for item in self.at.get((name, slot), ()) if self.frame.part(item) == part]
            is_away = self._is_by_side(name) and any(self.frame.is_backhaul(item, name) != is_child for item in items)
            if is_away or self.frame.mode(name, slot, part) != "RT"[is_up == is_child]:
                return False
        return True

    def _late(self, rule: str) -> Iterator[str]:
        is_up = rule == GRANT
        slots = self.schedule.slots
        steps = range(0, -_SLOTS_ALLOWED[rule] - 1, -1) if is_up else range(_SLOTS_ALLOWED[rule] + 1)
        for (link, direction), used in self.by_link.items():
            for slot in used if direction == is_up else ():
                if not any(self._is_free_for(link, not is_up, (slot + step) % slots) for step in steps):
                    yield (
                        f"the {'uplink' if is_up else 'downlink'} of {quote(link[1])} in slot {slot} has no slot the "
                        f"other way within {_SLOTS_ALLOWED[rule]}"
                    )

    def _is_large_enough(self, one: Reserved, part: int) -> bool:
        """It has its blocks from after any guard to the end of the slot's part."""
        nr = self.nr
        opens, length = self.frame.window(one.slot, part)
        blocks = _BLOCKS_AT_120_KHZ[one.signal] * (2 if nr.spacing_khz == 60 and one.signal == SSB else 1)
        has_blocks = one.blocks[1] >= (blocks if nr.unit == "blocks" else nr.blocks)
        is_on_band = 0 <= one.blocks[0] <= nr.blocks - one.blocks[1]
        return has_blocks and is_on_band and opens <= one.symbols[0] and sum(one.symbols) == opens + length

    def _is_in_place(self, one: Reserved, every: int) -> bool:
        """An SSB lies within symbols 4 to 9, in eight of each ten slots of 120 kHz."""
        if one.signal == PRACH:
            return one.symbols[1] >= 2
        slots = ((one.slot + repeat * every) * 120 // self.nr.spacing_khz for repeat in range(10))
        has_slot = self.nr.spacing_khz > 120 or any(slot % 10 < 8 for slot in slots)
        return has_slot and one.symbols[0] <= 4 and sum(one.symbols) >= 10

    def _clashes(self, one: Reserved, part: int, item: Allocation) -> bool:
        is_backhaul = self.frame.is_backhaul(item, one.station)
        if is_backhaul and self._is_by_side(one.station):
            return self.frame.part(item) == part
        has_own_panel = is_backhaul and self.frame.rule(one.station) == "sdm"
        return _meet(one.blocks, item.blocks) and _meet(one.symbols, item.symbols) and not has_own_panel

    def _is_sound(self, one: Reserved, every: int) -> bool:
        is_up = one.signal == PRACH
        if not 0 <= one.slot < self.schedule.slots or self.frame.letter(one.slot) == "UD"[is_up]:
            return False
        part = int(is_up and self.frame.letter(one.slot) == "S")
        is_clear = not any(self._clashes(one, part, item) for item in self.at.get((one.station, one.slot), ()))
        is_in_mode = self.frame.mode(one.station, one.slot, part) == "TR"[is_up]
        return is_clear and is_in_mode and self._is_large_enough(one, part) and self._is_in_place(one, every)

    def _no_room(self, signal: str) -> Iterator[str]:
        period = self.schedule.period_slots or self.schedule.slots
        slots = self.schedule.slots
        every = period * control_periods(self.nr, period)
        cells = {parent for (parent, _), _ in self.by_link}
        sound = {
            (one.station, one.slot)
            for one in self.schedule.reserved
            if one.signal == signal and one.station in cells and self._is_sound(one, every)
        }
        firsts = {name: slot for name, slot in sound if slot < every}
        for name in sorted(cells):
            if name not in firsts or any((name, slot) not in sound for slot in range(firsts[name], slots, every)):
                yield f"{quote(name)} does not keep room for its {signal.upper()} every {every} slots"
