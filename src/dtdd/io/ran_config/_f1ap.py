"""F1AP's GNB-DU-Cell-Resource-Configuration (TS 38.473, 9.3.1.107), as ASN.1 JSON.

It has two parts. DUF marks each symbol downlink, uplink or flexible, and repeats every TDD period. HSNA says whether
the DU may use the symbols of each kind (hard, soft or not available), and repeats every cycle.
"""

import itertools
from collections import Counter
from typing import Any

from dtdd.core._errors import InputError, some, warn
from dtdd.core._spelling import spelt
from dtdd.io.ran_config._occupancy import DuMtOccupancy, periodicity_name, prb_mask, warn_of_unmarked_guards
from dtdd.model._names import DL, SYMBOLS, UL
from dtdd.model.frame._frame import RRC_ONLY_PERIODS_MS
from dtdd.nr._timing_rules import DU, MT

_MAX_RB_SETS = 8
_RB_SET_SIZES = (2, 4, 8, 16, 32, 64)
_HSNA_KEYS = ("hSNADownlink", "hSNAUplink")  # By direction.
# The directions that a DU has in a slot, by the pattern's letter or the station's mode.
_DU_DIRECTIONS = {"D": (DL,), "T": (DL,), "U": (UL,), "R": (UL,), "S": (DL, UL)}
# Protocol IE ids.
_ID_RB_SET_CONFIGURATION = 520
_ID_FREQUENCY_DOMAIN_HSNA = 521


def _explicit_format(permutation: str, dl_symbols: int, ul_symbols: int) -> dict[str, Any]:
    counts = {"noofDownlinkSymbols": dl_symbols, "noofUplinkSymbols": ul_symbols}
    return {"explicitFormat": {"permutation": permutation, **{key: count for key, count in counts.items() if count}}}


class _CellConfigurator:
    """Builds the configuration of each station's cell, and counts what F1AP cannot express."""

    def __init__(self, occupancy: DuMtOccupancy) -> None:
        self.occupancy = occupancy
        prbs = occupancy.nr.blocks
        self.rb_set_size = next(size for size in _RB_SET_SIZES if prbs // size <= _MAX_RB_SETS)
        # The PRBs that are left over join the last set.
        edges = [i * self.rb_set_size for i in range(prbs // self.rb_set_size)] + [prbs]
        self.rb_sets = [prb_mask(first, end - first) for first, end in itertools.pairwise(edges)]
        # By station: how often its MT and DU share an RB set, and how often a guard is marked downlink.
        self.shared_rb_sets: Counter[str] = Counter()
        self.unmarked_guards: Counter[str] = Counter()

    def _directions(self, station: str, slot: int) -> tuple[int, ...]:
        """Return the directions of a cell's symbols: the pattern's, or else the one that suits the station's mode."""
        letter = self.occupancy.pattern_letter(slot) or self.occupancy.schedule.modes[station][slot]
        return _DU_DIRECTIONS.get(letter, ())

    def _special_slot_format(self, station: str, slot: int) -> dict[str, Any]:
        occupancy = self.occupancy
        assert occupancy.pattern is not None
        if 0 < occupancy.first_symbol(station, DU, DL, slot) < SYMBOLS:
            self.unmarked_guards[station] += 1
        first_ul_symbol = occupancy.first_symbol(station, DU, UL, slot)
        ul_symbols = occupancy.pattern.ul_symbols if first_ul_symbol == SYMBOLS else SYMBOLS - first_ul_symbol
        return _explicit_format("dfu", occupancy.pattern.dl_symbols, ul_symbols)

    def _slot_format(self, station: str, slot: int) -> dict[str, Any]:
        """Return the DUF entry of a slot of the period. A guard becomes flexible symbols at the slot's start."""
        occupancy = self.occupancy
        directions = self._directions(station, slot)
        if not directions:
            return _explicit_format("dfu", 0, 0)
        if len(directions) == 2:
            return self._special_slot_format(station, slot)
        direction = directions[0]
        # In the same mode, transmit or receive, the MT has the opposite direction.
        guard_symbols = min(
            occupancy.first_symbol(station, DU, direction, slot),
            occupancy.first_symbol(station, MT, 1 - direction, slot),
        )
        if guard_symbols == SYMBOLS:  # The station never uses this slot.
            guard_symbols = 0 if occupancy.pattern else occupancy.nr.guard_symbols or 0
        if direction == UL:
            return _explicit_format("dfu", 0, SYMBOLS - guard_symbols)
        # Flexible symbols lie between the two directions, so a leading guard needs the downlink last.
        return _explicit_format("ufd" if guard_symbols else "dfu", SYMBOLS - guard_symbols, 0)

    def _availability_under_pattern(self, station: str, direction: int, slot: int) -> str:
        schedule = self.occupancy.schedule
        modes = schedule.modes
        if direction == UL and self.occupancy.pattern_letter(slot) == "S" and schedule.special_modes:
            modes = schedule.special_modes
        du_mode = "T" if direction == DL else "R"
        return "hard" if modes[station][slot] == du_mode else "notavailable"

    def _availability(self, station: str, direction: int, slot: int, by_rb_set: list[list[dict[str, Any]]]) -> str:
        """Return the HSNA value of one direction in a slot of the cycle.

        If that is soft, each RB set's own value is added to its list in `by_rb_set`.
        """
        occupancy = self.occupancy
        if occupancy.pattern:
            return self._availability_under_pattern(station, direction, slot)
        du_prbs = occupancy.prbs(station, DU, direction, slot)
        mt_prbs = occupancy.prbs(station, MT, 1 - direction, slot)
        # The MT's own configuration is the same in every period, so any repeat of the slot counts.
        if not du_prbs and occupancy.first_symbol(station, MT, 1 - direction, slot % occupancy.period_slots) < SYMBOLS:
            return "notavailable"
        multiplexing = occupancy.network[station].multiplexing or occupancy.schedule.multiplexing
        if not mt_prbs or (du_prbs and multiplexing == "sdm"):
            return "hard"
        for entries, rb_set in zip(by_rb_set, self.rb_sets, strict=True):
            if not mt_prbs & rb_set:
                value = "hard"
            elif du_prbs & rb_set:
                value = "soft"
                self.shared_rb_sets[station] += 1
            else:
                value = "notavailable"
            entries.append({"slotIndex": slot, _HSNA_KEYS[direction]: value})
        return "soft"

    def _flexible_availability(self, station: str, slot: int) -> str:
        if not self.occupancy.is_control_slot(slot):
            return "notavailable"
        return "hard" if self.occupancy.network[station].role == "donor" else "soft"

    def _rb_set_extensions(self, spacing: str, by_rb_set: list[list[dict[str, Any]]]) -> list[dict[str, Any]]:
        """Return Release 17's two extensions, which define the RB sets and give each its HSNA values."""
        rb_sets = {"subcarrierSpacing": spacing, "rBSetSize": f"rb{self.rb_set_size}", "nUmberRBsets": len(by_rb_set)}
        hsna = [
            {"rBSetIndex": i, "frequency-Domain-HSNA-Slot-Configuration-List": entries}
            for i, entries in enumerate(by_rb_set)
        ]
        return [
            {"id": _ID_RB_SET_CONFIGURATION, "criticality": "reject", "extensionValue": rb_sets},
            {"id": _ID_FREQUENCY_DOMAIN_HSNA, "criticality": "reject", "extensionValue": hsna},
        ]

    def configuration(self, station: str) -> dict[str, Any]:
        """Return one station's GNB-DU-Cell-Resource-Configuration."""
        occupancy = self.occupancy
        nr = occupancy.nr
        hsna = []
        by_rb_set: list[list[dict[str, Any]]] = [[] for _ in self.rb_sets]
        for slot in range(occupancy.schedule.slots):
            entry = {
                _HSNA_KEYS[direction]: self._availability(station, direction, slot, by_rb_set)
                for direction in self._directions(station, slot)
            }
            entry["hSNAFlexible"] = self._flexible_availability(station, slot)
            hsna.append(entry)
        spacing = f"kHz{nr.spacing_khz}"
        configuration = {
            "subcarrierSpacing": spacing,
            "dUFTransmissionPeriodicity": periodicity_name(occupancy.period_slots, nr),
            "dUF-Slot-Config-List": [self._slot_format(station, slot) for slot in range(occupancy.period_slots)],
            "hSNATransmissionPeriodicity": periodicity_name(occupancy.schedule.slots, nr),
            "hsNSASlotConfigList": hsna,
        }
        if by_rb_set[0] and nr.unit == "blocks":
            configuration["iE-Extensions"] = self._rb_set_extensions(spacing, by_rb_set)
        return configuration


def _warn_of_soft_resources(shared_rb_sets: Counter[str], unit: str) -> None:
    if not shared_rb_sets:
        return
    stations = some(list(shared_rb_sets))
    if unit == "blocks":
        warn(
            f"lost in export: F1AP splits a band into at most {_MAX_RB_SETS} resource-block sets, so at "
            f"{stations} backhaul and access share a set {shared_rb_sets.total():,} times. Those sets are soft, "
            "and the parent must keep to the schedule's own blocks in them. Multiplexing tdm exports exactly."
        )
    else:
        warn(
            f"lost in export: F1AP cannot split the symbols of one direction between backhaul and access, as "
            f"{stations} do. Those slots are soft. Multiplexing tdm exports exactly."
        )


def f1ap_configurations(occupancy: DuMtOccupancy) -> dict[str, Any]:
    """Return each station's GNB-DU-Cell-Resource-Configuration by id, and warn of what it cannot express.

    Raises InputError for a subcarrier spacing or a period that F1AP does not have.
    """
    nr = occupancy.nr
    if nr.spacing_khz > 240:
        raise InputError(
            f"F1AP has no value for {nr.spacing_khz} kHz, as its subcarrier spacings end at 240 kHz; "
            "solve at 60 or 120 kHz, or export the format rrc."
        )
    period_ms = occupancy.period_slots * nr.slot_ms
    if period_ms in RRC_ONLY_PERIODS_MS:
        raise InputError(
            f"F1AP has no period of {period_ms:g} ms; solve with other {spelt('slots')}, or export the format rrc."
        )
    cells = _CellConfigurator(occupancy)
    configurations = {station: cells.configuration(station) for station in occupancy.network.stations}
    _warn_of_soft_resources(cells.shared_rb_sets, nr.unit)
    warn_of_unmarked_guards(list(cells.unmarked_guards))
    return configurations
