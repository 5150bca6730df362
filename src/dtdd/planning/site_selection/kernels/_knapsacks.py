"""What each site could earn at given prices, if it could serve parts of points."""

from dtdd.core._arrays import Floats, Ints
from dtdd.core.kernels._tools import sort_by
from dtdd.runtime.jit._decorators import kernel


@kernel
def fill_sites(first: Ints, profit: Floats, airtime: Floats, order: Ints, key: Floats, taken: Floats) -> None:
    """Links are sorted by site. Each site takes those that pay most for their airtime, until its frame is full."""
    for site in range(len(first) - 1):
        start = end = first[site]
        for link in range(start, first[site + 1]):
            taken[link] = 0.0
            if profit[link] > 0:
                order[end] = link
                key[link] = airtime[link] / profit[link]
                end += 1
        sort_by(order, start, end, key)
        left = 1.0
        for link in order[start:end]:
            taken[link] = min(1.0, left / airtime[link])
            left -= airtime[link]
            if left <= 0:
                break
