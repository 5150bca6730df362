"""A component on an NR carrier: its segments in an order that keeps the rules, and its subbands in whole units."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from dtdd.core._arrays import Floats, Ints, Masks
from dtdd.model._names import SYMBOLS, UL
from dtdd.model.frame._nr_rules import CONTIGUOUS_PUSCH
from dtdd.nr._subbands import subbands_on_carrier
from dtdd.nr._timing_rules import StationTiming, interleavings
from dtdd.radio.interference._model import InterferenceModel
from dtdd.radio.interference.kernels._graph import NO_LINK
from dtdd.scheduling.coupled._component import InterferenceComponent, SubbandSchedule
from dtdd.scheduling.coupled._finishing import ComponentSchedule, finished
from dtdd.scheduling.coupled._grid import MOST_ENTRIES, Subbands, sampled
from dtdd.scheduling.coupled._search import grid_search

_CELLS_ON_CARRIER = 1320
_MOST_TURNS = 10


class NrFeasibleComponent(NamedTuple):
    """Bands whose states keep the rules."""

    component: InterferenceComponent
    stations: StationTiming
    bands: SubbandSchedule
    link_price: Floats

    def reserved(self) -> Mapping[str, Ints]:
        bands = self.bands
        state = self.bands.state
        busy = np.zeros(state.shape[::-1])
        np.add.at(busy, bands.segment, (bands.active != NO_LINK) * bands.time[:, None])
        return self.stations.reserve_segments(
            state, self.stations.guards(state), busy.T * SYMBOLS * self.stations.timing.slots
        )


def within_rules(stations: StationTiming, bands: SubbandSchedule) -> SubbandSchedule | None:
    """In the same order if it will do, or else cut into shorter runs, or turned."""
    timing = stations.timing
    segments = bands.state.shape[1]
    turns = min(segments, _MOST_TURNS) if len(set(timing.kind.tolist())) == 1 else 1
    for order in (np.roll(one, turn) for one in (np.arange(segments), *interleavings(timing)) for turn in range(turns)):
        state: Masks = np.ascontiguousarray(bands.state[:, order])
        if not stations.breaches(state, stations.guards(state)):
            moved = bands._replace(state=state, segment=np.argsort(order)[bands.segment])
            return moved.taken(np.argsort(moved.segment, kind="stable"))
    return None


def _gathered(component: InterferenceComponent, bands: SubbandSchedule) -> SubbandSchedule:
    """Subbands sorted within each segment, so that the uplinks of the busiest stations are one run each."""
    uplink = np.where(
        (bands.active != NO_LINK) & (component.graph.direction[bands.active] == UL), bands.active, NO_LINK
    )
    least_first = np.argsort(bands.time @ (uplink != NO_LINK), kind="stable")
    return bands.taken(np.lexsort((*uplink.T[least_first], bands.segment)))


def _longest_runs(component: InterferenceComponent, segment: Ints, pattern: Ints) -> Ints:
    """Each uplink keeps one run in each segment."""
    link = pattern.T.ravel()
    segments = np.tile(segment, pattern.shape[1])
    starts = np.flatnonzero((np.diff(link, prepend=NO_LINK - 1) != 0) | (np.diff(segments, prepend=-1) != 0))
    length = np.diff(starts, append=len(link))
    key = link[starts] * (segment.max(initial=0) + 1) + segments[starts]
    order = np.lexsort((-length, key))
    is_kept = component.graph.direction[link[starts]] != UL
    is_kept[order[np.unique(key[order], return_index=True)[1]]] = True
    return np.ascontiguousarray(np.where(np.repeat(is_kept, length), link, NO_LINK).reshape(pattern.shape[::-1]).T)


def on_carrier(ready: NrFeasibleComponent, model: InterferenceModel, repeats: int) -> ComponentSchedule:
    """Search again on whole blocks or symbols, over a cycle of periods, with the modes and their guards fixed."""
    component, stations, bands, link_price = ready
    air = component.graph
    links = len(component.links)
    keeps_runs = CONTIGUOUS_PUSCH in stations.rules
    most = max(_CELLS_ON_CARRIER // stations.control_periods, 16 * int(np.diff(air.first_link).max()))
    most = min(most, MOST_ENTRIES // max(links, 1) // repeats)
    subbands = Subbands(*subbands_on_carrier(bands.state, stations, ready.reserved(), repeats, most), keeps_runs)
    pattern = sampled(_gathered(component, bands) if keeps_runs else bands, subbands, repeats)
    child = air.child[pattern]
    at_child = np.where(child >= 0, np.take_along_axis(subbands.useful, np.maximum(child, 0), axis=1), 1.0)
    pattern[np.minimum(subbands.useful, at_child) == 0] = NO_LINK
    search = grid_search(component, link_price, bands)
    search.lay(
        np.tile(bands.state, repeats),
        subbands,
        _longest_runs(component, subbands.segment, pattern) if keeps_runs else pattern,
    )
    search.settle(20 if keeps_runs else 12)
    return finished(component, model, search.best, search.price, subbands)
