"""The subproblem of the Lagrangian relaxation: a fractional knapsack at each site."""

from dtdd.core._arrays import Floats, Ints
from dtdd.core.kernels._tools import sort_by
from dtdd.runtime.jit._decorators import kernel


@kernel
def solve_knapsacks(
    first_link: Ints, profit: Floats, airtime: Floats, order: Ints, sort_key: Floats, share: Floats
) -> None:
    """At each site, maximise sum(profit * share) with sum(airtime * share) <= 1 and each share between 0 and 1.

    The greedy rule is exact: take the links that pay most for their airtime, until the frame is full. Links are sorted
    by site, and `first_link` is [sites + 1]. The rest are [links]: `share` is the result, and `order` and `sort_key`
    are scratch space.
    """
    for site in range(len(first_link) - 1):
        start = first_link[site]
        end = start
        for link in range(start, first_link[site + 1]):
            share[link] = 0.0
            if profit[link] > 0:
                order[end] = link
                sort_key[link] = airtime[link] / profit[link]
                end += 1
        sort_by(order, start, end, sort_key)
        airtime_left = 1.0
        for link in order[start:end]:
            share[link] = min(1.0, airtime_left / airtime[link])
            airtime_left -= airtime[link]
            if airtime_left <= 0:
                break
