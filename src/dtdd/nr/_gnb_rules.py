"""The TDD patterns that srsRAN and OpenAirInterface accept, as their sources and manuals have it."""

import dataclasses
import itertools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from dtdd.core._errors import check_names, check_number
from dtdd.model._names import SYMBOLS
from dtdd.model.frame._frame import NrFrame, TddPattern
from dtdd.nr._tdd import TddPeriod, pattern_of, symbols_of

NAMES = {"srsran": "srsRAN", "oai": "OpenAirInterface"}
OAI_PERIODS_MS = (0.5, 0.625, 1, 1.25, 2, 2.5, 5, 10, 3, 4)  # By its index.
_SRSRAN_WHOLE_MS = (1, 2, 3, 4, 5, 10)
_SRSRAN_MOST_SLOTS = 80
TddPeriods = tuple[TddPeriod, ...]


@dataclass(frozen=True, kw_only=True)
class GnbSettings:
    """srsRAN's, where they limit a pattern. csi_rs_symbols is 0 without CSI-RS, or 11 with DMRS position 3."""

    sr_period_ms: float = 20
    coreset_symbols: float = 2
    csi_rs_symbols: float = 9

    @staticmethod
    def asked(values: Mapping[str, Any] | None) -> "GnbSettings":
        check_names("gNB setting", values or {}, [field.name for field in dataclasses.fields(GnbSettings)])
        found = GnbSettings(**(values or {}))
        check_number("sr_period_ms", found.sr_period_ms, 0.125, 640)
        check_number("coreset_symbols", found.coreset_symbols, 1, 3)
        check_number("csi_rs_symbols", found.csi_rs_symbols, 0, 13)
        return found


def _in_both(runs: TddPeriods, nr: NrFrame) -> Iterator[str]:
    for run in runs:
        if run.mixed_slots > 1:
            yield "it takes at most one mixed slot between downlink and uplink"
        if run.slots * nr.slot_ms not in OAI_PERIODS_MS:
            yield f"{run.slots} slots are {run.slots * nr.slot_ms:g} ms, which is no TDD period"


def _srsran(runs: TddPeriods, nr: NrFrame, gnb: GnbSettings) -> Iterator[str]:
    if nr.spacing_khz > 120:
        yield "its spacing is at most 120 kHz"
    for run in runs:
        if not 2 <= run.slots <= _SRSRAN_MOST_SLOTS:
            yield f"a period has 2 to {_SRSRAN_MOST_SLOTS} slots"
        if int(period_ms := run.slots * nr.slot_ms) not in _SRSRAN_WHOLE_MS:
            yield f"a period, rounded down, must be 1, 2, 3, 4, 5 or 10 ms, and {run.slots} slots are {period_ms:g}"
        if run.ul_slots and not run.mixed_slots:
            yield "it needs a mixed slot between downlink and uplink slots"
        if run.dl_symbols + run.ul_symbols > 12:
            yield "a mixed slot needs a gap of 2 symbols or more"
        if gnb.csi_rs_symbols and run.dl_slots < 2 and run.dl_symbols < gnb.csi_rs_symbols:
            yield f"CSI-RS needs 2 downlink slots, or {gnb.csi_rs_symbols:g} downlink symbols in the mixed slot"
        if 0 < run.dl_symbols < gnb.coreset_symbols:
            yield f"a mixed slot's downlink must hold the CORESET's {gnb.coreset_symbols:g} symbols"
    slots = sum(run.slots for run in runs)
    if 20 % max(sum(int(run.slots * nr.slot_ms) for run in runs), 1) or round(10 / nr.slot_ms) % slots:
        yield "the periods' sum must divide 20 ms in whole ms, and one 10 ms frame in slots"
    if gnb.sr_period_ms / nr.slot_ms % slots:
        yield f"the scheduling-request period of {gnb.sr_period_ms:g} ms must be a multiple of the TDD period"
    if not any(run.ul_slots for run in runs):
        yield "PRACH needs a full uplink slot"


def _oai(runs: TddPeriods, nr: NrFrame) -> Iterator[str]:
    if nr.spacing_khz > 120:
        yield "no spacing above 120 kHz is known to work"
    if round(10 / nr.slot_ms) % sum(run.slots for run in runs):
        yield "the periods' sum must divide 10 ms, so 3 ms pairs with 2, and 4 ms with 1"
    for run in runs:
        if run.mixed_slots and not run.dl_symbols + run.ul_symbols:
            yield "a mixed slot needs a downlink or an uplink symbol"
        if run.dl_symbols + run.ul_symbols >= SYMBOLS:
            yield "a mixed slot needs a gap"


def broken_rules(runs: TddPeriods, nr: NrFrame, name: str, gnb: GnbSettings) -> list[str]:
    own = _srsran(runs, nr, gnb) if name == "srsran" else _oai(runs, nr)
    return list(dict.fromkeys([*own, *_in_both(runs, nr)]))


def _shapes(slots: int, nr: NrFrame) -> Iterator[tuple[int, ...]]:
    """The lengths of one run or two that repeat within a period."""
    periods = nr.periods_slots
    yield from ((n,) for n in periods if slots % n == 0)
    yield from (pair for pair in itertools.product(periods, repeat=2) if slots % sum(pair) == 0)


def accepted(slots: int, nr: NrFrame, name: str, gnb: GnbSettings, gap: int) -> Iterator[TddPattern]:
    """Patterns that repeat within that period, whose mixed slots have that gap. Two runs split their time alike."""
    seen = set()
    for shape in _shapes(slots, nr):
        for ul_slots, dl_symbols in itertools.product(range(sum(shape)), range(SYMBOLS - gap + 1)):
            first = round(ul_slots * shape[0] / sum(shape))
            runs = tuple(
                TddPeriod(n, n - 1 - up, dl_symbols, up, SYMBOLS - gap - dl_symbols)
                for n, up in zip(shape, (first, ul_slots - first), strict=False)
            )
            if min(run.dl_slots for run in runs) >= 0 and not broken_rules(runs, nr, name, gnb):
                pattern = pattern_of(runs)
                if (key := symbols_of(pattern) * (slots // sum(shape))) not in seen:
                    seen.add(key)
                    yield pattern


def nearest(symbols: str, nr: NrFrame, name: str, gnb: GnbSettings, gap: int) -> TddPattern | None:
    """By the time that each direction gets, and then by how many symbols differ, and by length."""
    frame = round(10 / nr.slot_ms)

    def over_frame(text: str) -> np.ndarray[Any, Any]:
        return np.resize(np.frombuffer(text.encode(), np.uint8), frame * SYMBOLS)

    def distance(pattern: TddPattern) -> float:
        own = over_frame(symbols_of(pattern))
        parts = sum(abs(np.mean(own == code) - np.mean(wanted == code)) for code in b"DU")
        return float(parts + 0.05 * np.mean(own != wanted) + 0.003 * len(pattern.letters))

    wanted = over_frame(symbols)
    return min(accepted(frame, nr, name, gnb, gap) if nr.spacing_khz <= 120 else (), key=distance, default=None)
