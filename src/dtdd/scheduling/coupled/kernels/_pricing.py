"""The pricing problem of column generation: what activation sets carry, and which have most value at link prices."""

import numpy as np

from dtdd.core._arrays import Floats, Ints
from dtdd.core.kernels._tools import fill
from dtdd.radio.interference.kernels._graph import NO_LINK, InterferenceGraph, rate_mbps, sum_inr
from dtdd.runtime.jit._decorators import kernel


@kernel
def set_rates_mbps(graph: InterferenceGraph, active: Ints) -> Floats:
    """The full-band rate of each link in each activation set, and 0 where there is none. Both are [sets, stations]."""
    rates = np.empty(active.shape)
    inr_sum = np.empty(len(graph.direction))
    fill(rates, 0.0)
    for i in range(len(active)):
        sum_inr(graph, active[i], inr_sum)
        for station in range(active.shape[1]):
            link = active[i, station]
            if link != NO_LINK:
                rates[i, station] = rate_mbps(graph, link, inr_sum[link])
    return rates


@kernel
def best_sets(
    first_set: Ints, active: Ints, rates_mbps: Floats, link_price: Floats, vectors: Ints, count: int
) -> tuple[Ints, Floats]:
    """For each of some mode vectors, its `count` activation sets with the largest sum of price times rate.

    Returns their numbers and those sums, both [vectors, count], best first. Each vector's sets start at `first_set`.
    """
    best = np.empty((len(vectors), count), np.int64)
    best_value = np.empty((len(vectors), count))
    fill(best_value, -np.inf)
    for row in range(len(vectors)):
        fill(best[row], first_set[vectors[row]])
        for i in range(first_set[vectors[row]], first_set[vectors[row] + 1]):
            value = 0.0
            for station in range(active.shape[1]):
                value += link_price[active[i, station]] * rates_mbps[i, station]  # With no link, the rate is 0.
            rank = count
            while rank > 0 and value > best_value[row, rank - 1]:
                if rank < count:
                    best[row, rank] = best[row, rank - 1]
                    best_value[row, rank] = best_value[row, rank - 1]
                rank -= 1
            if rank < count:
                best[row, rank] = i
                best_value[row, rank] = value
    return best, best_value
