"""Small helpers. They need no memory, and compile far faster than NumPy's."""

from typing import Any

import numpy as np

from dtdd.core._arrays import Floats, Ints, Masks
from dtdd.runtime.jit._decorators import inner


@inner
def has(bits: int, number: int) -> bool:
    """Whether a set, such as a mask of loads, holds a number."""
    return bits >> number & 1 != 0


@inner
def wrapped(position: int, size: int) -> int:
    """position % size, without a division, for a position within one size of the range."""
    return position - size if position >= size else position + size if position < 0 else position


@inner
def fill(values: Any, value: float) -> None:
    for i in range(values.size):
        values.flat[i] = value


@inner
def copy(source: Any, target: Any) -> None:
    for i in range(source.size):
        target.flat[i] = source.flat[i]


@inner
def noise(a: int, b: int) -> float:
    """A repeatable number in [0, 1)."""
    mixed = np.uint64(a * 1000003 + b + 1) * np.uint64(0x9E3779B97F4A7C15)
    mixed = (mixed ^ (mixed >> np.uint64(29))) * np.uint64(0xBF58476D1CE4E5B9)
    return float(mixed >> np.uint64(11)) / 2.0**53


@inner
def sort_by(items: Ints, start: int, end: int, key: Floats) -> None:
    """Shell sort."""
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
    """The first segment at which a run of segments that carry some loads begins."""
    before = state[station, state.shape[1] - 1]
    for segment in range(state.shape[1]):
        if state[station, segment] & mask and not before & mask:
            return segment
        before = state[station, segment]
    return 0
