"""From a search's subbands to what goes on air: in order, at exact rates, and without surplus."""

import math
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from dtdd.core._arrays import Bools, Floats, Ints, Masks
from dtdd.model._fairness import score_of
from dtdd.model._names import UL
from dtdd.model.frame._timing import Timing
from dtdd.model.schedule._layout import Grants
from dtdd.radio.interference._graph import noise_limited_mbps, with_rates_cut
from dtdd.radio.interference._model import InterferenceModel
from dtdd.radio.interference.kernels._graph import NO_LINK
from dtdd.scheduling.coupled._component import InterferenceComponent, SubbandSchedule
from dtdd.scheduling.coupled._grid import CellLayout, useful_part
from dtdd.scheduling.coupled._local_search import GridSearch
from dtdd.scheduling.coupled.kernels._pricing import set_rates_mbps
from dtdd.scheduling.isolated.kernels._order import choose_order

_ORDER_WORK = 3_000_000
_MAX_REPAIRS = 4
_REPAIR_MARGIN = 0.985
_REPAIRABLE = 0.8  # A search that ends with less of a guarantee than this is past repair.


class ComponentSchedule(NamedTuple):
    """A component's finished schedule, with every interferer counted in its rates."""

    component: InterferenceComponent
    subbands: SubbandSchedule
    useful: Floats  # [subbands, stations] the part of each subband that guards leave
    rate_mbps: Floats  # [served flows]
    link_price: Floats
    meets_guarantees: bool

    @property
    def supply_mbps(self) -> Floats:
        """What each of the component's links carries."""
        return self.subbands.supply_mbps(len(self.component.links))

    @property
    def value(self) -> float:
        """The score of its rates, or minus infinity if it misses a guarantee."""
        traffic = self.component.traffic
        if not self.meets_guarantees:
            return -math.inf
        return score_of(traffic.alpha, self.rate_mbps, traffic.weight, traffic.demand_mbps)


def tree_grants(component: InterferenceComponent, subbands: SubbandSchedule) -> list[Grants]:
    """For each tree, the segments in which each of its links runs, with links numbered as in that tree."""
    graph = component.graph
    paths = component.traffic.paths
    segments = subbands.state.shape[1]
    subband, station = np.nonzero(subbands.active != NO_LINK)
    keys = subbands.active[subband, station] * segments + subbands.segment[subband]
    link, segment = np.divmod(np.unique(keys), segments)
    flow_of_access_link = np.zeros(len(graph.direction), np.int64)
    flow_of_access_link[np.maximum.reduceat(paths.indices, paths.indptr[:-1])] = component.served_flows
    grants = []
    first_station = 0
    first_flow = 0
    for tree_schedule in component.trees:
        tree = tree_schedule.problem.tree
        stations = len(tree.parent)
        in_tree = slice(*np.searchsorted(link, graph.first_link[[first_station, first_station + stations]]))
        child = graph.child[link[in_tree]]
        flow = np.clip(flow_of_access_link[link[in_tree]] - first_flow, 0, len(tree.link) - 1)
        as_backhaul = 2 * (child - first_station) + graph.direction[link[in_tree]]
        tree_link = np.where(child >= 0, as_backhaul, 2 * stations + tree.link[flow])
        order = np.argsort(tree_link, kind="stable")
        grants.append(Grants(tree_link[order], segment[in_tree][order], np.ones(len(order))))
        first_station += stations
        first_flow += len(tree.link)
    return grants


def order_segments(
    component: InterferenceComponent, subbands: SubbandSchedule, timing: Timing, order: str
) -> SubbandSchedule:
    """Put the segments in the order that the settings ask for. All trees share it, so the largest judges delay."""
    grants = tree_grants(component, subbands)
    largest = max(range(len(grants)), key=lambda i: len(grants[i].link))
    tree = component.trees[largest].problem.tree
    rule = component.grid.rule
    new_segment, _ = choose_order(
        tree, rule, subbands.state, grants[largest], timing.span_slots, timing.kind, order == "delay", _ORDER_WORK
    )
    state: Masks = np.empty_like(subbands.state)
    state[:, new_segment] = subbands.state
    return subbands.reordered(state, new_segment)


def _useful_time(component: InterferenceComponent, subbands: SubbandSchedule, useful: Floats) -> Floats:
    """The part of the frame [subbands, stations] that the link which each station has on can use."""
    after_guards = useful_part(component.graph, subbands.active, useful)
    return np.asarray(subbands.time[:, None] * after_guards * (subbands.active != NO_LINK))


def _exact_rates_mbps(component: InterferenceComponent, model: InterferenceModel, active: Ints) -> Floats:
    """The full-band rates in activation sets, with every interferer counted, listed or not."""
    if component.lists_all_pairs:
        return set_rates_mbps(component.graph, active)
    subband, station = np.nonzero(active != NO_LINK)
    all_links = len(model.links.direction)
    link = component.links[active[subband, station]]
    on_air = csr_array((np.ones(len(subband)), (link, subband)), (all_links, len(active)))
    station_of = np.zeros(all_links, np.int64)
    station_of[component.links] = component.graph.parent
    rate_mbps = noise_limited_mbps(component.graph)[active] * (active != NO_LINK)
    model.rates_in_sets(on_air, station_of, rate_mbps)
    return np.asarray(rate_mbps)


def _without_surplus(subbands: SubbandSchedule, load_mbps: Floats, is_contiguous: Bools) -> SubbandSchedule:
    """Take each link out of its last subbands, as far as its load allows. That can only help the others.

    A link also leaves those in which it carries nothing, unless `is_contiguous` [links] says that it may have no holes.
    """
    subband, station = np.nonzero(subbands.active != NO_LINK)
    order = np.argsort(subbands.active[subband, station], kind="stable")
    subband = subband[order]
    station = station[order]
    link = subbands.active[subband, station]
    # In parts of each link's own load, so that a weak link is not lost in the rounding of a strong one.
    load_part = subbands.carried_mbps[subband, station] / np.maximum(load_mbps[link], 1e-300)
    load_part = np.minimum(load_part, 2.0) * (load_mbps[link] > 0)
    before = np.cumsum(load_part) - load_part
    is_spare = (before - before[np.searchsorted(link, link)] >= 1 + 1e-8) | (load_mbps[link] == 0)
    is_spare |= (load_part == 0) & ~is_contiguous[link]
    active = subbands.active.copy()
    carried_mbps = subbands.carried_mbps.copy()
    active[subband[is_spare], station[is_spare]] = NO_LINK
    carried_mbps[subband[is_spare], station[is_spare]] = 0.0
    return subbands._replace(active=active, carried_mbps=carried_mbps)


def _with_exact_rates(
    component: InterferenceComponent,
    model: InterferenceModel,
    subbands: SubbandSchedule,
    link_price: Floats,
    layout: CellLayout,
) -> ComponentSchedule:
    traffic = component.traffic
    useful = layout.useful
    carried_mbps = _exact_rates_mbps(component, model, subbands.active) * _useful_time(component, subbands, useful)
    subbands = subbands._replace(carried_mbps=carried_mbps)
    supply_mbps = subbands.supply_mbps(len(component.links))
    rate_mbps = traffic.best_rates_mbps(supply_mbps)
    meets_guarantees = traffic.score(supply_mbps) > -math.inf
    if meets_guarantees:
        is_contiguous = (component.graph.direction == UL) & layout.contiguous_uplink
        subbands = _without_surplus(subbands, traffic.crossing @ rate_mbps, is_contiguous)
    return ComponentSchedule(component, subbands, useful, rate_mbps, link_price, meets_guarantees)


def finish(
    component: InterferenceComponent,
    model: InterferenceModel,
    subbands: SubbandSchedule,
    link_price: Floats,
    layout: CellLayout | None = None,
) -> ComponentSchedule:
    """Set a search's rates on the exact SINRs.

    The search only estimates the weakest interferers. If that costs a guarantee, it goes on with the real rates.
    """
    layout = layout or CellLayout(subbands.segment, subbands.time, np.ones(subbands.active.shape))
    finished = _with_exact_rates(component, model, subbands, link_price, layout)
    if component.lists_all_pairs:
        return finished
    graph = component.graph
    for _ in range(_MAX_REPAIRS):
        estimated_mbps = subbands.supply_mbps(len(component.links))
        if finished.meets_guarantees or np.any(estimated_mbps < _REPAIRABLE * component.traffic.guaranteed_mbps):
            break
        delivered = np.minimum(finished.supply_mbps / np.maximum(estimated_mbps, 1e-300), 1.0)
        graph = with_rates_cut(graph, np.maximum(delivered, 0.5), _REPAIR_MARGIN)
        search = GridSearch(component._replace(graph=graph), link_price, subbands)
        search.start_grid(subbands.state, layout, subbands.active.copy())
        search.maximise_penalties()
        search.improve_sets(2)
        subbands = search.best
        link_price = search.link_price
        finished = _with_exact_rates(component, model, subbands, link_price, layout)
    return finished


def useful_share(finished: ComponentSchedule) -> Floats:
    """The part of each link's time on air that guards and control signals leave for data."""
    subbands = finished.subbands
    links = len(finished.component.links)
    useful_time = subbands.sum_per_link(_useful_time(finished.component, subbands, finished.useful), links)
    time = subbands.sum_per_link(np.broadcast_to(subbands.time[:, None], subbands.active.shape), links)
    return np.divide(useful_time, time, out=np.ones(links), where=useful_time > 0)


def interference_loss(finished: ComponentSchedule) -> Floats:
    """The part of each link's noise-limited rate that interference takes."""
    component = finished.component
    subbands = finished.subbands
    links = len(component.links)
    time = _useful_time(component, subbands, finished.useful)
    alone_mbps = subbands.sum_per_link(time * noise_limited_mbps(component.graph)[subbands.active], links)
    kept: Floats = np.divide(finished.supply_mbps, alone_mbps, out=np.ones(links), where=alone_mbps > 0)
    return np.maximum(1 - kept, 0.0)
