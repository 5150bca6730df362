"""Links that hear each other, and what each carries in a pattern."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dtdd._jit import inner, kernel
from dtdd.kernels._tools import fill
from dtdd.model._arrays import Floats, Ints

NO_LINK = -1


class Air(NamedTuple):
    """Links are sorted by parent, from the donors down. A pattern names, for each station, one link to a child or none.

    A seat holds one link at a time. Seat 2s is station s's, and an sdm relay's backhaul has 2s + 1 to itself.
    """

    first_link: Ints  # [stations + 1]
    parent: Ints  # [links] a station
    child: Ints  # A station, or -1 for a UE.
    way: Ints
    seat: Ints  # At the child, or for a UE at the parent.
    alone_mbps: Floats  # With no interference.
    snr: Floats  # As a ratio.
    unit_mbps: Floats  # The rate is this times the rate model's units.
    floor: Floats  # What is charged for the interferers that are not listed.
    first_victim: Ints  # [links + 1] the links that hear each, most harmed first ...
    victim: NDArray[np.uint32]
    inr: Floats  # ... and how loudly, as a ratio to their noise
    most_units: float  # Units are ln(1 + SINR) up to this, ...
    first_step: Ints  # [links] ... unless the link has a range of steps.
    end_step: Ints
    step_sinr: Floats  # The least SINR for each number of units.
    step_units: Floats


@inner
def rate_of(air: Air, link: int, heard: float) -> float:
    if heard <= 0.0:
        return float(air.alone_mbps[link])
    sinr = air.snr[link] / (1.0 + heard)
    if len(air.step_sinr) == 0 or air.first_step[link] == air.end_step[link]:
        return float(air.unit_mbps[link] * min(math.log1p(sinr), air.most_units))
    for step in range(air.end_step[link] - 1, air.first_step[link] - 1, -1):
        if sinr >= air.step_sinr[step]:
            return float(air.unit_mbps[link] * air.step_units[step])
    return 0.0


@inner
def hear_pattern(air: Air, pattern: Ints, heard: Floats) -> None:
    """What every link would hear beside a pattern."""
    for link in range(len(heard)):
        heard[link] = air.floor[link]
    for link in pattern:
        if link != NO_LINK:
            for entry in range(np.uint64(air.first_victim[link]), np.uint64(air.first_victim[link + 1])):
                heard[air.victim[entry]] += air.inr[entry]


@kernel
def pattern_rates(air: Air, patterns: Ints) -> Floats:
    """[patterns, stations]"""
    rate, heard = np.empty(patterns.shape), np.empty(len(air.way))
    fill(rate, 0.0)
    for i in range(len(patterns)):
        hear_pattern(air, patterns[i], heard)
        for station in range(patterns.shape[1]):
            if patterns[i, station] != NO_LINK:
                rate[i, station] = rate_of(air, patterns[i, station], heard[patterns[i, station]])
    return rate


@kernel
def best_patterns(
    first: Ints, patterns: Ints, rate: Floats, price: Floats, groups: Ints, count: int
) -> tuple[Ints, Floats]:
    """For each of some groups of listed patterns, the `count` that are worth most at link prices, and their worth."""
    best, worth = np.empty((len(groups), count), np.int64), np.empty((len(groups), count))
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
                    best[row, at], worth[row, at] = best[row, at - 1], worth[row, at - 1]
                at -= 1
            if at < count:
                best[row, at], worth[row, at] = i, total
    return best, worth
