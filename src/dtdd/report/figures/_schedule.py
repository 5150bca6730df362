"""A schedule's figures."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from matplotlib.collections import PolyCollection
from matplotlib.patches import Patch

from dtdd.model.network._network import Network
from dtdd.model.schedule._derived import airtime_of, bottlenecks, depth_first
from dtdd.model.schedule._schedule import Schedule
from dtdd.report.figures._map import draw_map
from dtdd.report.figures._style import BLUE, VERMILION, Canvas, Drawings, draw_cdf, finish_cdfs, label

_MAX_STATIONS = 48
_MAX_SLOTS = 320
_KINDS = {  # By whether the station sends, and whether the other end is a UE.
    (True, False): (BLUE, "transmits on backhaul"),
    (True, True): ("#a9d6f5", "transmits to UEs"),
    (False, False): ("#a84400", "receives on backhaul"),
    (False, True): ("#fbd38d", "receives from UEs"),
}


def _stations_shown(network: Network, schedule: Schedule) -> list[str]:
    stations = [network.nodes[i].id for i in depth_first(network) if network.nodes[i].role != "ue"]
    if len(stations) <= _MAX_STATIONS:
        return stations
    airtime = airtime_of(network, schedule)
    busiest = set(sorted(stations, key=lambda name: -airtime[name])[:_MAX_STATIONS])
    return [name for name in stations if name in busiest]


def _grid(canvas: Canvas, network: Network, schedule: Schedule) -> None:
    """Each cell is a station's band in one slot, filled from the bottom with its links' shares."""
    row = {name: i for i, name in enumerate(_stations_shown(network, schedule))}
    slots = min(schedule.slots, _MAX_SLOTS)
    by_link = len(row) <= 10 and slots <= 12
    cells: dict[tuple[str, int], dict[tuple[bool, bool, str], float]] = defaultdict(lambda: defaultdict(float))
    for allocation in schedule.allocations:
        for name, peer in ((allocation.sender, allocation.receiver), (allocation.receiver, allocation.sender)):
            if name in row and allocation.slot < slots:
                key = (network[peer].role == "ue", name == allocation.sender, peer if by_link else "")
                cells[name, allocation.slot][key] += allocation.share
    (ax,) = canvas.panels(size=(8.0, 1.1 + len(row) * (0.62 if by_link else 0.21)))
    boxes = []
    colours = []
    gap = 0.03 if slots <= 40 else 0.0
    for (name, slot), shares in cells.items():
        is_sdm_relay = network[name].parent and (network[name].multiplexing or schedule.multiplexing) == "sdm"
        panels_used = 2 if is_sdm_relay else 1
        bottom = row[name] + 0.45
        for (to_ue, sends, peer), share in sorted(shares.items()):
            top = bottom - 0.9 * share / panels_used
            left = slot - 0.5 + gap
            right = slot + 0.5 - gap
            boxes.append([(left, bottom), (right, bottom), (right, top), (left, top)])
            colours.append(_KINDS[sends, to_ue][0])
            if by_link and bottom - top > 0.16:
                text = f"{label(peer, 110 // slots - 4)} {share:.0%}"
                ink = "black" if to_ue else "white"
                ax.text(slot, (top + bottom) / 2, text, ha="center", va="center", size=6.5, color=ink)
            bottom = top
    ax.barh(range(len(row)), slots, 0.9, -0.5, color="#f0f0f0")
    edges = 0.5 if by_link else 0
    ax.add_collection(PolyCollection(boxes, facecolors=colours, ec="white", lw=edges, rasterized=len(boxes) > 1500))
    ax.set(xlim=(-0.5, slots - 0.5), ylim=(len(row) - 0.5, -0.5))
    ax.set_xlabel(f"Slot (the first {slots} of {schedule.slots:,})" if slots < schedule.slots else "Slot")
    if len(row) < len(network.stations):
        ax.set_ylabel(f"The busiest {len(row)} of {len(network.stations):,} stations")
    ax.set_yticks(range(len(row)), [label(name) for name in row], size=9 if by_link else 7)
    ax.locator_params(axis="x", integer=True, nbins=16)
    patches = [Patch(color=colour, label=name) for colour, name in _KINDS.values()]
    canvas.legend(handles=patches)


def _rates(canvas: Canvas, schedule: Schedule) -> None:
    (ax,) = canvas.panels(size=(7.0, 3.0))
    for number, (direction, name) in enumerate((("dl", "downlink"), ("ul", "uplink"))):
        draw_cdf(ax, np.array([flow.rate_mbps for flow in schedule.flows if flow.direction == direction]), name, number)
    finish_cdfs([ax], "Flow rate (Mb/s)")
    canvas.legend()


def _bottlenecks(canvas: Canvas, schedule: Schedule) -> None:
    worst = bottlenecks(schedule)[:15]
    (ax,) = canvas.panels(size=(7.0, 1.0 + 0.24 * len(worst)))
    colours = [{"transmit": BLUE, "receive": VERMILION}.get(mode, "grey") for _, mode, _ in worst]
    ax.bar_label(ax.barh(range(len(worst)), [count for *_, count in worst], color=colours), padding=3)
    ax.set_yticks(range(len(worst)), [f"{label(station)}, {mode}" for station, mode, _ in worst])
    ax.set_xlabel("Flows limited at this station")
    ax.locator_params(axis="x", integer=True)
    ax.invert_yaxis()


def _interference(canvas: Canvas, schedule: Schedule) -> None:
    worst = sorted(schedule.interference, key=lambda link: -link.lost)[:15]
    (ax,) = canvas.panels(size=(7.0, 1.0 + 0.24 * len(worst)))
    ax.barh(range(len(worst)), [100 * link.lost for link in worst], color=VERMILION)
    ax.set_yticks(range(len(worst)), [f"{label(link.sender)} to {label(link.receiver)}" for link in worst])
    ax.set_xlabel("Rate lost to interference (%), on the links that lose most")
    ax.invert_yaxis()


def schedule_figures(network: Network, schedule: Schedule, not_built_m: Sequence[tuple[float, float]] = ()) -> Drawings:
    """The functions that draw a schedule's figures, by name."""
    return {
        "map": lambda canvas: draw_map(canvas, network, schedule, not_built_m),
        "grid": lambda canvas: _grid(canvas, network, schedule),
        "rates": lambda canvas: _rates(canvas, schedule),
        "bottlenecks": lambda canvas: _bottlenecks(canvas, schedule),
    } | ({"interference": lambda canvas: _interference(canvas, schedule)} if schedule.interference else {})
