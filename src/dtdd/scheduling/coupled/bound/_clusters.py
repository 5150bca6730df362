"""Clusters: groups of stations whose links cost each other most."""

import heapq
import math
from collections import defaultdict

import numpy as np
from scipy.sparse import coo_array, csr_array

from dtdd.core._arrays import Floats, Ints
from dtdd.radio.interference._graph import inr_matrix, rate_lost
from dtdd.radio.interference.kernels._graph import InterferenceGraph
from dtdd.scheduling.coupled.kernels._cluster_pricing import ClusterLinks


def _ends(graph: InterferenceGraph) -> csr_array:
    """The matrix [links, stations] that shares each link evenly among the stations at its ends."""
    links = len(graph.parent)
    other_end = np.where(graph.child >= 0, graph.child, graph.parent)
    entries = (np.tile(np.arange(links), 2), np.append(graph.parent, other_end))
    return csr_array((np.full(2 * links, 0.5), entries), (links, len(graph.first_link) - 1))


def station_ties(graph: InterferenceGraph, revenue: Floats, airtime: Floats) -> coo_array:
    """What each pair of stations' links would cost each other, if they were on air at random.

    revenue: [links] its price times its load. airtime: [links] its part of the frame.
    """
    lost = rate_lost(graph).tocoo()
    cost = revenue[lost.row] * airtime[lost.col] * lost.data
    ends = _ends(graph)
    ties = ends.T @ csr_array((cost, (lost.row, lost.col)), lost.shape) @ ends
    return coo_array(ties + ties.T)


def merge_stations(ties: coo_array, max_size: int) -> Ints:
    """Number each station's cluster. The two clusters with the strongest ties for their sizes merge, while any fit."""
    stations = ties.shape[0]
    members = {station: [station] for station in range(stations)}
    tie: dict[int, dict[int, float]] = defaultdict(dict)
    heap = []
    for one, other, strength in zip(ties.row.tolist(), ties.col.tolist(), ties.data.tolist(), strict=True):
        if one != other and strength > 0:
            tie[one][other] = strength
            heap.append((-strength, one, other))
    heapq.heapify(heap)
    merged = stations
    while heap:
        _, one, other = heapq.heappop(heap)
        if one not in members or other not in members or len(members[one]) + len(members[other]) > max_size:
            continue
        members[merged] = members.pop(one) + members.pop(other)
        for neighbour in sorted((tie[one].keys() | tie[other].keys()) & members.keys()):
            strength = tie[one].get(neighbour, 0.0) + tie[other].get(neighbour, 0.0)
            tie[merged][neighbour] = tie[neighbour][merged] = strength
            size = len(members[merged]) * len(members[neighbour])
            heapq.heappush(heap, (-strength / math.sqrt(size), merged, neighbour))
        merged += 1
    cluster_of = np.empty(stations, np.int64)
    for number, cluster in enumerate(members.values()):
        cluster_of[cluster] = number
    return cluster_of


def _excluded(graph: InterferenceGraph, links: Ints) -> Floats:
    """[links, links] infinite where two links need the same transceiver, or an sdm relay to send as it receives."""
    parent = graph.parent[links]
    direction = graph.direction[links]
    has_own_seat = graph.child_seat[links] % 2 == 1
    may_overlap = has_own_seat[:, None] & (direction[:, None] != direction)
    feeds = (graph.child[links][:, None] == parent) & ~may_overlap
    is_excluded = feeds | feeds.T | (parent[:, None] == parent)
    np.fill_diagonal(is_excluded, False)
    return np.where(is_excluded, np.inf, 0.0)


def links_of_clusters(graph: InterferenceGraph, cluster_of: Ints) -> list[ClusterLinks]:
    """For each cluster that has any, every link that touches it. A backhaul between two clusters is in both."""
    inr = inr_matrix(graph)
    at_parent = cluster_of[graph.parent]
    at_child = np.where(graph.child >= 0, cluster_of[graph.child], at_parent)
    clusters = []
    for number in np.union1d(at_parent, at_child).tolist():
        links = np.flatnonzero((at_parent == number) | (at_child == number))
        first_link = np.flatnonzero(np.diff(graph.parent[links], prepend=-1, append=-1))
        clusters.append(ClusterLinks(links, first_link, inr[links][:, links].toarray() + _excluded(graph, links)))
    return clusters
