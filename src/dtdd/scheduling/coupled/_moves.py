"""Which changes of mode the grid search tries."""

import numpy as np

from dtdd.core._arrays import Floats, Ints, Masks
from dtdd.model._names import SYMBOLS
from dtdd.scheduling.coupled._component import InterferenceComponent
from dtdd.scheduling.coupled._enumeration import states_allowed
from dtdd.scheduling.coupled.kernels._sweep import NO_SEGMENT, Moves

_NONE = np.empty(0, np.int64)
NO_MOVES = Moves(_NONE, _NONE, _NONE, np.empty(0, np.uint8), _NONE, _NONE, np.empty(0), np.empty(0))
_MOST_NEAR = 24


class ModeMoves:
    def __init__(self, component: InterferenceComponent, guard_symbols: int, per_station: int) -> None:
        air = component.graph
        grid = component.grid
        self._air = air
        self._grid = grid
        self._per_station = per_station
        self._guard = guard_symbols / SYMBOLS / len(grid.length)
        near: list[dict[int, None]] = [{station: None} for station in range(len(grid.rule))]
        for parent, child in zip(air.parent.tolist(), air.child.tolist(), strict=True):
            if child >= 0:
                near[child][parent] = near[parent][child] = None
        lists = [list(own)[:_MOST_NEAR] for own in near]
        self._first_near = np.cumsum([0, *map(len, lists)])
        self._near = np.concatenate(lists)
        keys = [(rule, allowed) for rule in range(3) for allowed in range(16)]
        self._options = np.array([(states_allowed(*key) * 12)[:12] for key in keys], np.uint8).reshape(3, 16, 12)
        self.has_any = bool(np.ptp(self._options, axis=2)[grid.rule[:, None], grid.allowed].any())

    def draw(self, state: Masks, spend: Floats, number: int, heat: float, at: Ints | None = None) -> Moves:
        """Some flips and swaps at each station, or `at` some, in a random order. `spend` is the worth of each load."""
        grid = self._grid
        air = self._air
        rng = np.random.default_rng(number)
        stations, segments = state.shape
        station = np.repeat(np.arange(stations), 4 * self._per_station)
        segment, other = rng.integers(segments, size=(2, len(station)))
        new = self._options[grid.rule[station], grid.allowed[station, segment], rng.integers(12, size=len(station))]
        is_swap = rng.random(len(station)) < 0.5
        can_swap = (grid.allowed[station, segment] == grid.allowed[station, other]) & (segment < other)
        new = np.where(is_swap, state[station, other], new)
        other = np.where(is_swap, other, NO_SEGMENT)
        is_change = (new != state[station, segment]) & (can_swap | ~is_swap)
        keys = np.column_stack([station, segment, other, new])
        chosen = np.unique(keys, axis=0, return_index=True)[1]
        chosen = rng.permutation(chosen[is_change[chosen]])[: self._per_station * stations]
        chosen = chosen if at is None else chosen[np.isin(station[chosen], at)]
        busy = np.bincount(air.parent, spend, stations) + np.bincount(air.child + 1, spend, stations + 1)[1:]
        return Moves(
            station[chosen],
            segment[chosen],
            other[chosen],
            new[chosen],
            self._first_near,
            self._near,
            heat * busy[station[chosen]] / segments * rng.exponential(size=len(chosen)),
            self._guard * busy,
        )
