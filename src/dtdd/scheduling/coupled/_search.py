"""Which methods a component gets, and for how long."""

import math
from typing import NamedTuple

import numpy as np

from dtdd.core._arrays import Floats
from dtdd.model.frame._loads import ACCESS_SIDE
from dtdd.radio.interference._graph import noise_limited_mbps
from dtdd.scheduling.assembly._assemble import pooled_bound
from dtdd.scheduling.coupled._branch_and_price import branch_and_price
from dtdd.scheduling.coupled._component import InterferenceComponent, SubbandSchedule
from dtdd.scheduling.coupled._enumeration import enumerate_sets
from dtdd.scheduling.coupled._grid import coarse_cell_count, even_layout, resample
from dtdd.scheduling.coupled._local_search import GridSearch
from dtdd.scheduling.coupled._moves import MOVES_PER_STATION, MoveSampler
from dtdd.scheduling.coupled._reweighting import can_reweight, reweight, reweight_roughly
from dtdd.scheduling.coupled.bound._overheads import ComponentWithOverheads
from dtdd.scheduling.isolated._problem import DEFAULT_WORK

_EXACT_WORK_DIVISOR = 6  # Branch and price gets the work limit divided by this, which is about a second's worth.
_SETTLED_GAP = 5e-3  # If it ends further from its bound, the local search follows.
_MODE_ROUNDS = (4, 30)  # For the largest components, and for small ones.
_MOVES_IN_ALL = 6_000  # Between those sizes.
_REPAIR_ROUNDS = 8
_RESCUE_ROUNDS = 3
_REFINEMENT = 2
_REWEIGHTING_ROUNDS = 6
_ROUGH_ROUNDS = 8
_MIN_ROUGH_ROUNDS = 4  # Fewer gain next to nothing.
_LINKS_FOR_ALL_ROUNDS = 600
_MIN_LINKS_FOR_ROUGH = 100


class ComponentSearchResult(NamedTuple):
    """A component's best schedule, or None if the search found none, with the bound on any schedule's score."""

    subbands: SubbandSchedule | None
    bound: float
    link_price: Floats
    is_exact: bool = False
    is_cut_short: bool = False


def _starting_prices(component: InterferenceComponent) -> Floats:
    """The noise-limited link prices, with a little added to those that were free."""
    graph = component.graph
    capacity_mbps = noise_limited_mbps(graph)
    time_price = np.vstack([tree.ideal.price for tree in component.trees])
    at_parent = time_price[graph.parent, ACCESS_SIDE + graph.direction]
    at_ends = at_parent + np.where(graph.child >= 0, time_price[graph.child, graph.direction], 0.0)
    link_price = at_ends / capacity_mbps + 1e-12 * max(at_ends.max(), 1e-200) / capacity_mbps
    return link_price + 0.05 * component.traffic.cheapest_path_price(link_price)


def _rounds(component: InterferenceComponent, by_default: int, size: float = 1.0) -> int:
    """How many rounds the work limit buys, up to three times the default, if each costs `size` times the usual."""
    return round(by_default * min(component.effort / size, 3))


def _reweighted(component: InterferenceComponent, search: GridSearch) -> SubbandSchedule:
    """Column generation that ends with exact widths. With many links, the rounds before that are rough ones."""
    if len(component.links) < _MIN_LINKS_FOR_ROUGH or not search.is_feasible or component.traffic.may_leave_idle():
        return reweight(component, search.best, _rounds(component, _REWEIGHTING_ROUNDS))
    rough = reweight_roughly(component, search.best, search.link_price, _rounds(component, 2 * _ROUGH_ROUNDS))
    return reweight(component, rough, 0)


def _search_locally(
    component: InterferenceComponent, link_price: Floats, guard_symbols: int
) -> tuple[SubbandSchedule, Floats]:
    """Choose modes on a coarse grid, and then refine the subbands. Returns the schedule and the last link prices."""
    grid = component.grid
    links = len(component.links)
    effort = component.effort
    cells = coarse_cell_count(component)
    search = GridSearch(component, link_price)
    search.start_grid(component.noise_limited_state, even_layout(grid, cells, links))
    search.improve_sets(4, patience=2)
    sampler = MoveSampler(component, guard_symbols)
    if sampler.has_choice:
        default_rounds = np.clip(_MOVES_IN_ALL / MOVES_PER_STATION / len(grid.rule), *_MODE_ROUNDS)
        search.anneal_modes(sampler, round(effort * default_rounds))
    search.improve_sets(6, patience=1)
    if not can_reweight(component):
        search.rescue_drowned_links(_RESCUE_ROUNDS)
    if sampler.has_choice:
        search.repair_modes(sampler, _rounds(component, _REPAIR_ROUNDS))
    if not search.is_feasible:
        search.improve_sets(6, patience=2)
    if can_reweight(component):
        return _reweighted(component, search), search.link_price
    search.rescue_drowned_links(_RESCUE_ROUNDS)
    if search.is_far_from_feasible:
        return search.best, search.link_price
    if effort >= 0.5 or not search.is_feasible:
        layout = even_layout(grid, cells * _REFINEMENT, links)
        search.start_grid(search.best.state, layout, resample(search.best, layout))
        search.improve_sets(8, patience=3)
        search.rescue_drowned_links(_RESCUE_ROUNDS)
    rounds = _rounds(component, _ROUGH_ROUNDS, size=max(links / _LINKS_FOR_ALL_ROUNDS, 1))
    if rounds < _MIN_ROUGH_ROUNDS or not search.is_feasible:
        return search.best, search.link_price
    return reweight_roughly(component, search.best, search.link_price, rounds), search.link_price


def _idle(component: InterferenceComponent) -> ComponentSearchResult:
    stations = len(component.grid.rule)
    subbands = SubbandSchedule(
        state=component.noise_limited_state,
        segment=np.empty(0, np.int64),
        time=np.empty(0),
        active=np.empty((0, stations), np.int64),
        carried_mbps=np.empty((0, stations)),
    )
    return ComponentSearchResult(subbands, math.inf, np.empty(0))


def search_component(
    component: InterferenceComponent, chooses_modes: bool, guard_symbols: int
) -> ComponentSearchResult:
    """Schedule a component: by branch and price if its activation sets can be listed, and else by local search.

    chooses_modes: whether its grid allows all that the request does, so that a bound on it holds for the request.
    """
    links = len(component.links)
    if not links:  # The modes leave no flow a slot.
        return _idle(component)
    problem = component.trees[0].problem
    link_price = _starting_prices(component)
    noise_limited_bound = pooled_bound(problem.alpha, component.trees)
    charged, real_links = with_overheads = ComponentWithOverheads.of(component)
    is_overhead = charged.traffic.fixed_mbps > 0
    listing = enumerate_sets(charged.graph, charged.grid, is_overhead) if component.lists_all_pairs else None
    if listing is None:
        best, link_price = _search_locally(component, link_price, guard_symbols)
        return ComponentSearchResult(best, noise_limited_bound, link_price)
    work_limit = min(problem.work_limit, int(component.effort * DEFAULT_WORK)) // _EXACT_WORK_DIVISOR
    first_bound = noise_limited_bound if chooses_modes else math.inf
    exact = branch_and_price(charged, listing, with_overheads.prices_with(link_price), first_bound, work_limit)
    subbands = exact.subbands and with_overheads.subbands_without(exact.subbands)
    is_far_off = exact.bound > -math.inf and exact.bound - exact.value > max(_SETTLED_GAP, problem.tolerance)
    if exact.is_cut_short and is_far_off:
        local_best = _search_locally(component, link_price, guard_symbols)[0]
        # The local search pays no overheads, so it is charged about what they would cost.
        overhead_loss = 0.0 if component.overhead is None else float(component.overhead.sum(axis=1).max())
        if component.traffic.score(local_best.supply_mbps(links)) - overhead_loss > exact.value:
            subbands = local_best
    bound = exact.bound if chooses_modes or exact.bound == -math.inf else noise_limited_bound
    return ComponentSearchResult(subbands, bound, exact.link_price[real_links], True, exact.is_cut_short)
