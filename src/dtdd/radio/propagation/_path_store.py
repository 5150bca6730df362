"""The paths among some antennas, found when they are first asked for."""

import threading
from collections.abc import Callable

import numpy as np

from dtdd.core._arrays import Ints
from dtdd.core._pair_keys import pair_keys
from dtdd.model._paths import Paths


def each_in(first: Ints, end: Ints) -> tuple[Ints, Ints]:
    """Every number in some ranges, after the index of the range that it is from."""
    sizes = end - first
    owner = np.repeat(np.arange(len(sizes)), sizes)
    return owner, np.arange(len(owner)) + (end - np.cumsum(sizes))[owner]


class PathStore:
    """Keeps each path once, under its lower-numbered end, which is its source.

    `find` returns all the paths of some sources, with the source as their first end.
    """

    def __init__(self, antennas: int, find: Callable[[Ints], Paths]) -> None:
        self._find = find
        self._lock = threading.Lock()
        self._batches: list[tuple[Ints, Paths]] = []  # Each with its sorted keys.
        self._batch_of = np.full(antennas, -1)  # By source.

    def _batch_numbers(self, sources: Ints) -> Ints:
        """The batch that has each source's paths. Those that are in none yet make a new one."""
        with self._lock:
            missing = np.unique(sources[self._batch_of[sources] < 0])
            if missing.size:
                paths = self._find(missing)
                keys = pair_keys(*paths.ends.T)
                order = np.lexsort((-paths.gain_db, keys))
                self._batches.append((keys[order], paths.take(order)))
                self._batch_of[missing] = len(self._batches) - 1
            return self._batch_of[sources]

    def between(self, a: Ints, b: Ints) -> tuple[Ints, Paths]:
        """Return each path's pair, and the paths of some pairs, from `a` to `b` and strongest first."""
        source = np.minimum(a, b)
        wanted = pair_keys(source, np.maximum(a, b))
        batch_of = self._batch_numbers(source)
        pairs = [np.empty(0, np.int64)]
        parts = []
        for number in np.unique(batch_of).tolist():
            keys, paths = self._batches[number]
            asked = np.flatnonzero(batch_of == number)
            pair, row = each_in(np.searchsorted(keys, wanted[asked]), np.searchsorted(keys, wanted[asked], "right"))
            pairs.append(asked[pair])
            parts.append(paths.take(row))
        pair = np.concatenate(pairs)
        order = np.argsort(pair, kind="stable")
        return pair[order], Paths.joined(parts).take(order).turned((a > b)[pair[order]])

    def among(self, antennas: Ints) -> Paths:
        """The paths whose two ends are both among some antennas, each once."""
        is_among = np.bincount(antennas, minlength=len(self._batch_of)) > 0
        sources = np.flatnonzero(is_among)
        batch_of = self._batch_numbers(sources)
        parts = []
        for number in np.unique(batch_of).tolist():
            keys, paths = self._batches[number]
            source = sources[batch_of == number]
            first, end = (np.searchsorted(keys, pair_keys(edge, np.zeros_like(edge))) for edge in (source, source + 1))
            _, row = each_in(first, end)
            parts.append(paths.take(row[is_among[paths.ends[row, 1]]]))
        return Paths.joined(parts)
