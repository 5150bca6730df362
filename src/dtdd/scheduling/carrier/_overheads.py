"""Guards and control signals as flows of their own, so that the exact method counts them.

Each station gets one such flow each way. Its rate is fixed and all but nothing, and its link is so slow that it takes
the station just the time that is lost. It also needs a slot on every hop, as acknowledgements and grants do.
"""

import math
from typing import NamedTuple

import numpy as np

from dtdd.core._arrays import Floats, Ints
from dtdd.model._names import DL, SYMBOLS, TDM, UL
from dtdd.model.frame._nr_rules import ACK, GRANT, reserved_blocks
from dtdd.model.network._tree import Tree
from dtdd.nr._timing_rules import (
    LEAST_SIGNAL_SYMBOLS,
    MOST_ACK_SLOTS,
    MOST_GRANT_SLOTS,
    SIGNALS,
    StationTiming,
    carrier_of,
)
from dtdd.scheduling.isolated._problem import Problem

OVERHEAD_RATE_TOLERANCE = 1e-7  # The part of the slowest backhaul that such a flow takes.
_A_SLOT = 1e-4  # Symbols that are as good as none, and yet need a slot.


class ProblemWithOverhead(NamedTuple):
    problem: Problem
    real: Ints  # Where the tree's own flows now are.


def control_symbols(stations: StationTiming) -> Floats:
    """[stations, ways] of the whole band in a period, at the least: in the shortest segment, and behind a guard."""
    timing = stations.timing
    nr = carrier_of(stations.timing)
    part = [reserved_blocks(nr, signal) / nr.blocks * (signal in stations.kept) for signal in SIGNALS]
    shortest = [timing.length[timing.first_symbol == 0].min(), timing.length.min()]
    guard = np.maximum(stations.turn, nr.guard_symbols or 0)
    return np.asarray(np.maximum(shortest - guard, LEAST_SIGNAL_SYMBOLS) * part / stations.control_periods)


def counts_runs(stations: StationTiming) -> bool:
    """Whether replies force runs to end, and guards are then cheaper than an idle slot between them."""
    longest = max(int(stations.turn.max()), carrier_of(stations.timing).guard_symbols or 0)
    return {ACK, GRANT} <= stations.kept and 2 * longest <= SYMBOLS


def fewest_runs(stations: StationTiming, is_relay: bool = False) -> int:
    """Of each mode in a period, with traffic both ways. A relay has an uplink to fill either mode with."""
    longest = MOST_GRANT_SLOTS + (MOST_GRANT_SLOTS if is_relay else MOST_ACK_SLOTS)
    return math.ceil(stations.timing.slots / longest) if counts_runs(stations) else 1


def least_guard_symbols(stations: StationTiming, alpha: float) -> Floats:
    """[stations, ways] that the access side loses in a period, under any modes that keep the rules.

    A station with traffic in both states must turn each way, in a long period more than once. None are counted
    where a pattern or a control slot may already have the gap, or where the fairness rule may leave a flow out.
    """
    timing = stations.timing
    tree_carries = stations.carries
    symbols = np.zeros((len(stations.rule), 2))
    plain = carrier_of(timing).guard_symbols or 0
    if timing.pattern or not timing.allowed.all() or alpha < 1 or not stations.turn.any():
        return symbols
    serves = tree_carries[:, 1].copy()
    np.logical_or.at(serves, stations.parent[1:], tree_carries[1:, 0])
    is_relay = stations.parent >= 0
    is_tdm = (stations.rule == TDM) & (stations.parent >= 0)
    both = serves[:, DL] & serves[:, UL]
    symbols[:, DL] = np.maximum(plain, stations.turn[:, 0] * ~is_tdm)
    symbols[:, UL] = np.maximum(plain, stations.turn[:, 1] * ~is_tdm)
    symbols = np.minimum(symbols, SYMBOLS - 1) * np.where(both[:, None], 1, serves & is_relay[:, None])
    symbols[both & ~is_relay] *= fewest_runs(stations)
    symbols[both & is_relay & ~is_tdm] *= fewest_runs(stations, is_relay=True)
    for direction, rule, longest in ((UL, ACK, MOST_ACK_SLOTS), (DL, GRANT, MOST_GRANT_SLOTS)):
        if (
            rule in stations.kept and not serves[0, direction]
        ):  # A donor with traffic one way must still pause for replies.
            symbols[0, direction] = SYMBOLS * (math.ceil(timing.slots / (longest + 1)) - 1) + _A_SLOT
    return symbols


def with_overhead(problem: Problem, symbols: Floats, needs_slots: bool) -> ProblemWithOverhead:
    """With `needs_slots`, every link must run both ways even if nothing is lost on it."""
    tree = problem.tree
    symbols = np.maximum(symbols, _A_SLOT * needs_slots)
    station, direction = np.nonzero(symbols)
    rate_mbps = OVERHEAD_RATE_TOLERANCE / max(tree.backhaul_cost.max(), tree.access_cost.max())
    count = len(tree.station)
    order = np.argsort(np.append(2 * tree.station + tree.direction, 2 * station + direction), kind="stable")
    place = np.argsort(order)

    def merged(own: Floats | Ints, added: Floats | Ints | float) -> Floats:
        return np.append(own, np.broadcast_to(added, len(station)))[order]

    added = Tree(
        *tree[:3],
        station=np.append(tree.station, station)[order],
        direction=np.append(tree.direction, direction)[order],
        link=place[np.append(tree.link, count + np.arange(len(station)))][order],
        access_cost=merged(tree.access_cost, symbols[station, direction] / problem.grid.frame_symbols / rate_mbps),
        weight=merged(tree.weight, 1e3 * rate_mbps if problem.alpha == math.inf else 0.0),  # Max-min divides by it.
        min_mbps=merged(tree.min_mbps, rate_mbps),
        demand_mbps=merged(tree.demand_mbps, rate_mbps),
    )
    return ProblemWithOverhead(problem._replace(tree=added), place[:count])
