"""From a search's subbands to what goes on air: in order, on the carrier, at exact rates, without surplus."""

import math
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from dtdd.core._arrays import Floats, Ints, Masks
from dtdd.model.frame._timing import Timing
from dtdd.model.schedule._layout import Grants
from dtdd.radio.interference._graph import noise_limited_mbps, with_rates_cut
from dtdd.radio.interference._model import InterferenceModel
from dtdd.radio.interference.kernels._graph import NO_LINK
from dtdd.scheduling.coupled._component import InterferenceComponent, SubbandSchedule
from dtdd.scheduling.coupled._grid import Subbands
from dtdd.scheduling.coupled._search import grid_search
from dtdd.scheduling.coupled.kernels._pricing import pattern_rates
from dtdd.scheduling.isolated.kernels._order import choose_order

_ORDER_WORK = 3_000_000
_MENDINGS = 4
_MENDING_MARGIN = 0.985
_NEARLY = 0.8  # A search that ends further from a guarantee is past mending.


class ComponentSchedule(NamedTuple):
    component: InterferenceComponent
    bands: SubbandSchedule
    useful: Floats  # [subbands, stations] the part of each subband that guards leave
    rate_mbps: Floats  # [flows that are on]
    link_price: Floats
    meets_guarantees: bool


def tree_grants(component: InterferenceComponent, bands: SubbandSchedule) -> list[Grants]:
    """Per tree, the segments in which each of its links runs."""
    air = component.graph
    paths = component.traffic.paths
    segments = bands.state.shape[1]
    subband, station = np.nonzero(bands.active != NO_LINK)
    link, segment = np.divmod(np.unique(bands.active[subband, station] * segments + bands.segment[subband]), segments)
    flow_of = np.zeros(len(air.direction), np.int64)
    flow_of[np.maximum.reduceat(paths.indices, paths.indptr[:-1])] = component.is_on
    found = []
    first_station = 0
    first_flow = 0
    for tree in (placed.problem.tree for placed in component.trees):
        stations = len(tree.parent)
        own = slice(*np.searchsorted(link, air.first_link[[first_station, first_station + stations]]))
        child = air.child[link[own]]
        flow = np.clip(flow_of[link[own]] - first_flow, 0, len(tree.link) - 1)
        number = np.where(
            child >= 0, 2 * (child - first_station) + air.direction[link[own]], 2 * stations + tree.link[flow]
        )
        order = np.argsort(number, kind="stable")
        found.append(Grants(number[order], segment[own][order], np.ones(len(order))))
        first_station = first_station + stations
        first_flow = first_flow + len(tree.link)
    return found


def in_order(component: InterferenceComponent, bands: SubbandSchedule, timing: Timing, order: str) -> SubbandSchedule:
    """All trees share one order, so delay is judged on the largest."""
    grants = tree_grants(component, bands)
    largest = max(range(len(grants)), key=lambda i: len(grants[i].link))
    tree = component.trees[largest].problem.tree
    rule = component.grid.rule
    place, _ = choose_order(
        tree, rule, bands.state, grants[largest], timing.span_slots, timing.kind, order == "delay", _ORDER_WORK
    )
    state: Masks = np.empty_like(bands.state)
    state[:, place] = bands.state
    moved = bands._replace(state=state, segment=place[bands.segment])
    return moved.taken(np.argsort(moved.segment, kind="stable"))


def _useful_time(component: InterferenceComponent, bands: SubbandSchedule, useful: Floats) -> Floats:
    """[subbands, stations], for the link that each station has on."""
    child = component.graph.child[bands.active]
    at_child = np.where(child >= 0, np.take_along_axis(useful, np.maximum(child, 0), axis=1), 1.0)
    return np.asarray(bands.time[:, None] * np.minimum(useful, at_child) * (bands.active != NO_LINK))


def _exact_rates(component: InterferenceComponent, model: InterferenceModel, pattern: Ints) -> Floats:
    """With every pair counted, listed or not."""
    if component.is_complete:
        return pattern_rates(component.graph, pattern)
    subband, station = np.nonzero(pattern != NO_LINK)
    shape = (len(model.links.direction), len(pattern))
    station_of = np.zeros(len(model.links.direction), np.int64)
    on_air = csr_array((np.ones(len(subband)), (component.links[pattern[subband, station]], subband)), shape)
    station_of[component.links] = component.graph.parent
    rate = noise_limited_mbps(component.graph)[pattern] * (pattern != NO_LINK)
    model.rates_in_sets(on_air, station_of, rate)
    return np.asarray(rate)


def _without_surplus(bands: SubbandSchedule, load_mbps: Floats) -> SubbandSchedule:
    """Take each link out of its last subbands, as far as its load allows. That can only help the others."""
    subband, station = np.nonzero(bands.active != NO_LINK)
    order = np.argsort(bands.active[subband, station], kind="stable")
    subband = subband[order]
    station = station[order]
    link = bands.active[subband, station]
    carried = bands.carried[subband, station]
    # In parts of each link's own load, so that a weak link is not lost in the rounding of a strong one.
    part = np.minimum(carried / np.maximum(load_mbps[link], 1e-300), 2.0) * (load_mbps[link] > 0)
    before = np.cumsum(part) - part
    is_spare = (before - before[np.searchsorted(link, link)] >= 1 + 1e-8) | (part == 0)
    pattern = bands.active.copy()
    kept = bands.carried.copy()
    pattern[subband[is_spare], station[is_spare]] = NO_LINK
    kept[subband[is_spare], station[is_spare]] = 0.0
    return bands._replace(active=pattern, carried=kept)


def _exactly(
    component: InterferenceComponent,
    model: InterferenceModel,
    bands: SubbandSchedule,
    link_price: Floats,
    subbands: Subbands,
) -> ComponentSchedule:
    traffic = component.traffic
    useful = subbands.useful
    bands = bands._replace(
        carried=_exact_rates(component, model, bands.active) * _useful_time(component, bands, useful)
    )
    supply = bands.supply(len(component.links))
    rate_mbps = traffic.rates(supply)
    meets_guarantees = traffic.score(supply) > -math.inf
    if meets_guarantees:
        bands = _without_surplus(bands, traffic.crossing @ rate_mbps)
    return ComponentSchedule(component, bands, useful, rate_mbps, link_price, meets_guarantees)


def finished(
    component: InterferenceComponent,
    model: InterferenceModel,
    bands: SubbandSchedule,
    link_price: Floats,
    subbands: Subbands | None = None,
) -> ComponentSchedule:
    """A search only guesses at the weakest interferers. If that costs a guarantee, it goes on with the real sums."""
    subbands = subbands or Subbands(bands.segment, bands.time, np.ones(bands.active.shape))
    air = component.graph
    links = len(component.links)
    done = _exactly(component, model, bands, link_price, subbands)
    for _ in range(0 if component.is_complete else _MENDINGS):
        hoped = bands.supply(links)
        if done.meets_guarantees or np.any(hoped < _NEARLY * (component.traffic.crossing @ component.traffic.min_mbps)):
            break
        part = np.minimum(done.bands.supply(links) / np.maximum(hoped, 1e-300), 1.0)
        air = with_rates_cut(air, np.maximum(part, 0.5), _MENDING_MARGIN)
        search = grid_search(component._replace(graph=air), link_price, bands)
        search.lay(bands.state, subbands, bands.active.copy())
        search.insist()
        search.settle(2)
        bands = search.best
        link_price = search.price
        done = _exactly(component, model, bands, link_price, subbands)
    return done


def lost_parts(done: ComponentSchedule) -> Floats:
    """Per link, the part of its noise-only rate that interference takes."""
    component = done.component
    bands = done.bands
    alone = bands._replace(
        carried=_useful_time(component, bands, done.useful) * noise_limited_mbps(component.graph)[bands.active]
    )
    whole = alone.supply(len(component.links))
    kept: Floats = np.divide(bands.supply(len(whole)), whole, out=np.ones(len(whole)), where=whole > 0)
    return np.maximum(1 - kept, 0.0)
