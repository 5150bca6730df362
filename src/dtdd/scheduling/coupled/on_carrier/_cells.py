"""A component on an NR carrier: its segments in an order that keeps the timing rules, and its cells in whole units."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from dtdd.core._arrays import Bools, Floats, Ints, Masks
from dtdd.model._names import SYMBOLS, UL
from dtdd.model.frame._nr_rules import CONTIGUOUS_PUSCH
from dtdd.nr._signal_placement import choose_options, signal_loads, signal_rotations
from dtdd.nr._subbands import subbands_on_carrier
from dtdd.nr._timing_rules import StationTiming, interleavings
from dtdd.radio.interference._model import InterferenceModel
from dtdd.radio.interference.kernels._graph import NO_LINK
from dtdd.scheduling.carrier._fitting import NrModeCandidates
from dtdd.scheduling.carrier._overheads import unavoidable_symbols
from dtdd.scheduling.coupled._component import InterferenceComponent, SubbandSchedule
from dtdd.scheduling.coupled._finishing import ComponentSchedule, finish
from dtdd.scheduling.coupled._first_order_master import SetPool
from dtdd.scheduling.coupled._grid import MAX_ENTRIES, CellLayout, resample, useful_part
from dtdd.scheduling.coupled._local_search import GridSearch
from dtdd.scheduling.coupled.kernels._pricing import set_rates_mbps
from dtdd.scheduling.coupled.on_carrier._widths import best_widths

_CELLS_ON_CARRIER = 1320
_SMALL_ROUNDING_LOSS = 2e-3  # Of the score. Past it, a local search may do better.


class NrFeasibleComponent(NamedTuple):
    """A component with a schedule whose states keep a radio's timing rules."""

    component: InterferenceComponent
    stations: StationTiming
    subbands: SubbandSchedule
    link_price: Floats
    has_best_widths: bool = False  # Whether the subbands are the best that the states and their guards allow.

    def chosen_options(self) -> Mapping[str, Ints]:
        """Each station's option for its SSB and for its PRACH, chosen where it is least busy."""
        subbands = self.subbands
        state = subbands.state
        busy = np.zeros(state.shape[::-1])
        np.add.at(busy, subbands.segment, (subbands.active != NO_LINK) * subbands.time[:, None])
        busy_symbols = busy.T * SYMBOLS * self.stations.timing.slots
        return choose_options(self.stations, state, self.stations.guards(state), busy_symbols)


def candidates_for(component: InterferenceComponent, candidates: Sequence[NrModeCandidates]) -> list[NrModeCandidates]:
    """Of all trees' candidates for modes, those of a component's trees."""
    candidates_of = {id(for_tree.tree_schedule.donor_tree): for_tree for for_tree in candidates}
    return [candidates_of[id(tree.donor_tree)] for tree in component.trees]


def with_carriers_limits(component: InterferenceComponent, stations: Sequence[StationTiming]) -> InterferenceComponent:
    """A component with the overheads and the signals' modes that all schedules within the rules have.

    stations: each of its trees'.
    """
    symbols = np.vstack([unavoidable_symbols(of_tree, component.traffic.alpha) for of_tree in stations])
    loads = np.vstack([signal_loads(of_tree, only_unavoidable=True) for of_tree in stations])
    restricted = component.restricted(loads, component.noise_limited_state)
    return restricted._replace(overhead=symbols / component.grid.frame_symbols)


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


def cells_on_carrier(feasible: NrFeasibleComponent, repeats: int) -> CellLayout:
    """Cells of whole PRBs or symbols over a cycle of `repeats` periods, with what guards and signals leave of each."""
    component = feasible.component
    stations = feasible.stations
    max_cells = max(_CELLS_ON_CARRIER // stations.control_periods, 16 * component.max_links_per_station)
    max_cells = min(max_cells, MAX_ENTRIES // max(len(component.links), 1) // repeats)
    cells = subbands_on_carrier(feasible.subbands.state, stations, feasible.chosen_options(), repeats, max_cells)
    return CellLayout(*cells, CONTIGUOUS_PUSCH in stations.rules)


def _rounded(feasible: NrFeasibleComponent, layout: CellLayout, repeats: int) -> Ints:
    """The schedule's activation sets at a layout's cells, less what the layout forbids."""
    component = feasible.component
    subbands = _sorted_by_uplink(component, feasible.subbands) if layout.contiguous_uplink else feasible.subbands
    active = resample(subbands, layout, repeats)
    active[useful_part(component.graph, active, layout.useful) == 0] = NO_LINK
    return _keep_longest_runs(component, layout.segment, active) if layout.contiguous_uplink else active


def _starts_a_run(*columns: Floats | Ints) -> Bools:
    """Mark each cell that differs from the one before in some column."""
    return np.append(True, np.diff(np.column_stack(columns), axis=0).any(axis=1))


def _with_edges_moved(component: InterferenceComponent, layout: CellLayout, active: Ints) -> Ints:
    """The same activation sets in the same order, which keeps uplinks contiguous, at their best widths."""
    group = np.cumsum(_starts_a_run(layout.segment, layout.useful)) - 1
    runs = np.flatnonzero(_starts_a_run(group, active))
    sets = active[runs]
    rate_mbps = set_rates_mbps(component.graph, sets) * useful_part(component.graph, sets, layout.useful[runs])
    widths = best_widths(
        component, SetPool(group[runs], sets, rate_mbps), np.asarray(np.bincount(group, layout.time), float)
    )
    run_of_cell = np.searchsorted(np.cumsum(widths.time), np.cumsum(layout.time) - layout.time / 2)
    return np.asarray(sets[np.minimum(run_of_cell, len(sets) - 1)]) if widths.value > -math.inf else active


def search_on_carrier(feasible: NrFeasibleComponent, model: InterferenceModel, repeats: int) -> ComponentSchedule:
    """Search again on whole PRBs or symbols, over a cycle of `repeats` periods, with the modes and guards fixed."""
    component = feasible.component
    layout = cells_on_carrier(feasible, repeats)
    state = np.tile(feasible.subbands.state, repeats)
    active = _rounded(feasible, layout, repeats)
    rounded = None
    if feasible.has_best_widths:
        active = _with_edges_moved(component, layout, active)
        cells = SubbandSchedule(state, layout.segment, layout.time, active.copy(), np.zeros(active.shape))
        rounded = finish(component, model, cells, feasible.link_price, layout)
        unrounded_value = component.traffic.score(feasible.subbands.supply_mbps(len(component.links)))
        if rounded.value > unrounded_value - _SMALL_ROUNDING_LOSS:
            return rounded
    search = GridSearch(component, feasible.link_price, feasible.subbands)
    search.start_grid(state, layout, active)
    search.improve_sets(20 if layout.contiguous_uplink else 12)
    searched = finish(component, model, search.best, search.link_price, layout)
    return rounded if rounded and rounded.value > searched.value else searched
