"""For a few stations: every mode vector that a slot segment could have, and every activation set that each allows."""

import itertools
import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from dtdd.core._arrays import Bools, Floats, Ints, Masks
from dtdd.model._names import TDM
from dtdd.model.frame._loads import ACCESS_SIDE, LOADS, RECEIVE, TRANSMIT
from dtdd.model.schedule._layout import FrameGrid
from dtdd.radio.interference.kernels._graph import NO_LINK, InterferenceGraph
from dtdd.scheduling.coupled.kernels._pricing import set_rates_mbps
from dtdd.scheduling.isolated._problem import group_segments

_MAX_STATIONS = 30
_MAX_LINKS = 100
_MAX_VECTORS = 2_000
_MAX_SETS = 600_000

_Choices = list[list[int]]  # What each station may choose from.


class ActivationSets(NamedTuple):
    """All useful mode vectors of a component, each with all its activation sets and their rates."""

    segment_class: Ints  # [segments] segments of a class are interchangeable
    vector_class: Ints  # [vectors] the class that each is for
    time: Floats  # [vectors] one segment of that class, as a part of the frame
    state: Masks  # [vectors, stations]
    allows_link: Bools  # [vectors, links]
    first_set: Ints  # [vectors + 1]
    active: Ints  # [sets, stations]
    rate_mbps: Floats  # [sets, stations]

    def vector_of(self, sets: Ints) -> Ints:
        """The mode vector that each of some activation sets belongs to."""
        return np.searchsorted(self.first_set, sets, side="right") - 1


def states_allowed(rule: int, allowed: int) -> list[int]:
    """The states that a station with a multiplexing rule can take within a mask of loads; [0] if there is none."""
    masks = [1 << load for load in range(LOADS)] if rule == TDM else [RECEIVE, TRANSMIT]
    return [mask & allowed for mask in masks if mask & allowed] or [0]


def links_allowed(graph: InterferenceGraph, state: Masks) -> Bools:
    """Which links [vectors, links] can run under each of some mode vectors [vectors, stations]."""
    at_parent = state[:, graph.parent] >> (ACCESS_SIDE + graph.direction) & 1
    at_child = (graph.child < 0) | state[:, graph.child] >> graph.direction & 1
    return np.asarray((at_parent & at_child) > 0)


def _combinations(choices: _Choices) -> Ints:
    return np.stack(np.meshgrid(*choices, indexing="ij"), axis=-1).reshape(-1, len(choices))


def _count_combinations(all_choices: Iterable[_Choices]) -> int:
    return sum(math.prod(map(len, choices)) for choices in all_choices)


def _undominated_vectors(graph: InterferenceGraph, choices: _Choices) -> Masks:
    """A vector whose links are all allowed by another is of no use."""
    state = _combinations(choices).astype(np.uint8)
    allows_link, first = np.unique(links_allowed(graph, state), axis=0, return_index=True)
    is_within = allows_link.astype(np.float32) @ (~allows_link).T.astype(np.float32) == 0
    return np.asarray(state[np.sort(first[is_within.sum(axis=1) == 1])])


def _link_choices(graph: InterferenceGraph, allows_link: Bools) -> _Choices:
    return [
        [NO_LINK, *(link for link in range(first, end) if allows_link[link])]
        for first, end in itertools.pairwise(graph.first_link.tolist())
    ]


def _conflict_free_sets(graph: InterferenceGraph, choices: _Choices) -> Ints:
    """The combinations in which no relay uses one transceiver for its backhaul and for a child."""
    active = _combinations(choices)
    for link in itertools.chain.from_iterable(choices):
        if link != NO_LINK and graph.child_seat[link] == 2 * graph.child[link]:
            active = active[(active[:, graph.parent[link]] != link) | (active[:, graph.child[link]] == NO_LINK)]
    return active


def sets_in_modes(graph: InterferenceGraph, state: Masks) -> Ints:
    """Every activation set [sets, stations] that one mode vector [stations] allows."""
    return _conflict_free_sets(graph, _link_choices(graph, links_allowed(graph, state[None])[0]))


def _fill_idle_stations(graph: InterferenceGraph, active: Ints, harmless_links: Ints) -> None:
    """Put each of some links on air in every set that leaves its station's transceiver free."""
    for link in harmless_links.tolist():
        station = graph.parent[link]
        is_free = active[:, station] == NO_LINK
        for backhaul in np.flatnonzero((graph.child == station) & (graph.child_seat == 2 * station)).tolist():
            is_free &= active[:, graph.parent[backhaul]] != backhaul
        active[is_free, station] = link


def enumerate_sets(graph: InterferenceGraph, grid: FrameGrid, is_overhead: Bools) -> ActivationSets | None:
    """List every mode vector and activation set, or return None if there are too many.

    is_overhead: [links] those that disturb nobody, and so are listed only in place of an idle station.
    """
    if np.count_nonzero(~is_overhead) > _MAX_LINKS or len(grid.rule) > _MAX_STATIONS:
        return None
    classes, segment_class, example = group_segments(grid)
    state_choices = [list(map(states_allowed, grid.rule.tolist(), column)) for column in classes.allowed.T.tolist()]
    if _count_combinations(state_choices) > _MAX_VECTORS:
        return None
    vectors_per_class = [_undominated_vectors(graph, choices) for choices in state_choices]
    state = np.vstack(vectors_per_class)
    vector_class = np.repeat(np.arange(len(vectors_per_class)), [len(vectors) for vectors in vectors_per_class])
    allows_link = links_allowed(graph, state)
    link_choices = [_link_choices(graph, row & ~is_overhead) for row in allows_link]
    if _count_combinations(link_choices) > _MAX_SETS:
        return None
    sets_per_vector = [_conflict_free_sets(graph, choices) for choices in link_choices]
    for sets, row in zip(sets_per_vector, allows_link, strict=True):
        _fill_idle_stations(graph, sets, np.flatnonzero(row & is_overhead))
    active = np.vstack(sets_per_vector)
    return ActivationSets(
        segment_class=segment_class,
        vector_class=vector_class,
        time=(grid.length[example] / grid.frame_symbols)[vector_class],
        state=state,
        allows_link=allows_link,
        first_set=np.cumsum([0, *map(len, sets_per_vector)]),
        active=active,
        rate_mbps=set_rates_mbps(graph, active),
    )
