"""One gNB on one carrier: which frames it starts with, what it grants in them, and what to offer in their place."""

import functools
import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from dtdd.core._errors import InputError
from dtdd.core._spelling import spelt, spelt_apart
from dtdd.model._names import SYMBOLS
from dtdd.model.frame._frame import NrFrame, TddPattern
from dtdd.model.frame._timing import GnbLimits, Timing
from dtdd.model.options._gnb import GnbSettings, gnb_settings
from dtdd.model.options._scheduling import ScheduleSettings, nr_of
from dtdd.nr._tdd import TddPeriod, TddPeriods, exact_periods, pattern_of, pattern_symbols
from dtdd.nr.gnb._cell import RADIO_FRAME_SLOTS, SPACING_KHZ, Gnb, GnbCell
from dtdd.nr.gnb._oai import OAI
from dtdd.nr.gnb._srsran import MIN_GAP_SYMBOLS, OCUDU, SRSRAN

_GNBS = {"srsran": SRSRAN, "ocudu": OCUDU, "oai": OAI}
_MIN_SPECIAL_DL_SYMBOLS = 5  # The CORESET's 2, and a PDSCH's 3.
# What a pattern's distance from another gains for each part of its symbols that differ, and for each slot.
_DIFFERENCE_WEIGHT = 0.05
_LENGTH_WEIGHT = 0.003
_NOT_RUNS = "it takes one or two runs of downlink and then uplink, starting at slot 0"


class OfferedPattern(NamedTuple):
    """A pattern that a gNB starts with, and the length in symbols of each part of a slot that it grants."""

    pattern: TddPattern
    dl_symbols: list[int]
    ul_symbols: list[int]


def _period_lengths(slots: int, nr: NrFrame) -> Iterator[tuple[int, ...]]:
    """Yield the lengths, in slots, of each period or pair of periods that repeats within `slots`."""
    allowed = nr.periods_slots
    yield from ((length,) for length in allowed if slots % length == 0)
    yield from (pair for pair in itertools.product(allowed, repeat=2) if slots % sum(pair) == 0)


def _uplink_slots(lengths: tuple[int, ...]) -> Iterator[tuple[int, ...]]:
    """Yield each number of uplink slots for one period, or for two that have nearly the same part of them."""
    for counts in itertools.product(*map(range, lengths)):
        in_proportion = sum(counts) * lengths[0] / sum(lengths)
        is_repeat = len(lengths) == 2 and (lengths[0], counts[0]) == (lengths[1], counts[1])
        if abs(counts[0] - in_proportion) <= 1 and not is_repeat:
            yield counts


class GnbTarget(NamedTuple):
    """A kind of gNB, as `pattern_for` names it, on a carrier and with its settings."""

    kind: str
    nr: NrFrame
    settings: GnbSettings

    @property
    def gnb(self) -> Gnb:
        """What is known of that gNB."""
        return _GNBS[self.kind]

    def cell(self, symbols: str) -> GnbCell | None:
        """Return the cell that states a symbol string in the shortest way, or None if one or two periods cannot."""
        valid = (way for way in exact_periods(symbols) if all(one.slots in self.nr.periods_slots for one in way))
        periods = next(itertools.chain(valid, exact_periods(symbols)), None)
        return None if periods is None else GnbCell(periods, self.nr, self.settings)

    def broken_rule(self, cell: GnbCell | None) -> str | None:
        """Return, in words, the first rule that keeps the gNB from starting with a cell; None if there is none."""
        if cell is None:
            return _NOT_RUNS
        for rule in self.gnb.rules:
            if not rule.holds(cell):
                return rule.text.format(cell=cell)
        return None

    def limits(self, cell: GnbCell) -> GnbLimits:
        """Return what the gNB grants in a cell that it starts with, and the indexes that its signals can have."""
        grants = self.gnb.grants(cell)
        return GnbLimits(grants.k1, grants.k2, self.gnb.signal_indexes(cell))

    def timing(self, timing: Timing) -> Timing:
        """Return a frame, whose pattern the gNB starts with, with data only where the gNB grants it."""
        return _timing_under(self, timing)

    def _special_slots(self, gap_symbols: int) -> list[tuple[int, int]]:
        """Return the downlink and uplink symbols of each split with that gap in which the gNB can grant them all."""
        usable = SYMBOLS - max(gap_symbols, MIN_GAP_SYMBOLS)
        least_ul = self.gnb.min_special_ul_symbols
        granted_ul = () if least_ul is None else range(least_ul, usable + 1)
        splits = [(usable - ul_symbols, ul_symbols) for ul_symbols in (0, *granted_ul)]
        return [(dl, ul) for dl, ul in splits if not 0 < dl < _MIN_SPECIAL_DL_SYMBOLS] or [(0, 0)]

    def _offer(self, periods: TddPeriods) -> OfferedPattern | None:
        cell = GnbCell(periods, self.nr, self.settings)
        if self.broken_rule(cell) or self.gnb.unreachable_slots(cell):
            return None
        grants = self.gnb.grants(cell)
        dl_symbols = list(itertools.compress(cell.dl_symbols, grants.k1))
        ul_symbols = list(itertools.compress(cell.ul_symbols, grants.k2))
        return OfferedPattern(pattern_of(periods), dl_symbols, ul_symbols) if dl_symbols and ul_symbols else None

    def patterns(self, slots: int, gap_symbols: int) -> Iterator[OfferedPattern]:
        """Yield the patterns that the gNB starts with, that repeat within `slots`, and that have no more than that gap.

        Each carries data both ways. In a pattern of two periods, both split their time nearly alike.
        """
        if self.nr.spacing_khz != SPACING_KHZ:
            return
        for lengths in _period_lengths(slots, self.nr):
            for counts, split in itertools.product(_uplink_slots(lengths), self._special_slots(gap_symbols)):
                periods = tuple(
                    TddPeriod(length, length - 1 - ul_slots, split[0], ul_slots, split[1])
                    for length, ul_slots in zip(lengths, counts, strict=True)
                )
                if offer := self._offer(periods):
                    yield offer

    def nearest_pattern(self, symbols: str, gap_symbols: int) -> TddPattern | None:
        """Return the pattern most like a symbol string, of those that the gNB starts with and grants all of.

        What counts most is the time that each direction gets, then how many symbols differ, and then a short pattern.
        """
        wanted = _over_radio_frame(symbols)

        def distance(offer: OfferedPattern) -> tuple[bool, float]:
            text = pattern_symbols(offer.pattern)
            is_wasteful = sum(offer.dl_symbols) + sum(offer.ul_symbols) < len(text) - text.count("F")
            offered = _over_radio_frame(text)
            split_error = sum(abs(np.mean(offered == code) - np.mean(wanted == code)) for code in b"DU")
            difference = _DIFFERENCE_WEIGHT * np.mean(offered != wanted)
            return is_wasteful, split_error + difference + _LENGTH_WEIGHT * len(offer.pattern.letters)

        # A longer pattern would have a run too long for k1 or k2.
        offers = itertools.chain(self.patterns(16, gap_symbols), self.patterns(20, gap_symbols))
        nearest = min(offers, key=distance, default=None)
        return nearest and nearest.pattern

    def advice(self, symbols: str, gap_symbols: int) -> str:
        """Return a sentence that says what to solve with in place of a frame."""
        if self.nr.spacing_khz != SPACING_KHZ:
            return f"Solve at 120 kHz, such as with {spelt('nr', '120khz-400mhz')}."
        nearest = self.nearest_pattern(symbols, gap_symbols)
        if nearest is None:
            return f"No pattern works with these settings of the gNB; change {spelt('gnb')}."
        options = [spelt("pattern", str(nearest)), spelt("pattern_for", self.kind)]
        return (
            f"The nearest pattern that starts and wastes no symbols is {nearest}: solve with "
            f"{spelt_apart(command_line=' ', python=', ').join(options)}, or leave the pattern out to find the best."
        )

    def accepted_cell(self, symbols: str, subject: str, gap_symbols: int) -> GnbCell:
        """Return the cell for a symbol string, or raise InputError with the rule that `subject` breaks and a remedy."""
        cell = self.cell(symbols)
        if rule := self.broken_rule(cell):
            raise InputError(f"{self.gnb.name} does not accept {subject}: {rule}. {self.advice(symbols, gap_symbols)}")
        assert cell is not None
        return cell

    def why_no_pattern(self, slots: int) -> str:
        """Return the rule that rules out every pattern of some length, with a remedy."""
        ul_slots = max(slots // 4, 1)
        plain = GnbCell((TddPeriod(slots, slots - 1 - ul_slots, 10, ul_slots, 0),), self.nr, self.settings)
        cause = self.broken_rule(plain) or "it would grant nothing one way"
        if self.nr.spacing_khz != SPACING_KHZ:
            return f"{cause}. {self.advice(plain.periods[0].symbols(), MIN_GAP_SYMBOLS)}"
        lengths = [length for length in (8, 10, 16, 20) if next(self.patterns(length, MIN_GAP_SYMBOLS), None)]
        return f"{cause}. Use {spelt('slots', lengths[0])}." if lengths else f"{cause}. Change {spelt('gnb')}."

    def late_stop(self, cell: GnbCell, gap_symbols: int) -> str | None:
        """Return a warning if the gNB's configuration check passes a cell that its scheduler then stops at."""
        slots = self.gnb.unreachable_slots(cell)
        if not slots:
            return None
        symbols = "".join(period.symbols() for period in cell.periods)
        return (
            f"{self.gnb.name} passes this pattern in its configuration check, but no grant reaches the uplink slots "
            f"{', '.join(map(str, slots))}, and {self.gnb.version} stops at that when it sets up its scheduler. "
            + self.advice(symbols, gap_symbols)
        )


def _over_radio_frame(symbols: str) -> np.ndarray:
    return np.resize(np.frombuffer(symbols.encode(), np.uint8), RADIO_FRAME_SLOTS * SYMBOLS)


@functools.lru_cache(maxsize=64)
def _timing_under(target: GnbTarget, timing: Timing) -> Timing:
    assert timing.pattern is not None
    cell = target.accepted_cell(pattern_symbols(timing.pattern), f"the pattern {timing.pattern}", MIN_GAP_SYMBOLS)
    return timing.under_gnb(target.limits(cell))


def target_of(settings: ScheduleSettings) -> GnbTarget:
    """Return the gNB that some settings name."""
    nr = nr_of(settings)
    assert nr is not None
    assert settings.pattern_for is not None
    return GnbTarget(settings.pattern_for, nr, gnb_settings(settings.pattern_for, settings.gnb))
