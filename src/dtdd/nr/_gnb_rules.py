"""The TDD patterns that srsRAN and OpenAirInterface accept, as their sources and manuals have it.

`kind` names the gNB throughout: "srsran" or "oai".
"""

import dataclasses
import itertools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from dtdd.core._errors import check_names, check_number
from dtdd.model._names import SYMBOLS
from dtdd.model.frame._frame import NrFrame, TddPattern
from dtdd.nr._tdd import TddPeriod, TddPeriods, pattern_of, pattern_symbols

GNB_NAMES = {"srsran": "srsRAN", "oai": "OpenAirInterface"}
OAI_PERIODS_MS = (0.5, 0.625, 1, 1.25, 2, 2.5, 5, 10, 3, 4)  # By dl_UL_TransmissionPeriodicity.
MIN_GAP_SYMBOLS = 2  # In a mixed slot, for srsRAN. Patterns that dtdd proposes have this for either gNB.
_SRSRAN_WHOLE_MS = (1, 2, 3, 4, 5, 10)
_SRSRAN_MAX_SLOTS = 80
_MAX_SPACING_KHZ = 120


@dataclass(frozen=True, kw_only=True)
class GnbSettings:
    """The settings of srsRAN that limit its TDD patterns."""

    sr_period_ms: float = 20  # Of scheduling requests.
    coreset_symbols: float = 2
    csi_rs_symbols: float = 9  # 0 without CSI-RS, or 11 with DMRS additional position 3.

    @staticmethod
    def from_mapping(values: Mapping[str, Any] | None) -> "GnbSettings":
        """Build the settings from a user's values, checking their names and ranges."""
        check_names("gNB setting", values or {}, [field.name for field in dataclasses.fields(GnbSettings)])
        settings = GnbSettings(**(values or {}))
        check_number("sr_period_ms", settings.sr_period_ms, 0.125, 640)
        check_number("coreset_symbols", settings.coreset_symbols, 1, 3)
        check_number("csi_rs_symbols", settings.csi_rs_symbols, 0, 13)
        return settings


def _radio_frame_slots(nr: NrFrame) -> int:
    return round(10 / nr.slot_ms)


def _broken_common_rules(periods: TddPeriods, nr: NrFrame) -> Iterator[str]:
    for period in periods:
        if period.mixed_slots > 1:
            yield "it takes at most one mixed slot between downlink and uplink"
        if period.slots * nr.slot_ms not in OAI_PERIODS_MS:
            yield f"{period.slots} slots are {period.slots * nr.slot_ms:g} ms, which is no TDD period"


def _broken_srsran_rules(periods: TddPeriods, nr: NrFrame, settings: GnbSettings) -> Iterator[str]:
    if nr.spacing_khz > _MAX_SPACING_KHZ:
        yield "its spacing is at most 120 kHz"
    for period in periods:
        period_ms = period.slots * nr.slot_ms
        if not 2 <= period.slots <= _SRSRAN_MAX_SLOTS:
            yield f"a period has 2 to {_SRSRAN_MAX_SLOTS} slots"
        if int(period_ms) not in _SRSRAN_WHOLE_MS:
            yield f"a period, rounded down, must be 1, 2, 3, 4, 5 or 10 ms, and {period.slots} slots are {period_ms:g}"
        if period.ul_slots and not period.mixed_slots:
            yield "it needs a mixed slot between downlink and uplink slots"
        if period.dl_symbols + period.ul_symbols > SYMBOLS - MIN_GAP_SYMBOLS:
            yield "a mixed slot needs a gap of 2 symbols or more"
        if settings.csi_rs_symbols and period.dl_slots < 2 and period.dl_symbols < settings.csi_rs_symbols:
            yield f"CSI-RS needs 2 downlink slots, or {settings.csi_rs_symbols:g} downlink symbols in the mixed slot"
        if 0 < period.dl_symbols < settings.coreset_symbols:
            yield f"a mixed slot's downlink must hold the CORESET's {settings.coreset_symbols:g} symbols"
    total_slots = sum(period.slots for period in periods)
    total_whole_ms = sum(int(period.slots * nr.slot_ms) for period in periods)
    if 20 % max(total_whole_ms, 1) or _radio_frame_slots(nr) % total_slots:
        yield "the periods' sum must divide 20 ms in whole ms, and one 10 ms frame in slots"
    if settings.sr_period_ms / nr.slot_ms % total_slots:
        yield f"the scheduling-request period of {settings.sr_period_ms:g} ms must be a multiple of the TDD period"
    if not any(period.ul_slots for period in periods):
        yield "PRACH needs a full uplink slot"


def _broken_oai_rules(periods: TddPeriods, nr: NrFrame) -> Iterator[str]:
    if nr.spacing_khz > _MAX_SPACING_KHZ:
        yield "no spacing above 120 kHz is known to work"
    if _radio_frame_slots(nr) % sum(period.slots for period in periods):
        yield "the periods' sum must divide 10 ms, so 3 ms pairs with 2, and 4 ms with 1"
    for period in periods:
        if period.mixed_slots and not period.dl_symbols + period.ul_symbols:
            yield "a mixed slot needs a downlink or an uplink symbol"
        if period.dl_symbols + period.ul_symbols >= SYMBOLS:
            yield "a mixed slot needs a gap"


def broken_rules(periods: TddPeriods, nr: NrFrame, kind: str, settings: GnbSettings) -> list[str]:
    """Return, in words and once each, the rules of a gNB that one or two TDD periods break."""
    specific = _broken_srsran_rules(periods, nr, settings) if kind == "srsran" else _broken_oai_rules(periods, nr)
    return list(dict.fromkeys([*specific, *_broken_common_rules(periods, nr)]))


def _period_lengths(slots: int, nr: NrFrame) -> Iterator[tuple[int, ...]]:
    """Yield the lengths, in slots, of each period or pair of periods that repeats within `slots`."""
    allowed = nr.periods_slots
    yield from ((length,) for length in allowed if slots % length == 0)
    yield from (pair for pair in itertools.product(allowed, repeat=2) if slots % sum(pair) == 0)


def _periods_with(lengths: tuple[int, ...], ul_slots: int, dl_symbols: int, gap_symbols: int) -> TddPeriods:
    """Build periods of one mixed slot each, which share `ul_slots` in proportion to their lengths."""
    first_ul_slots = round(ul_slots * lengths[0] / sum(lengths))
    ul_symbols = SYMBOLS - gap_symbols - dl_symbols
    return tuple(
        TddPeriod(slots, dl_slots=slots - 1 - uplink, dl_symbols=dl_symbols, ul_slots=uplink, ul_symbols=ul_symbols)
        for slots, uplink in zip(lengths, (first_ul_slots, ul_slots - first_ul_slots), strict=False)
    )


def accepted_patterns(
    slots: int, nr: NrFrame, kind: str, settings: GnbSettings, gap_symbols: int
) -> Iterator[TddPattern]:
    """Yield the distinct patterns that a gNB accepts, that repeat within `slots`, and whose mixed slots have that gap.

    In a pattern of two periods, both split their time alike between downlink and uplink.
    """
    seen = set()
    for lengths in _period_lengths(slots, nr):
        for ul_slots, dl_symbols in itertools.product(range(sum(lengths)), range(SYMBOLS - gap_symbols + 1)):
            periods = _periods_with(lengths, ul_slots, dl_symbols, gap_symbols)
            if min(period.dl_slots for period in periods) < 0 or broken_rules(periods, nr, kind, settings):
                continue
            pattern = pattern_of(periods)
            symbols = pattern_symbols(pattern) * (slots // sum(lengths))
            if symbols not in seen:
                seen.add(symbols)
                yield pattern


def nearest_pattern(symbols: str, nr: NrFrame, kind: str, settings: GnbSettings, gap_symbols: int) -> TddPattern | None:
    """Return the pattern that a gNB accepts and that is most like a symbol string, or None if it accepts none.

    What counts most is the time that each direction gets, then how many symbols differ, and then a short pattern.
    """
    if nr.spacing_khz > _MAX_SPACING_KHZ:
        return None
    frame_slots = _radio_frame_slots(nr)

    def over_radio_frame(text: str) -> np.ndarray[Any, Any]:
        return np.resize(np.frombuffer(text.encode(), np.uint8), frame_slots * SYMBOLS)

    wanted = over_radio_frame(symbols)

    def distance(pattern: TddPattern) -> float:
        offered = over_radio_frame(pattern_symbols(pattern))
        split_error = sum(abs(np.mean(offered == code) - np.mean(wanted == code)) for code in b"DU")
        return float(split_error + 0.05 * np.mean(offered != wanted) + 0.003 * len(pattern.letters))

    return min(accepted_patterns(frame_slots, nr, kind, settings, gap_symbols), key=distance, default=None)
