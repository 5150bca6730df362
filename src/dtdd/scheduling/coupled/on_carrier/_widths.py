"""The best widths for a small component's activation sets, in fixed modes and with what guards leave of each."""

import math
from typing import NamedTuple

import numpy as np

from dtdd.core._arrays import Floats, Ints, Masks
from dtdd.radio.interference._graph import noise_limited_mbps
from dtdd.scheduling.coupled._column_generation import SUPPLY_TOLERANCE
from dtdd.scheduling.coupled._component import InterferenceComponent, SubbandSchedule
from dtdd.scheduling.coupled._enumeration import sets_in_modes
from dtdd.scheduling.coupled._first_order_master import SetPool
from dtdd.scheduling.coupled._grid import CellLayout, useful_part
from dtdd.scheduling.coupled.kernels._master import SetGroups, solve_master
from dtdd.scheduling.coupled.kernels._pricing import best_sets, set_rates_mbps

_ACCURACY = 1e-4
_SETTLED_GAP = 5e-4
_MAX_ROUNDS = 20
_NEW_SETS_PER_SEGMENT = 30
_THINNING = 0.7  # The part of the sets that each try at a simpler schedule keeps.
_THINNING_LOSS = 1e-3  # The score that all of them together may cost.


class Widths(NamedTuple):
    """Times for some activation sets, with their score and the link prices."""

    pool: SetPool
    time: Floats
    value: float
    link_price: Floats

    def as_schedule(self, state: Masks, segments: Ints) -> SubbandSchedule:
        """The sets as subbands. `segments` has the segment that each group stands for."""
        order = np.argsort(self.pool.group, kind="stable")
        group, active, rate_mbps = self.pool.take(order)
        time = self.time[order]
        return SubbandSchedule(state, segments[group], time, active, rate_mbps * time[:, None])


def best_widths(component: InterferenceComponent, pool: SetPool, group_time: Floats) -> Widths:
    """Share each group's time among its sets."""
    traffic = component.traffic
    alone_mbps = noise_limited_mbps(component.graph)
    groups = SetGroups(group_time, np.empty((0, len(group_time))), np.empty(0))
    master = solve_master(
        traffic.demand_columns(0.0), pool.active, pool.rate_mbps, pool.group, groups, SUPPLY_TOLERANCE * alone_mbps,
        _ACCURACY, component.stop_token.flag,
    )  # fmt: skip
    time = master.time * (group_time / np.maximum(np.bincount(pool.group, master.time), 1e-300))[pool.group]
    supply_mbps = np.bincount(pool.active.ravel() + 1, (pool.rate_mbps * time[:, None]).ravel(), len(alone_mbps) + 1)
    return Widths(pool, time, traffic.score(np.asarray(supply_mbps[1:], float)), master.link_price)


def with_fewer_sets(component: InterferenceComponent, widths: Widths) -> Widths:
    """About as good a schedule from fewer sets. An interior-point method spreads time over all that would do."""
    group_time = np.asarray(np.bincount(widths.pool.group, widths.time), float)
    min_value = widths.value - _THINNING_LOSS
    while True:
        longest_first = np.argsort(-widths.time, kind="stable")
        longest_in_group = longest_first[np.unique(widths.pool.group[longest_first], return_index=True)[1]]
        kept = np.union1d(longest_first[: int(_THINNING * len(longest_first))], longest_in_group)
        if len(kept) == len(longest_first):
            return widths
        thinner = best_widths(component, widths.pool.take(kept), group_time)
        if not thinner.value >= min_value:
            return widths
        widths = thinner


class WidthSolver:
    """Finds the best schedule in given modes, among all activation sets. It lists each mode vector's only once."""

    def __init__(self, component: InterferenceComponent) -> None:
        self._component = component
        self._listed: dict[bytes, tuple[Ints, Floats]] = {}

    def _sets(self, state: Masks) -> tuple[Ints, Floats]:
        if state.tobytes() not in self._listed:
            active = sets_in_modes(self._component.graph, state)
            self._listed[state.tobytes()] = (active, set_rates_mbps(self._component.graph, active))
        return self._listed[state.tobytes()]

    def _pool(self, state: Masks, segments: CellLayout) -> SetPool:
        graph = self._component.graph
        active, rate_mbps = zip(*(self._sets(state[:, segment]) for segment in segments.segment), strict=True)
        group = np.repeat(np.arange(len(active)), list(map(len, active)))
        all_active = np.vstack(active)
        return SetPool(group, all_active, np.vstack(rate_mbps) * useful_part(graph, all_active, segments.useful[group]))

    def solve(self, state: Masks, segments: CellLayout, link_price: Floats, cutoff: float) -> Widths | None:
        """Column generation from some prices, with one cell for each segment. None if it does not beat `cutoff`."""
        pool = self._pool(state, segments)
        groups = np.arange(len(segments.time))
        first_set = np.searchsorted(pool.group, np.arange(len(groups) + 1))
        chosen = np.empty(0, np.int64)
        widths = None
        bound = math.inf
        for _ in range(_MAX_ROUNDS):
            best, revenue = best_sets(first_set, pool.active, pool.rate_mbps, link_price, groups, _NEW_SETS_PER_SEGMENT)
            bound = min(bound, self._component.traffic.bound(link_price, float(segments.time @ revenue[:, 0])))
            if bound <= cutoff or (widths and bound - widths.value < _SETTLED_GAP):
                break
            chosen = np.union1d(chosen, best)
            widths = best_widths(self._component, pool.take(chosen), segments.time)
            link_price = widths.link_price
        return widths if widths and widths.value > cutoff else None
