"""Where a cell's SSB and PRACH can fall: the standard's occasions for each index, laid over a frame's segments.

A schedule repeats its reservations every control interval, which is a whole number of TDD periods. An index uses every
slot of that interval on which any of its occasions ever falls.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from dtdd.core._arrays import Bools, Ints
from dtdd.model._names import SYMBOLS
from dtdd.model.frame._frame import NrFrame
from dtdd.model.frame._loads import ACCESS_DL, ACCESS_UL
from dtdd.model.frame._nr_rules import PRACH, SSB, control_periods
from dtdd.model.frame._prach import prach_configurations
from dtdd.model.frame._timing import Timing

LOAD_OF = {SSB: ACCESS_DL, PRACH: ACCESS_UL}  # What a cell must be doing in a signal's slots.
SSB_PERIOD_MS = 20
_SSB_SYMBOLS = 4
# TS 38.213, 4.1: the first symbols of the 64 candidates in a half frame, at 120 kHz and at wider spacings.
_SSB_CASE_D = [first + 28 * n for n in range(19) if n % 5 < 4 for first in (4, 8, 16, 20)]
_SSB_CASES_F_AND_G = [first + 14 * n for n in range(32) for first in (2, 9)]


class Occasions(NamedTuple):
    """When one SSB index or PRACH configuration index is on air, in a carrier's slots and symbols."""

    number: int  # The index.
    repeat_slots: int
    slots: tuple[int, ...]  # Within one repeat.
    first_symbol: int
    last_start: int  # The first symbol of a slot's last occasion.
    end_symbol: int

    def slots_within(self, interval_slots: int) -> set[int]:
        """Return the slots of a repeating interval on which an occasion ever falls."""
        step = math.gcd(interval_slots, self.repeat_slots)
        return {slot % step + start for slot in self.slots for start in range(0, interval_slots, step)}


def _ssb_occasions(spacing_khz: int, index: int) -> Occasions:
    start = (_SSB_CASE_D if spacing_khz <= 120 else _SSB_CASES_F_AND_G)[index]
    symbols = _SSB_SYMBOLS
    if spacing_khz == 60:  # The SSB keeps its 120 kHz, so its symbols are half as long as the carrier's.
        start //= 2
        symbols //= 2
    slot, first = divmod(start, SYMBOLS)
    return Occasions(index, SSB_PERIOD_MS * spacing_khz // 15, (slot,), first, first, first + symbols)


def _prach_occasions(spacing_khz: int, index: int) -> Occasions:
    row = prach_configurations()[index]
    ratio = spacing_khz // 60
    # TS 38.211, 5.3.2: the last slot within a 60 kHz slot, and with two PRACH slots also the last of its first half.
    offsets = {ratio - 1, max(ratio // row.prach_slots - 1, 0)}
    starts = ((40 * frame + slot) * ratio for frame in row.frames for slot in row.slots_60khz)
    return Occasions(
        number=index,
        repeat_slots=40 * ratio * row.period_frames,
        slots=tuple(start + offset for start in starts for offset in offsets),
        first_symbol=row.first_symbol,
        last_start=row.end_symbol - row.duration_symbols,
        end_symbol=row.end_symbol,
    )


@functools.cache
def occasions_of(signal: str, spacing_khz: int) -> tuple[Occasions, ...]:
    """Return the occasions of each of a signal's indexes, the most wanted first.

    For the PRACH that is format B4, which is the longest and the one that every gNB has, and then frequent occasions.
    """
    if signal == SSB:
        return tuple(_ssb_occasions(spacing_khz, index) for index in range(len(_SSB_CASE_D)))
    rows = prach_configurations()
    order = sorted(range(len(rows)), key=lambda index: (rows[index].format != "B4", rows[index].period_frames))
    return tuple(_prach_occasions(spacing_khz, index) for index in order)


class _Folded(NamedTuple):
    """The occasions of all a signal's indexes over one interval. Symbols are [indexes, 1]."""

    number: Ints
    uses: Bools  # [indexes, slots]
    first_symbol: Ints
    last_start: Ints
    end_symbol: Ints


@functools.lru_cache(maxsize=64)
def _folded(signal: str, spacing_khz: int, interval_slots: int) -> _Folded:
    all_occasions = occasions_of(signal, spacing_khz)
    uses = np.zeros((len(all_occasions), interval_slots), bool)
    for row, occasions in zip(uses, all_occasions, strict=True):
        row[list(occasions.slots_within(interval_slots))] = True
    symbols = np.array([[one.first_symbol, one.last_start, one.end_symbol] for one in all_occasions]).T[:, :, None]
    return _Folded(np.array([one.number for one in all_occasions]), uses, *symbols)


class SignalOptions(NamedTuple):
    """The indexes that a frame leaves a cell for one signal, the most wanted first.

    An entry is one slot of the control interval that one option uses. Entries are sorted by option.
    """

    number: Ints  # [options] the index
    uses: Bools  # [options, periods of the interval, segments]
    first_entry: Ints  # [options]
    segment: Ints  # [entries] within a period
    max_guard: Ints  # [entries] the symbols at the start of the segment that the signal does not need

    def sum_by_option(self, values: np.ndarray) -> np.ndarray:
        """Add up values [stations, entries] into [stations, options]."""
        if not len(self.number):
            return np.zeros((len(values), 0), np.int64)
        return np.add.reduceat(values, self.first_entry, axis=1, dtype=np.result_type(values, np.int64))

    @property
    def in_period(self) -> Bools:
        """Return [options, segments]: whether an option uses a segment in any period."""
        return np.asarray(self.uses.any(axis=1))

    @property
    def fewest_segments(self) -> Bools:
        """Return [segments]: those of the option that needs fewest of a period, or none if there is no option."""
        return np.asarray(min(self.in_period, key=np.sum, default=np.zeros(self.uses.shape[2], bool)))

    @property
    def unavoidable_segments(self) -> Bools:
        """Return [segments]: those that every option needs."""
        return np.asarray(self.in_period.all(axis=0) & bool(len(self.number)))


def _segment_of_slot(timing: Timing, load: int) -> Ints:
    """Return [slots of the period]: the segment in which the pattern permits a load, or -1."""
    segment = np.full(timing.slots, -1)
    permitting = np.flatnonzero(timing.permitted & load)
    segment[timing.slot[permitting]] = permitting
    return segment


def _valid_uses(timing: Timing, signal: str, folded: _Folded) -> Bools:
    """Return [indexes, slots of the interval]: the slots of each index that fits the frame, and none for the others.

    An index fits if all its occasions do. Only if there is no such index, a PRACH may also have occasions in a
    pattern's downlink, which TS 38.213, 8.1 makes void.
    """
    interval_slots = folded.uses.shape[1]
    segment = np.resize(_segment_of_slot(timing, LOAD_OF[signal]), interval_slots)
    opens = timing.first_symbol[segment]
    fits = (segment >= 0) & (opens <= folded.first_symbol) & (folded.end_symbol <= opens + timing.length[segment])
    is_usable = np.isin(folded.number, timing.gnb.indexes.get(signal, folded.number) if timing.gnb else folded.number)
    is_whole = is_usable & (fits | ~folded.uses).all(axis=1)
    if is_whole.any() or signal == SSB or not timing.pattern:
        return np.asarray(folded.uses & is_whole[:, None])
    dl_segment = np.resize(_segment_of_slot(timing, ACCESS_DL), interval_slots)
    is_void = (dl_segment >= 0) & (folded.last_start < timing.length[dl_segment])
    is_usable &= (fits | is_void | ~folded.uses).all(axis=1)
    return np.asarray(folded.uses & fits & is_usable[:, None])


def _worth_trying(uses: Bools, first_symbol: Ints) -> Ints:
    """Return the rows that use some slots, less the repeats and the dominated ones.

    A row is dominated by one that needs only some of its slots, and starts no earlier in them.
    """
    rows = np.flatnonzero(uses.any(axis=1))
    distinct = {(uses[row].tobytes(), first_symbol[row]): row for row in reversed(rows.tolist())}
    rows = np.array(sorted(distinct.values()), np.int64)
    slots = uses[rows].astype(np.float32)  # A product of floats counts the shared slots fastest.
    is_within = slots @ (1 - slots).T == 0  # [a, b]: b uses all the slots of a.
    dominates = is_within & ~is_within.T & (first_symbol[rows, None] >= first_symbol[rows])
    return np.asarray(rows[~dominates.any(axis=0)])


@functools.lru_cache(maxsize=256)
def signal_options(timing: Timing, nr: NrFrame, signal: str) -> SignalOptions:
    """Return the indexes that a frame leaves for a signal, with the segments that each needs."""
    periods = control_periods(nr, timing.slots)
    folded = _folded(signal, nr.spacing_khz, periods * timing.slots)
    slot_uses = _valid_uses(timing, signal, folded)
    rows = _worth_trying(slot_uses, folded.first_symbol[:, 0])
    option, slot = np.nonzero(slot_uses[rows])
    period, slot_of_period = np.divmod(slot, timing.slots)
    segment = _segment_of_slot(timing, LOAD_OF[signal])[slot_of_period]
    uses = np.zeros((len(rows), periods, len(timing.slot)), bool)
    uses[option, period, segment] = True
    return SignalOptions(
        number=folded.number[rows],
        uses=uses,
        first_entry=np.searchsorted(option, np.arange(len(rows))),
        segment=segment,
        max_guard=folded.first_symbol[rows[option], 0] - timing.first_symbol[segment],
    )
