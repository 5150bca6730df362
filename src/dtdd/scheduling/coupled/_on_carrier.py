"""A component on an NR carrier: its segments in an order that keeps the timing rules, and its cells in whole units."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from dtdd.core._arrays import Floats, Ints, Masks
from dtdd.model._names import SYMBOLS, UL
from dtdd.model.frame._nr_rules import CONTIGUOUS_PUSCH
from dtdd.nr._signal_placement import choose_options, signal_rotations
from dtdd.nr._subbands import subbands_on_carrier
from dtdd.nr._timing_rules import StationTiming, interleavings
from dtdd.radio.interference._model import InterferenceModel
from dtdd.radio.interference.kernels._graph import NO_LINK
from dtdd.scheduling.coupled._component import InterferenceComponent, SubbandSchedule
from dtdd.scheduling.coupled._finishing import ComponentSchedule, finish
from dtdd.scheduling.coupled._grid import MAX_ENTRIES, CellLayout, resample, useful_part
from dtdd.scheduling.coupled._local_search import GridSearch

_CELLS_ON_CARRIER = 1320


class NrFeasibleComponent(NamedTuple):
    """A component with a schedule whose states keep a radio's timing rules."""

    component: InterferenceComponent
    stations: StationTiming
    subbands: SubbandSchedule
    link_price: Floats

    def chosen_options(self) -> Mapping[str, Ints]:
        """Each station's option for its SSB and for its PRACH, chosen where it is least busy."""
        subbands = self.subbands
        state = subbands.state
        busy = np.zeros(state.shape[::-1])
        np.add.at(busy, subbands.segment, (subbands.active != NO_LINK) * subbands.time[:, None])
        busy_symbols = busy.T * SYMBOLS * self.stations.timing.slots
        return choose_options(self.stations, state, self.stations.guards(state), busy_symbols)


def reorder_for_rules(stations: StationTiming, subbands: SubbandSchedule) -> SubbandSchedule | None:
    """The schedule in an order that keeps the timing rules: as it is, rotated or interleaved. None if none does."""
    for base_order in (np.arange(subbands.state.shape[1]), *interleavings(stations.timing)):
        for rotation in signal_rotations(stations, subbands.state[:, base_order]):
            order = np.roll(base_order, rotation)
            state: Masks = np.ascontiguousarray(subbands.state[:, order])
            if not stations.breaches(state, stations.guards(state)):
                return subbands.reordered(state, np.argsort(order))
    return None


def _sorted_by_uplink(component: InterferenceComponent, subbands: SubbandSchedule) -> SubbandSchedule:
    """Sort the subbands within each segment, so that the uplinks of the busiest stations are contiguous."""
    is_uplink = (subbands.active != NO_LINK) & (component.graph.direction[subbands.active] == UL)
    uplink = np.where(is_uplink, subbands.active, NO_LINK)
    busiest_last = np.argsort(subbands.time @ is_uplink, kind="stable")
    return subbands.take(np.lexsort((*uplink.T[busiest_last], subbands.segment)))


def _keep_longest_runs(component: InterferenceComponent, segment: Ints, active: Ints) -> Ints:
    """Activation sets in which each uplink keeps only its longest run of neighbouring cells in each segment."""
    link = active.T.ravel()
    segments = np.tile(segment, active.shape[1])
    starts = np.flatnonzero((np.diff(link, prepend=NO_LINK - 1) != 0) | (np.diff(segments, prepend=-1) != 0))
    length = np.diff(starts, append=len(link))
    key = link[starts] * (segment.max(initial=0) + 1) + segments[starts]
    order = np.lexsort((-length, key))
    is_kept = component.graph.direction[link[starts]] != UL
    is_kept[order[np.unique(key[order], return_index=True)[1]]] = True
    return np.ascontiguousarray(np.where(np.repeat(is_kept, length), link, NO_LINK).reshape(active.shape[::-1]).T)


def search_on_carrier(feasible: NrFeasibleComponent, model: InterferenceModel, repeats: int) -> ComponentSchedule:
    """Search again on whole PRBs or symbols, over a cycle of `repeats` periods, with the modes and guards fixed."""
    component, stations, subbands, link_price = feasible
    contiguous_uplink = CONTIGUOUS_PUSCH in stations.rules
    max_cells = max(_CELLS_ON_CARRIER // stations.control_periods, 16 * component.max_links_per_station)
    max_cells = min(max_cells, MAX_ENTRIES // max(len(component.links), 1) // repeats)
    cells = subbands_on_carrier(subbands.state, stations, feasible.chosen_options(), repeats, max_cells)
    layout = CellLayout(*cells, contiguous_uplink)
    active = resample(_sorted_by_uplink(component, subbands) if contiguous_uplink else subbands, layout, repeats)
    active[useful_part(component.graph, active, layout.useful) == 0] = NO_LINK
    if contiguous_uplink:
        active = _keep_longest_runs(component, layout.segment, active)
    search = GridSearch(component, link_price, subbands)
    search.start_grid(np.tile(subbands.state, repeats), layout, active)
    search.improve_sets(20 if contiguous_uplink else 12)
    return finish(component, model, search.best, search.link_price, layout)
