"""RRC's TDD-UL-DL-ConfigCommon and TDD-UL-DL-ConfigDedicated-IAB-MT-r16 (TS 38.331), as ASN.1 JSON."""

import copy
from typing import Any

from dtdd.core._errors import warn
from dtdd.io.ran_config._occupancy import DuMtOccupancy, periodicity_name, warn_of_unmarked_guards
from dtdd.model._names import DL, SYMBOLS, UL
from dtdd.model.frame._frame import RRC_ONLY_PERIODS_MS, NrFrame
from dtdd.nr._tdd import TddPeriod, TddPeriods, exact_periods, period_from_ends
from dtdd.nr._timing_rules import MT


def _common_periods(occupancy: DuMtOccupancy) -> TddPeriods:
    """Return as much of the TDD pattern as the common configuration can state.

    Without a pattern it is all flexible, because a dedicated configuration can set only flexible symbols.
    """
    if occupancy.pattern is None:
        return (TddPeriod(occupancy.period_slots, dl_slots=0, dl_symbols=0, ul_slots=0, ul_symbols=0),)
    symbols = occupancy.pattern_over_period()
    for periods in exact_periods(symbols):
        if all(period.slots in occupancy.nr.periods_slots for period in periods):
            return periods
    return (period_from_ends(symbols),)


def _tdd_ul_dl_pattern(period: TddPeriod, nr: NrFrame) -> dict[str, Any]:
    periodicity = periodicity_name(period.slots, nr)
    pattern = {
        "dl-UL-TransmissionPeriodicity": periodicity,
        "nrofDownlinkSlots": period.dl_slots,
        "nrofDownlinkSymbols": period.dl_symbols,
        "nrofUplinkSlots": period.ul_slots,
        "nrofUplinkSymbols": period.ul_symbols,
    }
    if period.slots * nr.slot_ms in RRC_ONLY_PERIODS_MS:
        pattern["dl-UL-TransmissionPeriodicity"] = "ms5"  # It must be there, and is ignored.
        pattern["dl-UL-TransmissionPeriodicity-v1530"] = periodicity
    return pattern


def _common_configuration(periods: TddPeriods, nr: NrFrame) -> dict[str, Any]:
    period_ms = sum(period.slots for period in periods) * nr.slot_ms
    if 20 % period_ms:
        warn(
            f"a UE expects the period to divide 20 ms, which {period_ms:g} ms does only with a second pattern after it."
        )
    return {
        "referenceSubcarrierSpacing": f"kHz{nr.spacing_khz}" + ("-v1700" if nr.spacing_khz > 240 else ""),
        **{f"pattern{number}": _tdd_ul_dl_pattern(period, nr) for number, period in enumerate(periods, 1)},
    }


def _mt_slot_format(dl_symbols: int, ul_symbols: int, is_downlink_first: bool) -> dict[str, Any]:
    if SYMBOLS in (dl_symbols, ul_symbols):
        return {"allDownlink-r16" if dl_symbols else "allUplink-r16": None}
    counts = {"nrofDownlinkSymbols-r16": dl_symbols, "nrofUplinkSymbols-r16": ul_symbols}
    choice = "explicit-r16" if is_downlink_first else "explicit-IAB-MT-r16"
    return {choice: {key: count for key, count in counts.items() if count}}


def _dedicated_configuration(occupancy: DuMtOccupancy, station: str, common: str) -> tuple[dict[str, Any], bool]:
    """Return an IAB-MT's dedicated configuration, and whether it has a guard that is marked downlink.

    It lists the slots in which the backhaul needs more than `common`, the common configuration's symbol string.
    """
    entries = []
    has_unmarked_guard = False
    for slot in range(len(common) // SYMBOLS):
        dl_symbols = SYMBOLS - occupancy.first_symbol(station, MT, DL, slot)
        ul_symbols = SYMBOLS - occupancy.first_symbol(station, MT, UL, slot)
        is_downlink_first = not dl_symbols  # The direction in use goes last, so that a guard leads the slot.
        if dl_symbols and occupancy.pattern and occupancy.pattern_letter(slot) == "S":
            has_unmarked_guard |= dl_symbols < SYMBOLS
            dl_symbols = occupancy.pattern.dl_symbols
            is_downlink_first = True
        common_format = common[SYMBOLS * slot : SYMBOLS * (slot + 1)]
        if dl_symbols > common_format.count("D") or ul_symbols > common_format.count("U"):
            slot_format = _mt_slot_format(dl_symbols, ul_symbols, is_downlink_first)
            entries.append({"slotIndex-r16": slot, "symbols-IAB-MT-r16": slot_format})
    configuration = {"slotSpecificConfigurationsToAddModList-IAB-MT-r16": entries} if entries else {}
    return configuration, has_unmarked_guard


def rrc_configurations(occupancy: DuMtOccupancy) -> dict[str, Any]:
    """Return, by id, each station's common TDD configuration, and for an IAB-node its MT's dedicated one."""
    periods = _common_periods(occupancy)
    common = _common_configuration(periods, occupancy.nr)
    common_symbols = "".join(period.symbols() for period in periods)
    configurations: dict[str, Any] = {}
    with_unmarked_guards = []
    for station in occupancy.network.stations:
        configurations[station] = {"TDD-UL-DL-ConfigCommon": copy.deepcopy(common)}
        if occupancy.network[station].role == "relay":
            dedicated, has_unmarked_guard = _dedicated_configuration(occupancy, station, common_symbols)
            configurations[station]["TDD-UL-DL-ConfigDedicated-IAB-MT-r16"] = dedicated
            if has_unmarked_guard:
                with_unmarked_guards.append(station)
    warn_of_unmarked_guards(with_unmarked_guards)
    return configurations
