"""The best rates on links whose throughputs are fixed.

On a tree that is water-filling, from the leaves up: each link lowers one level until its flows fit, and what
that leaves them is the most that they can have further up.
"""

import math

import numpy as np

from dtdd.core._arrays import Floats, Ints
from dtdd.core.kernels._tools import copy
from dtdd.runtime.jit._decorators import inner, kernel

_MAX_LOG_RATE = 70.0  # Past any that the limits on input allow.


@inner
def _rate_at(log_rate: float, min_mbps: float, max_mbps: float) -> float:
    return max(min(math.exp(min(log_rate, _MAX_LOG_RATE)), max_mbps), min_mbps)


@inner
def _total_mbps(flows: Ints, log_share: Floats, min_mbps: Floats, max_mbps: Floats, level: float) -> float:
    total = 0.0
    for flow in flows:
        total += _rate_at(log_share[flow] + level, min_mbps[flow], max_mbps[flow])
    return total


@inner
def _highest_level(flows: Ints, log_share: Floats, min_mbps: Floats, max_mbps: Floats, supply_mbps: float) -> float:
    """The highest level at which the flows fit the supply, by bisection."""
    below = np.inf
    above = -np.inf
    for flow in flows:
        below = min(below, -log_share[flow] - _MAX_LOG_RATE)
        above = max(above, _MAX_LOG_RATE - log_share[flow])
    while above - below > 1e-12 + 4e-16 * abs(above):
        middle = 0.5 * (below + above)
        if _total_mbps(flows, log_share, min_mbps, max_mbps, middle) <= supply_mbps:
            below = middle
        else:
            above = middle
    return below


@kernel
def water_fill(
    first_flow: Ints, flows: Ints, supply_mbps: Floats, log_share: Floats, min_mbps: Floats, demand_mbps: Floats
) -> Floats:
    """Each flow's rate [flows]: exp(log_share + level) at its tightest link, within its guarantee and its demand.

    Links are numbered from the donors down. `flows` lists the flows that cross each, from `first_flow` [links + 1].
    """
    rate_mbps = np.empty(len(demand_mbps))
    copy(demand_mbps, rate_mbps)
    for link in range(len(supply_mbps) - 1, -1, -1):
        crossing = flows[first_flow[link] : first_flow[link + 1]]
        wanted_mbps = 0.0
        for flow in crossing:
            wanted_mbps += rate_mbps[flow]
        if wanted_mbps <= supply_mbps[link]:
            continue
        if len(crossing) == 1 or supply_mbps[link] == 0.0:
            for flow in crossing:
                rate_mbps[flow] = supply_mbps[link]
        else:
            level = _highest_level(crossing, log_share, min_mbps, rate_mbps, supply_mbps[link])
            for flow in crossing:
                rate_mbps[flow] = _rate_at(log_share[flow] + level, min_mbps[flow], rate_mbps[flow])
    return rate_mbps
