"""Small helpers for kernels. They allocate nothing, and compile far faster than their NumPy equivalents."""

from typing import Any

import numpy as np

from dtdd.core._arrays import Floats, Ints, Masks
from dtdd.runtime.jit._decorators import inner


@inner
def has_bit(bits: int, number: int) -> bool:
    """Return whether bit `number` is set in a bit set, such as a mask of loads."""
    return bits >> number & 1 != 0


@inner
def wrap_index(position: int, size: int) -> int:
    """Return position % size without dividing. The position must lie in [-size, 2 * size)."""
    if position >= size:
        return position - size
    return position + size if position < 0 else position


@inner
def fill(values: Any, value: float) -> None:
    """Set every element of an array of any shape to one value."""
    for i in range(values.size):
        values.flat[i] = value


@inner
def copy(source: Any, target: Any) -> None:
    """Copy the elements of `source` into `target`, in row-major order."""
    for i in range(source.size):
        target.flat[i] = source.flat[i]


@inner
def hash_uniform(seed: int, index: int) -> float:
    """Hash two integers to a repeatable pseudo-random number in [0, 1)."""
    mixed = np.uint64(seed * 1000003 + index + 1) * np.uint64(0x9E3779B97F4A7C15)
    mixed = (mixed ^ (mixed >> np.uint64(29))) * np.uint64(0xBF58476D1CE4E5B9)
    return float(mixed >> np.uint64(11)) / 2.0**53


@inner
def sort_by(items: Ints, start: int, end: int, key: Floats) -> None:
    """Sort items[start:end] in place by ascending key[item], with Shell sort."""
    gap = 1
    while gap < (end - start) // 3:
        gap = 3 * gap + 1
    while gap > 0:
        for i in range(start + gap, end):
            item = items[i]
            j = i
            while j - gap >= start and key[items[j - gap]] > key[item]:
                items[j] = items[j - gap]
                j -= gap
            items[j] = item
        gap //= 3


@inner
def run_start(state: Masks, station: int, mask: int) -> int:
    """Return the first segment in which a station runs a load of `mask` after running none, or 0 if there is none.

    `state` is [stations, segments]. The frame repeats, so its last segment precedes its first.
    """
    previous = state[station, state.shape[1] - 1]
    for segment in range(state.shape[1]):
        if state[station, segment] & mask and not previous & mask:
            return segment
        previous = state[station, segment]
    return 0
