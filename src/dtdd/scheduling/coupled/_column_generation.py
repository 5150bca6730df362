"""Solve the master over all listed patterns, by bringing in those that its prices favour.

Whatever patterns the master has, the best listed pattern at its prices bounds what any schedule can carry. So
every round gives a true bound.
"""

import math
from typing import NamedTuple

import numpy as np

from dtdd.core._arrays import Floats, Ints
from dtdd.radio.interference._graph import noise_limited_mbps
from dtdd.radio.interference.kernels._graph import NO_LINK
from dtdd.runtime._stop import StopToken
from dtdd.scheduling.coupled._component import InterferenceComponent
from dtdd.scheduling.coupled._enumeration import ActivationSets
from dtdd.scheduling.coupled._traffic import LinkTraffic
from dtdd.scheduling.coupled.kernels._master import Groups, Solution, solve_master
from dtdd.scheduling.coupled.kernels._pricing import best_patterns

_MOST_ROUNDS = 60
_NEW_PER_VECTOR = 3
_PYTHON_WORK = 6_000
SUPPLY_TOLERANCE = 1e-7  # Of a link's capacity.


class MasterState(NamedTuple):
    """Where generation ended, and where the next can start."""

    bound: float
    value: float  # The score of the master's times. It is a schedule's only if the counts are whole.
    patterns: Ints  # Numbers in the listing.
    time: Floats
    counts: Floats  # [all vectors]
    link_price: Floats
    regret: Floats  # [all vectors] how much less the prices can collect for each segment that has the vector
    paid: float


class CountLimits(NamedTuple):
    """Counts of some vectors: either `fixed`, or any that fit their classes and keep `rows` @ counts <= `limit`."""

    vectors: Ints
    fixed: Floats | None
    rows: Floats
    limit: Floats


def _not_among(values: Ints, ordered: Ints) -> Ints:
    return np.compress(np.searchsorted(ordered, values) == np.searchsorted(ordered, values, side="right"), values)


class ColumnGeneration:
    def __init__(self, component: InterferenceComponent, listing: ActivationSets, control: StopToken) -> None:
        self.listing = listing
        self.control = control
        self.work = 0
        self.segments = np.bincount(listing.class_of).astype(float)
        self._crumb_mbps = SUPPLY_TOLERANCE * noise_limited_mbps(component.graph)

    def vector_of(self, patterns: Ints) -> Ints:
        return np.searchsorted(self.listing.first, patterns, side="right") - 1

    def supply(self, patterns: Ints, time: Floats) -> Floats:
        links = self.listing.pattern[patterns] - NO_LINK
        carried = self.listing.rate[patterns] * time[:, None]
        return np.asarray(np.bincount(links.ravel(), carried.ravel(), len(self._crumb_mbps) + 1)[1:], float)

    def _groups(self, limits: CountLimits) -> Groups:
        time = self.listing.time[limits.vectors]
        kind = self.listing.kind[limits.vectors]
        if limits.fixed is not None:
            return Groups(time * limits.fixed, np.empty((0, len(time))), np.empty(0))
        in_class = kind == np.arange(len(self.segments))[:, None]
        # Two rows that pin a sum between them leave the solver no interior, unless they give a little.
        return Groups(time, np.vstack([in_class, limits.rows]), np.concatenate([self.segments, limits.limit + 1e-6]))

    def _best(self, vectors: Ints, link_price: Floats) -> tuple[Ints, Floats]:
        listing = self.listing
        self.work += int((listing.first[vectors + 1] - listing.first[vectors]).sum()) // 4
        return best_patterns(listing.first, listing.pattern, listing.rate, link_price, vectors, _NEW_PER_VECTOR)

    def _collected(self, limits: CountLimits, found: Solution, best_worth: Floats) -> tuple[float, Floats]:
        """The most that any schedule within the limits carries at the link prices, and each vector's regret."""
        worth = best_worth * self.listing.time[limits.vectors]
        kind = self.listing.kind[limits.vectors]
        if limits.fixed is not None:
            return float(worth @ limits.fixed), np.zeros(len(worth))
        row_price = found.row_price[len(self.segments) :]
        best = np.zeros(len(self.segments))
        worth = worth - row_price @ limits.rows
        np.maximum.at(best, kind, worth)
        return float(best @ self.segments + row_price @ limits.limit), best[kind] - worth

    def solve(
        self, traffic: LinkTraffic, limits: CountLimits, start: MasterState, cutoff: float, accuracy: float
    ) -> MasterState:
        """Ends early once the bound is at or below `cutoff`. The bound of `start` must hold within the limits."""
        listing = self.listing
        vectors = limits.vectors
        groups = self._groups(limits)
        group_of = np.full(len(listing.kind), -1)
        group_of[vectors] = np.arange(len(vectors))
        kept = start.patterns[group_of[self.vector_of(start.patterns)] >= 0]
        patterns = np.union1d(kept, self._best(vectors, start.link_price)[0])
        last = start._replace(value=-math.inf)
        level = start.bound
        for _ in range(_MOST_ROUNDS):
            group = group_of[self.vector_of(patterns)]
            found = solve_master(
                traffic.demand(level), listing.pattern[patterns], listing.rate[patterns], group, groups,
                self._crumb_mbps, accuracy / 4, self.control.flag,
            )  # fmt: skip
            self.work += found.work + _PYTHON_WORK
            best, worth = self._best(vectors, found.link_price)
            paid, own_regret = self._collected(limits, found, worth[:, 0])
            count = np.zeros(len(group_of))
            regret = np.full(len(group_of), np.inf)
            count[vectors] = found.counts if limits.fixed is None else limits.fixed
            regret[vectors] = own_regret
            room = (
                listing.time[vectors]
                * count[vectors]
                / np.maximum(np.bincount(group, found.time, len(vectors)), 1e-300)
            )
            time = found.time * room[group]
            value = traffic.score(self.supply(patterns, time))
            level = traffic.bound(found.link_price, paid)
            last = MasterState(min(last.bound, level), value, patterns, time, count, found.link_price, regret, paid)
            new = _not_among(best[worth > found.group_price[:, None] * (1 + accuracy / 4)], patterns)
            is_stuck = not len(new) and (traffic.alpha != math.inf or level >= last.bound)
            if (
                last.bound <= max(cutoff, value + accuracy)
                or is_stuck
                or (value > -math.inf and self.control.expired())
            ):
                break
            patterns = np.union1d(patterns, new)
            level = last.bound
        is_used = last.time > 1e-5 * last.time.max()
        return last._replace(patterns=last.patterns[is_used], time=last.time[is_used]) if limits.fixed is None else last
