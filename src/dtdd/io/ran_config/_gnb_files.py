"""Each station's section of a gNB's configuration file, with warnings of what it will not carry."""

import json
import textwrap
from collections import defaultdict
from collections.abc import Mapping, Sequence

from dtdd.core._errors import InputError, quote, some, warn
from dtdd.core._spelling import spelt
from dtdd.core._text import counted, shown
from dtdd.io.ran_config._gnb_cells import CellFinder, StationCell, carried_mbps, granted_shares
from dtdd.io.ran_config._oai_file import oai_libconfig
from dtdd.io.ran_config._occupancy import DuMtOccupancy
from dtdd.io.ran_config._srsran_file import srsran_yaml
from dtdd.nr._turnaround import max_turnaround_symbols
from dtdd.nr.gnb._channel import NrChannel, nr_channel
from dtdd.nr.gnb._targets import GnbTarget

GNB_FILE_SUFFIXES = {"srsran": (".yaml", ".yml"), "ocudu": (".yaml", ".yml"), "oai": (".conf", ".cfg")}
_MAX_IDS_SHOWN = 20


def _header_comment(occupancy: DuMtOccupancy, target: GnbTarget, channel: NrChannel) -> str:
    is_assumed = occupancy.network.channel is None and target.settings.frequency_ghz is None
    text = (
        f"Made by dtdd for {target.gnb.version}, and not run on a radio. The carrier is centred on "
        f"{channel.centre_mhz:.2f} MHz{', as the network states no frequency' if is_assumed else ''}. The schedule's "
        f"rates allow for up to {counted(occupancy.nr.layers, 'layer')} of 256QAM."
    )
    return textwrap.fill(text, 100, initial_indent="# ", subsequent_indent="# ") + "\n"


def _warn_of_lost_rate(occupancy: DuMtOccupancy, target: GnbTarget, cells: Mapping[str, StationCell]) -> None:
    """Say what a schedule really carries, if it uses slots that the gNB does not grant or that its signals need."""
    shares = granted_shares(occupancy, cells)
    if min(shares.values(), default=1.0) == 1:
        return
    rates = [(flow, carried_mbps(occupancy, shares, flow)) for flow in occupancy.schedule.flows if flow.rate_mbps]
    totals = [
        f"{shown(sum(mbps for flow, mbps in rates if flow.direction == direction))} of its "
        f"{shown(sum(flow.rate_mbps for flow, _ in rates if flow.direction == direction))} Mb/s {word}"
        for direction, word in (("dl", "down"), ("ul", "up"))
    ]
    worst, worst_mbps = min(rates, key=lambda pair: pair[1] / pair[0].rate_mbps)
    settings = occupancy.schedule.settings
    remedy = f"Solve with {spelt('pattern_for', target.kind)} for rates that hold."
    if settings and settings.pattern_for == target.kind:
        remedy = f"It misses some rules; solve with them all, and without {spelt('pattern')} and {spelt('slots')}."
    warn(
        f"the schedule uses slots in which {target.gnb.name} grants nothing, or which a relay needs for its signals "
        f"and replies. It will really carry about {' and '.join(totals)}; flow {quote(str(worst.id))} gets "
        f"{shown(worst_mbps)} of its {shown(worst.rate_mbps)}. {remedy}"
    )


def _section(target: GnbTarget, station: StationCell, channel: NrChannel) -> str:
    if target.kind == "oai":
        return oai_libconfig(station.cell, channel, station.ssb_index, station.prach_index)
    stop = f"# {target.gnb.name}'s scheduler stops at this pattern: no grant reaches some uplink slots.\n"
    note = stop if target.gnb.unreachable_slots(station.cell) else ""
    return note + srsran_yaml(station.cell, channel, station.prach_index)


def gnb_sections(occupancy: DuMtOccupancy, names: Sequence[str], target: GnbTarget) -> dict[str, str]:
    """Return the text of the section for each of the stations that `names` lists, by id.

    Without a pattern, a station that carries nothing has no frame to write. It is left out, unless all are like that.
    """
    active = [station for station in names if occupancy.pattern or occupancy.schedule.modes[station].strip("-")]
    gap_symbols = max_turnaround_symbols(occupancy.network, occupancy.nr)
    finder = CellFinder(occupancy, target, gap_symbols)
    # Every cell runs a pattern, so all of them count toward what it carries.
    cells = {
        name: finder.cell_of(name) for name in (occupancy.network.stations if occupancy.pattern else active or names)
    }
    channel = nr_channel(occupancy.network, target)
    for cell in dict.fromkeys(station.cell for station in cells.values()):
        if message := target.late_stop(cell, gap_symbols):
            warn(message)
    _warn_of_lost_rate(occupancy, target, cells)
    header = _header_comment(occupancy, target, channel)
    return {name: header + _section(target, cells[name], channel) for name in active or names}


def merge_sections(sections: Mapping[str, str], has_pattern: bool) -> str:
    """Return the section that all the stations share, under a comment with their ids, or raise InputError.

    Under a pattern, sections differ only in their signals' indexes. The first station's then serves, with a warning.
    """
    stations_by_text = defaultdict(list)
    for station, text in sections.items():
        stations_by_text[text].append(station)
    if len(stations_by_text) > 1 and not has_pattern:
        raise InputError(
            f"the stations have {len(stations_by_text):,} different frames or signals, and a file holds one; "
            "choose a station with --station ID, or get them all with --json."
        )
    text, stations = next(iter(stations_by_text.items()))
    if others := [station for station in sections if sections[station] != text]:
        warn(f"{some(others)} have other SSB or PRACH indexes than this; get theirs with --station ID, or with --json.")
    # Ids are written as JSON in ASCII, so that none can end its comment.
    ids = ", ".join(json.dumps(station).replace("\x7f", r"\u007f") for station in stations[:_MAX_IDS_SHOWN])
    if len(stations) > _MAX_IDS_SHOWN:
        ids += f" and {len(stations) - _MAX_IDS_SHOWN:,} more"
    return f"# For {ids}.\n{text}"
