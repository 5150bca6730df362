"""Links that hear each other, and what one carries under interference."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dtdd.core._arrays import Floats, Ints
from dtdd.runtime.jit._decorators import inner

NO_LINK = -1


class InterferenceGraph(NamedTuple):
    """Links are sorted by parent, from the donors down. A pattern names, for each station, one link to a child or none.

    A seat holds one link at a time. Seat 2s is station s's, and an sdm relay's backhaul has 2s + 1 to itself.
    """

    first_link: Ints  # [stations + 1]
    parent: Ints  # [links] a station
    child: Ints  # A station, or -1 for a UE.
    direction: Ints
    child_seat: Ints  # At the child, or for a UE at the parent.
    alone_mbps: Floats  # With no interference.
    snr: Floats  # As a ratio.
    mbps_per_nat: Floats  # The rate is this times the rate model's units.
    unlisted_inr: Floats  # What is charged for the interferers that are not listed.
    first_victim: Ints  # [links + 1] the links that hear each, most harmed first ...
    victim: NDArray[np.uint32]
    inr: Floats  # ... and how loudly, as a ratio to their noise
    max_nats: float  # Units are ln(1 + SINR) up to this, ...
    first_step: Ints  # [links] ... unless the link has a range of steps.
    end_step: Ints
    step_sinr: Floats  # The least SINR for each number of units.
    step_nats: Floats


@inner
def rate_mbps(air: InterferenceGraph, link: int, heard: float) -> float:
    if heard <= 0.0:
        return float(air.alone_mbps[link])
    sinr = air.snr[link] / (1.0 + heard)
    if len(air.step_sinr) == 0 or air.first_step[link] == air.end_step[link]:
        return float(air.mbps_per_nat[link] * min(math.log1p(sinr), air.max_nats))
    for step in range(air.end_step[link] - 1, air.first_step[link] - 1, -1):
        if sinr >= air.step_sinr[step]:
            return float(air.mbps_per_nat[link] * air.step_nats[step])
    return 0.0


@inner
def sum_inr(air: InterferenceGraph, pattern: Ints, heard: Floats) -> None:
    """What every link would hear beside a pattern."""
    for link in range(len(heard)):
        heard[link] = air.unlisted_inr[link]
    for link in pattern:
        if link != NO_LINK:
            for entry in range(np.uint64(air.first_victim[link]), np.uint64(air.first_victim[link + 1])):
                heard[air.victim[entry]] += air.inr[entry]
