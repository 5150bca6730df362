"""The TDD section of srsRAN's YAML, and of OpenAirInterface's libconfig."""

import json
import math
import textwrap
from collections import defaultdict
from collections.abc import Mapping, Sequence

from dtdd.core._errors import InputError, quote
from dtdd.io.ran_config._occupancy import DU, UP, DuMtOccupancy
from dtdd.model._names import SYMBOLS
from dtdd.model.frame._frame import NrFrame
from dtdd.nr._gnb_rules import NAMES, OAI_PERIODS_MS, GnbSettings, TddPeriods, broken_rules, nearest
from dtdd.nr._tdd import TddPeriod, readings, symbols_of
from dtdd.nr._timing_rules import longest_turnaround

ENDINGS = {"srsran": (".yaml", ".yml"), "oai": (".conf", ".cfg")}
_SRSRAN_KEYS = ("dl_ul_tx_period", "nof_dl_slots", "nof_dl_symbols", "nof_ul_slots", "nof_ul_symbols")
_OAI_KEYS = (
    "dl_UL_TransmissionPeriodicity", "nrofDownlinkSlots", "nrofDownlinkSymbols", "nrofUplinkSlots", "nrofUplinkSymbols",
)  # fmt: skip


def _cell_symbols(use: DuMtOccupancy, name: str) -> str:
    """What a cell does over a period. Without a pattern, the guard before its uplink is the gap of a mixed slot."""
    if use.pattern:
        return symbols_of(use.pattern) * (use.period // len(use.pattern.letters))
    modes = use.schedule.modes[name][: use.period]
    slots = []
    for slot, mode in enumerate(modes):
        gap = min(use.first_symbol(name, DU, UP, slot), SYMBOLS) if modes[slot - 1] == "T" else 0
        slots.append({"T": "D" * SYMBOLS, "R": "F" * gap + "U" * (SYMBOLS - gap)}.get(mode, "F" * SYMBOLS))
    return "".join(slots)


def _refusal(use: DuMtOccupancy, name: str, symbols: str, rule: str, kind: str, gnb: GnbSettings) -> InputError:
    what = f"the pattern {use.pattern}" if use.pattern else f"the frame of {quote(name)}"
    gap = max(longest_turnaround(use.network, use.nr), 2)
    if other := nearest(symbols, use.nr, kind, gnb, gap):
        remedy = f"The nearest pattern that works is {other}: solve with --pattern {other} --slots {len(other.letters)}"
    else:
        remedy = "No pattern works on this carrier with these settings: solve at 60 or 120 kHz"
    return InputError(
        f"{NAMES[kind]} does not accept {what}: {rule}. {remedy}, or find the best with --pattern-for {kind}."
    )


def _accepted_runs(use: DuMtOccupancy, name: str, symbols: str, kind: str, gnb: GnbSettings) -> TddPeriods:
    tried = [(broken_rules(runs, use.nr, kind, gnb), runs) for runs in readings(symbols)]
    if runs := next((runs for broken, runs in tried if not broken), None):
        return runs
    rule = tried[0][0][0] if tried else "it takes one or two runs of downlink and then uplink, starting at slot 0"
    raise _refusal(use, name, symbols, rule, kind, gnb)


def _srsran(runs: TddPeriods) -> str:
    def lines(run: TddPeriod) -> str:
        return "".join(f"{key}: {value}\n" for key, value in zip(_SRSRAN_KEYS, run, strict=True))

    second = "".join("pattern2:\n" + textwrap.indent(lines(run), "  ") for run in runs[1:])
    return "cell_cfg:\n  tdd_ul_dl_cfg:\n" + textwrap.indent(lines(runs[0]) + second, "    ")


def _oai(runs: TddPeriods, nr: NrFrame) -> str:
    def lines(run: TddPeriod, suffix: str) -> str:
        values = (OAI_PERIODS_MS.index(run.slots * nr.slot_ms), *run[1:])
        return "".join(f"{key}{suffix} = {value};\n" for key, value in zip(_OAI_KEYS, values, strict=True))

    body = f"referenceSubcarrierSpacing = {round(math.log2(nr.spacing_khz / 15))};\n" + lines(runs[0], "")
    body += "".join("pattern2: {\n" + textwrap.indent(lines(run, "2"), "  ") + "};\n" for run in runs[1:])
    return "gNBs = ({\n  servingCellConfigCommon = ({\n" + textwrap.indent(body, "    ") + "  });\n});\n"


def _notes(runs: TddPeriods, nr: NrFrame) -> str:
    symbols = "".join(run.symbols() for run in runs)
    slots = [
        str(i) for i in range(len(symbols) // SYMBOLS) if symbols[SYMBOLS * i : SYMBOLS * (i + 1)] == "U" * SYMBOLS
    ]
    text = (
        f"Made by dtdd for {nr.carrier}, and not run on a radio. Choose a PRACH configuration index whose slots are "
        f"all full uplink ones. Of each {len(symbols) // SYMBOLS} slots, those are: {', '.join(slots) or 'none'}."
    )
    return textwrap.fill(text, 100, initial_indent="# ", subsequent_indent="# ") + "\n"


def gnb_sections(use: DuMtOccupancy, names: Sequence[str], kind: str, gnb: GnbSettings) -> dict[str, str]:
    """Without a pattern, a station that carries nothing has no frame to write."""
    names = [name for name in names if use.pattern or use.schedule.modes[name].strip("-")] or names
    texts: dict[str, str] = {}
    found = {}
    for name in names:
        if (symbols := _cell_symbols(use, name)) not in texts:
            runs = _accepted_runs(use, name, symbols, kind, gnb)
            texts[symbols] = _notes(runs, use.nr) + (_srsran(runs) if kind == "srsran" else _oai(runs, use.nr))
        found[name] = texts[symbols]
    return found


def one_file(sections: Mapping[str, str], kind: str) -> str:
    """Ids are written as JSON in ASCII, so none can end its comment."""
    users = defaultdict(list)
    for name, text in sections.items():
        users[text].append(name)
    if len(users) > 1:
        raise InputError(
            f"the stations have {len(users):,} different frames, and a file of {NAMES[kind]} holds one; choose a "
            "station with --station ID, or get them all with --json."
        )
    ((text, names),) = users.items()
    shown = ", ".join(json.dumps(name).replace("\x7f", r"\u007f") for name in names[:20])
    return f"# For {shown}{f' and {len(names) - 20:,} more' * (len(names) > 20)}.\n{text}"
