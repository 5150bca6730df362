"""TDD patterns as RRC and the gNBs state them: downlink, then a gap, then uplink; once or twice."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from dtdd.model._names import SYMBOLS
from dtdd.model.frame._frame import TddPattern


class TddPeriod(NamedTuple):
    slots: int
    dl_slots: int
    dl_symbols: int
    ul_slots: int
    ul_symbols: int

    @property
    def mixed_slots(self) -> int:
        return self.slots - self.dl_slots - self.ul_slots

    def symbols(self) -> str:
        """D, F for flexible, or U."""
        down = SYMBOLS * self.dl_slots + self.dl_symbols
        up = SYMBOLS * self.ul_slots + self.ul_symbols
        return "D" * down + "F" * (SYMBOLS * self.slots - down - up) + "U" * up


def symbols_of(pattern: TddPattern) -> str:
    special = TddPeriod(1, 0, pattern.dl_symbols, 0, pattern.ul_symbols).symbols()
    return "".join(special if letter == "S" else letter * SYMBOLS for letter in pattern.letters)


def ends_of(symbols: str) -> TddPeriod:
    """The downlink that they start with and the uplink that they end with."""
    down = len(symbols) - len(symbols.lstrip("D"))
    up = len(symbols) - len(symbols.rstrip("U"))
    return TddPeriod(len(symbols) // SYMBOLS, *divmod(down, SYMBOLS), *divmod(up, SYMBOLS))


def readings(symbols: str) -> Iterator[tuple[TddPeriod, ...]]:
    """Each way to state a period's symbols exactly, as one run or two that repeat. The shortest come first."""
    slots = len(symbols) // SYMBOLS
    for length in (n for n in range(1, slots + 1) if slots % n == 0):
        unit = symbols[: SYMBOLS * length]
        if unit * (slots // length) != symbols or len(re.findall("[FU]D|UF", unit)) > 1:
            continue
        for cut in range(length):
            parts = [part for part in (unit[: SYMBOLS * cut], unit[SYMBOLS * cut :]) if part]
            if all(ends_of(part).symbols() == part for part in parts):
                yield tuple(map(ends_of, parts))


def pattern_of(runs: tuple[TddPeriod, ...]) -> TddPattern:
    """For runs whose mixed slots are alike."""
    letters = "".join("D" * run.dl_slots + "S" * run.mixed_slots + "U" * run.ul_slots for run in runs)
    return TddPattern(letters, runs[0].dl_symbols, runs[0].ul_symbols)
