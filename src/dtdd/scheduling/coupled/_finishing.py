"""From a search's strips to what goes on air: in order, on the carrier, at exact rates, and no more than is needed."""

import functools
import math
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from dtdd.core._arrays import Floats, Ints, Masks
from dtdd.model.frame._timing import Timing
from dtdd.model.schedule._layout import Grants
from dtdd.radio.interference._inr import Block, Hearing
from dtdd.radio.interference.kernels._graph import NO_LINK
from dtdd.scheduling.coupled._component import Bands, District
from dtdd.scheduling.coupled._grid import Strips
from dtdd.scheduling.coupled._search import grid_search
from dtdd.scheduling.coupled.kernels._pricing import pattern_rates
from dtdd.scheduling.isolated.kernels._order import choose_order

_ORDER_WORK = 3_000_000
_MENDINGS = 4
_MENDING_MARGIN = 0.985
_NEARLY = 0.8  # A search that ends further from a guarantee is past mending.


class Finished(NamedTuple):
    district: District
    bands: Bands
    useful: Floats  # [strips, stations] the part of each strip that guards leave
    rate_mbps: Floats  # [flows that are on]
    link_price: Floats
    meets_guarantees: bool


def tree_grants(district: District, bands: Bands) -> list[Grants]:
    """Per tree, the pieces in which each of its links runs."""
    air = district.air
    paths = district.traffic.paths
    pieces = bands.state.shape[1]
    strip, station = np.nonzero(bands.pattern != NO_LINK)
    link, piece = np.divmod(np.unique(bands.pattern[strip, station] * pieces + bands.piece[strip]), pieces)
    flow_of = np.zeros(len(air.way), np.int64)
    flow_of[np.maximum.reduceat(paths.indices, paths.indptr[:-1])] = district.is_on
    found = []
    first_station = 0
    first_flow = 0
    for tree in (placed.problem.tree for placed in district.trees):
        stations = len(tree.parent)
        own = slice(*np.searchsorted(link, air.first_link[[first_station, first_station + stations]]))
        child = air.child[link[own]]
        flow = np.clip(flow_of[link[own]] - first_flow, 0, len(tree.link) - 1)
        number = np.where(child >= 0, 2 * (child - first_station) + air.way[link[own]], 2 * stations + tree.link[flow])
        order = np.argsort(number, kind="stable")
        found.append(Grants(number[order], piece[own][order], np.ones(len(order))))
        first_station = first_station + stations
        first_flow = first_flow + len(tree.link)
    return found


def in_order(district: District, bands: Bands, timing: Timing, order: str) -> Bands:
    """All trees share one order, so delay is judged on the largest."""
    grants = tree_grants(district, bands)
    largest = max(range(len(grants)), key=lambda i: len(grants[i].link))
    tree = district.trees[largest].problem.tree
    rule = district.grid.rule
    place, _ = choose_order(
        tree, rule, bands.state, grants[largest], timing.span_slots, timing.kind, order == "delay", _ORDER_WORK
    )
    state: Masks = np.empty_like(bands.state)
    state[:, place] = bands.state
    moved = bands._replace(state=state, piece=place[bands.piece])
    return moved.taken(np.argsort(moved.piece, kind="stable"))


def _useful_time(district: District, bands: Bands, useful: Floats) -> Floats:
    """[strips, stations], for the link that each station has on."""
    child = district.air.child[bands.pattern]
    at_child = np.where(child >= 0, np.take_along_axis(useful, np.maximum(child, 0), axis=1), 1.0)
    return np.asarray(bands.time[:, None] * np.minimum(useful, at_child) * (bands.pattern != NO_LINK))


def _listen(
    district: District, hearing: Hearing, on_air: csr_array, rate: Floats, station_of: Ints, block: Block
) -> None:
    heard = on_air[block.others].T @ block.inr.T
    mine = on_air[block.victims].tocoo()
    victim = block.victims[mine.row]
    rate[mine.col, station_of[victim]] = hearing.quality.capacity_mbps(victim, heard[mine.col, mine.row] * (1 + 1e-9))


def _exact_rates(district: District, hearing: Hearing, pattern: Ints) -> Floats:
    """With every pair counted, listed or not."""
    if district.is_complete:
        return pattern_rates(district.air, pattern)
    strip, station = np.nonzero(pattern != NO_LINK)
    shape = (len(hearing.links.way), len(pattern))
    station_of = np.zeros(len(hearing.links.way), np.int64)
    on_air = csr_array((np.ones(len(strip)), (district.links[pattern[strip, station]], strip)), shape)
    station_of[district.links] = district.air.parent
    rate = district.air.alone_mbps[pattern] * (pattern != NO_LINK)
    hearing.each(functools.partial(_listen, district, hearing, on_air, rate, station_of))
    return np.asarray(rate)


def _without_surplus(bands: Bands, load_mbps: Floats) -> Bands:
    """Take each link out of its last strips, as far as its load allows. That can only help the others."""
    strip, station = np.nonzero(bands.pattern != NO_LINK)
    order = np.argsort(bands.pattern[strip, station], kind="stable")
    strip = strip[order]
    station = station[order]
    link = bands.pattern[strip, station]
    carried = bands.carried[strip, station]
    # In parts of each link's own load, so that a weak link is not lost in the rounding of a strong one.
    part = np.minimum(carried / np.maximum(load_mbps[link], 1e-300), 2.0) * (load_mbps[link] > 0)
    before = np.cumsum(part) - part
    is_spare = (before - before[np.searchsorted(link, link)] >= 1 + 1e-8) | (part == 0)
    pattern = bands.pattern.copy()
    kept = bands.carried.copy()
    pattern[strip[is_spare], station[is_spare]] = NO_LINK
    kept[strip[is_spare], station[is_spare]] = 0.0
    return bands._replace(pattern=pattern, carried=kept)


def _exactly(district: District, hearing: Hearing, bands: Bands, link_price: Floats, strips: Strips) -> Finished:
    traffic = district.traffic
    useful = strips.useful
    bands = bands._replace(
        carried=_exact_rates(district, hearing, bands.pattern) * _useful_time(district, bands, useful)
    )
    supply = bands.supply(len(district.links))
    rate_mbps = traffic.rates(supply)
    meets_guarantees = traffic.score(supply) > -math.inf
    if meets_guarantees:
        bands = _without_surplus(bands, traffic.crossing @ rate_mbps)
    return Finished(district, bands, useful, rate_mbps, link_price, meets_guarantees)


def finished(
    district: District, hearing: Hearing, bands: Bands, link_price: Floats, strips: Strips | None = None
) -> Finished:
    """A search only guesses at the weakest interferers. If that costs a guarantee, it goes on with the real sums."""
    strips = strips or Strips(bands.piece, bands.time, np.ones(bands.pattern.shape))
    air = district.air
    links = len(district.links)
    done = _exactly(district, hearing, bands, link_price, strips)
    for _ in range(0 if district.is_complete else _MENDINGS):
        hoped = bands.supply(links)
        if done.meets_guarantees or np.any(hoped < _NEARLY * (district.traffic.crossing @ district.traffic.min_mbps)):
            break
        part = np.minimum(done.bands.supply(links) / np.maximum(hoped, 1e-300), 1.0)
        air = air._replace(unit_mbps=air.unit_mbps * np.maximum(part, 0.5) * _MENDING_MARGIN)
        search = grid_search(district._replace(air=air), link_price, bands)
        search.lay(bands.state, strips, bands.pattern.copy())
        search.insist()
        search.settle(2)
        bands = search.best
        link_price = search.price
        done = _exactly(district, hearing, bands, link_price, strips)
    return done


def lost_parts(done: Finished) -> Floats:
    """Per link, the part of its noise-only rate that interference takes."""
    district = done.district
    bands = done.bands
    alone = bands._replace(carried=_useful_time(district, bands, done.useful) * district.air.alone_mbps[bands.pattern])
    whole = alone.supply(len(district.links))
    kept: Floats = np.divide(bands.supply(len(whole)), whole, out=np.ones(len(whole)), where=whole > 0)
    return np.maximum(1 - kept, 0.0)
