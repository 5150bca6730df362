"""A bounded number of candidate parents for each node, so that a plan's time and memory grow linearly with its size.

Pairs are arrays [pairs, 2] of a child and a parent.
"""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import Delaunay, QhullError

from dtdd.core._arrays import Bools, Ints
from dtdd.core._options import setting
from dtdd.core._pair_keys import pair_keys, split_keys
from dtdd.planning.candidates._candidates import (
    Candidates,
    candidates_from_model,
    merge_candidates,
)
from dtdd.radio._channel import LOS, Channel

_NEAREST_STATIONS = 64
_NEAREST_DONORS = 3
_DEFAULT_MAX_PARENTS = 12
_CHILDREN_PER_CHUNK = 4000
_HOP_PENALTY_M = 300.0  # In the shortest paths to the donors, a hop counts as this much distance.


def _no_pairs() -> Ints:
    return np.empty((0, 2), np.int64)


def _least_loss_pairs(channel: Channel, children: Ints, stations: Ints, max_nearest: int, max_parents: int) -> Ints:
    """Pair each child with the `max_parents` stations of least path loss among its `max_nearest` nearest."""
    if not len(stations):
        return _no_pairs()
    pairs = [_no_pairs()]
    for start in range(0, len(children), _CHILDREN_PER_CHUNK):
        chunk = children[start : start + _CHILDREN_PER_CHUNK]
        nearest = channel.nearest_among(chunk, stations, max_nearest)
        per_child = nearest.shape[1]
        parent = nearest.ravel()
        child = np.repeat(chunk, per_child)
        propagation = channel.propagation(child, parent)
        loss_db = propagation.loss_db
        distance_m = propagation.distance_m
        if channel.path_model:
            loss_db += channel.fade_margin_db(propagation)
            distance_m = propagation.ground_m
        if channel.knows_sight:  # Among buildings, a backhaul needs line of sight.
            loss_db[(propagation.state != LOS) & ~channel.is_ue[child]] = np.inf
        loss_db[(child == parent) | (distance_m > setting(channel.radio, "range_m"))] = np.inf
        best_columns = np.argsort(loss_db.reshape(-1, per_child), axis=1, kind="stable")[:, :max_parents]
        best = (best_columns + per_child * np.arange(len(chunk))[:, None]).ravel()
        pairs.append(np.column_stack([child, parent])[best[np.isfinite(loss_db[best])]])
    return np.concatenate(pairs)


def _pairs_in_range(channel: Channel, children: Ints, stations: Ints) -> Ints:
    """Pair each child with every station in range to which it has a link."""
    pairs = [_no_pairs()]
    if len(children) and len(stations):
        for i, j in channel.within_range(children, stations):
            has_link = np.isfinite(channel.propagation(children[i], stations[j]).loss_db)
            pairs.append(np.column_stack([children[i], stations[j]])[has_link])
    return np.concatenate(pairs)


def _delaunay_pairs(channel: Channel, stations: Ints) -> Ints:
    """Return the edges in range of a Delaunay triangulation. They join clusters that nearest neighbours leave apart."""
    try:
        triangles = Delaunay(channel.at(stations) - channel.at(stations[:1]), qhull_options="QJ").simplices
    except QhullError:
        return _no_pairs()
    first = stations[triangles].ravel()
    second = stations[np.roll(triangles, 1, axis=1)].ravel()
    is_in_range = channel.span(first, second).direct_m <= setting(channel.radio, "range_m")
    return np.asarray(np.column_stack([first, second])[is_in_range], np.int64)


def _line_of_sight_pairs(channel: Channel, stations: Ints) -> Ints:
    """Return every pair of stations that are in range and see each other, each pair once."""
    pairs = [_no_pairs()]
    for i, j in channel.within_range(stations, stations):
        first = stations[i[i < j]]
        second = stations[j[i < j]]
        pairs.append(np.column_stack([first, second])[channel.sees(first, second)])
    return np.concatenate(pairs)


def _first_hops_to_donors(channel: Channel, stations: Ints) -> Ints:
    """Pair each relay with the first hop of its shortest line-of-sight path to a donor, which may not be nearby."""
    first, second = _line_of_sight_pairs(channel, stations).T
    nodes = len(channel.nodes)
    graph = csr_array((_HOP_PENALTY_M + channel.span(first, second).direct_m, (first, second)), (nodes, nodes))
    donors = np.flatnonzero(channel.is_donor)
    predecessor = dijkstra(graph, directed=False, indices=donors, return_predecessors=True, min_only=True)[1]
    return np.column_stack([np.arange(nodes), predecessor])[predecessor >= 0]


def nearby_candidates(
    channel: Channel, is_child: Bools, max_parents: int = _DEFAULT_MAX_PARENTS, star: bool = False
) -> Candidates:
    """Return the radio model's links for the nodes marked in `is_child`, about `max_parents` for each.

    In a star, each relay has only its nearest donor.
    """
    is_child = is_child & channel.placed & ~channel.is_donor
    stations = np.flatnonzero(~channel.is_ue & channel.placed)
    donors = np.flatnonzero(channel.is_donor & channel.placed)
    ues = np.flatnonzero(is_child & channel.is_ue)
    relays = np.flatnonzero(is_child & ~channel.is_ue)
    parts = [_least_loss_pairs(channel, ues, stations, _NEAREST_STATIONS, max_parents)]
    if channel.path_model:  # A street may lead to none of a UE's nearest stations, and yet to another.
        parts.append(_pairs_in_range(channel, np.setdiff1d(ues, parts[0][:, 0]), stations))
    if len(donors) and (star or setting(channel.radio, "line_of_sight") == "donor"):
        parts.append(np.column_stack([relays, channel.nearest_donor[relays]]))
    if not star:
        backhaul = _least_loss_pairs(channel, relays, stations, _NEAREST_STATIONS, max_parents)
        if channel.knows_sight:
            backhaul = np.concatenate([backhaul, _first_hops_to_donors(channel, stations)])
        elif len(relays) > max_parents and channel.wrap_m is None:
            backhaul = np.concatenate([backhaul, _delaunay_pairs(channel, stations)])
        to_donors = _least_loss_pairs(channel, np.flatnonzero(is_child), donors, _NEAREST_DONORS, _NEAREST_DONORS)
        parts += [backhaul, backhaul[:, ::-1], to_donors]
    child, parent = np.concatenate(parts).T
    child, parent = split_keys(np.unique(pair_keys(child, parent)[is_child[child]]))
    links = candidates_from_model(channel, child, parent)
    return merge_candidates(links.take(np.isfinite(links.rank)))
