"""Draw many small drops in one batch. One drop alone spends nearly all its time on NumPy's overhead for each call."""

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
from dtdd.planning.candidates._budgets import stored_value
from dtdd.planning.candidates._candidates import Candidates
from dtdd.planning.candidates._network import attach_nodes
from dtdd.planning.drops._drop import draw_positions_m, placed_nodes, route_star, unplaced_nodes, wrap_around_m
from dtdd.radio._channel import Channel
from dtdd.radio.antennas._panels import Antennas

_MAX_NODES_PER_DROP = 60


class DropResult(NamedTuple):
    """A network, with the state and the SINRs of each node's link, which a study records."""

    network: Network
    states: Sequence[str | None]
    sinr_db: Sequence[Sequence[float | None]]  # [nodes, 2]

    @staticmethod
    def of(network: Network) -> "DropResult":
        """Read the states and SINRs from a network's link budgets. A node without a parent is in outage."""
        states = [getattr(node.dl_budget, "state", None) if node.parent else "outage" for node in network.nodes]
        sinr_db = [
            [budget.sinr_db if budget and node.parent else None for budget in (node.dl_budget, node.ul_budget)]
            for node in network.nodes
        ]
        return DropResult(network, states, sinr_db)


class _BatchChannel(Channel):
    """One channel for several drops of equal size, one after another. No node is in range of another drop's."""

    def __init__(self, nodes: Sequence[Node], settings: DropSettings, radio: RadioSettings, seeds: Sequence[int]):
        super().__init__([*nodes] * len(seeds), radio, 0, wrap_around_m(settings))
        self._drop_size = len(nodes)
        self._donors_per_drop = settings.donors
        self.keys = np.concatenate([keys_of(seed, (node.id for node in nodes)) for seed in seeds])
        self.antennas = Antennas.of(self.nodes, radio, self.keys)
        self.placed = np.ones(len(self.nodes), bool)
        self.position_m = draw_positions_m(settings, self.keys, self._to_nearest_donor_m)

    def _first_of_drop(self, nodes: Ints) -> Ints:
        return nodes - nodes % self._drop_size

    def _to_donors_m(self, nodes: Ints) -> Floats:
        """Return each node's distances to the donors of its own drop, as [nodes, donors]."""
        donors = self._first_of_drop(nodes)[:, None] + np.arange(self._donors_per_drop)
        return np.asarray(np.hypot(*self.offset_m(nodes[:, None], donors)))

    def _to_nearest_donor_m(self, position_m: Floats, nodes: Ints) -> Floats:
        """Adopt the positions drawn so far, and return each node's distance to its nearest donor."""
        self.position_m = position_m
        return np.asarray(self._to_donors_m(nodes).min(axis=1))

    @functools.cached_property
    def nearest_donor(self) -> Ints:
        """Each relay's nearest donor in its own drop; -1 for the other nodes."""
        nodes = np.arange(len(self.nodes))
        nearest = self._first_of_drop(nodes) + self._to_donors_m(nodes).argmin(axis=1)
        return np.where(self.is_donor | self.is_ue, -1, nearest)

    def nearest_among(self, nodes: Ints, candidates: Ints, count: int) -> Ints:
        """A row for each node, with all the candidates in its drop. Each drop has as many, and at most `count`."""
        drops = len(self.nodes) // self._drop_size
        return np.asarray(candidates.reshape(drops, -1)[nodes // self._drop_size])

    def within_range(self, receivers: Ints, senders: Ints) -> Iterator[tuple[Ints, Ints]]:
        """Yield the pairs in range, as indices into the two arrays. The senders must be all the nodes."""
        i = np.arange(len(receivers)).repeat(self._drop_size)
        j = self.nearest_among(receivers, senders, self._drop_size).ravel()
        is_in_range = np.hypot(*self.offset_m(receivers[i], j)) <= setting(self.radio, "range_m")
        yield i[is_in_range], j[is_in_range]


def can_batch_drops(settings: DropSettings, radio: RadioSettings) -> bool:
    """Whether drops can be drawn in a batch: they are small stars, and their interference allowance needs no beams."""
    is_small = settings.donors + settings.relays + settings.ues <= _MAX_NODES_PER_DROP
    return is_small and settings.routing == "star" and setting(radio, "interference") != "beams"


def _make_nodes(settings: DropSettings, position_m: Floats, links: Candidates, choice: Ints) -> tuple[Node, ...]:
    return tuple(attach_nodes(placed_nodes(settings, position_m), links, choice, settings.alternatives))


def draw_drop_batch(settings: DropSettings, radio: RadioSettings, seeds: Sequence[int]) -> list[DropResult]:
    """Draw a drop for each seed, in one batch. Each is what `drop` gives for that seed, to the last digit."""
    nodes = unplaced_nodes(settings)
    size = len(nodes)
    channel = _BatchChannel(nodes, settings, radio, seeds)
    template = NodeColumns.of(nodes)
    links, choice = route_star(channel, settings.alternatives)
    batch_record = channel.record()
    # Per node. A choice of -1 picks the appended row, which stands for no link.
    capacity_mbps = np.vstack([links.capacity_mbps, [np.nan, np.nan]])[choice]
    sinr_db = np.vstack([links.budget.sinr_db, [np.nan, np.nan]])[choice].tolist()
    states = [LINK_STATES[state] for state in np.append(links.state, -1)[choice].tolist()]
    parent = np.append(links.parent % size, -1)[choice]
    local_links = links._replace(child=links.child % size, parent=links.parent % size)
    first_link = links.child.searchsorted(size * np.arange(len(seeds) + 1)).tolist()
    drops = []
    for i, seed in enumerate(seeds):
        drop_nodes = slice(i * size, (i + 1) * size)
        drop_links = local_links.take(slice(first_link[i], first_link[i + 1]))
        drop_choice = np.maximum(choice[drop_nodes] - first_link[i], -1)
        make_nodes = functools.partial(_make_nodes, settings, channel.position_m[drop_nodes], drop_links, drop_choice)
        numbers = {**template.numbers, **dict(zip(CAPACITIES, capacity_mbps[drop_nodes].T, strict=True))}
        columns = NodeColumns(template.ids, template.role, parent[drop_nodes], numbers, {}, {}, make_nodes)
        record = batch_record | {"seed": seed}
        if (capacity_mbps[drop_nodes] > LARGEST).any():
            network = Network(columns.nodes, record)  # Its checks say what is wrong.
        else:
            network = from_columns(columns, record)
        stored_sinr_db = [[stored_value(value_db) for value_db in pair] for pair in sinr_db[drop_nodes]]
        drops.append(DropResult(network, states[drop_nodes], stored_sinr_db))
    return drops
