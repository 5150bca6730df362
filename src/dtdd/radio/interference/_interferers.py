"""The pairs of links that a search keeps track of: all of them, or in a large network the strongest."""

from typing import NamedTuple

import numpy as np

from dtdd.core._arrays import Floats, Ints
from dtdd.radio.interference._inr import InrBlock
from dtdd.radio.interference._model import InterferenceModel

_MAX_LINKS_IN_FULL = 400  # Up to this many links, every pair is listed.


class Interferers(NamedTuple):
    """The listed pairs, and what each link must allow for beside them. INRs are linear."""

    victim: Ints  # [pairs]
    interferer: Ints  # [pairs]
    inr: Floats  # [pairs]
    unlisted_inr: Floats  # [links] what the interferers that are not listed are expected to add
    worst_inr: Floats  # [links] the most that the link can suffer in any activation set

    def lists_all(self, links: Ints | slice = slice(None)) -> bool:
        """Whether every interferer of those links is listed."""
        return not self.unlisted_inr[links].any()

    def strongest_by_victim(self) -> dict[int, int]:
        """For each link that has any, its strongest interferer."""
        order = np.argsort(self.inr, kind="stable")
        return dict(zip(self.victim[order].tolist(), self.interferer[order].tolist(), strict=True))


def strongest_interferers(model: InterferenceModel, airtime: Floats) -> Interferers:
    """List each link's interferers. `airtime` is a guess at the part of the band and frame that each link will use."""
    unlisted_inr = np.zeros(len(airtime))
    worst_inr = np.zeros(len(airtime))
    count = model.source.listed_per_link if len(airtime) > _MAX_LINKS_IN_FULL else _MAX_LINKS_IN_FULL

    def listed_pairs(block: InrBlock) -> tuple[Ints, Ints, Floats]:
        victims, interferers, inr = block
        # A station has one link to a child on air at a time.
        first_of_station = np.flatnonzero(np.diff(model.links.parent[interferers], prepend=-1))
        worst_inr[victims] = np.maximum.reduceat(inr, first_of_station, axis=1).sum(axis=1)
        if len(interferers) > count:
            column = np.argpartition(inr, -count, axis=1)[:, -count:]
        else:
            column = np.indices(inr.shape)[1]
        listed_inr = np.take_along_axis(inr, column, axis=1)
        np.put_along_axis(inr, column, 0.0, axis=1)
        unlisted_inr[victims] = np.einsum("vo,o", inr, np.maximum(airtime[interferers], 1e-9))
        row, place = np.nonzero(listed_inr)
        return victims[row], interferers[column[row, place]], listed_inr[row, place]

    no_pairs = (np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0))
    blocks = [no_pairs, *model.source.map_blocks(listed_pairs)]
    victim, interferer, inr = map(np.concatenate, zip(*blocks, strict=True))
    return Interferers(victim, interferer, inr, unlisted_inr, worst_inr)
