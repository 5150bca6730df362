"""For a few stations: every vector of modes that a segment could have, and every pattern that each allows."""

from typing import NamedTuple

import numpy as np

from dtdd.core._arrays import Bools, Floats, Ints, Masks
from dtdd.model._names import TDM
from dtdd.model.frame._loads import ACCESS_SIDE, LOADS, RECEIVE, TRANSMIT
from dtdd.model.schedule._layout import FrameGrid
from dtdd.radio.interference.kernels._graph import NO_LINK, InterferenceGraph
from dtdd.scheduling.coupled.kernels._pricing import pattern_rates
from dtdd.scheduling.isolated._problem import group_segments

_MOST_LINKS = 100
_MOST_VECTORS = 2_000
_MOST_PATTERNS = 600_000


class ActivationSets(NamedTuple):
    class_of: Ints  # [segments] segments of a class are interchangeable
    kind: Ints  # [vectors] the class that each is for
    time: Floats  # [vectors] one segment of that class, as a part of the frame
    state: Masks  # [vectors, stations]
    runs: Bools  # [vectors, links]
    first: Ints  # [vectors + 1] each one's patterns
    pattern: Ints  # [patterns, stations]
    rate: Floats  # [patterns, stations]


def states_allowed(rule: int, allowed: int) -> list[int]:
    masks = [1 << load for load in range(LOADS)] if rule == TDM else [RECEIVE, TRANSMIT]
    return [mask & allowed for mask in masks if mask & allowed] or [0]


def links_that_run(air: InterferenceGraph, state: Masks) -> Bools:
    """[vectors, links], from [vectors, stations]."""
    at_parent = state[:, air.parent] >> (ACCESS_SIDE + air.direction) & 1
    return np.asarray((at_parent & ((air.child < 0) | state[:, air.child] >> air.direction & 1)) > 0)


def _product(options: list[list[int]]) -> Ints:
    return np.stack(np.meshgrid(*options, indexing="ij"), axis=-1).reshape(-1, len(options))


def _useful_vectors(air: InterferenceGraph, options: list[list[int]]) -> Masks:
    """A vector whose links are all allowed by another is of no use."""
    state = _product(options).astype(np.uint8)
    runs, first = np.unique(links_that_run(air, state), axis=0, return_index=True)
    is_within = runs.astype(np.float32) @ (~runs).T.astype(np.float32) == 0
    return np.asarray(state[np.sort(first[is_within.sum(axis=1) == 1])])


def _patterns(air: InterferenceGraph, options: list[list[int]]) -> Ints:
    pattern = _product(options)
    for link in (
        link for own in options for link in own if link != NO_LINK and air.child_seat[link] == 2 * air.child[link]
    ):
        pattern = pattern[(pattern[:, air.parent[link]] != link) | (pattern[:, air.child[link]] == NO_LINK)]
    return pattern


def _choices(air: InterferenceGraph, runs: Bools) -> list[list[int]]:
    spans = zip(air.first_link[:-1].tolist(), air.first_link[1:].tolist(), strict=True)
    return [[NO_LINK, *(link for link in range(first, end) if runs[link])] for first, end in spans]


def listing_of(air: InterferenceGraph, grid: FrameGrid) -> ActivationSets | None:
    """None if there are too many to list."""
    if len(air.direction) > _MOST_LINKS or len(grid.rule) > 30:
        return None
    classes, class_of, example = group_segments(grid)
    options = [list(map(states_allowed, grid.rule.tolist(), column)) for column in classes.allowed.T.tolist()]
    if sum(np.prod([float(len(own)) for own in one]) for one in options) > _MOST_VECTORS:
        return None
    vectors = [_useful_vectors(air, one) for one in options]
    state = np.vstack(vectors)
    kind = np.repeat(np.arange(len(vectors)), [len(own) for own in vectors])
    runs = links_that_run(air, state)
    choices = [_choices(air, own) for own in runs]
    if sum(np.prod([float(len(own)) for own in one]) for one in choices) > _MOST_PATTERNS:
        return None
    patterns = [_patterns(air, one) for one in choices]
    first = np.cumsum([0, *map(len, patterns)])
    pattern = np.vstack(patterns)
    time = (grid.length[example] / grid.frame_symbols)[kind]
    return ActivationSets(class_of, kind, time, state, runs, first, pattern, pattern_rates(air, pattern))
