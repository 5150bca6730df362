"""TDD patterns as RRC and the gNBs state them: one or two periods, each of downlink, flexible and uplink symbols.

A symbol string has a letter for each symbol: D for downlink, F for flexible or U for uplink.
"""

import re
from collections.abc import Iterator
from typing import NamedTuple

from dtdd.model._names import SYMBOLS
from dtdd.model.frame._frame import TddPattern


class TddPeriod(NamedTuple):
    """RRC's TDD-UL-DL-Pattern: whole downlink slots and some more symbols, a flexible gap, and the same for uplink."""

    slots: int
    dl_slots: int
    dl_symbols: int
    ul_slots: int
    ul_symbols: int

    @property
    def mixed_slots(self) -> int:
        """The number of slots that are neither all downlink nor all uplink."""
        return self.slots - self.dl_slots - self.ul_slots

    def symbols(self) -> str:
        """Return the period as a symbol string."""
        downlink = SYMBOLS * self.dl_slots + self.dl_symbols
        uplink = SYMBOLS * self.ul_slots + self.ul_symbols
        return "D" * downlink + "F" * (SYMBOLS * self.slots - downlink - uplink) + "U" * uplink


TddPeriods = tuple[TddPeriod, ...]  # pattern1, and pattern2 if there is one.


def pattern_symbols(pattern: TddPattern) -> str:
    """Return one repeat of a TDD pattern as a symbol string."""
    special = TddPeriod(slots=1, dl_slots=0, dl_symbols=pattern.dl_symbols, ul_slots=0, ul_symbols=pattern.ul_symbols)
    return "".join(special.symbols() if letter == "S" else letter * SYMBOLS for letter in pattern.letters)


def period_from_ends(symbols: str) -> TddPeriod:
    """Return the period that has a symbol string's leading downlink and trailing uplink, and is flexible between."""
    dl_slots, dl_symbols = divmod(len(symbols) - len(symbols.lstrip("D")), SYMBOLS)
    ul_slots, ul_symbols = divmod(len(symbols) - len(symbols.rstrip("U")), SYMBOLS)
    return TddPeriod(len(symbols) // SYMBOLS, dl_slots, dl_symbols, ul_slots, ul_symbols)


def exact_periods(symbols: str) -> Iterator[TddPeriods]:
    """Yield each way to state a symbol string exactly as one or two periods that repeat, the shortest first."""
    slots = len(symbols) // SYMBOLS
    for repeat_slots in range(1, slots + 1):
        repeat = symbols[: SYMBOLS * repeat_slots]
        if slots % repeat_slots or repeat * (slots // repeat_slots) != symbols:
            continue
        if len(re.findall("[FU]D|UF", repeat)) > 1:  # Each match starts another period.
            continue
        for cut in range(repeat_slots):
            halves = [half for half in (repeat[: SYMBOLS * cut], repeat[SYMBOLS * cut :]) if half]
            if all(period_from_ends(half).symbols() == half for half in halves):
                yield tuple(map(period_from_ends, halves))


def pattern_of(periods: TddPeriods) -> TddPattern:
    """Join periods into a TDD pattern. Their mixed slots must all be split alike."""
    letters = "".join("D" * period.dl_slots + "S" * period.mixed_slots + "U" * period.ul_slots for period in periods)
    return TddPattern(letters, periods[0].dl_symbols, periods[0].ul_symbols)
