"""A district on an NR carrier: its pieces in an order that keeps the rules, and its strips in whole units."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from dtdd.core._arrays import Floats, Ints, Masks
from dtdd.model._names import SYMBOLS, UL
from dtdd.model.frame._nr_rules import CONTIGUOUS
from dtdd.nr._subbands import strips_on_carrier
from dtdd.nr._timing_rules import Stations, interleavings
from dtdd.radio.interference._inr import Hearing
from dtdd.radio.interference.kernels._graph import NO_LINK
from dtdd.scheduling.coupled._component import Bands, District
from dtdd.scheduling.coupled._finishing import Finished, finished
from dtdd.scheduling.coupled._grid import MOST_ENTRIES, Strips, sampled
from dtdd.scheduling.coupled._search import grid_search

_CELLS_ON_CARRIER = 1320
_MOST_TURNS = 10


class Ready(NamedTuple):
    """Bands whose states keep the rules."""

    district: District
    stations: Stations
    bands: Bands
    link_price: Floats

    def reserved(self) -> Mapping[str, Ints]:
        bands = self.bands
        state = self.bands.state
        busy = np.zeros(state.shape[::-1])
        np.add.at(busy, bands.piece, (bands.pattern != NO_LINK) * bands.time[:, None])
        return self.stations.reserving(
            state, self.stations.guards(state), busy.T * SYMBOLS * self.stations.timing.slots
        )


def within_rules(stations: Stations, bands: Bands) -> Bands | None:
    """In the same order if it will do, or else cut into shorter runs, or turned."""
    timing = stations.timing
    pieces = bands.state.shape[1]
    turns = min(pieces, _MOST_TURNS) if len(set(timing.kind.tolist())) == 1 else 1
    for order in (np.roll(one, turn) for one in (np.arange(pieces), *interleavings(timing)) for turn in range(turns)):
        state: Masks = np.ascontiguousarray(bands.state[:, order])
        if not stations.breaches(state, stations.guards(state)):
            moved = bands._replace(state=state, piece=np.argsort(order)[bands.piece])
            return moved.taken(np.argsort(moved.piece, kind="stable"))
    return None


def _gathered(district: District, bands: Bands) -> Bands:
    """Strips sorted within each piece, so that the uplinks of the busiest stations are one run each."""
    uplink = np.where((bands.pattern != NO_LINK) & (district.air.way[bands.pattern] == UL), bands.pattern, NO_LINK)
    least_first = np.argsort(bands.time @ (uplink != NO_LINK), kind="stable")
    return bands.taken(np.lexsort((*uplink.T[least_first], bands.piece)))


def _longest_runs(district: District, piece: Ints, pattern: Ints) -> Ints:
    """Each uplink keeps one run in each piece."""
    link = pattern.T.ravel()
    pieces = np.tile(piece, pattern.shape[1])
    starts = np.flatnonzero((np.diff(link, prepend=NO_LINK - 1) != 0) | (np.diff(pieces, prepend=-1) != 0))
    length = np.diff(starts, append=len(link))
    key = link[starts] * (piece.max(initial=0) + 1) + pieces[starts]
    order = np.lexsort((-length, key))
    is_kept = district.air.way[link[starts]] != UL
    is_kept[order[np.unique(key[order], return_index=True)[1]]] = True
    return np.ascontiguousarray(np.where(np.repeat(is_kept, length), link, NO_LINK).reshape(pattern.shape[::-1]).T)


def on_carrier(ready: Ready, hearing: Hearing, repeats: int) -> Finished:
    """Search again on whole blocks or symbols, over a cycle of periods, with the modes and their guards fixed."""
    district, stations, bands, link_price = ready
    air = district.air
    links = len(district.links)
    keeps_runs = CONTIGUOUS in stations.kept
    most = max(_CELLS_ON_CARRIER // stations.control_periods, 16 * int(np.diff(air.first_link).max()))
    most = min(most, MOST_ENTRIES // max(links, 1) // repeats)
    strips = Strips(*strips_on_carrier(bands.state, stations, ready.reserved(), repeats, most), keeps_runs)
    pattern = sampled(_gathered(district, bands) if keeps_runs else bands, strips, repeats)
    child = air.child[pattern]
    at_child = np.where(child >= 0, np.take_along_axis(strips.useful, np.maximum(child, 0), axis=1), 1.0)
    pattern[np.minimum(strips.useful, at_child) == 0] = NO_LINK
    search = grid_search(district, link_price, bands)
    search.lay(
        np.tile(bands.state, repeats), strips, _longest_runs(district, strips.piece, pattern) if keeps_runs else pattern
    )
    search.settle(20 if keeps_runs else 12)
    return finished(district, hearing, search.best, search.price, strips)
