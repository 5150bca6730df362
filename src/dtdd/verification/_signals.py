"""The check's own reading of where an SSB index or a PRACH configuration index is on air."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from dtdd.model.frame._nr_rules import SSB
from dtdd.model.frame._prach import prach_configurations

_SLOTS_IN_60_KHZ_SLOT = {60: ((0,), (0,)), 120: ((1,), (0, 1)), 480: ((7,), (3, 7)), 960: ((15,), (7, 15))}


class Occasion(NamedTuple):
    """One SSB, or one PRACH occasion, in a slot of a schedule's cycle."""

    slot: int
    first_symbol: int
    end_symbol: int


def is_index(signal: str, index: int | None) -> bool:
    """Whether the standard has that index for a signal."""
    return index is not None and 0 <= index < (64 if signal == SSB else len(prach_configurations()))


def _ssb(index: int, spacing_khz: int) -> Occasion:
    """TS 38.213, 4.1. At 120 kHz, four fall in each pair of slots, and every fifth pair has none."""
    if spacing_khz > 120:
        first = (2, 9)[index % 2]
        return Occasion(index // 2, first, first + 4)
    pair = index // 4 + index // 16
    symbol = (28 * pair + (4, 8, 16, 20)[index % 4]) * spacing_khz // 120
    return Occasion(symbol // 14, symbol % 14, symbol % 14 + 4 * spacing_khz // 120)


def _prach(index: int, spacing_khz: int) -> Iterator[Occasion]:
    """TS 38.211, 5.3.2, within one period of the configuration."""
    row = prach_configurations()[index]
    for slot_60khz in (40 * frame + slot for frame in row.frames for slot in row.slots_60khz):
        for offset in _SLOTS_IN_60_KHZ_SLOT[spacing_khz][row.prach_slots - 1]:
            for first in range(row.first_symbol, row.end_symbol, row.duration_symbols):
                yield Occasion(slot_60khz * spacing_khz // 60 + offset, first, first + row.duration_symbols)


def occasions_in_cycle(signal: str, index: int, spacing_khz: int, cycle_slots: int) -> set[Occasion]:
    """Every occasion of an index, in each slot of a repeating cycle that it falls on. An SSB comes every 20 ms."""
    frames = 2 if signal == SSB else prach_configurations()[index].period_frames
    period_slots = frames * 10 * spacing_khz // 15
    in_period = [_ssb(index, spacing_khz)] if signal == SSB else list(_prach(index, spacing_khz))
    starts = range(0, math.lcm(period_slots, cycle_slots), period_slots)
    return {one._replace(slot=(start + one.slot) % cycle_slots) for start in starts for one in in_period}
