"""Guards and control signals as flows of their own, so that the exact method counts them.

Each station gets one overhead flow in each direction. Its rate is fixed and all but nothing, and its link is so slow
that it takes the station just the time that is lost. It also needs a slot on every hop, as HARQ-ACKs and grants do.
"""

import math
from typing import NamedTuple

import numpy as np

from dtdd.core._arrays import Floats, Ints, Masks
from dtdd.model._names import DL, SYMBOLS, TDM, UL
from dtdd.model.frame._nr_rules import HARQ_ACK, SSB, UL_GRANT
from dtdd.nr._signal_placement import signal_symbols
from dtdd.nr._timing_rules import (
    DU,
    MAX_K1_SLOTS,
    MAX_K2_SLOTS,
    MT,
    SIGNALS,
    StationTiming,
    carrier_of,
)
from dtdd.scheduling.isolated._problem import TreeProblem

OVERHEAD_RATE_TOLERANCE = 1e-7  # The fraction of the slowest link that an overhead flow's rate would take.
_TOKEN_SYMBOLS = 1e-4  # As good as none, and yet they need a slot.


class ProblemWithOverhead(NamedTuple):
    """A tree's problem with overhead flows added among its own."""

    problem: TreeProblem
    traffic_flows: Ints  # Where the tree's own flows now are.


def least_control_symbols(stations: StationTiming) -> Floats:
    """Return [stations, directions]: the least that the SSB and PRACH take of a period, in symbols of the whole band.

    They take least with the index that needs fewest slots, and behind the longest guard.
    """
    symbols = np.zeros((len(stations.parent), 2))
    longest_guard = np.maximum(stations.turnaround, carrier_of(stations.timing).guard_symbols or 0)
    for signal in stations.signals:
        by_option = signal_symbols(stations, signal, longest_guard[:, [MT if signal == SSB else DU]])
        symbols[:, SIGNALS.index(signal)] = by_option.min(axis=1, initial=SYMBOLS)
    return symbols


def control_symbols(stations: StationTiming, state: Masks, guard: Ints) -> Floats:
    """Return [stations, directions]: what the SSB and PRACH take of a period in some states, if they have a place."""
    symbols = np.zeros((len(stations.parent), 2))
    for signal in stations.signals:
        fits = stations.misplaced_slots(signal, state, guard) == 0
        least = signal_symbols(stations, signal, guard).min(axis=1, where=fits, initial=np.inf)
        symbols[:, SIGNALS.index(signal)] = np.where(fits.any(axis=1), least, 0.0)
    return symbols


def replies_force_guards(stations: StationTiming) -> bool:
    """Return whether k1 and k2 force runs of one mode to end, with guards cheaper than an idle slot between them."""
    max_guard = max(int(stations.turnaround.max()), carrier_of(stations.timing).guard_symbols or 0)
    return {HARQ_ACK, UL_GRANT} <= stations.rules and 2 * max_guard <= SYMBOLS


def min_runs(stations: StationTiming, is_relay: bool = False) -> int:
    """Return the fewest runs of each mode that a period needs at a station with traffic in both directions."""
    if not replies_force_guards(stations):
        return 1
    # An IAB-node has an uplink to fill either mode with, so only k2 limits its runs.
    max_transmit_slots = MAX_K2_SLOTS if is_relay else MAX_K1_SLOTS
    return math.ceil(stations.timing.slots / (MAX_K2_SLOTS + max_transmit_slots))


def min_guard_symbols(stations: StationTiming, alpha: float) -> Floats:
    """Return [stations, directions]: the symbols that each DU loses in a period, under any modes that keep the rules.

    A station with traffic in both modes must switch each way, in a long period more than once. None are counted where
    a pattern or a control slot may already have the gap, or where the fairness rule `alpha` may leave a flow out.
    """
    timing = stations.timing
    symbols = np.zeros((len(stations.parent), 2))
    if timing.pattern or not timing.allowed.all() or alpha < 1 or not stations.turnaround.any():
        return symbols
    du_has_traffic = stations.has_traffic[:, DU].copy()
    np.logical_or.at(du_has_traffic, stations.parent[1:], stations.has_traffic[1:, MT])
    has_both_directions = du_has_traffic[:, DL] & du_has_traffic[:, UL]
    is_relay = stations.parent >= 0
    is_tdm_relay = (stations.multiplexing == TDM) & is_relay

    # Outside tdm, an IAB-node's switch to transmit is its MT's turnaround, and any switch to receive is the DU's.
    switch_symbols = carrier_of(timing).guard_symbols or 0
    symbols[:, DL] = np.maximum(switch_symbols, np.where(is_tdm_relay, 0, stations.turnaround[:, MT]))
    symbols[:, UL] = np.maximum(switch_symbols, np.where(is_tdm_relay, 0, stations.turnaround[:, DU]))
    must_switch = has_both_directions[:, None] | (du_has_traffic & is_relay[:, None])
    symbols = np.minimum(symbols, SYMBOLS - 1) * must_switch
    symbols[has_both_directions & ~is_relay] *= min_runs(stations)
    symbols[has_both_directions & is_relay & ~is_tdm_relay] *= min_runs(stations, is_relay=True)

    # A donor with traffic in one direction must still pause for replies.
    for direction, rule, max_slots in ((UL, HARQ_ACK, MAX_K1_SLOTS), (DL, UL_GRANT, MAX_K2_SLOTS)):
        if rule in stations.rules and not du_has_traffic[0, direction]:
            pauses = math.ceil(timing.slots / (max_slots + 1))
            symbols[0, direction] = SYMBOLS * (pauses - 1) + _TOKEN_SYMBOLS
    return symbols


def add_overhead_flows(problem: TreeProblem, symbols: Floats, needs_slots: bool) -> ProblemWithOverhead:
    """Add overhead flows that take `symbols`, [stations, directions], from the stations' DUs.

    With `needs_slots`, every link must run in both directions, even if nothing is lost on it.
    """
    tree = problem.tree
    symbols = np.maximum(symbols, _TOKEN_SYMBOLS if needs_slots else 0.0)
    station, direction = np.nonzero(symbols)
    rate_mbps = OVERHEAD_RATE_TOLERANCE / max(tree.backhaul_cost.max(), tree.access_cost.max())
    weight = 1e3 * rate_mbps if problem.alpha == math.inf else 0.0  # Max-min divides by it.
    flows = len(tree.station)
    # A tree's flows stay sorted by station and direction.
    order = np.argsort(np.append(2 * tree.station + tree.direction, 2 * station + direction), kind="stable")
    new_index = np.argsort(order)

    def merge(of_traffic: Floats, of_overhead: Floats | float) -> Floats:
        return np.append(of_traffic, np.broadcast_to(of_overhead, len(station)))[order]

    merged = tree._replace(
        station=np.append(tree.station, station)[order],
        direction=np.append(tree.direction, direction)[order],
        link=new_index[np.append(tree.link, flows + np.arange(len(station)))][order],
        access_cost=merge(tree.access_cost, symbols[station, direction] / problem.grid.frame_symbols / rate_mbps),
        weight=merge(tree.weight, weight),
        min_mbps=merge(tree.min_mbps, rate_mbps),
        demand_mbps=merge(tree.demand_mbps, rate_mbps),
    )
    return ProblemWithOverhead(problem._replace(tree=merged), new_index[:flows])


def unavoidable_symbols(stations: StationTiming, alpha: float, more_runs: int = 0) -> Floats:
    """Return [stations, directions]: what guards and control signals take of a period, whatever the modes.

    The donor is charged for `more_runs` runs of each mode beyond the fewest.
    """
    symbols = min_guard_symbols(stations, alpha)
    symbols[0] *= 1 + more_runs / min_runs(stations)
    symbols += least_control_symbols(stations)
    if not {HARQ_ACK, UL_GRANT} <= stations.rules:
        # A link then need not run in the other direction, as these flows would make it.
        symbols[1:] *= stations.has_traffic[1:, MT]
    return symbols


def with_overheads(
    stations: StationTiming, problem: TreeProblem, scale: float = 1.0, more_runs: int = 0
) -> TreeProblem:
    """Add flows for the `unavoidable_symbols`, multiplied by `scale`."""
    symbols = scale * unavoidable_symbols(stations, problem.alpha, more_runs)
    return add_overhead_flows(problem, symbols, needs_slots=stations.rules >= {HARQ_ACK, UL_GRANT, *SIGNALS}).problem
