"""Which changes of mode the local search tries."""

import numpy as np

from dtdd.core._arrays import Floats, Ints, Masks
from dtdd.model._names import SYMBOLS
from dtdd.radio.interference.kernels._graph import InterferenceGraph
from dtdd.scheduling.coupled._component import InterferenceComponent
from dtdd.scheduling.coupled._enumeration import states_allowed
from dtdd.scheduling.coupled.kernels._sweep import NO_SEGMENT, ModeMoves

MOVES_PER_STATION = 12
_MAX_NEIGHBOURS = 24
_RULES = 3
_MASKS = 16
_DRAWS = 12  # Divisible by any number of states that a station can choose from, so that all are as likely.
_EMPTY = np.empty(0, np.int64)
NO_MOVES = ModeMoves(_EMPTY, _EMPTY, _EMPTY, np.empty(0, np.uint8), _EMPTY, _EMPTY, np.empty(0), np.empty(0))


def _neighbours_of(graph: InterferenceGraph, stations: int) -> list[list[int]]:
    """For each station: itself, and then the stations that it has a link with."""
    neighbours: list[dict[int, None]] = [{station: None} for station in range(stations)]  # As ordered sets.
    for parent, child in zip(graph.parent.tolist(), graph.child.tolist(), strict=True):
        if child >= 0:
            neighbours[child][parent] = None
            neighbours[parent][child] = None
    return [list(ordered)[:_MAX_NEIGHBOURS] for ordered in neighbours]


class MoveSampler:
    """Draws random changes of mode that a component's frame allows."""

    def __init__(self, component: InterferenceComponent, guard_symbols: int) -> None:
        grid = component.grid
        self._graph = component.graph
        self._grid = grid
        self._guard_time = guard_symbols / SYMBOLS / len(grid.length)
        neighbours = _neighbours_of(component.graph, len(grid.rule))
        self._first_neighbour = np.cumsum([0, *map(len, neighbours)])
        self._neighbours = np.concatenate(neighbours)
        self._states = np.array(
            [[(states_allowed(rule, mask) * _DRAWS)[:_DRAWS] for mask in range(_MASKS)] for rule in range(_RULES)],
            np.uint8,
        )
        self.has_choice = bool(np.ptp(self._states, axis=2)[grid.rule[:, None], grid.allowed].any())

    def draw(
        self, state: Masks, load_value: Floats, seed: int, temperature: float, only_at: Ints | None = None
    ) -> ModeMoves:
        """Some flips and swaps at each station, or only at some, in a random order.

        load_value: [links] price times load. It scales what a move may lose at the temperature, and what a guard costs.
        """
        grid = self._grid
        graph = self._graph
        rng = np.random.default_rng(seed)
        stations, segments = state.shape
        station = np.repeat(np.arange(stations), 4 * MOVES_PER_STATION)
        segment, swap_segment = rng.integers(segments, size=(2, len(station)))
        allowed = grid.allowed[station, segment]
        new_state = self._states[grid.rule[station], allowed, rng.integers(_DRAWS, size=len(station))]
        is_swap = rng.random(len(station)) < 0.5
        can_swap = (allowed == grid.allowed[station, swap_segment]) & (segment < swap_segment)
        new_state = np.where(is_swap, state[station, swap_segment], new_state)
        swap_segment = np.where(is_swap, swap_segment, NO_SEGMENT)
        is_change = (new_state != state[station, segment]) & (can_swap | ~is_swap)

        keys = np.column_stack([station, segment, swap_segment, new_state])
        distinct = np.unique(keys, axis=0, return_index=True)[1]
        chosen = rng.permutation(distinct[is_change[distinct]])[: MOVES_PER_STATION * stations]
        if only_at is not None:
            chosen = chosen[np.isin(station[chosen], only_at)]
        as_parent = np.bincount(graph.parent, load_value, stations)
        as_child = np.bincount(graph.child + 1, load_value, stations + 1)[1:]
        station_value = as_parent + as_child
        return ModeMoves(
            station=station[chosen],
            segment=segment[chosen],
            swap_segment=swap_segment[chosen],
            state=new_state[chosen],
            first_neighbour=self._first_neighbour,
            neighbours=self._neighbours,
            slack=temperature * station_value[station[chosen]] / segments * rng.exponential(size=len(chosen)),
            switch_cost=self._guard_time * station_value,
        )
