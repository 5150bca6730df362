"""The real scheduler has the last word on a build."""

import dataclasses
import functools
import warnings
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from dtdd.core._arrays import Bools, Floats, Ints
from dtdd.core._errors import DtddWarning
from dtdd.model._coupling import CouplingTable
from dtdd.model._names import DIRECTIONS
from dtdd.model.network._network import Network, forest_of
from dtdd.model.network._node import Node
from dtdd.model.options._scheduling import ScheduleSettings, settings_with
from dtdd.planning.candidates._candidates import Candidates, joined, modelled
from dtdd.planning.candidates._coupling import MeasuredCoupling, under_interference, with_sinr
from dtdd.planning.candidates._sectors import aimed, unaimed
from dtdd.planning.candidates._sources import LinkSources, gathered
from dtdd.planning.routing._least_loss import with_idle_relays
from dtdd.planning.routing._routing import Routing
from dtdd.planning.site_selection._instance import Deployment, SelectionTask
from dtdd.planning.site_selection.kernels._build import DONOR, RELAY, UNBUILT
from dtdd.planning.sites._population import as_donor
from dtdd.radio._channel import Channel


class Built(NamedTuple):
    """A build with only its own nodes. `kept` and `candidate` give their places, and their links', in the task."""

    tree: Deployment
    kept: Ints
    candidate: Ints
    stated: Candidates
    routing: Routing  # Under coupling, its links have their noise-only capacities.
    choice: Ints
    network: Network
    network_for: Callable[[Ints], Network]  # Any other choice of links.
    settings: ScheduleSettings


def _keys(links: Candidates) -> Ints:
    return np.asarray(links.child << 32 | links.parent)


def carried_mbps(task: SelectionTask, tree: Deployment) -> Floats:
    """Per node and direction, the targets of all that it serves."""
    carried = np.zeros_like(task.target_mbps)
    nodes = np.flatnonzero(task.channel.is_ue & (tree.link >= 0))
    mbps = task.target_mbps[nodes]
    while len(nodes):
        np.add.at(carried, nodes, mbps)
        nodes, mbps = task.links.parent[tree.link[nodes[tree.link[nodes] >= 0]]], mbps[tree.link[nodes] >= 0]
    return carried


class Builder:
    """`channel` has the sites' own antennas, where the task's has panels all round on those yet to be aimed."""

    def __init__(
        self, task: SelectionTask, channel: Channel, sources: LinkSources, pinned: Bools, measured: MeasuredCoupling
    ) -> None:
        self._task = task
        self._channel = channel
        self._pinned = pinned
        self._measured = measured
        self._sources = sources._replace(rain=None)
        self.aims = bool(unaimed(channel).any())

    def _standing(self, tree: Deployment) -> Deployment:
        """What exists or is required stands, even if it serves nobody."""
        costs = self._task.costs
        is_idle = costs.has("existing", "required") & (tree.role == UNBUILT)
        return tree._replace(role=np.where(is_idle, np.where(np.isfinite(costs.as_relay), RELAY, DONOR), tree.role))

    def _aimed(self, tree: Deployment, links: Candidates) -> tuple[Channel, Candidates]:
        task = self._task
        if not self.aims:
            return self._channel, links
        channel = self._channel.with_nodes(aimed(self._channel, task.links, tree.link, carried_mbps(task, tree)))

        def again(channel: Channel, children: Bools) -> Candidates:
            return modelled(channel, links.child[children[links.child]], links.parent[children[links.child]])

        with warnings.catch_warnings(action="ignore", category=DtddWarning):
            real = gathered(channel, self._sources, again)[0]
            real = real if task.settings.coupling is None else with_sinr(real, channel)
        real = joined(real, links._replace(capacity_mbps=np.zeros_like(links.capacity_mbps)))
        order = np.argsort(_keys(real))
        return channel, real.take(order[np.searchsorted(_keys(real), _keys(links), sorter=order)])

    def _settings(self, nodes: Sequence[Node]) -> ScheduleSettings:
        if (table := self._measured.table) is None:
            return self._task.settings
        ids = {node.id for node in nodes}
        kept = [i for i, row in enumerate(table.rows) if ids.issuperset(row[:4])]
        own = CouplingTable(table.source, [table.rows[i] for i in kept], [table.places[i] for i in kept])
        return settings_with(self._task.settings, coupling=own)

    def built(self, tree: Deployment) -> Built | None:
        """None if it has no donor."""
        task = self._task
        tree = self._standing(tree)
        if DONOR not in tree.role:
            return None
        is_kept = (tree.role != UNBUILT) | task.channel.is_ue
        may_hang = (tree.role == RELAY) | (tree.link >= 0)
        candidate = np.flatnonzero(may_hang[task.links.child] & is_kept[task.links.parent])
        whole, links = self._aimed(tree, task.links.take(candidate))
        kept = np.flatnonzero(is_kept)
        place = np.cumsum(is_kept) - 1
        channel = whole.with_nodes(
            [as_donor(whole.nodes[i]) if tree.role[i] == DONOR else whole.nodes[i] for i in kept.tolist()]
        )
        own = links._replace(child=place[links.child], parent=place[links.parent])
        settings = self._settings(channel.nodes)
        quiet = own if settings.coupling is None else under_interference(own, channel)
        routing = Routing(channel, quiet, self._pinned[kept], settings, task.limits, 0)
        choice = np.where(tree.link >= 0, np.searchsorted(candidate, tree.link), -1)[kept]
        choice = with_idle_relays(routing.choices, choice)
        index = {node: i for i, node in enumerate(kept.tolist())}
        losses = {(index[a], index[b]): db for (a, b), db in self._measured.losses.items() if is_kept[a] and is_kept[b]}
        network_for = functools.partial(MeasuredCoupling(losses, self._measured.table).network, channel, own)
        return Built(tree, kept, candidate, own, routing, choice, network_for(choice), network_for, settings)


def asking_for(network: Network, wanted_mbps: Floats) -> Network:
    """With no guarantees, and with each UE wanting just that much, so that a schedule shows who falls short."""

    def asking(node: Node, own_mbps: Sequence[float]) -> Node:
        changes: dict[str, Any] = {"classes": ()}
        for way, mbps in zip(DIRECTIONS, own_mbps, strict=True):
            changes |= {f"{way}_weight": mbps, f"{way}_demand_mbps": mbps or None, f"{way}_min_mbps": 0.0}
        return dataclasses.replace(node, **changes) if node.role == "ue" else node

    return Network(map(asking, network.nodes, np.minimum(wanted_mbps, 1e9).tolist()), network.channel)


def is_whole(built: Built) -> bool:
    """Aiming the panels can end a link, and a flow in outage does not stop a schedule."""
    forest = forest_of(built.network)
    return bool((forest.served | (built.choice[forest.flow_node] < 0)).all())
