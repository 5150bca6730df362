"""All of a network's links as one `InterferenceGraph`, for a simulation of what they hear."""

from typing import NamedTuple

import numpy as np

from dtdd.core._arrays import Bools, Floats, Ints
from dtdd.io.readers._coupling import hearing_for
from dtdd.model._coupling import CouplingTable
from dtdd.model._names import SDM
from dtdd.model.network._forest import Forest
from dtdd.model.network._network import Network
from dtdd.radio.interference._inr import LinksInUse
from dtdd.radio.interference._neighbours import strongest_interferers
from dtdd.radio.interference.kernels._graph import InterferenceGraph
from dtdd.scheduling.coupled._component import graph_of


class IndexedInterference(NamedTuple):
    graph: InterferenceGraph
    link: Ints  # [links] as 2 * node + direction
    node: Ints  # [stations] from the donors down


def _stations(forest: Forest, rule: Ints) -> tuple[Ints, Ints]:
    """Their nodes, and each node's station or -1."""
    node = np.array([i for i in forest.order if rule[i] >= 0], np.int64)
    station_of = np.full(len(rule), -1)
    station_of[node] = np.arange(len(node))
    return node, station_of


def isolated_graph(forest: Forest, rule: Ints, is_used: Bools) -> IndexedInterference:
    """`rule` is per node, -1 at a UE or an idle station. `is_used` is per node and direction."""
    (node, station_of) = _stations(forest, rule)
    (child, direction) = np.nonzero(is_used)
    order = np.argsort(station_of[forest.parent[child]], kind="stable")
    child = child[order]
    direction = direction[order]
    parent = station_of[forest.parent[child]]
    below = station_of[child]
    count = len(child)
    air = InterferenceGraph(
        first_link=np.searchsorted(parent, np.arange(len(node) + 1)),
        parent=parent,
        child=below,
        direction=direction,
        child_seat=np.where(below < 0, 2 * parent, 2 * below + (rule[child] == SDM)),
        alone_mbps=np.ones(count),
        snr=np.ones(count),
        mbps_per_nat=np.ones(count),
        unlisted_inr=np.zeros(count),
        first_victim=np.zeros(count + 1, np.int64),
        victim=np.empty(0, np.uint32),
        inr=np.empty(0),
        max_nats=np.inf,
        first_step=np.zeros(count, np.int64),
        end_step=np.zeros(count, np.int64),
        step_sinr=np.empty(0),
        step_nats=np.empty(0),
    )
    return IndexedInterference(air, 2 * child + direction, node)


def coupled_graph(
    network: Network, forest: Forest, rule: Ints, coupling: CouplingTable | str, links: LinksInUse, airtime: Floats
) -> IndexedInterference:
    """`airtime` is per node and direction: the part of the frame for which a weak interferer is taken to be on."""
    (node, station_of) = _stations(forest, rule)
    hearing = hearing_for(network, coupling, links)
    near = strongest_interferers(hearing, airtime[links.child, links.direction])
    order = np.argsort(station_of[links.parent], kind="stable")
    air = graph_of(hearing, near, np.arange(len(near.inr)), order, station_of, rule[node])
    return IndexedInterference(air, (2 * links.child + links.direction)[order], node)
