"""Random numbers that depend only on a seed and on the ids of the nodes concerned.

So a pair of nodes has the same channel whichever other nodes exist, and in whatever order links are asked
for. That lets a study compare like with like, and lets an audit rebuild links that the network never stored.
"""

import hashlib
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from dtdd.core._arrays import Floats, Ints

Keys = NDArray[np.uint64]


def keys_of(seed: int, names: Iterable[str]) -> Keys:
    """A key for each name, which depends on that name and the seed alone."""
    digests = (hashlib.blake2b(f"{seed} {name}".encode(), digest_size=8).digest() for name in names)
    return np.frombuffer(b"".join(digests), "<u8")


def branch(keys: Keys, stream: int | Ints) -> Keys:
    """Independent keys for a numbered purpose: one step of SplitMix64."""
    mixed = keys + (np.atleast_1d(stream).astype(np.uint64) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    mixed = (mixed ^ (mixed >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    mixed = (mixed ^ (mixed >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    result: Keys = mixed ^ (mixed >> np.uint64(31))
    return result


def uniform(keys: Keys, stream: int | Ints) -> Floats:
    """A number for each key, uniform in the open interval from 0 to 1. `stream` numbers the draw."""
    return np.asarray(((branch(keys, stream) >> np.uint64(12)) + 0.5) / 2.0**52, float)


def normal(keys: Keys, stream: int | Ints) -> Floats:
    """A standard normal number for each key, by the Box-Muller transform. `stream` numbers the draw."""
    stream_keys = branch(keys, stream)
    result: Floats = np.sqrt(-2 * np.log(uniform(stream_keys, 0))) * np.cos(2 * np.pi * uniform(stream_keys, 1))
    return result
