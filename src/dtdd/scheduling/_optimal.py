"""The exact method: search the slot counts, and search slot by slot wherever their loads will not pack."""

import functools
import math

import numpy as np

from dtdd.model._arrays import DOWNLINK, UPLINK, Floats, Ints, Masks
from dtdd.model._fairness import pooled_score
from dtdd.scheduling._max_min import fairly
from dtdd.scheduling._problem import NO_COUNTS, Outcome, Problem, fixed_states, is_decided, switched_off
from dtdd.scheduling._slot_search import search_slots
from dtdd.scheduling.kernels._rules import Grid, Rules, derive
from dtdd.scheduling.kernels._search import Layout, search

# This much work is over in a moment, so it runs on the caller's thread. Only a search that needs more
# pays for a thread, on which it starts again.
_MOMENT = 2_000_000


def _directions_apart(problem: Problem) -> bool:
    """Whether both directions have traffic, but no piece in common, as under a pattern."""
    tree, anyone = problem.tree, np.bitwise_or.reduce(problem.grid.allowed, axis=0)
    in_both = (anyone & DOWNLINK != 0) & (anyone & UPLINK != 0)
    return not in_both.any() and len(set(tree.direction[tree.demand_mbps > 0].tolist())) == 2


def _each_direction(problem: Problem, hedge: bool) -> Outcome:
    """Two searches cost the sum of their sizes, where one over both costs the product."""
    tree, grid = problem.tree, problem.grid
    parts, weights = [], []
    for way, loads in enumerate((DOWNLINK, UPLINK)):
        own = problem._replace(
            tree=switched_off(tree, 1.0 * (tree.direction == way)), work_limit=problem.work_limit // 2
        )
        parts.append(search_frame(own.with_allowed(grid.allowed & np.uint8(loads)), hedge=hedge))
        weights.append(float(own.tree.weight.sum()))
    (down, up), work = (part.layout for part in parts), sum(part.work for part in parts)
    bounds = [part.bound for part in parts]
    bound = -math.inf if min(bounds) == -math.inf else pooled_score(problem.alpha, bounds, weights)
    if down is None or up is None:
        return Outcome(-math.inf, bound, None, work, 1)
    price = np.where([True, False, True, False], down.price, up.price)
    layout = Layout(down.rate_mbps + up.rate_mbps, down.state | up.state, down.backhaul + up.backhaul, price)
    return Outcome(pooled_score(problem.alpha, [part.value for part in parts], weights), bound, layout, work, 1)


def counts_in(state: Masks, rules: Rules, grid: Grid) -> Ints:
    """The symbols that each station spends in each of its states, as a search's warm start."""
    states = rules.state[:, :, None]
    return np.asarray(((state[:, None, :] == states) & (states > 0)) @ grid.length)


def _tightened(problem: Problem, rules: Rules, best: Outcome) -> Outcome:
    """A depth-first search that runs out of work proves little. Coarser ones that finish prove much more."""
    tree, grid, alpha, tolerance, work_limit, control = problem
    left, coarse = work_limit // 3, best.bound - best.value
    while best.layout and left > 0 and tolerance < (coarse := coarse / 2) < math.inf and not control.expired():
        warm = counts_in(best.layout.state, rules, grid)
        job = functools.partial(search, tree, grid, alpha, coarse, left, warm, False, control.stop)
        value, bound, work, finished, layout, unpacked_bounds, _ = control.run([job])[0]
        best = best._replace(value=value, layout=layout) if value > best.value else best
        best = best._replace(bound=min(best.bound, max(bound, *unpacked_bounds.tolist(), value)), work=best.work + work)
        left = left - work if finished else 0
    return best


def search_frame(problem: Problem, cutoff: float = -math.inf, warm: Ints = NO_COUNTS, hedge: bool = False) -> Outcome:
    """The best schedule that the grid allows, for any finite alpha."""
    tree, grid, alpha, tolerance, work_limit, control = problem

    def run(limit: int = work_limit) -> tuple[float, float, int, bool, Layout, Floats, Ints]:
        return search(tree, grid, alpha, tolerance, limit, warm, hedge, control.stop)

    result = run(min(work_limit, _MOMENT)) if len(tree.station) < 50_000 else None
    if (result is None or not result[3] or len(result[5])) and _directions_apart(problem):
        return _each_direction(problem, hedge)
    if result is None or (not result[3] and work_limit > _MOMENT):
        result = control.run([run])[0]
    value, bound, work, finished, layout, unpacked_bounds, unpacked_counts = result
    best = Outcome(value, bound, layout if value > -math.inf else None, work, 1)
    if len(unpacked_bounds):
        rules = derive(tree, grid, alpha)
        best = search_slots(problem, rules, best, unpacked_bounds, unpacked_counts)._replace(inner_solves=1)
    if not finished and work_limit > _MOMENT:
        best = _tightened(problem, derive(tree, grid, alpha), best)
    return best


def optimal(problem: Problem) -> Outcome:
    return fairly(problem, search_frame)


def inner_optimum(problem: Problem, cutoff: float = -math.inf) -> Outcome:
    """The best allocation on a grid that fixes who transmits. A tdm relay may still have to choose a side."""
    return fairly(problem, fixed_states if is_decided(problem.grid) else search_frame, cutoff)
