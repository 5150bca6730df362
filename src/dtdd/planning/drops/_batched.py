"""Small drops, many at a time. One alone spends nearly all its time on NumPy's overhead for each call."""

import functools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from dtdd.core._arrays import Floats, Ints
from dtdd.core._limits import LARGEST
from dtdd.core._options import setting
from dtdd.core._random import keys_of
from dtdd.model.network._columns import CAPACITIES, NodeColumns
from dtdd.model.network._network import Network, from_columns
from dtdd.model.network._node import LINK_STATES, Node
from dtdd.model.options._drop import DropSettings
from dtdd.model.options._radio import RadioSettings
from dtdd.planning.candidates._candidates import SINR_DB, Candidates, nodes_on, stated
from dtdd.planning.drops._drop import placed_nodes, positions_m, star_links, unplaced_nodes, wrap_of
from dtdd.radio._channel import Channel
from dtdd.radio.antennas._panels import Antennas

_MOST_NODES = 60


class Dropped(NamedTuple):
    """A network, with what a study notes of each node's link."""

    network: Network
    states: Sequence[str | None]
    sinr_db: Sequence[Sequence[float | None]]  # [nodes, 2]

    @staticmethod
    def of(network: Network) -> "Dropped":
        nodes = network.nodes
        return Dropped(
            network,
            [getattr(node.dl_budget, "state", None) if node.parent else "outage" for node in nodes],
            [[one.sinr_db if one and n.parent else None for one in (n.dl_budget, n.ul_budget)] for n in nodes],
        )


class _SideBySide(Channel):
    """Drops of equal size, one after another. No node is in range of another drop's."""

    def __init__(self, nodes: Sequence[Node], settings: DropSettings, radio: RadioSettings, seeds: Sequence[int]):
        super().__init__([*nodes] * len(seeds), radio, 0, wrap_of(settings))
        self.size = len(nodes)
        self._donors = settings.donors
        self.keys = np.concatenate([keys_of(seed, (node.id for node in nodes)) for seed in seeds])
        self.antennas = Antennas.of(self.nodes, radio, self.keys)
        self.placed = np.ones(len(self.nodes), bool)
        self.position_m = positions_m(settings, self.keys, self._to_nearest_donor_m)

    def _to_donors_m(self, nodes: Ints) -> Floats:
        donors = (nodes - nodes % self.size)[:, None] + np.arange(self._donors)
        return np.asarray(np.hypot(*self._offset_m(nodes[:, None], donors)))

    def _to_nearest_donor_m(self, at_m: Floats, nodes: Ints) -> Floats:
        self.position_m = at_m
        return np.asarray(self._to_donors_m(nodes).min(axis=1))

    @functools.cached_property
    def nearest_donor(self) -> Ints:
        nodes = np.arange(len(self.nodes))
        nearest = nodes - nodes % self.size + self._to_donors_m(nodes).argmin(axis=1)
        return np.where(self.is_donor | self.is_ue, -1, nearest)

    def nearest_among(self, nodes: Ints, others: Ints, most: int) -> Ints:
        """Every drop has as many of the others, and no more than `most`."""
        return np.asarray(others.reshape(len(self.nodes) // self.size, -1)[nodes // self.size])

    def within_range(self, receivers: Ints, senders: Ints) -> Iterator[tuple[Ints, Ints]]:
        """The senders are all the nodes."""
        i = np.arange(len(receivers)).repeat(self.size)
        j = self.nearest_among(receivers, senders, self.size).ravel()
        is_near = np.hypot(*self._offset_m(receivers[i], j)) <= setting(self.radio, "range_m")
        yield i[is_near], j[is_near]


def can_drop_together(settings: DropSettings, radio: RadioSettings) -> bool:
    is_small = settings.donors + settings.relays + settings.ues <= _MOST_NODES
    return is_small and settings.routing == "star" and setting(radio, "interference") != "beams"


def _nodes(settings: DropSettings, at_m: Floats, links: Candidates, choice: Ints) -> tuple[Node, ...]:
    return tuple(nodes_on(placed_nodes(settings, at_m), links, choice, settings.alternatives))


def drop_together(settings: DropSettings, radio: RadioSettings, seeds: Sequence[int]) -> list[Dropped]:
    """What `drop` gives for each seed, to the last digit."""
    nodes = unplaced_nodes(settings)
    channel = _SideBySide(nodes, settings, radio, seeds)
    usual = NodeColumns.of(nodes)
    links, choice = star_links(channel, settings.alternatives)
    size = len(nodes)
    record = channel.record()
    capacity_mbps = np.vstack([links.capacity_mbps, [np.nan, np.nan]])[choice]
    sinr_db = np.vstack([links.budget[:, :, SINR_DB], [np.nan, np.nan]])[choice].tolist()
    states = [LINK_STATES[state] for state in np.append(links.state, -1)[choice].tolist()]
    parent = np.append(links.parent % size, -1)[choice]
    local = links._replace(child=links.child % size, parent=links.parent % size)
    first_link = links.child.searchsorted(size * np.arange(len(seeds) + 1)).tolist()
    found = []
    for number, seed in enumerate(seeds):
        own = slice(number * size, (number + 1) * size)
        own_links = slice(*first_link[number : number + 2])
        own_choice = np.maximum(choice[own] - own_links.start, -1)
        make = functools.partial(_nodes, settings, channel.position_m[own], local.take(own_links), own_choice)
        numbers = {**usual.numbers, **dict(zip(CAPACITIES, capacity_mbps[own].T, strict=True))}
        columns = NodeColumns(usual.ids, usual.role, parent[own], numbers, {}, {}, make)
        own_record = record | {"seed": seed}
        is_sound = not (capacity_mbps[own] > LARGEST).any()
        network = from_columns(columns, own_record) if is_sound else Network(columns.nodes, own_record)
        found.append(Dropped(network, states[own], [[stated(one) for one in both] for both in sinr_db[own]]))
    return found
