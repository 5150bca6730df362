"""TDD-UL-DL-ConfigCommon and TDD-UL-DL-ConfigDedicated-IAB-MT-r16 (TS 38.331), as ASN.1 JSON."""

from typing import Any

from dtdd.model._names import SYMBOLS
from dtdd.nr._use import DOWN, MT, UP, Use, period_name, warn_unmarked


def _common(use: Use) -> dict[str, Any]:
    """All flexible, since a dedicated configuration can set only what the common one leaves so."""
    counts = ("nrofDownlinkSlots", "nrofDownlinkSymbols", "nrofUplinkSlots", "nrofUplinkSymbols")
    spacing_khz, period = use.nr.spacing_khz, period_name(use.period, use.nr)
    return {
        "referenceSubcarrierSpacing": f"kHz{spacing_khz}" + ("-v1700" if spacing_khz > 240 else ""),
        "pattern1": {"dl-UL-TransmissionPeriodicity": period, **dict.fromkeys(counts, 0)},
    }


def _symbols(down: int, up: int, downlink_first: bool) -> dict[str, Any]:
    if SYMBOLS in (down, up):
        return {"allDownlink-r16" if down else "allUplink-r16": None}
    counts = {"nrofDownlinkSymbols-r16": down, "nrofUplinkSymbols-r16": up}
    choice = "explicit-r16" if downlink_first else "explicit-IAB-MT-r16"
    return {choice: {key: count for key, count in counts.items() if count}}


def _dedicated(use: Use, name: str, unmarked: dict[str, None]) -> dict[str, Any]:
    slots = []
    for slot in range(use.period):
        down, up = (SYMBOLS - use.first_symbol(name, MT, way, slot) for way in (DOWN, UP))
        downlink_first = not down
        if down and use.pattern and use.letter(slot) == "S":
            if down < SYMBOLS:
                unmarked[name] = None
            down, downlink_first = use.pattern.dl_symbols, True
        if down or up:
            slots.append({"slotIndex-r16": slot, "symbols-IAB-MT-r16": _symbols(down, up, downlink_first)})
    return {"slotSpecificConfigurationsToAddModList-IAB-MT-r16": slots} if slots else {}


def rrc(use: Use) -> dict[str, Any]:
    found: dict[str, Any] = {}
    unmarked: dict[str, None] = {}
    for name in use.network.stations:
        found[name] = {"TDD-UL-DL-ConfigCommon": _common(use)}
        if use.network[name].role == "relay":
            found[name]["TDD-UL-DL-ConfigDedicated-IAB-MT-r16"] = _dedicated(use, name, unmarked)
    warn_unmarked(unmarked)
    return found
