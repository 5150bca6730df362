"""The links that a tree could use, with their capacities, and the network that a choice of them makes."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import Delaunay, QhullError

from dtdd.core._arrays import Bools, Floats, Ints
from dtdd.core._options import setting
from dtdd.geometry.kernels._zone import CLEAR
from dtdd.model.network._network import Network
from dtdd.model.network._node import LINK_STATES, Alternative, LinkBudget, Node
from dtdd.radio._channel import LOS, Channel
from dtdd.radio._link_budget import budgets

_NEAREST_STATIONS = 64
_NEAREST_DONORS = 3
_BUDGET_RANGES = (1e12, *[1000] * 7)  # Past these, a figure means that there is no such link.
KEPT = 12
# Places in a budget.
LOSS_DB = 1
GAIN_DB = 2
INTERFERENCE_DBM = 4
NOISE_DBM = 5
SINR_DB = 6
MARGIN_DB = 7
FIGURES = len(_BUDGET_RANGES)
_FIGURE_NAMES = [field.name for field in dataclasses.fields(LinkBudget)][1:]
_HOP_M = 300.0  # In finding ways to the donors, a hop counts as this much distance.


class Candidates(NamedTuple):
    child: Ints
    parent: Ints
    capacity_mbps: Floats  # [links, 2]
    rank: Floats  # Path loss, or whatever stands in for it: lower is better.
    state: Ints  # -1 where unknown.
    budget: Floats  # [links, 2, FIGURES] the numbers of a LinkBudget, NaN where unknown.

    def take(self, chosen: Ints | Bools | slice) -> "Candidates":
        return Candidates._make(column[chosen] for column in self)


def joined(*parts: Candidates) -> Candidates:
    """Sorted by child and then rank. Where parts share a link, the first one counts."""
    links = Candidates._make(np.concatenate(columns) for columns in zip(*parts, strict=True))
    links = links.take(np.unique(links.child << 32 | links.parent, return_index=True)[1])
    return links.take(np.lexsort((links.rank, links.child)))


def priced(
    channel: Channel, child: Ints, parent: Ints, state: Ints, distance_m: Floats, loss_db: Floats, margin_db: Floats
) -> Candidates:
    """Links whose loss and fade margin are known, as [links, 2]."""
    found = budgets(channel, parent, child, loss_db + margin_db)
    margins = np.where(margin_db > 0, margin_db, np.nan)
    budget = np.stack([np.column_stack([distance_m] * 2), loss_db, *found, margins], axis=2)
    capacity_mbps = channel.rates(child, parent).capacity_mbps(found.sinr_db, np.arange(2))
    return Candidates(child, parent, capacity_mbps, (loss_db + margin_db).mean(axis=1), state, budget)


def modelled(channel: Channel, child: Ints, parent: Ints, known_state: Ints | None = None) -> Candidates:
    state, distance_m, loss_db, _ = channel.propagation(child, parent, known_state)
    both_ways = (np.column_stack([one] * 2) for one in (loss_db, channel.fade_margin_db(state)))
    return priced(channel, child, parent, state, distance_m, *both_ways)


def _least_loss(channel: Channel, children: Ints, stations: Ints, most: int, kept: int) -> Ints:
    """(child, station) pairs: of the stations nearest to each child, those with the least loss."""
    pairs = [np.empty((0, 2), np.int64)]
    for start in range(0, len(children) if len(stations) else 0, 4000):
        chunk = children[start : start + 4000]
        near = channel.nearest_among(chunk, stations, most)
        near, nearest = near.ravel(), len(near[0])
        child = np.repeat(chunk, nearest)
        state, distance_m, loss_db, _ = channel.propagation(child, near)
        if channel.scene:
            loss_db[(state != LOS) & ~channel.is_ue[child]] = np.inf
        loss_db[(child == near) | (distance_m > setting(channel.radio, "range_m"))] = np.inf
        best = np.argsort(loss_db.reshape(-1, nearest), axis=1, kind="stable")[:, :kept]
        best = (best + nearest * np.arange(len(chunk))[:, None]).ravel()
        pairs.append(np.column_stack([child, near])[best[np.isfinite(loss_db[best])]])
    return np.concatenate(pairs)


def _bridges(channel: Channel, stations: Ints) -> Ints:
    """Neighbours in a triangulation. They join up clusters whose nearest stations are all their own."""
    try:
        corners = Delaunay(channel.at(stations) - channel.at(stations[:1]), qhull_options="QJ").simplices
    except QhullError:
        return np.empty((0, 2), np.int64)
    a = stations[corners].ravel()
    b = stations[np.roll(corners, 1, axis=1)].ravel()
    return np.asarray(
        np.column_stack([a, b])[channel.span(a, b).direct_m <= setting(channel.radio, "range_m")], np.int64
    )


def clear_pairs(channel: Channel, stations: Ints) -> Ints:
    """All those in range that see each other, each pair once."""
    pairs = [np.empty((0, 2), np.int64)]
    for i, j in channel.within_range(stations, stations) if channel.sight else ():
        a = stations[i[i < j]]
        b = stations[j[i < j]]
        pairs.append(np.column_stack([a, b])[channel.sight.obstacles(a, b).what == CLEAR])  # type: ignore[union-attr]
    return np.concatenate(pairs)


def _ways_to_donors(channel: Channel, stations: Ints) -> Ints:
    """Each relay's first hop on its shortest clear way to a donor, which may pass all its near neighbours by."""
    a, b = clear_pairs(channel, stations).T
    nodes = len(channel.nodes)
    graph = csr_array((_HOP_M + channel.span(a, b).direct_m, (a, b)), (nodes, nodes))
    donors = np.flatnonzero(channel.is_donor)
    before = dijkstra(graph, directed=False, indices=donors, return_predecessors=True, min_only=True)[1]
    return np.column_stack([np.arange(nodes), before])[before >= 0]


def hops_from(is_donor: Bools, links: Candidates) -> Floats:
    """Per node, the fewest; infinite where there is no way."""
    graph = csr_array((np.ones(len(links.child)), (links.parent, links.child)), (len(is_donor),) * 2)
    return np.asarray(dijkstra(graph, indices=np.flatnonzero(is_donor), min_only=True, unweighted=True))


def nearby(channel: Channel, children: Bools, kept: int = KEPT, star: bool = False) -> Candidates:
    """Links from the model, a bounded number per child. In a star each relay has only its nearest donor."""
    children = children & channel.placed & ~channel.is_donor
    stations, donors = (np.flatnonzero(mask & channel.placed) for mask in (~channel.is_ue, channel.is_donor))
    ues = np.flatnonzero(children & channel.is_ue)
    relays = np.flatnonzero(children & ~channel.is_ue)
    parts = [_least_loss(channel, ues, stations, _NEAREST_STATIONS, kept)]
    if len(donors) and (star or setting(channel.radio, "line_of_sight") == "donor"):
        parts.append(np.column_stack([relays, channel.nearest_donor[relays]]))
    if not star:
        backhaul = _least_loss(channel, relays, stations, _NEAREST_STATIONS, kept)
        if channel.scene:
            backhaul = np.concatenate([backhaul, _ways_to_donors(channel, stations)])
        elif len(relays) > kept and channel.wrap_m is None:
            backhaul = np.concatenate([backhaul, _bridges(channel, stations)])
        to_donors = _least_loss(channel, np.flatnonzero(children), donors, _NEAREST_DONORS, _NEAREST_DONORS)
        parts += [backhaul, backhaul[:, ::-1], to_donors]
    pairs = np.concatenate(parts)
    keys = np.unique((pairs[:, 0] << 32 | pairs[:, 1])[children[pairs[:, 0]]])
    links = modelled(channel, keys >> 32, keys & 0xFFFFFFFF)
    return joined(links.take(np.isfinite(links.rank)))


def stated(figure: float, most: float = _BUDGET_RANGES[SINR_DB]) -> float | None:
    """As a budget keeps it."""
    return round(figure, 4) if abs(figure) <= most else None


def _budget(state: int, numbers: list[float]) -> LinkBudget | None:
    known = list(map(stated, numbers, _BUDGET_RANGES))
    if all(value is None for value in known):
        return None
    return LinkBudget(state=LINK_STATES[state] if state >= 0 else None, **dict(zip(_FIGURE_NAMES, known, strict=True)))


def nodes_on(sites: Sequence[Node], links: Candidates, choice: Ints, alternatives: int) -> list[Node]:
    """The nodes on their chosen links (-1 for none). A UE also lists its next best stations."""
    nodes = []
    first = np.searchsorted(links.child, np.arange(len(choice) + 1)).tolist()
    is_donor = np.array([node.role == "donor" for node in sites], bool)
    usable = (((choice >= 0) | is_donor)[links.parent] & links.capacity_mbps.any(axis=1)).tolist()
    for i, (node, link) in enumerate(zip(sites, choice.tolist(), strict=True)):
        if link < 0:
            nodes.append(dataclasses.replace(node, parent=None, dl_capacity_mbps=None, ul_capacity_mbps=None))
            continue
        others = [k for k in range(first[i], first[i + 1]) if k != link and usable[k]] if node.role == "ue" else []
        dl_mbps, ul_mbps = links.capacity_mbps[link].tolist()
        down, up = links.budget[link].tolist()
        nodes.append(
            dataclasses.replace(
                node,
                parent=sites[links.parent[link]].id,
                dl_capacity_mbps=dl_mbps,
                ul_capacity_mbps=ul_mbps,
                dl_budget=_budget(links.state[link], down),
                ul_budget=_budget(links.state[link], up),
                alternatives=tuple(
                    Alternative(sites[links.parent[k]].id, *links.capacity_mbps[k].tolist())
                    for k in others[:alternatives]
                ),
            )
        )
    return nodes


def network_of(
    channel: Channel, links: Candidates, choice: Ints, alternatives: int, record: Mapping[str, Any] | None = None
) -> Network:
    return Network(nodes_on(channel.nodes, links, choice, alternatives), record or channel.record())
