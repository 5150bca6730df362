"""The part of `verify` that checks each rule of a radio that an NR schedule says it keeps."""

import bisect
import functools
import itertools
import math
from collections import defaultdict
from collections.abc import Iterator

from dtdd.core._errors import quote
from dtdd.model.frame._frame import NrFrame
from dtdd.model.frame._nr_rules import (
    CONTIGUOUS_PUSCH,
    GNB_GRANTS,
    HARQ_ACK,
    INDEX_RULES,
    KNOWN_RULES,
    PDSCH_LENGTH,
    PRACH,
    SSB,
    TURNAROUND,
    UL_GRANT,
    Reserved,
    control_periods,
)
from dtdd.model.schedule._rows import Allocation, Runs
from dtdd.verification._frame_rules import Findings, FrameRules
from dtdd.verification._gnb_grants import GnbDelays, gnb_delays, ungranted
from dtdd.verification._signals import Occasion, is_index, occasions_in_cycle

_ParentAndChild = tuple[str, str]
_SLOTS_ALLOWED = {HARQ_ACK: 15, UL_GRANT: 32}
_BLOCKS_AT_120_KHZ = {SSB: 20, PRACH: 12}


def _joined(runs: list[tuple[int, int]]) -> Runs:
    """Runs of (first, count) merged where they touch or overlap."""
    merged: list[tuple[int, int]] = []
    for first, count in sorted(set(runs)):
        if merged and first <= sum(merged[-1]):
            merged[-1] = (merged[-1][0], max(merged[-1][1], first + count - merged[-1][0]))
        else:
            merged.append((first, count))
    return tuple(merged)


def _meet(run: tuple[int, int], runs: Runs) -> bool:
    return any(first < sum(run) and run[0] < first + count for first, count in runs)


class RadioRules:
    """Checks the timing and control rules that an NR schedule says it keeps, from its allocations alone."""

    def __init__(self, frame: FrameRules, nr: NrFrame) -> None:
        self.frame = frame
        self.nr = nr
        self.network = frame.network
        self.schedule = frame.schedule
        self.by_link: dict[tuple[_ParentAndChild, bool], dict[int, list[Allocation]]] = defaultdict(
            lambda: defaultdict(list)
        )
        self.at: dict[tuple[str, int], list[Allocation]] = defaultdict(list)
        for item in self.schedule.allocations:
            is_up = frame.is_backhaul(item, item.sender)
            link = (item.receiver, item.sender) if is_up else (item.sender, item.receiver)
            self.by_link[link, is_up][item.slot].append(item)
            for name in link:
                self.at[name, item.slot].append(item)

    def check(self) -> Findings:
        """Each breach of a rule that the schedule claims, as the rule's name and a message."""
        claimed = self.schedule.nr_rules
        for name in (name for name in claimed if name not in KNOWN_RULES):
            yield "format", f"{quote(name)} is not a rule that this version knows; upgrade dtdd"
        checks = {
            CONTIGUOUS_PUSCH: self._split_uplinks(),
            PDSCH_LENGTH: self._short_downlinks(),
            TURNAROUND: self._early_turns(),
        }
        delays = gnb_delays(self.frame)
        for name in (HARQ_ACK, UL_GRANT):
            checks[name] = self._late_for_gnb(name, delays) if delays and GNB_GRANTS in claimed else self._late(name)
        for signal, index_rule in INDEX_RULES.items():
            # With an index, the signal's room is checked at its very occasions.
            checks[signal] = self._missed_occasions(signal) if index_rule in claimed else self._no_room(signal)
            checks[index_rule] = self._unknown_indexes(signal)
        checks[GNB_GRANTS] = ungranted(self.frame)
        yield from ((name, message) for name, messages in checks.items() if name in claimed for message in messages)

    def _grants(self, is_up: bool) -> Iterator[tuple[str, list[Allocation]]]:
        for ((parent, child), is_uplink), slots in self.by_link.items():
            if is_uplink != is_up:
                continue
            for slot, items in slots.items():
                yield f"the link between {quote(parent)} and {quote(child)} in slot {slot}", items

    def _split_uplinks(self) -> Iterator[str]:
        for name, items in self._grants(is_up=True):
            if len(runs := _joined([run for item in items for run in item.blocks])) > 1:
                yield f"{name} sends up on {len(runs)} runs of blocks"

    def _short_downlinks(self) -> Iterator[str]:
        for name, items in self._grants(is_up=False):
            if any(count < 2 for item in items for _, count in _joined(list(item.symbols))):
                yield f"{name} sends down for a single symbol"

    def _turn_symbols(self, link: _ParentAndChild) -> int:
        """The uplink runs early by 7.0 us and the round trip, and the radio takes 7.0 us more to turn."""
        parent, child = (self.network[name] for name in link)
        stated = [
            budget.distance_m
            for budget in (child.dl_budget, child.ul_budget)
            if budget and budget.distance_m is not None
        ]
        ends = [(node.x_m, node.y_m) for node in (parent, child) if node.x_m is not None and node.y_m is not None]
        metres = stated[0] if stated else math.dist(*ends) if len(ends) == 2 else 0.0
        return math.ceil((14.03 + 2 * metres / 299.792458) / (1000 * self.nr.slot_ms / 14) - 1e-9)

    def _is_by_side(self, name: str) -> bool:
        return self.frame.pattern is not None or self.frame.rule(name) == "tdm"

    def _spans(self) -> dict[str, dict[tuple[bool, bool | None], list[tuple[int, int]]]]:
        """By station, by whether it sends, and under tdm by side. A guard leads a slot, so a span lasts to its end."""
        spans: dict[str, dict[tuple[bool, bool | None], list[tuple[int, int]]]] = defaultdict(lambda: defaultdict(list))
        for item in self.schedule.allocations:
            end = sum(self.frame.window(item.slot, self.frame.segment(item)))
            for name in (name for name in (item.sender, item.receiver) if self.network[name].role != "ue"):
                side = self.frame.is_backhaul(item, name) if self._is_by_side(name) else None
                spans[name][name == item.sender, side].append(
                    (14 * item.slot + min(item.symbols)[0], 14 * item.slot + end)
                )
        for reserved in (reserved for reserved in self.schedule.reserved if reserved.station in spans):
            span = (14 * reserved.slot + reserved.symbols[0], 14 * reserved.slot + sum(reserved.symbols))
            spans[reserved.station][
                reserved.signal == SSB, False if self._is_by_side(reserved.station) else None
            ].append(span)
        return spans

    def _early_turns(self) -> Iterator[str]:
        backhaul_turn: dict[str, int] = defaultdict(int)
        access_turn: dict[str, int] = defaultdict(int)
        for link in {link for link, _ in self.by_link}:
            backhaul_turn[link[1]] = self._turn_symbols(link)
            access_turn[link[0]] = max(access_turn[link[0]], backhaul_turn[link[1]])
        cycle = 14 * self.schedule.slots
        for name, spans in self._spans().items():
            for before, after in itertools.permutations(spans, 2):
                needed = self.nr.guard_symbols or 0
                if before[0] != after[0] and before[1] == after[1] and before[1] != before[0]:
                    needed = max(needed, access_turn[name] if before[0] else backhaul_turn[name])
                ends = sorted(end for _, end in spans[before])
                for start in sorted({start for start, _ in spans[after]}):
                    if (gap := (start - ends[bisect.bisect(ends, start) - 1]) % cycle) < needed:
                        yield f"{quote(name)} turns in slot {start // 14} after {gap} idle symbols, not {needed}"

    def _is_free_for(self, link: _ParentAndChild, is_up: bool, slot: int) -> bool:
        """Whether the link could carry a control message that way."""
        letter = self.frame.letter(slot)
        period = self.schedule.period_slots or self.schedule.slots
        segment = int(is_up and letter == "S")
        if (
            slot % period in self.nr.control_slots
            or letter == "DU"[not is_up]
            or not self.frame.window(slot, segment)[1]
        ):
            return False
        for name, is_child in zip(link, (False, True), strict=True):
            if self.network[name].role == "ue":
                continue
            items = [item for item in self.at.get((name, slot), ()) if self.frame.segment(item) == segment]
            is_away = self._is_by_side(name) and any(self.frame.is_backhaul(item, name) != is_child for item in items)
            if is_away or self.frame.mode(name, slot, segment) != "RT"[is_up == is_child]:
                return False
        return True

    def _is_elsewhere(self, link: _ParentAndChild, is_up: bool, slot: int) -> bool:
        """Under a pattern, whether either end of a link uses its other side in one direction's part of a slot."""
        segment = int(is_up and self.frame.letter(slot) == "S")
        for name, is_child in zip(link, (False, True), strict=True):
            items = [item for item in self.at.get((name, slot), ()) if self.frame.segment(item) == segment]
            if any(self.frame.is_backhaul(item, name) != is_child for item in items):
                return True
        return (link[1], slot, PRACH if is_up else SSB) in self._signal_slots

    @functools.cached_property
    def _signal_slots(self) -> set[tuple[str, int, str]]:
        return {(room.station, room.slot, room.signal) for room in self.schedule.reserved}

    def _late_for_gnb(self, rule: str, delays: GnbDelays) -> Iterator[str]:
        """A gNB has only a few values of k1 and k2, and a relay must be on the link's side in one of those slots."""
        is_up = rule == UL_GRANT
        for (link, is_uplink), used in self.by_link.items():
            for slot in used if is_uplink == is_up else ():
                replies = delays.reply_slots(self.frame, slot, is_up)
                if all(self._is_elsewhere(link, not is_up, reply % self.schedule.slots) for reply in replies):
                    way, message = ("uplink", "grant") if is_up else ("downlink", "HARQ-ACK")
                    yield f"the {way} of {quote(link[1])} in slot {slot} has no slot for its {message} from this gNB"

    def _late(self, rule: str) -> Iterator[str]:
        is_up = rule == UL_GRANT
        slots = self.schedule.slots
        steps = range(0, -_SLOTS_ALLOWED[rule] - 1, -1) if is_up else range(_SLOTS_ALLOWED[rule] + 1)
        for (link, is_uplink), used in self.by_link.items():
            if is_uplink != is_up:
                continue
            for slot in used:
                if not any(self._is_free_for(link, not is_up, (slot + step) % slots) for step in steps):
                    yield (
                        f"the {'uplink' if is_up else 'downlink'} of {quote(link[1])} in slot {slot} has no slot the "
                        f"other way within {_SLOTS_ALLOWED[rule]}"
                    )

    def _is_large_enough(self, reserved: Reserved, segment: int) -> bool:
        """It has its blocks from after any guard to the end of the slot's part."""
        nr = self.nr
        opens, length = self.frame.window(reserved.slot, segment)
        blocks = _BLOCKS_AT_120_KHZ[reserved.signal] * (2 if nr.spacing_khz == 60 and reserved.signal == SSB else 1)
        has_blocks = reserved.blocks[1] >= (blocks if nr.unit == "blocks" else nr.blocks)
        is_on_band = 0 <= reserved.blocks[0] <= nr.blocks - reserved.blocks[1]
        return has_blocks and is_on_band and opens <= reserved.symbols[0] and sum(reserved.symbols) == opens + length

    def _is_in_place(self, reserved: Reserved, every: int) -> bool:
        """Without an index, an SSB lies within symbols 4 to 9, in eight of each ten slots of 120 kHz."""
        if reserved.signal == PRACH:
            return reserved.symbols[1] >= 2
        slots = ((reserved.slot + repeat * every) * 120 // self.nr.spacing_khz for repeat in range(10))
        has_slot = self.nr.spacing_khz > 120 or any(slot % 10 < 8 for slot in slots)
        return has_slot and reserved.symbols[0] <= 4 and sum(reserved.symbols) >= 10

    def _clashes(self, reserved: Reserved, segment: int, item: Allocation) -> bool:
        is_backhaul = self.frame.is_backhaul(item, reserved.station)
        if is_backhaul and self._is_by_side(reserved.station):
            return self.frame.segment(item) == segment
        has_own_panel = is_backhaul and self.frame.rule(reserved.station) == "sdm"
        return _meet(reserved.blocks, item.blocks) and _meet(reserved.symbols, item.symbols) and not has_own_panel

    def _is_sound(self, reserved: Reserved) -> bool:
        """Whether some room is large enough, free of data, and in a slot in which the cell has the right mode."""
        is_up = reserved.signal == PRACH
        if not 0 <= reserved.slot < self.schedule.slots or self.frame.letter(reserved.slot) == "UD"[is_up]:
            return False
        segment = int(is_up and self.frame.letter(reserved.slot) == "S")
        is_clear = not any(
            self._clashes(reserved, segment, item) for item in self.at.get((reserved.station, reserved.slot), ())
        )
        is_control_slot = reserved.slot % (self.schedule.period_slots or self.schedule.slots) in self.nr.control_slots
        is_in_mode = is_control_slot or self.frame.mode(reserved.station, reserved.slot, segment) == "TR"[is_up]
        return is_clear and is_in_mode and self._is_large_enough(reserved, segment)

    def _rooms_by_cell(self, signal: str) -> dict[str, list[Reserved]]:
        """Each cell in use, with the room that it keeps for a signal."""
        rooms: dict[str, list[Reserved]] = {name: [] for name in sorted({parent for (parent, _), _ in self.by_link})}
        for reserved in self.schedule.reserved:
            if reserved.signal == signal and reserved.station in rooms:
                rooms[reserved.station].append(reserved)
        return rooms

    def _unknown_indexes(self, signal: str) -> Iterator[str]:
        if signal not in self.schedule.nr_rules:
            yield f"an index is checked only with the rule {signal}"
        for name, rooms in self._rooms_by_cell(signal).items():
            indexes = {reserved.index for reserved in rooms}
            if len(indexes) > 1 or not all(is_index(signal, index) for index in indexes):
                yield f"the {signal.upper()} of {quote(name)} does not have one index from the standard's table"

    def _is_void(self, signal: str, occasion: Occasion) -> bool:
        """A PRACH occasion that meets a pattern's downlink is not valid: TS 38.213, 8.1."""
        is_downlink = self.frame.letter(occasion.slot) in "DS"
        return signal == PRACH and is_downlink and occasion.first_symbol < self.frame.window(occasion.slot, 0)[1]

    def _missed_occasions(self, signal: str) -> Iterator[str]:
        occasions_of = functools.cache(occasions_in_cycle)
        for name, rooms in self._rooms_by_cell(signal).items():
            index = rooms[0].index if rooms else None
            occasions = set[Occasion]()
            if index is not None and is_index(signal, index):
                occasions = occasions_of(signal, index, self.nr.spacing_khz, self.schedule.slots)
            valid = sorted(occasion for occasion in occasions if not self._is_void(signal, occasion))
            if not valid:
                yield f"{quote(name)} has no occasion for its {signal.upper()}"
            symbols_in = {
                room.slot: range(room.symbols[0], sum(room.symbols)) for room in rooms if self._is_sound(room)
            }
            for slot, first, end in valid:
                if first not in symbols_in.get(slot, ()) or end - 1 not in symbols_in[slot]:
                    yield f"{quote(name)} keeps no room in slot {slot} for its {signal.upper()} of index {index}"
                    break

    def _no_room(self, signal: str) -> Iterator[str]:
        period = self.schedule.period_slots or self.schedule.slots
        slots = self.schedule.slots
        every = period * control_periods(self.nr, period)
        for name, rooms in self._rooms_by_cell(signal).items():
            sound = {room.slot for room in rooms if self._is_sound(room) and self._is_in_place(room, every)}
            if not any(sound.issuperset(range(first, slots, every)) for first in sound if first < every):
                yield f"{quote(name)} does not keep room for its {signal.upper()} every {every} slots"
