"""What listed patterns carry, and which are worth most."""

import numpy as np

from dtdd.core._arrays import Floats, Ints
from dtdd.core.kernels._tools import fill
from dtdd.radio.interference.kernels._graph import NO_LINK, InterferenceGraph, rate_mbps, sum_inr
from dtdd.runtime.jit._decorators import kernel


@kernel
def pattern_rates(air: InterferenceGraph, patterns: Ints) -> Floats:
    """[patterns, stations]"""
    rate = np.empty(patterns.shape)
    heard = np.empty(len(air.direction))
    fill(rate, 0.0)
    for i in range(len(patterns)):
        sum_inr(air, patterns[i], heard)
        for station in range(patterns.shape[1]):
            if patterns[i, station] != NO_LINK:
                rate[i, station] = rate_mbps(air, patterns[i, station], heard[patterns[i, station]])
    return rate


@kernel
def best_patterns(
    first: Ints, patterns: Ints, rate: Floats, price: Floats, groups: Ints, count: int
) -> tuple[Ints, Floats]:
    """For each of some groups of listed patterns, the `count` that are worth most at link prices, and their worth."""
    best = np.empty((len(groups), count), np.int64)
    worth = np.empty((len(groups), count))
    fill(worth, -np.inf)
    for row in range(len(groups)):
        fill(best[row], first[groups[row]])
        for i in range(first[groups[row]], first[groups[row] + 1]):
            total = 0.0
            for station in range(patterns.shape[1]):
                total += price[patterns[i, station]] * rate[i, station]  # Where there is no link, the rate is 0.
            at = count
            while at > 0 and total > worth[row, at - 1]:
                if at < count:
                    best[row, at] = best[row, at - 1]
                    worth[row, at] = worth[row, at - 1]
                at -= 1
            if at < count:
                best[row, at] = i
                worth[row, at] = total
    return best, worth
