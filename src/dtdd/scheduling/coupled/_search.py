"""Which methods a component gets, and for how long."""

import math
from typing import NamedTuple

import numpy as np

from dtdd.core._arrays import Floats, Masks
from dtdd.model._fairness import pooled_score
from dtdd.model.frame._loads import ACCESS_SIDE
from dtdd.radio.interference._graph import noise_limited_mbps
from dtdd.scheduling.coupled._branch_and_price import branch_and_price
from dtdd.scheduling.coupled._component import InterferenceComponent, SubbandSchedule
from dtdd.scheduling.coupled._enumeration import listing_of
from dtdd.scheduling.coupled._grid import GridSearch, cells_wanted, even_subbands, sampled
from dtdd.scheduling.coupled._moves import ModeMoves
from dtdd.scheduling.coupled._reweighting import MOST_ROWS, reweighted
from dtdd.scheduling.isolated._problem import DEFAULT_WORK

_EXACT_PART = 6  # The exact search gets the work limit divided by this, which is about a second's worth.
_SETTLED_GAP = 5e-3  # An exact search that ends further from its bound is followed by the grid search.
_MOVES_PER_STATION = 12
_MODE_ROUNDS = (4, 30)  # For the largest components, and for small ones.
_MOVES_IN_ALL = 6_000  # Between those sizes.
_MENDING_ROUNDS = 8
_FINER = 2
_REWEIGHTINGS = 6


class ComponentSearchResult(NamedTuple):
    bands: SubbandSchedule | None
    bound: float
    link_price: Floats
    is_exact: bool = False
    is_cut_short: bool = False


def blind_state(component: InterferenceComponent) -> Masks:
    return np.vstack([placed.state for placed in component.trees])


def _blind_prices(component: InterferenceComponent) -> Floats:
    """The link prices without interference, with a little added to those that were free."""
    air = component.graph
    traffic = component.traffic
    price = np.vstack([placed.ideal.price for placed in component.trees])
    ends = price[air.parent, ACCESS_SIDE + air.direction] + np.where(
        air.child >= 0, price[air.child, air.direction], 0.0
    )
    link_price = ends / noise_limited_mbps(air) + 1e-12 * max(ends.max(), 1e-200) / noise_limited_mbps(air)
    return link_price + 0.05 * traffic.cheapest_path(link_price)


def _blind_bound(component: InterferenceComponent) -> float:
    weights = [float(placed.donor_tree.tree.weight.sum()) for placed in component.trees]
    return pooled_score(component.traffic.alpha, [placed.outcome.bound for placed in component.trees], weights)


def effort_of(component: InterferenceComponent) -> float:
    """The work limit, as a multiple of the usual one."""
    return component.trees[0].problem.work_limit / component.default_work


def grid_search(
    component: InterferenceComponent, link_price: Floats, bands: SubbandSchedule | None = None
) -> GridSearch:
    rate_mbps = np.concatenate([placed.rate_mbps for placed in component.trees])[component.is_on]
    if bands is not None:
        rate_mbps = component.traffic.rates(bands.supply(len(link_price)))
    return GridSearch(component, link_price, rate_mbps, component.trees[0].problem.stop_token)


def _on_grid(
    component: InterferenceComponent, link_price: Floats, guard_symbols: int
) -> tuple[SubbandSchedule, Floats]:
    grid = component.grid
    links = len(component.links)
    effort = effort_of(component)
    search = grid_search(component, link_price)
    cells = cells_wanted(component)
    search.lay(blind_state(component), even_subbands(grid, cells, links))
    search.settle(4, patience=2)
    moves = ModeMoves(component, guard_symbols, _MOVES_PER_STATION)
    usual_rounds = np.clip(_MOVES_IN_ALL / _MOVES_PER_STATION / len(grid.rule), *_MODE_ROUNDS)
    if moves.has_any and (rounds := round(effort * usual_rounds)):
        search.choose_modes(moves, rounds)
    search.settle(6, patience=1)
    search.mend_modes(moves, round(_MENDING_ROUNDS * min(effort, 3)) * moves.has_any)
    if search.value == -math.inf:
        search.settle(6, patience=2)
    if component.is_complete and links + len(grid.length) <= MOST_ROWS:
        return _reweighted(component, search.best, round(_REWEIGHTINGS * min(effort, 3))), search.price
    if effort >= 0.5 or search.value == -math.inf:
        subbands = even_subbands(grid, cells * _FINER, links)
        search.lay(search.best.state, subbands, sampled(search.best, subbands))
        search.settle(8, patience=3)
    return search.best, search.price


def _reweighted(component: InterferenceComponent, bands: SubbandSchedule, rounds: int) -> SubbandSchedule:
    traffic = component.traffic
    control = component.trees[0].problem.stop_token
    links = len(component.links)
    bands = reweighted(component, traffic, bands, rounds, control)
    if (value := traffic.score(bands.supply(links))) == -math.inf or not traffic.may_leave_idle():
        return bands
    full = reweighted(component, traffic.holding(traffic.rates(bands.supply(links))), bands, rounds, control)
    return full if traffic.score(full.supply(links)) >= value - 3e-5 else bands


def search_component(component: InterferenceComponent, is_free: bool, guard_symbols: int) -> ComponentSearchResult:
    """`is_free` says that the component's grid allows all that the request does, so that its bound is the request's."""
    problem = component.trees[0].problem
    links = len(component.links)
    link_price = _blind_prices(component)
    bound = _blind_bound(component)
    listing = listing_of(component.graph, component.grid) if component.is_complete else None
    if listing is None:
        best, link_price = _on_grid(component, link_price, guard_symbols)
        return ComponentSearchResult(best, bound, link_price)
    work_limit = min(problem.work_limit, int(effort_of(component) * DEFAULT_WORK)) // _EXACT_PART
    start = bound if is_free else math.inf
    found = branch_and_price(
        component, listing, blind_state(component), link_price, start, problem.tolerance, work_limit, problem.stop_token
    )
    bands = found.bands
    if (
        found.bound > -math.inf
        and found.is_cut_short
        and found.bound - found.value > max(_SETTLED_GAP, problem.tolerance)
    ):
        other = _on_grid(component, link_price, guard_symbols)[0]
        bands = other if component.traffic.score(other.supply(links)) > found.value else bands
    bound = found.bound if is_free or found.bound == -math.inf else bound
    return ComponentSearchResult(bands, bound, found.link_price, True, found.is_cut_short)
