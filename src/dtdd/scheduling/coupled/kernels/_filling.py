"""The best rates on links whose throughputs are fixed.

On a tree that is water-filling, from the leaves up: each link lowers one level until its flows fit, and what
that leaves them is the most that they can have further up.
"""

import math

import numpy as np

from dtdd.core._arrays import Floats, Ints
from dtdd.core.kernels._tools import copy
from dtdd.runtime.jit._decorators import inner, kernel

_WIDEST = 70.0  # The logarithm of a ratio past any that the limits on input allow.


@inner
def _total(flows: Ints, height: Floats, low: Floats, cap: Floats, level: float) -> float:
    total = 0.0
    for flow in flows:
        total += max(min(math.exp(min(height[flow] + level, _WIDEST)), cap[flow]), low[flow])
    return total


@inner
def _level(flows: Ints, height: Floats, low: Floats, cap: Floats, supply: float) -> float:
    """The highest level at which the flows fit."""
    below = np.inf
    above = -np.inf
    for flow in flows:
        below = min(below, -height[flow] - _WIDEST)
        above = max(above, _WIDEST - height[flow])
    while above - below > 1e-12 + 4e-16 * abs(above):
        middle = 0.5 * (below + above)
        below, above = (middle, above) if _total(flows, height, low, cap, middle) <= supply else (below, middle)
    return below


@kernel
def fill_links(first: Ints, flows: Ints, supply: Floats, height: Floats, low: Floats, demand: Floats) -> Floats:
    """A flow's rate is exp(height + level), within its limits. `flows` lists those on each link, from `first`."""
    cap = np.empty(len(demand))
    copy(demand, cap)
    for link in range(len(supply) - 1, -1, -1):
        own = flows[first[link] : first[link + 1]]
        wanted = 0.0
        for flow in own:
            wanted += cap[flow]
        if wanted <= supply[link]:
            continue
        if len(own) == 1 or supply[link] == 0.0:
            for flow in own:
                cap[flow] = supply[link]
        else:
            level = _level(own, height, low, cap, supply[link])
            for flow in own:
                cap[flow] = max(min(math.exp(min(height[flow] + level, _WIDEST)), cap[flow]), low[flow])
    return cap
