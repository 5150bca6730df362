"""TDD-UL-DL-ConfigCommon and TDD-UL-DL-ConfigDedicated-IAB-MT-r16 (TS 38.331), as ASN.1 JSON."""

import copy
from typing import Any

from dtdd.core._errors import warn
from dtdd.io.ran_config._occupancy import DOWN, MT, UP, DuMtOccupancy, period_name, warn_unmarked
from dtdd.model._names import SYMBOLS
from dtdd.model.frame._frame import RRC_ONLY_PERIODS_MS
from dtdd.nr._tdd import TddPeriod, ends_of, readings, symbols_of


def _runs(use: DuMtOccupancy) -> tuple[TddPeriod, ...]:
    """A dedicated configuration can set only flexible symbols. So without a pattern the common one leaves them all."""
    if use.pattern is None:
        return (TddPeriod(use.period, 0, 0, 0, 0),)
    symbols = symbols_of(use.pattern) * (use.period // len(use.pattern.letters))
    whole = (runs for runs in readings(symbols) if all(run.slots in use.nr.periods_slots for run in runs))
    return next(whole, (ends_of(symbols),))


def _pattern(use: DuMtOccupancy, run: TddPeriod) -> dict[str, Any]:
    name = period_name(run.slots, use.nr)
    key = "dl-UL-TransmissionPeriodicity"
    counts = ("nrofDownlinkSlots", "nrofDownlinkSymbols", "nrofUplinkSlots", "nrofUplinkSymbols")
    is_late = run.slots * use.nr.slot_ms in RRC_ONLY_PERIODS_MS  # Then the first key must be there, and is ignored.
    return {key: "ms5" if is_late else name, **dict(zip(counts, run[1:], strict=True))} | (
        {f"{key}-v1530": name} if is_late else {}
    )


def _common(use: DuMtOccupancy, runs: tuple[TddPeriod, ...]) -> dict[str, Any]:
    spacing_khz = use.nr.spacing_khz
    if 20 % (period_ms := sum(run.slots for run in runs) * use.nr.slot_ms):
        warn(
            f"a UE expects the period to divide 20 ms, which {period_ms:g} ms does only with a second pattern after it."
        )
    return {
        "referenceSubcarrierSpacing": f"kHz{spacing_khz}" + ("-v1700" if spacing_khz > 240 else ""),
        **{f"pattern{number}": _pattern(use, run) for number, run in enumerate(runs, 1)},
    }


def _symbols(down: int, up: int, downlink_first: bool) -> dict[str, Any]:
    if SYMBOLS in (down, up):
        return {"allDownlink-r16" if down else "allUplink-r16": None}
    counts = {"nrofDownlinkSymbols-r16": down, "nrofUplinkSymbols-r16": up}
    choice = "explicit-r16" if downlink_first else "explicit-IAB-MT-r16"
    return {choice: {key: count for key, count in counts.items() if count}}


def _dedicated(use: DuMtOccupancy, name: str, common: str, unmarked: dict[str, None]) -> dict[str, Any]:
    slots = []
    for slot in range(len(common) // SYMBOLS):
        down, up = (SYMBOLS - use.first_symbol(name, MT, direction, slot) for direction in (DOWN, UP))
        downlink_first = not down
        if down and use.pattern and use.letter(slot) == "S":
            if down < SYMBOLS:
                unmarked[name] = None
            down = use.pattern.dl_symbols
            downlink_first = True
        fixed = common[SYMBOLS * slot : SYMBOLS * (slot + 1)]
        if down > fixed.count("D") or up > fixed.count("U"):
            slots.append({"slotIndex-r16": slot, "symbols-IAB-MT-r16": _symbols(down, up, downlink_first)})
    return {"slotSpecificConfigurationsToAddModList-IAB-MT-r16": slots} if slots else {}


def rrc(use: DuMtOccupancy) -> dict[str, Any]:
    found: dict[str, Any] = {}
    unmarked: dict[str, None] = {}
    runs = _runs(use)
    common = _common(use, runs)
    symbols = "".join(run.symbols() for run in runs)
    for name in use.network.stations:
        found[name] = {"TDD-UL-DL-ConfigCommon": copy.deepcopy(common)}
        if use.network[name].role == "relay":
            found[name]["TDD-UL-DL-ConfigDedicated-IAB-MT-r16"] = _dedicated(use, name, symbols, unmarked)
    warn_unmarked(unmarked)
    return found
