"""The interference graph, and the only kernel code that turns its INRs into SINRs and rates."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dtdd.core._arrays import Floats, Ints
from dtdd.runtime.jit._decorators import inner

NO_LINK = -1


class InterferenceGraph(NamedTuple):
    """Directed links, sorted by parent from the donors down, and the pairs of them that interfere.

    An activation set names, for each station, the one link to a child that is on air, or NO_LINK.
    A seat is a transceiver, which serves one link at a time. Seat 2s is station s's. The backhaul of an sdm relay has
    seat 2s + 1 to itself.

    Solvers read the first five fields. They reach the others through this package's functions.
    """

    first_link: Ints  # [stations + 1]
    parent: Ints  # [links] a station
    child: Ints  # [links] a station, or -1 for a UE
    direction: Ints  # [links]
    child_seat: Ints  # [links] for a UE, the parent's seat
    noise_limited_mbps: Floats  # [links]
    snr: Floats  # [links] linear, less the Shannon loss
    mbps_per_nat: Floats  # [links]
    max_nats: Floats  # [links] the cap on ln(1 + SINR): the radio's own, or that of a carrier's peak
    unlisted_inr: Floats  # [links] what is charged for the interferers that are not listed
    first_pair: Ints  # [links + 1] the pairs in which each link is the interferer, strongest first
    victim: NDArray[np.uint32]  # [pairs]
    inr: Floats  # [pairs] linear
    first_step: Ints  # [links] with `end_step`, the link's MCS steps; none if its rate follows Shannon's formula
    end_step: Ints  # [links]
    step_sinr: Floats  # [steps] the least SINR for each
    step_nats: Floats  # [steps] what stands in for ln(1 + SINR) at each


@inner
def has_interference(graph: InterferenceGraph) -> bool:
    """Whether any pair of links interferes."""
    return len(graph.victim) > 0


@inner
def pairs_of(graph: InterferenceGraph, link: int) -> tuple[Any, Any]:
    """The first and the end of the pairs in which a link is the interferer. They are unsigned, which indexes faster."""
    return np.uint64(graph.first_pair[link]), np.uint64(graph.first_pair[link + 1])


@inner
def victim_of(graph: InterferenceGraph, pair: int) -> Any:
    """The link that suffers in a pair, as an unsigned number."""
    return graph.victim[pair]


@inner
def inr_of(graph: InterferenceGraph, pair: int) -> Any:
    """What the interferer of a pair adds to its victim's total INR."""
    return graph.inr[pair]


@inner
def add_interferer(graph: InterferenceGraph, link: int, sign: float, inr_sum: Floats) -> None:
    """Update every link's total INR [links] for a link that comes on air (`sign` 1) or goes off (-1)."""
    first, end = pairs_of(graph, link)
    for pair in range(first, end):
        inr_sum[graph.victim[pair]] += sign * graph.inr[pair]


@inner
def sum_inr(graph: InterferenceGraph, active: Ints, inr_sum: Floats) -> None:
    """Write every link's total INR [links] under an activation set [stations]."""
    for link in range(len(inr_sum)):
        inr_sum[link] = graph.unlisted_inr[link]
    for link in active:
        if link != NO_LINK:
            add_interferer(graph, link, 1.0, inr_sum)


@inner
def rate_mbps(graph: InterferenceGraph, link: int, inr_sum: float) -> float:
    """Full-band rate at SINR = SNR / (1 + inr_sum), all linear.

    It uses the link's MCS steps, or else Shannon's formula, up to the link's cap.
    """
    if inr_sum <= 0.0:
        return float(graph.noise_limited_mbps[link])
    sinr = graph.snr[link] / (1.0 + inr_sum)
    if len(graph.step_sinr) == 0 or graph.first_step[link] == graph.end_step[link]:
        return float(graph.mbps_per_nat[link] * min(math.log1p(sinr), graph.max_nats[link]))
    for step in range(graph.end_step[link] - 1, graph.first_step[link] - 1, -1):
        if sinr >= graph.step_sinr[step]:
            return float(graph.mbps_per_nat[link] * min(graph.step_nats[step], graph.max_nats[link]))
    return 0.0


@inner
def fade(graph: InterferenceGraph, link: int, clear_snr: float, rate_kept: float) -> None:
    """Give a link the SNR at which it keeps that part of its clear-sky Shannon rate, and at least its slowest MCS."""
    clear_nats = min(math.log1p(clear_snr), graph.max_nats[link])
    graph.snr[link] = clear_snr if rate_kept == 1.0 else math.expm1(min(clear_nats * rate_kept, 100.0))
    if graph.first_step[link] < graph.end_step[link]:
        graph.snr[link] = max(graph.snr[link], graph.step_sinr[graph.first_step[link]] * 1.000001)
    graph.noise_limited_mbps[link] = max(rate_mbps(graph, link, 1e-300), 1e-300)
