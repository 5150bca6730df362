"""Column generation with local search for its pricing: give a grid's activation sets the best widths, and seek more."""

import math

import numpy as np

from dtdd.core._arrays import Floats, Ints, Masks
from dtdd.radio.interference._graph import noise_limited_mbps
from dtdd.scheduling.coupled._column_generation import SUPPLY_TOLERANCE
from dtdd.scheduling.coupled._component import InterferenceComponent, SubbandSchedule
from dtdd.scheduling.coupled._first_order_master import FirstOrderMaster, SetPool
from dtdd.scheduling.coupled._grid import MAX_ENTRIES, CellLayout, new_cell_grid
from dtdd.scheduling.coupled._moves import NO_MOVES
from dtdd.scheduling.coupled._traffic import LEFTOVER_TOLERANCE, LinkTraffic
from dtdd.scheduling.coupled.kernels._cells import LINEAR, LinkPrices
from dtdd.scheduling.coupled.kernels._master import SetGroups, solve_master
from dtdd.scheduling.coupled.kernels._pricing import set_rates_mbps
from dtdd.scheduling.coupled.kernels._sweep import improve_grid

_HEADROOM = 1.04  # Over a guarantee, for a rough master's error and for the interferers that are only estimated.
_SETS_PER_FIRST_SET = 2
_RESTARTS_PER_ROUND = 3
_LAST_RESTARTS = 6
_MAX_ROWS = 500  # Links and segments. The master's time grows with the cube of this.


def can_reweight(component: InterferenceComponent) -> bool:
    """Whether a component is small enough for the master, and has exact rates for it."""
    return component.lists_all_pairs and len(component.links) + len(component.grid.length) <= _MAX_ROWS


def _distinct(segment: Ints, active: Ints) -> tuple[Ints, Ints]:
    """Each pair of a segment and an activation set once. They are sorted, which puts a link's subbands side by side."""
    keys = np.unique(np.column_stack([segment, active]), axis=0)
    return keys[:, 0].copy(), keys[:, 1:].copy()


def _best_widths(
    component: InterferenceComponent,
    traffic: LinkTraffic,
    incumbent: SubbandSchedule,
    segment: Ints,
    active: Ints,
    accuracy: float,
) -> tuple[SubbandSchedule, Floats]:
    """The best schedule from some activation sets, without those that get next to no time, and the link prices."""
    grid = component.grid
    links = len(component.links)
    stop_token = component.stop_token
    segments, group = np.unique(segment, return_inverse=True)
    groups = SetGroups(grid.length[segments] / grid.frame_symbols, np.empty((0, len(segments))), np.empty(0))
    rate_mbps = set_rates_mbps(component.graph, active)
    demand = traffic.demand_columns(traffic.score(incumbent.supply_mbps(links)))
    min_supply_mbps = SUPPLY_TOLERANCE * noise_limited_mbps(component.graph)
    (master,) = stop_token.run(
        [lambda: solve_master(demand, active, rate_mbps, group, groups, min_supply_mbps, accuracy, stop_token.flag)]
    )
    all_sets = SubbandSchedule(incumbent.state, segment, master.time, active, rate_mbps * master.time[:, None])
    supply_mbps = np.append(all_sets.supply_mbps(links), 1.0)  # The last is for NO_LINK.
    kept = np.flatnonzero((all_sets.carried_mbps > 30 * accuracy * supply_mbps[active]).any(axis=1))
    stretch = groups.time / np.maximum(np.bincount(group[kept], master.time[kept], len(segments)), 1e-300)
    time = master.time[kept] * stretch[group[kept]]
    subbands = SubbandSchedule(incumbent.state, segment[kept], time, active[kept], rate_mbps[kept] * time[:, None])
    return subbands, master.link_price


def _improved_sets(component: InterferenceComponent, subbands: SubbandSchedule, link_price: Floats, seed: int) -> Ints:
    """Each activation set after a local search at fixed prices."""
    layout = CellLayout(subbands.segment, np.ones(len(subbands.segment)), np.ones(subbands.active.shape))
    cells = new_cell_grid(subbands.state, layout, subbands.active.copy(), len(link_price))
    prices = LinkPrices(LINEAR, link_price, *np.zeros((7, len(link_price))))
    improve_grid(component.graph, cells, prices, NO_MOVES, seed, component.stop_token.flag)
    return cells.active


def _generate(
    component: InterferenceComponent, traffic: LinkTraffic, start: SubbandSchedule, rounds: int
) -> SubbandSchedule:
    links = len(component.links)
    segment, active = _distinct(start.segment, start.active)
    best = start
    best_value = traffic.score(start.supply_mbps(links))
    for number in range(rounds + 1):
        is_last = number == rounds or component.stop_token.expired()
        subbands, link_price = _best_widths(component, traffic, best, segment, active, 1e-8 if is_last else 1e-4)
        value = traffic.score(subbands.supply_mbps(links))
        if value > best_value or best_value == -math.inf:
            best = subbands
            best_value = value
        if is_last:
            break
        new_sets = _improved_sets(component, subbands, link_price, number)
        segment, active = _distinct(np.tile(subbands.segment, 2), np.vstack([subbands.active, new_sets]))
    return best


def _pool_of(component: InterferenceComponent, group: Ints, active: Ints) -> SetPool:
    return SetPool(group, active, set_rates_mbps(component.graph, active))


def _as_schedule(master: FirstOrderMaster, sets: Ints, state: Masks, segments: Ints) -> SubbandSchedule:
    """Some of the master's sets as a schedule, sorted so that a link's subbands are side by side.

    segments: [groups] the segment that each of its groups stands for.
    """
    pool = master.pool
    sets = sets[np.lexsort((*pool.active[sets].T[::-1], pool.group[sets]))]
    time = master.times_that_fill(sets)
    return SubbandSchedule(
        state, segments[pool.group[sets]], time, pool.active[sets], pool.rate_mbps[sets] * time[:, None]
    )


def reweight_roughly(
    component: InterferenceComponent, start: SubbandSchedule, link_price: Floats, rounds: int
) -> SubbandSchedule:
    """The best schedule in the same modes that some rounds find with the first-order master, at any size."""
    traffic = component.traffic
    grid = component.grid
    links = len(component.links)
    supply_mbps = start.supply_mbps(links)
    first_value = traffic.score(supply_mbps)
    segments, group = np.unique(start.segment, return_inverse=True)
    master = FirstOrderMaster(
        traffic._replace(min_mbps=traffic.min_mbps * _HEADROOM).demand_columns(first_value),
        grid.length[segments] / grid.frame_symbols,
        _pool_of(component, group, start.active),
        start.time,
        traffic.column_values(supply_mbps),
        link_price,
    )
    max_sets = min(_SETS_PER_FIRST_SET * len(start.time), MAX_ENTRIES // links)
    for number in range(rounds):
        if component.stop_token.expired():
            break
        master.improve(_RESTARTS_PER_ROUND)
        kept = master.sets_in_use(max_sets)
        subbands = _as_schedule(master, kept, start.state, segments)
        new_sets = _improved_sets(component, subbands, master.link_price, number)
        master.renew(kept, _pool_of(component, np.searchsorted(segments, subbands.segment), new_sets))
    for _ in range(2):  # The second time, without the sets that are too many.
        master.improve(_LAST_RESTARTS)
        master.renew(master.sets_in_use(max_sets))
    subbands = _as_schedule(master, master.sets_in_use(), start.state, segments)
    return subbands if traffic.score(subbands.supply_mbps(links)) > first_value else start


def reweight(component: InterferenceComponent, start: SubbandSchedule, rounds: int) -> SubbandSchedule:
    """The best schedule in the same modes that some rounds find, with what the fairness rule leaves idle handed out."""
    traffic = component.traffic
    links = len(component.links)
    best = _generate(component, traffic, start, rounds)
    value = traffic.score(best.supply_mbps(links))
    if value == -math.inf or not traffic.may_leave_idle():
        return best
    full = _generate(component, traffic.for_leftovers(best.supply_mbps(links)), best, rounds)
    return full if traffic.score(full.supply_mbps(links)) >= value - LEFTOVER_TOLERANCE else best
