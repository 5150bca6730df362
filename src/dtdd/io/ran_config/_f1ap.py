"""GNB-DU-Cell-Resource-Configuration (TS 38.473), as ASN.1 JSON."""

from collections import Counter
from typing import Any

from dtdd.core._errors import InputError, some, warn
from dtdd.io.ran_config._occupancy import DOWN, DU, MT, UP, DuMtOccupancy, period_name, warn_unmarked
from dtdd.model._names import SYMBOLS
from dtdd.model.frame._frame import RRC_ONLY_PERIODS_MS

_MAX_SETS = 8
_KEYS = ("hSNADownlink", "hSNAUplink")
_RB_SET_CONFIGURATION = 520
_FREQUENCY_DOMAIN_HSNA = 521


def _explicit(permutation: str, down: int, up: int) -> dict[str, Any]:
    counts = {"noofDownlinkSymbols": down, "noofUplinkSymbols": up}
    return {"explicitFormat": {"permutation": permutation, **{key: n for key, n in counts.items() if n}}}


class _CellConfigurator:
    def __init__(self, use: DuMtOccupancy) -> None:
        self.use = use
        blocks = use.nr.blocks
        self.set_size = next(size for size in (2, 4, 8, 16, 32, 64) if blocks // size <= _MAX_SETS)
        edges = [i * self.set_size for i in range(blocks // self.set_size)] + [blocks]
        self.sets = [(1 << edges[i + 1]) - (1 << edges[i]) for i in range(len(edges) - 1)]
        self.soft: Counter[str] = Counter()
        self.unmarked: Counter[str] = Counter()

    def _directions(self, name: str, slot: int) -> tuple[int, ...]:
        """The directions of a cell's symbols: the pattern's, or else the one that suits the station's mode."""
        letter = self.use.letter(slot) or self.use.schedule.modes[name][slot]
        return {"D": (DOWN,), "T": (DOWN,), "U": (UP,), "R": (UP,), "S": (DOWN, UP)}.get(letter, ())

    def _format(self, name: str, slot: int) -> dict[str, Any]:
        use = self.use
        directions = self._directions(name, slot)
        if len(directions) == 2 and use.pattern:
            down_from, up_from = (use.first_symbol(name, DU, direction, slot) for direction in directions)
            self.unmarked[name] += 0 < down_from < SYMBOLS
            up = use.pattern.ul_symbols if up_from == SYMBOLS else SYMBOLS - up_from
            return _explicit("dfu", use.pattern.dl_symbols, up)
        if not directions:
            return _explicit("dfu", 0, 0)
        first = min(
            use.first_symbol(name, DU, directions[0], slot), use.first_symbol(name, MT, 1 - directions[0], slot)
        )
        if first == SYMBOLS:
            first = 0 if use.pattern else use.nr.guard_symbols or 0
        # Flexible symbols lie between the two directions, so a leading guard needs its direction last.
        if directions[0] == UP:
            return _explicit("dfu", 0, SYMBOLS - first)
        return _explicit("ufd" if first else "dfu", SYMBOLS - first, 0)

    def _availability(self, name: str, direction: int, slot: int, by_set: list[list[dict[str, Any]]]) -> str:
        use = self.use
        node = self.use.network[name]
        if use.pattern:
            in_tail = direction == UP and use.letter(slot) == "S"
            modes = (use.schedule.special_modes if in_tail else None) or use.schedule.modes
            return "hard" if modes[name][slot] == "TR"[direction] else "notavailable"
        own = use.blocks(name, DU, direction, slot)
        backhaul = use.blocks(name, MT, 1 - direction, slot)
        if not own and use.first_symbol(name, MT, 1 - direction, slot % use.period) < SYMBOLS:
            return "notavailable"  # The MT's own configuration is the same in every period.
        if not backhaul or (own and (node.multiplexing or use.schedule.multiplexing) == "sdm"):
            return "hard"
        for entries, members in zip(by_set, self.sets, strict=True):
            value = "hard" if not backhaul & members else "soft" if own & members else "notavailable"
            entries.append({"slotIndex": slot, _KEYS[direction]: value})
            self.soft[name] += value == "soft"
        return "soft"

    def configuration(self, name: str) -> dict[str, Any]:
        use = self.use
        slots = []
        by_set: list[list[dict[str, Any]]] = [[] for _ in self.sets]
        for slot in range(use.schedule.slots):
            entry = {
                _KEYS[direction]: self._availability(name, direction, slot, by_set)
                for direction in self._directions(name, slot)
            }
            for_control = "hard" if use.network[name].role == "donor" else "soft"
            is_control = slot % use.period in use.nr.control_slots
            slots.append(entry | {"hSNAFlexible": for_control if is_control else "notavailable"})
        spacing = f"kHz{use.nr.spacing_khz}"
        found = {
            "subcarrierSpacing": spacing,
            "dUFTransmissionPeriodicity": period_name(use.period, use.nr),
            "dUF-Slot-Config-List": [self._format(name, slot) for slot in range(use.period)],
            "hSNATransmissionPeriodicity": period_name(use.schedule.slots, use.nr),
            "hsNSASlotConfigList": slots,
        }
        if not by_set[0] or use.nr.unit == "symbols":
            return found
        sets = {"subcarrierSpacing": spacing, "rBSetSize": f"rb{self.set_size}", "nUmberRBsets": len(by_set)}
        lists = [
            {"rBSetIndex": i, "frequency-Domain-HSNA-Slot-Configuration-List": entries}
            for i, entries in enumerate(by_set)
        ]
        extensions = ((_RB_SET_CONFIGURATION, sets), (_FREQUENCY_DOMAIN_HSNA, lists))
        listed = [{"id": key, "criticality": "reject", "extensionValue": value} for key, value in extensions]
        return found | {"iE-Extensions": listed}


def f1ap(use: DuMtOccupancy) -> dict[str, Any]:
    if use.nr.spacing_khz > 240:
        raise InputError(
            f"F1AP has no value for {use.nr.spacing_khz} kHz, as its subcarrier spacings end at 240 kHz; "
            "solve at 60 or 120 kHz, or export the format rrc."
        )
    if (period_ms := use.period * use.nr.slot_ms) in RRC_ONLY_PERIODS_MS:
        raise InputError(f"F1AP has no period of {period_ms:g} ms; solve with other --slots, or export the format rrc.")
    cells = _CellConfigurator(use)
    found = {name: cells.configuration(name) for name in use.network.stations}
    if (soft := +cells.soft) and use.nr.unit == "blocks":
        warn(
            f"lost in export: F1AP splits a band into at most {_MAX_SETS} resource-block sets, so at "
            f"{some(list(soft))} backhaul and access share a set {soft.total():,} times. Those sets are soft, "
            "and the parent must keep to the schedule's own blocks in them. Multiplexing tdm exports exactly."
        )
    elif soft:
        warn(
            f"lost in export: F1AP cannot split the symbols of one direction between backhaul and access, as "
            f"{some(list(soft))} do. Those slots are soft. Multiplexing tdm exports exactly."
        )
    warn_unmarked(+cells.unmarked)
    return found
