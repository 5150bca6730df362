"""The flows on a set of links: their best rates for a given supply, and what link prices prove about them."""

import math
from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_array, csr_array

from dtdd.core._arrays import Bools, Floats, Ints
from dtdd.core._errors import InputError
from dtdd.core.kernels._sparse import CompressedMatrix
from dtdd.model._fairness import score_from, score_of
from dtdd.scheduling.coupled.kernels._master import DemandColumns
from dtdd.scheduling.coupled.kernels._water_filling import water_fill

_FAR_SHORT = 0.8  # Of a link's guarantees.
_MAX_FAR_SHORT_LINKS = 10
LEFTOVER_TOLERANCE = 3e-5  # The score that handing out idle time may cost.
_MAX_HOPS = 20_000_000  # Over all flows.
_LOG_SCALE_RANGE = 5.0
_MARGIN = 1 + 1e-5  # The master keeps its rows only to its accuracy, so it is asked for a little more.


def crossing_of(upstream: Ints, access: Ints) -> csr_array:
    """The matrix [links, flows] that has 1 where a flow crosses a link.

    upstream: [links] the next link toward the donor, or -1. access: [flows] each one's link to its UE.
    """
    links = [access]
    flows = [np.arange(len(access))]
    hops = 0
    while len(links[-1]):
        above = upstream[links[-1]]
        links.append(above[above >= 0])
        flows.append(flows[-1][above >= 0])
        hops += len(above)
        if hops > _MAX_HOPS:
            raise InputError(
                f"the flows take over {_MAX_HOPS:,} hops in all, past the limit for coupling; split the network."
            )
    link = np.concatenate(links)
    flow = np.concatenate(flows)
    return csr_array((np.ones(len(link)), (link, flow)), shape=(len(upstream), len(access)))


def for_kernel(matrix: csc_array | csr_array) -> CompressedMatrix:
    """A matrix that is stored by columns, or the transpose of one that is stored by rows."""
    return CompressedMatrix(matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64), matrix.data)


def load_matrix(demand: DemandColumns) -> csc_array:
    """[links, columns] the Mb/s that one unit of each of the master's columns puts on each link."""
    start, links, mbps = demand.on_links
    return csc_array((mbps, links, start), (len(demand.fixed_mbps), len(demand.weight)))


class LinkTraffic(NamedTuple):
    """Flows, the links that they cross, and the fairness rule that they are judged by."""

    crossing: csr_array  # [links, flows] 1 where a flow crosses a link. Links come from the donors down.
    paths: csr_array  # The same, transposed.
    weight: Floats
    min_mbps: Floats
    demand_mbps: Floats
    bottleneck_mbps: Floats  # No schedule gives a flow more.
    alpha: float
    fixed_mbps: Floats  # [links] a load that is no flow's, on links that no flow crosses

    @property
    def guaranteed_mbps(self) -> Floats:
        """What each link must carry: its flows' guarantees, or its fixed load."""
        return np.asarray(self.crossing @ self.min_mbps + self.fixed_mbps)

    def best_rates_mbps(self, supply_mbps: Floats) -> Floats:
        """The best rates that fit the links' supplies, or where the guarantees do not fit, rates that miss them."""
        exponent = 1.0 if self.alpha == math.inf else 1 / max(self.alpha, 1e-6)
        first_flow = self.crossing.indptr.astype(np.int64)
        flows = self.crossing.indices.astype(np.int64)
        log_share = exponent * np.log(self.weight)
        return water_fill(first_flow, flows, supply_mbps, log_share, self.min_mbps, self.demand_mbps)

    def score(self, supply_mbps: Floats) -> float:
        """The score of the best rates within the links' supplies, or minus infinity if a guarantee does not fit."""
        if np.any(self.guaranteed_mbps > supply_mbps * (1 + 1e-9)):
            return -math.inf
        if not len(self.weight):
            return 0.0
        return score_of(self.alpha, self.best_rates_mbps(supply_mbps), self.weight, self.demand_mbps)

    def load_mbps(self, supply_mbps: Floats) -> Floats:
        """What the best rates within the links' supplies put on each link."""
        return np.asarray(self.crossing @ self.best_rates_mbps(supply_mbps) + self.fixed_mbps)

    def cheapest_path_price(self, link_price: Floats) -> Floats:
        """For each link, the least price of a whole path through it."""
        return np.minimum.reduceat((self.paths @ link_price)[self.crossing.indices], self.crossing.indptr[:-1])

    def may_leave_idle(self) -> bool:
        """Whether some flow could count for too little to be given what is free."""
        return bool(self.alpha != 1 or self.weight.max() > 100 * self.weight.min())

    def _best_response_mbps(self, path_price: Floats) -> Floats:
        """The rate that maximises each flow's utility less its path's price, for a finite alpha."""
        with np.errstate(all="ignore"):
            wanted_mbps = (self.weight / path_price) ** (1 / max(self.alpha, 1e-9))
        max_mbps = np.minimum(self.demand_mbps, self.bottleneck_mbps)
        return np.asarray(np.maximum(np.minimum(wanted_mbps, max_mbps), self.min_mbps))

    def _affordable_level(self, path_price: Floats, budget: float) -> float:
        """The highest max-min level that a budget pays for. Its cost bends only where a flow starts or stops rising."""
        start = self.min_mbps / self.weight
        end = self.demand_mbps / self.weight
        levels = np.unique(np.concatenate([start, end[np.isfinite(end)]]))
        cost = np.clip(levels[:, None] * self.weight, self.min_mbps, self.demand_mbps) @ path_price
        last = max(int(np.count_nonzero(cost <= budget)) - 1, 0)
        is_rising = (start <= levels[last]) & (levels[last] < end)
        slope = float((self.weight * path_price) @ is_rising)
        if not slope:
            return float(np.append(levels, math.inf)[last + 1])
        return float(levels[last]) + max(budget - float(cost[last]), 0.0) / slope

    def bound(self, link_price: Floats, max_revenue: float) -> float:
        """The Lagrangian bound on the score, if no schedule's sum of price times supply is over `max_revenue`."""
        path_price = self.paths @ link_price
        if not math.isfinite(max_revenue):
            return math.inf
        if self.guaranteed_mbps @ link_price > max_revenue * (1 + 1e-9):
            return -math.inf
        max_revenue -= float(self.fixed_mbps @ link_price)
        if self.alpha == math.inf:
            return math.log(max(self._affordable_level(path_price, max_revenue), 1e-300))
        rate_mbps = self._best_response_mbps(path_price)
        with np.errstate(divide="ignore"):
            flow_utility = np.log(rate_mbps) if self.alpha == 1 else rate_mbps ** (1 - self.alpha) / (1 - self.alpha)
        utility = float(self.weight @ flow_utility - path_price @ rate_mbps) + max_revenue
        return math.inf if self.alpha > 1 and utility >= 0 else score_from(self.alpha, utility, self.weight.sum())

    def bound_at_best_scale(self, link_price: Floats, max_revenue: float) -> float:
        """The least `bound` at any multiple of the prices, near enough: that at which the flows spend the revenue."""
        if self.alpha == math.inf:
            return self.bound(link_price, max_revenue)
        path_price = self.paths @ link_price
        for_flows = max_revenue - self.fixed_mbps @ link_price
        low, high = -_LOG_SCALE_RANGE, _LOG_SCALE_RANGE
        while high - low > 1e-5:
            middle = (low + high) / 2
            if path_price @ self._best_response_mbps(math.exp(middle) * path_price) > for_flows:
                low = middle
            else:
                high = middle
        return self.bound(math.exp(high) * link_price, math.exp(high) * max_revenue)

    def column_values(self, supply_mbps: Floats) -> Floats:
        """What the master's columns for these flows would be with some supply: their rates, or the max-min level."""
        rate_mbps = self.best_rates_mbps(supply_mbps)
        if self.alpha != math.inf:
            return rate_mbps
        level = rate_mbps / self.weight
        return np.array([level.min(where=rate_mbps < self.demand_mbps, initial=level.max())])

    def demand_columns(self, score: float) -> DemandColumns:
        """The master's columns for these flows. Max-min needs an estimate of the `score`; other rules ignore it."""
        if self.alpha == math.inf:
            return self._level_column(score)
        low = self.min_mbps * _MARGIN
        return DemandColumns(
            on_links=for_kernel(self.paths),
            weight=self.weight,
            low=low,
            high=np.maximum(self.demand_mbps, low),
            max_useful=self.bottleneck_mbps * 2,
            fixed_mbps=self.fixed_mbps * _MARGIN,
            alpha=self.alpha,
        )

    def has_same_columns(self, score: float, other_score: float) -> bool:
        """Whether two estimates of the score give the master the same flows to raise."""
        return self.alpha != math.inf or np.array_equal(self._ties(score)[0], self._ties(other_score)[0])

    def _ties(self, score: float) -> tuple[Bools, Floats]:
        """Which flows rise with the max-min level at about a score, and the rates of those that do not."""
        top_level = float(np.max(self.demand_mbps / self.weight))
        level = min(math.exp(min(score, 700.0)), top_level * (1 - 1e-9))
        level_mbps = self.weight * level
        wants_more = level_mbps < self.demand_mbps
        is_tied = (self.min_mbps <= level_mbps) & wants_more
        if not is_tied.any():
            next_to_rise = np.argmin(np.where(wants_more, self.min_mbps / self.weight, np.inf))
            is_tied[next_to_rise] = True
        return is_tied, np.where(is_tied, 0.0, np.clip(level_mbps, self.min_mbps, self.demand_mbps) * _MARGIN)

    def _level_column(self, score: float) -> DemandColumns:
        """One column for the flows that rise with the max-min level, at about a score. The others are a fixed load."""
        is_tied, untied_mbps = self._ties(score)
        return DemandColumns(
            on_links=for_kernel(csc_array((self.crossing @ (self.weight * is_tied))[:, None])),
            weight=np.ones(1),
            low=np.zeros(1),
            high=np.full(1, np.inf),
            max_useful=np.full(1, 2 * float(np.min((self.bottleneck_mbps / self.weight)[is_tied]))),
            fixed_mbps=self.crossing @ untied_mbps + self.fixed_mbps * _MARGIN,
            alpha=1.0,
        )

    def for_leftovers(self, supply_mbps: Floats) -> "LinkTraffic":
        """Traffic for handing out what a rule leaves idle: proportionally fair, keeping the rates of a supply."""
        rate_mbps = self.best_rates_mbps(supply_mbps)
        is_met = rate_mbps >= self.demand_mbps * (1 - 1e-7)
        return self._replace(
            weight=np.maximum(self.weight, self.weight.max() / 100),
            min_mbps=np.where(is_met, rate_mbps, np.maximum(rate_mbps / _MARGIN**2, self.min_mbps)),
            alpha=1.0,
        )


def is_far_short(met: Floats) -> bool:
    """Whether so many links carry so small a part of their guarantees that no small change will mend a schedule."""
    return bool(np.count_nonzero(met < _FAR_SHORT) > _MAX_FAR_SHORT_LINKS)
