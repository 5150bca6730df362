"""Check the assumption that beams isolate links, against the transmitters that a schedule really has on air."""

from dataclasses import dataclass

import numpy as np

from dtdd.model._errors import check_number
from dtdd.model._names import SYMBOLS
from dtdd.model._network import Network, forest_of
from dtdd.model._results import carried_mbps
from dtdd.model._schedule import Schedule
from dtdd.radio._interference import Links, channel_of, coupling_mw, heard_in, under_interference
from dtdd.radio._settings import RadioSettings
from dtdd.scheduling.verify import require_valid


@dataclass(frozen=True, slots=True)
class AuditedLink:
    """A link under real interference. The SINR, the interferer and its kind are those of its worst slot.

    needed_mbps: the rate of its flows. carried_mbps: what its shares carry at the SINR of each slot.
    cross_link: the strongest interferer runs the other way, as an uplink into a downlink does.
    """

    sender: str
    receiver: str
    direction: str
    holds: bool
    needed_mbps: float
    carried_mbps: float
    assumed_sinr_db: float
    sinr_db: float
    slot: int
    interferer: str | None
    cross_link: bool


def audit(
    network: Network, schedule: Schedule, margin: float = 0.01, *, radio: RadioSettings | None = None
) -> tuple[AuditedLink, ...]:
    """Every link in use, worst first. One holds if it carries its flows' rate to within the relative `margin`.

    radio: by default, the settings that made the network.
    """
    check_number("margin", margin, 0, 1)
    require_valid(network, schedule)
    forest, channel = forest_of(network), channel_of(network, radio)
    if not (items := schedule.allocations):
        return ()
    sender, receiver = np.array([(forest.index[a.sender], forest.index[a.receiver]) for a in items]).T
    upward = (forest.parent[sender] == receiver).astype(np.int64)
    keys, first, link = np.unique(2 * np.where(upward, sender, receiver) + upward, True, True)
    links = Links(keys // 2, keys % 2, sender[first], receiver[first])
    piece = 2 * np.array([item.slot for item in items]) + (upward if schedule.pattern else 0)
    on_air = np.zeros((len(keys), 2 * schedule.slots), bool)
    on_air[link, piece] = True
    is_sdm = np.array([(node.multiplexing or schedule.multiplexing) == "sdm" for node in network.nodes])
    heard_mw, worst = heard_in(schedule, coupling_mw(network, channel, links, on_air, is_sdm), link, piece)

    assumed_db, sinr_db, capacity = under_interference(network, channel, links, link, heard_mw)
    cells = schedule.nr.blocks * SYMBOLS if schedule.nr else 0
    useful = [sum(n for _, n in a.blocks) * sum(n for _, n in a.symbols) / cells if cells else a.share for a in items]
    carried = np.bincount(link, capacity * useful) / schedule.slots
    needed = carried_mbps(network, schedule).ravel()[keys]
    by_sinr, found = np.lexsort((sinr_db, link)), []
    for k, at in enumerate(by_sinr[np.unique(link[by_sinr], return_index=True)[1]].tolist()):
        other = network.nodes[links.sender[worst[at]]].id if worst[at] >= 0 else None
        holds, crosses = carried[k] >= needed[k] * (1 - margin - 1e-6), links.way[worst[at]] != links.way[k]
        figures = map(float, (needed[k], carried[k], assumed_db[k], sinr_db[at]))
        ends = (items[at].sender, items[at].receiver, "ul" if links.way[k] else "dl")
        found.append(AuditedLink(*ends, bool(holds), *figures, items[at].slot, other, bool(other and crosses)))  # type: ignore[call-arg, arg-type]
    return tuple(sorted(found, key=lambda one: one.carried_mbps / max(one.needed_mbps, 1e-300)))
