"""The pairs of links that a search keeps track of."""

import functools
from typing import NamedTuple

import numpy as np

from dtdd.core._arrays import Floats, Ints
from dtdd.radio.interference._inr import InrBlock, InrSource

_ALL_LISTED = 400  # Up to this many links, every pair is listed.
_STRONGEST = 128  # Beyond that, each link lists this many interferers.


class Interferers(NamedTuple):
    victim: Ints
    other: Ints
    inr: Floats
    unlisted_inr: Floats  # [links] what the unlisted interferers are expected to add
    worst_inr: Floats  # [links] the most that the link can hear in any pattern


def _strongest(
    hearing: InrSource, airtime: Floats, rest: Floats, worst: Floats, block: InrBlock
) -> tuple[Ints, Ints, Floats]:
    """Fills in the block's part of `rest` and `worst`, and returns its listed pairs."""
    victims, others, inr = block
    # A station has one link to a child on air at a time.
    starts = np.flatnonzero(np.diff(hearing.links.parent[others], prepend=-1))
    worst[victims] = np.maximum.reduceat(inr, starts, axis=1).sum(axis=1)
    most = _STRONGEST if len(airtime) > _ALL_LISTED else _ALL_LISTED
    column = np.argpartition(inr, -most, axis=1)[:, -most:] if len(others) > most else np.indices(inr.shape)[1]
    listed = np.take_along_axis(inr, column, axis=1)
    np.put_along_axis(inr, column, 0.0, axis=1)
    rest[victims] = np.einsum("vo,o", inr, np.maximum(airtime[others], 1e-9))
    row, place = np.nonzero(listed)
    return victims[row], others[column[row, place]], listed[row, place]


def strongest_interferers(hearing: InrSource, airtime: Floats) -> Interferers:
    """`airtime` is a guess at the part of the band and frame in which each link will be on."""
    (rest, worst) = np.zeros((2, len(airtime)))
    none = np.empty(0, np.int64)
    parts = [
        (none, none, np.empty(0)),
        *hearing.map_blocks(functools.partial(_strongest, hearing, airtime, rest, worst)),
    ]
    victim, other, inr = (np.concatenate(column) for column in zip(*parts, strict=True))
    return Interferers(victim, other, inr, rest, worst)
