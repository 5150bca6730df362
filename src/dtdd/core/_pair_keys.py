"""Pairs of indices as single integers, which NumPy can sort and search."""

import numpy as np

from dtdd.core._arrays import Ints


def pair_keys(first: Ints, second: Ints) -> Ints:
    """Pack pairs of node indices into one integer each, which sorts by the first and then by the second."""
    return np.asarray(first << 32 | second)


def split_keys(keys: Ints) -> tuple[Ints, Ints]:
    """Unpack the integers of `pair_keys` into their first and second nodes."""
    return keys >> 32, keys & 0xFFFFFFFF
