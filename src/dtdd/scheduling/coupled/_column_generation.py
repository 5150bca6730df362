"""Column generation: solve the master over all activation sets, by bringing in those that its prices favour.

Whatever sets the master has, the best listed set at its prices bounds what any schedule can carry. So every round
gives a true bound.
"""

import math
from typing import NamedTuple

import numpy as np

from dtdd.core._arrays import Floats, Ints
from dtdd.radio.interference._graph import noise_limited_mbps
from dtdd.radio.interference.kernels._graph import NO_LINK
from dtdd.scheduling.coupled._component import InterferenceComponent
from dtdd.scheduling.coupled._enumeration import ActivationSets
from dtdd.scheduling.coupled._traffic import LinkTraffic
from dtdd.scheduling.coupled.kernels._master import MasterSolution, SetGroups, solve_master
from dtdd.scheduling.coupled.kernels._pricing import best_sets

SUPPLY_TOLERANCE = 1e-7  # Of a link's capacity.
_MAX_ROUNDS = 60
_NEW_SETS_PER_VECTOR = 3
_PYTHON_WORK_PER_ROUND = 6_000


class MasterState(NamedTuple):
    """Where a run of column generation ended, and where the next can start."""

    bound: float
    value: float  # The score of the master's times. It is a schedule's only if the counts are whole.
    sets: Ints  # The master's activation sets, by their numbers in the listing.
    time: Floats  # [sets] as a part of the frame
    counts: Floats  # [all vectors] how many segments have each
    link_price: Floats
    reduced_cost: Floats  # [all vectors] the revenue that is lost for each segment that has the vector
    max_revenue: float  # The largest sum of price times supply that any schedule has.


class CountLimits(NamedTuple):
    """Counts of some mode vectors: `fixed`, or else any that fit their classes and keep `rows` @ counts <= `limit`."""

    vectors: Ints
    fixed: Floats | None
    rows: Floats
    limit: Floats


def _not_among(values: Ints, ordered: Ints) -> Ints:
    return np.compress(np.searchsorted(ordered, values) == np.searchsorted(ordered, values, side="right"), values)


class ColumnGeneration:
    """Solves a component's master within limits on its counts, as often as asked, and adds up the work."""

    def __init__(self, component: InterferenceComponent, listing: ActivationSets) -> None:
        self.listing = listing
        self.stop_token = component.stop_token
        self.work = 0
        self.class_sizes = np.bincount(listing.segment_class).astype(float)
        self._min_supply_mbps = SUPPLY_TOLERANCE * noise_limited_mbps(component.graph)

    def supply_mbps(self, sets: Ints, time: Floats) -> Floats:
        """What each link carries when some activation sets get these parts of the frame."""
        links = self.listing.active[sets] - NO_LINK
        carried_mbps = self.listing.rate_mbps[sets] * time[:, None]
        return np.asarray(np.bincount(links.ravel(), carried_mbps.ravel(), len(self._min_supply_mbps) + 1)[1:], float)

    def _groups(self, limits: CountLimits) -> SetGroups:
        time = self.listing.time[limits.vectors]
        if limits.fixed is not None:
            return SetGroups(time * limits.fixed, np.empty((0, len(time))), np.empty(0))
        in_class = self.listing.vector_class[limits.vectors] == np.arange(len(self.class_sizes))[:, None]
        # Two rows that pin a sum between them leave the solver no interior, unless they give a little.
        limit = np.concatenate([self.class_sizes, limits.limit + 1e-6])
        return SetGroups(time, np.vstack([in_class, limits.rows]), limit)

    def _price(self, vectors: Ints, link_price: Floats) -> tuple[Ints, Floats]:
        """The pricing step: each vector's best sets, and their revenue per unit of time."""
        listing = self.listing
        self.work += int((listing.first_set[vectors + 1] - listing.first_set[vectors]).sum()) // 4
        return best_sets(
            listing.first_set, listing.active, listing.rate_mbps, link_price, vectors, _NEW_SETS_PER_VECTOR
        )

    def _max_revenue(self, limits: CountLimits, master: MasterSolution, best_revenue: Floats) -> tuple[float, Floats]:
        """The most that any schedule within the limits earns at the link prices, and each vector's reduced cost."""
        per_segment = best_revenue * self.listing.time[limits.vectors]
        if limits.fixed is not None:
            return float(per_segment @ limits.fixed), np.zeros(len(per_segment))
        vector_class = self.listing.vector_class[limits.vectors]
        branch_price = master.count_price[len(self.class_sizes) :]
        per_segment = per_segment - branch_price @ limits.rows
        best_in_class = np.zeros(len(self.class_sizes))
        np.maximum.at(best_in_class, vector_class, per_segment)
        max_revenue = float(best_in_class @ self.class_sizes + branch_price @ limits.limit)
        return max_revenue, best_in_class[vector_class] - per_segment

    def _state_of(
        self,
        traffic: LinkTraffic,
        limits: CountLimits,
        sets: Ints,
        group: Ints,
        master: MasterSolution,
        best_revenue: Floats,
    ) -> MasterState:
        """One round's result, with its own bound. The sets' times are stretched to fill each vector's segments."""
        vectors = limits.vectors
        counts = np.zeros(len(self.listing.time))
        counts[vectors] = master.counts if limits.fixed is None else limits.fixed
        reduced_cost = np.full(len(counts), np.inf)
        max_revenue, reduced_cost[vectors] = self._max_revenue(limits, master, best_revenue)
        used_time = np.maximum(np.bincount(group, master.time, len(vectors)), 1e-300)
        stretch = self.listing.time[vectors] * counts[vectors] / used_time
        time = master.time * stretch[group]
        return MasterState(
            bound=traffic.bound(master.link_price, max_revenue),
            value=traffic.score(self.supply_mbps(sets, time)),
            sets=sets,
            time=time,
            counts=counts,
            link_price=master.link_price,
            reduced_cost=reduced_cost,
            max_revenue=max_revenue,
        )

    def solve(
        self, traffic: LinkTraffic, limits: CountLimits, start: MasterState, cutoff: float, accuracy: float
    ) -> MasterState:
        """Generate columns until the bound is within `accuracy` of the value, or at or below `cutoff`.

        The bound of `start` must hold within the limits.
        """
        listing = self.listing
        groups = self._groups(limits)
        group_of = np.full(len(listing.time), -1)
        group_of[limits.vectors] = np.arange(len(limits.vectors))
        inherited = start.sets[group_of[listing.vector_of(start.sets)] >= 0]
        sets = np.union1d(inherited, self._price(limits.vectors, start.link_price)[0])
        state = start
        for _ in range(_MAX_ROUNDS):
            group = group_of[listing.vector_of(sets)]
            estimate = state.bound
            master = solve_master(
                traffic.demand_columns(estimate),
                listing.active[sets],
                listing.rate_mbps[sets],
                group,
                groups,
                self._min_supply_mbps,
                accuracy / 4,
                self.stop_token.flag,
            )
            self.work += master.work + _PYTHON_WORK_PER_ROUND
            best, revenue = self._price(limits.vectors, master.link_price)
            latest = self._state_of(traffic, limits, sets, group, master, revenue[:, 0])
            state = latest._replace(bound=min(state.bound, latest.bound))
            new_sets = _not_among(best[revenue > master.group_price[:, None] * (1 + accuracy / 4)], sets)
            is_stuck = not len(new_sets) and traffic.has_same_columns(estimate, state.bound)
            if is_stuck or state.bound <= max(cutoff, state.value + accuracy):
                break
            if state.value > -math.inf and self.stop_token.expired():
                break
            sets = np.union1d(sets, new_sets)
        if limits.fixed is not None:
            return state
        is_used = state.time > 1e-5 * state.time.max()
        return state._replace(sets=state.sets[is_used], time=state.time[is_used])
