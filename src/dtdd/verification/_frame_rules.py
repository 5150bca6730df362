"""The part of `verify` that concerns the frame: fixed patterns, offsets, NR blocks and symbols, and guards."""

import math
from collections import defaultdict
from collections.abc import Iterator

from dtdd.core._errors import quote
from dtdd.core._text import in_digits
from dtdd.model.frame._frame import NrFrame, TddPattern
from dtdd.model.network._network import Network
from dtdd.model.schedule._rows import Allocation, Runs
from dtdd.model.schedule._schedule import Schedule

Findings = Iterator[tuple[str, str]]  # The kind and the message of each breach.
_EDGE_TOLERANCE = 1e-7


def _bits(runs: Runs, size: int) -> int:
    """Runs as a bit set, or 0 if they overlap or stray outside the size."""
    bits = 0
    for first, count in runs:
        if first < 0 or count < 1 or first + count > size or bits >> first & ((1 << count) - 1):
            return 0
        bits |= ((1 << count) - 1) << first
    return bits


class FrameRules:
    """A schedule's frame, as the check reads it.

    A slot has one segment, 0. A special slot has its downlink symbols as segment 0 and its uplink ones as 1.
    """

    def __init__(self, network: Network, schedule: Schedule) -> None:
        self.network = network
        self.schedule = schedule
        self.pattern = TddPattern.parse(schedule.pattern) if schedule.pattern else None

    def letter(self, slot: int) -> str:
        """The TDD pattern's letter for a slot, or F for flexible without a pattern."""
        return self.pattern.letters[slot % len(self.pattern.letters)] if self.pattern else "F"

    def is_backhaul(self, item: Allocation, name: str) -> bool:
        """Whether an allocation is on the link from a node to its parent, in either direction."""
        return self.network[name].parent == (item.receiver if name == item.sender else item.sender)

    def segment(self, item: Allocation) -> int:
        """The segment of its slot that an allocation lies in."""
        return int(self.letter(item.slot) == "S" and self.is_backhaul(item, item.sender))

    def window(self, slot: int, segment: int) -> tuple[int, int]:
        """The first symbol of a slot's segment, and how many it has."""
        if self.pattern and self.letter(slot) == "S":
            return (14 - self.pattern.ul_symbols, self.pattern.ul_symbols) if segment else (0, self.pattern.dl_symbols)
        return 0, 0 if segment else 14

    def mode(self, name: str, slot: int, segment: int) -> str:
        """A station's mode in a segment of a slot: T, R or -."""
        modes = self.schedule.special_modes if segment else self.schedule.modes
        return modes[name][slot] if modes else "-"

    def rule(self, name: str) -> str:
        """A station's multiplexing."""
        return self.network[name].multiplexing or self.schedule.multiplexing

    def useful_share(self, item: Allocation) -> float:
        """The share that carries data: on an NR frame, that of the blocks and symbols listed."""
        if not (nr := self.schedule.nr):
            return item.share
        return _bits(item.blocks, nr.blocks).bit_count() * _bits(item.symbols, 14).bit_count() / (nr.blocks * 14)

    def check(self) -> Findings:
        """Each breach of the TDD pattern, or of NR's periods, PRBs, symbols and guards, as its kind and message."""
        if self.pattern and self.schedule.slots % len(self.pattern.letters):
            yield "pattern", f"{self.schedule.slots} slots do not hold the pattern a whole number of times"
        for item in self.schedule.allocations:
            wrong = "D" if self.is_backhaul(item, item.sender) else "U"
            if item.share > 0 and self.letter(item.slot) == wrong:
                yield "pattern", f"{self._name(item)} runs against the pattern's {wrong}"
        if nr := self.schedule.nr:
            yield from self._check_period(nr)
            yield from self._check_units(nr)
            yield from self._check_overlap(nr)
            yield from self._check_guards(nr.guard_symbols or 0)

    @staticmethod
    def _name(item: Allocation) -> str:
        return f"{quote(item.sender)} to {quote(item.receiver)} in slot {item.slot}"

    def _check_period(self, nr: NrFrame) -> Findings:
        slots = self.schedule.slots
        period = self.schedule.period_slots or self.schedule.slots
        if period not in nr.periods_slots or slots % period:
            yield "format", f"a period of {period} slots in a cycle of {slots} is not valid on {nr.carrier}"
            return
        for modes in (self.schedule.modes, self.schedule.special_modes or {}):
            for name, letters in modes.items():
                if letters != letters[:period] * (slots // period):
                    yield "format", f"the modes of {quote(name)} do not repeat every {period} slots"
        for item in self.schedule.allocations:
            if item.slot % period in nr.control_slots:
                yield "pattern", f"{self._name(item)} uses a slot reserved for control"

    def _check_units(self, nr: NrFrame) -> Findings:
        for item in self.schedule.allocations:
            first, length = self.window(item.slot, self.segment(item))
            blocks = _bits(item.blocks, nr.blocks)
            symbols = _bits(item.symbols, 14)
            held = blocks.bit_count() / nr.blocks * (length if nr.unit == "blocks" else symbols.bit_count()) / 14
            if not blocks or not symbols or symbols & ~(((1 << length) - 1) << first):
                yield "overlap", f"{self._name(item)} lacks blocks or symbols, or lists some twice or out of range"
            elif not math.isclose(held, item.share, rel_tol=1e-6):
                yield (
                    "band",
                    f"{self._name(item)} has share {in_digits(item.share, 7)}, but its {nr.unit} make "
                    f"{in_digits(held, 7)}",
                )

    def _check_overlap(self, nr: NrFrame) -> Findings:
        taken: dict[tuple[str, int, bool], list[int]] = defaultdict(lambda: [0] * 14)
        for item in self.schedule.allocations:
            # A radio with one beam at a time cannot share a symbol even on other blocks.
            blocks = _bits(item.blocks, nr.blocks) if nr.unit == "blocks" else 1
            symbols = _bits(item.symbols, 14)
            for name in (item.sender, item.receiver):
                by_symbol = taken[name, item.slot, self.rule(name) == "sdm" and self.is_backhaul(item, name)]
                mine = [symbol for symbol in range(14) if symbols >> symbol & 1]
                if any(by_symbol[symbol] & blocks for symbol in mine):
                    yield "overlap", f"{self._name(item)} overlaps another link at {quote(name)}"
                for symbol in mine:
                    by_symbol[symbol] |= blocks

    def _check_guards(self, guard: int) -> Findings:
        spans: dict[str, list[tuple[int, int, tuple[bool, bool]]]] = defaultdict(list)
        for item in self.schedule.allocations:
            if symbols := _bits(item.symbols, 14):
                first = (symbols & -symbols).bit_length() - 1
                end = symbols.bit_length()
                for name in (item.sender, item.receiver):
                    state = (name == item.sender, self.rule(name) == "tdm" and self.is_backhaul(item, name))
                    spans[name].append((14 * item.slot + first, 14 * item.slot + end, state))
        for name, active in spans.items():
            active.sort()
            _, busy_until, before = max(active, key=lambda span: span[1])
            busy_until -= 14 * self.schedule.slots  # The cycle repeats.
            for start, end, state in active:
                if state != before and start - busy_until < guard:
                    yield (
                        "guard",
                        (
                            f"{quote(name)} switches in slot {start // 14} after {max(start - busy_until, 0)} "
                            f"idle symbols, not {guard}"
                        ),
                    )
                busy_until = max(busy_until, end)
                before = state


def check_offsets(network: Network, schedule: Schedule, frame: FrameRules) -> Findings:
    """Each share on an ideal frame that leaves its part of the band, or overlaps another at a node."""
    spans: dict[tuple[str, int, bool], list[tuple[float, float]]] = defaultdict(list)
    for item in schedule.allocations:
        if item.offset is None or schedule.nr or item.share == 0:
            continue
        first, symbols = frame.window(item.slot, frame.segment(item))
        end = item.offset + item.share
        link = f"{quote(item.sender)} to {quote(item.receiver)}"
        if not (
            math.isfinite(end)
            and first / 14 - _EDGE_TOLERANCE <= item.offset
            and end <= (first + symbols) / 14 + _EDGE_TOLERANCE
        ):
            window = f"{first / 14:.7g} to {(first + symbols) / 14:.7g}"
            yield (
                "band",
                f"{link} holds {in_digits(item.offset, 7)} to {in_digits(end, 7)} of slot {item.slot}, outside "
                f"{window}",
            )
            continue
        for name in (item.sender, item.receiver):
            is_apart = network[name].role == "relay" and frame.rule(name) == "sdm" and frame.is_backhaul(item, name)
            spans[name, item.slot, is_apart].append((item.offset, end))
    for (name, slot, _), held in spans.items():
        reached = 0.0
        for start, end in sorted(held):
            if min(reached, end) - start > _EDGE_TOLERANCE:
                yield "overlap", f"{quote(name)} has two links at {in_digits(start, 7)} of the band in slot {slot}"
                break
            reached = max(reached, end)
