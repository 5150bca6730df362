"""Which methods a district gets, and for how long."""

import math
from typing import NamedTuple

import numpy as np

from dtdd.core._arrays import Floats, Masks
from dtdd.model._fairness import pooled_score
from dtdd.model.frame._loads import ACCESS_SIDE
from dtdd.scheduling.coupled._branch_and_price import exact
from dtdd.scheduling.coupled._component import Bands, District
from dtdd.scheduling.coupled._enumeration import listing_of
from dtdd.scheduling.coupled._grid import GridSearch, cells_wanted, even_strips, sampled
from dtdd.scheduling.coupled._moves import ModeMoves
from dtdd.scheduling.coupled._reweighting import MOST_ROWS, reweighted
from dtdd.scheduling.isolated._problem import DEFAULT_WORK

_EXACT_PART = 6  # The exact search gets the work limit divided by this, which is about a second's worth.
_SETTLED_GAP = 5e-3  # An exact search that ends further from its bound is followed by the grid search.
_MOVES_PER_STATION = 12
_MODE_ROUNDS = (4, 30)  # For the largest districts, and for small ones.
_MOVES_IN_ALL = 6_000  # Between those sizes.
_MENDING_ROUNDS = 8
_FINER = 2
_REWEIGHTINGS = 6


class Searched(NamedTuple):
    bands: Bands | None
    bound: float
    link_price: Floats
    is_exact: bool = False
    is_cut_short: bool = False


def blind_state(district: District) -> Masks:
    return np.vstack([placed.state for placed in district.trees])


def _blind_prices(district: District) -> Floats:
    """The link prices without interference, with a little added to those that were free."""
    air = district.air
    traffic = district.traffic
    price = np.vstack([placed.ideal.price for placed in district.trees])
    ends = price[air.parent, ACCESS_SIDE + air.way] + np.where(air.child >= 0, price[air.child, air.way], 0.0)
    link_price = ends / air.alone_mbps + 1e-12 * max(ends.max(), 1e-200) / air.alone_mbps
    return link_price + 0.05 * traffic.cheapest_path(link_price)


def _blind_bound(district: District) -> float:
    weights = [float(placed.cell.tree.weight.sum()) for placed in district.trees]
    return pooled_score(district.traffic.alpha, [placed.found.bound for placed in district.trees], weights)


def effort_of(district: District) -> float:
    """The work limit, as a multiple of the usual one."""
    return district.trees[0].problem.work_limit / district.usual_work


def grid_search(district: District, link_price: Floats, bands: Bands | None = None) -> GridSearch:
    rate_mbps = np.concatenate([placed.rate_mbps for placed in district.trees])[district.is_on]
    if bands is not None:
        rate_mbps = district.traffic.rates(bands.supply(len(link_price)))
    return GridSearch(district, link_price, rate_mbps, district.trees[0].problem.control)


def _on_grid(district: District, link_price: Floats, guard_symbols: int) -> tuple[Bands, Floats]:
    grid = district.grid
    links = len(district.links)
    effort = effort_of(district)
    search = grid_search(district, link_price)
    cells = cells_wanted(district)
    search.lay(blind_state(district), even_strips(grid, cells, links))
    search.settle(4, patience=2)
    moves = ModeMoves(district, guard_symbols, _MOVES_PER_STATION)
    usual_rounds = np.clip(_MOVES_IN_ALL / _MOVES_PER_STATION / len(grid.rule), *_MODE_ROUNDS)
    if moves.has_any and (rounds := round(effort * usual_rounds)):
        search.choose_modes(moves, rounds)
    search.settle(6, patience=1)
    search.mend_modes(moves, round(_MENDING_ROUNDS * min(effort, 3)) * moves.has_any)
    if search.value == -math.inf:
        search.settle(6, patience=2)
    if district.is_complete and links + len(grid.length) <= MOST_ROWS:
        return _reweighted(district, search.best, round(_REWEIGHTINGS * min(effort, 3))), search.price
    if effort >= 0.5 or search.value == -math.inf:
        strips = even_strips(grid, cells * _FINER, links)
        search.lay(search.best.state, strips, sampled(search.best, strips))
        search.settle(8, patience=3)
    return search.best, search.price


def _reweighted(district: District, bands: Bands, rounds: int) -> Bands:
    traffic = district.traffic
    control = district.trees[0].problem.control
    links = len(district.links)
    bands = reweighted(district, traffic, bands, rounds, control)
    if (value := traffic.score(bands.supply(links))) == -math.inf or not traffic.may_leave_idle():
        return bands
    full = reweighted(district, traffic.holding(traffic.rates(bands.supply(links))), bands, rounds, control)
    return full if traffic.score(full.supply(links)) >= value - 3e-5 else bands


def search_district(district: District, is_free: bool, guard_symbols: int) -> Searched:
    """`is_free` says that the district's grid allows all that the request does, so that its bound is the request's."""
    problem = district.trees[0].problem
    links = len(district.links)
    link_price = _blind_prices(district)
    bound = _blind_bound(district)
    listing = listing_of(district.air, district.grid) if district.is_complete else None
    if listing is None:
        best, link_price = _on_grid(district, link_price, guard_symbols)
        return Searched(best, bound, link_price)
    work_limit = min(problem.work_limit, int(effort_of(district) * DEFAULT_WORK)) // _EXACT_PART
    start = bound if is_free else math.inf
    found = exact(
        district, listing, blind_state(district), link_price, start, problem.tolerance, work_limit, problem.control
    )
    bands = found.bands
    if (
        found.bound > -math.inf
        and found.is_cut_short
        and found.bound - found.value > max(_SETTLED_GAP, problem.tolerance)
    ):
        other = _on_grid(district, link_price, guard_symbols)[0]
        bands = other if district.traffic.score(other.supply(links)) > found.value else bands
    bound = found.bound if is_free or found.bound == -math.inf else bound
    return Searched(bands, bound, found.link_price, True, found.is_cut_short)
