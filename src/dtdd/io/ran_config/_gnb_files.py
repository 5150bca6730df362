"""The TDD section of srsRAN's YAML, and of OpenAirInterface's libconfig.

`kind` names the gNB throughout: "srsran" or "oai".
"""

import json
import math
import textwrap
from collections import defaultdict
from collections.abc import Mapping, Sequence

from dtdd.core._errors import InputError, quote
from dtdd.core._spelling import spelt, spelt_apart
from dtdd.io.ran_config._occupancy import DuMtOccupancy
from dtdd.model._names import SYMBOLS, UL
from dtdd.model.frame._frame import NrFrame
from dtdd.nr._gnb_rules import GNB_NAMES, MIN_GAP_SYMBOLS, OAI_PERIODS_MS, GnbSettings, broken_rules, nearest_pattern
from dtdd.nr._tdd import TddPeriod, TddPeriods, exact_periods
from dtdd.nr._timing_rules import DU
from dtdd.nr._turnaround import max_turnaround_symbols

GNB_FILE_SUFFIXES = {"srsran": (".yaml", ".yml"), "oai": (".conf", ".cfg")}
# Both in the order of TddPeriod's fields.
_SRSRAN_KEYS = ("dl_ul_tx_period", "nof_dl_slots", "nof_dl_symbols", "nof_ul_slots", "nof_ul_symbols")
_OAI_KEYS = (
    "dl_UL_TransmissionPeriodicity", "nrofDownlinkSlots", "nrofDownlinkSymbols", "nrofUplinkSlots", "nrofUplinkSymbols",
)  # fmt: skip
_MAX_IDS_SHOWN = 20


def _cell_symbols(occupancy: DuMtOccupancy, station: str) -> str:
    """Return a cell's period as a symbol string. Without a pattern, the guard before uplink is a mixed slot's gap."""
    if occupancy.pattern:
        return occupancy.pattern_over_period()
    modes = occupancy.schedule.modes[station][: occupancy.period_slots]
    slots = []
    for slot, mode in enumerate(modes):
        if mode == "T":
            slots.append("D" * SYMBOLS)
        elif mode == "R":
            gap_symbols = occupancy.first_symbol(station, DU, UL, slot) if modes[slot - 1] == "T" else 0
            slots.append("F" * gap_symbols + "U" * (SYMBOLS - gap_symbols))
        else:
            slots.append("F" * SYMBOLS)
    return "".join(slots)


def _refusal(
    occupancy: DuMtOccupancy, station: str, symbols: str, rule: str, kind: str, settings: GnbSettings
) -> InputError:
    """Build the error for a frame that breaks a gNB's rule. It names the nearest pattern that works."""
    subject = f"the pattern {occupancy.pattern}" if occupancy.pattern else f"the frame of {quote(station)}"
    gap_symbols = max(max_turnaround_symbols(occupancy.network, occupancy.nr), MIN_GAP_SYMBOLS)
    nearest = nearest_pattern(symbols, occupancy.nr, kind, settings, gap_symbols)
    if nearest:
        slots = len(nearest.letters)
        options = spelt_apart(command_line=" ", python=", ").join(
            [spelt("pattern", str(nearest)), spelt("slots", slots)]
        )
        remedy = f"The nearest pattern that works is {nearest}: solve with {options}"
    else:
        remedy = "No pattern works on this carrier with these settings: solve at 60 or 120 kHz"
    return InputError(
        f"{GNB_NAMES[kind]} does not accept {subject}: {rule}. {remedy}, or find the best with "
        f"{spelt('pattern_for', kind)}."
    )


def _accepted_periods(
    occupancy: DuMtOccupancy, station: str, symbols: str, kind: str, settings: GnbSettings
) -> TddPeriods:
    """Return the shortest way to state a cell's symbols that the gNB accepts, or raise InputError."""
    reasons = []
    for periods in exact_periods(symbols):
        broken = broken_rules(periods, occupancy.nr, kind, settings)
        if not broken:
            return periods
        reasons += broken
    rule = reasons[0] if reasons else "it takes one or two runs of downlink and then uplink, starting at slot 0"
    raise _refusal(occupancy, station, symbols, rule, kind, settings)


def _srsran_yaml(periods: TddPeriods) -> str:
    def lines(period: TddPeriod) -> str:
        return "".join(f"{key}: {value}\n" for key, value in zip(_SRSRAN_KEYS, period, strict=True))

    body = lines(periods[0])
    if len(periods) == 2:
        body += "pattern2:\n" + textwrap.indent(lines(periods[1]), "  ")
    return "cell_cfg:\n  tdd_ul_dl_cfg:\n" + textwrap.indent(body, "    ")


def _oai_libconfig(periods: TddPeriods, nr: NrFrame) -> str:
    def lines(period: TddPeriod, suffix: str) -> str:
        values = (OAI_PERIODS_MS.index(period.slots * nr.slot_ms), *period[1:])
        return "".join(f"{key}{suffix} = {value};\n" for key, value in zip(_OAI_KEYS, values, strict=True))

    numerology = round(math.log2(nr.spacing_khz / 15))
    body = f"referenceSubcarrierSpacing = {numerology};\n" + lines(periods[0], "")
    if len(periods) == 2:
        body += "pattern2: {\n" + textwrap.indent(lines(periods[1], "2"), "  ") + "};\n"
    return "gNBs = ({\n  servingCellConfigCommon = ({\n" + textwrap.indent(body, "    ") + "  });\n});\n"


def _header_comment(periods: TddPeriods, nr: NrFrame) -> str:
    """Return the comment that opens a section, which lists the slots that the PRACH may use."""
    symbols = "".join(period.symbols() for period in periods)
    slots = len(symbols) // SYMBOLS
    ul_slots = [str(i) for i in range(slots) if symbols[SYMBOLS * i : SYMBOLS * (i + 1)] == "U" * SYMBOLS]
    text = (
        f"Made by dtdd for {nr.carrier}, and not run on a radio. Choose a PRACH configuration index whose slots are "
        f"all full uplink ones. Of each {slots} slots, those are: {', '.join(ul_slots) or 'none'}."
    )
    return textwrap.fill(text, 100, initial_indent="# ", subsequent_indent="# ") + "\n"


def gnb_sections(occupancy: DuMtOccupancy, names: Sequence[str], kind: str, gnb: GnbSettings) -> dict[str, str]:
    """Return the text of the TDD section for each of the stations that `names` lists, by id.

    Without a pattern, a station that carries nothing has no frame to write. It is left out, unless all are like that.
    """
    active = [station for station in names if occupancy.pattern or occupancy.schedule.modes[station].strip("-")]
    text_by_symbols: dict[str, str] = {}
    sections = {}
    for station in active or names:
        symbols = _cell_symbols(occupancy, station)
        if symbols not in text_by_symbols:
            periods = _accepted_periods(occupancy, station, symbols, kind, gnb)
            body = _srsran_yaml(periods) if kind == "srsran" else _oai_libconfig(periods, occupancy.nr)
            text_by_symbols[symbols] = _header_comment(periods, occupancy.nr) + body
        sections[station] = text_by_symbols[symbols]
    return sections


def merge_sections(sections: Mapping[str, str], kind: str) -> str:
    """Return the section that all the stations share, under a comment with their ids, or raise InputError."""
    stations_by_text = defaultdict(list)
    for station, text in sections.items():
        stations_by_text[text].append(station)
    if len(stations_by_text) > 1:
        raise InputError(
            f"the stations have {len(stations_by_text):,} different frames, and a file of {GNB_NAMES[kind]} holds one; "
            "choose a station with --station ID, or get them all with --json."
        )
    ((text, stations),) = stations_by_text.items()
    # Ids are written as JSON in ASCII, so that none can end its comment.
    ids = ", ".join(json.dumps(station).replace("\x7f", r"\u007f") for station in stations[:_MAX_IDS_SHOWN])
    if len(stations) > _MAX_IDS_SHOWN:
        ids += f" and {len(stations) - _MAX_IDS_SHOWN:,} more"
    return f"# For {ids}.\n{text}"
